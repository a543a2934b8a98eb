"""Other people's measurements, from the folder that BGMP_TEST_DATA names."""

import os
from pathlib import Path

import numpy as np
import pytest
from support import BINARY, run

DATA = Path(os.environ.get("BGMP_TEST_DATA", "")).resolve() / "data"
pytestmark = pytest.mark.skipif(not DATA.is_dir(), reason="needs BGMP_TEST_DATA")


def recover(folder, flags, **arrays):
    np.savez(folder / "in.npz", **arrays)
    run(BINARY, "recover", "--data=in.npz", "--out=out.npz", *flags.split(), cwd=folder)
    return dict(np.load(folder / "out.npz"))


def error_db(estimate, truth):
    return 20 * np.log10(np.linalg.norm(estimate - truth) / np.linalg.norm(truth))


# BART 0.8 reaches −32.3 and −14.5 dB with its best penalty.
# The phantom's reference has noise of its own, at −15.4 dB, which is in any distance from it.
@pytest.mark.parametrize(
    ("name", "bound", "reference_noise"), [("mri_brain", -32.6, 0), ("mri_phantom", -15.0, 0.029)]
)
def test_a_scan_beats_bart(tmp_path, name, bound, reference_noise):
    data = dict(np.load(DATA / f"{name}.npz"))
    reference = data.pop("reference")
    found = recover(tmp_path, "--operator fourier --centered --basis wavelet", **data)
    distance_db = error_db(found["signal"], reference)
    assert distance_db < bound and not found["warnings"].size
    expected_distance = found["expected_error"] + reference_noise
    assert abs(10 * np.log10(expected_distance) - distance_db) < 3
    # What the reference's noise cannot explain is our own error, at the least.
    least_error = 10 ** (distance_db / 10) - reference_noise
    assert found["expected_error"] > least_error / 2


# Differencing, y[t] − decay·y[t − 1], is the plain inverse of this kernel.
@pytest.mark.parametrize("name", ["calcium_gcamp6f", "calcium_gcamp6s"])
def test_a_calcium_trace_shows_its_spikes_better_than_differencing(tmp_path, name):
    data = np.load(DATA / f"{name}.npz")
    trace, times = data["dff"], data["times"]
    kernel = np.exp(-(times - times[0]) / 0.6)
    flags = "--operator convolution --mode causal --prior nonnegative --intercept"
    own = recover(tmp_path, flags, y=trace, kernel=kernel)["x_mean"]
    events = [data["spikes"], own, trace - kernel[1] * np.r_[0, trace[:-1]]]
    _, ours, plain = np.corrcoef([one.reshape(-1, 6).sum(axis=1) for one in events])[0]
    assert ours > plain


def test_a_quarter_of_a_decay_predicts_the_rest(tmp_path):
    fid = np.load(DATA / "nmr_aspirin.npz")["fid"]
    mask = np.random.default_rng(0).random(len(fid)) < 0.25
    found = recover(tmp_path, "--operator identity --basis fourier", y=fid, mask=mask)

    def lasso(threshold):
        x = ahead = np.zeros_like(fid)
        for step in range(150):
            moved = ahead + np.fft.fft(
                mask * (fid - np.fft.ifft(ahead, norm="ortho")), norm="ortho"
            )
            x, before = moved * (1 - threshold / np.maximum(abs(moved), threshold)), x
            ahead = x + step / (step + 3) * (x - before)
        return error_db(np.fft.ifft(x, norm="ortho")[~mask], fid[~mask])

    best = min(map(lasso, np.linalg.norm(fid) * np.logspace(-1.5, -5, 10)))
    assert error_db(found["signal"][~mask], fid[~mask]) < best
