"""From the filters' steps to bins: the typical cell's mean voltage and load over about 2 % of charge. Compiled.

The cells are pooled. Readings under an unusually high or low current get rows of their own, since the difference
between those tells the resistance.
"""

import math

import numpy as np

from bmsd.arrays import Floats, Record, Records, record_dtype
from bmsd.cell.circuit import ROOM_C, clamp, saturate
from bmsd.cell.layout import PATHS
from bmsd.cell.model import KELVIN
from bmsd.diagnostics.physics import median
from bmsd.jit import compiled, kernel
from bmsd.learning import ends, tuning
from bmsd.learning.ends import BROKEN, COUNT, EMPTY, FULL, PLACE_FIELDS, RULES, VISIT

DRIVES = 2 * PATHS
"""What the resistances are multiplied with: each path's current, then the same after saturation."""
LOADS = 3
"""A bin has a row for low, usual and high currents."""
VISITS = 6
"""To each end, that are remembered."""

_F, _B = np.float64, np.bool_
_NO_C_RATE = 1e-4

ROW = record_dtype(
    **PLACE_FIELDS,
    voltage_v=np.float32,
    unloaded_v=(np.float32, 3),  # the whole bin's with the losses added back: of the lowest, median and highest cell
    soc=np.float32,  # as last fitted; NaN until then
    drive=(np.float32, DRIVES),
    temperature_c=np.float32,
    hysteresis=np.float32,
    unknown_hysteresis=np.float32,  # from 1 just after charge flowed unseen, to 0
    unknown_past=np.float32,  # the same for the current in the RC pairs
    readings=np.float32,  # of each cell
    weight=np.float32,
)

SUMS = record_dtype(
    readings=_F,
    charge=_F,
    voltage_v=_F,
    drive=(_F, DRIVES),
    temperature_c=_F,
    hysteresis=_F,
    unknown_hysteresis=_F,
    unknown_past=_F,
)

STREAM = record_dtype(
    rules=RULES,
    loss_v=(_F, DRIVES),  # each resistance at 25 °C, as the volts that 1C loses in it
    one_c_loss_v=_F,  # their sum
    activation_k=_F,
    now=VISIT,  # the present place, with no margin or voltage
    counted=COUNT,
    total_s=_F,  # the integrator's totals at the last step
    total_unheard_s=_F,
    total_as=_F,
    c_rate=_F,
    peak_c_rate=_F,  # of late
    doubt=_F,  # the charge that the diagnostics have lately been unsure of
    temperature_c=_F,
    warmed_c=_F,  # the temperature that `warmth` was worked out for
    warmth=_F,
    hysteresis=_F,
    unknown_hysteresis=_F,
    unknown_past=_F,
    drive=(_F, DRIVES),
    past=(_F, PATHS),  # what is left in each path of the current that is thought to have flowed in the last gap
    # Gaps
    unheard_s=_F,  # since the last reading that could be used
    gap_s=_F,  # of the gap that is being judged; 0 if there is none
    gap_c_rate=_F,  # the current that is thought to have flowed in it
    before_gap_v=_F,
    before_gap_loss_v=_F,
    # The mean cell
    cells_heard=np.int64,
    sum_v=_F,
    sum_unloaded_v=_F,
    smooth_loss_v=_F,
    knee_charge=_F,
    # The open bin
    opened_s=_F,
    opened_h=_F,
    opened_charge=_F,
    opened_travel=_F,
    opened_v=_F,
    resting_s=_F,
    bin_unloaded_v=_F,
    bin_loss_v=_F,
    bin_readings=_F,
    at_an_end=_B,
    arrived=_B,  # there in this bin, which ends it
    # What the learner waits for
    rows=np.int64,
    fit_travel=_F,
    fit_at_full=_B,
    fit_at_empty=_B,
    fit_at_gaps=_B,
    fit_due=_B,
    wake_s=_F,
)
"""Written by this module, but for the resistances and what the learner waits for."""

POOLED = record_dtype(
    voltage_v=_F, unloaded_v=_F, read_s=_F, knee_charge=_F, was_above_knee=_B, bin_v=_F, bin_readings=_F
)
"""One cell. `unloaded_v` is its smoothed voltage with the losses added back, or NaN before its first reading."""


