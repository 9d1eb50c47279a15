"""Whether the voltages respond to the current: a CUSUM of log-likelihood ratios (Page 1954).

Each change of the current gives a vote: the voltages went with it, against it, or neither. How often a sound sensor
gets each vote depends on the pack. Many a BMS measures its cells seconds apart from the current, or smooths one of
them, and then the votes on single steps are a toss of a coin. So the usual shares are learned, on two time scales, and
each vote is weighed by how much likelier a faulty sensor makes it than this pack's usual shares do.
"""

import math

from bmsd.arrays import Record
from bmsd.diagnostics import tuning
from bmsd.diagnostics.physics import clear_step_v, recent_range_a, swing_v
from bmsd.diagnostics.state import AGAINST, FAST, NEITHER, REVERSED, SLOW, SOUND, WITH
from bmsd.jit import compiled


@compiled
def is_in_step(pack: Record) -> bool:
    """Whether the voltages usually follow single steps of the current, and have done so of late."""
    response = pack.response
    calm: bool = max(response.erratic[FAST], response.opposed[FAST]) < tuning.DECISIVE / 4
    return calm and has_followed(pack, FAST)


@compiled
def is_out_of_step(pack: Record) -> bool:
    """Whether a sample of the current is known to say little about the moment at which a cell was measured."""
    return bool(pack.response.out_of_step)


@compiled
def step_agreement(pack: Record) -> float:
    """The mean of the usual votes on single steps, from 0 for a toss of a coin to 1."""
    usual = pack.response.usual[FAST]
    return float(max(usual[WITH] - usual[AGAINST], 0.0) / (usual[AGAINST] + usual[NEITHER] + usual[WITH]))


@compiled
def has_followed(pack: Record, scale: int) -> bool:
    """Whether the voltages have usually gone with the current on this time scale."""
    return _usual_share(pack.response, scale, WITH) > tuning.IN_STEP_SHARE


@compiled
def _usual_share(response: Record, scale: int, vote: int) -> float:
    usual = response.usual[scale]
    share: float = usual[vote] / (usual[AGAINST] + usual[NEITHER] + usual[WITH])
    return max(share, tuning.RAREST_VOTE)


@compiled
def count_vote(pack: Record, scale: int, agreement: float, weight: float) -> None:
    """`agreement` is 1 if the voltages went with the current as it is measured, and -1 if they went against it."""
    response, fault = pack.response, pack.shunt.fault
    vote = _vote(-agreement if fault == REVERSED else agreement)
    sound = _usual_share(response, scale, vote)
    if fault not in (SOUND, REVERSED) and not has_followed(pack, scale):
        sound = tuning.REVERSED_VOTES[WITH - vote]  # what would show that the sensor works again
    if response.opposed[FAST] == response.erratic[FAST] == 0:
        response.suspected_s, response.moved_v, response.ranged_a = pack.now.time_s, 0.0, 0.0
        response.reversal = 0.0
    if scale == FAST:
        response.reversal += weight * ((vote == AGAINST) - tuning.REVERSED_LEAST_SHARE)
    _add(response.opposed, scale, weight * math.log(tuning.REVERSED_VOTES[vote] / sound))
    if fault not in (SOUND, REVERSED) or has_followed(pack, scale):
        _add(response.erratic, scale, weight * math.log(tuning.ERRATIC_VOTES[vote] / sound))
    response.recent[scale, vote] += weight
    response.answered_a = pack.rounds.level_a if vote == WITH and response.erratic[scale] == 0 else 0.0
    if max(response.opposed[FAST], response.opposed[SLOW], response.erratic[FAST], response.erratic[SLOW]) == 0:
        _learn(pack)


@compiled
def evidence(pack: Record) -> tuple[float, float]:
    """The evidence that the current has the other sign, and that it is erratic. `tuning.DECISIVE` decides.

    Single steps also stop agreeing when only the timing changes. So they wait for the averages to tell which it is,
    unless the voltages move more than this current could move them at any time.
    """
    response, slow = pack.response, pack.response.recent[SLOW]
    # An erratic current goes against the voltages in runs too, but not for most of the time.
    opposed = max(response.opposed[FAST] * (response.reversal > 0), response.opposed[SLOW])
    erratic = response.erratic[SLOW]
    decided = max(response.opposed[FAST], response.erratic[FAST]) >= tuning.DECISIVE and pack.shunt.fault == SOUND
    if decided and response.moved_v < tuning.LATE_MOVE_SHARE * pack.rounds.ohm * response.ranged_a:
        lead = slow[WITH] - slow[AGAINST] - slow[NEITHER]
        if abs(lead) < tuning.TELLING_LEAD and pack.now.time_s - response.suspected_s < tuning.PATIENCE_S:
            return min(opposed, tuning.DECISIVE - 1), erratic
        if lead > 0:
            response.opposed[FAST] = response.erratic[FAST] = 0.0
            for vote in (AGAINST, NEITHER, WITH):
                response.usual[FAST, vote] = tuning.FIRST_VOTES[FAST][vote]
            _learn(pack)
            return response.opposed[SLOW], erratic
    return opposed, max(erratic, response.erratic[FAST])


