"""One cell's reading: impossible, a spike, a stale repeat, or good."""

import math

import numpy as np

from bmsd.arrays import Record
from bmsd.diagnostics import tuning
from bmsd.diagnostics.physics import clear_step_v, least_move_v
from bmsd.diagnostics.response import is_in_step, is_out_of_step
from bmsd.diagnostics.state import IMPOSSIBLE, REVERSED, SHIFTED, SOUND, SPIKY, SPLIT, STUCK
from bmsd.jit import compiled

WITHHOLD, DOUBT, USE = range(3)
"""The verdicts. A doubted reading corrects the SOC and teaches nothing about health."""


@compiled
def judge_voltage(pack: Record, cell: Record, voltage_v: float, near_bleed: bool) -> int:
    """`near_bleed` is whether the BMS is bleeding this cell or a neighbour."""
    pack.voltages.readings += 1
    _note_arrival(pack, cell)
    echoes = voltage_v == pack.voltages.last_v or pack.voltages.cells_heard < tuning.LEAST_COMPANY
    cell.near_bleed = near_bleed
    cell.raw_v = pack.voltages.last_v = voltage_v
    if not pack.setup.lowest_v <= voltage_v <= pack.setup.highest_v:
        cell.rejected += 1
        cell.fault_v = voltage_v if cell.fault == SOUND else cell.fault_v
        _note_trouble(pack, cell, IMPOSSIBLE)
        return WITHHOLD
    if near_bleed and _is_moved_by_bleeding(pack, cell, voltage_v):
        cell.voltage_v = cell.screened_v = voltage_v
        cell.voltage_s, cell.jump_readings = pack.now.time_s, 0
        cell.voltage_a, cell.voltage_as = pack.now.current_a, pack.now.moved_as
        return WITHHOLD
    repeated = voltage_v == cell.voltage_v
    _note_plausible(pack, cell, voltage_v)
    verdict, believed = DOUBT, True
    if math.isnan(cell.base_v):
        pack.voltages.cells_heard += 1
        pack.voltages.upsets += 1
        cell.ohm = pack.setup.model_ohm
    elif (repeated and cell.jump_readings > 0) or _is_jump(pack, cell, voltage_v):
        believed = _confirm_jump(pack, cell, voltage_v, echoes)
    else:
        if cell.jump_readings:
            _reject_jump(pack, cell)
        _note_trouble(pack, cell, SOUND)
        if voltage_v == cell.base_v:
            verdict, believed = _judge_repeat(pack, cell), False
        else:
            verdict = _judge_change(pack, cell, voltage_v)
            # One odd reading is not fit to judge the next by. Two in a row are how things are.
            cell.odd = verdict == DOUBT and not cell.odd
            believed = not cell.odd
    if believed:
        _rebase(pack, cell, voltage_v)
    if cell.jump_readings:
        return WITHHOLD
    cell.woken = False
    if cell.split_rounds:
        return WITHHOLD
    cell.screened_v = voltage_v
    return verdict if cell.fault == SOUND and not cell.apart else WITHHOLD


@compiled
def _is_moved_by_bleeding(pack: Record, cell: Record, voltage_v: float) -> bool:
    """The bleed current drops a voltage in the sense wires: the cell reads low, and its neighbours read high."""
    alone_v = voltage_v - pack.rounds.level_v - cell.earlier_place_v
    load_v = tuning.RESPONSE_MARGIN * cell.ohm * (abs(pack.now.current_a - pack.rounds.level_a) + pack.now.skew_a)
    moved: bool = abs(alone_v) > tuning.BLEED_V + 2 * pack.voltages.quantum_v + load_v
    return moved and not (cell.woken or cell.split_rounds)


