"""The way of each reading through the diagnostics, the integrator, the meter and the schedule, to a filter's STEP.

This module has no state. It hands what one part gives to the next, and each part writes only its own records.
"""

import math

from bmsd.alarms.excursions import note_peak_current, note_voltage
from bmsd.arrays import Floats, Ints, Record, Records
from bmsd.diagnostics import judge
from bmsd.diagnostics.current_gate import confirm_by_voltage, take_current
from bmsd.diagnostics.current_sensor import polarity
from bmsd.diagnostics.rounds import completes_round, end_round, note_current
from bmsd.diagnostics.temperature import is_mixing_due, mix_temperatures, take_temperature
from bmsd.diagnostics.voltage import WITHHOLD, judge_voltage
from bmsd.jit import compiled, kernel
from bmsd.monitor import integrator, meter, schedule
from bmsd.monitor.reported import take_reported
from bmsd.monitor.schedule import MAX_C, MAX_CHARGE_A, MAX_DISCHARGE_A, MAX_V, MIN_C, MIN_V
from bmsd.readings import BALANCING, CELL_VOLTAGE, CURRENT, TEMPERATURE

STEP_CELL, CATCH_UP = 254, 255
"""Kinds of READING that carry no value: count one cell's charge up to this time, or every cell's."""


@kernel
def take_readings(
    readings: Records,
    steps: Records,
    tables: Records,
    reported: Records,
    of_diagnostics: tuple[Records, Records, Records, Ints, Floats, Floats],
    of_integrator: tuple[Records, Records],
    of_schedule: tuple[Records, Floats],
    of_meter: tuple[Records, Records, Records],
    of_alarms: tuple[Records, Records],
) -> tuple[int, int, int]:
    """Take readings until something falls due or the diagnostics have an event.

    Gives how many readings were taken, how many steps were written, and how many of those came before the event, or
    -1 if there is none. `steps` needs room for more steps than there are cells.
    """
    packs, cells, sensors, members, group_c, scratch = of_diagnostics
    pack, flow, accounts, model = packs[0], of_integrator[0][0], of_integrator[1], tables[0]
    plan, stepped_s = of_schedule[0][0], of_schedule[1]
    peaks, own_readings = of_alarms[0][0], of_alarms[1]
    metered, metered_cells, slices = of_meter[0][0], of_meter[1], of_meter[2]
    events, written = judge.event_count(pack), 0
    for k in range(len(readings)):
        reading = readings[k]
        kind, before_s = reading.kind, plan.time_s
        if written + len(cells) >= len(steps) or (reading.time_s > schedule.due_s(plan) and kind != CATCH_UP):
            return k, written, -1
        time_s = before_s if before_s > reading.time_s else reading.time_s
        judge.tell_time(pack, time_s)
        integrator.begin(flow, time_s)
        moment_s = time_s if kind == CATCH_UP else _take(reading, pack, cells, sensors, flow, accounts, plan)
        take_reported(reported[0], kind, reading.value)
        note_peak_current(peaks, pack.gate.current_a if kind == CURRENT else 0.0)
        if kind != TEMPERATURE and is_mixing_due(pack):
            mix_temperatures(pack, sensors, members, group_c, scratch)
        _integrate(pack, flow, model, moment_s, kind != CURRENT)
        _meter(kind, metered, slices, pack, sensors)
        if schedule.take_sweep(plan, time_s, kind == CATCH_UP):
            for index in range(len(cells)):
                if before_s - stepped_s[index] > (-1.0 if kind == CATCH_UP else cells[index].stale_after_s):
                    _write_step(steps[written], index, pack, cells[index], group_c, flow, accounts[index], stepped_s)
                    written += 1
        before_event = written
        if kind in (CELL_VOLTAGE, STEP_CELL):
            index, cell = reading.index, cells[reading.index]
            near_bleed = integrator.is_near_bleed(accounts, index)
            verdict = judge_voltage(pack, cell, reading.value, near_bleed) if kind == CELL_VOLTAGE else WITHHOLD
            if kind == CELL_VOLTAGE:
                note_voltage(peaks, own_readings[index], time_s, reading.value, cell.screened_v, pack.gate.current_a)
            meter.take_voltage(metered, metered_cells[index], reading, cell)
            if kind == STEP_CELL or plan.step_always or not math.isnan(cell.screened_v):
                _write_step(steps[written], index, pack, cell, group_c, flow, accounts[index], stepped_s)
                judge.add_voltage(pack, cell, steps[written], verdict)
                written += 1
            if completes_round(pack, index):
                # This cell's step was judged before anything that the round's end finds.
                before_event = written if judge.event_count(pack) == events else before_event
                end_round(pack, cells, scratch)
        if judge.event_count(pack) != events:
            return k + 1, written, before_event
    return len(readings), written, -1


