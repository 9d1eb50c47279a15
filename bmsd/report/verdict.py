"""The verdict, in plain words."""

import math
from collections import defaultdict
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from bmsd.analytics.answers import balance, capacities_ah
from bmsd.digits import rounded
from bmsd.report.danger import dangers, why_unfit
from bmsd.report.evidence import Evidence, cells_of
from bmsd.report.judgement import Judgement, capacity_is_rough, why_no_current
from bmsd.report.words import SIGMAS, cells_are, counted, listed, percent, percent_range, quantity
from bmsd.snapshot.alarm import Alarm, AlarmKind, causes, gravest_first
from bmsd.snapshot.pack import FAULTY, WAITING

Grade: TypeAlias = Literal["good", "unsure", "concern", "unknown"]

WORN_SHARE = 0.8
"""The share of its rating at which a vehicle's battery is commonly called worn out."""
OVER_RATING_SHARE = 1.1
"""New cells hold a few percent more than they are rated for. More than this is a wrong rating or current scale."""
BMS_SOC_APART = 0.1
"""A BMS keeps reserves at both ends, so its SOC may lie this far outside our band and still agree."""
BALANCE_SOC_STD = 0.05
"""With a larger standard deviation of the SOC, an imbalance that is worth an alarm could pass unseen."""
FULL_SOC = 0.97

LIMIT_WORDS: dict[AlarmKind, str] = {
    "over_voltage": "over its highest voltage",
    "under_voltage": "under its lowest voltage",
    "over_temperature": "too hot",
    "under_temperature": "too cold",
    "over_current": "over its current limit",
}
_WEAKNESS_WORDS = {
    "resistance": "more resistance than the others",
    "capacity": "less capacity than the others",
    "self-discharge": "a leak that the others do not have",
}


class Finding(NamedTuple):
    topic: str
    grade: Grade
    text: str


class Verdict(NamedTuple):
    headline: str
    findings: list[Finding]


def verdict(evidence: Evidence, judgement: Judgement) -> Verdict:
    findings = [find(evidence, judgement) for find in (_capacity, _cells, _balance, _charge, _limits, _sensors)]
    findings.sort(key=lambda finding: finding.grade != "concern")
    if grave := dangers(evidence):
        findings.insert(0, Finding("Danger", "concern", gravest_first(evidence.alarms)[0].message))
    unfit = why_unfit(evidence)
    rest = f"Do not use the pack until it has been examined: {unfit}." if unfit else _headline(evidence, judgement)
    return Verdict(" ".join([*grave, rest]), findings)


def health(evidence: Evidence) -> tuple[float, float]:
    """The pack's capacity as a share of its rating, and the standard deviation of that."""
    end = evidence.end
    return 1 - end.capacity_fade, end.capacity_std_ah / end.spec.cell.capacity_ah


def _headline(evidence: Evidence, judgement: Judgement) -> str:
    share, std = health(evidence)
    if reason := why_no_current(evidence):
        sentences = [f"No verdict on the pack’s health: {reason}."]
    elif judgement.why_no_capacity:
        sentences = ["This data cannot tell how much capacity the pack has left."]
    elif capacity_is_rough(evidence):
        sentences = [f"The pack holds less than its rated capacity: somewhere from {percent_range(share, std)} of it."]
    else:
        only = "only " if share + SIGMAS * std < WORN_SHARE else ""
        sentences = [f"The pack holds {only}about {percent(share)} of its rated capacity."]
    if judgement.weak:
        sentences.append(f"{cells_are(judgement.weak)} weak.")
    elif low := cells_of(evidence.active("low_cell")):
        sentences.append(f"{cells_are(low, 'has', 'have')} lost charge.")
    elif judgement.suspect:
        sentences.append(f"{cells_are(judgement.suspect, 'may', 'may')} be weak.")
    elif not (judgement.resistance.why_not or judgement.capacity.why_not) and evidence.end.counted.all():
        sentences.append("No weak cell was found.")
    if evidence.end.followed and evidence.active("self_discharge"):
        sentences.append("A cell loses charge faster than the others.")
    if evidence.active("imbalance"):
        sentences.append("The cells are out of balance.")
    if passed := _passed_limits(evidence):
        sentences.append(f"The pack was {listed([LIMIT_WORDS[kind] for kind in passed])}.")
    if unseen := int(np.count_nonzero(np.isin(evidence.end.cells.status, (WAITING, FAULTY)))):
        sentences.append(f"{counted(unseen, 'cell')} could not be judged.")
    return " ".join(sentences)


def _capacity(evidence: Evidence, judgement: Judgement) -> Finding:
    if judgement.why_no_capacity:
        return Finding("Capacity", "unknown", f"Not measured: {judgement.why_no_capacity}.")
    end, (share, std) = evidence.end, health(evidence)
    text = (
        f"It delivers {quantity(end.capacity_ah, 'Ah')} of the {rounded(end.spec.cell.capacity_ah, 4)} Ah it is "
        f"rated for: {percent_range(share, std)}."
    )
    line = f"the {percent(WORN_SHARE)} at which a pack is commonly called worn"
    if share - SIGMAS * std > OVER_RATING_SHARE:
        return Finding("Capacity", "unsure", f"{text} That is too much: check the rating and the current’s scale.")
    if share - SIGMAS * std >= WORN_SHARE:
        return Finding("Capacity", "good", f"{text} That is above {line}.")
    if share + SIGMAS * std < WORN_SHARE:
        return Finding("Capacity", "concern", f"{text} That is below {line}, unless the rating is wrong.")
    return Finding("Capacity", "unsure", f"{text} It may be on either side of {line}.")


