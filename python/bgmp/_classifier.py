"""The scikit-learn estimator for a y of classes."""

import itertools
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from ._design import Design, Vector
from ._regressor import sample_weights
from ._samples import Samples


class BGMPClassifier(ClassifierMixin, BaseEstimator):  # type: ignore[misc]
    """Bayesian logistic regression with a few large effects and many small ones, and nothing to tune.

    Its probabilities are calibrated on left-out rows. Each pair of classes gets a model of its own.

    Parameters
    ----------
    fit_intercept : bool, default=True
    scale_columns : bool, default=True
        Whether a coefficient is judged by its effect on y, so that the features' units do not
        matter and no scaler is needed.
    sparsity : float, default=None
        The share of non-zero coefficients, the request's `lambda`. It is learned by default.
    groups : array-like of shape (n_features,), default=None
        Labels. The features of a group are selected together.
    support_prior : array-like of shape (n_features,), default=None
        The probability that each coefficient is non-zero, before the data.
    always_include : list of int or str, default=None
        Features whose coefficients are free, and so are never shrunk.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
    coef_ : ndarray of shape (1, n_features) or (n_classes, n_features)
        For two classes, the calibrated log-odds of the second. For more, each class's mean log-odds
        against all classes, which sums up the pairs' models but does not give `predict_proba`.
    intercept_ : ndarray of shape (1,) or (n_classes,)
    support_probability_ : ndarray of the shape of `coef_`
        The probability that each feature has a large effect: for more than two classes, the highest
        among the pairs that hold the class.
    result_ : bgmp.Result, or a dict of them by pair of classes
        The whole answer, before calibration. Its entries are the features that are not in
        `always_include`.
    """

    def __init__(
        self,
        *,
        fit_intercept: bool = True,
        scale_columns: bool = True,
        sparsity: float | None = None,
        groups: Any = None,
        support_prior: Any = None,
        always_include: Any = None,
    ) -> None:
        self.fit_intercept = fit_intercept
        self.scale_columns = scale_columns
        self.sparsity = sparsity
        self.groups = groups
        self.support_prior = support_prior
        self.always_include = always_include

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """A weight counts rows: 2 gives the same fit as a repeated row, and 0 as no row."""
        X, y = validate_data(self, X, y, accept_sparse="csr", dtype=np.float64)
        check_classification_targets(y)
        weights, design = sample_weights(sample_weight, len(y)), Design.of(self)
        self.classes_ = np.unique(y[weights > 0])
        count = len(self.classes_)
        if count < 2:
            raise ValueError(f"y has 1 class, {self.classes_[0]!r}; it needs two classes or more")

        # The log-odds of each class against each other, with the intercept last.
        self._odds = np.zeros((count, count, X.shape[1] + 1))
        probability, results = np.zeros((count, X.shape[1])), {}
        for first, second in itertools.combinations(range(count), 2):
            pair = self.classes_[[first, second]]
            rows = np.flatnonzero(np.isin(y, pair))
            samples = Samples.counted(X[rows], (y[rows] == pair[1]).astype(float), weights[rows])
            fit = design.fit(samples, weights=samples.weights, noise="logistic")
            parameters = fit.result.parameters
            odds = parameters.calibration_slope * np.append(fit.coef, fit.intercept)
            odds[-1] += parameters.calibration_intercept
            self._odds[second, first], self._odds[first, second] = odds, -odds
            probability[[first, second]] = np.maximum(probability[[first, second]], fit.probability)
            results[tuple(pair.tolist())] = fit.result

        summary = self._odds[1:, 0] if count == 2 else self._odds.mean(axis=1)
        self.coef_, self.intercept_ = summary[:, :-1], summary[:, -1]
        self.support_probability_ = probability[-len(summary) :]
        self.result_ = results.popitem()[1] if count == 2 else results
        return self

    def predict_log_proba(self, X: Any) -> Vector:
        """The pairs are coupled as by Price, Knerr, Personnaz and Dreyfus (1994).

        One over a class's probability is the sum of all classes' odds against it.
        """
        check_is_fitted(self)
        X = validate_data(self, X, accept_sparse="csr", dtype=np.float64, reset=False)
        against = (-(X @ own[:, :-1].T + own[:, -1]) for own in self._odds)
        logs = np.column_stack([-np.logaddexp.reduce(odds, axis=1) for odds in against])
        return np.asarray(logs - np.logaddexp.reduce(logs, axis=1, keepdims=True))

    def predict_proba(self, X: Any) -> Vector:
        return np.asarray(np.exp(self.predict_log_proba(X)))

    def decision_function(self, X: Any) -> Vector:
        """The log-odds of the second of two classes, or the log-probability of each of more."""
        logs = self.predict_log_proba(X)
        return logs[:, 1] - logs[:, 0] if logs.shape[1] == 2 else logs

    def predict(self, X: Any) -> NDArray[Any]:
        likeliest = self.predict_log_proba(X).argmax(axis=1)
        return np.asarray(self.classes_[likeliest])

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags
