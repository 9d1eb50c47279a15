"""The text of a scrape. What is unknown has no series.

Lines are formatted here, since prometheus_client builds an object for each sample and a pack has a thousand.
"""

import functools
import math
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any, TypeAlias, get_args

import numpy as np
from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest

import bmsd
from bmsd.analytics.extremes import extremes
from bmsd.arrays import Floats, Ints
from bmsd.documents import pack_document
from bmsd.estimators.names import checked_name
from bmsd.service.metrics.families import CELL_FAMILIES, PACK_FAMILIES
from bmsd.service.metrics.reading import PackReading, Reading
from bmsd.snapshot.alarm import ALARM_KINDS, SEVERITIES, causes
from bmsd.snapshot.pack import CELL_STATUSES, OK, PackStatus, Snapshot

Sample: TypeAlias = tuple[str, float | None]
"""Labels, as they are written, and a value."""

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

_PROCESS = CollectorRegistry()
ProcessCollector(registry=_PROCESS)


def render(reading: Reading, cells: bool = True) -> bytes:
    """Everything, or all but the series of single cells."""
    snapshots = [pack.snapshot for pack in reading.packs]
    families = [*_daemon(reading), *_sources(reading.packs), *_states(snapshots), *_figures(snapshots)]
    if cells:
        families += _cells(snapshots)
    return "".join(families).encode() + generate_latest(_PROCESS)


def _daemon(reading: Reading) -> Iterator[str]:
    yield _family("build_info", "The version of bmsd.", [(_labels(version=bmsd.__version__), 1)])
    yield _family("stream_clients", "Open WebSocket streams.", [("", reading.stream_clients)])
    buses = [(_labels(bus=name), bus) for name, bus in reading.buses.items()]
    yield _family("bus_up", "Whether the bus is open.", ((labels, bus.connected) for labels, bus in buses))
    dropped = ((labels, bus.dropped) for labels, bus in buses)
    yield _family("bus_dropped_frames_total", "Frames lost before they were read.", dropped)
    if store := reading.store:
        yield _family("store_up", "Whether state and history are being saved.", [("", store.saving)])
        yield _family("store_writes_total", "Writes to the state folder.", [("", store.writes)])
        yield _family("store_failed_writes_total", "Those that failed.", [("", store.failed_writes)])
        yield _family("store_damaged_files", "Damaged databases in the state folder.", [("", store.damaged_files)])
    if reading.mqtt_connected is not None:
        yield _family("mqtt_up", "Whether the broker is connected.", [("", reading.mqtt_connected)])


def _sources(packs: list[PackReading]) -> Iterator[str]:
    named = [(pack.snapshot.name, pack) for pack in packs]
    running = ((_labels(pack=name), not pack.failed) for name, pack in named)
    yield _family("pack_up", "Whether the pack is being monitored.", running)
    seen = ((_labels(pack=name), pack.frames.get("frames")) for name, pack in named)
    yield _family("pack_frames_total", "Frames that reached the pack's decoder.", seen)
    unused = (
        (_labels(pack=name, reason=reason), count)
        for name, pack in named
        for reason, count in pack.frames.items()
        if reason != "frames"
    )
    yield _family("pack_unused_frames_total", "Frames that the pack's decoder could not use.", unused)


