"""The trend of capacity fade, from a sparse record of past estimates."""

from typing import NamedTuple

import numpy as np

from bmsd.arrays import Floats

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


class Trend(NamedTuple):
    """The rate of fade, as a share of the rated capacity. `days` and `cycles` are the history it was fitted to."""

    per_year: float
    per_year_std: float
    per_100_cycles: float
    per_100_cycles_std: float
    days: float
    cycles: float


class FadeRecord:
    def __init__(self, spacing_days: float = 1.0, points: list[list[float]] | None = None) -> None:
        self.spacing_days = float(spacing_days)
        self.points = [[float(day), float(cycles), float(fade), float(std)] for day, cycles, fade, std in points or []]
        self.trend = self._fit()

    def is_due(self, time_s: float) -> bool:
        return not self.points or abs(time_s / DAY_S - self.points[-1][0]) >= self.spacing_days

    def note(self, time_s: float, cycles: float, fade: float, fade_std: float) -> None:
        if not 0 < fade_std < KNOWN_FADE_STD:
            return
        if self.points and time_s / DAY_S < self.points[-1][0]:  # the clock went back, so the old points are void
            self.spacing_days, self.points = 1.0, []
        self.points.append([round(value, 5) for value in (time_s / DAY_S, cycles, fade, fade_std)])
        if len(self.points) > MAX_POINTS:
            if self.spacing_days < MAX_SPACING_DAYS:
                self.spacing_days, self.points = 2 * self.spacing_days, self.points[::2]
            else:
                del self.points[0]
        self.trend = self._fit()

    def _fit(self) -> Trend | None:
        if len(self.points) < MIN_POINTS:
            return None
        days, cycles, fade, std = np.array(self.points).T
        if np.ptp(days) < MIN_DAYS or np.ptp(cycles) < MIN_CYCLES:
            return None
        covariance = np.outer(std, std) * np.exp(-np.abs(cycles[:, None] - cycles) / ERROR_MEMORY_CYCLES)
        by_year, by_cycles = (_slope(x, fade, covariance) for x in (days / YEAR_DAYS, cycles / 100))
        return Trend(*by_year, *by_cycles, float(np.ptp(days)), float(np.ptp(cycles)))


def _slope(x: Floats, y: Floats, covariance: Floats) -> tuple[float, float]:
    """A weighted least-squares slope, and its standard deviation when the errors have this covariance."""
    weights = 1 / np.diag(covariance)
    centred = x - np.average(x, weights=weights)
    gains = weights * centred / (weights @ centred**2)
    return float(gains @ y), float(np.sqrt(gains @ covariance @ gains))
