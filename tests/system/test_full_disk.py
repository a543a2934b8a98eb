"""A data directory on a small file system of its own. Mounting it needs root."""

import io
import shutil

import numpy as np
import pytest
from support import ROOT, eventually, lasting, run

# About the largest input that is kept in the database.
LARGEST_INLINE = {
    "h": np.random.default_rng(1).standard_normal((100, 150)).tolist(),
    "y": [1] * 100,
}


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


def test_a_quota_counts_as_a_full_disk(serve, tmp_path):
    shim, data = tmp_path / "quota.so", tmp_path / "data"
    run("cc", "-Wall", "-Werror", "-shared", "-fPIC", "-o", shim, ROOT / "tests/system/quota.c")
    env = {"LD_PRELOAD": str(shim), "QUOTA_DIR": str(data), "QUOTA_BYTES": str(12 << 20)}
    client, jobs = serve("--workers", "0", env=env), []
    while (answer := client.post("/jobs", json=lasting(2))).ok:
        jobs.append(answer.headers["location"])
        assert len(jobs) < 5000
    assert (answer.status_code, answer.json()["code"]) == (507, "storage_full")
    assert all(client.delete(job).ok for job in jobs)
    eventually(lambda: client.post("/jobs", json=lasting(2)).ok)
    eventually((data / "reserve").exists)


def test_new_jobs_never_take_the_room_that_deleting_needs(serve, disk):
    client, jobs = serve("--workers", "0", data=disk), []

    def fill():
        while (answer := client.post("/jobs", json=LARGEST_INLINE)).ok:
            yield answer.headers["location"]
        assert answer.json()["code"] == "storage_full"

    jobs += fill()
    for _ in range(300):
        assert not jobs or client.delete(jobs.pop(0)).ok
        jobs += fill()
    assert all(client.delete(job).ok for job in jobs)
    eventually(lambda: client.post("/jobs", json=LARGEST_INLINE).ok)


def test_a_result_that_finds_no_room_ends_its_job_and_its_stream(serve, disk):
    client = serve("--lease", "1s", data=disk)
    job = client.submit({"seed": 1, "k": 400_000, "y": [1, 2], "max_iterations": 1})
    *_, (_, name, problem) = client.events(job)
    assert (name, problem["code"]) == ("error", "result_not_stored")
    assert "retry-after" not in client.get(f"{job}/result").headers
    eventually(lambda: not list((disk / "blobs").iterdir()))


def test_room_that_the_database_no_longer_uses_is_given_back(serve, disk):
    client = serve("--workers", "0", data=disk)
    job = client.submit(LARGEST_INLINE)
    # Enough is left to delete that job without the reserve, but not to store another.
    (disk / "other").write_bytes(bytes(shutil.disk_usage(disk).free - 110_000))
    assert client.delete(job).ok and (disk / "reserve").exists()
    eventually(lambda: client.post("/jobs", json=LARGEST_INLINE).ok)


def test_deleted_jobs_leave_their_room_to_a_matrix(serve, disk):
    run("mount", "-o", "remount,size=20m", disk)
    client, file = serve("--workers", "0", data=disk), io.BytesIO()
    jobs = [client.submit(LARGEST_INLINE) for _ in range(40)]
    assert all(client.delete(job).ok for job in jobs)
    np.save(file, np.random.default_rng(1).standard_normal((1750, 1000)))
    assert client.post("/matrices", data=file.getvalue()).json()["code"] == "storage_full"
    eventually(lambda: shutil.disk_usage(disk).free > 15_000_000)
    assert client.post("/matrices", data=file.getvalue()).ok


def test_a_reserve_that_a_crash_cut_short_is_written_again(serve, disk):
    (disk / "reserve").write_bytes(bytes(1000))
    serve("--workers", "0", data=disk)
    assert (disk / "reserve").stat().st_size == 5 << 20
