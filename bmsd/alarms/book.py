"""The book that raises and ends alarms."""

from collections import Counter, deque
from collections.abc import Callable, Collection
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from bmsd.arrays import Bools
from bmsd.snapshot.alarm import ALARM_KINDS, Alarm, AlarmKind

PAST_ALARMS = 200
"""How many ended alarms are remembered. The store keeps more."""
WAITING_EVENTS = 20_000
"""How many events wait to be taken before the oldest is dropped, so that a book nobody reads stays small."""


class AlarmBook:
    """At most one active alarm for each kind and cell."""

    def __init__(self) -> None:
        self._active: dict[AlarmKind, dict[int | None, Alarm]] = {kind: {} for kind in ALARM_KINDS}
        self._turning_since_s: dict[AlarmKind, dict[int | None, float]] = {kind: {} for kind in ALARM_KINDS}
        self._events: deque[Alarm] = deque(maxlen=WAITING_EVENTS)
        self._in_order: tuple[Alarm, ...] | None = ()
        self.past: tuple[Alarm, ...] = ()
        self.raised: Counter[AlarmKind] = Counter()

    @property
    def active(self) -> tuple[Alarm, ...]:
        """Oldest first."""
        if self._in_order is None:
            alarms = (alarm for by_cell in self._active.values() for alarm in by_cell.values())
            self._in_order = tuple(sorted(alarms, key=lambda alarm: alarm.since_s))
        return self._in_order

    def cells_of(self, kind: AlarmKind) -> Collection[int | None]:
        """The cells with an active alarm of this kind; None stands for the pack."""
        return self._active[kind].keys()

    def is_turning(self, kind: AlarmKind) -> bool:
        """Whether an alarm of this kind is waiting out its delay, to begin or to end."""
        return bool(self._turning_since_s[kind])

    def is_beginning(self, kind: AlarmKind) -> bool:
        return any(cell not in self._active[kind] for cell in self._turning_since_s[kind])

    def begin(self, kind: AlarmKind, cell: int | None, message: str, since_s: float) -> None:
        """Raise an alarm now, unless it is active."""
        if cell not in self._active[kind]:
            alarm = self._active[kind][cell] = Alarm(kind, cell, message, float(since_s))
            self.raised[kind] += 1
            self._note(alarm)

    def end(self, kind: AlarmKind, cell: int | None, time_s: float) -> None:
        """End an alarm now, if it is active."""
        if alarm := self._active[kind].pop(cell, None):
            ended = replace(alarm, until_s=max(float(time_s), alarm.since_s))
            self.past = (*self.past[1 - PAST_ALARMS :], ended)
            self._note(ended)

    def judge(
        self,
        kind: AlarmKind,
        time_s: float,
        present: Bools | bool,
        gone: Bools | bool,
        message: Callable[[Any], str],
        *,
        delay_s: float = 0.0,
        end_delay_s: float = 0.0,
    ) -> None:
        """Raise where `present` has held for `delay_s`, and end where `gone` has held for `end_delay_s`.

        Each is an array with an entry a cell, or one truth value for the pack. Where neither holds, nothing changes:
        that is the hysteresis. `message` is called with the cell (None for the pack) when an alarm begins.
        """
        active = self._active[kind]
        turning: list[int | None]
        if isinstance(present, np.ndarray):
            turning = [cell for cell in present.nonzero()[0].tolist() if cell not in active]
            turning += [cell for cell in active if cell is not None and np.asarray(gone)[cell]]
        else:
            turning = [None] if (gone if None in active else present) else []
        before = self._turning_since_s[kind]
        waiting = self._turning_since_s[kind] = {}
        for cell in turning:
            since_s = before.get(cell, time_s)
            if time_s - since_s < (end_delay_s if cell in active else delay_s):
                waiting[cell] = since_s
            elif cell in active:
                self.end(kind, cell, since_s)
            else:
                self.begin(kind, cell, message(cell), since_s)

    def interrupt(self) -> None:
        """Nothing was seen for a while, so every delay starts again."""
        for waiting in self._turning_since_s.values():
            waiting.clear()

    def forget_cell(self, cell: int, time_s: float) -> None:
        for kind in ALARM_KINDS:
            self._turning_since_s[kind].pop(cell, None)
            self.end(kind, cell, time_s)

    def take_events(self) -> list[Alarm]:
        """The alarms begun (`until_s` is None) and ended since the last call, in order."""
        events = list(self._events)
        self._events.clear()
        return events

    def save(self) -> list[dict[str, Any]]:
        return [asdict(alarm) for alarm in self.active]

    def restore(self, saved: list[dict[str, Any]]) -> None:
        """Take up alarms that were active. They are not raised again, so they make no event."""
        for fields in saved:
            alarm = Alarm(**fields)
            self._active[alarm.kind][alarm.cell] = alarm
        self._in_order = None

    def _note(self, event: Alarm) -> None:
        self._events.append(event)
        self._in_order = None
