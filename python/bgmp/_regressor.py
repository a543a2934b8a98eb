"""The scikit-learn estimator for a y of numbers."""

from typing import Any, Literal, Self, overload

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import check_array
from sklearn.utils.validation import check_is_fitted, validate_data

from ._design import Design, Fit, Vector
from ._samples import Samples
from ._spread import Spread


class BGMPRegressor(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """Sparse Bayesian linear regression, with nothing to tune.

    Parameters
    ----------
    fit_intercept : bool, default=True
    positive : bool, default=False
        Whether no coefficient may be negative.
    scale_columns : bool, default=True
        Whether a coefficient is judged by its effect on y, so that the features' units do not
        matter and no scaler is needed.
    sparsity : float, default=None
        The share of non-zero coefficients, the request's `lambda`. It is learned by default.
    noise_variance : float, default=None
        That of a sample of median weight. It is learned by default.
    noise : {"gaussian", "robust", "correlated"}, default=None
        By default it is Gaussian, unless outliers in y are found. The order of the rows counts only
        under "correlated".
    algorithm : str, default="auto"
    groups : array-like of shape (n_features,), default=None
        Labels. The features of a group are selected together.
    support_prior : array-like of shape (n_features,), default=None
        The probability that each coefficient is non-zero, before the data.
    always_include : list of int or str, default=None
        Features whose coefficients are free, and so are never shrunk.

    Attributes
    ----------
    For a y of several columns, each has a first axis for those, or is a list.

    coef_ : ndarray of shape (n_features,)
        The posterior mean, which predicts best. Unlike the Lasso's, it has no exact zeros.
    intercept_ : float
    support_probability_ : ndarray of shape (n_features,)
        The probability that each coefficient is non-zero.
    noise_variance_ : float
    result_ : bgmp.Result
        The whole answer. Its rows are `rows_` of X, and its entries the features that are not in
        `always_include`.
    rows_ : ndarray
    """

    def __init__(
        self,
        *,
        fit_intercept: bool = True,
        positive: bool = False,
        scale_columns: bool = True,
        sparsity: float | None = None,
        noise_variance: float | None = None,
        noise: str | None = None,
        algorithm: str = "auto",
        groups: Any = None,
        support_prior: Any = None,
        always_include: Any = None,
    ) -> None:
        self.fit_intercept = fit_intercept
        self.positive = positive
        self.scale_columns = scale_columns
        self.sparsity = sparsity
        self.noise_variance = noise_variance
        self.noise = noise
        self.algorithm = algorithm
        self.groups = groups
        self.support_prior = support_prior
        self.always_include = always_include

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """A weight of 2 gives the same fit as a repeated row, and a weight of 0 as no row."""
        if self.noise not in (None, "gaussian", "robust", "correlated"):
            known = "'gaussian', 'robust', 'correlated' or None"
            raise ValueError(f"`noise` is {self.noise!r}; it must be {known}")
        X, y = validate_data(
            self, X, y, accept_sparse="csr", dtype=np.float64, y_numeric=True, multi_output=True
        )
        y = check_array(y, ensure_2d=False, dtype=np.float64, input_name="y")
        weights, design = sample_weights(sample_weight, len(y)), Design.of(self)
        columns = [self._fit_one(design, X, own, weights) for own in y.reshape(len(y), -1).T]
        fits, rows, noises, spreads = map(list, zip(*columns, strict=True))
        each = {
            "coef_": [fit.coef for fit in fits],
            "intercept_": [fit.intercept for fit in fits],
            "support_probability_": [fit.probability for fit in fits],
            "noise_variance_": noises,
        }
        # As for the Lasso, one column is a plain y.
        is_one = len(fits) == 1
        for name, values in each.items():
            setattr(self, name, values[0] if is_one else np.array(values))
        results = [fit.result for fit in fits]
        self.result_: Any = results[0] if is_one else results
        self.rows_: Any = rows[0] if is_one else rows
        self._spread = spreads[0] if is_one else spreads
        return self

    def _fit_one(
        self, design: Design, X: Any, y: Vector, weights: Vector
    ) -> tuple[Fit, Any, float, Spread | None]:
        samples = (Samples.in_order if self.noise == "correlated" else Samples.of)(X, y, weights)
        if len(samples.y) == 1 and self.fit_intercept:
            raise ValueError("1 sample cannot tell the coefficients from the intercept")
        fit = design.fit(
            samples,
            weights=samples.weights,
            prior="nonnegative" if self.positive else "signed",
            sigma2=self.noise_variance,
            noise=self.noise,
            # `predict` is linear, and would not be right for readings that were taken as clipped.
            clip=[None, None],
            algorithm=self.algorithm,
        )
        # A y with nothing to explain has no scale, and the solver's variances are then arbitrary.
        is_flat = not (np.ptp(samples.y) if self.fit_intercept else samples.y.any())
        if is_flat and self.noise_variance is None:
            return fit, samples.rows, 0.0, None
        noise = float(fit.result.parameters.sigma2)
        return fit, samples.rows, noise, Spread(samples, fit, design.free)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A pickle from before these parameters has none.
        super().__setstate__(dict.fromkeys(["groups", "support_prior", "always_include"]) | state)

    @overload
    def predict(self, X: Any, return_std: Literal[False] = False) -> Vector: ...
    @overload
    def predict(self, X: Any, return_std: Literal[True]) -> tuple[Vector, Vector]: ...
    def predict(self, X: Any, return_std: bool = False) -> Vector | tuple[Vector, Vector]:
        """The mean of a new y and, if asked, its standard deviation, noise included."""
        check_is_fitted(self)
        X = validate_data(self, X, accept_sparse="csr", dtype=np.float64, reset=False)
        mean: Vector = X @ self.coef_.T + self.intercept_
        if not return_std:
            return mean
        spreads = self._spread if isinstance(self._spread, list) else [self._spread]
        variances = [own.variance(X) if own else np.zeros(len(mean)) for own in spreads]
        return mean, np.sqrt(np.transpose(variances).reshape(mean.shape) + self.noise_variance_)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.target_tags.multi_output = True
        return tags


def sample_weights(given: Any, count: int) -> Vector:
    if given is None or np.isscalar(given):
        given = np.full(count, 1.0 if given is None else given)
    weights: Vector = check_array(given, ensure_2d=False, dtype=float, input_name="sample_weight")
    if weights.shape != (count,):
        raise ValueError(f"sample_weight has the shape {weights.shape}, but X has {count} rows")
    if (weights < 0).any():
        raise ValueError("Negative values in sample_weight; each must be 0 or more")
    if not weights.any():
        raise ValueError("Sample weights must contain at least one non-zero number")
    return weights
