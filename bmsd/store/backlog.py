"""What is not on disk yet. It is thinned as the disk's history is, so it stays small however long it must wait."""

from collections import deque
from dataclasses import dataclass
from typing import Any

from bmsd.snapshot.alarm import Alarm
from bmsd.snapshot.episode import Episode
from bmsd.store.rows import Row
from bmsd.store.tables import MAX_ALARMS, MAX_EPISODES
from bmsd.store.tiers import TIERS


@dataclass(frozen=True, slots=True)
class Batch:
    """A pack's backlog at one moment, oldest first."""

    saved: dict[str, Any] | None
    rows: list[Row]
    alarms: list[Alarm]
    episodes: list[Episode]
    cell_count: int
    serial: int


class Backlog:
    """One pack's backlog. It is not thread-safe: the store locks around it."""

    def __init__(self) -> None:
        self.saved: dict[str, Any] | None = None
        self.cell_count = 0
        self._serial = 0
        self._rows: dict[int, Row] = {}
        self._tiers: list[deque[int]] = [deque() for _ in TIERS]
        self._alarms: deque[tuple[int, Alarm]] = deque(maxlen=MAX_ALARMS)
        self._episodes: deque[tuple[int, Episode]] = deque(maxlen=MAX_EPISODES)
        self._crowded_at: int | None = None

    @property
    def is_due(self) -> bool:
        """Whether it should be written: there is a checkpoint, or a tier is half full."""
        return self.saved is not None or self._crowded_at is not None

    def add_row(self, row: Row, room: int) -> None:
        """Keep the row, with at most `room` in its tier."""
        self._serial += 1
        tier = self._tiers[row.tier]
        tier.append(self._serial)
        self._rows[self._serial] = row
        while len(tier) > room:
            self._drop(tier.popleft())
        if 2 * len(tier) >= room:
            self._crowded_at = self._serial

    def _drop(self, serial: int) -> None:
        """Its peaks go to the next row."""
        peaks = self._rows.pop(serial).peaks
        if heir := next(filter(self._rows.__contains__, range(serial, self._serial + 1)), None):
            self._rows[heir] = self._rows[heir].after(peaks)

    def add_episode(self, episode: Episode) -> None:
        self._serial += 1
        self._episodes.append((self._serial, episode))

    def add_alarm(self, alarm: Alarm) -> None:
        self._serial += 1
        self._alarms.append((self._serial, alarm))

    def batch(self) -> Batch:
        alarms, episodes = [alarm for _, alarm in self._alarms], [episode for _, episode in self._episodes]
        return Batch(self.saved, list(self._rows.values()), alarms, episodes, self.cell_count, self._serial)

    def forget(self, written: Batch) -> None:
        if self.saved is written.saved:
            self.saved = None
        if self._crowded_at is not None and self._crowded_at <= written.serial:
            self._crowded_at = None
        for tier in self._tiers:
            while tier and tier[0] <= written.serial:
                del self._rows[tier.popleft()]
        queues: list[deque[tuple[int, Any]]] = [self._alarms, self._episodes]
        for entries in queues:
            while entries and entries[0][0] <= written.serial:
                entries.popleft()
