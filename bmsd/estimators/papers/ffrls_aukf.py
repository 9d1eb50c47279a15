"""Guo et al. 2016, sections 3 and 5: least squares with a forgetting factor hand the adaptive UKF its circuit."""

import math

import numpy as np

from bmsd.arrays import Floats, Record, Records, record_dtype
from bmsd.cell.circuit import clamp
from bmsd.cell.model import Cell
from bmsd.estimators.interface import Method
from bmsd.estimators.kalman import correct, project
from bmsd.estimators.papers.aukf import FIELDS, POINTS, SIZE, open_circuit, predict, update
from bmsd.estimators.papers.aukf import prime as prime_aukf
from bmsd.estimators.papers.common import SOC, mean_current, report_r0, report_soc, start_filter, take_reading
from bmsd.estimators.papers.identifier import (
    HISTORY,
    SAMPLES,
    accept_sample,
    add_sample,
    believable_pairs,
    believable_r0,
    forget_after_gap,
)
from bmsd.estimators.papers.reduction import typical_resistance
from bmsd.jit import compiled, kernel

A1, A2, A3, A4, A5, TERMS = range(6)  # of equation 11; the last three are in volts for a current of 1C
FAST, SLOW = 0, 1

FORGETTING = 0.96
FIRST_VARIANCE = 5000.0
"""The paper's α."""
MAX_VARIANCE = 1e10
"""Forgetting stops here. A current that excites only some of the coefficients would wind the others up for ever."""

FILTER = record_dtype(
    **FIELDS,
    **HISTORY,
    coefficients=(np.float64, TERMS),
    inverse_information=(np.float64, (TERMS, TERMS)),  # P of equation 19
    r0_variance=np.float64,  # the scatter of R0 over the memory of the least squares
)


def prime(states: Records, cell: Cell, known: Records) -> None:
    prime_aukf(states, cell, known)
    states["r0_variance"] = np.fmin(known["r0_std_ohm"], states["r0_ohm"]) ** 2
    states["r0_ohm"] = np.where(known["r0_ohm"] > 0, known["r0_ohm"], states["r0_ohm"])


@compiled
def seed(state: Record, model: Record) -> None:
    """Start least squares from the present circuit: the bilinear transform of equation 9."""
    fast, slow = 2 * state.pair_s[FAST] / state.period_s, 2 * state.pair_s[SLOW] / state.period_s
    product, total, lead = fast * slow, fast + slow, (1 + fast) * (1 + slow)
    square_ohm = state.r0_ohm * product
    linear_ohm = state.r0_ohm * total + state.pair_ohm[FAST] * slow + state.pair_ohm[SLOW] * fast
    steady_ohm = state.r0_ohm + state.pair_ohm[FAST] + state.pair_ohm[SLOW]
    a = state.coefficients
    a[A1], a[A2] = 2 * (product - 1) / lead, (total - product - 1) / lead
    a[A3] = model.capacity_ah * (square_ohm + linear_ohm + steady_ohm) / lead
    a[A4] = model.capacity_ah * 2 * (steady_ohm - square_ohm) / lead
    a[A5] = model.capacity_ah * (square_ohm - linear_ohm + steady_ohm) / lead
    for row in range(TERMS):
        for column in range(TERMS):
            state.inverse_information[row, column] = FIRST_VARIANCE if row == column else 0.0


@compiled
def regress(state: Record, regressors: Floats, cross: Floats) -> None:
    """Equation 19."""
    regressors[A1], regressors[A2] = state.lost_v[1], state.lost_v[2]
    regressors[A3], regressors[A4], regressors[A5] = state.c_rate[0], state.c_rate[1], state.c_rate[2]
    error_v = state.lost_v[0]
    for term in range(TERMS):
        error_v -= regressors[term] * state.coefficients[term]
    matrix = state.inverse_information
    correct(state.coefficients, matrix, cross, FORGETTING + project(matrix, regressors, cross), error_v, len(cross))
    largest = 0.0
    for term in range(TERMS):
        largest = max(largest, matrix[term, term])
    growth = min(1 / FORGETTING, MAX_VARIANCE / largest)
    for row in range(TERMS):
        for column in range(TERMS):
            matrix[row, column] *= growth


@compiled
def read_circuit(state: Record, model: Record, typical_ohm: float) -> None:
    """Equation 22, with its misprints corrected. A circuit that is not physical is discarded."""
    a, period_s = state.coefficients, state.period_s
    at_rest, at_nyquist = 1 - a[A1] - a[A2], 1 + a[A1] - a[A2]
    if at_rest <= 0 or at_nyquist <= 0:
        return
    r0_ohm = (a[A3] - a[A4] + a[A5]) / (at_nyquist * model.capacity_ah)
    product, total = period_s**2 * at_nyquist / (4 * at_rest), period_s * (1 + a[A2]) / at_rest
    if total <= 0 or total**2 <= 4 * product or not believable_r0(r0_ohm, typical_ohm):
        return
    slow_s = (total + math.sqrt(total**2 - 4 * product)) / 2
    fast_s = product / slow_s
    both_ohm = (a[A3] + a[A4] + a[A5]) / (at_rest * model.capacity_ah) - r0_ohm
    crossed = period_s * (a[A3] - a[A5]) / (at_rest * model.capacity_ah) - r0_ohm * total
    fast_ohm = (crossed - both_ohm * fast_s) / (slow_s - fast_s)
    if 0 < fast_ohm < both_ohm and believable_pairs(state, both_ohm, slow_s, r0_ohm, typical_ohm):
        if 2 * fast_s < period_s:  # it settles before the next sample, so the split between it and R0 is arbitrary
            r0_ohm, both_ohm, fast_ohm = r0_ohm + fast_ohm, both_ohm - fast_ohm, 0.0
        state.r0_variance = FORGETTING * state.r0_variance + (1 - FORGETTING) * (r0_ohm - state.r0_ohm) ** 2
        state.r0_ohm = r0_ohm
        state.pair_ohm[FAST], state.pair_ohm[SLOW] = fast_ohm, both_ohm - fast_ohm
        state.pair_s[FAST], state.pair_s[SLOW] = fast_s, slow_s


@kernel
def run(states: Records, tables: Records, steps: Records, estimates: Records) -> None:
    model = tables[0]
    root, points, cross = np.empty((SIZE, SIZE)), np.empty((POINTS, SIZE + 1)), np.empty(SIZE)
    regressors, gains = np.empty(TERMS), np.empty(TERMS)
    for k in range(len(steps)):
        step, estimate = steps[k], estimates[k]
        state = states[step.cell]
        forget_after_gap(state, step)
        predict(state, model, step, mean_current(step))
        interval_s = take_reading(state, step)
        if interval_s:
            start_filter(state, model, step, state.r0_ohm)
            estimate.residual_v = update(state, model, step, state.r0_ohm, root, points, cross)
            if add_sample(
                state, model, step, interval_s, open_circuit(state, model, clamp(state.vector[SOC], 0.0, 1.0))
            ):
                seed(state, model)
            if accept_sample(state, SAMPLES):
                regress(state, regressors, gains)
                read_circuit(state, model, typical_resistance(model, step.temperature_c))
        report_soc(state, estimate)
        report_r0(model, step, state.r0_ohm, state.r0_variance, estimate)


METHOD = Method(FILTER, prime, run)
