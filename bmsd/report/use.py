"""The report's sections on how the pack was used: its life in sums, and its discharges and charges."""

import math
from collections.abc import Iterator

from bmsd import pages
from bmsd.analytics.tally import COLD_C, DEEP_SOC, HOT_C
from bmsd.life_documents import BinDocument, LifeLeftDocument, LifetimeDocument
from bmsd.pages import Html
from bmsd.report import charts, markup
from bmsd.report.evidence import Evidence
from bmsd.report.judgement import KNOWN_SOC_STD, Judgement
from bmsd.report.words import DASH, banded, counted, date, duration, is_date, percent, percent_range, quantity
from bmsd.snapshot.episode import Episode
from bmsd.snapshot.fade_trend import DAY_S, YEAR_DAYS

MOST_ROWS = 12
"""With more episodes, the largest are shown, and the list of all is folded away."""
MOST_FOLDED = 2000
_HEADER = ("Began", "What", "Lasted", "Ah", "kWh", "Charge, %", "Cells, V", "°C", "Peak, A")


def life(evidence: Evidence, judgement: Judgement) -> Iterator[Html]:
    counts = evidence.lifetime
    if counts["observed_s"]:
        yield pages.heading("How it was used")
        yield markup.facts([*_sums(counts), *_strains(counts), *_outlook(evidence, judgement)])
        shares = (
            ("State of charge", counts["time_by_soc"], 100, "%"),
            ("Temperature", counts["time_by_temperature"], 1, "°C"),
        )
        yield markup.shares(
            (f"Time by {title.lower()}, {unit}", _shares(bins, scale)) for title, bins, scale, unit in shares if bins
        )


def _sums(counts: LifetimeDocument) -> Iterator[tuple[str, str]]:
    since_s, earlier = counts["since_s"] or 0.0, counts["uncounted_cycles"]
    text = duration(counts["observed_s"] or 0.0) + (f", since {date(since_s)}" if is_date(since_s) else "")
    yield "Heard for", text + (f". Of {earlier:.1f} earlier cycles, only the charge is known" if earlier else "")
    if counts["discharged_wh"] is not None and counts["charged_wh"] is not None:
        yield "Energy", f"{_energy(counts['discharged_wh'])} out and {_energy(counts['charged_wh'])} in"
    if efficiency := counts["round_trip_efficiency"]:
        yield "Efficiency", f"{percent(efficiency)} of the energy that went into the cells came out again"


def _strains(counts: LifetimeDocument) -> Iterator[tuple[str, str]]:
    meaning = f"under {percent(DEEP_SOC)} of charge, or with a cell under its lowest voltage"
    yield "Deep discharges", f"{counts['deep_discharges'] or 'none'} ({meaning})"
    spells = (
        (f"Over {HOT_C:g} °C", counts["hot_s"], counts["charging_hot_s"]),
        (f"Under {COLD_C:g} °C", counts["cold_s"], counts["charging_cold_s"]),
    )
    for label, time_s, charging_s in spells:
        if time_s is not None:
            charging = f", {duration(charging_s)} of it while charging" if charging_s else ""
            yield label, duration(time_s) + charging if time_s else "never"
    loss = counts["self_discharge"]
    if loss["pack_per_day"] is not None and loss["pack_per_day_std"] is not None:
        yield "Loss at rest", banded(100 * loss["pack_per_day"], 100 * loss["pack_per_day_std"], "points a day")


def _outlook(evidence: Evidence, judgement: Judgement) -> Iterator[tuple[str, str]]:
    counts = evidence.lifetime
    held_wh, std_wh, rated_wh = counts["full_energy_wh"], counts["full_energy_std_wh"], counts["rated_energy_wh"]
    if judgement.why_no_capacity:
        return
    if held_wh and std_wh and rated_wh:
        share = percent_range(held_wh / rated_wh, std_wh / rated_wh)
        yield (
            "Energy when full",
            f"{banded(held_wh / 1000, std_wh / 1000, 'kWh')}, or {share} of the {_energy(rated_wh)} when new",
        )
    for left in counts["life_left"]:
        if text := _left(left):
            yield f"Until {percent(left['soh'])} of the rating", text


def _left(left: LifeLeftDocument) -> str:
    years, cycles, year_s = left["time_s"], left["cycles"], YEAR_DAYS * DAY_S
    if any(ends and not ends["high"] for ends in (years, cycles)):
        return "already reached"
    parts = [
        years and f"{years['low'] / year_s:.1f} to {years['high'] / year_s:.1f} years",
        cycles and f"{cycles['low']:,.0f} to {cycles['high']:,.0f} cycles",
    ]
    return f"{' or '.join(filter(None, parts))}, if it fades as it has" if any(parts) else ""


def _shares(bins: list[BinDocument], scale: float) -> list[tuple[str, float]]:
    """Each bin's label, and its share of the time."""
    total_s = sum(each["time_s"] for each in bins)
    labels = [
        f"<{quantity(scale * (each['high'] or 0), '', 0)}"
        if each["low"] is None
        else quantity(scale * each["low"], "", 0) + "+"
        for each in bins
    ]
    return [(label, each["time_s"] / total_s) for label, each in zip(labels, bins, strict=True)]


def _energy(wh: float) -> str:
    return quantity(wh / 1000, "kWh") if wh >= 1000 else quantity(wh, "Wh")


def episodes(evidence: Evidence) -> Iterator[Html]:
    found = evidence.episodes
    if not found:
        return
    yield pages.heading("Discharges and charges")
    yield markup.SPAN_SCRIPT
    charges = sum(each.kind == "charge" for each in found)
    text = f"{counted(len(found) - charges, 'discharge')} and {counted(charges, 'charge')} were seen."
    if len(found) <= MOST_ROWS:
        yield from (pages.paragraph(text), _table(evidence, found))
        return
    largest = {*sorted(range(len(found)), key=lambda k: -found[k].ah)[: MOST_ROWS - 1], len(found) - 1}
    yield pages.paragraph(f"{text} These are the largest, and the last.")
    yield _table(evidence, tuple(found[k] for k in sorted(largest)))
    title = "All of them" if len(found) <= MOST_FOLDED else f"The last {MOST_FOLDED:,}"
    yield markup.folded(title, _table(evidence, found[-MOST_FOLDED:]))


def _table(evidence: Evidence, some: tuple[Episode, ...]) -> Html:
    origin_s = float(evidence.history.time_s.min(initial=some[0].start_s))
    spans = [charts.span_on_axis(evidence, each.start_s, each.end_s) for each in some]
    return markup.span_table(_HEADER, [_row(each, origin_s) for each in some], spans)


def _row(episode: Episode, origin_s: float) -> list[str]:
    lowest_v, highest_v, hottest_c, out_a, in_a = episode.peaks
    socs = " → ".join(quantity(100 * soc, "", 0) for soc in (episode.start_soc, episode.end_soc))
    return [
        date(episode.start_s) if is_date(episode.start_s) else f"after {duration(episode.start_s - origin_s)}",
        episode.kind,
        duration(episode.end_s - episode.start_s)
        .replace("minutes", "min")
        .replace("hours", "h")
        .replace("seconds", "s"),
        quantity(episode.ah, ""),
        quantity(episode.wh / 1000, ""),
        f"about {socs}" if episode.soc_std > KNOWN_SOC_STD else socs,
        DASH if math.isnan(lowest_v) else f"{lowest_v:.3f}–{highest_v:.3f}",
        quantity(hottest_c, "", 0),
        quantity(out_a if episode.kind == "discharge" else in_a, ""),
    ]
