"""The current sensor, judged once a round by whether the median cell's voltage bears it out."""

import math

from bmsd.arrays import Floats, Record, Records
from bmsd.cell.circuit import clamp
from bmsd.diagnostics import tuning
from bmsd.diagnostics.neighbours import compare_cells
from bmsd.diagnostics.physics import clear_step_v, least_move_v, median, recent_range_a
from bmsd.diagnostics.state import ERRATIC, FALSE, FROZEN, REVERSED, SOUND, UNHEARD
from bmsd.diagnostics.voltage import has_stopped
from bmsd.jit import compiled


@compiled
def end_round(pack: Record, cells: Records, scratch: Floats) -> None:
    dt_s = pack.time_s - pack.round_s
    _note_liveliness(pack)
    move_v, count = _find_level(pack, cells, scratch)
    compare_cells(pack, cells, scratch, move_v)
    faded_a = pack.blind_a * math.exp(-dt_s / tuning.BLIND_FADE_S)
    pack.blind_a = max(faded_a, tuning.BLIND_C * pack.one_c_a)
    if abs(move_v) > pack.blind_a * pack.ohm and not pack.unsettled:
        pack.blind_a = abs(move_v) / pack.ohm
    if pack.unsettled or not pack.heard or math.isnan(move_v) or dt_s > tuning.FIRST_WAIT_S:
        _start_afresh(pack)
    else:
        _watch_steady(pack, move_v, dt_s)
        _watch_stillness(pack)
        _watch_drift(pack)
        _watch_turns(pack, move_v)
        _watch_ramp(pack)
        pack.level_move_v = max(abs(move_v), pack.level_move_v * math.exp(-dt_s / tuning.LEAP_MEMORY_S))
    if pack.round_ballots:
        _count_vote(pack, pack.round_votes / pack.round_ballots, min(pack.round_ballots / max(count, 1), 1.0))
    _review_fault(pack)
    pack.round_s, pack.round_readings, pack.round_ballots, pack.round_votes = pack.time_s, 0, 0.0, 0.0
    pack.last_low_a, pack.last_high_a, pack.last_move_v = pack.round_low_a, pack.round_high_a, move_v
    pack.round_low_a = pack.round_high_a = pack.current_a


@compiled
def _note_liveliness(pack: Record) -> None:
    if pack.round_changed:
        pack.liveliness *= (1 - tuning.TROUBLE_RATE) ** pack.quiet_rounds
        pack.liveliness += tuning.TROUBLE_RATE * (1 - pack.liveliness)
    pack.quiet_rounds = 0 if pack.round_changed else pack.quiet_rounds + 1
    pack.round_changed = False


@compiled
def _find_level(pack: Record, cells: Records, scratch: Floats) -> tuple[float, int]:
    """Gives how far the median of the sound cells has moved, and how many they are."""
    count, total_a, total_ohm = 0, 0.0, 0.0
    for k in range(len(cells)):
        cell = cells[k]
        frozen = cell.held > 0 and has_stopped(pack)
        if cell.fault == SOUND and not frozen and pack.time_s - cell.voltage_s <= cell.stale_after_s:
            scratch[count] = cell.screened_v
            count, total_a, total_ohm = count + 1, total_a + cell.voltage_a, total_ohm + cell.ohm
    level_v = median(scratch, count)
    move_v = level_v - pack.level_v
    pack.level_v = level_v if count else pack.level_v
    if count:
        for k in range(len(cells)):
            if math.isnan(cells[k].base_level_v) and cells[k].base_s <= pack.round_s:
                cells[k].base_level_v = level_v
                cells[k].early_level_v = level_v if math.isnan(cells[k].early_level_v) else cells[k].early_level_v
        pack.level_a = total_a / count
        if pack.fault == SOUND and (not pack.proven or pack.votes > tuning.PROVING * pack.ballots):
            pack.ohm = total_ohm / count
    return move_v, count


@compiled
def _start_afresh(pack: Record) -> None:
    """The voltage before tells nothing about the voltage after."""
    pack.unsettled, pack.answered_a = False, 0.0
    _start_steady(pack)
    _start_stillness(pack)
    _start_drift(pack)
    pack.ramp_s, pack.heading_v = -math.inf, 0.0


