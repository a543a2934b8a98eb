"""Whatever a caller holds numbers in, as bytes that the service's readers take."""

import csv
import io
import numbers
import sys
from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from . import _machine, _operators
from ._errors import invalid


class Content(NamedTuple):
    """An array's values or, with no `dtype`, a whole file."""

    data: memoryview
    dtype: str | None = None
    shape: tuple[int, ...] = ()
    by_rows: bool = True

    def as_file(self) -> list[memoryview]:
        if self.dtype is None:
            return [self.data]
        header = io.BytesIO()
        layout = {"descr": self.dtype, "fortran_order": not self.by_rows, "shape": self.shape}
        np.lib.format.write_array_header_1_0(header, layout)
        return [header.getbuffer(), self.data]


def is_file(value: object) -> bool:
    return isinstance(value, bytes) or hasattr(value, "__fspath__")


def content_of(field: str, value: Any, max_memory: float | str | None = None) -> Content:
    """It shares the caller's memory wherever that is contiguous."""
    if is_file(value):
        return Content(memoryview(value if isinstance(value, bytes) else Path(value).read_bytes()))
    if field == "data" and hasattr(value, "to_csv"):
        return Content(memoryview(as_table(value)))
    if _operators.is_operator(value):
        value = _operators.entries(field, value, _machine.memory(max_memory))
    sparse = sys.modules.get("scipy.sparse")
    if sparse and sparse.issparse(value):
        file = io.BytesIO()
        is_read = value.format in ("csr", "csc", "coo")
        sparse.save_npz(file, value if is_read else value.tocsr(), compressed=False)
        return Content(file.getbuffer())
    array = _numbers(field, _numbered(value) if field == "groups" else value)
    if not (array.flags.c_contiguous or array.flags.f_contiguous):
        _machine.must_fit(field, array.nbytes, _machine.memory(max_memory))
        array = np.ascontiguousarray(array)
    data = array.ravel("K").view(np.uint8).data
    return Content(data, array.dtype.str, array.shape, array.flags.c_contiguous)


def as_table(frame: Any, categories: Collection[Any] = ()) -> bytes:
    """A DataFrame with its header. In quotes, no name or label is taken for a comment.

    A `Categorical` column that is among the `categories` is marked as text, even if it holds numbers.
    """
    if categories:
        frame = frame.copy(deep=False)
        for place, (label, dtype) in enumerate(frame.dtypes.items()):
            if dtype.name == "category" and label in categories:
                values = frame.iloc[:, place].astype(object)
                frame.isetitem(place, values.map("'{}".format, na_action="ignore"))
    text: str = frame.to_csv(index=False, quoting=csv.QUOTE_NONNUMERIC)
    return text.encode()


def column_names(h: object) -> list[str] | None:
    """Of a DataFrame whose columns are all named."""
    names = list(getattr(h, "columns", []))
    return names if names and all(isinstance(name, str) for name in names) else None


def _numbered(labels: Any) -> Any:
    """Labels that are all texts as numbers, and any others as they are."""
    array = np.asarray(labels, dtype=object)
    others = [label for label in array.flat if not isinstance(label, str)]
    if array.ndim == 0 or len(others) == array.size:
        return labels
    if others:
        raise invalid("groups", f"holds {others[0]!r:.70} among texts; give every entry a text")
    return np.unique(array, return_inverse=True)[1].reshape(array.shape)


def _numbers(field: str, value: Any) -> NDArray[Any]:
    if isinstance(value, str):
        raise invalid(field, "is text, which is not numeric; give a file as a pathlib.Path")
    ma = sys.modules.get("numpy.ma")
    try:
        if ma and isinstance(value, list | tuple) and any(map(ma.isMaskedArray, value)):
            value = ma.stack(value)
        array = np.asarray(value)
    except ValueError:
        raise invalid(field, "has rows of different lengths") from None
    if array.dtype.kind == "O":
        array = _from_objects(field, array)
    if array.dtype.kind not in "biufc":
        raise invalid(field, f"has the dtype {array.dtype}, which is not numeric")
    if array.dtype.char in "gG":
        # A long double's layout differs between machines.
        array = array.astype(complex if array.dtype.kind == "c" else float)
    if ma and ma.is_masked(value):
        array = np.where(value.mask, np.nan, array)
    return array


def _from_objects(field: str, array: NDArray[Any]) -> NDArray[Any]:
    """`None` and pandas' `NA` become NaN. Text is refused, though NumPy would parse it."""
    absent = getattr(sys.modules.get("pandas"), "NA", None)

    def number(value: Any) -> Any:
        if value is None or value is absent:
            return np.nan
        if not isinstance(value, numbers.Number | np.bool_):
            raise invalid(field, f"holds {value!r:.70}, which is not a number")
        given: Any = value
        try:
            return complex(given) if np.iscomplexobj(given) else float(given)
        except OverflowError:
            return np.inf

    return np.array([number(value) for value in array.flat]).reshape(array.shape)
