"""Keeping from each pack what it has counted before: in an earlier run, or in an earlier log of this one."""

import logging
import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import TypeVar, cast

import numpy as np

from bmsd.arrays import Floats
from bmsd.bus.moments import moment_text
from bmsd.bus.timeline import CALENDAR_FROM_S, JITTER_S
from bmsd.monitor.coverage import Coverage
from bmsd.monitor.fingerprints import Batch, Piece, common_start, ends_within, pieces

log = logging.getLogger(__name__)

AnyBatch = TypeVar("AnyBatch", bound=Batch)

BOOT_S = 600.0
"""A logger that has lost the date starts on some 1 January, and begins a log within this time."""


class Pack:
    """One pack, as the sieve sees it. `hears` says whether a batch holds any reading of it."""

    def __init__(self, label: str, counted: Coverage, hears: Callable[[Batch], bool]) -> None:
        self.label, self.counted, self.hears = label, counted, hears
        self.read = Coverage.restored(counted.save())
        """Reading runs ahead of counting, on another thread, and a stop may come between them."""
        self.state_end_s = counted.end_s
        self.heard = False


@dataclass(slots=True)
class _Passed:
    piece: Piece
    position: int
    """Its first item that has not been counted yet."""
    first_new: list[int]
    heard: list[bool]


class Sieve:
    """`sift` is for the thread that reads, and `count` for the one that feeds. No item may be lost between them."""

    def __init__(self, packs: Sequence[Pack]) -> None:
        self.packs = packs
        self._passed: deque[_Passed] = deque()

    def sift(self, name: str, is_file: bool, batches: Iterator[tuple[AnyBatch, Floats]]) -> Iterator[AnyBatch]:
        """One log's batches, without what no pack needs. Each comes with its stamps as the log has them."""
        rest, held = pieces(batches), deque[Piece]()

        def look_ahead() -> Iterator[Piece]:
            yield from list(held)
            for piece in rest:
                held.append(piece)
                yield piece

        skips = [_Skip(name, pack, look_ahead, is_file) for pack in self.packs]
        while piece := held.popleft() if held else next(rest, None):
            first_new = [skip.first_new(piece) for skip in skips]
            if (begin := min(first_new)) < len(piece.batch):
                self._passed.append(_Passed(piece, begin, first_new, [skip.heard for skip in skips]))
                yield cast(AnyBatch, piece.batch[begin:] if begin else piece.batch)
        for skip in skips:
            skip.end(whole=True)

    def count(self, items: int) -> list[int]:
        """So many more items of one log are being fed. Gives how many of them, from the first, each pack must skip."""
        skipped = [0] * len(self.packs)
        while items:
            passed = self._passed[0]
            begin, size = passed.position, len(passed.piece.batch)
            passed.position = end = min(begin + items, size)
            for k, pack in enumerate(self.packs):
                first = min(max(passed.first_new[k], begin), end)
                skipped[k] += first - begin
                if passed.heard[k] and first < end:
                    pack.counted.add_items(passed.piece, first, end)
            items -= end - begin
            if end == size:
                self._passed.popleft()
        return skipped


class _Skip:
    """What one pack skips of one log's start: the items that it knows, and then the dates that it has passed."""

    def __init__(self, name: str, pack: Pack, look_ahead: Callable[[], Iterator[Piece]], is_file: bool) -> None:
        self.heard = False
        self._name, self._pack, self._known_items = name, pack, common_start(pack.read.logs, look_ahead())
        self._skipping, self._by_date = True, False
        self._skipped_until_s: float | None = None
        self._left_out_s = (math.inf, -math.inf)
        if is_file:  # a pipe may be a live bus, which must not be held back until its clock has passed another log's
            self._pass_known_ends(look_ahead)
        self._repeats = self._known_items > 0

    def first_new(self, piece: Piece) -> int:
        pack, size, first = self._pack, len(piece.batch), 0
        self.heard = self.heard or pack.hears(piece.batch)
        pack.heard |= self.heard
        if self._skipping:
            first = min(max(self._known_items - piece.start, 0), size)
            if first < size and piece.start + first == self._known_items:
                overlaps = CALENDAR_FROM_S < piece.stamps_s[first] < pack.read.end_s - JITTER_S
                self._by_date = overlaps and not _has_lost_the_date(piece.first_s, pack.read, self._known_items)
            if self._by_date:
                first += self._old_items(piece.stamps_s[first:])
            if first:
                self._skipped_until_s = float(piece.stamps_s[first - 1])
            if first < size:
                self.end(whole=False)
        if self.heard and first < size:
            pack.read.add_items(piece, first, size)
        return first

    def end(self, whole: bool) -> None:
        """Say what was skipped, once."""
        was_skipping, self._skipping = self._skipping, False
        if not (was_skipping and self.heard) or self._skipped_until_s is None:
            return
        name, (since_s, until_s) = self._name + self._pack.label, self._left_out_s
        if since_s <= until_s:
            log.warning(
                "%s: what lies from %s to %s is left out: it is older than the state, which has no record of it. "
                "To count it, replay all the logs together into a new --state-dir",
                *(name, moment_text(since_s), moment_text(until_s)),
            )
        if self._repeats:
            until = "" if math.isnan(self._skipped_until_s) else f", up to {moment_text(self._skipped_until_s)},"
            part = "the rest of it" if since_s <= until_s else "all of it" if whole else "its start"
            log.warning("%s: %s%s was already counted, and is skipped", name, part, until)

    def _pass_known_ends(self, look_ahead: Callable[[], Iterator[Piece]]) -> None:
        """Without dates, only its content shows that a log overlaps one which began elsewhere."""
        undated = [each for each in self._pack.read.logs if (each.first_s or 0) < CALENDAR_FROM_S]
        for count, ended in list(ends_within(undated, look_ahead())):
            if count - ended.count > self._known_items:
                piece = next(piece for piece in look_ahead() if piece.end > self._known_items)
                self._leave_out(piece.stamps_s[self._known_items - piece.start], ended.first_s or 0.0)
            self._known_items = max(self._known_items, count)

    def _leave_out(self, since_s: float, until_s: float) -> None:
        self._left_out_s = min(self._left_out_s[0], since_s), max(self._left_out_s[1], until_s)

    def _old_items(self, stamps_s: Floats) -> int:
        """How many come before the first two that are new. One alone may be a stray."""
        read, dated = self._pack.read, stamps_s > CALENDAR_FROM_S
        covered = read.covers(stamps_s)
        new = dated & ((stamps_s > read.end_s) | (~covered & (stamps_s > self._pack.state_end_s)))
        confirmed = new & np.append(new[1:], True)
        count = int(confirmed.argmax()) if confirmed.any() else len(new)
        self._repeats |= bool(covered[:count].any())
        if len(unseen_s := stamps_s[:count][(dated & ~covered & ~new)[:count]]):
            self._leave_out(unseen_s.min(), unseen_s.max())
        return count


def _has_lost_the_date(first_s: float, read: Coverage, known_items: int) -> bool:
    """Whether a log starts on the same New Year's night as another one: each of that logger's does."""
    if first_s < CALENDAR_FROM_S:
        return False
    new_year_s = datetime(datetime.fromtimestamp(first_s, UTC).year, 1, 1, tzinfo=UTC).timestamp()
    starts = sum(0 <= (each.first_s or 0) - new_year_s < BOOT_S for each in read.logs)
    return first_s - new_year_s < BOOT_S and starts > bool(known_items)
