"""A call's keywords as a request's fields. The checks on them are the service's own."""

import json
from collections.abc import Mapping, Sequence
from typing import Any, TypedDict

import numpy as np

from . import _native
from ._errors import invalid


class Fields(TypedDict, total=False):
    """For type checkers. `None` leaves a field out."""

    h: Any
    seed: int | None
    k: int | None
    matrix_id: str | None
    data: Any
    x_true: Any

    lambda_: float | None
    sigma2: float | None
    slab_variance: float | None
    intercept: bool | None
    scale_columns: bool | None
    prior: str | None
    alphabet: Any
    noise: str | None
    clip: Sequence[float | None] | None
    weights: Any
    missing: str | None
    joint_support: bool | None

    algorithm: str | None
    max_iterations: int | None
    tolerance: float | None
    target_mse: float | None
    precision: str | None

    basis: str | None
    shape: int | Sequence[int] | None
    operator: str | None
    centered: bool | None
    order: str | None
    mode: str | None
    mask: Any
    rows: Any
    coils: Any
    kernel: Any
    permutation: Any

    h_variable: str | None
    y_variable: str | None
    ys_layout: str | None


def split(h: Any, readings: Mapping[str, Any], fields: Mapping[str, Any]) -> tuple[Any, Any]:
    """The settings as JSON's values, and the arrays as they were given."""
    given: dict[str, Any] = {}
    for keyword, value in [("h", h), *readings.items(), *fields.items()]:
        name = "lambda" if keyword == "lambda_" else keyword
        if value is not None and given.setdefault(name, value) is not value:
            raise invalid(name, "is given twice")
    arrays = {name: given.pop(name) for name in _native.ARRAY_FIELDS if name in given}
    if isinstance(given.get("shape"), int | np.integer):
        given["shape"] = [given["shape"]]
    # A PyLops operator's product has the sides `dimsd`.
    outputs = getattr(arrays.get("h"), "dimsd", None)
    if outputs is not None and getattr(arrays.get("y"), "shape", None) == tuple(outputs):
        arrays["y"] = arrays["y"].reshape(-1)
    return {name: _plain(name, value) for name, value in given.items()}, arrays


def as_text(value: Any) -> str:
    """A setting as a form's field."""
    return value if isinstance(value, str) else json.dumps(value)


def _plain(name: str, value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(name, one) for one in value]
    if value is None or isinstance(value, str | int | float):
        return value
    raise invalid(name, f"is a {type(value).__name__}; it must be a number, a name or a list")
