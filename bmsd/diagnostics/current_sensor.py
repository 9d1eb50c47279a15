"""The current sensor, judged once a round by whether the median cell's voltage bears it out."""

import math

from bmsd.arrays import Record
from bmsd.cell.circuit import clamp
from bmsd.diagnostics import tuning
from bmsd.diagnostics.physics import clear_step_v, least_move_v, recent_range_a
from bmsd.diagnostics.state import ERRATIC, FALSE, FROZEN, REVERSED, SOUND, UNHEARD
from bmsd.jit import compiled


@compiled
def judge_round(pack: Record, move_v: float, cell_count: int, votes: float, ballots: float) -> None:
    """Take a round in which the median of so many cells moved by `move_v`, and they cast these votes."""
    shunt, dt_s = pack.shunt, pack.now.time_s - pack.rounds.start_s
    upset = pack.voltages.upsets != shunt.upsets_seen
    faded_a = shunt.blind_a * math.exp(-dt_s / tuning.BLIND_FADE_S)
    shunt.blind_a = max(faded_a, tuning.BLIND_C * pack.setup.one_c_a)
    if abs(move_v) > shunt.blind_a * pack.rounds.ohm and not upset:
        shunt.blind_a = abs(move_v) / pack.rounds.ohm
    if upset or not pack.now.heard or math.isnan(move_v) or dt_s > tuning.FIRST_WAIT_S:
        _start_afresh(pack)
    else:
        _watch_steady(pack, move_v, dt_s)
        _watch_stillness(pack)
        _watch_drift(pack)
        _watch_turns(pack, move_v)
        _watch_ramp(pack, ballots)
        shunt.level_move_v = max(abs(move_v), shunt.level_move_v * math.exp(-dt_s / tuning.LEAP_MEMORY_S))
    if ballots:
        _count_vote(pack, votes / ballots, min(ballots / max(cell_count, 1), 1.0))
    _review_fault(pack)


@compiled
def polarity(pack: Record) -> float:
    """What the current is to be multiplied with: 1 if it is sound, -1 if its sign is wrong, and 0 if it is false."""
    return 1.0 if pack.shunt.fault == SOUND else -1.0 if pack.shunt.fault == REVERSED else 0.0


@compiled
def _start_afresh(pack: Record) -> None:
    """The voltage before tells nothing about the voltage after."""
    pack.shunt.upsets_seen, pack.shunt.answered_a = pack.voltages.upsets, 0.0
    _start_steady(pack)
    _start_stillness(pack)
    _start_drift(pack)
    pack.ramp.since_s, pack.shunt.heading_v = -math.inf, 0.0


@compiled
def _accuse(pack: Record, fault: int, since_s: float) -> None:
    pack.shunt.evidence_s, pack.shunt.evidence_a = pack.now.time_s, pack.now.current_a if pack.now.heard else math.nan
    if pack.shunt.fault != fault and (pack.shunt.fault in (SOUND, UNHEARD) or fault == REVERSED):
        pack.shunt.fault, pack.shunt.fault_since_s = fault, since_s
        pack.shunt.events += 1
        if fault != REVERSED and fault != ERRATIC:
            pack.shunt.votes = pack.shunt.ballots = 0.0


@compiled
def _count_vote(pack: Record, vote: float, weight: float) -> None:
    """Did the voltages step with the current (1), not at all (0), or against it (-1)?"""
    if math.isnan(pack.shunt.agreed_s):
        pack.shunt.agreed_s = pack.rounds.start_s
    kept = tuning.VOTE_MEMORY**weight
    pack.shunt.votes, pack.shunt.ballots = kept * pack.shunt.votes + weight * vote, kept * pack.shunt.ballots + weight
    side = math.copysign(1.0, vote) * (abs(vote) > tuning.AGREEING)
    pack.shunt.streak = pack.shunt.streak + side * weight if pack.shunt.streak * side > 0 else side * weight
    if abs(pack.shunt.streak) >= tuning.STREAK_VOTES and side * pack.shunt.votes < tuning.AGREEING * pack.shunt.ballots:
        pack.shunt.votes, pack.shunt.ballots = pack.shunt.streak, abs(pack.shunt.streak)
    mean = pack.shunt.votes / pack.shunt.ballots
    pack.shunt.answered_a = pack.rounds.level_a if min(vote, mean) > 0.5 else 0.0
    if pack.shunt.ballots < tuning.LEAST_VOTES:
        return
    if mean > tuning.PROVING:
        pack.shunt.agreed_s = pack.now.time_s if vote > tuning.PROVING else pack.shunt.agreed_s
        if pack.shunt.ballots > tuning.PROVING_VOTES:
            pack.shunt.proven = True
            pack.shunt.least_ohm = max(
                tuning.LEAST_V_PER_C / pack.setup.one_c_a, tuning.LEAST_RESPONSE_SHARE * pack.rounds.ohm
            )
    if mean < tuning.REVERSED:
        _accuse(pack, REVERSED, pack.shunt.agreed_s)
    elif mean < tuning.ERRATIC and pack.shunt.proven and pack.shunt.streak > -tuning.STREAK_VOTES / 4:
        _accuse(pack, ERRATIC, pack.shunt.agreed_s)


