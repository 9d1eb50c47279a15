"""The trend of capacity fade, from a sparse record of past estimates.

The record holds amp-hours, so it outlives a corrected rating. Estimates are compared only within one era, in which
nothing but ageing has moved them, and their dates only within one clock. Each such group has a level of its own in
the fit, and all share the slope.
"""

from typing import Any, NamedTuple

import numpy as np

from bmsd.arrays import Floats, Ints
from bmsd.bus.timeline import CALENDAR_FROM_S

DAY_S = 86_400.0
YEAR_DAYS = 365.25
MAX_POINTS = 48
MAX_SPACING_DAYS = 8.0
"""Points are a day apart at first, then thinned to this: the trend is that of the last year or so."""
KNOWN_FADE_STD = 0.05
"""An estimate with a larger standard deviation is still converging from the rating, which would look like fade."""
MIN_DAYS, MIN_CYCLES, MIN_POINTS = 14.0, 10.0, 5
ERROR_MEMORY_CYCLES = 30.0
"""An estimate of capacity keeps its error for about this long, so nearby points do not confirm each other."""
MAX_PAUSE_DAYS = 366.0
"""A date that lies further after the last point is taken to be on another clock."""
DOUBTFUL_PAUSE_DAYS = 30.0
"""A pause this long was a jump of the clock, if the clock later comes back to before its end."""
RUNNING_SPACINGS = 3
"""A point that follows the last within so many spacings is on its clock, even if it passes another clock's end."""


class Trend(NamedTuple):
    """The rate of fade, as a share of the rated capacity. `days` and `cycles` are the history it was fitted to."""

    per_year: float
    per_year_std: float
    per_100_cycles: float
    per_100_cycles_std: float
    days: float
    cycles: float


class Point(NamedTuple):
    day: float
    moved_ah: float
    """In and out, in all."""
    capacity_ah: float
    std_ah: float
    era: int
    clock: int


class FadeRecord:
    def __init__(self, rated_ah: float) -> None:
        self.points: list[Point] = []
        self.trend: Trend | None = None
        self._rated_ah, self._spacing_days, self._era = rated_ah, 1.0, 0

    def is_due(self, time_s: float) -> bool:
        day = time_s / DAY_S
        if self.points and abs(day - self.points[-1].day) < self._spacing_days:  # nearly always, and quick to see
            return False
        return all(abs(day - end.day) >= self._spacing_days for end in self._clock_ends(day))

    def note(self, time_s: float, moved_ah: float, capacity_ah: float, std_ah: float) -> None:
        if 0 < std_ah < KNOWN_FADE_STD * self._rated_ah:
            self._add(time_s / DAY_S, moved_ah, capacity_ah, std_ah)
            self.trend = self._fit()

    def begin_era(self) -> None:
        """Something other than ageing may have moved the estimate."""
        self._era += 1

    def save(self) -> dict[str, Any]:
        return {"spacing_days": self._spacing_days, "era": self._era, "points": [list(point) for point in self.points]}

    def restore(self, saved: dict[str, Any]) -> None:
        """A point that was saved without an era and a clock is given them."""
        self._spacing_days, self._era = float(saved["spacing_days"]), int(saved["era"])
        for day, moved_ah, capacity_ah, std_ah, *labels in saved["points"]:
            values = float(day), float(moved_ah), float(capacity_ah), float(std_ah)
            if labels:
                self.points.append(Point(*values, *map(int, labels)))
            else:
                self._add(*values)
        self.trend = self._fit()

    def _add(self, day: float, moved_ah: float, capacity_ah: float, std_ah: float) -> None:
        self._part_from_jumps_past(day)
        moved_ah, capacity_ah, std_ah = (float(f"{value:.7g}") for value in (moved_ah, capacity_ah, std_ah))
        self.points.append(Point(round(day, 5), moved_ah, capacity_ah, std_ah, self._era, self._clock_of(day)))
        if len(self.points) > MAX_POINTS:
            if self._spacing_days < MAX_SPACING_DAYS:
                self._spacing_days, self.points = 2 * self._spacing_days, self.points[::2]
            else:
                del self.points[0]

    def _clock_ends(self, day: float) -> list[Point]:
        """The last point of each clock that this day could be on. A clock with no date ends with its boot."""
        dated = day * DAY_S > CALENDAR_FROM_S
        alike = [point for point in self.points if (point.day * DAY_S > CALENDAR_FROM_S) == dated]
        return list({point.clock: point for point in alike}.values()) if dated else alike[-1:]

    def _clock_of(self, day: float) -> int:
        if self.points and 0 <= day - self.points[-1].day < RUNNING_SPACINGS * self._spacing_days:
            return self.points[-1].clock
        ends = [end for end in self._clock_ends(day) if 0 <= day - end.day <= MAX_PAUSE_DAYS]
        return max(ends).clock if ends else self._new_clock()

    def _part_from_jumps_past(self, day: float) -> None:
        """Points that a clock reached by a jump over this day are on a clock of their own."""
        for k in range(1, len(self.points)):
            before, after = self.points[k - 1 : k + 1]
            if before.clock == after.clock and before.day <= day < after.day > before.day + DOUBTFUL_PAUSE_DAYS:
                new = self._new_clock()
                self.points[k:] = [p._replace(clock=new) if p.clock == after.clock else p for p in self.points[k:]]

    def _new_clock(self) -> int:
        return 1 + max((point.clock for point in self.points), default=-1)

    def _fit(self) -> Trend | None:
        if len(self.points) < MIN_POINTS:
            return None
        days, moved_ah, capacity_ah, std_ah, era, clock = np.array(self.points).T
        cycles, fade, std = moved_ah / (2 * self._rated_ah), 1 - capacity_ah / self._rated_ah, std_ah / self._rated_ah
        eras, calendars = (np.unique(key, return_inverse=True)[1] for key in (era, era * (clock.max() + 1) + clock))
        day_count, cycle_count = _spanned(days, calendars), _spanned(cycles, eras)
        if day_count < MIN_DAYS or cycle_count < MIN_CYCLES:
            return None
        covariance = np.outer(std, std) * np.exp(-np.abs(cycles[:, None] - cycles) / ERROR_MEMORY_CYCLES)
        by_year = _slope(days / YEAR_DAYS, fade, covariance, calendars)
        return Trend(*by_year, *_slope(cycles / 100, fade, covariance, eras), day_count, cycle_count)


def _spanned(x: Floats, groups: Ints) -> float:
    """The groups' ranges, added up. One that lies between two points of another is part of that one's range."""
    total, start = 0.0, 0
    while start < len(x):
        members = start + np.flatnonzero(groups[start:] == groups[start])
        total, start = total + float(np.ptp(x[members])), int(members[-1]) + 1
    return total


def _slope(x: Floats, y: Floats, covariance: Floats, groups: Ints) -> tuple[float, float]:
    """A weighted least-squares slope with a level for each group, and its standard deviation under this covariance."""
    weights = 1 / np.diag(covariance)
    centred = x - (np.bincount(groups, weights * x) / np.bincount(groups, weights))[groups]
    gains = weights * centred / (weights @ centred**2)
    return float(gains @ y), float(np.sqrt(gains @ covariance @ gains))
