"""A pack's cells in a few figures, for those who do not want every cell."""

import math
from typing import NamedTuple

import numpy as np

from bmsd.analytics.statistics import least, most
from bmsd.arrays import Floats
from bmsd.packfile.spec import HIGHEST, LOWEST
from bmsd.snapshot.pack import Snapshot


class Extremes(NamedTuple):
    """What is unknown is NaN.

    Voltages and temperatures are those read, even by a sensor in doubt. The estimates are those of the cells that the
    pack's own figures come from.
    """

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
    cells, counted, sensors_c = snapshot.cells, snapshot.counted, snapshot.sensor_temperature_c
    return Extremes(
        *_span(cells.voltage_v),
        # Just after a restart no sensor has been read, and only the cells' saved temperatures are known.
        *_span(sensors_c if np.isfinite(sensors_c).any() else cells.temperature_c),
        *_span(cells.soc[counted]),
        _span(cells.capacity_fade[counted])[1],
        _span(cells.resistance_growth[counted])[1],
    )


def _of_stand_ins(followed: Snapshot) -> Extremes:
    """The lowest and the highest are other cells from moment to moment, so they tell nothing of the most worn one."""

    def of(index: int, values: Floats) -> float:
        return float(values[index]) if index < len(values) else math.nan

    cells, soc = followed.cells, np.where(followed.counted, followed.cells.soc, math.nan)
    return extremes(followed)._replace(
        min_cell_voltage_v=of(LOWEST, cells.voltage_v),
        max_cell_voltage_v=of(HIGHEST, cells.voltage_v),
        min_cell_soc=of(LOWEST, soc),
        max_cell_soc=of(HIGHEST, soc),
        max_capacity_fade=math.nan,
        max_resistance_growth=math.nan,
    )


def _span(values: Floats) -> tuple[float, float]:
    if not len(values):
        return math.nan, math.nan
    if math.isnan(lowest := least(values)):
        return float(np.fmin.reduce(values)), float(np.fmax.reduce(values))
    return lowest, most(values)
