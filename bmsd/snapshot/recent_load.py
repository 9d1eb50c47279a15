"""How the pack has been used lately: the load that the forecasts of energy and time left assume."""

import math
from typing import NamedTuple

IDLE_C_RATE = 0.01
"""A mean current below this counts as idle; it may be the sensor's offset."""
PAUSE_S = 120.0
"""A stop at the lights, or a descent, is part of a drive if it is shorter than this."""
MEMORY_S = 900.0
"""The time constant of the running means, in seconds of discharge. It spans a road's stops and sprints."""
CHARGE_MEMORY_S = 300.0
"""The time constant of the mean charging current."""
CHARGE_STEP_SHARE = 0.2
"""A charging current this far from its mean is a new setting of the charger, and the mean starts anew."""


class RecentLoad(NamedTuple):
    """Running means of the discharge current, which stand still while the pack rests or charges."""

    weight: float = 0.0
    weighted_mean_a: float = 0.0
    weighted_variance_a2: float = 0.0
    pause_s: float = PAUSE_S
    """The time since the last discharge, up to PAUSE_S."""
    pause_as: float = 0.0
    taking_charge: bool = False
    charge_a: float = 0.0
    """The mean charging current, without sign, of the last `charge_s`."""
    charge_s: float = 0.0

    @property
    def mean_a(self) -> float:
        return self.weighted_mean_a / self.weight if self.weight else math.nan

    @property
    def variance_a2(self) -> float:
        return self.weighted_variance_a2 / self.weight if self.weight else 0.0

    @property
    def discharging(self) -> bool:
        return self.pause_s < PAUSE_S

    @property
    def charging(self) -> bool:
        """Braking is not charging."""
        return self.taking_charge and not self.discharging

    def after(self, seconds: float, mean_a: float, sample_a: float, rated_ah: float) -> "RecentLoad":
        """The record after a stretch with this mean current. `sample_a` is one reading from it, for the variance."""
        idle_a = IDLE_C_RATE * rated_ah
        if mean_a <= idle_a:
            pause_s = min(self.pause_s + seconds, PAUSE_S)
            pause_as = self.pause_as + mean_a * seconds if pause_s < PAUSE_S else 0.0
            steady = self.taking_charge and abs(mean_a + self.charge_a) <= CHARGE_STEP_SHARE * self.charge_a
            charge_s = seconds + (min(self.charge_s, CHARGE_MEMORY_S) if steady else 0.0)
            charge_a = self.charge_a - (mean_a + self.charge_a) * seconds / charge_s
            means = self.weight, self.weighted_mean_a, self.weighted_variance_a2
            return RecentLoad(*means, pause_s, pause_as, mean_a < -idle_a, charge_a, charge_s)
        if self.discharging:  # the pause has turned out to be part of the drive
            mean_a = (mean_a * seconds + self.pause_as) / (seconds + self.pause_s)
            seconds += self.pause_s
        share = -math.expm1(-seconds / MEMORY_S)
        weight = self.weight + share * (1 - self.weight)
        weighted_mean_a = self.weighted_mean_a + share * (mean_a - self.weighted_mean_a)
        swing_a2 = (sample_a - weighted_mean_a / weight) ** 2
        weighted_variance_a2 = self.weighted_variance_a2 + share * (swing_a2 - self.weighted_variance_a2)
        return RecentLoad(weight, weighted_mean_a, weighted_variance_a2, pause_s=0.0)

    def interrupted(self) -> "RecentLoad":
        """The record after a time in which the current was not known."""
        return RecentLoad(self.weight, self.weighted_mean_a, self.weighted_variance_a2)