@compiled
def _accuse(pack: Record, fault: int, since_s: float) -> None:
    pack.evidence_s, pack.evidence_a = pack.time_s, pack.moment_a if pack.heard else math.nan
    if pack.fault != fault and (pack.fault in (SOUND, UNHEARD) or fault == REVERSED):
        pack.fault, pack.fault_since_s, pack.news = fault, since_s, True
        if fault != REVERSED and fault != ERRATIC:
            pack.votes = pack.ballots = 0.0


@compiled
def _count_vote(pack: Record, vote: float, weight: float) -> None:
    """Did the voltages step with the current (1), not at all (0), or against it (-1)?"""
    if math.isnan(pack.agreed_s):
        pack.agreed_s = pack.round_s
    kept = tuning.VOTE_MEMORY**weight
    pack.votes, pack.ballots = kept * pack.votes + weight * vote, kept * pack.ballots + weight
    side = math.copysign(1.0, vote) * (abs(vote) > tuning.AGREEING)
    pack.streak = pack.streak + side * weight if pack.streak * side > 0 else side * weight
    if abs(pack.streak) >= tuning.STREAK_VOTES and side * pack.votes < tuning.AGREEING * pack.ballots:
        pack.votes, pack.ballots = pack.streak, abs(pack.streak)
    mean = pack.votes / pack.ballots
    pack.answered_a = pack.level_a if min(vote, mean) > 0.5 else 0.0
    if pack.ballots < tuning.LEAST_VOTES:
        return
    if mean > tuning.PROVING:
        pack.agreed_s = pack.time_s if vote > tuning.PROVING else pack.agreed_s
        if pack.ballots > tuning.PROVING_VOTES:
            pack.proven = True
            pack.least_ohm = max(tuning.LEAST_V_PER_C / pack.one_c_a, tuning.LEAST_RESPONSE_SHARE * pack.ohm)
    if mean < tuning.REVERSED:
        _accuse(pack, REVERSED, pack.agreed_s)
    elif mean < tuning.ERRATIC and pack.proven and pack.streak > -tuning.STREAK_VOTES / 4:
        _accuse(pack, ERRATIC, pack.agreed_s)


@compiled
def _review_fault(pack: Record) -> None:
    if pack.heard:
        pack.unheard_since_s = math.nan
    elif math.isnan(pack.unheard_since_s):
        pack.unheard_since_s = pack.time_s
    elif pack.time_s - pack.unheard_since_s > tuning.UNHEARD_S and pack.fault == SOUND:
        _accuse(pack, UNHEARD, pack.unheard_since_s)
    if pack.fault == SOUND or not pack.heard:
        return
    agreeing = pack.ballots >= tuning.LEAST_VOTES and pack.votes > tuning.AGREEING * pack.ballots
    left = abs(pack.moment_a - pack.evidence_a) > abs(pack.evidence_a) * 0.75 + tuning.STEADY_C * pack.one_c_a / 2
    calm = pack.time_s - pack.evidence_s > tuning.MENDED_S and pack.fault != REVERSED
    if pack.fault == UNHEARD or agreeing or (calm and (left or pack.fault == ERRATIC)):
        if not agreeing:
            pack.votes = pack.ballots = 0.0
        pack.fault, pack.fault_since_s, pack.agreed_s, pack.news = SOUND, pack.time_s, pack.time_s, True
        _start_afresh(pack)


@compiled
def _is_still_stuck(pack: Record) -> bool:
    """A stuck value is not cleared, nor its sign blamed, by which way the voltage happens to drift."""
    unmoved = abs(pack.moment_a - pack.evidence_a) < tuning.STEADY_C * pack.one_c_a
    stuck: bool = pack.fault in (FROZEN, FALSE) and unmoved
    return stuck


@compiled
def _watch_turns(pack: Record, move_v: float) -> None:
    """The voltage turns round sharply only when the current changes."""
    explained_v = tuning.UNEXPLAINED_FACTOR * max(pack.ohm, pack.model_ohm) * recent_range_a(pack)
    least_v = tuning.SWING_V + 2 * pack.quantum_v
    if move_v * pack.heading_v < 0 and abs(move_v) > least_v + explained_v and pack.liveliness > tuning.LIVELY_SHARE:
        _count_vote(pack, 0.0, tuning.TURN_VOTES)
    pack.heading_v = move_v if abs(move_v) > least_v else pack.heading_v