@compiled
def _note_arrival(pack: Record, cell: Record) -> None:
    interval_s = pack.now.time_s - cell.heard_s
    cell.heard_s = pack.now.time_s
    if interval_s > cell.stale_after_s:
        cell.woken, cell.steps_seen, cell.held = True, 0.0, 0
        cell.base_s = cell.trouble_s = pack.now.time_s
        cell.still_v, cell.apart, cell.shift_rounds = math.nan, False, 0
        cell.usual_place_v = cell.usual_place_v if cell.fault == SHIFTED else math.nan
        cell.raw_place_v = cell.earlier_place_v = cell.raw_place_v if cell.fault == SPLIT else math.nan
        interval_s = cell.stale_after_s
    if interval_s > tuning.STALE_PERIODS * cell.period_s:  # nobody saw the value stand through a pause
        cell.held_s, cell.still_s = cell.held_s + interval_s, cell.still_s + interval_s
    if interval_s >= 0:
        usual_s = interval_s if math.isnan(cell.period_s) else cell.period_s
        cell.period_s = usual_s + tuning.PERIOD_RATE * (interval_s - usual_s)
        cell.stale_after_s = max(tuning.STALE_PERIODS * cell.period_s, tuning.SHORTEST_STALE_S)
    if pack.setup.table:
        cell.stale_after_s = pack.setup.max_step_s


@compiled
def _note_plausible(pack: Record, cell: Record, voltage_v: float) -> None:
    """Learn the sensor's resolution, and how much of the voltages' movement the current leaves unexplained."""
    move_v = abs(voltage_v - cell.voltage_v)
    if move_v > tuning.FINEST_STEP_V:
        pack.voltages.quantum_v = min(pack.voltages.quantum_v, move_v)
        pack.voltages.changes += 1
    if move_v >= 0 and not cell.woken:
        surprising = move_v - _explained_v(pack, cell, cell.voltage_a, cell.voltage_as) > pack.voltages.surprise_v
        # Three steps down for one up: it settles on the third quartile.
        rate = tuning.SURPRISE_RATE / pack.voltages.cells_heard
        surprise_v = pack.voltages.surprise_v * (1 + 3 * rate if surprising else 1 - rate)
        pack.voltages.surprise_v = min(max(surprise_v, tuning.LEAST_SURPRISE_V), tuning.MOST_SURPRISE_V)
    cell.voltage_v, cell.voltage_s = voltage_v, pack.now.time_s
    cell.voltage_a, cell.voltage_as = pack.now.current_a, pack.now.moved_as


@compiled
def _explained_v(pack: Record, cell: Record, from_a: float, from_moved_as: float) -> float:
    """The most that the current can have moved the cell since an earlier reading. Either way: its sign may be wrong."""
    swing_a = abs(pack.now.current_a - from_a) + pack.now.skew_a + cell.base_skew_a
    unlearned_ohm = max(cell.ohm, pack.setup.model_ohm) * tuning.UNLEARNED_MARGIN / (1 + cell.steps_seen) ** 2
    slow_v = tuning.STEEPEST_V * (pack.now.moved_as - from_moved_as) / (3600 * pack.setup.one_c_a)
    explained_v: float = swing_a * (tuning.RESPONSE_MARGIN * cell.ohm + unlearned_ohm) + slow_v
    return explained_v


@compiled
def _noise_v(pack: Record) -> float:
    noise_v: float = tuning.SPIKE_V + 2 * pack.voltages.quantum_v + tuning.SURPRISE_MARGIN * pack.voltages.surprise_v
    return noise_v


@compiled
def _is_jump(pack: Record, cell: Record, voltage_v: float) -> bool:
    move_v = abs(voltage_v - cell.base_v)
    if not (cell.proven or cell.woken) and _leaves_placeholder(pack, cell, voltage_v):
        return True
    explained_v = _explained_v(pack, cell, cell.base_a, cell.base_moved_as) + cell.trend_v
    jumped: bool = move_v > explained_v + _noise_v(pack)
    return jumped


@compiled
def _leaves_placeholder(pack: Record, cell: Record, voltage_v: float) -> bool:
    """Whether a value that has never changed was no measurement: it stood under load, or ends against the current."""
    fall_v, step_a = cell.base_v - voltage_v, pack.now.current_a - cell.base_a
    if abs(fall_v) <= tuning.PLACEHOLDER_JUMP_V + pack.voltages.quantum_v:
        return False
    doubt_a = pack.now.skew_a + cell.base_skew_a
    slow_v = tuning.STEEPEST_V * (pack.now.moved_as - cell.base_moved_as) / (3600 * pack.setup.one_c_a)
    most_v = max(step_a * math.copysign(1.0, fall_v) + doubt_a, 0.0) * tuning.UNLEARNED_MARGIN * pack.setup.model_ohm
    left: bool = (
        cell.stood_loaded
        or cell.base_v == pack.voltages.placeholder_v
        or abs(fall_v) > tuning.SPIKE_V + most_v + slow_v
    )
    return left


