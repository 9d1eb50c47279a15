"""The REST routes under /api/v1. Each answers with JSON made by orjson; its model only describes it."""

import asyncio
from collections.abc import Callable
from typing import Annotated, Any, Literal, TypeVar

import orjson
from fastapi import APIRouter, Depends, HTTPException, Path, Query, Request, Response
from fastapi.responses import PlainTextResponse

from bmsd.analytics.learned import model_to_share
from bmsd.cell.file import cell_text
from bmsd.documents import AlarmDocument, CellDocument, SohDocument, alarm_document, cell_documents, soh_document
from bmsd.errors import BmsdError
from bmsd.service.curve_document import CurveDocument, curve_document
from bmsd.service.daemon import Daemon
from bmsd.service.documents import AlarmsDocument, ErrorDocument, ServedPackDocument
from bmsd.service.packs import ServedPack
from bmsd.service.tasks import in_thread
from bmsd.snapshot.alarm import gravest_first
from bmsd.store.tables import MAX_ALARMS

Answer = TypeVar("Answer")

MAX_WAITING_QUERIES = 32
USUAL_ALARMS = 200
_AS_TEXT = {"content": {"text/plain": {"schema": {"type": "string"}}}}


def errors(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """The error responses, for a route's OpenAPI description."""
    meanings = {
        401: "The token is missing or wrong.",
        403: "The Host or Origin is not allowed.",
        404: "There is no such pack, cell or alarm.",
        422: "A parameter is wrong, or the answer would be over its limit.",
        429: "Too many queries are waiting.",
    }
    return {status: {"model": ErrorDocument, "description": meanings[status]} for status in statuses}


def json_response(document: object, status: int = 200) -> Response:
    body = document if isinstance(document, bytes) else orjson.dumps(document)
    return Response(body, status, media_type="application/json")


class Queries:
    """Answers that read the disk or take long to write. They run one at a time, so that the loop is not starved."""

    def __init__(self) -> None:
        self._turn = asyncio.Lock()
        self._waiting = 0

    async def run(self, query: Callable[[], Answer]) -> Answer:
        if self._waiting >= MAX_WAITING_QUERIES:
            detail = f"{MAX_WAITING_QUERIES} queries are waiting, which is the limit; try again in a second"
            raise HTTPException(429, detail, {"Retry-After": "1"})
        self._waiting += 1
        try:
            async with self._turn:
                return await in_thread(query)
        except BmsdError as error:
            raise HTTPException(422, str(error)) from None
        finally:
            self._waiting -= 1


def daemon_of(request: Request) -> Daemon:
    daemon: Daemon = request.app.state.daemon
    return daemon


def queries_of(request: Request) -> Queries:
    queries: Queries = request.app.state.queries
    return queries


async def _find_pack(request: Request, pack: Annotated[str, Path(description="The pack's name.")]) -> ServedPack:
    daemon = daemon_of(request)
    if pack not in daemon.packs:
        raise HTTPException(404, daemon.no_such_pack(pack))
    return daemon.packs[pack]


def check_cell(pack: ServedPack, index: int) -> None:
    count = pack.spec.cell_count
    if pack.spec.stand_ins:
        raise HTTPException(404, f'pack "{pack.name}" does not tell each cell; its document has followed_cells')
    if not 0 <= index < count:
        raise HTTPException(404, f'pack "{pack.name}" has no cell {index}; its cells are 0 to {count - 1}')


Pack = Annotated[ServedPack, Depends(_find_pack)]
Index = Annotated[int, Path(description="Cells count from 0.")]

router = APIRouter(prefix="/api/v1/packs", tags=["packs"], responses=errors(401, 403))


@router.get("", response_model=list[ServedPackDocument])
async def list_packs(request: Request) -> Response:
    """Every pack's document, without its cells. Among dozens, one may be 2 s old, or 2 s for each 100 packs."""
    return json_response(await request.app.state.listing.json())


@router.get("/{pack}", response_model=ServedPackDocument, responses=errors(404, 422))
async def get_pack(pack: Pack) -> Response:
    """The pack and its cells. The WebSocket at `/api/v1/packs/{pack}/stream` sends this as it changes."""
    return json_response(pack.json())


@router.get("/{pack}/cells", response_model=list[CellDocument], responses=errors(404, 422))
async def list_cells(pack: Pack) -> Response:
    return json_response(cell_documents(pack.snapshot()))


@router.get("/{pack}/cells/{index}", response_model=CellDocument, responses=errors(404, 422))
async def get_cell(pack: Pack, index: Index) -> Response:
    check_cell(pack, index)
    return json_response(cell_documents(pack.snapshot())[index])


@router.post("/{pack}/cells/{index}/reset", response_model=CellDocument, responses=errors(404, 422))
async def reset_cell(pack: Pack, index: Index) -> Response:
    """Forget what was learned of a cell, after it was replaced. Its alarms end and its history stays."""
    check_cell(pack, index)
    pack.reset_cell(index)
    return await get_cell(pack, index)


@router.get("/{pack}/soh", response_model=SohDocument, responses=errors(404, 422))
async def get_state_of_health(pack: Pack) -> Response:
    """Capacity, fade and resistance growth, of the pack and of each cell."""
    return json_response(soh_document(pack.snapshot()))


@router.get("/{pack}/model", response_class=Response, responses={200: _AS_TEXT, **errors(404, 422)})
async def get_model(pack: Pack) -> Response:
    """The cell model in use, as a cell file. Give it as the `cell_model` of other packs of the same make."""
    return PlainTextResponse(cell_text(model_to_share(pack.snapshot())))


@router.get("/{pack}/curve", response_model=CurveDocument, responses=errors(404, 422))
async def get_curve(pack: Pack) -> Response:
    """The open-circuit voltage that was learned, beside that of the named model, and what would tell more."""
    return json_response(curve_document(pack.snapshot()))


@router.get("/{pack}/alarms", response_model=AlarmsDocument, responses=errors(404, 422, 429))
async def list_alarms(
    request: Request,
    pack: Pack,
    limit: Annotated[int, Query(ge=0, le=MAX_ALARMS, description="The most past alarms to give.")] = USUAL_ALARMS,
    order: Annotated[Literal["time", "severity"], Query(description="`severity` puts the gravest first.")] = "time",
) -> Response:
    """The active alarms, and those that have ended."""
    active = pack.snapshot().alarms
    past = await queries_of(request).run(lambda: daemon_of(request).store.past_alarms(pack.name, limit))
    ended = {(alarm.kind, alarm.cell, alarm.since_s) for alarm in past}  # perhaps while the disk was read
    if order == "severity":
        active, past = tuple(gravest_first(active)), gravest_first(past)
    document: AlarmsDocument = {
        "active": [alarm_document(alarm) for alarm in active if (alarm.kind, alarm.cell, alarm.since_s) not in ended],
        "past": [alarm_document(alarm) for alarm in past],
    }
    return json_response(document)


@router.post("/{pack}/alarms/{id}/acknowledge", response_model=list[AlarmDocument], responses=errors(404, 422, 429))
async def acknowledge_alarm(
    request: Request, pack: Pack, alarm_id: Annotated[str, Path(alias="id", description="The alarm's `id`.")]
) -> Response:
    """Note that a person has seen an alarm, and give its entries. One that has ended is left as it is."""
    if not (entries := pack.acknowledge(alarm_id)):
        past = await queries_of(request).run(lambda: daemon_of(request).store.past_alarms(pack.name))
        entries = [alarm for alarm in past if alarm.id == alarm_id]
    if not entries:
        raise HTTPException(404, f'pack "{pack.name}" has no alarm with this id; its /alarms lists them')
    return json_response([alarm_document(alarm) for alarm in entries])
