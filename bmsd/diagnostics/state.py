"""What the diagnostics remember of a pack and of each cell.

Each part of `PACK` is written by the one module that its description names, and any module may read it. A part tells
that something has happened by counting it: whoever is interested keeps the count that it last saw.
"""

import math
from collections.abc import Mapping

import numpy as np

from bmsd.arrays import Record, Records, new_records, record_dtype
from bmsd.cell.model import Cell
from bmsd.diagnostics import tuning
from bmsd.readings import COARSEST_STEP_V

SOUND = 0
IMPOSSIBLE, SPIKY, STUCK, SHIFTED, SPLIT = range(1, 6)
"""A cell's `fault`."""
UNHEARD, FROZEN, FALSE, ERRATIC, REVERSED, WRAPPING = range(1, 7)
"""The current sensor's `fault`."""
AGAINST, NEITHER, WITH = range(3)
"""A vote: which way the voltages went, beside the way that a change of the current should take them."""
FAST, SLOW = range(2)
"""The time scales of the votes: single steps of the current, and changes of its average."""

MOST_ACCEPTED = 4
"""Samples of the current that one reading can release: a jolt, a wild sample's first and last time, and its own."""

_F, _I, _B = np.float64, np.int64, np.bool_

SETUP = record_dtype(
    table=_B,
    max_step_s=_F,
    one_c_a=_F,
    lowest_v=_F,
    highest_v=_F,
    empty_v=_F,  # under this a load may be cut back to hold the voltage
    floor_v=_F,  # under this it is likely
    full_v=_F,  # over this a BMS may balance
    model_ohm=_F,
)
"""What follows from the pack file and the cell model. Written by `Diagnostics`."""

NOW = record_dtype(time_s=_F, heard=_B, current_a=_F, held_a=_F, skew_a=_F, net_as=_F, moved_as=_F)
"""The time of the reading in hand, and the integrator's `MOMENT` for it. Written by `judge`."""

GATE = record_dtype(
    current_a=_F,  # the last accepted sample
    current_s=_F,
    period_s=_F,
    gap_s=_F,  # a longer time without a sample is a gap
    slew_a_per_s=_F,
    mean_a=_F,  # of the last few samples
    scatter_a=_F,  # their mean distance from that
    zeros=_I,  # samples in a row that were exactly 0, after a load
    dropout_share=_F,  # of the samples under load: a lone 0, with the load the same way on both sides
    least_a=_F,  # the smallest size of a sample that was not 0
    least_start_a=_F,  # the same, of those that followed a 0
    recent_a=(_F, tuning.PEAK_SAMPLES - 1),  # the sizes of the last samples
    peak_a=_F,  # the largest that lasted
    wild_a=_F,  # a sample far beyond the peak, held until it is confirmed
    wild_since_s=_F,
    wild_s=_F,
    jolt_a=_F,  # a sample far from the one before, held until the next
    jolt_s=_F,
    spike_a=_F,  # the last jolt that did not last
    loaded_a=_F,  # the last sample that was not 0
    pulsed=_B,  # it was like the spike before it
    refused_a=_F,  # the last sample, if it was not accepted
    accepted_count=_I,
    accepted_s=(_F, MOST_ACCEPTED),
    accepted_a=(_F, MOST_ACCEPTED),
    accepted_joined=(np.uint8, MOST_ACCEPTED),  # no gap lies before the sample
)
"""The current as it arrives. Written by `current_gate`."""

VOLTAGES = record_dtype(
    quantum_v=_F,  # the sensors' resolution
    surprise_v=_F,  # how much of a reading's change the current usually leaves unexplained
    roughness_v=_F,  # of the median cell
    placeholder_v=_F,  # the last value that turned out to be one
    last_v=_F,  # the last reading, of whichever cell
    cells_heard=_I,
    readings=_I,
    changes=_I,  # readings that differed from the one before
    upsets=_I,  # times that something other than the current moved the voltages
    ballots=_F,  # steps of the current that a cell could have answered
    votes=_F,  # those that it followed, less those that it went against
    swings_with=_F,  # of steps across zero that are larger than any lasting current, those that it followed
    swings_against=_F,
    events=_I,
)
"""What holds for all the cells' voltages. Written, like `CELL`, by the cell checks: `voltage`, `neighbours`,
`wires` and `unanswered_step`."""

