"""The checks that every request passes before it reaches a route, and the headers on every answer."""

from starlette.datastructures import Headers
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from bmsd.service.access import Access

GUARDED = ("/api/", "/metrics")
"""Everything that holds a pack's data is under one of these. Pages, their scripts and the probes are open."""
MAX_BODY_BYTES = 4096
"""No route reads a body, but some clients send `{}` with a POST."""
MAX_HEAD_BYTES = 64 * 1024
"""Of a request's line and headers. h11 applies it only while they are incomplete, so not if they come in one read."""
HEAD_TOO_LONG = f"a request's line and headers may take at most {MAX_HEAD_BYTES:,} bytes"

_POLICY = "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; base-uri 'none'"


class Guard:
    def __init__(self, app: ASGIApp, access: Access) -> None:
        self._app = app
        self._access = access
        self._policy = " ".join((f"{_POLICY}; frame-ancestors 'self'", *access.origins)).encode()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message["headers"], *self._headers(scope["path"])]
            await send(message)

        await (self._refusal(scope) or self._app)(
            scope, receive, send_with_headers if scope["type"] == "http" else send
        )

    def _refusal(self, scope: Scope) -> JSONResponse | None:
        if _head_bytes(scope) > MAX_HEAD_BYTES:
            return _refuse(400, HEAD_TOO_LONG)
        headers = Headers(scope=scope)
        host, origin, authorization = headers.get("host"), headers.get("origin"), headers.get("authorization")
        if not self._access.accepts_host(host):
            return _refuse(403, f'"{host}" is not a name that this service answers to; {_how(f"http://{host}")}')
        if not self._access.accepts_origin(origin, host):
            return _refuse(403, f'pages from "{origin}" may not use this service; {_how(str(origin))}')
        if int(headers.get("content-length", 0)) > MAX_BODY_BYTES or "transfer-encoding" in headers:
            return _refuse(413, f"a request's body must state its length, of at most {MAX_BODY_BYTES} bytes")
        token_may_follow = scope["type"] == "websocket" and authorization is None
        if scope["path"].startswith(GUARDED) and not (
            token_may_follow or self._access.accepts_authorization(authorization)
        ):
            detail = 'the token is missing or wrong; send BMSD_TOKEN as "Authorization: Bearer TOKEN"'
            return JSONResponse({"detail": detail}, 401, {"WWW-Authenticate": "Bearer"})
        return None

    def _headers(self, path: str) -> list[tuple[bytes, bytes]]:
        # FastAPI's page starts Swagger UI from an inline script.
        scripts = b"; script-src 'self' 'unsafe-inline'" if path == "/docs" else b""
        return [
            (b"content-security-policy", self._policy + scripts),
            (b"x-content-type-options", b"nosniff"),
            (b"cache-control", b"no-store" if path.startswith(GUARDED) else b"no-cache"),
        ]


def _head_bytes(scope: Scope) -> int:
    """The request's line and headers, as a client usually writes them."""
    query = scope["query_string"]
    line = len(f"{scope.get('method', 'GET')}  HTTP/1.1\r\n") + len(scope["raw_path"]) + bool(query) + len(query)
    return line + sum(len(name) + len(": \r\n") + len(value) for name, value in scope["headers"]) + len("\r\n")


def _refuse(status: int, detail: str) -> JSONResponse:
    return JSONResponse({"detail": detail}, status)


def _how(origin: str) -> str:
    return f"to allow it, start bmsd with --allow-origin {origin}, or add that to allowed_origins in its config file"
