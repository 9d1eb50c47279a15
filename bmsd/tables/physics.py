"""The last check on a table: a rate, a charge or a duration that this battery cannot have."""

import logging
import math
from typing import NamedTuple

import numpy as np

from bmsd.arrays import Floats
from bmsd.digits import rounded
from bmsd.errors import BmsdError
from bmsd.readings import MAX_TABLE_STEP_S

log = logging.getLogger(__name__)

MAX_RATE_C = 50.0
"""No battery carries more for long enough to be logged."""
LARGEST_CELL_A = 1000.0
"""The usual current of a cell whose capacity is not known is below this."""
MAX_RUN_CAPACITIES = 3.0
"""The most charge that flows one way without a pause. It leaves room for a rating that is far too low."""

_REST_C = 0.02  # a smaller current may be the sensor's offset, which flows one way for weeks
_WHOLE_SWING_V = 0.8  # under a steady current, this is most of a cell's charge
_LEAST_SWING_CAPACITIES = 0.025  # a whole discharge with minutes read as seconds is 1/60 of the capacity
_MIN_SWING_ROWS = 20
_MIN_ROWS = 10


class Remedies(NamedTuple):
    """How the user states each thing, with UNIT for the unit. Empty for a unit that is known."""

    capacity: str
    time: str = ""
    current: str = ""


class Physics:
    """Feed it a table's rows in order. What is impossible is refused if a unit was only assumed, and else warned of."""

    def __init__(self, name: str, capacity_ah: float | None, remedies: Remedies) -> None:
        self._name, self._remedies = name, remedies
        self._capacity_ah = capacity_ah if capacity_ah and capacity_ah > 0 else None  # whoever uses it refuses it
        self._last_s, self._run_ah = math.nan, 0.0
        self._told = False

    def feed(self, time_s: Floats, current_a: Floats, voltage_v: Floats) -> None:
        """The current may have either sign. The voltage is any one cell's."""
        known = np.isfinite(current_a)
        if self._told or not known.any():
            return
        first_rows = math.isnan(self._last_s)
        step_s = np.diff(time_s[known], prepend=time_s[known][0] if first_rows else self._last_s)
        self._last_s = time_s[known][-1]
        if first_rows and len(step_s) >= _MIN_ROWS:
            self._check_pace(step_s, current_a[known])
        if self._capacity_ah and not self._told:
            self._check_runs(step_s, current_a[known], voltage_v[known], self._capacity_ah)

    def _check_pace(self, step_s: Floats, current_a: Floats) -> None:
        if self._remedies.time and (usual_s := np.median(step_s)) > MAX_TABLE_STEP_S:
            self._impossible(f"its rows are {usual_s:,.0f} s apart, too far to count charge", time="ms")
        flowing = np.abs(current_a[current_a != 0])
        usual_a = float(np.median(flowing)) if len(flowing) >= _MIN_ROWS else 0.0
        if self._capacity_ah and usual_a > MAX_RATE_C * self._capacity_ah:
            rate = f"{usual_a / self._capacity_ah:,.0f}C for {self._capacity_ah:g} Ah"
            self._impossible(f"the current is around {usual_a:,.0f} A, which is {rate}", current="mA")
        elif not self._capacity_ah and usual_a > LARGEST_CELL_A:
            self._impossible(f"the current is around {usual_a:,.0f} A, which no cell carries", current="mA")

    def _check_runs(self, step_s: Floats, current_a: Floats, voltage_v: Floats, capacity_ah: float) -> None:
        """A run is a stretch of current in one direction. The last may go on in the next rows."""
        rate_c = np.abs(current_a) / capacity_ah
        direction = np.sign(current_a) * ((rate_c > _REST_C) & (rate_c < MAX_RATE_C) & (step_s <= MAX_TABLE_STEP_S))
        starts = np.flatnonzero(np.diff(direction, prepend=np.nan))
        runs_ah = np.add.reduceat(direction * np.abs(current_a) * step_s, starts) / 3600
        runs_ah[0] += self._run_ah * (self._run_ah * runs_ah[0] > 0)
        self._run_ah = float(runs_ah[-1])
        if (most_ah := float(np.abs(runs_ah).max())) > MAX_RUN_CAPACITIES * capacity_ah:
            found = f"{rounded(most_ah)} Ah flow one way without a pause, in a battery of {capacity_ah:g} Ah"
            self._impossible(found, time="ms", current="mA")
        elif self._remedies.time:
            ends = np.append(starts[1:], len(direction))
            small = (runs_ah != 0) & (np.abs(runs_ah) < _LEAST_SWING_CAPACITIES * capacity_ah)
            for run in np.flatnonzero(small & (ends - starts >= _MIN_SWING_ROWS)):
                rows = slice(starts[run], ends[run])
                if not self._told and _swings_steadily(current_a[rows], voltage_v[rows]):
                    self._told = True
                    log.warning(
                        "%s: the voltage crosses most of its range while only %s of %g Ah flow; if the time is in"
                        " minutes or hours, %s",
                        *(
                            self._name,
                            rounded(abs(runs_ah[run])),
                            capacity_ah,
                            self._remedies.time.replace("UNIT", "min"),
                        ),
                    )

    def _impossible(self, found: str, time: str = "", current: str = "") -> None:
        """`time` and `current` are the units that would explain it."""
        doubts = [
            f"the {role} has no unit and may be in {unit}: {remedy.replace('UNIT', unit)}"
            for role, unit, remedy in (
                ("time", time, self._remedies.time),
                ("current", current, self._remedies.current),
            )
            if unit and remedy
        ]
        rating = f"; check {self._remedies.capacity} too" if current and self._capacity_ah else ""
        if doubts:
            raise BmsdError(f"{self._name}: {found}; {'; or '.join(doubts)}. If the unit is right, state it so{rating}")
        self._told = True
        log.warning(
            "%s: %s; check the current's sensor, and the units of time and current%s", self._name, found, rating
        )


def _swings_steadily(current_a: Floats, voltage_v: Floats) -> bool:
    voltage_v = voltage_v[np.isfinite(voltage_v)]
    if len(voltage_v) < _MIN_SWING_ROWS or np.abs(current_a).max() > 2 * np.median(np.abs(current_a)):
        return False
    swing_v = abs(np.median(voltage_v[:3]) - np.median(voltage_v[-3:]))
    return bool(swing_v > _WHOLE_SWING_V and np.abs(np.diff(voltage_v)).max() < swing_v / 2)
