"""Operators mean what NumPy and SciPy mean, slips are caught, and the manual's recipes run."""

import io
import json
import os
import re
import sys

import numpy as np
import pytest
import scipy.linalg
import scipy.signal
from support import BINARY, ROOT, run, written

NPZ = {"Accept": "application/x-npz"}


def post(client, path="/recover", headers=NPZ, **fields):
    arrays = {name: value for name, value in fields.items() if isinstance(value, np.ndarray)}
    files = {name: written(np.save, array) for name, array in arrays.items()}
    data = {name: value for name, value in fields.items() if name not in arrays}
    return client.post(path, data=data, files=files, headers=headers)


def recover(client, **fields):
    answer = post(client, **fields)
    assert answer.headers["content-type"] == NPZ["Accept"], answer.text
    found = dict(np.load(io.BytesIO(answer.content)))
    return found | {"report": json.loads(found["report"].item())}


def spikes(shape, random):
    return (random.random(shape) < 0.03) * random.uniform(1, 2, shape)


def centred(image):
    axes = (-2, -1)
    return np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(image, axes), norm="ortho"), axes)


def walsh(side):
    natural = scipy.linalg.hadamard(side)
    return natural[np.argsort((np.diff(natural) != 0).sum(axis=1))]


def house(side):
    down, across = np.mgrid[:side, :side] / side
    return 0.3 + (np.hypot(down - 0.3, across - 0.6) < 0.17) + 0.5 * (down > 0.6) * (across < 0.7)


@pytest.mark.parametrize("shape", [(301,), (1501,), (37, 45), (9, 14, 11)], ids=str)
def test_fourier_is_numpys(serve, shape):
    client, random = serve(), np.random.default_rng(1)
    x, mask = spikes(shape, random), random.random(shape) < 0.5
    shifted = np.fft.fftshift(np.fft.fftn(np.fft.ifftshift(x), norm="ortho"))
    coils = random.standard_normal((2, *shape)) + 1j
    rows = random.permutation(np.flatnonzero(mask))
    for fields in [
        {"y": np.fft.fftn(x, norm="ortho"), "mask": mask},
        {"y": shifted.ravel()[rows], "rows": rows, "centered": True, "shape": str(list(shape))},
        {
            "y": np.array([np.fft.fftn(coil * x, norm="ortho") for coil in coils]),
            "mask": mask,
            "coils": coils,
        },
    ]:
        found = recover(client, operator="fourier", **fields)
        assert np.allclose(found["x_hat"], x.ravel(), atol=1e-3), list(fields)


@pytest.mark.parametrize(
    ("shape", "taps"), [((999,), (6,)), ((31, 33), (4, 3)), ((7, 9, 11), (2, 3, 2))], ids=str
)
def test_convolution_is_scipys(serve, shape, taps):
    client, random = serve(), np.random.default_rng(2)
    x, kernel = spikes(shape, random), random.standard_normal(taps)
    full = scipy.signal.convolve(x, kernel)
    axes = range(len(shape))
    outputs = {
        "full": full,
        "same": scipy.signal.convolve(x, kernel, "same"),
        "causal": full[tuple(map(slice, shape))],
        "circular": np.fft.ifftn(np.fft.fftn(x) * np.fft.fftn(kernel, shape, axes)).real,
    }
    for mode, y in outputs.items():
        found = recover(client, operator="convolution", mode=mode, kernel=kernel, y=y)
        assert np.allclose(found["x_hat"], x.ravel(), atol=1e-3), mode


def test_hadamard_is_scipys_in_both_orders(serve):
    client, random = serve(), np.random.default_rng(3)
    x, mask, permutation = (
        spikes((32, 64), random),
        random.random((32, 64)) < 0.4,
        random.permutation(2048),
    )
    for order, matrix in [("natural", scipy.linalg.hadamard), ("sequency", walsh)]:
        y = matrix(32) @ x.ravel()[permutation].reshape(32, 64) @ matrix(64).T
        found = recover(
            client, operator="hadamard", order=order, permutation=permutation, y=y, mask=mask
        )
        assert np.allclose(found["x_hat"], x.ravel(), atol=1e-3), order


