"""What is counted over a pack's whole life, slice by slice."""

import math

import numpy as np

from bmsd.analytics.episodes import CHARGE, PAUSE_S, REST
from bmsd.analytics.slices import PEAK_COUNT, merge_peaks
from bmsd.arrays import Floats, Record, record_dtype
from bmsd.cell.layout import OCV_FIRST, OCV_STEP
from bmsd.jit import compiled
from bmsd.snapshot.peaks import LOWEST_V

HOT_C, COLD_C = 45.0, 0.0
"""The range within which data sheets of lithium-ion cells commonly allow charging."""
SOC_BINS = 10
TEMPERATURE_EDGES_C = (-10.0, 0.0, 10.0, 20.0, 30.0, 40.0, 50.0)
TEMPERATURE_BINS = len(TEMPERATURE_EDGES_C) + 1
KNOWN_SOC_STD = 0.15
"""A SOC with more doubt than this is counted as unknown."""
DEEP_SOC = 0.05
RECOVERED_SHARE = 0.1
"""A deep discharge is over once this share of the rating has been put back."""
SETTLED_S = 6 * 3600.0
"""After so long a rest, a voltage that still moves is losing charge and no longer relaxing."""
LEAST_STANDING_S = 86_400.0
REST_ERROR_V = 0.003
"""Of the difference between two rested voltages, from temperature and the last of the relaxation."""
SLOPE_SPAN_V = 0.01

_F = np.float64
TALLY = record_dtype(
    since_s=_F,
    uncounted_as=_F,  # moved either way before `since_s`
    observed_s=_F,
    out_as=_F,
    in_as=_F,
    out_ws=_F,
    in_ws=_F,
    hot_s=_F,
    cold_s=_F,
    charging_hot_s=_F,
    charging_cold_s=_F,
    spent_s=(_F, (SOC_BINS + 1, TEMPERATURE_BINS + 1)),  # the last row and the last column are for the unknown
    peaks=(_F, PEAK_COUNT),
    deep_discharges=_F,
    owed_as=_F,  # the charge that must go back in before another deep discharge counts
    rested_s=_F,  # of the present rest
    settled_s=_F,  # how long it had lasted when `settled_v` was read, or 0
    settled_v=_F,
    rested_v=_F,
    standing_weight=_F,  # the sum over past rests of 1 / the variance of the loss a day
    standing_loss=_F,  # the sum of the losses a day, so weighted
)


@compiled
def count_time(tally: Record, piece: Record, way: int, soc: float) -> None:
    """`piece` is a SLICE, in which the current flowed this `way`. `soc` is NaN if it is unknown."""
    seconds = piece.end_s - piece.start_s
    if math.isnan(tally.since_s):
        tally.since_s = piece.start_s
    tally.observed_s += seconds
    tally.out_as, tally.in_as = tally.out_as + piece.out_as, tally.in_as + piece.in_as
    tally.out_ws, tally.in_ws = tally.out_ws + piece.out_ws, tally.in_ws + piece.in_ws
    merge_peaks(tally.peaks, piece.peaks)
    hot_s, cold_s = seconds * (piece.hottest_c > HOT_C), seconds * (piece.coldest_c < COLD_C)
    tally.hot_s, tally.cold_s = tally.hot_s + hot_s, tally.cold_s + cold_s
    if way == CHARGE:
        tally.charging_hot_s, tally.charging_cold_s = tally.charging_hot_s + hot_s, tally.charging_cold_s + cold_s
    column = TEMPERATURE_BINS if math.isnan(piece.mean_c) else 0
    for edge_c in TEMPERATURE_EDGES_C:
        column += piece.mean_c >= edge_c
    tally.spent_s[SOC_BINS if math.isnan(soc) else min(int(soc * SOC_BINS), SOC_BINS - 1), column] += seconds


@compiled
def count_depth(tally: Record, piece: Record, soc: float, min_voltage_v: float, rated_as: float) -> None:
    """A deep discharge takes the pack nearly to empty, or a cell under its lowest voltage."""
    if soc < DEEP_SOC or piece.peaks[LOWEST_V] < min_voltage_v:
        tally.deep_discharges += tally.owed_as == 0
        tally.owed_as = RECOVERED_SHARE * rated_as
    elif piece.gap_s > PAUSE_S and soc > DEEP_SOC + RECOVERED_SHARE:
        tally.owed_as = 0.0  # it was charged while it was not heard
    elif tally.owed_as > 0:
        tally.owed_as = min(max(tally.owed_as + piece.out_as - piece.in_as, 0.0), RECOVERED_SHARE * rated_as)


@compiled
def count_rest(tally: Record, piece: Record, way: int, ocv_v: Floats) -> None:
    """Only a rest that was heard throughout counts: in a silence the pack may have been used."""
    if way != REST or piece.gap_s > 0 or piece.counted_s == 0:
        end_rest(tally, ocv_v)
        return
    tally.rested_s, tally.rested_v = tally.rested_s + piece.end_s - piece.start_s, piece.mean_cell_v
    if tally.settled_s == 0 and tally.rested_s >= SETTLED_S and not math.isnan(piece.mean_cell_v):
        tally.settled_s, tally.settled_v = tally.rested_s, piece.mean_cell_v


@compiled
def end_rest(tally: Record, ocv_v: Floats) -> None:
    if tally.settled_s > 0 and tally.rested_s - tally.settled_s >= LEAST_STANDING_S:
        days, from_v, to_v = (tally.rested_s - tally.settled_s) / 86_400, tally.settled_v, tally.rested_v
        soc_a_volt = (_soc_at(ocv_v, to_v + SLOPE_SPAN_V) - _soc_at(ocv_v, to_v - SLOPE_SPAN_V)) / (2 * SLOPE_SPAN_V)
        if soc_a_volt > 0:
            weight = (days / (soc_a_volt * REST_ERROR_V)) ** 2
            tally.standing_weight += weight
            tally.standing_loss += weight * (_soc_at(ocv_v, from_v) - _soc_at(ocv_v, to_v)) / days
    tally.rested_s = tally.settled_s = 0.0


@compiled
def _soc_at(ocv_v: Floats, voltage_v: float) -> float:
    k = 1
    while k < len(ocv_v) - 1 and ocv_v[k] < voltage_v:
        k += 1
    share = min(max((voltage_v - ocv_v[k - 1]) / max(ocv_v[k] - ocv_v[k - 1], 1e-9), 0.0), 1.0)
    return float(OCV_FIRST + OCV_STEP * (k - 1 + share))
