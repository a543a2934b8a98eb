"""Every route, through a client that openapi-python-client makes of the committed document."""

import importlib
import io
import json
import sys
import types

import numpy as np
import pytest
from problems import drawn
from support import ROOT, lasting, run, written

DOCUMENT = ROOT / "openapi/openapi.json"


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("generated")
    (folder / "config.json").write_text('{"post_hooks": []}')
    flags = (
        f"--meta none --fail-on-warning --config config.json --output-path made --path {DOCUMENT}"
    )
    run(sys.executable, "-m", "openapi_python_client", "generate", *flags.split(), cwd=folder)
    sys.path.insert(0, str(folder))
    yield importlib.import_module("made")
    sys.path.remove(str(folder))


@pytest.fixture
def api(made, serve):
    """Each operation by its name. It gives what the client has parsed of a success."""
    client = made.AuthenticatedClient(
        serve("--api-key", "key").url,
        "key",
        raise_on_unexpected_status=True,
        httpx_args={"trust_env": False},
    )
    api = types.SimpleNamespace(models=importlib.import_module("made.models"), unused=set())
    api.file = lambda array: made.types.File(io.BytesIO(written(np.save, array)), "array.npy")

    def caller(name, module):
        def call(*arguments, **options):
            api.unused.discard(name)
            answer = module.sync_detailed(*arguments, client=client, **options)
            assert answer.status_code < 300, answer.content
            return answer.parsed

        return call

    for item in json.loads(DOCUMENT.read_text())["paths"].values():
        for operation in item.values():
            name = operation["operationId"]
            module = importlib.import_module(f"made.api.{operation['tags'][0]}.{name}")
            setattr(api, name, caller(name, module))
            api.unused.add(name)
    return api


def test_every_route_can_be_used(api):
    models, (h, x, y) = api.models, drawn()
    support = (x != 0).tolist()
    assert api.healthz().status == api.readyz().status == "ok"
    assert "bgmp_queue_depth" in api.scrape()
    assert api.predict(k=100, m=60, lambda_=0.1, snr_db=40).mse < 0.01
    assert (
        api.simulate(body=models.SimulationRequest(k=100, m=60, lambda_=0.1, snr_db=40)).mse < 0.01
    )

    matrix = api.put_matrix(body=api.file(h)).id
    assert api.get_matrix(matrix).rows == api.list_matrices().matrices[0].rows == 60
    assert np.array_equal(np.load(api.matrix_data(matrix).payload), h)
    request = models.RecoveryRequest(matrix_id=matrix, y=y.tolist(), shape=[12, 10])
    assert api.recover(body=request, x_request_id="mine").b_hat == support
    batch = models.RecoveryRequest(h=h.tolist(), ys=[y.tolist(), [1e200] * 60])
    first, second = api.recover_batch(body=batch).results
    assert first.b_hat == support and second.error.status == 422

    job = api.submit_job(body=request, idempotency_key="once").id
    assert api.get_job(job, wait=100).status == api.list_jobs().jobs[0].status == "succeeded"
    assert api.job_result(job).b_hat == support
    assert api.job_events(job, last_event_id=1).startswith("event: iteration\nid: 2\n")
    assert api.job_plot(job).payload.read().startswith(b"<svg")
    assert api.job_image(job).payload.read().startswith(b"\x89PNG")
    endless = api.submit_job(body=models.RecoveryRequest.from_dict(lasting(100_000))).id
    assert api.cancel_job(endless).status == "cancelled"
    labelled = models.RecoveryRequest.from_dict(request.to_dict() | {"labels": {"run": "7"}})
    assert api.submit_job(body=labelled).labels["run"] == "7"
    assert api.delete_jobs(label=["run:7"]).deleted == 1
    api.delete_job(job)
    api.delete_matrix(matrix)
    assert len(api.list_jobs().jobs) == 1 and api.list_matrices().matrices == []
    assert api.unused == set()


def test_a_form_may_hold_lists_and_nulls(api):
    h, x, y = drawn()
    fields = {"shape": [12, 10], "clip": [None, 3.0], "sigma2": None, "intercept": True}
    form = api.models.RecoveryForm(h=api.file(h), y=api.file(np.minimum(y, 3)), **fields)
    found = api.recover(body=form)
    assert (found.shape, found.model.clip) == ([12, 10], [None, 3])
    assert found.b_hat == (x != 0).tolist()


def test_complex_arrays_may_be_whole_or_in_rows(api):
    h, x, y = drawn()

    def split(array):
        return api.models.ComplexArray(re=array.real.tolist(), im=array.imag.tolist())

    for form in [split(1j * h), [split(row) for row in 1j * h]]:
        found = api.recover(body=api.models.RecoveryRequest(h=form, y=split(1j * y + 0.01)))
        assert np.allclose(found.x_hat.re, x, atol=0.05)
