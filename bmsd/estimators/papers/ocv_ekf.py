"""Windarko and Choi 2012: the OCV as a state, on a bulk capacitor whose size follows the SOC."""

import math

import numpy as np

from bmsd.arrays import Record, Records, record_dtype
from bmsd.cell.circuit import ocv, soc_at_ocv
from bmsd.cell.model import Cell
from bmsd.estimators.interface import GUESS_STD, Method
from bmsd.estimators.kalman import correct, fade, project
from bmsd.estimators.papers import tuning
from bmsd.estimators.papers.common import (
    FIRST_PAIR,
    after_gap,
    circuit_fields,
    first_soc,
    mean_current,
    pairs_voltage,
    prime_circuit,
    relax_pairs,
    take_reading,
    temperature_factor,
    variance_from_current,
)
from bmsd.estimators.papers.reduction import extended_ocv, ocv_slope, reduce_cell
from bmsd.jit import compiled, kernel

BULK, PAIRS = 0, 2
SIZE = FIRST_PAIR + PAIRS

FILTER = record_dtype(**circuit_fields(PAIRS), in_volts=np.bool_)


def prime(states: Records, cell: Cell, known: Records) -> None:
    """The first state is left as a SOC, which the first step turns into volts."""
    prime_circuit(states, cell, known, reduce_cell(cell, PAIRS))


@compiled
def volts_per_soc(model: Record) -> float:
    """The OCV's mean slope, which converts an uncertainty of the SOC into one of the bulk voltage."""
    return ocv(model, 1.0) - ocv(model, 0.0)


@compiled
def set_soc(state: Record, model: Record, soc: float, soc_std: float) -> None:
    state.vector[BULK] = ocv(model, soc)
    fade(state.covariance, BULK, 0.0, (soc_std * volts_per_soc(model)) ** 2)
    state.in_volts = True


@compiled
def predict(state: Record, model: Record, step: Record, current_a: float) -> None:
    """Equation 33. The capacitance is that of equation 36, between the SOC before the step and after it."""
    soc = soc_at_ocv(model, state.vector[BULK])
    state.vector[BULK] += extended_ocv(model, soc - step.charge_as / (3600 * model.capacity_ah)) - ocv(model, soc)
    relax_pairs(state, step.dt_s, current_a)
    span_v = volts_per_soc(model)
    variance = max(state.covariance[BULK, BULK], 0.0) / span_v**2 + tuning.SOC_WALK**2 * step.dt_s
    state.covariance[BULK, BULK] = (span_v * after_gap(math.sqrt(variance), step)) ** 2


@kernel
def run(states: Records, tables: Records, steps: Records, estimates: Records) -> None:
    model = tables[0]
    jacobian, cross = np.empty(SIZE), np.empty(SIZE)
    for index in range(SIZE):
        jacobian[index] = 1.0 if index == BULK else -1.0
    for k in range(len(steps)):
        step, estimate = steps[k], estimates[k]
        state = states[step.cell]
        if not state.in_volts:
            set_soc(state, model, state.vector[BULK], math.sqrt(state.covariance[BULK, BULK]))
        scale = temperature_factor(state, model, step)
        predict(state, model, step, scale * mean_current(step))
        if take_reading(state, step):
            r0_ohm = scale * state.r0_ohm
            if not state.started:
                set_soc(state, model, first_soc(state, model, step, r0_ohm), tuning.VOLTAGE_START_STD)
            predicted_v = state.vector[BULK] - pairs_voltage(state) - r0_ohm * step.current_a  # equation 34
            estimate.residual_v = step.voltage_v - predicted_v
            noise = tuning.VOLTAGE_STD_V**2 + variance_from_current(model, step, r0_ohm)
            variance = project(state.covariance, jacobian, cross) + noise
            correct(state.vector, state.covariance, cross, variance, estimate.residual_v, len(cross))
        estimate.soc = soc_at_ocv(model, state.vector[BULK])  # equation 35
        bulk_std_v = math.sqrt(max(state.covariance[BULK, BULK], 0.0))
        estimate.soc_std = min(bulk_std_v / ocv_slope(model, estimate.soc), GUESS_STD)


METHOD = Method(FILTER, prime, run)
