"""What looks wrong in a survey, each with what to do about it."""

import math
from collections import Counter
from collections.abc import Iterator

import numpy as np

from bmsd.arrays import Bools
from bmsd.commission.survey.pack import PackSurvey
from bmsd.commission.survey.ranges import is_possible
from bmsd.commission.survey.traffic import Traffic
from bmsd.decode.decoder import Decoder
from bmsd.digits import rounded
from bmsd.packfile.program import NONE, id_text
from bmsd.packfile.sources import KINDS, NUMBERED
from bmsd.readings import CELL_VOLTAGE, CURRENT, PACK_VOLTAGE, TEMPERATURE
from bmsd.tables.physics import MAX_RATE_C

NOTABLE_SHARE = 0.02  # of readings or frames; fewer bad ones are the usual noise of a real bus
MOSTLY = 0.5
MOVING_V = 0.02  # a cell that never changes is stuck only if the others moved by this much
MODEL_MARGIN_V = 0.15  # beyond the cell model's highest voltage: more than any charger overshoots
MAX_OHM_AH = 2.0  # a cell's resistance times its capacity: 0.02 to 0.3 when sound, and several times that when cold
MIN_OHM_AH = 0.003
SURE_STRENGTH = 0.7  # below this correlation, noise in the current makes the resistance look small
COUNT_TOLERANCE = 0.02  # the error of a BMS's pack voltage, with the drop in its wiring
_LISTED_RUNS = 8
_MAX_PAIRS = 1_000_000


def runs(which: Bools) -> str:
    """The indices that are true, written as "0-3, 8"."""
    edges = np.flatnonzero(np.diff(which, prepend=False, append=False)).reshape(-1, 2)
    texts = [str(start) if end == start + 1 else f"{start}-{end - 1}" for start, end in edges]
    return ", ".join(texts[:_LISTED_RUNS]) + ", …" * (len(texts) > _LISTED_RUNS)


def frame_findings(decoder: Decoder, traffic: Traffic) -> Iterator[str]:
    layout, tallies = decoder.layout, decoder.message_tallies
    for name, message, own_id, tally in zip(layout.message_names, layout.messages, decoder.ids, tallies, strict=True):
        what = f"{name} ({id_text(*own_id)})"
        senders = {sender: seen for sender, seen in traffic.lengths.items() if sender[:2] == own_id}
        if not senders and (own_id[0], not own_id[1]) in traffic.ids:
            yield f"{what} comes with {11 if own_id[1] else 29} bits, not as the DBC says; correct its id there"
        if tally.short > NOTABLE_SHARE * tally.heard and message.reply == NONE:
            usual = sum(senders.values(), Counter[int]()).most_common(1)[0][0] if senders else message.length
            remedy = f"most have {usual}: correct the length there" if usual < message.length else "check the logger"
            yield (
                f"{what}: {tally.short:,} of {tally.heard:,} frames are under the DBC's {message.length} bytes;"
                f" {remedy}"
            )
        if tally.bad_checksum > NOTABLE_SHARE * tally.heard:
            yield f"{what}: {tally.bad_checksum:,} of {tally.heard:,} frames fail the checksum; check add and add_id"
    own = [sender for sender in traffic.lengths if sender[:2] in decoder.ids]
    channels = {sender.channel for sender in own}
    if len({sender[:2] for sender in own}) < len(own) and decoder.channel is None and not layout.channels:
        yield (
            f"its ids come on several channels ({', '.join(sorted(channels))}); if those are different packs, set"
            " channel"
        )
    if not tallies["heard"].any() and (offset := _id_offset(decoder.ids, traffic)):
        yield f"all its ids are there, but moved by {offset:#x}; if that is this pack, add {offset} to id_offset"


def _id_offset(wanted: tuple[tuple[int, bool], ...], traffic: Traffic) -> int | None:
    """The offset that maps every wanted id to an id that was heard, if there is exactly one."""
    ids = traffic.ids
    shifts = (
        [can_id - wanted[0][0] for can_id, _ in ids] if len(wanted) > 2 and len(wanted) * len(ids) < _MAX_PAIRS else []
    )
    fitting = {shift for shift in shifts if all((can_id + shift, extended) in ids for can_id, extended in wanted)}
    return fitting.pop() if len(fitting) == 1 else None


def value_findings(survey: PackSurvey) -> Iterator[str]:
    for key, kind in KINDS.items():
        if kind in survey.ranges:
            yield from _of_one_kind(survey, key, kind)
    if CELL_VOLTAGE in survey.ranges:
        yield from _of_cells(survey)
    yield from _of_the_build(survey)
    if CURRENT in survey.ranges:
        yield from _of_current(survey)


