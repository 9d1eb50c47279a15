"""An alarm, the kinds that there are, and their order of gravity."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias, get_args

AlarmKind: TypeAlias = Literal[
    "thermal_event",
    "over_temperature",
    "over_voltage",
    "under_voltage",
    "under_temperature",
    "over_current",
    "self_discharge",
    "low_cell",
    "high_resistance",
    "low_capacity",
    "cells_silent",
    "voltage_sensor",
    "current_sensor",
    "current_sign",
    "temperature_sensor",
    "imbalance",
    "bus_silent",
]
ALARM_KINDS: tuple[AlarmKind, ...] = get_args(AlarmKind)
"""Among alarms of one severity, the kind that comes first is the gravest."""

Severity: TypeAlias = Literal["info", "warning", "critical"]
SEVERITIES: tuple[Severity, ...] = get_args(Severity)

_USUAL_SEVERITY: dict[AlarmKind, Severity] = {
    "thermal_event": "critical",
    "over_temperature": "critical",
    "imbalance": "info",
    "bus_silent": "info",
}


@dataclass(frozen=True, slots=True)
class Alarm:
    """One entry: one cell, or the pack, for one unbroken time. Kind, cell and `since_s` identify it.

    Entries of one cause share an `id`, and are one alarm to a person.
    """

    kind: AlarmKind
    cell: int | None
    message: str
    since_s: float
    until_s: float | None = None
    id: str = ""
    """If none is given, the entry is a cause of its own."""
    critical: bool = False
    """Whether it has been graver than its kind usually is."""
    worst: float | None = None
    acknowledged_s: float | None = None

    def __post_init__(self) -> None:
        if not self.id:
            cell = "" if self.cell is None else f"-{self.cell}"
            object.__setattr__(self, "id", f"{self.kind}-{self.since_s:.0f}{cell}")

    @property
    def severity(self) -> Severity:
        return "critical" if self.critical else _USUAL_SEVERITY.get(self.kind, "warning")


class Notice(NamedTuple):
    """News of a whole cause. It starts with its first entry, and ends with its last."""

    event: Literal["start", "escalate", "end"]
    entries: tuple[Alarm, ...]
    """The gravest first."""


def badness(kind: AlarmKind, value: float | None) -> float:
    """A number that grows as a value of this kind of alarm gets worse."""
    if value is None:
        return -math.inf
    if kind == "over_current":
        return abs(value)
    return -value if kind in ("under_voltage", "under_temperature") else value


def gravest_first(alarms: Iterable[Alarm]) -> list[Alarm]:
    """By severity, then kind, then the worst value. Entries that are equally grave keep their order."""

    def rank(alarm: Alarm) -> tuple[int, int, float]:
        return -SEVERITIES.index(alarm.severity), ALARM_KINDS.index(alarm.kind), -badness(alarm.kind, alarm.worst)

    return sorted(alarms, key=rank)


def causes(alarms: Iterable[Alarm]) -> list[list[Alarm]]:
    """The entries of each id. The gravest cause comes first, and so does the gravest entry of each."""
    by_id: dict[str, list[Alarm]] = {}
    for alarm in gravest_first(alarms):
        by_id.setdefault(alarm.id, []).append(alarm)
    return list(by_id.values())
