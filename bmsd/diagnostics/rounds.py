"""A round is one reading of every cell. At its end the cells are compared, and the current sensor is judged."""

import math

from bmsd.arrays import Floats, Record, Records
from bmsd.diagnostics import tuning
from bmsd.diagnostics.current_sensor import judge_round
from bmsd.diagnostics.neighbours import compare_cells
from bmsd.diagnostics.physics import median
from bmsd.diagnostics.response import has_followed, is_in_step
from bmsd.diagnostics.state import FAST, SOUND
from bmsd.diagnostics.voltage import has_stopped, note_level
from bmsd.diagnostics.wires import watch_wires
from bmsd.jit import compiled


@compiled
def note_time(pack: Record) -> None:
    """The first round starts with the first reading."""
    if math.isnan(pack.rounds.start_s):
        pack.rounds.start_s = pack.now.time_s


@compiled
def note_current(pack: Record, current_a: float) -> None:
    rounds = pack.rounds
    rounds.low_a, rounds.high_a = min(rounds.low_a, current_a), max(rounds.high_a, current_a)


@compiled
def completes_round(pack: Record, index: int) -> bool:
    """Whether this cell's reading ends the round. That waits for the last cell, so that all are of one sweep."""
    rounds, heard = pack.rounds, max(pack.voltages.cells_heard, 1)
    rounds.highest = max(rounds.highest, index)
    if pack.voltages.readings - rounds.readings_seen < heard or pack.now.time_s - rounds.start_s < tuning.ROUND_S:
        return False
    rounds.overdue += 1
    complete: bool = index >= rounds.last_highest or rounds.overdue >= heard
    return complete


@compiled
def end_round(pack: Record, cells: Records, scratch: Floats) -> None:
    rounds, voltages = pack.rounds, pack.voltages
    _note_liveliness(rounds, voltages.changes != rounds.changes_seen)
    if len(cells) >= tuning.LEAST_COMPANY:
        for k in range(len(cells)):
            scratch[k] = cells[k].trouble
        rounds.trouble = median(scratch, len(cells))
    move_v, count = _find_level(pack, cells, scratch)
    watch_wires(pack, cells, move_v)
    compare_cells(pack, cells, scratch, move_v)
    judge_round(pack, move_v, count)
    rounds.readings_seen, rounds.changes_seen = voltages.readings, voltages.changes
    rounds.votes_seen, rounds.ballots_seen = voltages.votes, voltages.ballots
    rounds.swings_with_seen, rounds.swings_against_seen = voltages.swings_with, voltages.swings_against
    rounds.last_low_a, rounds.last_high_a, rounds.last_move_v = rounds.low_a, rounds.high_a, move_v
    rounds.low_a = rounds.high_a = pack.gate.current_a
    rounds.start_s, rounds.last_highest, rounds.highest, rounds.overdue = pack.now.time_s, rounds.highest, 0, 0


@compiled
def _note_liveliness(rounds: Record, changed: bool) -> None:
    if changed:
        rounds.liveliness *= (1 - tuning.TROUBLE_RATE) ** rounds.quiet
        rounds.liveliness += tuning.TROUBLE_RATE * (1 - rounds.liveliness)
    rounds.quiet = 0 if changed else rounds.quiet + 1


@compiled
def _find_level(pack: Record, cells: Records, scratch: Floats) -> tuple[float, int]:
    """Gives how far the median of the sound cells has moved, and how many they are."""
    rounds, shunt = pack.rounds, pack.shunt
    count, total_a, total_ohm = 0, 0.0, 0.0
    for k in range(len(cells)):
        cell = cells[k]
        frozen = cell.held > 0 and has_stopped(pack)
        if cell.fault == SOUND and not frozen and pack.now.time_s - cell.voltage_s <= cell.stale_after_s:
            scratch[count] = cell.screened_v
            count, total_a, total_ohm = count + 1, total_a + cell.voltage_a, total_ohm + cell.ohm
    level_v = median(scratch, count)
    move_v = level_v - rounds.level_v
    if count:
        rounds.level_v, rounds.level_a = level_v, total_a / count
        for k in range(len(cells)):
            note_level(pack, cells[k])
        if shunt.fault == SOUND and (is_in_step(pack) or not has_followed(pack, FAST)):
            rounds.ohm = total_ohm / count
    return move_v, count
