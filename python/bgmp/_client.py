"""Recovery on a service."""

import hashlib
import io
import os
import time
import uuid
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any, Generic, TypeVar, Unpack, cast
from urllib.parse import quote

import numpy as np

from . import _fields, _http, _result
from ._arrays import column_names, content_of, is_file
from ._errors import Error, Unreachable
from ._fields import Fields
from ._local import Matrix
from ._record import Callback, Record, parse
from ._result import Result

Answer = TypeVar("Answer")
Outcomes = list[Result | Error]

# A proxy gives up on an answer that stays silent for long.
_AS_NPZ = {"Accept": "application/x-npz", "Prefer": "keep-alive"}
# Below that time in common proxies, since an older service stays silent.
_LONGEST_POLL = 25.0
# Sockets take no infinity.
_FOREVER = 1e6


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
        return str(parse(self._service.send("GET", self._path)).status)

    def events(self) -> Iterator[Record]:
        """Every event from the first, each once, with its name as `event`."""
        for name, data in self._service.events(f"{self._path}/events", None):
            if name != "progress":
                yield Record(data, event=name)

    def result(self, timeout: float | None = None, *, callback: Callback | None = None) -> Answer:
        """Waits for the job, and raises its error if it failed.

        `callback` gets each iteration. After `timeout` seconds this raises `TimeoutError`, and the
        job goes on.
        """
        deadline = None if timeout is None else time.monotonic() + timeout
        if callback is not None:
            for name, data in self._service.events(f"{self._path}/events", deadline):
                if name == "iteration":
                    callback(data)
        outcomes, is_batch = _read(self._awaited(deadline), self._names)
        return cast(Answer, _result.batch(outcomes) if is_batch else _result.one(outcomes))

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
        _delete(self._service, self._path)

    def _awaited(self, deadline: float | None) -> bytes:
        longest = min(_LONGEST_POLL, self._service.timeout / 2)
        while True:
            left = longest if deadline is None else max(0, deadline - time.monotonic())
            path = f"{self._path}/result?wait={min(left, longest):.3f}"
            try:
                return self._service.send("GET", path, headers=_AS_NPZ, deadline=deadline)
            except Error as error:
                if error.code != "not_finished":
                    raise
            if deadline is not None and time.monotonic() >= deadline:
                raise TimeoutError(f"job {self.id} has not ended")


