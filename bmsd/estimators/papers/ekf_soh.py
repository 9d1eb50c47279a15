"""Plett 2005, section 4: a state EKF, beside one scalar filter for the resistance and one for the capacity."""

import math

import numpy as np

from bmsd.arrays import Floats, Record, Records, record_dtype
from bmsd.cell.ar_model import HYSTERESIS_RATE
from bmsd.cell.circuit import clamp, hysteresis, r0
from bmsd.cell.model import Cell
from bmsd.estimators.interface import Method
from bmsd.estimators.kalman import correct, fade, project
from bmsd.estimators.papers import tuning
from bmsd.estimators.papers.common import (
    FIRST_PAIR,
    SOC,
    circuit_fields,
    count_charge,
    mean_current,
    pairs_voltage,
    prime_circuit,
    relax_pairs,
    report_r0,
    report_soc,
    start_filter,
    take_reading,
    temperature_factor,
    variance_from_current,
)
from bmsd.estimators.papers.reduction import extended_ocv, ocv_slope, reduce_cell
from bmsd.jit import compiled, kernel

PAIRS = 3  # the paper's three filter states
HYSTERESIS = FIRST_PAIR + PAIRS
SIZE = HYSTERESIS + 1

PRIOR_STD = 0.2
"""The prior of resistance and capacity, as a share of the cell file's: the paper starts them this far off."""
RESISTANCE_WALK = 0.02
"""The resistance's process noise: a share of it, for each capacity's worth of charge moved. At rest there is none."""
CAPACITY_WALK = 0.03
"""The same for the capacity. It is wide because the state filter takes about a cycle to show an error in it."""
CAPACITY_SPAN = 0.1
"""The capacity filter steps when the net charge has moved by this share. Over one sample, noise would drown it."""
SPAN_ERROR = 0.01
"""The noise of the state filter's SOC across such a span."""
SETTLING_S = 300.0
"""After a start or a gap the SOC moves for other reasons than charge, so the scalar filters wait."""
MAX_DOUBTED = 5
"""This many untrusted readings in a row count as a gap, since the counted charge may be false too."""
PARAMETER_RANGE = 5.0
"""Both parameters stay above the cell file's divided by this, and the capacity below the file's times this."""

FILTER = record_dtype(
    **circuit_fields(PAIRS, 1),
    added_ohm=np.float64,  # the resistance minus the cell file's, which gives the dependence on SOC and temperature
    added_variance=np.float64,
    capacity_ah=np.float64,
    capacity_variance=np.float64,
    settled_s=np.float64,
    doubted=np.int64,  # readings in a row that were not to be learned from
    span_soc=np.float64,  # at the start of the present span
    span_ah=np.float64,
)


def prime(states: Records, cell: Cell, known: Records) -> None:
    circuit = reduce_cell(cell, PAIRS, keep_r0=True)
    prime_circuit(states, cell, known, circuit)
    states["covariance"][:, HYSTERESIS, HYSTERESIS] = circuit.hysteresis_v**2
    given = np.isfinite(known["added_ohm"] + known["added_std_ohm"])
    states["added_ohm"] = np.where(given, known["added_ohm"], 0.0)
    states["added_variance"] = np.where(given, known["added_std_ohm"], PRIOR_STD * circuit.r0_ohm) ** 2
    given = np.isfinite(known["capacity_ah"] + known["capacity_std_ah"])
    states["capacity_ah"] = np.where(given, known["capacity_ah"], cell.capacity_ah)
    states["capacity_variance"] = np.where(given, known["capacity_std_ah"], PRIOR_STD * cell.capacity_ah) ** 2


@compiled
def predict(state: Record, model: Record, step: Record) -> None:
    """Equations 6 to 8."""
    used = step.charge_as / (3600 * state.capacity_ah)
    count_charge(state, step, used, step.dt_s)
    state.covariance[SOC, SOC] += abs(used) * CAPACITY_SPAN * state.capacity_variance / state.capacity_ah**2
    relax_pairs(state, step.dt_s, temperature_factor(state, model, step) * mean_current(step))
    limit_v = hysteresis(model, state.vector[SOC], step.temperature_c)
    kept = math.exp(-HYSTERESIS_RATE * abs(used))
    state.vector[HYSTERESIS] = kept * state.vector[HYSTERESIS] - (1 - kept) * math.copysign(limit_v, used)
    fade(state.covariance, HYSTERESIS, kept, 0.0)
    state.settled_s = 0.0 if step.unheard_s > 0 or state.doubted >= MAX_DOUBTED else state.settled_s + step.dt_s
    state.span_ah += step.charge_as / 3600


