"""The cells in order, the worst first, each with what was found in it."""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from bmsd.report.evidence import Evidence
from bmsd.report.judgement import Judgement
from bmsd.report.words import quantity
from bmsd.snapshot.alarm import Alarm
from bmsd.snapshot.pack import FAULTY, WAITING

NOTHING, PASSED_A_LIMIT, UNSEEN, SUSPECT, WEAK, CRITICAL = range(6)


class Mark(NamedTuple):
    gravity: int
    size: float
    """Orders the marks of one gravity."""
    words: str


def marks(evidence: Evidence, judgement: Judgement) -> dict[int, list[Mark]]:
    """For each cell in which something was found, the gravest first."""
    found: dict[int, list[Mark]] = defaultdict(list)
    for cells, gravity, words in ((judgement.weak, WEAK, "weak"), (judgement.suspect, SUSPECT, "may be weak")):
        for cell in cells:
            found[cell].append(Mark(gravity, 0.0, words))
    for status, words in ((WAITING, "never heard"), (FAULTY, "faulty reading")):
        for cell in (evidence.end.cells.status == status).nonzero()[0].tolist():
            found[cell].append(Mark(UNSEEN, 0.0, words))
    worst: dict[tuple[int, str], Mark] = {}
    for alarm in evidence.alarms:
        if alarm.cell is not None and alarm.cell < len(evidence.end.cells) and (mark := _of_alarm(evidence, alarm)):
            worst[alarm.cell, alarm.kind] = max(mark, worst.get((alarm.cell, alarm.kind), mark))
    for (cell, _), mark in worst.items():
        found[cell].append(mark)
    return {cell: sorted(some, reverse=True) for cell, some in found.items()}


def _of_alarm(evidence: Evidence, alarm: Alarm) -> Mark | None:
    critical, limits = alarm.severity == "critical", evidence.end.spec.limits
    if alarm.kind == "low_cell" and (critical or alarm.until_s is None):
        return Mark(CRITICAL, 0.0, "collapsed") if critical else Mark(WEAK, 0.0, "has lost charge")
    if alarm.kind not in ("under_voltage", "over_voltage"):
        return None
    gravity, low = CRITICAL if critical else PASSED_A_LIMIT, alarm.kind == "under_voltage"
    if alarm.worst is None:
        return Mark(gravity, 0.0, "under its limit" if low else "over its limit")
    size = limits.min_voltage_v - alarm.worst if low else alarm.worst - limits.max_voltage_v
    return Mark(gravity, size, f"{'fell' if low else 'rose'} to {quantity(alarm.worst, 'V', 2)}")


def ranked(evidence: Evidence, judgement: Judgement) -> list[int]:
    """By the gravest mark, and then by how far a cell stands out. One with neither has no rank."""
    found, badness = marks(evidence, judgement), np.full(len(evidence.end.cells), math.nan)
    for comparison in judgement.comparisons:
        if not comparison.why_not:
            badness = np.fmax(badness, comparison.worse_by / comparison.detection_limit)
    known, badness = {*found, *np.isfinite(badness).nonzero()[0].tolist()}, np.nan_to_num(badness)
    nothing = [Mark(NOTHING, 0.0, "")]
    return sorted(known, key=lambda cell: (*(-x for x in found.get(cell, nothing)[0][:2]), -badness[cell], cell))
