"""The cell file's model reduced to a paper's: a resistor and a few RC pairs that do not change with SOC."""

import functools
import itertools
from typing import NamedTuple

import numpy as np

from bmsd.arrays import Floats, Record, Records
from bmsd.cell.circuit import ROOM_C, clamp, hysteresis, ocv, step_resistance
from bmsd.cell.model import Cell
from bmsd.jit import compiled, kernel

_SOCS = np.linspace(0.2, 0.9, 8)  # the elements are averaged over these, clear of the steep ends
_SECONDS = np.concatenate(([0.0], np.geomspace(1, 1000, 31)))  # the part of the step response that a drive excites
_TIME_CONSTANTS_S = np.geomspace(1, 1000, 19)
_TYPICAL_SOC, _TYPICAL_S = 0.5, 30.0
_SLOPE_REACH = 0.05  # Zhang's table 4 takes the slope across a tenth of the SOC


class Circuit(NamedTuple):
    """A series resistance and RC pairs, at 25 °C."""

    r0_ohm: float
    pair_ohm: Floats
    pair_s: Floats
    """Time constants, rising."""
    hysteresis_v: float


@compiled
def typical_resistance(model: Record, temperature_c: float) -> float:
    """The papers test at one temperature. At another, their resistances are scaled as this one is."""
    return step_resistance(model, _TYPICAL_SOC, temperature_c, _TYPICAL_S)


@compiled
def ocv_slope(model: Record, soc: float) -> float:
    """The OCV's slope, in volts for each unit of SOC."""
    middle = clamp(soc, _SLOPE_REACH, 1 - _SLOPE_REACH)
    return (ocv(model, middle + _SLOPE_REACH) - ocv(model, middle - _SLOPE_REACH)) / (2 * _SLOPE_REACH)


@compiled
def extended_ocv(model: Record, soc: float) -> float:
    """The OCV, going on beyond empty and full at `ocv_slope`.

    A Kalman filter's SOC must be free to go there. Held at a limit, it would push its error into the other states.
    """
    inside = clamp(soc, 0.0, 1.0)
    return ocv(model, inside) + (0.0 if soc == inside else ocv_slope(model, inside) * (soc - inside))


@kernel
def _survey(tables: Records, temperature_c: float, socs: Floats, seconds: Floats, ohm: Floats) -> tuple[float, float]:
    """Fill `ohm` with the mean step response; give the mean hysteresis and the typical resistance."""
    model = tables[0]
    hysteresis_v = 0.0
    for soc in socs:
        hysteresis_v += hysteresis(model, soc, temperature_c) / len(socs)
        for k in range(len(seconds)):
            ohm[k] += step_resistance(model, soc, temperature_c, seconds[k]) / len(socs)
    return hysteresis_v, typical_resistance(model, temperature_c)


def reference_resistance(cell: Cell, temperature_c: float = ROOM_C) -> float:
    """`typical_resistance`, for Python."""
    return _survey(cell.tables, float(temperature_c), _SOCS, _SECONDS, np.zeros(len(_SECONDS)))[1]


@functools.lru_cache(maxsize=32)
def reduce_cell(cell: Cell, pairs: int, keep_r0: bool = False) -> Circuit:
    """The circuit whose step response is nearest the cell's, with no negative element.

    The series resistor takes in whatever is too fast for so few pairs, unless `keep_r0`.
    """
    response_ohm = np.zeros(len(_SECONDS))
    hysteresis_v, _ = _survey(cell.tables, ROOM_C, _SOCS, _SECONDS, response_ohm)
    choices = np.array(list(itertools.combinations(_TIME_CONSTANTS_S, pairs)))
    rises = -np.expm1(-_SECONDS[None, 1:, None] / choices[:, None, :])
    basis = np.concatenate((np.full((*rises.shape[:2], 1), float(not keep_r0)), rises), axis=2)
    wanted_ohm = response_ohm[1:] - response_ohm[0]
    fitted_ohm = np.maximum(np.linalg.pinv(basis) @ wanted_ohm, 0)
    best = np.argmin(((np.einsum("ctp,cp->ct", basis, fitted_ohm) - wanted_ohm) ** 2).sum(axis=1))
    return Circuit(float(response_ohm[0] + fitted_ohm[best, 0]), fitted_ohm[best, 1:], choices[best], hysteresis_v)
