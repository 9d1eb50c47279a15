"""The energy meter. It sees each reading after the diagnostics have judged it, keeps the extremes, and cuts slices."""

import math
import operator
from typing import Any

import numpy as np

from bmsd.analytics.slices import PEAK_COUNT, SLICE, clear_peaks, note_peak, peaks_of
from bmsd.arrays import Floats, Record, Records, new_records, record_dtype
from bmsd.diagnostics.current_sensor import polarity
from bmsd.diagnostics.tuning import PLACEHOLDER_S
from bmsd.jit import compiled, kernel
from bmsd.json_numbers import number, numbers
from bmsd.readings import CELL_VOLTAGE
from bmsd.snapshot.peaks import CHARGE_A, DISCHARGE_A, HIGHEST_C, HIGHEST_V, LOWEST_V, Peaks

SLICE_S = 1.0
MOST_SLICES = 2048
"""If they are not taken before there are so many, the last one grows longer."""
TEMPERATURE_LASTS_S = 300.0
"""A temperature that has not been read for longer is unknown."""

_F, _I = np.float64, np.int64
METER = record_dtype(
    series_count=_F,
    summed_cells=_I,  # the pack's voltage is made of the cells before this one
    first_extreme=_I,  # the extremes are made of the cells from this one on
    sum_v=_F,
    heard_cells=_I,
    first_v=_F,  # the first reading of any cell; infinite once another has differed from it
    newest_s=_F,  # the last accepted sample of the current
    newest_a=_F,
    unpriced_out_as=_F,  # charge that waits for the voltages of its moment
    unpriced_in_as=_F,
    out_ws=_F,
    in_ws=_F,
    mixed_s=_F,  # of the temperatures that the open slice holds
    open=SLICE,
    count=_I,  # of closed slices
    peaks=(_F, PEAK_COUNT),  # since they were last taken
)
METERED_CELL = record_dtype(
    voltage_v=_F,  # its share of the sum
    held_low_v=_F,  # the range of the readings that wait for a verdict
    held_high_v=_F,
    refusals=_I,  # how many of its readings had been refused before those
)


@compiled
def take_moment(meter: Record, slices: Records, pack: Record, sensors: Records, currents: bool) -> None:
    """Call it for each reading. `currents` is whether the gate's accepted samples are new."""
    time_s, now = pack.now.time_s, meter.open
    if math.isnan(now.end_s):
        now.start_s = now.end_s = time_s
    elif time_s != now.end_s:
        _pass_time(meter, slices, pack)
    if pack.thermal.mixed_s > meter.mixed_s:
        _take_temperatures(meter, pack, sensors)
    gate = pack.gate
    for k in range(gate.accepted_count if currents else 0):
        _take_current(meter, pack, gate.accepted_s[k], gate.accepted_a[k], gate.accepted_joined[k] > 0)


@compiled
def take_voltage(meter: Record, own: Record, reading: Record, cell: Record) -> None:
    """A reading that may be a placeholder or a spike is held, and counts later unless the diagnostics refuse it."""
    if reading.kind != CELL_VOLTAGE:
        return
    if reading.index < meter.summed_cells and not math.isnan(cell.screened_v):
        first = math.isnan(own.voltage_v)
        meter.heard_cells += first
        meter.sum_v += cell.screened_v - (0.0 if first else own.voltage_v)
        own.voltage_v = cell.screened_v
    if cell.rejected + cell.placeholders != own.refusals:
        own.held_low_v, own.held_high_v, own.refusals = math.inf, -math.inf, cell.rejected + cell.placeholders
    if reading.index < meter.first_extreme or reading.value != cell.voltage_v:
        return
    meter.first_v = reading.value if meter.first_v in (0.0, reading.value) else math.inf
    stands = meter.first_v == math.inf and reading.value == own.held_low_v
    own.held_low_v, own.held_high_v = min(own.held_low_v, reading.value), max(own.held_high_v, reading.value)
    if reading.value == cell.screened_v and (cell.proven or stands or reading.time_s - cell.base_s >= PLACEHOLDER_S):
        _note(meter, LOWEST_V, own.held_low_v)
        _note(meter, HIGHEST_V, own.held_high_v)
        own.held_low_v, own.held_high_v = math.inf, -math.inf


@compiled
def _note(meter: Record, which: int, value: float) -> None:
    note_peak(meter.peaks, which, value)
    note_peak(meter.open.peaks, which, value)


