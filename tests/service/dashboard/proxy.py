"""A reverse proxy on loopback that serves a service under a path, and strips that path as nginx's `proxy_pass` does."""

import contextlib
import socket
import socketserver
import threading
from urllib.parse import urlsplit


def _pump(source, target, change=lambda chunk: chunk):
    with contextlib.suppress(OSError):
        while chunk := source.recv(65536):
            target.sendall(change(chunk))
    with contextlib.suppress(OSError):
        target.shutdown(socket.SHUT_RDWR)


@contextlib.contextmanager
def proxied(url, prefix):
    """Gives the address of the service under the prefix, and a list of the requests that were made outside it."""
    strays, behind = [], urlsplit(url)

    def strip(chunk):
        if chunk.startswith(b"GET /") and not chunk.startswith(f"GET {prefix}/".encode()):
            strays.append(chunk.split()[1].decode())
        return chunk.replace(f"GET {prefix}/".encode(), b"GET /", 1)

    class Handler(socketserver.BaseRequestHandler):
        def handle(self):
            with socket.create_connection((behind.hostname, behind.port)) as service:
                threading.Thread(target=_pump, args=(service, self.request), daemon=True).start()
                _pump(self.request, service, strip)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_address[1]}{prefix}/", strays
        finally:
            server.shutdown()
