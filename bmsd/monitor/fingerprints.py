"""Recognising a log by its content, whatever it is called and whatever its clock says.

Each item of a log, a frame or a table's reading, has a hash. The sum of those of its first so many items is their
digest, so one pass gives the digest of every beginning, wherever the batches end.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from bmsd.arrays import Floats, Records
from bmsd.bus.frames import CLASSIC_BYTES, Frames
from bmsd.bus.timeline import JITTER_S

Batch: TypeAlias = Frames | Records
"""Frames of a log, or READING records of a table. Both can be sliced."""
Words: TypeAlias = NDArray[np.uint64]

MAX_COMPARED = 2_000_000
"""Items that are held back in memory while it is not known whether they are new."""
TAIL_ITEMS = 64
"""So many of a log's last items identify its end within another log."""

_ODD = np.uint64(0x9E3779B97F4A7C15)  # 2**64 over the golden ratio, which spreads bits well
_HALF = np.uint64(32)


@dataclass(frozen=True, slots=True)
class Piece:
    """A batch with its place in its log."""

    batch: Batch
    stamps_s: Floats
    """As the log has them, before its clock is mended. NaN if it has none."""
    first_s: float
    """The log's first stamp."""
    start: int
    """The items before it."""
    sums: Words
    """Of the hashes up to each of the `TAIL_ITEMS` before it, and then up to each of its own items."""
    marks: list[int]
    """The digests of the log's first 1, 2, 4, 8... items. Its pieces share this list."""

    @property
    def end(self) -> int:
        return self.start + len(self.stamps_s)

    def digest(self, count: int) -> int:
        """Of the log's first items, from `start` to `end` of them."""
        return int(self.sums[TAIL_ITEMS - 1 + count - self.start] >> _HALF)

    def tails(self, begin: int, end: int) -> Words:
        """For each of these items of the piece, the digest of the `TAIL_ITEMS` that end with it."""
        return (self.sums[TAIL_ITEMS + begin : TAIL_ITEMS + end] - self.sums[begin:end]) >> _HALF


@dataclass(frozen=True, slots=True)
class Fingerprint:
    """Of a log, as far as it has been read. In JSON's types."""

    count: int
    marks: list[int]
    whole: int
    """The items before those of the last stamp. A table's last row may have been cut, and differ once it has grown."""
    whole_digest: int
    tail: int
    first_s: float | None
    last_s: float | None

    def agrees_with(self, piece: Piece) -> bool:
        """Whether a log could be this one, up to the end of that piece."""
        shared = min(self.whole, piece.end).bit_length()
        if self.marks[:shared] != piece.marks[:shared]:
            return False
        return not piece.start < self.whole <= piece.end or piece.digest(self.whole) == self.whole_digest


def pieces(batches: Iterable[tuple[Batch, Floats]]) -> Iterator[Piece]:
    """One log's batches, none of them empty, each with its stamps."""
    start, first_s, sums = 0, 0.0, np.zeros(TAIL_ITEMS, np.uint64)
    marks: list[int] = []
    for batch, stamps_s in batches:
        first_s = first_s if start else float(stamps_s[0])
        sums = np.concatenate([sums[-TAIL_ITEMS:], sums[-1] + _hashes(batch, stamps_s).cumsum()])
        piece = Piece(batch, stamps_s, first_s, start, sums, marks)
        while (count := 2 ** len(marks)) <= piece.end:
            marks.append(piece.digest(count))
        start = piece.end
        yield piece


def fingerprint(piece: Piece, end: int) -> Fingerprint:
    """Of the piece's log, up to before this item of the piece."""
    count, last_s = piece.start + end, float(piece.stamps_s[end - 1])
    earlier = piece.stamps_s[:end][::-1] != last_s
    whole = count - (int(earlier.argmax()) if earlier.any() else end) or count
    times_s = (None, None) if np.isnan(last_s) else (piece.first_s, last_s)
    tail = int(piece.tails(end - 1, end)[0])
    return Fingerprint(count, piece.marks[: count.bit_length()], whole, piece.digest(whole), tail, *times_s)


def common_start(known: list[Fingerprint], log: Iterable[Piece]) -> int:
    """How many of a log's first items were read before as the start of a log. It reads no further than it must."""
    common = 0
    for piece in log:
        known = [each for each in known if each.agrees_with(piece)]
        common = max([common, *(each.count for each in known if min(each.whole, MAX_COMPARED) <= piece.end)])
        if not (known := [each for each in known if each.count > common]):
            break
    return max([common, *(each.count for each in known)])  # what is left is longer than this copy of it


def ends_within(known: list[Fingerprint], log: Iterable[Piece]) -> Iterator[tuple[int, Fingerprint]]:
    """Each of those logs whose end this one holds, with the count of items up to there, in order.

    Logs that start at the same stamp as this one are left to `common_start`.
    """
    for piece in log:
        stamps_s = piece.stamps_s
        known = [each for each in known if each.first_s != piece.first_s and each.last_s is not None]
        by_end = {(each.last_s, each.tail): each for each in known}
        ends_s, tails = np.array([each.last_s for each in known], np.float64), piece.tails(0, len(stamps_s))
        for k in np.flatnonzero(np.isin(stamps_s, ends_s)).tolist():
            if ended := by_end.get((float(stamps_s[k]), int(tails[k]))):
                yield piece.start + k + 1, ended
        if not (ends_s + JITTER_S >= stamps_s[-1]).any() or piece.end > MAX_COMPARED:
            return


def _hashes(batch: Batch, stamps_s: Floats) -> Words:
    fields: tuple[Words, ...]
    if isinstance(batch, Frames):
        fields = batch.can_id.astype(np.uint64), _words(batch.data[:, :CLASSIC_BYTES])
    else:
        fields = (batch["index"].astype(np.uint64), _words(batch["value"]))
    hashes = _words(stamps_s).copy()
    for field in fields:
        hashes ^= hashes >> _HALF
        hashes *= _ODD
        hashes ^= field
    hashes ^= hashes >> _HALF
    return hashes * _ODD


def _words(values: NDArray[np.generic]) -> Words:
    """Eight bytes an item, as one number."""
    return np.ascontiguousarray(values).view(np.uint64).ravel()
