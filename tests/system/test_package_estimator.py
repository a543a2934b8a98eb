"""`BGMPRegressor`."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from problems import drawn
from sklearn.linear_model import LassoCV, Ridge, RidgeCV
from sklearn.metrics import r2_score
from sklearn.model_selection import KFold, cross_val_predict, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from bgmp.sklearn import BGMPRegressor

DATA = Path(os.environ.get("BGMP_TEST_DATA", "")).resolve() / "data"
PENALTIES = np.logspace(-2, 5, 22)
pytestmark = pytest.mark.filterwarnings("ignore::bgmp.RecoveryWarning")


@parametrize_with_checks([BGMPRegressor(), BGMPRegressor(fit_intercept=False)])
def test_scikit_learns_own_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("form", [np.array, scipy.sparse.csc_array, pd.DataFrame])
def test_it_finds_the_coefficients_in_any_units(form):
    h, x, y = drawn()
    units = np.geomspace(1e-3, 1e3, 120)
    model = BGMPRegressor().fit(form((h + 3) * units), y + 7)
    assert np.allclose(model.coef_ * units, x, atol=0.02)
    assert np.array_equal(model.support_probability_ > 0.5, x != 0)
    assert model.intercept_ == pytest.approx(7 - 3 * x.sum(), abs=0.1)


def test_positive_coefficients_stay_so():
    h, x, y = drawn()
    assert (BGMPRegressor(positive=True).fit(h, y).coef_ >= 0).all()
    found = BGMPRegressor(positive=True, fit_intercept=False).fit(h, h @ abs(x))
    assert np.allclose(found.coef_, abs(x), atol=1e-3) and found.intercept_ == 0


def test_it_works_in_a_pipeline_on_two_processes():
    h, _, y = drawn(100, 150)
    pipeline = make_pipeline(StandardScaler(), BGMPRegressor())
    scores = cross_val_score(pipeline, h, y, n_jobs=2)
    assert scores.min() > 0.999 and np.allclose(scores, cross_val_score(pipeline, h, y))


def test_a_weight_is_a_repeated_row_and_pulls_the_fit_as_in_least_squares():
    random = np.random.default_rng(0)
    h, weights = random.standard_normal((400, 2)), np.tile([1, 9, 0, 9], 100)
    y = h @ [5, -5] + h[:, 0] * (weights == 1) * 4 + 0.1 * random.standard_normal(400)
    weighted = BGMPRegressor(noise="gaussian").fit(h, y, sample_weight=weights)
    rows = random.permutation(np.repeat(np.arange(400), weights))
    repeated = BGMPRegressor(noise="gaussian").fit(h[rows], y[rows])
    for one, other in zip(
        *(m.predict(h, return_std=True) for m in [weighted, repeated]), strict=True
    ):
        assert np.array_equal(one, other)
    least_squares = np.linalg.lstsq(np.c_[h, np.ones(400)][rows], y[rows])[0]
    assert np.allclose(weighted.coef_, least_squares[:2], atol=0.01)


@pytest.mark.parametrize("features", [1, 3])
@pytest.mark.parametrize("weight", [None, 3, 0.5, 1e9, np.linspace(0.9, 1.1, 3000)])
@pytest.mark.parametrize("form", [np.array, scipy.sparse.csr_array])
def test_rows_that_agree_by_chance_each_count(features, weight, form):
    random = np.random.default_rng(0)
    h = random.integers(2, size=(3000, features)).astype(float)
    y = random.random(3000) < 0.2 + 0.5 * h[:, 0]
    model = BGMPRegressor().fit(form(h), y, sample_weight=weight)
    assert model.support_probability_[0] > 0.99 and model.coef_[0] == pytest.approx(0.5, abs=0.05)


def test_the_spread_is_the_noises_whatever_the_offsets_and_the_heaviest_weight():
    h, _, y = drawn(100, 300, noise=0.5)
    for x, weights in [(h, None), (h + 1e9, None), (h, np.r_[1000, np.ones(99)])]:
        _, std = BGMPRegressor().fit(x, y, weights).predict(x, return_std=True)
        assert 0.35 < std.min() and std.max() < 0.75
    mean, std = BGMPRegressor().fit(h, np.full(100, 1e-6)).predict(h, return_std=True)
    assert np.allclose(mean, 1e-6, atol=0) and not std.any()


@pytest.mark.parametrize(("rows", "cols", "alike"), [(60, 300, 0), (60, 20, 0.98), (40, 100, 0.8)])
def test_nine_in_ten_new_values_lie_in_the_interval_for_nine_in_ten(rows, cols, alike):
    inside = []
    for seed in range(12):
        random = np.random.default_rng(seed)
        common = random.standard_normal((rows + 200, 1))
        h = (
            np.sqrt(1 - alike) * random.standard_normal((rows + 200, cols))
            + alike**0.5 * common
            + 5
        )
        y = h[:, :5] @ random.standard_normal(5) + 0.3 * random.standard_normal(len(h))
        mean, std = BGMPRegressor().fit(h[:rows], y[:rows]).predict(h[rows:], return_std=True)
        inside.append(abs(y[rows:] - mean) < 1.645 * std)
    assert 0.84 < np.mean(inside) < 0.96


@pytest.mark.skipif(not DATA.is_dir(), reason="needs BGMP_TEST_DATA")
@pytest.mark.parametrize("name", ["riboflavin", "diabetes"])
def test_it_predicts_real_data_as_well_as_a_tuned_lasso_or_ridge(name):
    if name == "riboflavin":
        h, y = (np.load(DATA / "riboflavin.npz")[key].astype(float) for key in "hy")
    else:
        table = pd.read_csv(DATA / "diabetes.csv")
        h, y = table.drop(columns="target"), table["target"]
    folds = KFold(5, shuffle=True, random_state=0)
    peers = [make_pipeline(StandardScaler(), own) for own in [LassoCV(), RidgeCV(PENALTIES)]]
    own, *others = (
        cross_val_score(model, h, y, cv=folds, n_jobs=2).mean()
        for model in [BGMPRegressor(), *peers]
    )
    assert own > max(others) - 0.01


def five_fold(model, h, y):
    predicted = cross_val_predict(model, h, y, cv=KFold(5, shuffle=True, random_state=0))
    return r2_score(y, predicted)


@pytest.mark.skipif(not DATA.is_dir(), reason="needs BGMP_TEST_DATA")
def test_on_markers_it_has_the_better_of_a_ridge_and_a_sparse_fit():
    h, y = (np.load(DATA / "wheat.npz")[key].astype(float) for key in "hy")
    assert five_fold(BGMPRegressor(), h, y) > 0.27
    [warning] = BGMPRegressor().fit(h, y).result_.warnings
    assert "predicts y well" in warning.message
    random = np.random.default_rng(0)
    mean = h[:, random.choice(h.shape[1], 10, replace=False)] @ random.standard_normal(10)
    planted = mean + mean.std() * random.standard_normal(len(mean))
    assert five_fold(BGMPRegressor(), h, planted) > r2_score(planted, mean) - 0.06


@pytest.mark.skipif(not DATA.is_dir(), reason="needs BGMP_TEST_DATA")
def test_on_sparse_counts_of_phrases_it_predicts_as_well_as_the_best_ridge():
    table = np.load(DATA / "reviews.npz")
    parts = table["data"].astype(float), table["indices"], table["indptr"]
    h, y = scipy.sparse.csr_matrix(parts, shape=table["shape"]), table["y"].astype(float)
    best = max(five_fold(Ridge(penalty), h, y) for penalty in [3, 10, 30])
    assert five_fold(BGMPRegressor(), h, y) > best - 0.01
