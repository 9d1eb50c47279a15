"""The report's sections on health, cells, balance and alarms."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from bmsd import pages
from bmsd.analytics import answers
from bmsd.analytics.answers import balance, capacities_ah
from bmsd.digits import rounded
from bmsd.documents import soh_document
from bmsd.pages import Html
from bmsd.report import charts, learned, markup, ranking
from bmsd.report.danger import when
from bmsd.report.evidence import Evidence, cells_of, extent
from bmsd.report.judgement import KNOWN_RESISTANCE_STD, Judgement, why_no_current
from bmsd.report.verdict import WORN_SHARE
from bmsd.report.words import (
    DASH,
    SIGMAS,
    banded,
    counted,
    duration,
    percent,
    percent_range,
    quantity,
    signed_percent,
)
from bmsd.snapshot.alarm import Alarm, causes, gravest_first
from bmsd.snapshot.recent_load import IDLE_C_RATE

USUAL_ROWS = 5
MAX_ROWS = 12
"""The most rows in the table of the weakest cells. The table of every cell has the rest."""
LEAST_SOC_SPREAD = 0.002
"""With a smaller spread of SOC, the chart of balance would show empty axes, and is left out."""


def state_of_health(evidence: Evidence, judgement: Judgement) -> Iterator[Html]:
    end = evidence.end
    yield pages.heading("State of health")
    if judgement.why_no_capacity:
        yield pages.paragraph(
            "No figure is given, since the capacity was not measured. It would only repeat the rating."
        )
    else:
        yield markup.gauge(*answers.state_of_health(end), WORN_SHARE)
        yield markup.note("The mean cell’s capacity over its rating. Imbalance or a weak cell leaves the pack less.")
    yield markup.facts(_health_facts(evidence, judgement))
    if not judgement.why_no_capacity and not end.counted.all():
        yield pages.paragraph("These come from the cells with valid readings. The others may hold less.")


def _health_facts(evidence: Evidence, judgement: Judgement) -> Iterator[tuple[str, str]]:
    end, rated_ah = evidence.end, evidence.end.spec.cell.capacity_ah
    cells, indices = end.cells, end.counted.nonzero()[0]
    if not judgement.why_no_capacity:
        yield "The pack", f"{banded(end.capacity_ah, end.capacity_std_ah, 'Ah')}, rated {rounded(rated_ah, 4)} Ah"
        yield from learned.counted_capacity(evidence)
    if not (judgement.why_no_capacity or end.followed):
        order = indices[cells.capacity_ah[indices].argsort()]
        for label, cell in ((f"Cell {order[0]}, the smallest", order[0]), ("The median cell", order[len(order) // 2])):
            held_ah, std_ah = cells.capacity_ah[cell], cells.capacity_std_ah[cell]
            yield label, f"{banded(held_ah, std_ah, 'Ah')}, or {percent_range(held_ah / rated_ah, std_ah / rated_ah)}"
    if not judgement.resistance.why_not:
        scale = 1000 * len(cells)
        total = banded(scale * cells.r0_ohm[indices].mean(), scale * cells.r0_std_ohm[indices].mean(), "mΩ")
        yield "Resistance", f"{total} for all the cells in series, at their last charge and temperature"
    elif end.followed and not why_no_current(evidence):
        yield from _resistance_of_the_pack(evidence)
    if not judgement.resistance.why_not and (rise := soh_document(end)["resistance_rise"]) is not None:
        yield "Change of resistance", f"{signed_percent(rise)} against the cells’ own first resistance in this data"
    if end.bms_soh > 0:
        yield "By the BMS", f"It gives the pack’s health as {percent(end.bms_soh)}, which was not used here"
    if end.odometer_km >= 0:
        yield "Odometer", quantity(end.odometer_km, "km", 0)
    if trend := end.memory.fade_trend:
        rate = banded(100 * trend.per_year, 100 * trend.per_year_std, "% of the rating a year")
        clear = abs(trend.per_year) > SIGMAS * trend.per_year_std
        over = f"over {trend.days:.0f} days and {trend.cycles:.0f} cycles"
        yield "Loss of capacity", f"{rate}, {over}" + ("" if clear else ", which is too little to tell from none")


def _resistance_of_the_pack(evidence: Evidence) -> Iterator[tuple[str, str]]:
    health = soh_document(evidence.end)
    ohm, std_ohm = health["r0_ohm"], health["r0_std_ohm"]
    if ohm and std_ohm and std_ohm <= KNOWN_RESISTANCE_STD * ohm:
        total = banded(1000 * ohm, 1000 * std_ohm, "mΩ")
        yield "Resistance", f"{total} for the pack with its wiring, at its last charge and temperature"


def weakest_cells(evidence: Evidence, judgement: Judgement) -> Iterator[Html]:
    yield pages.heading("The weakest cells")
    for alarm in evidence.active("high_resistance", "low_capacity", "self_discharge")[:USUAL_ROWS]:
        yield pages.paragraph(alarm.message)
    order, marked = ranking.ranked(evidence, judgement), ranking.marks(evidence, judgement)
    if not order:
        yield pages.paragraph("This data cannot rank the cells.")
        return
    shown = order[: min(max(len(marked), USUAL_ROWS), MAX_ROWS)]
    if not marked:
        yield pages.paragraph(
            "Every pack has a weakest cell. These rank lowest, and none differs enough to count as weak."
        )
    elif len(marked) > len(shown):
        yield pages.paragraph(f"Something was found in {len(marked):,} cells. These are the worst {len(shown)}.")
    yield _cell_table(evidence, judgement, shown)
    yield charts.weaknesses(evidence, judgement)


def every_cell(evidence: Evidence, judgement: Judgement) -> Html:
    cells = list(range(len(evidence.end.cells)))
    return markup.folded("Every cell, at the end of the data", _cell_table(evidence, judgement, cells, readings=True))


def _cell_table(evidence: Evidence, judgement: Judgement, indices: list[int], readings: bool = False) -> Html:
    """What the data could not tell has no column."""
    cells, sound = evidence.end.cells, evidence.end.counted
    ranks = {cell: str(rank) for rank, cell in enumerate(ranking.ranked(evidence, judgement), 1)}
    columns = {"Cell": [str(cell) for cell in indices], "Rank": [ranks.get(cell, DASH) for cell in indices]}
    if not readings:
        columns = dict(reversed(columns.items()))
    elif not ranks:
        del columns["Rank"]
    if readings or (judgement.resistance.why_not and judgement.capacity.why_not):
        columns["Last voltage"] = [quantity(cells.voltage_v[cell], "V", 3) for cell in indices]
    if readings:
        if evidence.has_temperature:
            columns["Temp."] = [quantity(cells.temperature_c[cell], "°C", 0) for cell in indices]
        if not judgement.why_no_soc:
            columns["Charge"] = [percent(cells.soc[cell]) if sound[cell] else DASH for cell in indices]
    measures = (
        ("Resistance", judgement.resistance, 1, 1000 * cells.r0_ohm, 1000 * cells.r0_std_ohm, "mΩ"),
        ("Capacity", judgement.capacity, -1, cells.capacity_ah, cells.capacity_std_ah, "Ah"),
    )
    for title, comparison, sign, values, stds, unit in measures:
        if not comparison.why_not:
            columns[title] = [banded(values[cell], stds[cell], unit) if sound[cell] else DASH for cell in indices]
            if not readings:
                apart = [signed_percent(sign * comparison.worse_by[cell]) if sound[cell] else DASH for cell in indices]
                columns[f"{title} against median"] = apart
    notes = {cell: ", ".join(mark.words for mark in some) for cell, some in ranking.marks(evidence, judgement).items()}
    if any(cell in notes for cell in indices):
        columns["Finding"] = [notes.get(cell, "") for cell in indices]
    return pages.table(list(columns), zip(*columns.values(), strict=True))


def imbalance(evidence: Evidence, judgement: Judgement) -> Iterator[Html]:
    end = evidence.end.basis
    yield pages.heading("Balance")
    spread_v = extent(end.cells.voltage_v[end.counted])
    # Cells are read in turn, so under a load their voltages differ by how the current moved meanwhile.
    resting = abs(end.current_a) < IDLE_C_RATE * end.spec.cell.capacity_ah and spread_v > 0
    text = f"With no load, the cells’ voltages were within {quantity(1000 * spread_v, 'mV', 0)}. " if resting else ""
    if judgement.why_no_balance:
        yield pages.paragraph(f"{text}How well the cells are balanced is not known: {judgement.why_no_balance}.")
        return
    gain_ah, bleed_ah = balance(end)
    spread = extent(end.cells.soc[end.counted])
    text += f"The cells’ states of charge were within {quantity(100 * max(spread, LEAST_SOC_SPREAD), 'points', 1)}. "
    if gain_ah < 0.01 * capacities_ah(end)[end.counted].min():
        text += "Balancing would gain next to nothing."
    else:
        text += f"Balancing would recover about {quantity(gain_ah, 'Ah')}"
        text += "." if evidence.end.followed else f"; cell {np.nanargmax(bleed_ah)} has the most to bleed."
    yield pages.paragraph(text)
    if spread > LEAST_SOC_SPREAD and not evidence.end.followed:
        yield charts.imbalance(evidence)


def alarms(evidence: Evidence) -> Iterator[Html]:
    """One entry for each kind, the gravest first."""
    by_kind: dict[str, list[Alarm]] = defaultdict(list)
    for alarm in gravest_first(evidence.alarms):
        if alarm.kind != "bus_silent":  # a pack that is switched off is no fault; silences are under data quality
            by_kind[alarm.kind].append(alarm)
    yield pages.heading("Alarms")
    if not by_kind:
        yield pages.paragraph("None was raised.")
    yield markup.facts((kind.replace("_", " ").capitalize(), _story(evidence, some)) for kind, some in by_kind.items())


def _story(evidence: Evidence, alarms: list[Alarm]) -> str:
    """Of one kind's entries."""
    found, cells = causes(alarms), cells_of(alarms)
    gravest, since_s = found[0], min(entry.since_s for entry in found[0])
    where = f" in {counted(len(cells), 'cell')}" if len(cells) > 1 else ""
    active = sum(any(entry.until_s is None for entry in entries) for entries in found)
    if len(found) == 1:
        until_s = max(entry.until_s or since_s for entry in gravest)
        fate = "active at the end" if active else f"over after {duration(until_s - since_s)}"
        return f"Raised{where} {when(evidence, since_s)}, and {fate}. {gravest[0].message}"
    return (
        f"Raised {len(found):,} times{where}; {active or 'none'} active at the end. "
        f"The gravest, {when(evidence, since_s)}: {gravest[0].message}"
    )
