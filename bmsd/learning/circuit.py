"""The learner's form of a cell model: few enough numbers to fit, in one vector, with their prior."""

import math
from typing import NamedTuple

import numpy as np

from bmsd.arrays import Floats, Ints, Records
from bmsd.cell.circuit import ROOM_C
from bmsd.cell.layout import HYSTERESIS_V, PATHS
from bmsd.cell.model import KELVIN, Cell
from bmsd.learning import tuning
from bmsd.learning.algebra import block_diagonal
from bmsd.learning.bins import DRIVES
from bmsd.learning.family import SOC

SHAPE_SOC = np.array(tuning.SHAPE_SOC)
CURVE = slice(0, len(SOC))
"""The OCV at `family.SOC`."""
LOG_LOSS = slice(CURVE.stop, CURVE.stop + DRIVES)
"""The logarithm of the volts that 1C loses in each resistance, half full and at 25 °C."""
QUICK_SHAPE = slice(LOG_LOSS.stop, LOG_LOSS.stop + len(SHAPE_SOC))
SLOW_SHAPE = slice(QUICK_SHAPE.stop, QUICK_SHAPE.stop + len(SHAPE_SOC))
"""What is added to those logarithms at SHAPE_SOC: for R0 and the first pair, and for the other pairs."""
ACTIVATION, LOG_HYSTERESIS, INVERSE_SOH, FADE, OFFSET = range(SLOW_SHAPE.stop, SLOW_SHAPE.stop + 5)
"""The activation is in thousands of kelvin. The fade is the share of the capacity lost in one capacity of travel."""
SIZE = OFFSET + 1

IS_QUICK = np.arange(DRIVES) % PATHS < 2
_ROOM_ROW, _MIDDLE = 26, slice(12, 29)
"""25 °C and the SOCs from 0.3 to 0.7, on the grid of `Cell.tables`."""


class Response(NamedTuple):
    """What the circuit makes of some rows, beyond the OCV."""

    losses_v: Floats
    """A row for each row, and a column for each resistance."""
    hysteresis_v: Floats
    coldness: Floats
    """The slope of each loss's logarithm by ACTIVATION."""
    slow_v_per_c: Floats


def prior_of(cell: Cell) -> tuple[Floats, Floats]:
    """The mean of the vector, from a named model, and the precision of all but its curve and INVERSE_SOH."""
    middle = cell.tables["grid"][0, _ROOM_ROW, _MIDDLE].mean(axis=0)
    loss_v = middle[:DRIVES] * cell.capacity_ah
    at_one_c = np.repeat([1.0, cell.one_c_saturation], PATHS)
    mean = np.zeros(SIZE)
    mean[CURVE] = np.interp(SOC, cell.ocv_soc, cell.ocv_v)
    mean[LOG_LOSS] = np.log(np.maximum(loss_v, tuning.LEAST_PATH_SHARE * (loss_v @ at_one_c) / at_one_c))
    mean[QUICK_SHAPE] = mean[SLOW_SHAPE] = tuning.SHAPE
    mean[ACTIVATION], mean[INVERSE_SOH] = cell.activation_k / 1000, 1.0
    mean[LOG_HYSTERESIS] = math.log(max(middle[HYSTERESIS_V], 0.004))
    alike = np.exp(-np.abs(SHAPE_SOC[:, None] - SHAPE_SOC) / tuning.SHAPE_SPAN)
    shape = np.linalg.inv(np.outer(tuning.SHAPE_STD, tuning.SHAPE_STD) * alike)
    losses = np.linalg.inv(tuning.RESISTANCE_STD**2 + tuning.PATH_STD**2 * np.eye(DRIVES))
    std = np.array(
        [tuning.ACTIVATION_STD_K / 1000, tuning.HYSTERESIS_STD, math.inf, tuning.FADE_STD, tuning.OFFSET_STD]
    )
    return mean, block_diagonal(np.zeros((len(SOC), len(SOC))), losses, shape, shape, np.diag(std**-2))


def locate(soc: Floats, knots: Floats) -> tuple[Ints, Floats]:
    """The knot below each SOC, and how far on it lies to the next. Beyond the knots it stays at the last."""
    position = np.interp(soc, knots, np.arange(len(knots)))
    below = np.minimum(position.astype(int), len(knots) - 2)
    return below, position - below


def respond(vector: Floats, rows: Records, soc: Floats) -> Response:
    coldness = 1000 * (1 / (KELVIN + rows["temperature_c"].astype(float)) - 1 / (KELVIN + ROOM_C))
    quick, slow = (
        np.exp(np.interp(soc, SHAPE_SOC, vector[shape]) + vector[ACTIVATION] * coldness)
        for shape in (QUICK_SHAPE, SLOW_SHAPE)
    )
    loss_v = np.exp(vector[LOG_LOSS])
    losses_v = rows["drive"] * loss_v * np.where(IS_QUICK, quick[:, None], slow[:, None])
    hysteresis_v = math.exp(vector[LOG_HYSTERESIS]) * rows["hysteresis"].astype(float)
    return Response(losses_v, hysteresis_v, coldness, slow * loss_v[3:PATHS].sum())


def ocv(vector: Floats, soc: Floats) -> Floats:
    return np.asarray(np.interp(soc, SOC, vector[CURVE]) + beyond_the_ends_v(soc))


def beyond_the_ends_v(soc: Floats) -> Floats:
    """Below empty and above full, the curve goes on steeply."""
    beyond = soc - np.clip(soc, 0, 1)
    return np.asarray(beyond * np.where(beyond < 0, tuning.MOST_SLOPE_V, 2.0))
