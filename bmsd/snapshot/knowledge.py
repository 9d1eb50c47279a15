"""What a pack's own use has shown of its cells."""

from dataclasses import dataclass

from bmsd.learning.lesson import Lesson


@dataclass(frozen=True, slots=True)
class CountedCapacity:
    """The charge that flowed from one end to the other, as the current sensor measured it."""

    capacity_ah: float
    std_ah: float
    time_s: float
    """When the second end was reached."""
    discharged: bool
    """True from full to empty, and false from empty to full."""
    current_a: float
    temperature_c: float
    """These two are means over the charge that flowed."""
    full_voltage_v: float
    empty_voltage_v: float
    """Of the first cell to reach each end, under the current that then flowed."""


@dataclass(frozen=True, slots=True)
class Knowledge:
    learning: bool = False
    """Whether the cell model may be replaced by a learned one."""
    lesson: Lesson | None = None
    """The learned model that is in use."""
    seen_full: bool = False
    seen_empty: bool = False
    counted: CountedCapacity | None = None