def _states(snapshots: list[Snapshot]) -> Iterator[str]:
    """Every status and kind has its series from the start, so that `increase` sees the first alarm too."""
    info: list[Sample] = []
    status: list[Sample] = []
    cells: list[Sample] = []
    active: list[Sample] = []
    raised: list[Sample] = []
    unacknowledged: list[Sample] = []
    for snapshot in snapshots:
        pack, spec = snapshot.name, snapshot.spec
        info.append((_labels(pack=pack, cell_model=spec.cell.name, estimator=checked_name(spec.estimator)), 1))
        status += [(_labels(pack=pack, status=name), name == snapshot.status) for name in get_args(PackStatus)]
        counts = np.bincount(snapshot.cells.status, minlength=len(CELL_STATUSES)).tolist()
        cells += [(_labels(pack=pack, status=name), count) for name, count in zip(CELL_STATUSES, counts, strict=True)]
        alarms = [entries[0] for entries in causes(snapshot.alarms)]
        kinds = Counter(alarm.kind for alarm in alarms)
        unseen = Counter(alarm.severity for alarm in alarms if alarm.acknowledged_s is None)
        unacknowledged += [(_labels(pack=pack, severity=severity), unseen[severity]) for severity in SEVERITIES]
        active += [(_labels(pack=pack, kind=kind), kinds[kind]) for kind in ALARM_KINDS]
        raised += [(_labels(pack=pack, kind=kind), snapshot.alarms_raised.get(kind, 0)) for kind in ALARM_KINDS]
    yield _family("pack_info", "The pack's estimator and cell model.", info)
    yield _family("pack_status", "1 for the status that the pack has.", status)
    yield _family("pack_cells", "The cells that have each status.", cells)
    yield _family("pack_alarms", "Active alarms. Cells with one cause count once.", active)
    yield _family("pack_unacknowledged_alarms", "Active alarms that nobody has acknowledged.", unacknowledged)
    yield _family("pack_alarms_raised_total", "Alarms raised since the start.", raised)
    named = (
        (_labels(pack=snapshot.name, cell=str(alarm.cell), kind=alarm.kind), 1)
        for snapshot in snapshots
        for alarm in snapshot.alarms
        if alarm.cell is not None
    )
    yield _family("pack_cell_alarm", "1 while this cell has this alarm; otherwise there is no series.", named)


def _figures(snapshots: list[Snapshot]) -> Iterator[str]:
    packs: list[tuple[str, dict[str, Any]]] = [
        (_labels(pack=snapshot.name), {**pack_document(snapshot, cells=False), **extremes(snapshot)._asdict()})
        for snapshot in snapshots
    ]
    for name, help_text, field, factor in PACK_FAMILIES:
        known = ((labels, figures[field] * factor) for labels, figures in packs if figures[field] is not None)
        yield _family(f"pack_{name}", help_text, known)
    powers = (
        (_labels(pack=figures["name"], direction=way, seconds=f"{power['seconds']:g}"), power["power_w"])
        for _, figures in packs
        for way in ("discharge", "charge")
        for power in figures[f"{way}_power"] or ()
    )
    yield _family("pack_available_power_watts", "The most power that can be held for so many seconds.", powers)


def _cells(snapshots: list[Snapshot]) -> Iterator[str]:
    """A stale cell keeps its last values, as everywhere; `bmsd_cell_up` tells which they are."""
    for name, help_text, field, factor in CELL_FAMILIES:
        columns = ((snapshot.name, getattr(snapshot.cells, field) * factor) for snapshot in snapshots)
        yield _cell_family(f"cell_{name}", help_text, columns)
    sound = ((snapshot.name, (snapshot.cells.status == OK).astype(int)) for snapshot in snapshots)
    yield _cell_family("cell_up", "Whether the cell's status is ok.", sound)


def _family(name: str, help_text: str, samples: Iterable[Sample]) -> str:
    known = ((labels, value) for labels, value in samples if value is not None and math.isfinite(value))
    return _headed(name, help_text, "".join(f"bmsd_{name}{labels} {value:.13g}\n" for labels, value in known))


def _cell_family(name: str, help_text: str, columns: Iterable[tuple[str, Floats | Ints]]) -> str:
    parts = []
    for pack, values in columns:
        start = f'bmsd_{name}{{pack="{_escaped(pack)}",cell="'
        (cells,) = np.isfinite(values).nonzero()
        line = f'{start.replace("%", "%%")}%d"}} {"%d" if values.dtype.kind in "iu" else "%.6g"}\n'
        parts.append(line * len(cells) % tuple(np.column_stack((cells, values[cells])).ravel().tolist()))
    return _headed(name, help_text, "".join(parts))


def _headed(name: str, help_text: str, lines: str) -> str:
    kind = "counter" if name.endswith("_total") else "gauge"
    return lines and f"# HELP bmsd_{name} {help_text}\n# TYPE bmsd_{name} {kind}\n{lines}"


def _labels(**values: str) -> str:
    return "{" + ",".join(f'{name}="{_escaped(value)}"' for name, value in values.items()) + "}"


@functools.lru_cache(maxsize=4096)
def _escaped(text: str) -> str:
    return text.encode(errors="replace").decode().replace("\\", r"\\").replace("\n", r"\n").replace('"', r"\"")
