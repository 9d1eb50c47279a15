"""The pack file's [limits] table: where alarms begin, and what the power and energy figures stay within."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass

from bmsd.errors import BmsdError, suggestion

_RANGES: dict[str, tuple[float, float, str]] = {
    "min_voltage_v": (0.5, 6.0, "the volts of one cell"),
    "max_voltage_v": (0.5, 6.0, "the volts of one cell"),
    "min_temperature_c": (-60.0, 150.0, "°C"),
    "min_charge_temperature_c": (-60.0, 150.0, "°C"),
    "max_temperature_c": (-60.0, 150.0, "°C"),
    "max_discharge_a": (0.001, 1e5, "amperes, without a sign"),
    "max_charge_a": (0.001, 1e5, "amperes, without a sign"),
    "max_imbalance": (0.001, 1.0, "a share: 0.1 is 10 points of SOC"),
    "max_resistance_excess": (0.01, 10.0, "a share: 0.25 is 25 %"),
    "max_capacity_deficit": (0.001, 1.0, "a share: 0.05 is 5 %"),
    "max_self_discharge_per_day": (0.0001, 1.0, "a share: 0.002 is 0.2 points of SOC a day"),
    "delay_s": (0.0, 86_400.0, "seconds"),
}
"""What each setting may be, and what it is in. The ranges are wide: they catch millivolts, percent and kelvin."""

_RISING = (
    ("min_voltage_v", "max_voltage_v"),
    ("min_temperature_c", "max_temperature_c"),
    ("min_charge_temperature_c", "max_temperature_c"),
)


@dataclass(frozen=True, slots=True)
class Limits:
    """A pack's limits. Voltages are a cell's."""

    min_voltage_v: float
    max_voltage_v: float
    min_temperature_c: float = -20.0
    """This and the next two are the usual figures of lithium-ion data sheets."""
    min_charge_temperature_c: float = 0.0
    max_temperature_c: float = 60.0
    max_discharge_a: float | None = None
    """None: what the cell model can carry (`bmsd.analytics.power_energy.current_limits`)."""
    max_charge_a: float | None = None
    max_imbalance: float = 0.1
    """The share of the pack's capacity that balancing would recover."""
    max_resistance_excess: float = 0.25
    """A cell's resistance over its peers', as a share. Sound cells and their joints differ by a tenth."""
    max_capacity_deficit: float = 0.05
    """A cell's capacity under its peers', as a share. Sound cells differ by 1 to 3 %."""
    max_self_discharge_per_day: float = 0.002
    """The SOC that a cell loses beyond its peers. Sound cells lose under 3 % a month, all told."""
    delay_s: float = 5.0
    """How long a voltage, temperature or current must be past its limit."""


def read_limits(table: object, min_voltage_v: float, max_voltage_v: float, where: str = "pack file") -> Limits:
    """The limits that a [limits] table sets, over the cell model's two voltages. `where` starts each message."""
    if not isinstance(table, Mapping):
        raise BmsdError(f"{where}: limits is {table!r}; write a [limits] table, with lines like max_voltage_v = 4.15")
    given = {key: _number(key, value, where) for key, value in table.items()}
    limits = dataclasses.replace(Limits(min_voltage_v, max_voltage_v), **given)
    if "min_charge_temperature_c" not in given:
        coldest_c = max(limits.min_charge_temperature_c, limits.min_temperature_c)
        limits = dataclasses.replace(limits, min_charge_temperature_c=coldest_c)
    for pair in _RISING:
        if getattr(limits, pair[0]) >= getattr(limits, pair[1]):
            low, high = (f"{key} = {getattr(limits, key):g}{'' if key in given else ' (the default)'}" for key in pair)
            raise BmsdError(f"{where}: [limits] {low} is not below {high}; change one of them")
    return limits


def _number(key: str, value: object, where: str) -> float:
    if key not in _RANGES:
        hint = suggestion(key, _RANGES) or f"; the limits are {', '.join(_RANGES)}"
        raise BmsdError(f'{where}: [limits] has no setting "{key}"{hint}')
    low, high, unit = _RANGES[key]
    if isinstance(value, bool) or not isinstance(value, int | float) or not low <= value <= high:
        raise BmsdError(f"{where}: [limits] {key} is {value!r}; give a number from {low:g} to {high:g} ({unit})")
    return float(value)
