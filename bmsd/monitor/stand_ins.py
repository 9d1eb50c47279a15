"""A pack that does not tell each cell: its mean cell and its two extremes stand in for them.

The diagnostics, the filters and the alarms take the stand-ins for the cells of a short string. `outward` is what the
rest of bmsd sees: a pack with no cells.
"""

import dataclasses
import math
import re

import numpy as np

from bmsd.arrays import Record, Records, new_records, record_dtype
from bmsd.jit import compiled, kernel
from bmsd.packfile.spec import HIGHEST, LOWEST, MEAN, PackSpec
from bmsd.readings import CELL_VOLTAGE, MAX_CELL_VOLTAGE, MIN_CELL_VOLTAGE, PACK_VOLTAGE, READING
from bmsd.snapshot.alarm import Alarm
from bmsd.snapshot.pack import Snapshot

EXTREMES_RANGE_V = (1.0, 5.0)
"""An extreme outside this is a placeholder or a fault, and says nothing of where the mean cell is."""
FRESH_S = 5.0
"""The mean cell is compared with extremes that are no older than this."""
MOST_GAIN_ERROR = 0.025
"""Of a pack's voltage against its cells', with the drop in its wiring. One cell of 16 more or less is 0.06."""
GAIN_MEMORY_S, LEAST_GAIN_MEMORY = 600.0, 50
"""The gain is averaged over this time, and over at least this many comparisons."""
DISAGREEMENT_S = 120.0
"""For so long after it has disagreed with the extremes, the pack's voltage is not used unless it agrees again."""
NOT_SENT_V = (65535.0, 655.35, 65.535, 6.5535)
"""0xFFFF at the usual scales. Telematics units send it for an extreme that they had no time to fetch."""
_APART_S = 1e-3

_READING = new_records(0, READING).dtype
_STATE = record_dtype(
    series_count=np.float64,
    extreme_v=(np.float64, 3),  # by LOWEST and HIGHEST
    extreme_s=(np.float64, 3),
    gain=np.float64,  # what the pack's voltage is multiplied by, to keep the mean cell between the extremes
    comparisons=np.int64,
    compared_s=np.float64,
    disagrees=np.bool_,
)


class StandIns:
    """Turns a pack's voltage and its extremes into the voltages of cells MEAN, LOWEST and HIGHEST."""

    def __init__(self, series_count: int) -> None:
        self._states = new_records(1, _STATE)
        state = self._states[0]
        state["series_count"], state["gain"] = series_count, 1.0
        state["extreme_s"] = state["compared_s"] = -math.inf

    def translate(self, readings: Records) -> Records:
        out = np.zeros(2 * len(readings), _READING)
        return out[: _translate(self._states, np.ascontiguousarray(readings).view(_READING), out)]


@kernel
def _translate(states: Records, readings: Records, out: Records) -> int:
    state, count = states[0], 0
    for k in range(len(readings)):
        reading = readings[k]
        out[count] = reading
        if reading.kind == PACK_VOLTAGE:
            count += 1
            out[count] = reading
            out[count].kind, out[count].index = CELL_VOLTAGE, MEAN
            out[count].value = _mean_v(state, reading.time_s, reading.value)
        elif reading.kind in (MIN_CELL_VOLTAGE, MAX_CELL_VOLTAGE):
            if _is_not_sent(reading.value):
                continue
            index = LOWEST if reading.kind == MIN_CELL_VOLTAGE else HIGHEST
            out[count].kind, out[count].index = CELL_VOLTAGE, index
            if EXTREMES_RANGE_V[0] < reading.value < EXTREMES_RANGE_V[1]:
                state.extreme_v[index], state.extreme_s[index] = reading.value, reading.time_s
        count += 1
    return count


@compiled
def _is_not_sent(voltage_v: float) -> bool:
    found = False
    for marker_v in NOT_SENT_V:
        found |= abs(voltage_v / marker_v - 1) < 1e-6
    return found


@compiled
def _mean_v(state: Record, time_s: float, pack_v: float) -> float:
    """The mean cell lies between the extremes, which are measured far better than the pack is.

    An error of 1 % in the pack's voltage is 30 mV a cell: on the plateau of LFP, a third of the charge.
    NaN if the two cannot be reconciled.
    """
    measured_v: float = pack_v / state.series_count
    low_v, high_v = state.extreme_v[LOWEST], state.extreme_v[HIGHEST]
    fresh = time_s - min(state.extreme_s[LOWEST], state.extreme_s[HIGHEST]) <= FRESH_S
    if fresh and low_v <= high_v and not math.isnan(pack_v):
        state.disagrees = not low_v * (1 - MOST_GAIN_ERROR) <= measured_v <= high_v * (1 + MOST_GAIN_ERROR)
        if not state.disagrees:
            state.comparisons += 1
            weight = max(1 / state.comparisons, min((time_s - state.compared_s) / GAIN_MEMORY_S, 1 / LEAST_GAIN_MEMORY))
            state.gain += weight * (min(max(state.gain, low_v / measured_v), high_v / measured_v) - state.gain)
        state.compared_s = time_s
    if state.disagrees and time_s - state.compared_s <= DISAGREEMENT_S:
        return math.nan
    # In whole millivolts, so that a reading that is repeated stays the same while the gain creeps.
    mean_v: float = np.rint(1000 * measured_v * state.gain) / 1000
    return mean_v


def outward(snapshot: Snapshot) -> Snapshot:
    """The snapshot without the stand-ins among its cells. They stay within reach as its `followed`."""
    spec, cells = snapshot.spec, snapshot.cells
    if not spec.stand_ins:
        return snapshot
    return dataclasses.replace(
        snapshot,
        cells=dataclasses.replace(
            cells, **{each.name: getattr(cells, each.name)[:0] for each in dataclasses.fields(cells)}
        ),
        counted=snapshot.counted[:0],
        alarms=tuple(outward_alarm(alarm, spec) for alarm in snapshot.alarms),
        past_alarms=tuple(outward_alarm(alarm, spec) for alarm in snapshot.past_alarms),
        followed=snapshot,
    )


def outward_alarm(alarm: Alarm, spec: PackSpec) -> Alarm:
    """An alarm of the whole pack, which calls each stand-in by its name and not by a number."""
    if not spec.stand_ins:
        return alarm
    message = re.sub(
        rf"\b([Cc])ell ([0-{len(spec.stand_ins) - 1}])\b(?![.,]\d)",
        lambda found: f"{'The' if found[1] == 'C' else 'the'} {spec.stand_ins[int(found[2])]} cell",
        alarm.message,
    )
    if alarm.kind == "voltage_sensor" and alarm.cell == MEAN:
        message = (
            f"The pack's voltage is not believable for {spec.series_count} cells in series. Check cell_count, and that"
            f" the voltage is measured on the cells' side of the contactors. {message}"
        )
    # Kind, cell and time identify an alarm, so two stand-ins' alarms must not begin at the very same time.
    since_s = alarm.since_s - _APART_S * (alarm.cell or 0)
    return dataclasses.replace(alarm, cell=None, message=message, since_s=since_s)
