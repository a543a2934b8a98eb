"""A data directory on a small file system of its own. Mounting it needs root."""

import io

import numpy as np
import pytest
from support import eventually, lasting, run


@pytest.fixture
def disk(tmp_path, serve):
    path = tmp_path / "disk"
    path.mkdir()
    run("mount", "-t", "tmpfs", "-o", "size=12m", "tmpfs", path)
    yield path
    serve.stop()
    run("umount", path)


def test_a_full_disk_is_named_and_damages_nothing(serve, disk):
    client, file = serve("--workers", "0", data=disk), io.BytesIO()
    np.save(file, np.random.default_rng(1).standard_normal((1500, 1500)))
    assert client.post("/matrices", data=file.getvalue()).json()["code"] == "storage_full"
    assert not list((disk / "blobs").iterdir())

    jobs = []
    while (answer := client.post("/jobs", json=lasting(2))).ok:
        jobs.append(answer.headers["location"])
        assert len(jobs) < 5000
    assert (answer.status_code, answer.json()["code"]) == (507, "storage_full")
    assert client.post("/recover", json=lasting(2)).ok

    client = serve("--workers", "0", data=disk)
    assert client.post(f"{jobs.pop()}/cancel").ok and client.delete(jobs.pop()).ok
    run("mount", "-o", "remount,size=500m", disk)
    client = serve(data=disk)
    for job in jobs:
        assert client.get(f"{job}/result?wait=100").json()["iterations"] == 2


def test_deleting_jobs_makes_room_on_a_full_disk(serve, disk):
    client, jobs = serve("--workers", "0", data=disk), []
    while (answer := client.post("/jobs", json=lasting(2))).ok:
        jobs.append(answer.headers["location"])
        assert len(jobs) < 5000
    assert all(client.delete(job).ok for job in jobs)
    eventually(lambda: client.post("/jobs", json=lasting(2)).ok)
