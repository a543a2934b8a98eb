"""How far a prediction may lie from the true mean of y.

A result has each coefficient's variance alone. Correlated features make up for each other's errors,
so summing those would overstate the spread many times. The most uncertain coefficients therefore get
the covariance of a Gaussian model, whose prior for each is its posterior second moment.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._design import Fit
from ._samples import Samples, dense_columns

# This many cost little beside the fit.
_MOST_JOINT = 256
_FREE = 1e4


class Spread:
    def __init__(self, samples: Samples, fit: Fit, free: NDArray[np.bool_]) -> None:
        """`free` marks the features that were covariates."""
        result = fit.result
        weights = np.ones(len(samples.y)) if samples.weights is None else samples.weights.copy()
        if result.outliers is not None:
            weights[result.outliers] = 0
        shares, noise = weights / weights.sum(), float(result.parameters.sigma2)
        has_level = result.intercept is not None
        self._centre = shares @ samples.x if has_level else np.zeros(samples.x.shape[1])
        self._level = noise / weights.sum() if has_level else 0.0

        scatter = shares @ _squared(samples.x) - self._centre**2
        # A free coefficient's prior is far wider than anything that one row could show.
        mse = np.divide(_FREE * noise, scatter, out=np.zeros(len(free)), where=scatter > 0)
        mse[~free] = result.mse
        self._joint = np.argsort(-mse * scatter, kind="stable")[: _MOST_JOINT + free.sum()]
        self._apart = mse.copy()
        self._apart[self._joint] = 0

        sizes = np.sqrt(mse + (fit.coef * ~free) ** 2)[self._joint]
        scaled = self._centred(samples.x) * sizes * np.sqrt(weights)[:, None]
        powers, axes = np.linalg.eigh(scaled.T @ scaled)
        left = np.divide(noise, noise + powers, out=np.ones_like(powers), where=powers > 0)
        self._root = sizes[:, None] * axes * np.sqrt(left)
        self._centre += fit.centre

    def variance(self, x: Any) -> NDArray[np.float64]:
        joint = np.square(self._centred(x) @ self._root).sum(axis=1)
        if isinstance(x, np.ndarray):
            return np.asarray(self._level + joint + np.square(x - self._centre) @ self._apart)
        # Σ v·(x − c)², multiplied out so that a sparse x stays sparse.
        shifted = self._apart * self._centre
        apart = _squared(x) @ self._apart - 2 * (x @ shifted) + self._centre @ shifted
        return np.asarray(self._level + joint + np.maximum(apart, 0))

    def _centred(self, x: Any) -> NDArray[np.float64]:
        return np.asarray(dense_columns(x, self._joint) - self._centre[self._joint])


def _squared(x: Any) -> Any:
    return x * x if isinstance(x, np.ndarray) else x.multiply(x)