def test_a_wrong_convention_gets_the_suggestion_that_mends_it(serve):
    client, random, image = serve(), np.random.default_rng(4), house(64)
    mask, noise = random.random((64, 64)) < 0.5, 0.01 * random.standard_normal((64, 64))
    cases = [
        ("fourier", centred(image), "centered", True, False),
        ("fourier", np.fft.fft2(image, norm="ortho"), "centered", False, True),
        ("hadamard", walsh(64) @ image @ walsh(64).T, "order", "sequency", "natural"),
        (
            "hadamard",
            scipy.linalg.hadamard(64) @ image @ scipy.linalg.hadamard(64),
            "order",
            "natural",
            "sequency",
        ),
    ]
    for operator, y, field, right, wrong in cases:
        for value, expected in [(right, []), (wrong, [{field: right}])]:
            fields = {
                "operator": operator,
                "y": y + noise,
                "mask": mask | (abs(y) > 0.02 * abs(y).max()),
                field: value,
            }
            warnings = recover(client, basis="wavelet", **fields)["report"]["warnings"]
            assert [w["suggestion"] for w in warnings if w["code"] == "model_mismatch"] == expected

    filled = recover(
        client, operator="fourier", centered=True, basis="wavelet", y=centred(image) * mask
    )
    assert "give a `mask`" in filled["report"]["warnings"][-1]["message"]


def test_what_does_not_fit_is_refused_with_both_shapes(serve):
    client, coils, mask = serve(), np.ones((4, 12, 10)), np.ones((12, 10))
    last = np.moveaxis(coils, 0, -1)
    cases = [
        ({"y": coils, "coils": last, "mask": mask}, ["12×10×4", "4×12×10", "last axis"]),
        ({"y": last, "coils": coils, "mask": mask}, ["12×10×4", "4×12×10", "last axis"]),
        ({"y": mask, "mask": mask.T, "shape": "12,10"}, ["10×12", "12×10"]),
        ({"y": np.ones(7), "mask": mask}, ["7", "12×10"]),
        ({"y": mask, "mask": 0.5 * mask}, ["only 0 and 1"]),
        ({"y": np.ones(2), "rows": np.array([0, 120]), "shape": "12,10"}, ["120 at [1]", "12×10"]),
        ({"y": mask, "operator": "hadamard"}, ["12×10", "power of two"]),
        ({"y": mask, "operator": "convolution"}, ["`kernel`"]),
        ({"y": mask, "basis": "wavelet", "lambda": 0.1}, ["`lambda`", "wavelet"]),
    ]
    for fields, causes in cases:
        answer = post(client, **{"operator": "fourier"} | fields)
        assert answer.status_code == 422, answer.text
        assert all(cause in answer.json()["detail"] for cause in causes), answer.text

    huge = post(client, operator="fourier", shape="40000,40000", rows=np.arange(4), y=np.ones(4))
    assert huge.status_code == 413, huge.text


def test_a_job_gives_the_same_arrays_as_a_request(serve):
    client, random = serve(), np.random.default_rng(5)
    kernel = random.standard_normal((2, 3))
    y = scipy.signal.convolve(house(24), kernel, "same")
    fields = {
        "operator": "convolution",
        "kernel": kernel,
        "y": y,
        "mask": y > y.min(),
        "basis": "wavelet",
    }
    direct = recover(client, **fields)
    job = post(client, "/jobs", {}, **fields).headers["location"]
    stored = np.load(io.BytesIO(client.get(f"{job}/result?wait=100", headers=NPZ).content))
    assert stored["signal"].shape == (24, 24)
    assert all(np.array_equal(stored[name], direct[name]) for name in ["signal", "mse", "x_hat"])
    assert client.get(f"{job}/result").json()["signal"] == list(direct["signal"].ravel())


def test_the_manuals_recipes_run(tmp_path):
    blocks = re.findall(
        r"```(python|sh)\n(.*?)```", (ROOT / "docs/operators.md").read_text(), re.DOTALL
    )
    environment = os.environ | {"PATH": f"{BINARY.parent}:{os.environ['PATH']}"}
    for language, text in blocks:
        program = sys.executable if language == "python" else "bash"
        run(
            program,
            "-c",
            text.replace("bgmp recover", "bgmp recover --strict"),
            cwd=tmp_path,
            env=environment,
        )
    for name, key, bound in [
        ("mri", "signal", -25),
        ("camera", "signal", -20),
        ("fid", "signal", -35),
        ("trace", "x_mean", -20),
    ]:
        truth, found = (
            np.load(tmp_path / f"{name}.npz")["truth"],
            np.load(tmp_path / f"{name}-out.npz"),
        )
        assert 20 * np.log10(np.linalg.norm(found[key] - truth) / np.linalg.norm(truth)) < bound, (
            name
        )
