"""A first look at the measurements: where the cell was full, and how much it holds."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from bmsd.arrays import Bools, Floats
from bmsd.cell.circuit import ROOM_C
from bmsd.errors import BmsdError
from bmsd.readings import MAX_TABLE_STEP_S

MIN_ROWS = 10
RECENT_S = 300.0
QUIET_C_RATE, QUIET_S = 0.1, 60.0
"""So little current for so long leaves the voltage near the OCV."""
FULL_WITHIN_V = 0.03
"""A quiet cell this near the highest quiet voltage is full."""
LFP_FULL_V, LFP_FULL_WITHIN_V = (3.5, 3.75), 0.15
"""A cell that is full between these voltages is LFP, which sags this far in the hours after a charge."""
MOST_FIRST_DROP_V = 0.12
CUT_OFF_SHARE = 0.8
"""Every lithium chemistry has passed the knee of its curve at this share of its full voltage."""
MAX_CELL_V = 5.5
MOST_UNSEEN = 5


class Measured(Protocol):
    """One file. Current is positive on discharge; NaN is a missing reading."""

    @property
    def name(self) -> str: ...
    @property
    def time_s(self) -> Floats: ...
    @property
    def current_a(self) -> Floats: ...
    @property
    def voltage_v(self) -> Floats: ...
    @property
    def temperature_c(self) -> Floats: ...


@dataclass
class Run:
    """A stretch of one file with no gap in it."""

    file: int
    time_s: Floats
    dt_s: Floats
    current_a: Floats
    voltage_v: Floats
    temperature_c: Floats
    full_rows: list[int] = field(default_factory=list)
    soc: Floats = field(default_factory=lambda: np.empty(0))

    def __post_init__(self) -> None:
        self.charge_ah: Floats = np.cumsum(self.current_a * self.dt_s) / 3600
        """Net discharge since the start."""
        moved_as = np.cumsum(np.abs(self.current_a) * self.dt_s)
        self.recent_a: Floats = (moved_as - np.interp(self.time_s - RECENT_S, self.time_s, moved_as)) / RECENT_S
        """The mean size of the current of late."""
        change_a, change_v = np.diff(self.current_a), np.nan_to_num(np.diff(self.voltage_v))
        self.excitation = float(change_a @ change_a)
        self.resistance_ohm = max(-float(change_a @ change_v) / (self.excitation or 1.0), 0.0)
        """From one row to the next: rough, and only for first guesses."""

    @property
    def unloaded_v(self) -> Floats:
        return self.voltage_v + self.resistance_ohm * self.current_a


@dataclass(frozen=True)
class Discharge:
    """From a full cell to the deepest point before it is next full."""

    run: Run
    rows: slice
    depth_ah: float
    current_a: float
    temperature_c: float
    end_v: float

    def reaches_the_knee(self, full_v: float) -> bool:
        return self.end_v < CUT_OFF_SHARE * full_v


def cut_into_runs(files: Sequence[Measured]) -> list[Run]:
    runs = [run for index, file in enumerate(files) for run in _runs_of(index, file)]
    if not any(np.ptp(run.charge_ah) > 0 for run in runs):
        raise BmsdError(
            f"no current flows in any stretch of {MIN_ROWS} rows or more with steps under {MAX_TABLE_STEP_S:g} s; "
            "a fit needs a discharge, so check the columns for time and current"
        )
    return runs


def _runs_of(index: int, file: Measured) -> list[Run]:
    usual_v = float(np.nanmedian(file.voltage_v)) if np.isfinite(file.voltage_v).any() else 0.0
    if not 0.5 < usual_v < MAX_CELL_V:
        raise BmsdError(f"{file.name}: its usual voltage is {usual_v:.4g} V; a fit needs one cell's voltage, in volts")
    voltage_v = np.where(np.abs(file.voltage_v / usual_v - 0.85) < 0.55, file.voltage_v, np.nan)  # drops glitches
    temperature_c = np.full(len(voltage_v), ROOM_C)
    if (sound := np.abs(file.temperature_c - 20) < 80).any():
        temperature_c = np.interp(file.time_s, file.time_s[sound], file.temperature_c[sound])
    known = np.isfinite(file.current_a)
    time_s, current_a, voltage_v, temperature_c = (
        column[known] for column in (file.time_s, file.current_a, voltage_v, temperature_c)
    )
    runs = []
    for rows in np.split(np.arange(len(time_s)), np.flatnonzero(np.diff(time_s) > MAX_TABLE_STEP_S) + 1):
        if np.isfinite(voltage_v[rows]).sum() >= MIN_ROWS:
            dt_s = np.diff(time_s[rows], prepend=time_s[rows[0]])
            runs.append(Run(index, time_s[rows], dt_s, current_a[rows], voltage_v[rows], temperature_c[rows]))
    return runs


def mark_full(runs: list[Run], rough_ah: float) -> float:
    """Set each run's `full_rows`, and give the voltage of a full cell."""
    quiet = [_quiet(run, rough_ah) & np.isfinite(run.voltage_v) for run in runs]
    quiet_v = np.concatenate([run.voltage_v[rows] for run, rows in zip(runs, quiet, strict=True)])
    full_v = float(np.sort(quiet_v)[-3:][0]) if quiet_v.size else 0.0  # the third highest: no single spike
    firsts = [int(np.isfinite(run.voltage_v).argmax()) for run in runs]
    starts_v = [run.unloaded_v[first] for run, first in zip(runs, firsts, strict=True)]
    loaded_v, unloaded_v = max(
        (min(run.voltage_v[first], start_v), start_v)
        for run, first, start_v in zip(runs, firsts, starts_v, strict=True)
    )
    top_v = full_v
    if loaded_v > full_v + FULL_WITHIN_V:  # the only full cell is at the start of a file, under load
        full_v, top_v = float(loaded_v), float(min(unloaded_v, loaded_v + MOST_FIRST_DROP_V))
    start_within_v = LFP_FULL_WITHIN_V if LFP_FULL_V[0] < full_v < LFP_FULL_V[1] else FULL_WITHIN_V
    for run, rows, start_v in zip(runs, quiet, starts_v, strict=True):
        high = rows & (run.voltage_v >= full_v - FULL_WITHIN_V)
        high[0] |= start_v >= full_v - start_within_v and run.current_a[0] > -QUIET_C_RATE * rough_ah
        found = np.flatnonzero(high)
        apart = np.diff(np.cumsum(np.abs(run.current_a) * run.dt_s)[found]) > 0.2 * 3600 * rough_ah
        visits = np.split(found, np.flatnonzero(apart) + 1) if found.size else []
        run.full_rows = [int(visit[np.argmin(run.charge_ah[visit])]) for visit in visits]
    return top_v


