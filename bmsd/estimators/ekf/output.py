"""The voltage that the filter expects, and its Jacobian."""

from bmsd.arrays import Record
from bmsd.cell.circuit import error_share, four_elements, locate, ocv, saturate_with_slope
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
    SOC,
)
from bmsd.jit import inlined, unrolled
from bmsd.lanes.numbers import maximum, minimum, sqrt


@unrolled
def set_drive(work: Record, model: Record, step: Record) -> None:
    """The part of the output that does not depend on the SOC."""
    vector, most_a = work.vector, 0.0
    for path in range(PATHS):
        current_a = (step.branch_a[path - 1] if path else step.current_a) - vector[OFFSET]
        if path > MEDIUM:
            current_a += vector[path - 1]
        most_a = maximum(most_a, abs(current_a))
        grown = 1 + vector[GROWTH] if path else 1.0
        saturated_a, work.saturation[path] = saturate_with_slope(model, current_a)
        work.drive[LINEAR + path], work.drive[SATURATING + path] = -grown * current_a, -grown * saturated_a
    work.drive[HYSTERESIS_V] = vector[HYSTERESIS]
    work.drive[ERROR] = 0.0
    work.error_share = error_share(model, step.temperature_c, most_a)


@unrolled
def circuit_voltage(work: Record, model: Record, soc: float, temperature_c: float) -> float:
    """The circuit's voltage beyond its OCV, under `work.drive`."""
    place = locate(soc, temperature_c)
    total_v = 0.0
    for first in range(0, ELEMENTS, 4):
        four, part_v = four_elements(model, place, first), 0.0
        for k in range(4):
            work.elements[first + k] = four[k]
            part_v += four[k] * work.drive[first + k]
        total_v += part_v
    return total_v


@unrolled
def voltage_at(work: Record, model: Record, step: Record, soc: float) -> float:
    """The expected voltage at a SOC, and its Jacobian but for the SOC's own entry. `set_drive` comes first."""
    vector = work.vector
    circuit_v = circuit_voltage(work, model, soc, step.temperature_c) + work.drive[LINEAR] * vector[ADDED_R0]
    work.lost_v = work.elements[HYSTERESIS_V] * vector[HYSTERESIS] - circuit_v
    elements, jacobian, grown = work.elements, work.jacobian, 1 + vector[GROWTH]
    work.step_ohm = elements[LINEAR] + elements[SATURATING] * work.saturation[0] + vector[ADDED_R0]
    jacobian[OFFSET] = work.step_ohm
    jacobian[GROWTH] = polarisation_v = untested_v = 0 * grown
    for pair in range(PAIRS):
        linear, saturating = LINEAR + 1 + pair, SATURATING + 1 + pair
        pair_v = elements[linear] * work.drive[linear] + elements[saturating] * work.drive[saturating]
        pair_ohm = grown * (elements[linear] + elements[saturating] * work.saturation[1 + pair])
        polarisation_v += abs(pair_v)
        untested_v += abs(pair_v) * maximum(1 - grown * model.tested_a[pair] / (abs(work.drive[linear]) + 1e-12), 0.0)
        jacobian[GROWTH] += pair_v / grown
        jacobian[OFFSET] += pair_ohm
        if pair >= MEDIUM:
            jacobian[pair] = -pair_ohm

    jacobian[PASSING], jacobian[LASTING] = model_errors(work, model, soc, polarisation_v, untested_v)
    work.error_v = jacobian[PASSING]
    jacobian[HYSTERESIS] = elements[HYSTERESIS_V]
    jacobian[ADDED_R0] = work.drive[LINEAR]
    jacobian[SOC] = jacobian[INVERSE_SOH] = 0.0
    error_v: float = jacobian[PASSING] * vector[PASSING] + jacobian[LASTING] * vector[LASTING]
    expected_v: float = ocv(model, soc) + circuit_v + error_v
    return expected_v


@inlined
def observe(work: Record, model: Record, step: Record) -> float:
    """The expected voltage. Its Jacobian is left in `work`.

    The slope by the SOC is a secant across the SOC's doubt: a tangent on a plateau or a knee would mislead.
    """
    set_drive(work, model, step)
    soc, std = work.vector[SOC], sqrt(work.covariance[SOC, SOC])
    reach = maximum(tuning.SLOPE_SIGMAS * std, tuning.LOST_SIGMAS * (std - tuning.LOST_STD))
    reach = maximum(reach, tuning.LEAST_REACH)
    low = maximum(soc - reach, minimum(soc - tuning.LEAST_REACH, 0.0))
    high = minimum(soc + reach, maximum(soc + tuning.LEAST_REACH, 1.0))
    rise_v = ocv(model, high) + circuit_voltage(work, model, high, step.temperature_c)
    rise_v -= ocv(model, low) + circuit_voltage(work, model, low, step.temperature_c)
    voltage_v = voltage_at(work, model, step, soc)
    work.jacobian[SOC] = maximum(rise_v, tuning.LEAST_SLOPE_SHARE * (ocv(model, high) - ocv(model, low))) / (high - low)
    return voltage_v