@compiled
def _confirm_jump(pack: Record, cell: Record, voltage_v: float, echoes: bool) -> bool:
    """Whether the cell has really moved to this voltage. A placeholder never changes, and `echoes` other cells."""
    if cell.jump_readings:
        explained_v = _explained_v(pack, cell, cell.jump_a, cell.jump_moved_as) + _noise_v(pack)
        slept = pack.now.time_s - cell.jump_s > cell.stale_after_s and cell.woken
        if abs(voltage_v - cell.jump_v) > explained_v and not slept:
            _reject_jump(pack, cell)
    if cell.jump_readings == 0:
        cell.jump_v, cell.jump_s = voltage_v, pack.now.time_s
        cell.jump_a, cell.jump_moved_as = pack.now.current_a, pack.now.moved_as
    cell.jump_readings += 1
    alive = voltage_v != cell.jump_v
    if cell.woken and pack.setup.table:
        confirmed = True
    elif not cell.proven:
        confirmed = cell.jump_readings >= tuning.CONFIRMING_READINGS - 1
    else:
        confirmed = cell.jump_readings >= tuning.CONFIRMING_READINGS - cell.woken
        confirmed = confirmed and (alive or pack.now.time_s - cell.jump_s >= tuning.PLACEHOLDER_S)
    if confirmed:
        _accept_jump(pack, cell, alive or (cell.proven and not echoes))
    return confirmed


@compiled
def _accept_jump(pack: Record, cell: Record, alive: bool) -> None:
    if not cell.proven and not cell.woken:
        cell.placeholders += 1
        pack.voltages.events += 1
        pack.voltages.placeholder_v = cell.base_v
    if cell.woken or not (cell.proven and alive):
        pack.voltages.upsets += 1
    if cell.fault == STUCK:
        set_fault(pack, cell, SOUND, pack.now.time_s)
    # Until the end of the round tells whether the others came along.
    cell.apart = cell.apart or (cell.proven and not cell.woken and pack.voltages.cells_heard >= tuning.LEAST_COMPANY)
    cell.proven, cell.jump_readings, cell.steps_seen = alive, 0, 0.0


@compiled
def _reject_jump(pack: Record, cell: Record) -> None:
    cell.rejected += cell.jump_readings
    cell.jump_readings = 0
    _note_trouble(pack, cell, SPIKY)


@compiled
def _judge_repeat(pack: Record, cell: Record) -> int:
    """The same value again: right at rest, but stale once the cell must have moved."""
    cell.stood_loaded = cell.stood_loaded or abs(pack.now.current_a) > tuning.STEP_C * pack.setup.one_c_a
    witnessed = _others_moved(pack, cell, tuning.WITNESS_V)
    stopped = has_stopped(pack)
    if (cell.held and (witnessed or stopped)) or _should_have_moved(pack, cell):
        cell.held_s = cell.held_s if cell.held else pack.now.time_s
        cell.held += 1
    elif cell.held:  # a short pulse may have passed between two readings
        cell.held -= 1
        return WITHHOLD
    else:
        cell.proven = cell.proven or pack.now.time_s - cell.base_s > tuning.PROVEN_S
        if (
            pack.shunt.fault == SOUND
            and pack.rounds.ohm * abs(pack.now.current_a - cell.base_a) > 2 * pack.voltages.quantum_v
        ):
            return WITHHOLD  # sent again and not measured again, it would teach that the cell has no resistance
        return USE if cell.proven else DOUBT
    if not (witnessed or stopped):
        return DOUBT if pack.shunt.fault != SOUND else WITHHOLD  # it may be the current that is false
    lasting_s = tuning.WITNESSED_STUCK_S if witnessed and not pack.setup.table else tuning.STUCK_S
    if cell.fault == SOUND and cell.held >= tuning.STUCK_READINGS and pack.now.time_s - cell.held_s >= lasting_s:
        cell.fault_v = cell.base_v
        set_fault(pack, cell, STUCK, cell.base_s)
    return WITHHOLD


