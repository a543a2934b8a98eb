"""Recovery on a service."""

import hashlib
import os
import uuid
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Any, TypedDict, Unpack
from urllib.parse import quote, urlencode

from . import _fields, _http, _progress, _result
from ._arrays import column_names, content_of, is_file
from ._errors import Error, Unreachable, invalid
from ._fields import Fields
from ._job import AS_NPZ, Answer, Job, Outcomes, delete, read
from ._local import Matrix
from ._record import Callback, Record, parse
from ._result import Result

# Sockets take no infinity.
_FOREVER = 1e6


class Filters(TypedDict, total=False):
    """Which jobs. A job must meet all that are given."""

    status: str | None
    labels: Mapping[str, str] | None
    matrix_id: str | None
    since: datetime | timedelta | str | None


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
        """Solves at once or, with a `callback`, `labels` or a `priority`, as a job. Ctrl-C stops either."""
        if _needs_job(callback, fields):
            job: Job[Result] = self._submit(H, {"y": y}, _for(callback, fields), None)
            return _follow(job, callback)
        return _result.one(self._solve("/recover", H, {"y": y}, fields))

    def recover_batch(
        self,
        H: Any = None,
        ys: Any = None,
        *,
        callback: Callback | None = None,
        progress: bool | None = None,
        **fields: Unpack[Fields],
    ) -> Outcomes:
        """As `recover`, for each row of `ys`. A vector that fails has its `Error` in its place.

        `progress` shows a bar, by default at a terminal or in a notebook. The batch then runs as a job.
        """
        vectors = fields.get("vectors")
        # A job would solve all vectors, and not only those that are asked for.
        has_bar = progress or (vectors is None and _progress.is_wanted(progress))
        if not (has_bar or _needs_job(callback, fields)):
            return _result.batch(self._solve("/recover/batch", H, {"ys": ys}, fields), vectors)
        job: Job[Outcomes] = self._submit(
            H, {"ys": ys}, {**_for(callback, fields), "vectors": None}, None
        )
        return _follow(job, callback, progress, vectors, is_kept=_needs_job(callback, fields))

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

    def jobs(self, **filters: Unpack[Filters]) -> Iterator[Record]:
        """The record of each job that meets the filters, newest first."""
        query: str | None = _query(filters)
        while query is not None:
            page = parse(self._service.send("GET", f"/jobs?{query}"))
            yield from page.jobs
            query = page.next and page.next.partition("?")[2]

    def delete_jobs(self, **filters: Unpack[Filters]) -> int:
        """Stops and removes the jobs that meet one or more filters, and returns their count."""
        return int(parse(self._service.send("DELETE", f"/jobs?{_query(filters)}")).deleted)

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
        delete(self._service, f"/matrices/{quote(matrix_id, safe='')}")
        self._forget(matrix_id)

    def _forget(self, matrix_id: str) -> None:
        self._stored = {key: id for key, id in self._stored.copy().items() if id != matrix_id}

    def _solve(
        self, path: str, h: Any, readings: Mapping[str, Any], fields: Mapping[str, Any]
    ) -> Outcomes:
        answer, names = self._post(path, h, readings, fields, AS_NPZ)
        return read(answer, names)[0]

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
        names = None if "basis" in settings else names
        stored = None if h is None else self.store(h)
        try:
            return send(stored), names
        except Error as error:
            if stored is None or error.code != "not_found":
                raise
        # It was deleted since this client stored it.
        self._forget(stored)
        return send(self.store(h)), names


def _query(filters: Mapping[str, Any]) -> str:
    given = {name: value for name, value in filters.items() if value is not None}
    if any(":" in name for name in given.get("labels", {})):
        raise invalid("labels", "has a name with a colon, which no label has")
    labels = [("label", f"{name}:{value}") for name, value in given.pop("labels", {}).items()]
    if isinstance(since := given.get("since"), datetime):
        given["since"] = since.astimezone().isoformat()
    elif isinstance(since, timedelta):
        given["since"] = f"{since.total_seconds()}s"
    return urlencode([*given.items(), *labels])


def _needs_job(callback: Callback | None, fields: Mapping[str, Any]) -> bool:
    return any(one is not None for one in [callback, fields.get("labels"), fields.get("priority")])


def _for(callback: Callback | None, fields: Mapping[str, Any]) -> Mapping[str, Any]:
    """A job has `iteration` events only if it keeps its history."""
    if callback is None:
        return fields
    return {**fields, "fields": _fields.result_fields(fields.get("fields"), "history")}


def _follow(
    job: Job[Answer],
    callback: Callback | None,
    progress: bool | None = False,
    vectors: _fields.Vectors | None = None,
    is_kept: bool = True,
) -> Answer:
    """Nobody else knows of this job, so it is stopped when its caller leaves."""
    leave = job.cancel if is_kept else job.delete
    try:
        answer = job.result(callback=callback, progress=progress, vectors=vectors)
    except BaseException as cause:
        if not isinstance(cause, Unreachable):
            with suppress(Error):
                leave()
        raise
    if vectors is not None or not is_kept:
        with suppress(Error):
            leave()
    return answer
