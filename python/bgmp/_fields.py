"""A call's keywords as a request's fields. The checks on them are the service's own."""

import json
import numbers
from collections.abc import Hashable, Mapping, Sequence
from datetime import timedelta
from typing import Any, SupportsFloat, SupportsIndex, TypedDict

import numpy as np

from . import _native
from ._arrays import as_table, column_names, is_file
from ._errors import invalid

# One index, neighbouring ones, or a text such as "0-99".
Vectors = SupportsIndex | range | slice | str


class Fields(TypedDict, total=False):
    """For type checkers. `None` leaves a field out."""

    h: Any
    seed: SupportsIndex | None
    k: SupportsIndex | None
    matrix_id: str | None
    data: Any
    x_true: Any

    lambda_: SupportsFloat | None
    support_prior: Any
    groups: Any
    sigma2: SupportsFloat | None
    slab_variance: SupportsFloat | None
    intercept: bool | None
    covariates: Any
    scale_columns: bool | None
    prior: str | None
    alphabet: Any
    noise: str | None
    clip: Sequence[SupportsFloat | None] | None
    weights: Any
    missing: str | None
    joint_support: bool | None

    algorithm: str | None
    max_iterations: SupportsIndex | None
    tolerance: SupportsFloat | None
    target_mse: SupportsFloat | None
    precision: str | None

    basis: str | None
    shape: SupportsIndex | Sequence[SupportsIndex] | None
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
    y_variable: Hashable | None
    covariate_variables: str | Sequence[str] | None
    categories: str | None
    y_transform: str | None
    ys_layout: str | None

    fields: str | Sequence[str] | None
    vectors: Vectors | None
    time_limit: SupportsFloat | timedelta | str | None
    labels: Mapping[str, str] | None
    priority: SupportsIndex | None


def split(h: Any, readings: Mapping[str, Any], fields: Mapping[str, Any]) -> tuple[Any, Any]:
    """The settings as JSON's values, and the arrays as they were given."""
    given: dict[str, Any] = {}
    for keyword, value in [("h", h), *readings.items(), *fields.items()]:
        name = "lambda" if keyword == "lambda_" else keyword
        if value is not None and given.setdefault(name, value) is not value:
            raise invalid(name, "is given twice")
    _split_table(given)
    _write_tables(given)
    arrays = {name: given.pop(name) for name in _native.ARRAY_FIELDS if name in given}
    if "vectors" in given:
        given["vectors"] = as_range(given["vectors"])
    if "fields" in given:
        given["fields"] = result_fields(given["fields"], "warnings")
    settings = {name: _plain(name, value) for name, value in given.items()}
    if isinstance(settings.get("shape"), int):
        settings["shape"] = [settings["shape"]]
    match settings.get("clip"):
        case [low, high]:
            settings["clip"] = [None if low == -np.inf else low, None if high == np.inf else high]
    if "ys" in arrays and not is_file(arrays["ys"]):
        settings.setdefault("ys_layout", "rows")
    # A PyLops operator's product has the sides `dimsd`.
    outputs = getattr(arrays.get("h"), "dimsd", None)
    if outputs is not None and getattr(arrays.get("y"), "shape", None) == tuple(outputs):
        arrays["y"] = arrays["y"].reshape(-1)
    return settings, arrays


def _split_table(given: dict[str, Any]) -> None:
    """A header of numbers may pass for a row, so a DataFrame with such labels is sent as H and y."""
    table: Any = given.get("data")
    label = given.get("y_variable", "y")
    if isinstance(label, str) or not hasattr(table, "columns") or given.keys() & {"h", "y"}:
        return
    if list(table.columns).count(label) != 1:
        raise invalid("y_variable", f"is {label!r}; it must be the label of one column of `data`")
    given.update(h=table.drop(columns=[label]), y=table[label])
    del given["data"], given["y_variable"]


def _write_tables(given: dict[str, Any]) -> None:
    """The DataFrames whose categories or names are needed, as files."""
    encodes = given.get("categories") == "encode"
    free: list[str] = []
    if (named := given.get("covariate_variables")) is not None:
        if not isinstance(named, str):
            named = given["covariate_variables"] = list(map(_name, np.array(named, object).flat))
        free = named.split(",") if isinstance(named, str) else named
    for name in ["data", "h"]:
        if _is_frame(given.get(name)) and (encodes or free):
            frame = given[name].rename(columns=_name)
            y = given.get("y_variable", "y") if name == "data" else None
            given[name] = as_table(frame, {*(frame.columns if encodes else free)} - {y})
    if hasattr(given.get("covariates"), "to_csv"):
        frame = given["covariates"]
        frame = frame if _is_frame(frame) else frame.to_frame()
        has_texts = any(dtype.kind == "O" for dtype in frame.dtypes)
        if has_texts or column_names(frame):
            frame = frame.rename(columns=_name)
            given["covariates"] = as_table(frame, {*frame.columns})


def _is_frame(value: Any) -> bool:
    return hasattr(value, "to_csv") and hasattr(value, "columns")


def _name(label: Any) -> Any:
    """A header of numbers would pass for a row. scikit-learn names such columns in the same way."""
    return f"x{label}" if isinstance(label, numbers.Number) else label


def as_range(vectors: Vectors) -> str:
    """As the service takes it, with both ends."""
    if not isinstance(vectors, range | slice):
        return str(vectors)
    start, stop = vectors.start or 0, vectors.stop
    if vectors.step not in (None, 1) or start < 0 or (stop is not None and stop <= start):
        raise invalid("vectors", f"is {vectors!r}; it must hold neighbouring indices from 0 on")
    return f"{start}-{'' if stop is None else stop - 1}"


def result_fields(fields: Any, *more: str) -> Any:
    """The names as a list, with `more`. Anything else is left for the service to refuse."""
    names = fields.split(",") if isinstance(fields, str) else fields
    if not isinstance(names, list | tuple | set | frozenset) or not names:
        return fields
    return [*names, *more, *(["shape"] if "signal" in names else [])]


def as_text(value: Any) -> str:
    """A setting as a form's field."""
    # A blank field would count as left out.
    return value if isinstance(value, str) and value.strip() else json.dumps(value)


def _plain(name: str, value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, timedelta):
        return value.total_seconds()
    if isinstance(value, list | tuple):
        return [_plain(name, one) for one in value]
    if isinstance(value, Mapping) and all(isinstance(key, str) for key in value):
        return {key: _plain(name, one) for key, one in value.items()}
    if value is None or isinstance(value, str | int | float):
        return value
    raise invalid(name, f"is a {type(value).__name__}; it must be a number, a name or a list")