@compiled
def _review_fault(pack: Record) -> None:
    if pack.now.heard:
        pack.shunt.unheard_since_s = math.nan
    elif math.isnan(pack.shunt.unheard_since_s):
        pack.shunt.unheard_since_s = pack.now.time_s
    elif pack.now.time_s - pack.shunt.unheard_since_s > tuning.UNHEARD_S and pack.shunt.fault == SOUND:
        _accuse(pack, UNHEARD, pack.shunt.unheard_since_s)
    if pack.shunt.fault == SOUND or not pack.now.heard:
        return
    agreeing = pack.shunt.ballots >= tuning.LEAST_VOTES and pack.shunt.votes > tuning.AGREEING * pack.shunt.ballots
    left = (
        abs(pack.now.current_a - pack.shunt.evidence_a)
        > abs(pack.shunt.evidence_a) * 0.75 + tuning.STEADY_C * pack.setup.one_c_a / 2
    )
    calm = pack.now.time_s - pack.shunt.evidence_s > tuning.MENDED_S and pack.shunt.fault != REVERSED
    if pack.shunt.fault == UNHEARD or agreeing or (calm and (left or pack.shunt.fault == ERRATIC)):
        if not agreeing:
            pack.shunt.votes = pack.shunt.ballots = 0.0
        pack.shunt.fault, pack.shunt.fault_since_s, pack.shunt.agreed_s = SOUND, pack.now.time_s, pack.now.time_s
        pack.shunt.events += 1
        _start_afresh(pack)


@compiled
def _is_still_stuck(pack: Record) -> bool:
    """A stuck value is not cleared, nor its sign blamed, by which way the voltage happens to drift."""
    unmoved = abs(pack.now.current_a - pack.shunt.evidence_a) < tuning.STEADY_C * pack.setup.one_c_a
    stuck: bool = pack.shunt.fault in (FROZEN, FALSE) and unmoved
    return stuck


@compiled
def _watch_turns(pack: Record, move_v: float) -> None:
    """The voltage turns round sharply only when the current changes."""
    explained_v = tuning.UNEXPLAINED_FACTOR * max(pack.rounds.ohm, pack.setup.model_ohm) * recent_range_a(pack)
    least_v = tuning.SWING_V + 2 * pack.voltages.quantum_v
    if (
        move_v * pack.shunt.heading_v < 0
        and abs(move_v) > least_v + explained_v
        and pack.rounds.liveliness > tuning.LIVELY_SHARE
    ):
        _count_vote(pack, 0.0, tuning.TURN_VOTES)
    pack.shunt.heading_v = move_v if abs(move_v) > least_v else pack.shunt.heading_v


@compiled
def _watch_ramp(pack: Record, ballots: float) -> None:
    """A current that changes too smoothly for any cell to vote on is judged over many rounds."""
    step_a = pack.rounds.level_a - pack.ramp.level_a
    held = pack.rounds.level_v < pack.setup.floor_v or (
        pack.rounds.level_a < 0 and pack.rounds.level_v > pack.setup.full_v
    )
    sudden = pack.rounds.high_a - pack.rounds.low_a > tuning.RAMP_C * pack.setup.one_c_a / 2
    if not (held or sudden or ballots or pack.now.time_s - pack.ramp.since_s > tuning.RAMP_S):
        if abs(step_a) < max(tuning.RAMP_C * pack.setup.one_c_a, clear_step_v(pack) / pack.rounds.ohm):
            return
        ohm = (pack.ramp.level_v - pack.rounds.level_v) / step_a
        _count_vote(pack, math.copysign(1.0, ohm) if abs(ohm) > tuning.DEAF_SHARE * pack.rounds.ohm else 0.0, 1.0)
    pack.ramp.since_s, pack.ramp.level_v, pack.ramp.level_a = pack.now.time_s, pack.rounds.level_v, pack.rounds.level_a


