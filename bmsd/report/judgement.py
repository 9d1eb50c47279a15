"""Which questions the evidence can answer. Both the estimate's band and the data itself must be good enough."""

import math
from dataclasses import dataclass, replace

import numpy as np

from bmsd.alarms import peers
from bmsd.analytics import statistics
from bmsd.analytics.answers import balance
from bmsd.arrays import Floats
from bmsd.monitor.string import LEARNED_CAPACITY_STD
from bmsd.report.danger import why_unfit
from bmsd.report.evidence import Evidence, cells_of, extent
from bmsd.report.words import SIGMAS, duration, percent, quantity
from bmsd.snapshot.alarm import AlarmKind

NO_CURRENT = "the pack sends no current"
NO_CELLS = "the pack does not tell each cell’s voltage"

LEAST_SWING = 0.25
"""The share of the capacity that the data must span. Over less, the cell model's error swamps the estimate."""
DENSE_STEP_S = 1800.0
"""Samples further apart than this can miss a whole drive, and so say nothing of how far the SOC swung."""
LEAST_C_RATE = 0.05
"""A current that varies by less moves a cell's voltage by only a few millivolts."""
KNOWN_RESISTANCE_STD = 0.2
KNOWN_SOC_STD = 0.1
USEFUL_LEAK_PER_DAY = 0.01
"""Data that could only show a larger leak has not tested for one: such a cell is flat within a season."""


@dataclass(frozen=True, slots=True)
class Comparison:
    """The cells against their median, in one respect. Differences are shares, and positive for the worse."""

    topic: str
    worse_by: Floats
    """NaN for a cell that could not be compared."""
    detection_limit: float
    """A smaller difference cannot be told from noise, or is within the limit that the pack file allows."""
    why_not: str | None
    weak: list[int]
    """The cells with an active alarm."""
    suspect: list[int]
    """Those that stand out at the end, but have not raised one."""


@dataclass(frozen=True, slots=True)
class Judgement:
    """Each `why_no_` is None where the data can tell, and else the reason, as the end of a sentence."""

    why_no_capacity: str | None
    why_no_soc: str | None
    why_no_balance: str | None
    resistance: Comparison
    capacity: Comparison
    leak: Comparison

    @property
    def comparisons(self) -> tuple[Comparison, ...]:
        return self.resistance, self.capacity, self.leak

    @property
    def weak(self) -> list[int]:
        return sorted({cell for comparison in self.comparisons for cell in comparison.weak})

    @property
    def suspect(self) -> list[int]:
        return sorted({cell for comparison in self.comparisons for cell in comparison.suspect} - set(self.weak))


def judge(evidence: Evidence) -> Judgement:
    why_no_capacity = _why_no_capacity(evidence)
    return Judgement(
        why_no_capacity,
        _why_no_soc(evidence, evidence.end.soc_std, KNOWN_SOC_STD),
        _why_no_balance(evidence),
        _compare_resistance(evidence),
        _compare_capacity(evidence, why_no_capacity),
        _compare_leak(evidence),
    )


def why_no_current(evidence: Evidence) -> str | None:
    if not evidence.end.spec.has_current:
        return NO_CURRENT
    if evidence.lacks_current:
        return "the current was never heard"
    return "the current reading cannot be trusted" if evidence.active("current_sensor", "current_sign") else None


def capacity_is_rough(evidence: Evidence) -> bool:
    return evidence.end.capacity_std_ah > LEARNED_CAPACITY_STD * evidence.end.spec.cell.capacity_ah


def swing(evidence: Evidence) -> float:
    """The share of the capacity that the data spans. The SOC alone could overstate it, as the filter settles."""
    end, history = evidence.end, evidence.history
    capacity_ah = end.capacity_ah if end.capacity_ah > 0 else end.spec.cell.capacity_ah
    moved = max(end.discharged_ah, end.charged_ah) / capacity_ah
    return float(np.fmin(moved, extent(history.pack["soc"]) if _is_dense(evidence) else 1.0))


def _is_dense(evidence: Evidence) -> bool:
    """Whether the history's samples are close enough together to show every drive."""
    return len(evidence.history.time_s) > 1 and evidence.history.step_s <= DENSE_STEP_S


def _typical(evidence: Evidence, values: Floats) -> float:
    known = values[evidence.end.counted & np.isfinite(values)]
    return statistics.median(known) if len(known) else math.nan


def _why_no_readings(evidence: Evidence, by_voltage: bool = False) -> str | None:
    """What can be told `by_voltage` needs no current from a pack that has none to send."""
    if not evidence.has_voltage:
        return "no cell’s voltage was heard"
    if reason := why_unfit(evidence):
        return reason
    return None if by_voltage and not evidence.end.spec.has_current else why_no_current(evidence)