@compiled
def _pass_time(meter: Record, slices: Records, pack: Record) -> None:
    time_s, now = pack.now.time_s, meter.open
    _price(meter)
    longest_s = pack.setup.max_step_s if pack.setup.table else pack.gate.gap_s
    gap = time_s - now.end_s > longest_s
    awaits_current = now.counted_s == 0 and now.end_s - meter.newest_s <= longest_s
    due = gap or (now.end_s - now.start_s >= SLICE_S and not awaits_current)
    if due and meter.count < len(slices) - 1 and not _is_empty(now):
        _close(meter, slices)
    if gap:
        now.gap_s, now.start_s = now.gap_s + time_s - now.end_s, time_s
    now.end_s = time_s


@compiled
def _price(meter: Record) -> None:
    """Turn charge into energy. It waits until its moment is over, since a row's voltages may follow its current."""
    if meter.heard_cells:
        now = meter.open
        now.mean_cell_v = meter.sum_v / meter.heard_cells
        pack_v = now.mean_cell_v * meter.series_count
        out_ws, in_ws = meter.unpriced_out_as * pack_v, meter.unpriced_in_as * pack_v
        now.out_ws, now.in_ws = now.out_ws + out_ws, now.in_ws + in_ws
        meter.out_ws, meter.in_ws = meter.out_ws + out_ws, meter.in_ws + in_ws
        meter.unpriced_out_as = meter.unpriced_in_as = 0.0


@compiled
def _close(meter: Record, slices: Records) -> None:
    now = meter.open
    if now.end_s - meter.mixed_s > TEMPERATURE_LASTS_S:
        now.mean_c = now.coldest_c = now.hottest_c = math.nan
    slices[meter.count] = now
    meter.count += 1
    now.start_s = now.end_s
    now.gap_s = now.counted_s = now.out_as = now.in_as = now.out_ws = now.in_ws = 0.0
    clear_peaks(now.peaks)


@compiled
def _take_current(meter: Record, pack: Record, time_s: float, read_a: float, joined: bool) -> None:
    """A table's row stands for the interval before it, a bus's sample for the one after."""
    now, sign = meter.open, polarity(pack)
    _note_current(meter.peaks, -read_a if sign < 0 else read_a)
    seconds = time_s - meter.newest_s if joined and time_s > meter.newest_s > -math.inf else 0.0
    current_a = sign * (read_a if pack.setup.table or seconds == 0 else meter.newest_a)
    meter.newest_s, meter.newest_a = time_s, read_a
    if sign != 0:
        _note_current(now.peaks, current_a)
        out_as, in_as = max(current_a, 0.0) * seconds, max(-current_a, 0.0) * seconds
        now.counted_s, now.out_as, now.in_as = now.counted_s + seconds, now.out_as + out_as, now.in_as + in_as
        meter.unpriced_out_as, meter.unpriced_in_as = meter.unpriced_out_as + out_as, meter.unpriced_in_as + in_as


@compiled
def _note_current(peaks: Floats, current_a: float) -> None:
    note_peak(peaks, DISCHARGE_A, max(current_a, 0.0))
    note_peak(peaks, CHARGE_A, max(-current_a, 0.0))


@compiled
def _take_temperatures(meter: Record, pack: Record, sensors: Records) -> None:
    """Just after the start, a value that has not yet changed may be a placeholder."""
    now, booting = meter.open, pack.now.time_s - pack.thermal.first_mixed_s < PLACEHOLDER_S
    total_c, count, coldest_c, hottest_c = 0.0, 0, math.inf, -math.inf
    for k in range(len(sensors)):
        value_c = sensors[k].screened_c
        if not math.isnan(value_c) and (sensors[k].changed or not booting):
            total_c, count = total_c + value_c, count + 1
            coldest_c, hottest_c = min(coldest_c, value_c), max(hottest_c, value_c)
    meter.mixed_s = pack.thermal.mixed_s
    now.mean_c = now.coldest_c = now.hottest_c = math.nan
    if count:
        now.mean_c, now.coldest_c, now.hottest_c = total_c / count, coldest_c, hottest_c
        _note(meter, HIGHEST_C, hottest_c)


@compiled
def _is_empty(piece: Record) -> bool:
    empty = not piece.end_s > piece.start_s and piece.gap_s == 0
    for which in range(PEAK_COUNT):
        empty = empty and math.isnan(piece.peaks[which])
    return bool(empty)


@kernel
def _settle(meters: Records, slices: Records) -> None:
    _price(meters[0])
    if not _is_empty(meters[0].open):
        _close(meters[0], slices)


