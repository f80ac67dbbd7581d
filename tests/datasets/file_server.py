"""A real HTTP server on loopback, which can be told to misbehave."""

import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from eegops.datasets.sources import download


class Handler(BaseHTTPRequestHandler):
    def do_HEAD(self):
        body = self.server.files.get(self.path)
        self.begin(404 if body is None else 200, len(body or b""))

    def do_GET(self):
        server, wanted = self.server, self.headers["Range"]
        server.requests.append((self.path, wanted))
        fault = server.faults.pop(0) if server.faults else server.fault_of.pop(self.path, None)
        server.on_request(self.path)
        body = server.files.get(self.path)
        start = int(wanted[6:-1]) if wanted and fault != "no ranges" else 0
        if fault == "stall":
            server.closing.wait(5)
        elif body is None or isinstance(fault, int):
            self.begin(fault or 404, 0)
        elif start >= len(body):
            self.begin(416, 0)
        else:
            rest = body[start:]
            self.begin(206 if start else 200, len(rest))
            self.wfile.write(rest[: len(rest) // 2] if fault in ("cut", "hang") else rest)
            if fault == "hang":
                server.closing.wait(60)

    def begin(self, status, length):
        self.send_response(status)
        if status >= 400 and self.server.retry_after:
            self.send_header("Retry-After", self.server.retry_after)
        self.send_header("Content-Length", str(length))
        self.end_headers()

    def date_time_string(self, timestamp=None):
        return "Sun, 06 Nov 1994 08:49:00 GMT"

    def log_message(self, *_):
        pass


@contextmanager
def serving(monkeypatch):
    """Downloads are allowed meanwhile, so every address in the test must be `server.url`."""
    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    server.files, server.faults, server.requests = {}, [], []
    server.fault_of, server.on_request = {}, lambda path: None
    server.retry_after = None
    server.url, server.closing = f"http://127.0.0.1:{server.server_port}", threading.Event()
    monkeypatch.setenv("EEGOPS_OFFLINE", "0")
    monkeypatch.setenv("EEGOPS_PHYSIONET_URL", server.url)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(download, "FIRST_PAUSE_S", 0)
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    try:
        yield server
    finally:
        server.closing.set()
        server.shutdown()
        server.server_close()
