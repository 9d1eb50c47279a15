"""The verdict, in plain words."""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from bmsd.analytics.answers import balance, capacities_ah, state_of_health
from bmsd.digits import rounded
from bmsd.report.danger import dangers, when, why_unfit
from bmsd.report.evidence import Evidence, cells_of
from bmsd.report.judgement import Judgement, capacity_is_rough, why_no_current
from bmsd.report.words import SIGMAS, cells_are, counted, listed, percent, percent_range, quantity
from bmsd.snapshot.alarm import Alarm, AlarmKind, causes, gravest_first
from bmsd.snapshot.pack import FAULTY, WAITING
from bmsd.snapshot.peaks import SIGNS, Peaks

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
GRAZE_V = 0.05
"""A charger or a cut-off holds a cell no closer to its limit than this."""
DANGER = "Danger"
"""The topic of the finding that tells of a critical alarm."""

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
        findings.insert(0, Finding(DANGER, "concern", gravest_first(evidence.alarms)[0].message))
    if unfit := why_unfit(evidence):
        return Verdict(" ".join([*grave, f"Do not use the pack until it has been examined: {unfit}."]), findings)
    return Verdict(" ".join([*grave, _headline(evidence, judgement, bool(grave))]), findings)


def _delivered(evidence: Evidence) -> tuple[float, float]:
    """The pack's capacity as a share of its rating, and the standard deviation of that."""
    end = evidence.end
    return 1 - end.capacity_fade, end.capacity_std_ah / end.spec.cell.capacity_ah


def _headline(evidence: Evidence, judgement: Judgement, after_danger: bool) -> str:
    """What was found comes first, the gravest with its date; then the capacity; then what was not found."""
    found = sorted(_findings_of_alarms(evidence, judgement), key=lambda each: _gravity(evidence, each[1]))
    sentences = [sentence for sentence, _ in found]
    if found and not after_danger:
        began_s = min(alarm.since_s for alarm in found[0][1])
        sentences.insert(1, f"That was first seen {when(evidence, began_s)}.")
    sentences += filter(None, (_brief_excursion(evidence), _capacity_sentence(evidence, judgement)))
    if not (judgement.weak or evidence.active("low_cell")):
        if judgement.suspect:
            sentences.append(f"{cells_are(judgement.suspect, 'may', 'may')} be weak.")
        elif not (judgement.resistance.why_not or judgement.capacity.why_not) and evidence.end.counted.all():
            sentences.append("No weak cell was found.")
    if unseen := int(np.count_nonzero(np.isin(evidence.end.cells.status, (WAITING, FAULTY)))):
        sentences.append(f"{counted(unseen, 'cell')} could not be judged.")
    return " ".join(sentences)


def _findings_of_alarms(evidence: Evidence, judgement: Judgement) -> Iterator[tuple[str, list[Alarm]]]:
    weaknesses = evidence.active("high_resistance", "low_capacity", "self_discharge")
    if judgement.weak:
        yield f"{cells_are(judgement.weak)} weak.", weaknesses
    elif low := cells_of(evidence.active("low_cell")):
        yield f"{cells_are(low, 'has', 'have')} lost charge.", evidence.active("low_cell")
    if evidence.end.followed and (leaks := evidence.active("self_discharge")):
        yield "A cell loses charge faster than the others.", leaks
    if passed := _passed_limits(evidence):
        yield f"The pack was {listed([LIMIT_WORDS[kind] for kind in passed])}.", [*itertools.chain(*passed.values())]
    if apart := evidence.active("imbalance"):
        yield "The cells are out of balance.", apart


def _gravity(evidence: Evidence, alarms: list[Alarm]) -> int:
    """A sort key: the place of the gravest of these among all the alarms."""
    return gravest_first(evidence.alarms).index(gravest_first(alarms)[0])


def _capacity_sentence(evidence: Evidence, judgement: Judgement) -> str:
    share, std = _delivered(evidence)
    if reason := why_no_current(evidence):
        return f"No verdict on the pack’s health: {reason}."
    if judgement.why_no_capacity:
        return "This data cannot tell how much capacity the pack has left."
    only = "only " if share + SIGMAS * std < WORN_SHARE else ""
    return f"The pack holds {only}{percent_range(share, std)} of its rated capacity, {_how_got(evidence)[0]}."


def _how_got(evidence: Evidence) -> tuple[str, str]:
    """In a few words, and in a sentence."""
    end = evidence.end
    if count := end.knowledge.counted:
        way = "from full to empty" if count.discharged else "from empty to full"
        told = f"{quantity(count.capacity_ah, 'Ah')} were counted {way} {when(evidence, count.time_s)}"
        if abs(count.capacity_ah - end.capacity_ah) <= SIGMAS * math.hypot(count.std_ah, end.capacity_std_ah):
            return "by a count of its charge", f"It rests on a count: {told}."
        return "by estimate", f"It is an estimate, and differs from the last count: {told}."
    return (
        "by a rough estimate" if capacity_is_rough(evidence) else "by estimate",
        "It was estimated from how the voltage followed the charge, and not counted from full to empty.",
    )