@compiled
def _take(
    reading: Record, pack: Record, cells: Records, sensors: Records, flow: Record, accounts: Records, plan: Record
) -> float:
    """Hand on all of a reading but a cell's voltage itself. Gives the time that the integration must reach."""
    kind, value, time_s, bounds = reading.kind, reading.value, pack.now.time_s, plan.bounds
    moment_s, outside = -math.inf, False
    if kind == CURRENT:
        take_current(pack, value)
        _pass_accepted(pack, flow)
        outside = pack.gate.current_a < -bounds[MAX_CHARGE_A] or pack.gate.current_a > bounds[MAX_DISCHARGE_A]
        moment_s = integrator.settled_s(flow, time_s)
    elif kind in (CELL_VOLTAGE, STEP_CELL):
        outside = pack.setup.lowest_v < value < bounds[MIN_V] or bounds[MAX_V] < value < pack.setup.highest_v
        moment_s = max(time_s - reading.delay_s - flow.lag_s, flow.moment.time_s)
        confirm_by_voltage(pack, cells[reading.index], value, moment_s)
        _pass_accepted(pack, flow)
    elif kind == TEMPERATURE:
        sensor = sensors[reading.index]
        take_temperature(pack, sensor, time_s, value)
        outside = sensor.value_c < bounds[MIN_C] or sensor.value_c > bounds[MAX_C]
    elif kind == BALANCING:
        integrator.count_bleed(flow, accounts[reading.index], time_s, cells[reading.index].stale_after_s, value > 0)
    schedule.note_reading(plan, time_s, outside, pack.setup.max_step_s if pack.setup.table else pack.gate.gap_s)
    return moment_s


@compiled
def _pass_accepted(pack: Record, flow: Record) -> None:
    gate = pack.gate
    for k in range(gate.accepted_count):
        integrator.enqueue(flow, gate.accepted_s[k], gate.accepted_a[k], gate.accepted_joined[k] > 0)
        note_current(pack, gate.accepted_a[k])


@compiled
def _integrate(pack: Record, flow: Record, model: Record, moment_s: float, for_a_cell: bool) -> None:
    reached_s = flow.moment.time_s
    if moment_s > reached_s or (for_a_cell and flow.head < flow.tail and moment_s == reached_s):
        integrator.integrate(flow, model, moment_s, pack.gate.gap_s, polarity(pack))
        if for_a_cell:
            integrator.measure_skew(flow, pack.gate)
        judge.tell_moment(pack, flow.moment)


@compiled
def _meter(kind: int, metered: Record, slices: Records, pack: Record, sensors: Records) -> None:
    if kind != CATCH_UP:
        meter.take_moment(metered, slices, pack, sensors, kind in (CURRENT, CELL_VOLTAGE, STEP_CELL))


@compiled
def _write_step(
    step: Record,
    index: int,
    pack: Record,
    cell: Record,
    group_c: Floats,
    flow: Record,
    account: Record,
    stepped_s: Floats,
) -> None:
    """A step that counts the cell's charge and no more."""
    time_s = pack.now.time_s
    step.cell = index
    integrator.count_bleed(flow, account, time_s, cell.stale_after_s, account.balancing)
    integrator.settle_account(flow, account, step, schedule.take_step(stepped_s, index, time_s))
    judge.describe_step(pack, step, group_c[cell.group])