@compiled
def resistance(state: Record, model: Record, step: Record) -> float:
    model_ohm = r0(model, state.vector[SOC], step.temperature_c)
    total_ohm: float = max(model_ohm + state.added_ohm, model_ohm / PARAMETER_RANGE)
    return total_ohm


@compiled
def residual(state: Record, model: Record, step: Record) -> float:
    """The reading minus equation 10."""
    inner_v = extended_ocv(model, state.vector[SOC]) + state.vector[HYSTERESIS] - pairs_voltage(state)
    residual_v: float = step.voltage_v - inner_v + resistance(state, model, step) * step.current_a
    return residual_v


@compiled
def correct_state(state: Record, model: Record, step: Record, noise: float, jacobian: Floats, cross: Floats) -> float:
    jacobian[SOC], jacobian[HYSTERESIS] = ocv_slope(model, state.vector[SOC]), 1.0
    for index in range(FIRST_PAIR, HYSTERESIS):
        jacobian[index] = -1.0
    residual_v = residual(state, model, step)
    variance = project(state.covariance, jacobian, cross) + noise
    correct(state.vector, state.covariance, cross, variance, residual_v, len(cross))
    return residual_v


@compiled
def learn_resistance(state: Record, model: Record, step: Record, noise: float) -> None:
    """Section 4.1."""
    state.added_variance += (RESISTANCE_WALK * state.r0_ohm) ** 2 * step.throughput_as / (3600 * model.capacity_ah)
    if abs(step.current_a) >= tuning.MIN_EXCITATION_C_RATE * model.capacity_ah:
        slope = -step.current_a
        gain = state.added_variance * slope / (slope * slope * state.added_variance + noise)
        state.added_ohm += gain * residual(state, model, step)
        state.added_variance *= 1 - gain * slope


@compiled
def learn_capacity(state: Record, model: Record) -> None:
    """Section 4.2: 0 = z(k) − z(k−1) + charge / C."""
    rated_ah = model.capacity_ah
    state.capacity_variance += (CAPACITY_WALK * rated_ah) ** 2 * CAPACITY_SPAN
    predicted = state.vector[SOC] - state.span_soc + state.span_ah / state.capacity_ah
    slope = -state.span_ah / state.capacity_ah**2
    gain = state.capacity_variance * slope / (slope * slope * state.capacity_variance + SPAN_ERROR**2)
    learned_ah = state.capacity_ah + gain * (0 - predicted)
    state.capacity_ah = clamp(learned_ah, rated_ah / PARAMETER_RANGE, rated_ah * PARAMETER_RANGE)
    state.capacity_variance *= 1 - gain * slope


@kernel
def run(states: Records, tables: Records, steps: Records, estimates: Records) -> None:
    model = tables[0]
    jacobian, cross = np.empty(SIZE), np.empty(SIZE)
    for k in range(len(steps)):
        step, estimate = steps[k], estimates[k]
        state = states[step.cell]
        predict(state, model, step)
        span_ends = state.settled_s < SETTLING_S
        if take_reading(state, step):
            r0_ohm = resistance(state, model, step)
            start_filter(state, model, step, r0_ohm)
            noise = tuning.VOLTAGE_STD_V**2 + variance_from_current(model, step, r0_ohm)
            estimate.residual_v = correct_state(state, model, step, noise, jacobian, cross)
            state.doubted = 0 if step.learn else state.doubted + 1
            if step.learn and state.settled_s >= SETTLING_S:
                learn_resistance(state, model, step, noise)
                span_ends = abs(state.span_ah) >= CAPACITY_SPAN * state.capacity_ah
                if span_ends:
                    learn_capacity(state, model)
        elif not state.started:
            state.settled_s = 0.0
        report_soc(state, estimate)
        if span_ends:
            state.span_soc, state.span_ah = state.vector[SOC], 0.0
        report_r0(model, step, resistance(state, model, step), state.added_variance, estimate)
        estimate.capacity_ah, estimate.capacity_std_ah = state.capacity_ah, math.sqrt(state.capacity_variance)


METHOD = Method(FILTER, prime, run)
