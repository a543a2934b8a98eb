"""Tests that need other programs: Python's writers, a browser, Docker, a file system to fill."""

import os
import re
import subprocess
import tempfile

import pytest
from containers import Sandbox
from postgres import Postgres
from support import BINARY, Client, eventually


def environment(more):
    return os.environ | {"no_proxy": "127.0.0.1,localhost"} | (more or {})


@pytest.fixture
def serve(tmp_path):
    """Starts the debug binary that `cargo test` has built. Starting again kills the last one."""
    servers = []

    def stop():
        for server in servers:
            server.kill()
            server.wait()

    def start(*flags, data=tmp_path / "data", env=None, port=0):
        stop()
        log = tmp_path / "log"
        with log.open("w") as file:
            command = [BINARY, "--listen", f"127.0.0.1:{port}", "--data-dir", data, *flags]
            servers.append(subprocess.Popen(command, stderr=file, env=environment(env)))
        return Client(
            eventually(lambda: re.search(r"(?<=listening on )\S+(?=\s)", log.read_text()))[0]
        )

    def refusal(*flags, env=None):
        """What it says as it fails to start."""
        command = [BINARY, "--listen", "127.0.0.1:0", "--data-dir", tmp_path / "data", *flags]
        done = subprocess.run(
            command, capture_output=True, text=True, timeout=100, env=environment(env), check=False
        )
        assert done.returncode == 1, done.stderr
        return done.stderr

    (tmp_path / "log").touch()
    start.stop, start.refusal = stop, refusal
    yield start
    stop()
    assert "panicked" not in (tmp_path / "log").read_text()


@pytest.fixture
def sandbox():
    sandbox = Sandbox()
    yield sandbox
    sandbox.close()


@pytest.fixture
def postgres(serve):
    with tempfile.TemporaryDirectory() as folder:
        postgres = Postgres(folder)
        yield postgres
        serve.stop()
        if (postgres.folder / "db/postmaster.pid").exists():
            postgres.crash()
