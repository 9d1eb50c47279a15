"""An alarm, and the kinds that there are."""

from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

AlarmKind: TypeAlias = Literal[
    "over_voltage",
    "under_voltage",
    "over_temperature",
    "under_temperature",
    "over_current",
    "imbalance",
    "high_resistance",
    "low_capacity",
    "self_discharge",
    "voltage_sensor",
    "current_sensor",
    "current_sign",
    "bus_silent",
]
ALARM_KINDS: tuple[AlarmKind, ...] = get_args(AlarmKind)


@dataclass(frozen=True, slots=True)
class Alarm:
    """Kind, cell and `since_s` identify an alarm from its beginning to its end."""

    kind: AlarmKind
    cell: int | None
    message: str
    since_s: float
    until_s: float | None = None
