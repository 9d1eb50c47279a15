"""The chemistry that a recording's voltages suggest."""

from typing import NamedTuple

import numpy as np

from bmsd.arrays import Records
from bmsd.commission.survey.ranges import is_possible
from bmsd.readings import CELL_VOLTAGE

LFP, NICKEL = "generic-lfp", "generic-nmc"
ABOVE_LFP_V = 3.70  # an LFP cell is charged to 3.65 V at most
LFP_PLATEAU_V = (3.15, 3.42)  # where LFP rests from 10 to 99 % SOC; a nickel cell is there only when nearly empty
BELOW_BOTH_V = 2.85  # lithium titanate is full at 2.7 to 2.8 V
MIN_MOVED_SHARE = 0.03  # this share of the capacity must flow before the slope of the voltage is measured
STEEP_V = 1.0  # per unit of SOC: LFP's plateau has 0.1 to 0.3 V, a nearly empty nickel cell 1.5 V or more
LOAD_C = 0.1  # a load of this C-rate pulls even a full LFP cell down to its plateau at once
MAX_GAP_S = 60.0
_STRETCHES = 200
_NOT_NCA = "Voltages alone cannot tell NMC from NCA: if the cells are NCA, write generic-nca."


class Chemistry(NamedTuple):
    model: str
    reason: str
    sure: bool


def tell_chemistry(cells: Records, currents: Records, capacity_ah: float) -> Chemistry:
    """`currents` are positive on discharge, and may be empty."""
    cells = cells[is_possible(CELL_VOLTAGE, cells["value"])]
    if not len(cells):
        return Chemistry(NICKEL, "Without a log the chemistry is a guess: `bmsd cells` lists the others.", False)
    stretches = np.array_split(cells, min(_STRETCHES, len(cells) // (cells["index"].max() + 1) or 1))
    time_s, voltage_v = (np.array([np.median(each[name]) for each in stretches]) for name in ("time_s", "value"))
    highest_v, usual_v = float(voltage_v.max()), float(np.median(voltage_v))
    if highest_v > ABOVE_LFP_V:
        return Chemistry(NICKEL, f"The cells reach {highest_v:.2f} V, which is too high for LFP. {_NOT_NCA}", True)
    if highest_v < BELOW_BOTH_V:
        reason = f"The cells stay under {highest_v:.2f} V, as LTO does. No library cell fits: `bmsd fit` makes one."
        return Chemistry(LFP, reason, False)
    currents = currents[np.isfinite(currents["value"])]
    if len(currents) > 1:
        at_s, rate_c = currents["time_s"], currents["value"] / capacity_ah
        used = np.interp(time_s, at_s, np.cumsum(rate_c * np.diff(at_s, prepend=at_s[0]).clip(0, MAX_GAP_S) / 3600))
        rates_c = np.array([np.median(np.interp(each["time_s"], at_s, rate_c)) for each in stretches])
        loaded_v = voltage_v[rates_c > LOAD_C]
        if len(loaded_v) and np.median(loaded_v) > LFP_PLATEAU_V[1]:
            reason = f"The cells hold {np.median(loaded_v):.2f} V under load, which is too high for LFP. {_NOT_NCA}"
            return Chemistry(NICKEL, reason, True)
        if np.ptp(used) > MIN_MOVED_SHARE:
            terms = np.column_stack([np.ones(len(used)), np.mean(used) - used, rates_c])
            rest_v, slope_v, _ = np.linalg.lstsq(terms, voltage_v)[0]
            return _by_slope(float(rest_v) if np.ptp(rates_c) > LOAD_C else usual_v, float(slope_v))
    if usual_v > LFP_PLATEAU_V[1]:
        return Chemistry(
            NICKEL, f"The cells are at {usual_v:.2f} V: a nickel cell that is low, or LFP that is full.", False
        )
    return Chemistry(LFP, f"The cells are at {usual_v:.2f} V: LFP, or a nickel cell that is nearly empty.", False)


def _by_slope(rest_v: float, slope_v: float) -> Chemistry:
    seen = f"The cells would rest at {rest_v:.2f} V, and move by {slope_v * 10:.0f} mV for each point of SOC"
    if rest_v > LFP_PLATEAU_V[1]:
        return Chemistry(NICKEL, f"{seen}: above the plateau of LFP. {_NOT_NCA}", True)
    if slope_v > STEEP_V:
        return Chemistry(NICKEL, f"{seen}: a nickel cell that is low, or LFP that is nearly empty.", False)
    return Chemistry(LFP, f"{seen}: the plateau of LFP.", rest_v > LFP_PLATEAU_V[0])