@compiled
def _watch_ramp(pack: Record) -> None:
    """A current that changes too smoothly for any cell to vote on is judged over many rounds."""
    step_a = pack.level_a - pack.ramp_a
    held = pack.level_v < pack.floor_v or (pack.level_a < 0 and pack.level_v > pack.full_v)
    sudden = pack.round_high_a - pack.round_low_a > tuning.RAMP_C * pack.one_c_a / 2
    if not (held or sudden or pack.round_ballots or pack.time_s - pack.ramp_s > tuning.RAMP_S):
        if abs(step_a) < max(tuning.RAMP_C * pack.one_c_a, clear_step_v(pack) / pack.ohm):
            return
        ohm = (pack.ramp_v - pack.level_v) / step_a
        _count_vote(pack, math.copysign(1.0, ohm) if abs(ohm) > tuning.DEAF_SHARE * pack.ohm else 0.0, 1.0)
    pack.ramp_s, pack.ramp_v, pack.ramp_a = pack.time_s, pack.level_v, pack.level_a


@compiled
def _start_steady(pack: Record) -> None:
    pack.steady_s, pack.steady_rounds, pack.creeps, pack.creep_v = pack.time_s, 0, 0, 0.0
    pack.steady_a = pack.level_a
    pack.steady_low_a = pack.steady_high_a = pack.current_a
    pack.swings, pack.swing_sign, pack.swing_v, pack.leap_s = 0.0, 0.0, pack.level_v, math.nan


@compiled
def _watch_steady(pack: Record, move_v: float, dt_s: float) -> None:
    """Under a steady current the voltage is smooth. If it swings or leaps, the current is not what it seems."""
    pack.steady_low_a = min(pack.steady_low_a, pack.round_low_a)
    pack.steady_high_a = max(pack.steady_high_a, pack.round_high_a)
    band_a = pack.steady_high_a - pack.steady_low_a
    if not max(band_a, 2 * abs(pack.level_a - pack.steady_a)) <= tuning.STEADY_C * pack.one_c_a:
        _start_steady(pack)
        return
    pack.steady_rounds += 1
    pack.steady_a += (pack.level_a - pack.steady_a) / pack.steady_rounds
    least_v = tuning.SWING_V + 2 * pack.quantum_v + tuning.RESPONSE_MARGIN * max(pack.ohm, pack.model_ohm) * band_a
    pack.swings *= math.exp(-dt_s / tuning.SWING_MEMORY_S)
    away_v = pack.level_v - pack.swing_v
    if away_v * pack.swing_sign > 0:
        pack.swing_v = pack.level_v
    elif abs(away_v) > least_v:
        pack.swings, pack.swing_sign, pack.swing_v = pack.swings + 1, math.copysign(1.0, away_v), pack.level_v
    if pack.steady_rounds < tuning.EVIDENCE_ROUNDS or pack.time_s - pack.steady_s < tuning.EVIDENCE_S:
        return
    if pack.swings > tuning.SWINGS:
        pack.swings = tuning.SWINGS - 1
        _accuse(pack, FROZEN, pack.steady_s)
    knee_v = tuning.STEEPEST_V * abs(pack.level_a) / pack.one_c_a * dt_s / 3600
    if math.isnan(pack.leap_s):
        if abs(move_v) > least_v + knee_v + tuning.LEAP_FACTOR * pack.level_move_v and not _may_settle(pack, move_v):
            pack.leap_s, pack.leap_from_v = pack.round_s, pack.level_v - move_v
    elif abs(pack.level_v - pack.leap_from_v) < least_v:
        pack.leap_s = math.nan
    elif pack.time_s - pack.leap_s > tuning.EVIDENCE_S + dt_s:
        _accuse(pack, FROZEN, pack.leap_s)
        pack.leap_s = math.nan


@compiled
def _may_settle(pack: Record, move_v: float) -> bool:
    """A full pack sinks when a trickle ends or its BMS bleeds it, and an empty one recovers for hours."""
    settling: bool = pack.level_v > pack.full_v if move_v < 0 else pack.level_v < pack.empty_v
    return settling


