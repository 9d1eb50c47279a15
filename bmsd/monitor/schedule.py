"""When things fall due, by the data's own clock: a look for alarms, a sample, a silence, and each cell's next step."""

import math
from typing import Any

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

LOOK, SAMPLE, SILENCE = range(3)
"""The duties, in the order in which those of one moment are done. The last is due if nothing more is heard."""

_F = np.float64
SCHEDULE = record_dtype(
    time_s=_F,  # of the last reading
    look_every_s=_F,
    sample_every_s=_F,
    due_s=(_F, SILENCE + 1),  # of each duty
    done_s=(_F, SILENCE + 1),  # when it last was
    swept_s=_F,
    bounds=(_F, 6),
    watching=np.bool_,  # whether a reading out of bounds brings the next look forward
    step_always=np.bool_,  # whether a cell that has never had a plausible reading is stepped too
)


@compiled
def due_s(schedule: Record) -> float:
    first_s: float = min(schedule.due_s[LOOK], schedule.due_s[SAMPLE], schedule.due_s[SILENCE])
    return first_s


@compiled
def note_reading(schedule: Record, time_s: float, outside: bool, silent_after_s: float) -> None:
    """Ask for the next look and sample. Only a reading does that, so the grid is never walked through a silence."""
    schedule.time_s = time_s
    due, done, hasty = schedule.due_s, schedule.done_s, outside and schedule.watching
    if due[LOOK] == math.inf or hasty:
        every_s = HASTY_LOOK_S if hasty else schedule.look_every_s
        due[LOOK] = min(due[LOOK], _on_grid(time_s, done[LOOK], every_s))
    if due[SAMPLE] == math.inf and schedule.sample_every_s > 0:
        due[SAMPLE] = _on_grid(time_s, done[SAMPLE], schedule.sample_every_s)
    due[SILENCE] = time_s + silent_after_s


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
        self._time_s, self._due_s, self._done_s = records["time_s"], state["due_s"], state["done_s"]
        self._pace = False, True
        state["time_s"], state["bounds"], state["watching"], state["step_always"] = math.nan, bounds, True, step_always
        state["look_every_s"], state["sample_every_s"] = look_every_s, sample_every_s
        state["due_s"], state["done_s"], state["swept_s"] = math.inf, -math.inf, -math.inf

    @property
    def time_s(self) -> float:
        """Of the last reading; NaN before the first."""
        time_s: float = self._time_s.item()
        return time_s

    def take_due(self, before_s: float) -> tuple[int, float] | None:
        """The first duty that falls due before this time, and when."""
        times_s = self._due_s.tolist()
        if not (first_s := min(times_s)) < before_s:
            return None
        duty = times_s.index(first_s)
        self._due_s[duty], self._done_s[duty] = math.inf, first_s
        return duty, first_s

    def take_ordinary_look(self, now_s: float) -> bool:
        """Whether the look at this time is one of the regular ones, and not one that was brought forward."""
        if now_s < self._ordinary_s:
            return False
        self._ordinary_s = (now_s // self._look_every_s + 1) * self._look_every_s
        return True

    def pace_looks(self, hasty: bool, watching: bool) -> None:
        """Set whether the next look comes soon, and whether a reading out of bounds brings it forward."""
        if (hasty, watching) != self._pace:
            self._pace, self._state["watching"] = (hasty, watching), watching
            self._state["look_every_s"] = HASTY_LOOK_S if hasty else self._look_every_s

    def await_first_reading(self, now_s: float) -> None:
        self._due_s[SILENCE] = now_s + UNHEARD_PACK_S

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
