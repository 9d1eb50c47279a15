"""How well a cell model's curve explains a recording, and the nearest library cell for a user who names none."""

import logging
from collections.abc import Sequence
from typing import NamedTuple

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
_OFF_RATING_V = 0.012  # added to the error at half the rating: of two curves that fit, the one as rated is likelier
_MOST_LOSS_V = 0.5  # at 1C: a cold or worn cell's. A larger one would let a steady load explain any voltage


class Stretch(NamedTuple):
    """Points of a recording between which no charge went uncounted."""

    used: Floats
    """The charge discharged since any fixed moment, as a share of the rated capacity."""
    c_rate: Floats
    voltage_v: Floats


def curve_error_v(cell: Cell, stretches: Sequence[Stretch], sizes: Floats) -> float:
    """The mean error of the cell's OCV behind a resistor, at the best of these shares of the rated capacity."""
    errors_v = [np.mean([_error(cell, size, stretch) for stretch in stretches]) for size in sizes]
    return float(np.min(errors_v + _OFF_RATING_V * np.log2(sizes) ** 2))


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
    of_1_ah = Stretch(charge_ah[picked], record.current_a[rows][picked], record.voltage_v[rows][picked])
    sizes_ah = np.ptp(charge_ah) / np.linspace(_MIN_SWING, 1, 46) if capacity_ah is None else np.array([capacity_ah])
    trials = []
    for cell in map(load_cell, cell_names()):
        if cell.name.startswith("generic"):
            trials += [(_GENERIC_HANDICAP * _error(cell, size, of_1_ah), cell, size) for size in sizes_ah]
        elif np.abs(sizes_ah / cell.capacity_ah - 1).min() <= _SAME_SIZE:
            size = cell.capacity_ah if capacity_ah is None else capacity_ah
            trials.append((_error(cell, size, of_1_ah), cell, size))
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


def _error(cell: Cell, size: float, stretch: Stretch) -> float:
    """The mean size of the voltage's error, at the best first SOC and the best resistance.

    A point counts by the charge that flows around it, so that a long rest at one SOC does not decide.
    """
    used, c_rate, voltage_v = stretch
    weight = np.abs(np.gradient(used)) + 1e-12
    soc = np.linspace(0, 1, 201)[:, None] - (used - used.min()) / size
    lost_v = np.interp(soc, cell.ocv_soc, cell.ocv_v) - voltage_v
    one_c_v = np.clip(lost_v @ (weight * c_rate) / (weight @ c_rate**2 or 1.0), 0, _MOST_LOSS_V / size)
    return float((np.abs(lost_v - one_c_v[:, None] * c_rate) @ weight).min() / weight.sum())
