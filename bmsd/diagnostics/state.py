"""What the screen remembers of a pack, of each cell and of each temperature sensor."""

import math

import numpy as np

from bmsd.arrays import Records, new_records, record_dtype
from bmsd.cell.model import Cell
from bmsd.diagnostics import tuning
from bmsd.packfile.spec import PackSpec
from bmsd.readings import COARSEST_STEP_V

STEP_CELL, CATCH_UP = 254, 255
"""Kinds of READING that carry no value: count one cell's charge up to this time, or every cell's."""

SOUND = 0
IMPOSSIBLE, SPIKY, STUCK, SHIFTED = range(1, 5)
"""A cell's `fault`."""
UNHEARD, FROZEN, FALSE, ERRATIC, REVERSED = range(1, 6)
"""The pack's `fault`, which is its current sensor's."""

QUEUE = 1024
"""Current samples kept: those waiting to be integrated, and a few before them."""

_F, _I, _B = np.float64, np.int64, np.bool_

PACK = record_dtype(
    # Settings
    table=_B,
    step_always=_B,  # also for a cell that has never had a plausible reading
    max_step_s=_F,
    lag_s=_F,
    bleed_a=_F,
    one_c_a=_F,
    lowest_v=_F,
    highest_v=_F,
    empty_v=_F,  # under this a load may be cut back to hold the voltage
    floor_v=_F,  # under this it is likely
    full_v=_F,  # over this a BMS may balance
    model_ohm=_F,
    bounds=(_F, 6),  # as `Watch.bounds`
    # What the monitor must attend to
    time_s=_F,  # of the last reading
    look_every_s=_F,
    look_s=_F,
    looked_s=_F,
    sample_every_s=_F,
    sample_s=_F,
    sampled_s=_F,
    silent_s=_F,  # when the pack counts as silent, if nothing more is heard
    watching=_B,  # whether a reading out of bounds brings the next look forward
    news=_B,  # a fault began or ended, or a cell's SOC is to be found afresh
    steps=_I,  # written in this call
    steps_before_news=_I,
    bms_soc=_F,
    bms_voltage_v=_F,
    # The current as it arrives
    current_a=_F,
    current_s=_F,
    period_s=_F,
    gap_s=_F,
    slew_a_per_s=_F,
    peak_a=_F,  # the largest that lasted
    wild_a=_F,  # a sample that waits for a witness
    wild_since_s=_F,
    wild_s=_F,
    jolt_a=_F,  # a sample far from the one before, which waits for the next
    jolt_s=_F,
    spike_a=_F,  # the last that did not last
    pulsed=_B,  # it was like the one before
    refused_a=_F,  # the last that was not believed
    discharged_as=_F,
    charged_as=_F,
    queue_s=(_F, QUEUE),
    queue_a=(_F, QUEUE),
    queue_joined=(np.uint8, QUEUE),  # no gap lies before the sample
    head=_I,
    tail=_I,
    # The current as measured, at the moment that the LOAD has reached
    moment_s=_F,
    heard=_B,
    held_a=_F,
    held_s=_F,
    moment_a=_F,
    skew_a=_F,
    net_as=_F,
    moved_as=_F,
    # The voltages
    quantum_v=_F,
    surprise_v=_F,
    ohm=_F,  # the usual voltage step over the current step
    least_ohm=_F,
    roughness_v=_F,  # of the median cell
    liveliness=_F,  # the share of rounds in which some reading changed, up to the last such round
    quiet_rounds=_I,  # since then
    placeholder_v=_F,  # the last value that turned out to be one
    cells_heard=_I,
    swept_s=_F,
    # The round in progress
    round_s=_F,
    round_readings=_I,
    round_changed=_B,
    round_ballots=_F,
    round_votes=_F,
    round_low_a=_F,
    round_high_a=_F,
    last_low_a=_F,  # of the round before
    last_high_a=_F,
    unsettled=_B,  # something other than the current has moved the voltages
    # The median cell, and the current at its moment
    level_v=_F,
    level_a=_F,
    level_move_v=_F,  # the largest of late
    last_move_v=_F,
    heading_v=_F,  # the last move that was more than noise
    # The evidence on the current sensor
    votes=_F,
    ballots=_F,
    streak=_F,  # the weight of the last votes that were all for, or (negative) all against
    proven=_B,
    agreed_s=_F,
    answered_a=_F,
    steady_s=_F,
    steady_rounds=_I,
    steady_a=_F,  # the mean
    steady_low_a=_F,
    steady_high_a=_F,
    swings=_F,
    swing_v=_F,  # the extreme of the swing in progress
    swing_sign=_F,
    leap_s=_F,
    leap_from_v=_F,
    still_s=_F,
    still_low_v=_F,
    still_high_v=_F,
    still_low_a=_F,
    still_high_a=_F,
    still_as=_F,
    still_c=_F,
    too_still_s=_F,
    too_still_rounds=_I,
    drift_s=_F,
    drift_v=_F,
    drift_a=_F,
    drift_as=_F,
    drift_c=_F,
    ramp_s=_F,
    ramp_v=_F,
    ramp_a=_F,
    creep_v=_F,
    creeps=_I,
    unheard_since_s=_F,
    blind_a=_F,  # the doubt about the current, should it be unknown
    fault=_I,
    fault_since_s=_F,
    evidence_s=_F,
    evidence_a=_F,
    # Temperature
    temperature_c=_F,  # the median
    first_mixed_s=_F,
    misled=_B,  # the first temperatures were placeholders
    mixed_s=_F,
    unmixed=_B,
)