def _why_no_capacity(evidence: Evidence) -> str | None:
    end = evidence.end
    if reason := _why_no_readings(evidence):
        return reason
    if (share := swing(evidence)) < LEAST_SWING:
        during = f"in {duration(evidence.span_s)} " if evidence.span_s > 0 else ""
        moved = f"only {percent(share)}" if share >= 0.005 else "almost none"
        return (
            f"{during}the pack went through {moved} of its charge, and measuring needs at least {percent(LEAST_SWING)}"
        )
    if math.isnan(end.capacity_std_ah):
        return "the chosen estimator does not estimate it"
    # A wide band is still informative if it lies wholly below the rating.
    if capacity_is_rough(evidence) and end.capacity_ah + SIGMAS * end.capacity_std_ah >= end.spec.cell.capacity_ah:
        doubt = percent(SIGMAS * end.capacity_std_ah / end.spec.cell.capacity_ah)
        return f"the voltage revealed too little, and the estimate is still uncertain by {doubt} of the rating"
    return None


def _why_no_soc(evidence: Evidence, std: float, most_std: float) -> str | None:
    if not evidence.has_voltage:
        return _why_no_readings(evidence)
    if math.isnan(std):
        return "the chosen estimator does not state its error"
    return (
        None if std <= most_std else f"the state of charge is uncertain by {quantity(100 * SIGMAS * std, 'points', 0)}"
    )


def _why_no_balance(evidence: Evidence) -> str | None:
    if evidence.active("imbalance"):
        return None
    if followed := evidence.end.followed:
        if math.isnan(balance(evidence.end).gain_ah):
            return "it takes readings of the lowest and the highest cell"
        return _why_no_readings(evidence, True) or _why_no_soc(evidence, followed.soc_std, KNOWN_SOC_STD)
    if np.count_nonzero(evidence.end.counted) < 2:
        return "at least two cells must have readings"
    return _why_no_readings(evidence, True) or _why_no_soc(
        evidence, _typical(evidence, evidence.end.cells.soc_std), KNOWN_SOC_STD
    )


def _compare_resistance(evidence: Evidence) -> Comparison:
    end, cells = evidence.end, evidence.end.cells
    ratio = 1 + cells.resistance_growth
    with np.errstate(all="ignore"):
        std, excess = cells.added_std_ohm / cells.r0_ohm, ratio / _typical(evidence, ratio) - 1
    varied_a = extent(evidence.history.pack["current_a"]) if _is_dense(evidence) else math.inf
    why_not = None
    if varied_a < LEAST_C_RATE * end.spec.cell.capacity_ah:
        why_not = f"the current varied by only {quantity(varied_a, 'A', 1)}, which is too little to measure resistance"
    elif np.isnan(ratio).all():
        why_not = "the estimates hold no resistance to compare"
    elif not _typical(evidence, std) <= KNOWN_RESISTANCE_STD:
        why_not = "the load was too light, too steady or too brief to measure resistance"
    found = _compare(evidence, "high_resistance", excess, peers.OWN_SHARE * std, why_not)
    steep = cells.soc <= peers.STEEP_SOC
    return replace(found, suspect=[cell for cell in found.suspect if not steep[cell]])


def _compare_capacity(evidence: Evidence, why_not: str | None) -> Comparison:
    cells = evidence.end.cells
    usual_ah = _typical(evidence, cells.capacity_ah)
    own_std = peers.OWN_SHARE * cells.capacity_std_ah / usual_ah
    return _compare(evidence, "low_capacity", 1 - cells.capacity_ah / usual_ah, own_std, why_not)


def _compare_leak(evidence: Evidence) -> Comparison:
    """Names no suspects: balancing can look like a leak, and only the alarm corrects for that."""
    count = len(evidence.end.cells)
    leak, std = evidence.leak_per_day[:count], evidence.leak_std_per_day[:count]
    useful = peers.SIGMAS * _typical(evidence, std) <= USEFUL_LEAK_PER_DAY
    why_not = None if useful else "it takes rests that are days apart, with no balancing unaccounted for between them"
    found = _compare(evidence, "self_discharge", leak - _typical(evidence, leak), std, why_not)
    return replace(found, suspect=[])


def _compare(evidence: Evidence, kind: AlarmKind, worse_by: Floats, own_std: Floats, why_not: str | None) -> Comparison:
    """Find the cells that stand out, by the same thresholds as the alarms."""
    end, limits = evidence.end, evidence.end.spec.limits
    topic, limit = {
        "high_resistance": ("resistance", limits.max_resistance_excess),
        "low_capacity": ("capacity", limits.max_capacity_deficit),
        "self_discharge": ("self-discharge", limits.max_self_discharge_per_day),
    }[kind]
    if np.count_nonzero(end.counted) < peers.MIN_PEERS:
        why_not = f"at least {peers.MIN_PEERS} cells must have readings"
    why_not = NO_CELLS if end.followed else _why_no_readings(evidence, kind == "self_discharge") or why_not
    weak = cells_of(evidence.active(kind))
    if why_not:
        return Comparison(topic, np.full(len(worse_by), math.nan), math.nan, why_not, weak, [])
    worse_by = np.where(end.counted, worse_by, math.nan)
    spread = peers.STD_PER_MEDIAN_DEVIATION * _typical(evidence, np.abs(worse_by))
    least = np.maximum(peers.SIGMAS * np.fmax(own_std, spread), limit)
    suspect = [cell for cell in (worse_by > least).nonzero()[0].tolist() if cell not in weak]
    return Comparison(topic, worse_by, _typical(evidence, least), None, weak, suspect)