def _capacity(evidence: Evidence, judgement: Judgement) -> Finding:
    if judgement.why_no_capacity:
        return Finding("Capacity", "unknown", f"Not measured: {judgement.why_no_capacity}.")
    end, (share, std) = evidence.end, _delivered(evidence)
    text = (
        f"It delivers {quantity(end.capacity_ah, 'Ah')} of the {rounded(end.spec.cell.capacity_ah, 4)} Ah it is "
        f"rated for: {percent_range(share, std)}."
    )
    how = _how_got(evidence)[1]
    line = f"the {percent(WORN_SHARE)} at which a pack is commonly called worn"
    if share - SIGMAS * std > OVER_RATING_SHARE:
        return Finding("Capacity", "unsure", f"{text} That is too much: check the rating and the current’s scale.")
    if share - SIGMAS * std >= WORN_SHARE:
        return Finding("Capacity", "good", f"{text} That is above {line}. {how}")
    if (soh := state_of_health(end))[0] >= WORN_SHARE > share + SIGMAS * std:
        cause = f"The mean cell holds {percent_range(*soh)}, so imbalance or a weak cell costs the rest."
        return Finding("Capacity", "concern", f"{text} {cause} {how}")
    if share + SIGMAS * std < WORN_SHARE:
        return Finding("Capacity", "concern", f"{text} That is below {line}, unless the rating is wrong. {how}")
    return Finding("Capacity", "unsure", f"{text} It may be on either side of {line}. {how}")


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
    if reason := why_unfit(evidence) or judgement.why_no_soc:
        return Finding("Charge", "unknown", f"Not known: {reason}.")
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
        return Finding("Limits", "concern", f"The pack was {listed(parts)}.{_extremes(evidence)}")
    if not evidence.has_voltage:
        return Finding("Limits", "unknown", "Not known: no cell’s voltage was heard.")
    end = evidence.end
    *some, last = ["voltage", *["current"] * end.spec.has_current, *["temperature"] * evidence.has_temperature]
    measured = f"{', '.join(some)} or {last}" if some else last
    text = f"No limit of {measured} was passed for long enough to raise an alarm.{_extremes(evidence)}"
    if _brief_excursion(evidence):
        return Finding("Limits", "unsure", f"{text} That is past a limit, if only briefly.")
    if end.followed and math.isnan(balance(end).gain_ah):
        return Finding("Limits", "unsure", f"{text} Only the mean cell was seen, so a single cell may have passed one.")
    return Finding("Limits", "good", text)


def _extremes(evidence: Evidence) -> str:
    lowest_v, highest_v, hottest_c, out_a, _ = evidence.peaks
    parts = [
        lowest_v >= 0 and f"its cells went from {quantity(lowest_v, '', 3)} to {quantity(highest_v, 'V', 3)}",
        out_a > 0 and f"it gave up to {quantity(out_a, 'A')}",
        math.isfinite(hottest_c) and f"it reached {quantity(hottest_c, '°C', 0)}",
    ]
    text = listed([part for part in parts if part])
    return f" {text[0].upper()}{text[1:]}." if text else ""


def _brief_excursion(evidence: Evidence) -> str | None:
    """A sentence on a limit that was passed, if no alarm tells of one."""
    limits, history = evidence.end.spec.limits, evidence.history
    kinds = (
        ("A cell fell to", limits.min_voltage_v, GRAZE_V, "V", 3),
        ("A cell rose to", limits.max_voltage_v, GRAZE_V, "V", 3),
        ("A sensor reached", limits.max_temperature_c, 0.0, "°C", 0),
        ("The pack gave", limits.max_discharge_a, 0.0, "A", 0),
        ("The pack took", limits.max_charge_a, 0.0, "A", 0),
    )
    for field, peak, sign, kind in zip(Peaks._fields, evidence.peaks, SIGNS, kinds, strict=True):
        words, limit, slack, unit, decimals = kind
        if limit is not None and sign * (peak - limit) > slack and not _passed_limits(evidence):
            times_s = history.time_s[np.isclose(history.pack[field], peak)]
            at = f" {when(evidence, times_s[0])}" if len(times_s) else ""
            value, bound = (quantity(each, unit, decimals) for each in (peak, limit))
            return f"{words} {value}{at}, briefly past the limit of {bound}."
    return None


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
