"""A proxy on loopback that spoils chosen exchanges, one connection to a request."""

import contextlib
import http.server
import json
import socket
import threading
import time
from urllib.parse import urlsplit


class Relay(http.server.ThreadingHTTPServer):
    """`faults[(method, end of path)]` lists what befalls the next such requests: a status to refuse
    with, or the count of the answer's bytes after which the connection is lost."""

    def __init__(self, url):
        super().__init__(("127.0.0.1", 0), Handler)
        self.behind, self.faults, self.seen = urlsplit(url), {}, []
        self.url = f"http://127.0.0.1:{self.server_port}"
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def requests(self, method, ending):
        return [
            one for one in self.seen if one["method"] == method and one["path"].endswith(ending)
        ]


class Handler(http.server.BaseHTTPRequestHandler):
    def relay(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        path = self.path.partition("?")[0]
        self.server.seen.append(
            {"method": self.command, "path": path, "headers": self.headers, "body": body}
            | {"time": time.monotonic()}
        )
        faults = self.server.faults.get((self.command, path.rpartition("/")[2]))
        kind, amount = faults.pop(0) if faults else ("cut", 1 << 40)
        if kind == "refuse":
            self.refuse(amount)
            return
        self.headers["Connection"] = "close"
        lines = [self.requestline, *(f"{name}: {value}" for name, value in self.headers.items())]
        address = (self.server.behind.hostname, self.server.behind.port)
        with contextlib.suppress(OSError), socket.create_connection(address) as service:
            service.sendall("\r\n".join([*lines, "", ""]).encode() + body)
            while (piece := service.recv(1 << 16)) and amount > 0:
                self.wfile.write(piece[:amount])
                amount -= len(piece)

    def refuse(self, status):
        self.send_response(status)
        self.send_header("Retry-After", "1")
        self.end_headers()
        self.wfile.write(json.dumps({"code": "queue_full", "detail": "come back"}).encode())

    do_GET = do_POST = do_DELETE = relay

    def log_message(self, *_):
        pass
