"""How good the data was, and what it could not tell."""

import math
from collections.abc import Iterator

import numpy as np

from bmsd.analytics.answers import equivalent_full_cycles
from bmsd.estimators.names import checked_name
from bmsd.report.danger import why_unfit
from bmsd.report.evidence import Evidence
from bmsd.report.judgement import NO_CELLS, NO_CURRENT, Judgement, why_no_current
from bmsd.report.learned import doubt_of_the_model
from bmsd.report.words import cells_are, counted, date, duration, is_date, listed, percent, quantity
from bmsd.snapshot.fade_trend import MIN_CYCLES, MIN_DAYS
from bmsd.snapshot.pack import FAULTY, WAITING

_NEEDS_A_SENSOR = "Add a current sensor to the pack and to its pack file, and record again."
_FRAME_FAULTS = {"short": "too short", "damaged": "damaged", "error": "bus errors"}


def unknowns(evidence: Evidence, judgement: Judgement) -> Iterator[tuple[str, str]]:
    """Pairs of what is not known, and why."""
    yield from _unanswered(evidence, judgement)
    if unseen := np.isin(evidence.end.cells.status, (WAITING, FAULTY)).nonzero()[0].tolist():
        left_out = cells_are(unseen, "has", "have")
        yield "Cells without readings", f"{left_out} no valid reading. A pack is no better than its worst cell."
    if not evidence.has_temperature:
        yield "Temperature", "None was reported. A cold cell can look like a worn one, and a hot one like a new one."
    if evidence.end.memory.fade_trend is None:
        wanted = f"{MIN_DAYS:g} days and {MIN_CYCLES:g} full cycles"
        yield "How fast it ages", f"A trend takes at least {wanted} of measured capacity."
    yield from doubt_of_the_model(evidence)
    yield (
        "Safety and the past",
        "Swelling, corrosion, insulation, crash damage and earlier abuse do not show in these readings. The rating is "
        "as stated by whoever made this report, and the current sensor’s scale is taken on trust.",
    )


def _unanswered(evidence: Evidence, judgement: Judgement) -> Iterator[tuple[str, str]]:
    broken = evidence.end.spec.has_current and why_no_current(evidence)
    mend = "Repair the current reading and record again." if broken else None
    if why_unfit(evidence):
        mend = "Do not charge or drive the pack to find out."
    if evidence.end.followed:
        yield "Single cells", "The pack does not tell each cell’s voltage, so a weak cell cannot be named."
    questions = (
        (
            "Capacity",
            judgement.why_no_capacity,
            "Record a charge or a drive from nearly empty to full, or the reverse.",
        ),
        ("Resistance", judgement.resistance.why_not, "Record a long, brisk drive, or a heavy load going on and off."),
        ("State of charge", judgement.why_no_soc, "Record a full charge, or a long rest."),
        ("Balance", judgement.why_no_balance, "Record a rest after a full charge."),
        ("Self-discharge", judgement.leak.why_not, ""),
    )
    for topic, reason, remedy in questions:
        if reason and reason != NO_CELLS:
            advice = _NEEDS_A_SENSOR if reason == NO_CURRENT else mend or remedy
            yield topic, f"{reason[0].upper()}{reason[1:]}. {advice}".strip()
    if seen := list(_detection_limits(judgement)):
        yield "Small faults", f"A cell is not singled out for less than about {listed(seen)}."


def _detection_limits(judgement: Judgement) -> Iterator[str]:
    if not judgement.resistance.why_not:
        yield f"{percent(judgement.resistance.detection_limit)} more resistance"
    if not judgement.capacity.why_not:
        yield f"{percent(judgement.capacity.detection_limit)} less capacity"
    if not judgement.leak.why_not:
        yield f"a leak of {percent(judgement.leak.detection_limit, 1)} a day"


def quality(evidence: Evidence) -> Iterator[tuple[str, str]]:
    """Pairs of a label and a fact."""
    end, spec = evidence.end, evidence.end.spec
    yield "Source", evidence.source
    if evidence.span_s > 0:
        start_s, gaps_s = float(evidence.history.time_s[0]), evidence.gaps_s
        yield "Time covered", duration(evidence.span_s) + (f", from {date(start_s)}" if is_date(start_s) else "")
        gaps = f"{np.count_nonzero(gaps_s):,}, {duration(gaps_s.sum())} in all; no charge is counted over a silence"
        yield "Silences", gaps if gaps_s.any() else "none in the samples"
    moved = f"{quantity(end.discharged_ah, 'Ah')} out and {quantity(end.charged_ah, 'Ah')} in"
    if spec.has_current:
        yield "Charge moved", f"{moved}, or {equivalent_full_cycles(end):.2f} full cycles"
    yield from _ranges(evidence)
    if end.followed:
        heard = [name for name, status in zip(spec.stand_ins, end.basis.cells.status, strict=True) if status != WAITING]
        yield "Cells heard", f"only the {listed(heard)} cell" if heard else "none"
    else:
        yield "Cells heard", f"{np.count_nonzero(end.cells.status != WAITING):,} of {len(end.cells):,}"
    rejected = int(end.basis.cells.rejected.sum())
    yield "Readings rejected", f"{rejected:,}, as impossible or as spikes" if rejected else "none"
    if math.isfinite(end.bms_voltage_v - end.voltage_v) and not end.followed:
        volts = f"{quantity(end.voltage_v, 'V', 1)}; the BMS said {quantity(end.bms_voltage_v, 'V', 1)}"
        yield "Sum of the cells", volts
    if counts := evidence.counts:
        faults = [
            f"{getattr(counts, kind):,} {words}" for kind, words in _FRAME_FAULTS.items() if getattr(counts, kind)
        ]
        if counts.frames:
            yield "Frames", counted(counts.frames, "frame") + (f", among them {listed(faults)}" if faults else "")
        yield "Estimator", checked_name(spec.estimator)
    named = spec.cell.name + (f" ({spec.cell.source})" if spec.cell.source else "")
    yield "Cell model", f"Learned from this pack’s use, starting from {named}" if end.knowledge.lesson else named
    for warning in evidence.warnings:
        yield "Warning", warning


def _ranges(evidence: Evidence) -> Iterator[tuple[str, str]]:
    """The samples count too, since history from an earlier bmsd has no peaks."""
    pack, (lowest_v, highest_v, hottest_c, out_a, in_a) = evidence.history.pack, evidence.peaks
    spans = (
        ("Current", [*pack["current_a"], -in_a or math.nan, out_a or math.nan], "A", 1),
        ("Cell voltage", [*pack["min_cell_voltage_v"], *pack["max_cell_voltage_v"], lowest_v, highest_v], "V", 3),
        ("Temperature", [*pack["min_temperature_c"], *pack["max_temperature_c"], hottest_c], "°C", 0),
    )
    for label, values, unit, decimals in spans:
        if np.isfinite(values).any():
            low, high = np.nanmin(values), np.nanmax(values)
            yield f"{label} seen", f"{quantity(low, '', decimals)} to {quantity(high, unit, decimals)}"
