"""The chemistry that a recording's voltages suggest.

Two questions are asked in turn. Which of the library's curves follows the voltage as charge flows? That finds sodium,
whose voltages overlap lithium's but move three times as fast, and cells that no model fits. If the answer is lithium,
the level and the slope of the voltage tell LFP from nickel, which takes less data.
"""

from typing import NamedTuple

import numpy as np

from bmsd.arrays import Floats, Records
from bmsd.cell.library import cell_names, load_cell
from bmsd.cell.matching import Stretch, curve_error_v
from bmsd.commission.survey.ranges import is_possible
from bmsd.readings import CELL_VOLTAGE, MAX_TABLE_STEP_S

LFP, NICKEL, SODIUM = "generic-lfp", "generic-nmc", "generic-sodium"
ABOVE_LFP_V = 3.70  # an LFP cell is charged to 3.65 V at most
LFP_PLATEAU_V = (3.15, 3.42)  # where LFP rests from 10 to 99 % SOC; a nickel cell is there only when nearly empty
ABOVE_SODIUM_V = 4.1  # sodium-ion cells are charged to 3.9 to 4.1 V
ABOVE_LTO_V = 2.85  # lithium titanate is full at 2.7 to 2.8 V
MIN_MOVED_SHARE = 0.03  # this share of the capacity must flow before the slope of the voltage is measured
STEEP_V = 1.0  # per unit of SOC: LFP's plateau has 0.1 to 0.3 V, a nearly empty nickel cell 1.5 V or more
LOAD_C = 0.1  # a load of this C-rate pulls even a full LFP cell down to its plateau at once
SIZES = np.geomspace(0.5, 1.15, 10)  # the capacities that are tried, as shares of the rating
MIN_CURVE_SHARE = 0.08  # this share of the capacity must flow without a gap before the curves are compared
FITS_V = 0.06  # the most mean error of a curve that fits...
FITS_PER_C_V = 0.04  # ...and more under load, since a cell, and above all a cold one, is no plain resistor
CLEARLY_BETTER = 2.0  # a curve is clearly better than another that has so many times its error...
ALIKE_V = 0.01  # ...after this is added to both, since a smaller error says nothing about the chemistry
MIN_GAP_S = 60.0  # a pause in the readings is a gap if it is longer than this, and than five of their usual steps
MAX_STRETCH_S = 12 * 3600.0  # over longer, a current sensor's offset spoils the count
MAX_STRETCHES = 6
_POINTS = 200
_NOT_NCA = "Voltages alone cannot tell NMC from NCA: if the cells are NCA, write generic-nca."
_FIT_ONE = "make a model with `bmsd fit`, or the SOC and the capacity will be wrong."


class Chemistry(NamedTuple):
    model: str
    reason: str
    sure: bool


