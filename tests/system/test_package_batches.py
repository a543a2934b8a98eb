"""Lean results, progress and the queue's filters, from Python."""

import os
import pty
import re
import subprocess
import sys
import termios
from datetime import datetime, timedelta

import numpy as np
import pytest
from support import BINARY

import bgmp

pytestmark = pytest.mark.filterwarnings("ignore::bgmp.RecoveryWarning")
SLOW = {"algorithm": "bgmp", "tolerance": 0, "lambda_": 0.1, "sigma2": 0.1}


@pytest.fixture
def batch():
    """Its vector 66 fails, and 67 has no non-zero."""
    random = np.random.default_rng(0)
    h = random.standard_normal((24, 40))
    ys = (random.standard_normal((140, 40)) * (random.random((140, 40)) < 0.1)) @ h.T
    ys[66], ys[67] = 1e200, 0
    return h, ys


@pytest.fixture
def client(serve):
    return bgmp.Client(serve().url)


@pytest.mark.parametrize("turn", [1, 1j])
def test_every_way_gives_the_non_zeros_of_the_whole_result(client, batch, turn):
    h, ys = batch[0], batch[1] * turn
    whole = bgmp.recover_batch(h, ys)
    lean = {"fields": ["support", "values"]}
    some = {"vectors": range(60, 70)}
    ways = [
        bgmp.recover_batch(h, ys, **lean, **some),
        client.recover_batch(h, ys, fields="support,values", vectors="60-69"),
        client.recover_batch(h, ys, progress=True, **lean, **some),
        client.submit_batch(h, ys, **lean).result(vectors=slice(60, 70)),
        client.submit_batch(h, ys).result(**lean, **some),
    ]
    for found in ways:
        for own, expected in zip(found, whole[60:70], strict=True):
            if isinstance(expected, bgmp.Error):
                assert own.code == expected.code
                continue
            assert own.support.dtype == np.int64
            assert np.array_equal(own.support, np.flatnonzero(expected.b_hat))
            assert np.array_equal(own.values, expected.x_hat[expected.b_hat])
            assert own.warnings == expected.warnings
            assert own.x_hat is own.history is own.checks is own._repr_svg_() is None
    for recover in [bgmp.recover, client.recover]:
        one = recover(h, ys[0], fields=["support", "iterations"])
        assert one.iterations == recover(h, ys[0]).iterations and one.values is None
        assert repr(one) == "<Result: iterations, support, warnings=[]>"


def test_warnings_are_raised_whatever_the_fields(client, serve, batch):
    h, ys = batch
    for recover in [bgmp.recover_batch, client.recover_batch]:
        with pytest.warns(bgmp.RecoveryWarning, match=r"vector 70 and .*\[not_converged\]"):
            recover(h, ys, max_iterations=2, fields=["support"], vectors="70-")
    plain = serve()
    job = plain.submit({"h": h.tolist(), "y": ys[0].tolist(), "max_iterations": 2, "fields": "mse"})
    with pytest.warns(bgmp.RecoveryWarning, match="not_converged"):
        assert bgmp.Client(plain.url).job(job.split("/")[-1]).result().mse.shape == (40,)


def test_a_callback_hears_a_lean_job(client, batch):
    h, ys = batch
    heard = []
    found = client.recover(h, ys[0], callback=heard.append, fields=["iterations"])
    assert len(heard) == found.iterations
    told = list(client.submit_batch(h, ys, fields="support").events())
    assert told[-2] == {"event": "progress", "done": 140, "total": 140}


def test_a_callback_hears_and_waits_for_only_its_vectors(client):
    ys, heard = np.random.default_rng(0).standard_normal((2000, 500)), []
    job = client.submit_batch(ys=ys, seed=1, k=700, max_iterations=100, **SLOW)
    assert len(job.result(vectors=range(2, 4), callback=heard.append)) == 2
    assert sorted(event.vector for event in heard) == [2] * 100 + [3] * 100
    assert job.cancel()


def test_jobs_are_found_and_deleted_by_their_labels(client):
    started = datetime.now().astimezone()
    jobs = [
        client.submit([[1]], [1], labels={"Run": "a&b", "i": str(i)}, priority=2) for i in range(55)
    ]
    found = list(client.jobs(labels={"Run": "a&b"}, since=started.replace(microsecond=0)))
    assert [job.id for job in found] == [job.id for job in reversed(jobs)]
    assert found[0].labels == {"Run": "a&b", "i": "54"} and jobs[0].record().priority == 2
    with pytest.raises(ValueError, match="which jobs"):
        client.delete_jobs(status=None)
    with pytest.raises(ValueError, match="colon"):
        client.delete_jobs(labels={"i:": "3"})
    assert client.recover([[1]], [1], labels={"i": "3"}).x_hat.shape == (1,)
    assert client.delete_jobs(since=timedelta(hours=1), labels={"i": "3"}) == 2
    assert client.delete_jobs(matrix_id=found[0].matrix_id) == 54
    with pytest.raises(ValueError, match="for a job"):
        bgmp.recover([[1]], [1], priority=1)


def test_a_time_limit_stops_a_solve_here_and_there(client, batch):
    for recover in [bgmp.recover_batch, client.recover_batch]:
        with pytest.raises(bgmp.Error) as raised:
            recover(*batch, max_iterations=100_000, time_limit=0.05, fields="support", **SLOW)
        assert raised.value.code == "time_limit"


def test_a_bar_that_is_asked_for_ends_full_and_leaves_no_job(client, batch, capsys):
    for recover in [bgmp.recover_batch, client.recover_batch]:
        recover(*batch)
        assert capsys.readouterr().err == ""
        recover(*batch, progress=True)
        assert "140/140" in capsys.readouterr().err
    with pytest.raises(ValueError, match="the last is 139"):
        client.recover_batch(*batch, progress=True, vectors=500)
    assert list(client.jobs()) == []


def at_a_terminal(*command):
    """What it shows, until the bar of a batch that has begun."""
    reader, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 100))
    options = {
        "stderr": terminal,
        "stdout": subprocess.DEVNULL,
        "env": os.environ | {"TERM": "xterm"},
    }
    shown = ""
    with subprocess.Popen(command, **options) as process, os.fdopen(reader, "rb", 0) as screen:
        os.close(terminal)
        try:
            while not re.search(r"\b[1-9]\d*/5000 ", shown):
                shown += screen.read(4096).decode(errors="replace")
        finally:
            process.kill()
    return shown


def test_a_terminal_gets_a_bar_of_vectors_from_the_client_and_the_command(serve, tmp_path):
    ys = tmp_path / "ys.npy"
    np.save(ys, np.random.default_rng(0).standard_normal((5000, 500)))
    call = f"recover_batch(ys=numpy.load({str(ys)!r}), seed=1, k=700, fields='support', **{SLOW})"
    script = f"import bgmp, numpy; bgmp.Client({serve().url!r}).{call}"
    assert " vectors" in at_a_terminal(sys.executable, "-c", script)
    flags = "--ys-layout rows --seed 1 --k 700 --algorithm bgmp --tolerance 0 --fields support"
    assert " vectors" in at_a_terminal(BINARY, "recover", "--ys", ys, *flags.split())
