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


@dataclass(frozen=True, slots=True)
class Miscount:
    """The voltages have ruled out the counted SOC since this time."""

    since_s: float
    miss: float
    """By how much SOC at least; positive if the cells hold more than was counted."""
    sudden: bool
    """All voltages leapt, so the pack was used in a gap that the log's clock does not show."""


@dataclass(frozen=True, slots=True)
class CountDoubted:
    """Miscounts have kept coming since this time; or, if not `doubted`, they have stopped."""

    doubted: bool
    since_s: float


@dataclass(frozen=True, slots=True)
class Timing:
    """Whether the cells are now known to be measured out of step with the current."""

    out_of_step: bool
    always: bool
    """They never were in step, so what was learned from them so far is void."""


Event: TypeAlias = (
    CellFault
    | MostCellsFaulty
    | FalseFirstVoltage
    | FalseFirstTemperature
    | CurrentFault
    | Miscount
    | CountDoubted
    | Timing
)
