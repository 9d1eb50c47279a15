"""Whether each pack of a bank takes its share of the current. It goes by snapshots, and reads no clock."""

import math
from collections.abc import Sequence
from typing import Literal, TypeAlias

from bmsd.snapshot.pack import Snapshot

Sharing: TypeAlias = Literal["sharing", "not_sharing", "silent"]

LOADED_C_RATE = 1 / 30
"""Of the bank. Below it packs mostly even each other out, and many a BMS reads its own part as 0."""
AVERAGE_S = 60.0
"""Of load, over which a pack's part is averaged. Packs read their currents at different moments."""
TOO_LITTLE, ENOUGH = 0.25, 0.5
"""Of its fair share: below the first a pack is named, and above the second cleared. A worn or cold pack with twice the
resistance of the others still takes over half."""
FULL_SOC, EMPTY_SOC = 0.9, 0.1
"""Beyond these a BMS may rightly shut its pack off from charging, or from discharging."""
SILENT_S = 30.0
"""Packs wake and fall asleep some seconds apart."""
LONGEST_STEP_S = 5.0
"""That one look at the currents may stand for."""


def is_heard(pack: Snapshot) -> bool:
    return pack.status not in ("waiting", "stale")


def total_current_a(packs: Sequence[Snapshot]) -> float:
    """NaN unless all packs tell theirs, or all have fallen silent."""
    return sum(pack.current_a for pack in packs) if len(set(map(is_heard, packs))) == 1 else math.nan


def fair_shares(packs: Sequence[Snapshot]) -> list[float]:
    """By rated capacity."""
    rated_ah = [pack.spec.cell.capacity_ah for pack in packs]
    return [each / sum(rated_ah) for each in rated_ah]


def is_load(current_a: float, packs: Sequence[Snapshot]) -> bool:
    return abs(current_a) > LOADED_C_RATE * sum(pack.spec.cell.capacity_ah for pack in packs)


class Shares:
    def __init__(self) -> None:
        self._taken: dict[str, float] = {}
        """By each pack, of its fair share."""
        self._unheard_s: dict[str, float] = {}
        """For how long, while another pack was heard."""
        self._not_sharing: set[str] = set()

    def of(self, name: str) -> Sharing:
        if self._unheard_s.get(name, 0) >= SILENT_S:
            return "silent"
        return "not_sharing" if name in self._not_sharing else "sharing"

    def note(self, packs: Sequence[Snapshot], step_s: float) -> None:
        """The packs as they are, so long after the last call."""
        step_s = min(step_s, LONGEST_STEP_S)
        if any(map(is_heard, packs)):
            for pack in packs:
                self._unheard_s[pack.name] = 0 if is_heard(pack) else self._unheard_s.get(pack.name, 0) + step_s
        telling = [pack for pack in packs if is_heard(pack) and math.isfinite(pack.current_a)]
        total_a = total_current_a(telling)
        if is_load(total_a, telling):
            for pack, fair in zip(telling, fair_shares(telling), strict=True):
                self._weigh(pack, fair * total_a, step_s)

    def _weigh(self, pack: Snapshot, fair_a: float, step_s: float) -> None:
        # Without its sign: a pack that charges its neighbours is connected all the same.
        now = min(abs(pack.current_a / fair_a), 1.0)
        excused = pack.soc < EMPTY_SOC if fair_a > 0 else pack.soc > FULL_SOC
        if excused and now < ENOUGH:
            return
        taken = self._taken.get(pack.name, 1.0)
        taken = self._taken[pack.name] = now + (taken - now) * math.exp(-step_s / AVERAGE_S)
        if taken < TOO_LITTLE:
            self._not_sharing.add(pack.name)
        elif taken > ENOUGH:
            self._not_sharing.discard(pack.name)
