"""Requests to a service, tried again while it is busy or away."""

import base64
import contextlib
import email.utils
import http.client
import random
import socket
import ssl
import time
import uuid
from collections.abc import Iterator, Mapping, Sequence
from urllib.parse import unquote, urlsplit

from ._errors import Error, InvalidInput, TooLarge, Unreachable, from_problem, invalid
from ._record import Record, parse

Body = Sequence[bytes | memoryview]

# 502 and 504 are how a proxy says that the connection was lost.
_TRANSIENT = {429, 502, 503, 504}
_LOST = (OSError, http.client.HTTPException)
_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 5.0
# The socket's time limit holds for each send, so a large body goes in pieces.
_PIECE = 1 << 20
# A poll is answered at the caller's deadline, and the answer then needs time to arrive.
_GRACE = 0.5
# The record that ends an .npz, and its length.
_END_OF_ZIP, _END_LENGTH = b"PK\x05\x06", 22


class _Busy(Exception):
    def __init__(self, error: Error, pause: float | None) -> None:
        self.error, self.pause = error, pause


class _Retries:
    """Pauses between the tries of one request, until they have failed for `patience` seconds."""

    def __init__(self, url: str, patience: float, deadline: float | None) -> None:
        self._url, self._patience, self._deadline = url, patience, deadline
        self.reset()

    def reset(self) -> None:
        self._since: float | None = None
        self._pause = _FIRST_PAUSE

    def wait(self, cause: Exception) -> None:
        now = time.monotonic()
        self._since = now if self._since is None else self._since
        asked = cause.pause if isinstance(cause, _Busy) else None
        # The jitter keeps clients that failed together from returning together.
        pause = max(asked or 0, self._pause * random.uniform(0.5, 1))
        self._pause = min(2 * self._pause, _LONGEST_PAUSE)
        if self._deadline is not None and now + pause > self._deadline:
            raise TimeoutError(f"{self._url} gave no result in time") from cause
        is_hopeless = isinstance(cause, ssl.SSLCertVerificationError)
        if is_hopeless or now + pause > self._since + self._patience:
            if isinstance(cause, _Busy):
                raise cause.error from None
            raise Unreachable(f"{self._url} does not answer: {cause!r}", "unreachable") from cause
        time.sleep(pause)


class Service:
    """It keeps no connection, so threads and forked processes can share it."""

    def __init__(self, url: str, api_key: str | None, timeout: float, patience: float) -> None:
        try:
            self._parts = urlsplit(url)
            # Without a port, `http.client` would take the end of an IPv6 address for one.
            self._port = self._parts.port or {"http": 80, "https": 443}.get(self._parts.scheme)
            is_valid = self._parts.scheme in ("http", "https") and bool(self._parts.hostname)
        except ValueError:
            is_valid = False
        if not is_valid:
            shown = url.rpartition("@")[2]
            raise invalid("url", f"is {shown!r}; it must be like 'http://localhost:8080'")
        login, _, place = self._parts.netloc.rpartition("@")
        self.url = self._parts._replace(netloc=place).geturl()
        self.timeout, self._patience = timeout, patience
        self._headers = _authorization(login, (api_key or "").strip())

    def send(
        self,
        method: str,
        path: str,
        body: Body = (),
        headers: Mapping[str, str] | None = None,
        *,
        deadline: float | None = None,
        may_take_long: bool = False,
    ) -> bytes:
        """The whole answer. The request must be safe to repeat."""
        retries = _Retries(self.url, self._patience, deadline)
        while True:
            try:
                with self._connection(deadline) as connection:
                    self._ask(connection, method, path, body, headers or {})
                    if may_take_long:
                        _wait_while_alive(connection.sock)
                    with _answer(connection) as answer:
                        is_padded = answer.getheader("Preference-Applied") == "keep-alive"
                        return _unpadded(answer) if is_padded else answer.read()
            except (_Busy, *_LOST) as cause:
                retries.wait(cause)

    def events(self, path: str, deadline: float | None) -> Iterator[tuple[str, Record]]:
        """Each event's name and data, through the last. A broken stream goes on where it was."""
        retries = _Retries(self.url, self._patience, deadline)
        headers = {"Accept": "text/event-stream"}
        while True:
            try:
                with self._connection(deadline) as connection:
                    self._ask(connection, "GET", path, (), headers)
                    for event in self._stream(connection, deadline):
                        retries.reset()
                        if "id" in event:
                            headers["Last-Event-ID"] = event["id"]
                        if "data" in event:
                            yield event["event"], parse(event["data"])
                        if event.get("event") in ("result", "error"):
                            return
                raise ConnectionResetError("the stream ended early")
            except (_Busy, *_LOST) as cause:
                retries.wait(cause)

    def _silence(self, deadline: float | None) -> float:
        """How long the next read may take."""
        if deadline is None:
            return self.timeout
        return min(self.timeout, max(0, deadline - time.monotonic()) + _GRACE)

    @contextlib.contextmanager
    def _connection(self, deadline: float | None) -> Iterator[http.client.HTTPConnection]:
        is_secure = self._parts.scheme == "https"
        kind = http.client.HTTPSConnection if is_secure else http.client.HTTPConnection
        host, port = self._parts.hostname or "", self._port
        with contextlib.closing(kind(host, port, timeout=self._silence(deadline))) as connection:
            connection.connect()
            yield connection

    def _ask(
        self,
        connection: http.client.HTTPConnection,
        method: str,
        path: str,
        body: Body,
        headers: Mapping[str, str],
    ) -> None:
        length = {"Content-Length": str(sum(map(len, body)))} if method == "POST" else {}
        pieces = (part[i : i + _PIECE] for part in body for i in range(0, len(part), _PIECE))
        target = self._parts.path.rstrip("/") + path
        # The service may refuse, and hang up, before it has read the body.
        with contextlib.suppress(BrokenPipeError, ConnectionResetError, ssl.SSLEOFError):
            all_headers = {**self._headers, **headers, **length}
            connection.request(method, target, pieces if body else None, all_headers)

    def _stream(
        self, connection: http.client.HTTPConnection, deadline: float | None
    ) -> Iterator[dict[str, str]]:
        reading = connection.sock
        with _answer(connection) as stream:
            for block in _blocks(stream):
                yield block
                if deadline is not None and time.monotonic() > deadline:
                    raise TimeoutError
                reading.settimeout(self._silence(deadline))


