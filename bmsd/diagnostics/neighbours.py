"""Each cell's sensor beside the others, once a round. Cells in series carry one current, so they move together."""

import math

from bmsd.arrays import Floats, Record, Records
from bmsd.diagnostics import tuning
from bmsd.diagnostics.physics import median, recent_range_a
from bmsd.diagnostics.response import is_out_of_step
from bmsd.diagnostics.state import REVERSED, SHIFTED, SOUND, SPIKY, STUCK
from bmsd.diagnostics.voltage import doubts_current, is_held_by_charger, is_restless, set_fault, still_band_v
from bmsd.jit import compiled


@compiled
def compare_cells(pack: Record, cells: Records, scratch: Floats, move_v: float) -> None:
    """A cell's place is its distance from the median cell, once the drop over its resistance is taken out."""
    count = 0
    for k in range(len(cells)):
        if _is_fresh(pack, cells[k]):
            scratch[count] = _unloaded_v(pack, cells[k])
            count += 1
    if count < tuning.LEAST_COMPANY:
        return
    middle_v, count = median(scratch, count), 0
    timing_v = tuning.RESPONSE_MARGIN * max(
        pack.rounds.ohm * recent_range_a(pack), abs(move_v), abs(pack.rounds.last_move_v)
    )
    rate = tuning.ROUGHNESS_RATE if timing_v < tuning.SHIFT_V and not doubts_current(pack) else 0.0
    for k in range(len(cells)):
        cell = cells[k]
        if _is_fresh(pack, cell):
            place_v = _unloaded_v(pack, cell) - middle_v
            if math.isnan(cell.usual_place_v):
                cell.place_v = place_v
                _believe_place(cell)
            scratch[count] = cell.place_step_v = abs(place_v - cell.place_v)
            cell.place_v = place_v
            cell.roughness_v += rate * (min(cell.place_step_v, tuning.SHIFT_V) - cell.roughness_v)
            count += 1
    scatter_v = median(scratch, count)
    pack.voltages.roughness_v += rate * (scatter_v - pack.voltages.roughness_v)
    doubt_v = max(tuning.SCATTER_MARGIN * scatter_v, timing_v)
    for k in range(len(cells)):
        cell = cells[k]
        if _is_fresh(pack, cell):
            _watch_shift(pack, cell, doubt_v)
            _watch_standstill(pack, cell)
            if cell.fault == SOUND and is_restless(pack, cell, 1.0):
                set_fault(
                    pack, cell, SPIKY, pack.now.time_s - (pack.now.time_s - pack.rounds.start_s) / tuning.ROUGHNESS_RATE
                )


@compiled
def _is_fresh(pack: Record, cell: Record) -> bool:
    placed = cell.proven or not math.isnan(cell.usual_place_v)
    fresh: bool = placed and cell.voltage_s > pack.rounds.start_s and not (cell.jump_readings or cell.near_bleed)
    return fresh


@compiled
def _unloaded_v(pack: Record, cell: Record) -> float:
    sign = -1.0 if pack.shunt.fault == REVERSED else 1.0
    drop_v = sign * cell.ohm * cell.voltage_a if pack.now.heard and not is_out_of_step(pack) else 0.0
    unloaded_v: float = cell.voltage_v + drop_v
    return unloaded_v


@compiled
def _watch_shift(pack: Record, cell: Record, doubt_v: float) -> None:
    """A sensor leaves the others at once and keeps its distance. A cell that runs empty or full drifts off."""
    away_v = cell.place_v - cell.usual_place_v
    if cell.fault == SHIFTED:
        back = min(abs(away_v), abs(cell.place_v)) < abs(cell.fault_v) / 2 and not (cell.held or cell.left_rounds)
        cell.shift_rounds = cell.shift_rounds + 1 if back else 0
        cell.shift_s = cell.shift_s if back else pack.now.time_s
        if cell.shift_rounds >= tuning.SHIFT_ROUNDS and pack.now.time_s - cell.shift_s > tuning.MENDED_S:
            set_fault(pack, cell, SOUND, pack.now.time_s)
    elif cell.settled_rounds < tuning.SHIFT_ROUNDS:
        cell.settled_rounds = cell.settled_rounds + 1 if abs(away_v) < tuning.SHIFT_V / 3 else 0
        cell.usual_place_v += away_v / (1 + cell.settled_rounds)
        cell.apart, cell.place_a = False, cell.voltage_a
    elif cell.fault != SOUND or abs(cell.place_v) - abs(cell.usual_place_v) < tuning.SHIFT_V:
        cell.usual_place_v += min(max(away_v, -tuning.PLACE_STEP_V), tuning.PLACE_STEP_V)
        cell.place_a += (cell.voltage_a - cell.place_a) / tuning.SHIFT_ROUNDS
        cell.shift_rounds, cell.apart = 0, False
    elif cell.shift_rounds:
        _follow_shift(pack, cell, away_v, doubt_v)
    elif cell.place_step_v > abs(away_v) / 2 and abs(cell.usual_place_v) < tuning.SHIFT_V / 2:  # not on a knee already
        cell.shift_rounds, cell.shift_v, cell.shift_s, cell.apart = 1, away_v, pack.rounds.start_s, True
    else:
        _believe_place(cell)


