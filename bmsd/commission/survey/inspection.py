"""The documents that `bmsd inspect` prints."""

import contextlib
import logging
import time
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from bmsd.bus.frames import Frames
from bmsd.bus.live import LiveBus
from bmsd.bus.recording import Recording
from bmsd.bus.settings import BusSettings
from bmsd.commission.survey.database import dbc_document, series
from bmsd.commission.survey.traffic import Traffic
from bmsd.commission.survey.with_pack import of_cell_table, of_frames, of_layout
from bmsd.errors import BmsdError
from bmsd.packfile.catalog import load_catalog
from bmsd.packfile.program import BusLayout
from bmsd.packfile.spec import PackSpec
from bmsd.tables.long import open_table
from bmsd.tables.roles import find_time

Document = dict[str, Any]
"""Always has a "kind". If nothing of the pack could be read, "failure" says why, beside all that was found."""

_TAKE_EVERY_S = 0.1


def of_log(paths: Sequence[Path], rate_hz: float | None, spec: PackSpec | None) -> Document:
    recording = Recording(paths, rate_hz)
    document = _of_frames(recording, spec)
    return {"kind": "log", "format": ", ".join(recording.formats), **document}


def of_bus(settings: BusSettings, seconds: float, spec: PackSpec | None) -> Document:
    document = _of_frames(_listen(settings, seconds), spec)
    if not document["frames"]:
        raise BmsdError(
            f"{settings}: no frame in {seconds:g} s; check the bit rate and wiring, and that the BMS is awake"
        )
    return {"kind": "bus", **document}


def _listen(settings: BusSettings, seconds: float) -> Iterator[Frames]:
    """Frames, until the time is up or the user interrupts. Unlike the daemon, it fails if the bus does not open."""
    bus_log = logging.getLogger(LiveBus.__module__)
    bus_log.addFilter(_is_notice)
    try:
        with LiveBus(settings) as bus, contextlib.suppress(KeyboardInterrupt):
            while not (bus.connected or bus.problem):
                time.sleep(_TAKE_EVERY_S)
            end_s = time.monotonic() + seconds
            while time.monotonic() < end_s and not bus.problem:
                time.sleep(_TAKE_EVERY_S)
                yield bus.take()
            if bus.problem:
                raise BmsdError(bus.problem)
    finally:
        bus_log.removeFilter(_is_notice)


def _is_notice(record: logging.LogRecord) -> bool:
    return record.levelno < logging.WARNING


def _of_frames(batches: Iterable[Frames], spec: PackSpec | None) -> Document:
    if spec is not None:
        return of_frames(batches, spec)
    traffic = Traffic()
    for frames in batches:
        traffic.feed(frames)
    return traffic.document()


def of_table(paths: Sequence[Path], spec: PackSpec | None) -> Document:
    if spec is not None:
        return of_cell_table(paths, spec)
    rows, duration_s = 0, 0.0
    for table in map(open_table, paths):
        extents = [(len(times), times.min(), times.max()) for times, *_ in table.blocks(find_time(table), [])]
        counts, earliest_s, latest_s = zip(*extents, strict=True)
        rows, duration_s = rows + sum(counts), duration_s + float(max(latest_s) - min(earliest_s))
    return {
        "kind": "table",
        "rows": rows,
        "duration_s": duration_s,
        "columns": [column.name for column in table.columns],
        "series": series((column.name, column.unit_text) for column in table.columns),
    }


def of_dbc(path: Path | None, spec: PackSpec | None) -> Document:
    """A DBC, or a pack's own, and what the pack reads of it."""
    if spec is None:
        assert path is not None
        return {"kind": "dbc", **dbc_document(load_catalog([path]))}
    if not isinstance(spec.layout, BusLayout):
        raise BmsdError(f"{spec.path}: its signals are the columns of a table; name the table as FILE")
    return {"kind": "dbc", **dbc_document(load_catalog(spec.layout.dbcs)), "pack": of_layout(spec, spec.layout)}
