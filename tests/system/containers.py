"""The Dockerfile's image, on base images that `docker/stand-ins` has built."""

import functools
import json
import subprocess
import uuid

from support import ROOT, Client, eventually, run


@functools.cache
def image():
    bases = ["BUILD_IMAGE=bgmp-test-build", "RUNTIME_IMAGE=bgmp-test-runtime"]
    run(
        "docker",
        "build",
        "--network=none",
        *(f"--build-arg={base}" for base in bases),
        "-t",
        "bgmp-test",
        ROOT,
    )
    return "bgmp-test"


def inspect(container):
    return json.loads(run("docker", "inspect", container))[0]


def logs(container):
    return subprocess.run(
        ["docker", "logs", container], capture_output=True, text=True, check=True
    ).stderr


class Sandbox:
    """Containers with a volume, a network to reach them on, and another for their database."""

    def __init__(self):
        self.name, self.containers = f"bgmp-test-{uuid.uuid4().hex[:8]}", []
        self.front, self.back = f"{self.name}-front", f"{self.name}-back"
        for network in [self.front, self.back]:
            run("docker", "network", "create", "--internal", network)
        run("docker", "volume", "create", self.name)

    def create(self, *arguments):
        container = run("docker", "create", "--network", self.back, *arguments)
        self.containers.append(container)
        return container

    def node(self, *flags, limits=()):
        options = ["--read-only", "--volume", f"{self.name}:/data", *limits]
        container = self.create(*options, image(), *flags)
        run("docker", "network", "connect", self.front, container)
        return container

    def start(self, *nodes):
        run("docker", "start", *nodes)
        networks = [inspect(node)["NetworkSettings"]["Networks"] for node in nodes]
        clients = [Client(f"http://{each[self.front]['IPAddress']}:8080") for each in networks]
        return [eventually(lambda c=client: c.get("/readyz").ok and c) for client in clients]

    def close(self):
        for container in self.containers:
            print(logs(container)[-2000:])
            run("docker", "rm", "--force", "--volumes", container)
        run("docker", "network", "rm", self.front, self.back)
        run("docker", "volume", "rm", self.name)
