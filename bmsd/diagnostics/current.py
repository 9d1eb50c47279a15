"""The current: each sample is judged, queued, and integrated once when a cell's reading needs it."""

import math

from bmsd.arrays import Record
from bmsd.cell.circuit import advance
from bmsd.diagnostics import tuning
from bmsd.diagnostics.state import QUEUE, REVERSED, SOUND
from bmsd.jit import compiled

WAITING = QUEUE * 3 // 4
"""At most so many samples wait. The rest of the queue keeps those just integrated, for `skew_a`."""


@compiled
def take_current(pack: Record, time_s: float, current_a: float) -> None:
    if not abs(current_a) <= tuning.MOST_CURRENT_C * pack.one_c_a:
        pack.refused_a = current_a
        return
    if not math.isnan(pack.jolt_a):
        _settle_jolt(pack, current_a)
    if _is_wild(pack, current_a):
        # A placeholder repeats itself exactly, so only a like sample that differs is a witness.
        if not 0 < abs(current_a - pack.wild_a) < abs(current_a) / 2:
            if current_a != pack.wild_a:
                pack.wild_since_s = time_s
            pack.wild_a = pack.refused_a = current_a
            pack.wild_s = time_s
            return
        _believe_wild(pack)
    pack.wild_a = math.nan
    least_jolt_a = max(tuning.JOLT_C * pack.one_c_a, tuning.JOLT_PEAK_SHARE * pack.peak_a)
    if _is_quick(pack) and time_s - pack.current_s <= pack.gap_s and abs(current_a - pack.current_a) > least_jolt_a:
        pack.jolt_a, pack.jolt_s = current_a, time_s
    else:
        _enqueue(pack, time_s, current_a)


@compiled
def hear_witness(pack: Record, cell: Record, voltage_v: float, moment_s: float) -> None:
    """Believe a sample that waits, if a cell's voltage bears it out."""
    if pack.jolt_s <= moment_s and not math.isnan(pack.jolt_a):
        answered_a = cell.voltage_a + (cell.voltage_v - voltage_v) / pack.ohm
        if abs(answered_a - pack.jolt_a) < abs(pack.jolt_a - pack.current_a) / 2:
            _enqueue(pack, pack.jolt_s, pack.jolt_a)
            pack.jolt_a = math.nan
    moved = abs(voltage_v - cell.screened_v) > pack.least_ohm * abs(pack.wild_a - pack.held_a)
    if moved and (pack.wild_s > pack.wild_since_s or not _is_quick(pack)):
        _believe_wild(pack)


@compiled
def _is_wild(pack: Record, current_a: float) -> bool:
    first = math.isnan(pack.current_a)
    peak_a = tuning.FIRST_PEAK_C * pack.one_c_a if first else max(pack.peak_a, abs(pack.current_a))
    wild: bool = abs(current_a) > tuning.WILD_CURRENT_FACTOR * peak_a + tuning.WILD_CURRENT_C * pack.one_c_a
    return wild and not (first and pack.table)


@compiled
def _is_quick(pack: Record) -> bool:
    """Whether the samples come so fast that the next one can be waited for."""
    quick: bool = pack.period_s <= tuning.QUICK_PERIOD_S and not pack.table
    return quick


@compiled
def _settle_jolt(pack: Record, next_a: float) -> None:
    """A jolt is a spike if the next sample goes back. Spikes that are alike, and no placeholder, are a pulsed load."""
    jolt_a, pack.jolt_a = pack.jolt_a, math.nan
    lasts = abs(next_a - jolt_a) < abs(next_a - pack.current_a)
    if not lasts:
        alike = abs(jolt_a - pack.spike_a) < tuning.PULSE_ALIKE * abs(jolt_a - pack.current_a)
        pack.pulsed, pack.spike_a = alike and (pack.pulsed or jolt_a != pack.spike_a), jolt_a
    if lasts or pack.pulsed:
        _enqueue(pack, pack.jolt_s, jolt_a)


@compiled
def _believe_wild(pack: Record) -> None:
    _enqueue(pack, pack.wild_since_s, pack.wild_a)
    if pack.wild_s > pack.wild_since_s:
        _enqueue(pack, pack.wild_s, pack.wild_a)
    pack.wild_a = math.nan


