"""An estimator's features as a request: H, the covariates, and the fields for each of H's columns."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ._errors import InvalidInput
from ._local import _solve
from ._result import Result, one
from ._samples import Samples

Vector = NDArray[np.float64]

# How a warning names columns of H, or a covariate.
_PLACES = re.compile(r"(?:columns?|covariate) (\d+)(?: and (\d+))?(?: of H)? \(from 0\)")


@dataclass
class Fit:
    """One y's answer, with a value for each feature."""

    result: Result
    coef: Vector
    intercept: float
    probability: Vector
    centre: Vector
    """What was taken out of each row of the samples."""


@dataclass
class Design:
    free: NDArray[np.bool_]
    """For each feature, whether it is a covariate."""
    names: list[str] | None
    fields: dict[str, Any]
    has_intercept: bool

    @classmethod
    def of(cls, estimator: Any) -> Self:
        """`estimator` has seen its X."""
        count = estimator.n_features_in_
        names = getattr(estimator, "feature_names_in_", None)
        names = None if names is None else list(names)
        free = _chosen(estimator.always_include, count, names)
        if free.all():
            raise ValueError("`always_include` has every feature, which leaves none to select")
        fields = {
            "intercept": estimator.fit_intercept,
            "scale_columns": estimator.scale_columns,
            "lambda_": estimator.sparsity,
        }
        for name in ["groups", "support_prior"]:
            if (given := getattr(estimator, name)) is not None:
                values = np.asarray(given)
                if values.shape != (count,):
                    raise ValueError(f"`{name}` has the shape {values.shape}, for {count} features")
                fields[name] = values[~free]
        return cls(free, names, fields, estimator.fit_intercept)

    def fit(self, samples: Samples, **fields: Any) -> Fit:
        """Centres the `samples`, where the model has an intercept."""
        free = self.free
        centre = samples.centre() if self.has_intercept else np.zeros(len(free))
        h, covariates = samples.x, None
        if free.any():
            h, covariates = samples.x[:, np.flatnonzero(~free)], samples.dense(np.flatnonzero(free))
        fields = {"covariates": covariates, **self.fields, **fields}
        try:
            (outcome,) = _solve(h, {"y": samples.y}, fields, None, None)
        except InvalidInput as error:
            error.args = (self._of_features(str(error)),)
            raise
        for warning in outcome.warnings if isinstance(outcome, Result) else []:
            warning["message"] = self._of_features(warning.message)
        result = one([outcome])
        coef, probability = np.zeros(len(free)), np.ones(len(free))
        coef[~free], probability[~free] = result.x_mean, np.exp(-np.logaddexp(0, -result.llr))
        if result.covariate_coefficients is not None:
            coef[free] = result.covariate_coefficients
        if result.intercept is not None:
            result.intercept -= float(centre @ coef)
        if self.names is not None:
            result.names = [self.names[k] for k in np.flatnonzero(~free)]
            result.covariate_names = [self.names[k] for k in np.flatnonzero(free)] or None
        return Fit(result, coef, (result.intercept or 0.0).real, probability, centre)

    def _of_features(self, message: str) -> str:
        """With the features' own indices or names, which differ from H's beside covariates."""
        if message.startswith(("`support_prior`", "`groups`")):
            message = re.sub(r"(?<=at )\[(\d+)\]", self._features, message)
        return _PLACES.sub(self._features, message)

    def _features(self, places: re.Match[str]) -> str:
        """The features at these places of H or of the covariates, for a message."""
        kind = np.flatnonzero(self.free == places[0].startswith("covariate"))
        features = [kind[int(place)] for place in places.groups() if place]
        names = [str(k) if self.names is None else f'"{self.names[k]}"' for k in features]
        return f"feature{'s' * (len(names) > 1)} {' and '.join(names)}"


def _chosen(given: Any, count: int, names: Sequence[str] | None) -> NDArray[np.bool_]:
    """From features' indices or names, or from a mask."""
    chosen = np.zeros(count, bool)
    given = list(given) if isinstance(given, set | frozenset) else given
    features = [] if given is None else np.asarray(given, object).ravel().tolist()
    if len(features) == count and all(isinstance(own, bool | np.bool_) for own in features):
        return np.array(features, bool)
    for feature in features:
        if isinstance(feature, str) and names is not None and feature in names:
            chosen[names.index(feature)] = True
        elif np.issubdtype(type(feature), np.integer) and -count <= feature < count:
            chosen[feature] = True
        else:
            known = f"an index below {count}" + ("" if names is None else " or a column's name")
            raise ValueError(f"`always_include` has {feature!r}, which is not {known}")
    return chosen