@kernel
def collect(
    steps: Records, tables: Records, streams: Records, cells: Records, sums: Records, visits: Records, rows: Records
) -> int:
    """Take steps until the learner has something to do, and say how many were taken.

    `visits[0]` holds the typical cell's visits to each end, and `visits[1]` those of whichever cell gets there first.
    """
    stream, model, scratch = streams[0], tables[0], np.empty(len(cells))
    for k in range(len(steps)):
        step = steps[k]
        _count(stream, model, step)
        if step.learn and not math.isnan(step.voltage_v):
            if stream.unheard_s > tuning.GAP_S:
                _close(stream, cells, sums, visits, rows, scratch)
                _begin_after_gap(stream, cells)
                _assume_past(stream, model, step.current_a / model.capacity_ah)
            stream.unheard_s = 0.0
            _take_reading(stream, model, step, cells[step.cell], sums, visits)
            if _is_bin_over(stream):
                _close(stream, cells, sums, visits, rows, scratch)
        if stream.fit_due or stream.now.time_s >= stream.wake_s or stream.rows + 2 * LOADS > len(rows):
            return k + 1
    return len(steps)


@compiled
def _count(stream: Record, model: Record, step: Record) -> None:
    """Follow the string's count of charge, and the doubt about it."""
    now, rated_as = stream.now, 3600 * model.capacity_ah
    dt_s, unheard_s = step.total_s - stream.total_s, step.total_unheard_s - stream.total_unheard_s
    if not dt_s > 0:
        return
    charge, c_rate = (step.total_as - stream.total_as) / rated_as, step.current_a / model.capacity_ah
    stream.total_s, stream.total_unheard_s, stream.total_as = step.total_s, step.total_unheard_s, step.total_as
    heard_h = (dt_s - unheard_s) / 3600
    now.time_s += dt_s
    now.heard_h += heard_h
    now.charge += charge
    now.variance += (tuning.SAMPLING_SHARE * (c_rate - stream.c_rate) * min(heard_h, 1 / 60)) ** 2
    # A current in doubt may be wrong the same way all along, so deviations add, and not variances.
    doubt = step.charge_std_as / rated_as * min(dt_s / step.dt_s, 1.0) if step.charge_std_as > 0 else 0.0
    now.variance += min(doubt * (2 * stream.doubt + doubt), BROKEN / 4)
    stream.doubt = (stream.doubt + doubt) / (1 + dt_s / tuning.DOUBT_MEMORY_S)
    if unheard_s < tuning.GAP_S and stream.unheard_s < tuning.GAP_S:
        now.variance += (stream.c_rate * unheard_s / 3600) ** 2
    stream.unheard_s += unheard_s
    stream.c_rate, stream.peak_c_rate = c_rate, max(c_rate, stream.peak_c_rate / (1 + dt_s / tuning.PEAK_S))
    swing = 2 * charge / model.hysteresis_span
    pushed = stream.hysteresis - swing
    stream.hysteresis = clamp(pushed, -1.0, 1.0)
    stream.unknown_hysteresis /= 1 + abs(swing)
    stream.unknown_past /= 1 + dt_s / tuning.UNKNOWN_PAST_S
    for path in range(1, PATHS):
        left = stream.past[path] / (1 + dt_s / model.time_constants_s[path - 1])
        stream.past[path] = left if abs(left) > _NO_C_RATE else 0.0
    # Travel is the net charge of each bin, so that braking and noise do not add to it.
    moved = stream.opened_travel + abs(now.charge - stream.opened_charge) - now.travel
    if moved > 0:
        now.travel += moved
        now.variance += tuning.COUNT_WALK**2 * moved
        now.summed_c += stream.temperature_c * moved
        now.summed_c_rate += abs(step.branch_a[1]) / model.capacity_ah * moved


@compiled
def _begin_after_gap(stream: Record, cells: Records) -> None:
    """The count is taken for broken until the voltage has shown that the pack stood still."""
    heard = stream.cells_heard
    stream.before_gap_v = stream.sum_unloaded_v / heard if heard else math.nan
    stream.before_gap_loss_v, stream.gap_s = stream.smooth_loss_v, stream.unheard_s
    stream.now.variance += BROKEN
    stream.cells_heard, stream.sum_v, stream.sum_unloaded_v = 0, 0.0, 0.0
    stream.unknown_past, stream.resting_s = 1.0, 0.0
    for k in range(len(cells)):
        cells[k].unloaded_v, cells[k].was_above_knee = math.nan, False


