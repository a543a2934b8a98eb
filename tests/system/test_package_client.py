"""`bgmp.Client` against the real service, directly and through a faulty network."""

import socket
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from problems import as_json, assert_same, drawn, endless, requests_of_each_kind
from relay import Relay
from support import eventually, free_port

import bgmp

pytestmark = pytest.mark.filterwarnings("ignore::bgmp.RecoveryWarning")


@pytest.fixture
def relayed(serve):
    service = serve()
    with Relay(service.url) as relay:
        yield service, relay, bgmp.Client(relay.url)
        relay.shutdown()


@pytest.mark.parametrize("kind", requests_of_each_kind())
def test_a_call_and_a_job_give_the_services_result(serve, kind):
    fields, service = requests_of_each_kind()[kind], serve()
    client, answer = bgmp.Client(service.url), service.post("/recover", json=as_json(fields)).json()
    assert_same(client.recover(**fields), answer)
    assert_same(client.job(client.submit(**fields).id).result(), answer)
    seen = []
    assert client.recover(**fields, callback=seen.append).history == seen


def test_a_square_batch_with_a_failure_is_as_in_this_process(serve):
    h, _, ys = drawn(24, 40, vectors=24)
    ys[5] = 1e200
    client, expected = bgmp.Client(serve().url), bgmp.recover_batch(h, ys)
    for results in [client.recover_batch(h, ys), client.submit_batch(h, ys).result()]:
        assert isinstance(results[5], ValueError) and len(results) == 24
        assert all(np.array_equal(results[i].x_hat, expected[i].x_hat) for i in [0, 4, 6, 23])
    assert isinstance(client.recover_batch(h, ys[5:6])[0], ValueError)


def test_each_form_of_h_reaches_the_service(serve):
    h, _, y = drawn()
    client, expected = bgmp.Client(serve().url), bgmp.recover(h, y).x_hat
    frame = pd.DataFrame(h).add_prefix("c")
    for form in [np.asfortranarray(h), scipy.sparse.csr_array(h), frame, bgmp.Matrix(frame)]:
        result = client.recover(form, list(y))
        assert np.array_equal(result.x_hat, expected)
    assert result.names == list(frame.columns)


def test_h_is_sent_once_in_binary_and_again_when_it_changed_or_was_deleted(relayed):
    service, relay, client = relayed
    h, x, y = drawn()
    client.recover(h, y)
    client.submit(h.copy(), y).result()
    (upload,) = relay.requests("POST", "/matrices")
    assert (
        h.tobytes() in upload["body"] and y.tobytes() in relay.requests("POST", "/jobs")[0]["body"]
    )

    assert service.delete(f"/matrices/{client.store(h)}").ok
    assert np.allclose(client.recover(h, y).x_hat, x, atol=0.02)
    h *= -1
    assert np.allclose(client.recover(h, y).x_hat, -x, atol=0.02)
    assert len(relay.requests("POST", "/matrices")) == 3
    client.delete_matrix(client.store(h))
    assert len(service.get("/matrices").json()["matrices"]) == 1


def test_refusals_and_lost_answers_make_one_job(relayed):
    service, relay, client = relayed
    h, x, y = drawn()
    relay.faults = {
        ("POST", "matrices"): [("cut", 0)],
        ("POST", "jobs"): [("refuse", 429), ("refuse", 503), ("cut", 0), ("cut", 20)],
        ("GET", "result"): [("cut", 1000)],
    }
    assert np.array_equal(client.submit(h, y).result().b_hat, x != 0)
    tries = relay.requests("POST", "/jobs")
    assert len(tries) == 5 and len({one["headers"]["Idempotency-Key"] for one in tries}) == 1
    assert tries[1]["time"] - tries[0]["time"] >= 1
    assert [job["attempts"] for job in service.get("/jobs").json()["jobs"]] == [1]


def test_a_broken_stream_goes_on_with_no_event_lost_or_repeated(relayed):
    _, relay, client = relayed
    h, _, y = drawn()
    job = client.submit(h, y, algorithm="bgmp-amp", tolerance=0, max_iterations=30)
    relay.faults = {("GET", "events"): [("cut", 700), ("cut", 1500), ("refuse", 503), ("cut", 999)]}
    *steps, last = job.events()
    assert [step.iteration for step in steps] == list(range(1, 31)) and last.event == "result"
    assert len(relay.requests("GET", "/events")) == 5


def test_a_job_survives_a_restart(serve):
    port = free_port()
    client = bgmp.Client(serve("--workers", "0", port=port).url)
    h, x, y = drawn()
    job, seen = client.submit(h, y), []
    with ThreadPoolExecutor() as threads:
        waits = [threads.submit(job.result), threads.submit(job.result, callback=seen.append)]
        serve.stop()
        late = threads.submit(client.submit, h, -y)
        service = serve(port=port)
        for result in [one.result() for one in waits] + [late.result().result()]:
            assert np.array_equal(result.b_hat, x != 0)
    assert seen == waits[0].result().history
    assert [one["attempts"] for one in service.get("/jobs").json()["jobs"]] == [1, 1]


