"""Faults among containers that share PostgreSQL and a volume."""

import itertools
import threading
import time

import pytest
import requests
from containers import logs
from support import Client, eventually, lasting, run

POSTGRES = """cd /var/lib/postgresql; PATH=$(echo /usr/lib/postgresql/*/bin):$PATH
[ -d db ] || { initdb --auth trust --no-sync db; echo 'host all all samenet trust' >>db/pg_hba.conf; }
exec postgres -D db -h '*'"""
SHARED = "--database-url postgres://postgres@db/postgres --blob-url file:///data/blobs --lease 2s"


@pytest.fixture
def cluster(sandbox):
    options = ["--network-alias=db", "--user=postgres", "--volume=/var/lib/postgresql"]
    sandbox.database = sandbox.create(*options, "bgmp-test-postgres", "sh", "-c", POSTGRES)
    run("docker", "start", sandbox.database)
    sandbox.member = lambda workers: sandbox.node(
        *SHARED.split(), "--workers", workers, "--grace", "200ms"
    )
    return sandbox


def check(client, job, body):
    """The job ended once, with the bits of /recover, and its events tell of one whole run."""
    *events, (_, name, result) = client.events(job)
    expected = client.post("/recover", json=body).json()
    assert name == "result" and all(result[key] == expected[key] for key in ["x_hat", "mse", "llr"])
    assert [event[0] for event in events] == list(range(1, len(events) + 1))
    last_run = itertools.takewhile(lambda event: event[1] != "restart", reversed(events))
    assert [data for _, name, data in last_run if name == "iteration"][::-1] == result["history"]


class Load(threading.Thread):
    """Submits jobs to the nodes in turn, and repeats under its key any that is not accepted."""

    def __init__(self, clients):
        super().__init__(daemon=True)
        self.clients = [Client(client.url) for client in clients]
        self.jobs, self.refusals, self.done = [], [], False
        self.start()

    def run(self):
        for turn in range(3000):
            seed, client = len(self.jobs), self.clients[turn % len(self.clients)]
            try:
                answer = client.post(
                    "/jobs", json=lasting(20, seed), headers={"Idempotency-Key": str(seed)}
                )
            except requests.ConnectionError:
                continue
            finally:
                time.sleep(0.15)
            if not answer.ok:
                self.refusals.append((answer.status_code, "retry-after" in answer.headers))
                continue
            self.jobs.append(answer.headers["location"])
            if self.done:
                return

    def goes_on(self):
        count = len(self.jobs)
        eventually(lambda: len(self.jobs) > count + 4)

    def check(self, client):
        self.done = True
        self.join()
        for seed, job in enumerate(self.jobs):
            check(client, job, lasting(20, seed))
        assert len(client.get("/jobs?limit=1000").json()["jobs"]) == len(self.jobs)
        assert set(self.refusals) <= {(503, True)}


def test_nodes_that_start_together_on_an_empty_database_share_everything(cluster):
    front, *others = cluster.start(cluster.member(0), *(cluster.member(1) for _ in range(3)))
    matrix = others[0].post("/matrices", data="1 0 2\n0 1 1").json()["id"]
    body = {"matrix_id": matrix, "y": [2, 1]}
    check(others[1], front.submit(body), body)

    job = others[2].submit(lasting(100_000))
    stream = others[0].events(job)
    next(stream)
    assert front.post(f"{job}/cancel").ok and list(stream)[-1][2]["code"] == "cancelled"
    eventually(lambda: any('outcome="cancelled"' in node.get("/metrics").text for node in others))
    assert "bgmp_solves_total" not in front.get("/metrics").text


def test_a_killed_workers_job_is_finished_and_its_stream_resumed_elsewhere(cluster):
    doomed, body = cluster.member(1), lasting(400)
    front, worker = cluster.start(cluster.member(0), doomed)
    job = front.submit(body)
    seen = list(itertools.islice(worker.events(job), 5))
    run("docker", "kill", doomed)
    [heir] = cluster.start(cluster.member(1))
    assert seen + list(front.events(job, after=5)) == list(heir.events(job))
    assert front.get(job).json()["attempts"] == 2
    check(front, job, body)


def test_the_late_result_of_a_worker_that_was_cut_off_is_rejected(cluster):
    late, body = cluster.member(1), lasting(400)
    front, worker = cluster.start(cluster.member(0), late)
    job = front.submit(body)
    next(front.events(job))
    run("docker", "network", "disconnect", cluster.back, late)
    cluster.start(cluster.member(1))
    events = list(front.events(job))
    eventually(lambda: 'bgmp_solves_total{outcome="succeeded"} 1' in worker.get("/metrics").text)

    run("docker", "network", "connect", cluster.back, late)
    eventually(lambda: "no longer this worker's" in logs(late))
    assert list(worker.events(job)) == events and front.get(job).json()["attempts"] == 2
    check(front, job, body)


def test_a_restart_of_postgresql_under_load_loses_nothing(cluster):
    nodes = cluster.start(cluster.member(0), cluster.member(1), cluster.member(1))
    load = Load(nodes)
    load.goes_on()
    run("docker", "kill", cluster.database)
    eventually(lambda: load.refusals)
    assert nodes[0].get("/readyz").status_code == 503 and nodes[0].get("/healthz").ok
    run("docker", "start", cluster.database)
    load.goes_on()
    load.check(nodes[0])


def test_restarting_the_nodes_one_by_one_loses_nothing(cluster):
    members = [cluster.member(1) for _ in range(3)]
    load = Load(cluster.start(*members))
    for member in members:
        load.goes_on()
        run("docker", "stop", member)
        [node] = cluster.start(member)
    load.check(node)
