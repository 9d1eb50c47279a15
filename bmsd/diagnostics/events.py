"""What the diagnostics tell the monitor."""

from dataclasses import dataclass
from typing import TypeAlias


@dataclass(frozen=True, slots=True)
class CellFault:
    """A cell's voltage sensor has failed, or with `state.SOUND`, works again."""

    cell: int
    fault: int
    since_s: float
    value_v: float
    """The reading, or for a shifted sensor its jump."""
    proven: bool
    """Whether the cell had given a real measurement before."""


@dataclass(frozen=True, slots=True)
class MostCellsFaulty:
    """Most cells have a fault, so no voltage can confirm the current. Each of `cells` has had its own since then."""

    cells: tuple[int, ...]
    since_s: tuple[float, ...]


@dataclass(frozen=True, slots=True)
class FalseFirstVoltage:
    """These cells' filters were started from a placeholder."""

    cells: tuple[int, ...]


@dataclass(frozen=True, slots=True)
class FalseFirstTemperature:
    """The filters were started at a temperature that was a placeholder, or at none."""


@dataclass(frozen=True, slots=True)
class CurrentFault:
    """The current sensor has failed, or with `state.SOUND`, works again."""

    fault: int
    before: int
    time_s: float
    since_s: float
    good_until_s: float
    """What was learned before this time can be kept."""
    blind_a: float
    """How large the current may be, going by the voltages."""
    current_a: float
    refused_a: float
    """The last sample, if it was not accepted; else NaN."""


Event: TypeAlias = CellFault | MostCellsFaulty | FalseFirstVoltage | FalseFirstTemperature | CurrentFault
