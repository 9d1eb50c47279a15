"""What the monitor's kernel tells the diagnostics, and their share of each STEP."""

import math

from bmsd.arrays import Record
from bmsd.cell.circuit import clamp
from bmsd.diagnostics import tuning
from bmsd.diagnostics.current_gate import dead_band_a, roughness
from bmsd.diagnostics.current_sensor import polarity
from bmsd.diagnostics.response import is_out_of_step, step_agreement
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
    count: int = pack.voltages.events + pack.shunt.events + pack.response.events + pack.thermal.events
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
    if is_blind(pack):
        return
    if pack.count.doubted:
        step.charge_std_as += tuning.DOUBTED_SHARE * step.throughput_as
        step.charge_std_as += tuning.DOUBTED_C * pack.setup.one_c_a * step.dt_s
    if is_out_of_step(pack):
        # The sample is not what flowed when the cell was measured. Regressing on it would shrink R0 towards nothing.
        unrelated = roughness(pack) * (1 - step_agreement(pack))
        step.current_a += unrelated * polarity(pack) * (pack.gate.mean_a - pack.now.current_a)
        # The error lasts, so quick readings are worth one between them.
        crowding = tuning.SMOOTHING_S / clamp(step.dt_s, tuning.SKEW_S, tuning.SMOOTHING_S)
        step.current_std_a = max(step.current_std_a, pack.gate.scatter_a * math.sqrt(crowding))
    if pack.now.current_a == 0:
        step.charge_std_as += dead_band_a(pack) * (step.dt_s - step.unheard_s)


@compiled
def add_voltage(pack: Record, cell: Record, step: Record, verdict: int) -> None:
    """Add the cell's reading to its STEP, as far as `judge_voltage` allowed."""
    if verdict != WITHHOLD:
        step.voltage_v = cell.screened_v
        step.learn = verdict == USE and pack.shunt.fault == SOUND and pack.now.heard and not pack.count.doubted
        if cell.odd and not is_blind(pack):
            step.current_std_a += abs(pack.now.current_a - cell.base_a)
    if cell.gaps_told != pack.count.gaps:
        cell.gaps_told, step.learn = pack.count.gaps, False
        step.charge_std_as += pack.count.gap_as
    doubt_a = disputed_a(pack, cell)
    if doubt_a > 0:
        step.learn, step.current_std_a = False, max(step.current_std_a, doubt_a)
        step.charge_std_as += doubt_a * step.dt_s