@compiled
def _should_have_moved(pack: Record, cell: Record) -> bool:
    spared_as = tuning.OFFSET_C * pack.setup.one_c_a * (pack.now.time_s - cell.base_s)
    step_a = pack.now.current_a - cell.base_a
    step_a = math.copysign(max(abs(step_a) - pack.now.skew_a - cell.base_skew_a, 0.0), step_a)
    least_v = least_move_v(pack, cell.base_v, step_a, pack.now.net_as - cell.base_net_as, spared_as)
    left_behind = cell.base_v > tuning.PLATEAU_TOP_V and _others_moved(pack, cell, tuning.SPIKE_V)
    should: bool = left_behind or (pack.now.heard and least_v > 2 * pack.voltages.quantum_v + tuning.STILL_MARGIN_V)
    return should


@compiled
def has_stopped(pack: Record) -> bool:
    """Whether repeats are news: the readings used to flicker, and now none does."""
    share = tuning.LIVELY_SHARE if pack.voltages.cells_heard >= tuning.LEAST_COMPANY else tuning.LONE_LIVELY_SHARE
    stopped: bool = pack.rounds.liveliness > share and pack.rounds.quiet > 1
    return stopped


@compiled
def doubts_current(pack: Record) -> bool:
    """If so, a move that the current does not explain says nothing about a cell."""
    doubted: bool = not pack.now.heard or pack.shunt.fault not in (SOUND, REVERSED) or pack.steady.swings > 1
    return doubted


@compiled
def still_band_v(pack: Record) -> float:
    band_v: float = tuning.FLICKER_V + 2 * pack.voltages.quantum_v
    return band_v


@compiled
def is_restless(pack: Record, cell: Record, share: float) -> bool:
    """Whether the cell's place among the others changes by more than this share of what marks a noisy sensor."""
    restless: bool = cell.roughness_v > share * (tuning.ROUGH_V + tuning.ROUGH_FACTOR * pack.voltages.roughness_v)
    return restless


@compiled
def _others_moved(pack: Record, cell: Record, margin_v: float) -> bool:
    moved_v = np.minimum(abs(pack.rounds.level_v - cell.base_level_v), abs(pack.rounds.level_v - cell.early_level_v))
    moved: bool = pack.voltages.cells_heard >= tuning.LEAST_COMPANY and moved_v > margin_v + 2 * pack.voltages.quantum_v
    return moved and not is_held_by_charger(pack, cell)


@compiled
def is_held_by_charger(pack: Record, cell: Record) -> bool:
    """At the end of a charge the current tapers so that the highest cell stays put."""
    held: bool = cell.voltage_a < 0 and cell.voltage_v > max(pack.rounds.level_v, pack.setup.full_v)
    return held


@compiled
def _judge_change(pack: Record, cell: Record, voltage_v: float) -> int:
    """A new value within bounds. If the current stepped too, see how the cell answered."""
    cell.proven = True
    step_a = pack.now.current_a - cell.base_a
    sure_a = abs(step_a) - pack.now.skew_a - cell.base_skew_a
    if cell.woken or not pack.now.heard or sure_a < max(tuning.STEP_C * pack.setup.one_c_a, abs(step_a) / 2):
        return USE
    ohm = (cell.base_v - voltage_v) / step_a
    cell.steps_seen = min(cell.steps_seen + 1, tuning.STEP_MEMORY)
    cell.ohm += (max(abs(ohm), pack.shunt.least_ohm) - cell.ohm) / (1 + cell.steps_seen)
    # By the model's resistance too: a learned one shrinks with each step that goes unanswered.
    if (
        max(pack.rounds.ohm, pack.setup.model_ohm) * sure_a < clear_step_v(pack)
        or max(cell.base_v, voltage_v) < pack.setup.floor_v
    ):
        return USE
    answered = abs(ohm) > tuning.DEAF_SHARE * pack.rounds.ohm
    vote = math.copysign(1.0, ohm) if answered else 0.0
    pack.voltages.ballots += 1
    pack.voltages.votes += vote
    if sure_a > max(pack.gate.peak_a, tuning.RAMP_C * pack.setup.one_c_a) and pack.now.current_a * cell.base_a < 0:
        pack.voltages.swings_with += vote > 0
        pack.voltages.swings_against += vote < 0
    if pack.shunt.fault == SOUND and is_in_step(pack) and pack.voltages.cells_heard >= tuning.LEAST_COMPANY:
        cell.deafness += tuning.TROUBLE_RATE * ((not answered) - cell.deafness)
        if cell.deafness < tuning.FAULTY_SHARE:
            cell.answered_s = pack.now.time_s
        elif cell.deafness > tuning.DEAF_FAULTY_SHARE and cell.fault == SOUND:
            cell.fault_v = voltage_v
            set_fault(pack, cell, STUCK, cell.answered_s)
    return USE if vote > 0 or is_out_of_step(pack) else DOUBT


