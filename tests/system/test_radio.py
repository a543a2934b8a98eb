"""`support_prior`, `groups` and tones, from the manual's recipes to a stored job."""

import io
import json
import re
import runpy
import warnings

import numpy as np
import pytest
from support import BINARY, ROOT, run

import bgmp


def error_db(estimate, truth):
    return 20 * np.log10(np.linalg.norm(estimate - truth) / np.linalg.norm(truth))


def test_the_manuals_recipes_give_right_answers_with_no_warning(tmp_path):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs/radio.md").read_text(), re.DOTALL)
    (tmp_path / "recipes.py").write_text("\n".join(blocks))
    with warnings.catch_warnings():
        warnings.simplefilter("error", bgmp.RecoveryWarning)
        own = runpy.run_path(tmp_path / "recipes.py")
    assert np.array_equal(own["detected"], own["active"])
    assert error_db(own["estimates"], own["channels"]) < -12
    assert np.abs(own["directions"] - own["angles"]).max() < 0.3
    assert len(own["paths"].tones) == 3 and error_db(own["paths"].signal, own["channel"]) < -30
    assert abs(own["paths"].tones[1].amplitude - 0.5j) < 0.05
    assert max(own["errors"]) < 0.01
    assert own["paths"]._repr_svg_().count("<circle") == 3


def test_a_real_sinusoid_is_two_tones_in_process_and_in_a_job(serve):
    random = np.random.default_rng(1)
    y = random.normal(2 * np.cos(2 * np.pi * 0.1234 * np.arange(90) + 1), 0.01)
    fields = {"operator": "identity", "basis": "tones"}
    local = bgmp.recover(None, y, **fields)
    tones = sorted(local.tones, key=lambda tone: tone.frequency)
    assert np.allclose([tone.frequency for tone in tones], [[0.1234], [0.8766]], atol=1e-4)
    assert np.allclose([tone.amplitude for tone in tones], np.exp([1j, -1j]), atol=0.02)
    assert "cycles a sample" in local._repr_svg_()
    stored = bgmp.Client(serve().url).submit(None, y, fields=["tones"], **fields).result()
    assert stored.tones == local.tones and stored.x_hat is None


def test_groups_and_priors_are_the_same_as_texts_numbers_and_files(tmp_path):
    random = np.random.default_rng(2)
    h, labels = random.standard_normal((30, 60)), np.arange(60) % 12 - 3
    x = np.isin(labels, [-2, 0, 5]) * random.standard_normal(60)
    y, prior = random.normal(h @ x, 0.01), np.where(labels < 1, 0.5, 0.1)
    result = bgmp.recover(h, y, groups=labels, support_prior=prior)
    assert np.array_equal(result.b_hat, x != 0)
    named = bgmp.recover(h, y, groups=[f"site {label}" for label in labels], support_prior=prior)
    assert np.array_equal(named.x_mean, result.x_mean)

    np.savez(tmp_path / "in.npz", h=h, y=y)
    np.savetxt(tmp_path / "groups.csv", labels, "%d")
    np.save(tmp_path / "prior.npy", prior)
    flags = "--data in.npz --groups groups.csv --support-prior prior.npy"
    printed = run(BINARY, "recover", *flags.split(), cwd=tmp_path)
    assert np.allclose(json.load(io.StringIO(printed))["x_mean"], result.x_mean)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"support_prior": [0.1, 0.1, 1.5, 0.1]}, r"`support_prior` has 1.5 at \[2\];"),
        ({"support_prior": [[0.1] * 4, [0.1, -1, 0, 0]]}, r"has -1.0 at \[1\] of vector 1"),
        ({"support_prior": [[0.1] * 4] * 3}, "`support_prior` has 3 vectors, and `ys` has 2"),
        ({"support_prior": [[0.1] * 4] * 2, "joint_support": True}, "give one row"),
        ({"support_prior": [0.1] * 4, "lambda_": 0.1}, "`support_prior` cannot be given with"),
        ({"support_prior": [0.1j] * 4}, "`support_prior` is complex"),
        ({"groups": [0, 0, 1]}, "`groups` has 3 values, but H has 4 columns"),
        ({"groups": [0, 0.5, 1, 1]}, r"`groups` has 0.5 at \[1\]"),
        ({"groups": [0, np.nan, 1, 1]}, "`groups`: row 1, column 2 .* is NaN"),
        ({"groups": [0, 0, 1, 1], "basis": "tones"}, "`groups` does not work"),
    ],
)
def test_bad_input_is_named_with_its_place(fields, message):
    with pytest.raises(bgmp.InvalidInput, match=message):
        bgmp.recover_batch(np.eye(3, 4), np.ones((2, 3)), **fields)
