"""A primary and its real standby, behind one address or listed as two hosts."""

import contextlib
import select
import socket
import socketserver
import tempfile
import threading

import pytest
from postgres import Postgres
from support import eventually, free_port, lasting


class Address(socketserver.ThreadingTCPServer):
    """Leads each new connection to the port `behind`, as a name in DNS or a balancer does."""

    daemon_threads = True

    def __init__(self, behind):
        super().__init__(("127.0.0.1", 0), Forward)
        self.behind, self.port = behind, self.server_address[1]
        threading.Thread(target=self.serve_forever, daemon=True).start()


class Forward(socketserver.BaseRequestHandler):
    def handle(self):
        address = ("127.0.0.1", self.server.behind)
        with contextlib.suppress(OSError), socket.create_connection(address) as server:
            other = {self.request: server, server: self.request}
            while data := (ready := select.select(other, [], [])[0][0]).recv(1 << 16):
                other[ready].sendall(data)


@pytest.fixture
def standby(postgres):
    postgres.start()
    with tempfile.TemporaryDirectory() as folder:
        standby = Postgres(folder, standby_of=postgres)
        standby.start()
        yield standby
        standby.crash()


def hang_up_on_nodes(postgres):
    others = "backend_type = 'client backend' AND pid <> pg_backend_pid()"
    postgres.sql(f"SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE {others}")


def assert_works(client):
    eventually(lambda: client.get("/readyz").ok)
    for _ in range(10):
        assert client.get(f"{client.submit(lasting(1))}/result?wait=100").ok


def test_a_node_leaves_a_standby_that_its_address_led_to_for_a_while(serve, postgres, standby):
    with Address(postgres.port) as address:
        url = f"postgres://postgres@127.0.0.1:{address.port}/postgres"
        client = serve(*postgres.flags(url=url))
        eventually(lambda: standby.sql("SELECT to_regclass('jobs')"))
        address.behind = standby.port
        hang_up_on_nodes(postgres)
        assert [client.get("/readyz").status_code for _ in range(10)] == [503] * 10
        assert client.post("/jobs", json=lasting(1)).json()["code"] == "storage_unavailable"
        address.behind = postgres.port
        assert_works(client)
        address.shutdown()


def test_a_node_follows_the_primary_among_several_hosts(serve, postgres, standby):
    hosts = ",".join(f"127.0.0.1:{port}" for port in [free_port(), standby.port, postgres.port])
    url = f"postgres://postgres@{hosts}/postgres"
    flags = postgres.flags("target_session_attrs=read-write", url)
    job = serve(*flags, "--workers", "0").submit(lasting(1))
    eventually(lambda: standby.sql("SELECT to_regclass('jobs')"))
    eventually(lambda: standby.sql("SELECT count(*) FROM jobs") == "1")
    client = serve(*flags, "--lease", "1s")
    postgres.crash()
    assert client.get("/readyz").status_code == 503
    standby.promote()
    assert_works(client)
    assert client.get(f"{job}/result?wait=100").ok


def test_a_primary_that_is_made_read_only_is_left_for_its_successor(serve, postgres, standby):
    url = f"postgres://postgres@127.0.0.1:{postgres.port},127.0.0.1:{standby.port}/postgres"
    client = serve(*postgres.flags(url=url))
    eventually(lambda: standby.sql("SELECT to_regclass('jobs')"))
    postgres.sql("ALTER SYSTEM SET default_transaction_read_only = on")
    postgres.sql("SELECT pg_reload_conf()")
    eventually(lambda: client.get("/readyz").status_code == 503)
    standby.promote()
    assert_works(client)
    assert standby.sql("SELECT count(*) FROM jobs") == "10"
    eventually(lambda: standby.sql("SELECT pid FROM pg_stat_activity WHERE query LIKE 'LISTEN%'"))
