"""When things fall due, by the data's own clock: a look for alarms, a sample, a silence, and each cell's next step."""

import math
from typing import Any, Literal, TypeAlias

import numpy as np

from bmsd.arrays import Floats, Record, new_records, record_dtype
from bmsd.jit import compiled
from bmsd.json_numbers import number, numbers

LOOK_S, HASTY_LOOK_S = 30.0, 1.0
"""How often alarms are judged: as a rule, and while a limit is being crossed."""
UNHEARD_PACK_S = 15.0
"""How long after the start a pack that has not been heard counts as silent."""
SWEEP_S = 10.0
"""How often the cells that are no longer heard are stepped, so that they go on counting charge."""

MIN_V, MAX_V, MIN_C, MAX_C, MAX_CHARGE_A, MAX_DISCHARGE_A = range(6)
"""Indices into `SCHEDULE.bounds`."""

_F = np.float64
SCHEDULE = record_dtype(
    time_s=_F,  # of the last reading
    look_every_s=_F,
    look_s=_F,
    looked_s=_F,
    sample_every_s=_F,
    sample_s=_F,
    sampled_s=_F,
    silent_s=_F,  # when the pack counts as silent, if nothing more is heard
    swept_s=_F,
    bounds=(_F, 6),
    watching=np.bool_,  # whether a reading out of bounds brings the next look forward
    step_always=np.bool_,  # whether a cell that has never had a plausible reading is stepped too
)

Duty: TypeAlias = Literal["look", "sample", "silence"]


@compiled
def due_s(schedule: Record) -> float:
    first_s: float = min(schedule.look_s, schedule.sample_s, schedule.silent_s)
    return first_s


@compiled
def note_reading(schedule: Record, time_s: float, outside: bool, silent_after_s: float) -> None:
    """Ask for the next look and sample. Only a reading does that, so the grid is never walked through a silence."""
    schedule.time_s = time_s
    hasty = outside and schedule.watching
    if schedule.look_s == math.inf or hasty:
        every_s = HASTY_LOOK_S if hasty else schedule.look_every_s
        schedule.look_s = min(schedule.look_s, _on_grid(time_s, schedule.looked_s, every_s))
    if schedule.sample_s == math.inf and schedule.sample_every_s > 0:
        schedule.sample_s = _on_grid(time_s, schedule.sampled_s, schedule.sample_every_s)
    schedule.silent_s = time_s + silent_after_s


@compiled
def _on_grid(time_s: float, done_s: float, every_s: float) -> float:
    """The first point of a grid that is at or after `time_s`, and after `done_s`."""
    return max(-(-max(time_s, done_s + every_s * 1e-3) // every_s) * every_s, time_s)


@compiled
def take_sweep(schedule: Record, time_s: float, forced: bool) -> bool:
    """Whether the cells that are no longer heard are to be stepped now."""
    if not (forced or time_s - schedule.swept_s >= SWEEP_S):
        return False
    schedule.swept_s = time_s
    return True


@compiled
def take_step(stepped_s: Floats, cell: int, time_s: float) -> bool:
    """Note that a cell is stepped, and give whether that is its first step."""
    first = math.isnan(stepped_s[cell])
    stepped_s[cell] = time_s
    return first


class Schedule:
    def __init__(
        self, cell_count: int, bounds: tuple[float, ...], look_every_s: float, sample_every_s: float, step_always: bool
    ) -> None:
        """A reading outside `bounds` brings the next look forward. A `sample_every_s` of 0 asks for no samples."""
        self._look_every_s, self._ordinary_s = look_every_s, -math.inf
        records, self._stepped_s = new_records(1, SCHEDULE), np.full(cell_count, math.nan)
        self.arrays = (records, self._stepped_s)
        """The state, for the monitor's kernel to hand to this module's compiled functions."""
        self._state = state = records[0]
        state["time_s"], state["bounds"], state["watching"], state["step_always"] = math.nan, bounds, True, step_always
        state["look_every_s"], state["sample_every_s"] = look_every_s, sample_every_s
        state["look_s"] = state["sample_s"] = state["silent_s"] = math.inf
        state["looked_s"] = state["sampled_s"] = state["swept_s"] = -math.inf

    @property
    def time_s(self) -> float:
        """Of the last reading; NaN before the first."""
        return float(self._state["time_s"])

    def take_due(self, before_s: float) -> tuple[Duty, float] | None:
        """The first thing that falls due before this time, and when."""
        state = self._state
        look_s, sample_s, silent_s = float(state["look_s"]), float(state["sample_s"]), float(state["silent_s"])
        if not (first_s := min(look_s, sample_s, silent_s)) < before_s:
            return None
        if first_s == look_s:
            state["look_s"], state["looked_s"] = math.inf, look_s
            return "look", look_s
        if first_s == sample_s:
            state["sample_s"], state["sampled_s"] = math.inf, sample_s
            return "sample", sample_s
        state["silent_s"] = math.inf
        return "silence", silent_s

    def take_ordinary_look(self, now_s: float) -> bool:
        """Whether the look at this time is one of the regular ones, and not one that was brought forward."""
        if now_s < self._ordinary_s:
            return False
        self._ordinary_s = (now_s // self._look_every_s + 1) * self._look_every_s
        return True

    def pace_looks(self, hasty: bool, watching: bool) -> None:
        """Set whether the next look comes soon, and whether a reading out of bounds brings it forward."""
        self._state["look_every_s"], self._state["watching"] = HASTY_LOOK_S if hasty else self._look_every_s, watching

    def await_first_reading(self, now_s: float) -> None:
        self._state["silent_s"] = now_s + UNHEARD_PACK_S

    def reset_cell(self, index: int) -> None:
        self._stepped_s[index] = math.nan

    def shift_times(self, by_s: float) -> None:
        """Move the times that `restore` set."""
        self._state["time_s"] += by_s
        self._stepped_s += by_s

    def save(self) -> dict[str, Any]:
        return {"time_s": number(self.time_s), "unstepped_s": numbers(self.time_s - self._stepped_s, 3)}

    def restore(self, saved: dict[str, Any]) -> None:
        self._state["time_s"] = math.nan if saved["time_s"] is None else saved["time_s"]
        unstepped_s = np.array(saved["unstepped_s"][: len(self._stepped_s)], float)
        self._stepped_s[: len(unstepped_s)] = self.time_s - unstepped_s
