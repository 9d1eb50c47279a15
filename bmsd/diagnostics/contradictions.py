"""What the median cell's voltage cannot do under the current that is measured, even if that current never changes.

Each `watch_` function is called once a round. It gives the time since which the current has been false, or NaN.
"""

import math

from bmsd.arrays import Record
from bmsd.cell.circuit import clamp
from bmsd.diagnostics import tuning
from bmsd.diagnostics.physics import least_move_v, swing_v
from bmsd.diagnostics.response import count_vote, has_followed
from bmsd.diagnostics.state import FALSE, FAST, FROZEN, SLOW
from bmsd.jit import compiled


@compiled
def start_afresh(pack: Record) -> None:
    """The voltage before tells nothing about the voltage after."""
    _start_steady(pack)
    _start_stillness(pack)
    _start_drift(pack)


@compiled
def _start_steady(pack: Record) -> None:
    steady = pack.steady
    steady.since_s, steady.rounds, steady.mean_a = pack.now.time_s, 0, pack.rounds.level_a
    steady.low_a = steady.high_a = pack.gate.current_a
    steady.swings, steady.swing_sign, steady.swing_v = 0.0, 0.0, pack.rounds.level_v
    steady.leap_s, steady.creeps, steady.creep_v = math.nan, 0, 0.0


@compiled
def watch_steady(pack: Record, move_v: float, dt_s: float) -> float:
    """Under a steady current the voltage is smooth. If it swings or leaps, the current is stuck."""
    steady, rounds = pack.steady, pack.rounds
    usual_move_v = steady.recent_move_v
    steady.recent_move_v = max(abs(move_v), usual_move_v * math.exp(-dt_s / tuning.LEAP_MEMORY_S))
    steady.low_a, steady.high_a = min(steady.low_a, rounds.low_a), max(steady.high_a, rounds.high_a)
    band_a = steady.high_a - steady.low_a
    if not max(band_a, 2 * abs(rounds.level_a - steady.mean_a)) <= tuning.STEADY_C * pack.setup.one_c_a:
        _start_steady(pack)
        return math.nan
    steady.rounds += 1
    steady.mean_a += (rounds.level_a - steady.mean_a) / steady.rounds
    least_v = swing_v(pack) + tuning.RESPONSE_MARGIN * max(rounds.ohm, pack.setup.model_ohm) * band_a
    _count_swings(steady, rounds.level_v, least_v, dt_s)
    if steady.rounds < tuning.EVIDENCE_ROUNDS or pack.now.time_s - steady.since_s < tuning.EVIDENCE_S:
        return math.nan
    leap_s: float = _watch_leap(pack, move_v, dt_s, least_v, usual_move_v)
    if steady.swings > tuning.SWINGS:
        steady.swings = tuning.SWINGS - 1
        return float(steady.since_s)
    return leap_s


@compiled
def _count_swings(steady: Record, level_v: float, least_v: float, dt_s: float) -> None:
    """Count the times that the voltage has turned round by more than `least_v`."""
    steady.swings *= math.exp(-dt_s / tuning.SWING_MEMORY_S)
    away_v = level_v - steady.swing_v
    if away_v * steady.swing_sign > 0:
        steady.swing_v = level_v
    elif abs(away_v) > least_v:
        steady.swings += 1
        steady.swing_sign, steady.swing_v = math.copysign(1.0, away_v), level_v


@compiled
def _watch_leap(pack: Record, move_v: float, dt_s: float, least_v: float, usual_move_v: float) -> float:
    """A leap counts once the voltage has stayed away from where it was."""
    steady, rounds = pack.steady, pack.rounds
    leap_s: float = steady.leap_s
    if math.isnan(leap_s):
        knee_v = tuning.STEEPEST_V * abs(rounds.level_a) / pack.setup.one_c_a * dt_s / 3600
        if abs(move_v) > least_v + knee_v + tuning.LEAP_FACTOR * usual_move_v and not _may_settle(pack, move_v):
            steady.leap_s, steady.leap_from_v = rounds.start_s, rounds.level_v - move_v
    elif abs(rounds.level_v - steady.leap_from_v) < least_v:
        steady.leap_s = math.nan
    elif pack.now.time_s - leap_s > tuning.EVIDENCE_S + dt_s:
        steady.leap_s = math.nan
        return leap_s
    return math.nan


@compiled
def _may_settle(pack: Record, move_v: float) -> bool:
    """A full pack sinks when a trickle ends or its BMS bleeds it, and an empty one recovers for hours."""
    settling: bool = pack.rounds.level_v > pack.setup.full_v if move_v < 0 else pack.rounds.level_v < pack.setup.empty_v
    return settling