def test_a_job_outlives_a_timeout_and_ends_when_cancelled(serve):
    client = bgmp.Client(serve().url)
    job = client.submit(**endless(), idempotency_key="once")
    assert client.submit(**endless(), idempotency_key="once").id == job.id
    for callback in [None, lambda _: None]:
        with pytest.raises(TimeoutError):
            job.result(0.2, callback=callback)
    eventually(lambda: job.status() == "running")
    assert job.cancel() and job.cancel() and job.status() == "cancelled"
    with pytest.raises(bgmp.Error) as raised:
        job.result(callback=lambda _: None)
    assert raised.value.code == "cancelled"
    job.delete()
    with pytest.raises(bgmp.Error, match="job"):
        job.status()


def test_a_silent_service_is_not_waited_for_without_end():
    with socket.create_server(("127.0.0.1", 0)) as silent:
        url = f"http://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(ConnectionError):
            bgmp.Client(url, timeout=0.2, patience=0.3).submit(y=[1, 2], seed=1, k=3)
        for callback in [None, print]:
            with pytest.raises(TimeoutError):
                bgmp.Client(url, timeout=None).job("any").result(0.1, callback=callback)


@pytest.mark.parametrize("fail", [lambda _: 1 / 0, bgmp.recover])
def test_leaving_a_call_cancels_its_job(serve, fail):
    service = serve()
    with pytest.raises((ZeroDivisionError, bgmp.Error)):
        bgmp.Client(service.url).recover(**endless(), callback=fail)
    assert [job["status"] for job in service.get("/jobs").json()["jobs"]] == ["cancelled"]


def test_a_refusal_is_raised_with_its_cause(serve):
    url = serve("--api-key", "key", "--max-body", "1MB").url
    client, (h, _, y) = bgmp.Client(url, api_key="key"), drawn()
    with pytest.raises(ValueError, match="`lambda`"):
        client.recover(h, y, lambda_=2)
    with pytest.raises(ValueError, match="exactly one of"):
        client.recover(h, y, matrix_id=client.store(h))
    with pytest.raises(MemoryError, match="--max-body"):
        client.recover(np.ones((3000, 3000)), y)
    with pytest.raises(bgmp.Error) as raised:
        bgmp.Client(url, api_key="wrong").recover(h, y)
    assert raised.value.code == "unauthorized"


def test_patience_ends(relayed):
    _, relay, _ = relayed
    relay.faults = {("POST", "recover"): [("refuse", 429)] * 9}
    with pytest.raises(bgmp.Error, match="come back"):
        bgmp.Client(relay.url, patience=0.5).recover(y=[1, 2], seed=1, k=3)
    with pytest.raises(ConnectionError, match="does not answer"):
        bgmp.Client(f"http://127.0.0.1:{free_port()}", patience=0.3).job("any").status()


def test_a_table_may_be_a_data_frame(serve):
    h, x, y = drawn()
    table = pd.DataFrame(h).assign(y=y)
    marked = table.rename(columns=lambda k: k if k == "y" else f"% of {k}")
    unnamed = table.set_axis(range(121), axis=1)
    for recover in [bgmp.recover, bgmp.Client(serve().url).recover]:
        assert np.array_equal(recover(data=table).b_hat, x != 0)
        assert np.array_equal(recover(data=marked).b_hat, x != 0)
        assert np.array_equal(recover(data=unnamed, y_variable=120).b_hat, x != 0)


@pytest.mark.parametrize(("url", "port"), [("https://[::1]", 443), ("http://[::1]/a", 80)])
def test_an_ipv6_address_needs_no_port(monkeypatch, url, port):
    def refuse(address, *_):
        raise ConnectionRefusedError(address)

    monkeypatch.setattr(socket, "create_connection", refuse)
    with pytest.raises(bgmp.Unreachable, match=f"'::1', {port}"):
        bgmp.Client(url, patience=0).job("1").status()


def test_a_urls_password_is_never_shown():
    client = bgmp.Client(f"http://me:secret@127.0.0.1:{free_port()}", patience=0)
    with pytest.raises(bgmp.Unreachable) as silent:
        client.job("1").status()
    with pytest.raises(ValueError, match="url") as malformed:
        bgmp.Client("http://me:secret@host:port")
    with pytest.raises(ValueError, match="api_key") as doubled:
        bgmp.Client("http://me:secret@host", api_key="key")
    assert "secret" not in f"{client!r} {silent.value} {malformed.value} {doubled.value}"
