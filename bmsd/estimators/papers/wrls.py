"""Zhang et al. 2015, section 5.1: the OCV by weighted recursive least squares, blended with charge counting."""

import numpy as np

from bmsd.arrays import Record, Records, record_dtype
from bmsd.cell.ar_model import ORDER
from bmsd.cell.circuit import clamp, ocv, soc_at_ocv
from bmsd.cell.model import Cell
from bmsd.estimators.interface import GUESS_STD, Method
from bmsd.estimators.papers import tuning
from bmsd.estimators.papers.ar_state import FIELDS, SOC, due_ticks, implied_ocv, prime_ar, tick
from bmsd.estimators.papers.common import after_gap, first_soc, take_reading, temperature_factor
from bmsd.estimators.papers.reduction import ocv_slope
from bmsd.jit import compiled, kernel

COUNTING_WEIGHT = 0.95
"""The paper's w, for one period."""
FORGETTING = 0.99
"""The paper does not print its λ. A memory of 100 s gives its convergence in a few minutes."""
MAX_PERIODS = 600
"""The most RLS updates for one reading. By then the RLS has forgotten all that came before."""
SEGMENTS = 10
"""The paper judges the OCV's slope over each tenth of the SOC."""

FILTER = record_dtype(
    **FIELDS,
    soc_std=np.float64,
    ocv_v=np.float64,  # θ of equation 10
    variance=np.float64,  # its P; zero before the first reading
    past_v=(np.float64, ORDER),  # `implied_ocv` in the periods before, newest first
    flat_slope_v=np.float64,  # where the OCV is flatter than this, the count alone is believed
)


def prime(states: Records, cell: Cell, known: Records) -> None:
    states["soc_std"] = prime_ar(states, cell, known)


@compiled
def regress(state: Record, implied_v: float) -> None:
    """One period of table 3. The u(k) of equation 9 is the implied OCV through the model's denominator."""
    regressor, output = 1.0, implied_v
    for age in range(ORDER):
        regressor -= state.a[age]
        output -= state.a[age] * state.past_v[age]
    if state.variance == 0:
        state.variance = (1 - FORGETTING) / regressor**2  # where it settles
    gain = state.variance * regressor / (FORGETTING + regressor * state.variance * regressor)
    state.ocv_v += gain * (output - regressor * state.ocv_v)
    state.variance = (state.variance - gain * regressor * state.variance) / FORGETTING
    for age in range(ORDER - 1, 0, -1):
        state.past_v[age] = state.past_v[age - 1]
    state.past_v[0] = implied_v


@compiled
def follow_ocv(state: Record, model: Record, implied_v: float, periods: int) -> None:
    """Least squares over the periods since the last reading, along a straight line from it to this one."""
    if state.variance == 0 or periods == MAX_PERIODS:
        state.ocv_v = ocv(model, state.vector[SOC])
        for age in range(ORDER):
            state.past_v[age] = implied_v
    last_v = state.past_v[0]
    for period in range(1, periods + 1):
        regress(state, last_v + (implied_v - last_v) * period / periods)


@compiled
def blend(state: Record, model: Record, periods: int) -> None:
    """Equation 11."""
    voltage_soc = soc_at_ocv(model, state.ocv_v)
    slope_v = ocv_slope(model, (min(int(voltage_soc * SEGMENTS), SEGMENTS - 1) + 0.5) / SEGMENTS)
    if slope_v >= state.flat_slope_v:
        state.vector[SOC] += (1 - COUNTING_WEIGHT**periods) * (voltage_soc - state.vector[SOC])
        voltage_soc_std = min(tuning.VOLTAGE_STD_V / slope_v, GUESS_STD)
        state.soc_std += (1 - FORGETTING**periods) * (voltage_soc_std - state.soc_std)


@kernel
def run(states: Records, tables: Records, steps: Records, estimates: Records) -> None:
    model = tables[0]
    for k in range(len(steps)):
        step = steps[k]
        state = states[step.cell]
        scale = temperature_factor(state, model, step)
        state.vector[SOC] = clamp(state.vector[SOC] - step.charge_as / (3600 * model.capacity_ah), 0.0, 1.0)
        state.soc_std = min(after_gap(state.soc_std, step) + tuning.OFFSET_C_RATE * step.dt_s / 3600, GUESS_STD)
        ticks, current_a = due_ticks(state, step)
        for _ in range(ticks):
            tick(state, current_a, scale)
        interval_s = take_reading(state, step)
        if interval_s:
            if not state.started:
                state.vector[SOC] = first_soc(state, model, step, scale * state.r0_ohm)
                state.soc_std = tuning.VOLTAGE_START_STD
            implied_v = implied_ocv(state, step, scale)
            estimates[k].residual_v = implied_v - ocv(model, state.vector[SOC])
            periods = int(min(interval_s / tuning.PERIOD_S + 0.5, MAX_PERIODS))
            follow_ocv(state, model, implied_v, periods)
            blend(state, model, periods)
        estimates[k].soc, estimates[k].soc_std = state.vector[SOC], state.soc_std


METHOD = Method(FILTER, prime, run)