@contextlib.contextmanager
def _answer(connection: http.client.HTTPConnection) -> Iterator[http.client.HTTPResponse]:
    with connection.getresponse() as answer:
        if answer.status in _TRANSIENT:
            raise _Busy(_refusal(answer), _retry_after(answer.getheader("Retry-After", "")))
        # `http.client` takes a connection that ends among the headers for an empty answer.
        if answer.length is None and not answer.chunked and not answer.peek(1):
            raise ConnectionResetError("the answer ended early")
        if answer.status >= 300:
            raise _refusal(answer)
        yield answer


def _authorization(login: str, key: str) -> dict[str, str]:
    """A URL's `user:password` is for a proxy in front of the service."""
    if not (key.isascii() and key.isprintable()):
        raise invalid("api_key", "holds a character that no header can")
    if login and key:
        problem = "has a login beside `api_key` or BGMP_API_KEY, and a request can carry only one"
        raise invalid("url", problem)
    if login:
        user, _, password = login.partition(":")
        pair = f"{unquote(user)}:{unquote(password)}".encode()
        return {"Authorization": f"Basic {base64.b64encode(pair).decode()}"}
    return {"Authorization": f"Bearer {key}"} if key else {}


def _unpadded(answer: http.client.HTTPResponse) -> bytes:
    """The .npz after the line feeds that kept the connection alive. A problem in its place is raised."""
    while answer.peek(1).startswith(b"\n"):
        answer.read(1)
    content = answer.read()
    if content.startswith(b"{") and content.endswith(b"}"):
        problem = parse(content)
        error = from_problem(problem)
        raise _Busy(error, None) if problem.status in _TRANSIENT else error
    # A proxy that speaks HTTP/1.0 to the service cannot tell that it broke off.
    if not content[-_END_LENGTH:].startswith(_END_OF_ZIP):
        raise ConnectionResetError("the answer ended early")
    return content


def form(parts: Mapping[str, Body]) -> tuple[Body, dict[str, str]]:
    """A `multipart/form-data` body that shares the parts' memory, and its header."""
    boundary = uuid.uuid4().hex
    body: list[bytes | memoryview] = []
    for name, content in parts.items():
        if not name.isidentifier():
            raise InvalidInput(f"{name!r:.70} is not a field", "unknown_field")
        start = f'--{boundary}\r\nContent-Disposition: form-data; name="{name}"\r\n\r\n'
        body += [start.encode(), *content, b"\r\n"]
    body.append(f"--{boundary}--\r\n".encode())
    return body, {"Content-Type": f"multipart/form-data; boundary={boundary}"}


def _wait_while_alive(connection: socket.socket) -> None:
    """Lifts the time limit. Keep-alive probes then find a peer that has vanished."""
    connection.settimeout(None)
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    for option in ("TCP_KEEPIDLE", "TCP_KEEPINTVL"):
        if hasattr(socket, option):
            connection.setsockopt(socket.IPPROTO_TCP, getattr(socket, option), 10)


def _blocks(stream: http.client.HTTPResponse) -> Iterator[dict[str, str]]:
    """The fields of each whole event or comment."""
    block: dict[str, str] = {}
    for line in stream:
        if line in (b"\n", b"\r\n"):
            yield block
            block = {}
        else:
            name, _, value = line.decode(errors="replace").partition(":")
            block[name] = value.strip()


def _refusal(answer: http.client.HTTPResponse) -> Error:
    text = answer.read()
    try:
        return from_problem(parse(text))
    except (ValueError, LookupError, TypeError, AttributeError):
        kind = TooLarge if answer.status == 413 else Error
        return kind(f"{answer.status} {answer.reason}: {text[:200]!r}", f"http_{answer.status}")


def _retry_after(header: str) -> float | None:
    if header.isdecimal():
        return float(header)
    date = email.utils.parsedate_tz(header)
    return email.utils.mktime_tz(date) - time.time() if date else None
