"""Tests that need other programs: Python's writers, a browser, Docker, a file system to fill."""

import re
import subprocess

import pytest
from containers import Sandbox
from support import BINARY, Client, eventually


@pytest.fixture
def serve(tmp_path):
    """Starts the debug binary that `cargo test` has built. Starting again kills the last one."""
    servers = []

    def stop():
        for server in servers:
            server.kill()
            server.wait()

    def start(*flags, data=tmp_path / "data"):
        stop()
        log = tmp_path / "log"
        with log.open("w") as file:
            command = [BINARY, "--listen", "127.0.0.1:0", "--data-dir", data, *flags]
            servers.append(subprocess.Popen(command, stderr=file))
        return Client(eventually(lambda: re.search(r"http://\S+(?=\s)", log.read_text()))[0])

    start.stop = stop
    yield start
    stop()
    assert "panicked" not in (tmp_path / "log").read_text()


@pytest.fixture
def sandbox():
    sandbox = Sandbox()
    yield sandbox
    sandbox.close()
