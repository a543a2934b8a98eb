"""Recovery in this process."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Unpack

import numpy as np

from . import _fields, _machine, _native, _progress, _result
from ._arrays import Content, column_names, content_of
from ._errors import Error, from_problem
from ._fields import Fields
from ._record import Callback, parse
from ._result import Result

# Up to this size a copy of H costs nothing that matters.
_COPIED_BYTES = 32 << 20


class Matrix:
    """H and its factorisations, kept for many calls. Threads may share one.

    A large array is not copied, and is read again when a call needs H in another precision or
    basis. If it has been changed by then, that call fails.
    """

    def __init__(self, H: Any, *, max_memory: float | str | None = None) -> None:
        self._prepare(content_of("h", H, max_memory), column_names(H), max_memory)

    def _prepare(self, h: Content, names: list[str] | None, max_memory: float | str | None) -> None:
        if h.data.nbytes <= _COPIED_BYTES:
            h = h._replace(data=memoryview(bytes(h.data)))
        self._content, self._names = h, names
        memory = _machine.memory(max_memory, h.data.nbytes)
        with _translating():
            self._prepared = _native.Prepared(h, memory, _machine.threads())

    @property
    def shape(self) -> tuple[int, int]:
        return self._prepared.shape

    def __repr__(self) -> str:
        return "<Matrix: {}×{}>".format(*self.shape)

    def _unchanged(self) -> Content:
        """H as it was given, for another process."""
        with _translating():
            self._prepared.check_unchanged()
        return self._content

    def __getstate__(self) -> tuple[Any, ...]:
        data, *layout = self._unchanged()
        # As an array, joblib can map it into its workers.
        return np.frombuffer(data, np.uint8), layout, self._names

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        data, layout, names = state
        self._prepare(Content(data.data, *layout), names, None)


def recover(
    H: Any = None,
    y: Any = None,
    *,
    callback: Callback | None = None,
    max_memory: float | str | None = None,
    **fields: Unpack[Fields],
) -> Result:
    """Recovers a sparse x from y = Hx + noise. What is not given is learned.

    H is an array, a list, a DataFrame, a SciPy sparse matrix, a `LinearOperator` or a `Matrix`,
    or `None` beside `seed` or `operator`. `fields` are those of `POST /recover`, with `lambda_`
    for `lambda`. `callback` gets each iteration, and stops the solve if it raises.

    Bad input is a `ValueError`, and a problem beyond `max_memory` is a `MemoryError`. Each of the
    result's `warnings` is also raised as a `RecoveryWarning`.
    """
    return _result.one(_solve(H, {"y": y}, fields, callback, max_memory))


def recover_batch(
    H: Any = None,
    ys: Any = None,
    *,
    callback: Callback | None = None,
    max_memory: float | str | None = None,
    progress: bool | None = None,
    **fields: Unpack[Fields],
) -> list[Result | Error]:
    """As `recover`, for each row of `ys`. A vector that fails has its `Error` in its place.

    `progress` shows a bar, by default at a terminal or in a notebook.
    """
    with _progress.bar(progress) as show:
        outcomes = _solve(H, {"ys": ys}, fields, callback, max_memory, show)
    return _result.batch(outcomes, fields.get("vectors"))


def _solve(
    h: Any,
    readings: Mapping[str, Any],
    fields: Mapping[str, Any],
    callback: Callback | None,
    max_memory: float | str | None,
    show: _progress.Show | None = None,
) -> list[Result | Error]:
    settings, arrays = _fields.split(h, readings, fields)
    is_batch = "ys" in readings
    matrix: Matrix | None = arrays.pop("h") if isinstance(arrays.get("h"), Matrix) else None
    names = matrix._names if matrix else column_names(arrays.get("h"))
    names = None if "basis" in settings else names
    contents = {name: content_of(name, array, max_memory) for name, array in arrays.items()}
    own = matrix._content if matrix else contents.get("h")

    def tell(vector: int, iteration: str) -> None:
        event = parse(iteration)
        if is_batch:
            event["vector"] = vector
        if callback is not None:
            callback(event)

    with _translating():
        solved = _native.solve(
            json.dumps(settings),
            contents,
            matrix._prepared if matrix else None,
            is_batch,
            _machine.memory(max_memory, own.data.nbytes if own else 0),
            _machine.threads(),
            (None if callback is None else tell, show),
        )
    return [_result.outcome(_as_arrays(long), parse(rest), names) for long, rest in solved]


def _as_arrays(long: list[tuple[str, bytearray, bool]]) -> dict[str, Any]:
    return {
        name: np.frombuffer(data, complex if is_complex else float)
        for name, data, is_complex in long
    }


@contextmanager
def _translating() -> Iterator[None]:
    try:
        yield
    except _native.Failure as failure:
        problem = parse(str(failure))
        problem["detail"] = problem.detail.replace("--max-memory", "max_memory")
        raise from_problem(problem) from None
