"""Temperatures: each sensor is screened, and each cell gets the mean of its sound ones."""

import math
from collections.abc import Sequence

import numpy as np

from bmsd.arrays import Floats, Ints, Record, Records
from bmsd.cell.circuit import ROOM_C
from bmsd.diagnostics import tuning
from bmsd.diagnostics.physics import median
from bmsd.jit import compiled

END = -1
"""Ends a group in the list of members."""


def sensor_groups(sensors_of_cell: Sequence[tuple[int, ...]]) -> tuple[list[int], Ints]:
    """Each cell's group, and the sensors of all groups in one list. Cells with the same sensors share a group."""
    groups: dict[tuple[int, ...], int] = {}
    of_cell = [groups.setdefault(sensors, len(groups)) for sensors in sensors_of_cell]
    return of_cell, np.array([member for sensors in groups for member in (*sensors, END)], np.int64)


@compiled
def take_temperature(pack: Record, sensor: Record, time_s: float, value_c: float) -> None:
    if not tuning.COLDEST_C < value_c < tuning.HOTTEST_C:
        return
    change_c = value_c - sensor.value_c
    if abs(change_c) > tuning.TEMPERATURE_JUMP_C + tuning.TEMPERATURE_RATE_C_PER_S * (time_s - sensor.heard_s):
        sign = math.copysign(1.0, change_c)
        sensor.jumps = sensor.jumps + 1 if sign == sensor.jump_sign else 1
        sensor.jump_sign = sign
        # A value that has never changed may be a placeholder, and is given up sooner.
        if sensor.jumps < tuning.CONFIRMING_READINGS - (not sensor.changed):
            return
    if math.isnan(change_c):
        pack.thermal.mixed_s = -math.inf
    sensor.changed = sensor.changed or abs(change_c) > 0
    sensor.value_c, sensor.heard_s, sensor.jumps = value_c, time_s, 0
    pack.thermal.unmixed = True


@compiled
def _set_median(pack: Record, median_c: float) -> None:
    """If it leaps just after the start, the cells were stepped at a placeholder, or at none."""
    if math.isnan(pack.thermal.first_mixed_s):
        pack.thermal.first_mixed_s = pack.now.time_s
    before_c = ROOM_C if math.isnan(pack.thermal.median_c) else pack.thermal.median_c
    booting = pack.voltages.cells_heard > 0 and pack.now.time_s - pack.thermal.first_mixed_s < tuning.PROVEN_S
    if booting and abs(median_c - before_c) > tuning.MISLEADING_C:
        pack.thermal.events += 1
    pack.thermal.median_c = median_c


@compiled
def is_mixing_due(pack: Record) -> bool:
    due: bool = pack.thermal.unmixed and pack.now.time_s - pack.thermal.mixed_s >= tuning.MIXING_S
    return due


@compiled
def mix_temperatures(pack: Record, sensors: Records, members: Ints, group_c: Floats, scratch: Floats) -> None:
    """Leave out the sensors that are silent or odd, and average the rest. A group with none takes the median."""
    newest_s, count = -math.inf, 0
    for k in range(len(sensors)):
        if not math.isnan(sensors[k].value_c):
            newest_s = max(newest_s, sensors[k].heard_s)
    for k in range(len(sensors)):
        sensor = sensors[k]
        sensor.screened_c = sensor.value_c if newest_s - sensor.heard_s <= tuning.TEMPERATURE_STALE_S else math.nan
        if not math.isnan(sensor.screened_c):
            scratch[count] = sensor.screened_c
            count += 1
    _set_median(pack, median(scratch, count))
    for k in range(len(sensors)):
        if sensors[k].screened_c < pack.thermal.median_c - tuning.ODD_COLD_C:
            sensors[k].screened_c = math.nan
    group, total_c, count = 0, 0.0, 0
    for k in range(len(members)):
        if members[k] == END:
            group_c[group] = total_c / count if count else pack.thermal.median_c
            group, total_c, count = group + 1, 0.0, 0
        elif not math.isnan(sensors[members[k]].screened_c):
            total_c, count = total_c + sensors[members[k]].screened_c, count + 1
    pack.thermal.mixed_s, pack.thermal.unmixed = pack.now.time_s, False
