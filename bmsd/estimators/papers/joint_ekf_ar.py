"""Zhang et al. 2015, equation 15 and section 6.3: his EKF, with the series resistance as one more state."""

import numpy as np

from bmsd.arrays import Floats, Record, Records, record_dtype
from bmsd.cell.circuit import clamp
from bmsd.cell.model import Cell
from bmsd.estimators.interface import Method
from bmsd.estimators.papers import ar_state, ekf, tuning
from bmsd.estimators.papers.common import report_r0, report_soc, take_reading
from bmsd.jit import compiled, kernel

R0, SIZE = ar_state.SIZE, ar_state.SIZE + 1
"""The resistance, at the AR model's temperature, follows the states of equation 13."""

FILTER = record_dtype(
    **ar_state.FIELDS | {"vector": (np.float64, SIZE)},
    covariance=(np.float64, (SIZE, SIZE)),
    input_variance=np.float64,
    model_ohm=np.float64,  # the AR model's resistance, where the state began
)


def prime(states: Records, cell: Cell, known: Records) -> None:
    ekf.prime(states, cell, known)
    states["vector"][:, R0] = states["model_ohm"] = states["r0_ohm"]
    states["covariance"][:, R0, R0] = (tuning.R0_START_STD * states["model_ohm"]) ** 2


@compiled
def predict(state: Record, model: Record, step: Record) -> float:
    """The resistance is a random walk. However long a pack rests, its doubt grows no larger than at the start."""
    walked = state.covariance[R0, R0] + (tuning.R0_WALK * state.model_ohm) ** 2 * step.dt_s
    state.covariance[R0, R0] = min(walked, max((tuning.R0_START_STD * state.model_ohm) ** 2, state.covariance[R0, R0]))
    return ekf.predict(state, model, step)


@compiled
def correct(state: Record, model: Record, step: Record, scale: float, jacobian: Floats, cross: Floats) -> float:
    """The output is that of equation 14, whose slope by the resistance is the current. Gives the residual."""
    jacobian[R0] = -scale * step.current_a
    # At rest the current is the sensor's noise, which would pull the resistance towards zero.
    learn = step.learn and abs(step.current_a) > tuning.MIN_EXCITATION_C_RATE * model.capacity_ah
    residual_v = ekf.correct_state(state, model, step, scale, jacobian, cross, SIZE if learn else R0)
    least_ohm, most_ohm = state.model_ohm / tuning.RESISTANCE_RANGE, state.model_ohm * tuning.RESISTANCE_RANGE
    state.r0_ohm = state.vector[R0] = clamp(state.vector[R0], least_ohm, most_ohm)
    return residual_v


@kernel
def run(states: Records, tables: Records, steps: Records, estimates: Records) -> None:
    model = tables[0]
    jacobian, cross = np.empty(SIZE), np.empty(SIZE)
    for k in range(len(steps)):
        step = steps[k]
        state = states[step.cell]
        scale = predict(state, model, step)
        if take_reading(state, step):
            estimates[k].residual_v = correct(state, model, step, scale, jacobian, cross)
        report_soc(state, estimates[k])
        report_r0(model, step, scale * state.r0_ohm, scale**2 * state.covariance[R0, R0], estimates[k])


METHOD = Method(FILTER, prime, run)