@compiled
def _enqueue(pack: Record, time_s: float, current_a: float) -> None:
    dt_s = time_s - pack.current_s
    joined = dt_s <= (pack.max_step_s if pack.table else pack.gap_s)
    if joined:
        # A table's row stands for the interval before it, a bus's sample for the one after.
        charge_as = (current_a if pack.table else pack.current_a) * dt_s
        pack.discharged_as += max(charge_as, 0.0)
        pack.charged_as += max(-charge_as, 0.0)
    if math.isfinite(dt_s):
        interval_s = min(dt_s, pack.gap_s)
        if math.isnan(pack.period_s):
            pack.period_s = interval_s
        pack.period_s += tuning.PERIOD_RATE * (interval_s - pack.period_s)
        pack.gap_s = max(tuning.GAP_PERIODS * pack.period_s, tuning.SHORTEST_GAP_S)
        slew_a_per_s = abs(current_a - pack.current_a) / max(pack.period_s, tuning.SKEW_S)
        pack.slew_a_per_s += tuning.PERIOD_RATE * (slew_a_per_s - pack.slew_a_per_s)
    slot = pack.tail % QUEUE
    pack.queue_s[slot], pack.queue_a[slot], pack.queue_joined[slot] = time_s, current_a, joined
    pack.tail += 1
    pack.current_s, pack.current_a = time_s, current_a
    pack.peak_a = max(pack.peak_a, _lasting_a(pack))
    pack.round_low_a, pack.round_high_a = min(pack.round_low_a, current_a), max(pack.round_high_a, current_a)
    pack.refused_a = math.nan


@compiled
def _lasting_a(pack: Record) -> float:
    """The size that the newest samples all have. Were one enough, each false sample would let in a larger one."""
    size_a = math.inf
    for back in range(1, tuning.PEAK_SAMPLES + 1):
        size_a = min(size_a, abs(pack.queue_a[(pack.tail - back) % QUEUE]))
    return size_a


@compiled
def settled_s(pack: Record, time_s: float) -> float:
    """The time before which no cell reading is waited for."""
    oldest_s: float = time_s - pack.lag_s - tuning.LONGEST_DELAY_S
    if pack.tail - pack.head > WAITING:
        oldest_s = max(oldest_s, pack.queue_s[(pack.tail - WAITING) % QUEUE])
    return oldest_s


@compiled
def is_blind(pack: Record) -> bool:
    """Whether the estimators go without a current. One with the wrong sign is turned round instead."""
    return not pack.heard or (pack.fault != SOUND and pack.fault != REVERSED)


@compiled
def integrate(pack: Record, load: Record, model: Record, until_s: float) -> None:
    """Bring the LOAD up to a moment. It never goes back."""
    until_s = max(until_s, pack.moment_s)
    arrived = False
    while not arrived:
        slot = pack.head % QUEUE
        waiting = pack.head < pack.tail
        arrived = not waiting or pack.queue_s[slot] > until_s
        end_s = until_s if arrived else max(pack.queue_s[slot], pack.moment_s)
        pack.moment_a = pack.held_a
        if waiting and end_s > pack.moment_s:
            pack.heard = pack.queue_joined[slot] > 0
            if pack.table:
                pack.moment_a = pack.queue_a[slot]
        else:
            pack.heard = end_s - pack.held_s <= pack.gap_s
        dt_s = end_s - pack.moment_s
        current_a = 0.0 if is_blind(pack) else -pack.moment_a if pack.fault == REVERSED else pack.moment_a
        if dt_s > 0:
            advance(load, model, dt_s, current_a)
            load.unheard_s += dt_s if is_blind(pack) else 0.0
            pack.net_as += pack.moment_a * dt_s if pack.heard else 0.0
            pack.moved_as += abs(pack.moment_a) * dt_s if pack.heard else 0.0
        load.current_a = current_a
        pack.moment_s = end_s
        if not arrived:
            pack.held_s, pack.held_a = pack.queue_s[slot], pack.queue_a[slot]
            pack.head += 1


@compiled
def skew_a(pack: Record) -> float:
    """How far the current at a cell's moment may be from `moment_a`, for want of exact timing."""
    low_a = high_a = pack.moment_a
    if not math.isnan(pack.jolt_a) and pack.jolt_s <= pack.moment_s + tuning.SKEW_S:
        low_a, high_a = min(low_a, pack.jolt_a), max(high_a, pack.jolt_a)
    if not pack.table:
        for k in range(pack.head, pack.tail):
            if pack.queue_s[k % QUEUE] > pack.moment_s + tuning.SKEW_S:
                break
            low_a, high_a = min(low_a, pack.queue_a[k % QUEUE]), max(high_a, pack.queue_a[k % QUEUE])
        for k in range(pack.head - 1, max(pack.tail - QUEUE, 0), -1):
            if pack.queue_s[k % QUEUE] < pack.moment_s - tuning.SKEW_S:
                break
            low_a, high_a = min(low_a, pack.queue_a[(k - 1) % QUEUE]), max(high_a, pack.queue_a[(k - 1) % QUEUE])
    covered = pack.table and pack.head < pack.tail
    age_s = 0.0 if covered else min(pack.moment_s - pack.held_s, pack.period_s)
    unseen_a: float = pack.slew_a_per_s * age_s if age_s > 0 and pack.slew_a_per_s > 0 else 0.0
    spread_a: float = high_a - low_a
    return spread_a + unseen_a