@compiled
def _start_stillness(pack: Record) -> None:
    still, rounds = pack.still, pack.rounds
    still.since_s, still.too_still_rounds = pack.now.time_s, 0
    still.low_v = still.high_v = rounds.level_v
    # The cells are read in turn, so the median one may have been read at any of the round's currents.
    still.low_a, still.high_a = min(rounds.level_a, rounds.low_a), max(rounds.level_a, rounds.high_a)
    still.net_as, still.temperature_c = pack.now.net_as, pack.thermal.median_c


@compiled
def watch_stillness(pack: Record) -> float:
    """A voltage that stays put while the current steps, or while charge flows, shows the current to be false."""
    still, rounds, now, quantum_v = pack.still, pack.rounds, pack.now, pack.voltages.quantum_v
    still.low_v, still.high_v = min(still.low_v, rounds.level_v), max(still.high_v, rounds.level_v)
    range_v = still.high_v - still.low_v
    if range_v > tuning.STILL_V + 2 * quantum_v or abs(pack.thermal.median_c - still.temperature_c) > tuning.WARMING_C:
        _start_stillness(pack)
        return math.nan
    offset_a = tuning.OFFSET_C * pack.setup.one_c_a
    spared_as = (offset_a + tuning.ANSWERED_SHARE * abs(pack.response.answered_a)) * (now.time_s - still.since_s)
    step_a = rounds.level_a - clamp(rounds.level_a, still.low_a, still.high_a)
    least_v = least_move_v(pack, rounds.level_v, step_a, now.net_as - still.net_as, spared_as)
    if least_v <= tuning.STILL_FACTOR * range_v + quantum_v + tuning.STILL_MARGIN_V:
        still.too_still_rounds = max(still.too_still_rounds - 1, 0)
        return math.nan
    if still.too_still_rounds == 0:
        still.too_still_s = now.time_s
    still.too_still_rounds += 1
    lasting = still.too_still_rounds >= tuning.EVIDENCE_ROUNDS and now.time_s - still.too_still_s >= tuning.STILL_S
    return still.since_s if lasting and abs(rounds.level_a) > offset_a else math.nan


@compiled
def _start_drift(pack: Record) -> None:
    drift = pack.drift
    drift.since_s, drift.level_v = pack.now.time_s, pack.rounds.level_v
    drift.net_as, drift.temperature_c = pack.now.net_as, pack.thermal.median_c


@compiled
def watch_drift(pack: Record) -> float:
    """Under a steady current the voltage must slowly go the way of the charge, and at rest it must come to rest."""
    drift, steady, one_c_a = pack.drift, pack.steady, pack.setup.one_c_a
    used, span_s = (pack.now.net_as - drift.net_as) / (3600 * one_c_a), pack.now.time_s - drift.since_s
    unbroken = steady.since_s <= drift.since_s
    resting = unbroken and abs(pack.rounds.level_a) < tuning.STEADY_C * one_c_a / 2
    if abs(used) < tuning.DRIFT_SOC and not (resting and span_s >= tuning.DRIFT_S):
        if not unbroken:
            _start_drift(pack)
        return math.nan
    move_v, least_v = pack.rounds.level_v - drift.level_v, tuning.DRIFT_V + 2 * pack.voltages.quantum_v
    warming = used > 0 and pack.thermal.median_c - drift.temperature_c > tuning.WARMING_C
    _start_drift(pack)
    if resting:
        creeping = abs(move_v) > least_v + tuning.STEEPEST_V * abs(used) and not _may_settle(pack, move_v)
        unfading = move_v * steady.creep_v > 0 and abs(move_v) > tuning.FADING * abs(steady.creep_v)
        steady.creeps, steady.creep_v = steady.creeps + 1 if creeping and unfading else 0, move_v
        if steady.creeps >= tuning.CREEPS:
            return float(pack.now.time_s - (steady.creeps + 2) * span_s)
    elif abs(move_v) > least_v and not (warming or _is_still_stuck(pack)):
        # On LFP's plateau a change of resistance can outweigh the curve's slope, so steps that agreed say more.
        if move_v * used > 0 and pack.rounds.level_v < tuning.PLATEAU_TOP_V and has_followed(pack, FAST):
            return math.nan
        count_vote(pack, SLOW, math.copysign(1.0, -move_v * used), tuning.DRIFT_VOTES)
    return math.nan


@compiled
def _is_still_stuck(pack: Record) -> bool:
    """A stuck value is not cleared, nor its sign blamed, by which way the voltage happens to drift."""
    unmoved = abs(pack.now.current_a - pack.shunt.evidence_a) < tuning.STEADY_C * pack.setup.one_c_a
    stuck: bool = pack.shunt.fault in (FROZEN, FALSE) and unmoved
    return stuck
