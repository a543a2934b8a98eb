"""An answer, and the warnings that it raises."""

import json
import sys
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import MISSING, dataclass, field, fields
from types import FrameType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _fields, _native
from ._errors import Error, RecoveryWarning, from_problem
from ._record import Record

ARRAYS = ("x_hat", "x_mean", "b_hat", "mse", "llr", "signal")
SPARSE_ARRAYS = ("support", "values")


class Concern(Record):
    """One of a result's warnings."""

    __slots__ = ()

    @property
    def suggestion(self) -> Record:
        """Keywords that would likely mend it. There may be none."""
        return Record(self.get("suggestion", {}))


@dataclass(eq=False, repr=False, kw_only=True)
class Result:
    """The answer for one y. With a basis, the first five fields are about its coefficients.

    With `fields` in the request, those that were not asked for are `None`.
    """

    x_hat: NDArray[Any]
    """The posterior mean on the support, and 0 off it."""
    x_mean: NDArray[Any]
    """The posterior mean, with no threshold: the estimate to predict with."""
    b_hat: NDArray[np.bool_]
    """The support."""
    mse: NDArray[np.float64]
    """The posterior variance of each entry."""
    llr: NDArray[np.float64]
    """The log-odds that each entry is non-zero."""
    warnings: list[Concern]
    """Reasons not to trust it, each with a `code`, a `message` and a `suggestion`."""
    expected_error: float
    """The expected ‖x_mean − x‖² over the expected ‖x‖²."""
    credible_sets: list[Record]
    model: Record
    parameters: Record
    algorithm: str
    precision: str
    iterations: int
    converged: bool
    stop_reason: str
    switches: list[Record]
    history: list[Record]
    checks: list[Record] = field(default_factory=list)
    """Each check's `name`, `status`, `value` and `reason`. An older service sends none."""
    prediction_error: float | None = None
    """The expected squared error of predicting a new measurement, over the variance of y."""
    signal: NDArray[Any] | None = None
    """With a basis, the posterior mean in the signal's own domain and shape."""
    tones: list[Record] | None = None
    """With `basis="tones"`: each one's `frequency`, `amplitude`, `probability` and `frequency_sd`."""
    shape: tuple[int, ...] | None = None
    names: list[str] | None = None
    intercept: float | complex | None = None
    covariate_coefficients: NDArray[Any] | None = None
    covariate_names: list[str] | None = None
    outliers: NDArray[np.int64] | None = None
    true_mse: float | None = None
    ser: float | None = None
    support: NDArray[np.int64] | None = None
    """If `fields` has it: the indices of the non-zeros."""
    values: NDArray[Any] | None = None
    """If `fields` has it: `x_hat` at the support."""

    def _is_lean(self) -> bool:
        return any(getattr(self, name) is None for name in _REQUIRED)

    def __repr__(self) -> str:
        codes = [warning.code for warning in self.warnings or []]
        if self._is_lean():
            names = [name for name, value in vars(self).items() if value is not None]
            kept = [name for name in names if name != "warnings"]
            warned = "" if self.warnings is None else f", warnings={codes}"
            return f"<Result: {', '.join(kept)}{warned}>"
        checks = ""
        for status in ["failed", "passed"]:
            if names := [check.name for check in self.checks if check.status == status]:
                checks += f", {status}={'+'.join(names)}"
        return (
            f"<Result: {self.b_hat.sum()} of {self.b_hat.size} non-zero, "
            f"expected_error={self.expected_error:.2g}, {self.algorithm}{checks}, warnings={codes}>"
        )

    def _repr_svg_(self) -> str | None:
        if self._is_lean():
            return None

        def listed(array: NDArray[Any] | complex) -> Any:
            if isinstance(array, complex):
                return {"re": array.real, "im": array.imag}
            flat = array.ravel()
            is_complex = np.iscomplexobj(flat)
            return {"re": flat.real, "im": flat.imag} if is_complex else flat.tolist()

        return _native.plot(json.dumps(vars(self) | {"intercept": None}, default=listed))


_FIELDS = frozenset(own.name for own in fields(Result))
_REQUIRED = [own.name for own in fields(Result) if own.default is own.default_factory is MISSING]


def outcome(arrays: Mapping[str, Any], report: Record, names: list[str] | None) -> Result | Error:
    """From one vector's long arrays and the rest of its JSON. `names` are those of H's columns."""
    if "error" in report:
        return from_problem(report.error)
    # A later service may send more fields.
    known = {name: report[name] for name in report.keys() & _FIELDS}
    given = {**arrays, **known}
    absent: dict[str, Any] = dict.fromkeys(name for name in _REQUIRED if name not in given)
    result = Result(**(absent and {"checks": None, **absent}) | given)
    if result.b_hat is not None:
        result.b_hat = result.b_hat.astype(bool)
    if result.support is not None:
        result.support = result.support.astype(np.int64)
    if result.warnings is not None:
        result.warnings = list(map(Concern, result.warnings))
    if result.shape is not None:
        result.shape = tuple(result.shape)
    if result.signal is not None:
        result.signal = result.signal.reshape(result.shape or -1)
    elif names is not None:
        result.names = names
    if isinstance(level := report.get("intercept"), Record):
        result.intercept = complex(level.re, level.im)
    if isinstance(free := report.get("covariate_coefficients"), Record):
        result.covariate_coefficients = np.array(free.re) + 1j * np.array(free.im)
    elif free is not None:
        result.covariate_coefficients = np.array(free, float)
    if result.tones is not None:
        result.tones = [
            Record(tone, amplitude=complex(tone.amplitude.re, tone.amplitude.im))
            for tone in result.tones
        ]
    if result.outliers is not None:
        result.outliers = np.array(result.outliers, np.int64)
    return result


def one(outcomes: Sequence[Result | Error]) -> Result:
    """The result of a single y, once its warnings are raised."""
    (result,) = outcomes
    if isinstance(result, Error):
        raise result
    for warning in result.warnings or []:
        warn(f"{warning.message} [{warning.code}]")
    return result


def batch(
    outcomes: list[Result | Error], vectors: _fields.Vectors | None = None
) -> list[Result | Error]:
    """The same for these `vectors` of a batch, with one warning for each code."""
    first = 0 if vectors is None else int(_fields.as_range(vectors).partition("-")[0])
    messages: dict[str, dict[int, str]] = {}
    for vector, result in enumerate(outcomes, first):
        if isinstance(result, Error):
            messages.setdefault(result.code, {})[vector] = f"no answer: {result}"
            continue
        for warning in result.warnings or []:
            messages.setdefault(warning.code, {}).setdefault(vector, warning.message)
    for code, by_vector in messages.items():
        first = min(by_vector)
        others = f" and {len(by_vector) - 1} more" if len(by_vector) > 1 else ""
        warn(f"vector {first}{others}: {by_vector[first]} [{code}]")
    return outcomes


def warn(message: str) -> None:
    """At the line that called into this package."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__package__") == __package__:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, RecoveryWarning, stacklevel=level)
