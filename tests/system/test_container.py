"""One container, as a service and as a step of a pipeline."""

import json
import os
import re
import signal
from pathlib import Path

import pytest
from containers import image, inspect, logs
from support import ROOT, eventually, lasting, run


def test_it_serves_within_its_limits_and_stops_cleanly(sandbox):
    node = sandbox.node(limits=["--memory", "256m", "--cpus", "1"])
    [client] = sandbox.start(node)
    eventually(lambda: inspect(node)["State"]["Health"]["Status"] == "healthy")
    assert inspect(node)["Config"]["User"] == "65532:65532"
    assert "beyond loopback with no API key" in logs(node)

    assert f"bgmp_memory_budget_bytes {192 << 20}\n" in client.get("/metrics").text
    assert client.post("/recover", json=lasting(1) | {"k": 30_000}).status_code == 413
    jobs = [client.submit(lasting(2, seed) | {"k": 9000}) for seed in range(8)]
    assert all(client.get(f"{job}/result?wait=100").ok for job in jobs)

    endless = client.submit(lasting(100_000))
    next(client.events(endless))
    run("docker", "stop", node)
    assert (inspect(node)["State"]["ExitCode"], inspect(node)["State"]["OOMKilled"]) == (0, False)
    [client] = sandbox.start(sandbox.node("--workers", "0"))
    assert client.get(endless).json()["status"] == "queued" and client.get(f"{jobs[0]}/result").ok


def test_it_takes_as_many_threads_as_it_has_cpus(sandbox):
    node = sandbox.node(limits=["--cpus", "1"])
    [client] = sandbox.start(node)
    threads = ["ps", "-L", "-o", "comm=", "-p", inspect(node)["State"]["Pid"]]
    # The thread that probed the disk has the same name, and ends once it has been idle a while.
    eventually(lambda: run(*threads).count("tokio-r") == 1)
    assert client.post("/recover", json=lasting(2)).ok


def test_it_recovers_from_mounted_files(tmp_path):
    options = f"--rm --read-only --network none --user {os.getuid()} -v {tmp_path}:/out".split()
    flags = ["recover", "--h", "/in/H.csv", "--y", "/in/y.csv", "--out", "/out/x.json"]
    run("docker", "run", *options, "-v", f"{ROOT}/examples:/in:ro", image(), *flags)
    found = json.loads((tmp_path / "x.json").read_text())
    assert [k for k, active in enumerate(found["b_hat"]) if active] == [3, 11, 22, 34]


@pytest.mark.parametrize("name", ["TERM", "INT"])
def test_the_command_ends_on_a_signal_as_the_first_process(sandbox, tmp_path, name):
    (tmp_path / "y.json").write_text(json.dumps(lasting(1)["y"]))
    options = f"--user {os.getuid()} -v {tmp_path}:/work -w /work".split()
    flags = "--y y.json --seed 1 --k 2000 --algorithm bgmp --tolerance 0 --max-iterations 100000"
    command = sandbox.create(*options, image(), "recover", *flags.split(), "--out", "x.npz")
    run("docker", "start", command)
    threads = Path(f"/proc/{inspect(command)['State']['Pid']}/task")
    eventually(lambda: len(list(threads.iterdir())) > 2)
    run("docker", "kill", "--signal", name, command)
    eventually(lambda: not inspect(command)["State"]["Running"])
    assert inspect(command)["State"]["ExitCode"] == 128 + signal.Signals[f"SIG{name}"]
    assert [file.name for file in tmp_path.iterdir()] == ["y.json"]


def test_no_two_services_build_one_tag():
    command = ["docker-compose", "-f", ROOT / "docker/cluster.yaml", "config"]
    images = re.findall(r"image: (\S+)", run(*command, env=os.environ | {"STORAGE_PASSWORD": "x"}))
    assert len(images) == len(set(images)) >= 2


def test_the_compose_files_are_valid():
    for name, services in [("compose", "bgmp"), ("cluster", "front objects postgres worker")]:
        command = ["docker-compose", "-f", ROOT / f"docker/{name}.yaml", "config", "--services"]
        assert (
            sorted(run(*command, env=os.environ | {"STORAGE_PASSWORD": "x"}).split())
            == services.split()
        )
