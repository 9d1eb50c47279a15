"""The gate for the current: each sample is accepted, rejected, or held until another reading confirms it.

A *wild* sample is far larger than any current seen before. A *jolt* is a large step between samples that come quickly.
A *dropout* is a 0 from a sensor that has been seen to send single zeros in the midst of a load.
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
    _note_zeros(pack, current_a)
    if _may_be_dropout(pack):
        if gate.zeros == 1 and not math.isnan(gate.jolt_a):
            _accept(pack, gate.jolt_s, gate.jolt_a)
        gate.jolt_a, gate.jolt_s = 0.0, time_s
        return
    if gate.jolt_a == 0 and current_a != 0 and gate.dropout_share > tuning.DROPOUT_SHARE:
        gate.jolt_a = math.nan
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
            if gate.jolt_a == 0 and gate.zeros == 1:  # this load really stops for single samples
                gate.dropout_share -= tuning.DROPOUT_REFUTED * gate.dropout_share
            gate.jolt_a = math.nan
    moved = abs(voltage_v - cell.screened_v) > pack.shunt.least_ohm * abs(gate.wild_a - pack.now.held_a)
    if moved and (gate.wild_s > gate.wild_since_s or not _is_quick(pack)):
        _accept_wild(pack)


@compiled
def dead_band_a(pack: Record) -> float:
    """How large a current may be that reads as exactly 0.

    A sensor with a dead band reports nothing smaller, and a load that sets in gently first shows at about that size.
    """
    gate, one_c_a = pack.gate, pack.setup.one_c_a
    seen = gate.least_start_a < min(2 * gate.least_a, tuning.OFFSET_C * one_c_a)
    return gate.least_a if seen and gate.least_a > tuning.LEAST_DEAD_BAND_C * one_c_a else 0.0


@compiled
def roughness(pack: Record) -> float:
    """From 0 for a current that changes smoothly, to 1 if each sample scatters about the average on its own."""
    gate = pack.gate
    change_a = gate.slew_a_per_s * max(gate.period_s, tuning.SKEW_S)
    return min(change_a / gate.scatter_a, 1.0) ** 2 if gate.scatter_a > 0 and change_a > 0 else 0.0


@compiled
def _note_zeros(pack: Record, current_a: float) -> None:
    gate = pack.gate
    if current_a == 0:
        gate.zeros += 1
        return
    gate.least_a = min(gate.least_a, abs(current_a))
    if gate.zeros:
        gate.least_start_a = min(gate.least_start_a, abs(current_a))
    if current_a * gate.loaded_a > (tuning.OFFSET_C * pack.setup.one_c_a) ** 2:
        gate.dropout_share += ((gate.zeros == 1) - gate.dropout_share) / tuning.DROPOUT_SAMPLES
    gate.zeros, gate.loaded_a = 0, current_a


@compiled
def _may_be_dropout(pack: Record) -> bool:
    gate = pack.gate
    brief = 0 < gate.zeros <= tuning.PEAK_SAMPLES and pack.now.time_s - gate.current_s <= gate.gap_s / 2
    dropout: bool = brief and gate.current_a != 0 and gate.dropout_share > tuning.DROPOUT_SHARE
    return dropout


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
    share = 1.0 if dt_s > gate.gap_s else min(dt_s / tuning.SMOOTHING_S, tuning.SMOOTHING_SHARE)
    gate.scatter_a += share * (abs(current_a - gate.mean_a) - gate.scatter_a)
    gate.mean_a += share * (current_a - gate.mean_a)
    gate.current_s, gate.current_a, gate.refused_a = time_s, current_a, math.nan
    # The peak is a size that several samples in a row all had. Otherwise each false sample would let in a larger one.
    lasting_a = abs(current_a)
    for back in range(len(gate.recent_a) - 1, -1, -1):
        lasting_a = min(lasting_a, gate.recent_a[back])
        gate.recent_a[back] = gate.recent_a[back - 1] if back else abs(current_a)
    gate.peak_a = max(gate.peak_a, lasting_a)