def tell_chemistry(cells: Records, currents: Records, capacity_ah: float) -> Chemistry:
    """`currents` are positive on discharge, and may be empty."""
    cells = cells[is_possible(CELL_VOLTAGE, cells["value"])]
    if not len(cells):
        return Chemistry(NICKEL, "Without a log the chemistry is a guess: `bmsd cells` lists the others.", False)
    currents = currents[np.isfinite(currents["value"])]
    _, voltage_v = _medians(cells)
    stretches = _stretches(cells, currents, capacity_ah)
    errors_v = _curve_errors_v(stretches) if stretches else {}
    if voltage_v.max() < ABOVE_LTO_V:
        return _below_lithium(float(voltage_v.max()), stretches, errors_v)
    lithium = _of_lithium(cells, currents, capacity_ah)
    if not stretches:
        unseen = " Too little charge flows in the log to rule out sodium-ion cells: for those, write generic-sodium."
        may_be_sodium = lithium.sure and lithium.model == NICKEL and voltage_v.max() < ABOVE_SODIUM_V
        return lithium._replace(reason=lithium.reason + unseen) if may_be_sodium else lithium
    sodium_v, lithium_v = errors_v[SODIUM], min(errors_v[LFP], errors_v[NICKEL])
    hardest_c = max(float(np.quantile(np.abs(stretch.c_rate), 0.9)) for stretch in stretches)
    if min(sodium_v, lithium_v) > FITS_V + FITS_PER_C_V * hardest_c:
        nearest = min(errors_v, key=errors_v.__getitem__)
        reason = (
            f"No library cell fits: the nearest, {nearest}, misses the cells' voltage by {1000 * errors_v[nearest]:.0f}"
            f" mV on average. Check capacity_ah and the current's sign and unit. If they are right, {_FIT_ONE}"
        )
        return Chemistry(nearest, reason, False)
    if sodium_v < lithium_v:
        seen = (
            f"The cells move between {voltage_v.min():.2f} and {voltage_v.max():.2f} V as sodium-ion cells do: that"
            f" curve is {1000 * sodium_v:.0f} mV off on average, and the nearest of lithium {1000 * lithium_v:.0f} mV."
        )
        if lithium_v > FITS_V and lithium_v + ALIKE_V > CLEARLY_BETTER * (sodium_v + ALIKE_V):
            return Chemistry(SODIUM, seen, True)
        also = f"Lithium cells that hold under half of capacity_ah look the same: for those, write {lithium.model}."
        return Chemistry(SODIUM, f"{seen} {also}", False)
    if errors_v[lithium.model] + ALIKE_V > CLEARLY_BETTER * (lithium_v + ALIKE_V):
        nearest = min((LFP, NICKEL), key=errors_v.__getitem__)
        reason = f"The cells' voltage follows the curve of {nearest}, though its level suggests {lithium.model}."
        return Chemistry(nearest, reason, False)
    return lithium


def _curve_errors_v(stretches: list[Stretch]) -> dict[str, float]:
    """For each generic model, the error of the best of the library's cells of its kind."""
    errors_v = dict.fromkeys((LFP, NICKEL, SODIUM), np.inf)
    for cell in map(load_cell, cell_names()):
        kind = {"lfp": LFP, "sodium": SODIUM}.get(cell.chemistry, NICKEL)
        errors_v[kind] = min(errors_v[kind], curve_error_v(cell, stretches, SIZES))
    return errors_v


def _medians(cells: Records) -> tuple[Floats, Floats]:
    """The readings of all cells, thinned to the time and the voltage of a few points."""
    parts = _parts(cells)
    time_s, voltage_v = (np.array([np.median(each[name]) for each in parts]) for name in ("time_s", "value"))
    return time_s, voltage_v


