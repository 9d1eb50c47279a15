"""The screen's one kernel: READING records in, STEP records out."""

import math

from bmsd.arrays import Floats, Ints, Record, Records
from bmsd.diagnostics import tuning
from bmsd.diagnostics.current import hear_witness, integrate, is_blind, settled_s, skew_a, take_current
from bmsd.diagnostics.current_sensor import end_round
from bmsd.diagnostics.dispute import disputed_a
from bmsd.diagnostics.state import CATCH_UP, SOUND, STEP_CELL
from bmsd.diagnostics.temperature import mix_temperatures, take_temperature
from bmsd.diagnostics.voltage import USE, WITHHOLD, judge_voltage
from bmsd.estimators.interface import write_step
from bmsd.jit import compiled, kernel
from bmsd.readings import BALANCING, BMS_SOC, CELL_VOLTAGE, CURRENT, PACK_VOLTAGE, TEMPERATURE

MIN_V, MAX_V, MIN_C, MAX_C, MAX_CHARGE_A, MAX_DISCHARGE_A = range(6)
"""Indices into `PACK.bounds`."""


@kernel
def screen(
    readings: Records,
    steps: Records,
    packs: Records,
    cells: Records,
    sensors: Records,
    loads: Records,
    tables: Records,
    members: Ints,
    group_c: Floats,
    scratch: Floats,
) -> int:
    """Take readings until the monitor has something to attend to, and say how many were taken.

    `loads` holds each cell's mark and then the pack's LOAD. `steps` needs room for more steps than there are cells.
    """
    pack, load, model = packs[0], loads[len(cells)], tables[0]
    pack.steps = 0
    for k in range(len(readings)):
        reading = readings[k]
        kind, due_s = reading.kind, min(pack.look_s, pack.sample_s, pack.silent_s)
        if pack.news or pack.steps + len(cells) >= len(steps) or (reading.time_s > due_s and kind != CATCH_UP):
            return k
        before_s = pack.time_s
        moment_s = _take(pack, reading, cells, sensors)
        if pack.unmixed and kind != TEMPERATURE and pack.time_s - pack.mixed_s >= tuning.MIXING_S:
            mix_temperatures(pack, sensors, members, group_c, scratch)
        if moment_s > pack.moment_s or (pack.head < pack.tail and kind != CURRENT and moment_s == pack.moment_s):
            integrate(pack, load, model, moment_s)
            pack.skew_a = skew_a(pack) if kind != CURRENT else pack.skew_a
        if kind == CATCH_UP or pack.time_s - pack.swept_s >= tuning.SHORTEST_STALE_S:
            # Cells that are no longer heard go on counting charge.
            pack.swept_s = pack.time_s
            for index in range(len(cells)):
                cell = cells[index]
                if before_s - cell.stepped_s > (-1.0 if kind == CATCH_UP else cell.stale_after_s):
                    _write(pack, cell, index, steps[pack.steps], load, loads[index], group_c[cell.group])
        pack.steps_before_news = pack.steps
        if kind in (CELL_VOLTAGE, STEP_CELL):
            cell, step = cells[reading.index], steps[pack.steps]
            verdict = judge_voltage(pack, cell, reading.value) if kind == CELL_VOLTAGE else WITHHOLD
            if kind == STEP_CELL or pack.step_always or not math.isnan(cell.screened_v):
                _write(pack, cell, reading.index, step, load, loads[reading.index], group_c[cell.group])
                _add_voltage(pack, cell, step, verdict)
            pack.round_readings += kind == CELL_VOLTAGE
            if pack.round_readings >= max(pack.cells_heard, 1) and pack.time_s - pack.round_s >= tuning.ROUND_S:
                end_round(pack, cells, scratch)
    return len(readings)


