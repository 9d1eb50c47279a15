"""The voltage that the filter expects, and its Jacobian."""

import math

import numpy as np

from bmsd.arrays import Floats, Record, record_dtype
from bmsd.cell.circuit import element, locate, ocv, saturate
from bmsd.cell.layout import ELEMENTS, ERROR, HYSTERESIS_V, LINEAR, PAIRS, PATHS, SATURATING
from bmsd.estimators.ekf import tuning
from bmsd.estimators.ekf.model_error import model_errors
from bmsd.estimators.ekf.state import (
    ADDED_R0,
    GROWTH,
    HYSTERESIS,
    INVERSE_SOH,
    LASTING,
    MEDIUM,
    OFFSET,
    PASSING,
    SIZE,
    SOC,
)
from bmsd.jit import inlined

_WORK = record_dtype(
    kept=(np.float64, SIZE),
    jacobian=(np.float64, SIZE),
    cross=(np.float64, SIZE),
    elements=(np.float64, ELEMENTS),  # the circuit at the SOC that was last asked for
    drive=(np.float64, ELEMENTS),  # what each element is multiplied with
    saturation=(np.float64, PATHS),  # the slope of each path's saturating part
    error_v=np.float64,  # the model's passing error
    lost_v=np.float64,  # in R0 and the pairs
    step_ohm=np.float64,  # the resistance that a step of current meets
)
WORK = np.dtype((np.record, _WORK))
"""Room for the sums of one step. As records, its fields are attributes without the compiler too."""


@inlined
def set_drive(work: Record, vector: Floats, model: Record, step: Record) -> None:
    """The part of the output that does not depend on the SOC."""
    for path in range(PATHS):
        current_a = (step.branch_a[path - 1] if path else step.current_a) - vector[OFFSET]
        if path > MEDIUM:
            current_a += vector[path - 1]
        grown = 1 + vector[GROWTH] if path else 1.0
        work.drive[LINEAR + path] = -grown * current_a
        work.drive[SATURATING + path] = -grown * saturate(model, current_a)
        work.saturation[path] = model.knee_a / math.sqrt(model.knee_a**2 + current_a**2)
    work.drive[HYSTERESIS_V] = vector[HYSTERESIS]
    work.drive[ERROR] = 0.0


@inlined
def circuit_voltage(work: Record, model: Record, soc: float, temperature_c: float) -> float:
    """The circuit's voltage beyond its OCV, under `work.drive`."""
    place = locate(soc, temperature_c)
    total_v = 0.0
    for which in range(ELEMENTS):
        work.elements[which] = element(model, place, which)
        total_v += work.elements[which] * work.drive[which]
    return total_v


@inlined
def voltage_at(work: Record, vector: Floats, model: Record, step: Record, soc: float) -> float:
    """The expected voltage at a SOC, and its Jacobian but for the SOC's own entry. `set_drive` comes first."""
    circuit_v = circuit_voltage(work, model, soc, step.temperature_c) + work.drive[LINEAR] * vector[ADDED_R0]
    work.lost_v = work.elements[HYSTERESIS_V] * vector[HYSTERESIS] - circuit_v
    elements, jacobian, grown = work.elements, work.jacobian, 1 + vector[GROWTH]
    work.step_ohm = elements[LINEAR] + elements[SATURATING] * work.saturation[0] + vector[ADDED_R0]
    jacobian[OFFSET], jacobian[GROWTH], polarisation_v, untested_v = work.step_ohm, 0.0, 0.0, 0.0
    for pair in range(PAIRS):
        linear, saturating = LINEAR + 1 + pair, SATURATING + 1 + pair
        pair_v = elements[linear] * work.drive[linear] + elements[saturating] * work.drive[saturating]
        pair_ohm = grown * (elements[linear] + elements[saturating] * work.saturation[1 + pair])
        polarisation_v += abs(pair_v)
        untested_v += abs(pair_v) * max(1 - grown * model.tested_a[pair] / (abs(work.drive[linear]) + 1e-12), 0.0)
        jacobian[GROWTH] += pair_v / grown
        jacobian[OFFSET] += pair_ohm
        if pair >= MEDIUM:
            jacobian[pair] = -pair_ohm

    jacobian[PASSING], jacobian[LASTING] = model_errors(elements, vector, model, soc, polarisation_v, untested_v)
    work.error_v = jacobian[PASSING]
    jacobian[HYSTERESIS] = elements[HYSTERESIS_V]
    jacobian[ADDED_R0] = work.drive[LINEAR]
    jacobian[SOC] = jacobian[INVERSE_SOH] = 0.0
    error_v: float = jacobian[PASSING] * vector[PASSING] + jacobian[LASTING] * vector[LASTING]
    return float(ocv(model, soc) + circuit_v + error_v)


@inlined
def observe(work: Record, vector: Floats, soc_variance: float, model: Record, step: Record) -> float:
    """The expected voltage. Its Jacobian is left in `work`.

    The slope by the SOC is a secant across the SOC's doubt: a tangent on a plateau or a knee would mislead.
    """
    set_drive(work, vector, model, step)
    soc, std = vector[SOC], math.sqrt(soc_variance)
    reach = max(tuning.SLOPE_SIGMAS * std, tuning.LOST_SIGMAS * (std - tuning.LOST_STD), tuning.LEAST_REACH)
    low = max(soc - reach, min(soc - tuning.LEAST_REACH, 0.0))
    high = min(soc + reach, max(soc + tuning.LEAST_REACH, 1.0))
    rise_v = ocv(model, high) + circuit_voltage(work, model, high, step.temperature_c)
    rise_v -= ocv(model, low) + circuit_voltage(work, model, low, step.temperature_c)
    voltage_v = voltage_at(work, vector, model, step, soc)
    work.jacobian[SOC] = max(rise_v, tuning.LEAST_SLOPE_SHARE * (ocv(model, high) - ocv(model, low))) / (high - low)
    return float(voltage_v)
