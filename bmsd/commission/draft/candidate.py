"""A signal, or a numbered run of them, that may be one of a pack's readings."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

from bmsd.arrays import Records
from bmsd.packfile.numbering import Shape
from bmsd.packfile.sources import MAX_CELLS, Source


@dataclass(frozen=True, slots=True, eq=False)
class Candidate:
    source: Source
    """Has a unit only if the signal states none."""
    score: float
    """How much its name suggests it. Above 0 is likely."""
    unit: str | None
    """As the DBC or the heading states it."""
    group: str = ""
    """Its first message."""
    places: tuple[int, ...] | None = (1,)
    """How many values each of its modules has room for. None if only a log could tell."""
    one_signed: bool = False
    """Whether it cannot be negative."""
    notes: tuple[str, ...] = ()

    @property
    def in_modules(self) -> bool:
        return self.source.module is not None or "{m}" in self.source.signal

    @property
    def room(self) -> int:
        return sum(self.places or ())

    @property
    def shape(self) -> Shape:
        """For reading all that it has room for."""
        sizes = self.places or () if self.source.module or self.source.index else ()
        return Shape("", min(self.room, MAX_CELLS) or 1, sizes, sizes)


class Found(NamedTuple):
    candidate: Candidate
    readings: Records


class Evidence(Protocol):
    """A DBC with perhaps a log, or a table."""

    name: str
    origin: str
    """All the files, for the draft's first line."""
    has_data: bool
    replies: list[str]
    """The messages that are too long for a frame, and so must come over ISO-TP."""

    def candidates(self, kind: int) -> list[Candidate]:
        """The likeliest first."""

    def read(self, candidate: Candidate) -> Records:
        """Its READING records; none without data."""
