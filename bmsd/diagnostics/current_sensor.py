"""The verdict on the current sensor, given once a round on the evidence of `response` and `contradictions`."""

import math

from bmsd.arrays import Record
from bmsd.diagnostics import contradictions, response, tuning
from bmsd.diagnostics.state import ERRATIC, FALSE, FAST, FROZEN, REVERSED, SLOW, SOUND, UNHEARD, WRAPPING
from bmsd.jit import compiled


@compiled
def judge_round(pack: Record, move_v: float, cell_count: int) -> None:
    """Take a round in which the median of so many cells moved by `move_v`."""
    shunt, dt_s = pack.shunt, pack.now.time_s - pack.rounds.start_s
    upset = pack.voltages.upsets != shunt.upsets_seen
    faded_a = shunt.blind_a * math.exp(-dt_s / tuning.BLIND_FADE_S)
    shunt.blind_a = max(faded_a, tuning.BLIND_C * pack.setup.one_c_a)
    if abs(move_v) > shunt.blind_a * pack.rounds.ohm and not upset:
        shunt.blind_a = abs(move_v) / pack.rounds.ohm
    if upset or not pack.now.heard or math.isnan(move_v) or dt_s > max(tuning.FIRST_WAIT_S, pack.gate.gap_s / 2):
        _start_afresh(pack)
    else:
        _accuse(pack, FROZEN, contradictions.watch_steady(pack, move_v, dt_s))
        _accuse(pack, FALSE, contradictions.watch_stillness(pack))
        _accuse(pack, FROZEN, contradictions.watch_drift(pack))
        response.watch_round(pack, move_v, dt_s)
    _count_steps(pack, max(cell_count, 1))
    _weigh_votes(pack)
    _review_fault(pack)


@compiled
def polarity(pack: Record) -> float:
    """What the current is to be multiplied with: 1 if it is sound, -1 if its sign is wrong, and 0 if it is false."""
    return 1.0 if pack.shunt.fault == SOUND else -1.0 if pack.shunt.fault == REVERSED else 0.0


@compiled
def is_trusted(pack: Record) -> bool:
    trusted: bool = pack.shunt.fault == SOUND and not pack.count.doubted
    return trusted


@compiled
def _start_afresh(pack: Record) -> None:
    """The voltage before tells nothing about the voltage after."""
    pack.shunt.upsets_seen = pack.voltages.upsets
    contradictions.start_afresh(pack)
    response.start_afresh(pack)


@compiled
def _set_fault(pack: Record, fault: int, since_s: float) -> None:
    shunt = pack.shunt
    was_unheard, shunt.fault, shunt.fault_since_s = shunt.fault == UNHEARD, fault, since_s
    shunt.events += 1
    if not (fault == UNHEARD or (was_unheard and fault == SOUND)):
        response.follow_verdict(pack)


@compiled
def _accuse(pack: Record, fault: int, since_s: float) -> None:
    """Note evidence of a fault since this time; NaN is no evidence. A fault that already stands keeps its name."""
    if math.isnan(since_s):
        return
    shunt = pack.shunt
    shunt.evidence_s, shunt.evidence_a = pack.now.time_s, pack.now.current_a if pack.now.heard else math.nan
    if shunt.fault != fault and shunt.fault in (SOUND, UNHEARD):
        _set_fault(pack, fault, since_s)


@compiled
def _count_steps(pack: Record, cell_count: int) -> None:
    """The cells' votes on this round's steps of the current are worth one vote between them."""
    voltages, rounds = pack.voltages, pack.rounds
    ballots = voltages.ballots - rounds.ballots_seen
    if ballots:
        response.count_vote(pack, FAST, (voltages.votes - rounds.votes_seen) / ballots, min(ballots / cell_count, 1.0))
    followed = min((voltages.swings_with - rounds.swings_with_seen) / cell_count, 1.0)
    opposed = min((voltages.swings_against - rounds.swings_against_seen) / cell_count, 1.0)
    if followed or opposed:
        response.count_swings(pack, followed, opposed)


@compiled
def _weigh_votes(pack: Record) -> None:
    shunt, sums = pack.shunt, pack.response
    opposed, erratic = response.evidence(pack)
    if opposed >= tuning.DECISIVE:
        if shunt.fault == REVERSED:
            _set_fault(pack, SOUND, pack.now.time_s)
        else:
            _set_fault(pack, REVERSED, sums.agreed_s)
    elif opposed < tuning.DECISIVE / 2 and shunt.fault == SOUND:  # else it may yet turn out to be the sign
        if sums.wrapping >= tuning.DECISIVE:
            _accuse(pack, WRAPPING, pack.now.time_s - tuning.WRAP_MEMORY_S)
        elif erratic >= tuning.DECISIVE and pack.now.time_s - sums.agreed_s > tuning.EVIDENCE_S:
            _accuse(pack, ERRATIC, sums.agreed_s)
    if shunt.fault == SOUND and response.is_in_step(pack):
        shunt.least_ohm = max(tuning.LEAST_V_PER_C / pack.setup.one_c_a, tuning.LEAST_RESPONSE_SHARE * pack.rounds.ohm)


@compiled
def _review_fault(pack: Record) -> None:
    """Begin the fault of a current that is not heard, and end one that is mended."""
    shunt, now = pack.shunt, pack.now
    if now.heard:
        shunt.unheard_since_s = math.nan
    elif math.isnan(shunt.unheard_since_s):
        shunt.unheard_since_s = now.time_s
    elif now.time_s - shunt.unheard_since_s > tuning.UNHEARD_S and shunt.fault == SOUND:
        _accuse(pack, UNHEARD, shunt.unheard_since_s)
    if shunt.fault not in (SOUND, REVERSED) and now.heard and _is_mended(pack):
        _set_fault(pack, SOUND, now.time_s)
        _start_afresh(pack)


@compiled
def _is_mended(pack: Record) -> bool:
    shunt, sums = pack.shunt, pack.response
    if shunt.fault == WRAPPING:
        return bool(sums.wrapping < tuning.DECISIVE / 4)
    if shunt.fault == UNHEARD or min(sums.erratic[FAST], sums.erratic[SLOW]) == 0:
        return True
    least_a = 0.75 * abs(shunt.evidence_a) + tuning.STEADY_C * pack.setup.one_c_a / 2
    left_its_value: bool = shunt.fault != ERRATIC and abs(pack.now.current_a - shunt.evidence_a) > least_a
    return left_its_value and pack.now.time_s - shunt.evidence_s > tuning.MENDED_S