@compiled
def _assume_past(stream: Record, model: Record, c_rate: float) -> None:
    """A cell that is found at work has probably been at work for a while, though not at its hardest."""
    stream.gap_c_rate = clamp(tuning.PAST_SHARE * c_rate, -tuning.MOST_PAST_C_RATE, tuning.MOST_PAST_C_RATE)
    for path in range(1, PATHS):
        stream.past[path] = -stream.gap_c_rate * math.expm1(-stream.gap_s / model.time_constants_s[path - 1])


@compiled
def _take_reading(stream: Record, model: Record, step: Record, cell: Record, sums: Records, visits: Records) -> None:
    loss_v = _find_loss(stream, model, step)
    now, drive, voltage_v = stream.now, stream.drive, step.voltage_v
    if math.isnan(cell.unloaded_v):
        stream.cells_heard += 1
        cell.voltage_v = cell.unloaded_v = 0.0
        share = 1.0
    else:
        share = (now.time_s - cell.read_s) / (now.time_s - cell.read_s + tuning.SMOOTHING_S)
    change_v = share * (voltage_v + loss_v - cell.unloaded_v)
    stream.sum_v += voltage_v - cell.voltage_v
    stream.sum_unloaded_v += change_v
    stream.smooth_loss_v += share * (abs(loss_v) - stream.smooth_loss_v) / stream.cells_heard
    cell.voltage_v, cell.unloaded_v, cell.read_s = voltage_v, cell.unloaded_v + change_v, now.time_s
    cell.bin_v, cell.bin_readings = cell.bin_v + voltage_v + loss_v, cell.bin_readings + 1
    if stream.bin_readings == 0:
        stream.bin_unloaded_v = stream.bin_loss_v = 0.0
        stream.opened_s, stream.opened_h, stream.opened_v = now.time_s, now.heard_h, _unloaded_v(stream)
    stream.bin_readings += 1
    stream.bin_unloaded_v += voltage_v + loss_v
    stream.bin_loss_v += abs(loss_v)

    unusual = drive[0] - drive[3]
    row = sums[1 + int(unusual > tuning.UNUSUAL_C_RATE) - int(unusual < -tuning.UNUSUAL_C_RATE)]
    row.readings += 1
    row.charge += now.charge - stream.opened_charge
    row.voltage_v += voltage_v
    row.temperature_c += stream.temperature_c
    row.hysteresis += stream.hysteresis
    row.unknown_hysteresis += stream.unknown_hysteresis
    row.unknown_past += stream.unknown_past
    for which in range(DRIVES):
        row.drive[which] += drive[which]
    _look_for_ends(stream, cell, visits, loss_v)


@compiled
def _unloaded_v(stream: Record) -> float:
    mean_v: float = stream.sum_unloaded_v / stream.cells_heard
    return mean_v


@compiled
def _find_loss(stream: Record, model: Record, step: Record) -> float:
    """Set the stream's `drive`, and give the voltage that a half-full cell loses under it."""
    stream.temperature_c = ROOM_C if math.isnan(step.temperature_c) else step.temperature_c
    if not abs(stream.temperature_c - stream.warmed_c) < 1:
        stream.warmed_c = stream.temperature_c
        stream.warmth = math.exp(stream.activation_k * (1 / (KELVIN + stream.warmed_c) - 1 / (KELVIN + ROOM_C)))
    loss_v, per_a = 0.0, 1 / model.capacity_ah
    for path in range(PATHS):
        current_a = step.branch_a[path - 1] + stream.past[path] * model.capacity_ah if path else step.current_a
        if current_a * per_a != stream.drive[path]:  # the cells of one frame share their moment
            stream.drive[path], stream.drive[PATHS + path] = current_a * per_a, saturate(model, current_a) * per_a
        loss_v += stream.loss_v[path] * stream.drive[path] + stream.loss_v[PATHS + path] * stream.drive[PATHS + path]
    return float(loss_v * stream.warmth)


