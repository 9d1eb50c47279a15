"""A webhook's receiver on loopback."""

import http.server
import json
import threading

import pytest


class Receiver(http.server.HTTPServer):
    """It answers with `statuses`, and then with 204. While `open` is not set, it does not answer."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.address = f"127.0.0.1:{self.server_port}"
        self.statuses, self.posts, self.open = [], [], threading.Event()
        self.open.set()

    def ids(self):
        return [body["id"] for *_, body in self.posts]


class Handler(http.server.BaseHTTPRequestHandler):
    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self.server.posts.append((self.path, self.headers, body))
        self.server.open.wait()
        self.send_response(self.server.statuses.pop(0) if self.server.statuses else 204)
        self.end_headers()

    def log_message(self, *_):
        """Quiet."""


@pytest.fixture
def receiver():
    with Receiver() as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.open.set()
        server.shutdown()
