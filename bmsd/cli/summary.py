"""What `bmsd replay` says of a pack at the end."""

import math
from collections.abc import Iterator
from dataclasses import asdict

import numpy as np

from bmsd.analytics.answers import state_of_health
from bmsd.arrays import Floats
from bmsd.decode.decoder import Counts
from bmsd.snapshot.alarm import causes
from bmsd.snapshot.pack import CELL_STATUSES, OK, Snapshot

LISTED_ALARMS = 10
LEARNED_SHARE = 0.05
"""With a standard deviation over this share of it, a capacity cannot tell a good pack from a worn one."""


def summary(snapshot: Snapshot, counts: Counts, duration_s: float) -> str:
    heading = f"{snapshot.name}: {snapshot.spec.series_count} cells, {snapshot.status} after {_duration(duration_s)}"
    pack = (f"  {label:<17}{text}" for label, text in _pack_lines(snapshot, counts) if text)
    blocks = (
        [heading],
        pack,
        _followed_lines(snapshot.followed) if snapshot.followed else _cell_lines(snapshot),
        _alarm_lines(snapshot),
    )
    return "\n\n".join(filter(None, map("\n".join, blocks)))


def _pack_lines(snapshot: Snapshot, counts: Counts) -> Iterator[tuple[str, str]]:
    soc = _with_band(100 * snapshot.soc, 100 * snapshot.soc_std, "%")
    yield "State of charge", soc + (f"; the BMS says {snapshot.bms_soc * 100:.1f} %" if snapshot.bms_soc >= 0 else "")
    capacity = _with_band(snapshot.capacity_ah, snapshot.capacity_std_ah, "Ah")
    unlearned = snapshot.capacity_std_ah > LEARNED_SHARE * snapshot.capacity_ah
    caveat = "; too little charge has moved to narrow it" if unlearned else ""
    yield "Capacity", f"{capacity}, rated {snapshot.spec.cell.capacity_ah:g} Ah{caveat}"
    count, (soh, soh_std) = snapshot.knowledge.counted, state_of_health(snapshot)
    yield "Counted", f"{count.capacity_ah:.1f} Ah between full and empty" if count else ""
    yield "State of health", f"{_with_band(100 * soh, 100 * soh_std, '%')}, of the mean cell" if soh > 0 else ""
    yield "BMS's own SOH", f"{100 * snapshot.bms_soh:.0f} %" if snapshot.bms_soh > 0 else ""
    yield "Odometer", f"{snapshot.odometer_km:,.0f} km" if snapshot.odometer_km >= 0 else ""
    moved = f"{snapshot.discharged_ah:.3f} Ah out, {snapshot.charged_ah:.3f} Ah in"
    yield "Charge moved", moved if snapshot.spec.has_current else "unknown, as the pack file names no current"
    last = ((snapshot.voltage_v, "V"), (snapshot.current_a, "A"))
    yield "Last reading", ", ".join(f"{value:.1f} {unit}" for value, unit in last if math.isfinite(value))
    words = {"frames": "in all", "unknown": "not this pack's"}
    yield "Frames", ", ".join(f"{n:,} {words.get(kind, kind)}" for kind, n in asdict(counts).items() if n)
    rejected = int(snapshot.basis.cells.rejected.sum())
    yield "Rejected", f"{rejected:,} cell readings, as impossible or as spikes" if rejected else ""
    by_status = enumerate(np.bincount(snapshot.cells.status).tolist())
    yield "Cells not ok", ", ".join(f"{n} {CELL_STATUSES[status]}" for status, n in by_status if n and status != OK)


def _with_band(value: float, std: float, unit: str) -> str:
    if math.isnan(value):
        return "unknown"
    return f"{value:.1f} {unit}" if math.isnan(std) else f"{value:.1f} ± {std:.1f} {unit} (1σ)"


def _followed_lines(followed: Snapshot) -> Iterator[str]:
    cells = followed.cells
    for index, name in enumerate(followed.spec.stand_ins):
        soc = _with_band(100 * cells.soc[index], 100 * cells.soc_std[index], "%")
        state = "" if cells.status[index] == OK else f", {CELL_STATUSES[cells.status[index]]}"
        text = f"{cells.voltage_v[index]:.3f} V, {soc}{state}" if cells.voltage_v[index] > 0 else "not heard"
        yield f"  {name.capitalize() + ' cell':<17}{text}"


def _cell_lines(snapshot: Snapshot) -> Iterator[str]:
    cells = snapshot.cells
    rows: dict[str, tuple[Floats, int]] = {
        "Voltage, V": (cells.voltage_v, 3),
        "Temperature, °C": (cells.temperature_c, 1),
        "SOC, %": (100 * cells.soc, 1),
        "R0, mΩ": (1000 * cells.r0_ohm, 3),
        "Capacity, Ah": (cells.capacity_ah, 2),
    }
    known = {label: row for label, row in rows.items() if np.isfinite(row[0]).any()}
    if known:
        yield f"  {'Cells':<15}{'lowest':>10}{'median':>22}{'highest':>10}"
    for label, (values, decimals) in known.items():
        low, high = int(np.nanargmin(values)), int(np.nanargmax(values))
        lowest, median, highest = (f"{v:10.{decimals}f}" for v in (values[low], np.nanmedian(values), values[high]))
        yield f"  {label:<15}{lowest} {f'(cell {low})':<11}{median}{highest} (cell {high})"


def _alarm_lines(snapshot: Snapshot) -> Iterator[str]:
    active = causes(snapshot.alarms)
    for alarm, *others in active[:LISTED_ALARMS]:
        more = f" The same alarm holds for {len(others)} more." if others else ""
        yield f"  {'CRITICAL alarm' if alarm.severity == 'critical' else 'Alarm'} {alarm.kind}: {alarm.message}{more}"
    if len(active) > LISTED_ALARMS:
        yield f"  {len(active) - LISTED_ALARMS} more alarms are active; --json lists them all."
    raised = ", ".join(f"{count} {kind}" for kind, count in snapshot.alarms_raised.items() if count)
    if raised:
        yield f"  Raised in all: {raised}."
    elif not snapshot.alarms:
        yield "  No alarms."


def _duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.1f} s"
    return f"{seconds / 60:.1f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"
