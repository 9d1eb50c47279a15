"""The figures of a snapshot: each cell's, and the series string's."""

import math
from typing import NamedTuple

import numpy as np

from bmsd.arrays import Bools, Floats, Records
from bmsd.diagnostics.screen import Screen
from bmsd.diagnostics.tuning import PLACEHOLDER_S
from bmsd.snapshot.pack import FAULTY, OK, STALE, WAITING, Cells

SOC_ERROR_CORRELATION = 0.8
"""Between two cells of a pack: they share a model and a current sensor."""


class StringFigures(NamedTuple):
    soc: float
    soc_std: float
    capacity_ah: float
    capacity_std_ah: float


def cell_figures(screen: Screen, latest: Records, now_s: float, silent: bool, soc_doubt: Floats | float) -> Cells:
    """Copies, so that they stay as they are while the monitor goes on."""
    cells, estimates = screen.cells, latest.copy()
    estimates.flags.writeable = False
    age_s = now_s - cells["voltage_s"]
    status = np.full(len(cells), STALE, np.uint8)
    if not silent:
        status[(age_s <= cells["stale_after_s"]) & (cells["heard_s"] >= cells["voltage_s"])] = OK
    status[np.isnan(age_s)] = WAITING
    status[cells["fault"].nonzero()] = FAULTY
    made = {
        "status": status,
        "age_s": age_s,
        "voltage_v": cells["voltage_v"].copy(),
        "screened_v": np.where(_may_be_placeholders(cells, now_s), math.nan, cells["screened_v"]),
        "temperature_c": screen.group_c[cells["group"]],
        "soc_std": np.hypot(estimates["soc_std"], soc_doubt),
        "capacity_fade": 1 - estimates["capacity_ah"] / screen.pack["one_c_a"],
        "rejected": cells["rejected"].copy(),
        "balancing": cells["balancing"].copy(),
        "bled_ah": cells["bled_as"] / 3600,
    }
    for array in made.values():
        array.flags.writeable = False
    return Cells(
        soc=estimates["soc"],
        r0_ohm=estimates["r0_ohm"],
        r0_std_ohm=estimates["r0_std_ohm"],
        added_std_ohm=estimates["added_std_ohm"],
        resistance_growth=estimates["resistance_growth"],
        polarisation_growth=estimates["polarisation_growth"],
        capacity_ah=estimates["capacity_ah"],
        capacity_std_ah=estimates["capacity_std_ah"],
        **made,
    )


def _may_be_placeholders(cells: Records, now_s: float) -> Bools:
    """Cells that have shown one and the same value since a start that was only just now."""
    young: Bools = ~cells["proven"] & (now_s - cells["base_s"] < 2 * PLACEHOLDER_S)
    young &= young.sum() > 1 and np.ptp(cells["base_v"][young]) == 0
    return young


def counted_cells(cells: Cells) -> Bools:
    known = np.isfinite(cells.soc)
    sound = known & (cells.status != FAULTY)
    counted: Bools = sound if sound.any() else known
    counted.flags.writeable = False
    return counted


def string_figures(cells: Cells, counted: Bools, rated_ah: float) -> StringFigures:
    """A string delivers the least charge left in any cell plus the least room left in any cell."""
    indices = counted.nonzero()[0]
    if not len(indices):
        return StringFigures(math.nan, math.nan, math.nan, math.nan)
    capacities_ah = cells.capacity_ah[indices]
    unknown = np.isnan(capacities_ah)
    capacities_ah[unknown] = rated_ah
    charges_ah = cells.soc[indices] * capacities_ah
    ends = [charges_ah.argmin(), (capacities_ah - charges_ah).argmin()]
    emptiest, fullest = pair = indices[ends]
    low_ah, high_ah = capacities_ah[ends].tolist()
    low_soc, high_soc = cells.soc[pair].tolist()
    low_std, high_std = cells.soc_std[pair].tolist()
    capacity_ah = low_soc * low_ah + (1 - high_soc) * high_ah
    # One cell empty and another full: the string can deliver nothing.
    soc = low_soc * low_ah / capacity_ah if capacity_ah > 0 else 0.0
    low_std_ah, high_std_ah = low_std * low_ah, high_std * high_ah
    soc_std = ((1 - soc) * low_std_ah + soc * high_std_ah) / capacity_ah if capacity_ah > 0 else math.inf
    soc_std = min(soc_std, max(low_std, high_std, 0.5))
    if unknown.all():
        return StringFigures(soc, soc_std, math.nan, math.nan)
    # The errors of the two capacities add up. Those of the two SOCs cancel, as far as they are the same.
    low_doubt_ah, high_doubt_ah = cells.capacity_std_ah[pair].tolist()
    correlation = 1.0 if emptiest == fullest else SOC_ERROR_CORRELATION
    imbalance_ah2 = (low_std_ah - high_std_ah) ** 2 + 2 * (1 - correlation) * low_std_ah * high_std_ah
    std_ah = math.sqrt((low_soc * low_doubt_ah + (1 - high_soc) * high_doubt_ah) ** 2 + imbalance_ah2)
    return StringFigures(soc, soc_std, capacity_ah, std_ah)
