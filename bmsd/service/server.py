"""uvicorn, as one task of the daemon, with limits on its connections."""

import asyncio
import contextlib
import logging
import os
import socket
from collections.abc import AsyncIterator

import uvicorn
from starlette.types import ASGIApp
from uvicorn.protocols.http.h11_impl import H11Protocol

from bmsd.service.guard import HEAD_TOO_LONG, MAX_HEAD_BYTES
from bmsd.service.listener import Listener

MAX_CONNECTIONS = 512
"""Or half of the limit on open files, so that clients cannot keep the bus or the database from opening."""
ACCEPTS_A_TURN = 16
"""Connections accepted in one turn of the event loop. Refusing one takes a few turns, and holds a file meanwhile."""
MAX_MESSAGE_BYTES = 4096
"""The longest WebSocket message from a client. The only message that bmsd uses is the one with the token."""
REQUEST_WAIT_S = 10
"""How long a connection may take to send a request, or may idle between two."""
STOP_WAIT_S = 1.0
"""How long a stop waits for answers that are under way."""


def _connection_limit() -> int:
    open_files = os.sysconf("SC_OPEN_MAX") if hasattr(os, "sysconf") else -1
    return min(MAX_CONNECTIONS, open_files // 2) if open_files > 0 else MAX_CONNECTIONS


class _Http(H11Protocol):
    """uvicorn times a connection only between requests, and not before the first or within one."""

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._answered = self.cycle
        if len(self.connections) > _connection_limit():
            transport.write(b"HTTP/1.1 503 Service Unavailable\r\ncontent-length: 0\r\nconnection: close\r\n\r\n")
            transport.close()
        self._timer = self.loop.call_later(REQUEST_WAIT_S, self._drop_if_idle)

    def on_response_complete(self) -> None:
        self._answered = self.cycle
        self._timer.cancel()
        self._timer = self.loop.call_later(REQUEST_WAIT_S, self._drop_if_idle)
        super().on_response_complete()

    def connection_lost(self, exc: Exception | None) -> None:
        self._timer.cancel()
        super().connection_lost(exc)

    def send_400_response(self, msg: str) -> None:
        super().send_400_response(HEAD_TOO_LONG if len(self.conn.trailing_data[0]) > MAX_HEAD_BYTES else msg)

    def _drop_if_idle(self) -> None:
        if self.cycle is self._answered and self in self.connections:  # a WebSocket has left `connections`
            self.transport.close()


@contextlib.asynccontextmanager
async def serving(app: ASGIApp, listener: Listener) -> AsyncIterator[None]:
    """Serve for the length of the block. Signals stay the caller's."""
    # uvicorn's warnings and notices quote requests, where a careless client may have put the token.
    logging.getLogger("uvicorn.error").setLevel(logging.ERROR)
    tls = listener.tls
    config = uvicorn.Config(
        app,
        http=_Http,
        backlog=ACCEPTS_A_TURN,
        ws="websockets-sansio",
        ws_max_size=MAX_MESSAGE_BYTES,
        ws_per_message_deflate=False,  # it would compress each document anew for each client
        h11_max_incomplete_event_size=MAX_HEAD_BYTES,
        timeout_keep_alive=REQUEST_WAIT_S,
        ssl_context_factory=(lambda *_: tls) if tls else None,
        lifespan="off",
        log_config=None,
        access_log=False,
        proxy_headers=False,
        server_header=False,
    )
    config.load()
    server = uvicorn.Server(config)
    server.lifespan = config.lifespan_class(config)
    await server.startup([listener.socket])
    listener.socket.listen(socket.SOMAXCONN)  # asyncio has one number for its batch and for the kernel's queue
    dates = asyncio.create_task(server.main_loop())
    try:
        yield
    finally:
        dates.cancel()
        stopping = asyncio.create_task(server.shutdown())
        await asyncio.wait([stopping], timeout=STOP_WAIT_S)
        for connection in list(server.server_state.connections):
            connection.transport.abort()
        await asyncio.wait([stopping], timeout=STOP_WAIT_S)
