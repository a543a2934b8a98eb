"""`BGMPClassifier`, and the arguments that both estimators take."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from scipy.signal import lfilter
from scipy.special import expit, softmax
from sklearn.datasets import load_breast_cancer
from sklearn.metrics import log_loss
from sklearn.model_selection import StratifiedKFold, cross_val_predict
from sklearn.utils.estimator_checks import parametrize_with_checks

from bgmp.sklearn import BGMPClassifier, BGMPRegressor

DATA = Path(os.environ.get("BGMP_TEST_DATA", "")).resolve() / "data"
pytestmark = pytest.mark.filterwarnings("ignore::bgmp.RecoveryWarning")


@parametrize_with_checks([BGMPClassifier(), BGMPClassifier(fit_intercept=False)])
def test_scikit_learns_own_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize(("name", "of_lasso"), [("colon", 0.53), ("leukemia", 0.12), ("", 0.085)])
def test_it_predicts_real_classes_as_well_as_a_tuned_l1_penalty(name, of_lasso):
    table = np.load(DATA / f"{name}.npz") if name else None
    x, y = (table["h"], table["y"]) if name else load_breast_cancer(return_X_y=True)
    folds = StratifiedKFold(5, shuffle=True, random_state=0)
    assert (
        log_loss(y, cross_val_predict(BGMPClassifier(), x, y, cv=folds, method="predict_proba"))
        < of_lasso
    )


@pytest.mark.parametrize("form", [np.array, scipy.sparse.csr_array])
def test_the_probabilities_of_three_classes_are_the_true_ones(form):
    random = np.random.default_rng(0)
    x = random.standard_normal((3000, 30)) * (random.random((3000, 30)) < 0.4)
    true = softmax(x[:, :3] * [3, -2, 2] + [0, 1, -1], axis=1)
    y = np.array(["a", "b", "c"])[(true.cumsum(axis=1) < random.random((3000, 1))).sum(axis=1)]
    model = BGMPClassifier().fit(form(x[:2000] * 1e3), y[:2000])
    assert np.abs(model.predict_proba(form(x[2000:] * 1e3)) - true[2000:]).mean() < 0.02
    assert list(np.flatnonzero(model.support_probability_.max(axis=0) > 0.95)) == [0, 1, 2]


def test_two_classes_have_a_linear_model_that_is_unsure_of_noise():
    random = np.random.default_rng(1)
    x, y = random.standard_normal((400, 1000)), random.random(100) < 0.3
    model = BGMPClassifier().fit(x[:100], y)
    probability = model.predict_proba(x[100:])[:, 1]
    assert np.allclose(probability, expit(x[100:] @ model.coef_[0] + model.intercept_))
    assert abs(probability.mean() - y.mean()) < 0.05 and probability.std() < 0.1


@pytest.mark.parametrize("estimator", [BGMPClassifier, BGMPRegressor])
def test_groups_priors_and_covariates_are_by_feature(estimator):
    random = np.random.default_rng(2)
    x = pd.DataFrame(random.standard_normal((600, 6)), columns=list("abcdef"))
    y = random.logistic(2 * x.b + 0.05 * x.f)
    y = y > 0 if estimator is BGMPClassifier else y
    fields = {"groups": list("pqqrst"), "support_prior": [0, 0.3, 0.3, 0.3, 0.3, 0.3]}
    model = estimator(always_include=["f"], **fields).fit(x, y)
    assert list(np.ravel(model.support_probability_) > 0.5) == [0, 1, 1, 0, 0, 1]
    assert model.result_.covariate_names == ["f"] and model.result_.names == list("abcde")
    assert np.array_equal(estimator(always_include=[-1], **fields).fit(x, y).coef_, model.coef_)
    with pytest.raises(ValueError, match="`always_include` has 'g'"):
        estimator(always_include=["g"]).fit(x, y)


def test_several_columns_of_y_are_fitted_as_each_is_alone():
    random = np.random.default_rng(3)
    x = random.standard_normal((80, 20))
    y = random.normal(x[:, :2] * [1, 5] + [3, 0], [0.1, 1])
    both = BGMPRegressor(always_include=[7]).fit(x, y)
    second = BGMPRegressor(always_include=[7]).fit(x, y[:, 1])
    mean, deviation = both.predict(x, return_std=True)
    assert both.coef_.shape == (2, 20) and np.array_equal(both.coef_[1], second.coef_)
    assert np.allclose([mean[:, 1], deviation[:, 1]], second.predict(x, return_std=True))
    assert np.allclose(deviation.mean(axis=0), [0.1, 1], rtol=0.25)


def test_correlated_noise_keeps_the_order_of_the_rows():
    random = np.random.default_rng(4)
    x = random.standard_normal((500, 10))
    y = x[:, 0] + lfilter([1], [1, -0.8], random.standard_normal(500))
    parameters = BGMPRegressor(noise="correlated").fit(x, y).result_.parameters
    assert parameters.noise_autoregression == pytest.approx([0.8], abs=0.06)
