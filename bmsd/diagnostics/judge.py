"""What the monitor's kernel tells the diagnostics, and their share of each STEP."""

import math

from bmsd.arrays import Record
from bmsd.diagnostics.rounds import note_time
from bmsd.diagnostics.state import REVERSED, SOUND
from bmsd.diagnostics.unanswered_step import disputed_a
from bmsd.diagnostics.voltage import USE, WITHHOLD
from bmsd.jit import compiled


@compiled
def tell_time(pack: Record, time_s: float) -> None:
    pack.now.time_s = time_s
    note_time(pack)


@compiled
def tell_moment(pack: Record, moment: Record) -> None:
    """The integrator has come as far as this MOMENT."""
    now = pack.now
    now.heard, now.current_a, now.held_a, now.skew_a = moment.heard, moment.current_a, moment.held_a, moment.skew_a
    now.net_as, now.moved_as = moment.net_as, moment.moved_as


@compiled
def event_count(pack: Record) -> int:
    """Grows whenever `Diagnostics.take_events` has something new to tell."""
    count: int = pack.voltages.events + pack.shunt.events + pack.thermal.events
    return count


@compiled
def is_blind(pack: Record) -> bool:
    """Whether the estimators go without a current. One with the wrong sign is turned round instead."""
    return not pack.now.heard or (pack.shunt.fault != SOUND and pack.shunt.fault != REVERSED)


@compiled
def describe_step(pack: Record, step: Record, temperature_c: float) -> None:
    """Fill in the diagnostics' share of a STEP that has no voltage."""
    step.learn, step.voltage_v, step.temperature_c = False, math.nan, temperature_c
    step.current_std_a = pack.shunt.blind_a if is_blind(pack) else pack.now.skew_a / 2


@compiled
def add_voltage(pack: Record, cell: Record, step: Record, verdict: int) -> None:
    """Add the cell's reading to its STEP, as far as `judge_voltage` allowed."""
    if verdict != WITHHOLD:
        step.voltage_v = cell.screened_v
        step.learn = verdict == USE and pack.shunt.fault == SOUND and pack.now.heard
        if cell.odd and not is_blind(pack):
            step.current_std_a += abs(pack.now.current_a - cell.base_a)
    doubt_a = disputed_a(pack, cell)
    if doubt_a > 0:
        step.learn, step.current_std_a = False, max(step.current_std_a, doubt_a)
        step.charge_std_as = doubt_a * step.dt_s