@compiled
def _look_for_ends(stream: Record, cell: Record, visits: Records, loss_v: float) -> None:
    now, rules, drive = stream.now, stream.rules, stream.drive
    mean_v, unloaded_v = stream.sum_v / stream.cells_heard, _unloaded_v(stream)
    if cell.unloaded_v >= rules.knee_v or math.isnan(cell.knee_charge):
        cell.knee_charge, cell.was_above_knee = now.charge, cell.unloaded_v >= rules.knee_v
    if unloaded_v >= rules.knee_v or math.isnan(stream.knee_charge):
        stream.knee_charge = now.charge
    charging, load = max(0.0, -drive[0], -drive[2], -drive[3] / 4), max(stream.peak_c_rate, drive[0])
    now.pulse_c_rate = max(load - max(drive[2], drive[3], 0.0), 0.0)
    # A cold or worn cell is lifted as far as a sound one is by a larger current.
    lift_v = min(-loss_v, charging * stream.one_c_loss_v * stream.warmth)
    charging, celsius = max(charging, lift_v / tuning.SOUND_V_PER_C), stream.temperature_c

    room = _room_left(stream, cell.voltage_v, charging, visits[1, FULL, 0])
    left = ends.charge_left(rules, cell.voltage_v, cell.unloaded_v, now.charge - cell.knee_charge, load, celsius)
    if cell.was_above_knee and now.charge - cell.knee_charge < tuning.LEAST_KNEE_CHARGE:
        left = math.inf
    if ends.note_visit(visits[1, FULL], now, room, cell.voltage_v) | ends.note_visit(
        visits[1, EMPTY], now, left, cell.voltage_v
    ):
        ends.count_between(stream.counted, visits[1, FULL, 0], visits[1, EMPTY, 0])

    room = _room_left(stream, mean_v, charging, visits[0, FULL, 0])
    left = ends.charge_left(rules, mean_v, unloaded_v, now.charge - stream.knee_charge, load, celsius)
    for end, margin in ((FULL, room), (EMPTY, left)):
        another = ends.is_another_visit(visits[0, end, 0], now)
        if ends.note_visit(visits[0, end], now, margin, mean_v):
            stream.at_an_end, stream.arrived = True, stream.arrived or another


@compiled
def _room_left(stream: Record, voltage_v: float, charging: float, last: Record) -> float:
    """A discharge may begin a visit to full, as when a log starts under load, but brings no cell nearer to it."""
    now = stream.now
    drawn = now.charge - last.charge > tuning.STANDING_C_RATE * (now.heard_h - last.heard_h)
    if drawn and not ends.is_another_visit(last, now):
        return math.inf
    return ends.room_left(stream.rules, voltage_v, charging, stream.drive[0])


@compiled
def _is_steep(stream: Record) -> bool:
    return bool(abs(_unloaded_v(stream) - stream.opened_v) >= tuning.BIN_V)


@compiled
def _is_bin_over(stream: Record) -> bool:
    moved, open_s = stream.now.travel - stream.opened_travel, stream.now.time_s - stream.opened_s
    if stream.gap_s > 0:
        return bool(open_s >= tuning.AFTER_GAP_S or moved >= tuning.BIN_TRAVEL / 2)
    steep = moved >= tuning.LEAST_BIN_TRAVEL and _is_steep(stream)
    return bool(stream.arrived or steep or moved >= tuning.BIN_TRAVEL or open_s >= max(tuning.BIN_S, stream.resting_s))


@compiled
def _judge_gap(stream: Record, visits: Records) -> None:
    """Join the count across a gap after which the voltage is where it was."""
    after_v, before_v = stream.bin_unloaded_v / stream.bin_readings, stream.before_gap_v
    if stream.rules.flat and before_v > max(after_v, tuning.LFP_SETTLED_V):
        before_v = max(after_v, tuning.LFP_SETTLED_V)
    moved_v = after_v - before_v
    loss_v = stream.bin_loss_v / stream.bin_readings + stream.before_gap_loss_v
    if abs(moved_v) <= tuning.PARKED_V + tuning.PARKED_LOSS * loss_v:
        mended = BROKEN - tuning.PARKED_STD**2 - min(tuning.SELF_DISCHARGE_A_DAY * stream.gap_s / 86_400, 0.3) ** 2
        for whose in range(2):
            for end in range(2):
                if stream.now.variance - visits[whose, end, 0].variance < BROKEN:
                    visits[whose, end, 0].variance -= mended
        stream.now.variance -= mended
        ends.count_between(stream.counted, visits[1, FULL, 0], visits[1, EMPTY, 0])
    else:
        stream.hysteresis = clamp(-stream.gap_c_rate / tuning.PAST_HYSTERESIS_C_RATE, -1.0, 1.0)
        stream.unknown_hysteresis, stream.knee_charge = 1.0, stream.now.charge
    stream.gap_s = 0.0


