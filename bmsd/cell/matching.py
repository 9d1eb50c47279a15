"""The library cell that is nearest a recording, for a user who names none."""

import logging

import numpy as np

from bmsd.arrays import Floats
from bmsd.cell.library import cell_names, load_cell
from bmsd.cell.model import Cell
from bmsd.digits import rounded
from bmsd.errors import BmsdError
from bmsd.readings import MAX_TABLE_STEP_S
from bmsd.tables.record import CellRecord

log = logging.getLogger(__name__)

_ROWS = 500
_MIN_SWING = 0.1  # a smaller share of the capacity says too little about it
_SAME_SIZE = 0.05  # a measured cell of the library stands only for cells this near its own capacity
_GENERIC_HANDICAP = 1.2  # on the error: where the two fit alike, the measured cell's narrower bands are wanted


def nearest_library_cell(record: CellRecord, capacity_ah: float | None) -> Cell:
    """The cell, scaled, whose OCV behind a resistor best explains the voltage of the longest stretch with no gap."""
    stretch = np.cumsum(np.diff(record.time_s, prepend=record.time_s[0]) > MAX_TABLE_STEP_S)
    rows = np.flatnonzero(stretch == np.bincount(stretch).argmax())
    dt_s = np.diff(record.time_s[rows], prepend=record.time_s[rows[0]])
    charge_ah = np.cumsum(np.nan_to_num(record.current_a[rows]) * dt_s) / 3600
    if capacity_ah is None and record.soc_ref is not None:
        capacity_ah = _implied_capacity(charge_ah, record.soc_ref[rows])
    picked = np.flatnonzero(np.isfinite(record.voltage_v[rows] + record.current_a[rows]))
    picked = picked[:: len(picked) // _ROWS + 1]
    if len(picked) < 2 or (capacity_ah is None and not np.ptp(charge_ah)):
        raise BmsdError(f"{record.name}: too little happens in it to choose a cell model; name one with --cell-model")
    signals = charge_ah[picked], record.current_a[rows][picked], record.voltage_v[rows][picked]
    sizes_ah = np.ptp(charge_ah) / np.linspace(_MIN_SWING, 1, 46) if capacity_ah is None else np.array([capacity_ah])
    trials = []
    for cell in map(load_cell, cell_names()):
        if cell.name.startswith("generic"):
            trials += [(_GENERIC_HANDICAP * _error(cell, size, *signals), cell, size) for size in sizes_ah]
        elif np.abs(sizes_ah / cell.capacity_ah - 1).min() <= _SAME_SIZE:
            size = cell.capacity_ah if capacity_ah is None else capacity_ah
            trials.append((_error(cell, size, *signals), cell, size))
    _, cell, size = min(trials, key=lambda trial: trial[0])
    scaled = cell.scaled(size)
    log.warning(
        "no --cell-model was given; guessing %s of %s Ah. A model of your own cell, from bmsd fit, is fairer",
        *(cell.name, rounded(size)),
    )
    return scaled


def _implied_capacity(charge_ah: Floats, soc: Floats) -> float | None:
    known = np.isfinite(soc)
    if not known.any() or np.ptp(soc[known]) < _MIN_SWING:
        return None
    slope_ah = -float(np.polyfit(soc[known], charge_ah[known], 1)[0])
    return slope_ah if slope_ah > 0 else None


def _error(cell: Cell, capacity_ah: float, charge_ah: Floats, current_a: Floats, voltage_v: Floats) -> float:
    """The mean size of the voltage's error, at the best first SOC and the best resistance."""
    soc = np.linspace(0, 1, 101)[:, None] - charge_ah / (capacity_ah or np.inf)
    lost_v = np.interp(soc, cell.ocv_soc, cell.ocv_v) - voltage_v
    resistance_ohm = np.maximum(lost_v @ current_a, 0) / (current_a @ current_a or 1.0)
    return float(np.abs(lost_v - resistance_ohm[:, None] * current_a).mean(axis=1).min())
