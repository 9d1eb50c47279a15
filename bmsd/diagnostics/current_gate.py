"""The gate for the current: each sample is accepted, rejected, or held until another reading confirms it.

A *wild* sample is far larger than any current seen before. A *jolt* is a large step between samples that come quickly.
Each call leaves the samples that it accepted in the gate's `accepted_` fields, for the integrator.
"""

import math

from bmsd.arrays import Record
from bmsd.diagnostics import tuning
from bmsd.jit import compiled


@compiled
def take_current(pack: Record, current_a: float) -> None:
    gate, time_s, one_c_a = pack.gate, pack.now.time_s, pack.setup.one_c_a
    gate.accepted_count = 0
    if not abs(current_a) <= tuning.MOST_CURRENT_C * one_c_a:
        gate.refused_a = current_a
        return
    if not math.isnan(gate.jolt_a):
        _settle_jolt(pack, current_a)
    if _is_wild(pack, current_a):
        # A placeholder repeats itself exactly, so only a similar sample that differs confirms the one that is held.
        if not 0 < abs(current_a - gate.wild_a) < abs(current_a) / 2:
            if current_a != gate.wild_a:
                gate.wild_since_s = time_s
            gate.wild_a = gate.refused_a = current_a
            gate.wild_s = time_s
            return
        _accept_wild(pack)
    gate.wild_a = math.nan
    least_jolt_a = max(tuning.JOLT_C * one_c_a, tuning.JOLT_PEAK_SHARE * gate.peak_a)
    if _is_quick(pack) and time_s - gate.current_s <= gate.gap_s and abs(current_a - gate.current_a) > least_jolt_a:
        gate.jolt_a, gate.jolt_s = current_a, time_s
    else:
        _accept(pack, time_s, current_a)


@compiled
def confirm_by_voltage(pack: Record, cell: Record, voltage_v: float, moment_s: float) -> None:
    """Accept a sample that is held, if a cell's voltage has moved as that current would move it."""
    gate = pack.gate
    gate.accepted_count = 0
    if gate.jolt_s <= moment_s and not math.isnan(gate.jolt_a):
        answered_a = cell.voltage_a + (cell.voltage_v - voltage_v) / pack.rounds.ohm
        if abs(answered_a - gate.jolt_a) < abs(gate.jolt_a - gate.current_a) / 2:
            _accept(pack, gate.jolt_s, gate.jolt_a)
            gate.jolt_a = math.nan
    moved = abs(voltage_v - cell.screened_v) > pack.shunt.least_ohm * abs(gate.wild_a - pack.now.held_a)
    if moved and (gate.wild_s > gate.wild_since_s or not _is_quick(pack)):
        _accept_wild(pack)


@compiled
def _is_wild(pack: Record, current_a: float) -> bool:
    gate, one_c_a = pack.gate, pack.setup.one_c_a
    first = math.isnan(gate.current_a)
    peak_a = tuning.FIRST_PEAK_C * one_c_a if first else max(gate.peak_a, abs(gate.current_a))
    wild: bool = abs(current_a) > tuning.WILD_CURRENT_FACTOR * peak_a + tuning.WILD_CURRENT_C * one_c_a
    return wild and not (first and pack.setup.table)


@compiled
def _is_quick(pack: Record) -> bool:
    """Whether the samples come so fast that the next one can be waited for."""
    quick: bool = pack.gate.period_s <= tuning.QUICK_PERIOD_S and not pack.setup.table
    return quick


@compiled
def _settle_jolt(pack: Record, next_a: float) -> None:
    """A jolt is a spike if the next sample goes back. Spikes that are alike but not identical are a pulsed load."""
    gate = pack.gate
    jolt_a, gate.jolt_a = gate.jolt_a, math.nan
    lasts = abs(next_a - jolt_a) < abs(next_a - gate.current_a)
    if not lasts:
        alike = abs(jolt_a - gate.spike_a) < tuning.PULSE_ALIKE * abs(jolt_a - gate.current_a)
        gate.pulsed, gate.spike_a = alike and (gate.pulsed or jolt_a != gate.spike_a), jolt_a
    if lasts or gate.pulsed:
        _accept(pack, gate.jolt_s, jolt_a)


@compiled
def _accept_wild(pack: Record) -> None:
    gate = pack.gate
    _accept(pack, gate.wild_since_s, gate.wild_a)
    if gate.wild_s > gate.wild_since_s:
        _accept(pack, gate.wild_s, gate.wild_a)
    gate.wild_a = math.nan


@compiled
def _accept(pack: Record, time_s: float, current_a: float) -> None:
    gate = pack.gate
    dt_s, slot = time_s - gate.current_s, gate.accepted_count
    gate.accepted_s[slot], gate.accepted_a[slot] = time_s, current_a
    gate.accepted_joined[slot] = dt_s <= (pack.setup.max_step_s if pack.setup.table else gate.gap_s)
    gate.accepted_count += 1
    if math.isfinite(dt_s):
        interval_s = min(dt_s, gate.gap_s)
        if math.isnan(gate.period_s):
            gate.period_s = interval_s
        gate.period_s += tuning.PERIOD_RATE * (interval_s - gate.period_s)
        gate.gap_s = max(tuning.GAP_PERIODS * gate.period_s, tuning.SHORTEST_GAP_S)
        slew_a_per_s = abs(current_a - gate.current_a) / max(gate.period_s, tuning.SKEW_S)
        gate.slew_a_per_s += tuning.PERIOD_RATE * (slew_a_per_s - gate.slew_a_per_s)
    gate.current_s, gate.current_a, gate.refused_a = time_s, current_a, math.nan
    # The peak is a size that several samples in a row all had. Otherwise each false sample would let in a larger one.
    lasting_a = abs(current_a)
    for back in range(len(gate.recent_a) - 1, -1, -1):
        lasting_a = min(lasting_a, gate.recent_a[back])
        gate.recent_a[back] = gate.recent_a[back - 1] if back else abs(current_a)
    gate.peak_a = max(gate.peak_a, lasting_a)