class Client:
    """A bgmp service, with the arguments and results of `bgmp.recover`.

    `api_key` is `BGMP_API_KEY` by default. A `user:password@` in the URL is sent as Basic
    authentication instead, for a proxy. A request is tried again while the service is busy or
    away, for `patience` seconds. A connection counts as lost after `timeout` silent seconds,
    except that `recover` waits for its solve for as long as the service's machine is there.
    """

    def __init__(
        self,
        url: str = "http://localhost:8080",
        *,
        api_key: str | None = None,
        timeout: float | None = 60,
        patience: float = 60,
    ) -> None:
        key = os.environ.get("BGMP_API_KEY") if api_key is None else api_key
        self._service = _http.Service(url, key, _FOREVER if timeout is None else timeout, patience)
        # The id of each H that was stored, by the digest of its bytes.
        self._stored: dict[bytes, str] = {}

    def __repr__(self) -> str:
        return f"<Client: {self._service.url}>"

    def recover(
        self,
        H: Any = None,
        y: Any = None,
        *,
        callback: Callback | None = None,
        **fields: Unpack[Fields],
    ) -> Result:
        """Solves at once or, to feed a `callback`, as a job. Ctrl-C stops either."""
        if callback is not None:
            return _follow(self.submit(H, y, **fields), callback)
        return _result.one(self._solve("/recover", H, {"y": y}, fields))

    def recover_batch(
        self,
        H: Any = None,
        ys: Any = None,
        *,
        callback: Callback | None = None,
        **fields: Unpack[Fields],
    ) -> Outcomes:
        """As `recover`, for each row of `ys`. A vector that fails has its `Error` in its place."""
        if callback is not None:
            return _follow(self.submit_batch(H, ys, **fields), callback)
        return _result.batch(self._solve("/recover/batch", H, {"ys": ys}, fields))

    def submit(
        self,
        H: Any = None,
        y: Any = None,
        *,
        idempotency_key: str | None = None,
        **fields: Unpack[Fields],
    ) -> Job[Result]:
        """Queues one job, however often the request is sent. The same key gives the same job."""
        return self._submit(H, {"y": y}, fields, idempotency_key)

    def submit_batch(
        self,
        H: Any = None,
        ys: Any = None,
        *,
        idempotency_key: str | None = None,
        **fields: Unpack[Fields],
    ) -> Job[Outcomes]:
        """As `submit`, for each row of `ys`."""
        return self._submit(H, {"ys": ys}, fields, idempotency_key)

    def job(self, id: str) -> Job[Any]:
        """A job that was submitted earlier."""
        return Job(self._service, id)

    def store(self, H: Any) -> str:
        """Stores H, unless this client has, and returns its `matrix_id`."""
        content = H._unchanged() if isinstance(H, Matrix) else content_of("h", H)
        file = content.as_file()
        digest = hashlib.sha256()
        for part in file:
            digest.update(part)
        if (id := self._stored.get(digest.digest())) is None:
            id = str(parse(self._service.send("POST", "/matrices", file)).id)
            self._stored[digest.digest()] = id
        return id

    def delete_matrix(self, matrix_id: str) -> None:
        """A stored H stays on the service until this is called."""
        _delete(self._service, f"/matrices/{quote(matrix_id, safe='')}")
        self._forget(matrix_id)

    def _forget(self, matrix_id: str) -> None:
        self._stored = {key: id for key, id in self._stored.copy().items() if id != matrix_id}

    def _solve(
        self, path: str, h: Any, readings: Mapping[str, Any], fields: Mapping[str, Any]
    ) -> Outcomes:
        answer, names = self._post(path, h, readings, fields, _AS_NPZ)
        return _read(answer, names)[0]

    def _submit(
        self, h: Any, readings: Mapping[str, Any], fields: Mapping[str, Any], key: str | None
    ) -> Job[Any]:
        headers = {"Idempotency-Key": uuid.uuid4().hex if key is None else key}
        answer, names = self._post("/jobs", h, readings, fields, headers)
        return Job(self._service, parse(answer).id, names)

    def _post(
        self,
        path: str,
        h: Any,
        readings: Mapping[str, Any],
        fields: Mapping[str, Any],
        headers: Mapping[str, str],
    ) -> tuple[bytes, list[str] | None]:
        """The answer, and the names of H's columns."""
        settings, arrays = _fields.split(h, readings, fields)
        # A file's notes, names and choice of variable belong to the request, so it is sent along.
        is_kept = not is_file(arrays.get("h")) and "matrix_id" not in settings
        h = arrays.pop("h", None) if is_kept else None
        parts: dict[str, _http.Body] = {
            **{name: [_fields.as_text(value).encode()] for name, value in settings.items()},
            **{name: content_of(name, array).as_file() for name, array in arrays.items()},
        }

        solves = path != "/jobs"

        def send(stored: str | None) -> bytes:
            body, kind = _http.form(parts | ({"matrix_id": [stored.encode()]} if stored else {}))
            return self._service.send("POST", path, body, {**headers, **kind}, may_take_long=solves)

        names = h._names if isinstance(h, Matrix) else column_names(h)
        stored = None if h is None else self.store(h)
        try:
            return send(stored), names
        except Error as error:
            if stored is None or error.code != "not_found":
                raise
        # It was deleted since this client stored it.
        self._forget(stored)
        return send(self.store(h)), names


def _follow(job: Job[Answer], callback: Callback) -> Answer:
    """Nobody else knows of this job, so it is stopped if its caller leaves."""
    try:
        return job.result(callback=callback)
    except BaseException as cause:
        if not isinstance(cause, Unreachable):
            with suppress(Error):
                job.cancel()
        raise


def _delete(service: _http.Service, path: str) -> None:
    try:
        service.send("DELETE", path)
    except Error as error:
        # An earlier try may have worked, and lost its answer.
        if error.code != "not_found":
            raise


def _read(npz: bytes, names: list[str] | None) -> tuple[Outcomes, bool]:
    """Each vector's outcome, and whether they are a batch."""
    with np.load(io.BytesIO(npz)) as file:
        report = parse(file["report"].item())
        arrays = {name: file[name] for name in _result.ARRAYS if name in file}
    if "results" not in report:
        return [_result.outcome(arrays, report, names)], False
    # The arrays have no row for a vector that failed.
    rows = zip(*arrays.values(), strict=True)
    outcomes = []
    for own in report.results:
        row = {} if "error" in own else dict(zip(arrays, next(rows), strict=True))
        outcomes.append(_result.outcome(row, own, names))
    return outcomes, True
