"""The book that raises, revises, acknowledges and ends alarms."""

import math
from collections import Counter, deque
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from bmsd.alarms.causes import RETURN_S, same_cause
from bmsd.arrays import Bools, Floats
from bmsd.snapshot.alarm import ALARM_KINDS, Alarm, AlarmKind, Notice, badness, gravest_first

PAST_ALARMS = 200
"""How many ended entries are remembered. The store keeps more."""
WAITING_EVENTS, WAITING_NOTICES = 20_000, 1000
"""How many wait to be taken before the oldest is dropped, so that a book that nobody reads stays small."""
WORST_DECIMALS = 4


class AlarmBook:
    """At most one active entry for each kind and cell. `raised` counts causes, not entries."""

    def __init__(self) -> None:
        self._active: dict[AlarmKind, dict[int | None, Alarm]] = {kind: {} for kind in ALARM_KINDS}
        self._last_ended: dict[AlarmKind, dict[int | None, Alarm]] = {kind: {} for kind in ALARM_KINDS}
        self._turning_since_s: dict[AlarmKind, dict[int | None, float]] = {kind: {} for kind in ALARM_KINDS}
        self._events: deque[Alarm] = deque(maxlen=WAITING_EVENTS)
        self._notices: deque[Notice] = deque(maxlen=WAITING_NOTICES)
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

    def entry(self, kind: AlarmKind, cell: int | None) -> Alarm | None:
        """The active entry of this cell, or with None, of the pack."""
        return self._active[kind].get(cell)

    def cells_of(self, kind: AlarmKind) -> Collection[int | None]:
        """The cells with an active alarm of this kind; None stands for the pack."""
        return self._active[kind].keys()

    def is_quiet(self, *kinds: AlarmKind) -> bool:
        """Whether no alarm of these kinds is active or waiting out its delay."""
        for kind in kinds:  # noqa: SIM110 (every look asks this many times, and `any` takes twice as long)
            if self._active[kind] or self._turning_since_s[kind]:
                return False
        return True

    def is_beginning(self, kind: AlarmKind) -> bool:
        """Whether an alarm of this kind is waiting out the delay before it begins."""
        return not self._turning_since_s[kind].keys() <= self._active[kind].keys()

    def begin(
        self,
        kind: AlarmKind,
        cell: int | None,
        message: str,
        since_s: float,
        value: float = math.nan,
        critical: bool = False,
    ) -> None:
        """Raise an alarm now, unless it is active. The message should say what was seen, so that it stays true."""
        if cell in self._active[kind]:
            return
        alarm = Alarm(kind, cell, message, float(since_s), critical=critical, worst=_worst(value))
        if kin := self._kin_of(alarm):
            alarm = _joined(alarm, kin)
        else:
            self.raised[kind] += 1
        starts = not self._entries(kind, alarm.id)
        if alarm.critical and not starts and not (kin and kin.cell == cell and kin.critical):
            alarm = self._escalate(alarm)
        self._keep(alarm)
        self._events.append(alarm)
        if starts:
            self._notices.append(Notice("start", (alarm,)))

    def revise(
        self,
        kind: AlarmKind,
        cell: int | None,
        message: Callable[[Any], str],
        value: float = math.nan,
        critical: bool = False,
        *,
        latest: bool = False,
    ) -> None:
        """Tell an active entry its present value. Its message is made anew if that is the worst so far.

        With `latest` the message is always made anew, as suits an estimate that improves with time.
        """
        if (alarm := self._active[kind].get(cell)) is None:
            return
        worst = _worst(value)
        worse, graver = badness(kind, worst) > badness(kind, alarm.worst), critical and not alarm.critical
        if not (worse or graver or latest):
            return
        if (text := message(cell)) == alarm.message and not (worse or graver):
            return
        revised = replace(alarm, message=text, worst=worst if worse else alarm.worst)
        self._keep(self._escalate(replace(revised, critical=True)) if graver else revised)

    def end(self, kind: AlarmKind, cell: int | None, time_s: float) -> None:
        """End an alarm now, if it is active."""
        if (alarm := self._active[kind].pop(cell, None)) is None:
            return
        ended = self._last_ended[kind][cell] = replace(alarm, until_s=max(float(time_s), alarm.since_s))
        self.past = (*self.past[1 - PAST_ALARMS :], ended)
        self._events.append(ended)
        self._in_order = None
        if not self._entries(kind, alarm.id):
            entries = (entry for entry in self._last_ended[kind].values() if entry.id == alarm.id)
            self._notices.append(Notice("end", tuple(gravest_first(entries))))

    def judge(
        self,
        kind: AlarmKind,
        time_s: float,
        present: Bools | bool,
        gone: Bools | bool,
        message: Callable[[Any], str],
        *,
        value: Floats | float = math.nan,
        critical: Bools | bool = False,
        latest: bool = False,
        delay_s: float = 0.0,
        end_delay_s: float = 0.0,
    ) -> None:
        """Raise where `present` has held for `delay_s`, and end where `gone` has held for `end_delay_s`.

        Each is an array with an entry a cell, or one truth value for the pack. Where neither holds, nothing changes:
        that is the hysteresis. `message` is called with the cell, or None for the pack. An entry that is active and
        still `present` is revised with `value`, `critical` and `latest`.
        """
        active, before = self._active[kind], self._turning_since_s[kind]
        seen = _where(present)
        if not (seen or active or before):
            return
        for cell in seen:
            self.revise(kind, cell, message, _of(value, cell), bool(_of(critical, cell)), latest=latest)
        by_cell = isinstance(present, np.ndarray)
        turning = [cell for cell in seen if cell not in active]
        turning.sort(key=lambda cell: -badness(kind, _worst(_of(value, cell))))  # the worst cell opens the alarm
        turning += [cell for cell in active if (cell is not None) == by_cell and _of(gone, cell)]
        waiting = self._turning_since_s[kind] = {}
        for cell in turning:
            since_s = before.get(cell, time_s)
            if time_s - since_s < (end_delay_s if cell in active else delay_s):
                waiting[cell] = since_s
            elif cell in active:
                self.end(kind, cell, since_s)
            else:
                self.begin(kind, cell, message(cell), since_s, _of(value, cell), bool(_of(critical, cell)))

    def acknowledge(self, alarm_id: str, time_s: float) -> list[Alarm]:
        """Note that a person has seen this alarm, and give its active entries. The first time is the one kept."""
        entries = [alarm for alarm in self.active if alarm.id == alarm_id]
        entries = [replace(each, acknowledged_s=time_s) if each.acknowledged_s is None else each for each in entries]
        for alarm in entries:
            self._keep(alarm)
        return entries

    def interrupt(self) -> None:
        """Nothing was seen for a while, so every delay starts again."""
        for waiting in self._turning_since_s.values():
            waiting.clear()

    def forget_cell(self, cell: int, time_s: float) -> None:
        """The cell was replaced, so what the new one raises has another cause."""
        for kind in ALARM_KINDS:
            self._turning_since_s[kind].pop(cell, None)
            self.end(kind, cell, time_s)
            self._last_ended[kind].pop(cell, None)

    def take_events(self) -> list[Alarm]:
        """The entries begun (`until_s` is None) and ended since the last call, in order."""
        events = list(self._events)
        self._events.clear()
        return events

    def take_notices(self) -> list[Notice]:
        """The causes that started, turned critical or ended since the last call, in order."""
        notices = list(self._notices)
        self._notices.clear()
        return notices

    def save(self) -> list[dict[str, Any]]:
        return [asdict(alarm) for alarm in self.active]

    def save_ended(self, time_s: float) -> list[dict[str, Any]]:
        """The ended entries whose cause may yet return."""
        ended = (alarm for by_cell in self._last_ended.values() for alarm in by_cell.values())
        return [asdict(alarm) for alarm in ended if time_s - (alarm.until_s or 0.0) <= RETURN_S]

    def restore(self, active: Iterable[dict[str, Any]], ended: Iterable[dict[str, Any]] = ()) -> None:
        """Take up saved entries. They are not raised again, so they make no event."""
        for fields in ended:
            self._last_ended[fields["kind"]][fields["cell"]] = Alarm(**fields)
        for fields in active:
            alarm = Alarm(**fields)
            kin = None if "id" in fields else self._kin_of(alarm)  # a state from before alarms had ids
            self._keep(_joined(alarm, kin) if kin else alarm)

    def _kin_of(self, alarm: Alarm) -> Alarm | None:
        """An entry with the same cause, with that cause's present acknowledgement."""
        kind = alarm.kind
        entries = (*self._active[kind].values(), *self._last_ended[kind].values())
        kin = same_cause(kind, alarm.cell, alarm.since_s, entries)
        if kin and (standing := self._entries(kind, kin.id)):
            return replace(kin, acknowledged_s=standing[0].acknowledged_s)
        return kin

    def _entries(self, kind: AlarmKind, alarm_id: str) -> list[Alarm]:
        return [alarm for alarm in self._active[kind].values() if alarm.id == alarm_id]

    def _escalate(self, alarm: Alarm) -> Alarm:
        """An entry has turned critical, so its whole cause wants a person's attention again."""
        entries = self._entries(alarm.kind, alarm.id)
        known = any(entry.severity == "critical" and entry.acknowledged_s is None for entry in entries)
        others = [replace(entry, acknowledged_s=None) for entry in entries if entry.cell != alarm.cell]
        for entry in others:
            self._keep(entry)
        alarm = replace(alarm, acknowledged_s=None)
        if not known:
            self._notices.append(Notice("escalate", tuple(gravest_first([alarm, *others]))))
        return alarm

    def _keep(self, alarm: Alarm) -> None:
        self._active[alarm.kind][alarm.cell] = alarm
        self._in_order = None


def _joined(alarm: Alarm, kin: Alarm) -> Alarm:
    """A new entry as part of another's cause. A cell that returns goes on from its own worst."""
    graver = alarm.critical and not (kin.critical and kin.cell == alarm.cell)
    seen_s = None if graver or alarm.kind == "thermal_event" else kin.acknowledged_s
    alarm = replace(alarm, id=kin.id, acknowledged_s=seen_s)
    if kin.cell == alarm.cell and badness(kin.kind, kin.worst) > badness(alarm.kind, alarm.worst):
        return replace(alarm, message=kin.message, worst=kin.worst, critical=alarm.critical or kin.critical)
    return alarm


def _where(present: Bools | bool) -> Sequence[int | None]:
    if isinstance(present, np.ndarray):
        cells: list[int] = present.nonzero()[0].tolist()
        return cells
    return (None,) if present else ()


def _of(values: Any, cell: int | None) -> Any:
    """A cell's entry of an array, or the one value that stands for all."""
    return values[cell] if isinstance(values, np.ndarray) else values


def _worst(value: float) -> float | None:
    return round(float(value), WORST_DECIMALS) if math.isfinite(value) else None
