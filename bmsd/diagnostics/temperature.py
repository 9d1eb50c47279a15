"""Temperatures: which of a sensor's readings are believed, how it has been rising, and each cell's mean.

Heat is told from a fault by how it came. A cell warms through the values in between, while a wire that shorts or breaks
gets there in one step. So a reading beyond the usual range of sensors is believed if the sensor climbed to it.
"""

import math
from collections.abc import Sequence

import numpy as np

from bmsd.arrays import Floats, Ints, Record, Records, new_records, record_dtype
from bmsd.cell.circuit import ROOM_C
from bmsd.diagnostics import tuning
from bmsd.diagnostics.physics import median
from bmsd.jit import compiled
from bmsd.readings import MAX_TABLE_STEP_S

END = -1
"""Ends a group in the list of members."""

HOT_C = 60.0
"""No lithium cell is meant to be warmer. A rise is followed for as long as it stays above this."""
BEYOND_ANY_SENSOR_C = 1400.0
"""Where the scale of a type K thermocouple ends."""
CALM_C, CALM_C_PER_S = 5.0, 0.02
"""A sensor that keeps within so much of a level that follows it at this rate, a fast charge's, is not rising."""
SWING_C = 10.0
"""A move of this size is more than noise: a rise beyond its largest step, or a fall that ends a rise."""
ERRATIC_FALLS, STEADY_FALLS, FALL_MEMORY_S = 2.5, 0.5, 1200.0
"""A sensor is erratic from the first count of falls down to the second. No pack cools by `SWING_C` three times within
minutes, but an input with no probe does."""
WRAPS_C = (256.0, 655.36, 6553.6, 65536.0)
"""What a frost gains when it is read without sign: 8 bits of 1 °C, and 16 bits of 0.01, 0.1 or 1 °C."""

_F, _I, _B = np.float64, np.int64, np.bool_
RISE = record_dtype(
    recent_c=(_F, 2),  # the two readings before the last, the older first
    level_c=_F,  # the median of the last three, which leaves out a lone spike
    level_s=_F,
    start_c=_F,  # where the present rise began, and when
    start_s=_F,
    top_c=_F,  # the highest level since, and when it was first reached
    top_s=_F,
    leap_c=_F,  # the largest single step since
    hot_s=_F,  # since when the level has been over HOT_C; NaN while it is not
    wavered=_B,  # a reading has lain SWING_C under the top since then
    crest_c=_F,  # the highest level since the last fall, and the lowest
    trough_c=_F,
    falls=_F,  # how often it has risen and fallen by SWING_C, fading with time
    erratic=_B,
)
SENSOR = record_dtype(
    value_c=_F,  # the last reading that was believed, and its time
    heard_s=_F,
    period_s=_F,  # the longest recent time between readings
    read_c=_F,  # the last reading of all, and its time
    read_s=_F,
    changed=_B,
    jumps=_I,
    jump_sign=_F,
    unsigned=_B,  # the last reading was a frost without its sign
    odd=_B,  # it is far colder than the median
    in_touch=_B,  # it has been near the median since its last jump, so it is on a cell and has cooled by degrees
    screened_c=_F,  # what the cells' temperatures use; NaN if it is silent, erratic or odd
    rise=RISE,
)


def new_sensors(count: int) -> Records:
    sensors = new_records(count, SENSOR)
    for name in ("value_c", "heard_s", "read_c", "read_s", "screened_c"):
        sensors[name] = math.nan
    sensors["rise"]["level_c"] = sensors["rise"]["hot_s"] = math.nan
    return sensors


def sensor_groups(sensors_of_cell: Sequence[tuple[int, ...]]) -> tuple[list[int], Ints]:
    """Each cell's group, and the sensors of all groups in one list. Cells with the same sensors share a group."""
    groups: dict[tuple[int, ...], int] = {}
    of_cell = [groups.setdefault(sensors, len(groups)) for sensors in sensors_of_cell]
    return of_cell, np.array([member for sensors in groups for member in (*sensors, END)], np.int64)


@compiled
def take_temperature(pack: Record, sensor: Record, time_s: float, read_c: float) -> None:
    if time_s > sensor.read_s:
        sensor.period_s = max(min(time_s - sensor.read_s, MAX_TABLE_STEP_S), sensor.period_s / 2)
    sensor.read_c, sensor.read_s = read_c, time_s
    frost_c = as_frost(read_c)
    sensor.unsigned = abs(frost_c - sensor.value_c) <= tuning.TEMPERATURE_JUMP_C
    if not (math.isnan(frost_c) or sensor.unsigned or sensor.value_c > HOT_C or sensor.jumps):
        return  # a frost that the sensor was not seen to cool to, and no heat that it was climbing to
    value_c = frost_c if sensor.unsigned else read_c
    if not tuning.COLDEST_C < value_c < BEYOND_ANY_SENSOR_C or _has_burnt(sensor.rise, time_s, value_c):
        return
    _follow_rise(sensor.rise, time_s, value_c)
    if sensor.rise.erratic:
        pack.thermal.unmixed = True
    elif _is_confirmed(sensor, time_s, value_c):
        if math.isnan(sensor.value_c):
            pack.thermal.mixed_s = -math.inf
        sensor.changed = sensor.changed or abs(value_c - sensor.value_c) > 0
        sensor.in_touch = sensor.in_touch and sensor.jumps == 0
        sensor.value_c, sensor.heard_s, sensor.jumps = value_c, time_s, 0
        pack.thermal.unmixed = True