def _of_one_kind(survey: PackSurvey, key: str, kind: int) -> Iterator[str]:
    seen = survey.ranges[kind].seen
    heard = seen["readings"] > 0
    total = int(seen["readings"].sum())
    noun = "sensors" if kind == TEMPERATURE else "cells"
    if not total:
        name = next(name for (own, _), name in sorted(survey.names.items()) if own == kind)
        yield f"{key}: never heard ({name}); check its id, and that the BMS is awake or is being polled"
    elif not heard.all():
        yield (
            f"{key}: {(~heard).sum()} of {len(seen)} {noun} never heard ({runs(~heard)}); listen longer, or check"
            " their count"
        )
    for field, verb in (("invalid", "marked invalid"), ("impossible", "impossible")):
        bad, always = int(seen[field].sum()), heard & (seen[field] > MOSTLY * seen["readings"])
        if bad > MOSTLY * total:
            extent = (
                f"from {np.nanmin(seen['lowest']):g} to {np.nanmax(seen['highest']):g}" if field == "impossible" else ""
            )
            remedy = f", {extent}; check the unit, scale and byte order" if extent else "; check valid_if"
            yield f"{key}: {bad:,} of {total:,} readings are {verb}{remedy}"
        elif always.any() and kind in NUMBERED:
            yield f"{key}: most readings of {noun} {runs(always)} are {verb}; check that they are there and wired"
        elif bad > NOTABLE_SHARE * total:
            yield f"{key}: {bad:,} of {total:,} readings are {verb}; they will be left out"


def _of_cells(survey: PackSurvey) -> Iterator[str]:
    seen = survey.ranges[CELL_VOLTAGE].seen
    sound = is_possible(CELL_VOLTAGE, seen["last"])
    if not sound.any():
        return
    moved_v = seen["highest"] - seen["lowest"]
    stuck = sound & (moved_v == 0) & (seen["readings"] >= np.median(seen["readings"]) / 2)
    if stuck.any() and np.median(moved_v[sound]) > MOVING_V:
        yield f"cell_voltage: cells {runs(stuck)} never change while the others do; check their sense wires"


def _of_the_build(survey: PackSurvey) -> Iterator[str]:
    spec, usual_v, count = survey.spec, survey.last_cell_v, survey.spec.series_count
    key, remedy = ("pack_voltage", "cell_count and cell_model") if spec.stand_ins else ("cell_voltage", "cell_model")
    if spec.stand_ins and math.isnan(usual_v) and survey.ranges[PACK_VOLTAGE].seen["readings"].any():
        yield f"pack_voltage: it is no voltage that {count} cells in series can have; check its unit, and cell_count"
    if usual_v > spec.cell.max_voltage_v + MODEL_MARGIN_V:
        yield (
            f"{key}: the cells are at {usual_v:.2f} V, but {spec.cell.name} ends at"
            f" {spec.cell.max_voltage_v:g} V; check {remedy}"
        )
    implied = survey.cells_by_pack_voltage
    if implied is not None and abs(implied - count) > max(COUNT_TOLERANCE * count, 0.5):
        yield f"pack_voltage: it is that of {implied:.1f} cells, but cell_count is {count}; check both"


def _of_current(survey: PackSurvey) -> Iterator[str]:
    seen, capacity_ah = survey.ranges[CURRENT].seen[0], survey.spec.cell.capacity_ah
    if np.isnan(seen["last"]):
        return
    peak_a, verdict = max(-seen["lowest"], seen["highest"]), survey.response.verdict()
    ohm_ah = abs(survey.response.resistance_ohm) * capacity_ah
    if seen["lowest"] == seen["highest"] and seen["readings"] > 1:
        yield (
            f"current: always {seen['last'] + 0:g} A; record while the pack is in use, to confirm the signal and its"
            " sign"
        )
    if verdict.positive == "charge":
        yield f"current: the sign looks reversed, as {verdict.reason}; change positive in signals.current"
    if peak_a > MAX_RATE_C * capacity_ah:
        yield f"current: it reaches {peak_a:,.0f} A, or {peak_a / capacity_ah:,.0f}C; check its unit, and capacity_ah"
    elif verdict.strength > SURE_STRENGTH and not MIN_OHM_AH < ohm_ah < MAX_OHM_AH:
        yield (
            f"current: a cell shows {rounded(abs(survey.response.resistance_ohm) * 1000)} mΩ, which is implausible for"
            f" {capacity_ah:g} Ah; check the current's unit, and capacity_ah"
        )
