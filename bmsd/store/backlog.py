"""What is not on disk yet. It is thinned as the disk's history is, so it stays small however long it must wait."""

from collections import deque
from dataclasses import dataclass
from typing import Any

from bmsd.snapshot.alarm import Alarm
from bmsd.store.rows import Row
from bmsd.store.tables import MAX_ALARMS
from bmsd.store.tiers import TIERS


@dataclass(frozen=True, slots=True)
class Batch:
    """A pack's backlog at one moment, oldest first."""

    saved: dict[str, Any] | None
    rows: list[Row]
    alarms: list[Alarm]
    cell_count: int
    serial: int


class Backlog:
    """One pack's backlog. It is not thread-safe: the store locks around it."""

    def __init__(self) -> None:
        self.saved: dict[str, Any] | None = None
        self.cell_count = 0
        self._serial = 0
        self._tiers: list[deque[tuple[int, Row]]] = [deque() for _ in TIERS]
        self._alarms: deque[tuple[int, Alarm]] = deque(maxlen=MAX_ALARMS)

    def add_row(self, row: Row, room: int) -> bool:
        """Keep the row, with at most `room` in its tier. True once the tier is half full."""
        self._serial += 1
        tier = self._tiers[row.tier]
        tier.append((self._serial, row))
        while len(tier) > room:
            tier.popleft()
        return 2 * len(tier) >= room

    def add_alarm(self, alarm: Alarm) -> None:
        self._serial += 1
        self._alarms.append((self._serial, alarm))

    def batch(self) -> Batch:
        rows = [row for _, row in sorted(entry for tier in self._tiers for entry in tier)]
        return Batch(self.saved, rows, [alarm for _, alarm in self._alarms], self.cell_count, self._serial)

    def forget(self, written: Batch) -> None:
        if self.saved is written.saved:
            self.saved = None
        queues: list[deque[tuple[int, Any]]] = [*self._tiers, self._alarms]
        for entries in queues:
            while entries and entries[0][0] <= written.serial:
                entries.popleft()
