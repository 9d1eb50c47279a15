"""A pack's cells in a few figures, for those who do not want every cell."""

import math
from typing import NamedTuple

import numpy as np

from bmsd.arrays import Floats
from bmsd.packfile.spec import HIGHEST, LOWEST
from bmsd.snapshot.pack import Snapshot


class Extremes(NamedTuple):
    """Over the cells that the pack's own figures come from. What is unknown is NaN."""

    min_cell_voltage_v: float
    max_cell_voltage_v: float
    min_temperature_c: float
    max_temperature_c: float
    min_cell_soc: float
    max_cell_soc: float
    max_capacity_fade: float
    max_resistance_growth: float


def extremes(snapshot: Snapshot) -> Extremes:
    if snapshot.followed:
        return _of_stand_ins(snapshot.followed)
    cells, counted = snapshot.cells, snapshot.counted
    return Extremes(
        *_span(cells.voltage_v[counted]),
        *_span(cells.temperature_c),  # all cells: a faulty voltage leaves the temperature valid
        *_span(cells.soc[counted]),
        _span(cells.capacity_fade[counted])[1],
        _span(cells.resistance_growth[counted])[1],
    )


def _of_stand_ins(followed: Snapshot) -> Extremes:
    """The lowest and the highest are other cells from moment to moment, so they tell nothing of the most worn one."""

    def of(index: int, values: Floats) -> float:
        return float(values[index]) if index < len(values) and followed.counted[index] else math.nan

    cells = followed.cells
    return extremes(followed)._replace(
        min_cell_voltage_v=of(LOWEST, cells.voltage_v),
        max_cell_voltage_v=of(HIGHEST, cells.voltage_v),
        min_cell_soc=of(LOWEST, cells.soc),
        max_cell_soc=of(HIGHEST, cells.soc),
        max_capacity_fade=math.nan,
        max_resistance_growth=math.nan,
    )


def _span(values: Floats) -> tuple[float, float]:
    if not len(values):
        return math.nan, math.nan
    return float(np.fmin.reduce(values)), float(np.fmax.reduce(values))