@compiled
def _start_steady(pack: Record) -> None:
    pack.steady.since_s, pack.steady.rounds, pack.steady.creeps, pack.steady.creep_v = pack.now.time_s, 0, 0, 0.0
    pack.steady.mean_a = pack.rounds.level_a
    pack.steady.low_a = pack.steady.high_a = pack.gate.current_a
    pack.steady.swings, pack.steady.swing_sign, pack.steady.swing_v, pack.steady.leap_s = (
        0.0,
        0.0,
        pack.rounds.level_v,
        math.nan,
    )


@compiled
def _watch_steady(pack: Record, move_v: float, dt_s: float) -> None:
    """Under a steady current the voltage is smooth. If it swings or leaps, the current is not what it seems."""
    pack.steady.low_a = min(pack.steady.low_a, pack.rounds.low_a)
    pack.steady.high_a = max(pack.steady.high_a, pack.rounds.high_a)
    band_a = pack.steady.high_a - pack.steady.low_a
    if not max(band_a, 2 * abs(pack.rounds.level_a - pack.steady.mean_a)) <= tuning.STEADY_C * pack.setup.one_c_a:
        _start_steady(pack)
        return
    pack.steady.rounds += 1
    pack.steady.mean_a += (pack.rounds.level_a - pack.steady.mean_a) / pack.steady.rounds
    least_v = (
        tuning.SWING_V
        + 2 * pack.voltages.quantum_v
        + tuning.RESPONSE_MARGIN * max(pack.rounds.ohm, pack.setup.model_ohm) * band_a
    )
    pack.steady.swings *= math.exp(-dt_s / tuning.SWING_MEMORY_S)
    away_v = pack.rounds.level_v - pack.steady.swing_v
    if away_v * pack.steady.swing_sign > 0:
        pack.steady.swing_v = pack.rounds.level_v
    elif abs(away_v) > least_v:
        pack.steady.swings, pack.steady.swing_sign, pack.steady.swing_v = (
            pack.steady.swings + 1,
            math.copysign(1.0, away_v),
            pack.rounds.level_v,
        )
    if pack.steady.rounds < tuning.EVIDENCE_ROUNDS or pack.now.time_s - pack.steady.since_s < tuning.EVIDENCE_S:
        return
    if pack.steady.swings > tuning.SWINGS:
        pack.steady.swings = tuning.SWINGS - 1
        _accuse(pack, FROZEN, pack.steady.since_s)
    knee_v = tuning.STEEPEST_V * abs(pack.rounds.level_a) / pack.setup.one_c_a * dt_s / 3600
    if math.isnan(pack.steady.leap_s):
        if abs(move_v) > least_v + knee_v + tuning.LEAP_FACTOR * pack.shunt.level_move_v and not _may_settle(
            pack, move_v
        ):
            pack.steady.leap_s, pack.steady.leap_from_v = pack.rounds.start_s, pack.rounds.level_v - move_v
    elif abs(pack.rounds.level_v - pack.steady.leap_from_v) < least_v:
        pack.steady.leap_s = math.nan
    elif pack.now.time_s - pack.steady.leap_s > tuning.EVIDENCE_S + dt_s:
        _accuse(pack, FROZEN, pack.steady.leap_s)
        pack.steady.leap_s = math.nan


@compiled
def _may_settle(pack: Record, move_v: float) -> bool:
    """A full pack sinks when a trickle ends or its BMS bleeds it, and an empty one recovers for hours."""
    settling: bool = pack.rounds.level_v > pack.setup.full_v if move_v < 0 else pack.rounds.level_v < pack.setup.empty_v
    return settling


@compiled
def _start_stillness(pack: Record) -> None:
    pack.still.since_s, pack.still.too_still_rounds = pack.now.time_s, 0
    pack.still.low_v = pack.still.high_v = pack.rounds.level_v
    # The cells are read in turn, so the median one may have been read at any of the round's currents.
    pack.still.low_a, pack.still.high_a = (
        min(pack.rounds.level_a, pack.rounds.low_a),
        max(pack.rounds.level_a, pack.rounds.high_a),
    )
    pack.still.net_as, pack.still.temperature_c = pack.now.net_as, pack.thermal.median_c


