"""What the papers' methods share: the start, the pace of readings, gaps, and a circuit's time update.

A state has `COMMON`'s fields. That of a Kalman filter also has `circuit_fields`: its vector starts with the SOC,
and the pairs' voltages follow.
"""

import math
from typing import Any

import numpy as np

from bmsd.arrays import Floats, Record, Records
from bmsd.cell.circuit import clamp, r0, soc_at_ocv
from bmsd.cell.model import Cell
from bmsd.estimators.interface import GUESS_STD
from bmsd.estimators.kalman import fade
from bmsd.estimators.papers import tuning
from bmsd.estimators.papers.reduction import Circuit, reference_resistance, typical_resistance
from bmsd.jit import compiled

SOC, FIRST_PAIR = 0, 1

COMMON: dict[str, Any] = {
    "started": np.bool_,  # false until there is a guess of the SOC, or a voltage to read one from
    "waited_s": np.float64,  # since the last reading that was used
    "r0_ohm": np.float64,
    "reference_ohm": np.float64,  # the cell's `typical_resistance` at the temperature at which the elements hold
}


def circuit_fields(pairs: int, further_states: int = 0) -> dict[str, Any]:
    size = FIRST_PAIR + pairs + further_states
    return COMMON | {
        "vector": (np.float64, size),
        "covariance": (np.float64, (size, size)),
        "pair_ohm": (np.float64, pairs),
        "pair_s": (np.float64, pairs),
    }


def prime_common(states: Records, known: Records, r0_ohm: float, reference_ohm: float) -> tuple[Floats, Floats]:
    """Fill in `COMMON`, and give the SOC to start from and its standard deviation."""
    states["started"] = given = np.isfinite(known["soc"])
    states["waited_s"] = tuning.PERIOD_S
    states["r0_ohm"], states["reference_ohm"] = r0_ohm, reference_ohm
    return np.where(given, known["soc"], 0.5), np.fmin(np.where(given, known["soc_std"], np.nan), GUESS_STD)


def prime_circuit(states: Records, cell: Cell, known: Records, circuit: Circuit) -> None:
    soc, soc_std = prime_common(states, known, circuit.r0_ohm, reference_resistance(cell))
    states["vector"][:, SOC], states["covariance"][:, SOC, SOC] = soc, soc_std**2
    states["pair_ohm"], states["pair_s"] = circuit.pair_ohm, circuit.pair_s
    for index, pair_ohm in enumerate(circuit.pair_ohm, FIRST_PAIR):
        states["covariance"][:, index, index] = (tuning.START_C_RATE * cell.capacity_ah * pair_ohm) ** 2


@compiled
def temperature_factor(state: Record, model: Record, step: Record) -> float:
    """The factor on fixed resistances at this step's temperature."""
    factor: float = typical_resistance(model, step.temperature_c) / state.reference_ohm
    return factor


@compiled
def mean_current(step: Record) -> float:
    """The mean current over the step. In a gap the cell is taken to rest."""
    return float(step.charge_as / step.dt_s) if step.dt_s > 0 else 0.0


@compiled
def take_reading(state: Record, step: Record) -> float:
    """The time since the last reading that was used, if this step's is to be used; else zero."""
    state.waited_s += step.dt_s
    waited_s: float = state.waited_s
    if math.isnan(step.voltage_v) or waited_s < tuning.MIN_READING_INTERVAL_S:
        return 0.0
    state.waited_s = 0.0
    return waited_s


@compiled
def first_soc(state: Record, model: Record, step: Record, r0_ohm: float) -> float:
    """The starting SOC for a method that was given no guess: from the voltage, corrected for the drop over R0."""
    state.started = True
    return soc_at_ocv(model, step.voltage_v + r0_ohm * step.current_a)


@compiled
def start_filter(state: Record, model: Record, step: Record, r0_ohm: float) -> None:
    if not state.started:
        state.vector[SOC] = first_soc(state, model, step, r0_ohm)
        fade(state.covariance, SOC, 0.0, tuning.VOLTAGE_START_STD**2)


@compiled
def variance_from_current(model: Record, step: Record, r0_ohm: float) -> float:
    """The variance that an uncertain current adds to a reading."""
    doubt_v: float = r0_ohm * clamp(step.current_std_a, 0.0, tuning.MAX_CURRENT_STD_C_RATE * model.capacity_ah)
    return doubt_v * doubt_v


@compiled
def after_gap(soc_std: float, step: Record) -> float:
    """The SOC's standard deviation, widened by the charge that may have flowed in a gap."""
    widened: float = soc_std + tuning.GAP_C_RATE * step.unheard_s / 3600
    return max(soc_std, min(widened, GUESS_STD))


@compiled
def count_charge(state: Record, step: Record, used: float, dt_s: float) -> None:
    """The SOC's time update, where `used` is the share of the capacity that was discharged."""
    state.vector[SOC] -= used
    variance = max(state.covariance[SOC, SOC], 0.0) + tuning.SOC_WALK**2 * dt_s
    state.covariance[SOC, SOC] = after_gap(math.sqrt(variance), step) ** 2


@compiled
def relax_pairs(state: Record, dt_s: float, current_a: float) -> None:
    """The pairs' time update, exact for a constant current over any interval."""
    for pair in range(len(state.pair_s)):
        index = FIRST_PAIR + pair
        kept = math.exp(-dt_s / state.pair_s[pair])
        state.vector[index] = kept * state.vector[index] + (1 - kept) * state.pair_ohm[pair] * current_a
        fade(state.covariance, index, kept, tuning.PAIR_WALK_V**2 * state.pair_s[pair] / 2)


@compiled
def pairs_voltage(state: Record) -> float:
    total_v = 0.0
    for pair in range(len(state.pair_s)):
        total_v += state.vector[FIRST_PAIR + pair]
    return total_v


@compiled
def report_soc(state: Record, estimate: Record) -> None:
    estimate.soc = clamp(state.vector[SOC], 0.0, 1.0)
    estimate.soc_std = math.sqrt(max(state.covariance[SOC, SOC], 0.0))


@compiled
def report_r0(model: Record, step: Record, r0_ohm: float, variance: float, estimate: Record) -> None:
    """Put R0 and its uncertainty into the estimate. Call it after the SOC is reported."""
    model_ohm = r0(model, estimate.soc, step.temperature_c)
    estimate.r0_ohm = r0_ohm
    estimate.r0_std_ohm = estimate.added_std_ohm = math.sqrt(max(variance, 0.0))
    estimate.added_ohm, estimate.resistance_growth = r0_ohm - model_ohm, r0_ohm / model_ohm - 1