def saved_energies_wh(saved: dict[str, Any] | None) -> tuple[float, float]:
    """Discharged and charged, from `Meter.save`. A state from before there was a meter has nothing saved."""
    discharged_wh, charged_wh = saved["energies_wh"] if saved else (0.0, 0.0)
    return float(discharged_wh), float(charged_wh)


class Meter:
    def __init__(self, cell_count: int, series_count: int, stand_ins: bool) -> None:
        """With `stand_ins`, the first cell is the pack's mean, and any others are its extremes."""
        self._states, self._cells = new_records(1, METER), new_records(cell_count, METERED_CELL)
        self._slices = new_records(MOST_SLICES, SLICE)
        self.arrays = (self._states, self._cells, self._slices)
        """The state, for the monitor's kernel to hand to this module's compiled functions."""
        self._state = state = self._states[0]
        self._open, self._count = state["open"], self._states["count"]
        self._open_as = self._states["open"][["out_as", "in_as"]]
        self._energies: Any = self._states[
            ["sum_v", "heard_cells", "series_count", "out_ws", "in_ws", "unpriced_out_as", "unpriced_in_as"]
        ]
        state["series_count"], state["first_extreme"] = series_count, stand_ins
        state["summed_cells"] = 1 if stand_ins else cell_count
        state["newest_s"] = state["mixed_s"] = -math.inf
        state["peaks"] = math.nan
        for name in ("end_s", "mean_cell_v", "mean_c", "coldest_c", "hottest_c", "peaks"):
            self._open[name] = math.nan
        self._cells["voltage_v"], self._cells["held_low_v"], self._cells["held_high_v"] = math.nan, math.inf, -math.inf

    @property
    def open_as(self) -> float:
        """The net discharge since the last slice that was closed."""
        return float(operator.sub(*self._open_as.item()))

    def energies_wh(self) -> tuple[float, float]:
        """Discharged and charged, in all."""
        sum_v, heard_cells, series_count, out_ws, in_ws, unpriced_out_as, unpriced_in_as = self._energies.item()
        pack_v = sum_v / heard_cells * series_count if heard_cells else 0.0
        return (out_ws + pack_v * unpriced_out_as) / 3600, (in_ws + pack_v * unpriced_in_as) / 3600

    def peaks(self) -> Peaks:
        return peaks_of(self._state["peaks"])

    def take_peaks(self) -> Peaks:
        peaks, self._state["peaks"] = self.peaks(), math.nan
        return peaks

    def note_collapse(self, voltage_v: float) -> None:
        """A cell has collapsed to a voltage that the diagnostics may have thrown away as impossible."""
        for peaks in (self._state["peaks"], self._open["peaks"]):
            peaks[LOWEST_V] = np.fmin(peaks[LOWEST_V], voltage_v)

    def close_slice(self) -> None:
        """Nothing more will come for a while."""
        _settle(self._states, self._slices)

    def take_slices(self) -> Records:
        """The closed SLICE records. They are valid until the next reading."""
        count, self._count[0] = self._count.item(), 0
        return self._slices[:count]

    def peek_slices(self) -> Records:
        """A copy of the slices that have not been taken, with the open one."""
        states, count = self._states.copy(), int(self._state["count"])
        slices = new_records(count + 1, SLICE)
        slices[:count] = self._slices[:count]
        _settle(states, slices)
        return slices[: states[0]["count"]]

    def shift_times(self, by_s: float) -> None:
        """Move the times that `restore` set."""
        self._state["newest_s"] += by_s
        for name in ("start_s", "end_s"):
            self._open[name] += by_s

    def save(self) -> dict[str, Any]:
        """The slices are not part of it: whoever takes them saves what they come to."""
        state = self._state
        return {
            "energies_wh": list(self.energies_wh()),
            "newest": [number(state["newest_s"]), number(state["newest_a"])],
            "peaks": numbers(state["peaks"]),
        }

    def restore(self, saved: dict[str, Any] | None, time_s: float, voltages_v: Floats) -> None:
        """Into a new meter."""
        state = self._state
        self._open["start_s"] = self._open["end_s"] = time_s
        summed_v = self._cells["voltage_v"][: state["summed_cells"]]
        summed_v[:] = voltages_v[: len(summed_v)]
        state["sum_v"], state["heard_cells"] = np.nansum(summed_v), np.isfinite(summed_v).sum()
        state["out_ws"], state["in_ws"] = 3600 * np.array(saved_energies_wh(saved))
        if saved:
            state["peaks"] = np.array(saved["peaks"], float)
            if saved["newest"][0] is not None:
                state["newest_s"], state["newest_a"] = saved["newest"]
