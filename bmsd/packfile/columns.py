"""The layout of a pack whose values come as the columns of a table."""

from dataclasses import dataclass

from bmsd.errors import BmsdError
from bmsd.packfile.numbering import Shape
from bmsd.packfile.sources import Source


@dataclass(frozen=True, slots=True)
class TableLayout:
    """Which column is which cell is settled once a table's heading has been read."""

    sources: tuple[Source, ...]
    shape: Shape
    time: str | None
    """The heading of the time; None leaves it to be recognised."""

    def __post_init__(self) -> None:
        for source in self.sources:
            if source.index or source.module or source.id_step or source.checksum or source.channel:
                raise BmsdError(f'{source.where}: this describes CAN frames, but the pack file has no dbc = "FILE"')
            if any(isinstance(value, str) for condition in source.conditions for value in condition.values):
                raise BmsdError(f"{source.where}: in a table, a condition compares numbers; only a DBC names values")
