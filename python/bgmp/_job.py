"""A request in a service's queue."""

import io
import time
from collections.abc import Iterator, Sequence
from typing import Generic, TypeVar, cast
from urllib.parse import quote, urlencode

import numpy as np

from . import _fields, _http, _progress, _result
from ._errors import Error
from ._record import Callback, Record, parse
from ._result import Result

Answer = TypeVar("Answer")
Outcomes = list[Result | Error]

# A proxy gives up on an answer that stays silent for long.
AS_NPZ = {"Accept": "application/x-npz", "Prefer": "keep-alive"}
# Below that time in common proxies, since an older service stays silent.
_LONGEST_POLL = 25.0
# How often a progress bar moves.
_BAR_POLL = 0.5


class Job(Generic[Answer]):
    """A request in a service's queue. It goes on whatever becomes of this object."""

    def __init__(self, service: _http.Service, id: str, names: list[str] | None = None) -> None:
        self.id = id
        self._service, self._names = service, names
        self._path = f"/jobs/{quote(id, safe='')}"

    def __repr__(self) -> str:
        return f"<Job: {self.id}>"

    def status(self) -> str:
        """`queued`, `running`, `succeeded`, `failed` or `cancelled`."""
        return str(self.record().status)

    def record(self) -> Record:
        """As it is now: its `status`, `progress`, `warnings`, `labels`, times and more."""
        return self._record(None)

    def _record(self, deadline: float | None) -> Record:
        return parse(self._service.send("GET", self._path, deadline=deadline))

    def events(self) -> Iterator[Record]:
        """Every event from the first, each once, with its name as `event`."""
        for name, data in self._service.events(f"{self._path}/events", None):
            if name != "progress" or "elapsed_ms" not in data:
                yield Record(data, event=name)

    def result(
        self,
        timeout: float | None = None,
        *,
        callback: Callback | None = None,
        progress: bool | None = None,
        fields: str | Sequence[str] | None = None,
        vectors: _fields.Vectors | None = None,
    ) -> Answer:
        """Waits for the job, and raises its error if it failed.

        `callback` gets each iteration. After `timeout` seconds this raises `TimeoutError`, and the
        job goes on. `progress` shows a batch's bar, by default at a terminal or in a notebook.
        With `vectors`, it waits only for those.
        """
        deadline = None if timeout is None else time.monotonic() + timeout
        choice = {} if vectors is None else {"vectors": _fields.as_range(vectors)}
        if fields is not None:
            has_warnings = "warnings" in self._record(deadline).get("fields", ["warnings"])
            names = _fields.result_fields(fields, *["warnings"] * has_warnings)
            choice["fields"] = ",".join(map(str, names))
        with _progress.bar(progress) as show:
            if callback is not None:
                self._follow(callback, choice.get("vectors"), show, deadline)
            npz = self._awaited(choice, show, deadline)
        outcomes, is_batch = read(npz, self._names)
        if any(isinstance(one, Result) and one.warnings is None for one in outcomes):
            for code, count in (self._record(deadline).warnings or {}).items():
                _result.warn(
                    f"job {self.id} has {count} of this warning, and kept no text [{code}]"
                )
        return cast(Answer, _result.batch(outcomes, vectors) if is_batch else _result.one(outcomes))

    def cancel(self) -> bool:
        """Whether the job is now cancelled. It is not if it had ended otherwise."""
        try:
            self._service.send("POST", f"{self._path}/cancel")
        except Error as error:
            if error.code != "already_finished":
                raise
            return self.status() == "cancelled"
        return True

    def delete(self) -> None:
        """Stops the job, and removes it with its result."""
        delete(self._service, self._path)

    def _follow(
        self,
        callback: Callback,
        vectors: str | None,
        show: _progress.Show | None,
        deadline: float | None,
    ) -> None:
        """Until the job ends, or these `vectors` are done."""
        # The closing result is fetched in another form, so only one field of it is asked for here.
        choice = {"fields": self._record(deadline).get("fields", ["iterations"])[0]}
        choice |= {} if vectors is None else {"vectors": vectors}
        last = (vectors or "").rpartition("-")[2]
        for name, data in self._service.events(
            f"{self._path}/events?{urlencode(choice)}", deadline
        ):
            if name == "iteration":
                callback(data)
            elif name == "progress" and data.get("total", 1) > 1:
                if show:
                    show(data.done, data.total)
                if last and data.done > int(last) and "elapsed_ms" not in data:
                    return

    def _awaited(
        self, choice: dict[str, str], show: _progress.Show | None, deadline: float | None
    ) -> bytes:
        longest = _BAR_POLL if show else min(_LONGEST_POLL, self._service.timeout / 2)
        while True:
            left = longest if deadline is None else max(0, deadline - time.monotonic())
            query = urlencode({"wait": f"{min(left, longest):.3f}", **choice})
            try:
                path = f"{self._path}/result?{query}"
                npz = self._service.send("GET", path, headers=AS_NPZ, deadline=deadline)
            except Error as error:
                if error.code != "not_finished":
                    raise
                npz = None
            # An older service tells no progress.
            if show and (progress := self._record(deadline).get("progress")) and progress.total > 1:
                show(progress.done, progress.total)
            if npz is not None:
                return npz
            if deadline is not None and time.monotonic() >= deadline:
                raise TimeoutError(f"job {self.id} has not ended")


def delete(service: _http.Service, path: str) -> None:
    try:
        service.send("DELETE", path)
    except Error as error:
        # An earlier try may have worked, and lost its answer.
        if error.code != "not_found":
            raise


def read(npz: bytes, names: list[str] | None) -> tuple[Outcomes, bool]:
    """Each vector's outcome, and whether they are a batch."""
    with np.load(io.BytesIO(npz)) as file:
        report = parse(file["report"].item())
        arrays = {name: file[name] for name in _result.ARRAYS if name in file}
        sparse = {name: file[name] for name in _result.SPARSE_ARRAYS if name in file}
        offsets = file.get("offsets", [])
    if "results" not in report:
        return [_result.outcome(arrays | sparse, report, names)], False
    arrays |= {name: np.split(array, offsets[1:-1]) for name, array in sparse.items()}
    # The arrays have no row for a vector that failed.
    rows = zip(*arrays.values(), strict=True)
    outcomes = []
    for own in report.results:
        row = {} if "error" in own else dict(zip(arrays, next(rows, ()), strict=True))
        outcomes.append(_result.outcome(row, own, names))
    return outcomes, True