CELL = record_dtype(
    group=_I,  # of temperature sensors
    stepped_s=_F,
    balancing=_B,
    bleed_s=_F,
    bled_as=_F,
    unstepped_bleed_as=_F,
    rejected=_I,
    heard_s=_F,
    period_s=_F,
    stale_after_s=_F,
    # The last reading that was not impossible
    voltage_v=_F,
    voltage_s=_F,
    voltage_a=_F,
    voltage_as=_F,
    # The last new value that was believed, which the next is judged against
    base_v=_F,
    base_s=_F,
    base_a=_F,
    base_skew_a=_F,
    base_net_as=_F,
    base_moved_as=_F,
    base_level_v=_F,  # the median cell in the first whole round after it
    early_level_v=_F,  # and in the one before; a pulse may have been passing in either
    trend_v=_F,
    screened_v=_F,
    proven=_B,  # the base is no placeholder
    stood_loaded=_B,  # it was repeated while a current flowed
    woken=_B,  # the cell was silent since
    ohm=_F,
    steps_seen=_F,
    odd=_B,
    # The last reading that did not dispute the current
    granted_v=_F,
    granted_a=_F,
    granted_s=_F,
    granted_ohm=_F,
    denied_a=_F,  # the current that it has not answered since
    denied_s=_F,  # since when that has stood
    # A jump that waits to be confirmed
    jump_v=_F,
    jump_s=_F,
    jump_a=_F,
    jump_moved_as=_F,
    jump_readings=_I,
    # The evidence on its sensor
    held=_I,  # repeats of the base since it should have moved
    held_s=_F,
    trouble=_F,
    trouble_s=_F,
    deafness=_F,
    answered_s=_F,
    fault=_I,
    fault_since_s=_F,
    fault_v=_F,
    restart=_B,
    # Beside the other cells
    place_v=_F,
    place_step_v=_F,  # since the round before
    usual_place_v=_F,
    settled_rounds=_I,  # in which it has kept that place
    place_a=_F,  # the mean current while it last was there
    roughness_v=_F,  # the usual change of its place from round to round
    apart=_B,  # it may have shifted, so its readings wait
    shift_v=_F,
    shift_s=_F,
    shift_rounds=_I,
    still_v=_F,
    still_s=_F,
    still_level_v=_F,
    still_rounds=_I,
    left_rounds=_I,  # those in which the others had left it behind
)

SENSOR = record_dtype(value_c=_F, heard_s=_F, changed=_B, jumps=_I, jump_sign=_F, screened_c=_F)

_UNKNOWN_OF_PACK = (
    *("time_s", "bms_soc", "bms_voltage_v", "current_a", "period_s", "wild_a", "refused_a", "moment_s"),
    *("level_v", "leap_s", "unheard_since_s", "temperature_c", "round_s", "agreed_s", "first_mixed_s", "jolt_a"),
)
_UNKNOWN_OF_CELL = (
    *("stepped_s", "heard_s", "period_s", "voltage_v", "voltage_s", "base_v", "screened_v", "fault_v"),
    *("usual_place_v", "granted_s"),
)


def voltage_range(cell: Cell) -> tuple[float, float]:
    """A reading outside this is impossible."""
    highest_v = max(cell.max_voltage_v + tuning.VOLTAGE_HEADROOM_V, tuning.LEAST_CEILING_V)
    return tuning.LEAST_VOLTAGE_SHARE * cell.min_voltage_v, highest_v


def new_pack(spec: PackSpec, table: bool, max_step_s: float) -> Records:
    """One PACK record."""
    packs = new_records(1, PACK)
    pack, cell = packs[0], spec.cell
    for name in _UNKNOWN_OF_PACK:
        pack[name] = math.nan
    for name in ("current_s", "held_s", "looked_s", "sampled_s", "mixed_s", "swept_s", "round_high_a"):
        pack[name] = -math.inf
    pack.look_s = pack.sample_s = pack.silent_s = pack.round_low_a = math.inf
    pack.table, pack.max_step_s = table, max_step_s
    pack.lag_s, pack.bleed_a, pack.one_c_a = spec.voltage_lag_s, spec.bleed_current_a, cell.capacity_ah
    pack.lowest_v, pack.highest_v = voltage_range(cell)
    pack.empty_v, pack.full_v = np.interp((tuning.NEARLY_EMPTY_SOC, tuning.NEARLY_FULL_SOC), cell.ocv_soc, cell.ocv_v)
    pack.floor_v = cell.min_voltage_v + tuning.FLOOR_V
    pack.gap_s = tuning.FIRST_WAIT_S
    pack.quantum_v, pack.surprise_v = COARSEST_STEP_V, tuning.LEAST_SURPRISE_V
    pack.least_ohm = tuning.LEAST_V_PER_C / cell.capacity_ah
    pack.blind_a = tuning.BLIND_C * cell.capacity_ah
    pack.unsettled = True
    return packs


def new_cells(count: int) -> Records:
    cells = new_records(count, CELL)
    for name in _UNKNOWN_OF_CELL:
        cells[name] = math.nan
    cells["stale_after_s"] = tuning.FIRST_WAIT_S
    return cells


def new_sensors(count: int) -> Records:
    sensors = new_records(count, SENSOR)
    sensors["value_c"] = sensors["screened_c"] = math.nan
    return sensors