@compiled
def _take(pack: Record, reading: Record, cells: Records, sensors: Records) -> float:
    """Note a reading of any kind but for a cell's voltage itself. Gives the moment that the LOAD must reach."""
    kind, value = reading.kind, reading.value
    time_s: float = reading.time_s
    if math.isnan(pack.time_s):
        pack.moment_s = pack.round_s = time_s
    pack.time_s = time_s = max(time_s, pack.time_s)
    if kind == CATCH_UP:
        return time_s
    moment_s, outside = -math.inf, False
    if kind == CURRENT:
        take_current(pack, time_s, value)
        outside = pack.current_a < -pack.bounds[MAX_CHARGE_A] or pack.current_a > pack.bounds[MAX_DISCHARGE_A]
        moment_s = settled_s(pack, time_s)
    elif kind in (CELL_VOLTAGE, STEP_CELL):
        outside = pack.lowest_v < value < pack.bounds[MIN_V] or pack.bounds[MAX_V] < value < pack.highest_v
        moment_s = max(time_s - reading.delay_s - pack.lag_s, pack.moment_s)
        hear_witness(pack, cells[reading.index], value, moment_s)
    elif kind == TEMPERATURE:
        sensor = sensors[reading.index]
        take_temperature(pack, sensor, time_s, value)
        outside = sensor.value_c < pack.bounds[MIN_C] or sensor.value_c > pack.bounds[MAX_C]
    elif kind == BALANCING:
        _count_bleed(pack, cells[reading.index])
        cells[reading.index].balancing = value > 0
    elif kind == BMS_SOC:
        pack.bms_soc = value if 0 <= value <= tuning.MOST_BMS_SOC else math.nan
    elif kind == PACK_VOLTAGE:
        pack.bms_voltage_v = value
    _schedule(pack, outside)
    return moment_s


@compiled
def _schedule(pack: Record, outside: bool) -> None:
    """Ask for the next look and sample. Only a reading does that, so the grid is never walked through a silence."""
    if pack.look_s == math.inf or (outside and pack.watching):
        every_s = tuning.HASTY_LOOK_S if outside and pack.watching else pack.look_every_s
        pack.look_s = min(pack.look_s, _on_grid(pack.time_s, pack.looked_s, every_s))
    if pack.sample_s == math.inf and pack.sample_every_s > 0:
        pack.sample_s = _on_grid(pack.time_s, pack.sampled_s, pack.sample_every_s)
    pack.silent_s = pack.time_s + (pack.max_step_s if pack.table else pack.gap_s)


@compiled
def _on_grid(time_s: float, done_s: float, every_s: float) -> float:
    """The first point of a grid that is at or after `time_s`, and after `done_s`."""
    return max(-(-max(time_s, done_s + every_s * 1e-3) // every_s) * every_s, time_s)


@compiled
def _count_bleed(pack: Record, cell: Record) -> None:
    if cell.balancing:
        bled_as = pack.bleed_a * min(pack.time_s - cell.bleed_s, cell.stale_after_s)
        cell.bled_as += bled_as
        cell.unstepped_bleed_as += bled_as
    cell.bleed_s = pack.time_s


@compiled
def _write(pack: Record, cell: Record, index: int, step: Record, load: Record, mark: Record, celsius: float) -> None:
    """A step that counts the cell's charge and no more."""
    write_step(step, load, mark)
    if math.isnan(cell.stepped_s):  # what came before a cell's first step is not its history
        step.dt_s = step.unheard_s = step.charge_as = step.throughput_as = 0.0
    _count_bleed(pack, cell)
    step.charge_as += cell.unstepped_bleed_as
    step.current_a += pack.bleed_a if cell.balancing else 0.0
    step.cell, step.learn, step.voltage_v, step.temperature_c = index, False, math.nan, celsius
    step.current_std_a = pack.blind_a if is_blind(pack) else pack.skew_a / 2
    cell.unstepped_bleed_as, cell.stepped_s = 0.0, pack.time_s
    pack.steps += 1


@compiled
def _add_voltage(pack: Record, cell: Record, step: Record, verdict: int) -> None:
    if verdict != WITHHOLD:
        step.voltage_v = cell.screened_v
        step.learn = verdict == USE and pack.fault == SOUND and pack.heard
        if cell.odd and not is_blind(pack):
            step.current_std_a += abs(pack.moment_a - cell.base_a)
    doubt_a = disputed_a(pack, cell)
    if doubt_a > 0:
        step.learn, step.current_std_a = False, max(step.current_std_a, doubt_a)
        step.charge_std_as = doubt_a * step.dt_s