@compiled
def count_swings(pack: Record, followed: float, opposed: float) -> None:
    """The shares of the cells that went with, and against, a step that is larger than any lasting current.

    Voltages that follow small steps must follow these too.
    """
    response, usual = pack.response, pack.response.usual[FAST]
    if pack.shunt.fault != REVERSED and usual[WITH] > 2 * (usual[AGAINST] + usual[NEITHER]):
        log_ratio = followed * math.log(tuning.WRAPPED_SHARE / _usual_share(response, FAST, WITH))
        log_ratio += opposed * math.log(tuning.WRAPPED_SHARE / _usual_share(response, FAST, AGAINST))
        response.wrapping = min(max(response.wrapping + log_ratio, 0.0), 2 * tuning.DECISIVE)


@compiled
def _vote(agreement: float) -> int:
    return WITH if agreement > 0.5 else AGAINST if agreement < -0.5 else NEITHER


@compiled
def _add(sums: Record, scale: int, log_ratio: float) -> None:
    sums[scale] = min(max(sums[scale] + log_ratio, 0.0), tuning.DECISIVE)


@compiled
def _learn(pack: Record) -> None:
    """The recent votes raised no suspicion, so they are what is usual."""
    response = pack.response
    for scale in (FAST, SLOW):
        usual, recent = response.usual[scale], response.recent[scale]
        kept = math.exp(-(recent[AGAINST] + recent[NEITHER] + recent[WITH]) / tuning.USUAL_VOTES)
        for vote in (AGAINST, NEITHER, WITH):
            usual[vote], recent[vote] = kept * usual[vote] + recent[vote], 0.0
    response.agreed_s = pack.now.time_s
    usual, agreement = response.usual[FAST], step_agreement(pack)
    if usual[AGAINST] + usual[NEITHER] + usual[WITH] < tuning.LEAST_VOTES:
        return
    out_of_step = agreement < tuning.OUT_OF_STEP_AGREEMENT[1 if response.out_of_step else 0]
    response.was_in_step = response.was_in_step or not out_of_step
    if out_of_step != response.out_of_step:
        response.out_of_step = out_of_step
        response.events += 1


@compiled
def follow_verdict(pack: Record) -> None:
    """The verdict on the sensor has changed. From now on the sums gather the evidence against the new one."""
    response, false = pack.response, pack.shunt.fault not in (SOUND, REVERSED)
    for scale in (FAST, SLOW):
        response.erratic[scale], response.opposed[scale] = tuning.DECISIVE * false, 0.0
        for vote in (AGAINST, NEITHER, WITH):
            response.recent[scale, vote] = 0.0
    if not false:
        response.wrapping = 0.0
    if pack.shunt.fault == SOUND:
        response.agreed_s = pack.now.time_s


@compiled
def start_afresh(pack: Record) -> None:
    """The voltage before tells nothing about the voltage after."""
    response = pack.response
    response.answered_a = response.heading_v = 0.0
    response.block_rounds, response.mean_s = 0, -math.inf
    if math.isnan(response.agreed_s):
        response.agreed_s = pack.rounds.start_s


@compiled
def watch_round(pack: Record, move_v: float, dt_s: float) -> None:
    """The votes that come from the median cell, which has moved by `move_v`."""
    pack.response.wrapping *= math.exp(-dt_s / tuning.WRAP_MEMORY_S)
    pack.response.moved_v += abs(move_v)
    pack.response.ranged_a += recent_range_a(pack)
    _watch_turns(pack, move_v)
    _watch_averages(pack)


@compiled
def _watch_turns(pack: Record, move_v: float) -> None:
    """The voltage turns round sharply only when the current changes."""
    response, rounds = pack.response, pack.rounds
    explained_v = tuning.UNEXPLAINED_FACTOR * max(rounds.ohm, pack.setup.model_ohm) * recent_range_a(pack)
    least_v = swing_v(pack)
    turned = move_v * response.heading_v < 0 and abs(move_v) > least_v + explained_v
    if turned and rounds.liveliness > tuning.LIVELY_SHARE:
        count_vote(pack, FAST, 0.0, 1.0)
    response.heading_v = move_v if abs(move_v) > least_v else response.heading_v


@compiled
def _watch_averages(pack: Record) -> None:
    """Vote on the change between two averages, each over a time that is long beside any error of timing."""
    response, rounds, setup, time_s = pack.response, pack.rounds, pack.setup, pack.now.time_s
    if response.block_rounds == 0:
        response.block_s = rounds.start_s
    response.block_rounds += 1
    response.block_v += (rounds.level_v - response.block_v) / response.block_rounds
    response.block_a += (rounds.level_a - response.block_a) / response.block_rounds
    if response.block_rounds < tuning.EVIDENCE_ROUNDS or time_s - response.block_s < tuning.EVIDENCE_S:
        return
    response.block_rounds = 0
    step_a = response.block_a - response.mean_a
    # A charger at the top, and a controller at the bottom, hold the voltage by changing the current.
    held = response.block_v < setup.floor_v or (response.block_a < 0 and response.block_v > setup.full_v)
    if not held and response.block_s - response.mean_s <= tuning.RAMP_S:
        if abs(step_a) < max(tuning.RAMP_C * setup.one_c_a, clear_step_v(pack) / rounds.ohm):
            return
        ohm = (response.mean_v - response.block_v) / step_a
        count_vote(pack, SLOW, math.copysign(1.0, ohm) if abs(ohm) > tuning.DEAF_SHARE * rounds.ohm else 0.0, 1.0)
    response.mean_s, response.mean_v, response.mean_a = time_s, response.block_v, response.block_a
