"""The WebSocket stream. Each client gets the newest document when it is ready for one, so nothing queues."""

import asyncio
import contextlib
import math
import time

import orjson
from starlette.responses import JSONResponse
from starlette.websockets import WebSocket, WebSocketDisconnect

from bmsd.service.access import Access
from bmsd.service.daemon import Daemon
from bmsd.service.packs import ServedPack
from bmsd.service.tasks import first_to_end

DEFAULT_HZ, MIN_HZ, MAX_HZ = 10.0, 0.001, 100.0
MAX_CLIENTS = 256
TOKEN_WAIT_S = 5.0
BUILD_SHARE = 0.15
"""The largest share of a core for building one pack's documents. Between builds, clients get the last one."""
IGNORED_MESSAGE_PAUSE_S = 0.05
"""A client that talks without end is read this slowly, and so costs next to nothing."""

NO_TOKEN, TOO_MANY, NO_SUCH_PACK = 1008, 1013, 4404
"""Close codes."""


class _Documents:
    """One pack's newest document as text, shared by all of its clients."""

    def __init__(self, pack: ServedPack, cells: bool) -> None:
        self._pack, self._cells = pack, cells
        self._text = ""
        self._version = -1
        self._next_build_s = -math.inf

    async def other_than(self, sent: str) -> str:
        while True:
            if self._version != self._pack.version and time.monotonic() >= self._next_build_s:
                self._build()
            if self._text != sent:
                return self._text
            if self._version == self._pack.version:
                await self._pack.next_change()
            else:
                await asyncio.sleep(self._next_build_s - time.monotonic())

    def _build(self) -> None:
        began_s, began_cpu_s = time.monotonic(), time.thread_time()
        self._text, self._version = self._pack.json(self._cells).decode(), self._pack.version
        self._next_build_s = began_s + (time.thread_time() - began_cpu_s) / BUILD_SHARE


class Streams:
    def __init__(self, daemon: Daemon, access: Access) -> None:
        self._daemon = daemon
        self._access = access
        self._documents = {
            name: {cells: _Documents(pack, cells) for cells in (True, False)} for name, pack in daemon.packs.items()
        }

    async def serve(self, client: WebSocket) -> None:
        """The guard has checked the origin, and the Authorization header if there is one."""
        name = client.path_params["pack"]
        trusted = self._access.accepts_authorization(client.headers.get("authorization"))
        if not MIN_HZ <= (hz := _hz(client)) <= MAX_HZ:
            await _deny(client, 422, f"hz should be a number from {MIN_HZ:g} to {MAX_HZ:g}")
        elif _cells(client) is None:
            await _deny(client, 422, "cells should be true or false")
        elif trusted and name not in self._documents:
            await _deny(client, 404, self._daemon.no_such_pack(name))
        else:
            self._daemon.stream_clients += 1
            try:
                with contextlib.suppress(WebSocketDisconnect):
                    await self._converse(client, name, 1 / hz, trusted)
            finally:
                self._daemon.stream_clients -= 1

    async def _converse(self, client: WebSocket, name: str, period_s: float, trusted: bool) -> None:
        # A browser is told a close code, but never why a handshake failed.
        await client.accept()
        if self._daemon.stream_clients > MAX_CLIENTS:
            await client.close(TOO_MANY, f"the limit is {MAX_CLIENTS} clients; try again later")
        elif not trusted and not self._access.accepts_token(await _offered_token(client)):
            await client.close(NO_TOKEN, 'the token is missing or wrong; send {"token": "..."} first')
        elif name not in self._documents:
            await client.close(NO_SUCH_PACK, "no such pack")
        else:
            documents = self._documents[name][bool(_cells(client))]
            await first_to_end(_send(client, documents, period_s), _until_gone(client))


def _hz(client: WebSocket) -> float:
    try:
        return float(client.query_params.get("hz", DEFAULT_HZ))
    except ValueError:
        return math.nan


def _cells(client: WebSocket) -> bool | None:
    return {"true": True, "1": True, "false": False, "0": False}.get(client.query_params.get("cells", "true").lower())


async def _deny(client: WebSocket, status: int, detail: str) -> None:
    await client.send_denial_response(JSONResponse({"detail": detail}, status))


async def _offered_token(client: WebSocket) -> object:
    try:
        message = await asyncio.wait_for(client.receive(), TOKEN_WAIT_S)
        if message["type"] == "websocket.disconnect":
            raise WebSocketDisconnect
        offer = orjson.loads(message.get("text") or message.get("bytes") or b"")
    except (TimeoutError, orjson.JSONDecodeError):
        return None
    return offer.get("token") if isinstance(offer, dict) else None


async def _send(client: WebSocket, documents: _Documents, period_s: float) -> None:
    text = ""
    while True:
        text = await documents.other_than(text)
        due_s = time.monotonic() + period_s
        await client.send_text(text)  # waits while the client's socket is full
        await asyncio.sleep(due_s - time.monotonic())


async def _until_gone(client: WebSocket) -> None:
    while (await client.receive())["type"] != "websocket.disconnect":
        await asyncio.sleep(IGNORED_MESSAGE_PAUSE_S)
