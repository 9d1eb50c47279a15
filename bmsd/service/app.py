"""The web application: the API, the stream, the probes and the metrics, behind the guard."""

import gzip
from typing import TYPE_CHECKING, Annotated

from fastapi import APIRouter, Query, Request, Response, Security
from fastapi.exceptions import RequestValidationError
from fastapi.security import HTTPBearer
from fastapi_offline import FastAPIOffline
from prometheus_client.exposition import gzip_accepted
from starlette.middleware.cors import CORSMiddleware
from starlette.types import ASGIApp

import bmsd
from bmsd.service import metrics, past_routes, routes
from bmsd.service.access import Access
from bmsd.service.banks import routes as bank_routes
from bmsd.service.daemon import Daemon
from bmsd.service.dashboard.routes import add_dashboard
from bmsd.service.documents import HealthDocument, ReadinessDocument
from bmsd.service.guard import Guard
from bmsd.service.listing import Listing
from bmsd.service.routes import Queries, errors, json_response
from bmsd.service.stream import Streams

if TYPE_CHECKING:
    from bmsd.service.mqtt.publisher import Publisher

DESCRIPTION = """State of charge, resistance and capacity of every cell, each with its standard deviation (`_std`).

Names carry their unit. Times are seconds on the source's clock. What is unknown is `null`.
The WebSocket at `/api/v1/packs/{pack}/stream?hz=10` sends the pack's document at once, and then as it changes."""


def create_app(daemon: Daemon, access: Access, mqtt: "Publisher | None" = None) -> ASGIApp:
    app = FastAPIOffline(
        title="bmsd",
        version=bmsd.__version__,
        description=DESCRIPTION,
        redoc_url=None,
        static_url="/docs/static",
        swagger_ui_parameters={"validatorUrl": None},
        generate_unique_id_function=lambda route: route.name,
        exception_handlers={RequestValidationError: _explain_parameter},
        telemetry={"tracing": False, "metrics": False, "logs": False, "auto_configure": False},
    )
    app.state.daemon, app.state.queries, app.state.listing = daemon, Queries(), Listing(daemon.packs.values())
    # The guard checks the token. This only describes it, which gives /docs its Authorize button.
    token = [Security(HTTPBearer(auto_error=False, description="BMSD_TOKEN"))] if access.wants_token else []
    app.include_router(routes.router, dependencies=token)
    app.include_router(past_routes.router, dependencies=token)
    app.include_router(bank_routes.router, dependencies=token)
    app.router.add_websocket_route("/api/v1/packs/{pack}/stream", Streams(daemon, access).serve)
    app.include_router(_probes(daemon, access))
    app.include_router(_metrics(daemon, mqtt), dependencies=token)
    add_dashboard(app, daemon, access)
    return CORSMiddleware(
        Guard(app, access),
        allow_origins=access.origins,
        allow_methods=("GET", "POST"),
        allow_headers=("Authorization",),
    )


async def _explain_parameter(_: Request, error: RequestValidationError) -> Response:
    first = error.errors()[0]
    return json_response({"detail": f'{first["loc"][-1]} is "{first["input"]}": {first["msg"].lower()}'}, 422)


def _probes(daemon: Daemon, access: Access) -> APIRouter:
    router = APIRouter(tags=["operation"], responses=errors(403))

    @router.head("/healthz", include_in_schema=False)
    @router.get("/healthz")
    async def get_health() -> HealthDocument:
        """Answers while the process works."""
        return {"alive": True}

    @router.head("/readyz", include_in_schema=False)
    @router.get("/readyz", responses={503: {"model": ReadinessDocument, "description": "There are problems."}})
    async def get_readiness(request: Request, response: Response) -> ReadinessDocument:
        """Whether every bus is open, every pack runs, and state and recordings reach the disk."""
        problems = daemon.problems()
        response.status_code = 503 if problems else 200
        trusted = access.accepts_authorization(request.headers.get("authorization"))
        return {"ready": not problems, "problems": problems if trusted else None}

    return router


def _metrics(daemon: Daemon, mqtt: "Publisher | None") -> APIRouter:
    router = APIRouter(tags=["operation"], responses=errors(401, 403, 422, 429))
    scrapes = Queries()  # a separate queue, so that scrapes do not wait for the disk

    @router.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
    async def get_metrics(
        request: Request, cells: Annotated[bool, Query(description="Include each cell's series.")] = True
    ) -> Response:
        """In Prometheus's text format, gzipped for a client that accepts it."""
        reading = metrics.gather(daemon, mqtt)
        zipped = gzip_accepted(request.headers.get("accept-encoding", ""))

        def body() -> bytes:
            text = metrics.render(reading, cells)
            return gzip.compress(text, 1) if zipped else text

        headers = {"Vary": "Accept-Encoding"} | ({"Content-Encoding": "gzip"} if zipped else {})
        return Response(await scrapes.run(body), headers=headers, media_type=metrics.CONTENT_TYPE)

    return router
