"""Loads and cells for the simulated experiments. None of the estimators' code is used to make a voltage."""

import dataclasses

import numpy as np

import bmsd
from bmsd.tables.record import CellRecord

NOISE_V = 0.001
"""On every simulated reading. No paper gives its own."""


def urban_current(seconds: int, mean_a: float, seed: int = 0):
    """Town driving at 1 Hz: pull away, cruise, brake and wait, again and again. It stands for UDDS and FUDS."""
    random = np.random.default_rng(seed)
    trips = []
    while sum(map(len, trips)) < seconds:
        effort = random.uniform(0.4, 1)
        pull, cruise, brake, wait = random.integers((8, 10, 6, 5), (20, 60, 14, 30))
        trips += [
            effort * np.linspace(0.3, 1, pull),
            effort * (0.3 + 0.1 * random.standard_normal(cruise)),
            -0.5 * effort * np.linspace(1, 0.1, brake),
            np.zeros(wait),
        ]
    current = np.concatenate(trips)[:seconds]
    return current * mean_a / current.mean()


def counted_soc(current_a, first_soc: float, capacity_ah: float):
    """As the papers count: the current of a sample flows until the next."""
    return first_soc - (np.cumsum(current_a) - current_a) / (3600 * capacity_ah)


def simulated_record(current_a, voltage_v, soc, noise_v: float = NOISE_V) -> CellRecord:
    voltage_v = voltage_v + np.random.default_rng(0).normal(0, noise_v, len(voltage_v))
    time_s = np.arange(len(current_a), dtype=float)
    return CellRecord("simulated", time_s, current_a, voltage_v, np.full(len(time_s), 25.0), soc)


def simple_cell(capacity_ah, ocv_soc, ocv_v, r0_ohm, pairs=(), hysteresis_v=0.0, **changes):
    """A cell whose elements are constant. `pairs` holds (ohms, seconds), the fastest first."""
    template = bmsd.load_cell("panasonic-18650pf")
    seconds = [pair_s for _, pair_s in pairs]
    while len(seconds) < len(template.time_constants_s):
        seconds.append(3 * max(seconds, default=1.0))
    linear_ohm = np.zeros_like(template.linear_ohm)
    for path, path_ohm in enumerate([r0_ohm, *(pair_ohm for pair_ohm, _ in pairs)]):
        linear_ohm[path] = path_ohm
    return dataclasses.replace(
        template,
        name="simple",
        capacity_ah=float(capacity_ah),
        ocv_soc=np.asarray(ocv_soc, float),
        ocv_v=np.asarray(ocv_v, float),
        activation_k=0.0,
        time_constants_s=np.array(seconds, float),
        linear_ohm=linear_ohm,
        saturating_ohm=np.zeros_like(template.saturating_ohm),
        hysteresis_v=np.full_like(template.hysteresis_v, hysteresis_v),
        error_v=np.full_like(template.error_v, 5 * NOISE_V),
        tested_c_rate=np.full_like(template.tested_c_rate, 100.0),
        methods={},
        **changes,
    )
