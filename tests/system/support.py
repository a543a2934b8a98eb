import io
import json
import os
import socket
import subprocess
import time
from pathlib import Path

import numpy as np
import requests

ROOT = Path(__file__).parents[2]
TARGET = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target"))
BINARY = Path(os.environ.get("BGMP_TEST_BINARY", TARGET / "debug/bgmp"))


def run(*command, **options):
    done = subprocess.run(
        [str(word) for word in command], capture_output=True, text=True, check=False, **options
    )
    assert done.returncode == 0, (done.stdout + done.stderr)[-6000:]
    return done.stdout.strip()


def written(write, *arguments, **options):
    file = io.BytesIO()
    write(file, *arguments, **options)
    return file.getvalue()


def read_back(client, file):
    stored = client.post("/matrices", data=file)
    assert stored.ok, stored.text
    return np.load(io.BytesIO(client.get(f"/matrices/{stored.json()['id']}/data").content))


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def eventually(look):
    """Waits for something that must happen. The limit only keeps a failure from hanging."""
    deadline = time.monotonic() + 120
    while True:
        try:
            if found := look():
                return found
        except requests.ConnectionError:
            pass
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)


def lasting(iterations, seed=1):
    """A request that runs exactly this long."""
    y = np.random.default_rng(seed).standard_normal(500).tolist()
    model = {"lambda": 0.2, "sigma2": 0.5, "algorithm": "bgmp", "tolerance": 0}
    return {"seed": seed, "k": 700, "y": y, "max_iterations": iterations, **model}


class Client(requests.Session):
    def __init__(self, url):
        super().__init__()
        self.url, self.trust_env = url, False

    def request(self, method, path, **options):
        return super().request(method, self.url + path, timeout=150, **options)

    def submit(self, body):
        answer = self.post("/jobs", json=body)
        assert answer.status_code == 202, answer.text
        return answer.headers["location"]

    def events(self, job, after=0):
        """Each event as its id, name and data."""
        fields = {}
        with self.get(
            f"{job}/events", headers={"Last-Event-ID": str(after)}, stream=True
        ) as stream:
            assert stream.status_code == 200
            for line in stream.iter_lines(chunk_size=None):
                name, _, value = line.decode().partition(": ")
                fields[name] = value
                if name == "data":
                    yield int(fields.pop("id", 0)), fields["event"], json.loads(value)