@compiled
def _start_stillness(pack: Record) -> None:
    pack.still_s, pack.too_still_rounds = pack.time_s, 0
    pack.still_low_v = pack.still_high_v = pack.level_v
    # The cells are read in turn, so the median one may have been read at any of the round's currents.
    pack.still_low_a, pack.still_high_a = min(pack.level_a, pack.round_low_a), max(pack.level_a, pack.round_high_a)
    pack.still_as, pack.still_c = pack.net_as, pack.temperature_c


@compiled
def _watch_stillness(pack: Record) -> None:
    """A voltage that stays put while the current steps, or while charge flows, shows the current to be false."""
    pack.still_low_v, pack.still_high_v = min(pack.still_low_v, pack.level_v), max(pack.still_high_v, pack.level_v)
    range_v = pack.still_high_v - pack.still_low_v
    if range_v > tuning.STILL_V + 2 * pack.quantum_v or abs(pack.temperature_c - pack.still_c) > tuning.WARMING_C:
        _start_stillness(pack)
        return
    spared_a = tuning.OFFSET_C * pack.one_c_a + tuning.ANSWERED_SHARE * abs(pack.answered_a)
    step_a = pack.level_a - clamp(pack.level_a, pack.still_low_a, pack.still_high_a)
    charge_as = pack.net_as - pack.still_as
    least_v = least_move_v(pack, pack.level_v, step_a, charge_as, spared_a * (pack.time_s - pack.still_s))
    if least_v <= tuning.STILL_FACTOR * range_v + pack.quantum_v + tuning.STILL_MARGIN_V:
        pack.too_still_rounds = max(pack.too_still_rounds - 1, 0)
        return
    if pack.too_still_rounds == 0:
        pack.too_still_s = pack.time_s
    pack.too_still_rounds += 1
    lasting = pack.too_still_rounds >= tuning.EVIDENCE_ROUNDS and pack.time_s - pack.too_still_s >= tuning.STILL_S
    if lasting and abs(pack.level_a) > tuning.OFFSET_C * pack.one_c_a:
        _accuse(pack, FALSE, pack.still_s)


@compiled
def _start_drift(pack: Record) -> None:
    pack.drift_s, pack.drift_v, pack.drift_a = pack.time_s, pack.level_v, pack.level_a
    pack.drift_as, pack.drift_c = pack.net_as, pack.temperature_c


@compiled
def _watch_drift(pack: Record) -> None:
    """Slowly, the voltage must go the way of the charge, and at rest it must come to rest."""
    used = (pack.net_as - pack.drift_as) / (3600 * pack.one_c_a)
    resting = pack.steady_s <= pack.drift_s and abs(pack.level_a) < tuning.STEADY_C * pack.one_c_a / 2
    if abs(used) < tuning.DRIFT_SOC and not (resting and pack.time_s - pack.drift_s >= tuning.DRIFT_S):
        if pack.steady_s > pack.drift_s:
            _start_drift(pack)
        return
    move_v = pack.level_v - pack.drift_v
    least_v = tuning.DRIFT_V + 2 * pack.quantum_v
    warming = used > 0 and pack.temperature_c - pack.drift_c > tuning.WARMING_C
    if resting:
        creeping = abs(move_v) > least_v + tuning.STEEPEST_V * abs(used) and move_v * pack.creep_v > 0
        creeping = creeping and not _may_settle(pack, move_v)
        pack.creeps = pack.creeps + 1 if creeping and abs(move_v) > tuning.FADING * abs(pack.creep_v) else 0
        pack.creep_v = move_v
        if pack.creeps >= tuning.CREEPS:
            _accuse(pack, FROZEN, pack.time_s - (pack.creeps + 2) * (pack.time_s - pack.drift_s))
    elif abs(move_v) > least_v and not (warming or _is_still_stuck(pack)):
        if math.isnan(pack.agreed_s):
            pack.agreed_s = pack.drift_s
        _count_vote(pack, math.copysign(1.0, -move_v * used), tuning.DRIFT_VOTES)
    _start_drift(pack)