def _quiet(run: Run, rough_ah: float) -> Bools:
    loud = np.abs(run.current_a) > QUIET_C_RATE * rough_ah
    last_loud_s = np.maximum.accumulate(np.where(loud, run.time_s, -np.inf))
    return np.asarray(run.time_s - last_loud_s >= QUIET_S)


def discharges(runs: list[Run]) -> list[Discharge]:
    found = []
    for run in runs:
        for start, stop in itertools.pairwise([*run.full_rows, len(run.time_s)]):
            rows = slice(start, start + int(np.argmax(run.charge_ah[start:stop])) + 1)
            depth_ah = float(run.charge_ah[rows][-1] - run.charge_ah[start])
            if depth_ah > 0 and np.isfinite(run.voltage_v[rows]).any():
                moved = np.abs(run.current_a[rows]) * run.dt_s[rows]
                current_a = float(np.average(np.abs(run.current_a[rows]), weights=moved))
                temperature_c = float(np.average(run.temperature_c[rows], weights=moved))
                found.append(
                    Discharge(run, rows, depth_ah, current_a, temperature_c, float(np.nanmin(run.voltage_v[rows])))
                )
    return found


def capacity_test(found: list[Discharge], capacity_ah: float | None) -> Discharge:
    """The discharge most like a capacity test: deep, slow, and at room temperature."""
    if not found:
        raise BmsdError(
            "no file holds a discharge that starts from the full cell; add one, and check the sign of the current"
            " (--current-positive)"
        )
    deepest_ah = max(one.depth_ah for one in found)
    if capacity_ah is not None and not 0.9 * deepest_ah < capacity_ah < MOST_UNSEEN * deepest_ah:
        raise BmsdError(
            f"the capacity is given as {capacity_ah:g} Ah, but the deepest discharge from full is {deepest_ah:.4g} Ah;"
            f" a fit needs one of a {MOST_UNSEEN}th of the capacity at least, and none beyond it. Check --capacity-ah"
        )
    deep = [one for one in found if one.depth_ah >= 0.9 * deepest_ah]
    slowest_a = min(one.current_a for one in deep)
    slow = [one for one in deep if one.current_a <= 1.5 * slowest_a]
    nearest_c = min(abs(one.temperature_c - ROOM_C) for one in slow)
    return max((one for one in slow if abs(one.temperature_c - ROOM_C) <= nearest_c + 4), key=lambda one: one.depth_ah)