@compiled
def as_frost(read_c: float) -> float:
    """The frost that this reading would be with its sign, or NaN."""
    for wrap_c in WRAPS_C:
        if tuning.COLDEST_C < read_c - wrap_c < 0:
            return read_c - wrap_c
    return math.nan


@compiled
def _has_burnt(rise: Record, time_s: float, value_c: float) -> bool:
    """Whether a sensor that was heating has dropped below where it began, as one does that burns through."""
    heating = rise.level_c >= HOT_C and rise.level_c - rise.start_c >= 2 * SWING_C
    burnt: bool = heating and value_c < rise.start_c - SWING_C and time_s - rise.level_s < FALL_MEMORY_S
    return burnt


@compiled
def _follow_rise(rise: Record, time_s: float, value_c: float) -> None:
    passed_s, recent_c = time_s - rise.level_s, rise.recent_c
    if math.isnan(rise.level_c) or passed_s > FALL_MEMORY_S:
        recent_c[0] = recent_c[1] = rise.level_c = rise.start_c = rise.crest_c = rise.trough_c = value_c
        rise.falls, rise.hot_s, passed_s = 0.0, math.nan, 0.0
    level_c = max(min(recent_c[0], recent_c[1]), min(max(recent_c[0], recent_c[1]), value_c))
    recent_c[0], recent_c[1] = recent_c[1], value_c
    fell = _count_falls(rise, passed_s, level_c)
    if math.isnan(rise.hot_s) or level_c < HOT_C:
        followed_c = rise.start_c + CALM_C_PER_S * passed_s
        # A fall, or the end of a hot spell, ends the rise.
        rise.start_c = level_c if fell or rise.level_c >= HOT_C else min(level_c, followed_c)
        rise.hot_s = time_s if level_c >= HOT_C else math.nan
        rise.wavered = False
        if level_c - rise.start_c < CALM_C:
            rise.start_s, rise.top_c, rise.top_s, rise.leap_c = time_s, level_c, time_s, 0.0
    rise.leap_c = max(rise.leap_c, level_c - rise.level_c)
    if level_c > rise.top_c:
        rise.top_c, rise.top_s = level_c, time_s
    rise.wavered = rise.wavered or value_c < rise.top_c - SWING_C
    rise.level_c, rise.level_s = level_c, time_s


@compiled
def _count_falls(rise: Record, passed_s: float, level_c: float) -> bool:
    """Gives whether the level has just come down by `SWING_C`. A steady cooling is counted only once."""
    rise.falls /= 1 + passed_s / FALL_MEMORY_S
    rise.crest_c = max(rise.crest_c, level_c)
    fell: bool = level_c < rise.crest_c - SWING_C
    if fell:
        rise.falls += rise.crest_c > rise.trough_c + SWING_C
        rise.crest_c = rise.trough_c = level_c
    rise.falls = min(rise.falls, 2 * ERRATIC_FALLS)
    rise.erratic = rise.falls > (STEADY_FALLS if rise.erratic else ERRATIC_FALLS)
    return fell


@compiled
def _is_confirmed(sensor: Record, time_s: float, value_c: float) -> bool:
    change_c, rise = value_c - sensor.value_c, sensor.rise
    if abs(change_c) > tuning.TEMPERATURE_JUMP_C + tuning.TEMPERATURE_RATE_C_PER_S * (time_s - sensor.heard_s):
        sign = math.copysign(1.0, change_c)
        sensor.jumps = sensor.jumps + 1 if sign == sensor.jump_sign else 1
        sensor.jump_sign = sign
        # A value that has never changed may be a placeholder, and is given up sooner.
        if sensor.jumps < tuning.CONFIRMING_READINGS - (not sensor.changed):
            return False
    crept = sensor.value_c > HOT_C and change_c < CALM_C
    climbed = rise.top_c - rise.start_c - rise.leap_c >= SWING_C
    # A code for a missing probe is always the same number, and a measurement is not.
    flickers = sensor.changed and 0 < abs(value_c - rise.recent_c[0]) < CALM_C
    confirmed: bool = value_c < tuning.HOTTEST_C or crept or climbed or flickers
    return confirmed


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
        sound = newest_s - sensor.heard_s <= tuning.TEMPERATURE_STALE_S and not sensor.rise.erratic
        sensor.screened_c = sensor.value_c if sound else math.nan
        if not math.isnan(sensor.screened_c):
            scratch[count] = sensor.screened_c
            count += 1
    if count:
        _set_median(pack, median(scratch, count))
    for k in range(len(sensors)):
        sensor = sensors[k]
        sensor.odd = sensor.screened_c < pack.thermal.median_c - tuning.ODD_COLD_C
        sensor.in_touch = sensor.in_touch or (sensor.changed and not sensor.odd)
        if sensor.odd:
            sensor.screened_c = math.nan
    group, total_c, count = 0, 0.0, 0
    for k in range(len(members)):
        if members[k] == END:
            group_c[group] = total_c / count if count else pack.thermal.median_c
            group, total_c, count = group + 1, 0.0, 0
        elif not math.isnan(sensors[members[k]].screened_c):
            total_c, count = total_c + sensors[members[k]].screened_c, count + 1
    pack.thermal.mixed_s, pack.thermal.unmixed = pack.now.time_s, False