def _parts(cells: Records) -> list[Records]:
    return np.array_split(cells, min(_POINTS, len(cells) // (cells["index"].max() + 1) or 1))


def _gap_s(currents: Records) -> float:
    return float(np.clip(5 * np.median(np.diff(currents["time_s"])), MIN_GAP_S, MAX_TABLE_STEP_S))


def _used(currents: Records, capacity_ah: float) -> Floats:
    """The share of the rating that has been discharged at each reading of the current."""
    step_s = np.diff(currents["time_s"], prepend=currents["time_s"][0]).clip(0, _gap_s(currents))
    return np.asarray(np.cumsum(currents["value"] * step_s) / (3600 * capacity_ah))


def _stretch(cells: Records, currents: Records, capacity_ah: float) -> Stretch:
    time_s, voltage_v = _medians(cells)
    at_s, c_rate = currents["time_s"], currents["value"] / capacity_ah
    c_rates = np.array([np.median(np.interp(each["time_s"], at_s, c_rate)) for each in _parts(cells)])
    return Stretch(np.interp(time_s, at_s, _used(currents, capacity_ah)), c_rates, voltage_v)


def _stretches(cells: Records, currents: Records, capacity_ah: float) -> list[Stretch]:
    """The stretches without a gap in which most charge flows."""
    if len(currents) < 2:
        return []
    at_s = currents["time_s"]
    breaks = (np.abs(np.diff(at_s)) > _gap_s(currents)) | (np.diff((at_s - at_s[0]) // MAX_STRETCH_S) != 0)
    pieces = [piece for piece in np.split(currents, np.flatnonzero(breaks) + 1) if len(piece) > 1]
    stretches = []
    for piece in sorted(pieces, key=lambda piece: -np.ptp(_used(piece, capacity_ah)))[:MAX_STRETCHES]:
        within = cells[(cells["time_s"] >= piece["time_s"][0]) & (cells["time_s"] <= piece["time_s"][-1])]
        if len(within) > 2 * (cells["index"].max() + 1):
            stretches.append(_stretch(within, piece, capacity_ah))
    return [stretch for stretch in stretches if np.ptp(stretch.used) > MIN_CURVE_SHARE]


def _below_lithium(highest_v: float, stretches: list[Stretch], errors_v: dict[str, float]) -> Chemistry:
    """Lithium titanate, or the last third of a sodium-ion cell, which is ten times as steep."""
    seen = f"The cells stay under {highest_v:.2f} V"
    if not stretches:
        reason = f"{seen}: LTO, or sodium-ion cells that are low. For sodium, write {SODIUM}. For LTO,"
        return Chemistry(LFP, f"{reason} no library cell fits: {_FIT_ONE}", False)
    flat_v = np.mean([np.abs(each.voltage_v - np.median(each.voltage_v)).mean() for each in stretches])
    if errors_v[SODIUM] < min(FITS_V, flat_v / CLEARLY_BETTER):
        return Chemistry(SODIUM, f"{seen} and fall steeply: sodium-ion cells that are low, or LTO near empty.", False)
    return Chemistry(LFP, f"{seen}, as LTO does. No library cell fits: {_FIT_ONE}", False)


def _of_lithium(cells: Records, currents: Records, capacity_ah: float) -> Chemistry:
    """LFP or nickel, if the cells are one of the two."""
    _, voltage_v = _medians(cells)
    highest_v, usual_v = float(voltage_v.max()), float(np.median(voltage_v))
    if highest_v > ABOVE_LFP_V:
        return Chemistry(NICKEL, f"The cells reach {highest_v:.2f} V, which is too high for LFP. {_NOT_NCA}", True)
    if len(currents) > 1:
        used, rates_c, _ = _stretch(cells, currents, capacity_ah)
        loaded_v = voltage_v[rates_c > LOAD_C]
        if len(loaded_v) and np.median(loaded_v) > LFP_PLATEAU_V[1]:
            reason = f"The cells hold {np.median(loaded_v):.2f} V under load, which is too high for LFP. {_NOT_NCA}"
            return Chemistry(NICKEL, reason, True)
        if np.ptp(used) > MIN_MOVED_SHARE:
            terms = np.column_stack([np.ones(len(used)), np.mean(used) - used, rates_c])
            rest_v, slope_v, _ = np.linalg.lstsq(terms, voltage_v)[0]
            return _by_slope(float(rest_v) if np.ptp(rates_c) > LOAD_C else usual_v, float(slope_v))
    seen = f"The cells are at {usual_v:.2f} V"
    if usual_v > LFP_PLATEAU_V[1]:
        return Chemistry(NICKEL, f"{seen}: a nickel cell that is low, LFP that is full, or sodium.", False)
    return Chemistry(LFP, f"{seen}: LFP, a nickel cell that is nearly empty, or sodium.", False)


def _by_slope(rest_v: float, slope_v: float) -> Chemistry:
    seen = f"The cells would rest at {rest_v:.2f} V, and move by {slope_v * 10:.0f} mV for each point of SOC"
    if rest_v > LFP_PLATEAU_V[1]:
        return Chemistry(NICKEL, f"{seen}: above the plateau of LFP. {_NOT_NCA}", True)
    if slope_v > STEEP_V:
        return Chemistry(NICKEL, f"{seen}: a nickel cell that is low, or LFP that is nearly empty.", False)
    return Chemistry(LFP, f"{seen}: the plateau of LFP.", rest_v > LFP_PLATEAU_V[0])
