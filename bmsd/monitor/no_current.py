"""A pack whose bus carries no current. Its SOC follows the voltage, and only the voltage tells when it rests."""

import dataclasses
import math

import numpy as np

from bmsd.snapshot.pack import OK, Cells, Snapshot

STILL_V, STILL_S = 0.003, 900.0
"""A pack rests once its mean cell has stayed within this for so long. On a sloping OCV, 0.02C moves it further."""
UNHEARD_S = 600.0
"""After a longer silence, the pack may have been used just before it was heard again."""

_NEED_A_CURRENT = (
    *("r0_ohm", "r0_std_ohm", "added_std_ohm", "resistance_growth", "polarisation_growth"),
    *("capacity_ah", "capacity_std_ah", "capacity_fade"),
)


def without_health(cells: Cells) -> Cells:
    """The filters still hold the resistance and capacity that they started from. Nothing has measured those."""
    unknown = np.full(len(cells), math.nan)
    unknown.flags.writeable = False
    return dataclasses.replace(cells, **dict.fromkeys(_NEED_A_CURRENT, unknown))


class Stillness:
    """Tells from the cells' voltages when they can be compared for balance and self-discharge."""

    def __init__(self) -> None:
        self._level_v = self._since_s = self._seen_s = math.nan

    def for_comparing(self, snapshot: Snapshot, soc_doubt: float) -> Snapshot:
        """While the pack rests, its snapshot as that of a pack with a current of 0. Call it at each look.

        `soc_doubt` is what the unknown current adds to each cell's `soc_std`. All cells share it, so it is taken out.
        """
        cells, now_s = snapshot.cells, snapshot.now_s
        voltages_v = cells.screened_v[(cells.status == OK) & np.isfinite(cells.screened_v)]
        level_v = float(voltages_v.mean()) if len(voltages_v) else math.nan
        if not (abs(level_v - self._level_v) <= STILL_V and 0 <= now_s - self._seen_s <= UNHEARD_S):
            self._level_v, self._since_s = level_v, now_s
        self._seen_s = now_s
        if now_s - self._since_s < STILL_S:
            return snapshot
        own_std = np.sqrt(np.maximum(cells.soc_std**2 - soc_doubt**2, 0.0))
        cells = dataclasses.replace(cells, soc_std=own_std)
        return dataclasses.replace(snapshot, current_a=0.0, current_trusted=True, cells=cells)
