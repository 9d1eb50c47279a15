"""How history is thinned with age.

Each sample is stored in one tier: the first of a day in the daily tier, else the first of an hour in the hourly tier,
and so on. Each tier keeps a fixed number of its newest rows. Age is thus counted in rows and not read from a clock, so
neither a clock that jumps nor a parked winter erases anything.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple


class Tier(NamedTuple):
    step_s: int
    rows: int


TIERS = (
    Tier(1, 900),  # only a source that is sampled this often fills it
    Tier(10, 4320),  # 12 hours
    Tier(300, 4032),  # 14 days
    Tier(3600, 2160),  # 90 days
    Tier(86400, 3660),  # 10 years
)
SAMPLE_EVERY_S = float(TIERS[1].step_s)
"""What a daemon samples at. A drive's shape shows, and the rows add little to what the checkpoints write."""


def rows_within(budget_bytes: float, row_bytes: int) -> tuple[int, ...]:
    """The rows that each tier may keep. Where they would not fit, all are shortened alike."""
    share = min(1.0, budget_bytes / (row_bytes * sum(tier.rows for tier in TIERS)))
    return tuple(int(tier.rows * share) for tier in TIERS)


class TierChooser:
    """Gives each of a pack's samples its tier."""

    def __init__(self, newest: Mapping[int, float]) -> None:
        """`newest` has the time of each tier's last row, in the order they were written."""
        self._previous_s = -math.inf
        self._taken: list[float | None] = [None] * len(TIERS)
        for tier, time_s in newest.items():
            self._take(tier, time_s)

    def choose(self, time_s: float) -> int | None:
        """The sample's tier; None if the finest tier already has a sample in this step."""
        if time_s < self._previous_s:
            tier = 0 if time_s % TIERS[1].step_s else 1
        else:
            opened = [k for k in range(len(TIERS)) if self._opens(k, time_s)]
            if not opened:
                return None
            tier = opened[-1]
        self._take(tier, time_s)
        return tier

    def _opens(self, tier: int, time_s: float) -> bool:
        """Whether this is the first sample of one of the tier's steps.

        A step counts only once. Otherwise a clock that is wrong at each boot, and then set, would fill the daily tier.
        """
        step_s = TIERS[tier].step_s
        return time_s // step_s * step_s > self._previous_s and time_s // step_s != self._taken[tier]

    def _take(self, tier: int, time_s: float) -> None:
        self._previous_s = time_s
        for finer in range(tier + 1):
            self._taken[finer] = time_s // TIERS[finer].step_s
