"""The extremes of the readings over a span of time."""

import math
from typing import NamedTuple


class Peaks(NamedTuple):
    """Placeholders and lone spikes are left out. Both currents are without sign. What was not read is NaN."""

    lowest_cell_voltage_v: float = math.nan
    highest_cell_voltage_v: float = math.nan
    highest_temperature_c: float = math.nan
    peak_discharge_a: float = math.nan
    peak_charge_a: float = math.nan

    def merged(self, other: "Peaks") -> "Peaks":
        """The extremes of both spans."""
        pairs = zip(self, other, SIGNS, strict=True)
        return Peaks(
            *(theirs if math.isnan(ours) or sign * theirs > sign * ours else ours for ours, theirs, sign in pairs)
        )


LOWEST_V, HIGHEST_V, HIGHEST_C, DISCHARGE_A, CHARGE_A = range(len(Peaks._fields))
SIGNS = (-1.0, 1.0, 1.0, 1.0, 1.0)
"""Times its sign, each of them is a maximum."""
NO_PEAKS = Peaks()