@compiled
def _rebase(pack: Record, cell: Record, voltage_v: float) -> None:
    move_v = abs(voltage_v - cell.base_v)
    cell.trend_v = move_v if move_v > 0 and cell.proven and not cell.woken else 0.0
    cell.steps_seen /= 1 + (pack.now.moved_as - cell.base_moved_as) / (
        3600 * pack.setup.one_c_a * tuning.STEP_MEMORY_SOC
    )
    cell.base_v, cell.base_s, cell.base_level_v = voltage_v, pack.now.time_s, math.nan
    cell.base_a, cell.base_skew_a = pack.now.current_a, pack.now.skew_a
    cell.base_net_as, cell.base_moved_as = pack.now.net_as, pack.now.moved_as
    cell.held, cell.stood_loaded, cell.early_level_v = 0, False, pack.rounds.level_v


@compiled
def note_level(pack: Record, cell: Record) -> None:
    """At a round's end: keep where the median cell stood when this cell took its present value."""
    if math.isnan(cell.base_level_v) and cell.base_s <= pack.rounds.start_s:
        cell.base_level_v = pack.rounds.level_v
        if math.isnan(cell.early_level_v):
            cell.early_level_v = pack.rounds.level_v


@compiled
def _note_trouble(pack: Record, cell: Record, trouble: int) -> None:
    """Keep the share of bad readings, and begin or end a fault by it."""
    if trouble != SOUND and cell.trouble < tuning.TROUBLE_RATE:
        cell.trouble_s = pack.now.time_s
    cell.trouble += tuning.TROUBLE_RATE * ((trouble != SOUND) - cell.trouble)
    if cell.fault == SOUND:
        excused = trouble == SPIKY and (doubts_current(pack) or pack.rounds.trouble > tuning.TROUBLE_RATE)
        lasting = cell.trouble > tuning.FAULTY_SHARE and pack.now.time_s - cell.trouble_s > tuning.PLACEHOLDER_S
        if trouble and lasting and not excused:
            set_fault(pack, cell, trouble, cell.trouble_s)
    elif cell.trouble < tuning.MENDED_SHARE and _is_mended(pack, cell):
        set_fault(pack, cell, SOUND, pack.now.time_s)
    if trouble == SPIKY and cell.fault in (SPIKY, IMPOSSIBLE) and pack.voltages.cells_heard >= tuning.LEAST_COMPANY:
        cell.roughness_v = tuning.SHIFT_V  # a restless load hides noise, so only calm rounds can clear it


@compiled
def _is_mended(pack: Record, cell: Record) -> bool:
    mended = cell.fault not in (SHIFTED, SPLIT) and not is_restless(pack, cell, 0.5)
    if cell.fault == STUCK:
        moved = abs(cell.base_v - cell.fault_v) > still_band_v(pack)
        mended = moved and not cell.held and cell.deafness < tuning.FAULTY_SHARE
    return mended


@compiled
def set_fault(pack: Record, cell: Record, fault: int, since_s: float) -> None:
    if fault == SOUND and cell.fault != SHIFTED:
        cell.usual_place_v = math.nan
    cell.fault, cell.fault_since_s = fault, since_s
    pack.voltages.events += 1
    cell.shift_rounds, cell.left_rounds, cell.apart = 0, 0, False
