"""A `LinearOperator` of SciPy or PyLops as a matrix, since the solver needs H's entries."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _machine
from ._errors import invalid

_HINT = "; a Fourier or Hadamard transform or a convolution needs no entries as `operator=`"
# A listed entry is copied on its way to the solver: as columns, as one array, as a file and as read.
_LISTED_BYTES = 100
# Far above the rounding of an operator in float32, and far below any real departure.
_LINEAR_WITHIN = 1e-3


def is_operator(value: object) -> bool:
    return hasattr(value, "matvec") and hasattr(value, "shape")


def entries(field: str, operator: Any, memory: int) -> Any:
    """A dense array or, where only that fits in `memory`, a sparse one."""
    rows, cols = map(int, operator.shape)
    given = np.dtype(complex if np.dtype(operator.dtype).kind == "c" else float)
    random = np.random.default_rng(0)
    probe = random.standard_normal(cols).astype(given)
    if given.kind == "c":
        probe = probe + 1j * random.standard_normal(cols)
    image = _product(operator, probe)
    dtype = np.result_type(image, float)

    dense_bytes = rows * cols * dtype.itemsize
    # The solver keeps a copy of its own.
    if 2 * dense_bytes <= memory:
        h = np.empty((rows, cols), dtype, order="F")
        for k, column in enumerate(_columns(operator, given)):
            h[:, k] = column
    else:
        h = _listed(operator, given, memory)
        if h is None:
            _machine.must_fit(field, 2 * dense_bytes, memory, _HINT)
    if np.linalg.norm(h @ probe - image) > _LINEAR_WITHIN * np.linalg.norm(image):
        hint = "; if x is real, give the operator a real dtype" if given.kind == "c" else ""
        raise invalid(field, f"is not linear in a {given.name} x, so it has no matrix{hint}")
    return h


def _product(operator: Any, x: NDArray[Any]) -> NDArray[Any]:
    # Not `matmat`: SciPy's would hand the caller's function a column, on which an FFT is wrong.
    return np.array(operator.matvec(x.copy())).ravel()


def _columns(operator: Any, given: np.dtype[Any]) -> Iterator[NDArray[Any]]:
    unit = np.zeros(operator.shape[1], given)
    for k in range(len(unit)):
        unit[k] = 1
        yield _product(operator, unit)
        unit[k] = 0


def _listed(operator: Any, given: np.dtype[Any], memory: int) -> Any:
    """`None` as soon as the columns so far show that all of them would not fit."""
    places, values, starts = [], [], [0]
    for column in _columns(operator, given):
        places.append(np.flatnonzero(column))
        values.append(column[places[-1]])
        starts.append(starts[-1] + len(places[-1]))
        if _LISTED_BYTES * starts[-1] / len(places) * operator.shape[1] > memory:
            return None
    import scipy.sparse

    parts = (np.concatenate(values), np.concatenate(places), starts)
    return scipy.sparse.csc_array(parts, shape=operator.shape)