@compiled
def _close(stream: Record, cells: Records, sums: Records, visits: Records, rows: Records, scratch: Floats) -> None:
    """Write the open bin's rows, and open the next."""
    now = stream.now
    moved = now.travel - stream.opened_travel
    if stream.bin_readings:
        if stream.gap_s > 0:
            _judge_gap(stream, visits)
            stream.fit_due = stream.fit_due or stream.fit_at_gaps
        open_s = 3600 * (now.heard_h - stream.opened_h)
        weight = clamp(moved / tuning.BIN_TRAVEL + open_s / tuning.REST_WEIGHT_S, 0.2, 1.0)
        _write_rows(stream, sums, rows, weight, scratch, _mean_of_each(cells, scratch))
        stream.resting_s = stream.resting_s + open_s if moved < tuning.LEAST_BIN_TRAVEL else 0.0
        on_a_knee = stream.at_an_end or (_is_steep(stream) and moved < tuning.BIN_TRAVEL)
        wanted = stream.fit_at_empty if _unloaded_v(stream) < stream.rules.knee_v else stream.fit_at_full
        at_an_end = on_a_knee and wanted and moved >= tuning.LEAST_BIN_TRAVEL
        at_an_end = at_an_end or (stream.arrived and (wanted or stream.fit_at_gaps))
        stream.fit_due = stream.fit_due or at_an_end or now.travel >= stream.fit_travel
    stream.opened_charge, stream.opened_travel = now.charge, now.travel
    stream.bin_readings, stream.at_an_end, stream.arrived = 0.0, False, False


@compiled
def _mean_of_each(cells: Records, means_v: Floats) -> int:
    """Take the bin's mean unloaded voltage of each cell that was read in it, and give how many those are."""
    count = 0
    for k in range(len(cells)):
        if cells[k].bin_readings:
            means_v[count] = cells[k].bin_v / cells[k].bin_readings
            count += 1
        cells[k].bin_v = cells[k].bin_readings = 0.0
    return count


@compiled
def _write_rows(stream: Record, sums: Records, rows: Records, weight: float, means_v: Floats, cell_count: int) -> None:
    """The voltages are moved from the cells' mean to their median, which no odd cell disturbs."""
    now, mean_v = stream.now, stream.bin_unloaded_v / stream.bin_readings
    median_v = lowest_v = highest_v = median(means_v, cell_count) if cell_count > 2 else mean_v
    for k in range(cell_count):
        lowest_v, highest_v = min(lowest_v, means_v[k]), max(highest_v, means_v[k])
    for load in range(LOADS):
        total, row = sums[load], rows[stream.rows]
        if total.readings:
            each = 1 / total.readings
            row.charge, row.travel = stream.opened_charge + total.charge * each, now.travel
            row.heard_h, row.variance, row.soc = (stream.opened_h + now.heard_h) / 2, now.variance, math.nan
            row.voltage_v, row.temperature_c = total.voltage_v * each + median_v - mean_v, total.temperature_c * each
            row.unloaded_v[0], row.unloaded_v[1], row.unloaded_v[2] = lowest_v, median_v, highest_v
            row.hysteresis, row.unknown_past = total.hysteresis * each, total.unknown_past * each
            row.unknown_hysteresis = max(total.unknown_hysteresis * each, stream.unknown_hysteresis)
            row.readings, row.weight = total.readings / cell_count, weight * total.readings / stream.bin_readings
            for which in range(DRIVES):
                row.drive[which], total.drive[which] = total.drive[which] * each, 0.0
            stream.rows += 1
        total.readings = total.charge = total.voltage_v = total.temperature_c = total.hysteresis = 0.0
        total.unknown_hysteresis = total.unknown_past = 0.0
