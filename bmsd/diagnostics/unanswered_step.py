"""A current that steps and stands while a cell's voltage does not answer. It may end too soon to raise an alarm."""

import math

from bmsd.arrays import Record
from bmsd.diagnostics import tuning
from bmsd.diagnostics.physics import clear_step_v
from bmsd.diagnostics.response import is_in_step
from bmsd.diagnostics.state import SOUND
from bmsd.jit import compiled


@compiled
def disputed_a(pack: Record, cell: Record) -> float:
    """How much of the present current the cell's newest reading denies."""
    if cell.fault != SOUND or cell.jump_readings or cell.voltage_s != pack.now.time_s:
        return 0.0
    step_a: float = pack.now.current_a - cell.granted_a
    if not _is_unanswered(pack, cell, step_a):
        _grant(pack, cell)
        return 0.0
    if not abs(pack.now.current_a - cell.denied_a) < tuning.STEADY_C * pack.setup.one_c_a:
        cell.denied_a, cell.denied_s = pack.now.current_a, pack.now.time_s
    return abs(step_a) if pack.now.time_s - cell.denied_s >= tuning.DISPUTE_AFTER_S else 0.0


@compiled
def _is_unanswered(pack: Record, cell: Record, step_a: float) -> bool:
    least_a = max(tuning.DISPUTED_C * pack.setup.one_c_a, clear_step_v(pack) / pack.rounds.ohm)
    judged = pack.shunt.fault == SOUND and pack.now.heard and max(cell.granted_v, cell.voltage_v) > pack.setup.floor_v
    if not (judged and abs(step_a) > least_a and pack.now.time_s - cell.granted_s < tuning.DISPUTE_UNTIL_S):
        return False
    unanswered: bool = (cell.granted_v - cell.voltage_v) / step_a < tuning.DISPUTED_SHARE * cell.granted_ohm
    return unanswered


@compiled
def _grant(pack: Record, cell: Record) -> None:
    """Keep this reading to judge later ones by, unless the voltages lag and it may belong to an earlier current."""
    in_step = pack.now.heard and is_in_step(pack)
    cell.granted_v, cell.granted_a, cell.granted_ohm = cell.voltage_v, pack.now.current_a, cell.ohm
    cell.granted_s, cell.denied_a = pack.now.time_s if in_step else math.nan, math.nan
