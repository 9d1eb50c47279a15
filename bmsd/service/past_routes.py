"""The REST routes that tell a pack's past: its history, its episodes and its lifetime."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime
from typing import Annotated, Literal

from fastapi import APIRouter, HTTPException, Query, Request, Response

from bmsd.life_documents import EPISODE_FIELDS, EpisodeDocument, LifetimeDocument, episode_documents
from bmsd.service.routes import Pack, check_cell, daemon_of, errors, json_response, queries_of
from bmsd.store import history
from bmsd.store.documents import (
    CellsHistoryDocument,
    HistoryDocument,
    cell_rows,
    cells_history_document,
    history_document,
    point_fields,
)

Since = Annotated[
    float | str | None,
    Query(description="Seconds on the source's clock, or an ISO 8601 date or time. One without a zone is in UTC."),
]
Until = Annotated[float | str | None, Query(description="Likewise. Both ends count, and a date counts to its end.")]
Format = Annotated[Literal["json", "csv"] | None, Query(description="By default, by the Accept header.")]

_AS_CSV = {200: {"content": {"text/csv": {"schema": {"type": "string"}}}}} | errors(404, 422, 429)
_DAY_END_S = 86_400 - 1e-6

router = APIRouter(prefix="/api/v1/packs", tags=["packs"], responses=errors(401, 403))


@router.get("/{pack}/history", response_model=HistoryDocument | CellsHistoryDocument, responses=_AS_CSV)
async def get_history(
    request: Request,
    pack: Pack,
    cell: Annotated[
        int | Literal["all"] | None, Query(description="One cell's history or all cells', in place of the pack's.")
    ] = None,
    since: Since = None,
    until: Until = None,
    step: Annotated[float | None, Query(description="Seconds between points. By default, for 1,000 points.")] = None,
    format: Format = None,
) -> Response:
    """The past of the pack, of a cell or of every cell, thinned with age."""
    if isinstance(cell, int):
        check_cell(pack, cell)
    store, as_csv, span = daemon_of(request).store, _wants_csv(request, format), _range_s(since, until)

    def answer() -> Response:
        if cell == "all":
            most = min(max(history.MAX_CELL_POINTS // pack.spec.cell_count, 2), history.MAX_POINTS)
            found = store.history(pack.name, history.Query(*span, step, most), slice(None))
            of_all = cells_history_document(pack.name, found)
            columns = ("time_s", "cell", *point_fields(0)[1:])
            return _csv_response(columns, cell_rows(of_all)) if as_csv else json_response(of_all)
        found = store.history(pack.name, history.Query(*span, step), None if cell is None else slice(cell, cell + 1))
        document = history_document(pack.name, cell, found)
        return _csv_response(point_fields(cell), document["points"]) if as_csv else json_response(document)

    return await queries_of(request).run(answer)


@router.get("/{pack}/episodes", response_model=list[EpisodeDocument], responses=_AS_CSV)
async def list_episodes(
    request: Request,
    pack: Pack,
    since: Since = None,
    until: Until = None,
    limit: Annotated[int | None, Query(ge=1, description="Only so many of the newest.")] = None,
    format: Format = None,
) -> Response:
    """Each discharge and each charge that reaches into the range, oldest first."""
    use, as_csv, span = pack.use(), _wants_csv(request, format), _range_s(since, until)

    def answer() -> Response:
        found = daemon_of(request).store.episodes(pack.name, history.Query(*span), use.episodes)
        documents = episode_documents(found[-(limit or 0) :], use.ongoing)
        return _csv_response(EPISODE_FIELDS, documents) if as_csv else json_response(documents)

    return await queries_of(request).run(answer)


@router.get("/{pack}/lifetime", response_model=LifetimeDocument, responses=errors(404, 422))
async def get_lifetime(pack: Pack) -> Response:
    """How the pack has been used, how much energy it holds, and how long it will last."""
    return json_response(pack.lifetime())


def _range_s(since: float | str | None, until: float | str | None) -> tuple[float | None, float | None]:
    return _time_s("since", since, 0.0), _time_s("until", until, _DAY_END_S)


def _time_s(name: str, given: float | str | None, of_day_s: float) -> float | None:
    """A date alone stands for this time of its day."""
    try:
        return None if given is None else float(given)
    except ValueError:
        day, time = str(given).strip()[:10], str(given).strip()[10:]
    try:
        # A zone's plus that was not escaped arrives as a space.
        moment = datetime.fromisoformat(day + time[:1] + time[1:].replace(" ", "+").upper())
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() + (0.0 if time else of_day_s)
    except (ValueError, OverflowError):
        detail = f"{name} is neither seconds nor an ISO 8601 time; give one like 2024-05-17 or 2024-05-17T08:30:00Z"
        raise HTTPException(422, detail) from None


def _wants_csv(request: Request, format: str | None) -> bool:
    return format == "csv" if format else request.headers.get("accept", "").startswith("text/csv")


def _csv_response(columns: Sequence[str], rows: Iterable[Mapping[str, object]]) -> Response:
    """It holds numbers and bmsd's own words, and none of the user's text."""
    table = io.StringIO()
    writer = csv.DictWriter(table, columns)
    writer.writeheader()
    writer.writerows(rows)
    return Response(table.getvalue(), media_type="text/csv")
