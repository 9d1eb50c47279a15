"""The pack file's [limits] table: where alarms begin, and what the power and energy figures stay within."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass

from bmsd.cell.model import Cell
from bmsd.errors import BmsdError

RANGES: dict[str, tuple[float, float, str]] = {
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
    "max_soc_deficit": (0.001, 1.0, "a share: 0.05 is 5 points of SOC"),
    "max_self_discharge_per_day": (0.0001, 1.0, "a share: 0.002 is 0.2 points of SOC a day"),
    "delay_s": (0.0, 86_400.0, "seconds"),
}
"""Each limit's range and unit. The ranges are wide, and only catch a wrong unit: millivolts, percent or kelvin."""

SAFER_MIN_VOLTAGE_V = {"generic-lfp": 2.5}
"""A generic model stands for any maker's cell. This one was measured down to 2.0 V, but most LFP data sheets, those of
large prismatic cells among them, stop at 2.5 V."""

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
    max_soc_deficit: float = 0.05
    """A rested cell's SOC under its peers'. Balanced cells differ by a point or two."""
    max_self_discharge_per_day: float = 0.002
    """The SOC that a cell loses beyond its peers. Sound cells lose under 3 % a month, all told."""
    delay_s: float = 5.0
    """How long a voltage, temperature or current must be past its limit."""


def complete_limits(given: Mapping[str, float], cell: Cell, where: str) -> Limits:
    """The limits that a [limits] table gives, and defaults for the rest. Voltages come from the cell model."""
    min_voltage_v = SAFER_MIN_VOLTAGE_V.get(cell.name, cell.min_voltage_v)
    limits = dataclasses.replace(Limits(min_voltage_v, cell.max_voltage_v), **given)
    if "min_charge_temperature_c" not in given:
        coldest_c = max(limits.min_charge_temperature_c, limits.min_temperature_c)
        limits = dataclasses.replace(limits, min_charge_temperature_c=coldest_c)
    for pair in _RISING:
        if getattr(limits, pair[0]) >= getattr(limits, pair[1]):
            low, high = (f"{key} = {getattr(limits, key):g}{'' if key in given else ' (the default)'}" for key in pair)
            raise BmsdError(f"{where}: [limits] {low} is not below {high}; change one of them")
    return limits
