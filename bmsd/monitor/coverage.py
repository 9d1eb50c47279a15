"""What a pack's state has counted so far: the stretches of the calendar, and the logs by their fingerprints."""

import bisect
import math
from dataclasses import astuple
from typing import Any, Self

import numpy as np

from bmsd.arrays import Bools, Floats
from bmsd.bus.timeline import CALENDAR_FROM_S
from bmsd.monitor.fingerprints import Fingerprint, Piece, fingerprint
from bmsd.readings import MAX_TABLE_STEP_S

MAX_SPANS = 250
"""Past this the shortest gap is closed. They are part of every checkpoint, and take 2 kB of it."""
MAX_UNDATED_LOGS = 2000
MAX_DATED_LOGS = 50
"""Fewer are needed, since their dates tell as well. A fingerprint takes about 150 bytes."""


class Coverage:
    """Times are those of the source's own clock, since a mended one may have run ahead of the next log."""

    def __init__(self, end_s: float = -math.inf) -> None:
        self.end_s = end_s
        """The last date that was counted. Not the greatest: a clock that was once far ahead must not bar all else."""
        self.logs: list[Fingerprint] = []
        """In the order of reading."""
        self._spans: list[list[int]] = []
        self._newest_s = math.nan
        self._marks: list[int] | None = None

    def covers(self, times_s: Floats) -> Bools:
        edges = np.array(self._spans, np.float64).ravel()
        covered: Bools = (edges.searchsorted(times_s, "left") | edges.searchsorted(times_s, "right")) % 2 == 1
        return covered

    def add_times(self, times_s: Floats) -> None:
        """These follow those before, from one bus or log. A long silence between them is not covered."""
        times_s = np.append(self._newest_s, times_s)
        if not len(times_s := times_s[times_s > CALENDAR_FROM_S]):
            return
        for run_s in np.split(times_s, np.flatnonzero(np.abs(np.diff(times_s)) > MAX_TABLE_STEP_S) + 1):
            if len(run_s) > 1:  # a lone stamp may be a stray
                self._add_span(math.floor(run_s.min()), math.ceil(run_s.max()))
                self.end_s = float(run_s[-1])
        self._newest_s = float(times_s[-1])

    def add_items(self, piece: Piece, begin: int, end: int) -> None:
        """These items of a piece have been counted."""
        if piece.marks is self._marks:
            self.logs[-1] = fingerprint(piece, end)
        else:
            self._marks, self._newest_s = piece.marks, math.nan
            self.logs.append(fingerprint(piece, end))
            dated = piece.first_s > CALENDAR_FROM_S
            alike = [k for k, log in enumerate(self.logs) if ((log.first_s or 0) > CALENDAR_FROM_S) == dated]
            if len(alike) > (MAX_DATED_LOGS if dated else MAX_UNDATED_LOGS):
                del self.logs[alike[0]]
        self.add_times(piece.stamps_s[begin:end])

    def save(self) -> dict[str, Any]:
        return {
            "end_s": self.end_s if self.end_s > CALENDAR_FROM_S else None,
            "spans": [list(span) for span in self._spans],
            "logs": [list(astuple(log)) for log in self.logs],
        }

    @classmethod
    def restored(cls, saved: dict[str, Any]) -> Self:
        coverage = cls(saved["end_s"] or -math.inf)
        coverage._spans = [[int(first_s), int(last_s)] for first_s, last_s in saved["spans"]]
        coverage.logs = [Fingerprint(*log) for log in saved["logs"]]
        return coverage

    def _add_span(self, first_s: int, last_s: int) -> None:
        spans = self._spans
        begin = bisect.bisect_left(spans, first_s, key=lambda span: span[1])
        end = bisect.bisect_right(spans, last_s, key=lambda span: span[0])
        if begin < end:
            first_s, last_s = min(first_s, spans[begin][0]), max(last_s, spans[end - 1][1])
        spans[begin:end] = [[first_s, last_s]]
        if len(spans) > MAX_SPANS:
            k = min(range(MAX_SPANS), key=lambda k: spans[k + 1][0] - spans[k][1])
            spans[k : k + 2] = [[spans[k][0], spans[k + 1][1]]]
