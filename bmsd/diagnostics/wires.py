"""The sense wires. Two neighbouring cells share one, and a BMS bleeds a cell through those that it measures with."""

import math

from bmsd.arrays import Record, Records
from bmsd.cell.circuit import clamp
from bmsd.diagnostics import tuning
from bmsd.diagnostics.state import SOUND, SPLIT
from bmsd.diagnostics.voltage import set_fault
from bmsd.jit import compiled


@compiled
def watch_wires(pack: Record, cells: Records, move_v: float) -> None:
    """At a round's end, in which the median cell moved by `move_v`.

    A bad wire between two cells adds to one reading what it takes from the other, which two real cells do not do.
    This looks at the readings as they came, since they are often impossible or taken for spikes.
    """
    if pack.voltages.cells_heard < tuning.LEAST_COMPANY:
        return
    least_v = tuning.SPLIT_V + tuning.RESPONSE_MARGIN * max(abs(move_v), abs(pack.rounds.last_move_v))
    for k in range(len(cells) - 1):
        one_v, other_v = _away_v(pack, cells[k]), _away_v(pack, cells[k + 1])
        size_v = min(abs(one_v), abs(other_v))
        # Two cells that were apart on a knee, and have come back to the others, are not split.
        apart_v = max(abs(cells[k].raw_v - pack.rounds.level_v), abs(cells[k + 1].raw_v - pack.rounds.level_v))
        if size_v > least_v and apart_v > least_v / 2 and abs(one_v + other_v) < tuning.SPLIT_MISMATCH * size_v:
            # Cells are read in turn, so a step of the load parts two neighbours too, but takes their others along.
            below_v = _away_v(pack, cells[k - 1]) if k else 0.0
            above_v = _away_v(pack, cells[k + 2]) if k + 2 < len(cells) else 0.0
            if not (abs(below_v) > size_v / 2 or abs(above_v) > size_v / 2):
                _note_split(pack, cells[k], k + 1)
                _note_split(pack, cells[k + 1], k)
    for k in range(len(cells)):
        cell = cells[k]
        if cell.split_rounds or cell.fault == SPLIT:
            _follow_split(pack, cell, cells[cell.partner])
        elif cell.near_bleed:
            cell.raw_place_v = cell.earlier_place_v
        elif not math.isnan(_away_v(pack, cell)) and not cell.apart:
            # On a knee of the OCV curve cells part quickly, so there only a leap counts.
            on_knee = not pack.setup.empty_v < pack.rounds.level_v < pack.setup.full_v
            most_v = tuning.SHIFT_V if on_knee else tuning.PLACE_STEP_V
            cell.earlier_place_v = cell.raw_place_v
            cell.raw_place_v += clamp(_away_v(pack, cell), -most_v, most_v)
        elif math.isnan(cell.raw_place_v) and cell.proven and not cell.jump_readings:
            cell.raw_place_v = cell.screened_v - pack.rounds.level_v


@compiled
def _away_v(pack: Record, cell: Record) -> float:
    """How far this round's reading is from the cell's usual place beside the median cell. NaN if there is none."""
    fresh = cell.heard_s > pack.rounds.start_s and not cell.near_bleed
    return cell.raw_v - pack.rounds.level_v - cell.raw_place_v if fresh else math.nan


@compiled
def _note_split(pack: Record, cell: Record, partner: int) -> None:
    if cell.split_rounds == 0:
        cell.split_since_s = pack.rounds.start_s
    cell.split_rounds += 1
    cell.split_s, cell.partner = pack.now.time_s, partner
    if cell.split_rounds >= tuning.CONFIRMING_READINGS and cell.fault != SPLIT:
        cell.fault_v = _away_v(pack, cell)
        set_fault(pack, cell, SPLIT, cell.split_since_s)


@compiled
def _follow_split(pack: Record, cell: Record, partner: Record) -> None:
    """The pair's sum is still measured well. Each is judged as if all of its change were its own, to hide no danger."""
    away_v = _away_v(pack, cell)
    if abs(away_v) > tuning.SPLIT_V and (cell.fault == SPLIT or cell.split_s == pack.now.time_s):
        cell.split_s = pack.now.time_s
    elif cell.fault != SPLIT:
        cell.split_rounds = 0
        return
    elif pack.now.time_s - cell.split_s > tuning.LOOSE_S and not math.isnan(away_v):
        cell.split_rounds = 0
        set_fault(pack, cell, SOUND, pack.now.time_s)
    voltage_v = cell.raw_v + _away_v(pack, partner)
    if pack.setup.lowest_v <= voltage_v <= pack.setup.highest_v:
        cell.screened_v = voltage_v