@compiled
def _watch_stillness(pack: Record) -> None:
    """A voltage that stays put while the current steps, or while charge flows, shows the current to be false."""
    pack.still.low_v, pack.still.high_v = (
        min(pack.still.low_v, pack.rounds.level_v),
        max(pack.still.high_v, pack.rounds.level_v),
    )
    range_v = pack.still.high_v - pack.still.low_v
    if (
        range_v > tuning.STILL_V + 2 * pack.voltages.quantum_v
        or abs(pack.thermal.median_c - pack.still.temperature_c) > tuning.WARMING_C
    ):
        _start_stillness(pack)
        return
    spared_a = tuning.OFFSET_C * pack.setup.one_c_a + tuning.ANSWERED_SHARE * abs(pack.shunt.answered_a)
    step_a = pack.rounds.level_a - clamp(pack.rounds.level_a, pack.still.low_a, pack.still.high_a)
    charge_as = pack.now.net_as - pack.still.net_as
    least_v = least_move_v(
        pack, pack.rounds.level_v, step_a, charge_as, spared_a * (pack.now.time_s - pack.still.since_s)
    )
    if least_v <= tuning.STILL_FACTOR * range_v + pack.voltages.quantum_v + tuning.STILL_MARGIN_V:
        pack.still.too_still_rounds = max(pack.still.too_still_rounds - 1, 0)
        return
    if pack.still.too_still_rounds == 0:
        pack.still.too_still_s = pack.now.time_s
    pack.still.too_still_rounds += 1
    lasting = (
        pack.still.too_still_rounds >= tuning.EVIDENCE_ROUNDS
        and pack.now.time_s - pack.still.too_still_s >= tuning.STILL_S
    )
    if lasting and abs(pack.rounds.level_a) > tuning.OFFSET_C * pack.setup.one_c_a:
        _accuse(pack, FALSE, pack.still.since_s)


@compiled
def _start_drift(pack: Record) -> None:
    pack.drift.since_s, pack.drift.level_v, pack.drift.level_a = (
        pack.now.time_s,
        pack.rounds.level_v,
        pack.rounds.level_a,
    )
    pack.drift.net_as, pack.drift.temperature_c = pack.now.net_as, pack.thermal.median_c


@compiled
def _watch_drift(pack: Record) -> None:
    """Slowly, the voltage must go the way of the charge, and at rest it must come to rest."""
    used = (pack.now.net_as - pack.drift.net_as) / (3600 * pack.setup.one_c_a)
    resting = (
        pack.steady.since_s <= pack.drift.since_s
        and abs(pack.rounds.level_a) < tuning.STEADY_C * pack.setup.one_c_a / 2
    )
    if abs(used) < tuning.DRIFT_SOC and not (resting and pack.now.time_s - pack.drift.since_s >= tuning.DRIFT_S):
        if pack.steady.since_s > pack.drift.since_s:
            _start_drift(pack)
        return
    move_v = pack.rounds.level_v - pack.drift.level_v
    least_v = tuning.DRIFT_V + 2 * pack.voltages.quantum_v
    warming = used > 0 and pack.thermal.median_c - pack.drift.temperature_c > tuning.WARMING_C
    if resting:
        creeping = abs(move_v) > least_v + tuning.STEEPEST_V * abs(used) and move_v * pack.steady.creep_v > 0
        creeping = creeping and not _may_settle(pack, move_v)
        pack.steady.creeps = (
            pack.steady.creeps + 1 if creeping and abs(move_v) > tuning.FADING * abs(pack.steady.creep_v) else 0
        )
        pack.steady.creep_v = move_v
        if pack.steady.creeps >= tuning.CREEPS:
            _accuse(pack, FROZEN, pack.now.time_s - (pack.steady.creeps + 2) * (pack.now.time_s - pack.drift.since_s))
    elif abs(move_v) > least_v and not (warming or _is_still_stuck(pack)):
        if math.isnan(pack.shunt.agreed_s):
            pack.shunt.agreed_s = pack.drift.since_s
        _count_vote(pack, math.copysign(1.0, -move_v * used), tuning.DRIFT_VOTES)
    _start_drift(pack)