def _cells(evidence: Evidence, judgement: Judgement) -> Finding:
    sentences = []
    for comparison in judgement.comparisons:
        for cells, verbs in ((comparison.weak, ("has", "have")), (comparison.suspect, ("may have", "may have"))):
            if cells:
                sentences.append(f"{cells_are(cells, *verbs)} {_WEAKNESS_WORDS[comparison.topic]}.")
    if evidence.end.followed and (leaks := evidence.active("self_discharge")):
        return Finding("Cells", "concern", leaks[0].message)
    if low := cells_of(evidence.active("low_cell")):
        sentences.append(f"{cells_are(low, 'lies', 'lie')} well below the others in charge.")
    if sentences:
        return Finding("Cells", "concern" if judgement.weak or low else "unsure", " ".join(sentences))
    told = [comparison.topic for comparison in judgement.comparisons if not comparison.why_not]
    untold = [comparison.topic for comparison in judgement.comparisons if comparison.why_not]
    if not told:
        return Finding("Cells", "unknown", f"Not compared: {judgement.resistance.why_not}.")
    text = f"None of {counted(int(evidence.end.counted.sum()), 'cell')} stands out in {' or '.join(told)}."
    text += f" Their {listed(untold)} could not be compared." if untold else ""
    whole = {"resistance", "capacity"} <= set(told) and evidence.end.counted.all()
    return Finding("Cells", "good" if whole else "unsure", text)


def _balance(evidence: Evidence, judgement: Judgement) -> Finding:
    if judgement.why_no_balance:
        return Finding("Balance", "unknown", f"Not known: {judgement.why_no_balance}.")
    end = evidence.end
    share = balance(end).gain_ah / float(capacities_ah(end.basis)[end.basis.counted].min())
    text = f"Balancing would recover {f'about {percent(share)}' if share >= 0.01 else 'under 1 %'} of the capacity."
    if evidence.active("imbalance"):
        return Finding("Balance", "concern", text)
    if end.soc_std > BALANCE_SOC_STD:
        return Finding("Balance", "unsure", f"{text} The state of charge is too uncertain to rule out more.")
    return Finding("Balance", "good" if share <= end.spec.limits.max_imbalance else "unsure", text)


def _charge(evidence: Evidence, judgement: Judgement) -> Finding:
    if judgement.why_no_soc:
        return Finding("Charge", "unknown", f"Not known: {judgement.why_no_soc}.")
    end = evidence.end
    state = "full" if end.soc >= FULL_SOC else f"{percent(end.soc)} charged"
    text = f"At the end the pack was {state} ({percent_range(end.soc, end.soc_std, most=1.0)})."
    if abs(end.bms_soc - end.soc) > SIGMAS * end.soc_std + BMS_SOC_APART:
        return Finding("Charge", "concern", f"{text} Its own gauge said {percent(end.bms_soc)}, which does not fit.")
    text += f" Its own gauge said {percent(end.bms_soc)}." if end.bms_soc >= 0 else ""
    return Finding("Charge", "good", text)


def _passed_limits(evidence: Evidence) -> dict[AlarmKind, list[Alarm]]:
    passed: dict[AlarmKind, list[Alarm]] = defaultdict(list)
    for alarm in gravest_first(evidence.alarms):
        if alarm.kind in LIMIT_WORDS:
            passed[alarm.kind].append(alarm)
    return passed


def _limits(evidence: Evidence, _: Judgement) -> Finding:
    parts = []
    for kind, alarms in _passed_limits(evidence).items():
        cells = cells_of(alarms)
        parts.append(LIMIT_WORDS[kind] + (f" in {counted(len(cells), 'cell')}" if cells else ""))
    if parts:
        return Finding("Limits", "concern", f"The pack was {listed(parts)}. The alarms are listed below.")
    if not evidence.has_voltage:
        return Finding("Limits", "unknown", "Not known: no cell’s voltage was heard.")
    end = evidence.end
    *some, last = ["voltage", *["current"] * end.spec.has_current, *["temperature"] * evidence.has_temperature]
    measured = f"{', '.join(some)} or {last}" if some else last
    text = f"No limit of {measured} was passed for long enough to raise an alarm."
    if end.followed and math.isnan(balance(end).gain_ah):
        return Finding("Limits", "unsure", f"{text} Only the mean cell was seen, so a single cell may have passed one.")
    return Finding("Limits", "good", text)


def _sensors(evidence: Evidence, _: Judgement) -> Finding:
    status = evidence.end.cells.status
    of_the_pack: tuple[AlarmKind, ...] = ("current_sensor", "current_sign", "temperature_sensor", "cells_silent")
    sentences = [alarm.message for alarm in evidence.active(*of_the_pack)]
    if evidence.end.followed:
        sentences += [alarm.message for alarm in evidence.active("voltage_sensor")]
    if faulty := (status == FAULTY).nonzero()[0].tolist():
        sentences.append(f"{cells_are(faulty, 'gives', 'give')} readings that cannot be true.")
    if unheard := (status == WAITING).nonzero()[0].tolist():
        sentences.append(f"{cells_are(unheard, 'was', 'were')} never heard.")
    if sentences:
        return Finding("Sensors", "concern", " ".join(sentences))
    if times := len(causes(alarm for alarm in evidence.past_alarms if alarm.kind in (*of_the_pack, "voltage_sensor"))):
        return Finding("Sensors", "unsure", f"A sensor was in doubt {counted(times, 'time')}, but none is at the end.")
    if evidence.lacks_current and evidence.end.spec.has_current:
        return Finding("Sensors", "concern", "The current was never heard.")
    heard = "No" if evidence.end.followed else "Every cell was heard, and no"
    return Finding("Sensors", "good", f"{heard} sensor was found faulty.")