ROUNDS = record_dtype(
    start_s=_F,  # of the round in progress
    highest=_I,  # the highest index of a cell that was read in it
    last_highest=_I,
    overdue=_I,  # readings since it could have ended
    low_a=_F,  # the current's range in it
    high_a=_F,
    last_low_a=_F,  # and in the round before
    last_high_a=_F,
    level_v=_F,  # the median cell's voltage
    level_a=_F,  # the current at its moment
    last_move_v=_F,
    ohm=_F,  # the usual voltage step over the current step
    trouble=_F,  # the median cell's share of bad readings: what moves all cells is not one cell's sensor
    liveliness=_F,  # the share of rounds in which some reading changed, up to the last such round
    quiet=_I,  # rounds since then
    readings_seen=_I,
    changes_seen=_I,
    ballots_seen=_F,
    votes_seen=_F,
    swings_with_seen=_F,
    swings_against_seen=_F,
)
"""Written by `rounds`."""

SHUNT = record_dtype(
    fault=_I,
    fault_since_s=_F,
    evidence_s=_F,  # when the fault last showed
    evidence_a=_F,
    least_ohm=_F,
    unheard_since_s=_F,
    blind_a=_F,  # the doubt about the current, should it be unknown
    upsets_seen=_I,
    events=_I,
)
"""The verdict on the current sensor. Written by `current_sensor`."""

STEADY = record_dtype(
    since_s=_F,
    rounds=_I,
    mean_a=_F,
    low_a=_F,
    high_a=_F,
    swings=_F,
    swing_v=_F,  # the extreme of the swing in progress
    swing_sign=_F,
    recent_move_v=_F,  # the median cell's largest move of late
    leap_s=_F,
    leap_from_v=_F,
    creep_v=_F,
    creeps=_I,
)
STILL = record_dtype(
    since_s=_F,
    low_v=_F,
    high_v=_F,
    low_a=_F,
    high_a=_F,
    net_as=_F,
    temperature_c=_F,
    too_still_s=_F,
    too_still_rounds=_I,
)
DRIFT = record_dtype(since_s=_F, level_v=_F, net_as=_F, temperature_c=_F)
"""Written, like `STEADY` and `STILL`, by `contradictions`."""

RESPONSE = record_dtype(
    usual=(_F, (2, 3)),  # how many of each vote this pack gets while its sensor is sound, by time scale
    recent=(_F, (2, 3)),  # the votes since `agreed_s`
    agreed_s=_F,  # when there last was no evidence against the sensor
    erratic=(_F, 2),  # by time scale, the evidence that the current has nothing to do with the voltages
    opposed=(_F, 2),  # that its sign is the other one
    wrapping=_F,  # that it overflows its signal
    suspected_s=_F,  # when there last was none from single steps
    moved_v=_F,  # the sum of the median cell's moves since then
    ranged_a=_F,  # and of the current's ranges
    reversal=_F,  # the votes against since then, less the share that a wrong sign gets at least
    was_in_step=_B,
    out_of_step=_B,
    events=_I,  # times that this changed
    answered_a=_F,  # the current, if the voltages have followed its last change
    heading_v=_F,  # the median cell's last move that was more than noise
    block_s=_F,  # the average in progress
    block_rounds=_I,
    block_v=_F,
    block_a=_F,
    mean_s=_F,  # the average that it will be compared with
    mean_v=_F,
    mean_a=_F,
)
"""Written by `response`."""

COUNT = record_dtype(
    doubted=_B,  # the voltages keep disagreeing with it
    gaps=_I,  # how often charge turned out to have moved unseen
    gap_as=_F,  # how much, the last time
)
"""The verdict on the counted charge. Written by `Diagnostics`, at the monitor's looks."""

THERMAL = record_dtype(
    median_c=_F,
    first_mixed_s=_F,
    mixed_s=_F,
    unmixed=_B,
    events=_I,  # times that the first temperatures turned out to be placeholders
)
"""Written by `temperature`."""

