"""The cell as a state-space model: what the joint and the dual EKF both estimate."""

import math

import numpy as np

from bmsd.arrays import Floats, Record, Records, record_dtype
from bmsd.cell.circuit import clamp, element, locate, model_error, polarisation, r0, terminal_voltage
from bmsd.cell.layout import HYSTERESIS, RC
from bmsd.cell.model import Cell
from bmsd.estimators import tuning
from bmsd.estimators.kalman import fade, shift
from bmsd.jit import compiled

SOC, MEDIUM, SLOW, SLOWEST, SIDE, ERROR, ADDED_R0, GROWTH, SPEED, OFFSET = range(10)
STATES, SIZE = ADDED_R0, OFFSET + 1

FILTER = record_dtype(
    mean=(np.float64, SIZE), covariance=(np.float64, (SIZE, SIZE)), started=np.bool_, since_reading_s=np.float64
)


def prime(states: Records, cell: Cell, known: Records) -> None:
    typical_ohm = float(np.median(cell.r0_ohm[-1] + cell.saturating_ohm[0, -1] / 2))
    rated = cell.capacity_ah
    priors = {
        SOC: (known["soc"], known["soc_std"], 0.5, 1.0),
        ADDED_R0: (known["added_ohm"], known["r0_std_ohm"], 0.0, cell.resistance_error * typical_ohm),
        GROWTH: (known["polarisation_growth"], known["polarisation_growth_std"], 0.0, cell.resistance_error),
        SPEED: (
            rated / known["capacity_ah"],
            rated * known["capacity_std_ah"] / known["capacity_ah"] ** 2,
            1.0,
            tuning.CAPACITY_STD,
        ),
        OFFSET: (known["offset_a"], known["offset_std_a"], 0.0, tuning.OFFSET_STD_C * rated),
    }
    for index, (mean, std, usual_mean, usual_std) in priors.items():
        given = np.isfinite(mean + std)
        states["mean"][:, index] = np.where(given, mean, usual_mean)
        states["covariance"][:, index, index] = np.where(given, std, usual_std) ** 2
    for index in (MEDIUM, SLOW, SLOWEST):
        states["covariance"][:, index, index] = (tuning.START_C_RATE * rated / (index)) ** 2
    states["covariance"][:, SIDE, SIDE] = 0.5
    states["covariance"][:, ERROR, ERROR] = 1.0
    states["since_reading_s"] = tuning.READING_TIME_S


@compiled
def predict(state: Record, model: Record, step: Record) -> None:
    mean, covariance = state.mean, state.covariance
    rated_as = 3600 * model.capacity_ah
    heard_s = step.dt_s - step.unheard_s
    used = (step.charge_as - mean[OFFSET] * heard_s) / rated_as
    mean[SOC] = clamp(mean[SOC] - used * mean[SPEED], -0.05, 1.05)
    shift(covariance, SOC, SPEED, -used)
    shift(covariance, SOC, OFFSET, mean[SPEED] * heard_s / rated_as)
    travelled = step.throughput_as / rated_as
    for index in range(MEDIUM, SLOWEST + 1):
        kept = math.exp(-step.dt_s / model.time_constants_s[index])
        mean[index] *= kept
        fade(covariance, index, kept, 0.0)
    kept = math.exp(-abs(used) / model.hysteresis_span)
    mean[SIDE] *= kept
    fade(covariance, SIDE, kept, 0.05)
    kept = math.exp(-travelled / tuning.ERROR_SPAN - step.dt_s / tuning.ERROR_TIME_S)
    mean[ERROR] *= kept
    fade(covariance, ERROR, kept, 1.0)
    covariance[SPEED, SPEED] += 1e-5 * travelled
    covariance[GROWTH, GROWTH] += 1e-3 * travelled
    covariance[ADDED_R0, ADDED_R0] += travelled * (0.003 / model.capacity_ah) ** 2
    state.since_reading_s += step.dt_s
    if step.unheard_s > 0:
        spread = math.sqrt(covariance[SOC, SOC]) + tuning.GAP_C_RATE * step.unheard_s / 3600
        covariance[SOC, SOC] = max(covariance[SOC, SOC], min(spread, 1.0) ** 2)
        state.started = state.started and spread < 0.05


