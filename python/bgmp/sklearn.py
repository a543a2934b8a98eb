"""A scikit-learn estimator. It needs scikit-learn 1.6 or later."""

from typing import Any, Literal, Self, overload

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import check_array
from sklearn.utils.validation import check_is_fitted, validate_data

from ._local import recover
from ._samples import Samples
from ._spread import Spread

__all__ = ["BGMPRegressor"]

Vector = NDArray[np.float64]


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
    noise : {"gaussian", "robust"}, default=None
        By default it is Gaussian, unless outliers in y are found.
    algorithm : str, default="auto"

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
        The posterior mean, which predicts best. Unlike the Lasso's, it has no exact zeros.
    intercept_ : float
    support_probability_ : ndarray of shape (n_features,)
        The probability that each coefficient is non-zero.
    noise_variance_ : float
    result_ : bgmp.Result
        The whole answer. Its rows are `rows_` of X.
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
    ) -> None:
        self.fit_intercept = fit_intercept
        self.positive = positive
        self.scale_columns = scale_columns
        self.sparsity = sparsity
        self.noise_variance = noise_variance
        self.noise = noise
        self.algorithm = algorithm

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """A weight of 2 gives the same fit as a repeated row, and a weight of 0 as no row."""
        if self.noise not in (None, "gaussian", "robust"):
            raise ValueError(f"`noise` is {self.noise!r}; it must be 'gaussian', 'robust' or None")
        X, y = validate_data(self, X, y, accept_sparse="csr", dtype=np.float64, y_numeric=True)
        samples = Samples.of(X, np.asarray(y, float), _weights(sample_weight, len(y)))
        if len(samples.y) == 1 and self.fit_intercept:
            raise ValueError("1 sample cannot tell the coefficients from the intercept")
        centre = samples.centre() if self.fit_intercept else np.zeros(X.shape[1])
        result = recover(
            samples.x,
            samples.y,
            weights=samples.weights,
            intercept=self.fit_intercept,
            prior="nonnegative" if self.positive else "signed",
            scale_columns=self.scale_columns,
            lambda_=self.sparsity,
            sigma2=self.noise_variance,
            noise=self.noise,
            # `predict` is linear, and would not be right for readings that were taken as clipped.
            clip=[None, None],
            algorithm=self.algorithm,
        )
        if result.intercept is not None:
            result.intercept -= float(centre @ result.x_mean)
        if (names := getattr(self, "feature_names_in_", None)) is not None:
            result.names = list(names)
        self.result_, self.rows_ = result, samples.rows
        self.coef_ = result.x_mean
        self.intercept_ = (result.intercept or 0.0).real
        self.support_probability_ = np.exp(-np.logaddexp(0, -result.llr))
        # A y with nothing to explain has no scale, and the solver's variances are then arbitrary.
        is_flat = not (np.ptp(samples.y) if self.fit_intercept else samples.y.any())
        is_exact = is_flat and self.noise_variance is None
        self.noise_variance_ = 0.0 if is_exact else float(result.parameters.sigma2)
        self._spread = None if is_exact else Spread(samples, result, centre)
        return self

    @overload
    def predict(self, X: Any, return_std: Literal[False] = False) -> Vector: ...
    @overload
    def predict(self, X: Any, return_std: Literal[True]) -> tuple[Vector, Vector]: ...
    def predict(self, X: Any, return_std: bool = False) -> Vector | tuple[Vector, Vector]:
        """The mean of a new y and, if asked, its standard deviation, noise included."""
        check_is_fitted(self)
        X = validate_data(self, X, accept_sparse="csr", dtype=np.float64, reset=False)
        mean: Vector = X @ self.coef_ + self.intercept_
        if not return_std:
            return mean
        spread = self._spread.variance(X) if self._spread else np.zeros(len(mean))
        return mean, np.sqrt(spread + self.noise_variance_)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


def _weights(given: Any, count: int) -> Vector:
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