PACK = record_dtype(
    setup=SETUP,
    now=NOW,
    gate=GATE,
    voltages=VOLTAGES,
    rounds=ROUNDS,
    shunt=SHUNT,
    steady=STEADY,
    still=STILL,
    drift=DRIFT,
    response=RESPONSE,
    count=COUNT,
    thermal=THERMAL,
)

CELL = record_dtype(
    group=_I,  # of temperature sensors
    rejected=_I,
    heard_s=_F,
    period_s=_F,
    stale_after_s=_F,
    raw_v=_F,  # the last reading, whatever it was
    near_bleed=_B,  # it or a neighbour was being bled then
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
    placeholders=_I,  # how often its first value turned out to be one
    gaps_told=_I,  # of `COUNT.gaps`, those that its filter has been told of
    # The wire that it shares with a neighbour
    raw_place_v=_F,  # the usual distance of its readings from the median cell
    earlier_place_v=_F,  # the same a round before, as a flag of bleeding may come after the reading
    partner=_I,  # the neighbour whose reading moved the opposite way
    split_rounds=_I,
    split_since_s=_F,
    split_s=_F,  # when the two were last seen apart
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

_FIRST_VALUES: dict[str, Mapping[str, object]] = {
    "gate": dict.fromkeys(("current_a", "period_s", "wild_a", "refused_a", "jolt_a"), math.nan)
    | {"current_s": -math.inf, "gap_s": tuning.FIRST_WAIT_S, "least_a": math.inf, "least_start_a": math.inf},
    "voltages": {"quantum_v": COARSEST_STEP_V, "surprise_v": tuning.LEAST_SURPRISE_V, "upsets": 1},
    "rounds": {"start_s": math.nan, "level_v": math.nan, "low_a": math.inf, "high_a": -math.inf},
    "shunt": {"unheard_since_s": math.nan},
    "response": {"usual": tuning.FIRST_VOTES, "agreed_s": math.nan},
    "steady": {"leap_s": math.nan},
    "thermal": {"median_c": math.nan, "first_mixed_s": math.nan, "mixed_s": -math.inf},
}
_UNKNOWN_OF_CELL = (
    *("heard_s", "period_s", "voltage_v", "voltage_s", "base_v", "screened_v", "fault_v"),
    *("usual_place_v", "granted_s", "raw_place_v", "earlier_place_v"),
)


def voltage_range(cell: Cell) -> tuple[float, float]:
    """A reading outside this is impossible."""
    highest_v = max(cell.max_voltage_v + tuning.VOLTAGE_HEADROOM_V, tuning.LEAST_CEILING_V)
    return tuning.LEAST_VOLTAGE_SHARE * cell.min_voltage_v, highest_v


def new_pack(cell: Cell, table: bool, max_step_s: float) -> Records:
    """One PACK record."""
    packs = new_records(1, PACK)
    for part, values in _FIRST_VALUES.items():
        for name, value in values.items():
            packs[part][name] = value
    pack = packs[0]
    pack["setup"]["table"], pack["setup"]["max_step_s"] = table, max_step_s
    describe_cell(pack["setup"], cell)
    pack["rounds"]["ohm"] = cell.room_r0_ohm
    pack["shunt"]["least_ohm"] = tuning.LEAST_V_PER_C / cell.capacity_ah
    pack["shunt"]["blind_a"] = tuning.BLIND_C * cell.capacity_ah
    return packs


def describe_cell(setup: Record, cell: Cell) -> None:
    setup["one_c_a"], setup["model_ohm"] = cell.capacity_ah, cell.room_r0_ohm
    setup["lowest_v"], setup["highest_v"] = voltage_range(cell)
    ends = (tuning.NEARLY_EMPTY_SOC, tuning.NEARLY_FULL_SOC)
    setup["empty_v"], setup["full_v"] = np.interp(ends, cell.ocv_soc, cell.ocv_v)
    setup["floor_v"] = cell.min_voltage_v + tuning.FLOOR_V


def new_cells(count: int) -> Records:
    cells = new_records(count, CELL)
    for name in _UNKNOWN_OF_CELL:
        cells[name] = math.nan
    cells["stale_after_s"] = tuning.FIRST_WAIT_S
    return cells
