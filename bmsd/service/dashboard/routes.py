"""The dashboard's routes. None of them is part of the API."""

import asyncio
import functools
import gzip
import importlib.metadata
from pathlib import Path

from fastapi import FastAPI, Request, Response
from fastapi.responses import FileResponse
from starlette.staticfiles import StaticFiles

from bmsd.service.access import Access
from bmsd.service.daemon import Daemon
from bmsd.service.routes import json_response
from bmsd.service.tasks import in_thread

STATIC = Path(__file__).with_name("static")

_POLICY = "script-src 'self'; object-src 'none'; frame-src 'none'; worker-src 'none'; form-action 'none'"
"""Applies in addition to the guard's policy. With no form action, a token cannot end up in a URL."""


def add_dashboard(app: FastAPI, daemon: Daemon, access: Access) -> None:
    packing = asyncio.Lock()

    async def page(_: Request) -> Response:
        return FileResponse(STATIC / "index.html", headers={"content-security-policy": _POLICY})

    async def status(request: Request) -> Response:
        """Always 200, since a browser logs each 401 and 503 as an error."""
        authorized = access.accepts_authorization(request.headers.get("authorization"))
        if not authorized:
            return json_response({"authorized": False, "problems": []})
        banks = [bank.document() for bank in daemon.banks.values()]
        recordings = {name: pack.recording() for name, pack in daemon.packs.items()}
        return json_response(
            {"authorized": True, "problems": daemon.problems(), "banks": banks, "recordings": recordings}
        )

    async def plotly(request: Request) -> Response:
        async with packing:
            path, tag, packed = await in_thread(_plotly)
        headers = {"etag": tag, "vary": "accept-encoding"}
        if request.headers.get("if-none-match") == tag:
            return Response(status_code=304, headers=headers)
        if "gzip" in request.headers.get("accept-encoding", ""):
            return Response(packed, headers=headers | {"content-encoding": "gzip"}, media_type="text/javascript")
        return FileResponse(path, headers=headers, media_type="text/javascript")

    for path, route in (("/", page), ("/dashboard/status", status), ("/dashboard/plotly.min.js", plotly)):
        app.add_route(path, route, include_in_schema=False)
    app.mount("/dashboard", StaticFiles(directory=STATIC))


@functools.cache
def _plotly() -> tuple[Path, str, bytes]:
    """The script in plotly's wheel, its ETag, and its 5 MB gzipped to under a third, for a phone on a weak link."""
    wheel = importlib.metadata.distribution("plotly")
    path = Path(str(wheel.locate_file("plotly/package_data/plotly.min.js")))
    return path, f'W/"{wheel.version}"', gzip.compress(path.read_bytes(), compresslevel=6)
