"""A web server on loopback that serves a folder, with ranges and ETags, and can be told to misbehave.

`python -m tests.web FOLDER DELAY` prints its URL, and serves until its input is closed.
"""

import os
import re
import sys
import threading
import time
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import unquote


@dataclass
class Request:
    method: str
    # Without the first slash and the query.
    path: str
    query: str
    range: str | None
    headers: dict
    status: int = 0
    sent: int = 0


@dataclass
class Answer:
    """What `Server.intercept` gives in place of the file."""

    status: int
    headers: dict = field(default_factory=dict)
    body: bytes = b""


# It may also give one of these, for half of the file, and then a closed connection or silence.
CUT, STALL = "cut", "stall"


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def log_message(self, *_):
        pass

    def do_GET(self):
        server = self.server
        path, _, query = self.path.partition("?")
        headers = {name.lower(): value for name, value in self.headers.items()}
        request = Request(self.command, unquote(path[1:]), query, headers.get("range"), headers)
        with server.lock:
            server.log.append(request)
            server.under_way += 1
            server.most_at_once = max(server.most_at_once, server.under_way)
        time.sleep(server.delay)
        fault = server.intercept(request)
        answer = fault if isinstance(fault, Answer) else self.answer_from_folder(request)
        body = b"" if self.command == "HEAD" else answer.body
        body = body[: len(body) // 2] if fault in (CUT, STALL) else body
        request.status, request.sent = answer.status, len(body)
        with server.lock:
            server.under_way -= 1
        self.send_response(answer.status)
        for name, value in ({"Content-Length": len(answer.body)} | answer.headers).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)
        if fault == STALL:
            server.is_closing.wait()
        self.close_connection = self.close_connection or fault in (CUT, STALL)

    do_HEAD = do_GET

    def answer_from_folder(self, request):
        server = self.server
        path = server.folder / request.path
        if ".." in Path(request.path).parts or request.path.startswith("/") or not path.is_file():
            return Answer(404)
        with path.open("rb") as file:
            status = os.fstat(file.fileno())
            size, tag = status.st_size, f'"{status.st_ino:x}-{status.st_ctime_ns:x}-{status.st_size:x}"'
            known = {"ETag": tag, "Last-Modified": formatdate(status.st_mtime, usegmt=True)}
            headers = {name: known[name] for name in server.validators}
            if "ETag" in headers and request.headers.get("if-none-match") == tag:
                return Answer(304, headers)
            found = re.fullmatch(r"bytes=(\d*)-(\d*)", request.range or "")
            if not found or not server.has_ranges:
                return Answer(200, headers, file.read())
            first = int(found[1]) if found[1] else max(size - int(found[2]), 0)
            last = min(int(found[2]), size - 1) if found[1] and found[2] else size - 1
            if first >= size:
                return Answer(416, {"Content-Range": f"bytes */{size}"})
            file.seek(first)
            return Answer(206, headers | {"Content-Range": f"bytes {first}-{last}/{size}"}, file.read(last + 1 - first))


class Server(ThreadingHTTPServer):
    request_queue_size = 256

    def __init__(self, folder, delay=0.0, has_ranges=True, validators=("ETag",), tls=None):
        super().__init__(("127.0.0.1", 0), Handler)
        self.folder, self.delay, self.has_ranges, self.validators = Path(folder), delay, has_ranges, validators
        self.socket = tls.wrap_socket(self.socket, True, False) if tls else self.socket
        self.url = f"http{'s' if tls else ''}://127.0.0.1:{self.server_port}"
        self.log = []
        self.intercept = lambda request: None
        self.lock, self.is_closing = threading.Lock(), threading.Event()
        self.under_way = self.most_at_once = 0

    def handle_error(self, *details):
        """A client may hang up."""
        if not isinstance(sys.exception(), OSError):
            super().handle_error(*details)


@contextmanager
def serve(folder, delay=0.0, **options):
    with Server(folder, delay, **options) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield server
        finally:
            server.is_closing.set()
            server.shutdown()


if __name__ == "__main__":
    with serve(sys.argv[1], float(sys.argv[2])) as running, suppress(KeyboardInterrupt):
        print(running.url, flush=True)
        sys.stdin.read()