@compiled
def observe(state: Record, model: Record, step: Record, jacobian: Floats) -> tuple[float, float]:
    """The predicted voltage and its noise's variance."""
    mean = state.mean
    place = locate(mean[SOC], step.temperature_c)
    polarisation_v = polarisation(model, place, step)
    error_v = math.hypot(model_error(model, mean[SOC], step.temperature_c), tuning.POLARISATION_ERROR * polarisation_v)
    for index in range(MEDIUM, SLOWEST + 1):
        jacobian[index] = -element(model, place, RC + index)
    jacobian[SIDE] = element(model, place, HYSTERESIS)
    jacobian[ERROR] = error_v
    jacobian[ADDED_R0] = -step.current_a
    jacobian[GROWTH] = -polarisation_v
    jacobian[SPEED] = 0.0
    jacobian[OFFSET] = r0(model, mean[SOC], step.temperature_c)
    voltage_v = terminal_voltage(model, mean[SOC], step.temperature_c, step)
    for index in range(1, SIZE):
        voltage_v += jacobian[index] * mean[index]
    reach = max(tuning.SLOPE_SIGMAS * math.sqrt(state.covariance[SOC, SOC]), 0.005)
    low, high = max(min(mean[SOC], 1.0) - reach, 0.0), min(max(mean[SOC], 0.0) + reach, 1.0)
    rise_v = terminal_voltage(model, high, step.temperature_c, step) - terminal_voltage(
        model, low, step.temperature_c, step
    )
    jacobian[SOC] = max(rise_v / (high - low), 0.0)
    crowding = max(tuning.READING_TIME_S / max(state.since_reading_s, 1e-3), 1.0)
    noise = crowding * (tuning.SENSOR_STD_V**2 + 0.25 * error_v**2) + (step.current_std_a * jacobian[OFFSET]) ** 2
    return voltage_v, noise


@compiled
def start(state: Record, model: Record, step: Record) -> None:
    """The SOC's posterior over a grid."""
    total = first = second = 0.0
    for k in range(201):
        soc = k / 200
        std = math.hypot(
            2 * model_error(model, soc, step.temperature_c),
            r0(model, soc, step.temperature_c)
            * (0.3 * abs(step.current_a) + step.current_std_a + 0.1 * model.capacity_ah),
        )
        miss = (step.voltage_v - terminal_voltage(model, soc, step.temperature_c, step)) / std
        weight = (
            (1 + miss * miss / 8) ** -4.5
            / std
            * (math.exp(-0.5 * (soc - state.mean[SOC]) ** 2 / state.covariance[SOC, SOC]) + 1e-12)
        )
        total, first, second = total + weight, first + weight * soc, second + weight * soc * soc
    fade(state.covariance, SOC, 0.0, second / total - (first / total) ** 2 + 1e-4)
    state.mean[SOC] = first / total
    state.started = True


@compiled
def report(state: Record, model: Record, step: Record, estimate: Record) -> None:
    mean, covariance = state.mean, state.covariance
    mean[SPEED] = clamp(mean[SPEED], 0.5, 5.0)
    model_ohm = r0(model, mean[SOC], step.temperature_c)
    estimate.soc = clamp(mean[SOC], 0.0, 1.0)
    estimate.soc_std = min(math.sqrt(covariance[SOC, SOC]), 0.5)
    estimate.added_ohm = max(mean[ADDED_R0], -0.95 * model_ohm)
    estimate.r0_ohm = model_ohm + estimate.added_ohm
    estimate.r0_std_ohm = math.sqrt(covariance[ADDED_R0, ADDED_R0])
    estimate.resistance_growth = estimate.added_ohm / model_ohm
    estimate.polarisation_growth = mean[GROWTH]
    estimate.polarisation_growth_std = math.sqrt(covariance[GROWTH, GROWTH])
    estimate.capacity_ah = model.capacity_ah / mean[SPEED]
    estimate.capacity_std_ah = estimate.capacity_ah / mean[SPEED] * math.sqrt(covariance[SPEED, SPEED])
    estimate.offset_a = mean[OFFSET]
    estimate.offset_std_a = math.sqrt(covariance[OFFSET, OFFSET])
