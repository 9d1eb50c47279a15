"""A slice: what the pack did in about a second, or in one row of a table. Episodes and lifetime are made of them."""

import math

import numpy as np

from bmsd.arrays import Floats, record_dtype
from bmsd.jit import compiled
from bmsd.snapshot.peaks import SIGNS, Peaks

PEAK_COUNT = len(SIGNS)

_F = np.float64
SLICE = record_dtype(
    gap_s=_F,  # the time before it in which nothing was heard
    start_s=_F,
    end_s=_F,
    counted_s=_F,  # for how long the current was known
    out_as=_F,
    in_as=_F,
    out_ws=_F,
    in_ws=_F,
    mean_cell_v=_F,  # this and the temperatures are as at its end
    mean_c=_F,
    coldest_c=_F,
    hottest_c=_F,
    peaks=(_F, PEAK_COUNT),  # `Peaks`, as every record holds them: NaN until there is one
)


@compiled
def note_peak(peaks: Floats, which: int, value: float) -> None:
    if math.isnan(peaks[which]) or SIGNS[which] * value > SIGNS[which] * peaks[which]:
        peaks[which] = value


@compiled
def merge_peaks(peaks: Floats, others: Floats) -> None:
    for which in range(PEAK_COUNT):
        note_peak(peaks, which, others[which])


@compiled
def clear_peaks(peaks: Floats) -> None:
    for which in range(PEAK_COUNT):
        peaks[which] = math.nan


def peaks_of(values: Floats) -> Peaks:
    return Peaks(*values.tolist())