@compiled
def _follow_shift(pack: Record, cell: Record, away_v: float, doubt_v: float) -> None:
    """A poor joint shifts a cell too, but only while a current flows that did not before."""
    beside = abs(cell.voltage_v - pack.rounds.level_v) + doubt_v < tuning.SHIFT_V  # so its resistance was misjudged
    drifting = abs(away_v - cell.shift_v) > abs(away_v) / 3 + 2 * doubt_v
    if beside or drifting or pack.now.time_s - cell.shift_s > tuning.SHIFT_WAIT_S:
        _believe_place(cell)
    elif doubt_v < abs(away_v):
        cell.shift_rounds += 1
        cell.shift_v += (away_v - cell.shift_v) / cell.shift_rounds
        load_a = min(abs(cell.voltage_a - cell.place_a), abs(cell.voltage_a))
        if cell.voltage_a < 0 < away_v:  # a charger cuts its current back for a high cell, which is then still lifted
            load_a += recent_range_a(pack)
        lasting = cell.shift_rounds >= tuning.SHIFT_ROUNDS and pack.now.time_s - cell.shift_s >= tuning.SHIFT_S
        if lasting and not doubts_current(pack) and load_a < tuning.SHIFT_LOAD_C * pack.setup.one_c_a:
            cell.fault_v = cell.shift_v
            set_fault(pack, cell, SHIFTED, cell.shift_s)


@compiled
def _believe_place(cell: Record) -> None:
    cell.usual_place_v, cell.settled_rounds, cell.shift_rounds, cell.apart = cell.place_v, 0, 0, False


@compiled
def _watch_standstill(pack: Record, cell: Record) -> None:
    """A stuck sensor may flicker. It stays within a narrow band while the other cells go on."""
    if not abs(cell.voltage_v - cell.still_v) <= still_band_v(pack) or math.isnan(cell.still_level_v):
        cell.still_v, cell.still_s, cell.still_rounds = cell.voltage_v, pack.now.time_s, 0
        cell.still_level_v, cell.left_rounds = pack.rounds.level_v, 0
        return
    cell.still_rounds += 1
    if cell.still_rounds == 1:  # the median of the round before may date from before a step
        cell.still_level_v = pack.rounds.level_v
    moved_v = pack.rounds.level_v - cell.still_level_v
    # An LFP cell stays on its plateau while others leave it, and a BMS holds a high cell until the others catch up.
    excused = cell.voltage_v < tuning.PLATEAU_TOP_V or (moved_v > 0 and cell.voltage_v > pack.rounds.level_v)
    excused = excused or is_held_by_charger(pack, cell)
    away_v = min(abs(moved_v), 2 * abs(pack.rounds.level_v - cell.voltage_v))  # they may only have caught up with it
    left = not excused and away_v > tuning.LEFT_BEHIND * still_band_v(pack)
    cell.left_rounds = cell.left_rounds + 1 if left else max(cell.left_rounds - 1, 0)
    lasting = cell.voltage_s - cell.still_s >= (tuning.STUCK_S if pack.setup.table else tuning.WITNESSED_STUCK_S)
    if lasting and cell.left_rounds >= tuning.STUCK_READINGS and cell.fault == SOUND:
        cell.fault_v = cell.still_v
        set_fault(pack, cell, STUCK, cell.still_s)
