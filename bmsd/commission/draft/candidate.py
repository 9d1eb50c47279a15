"""A signal, or a numbered run of them, that may be one of a pack's readings."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

from bmsd.arrays import Records
from bmsd.commission.draft.text import Setting
from bmsd.packfile.numbering import Shape
from bmsd.packfile.program import Transport
from bmsd.packfile.sources import MAX_CELLS, Source


@dataclass(frozen=True, slots=True, eq=False)
class Candidate:
    source: Source
    """Its `unit` is an assumed one, set only if the signal states none."""
    score: float
    """How strongly its name suggests this kind of reading. Above 0 is likely."""
    unit: str | None
    """As the DBC or the heading states it."""
    group: str = ""
    """The name of the message that holds its first signal."""
    places: tuple[int, ...] | None = (1,)
    """How many values each of its modules has room for. None if only a log could tell."""
    one_signed: bool = False
    """True if the signal cannot be negative."""
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()
    first: str = ""
    """The heading of a run's first member, where it does not fit the run's pattern."""

    @property
    def sources(self) -> list[Source]:
        return [replace(self.source, signal=self.first), self.source] if self.first else [self.source]

    @property
    def in_modules(self) -> bool:
        return self.source.module is not None or "{m}" in self.source.signal

    @property
    def room(self) -> int:
        """How many values it can carry, over all modules. Some may be padding."""
        return sum(self.places or ())

    @property
    def shape(self) -> Shape:
        """A pack of the size that reads every value which the candidate can carry."""
        sizes = self.places or () if self.source.module or self.source.index else ()
        return Shape("", min(self.room, MAX_CELLS) or 1, sizes, sizes)


class Found(NamedTuple):
    """A candidate, and what the data holds of it."""

    candidate: Candidate
    readings: Records


class Evidence(Protocol):
    """What a draft is made from: a DBC with or without a log, or a table."""

    name: str
    origin: str
    """The names of the input files, for the draft's first line."""
    has_data: bool
    transport: Transport

    def candidates(self, kind: int) -> list[Candidate]:
        """The candidates for this kind of reading, the likeliest first."""

    def read(self, candidate: Candidate) -> Records:
        """The candidate's READING records; empty if there is no data."""

    def settle_time(self, currents: Records, capacity_ah: float) -> Setting | None:
        """The setting `time`, if the time's unit is a guess. What is read afterwards has that unit."""
