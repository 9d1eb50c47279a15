"""A rough cell model from one discharge, for the fit to start from."""

import numpy as np

from bmsd.arrays import Floats
from bmsd.cell.fit.survey import Discharge, Run
from bmsd.cell.layout import PAIRS, PATHS, TEMPERATURE_STEP_C
from bmsd.cell.model import KELVIN, Cell, arrhenius

_ENDS = np.array([0, 0.005, 0.01, 0.02, 0.03, 0.04, 0.06, 0.08])
OCV_SOC = np.concatenate([_ENDS, np.linspace(0.1, 0.9, 33), 1 - _ENDS[::-1]])
TABLE_SOC = np.array([0, 0.05, 0.1, 0.15, 0.225, 0.3, 0.4, 0.5, 0.65, 0.8, 0.9, 1])
ROW_SPACING_C, MAX_ROWS = 10.0, 7
KNEE_SOC, USUAL_EMPTY_SHARE = 0.08, 0.7
USUAL_ACTIVATION_K = 2500.0
"""About 20 kJ/mol, for measurements at one temperature: a resistance doubles from 25 °C to 2 °C."""


def first_guess(runs: list[Run], test: Discharge, capacity_ah: float, full_v: float) -> Cell:
    temperature_c = _temperature_rows(runs)
    activation_k = _activation_k(runs)
    table = np.ones((len(temperature_c), len(TABLE_SOC)))
    liveliest = max(runs, key=lambda run: run.excitation)
    room_ohm = liveliest.resistance_ohm / arrhenius(activation_k, float(np.median(liveliest.temperature_c)))
    r0_ohm = table * max(float(room_ohm), 0.01 / capacity_ah) * arrhenius(activation_k, temperature_c)[:, None]
    partial = test.depth_ah < 0.9 * capacity_ah and not test.reaches_the_knee(full_v)
    empty_v = min(USUAL_EMPTY_SHARE * full_v, test.end_v) if partial else test.end_v
    return Cell(
        name="",
        chemistry="",
        source="",
        capacity_ah=capacity_ah,
        capacity_test_c_rate=test.current_a / capacity_ah,
        min_voltage_v=round(empty_v, 2),
        max_voltage_v=round(full_v, 2),
        ocv_soc=OCV_SOC,
        ocv_v=_rough_ocv(test, capacity_ah, empty_v),
        soc=TABLE_SOC,
        temperature_c=temperature_c,
        activation_k=activation_k,
        time_constants_s=np.geomspace(shortest_time_constant_s(runs) * 2, 1000, PAIRS),
        hysteresis_span=0.1,
        hysteresis_v=0 * table,
        linear_ohm=np.stack([r0_ohm, *[r0_ohm / PAIRS] * PAIRS]),
        saturating_ohm=np.stack([0 * table] * PATHS),
        knee_c_rate=0.25,
        error_v=0.02 * table,
        tested_c_rate=np.ones(PAIRS),
        ocv_error_v=0.002,
        resistance_error=0.1,
    )


def shortest_time_constant_s(runs: list[Run]) -> float:
    """A pair that is faster than the rows around the steps of current could not be told from the series resistance."""
    dt_s = np.concatenate([run.dt_s[1:] for run in runs])
    weight = np.concatenate([np.diff(run.current_a) ** 2 for run in runs]) + 1e-30
    return float(np.clip(np.quantile(dt_s, 0.5, weights=weight, method="inverted_cdf"), 1, 60).round())


def _rough_ocv(test: Discharge, capacity_ah: float, empty_v: float) -> Floats:
    run = test.run
    heard = np.isfinite(run.voltage_v[test.rows])
    soc = 1 - (run.charge_ah[test.rows] - run.charge_ah[test.rows.start])[heard] / capacity_ah
    order = np.argsort(soc)
    soc, voltage_v = soc[order], run.unloaded_v[test.rows][heard][order]
    edges = np.searchsorted(soc, (OCV_SOC[1:] + OCV_SOC[:-1]) / 2)
    medians = [
        (float(np.median(at)), float(np.median(v)))
        for at, v in zip(np.split(soc, edges), np.split(voltage_v, edges), strict=True)
        if at.size
    ]
    lowest_soc, lowest_v = medians[0]
    if lowest_soc > KNEE_SOC:  # what was not measured is drawn: on along the mean slope, then down a knee
        slope_v = (np.interp(0.9, *np.transpose(medians)) - lowest_v) / max(0.9 - lowest_soc, 0.1)
        medians = [(0.0, empty_v), (KNEE_SOC, max(lowest_v - slope_v * (lowest_soc - KNEE_SOC), empty_v)), *medians]
    return np.asarray(np.maximum.accumulate(np.interp(OCV_SOC, *np.transpose(medians))) + 0.005 * OCV_SOC)


def _working_temperatures(runs: list[Run]) -> list[tuple[Run, float]]:
    """The runs that move a fair share of charge, each with its mean temperature."""
    moved = [np.abs(run.current_a) * run.dt_s for run in runs]
    enough = 0.1 * max(each.sum() for each in moved) / max(1, max(len(run.full_rows) for run in runs))
    pairs = zip(runs, moved, strict=True)
    return [(run, float(np.average(run.temperature_c, weights=each))) for run, each in pairs if each.sum() >= enough]


def _temperature_rows(runs: list[Run]) -> Floats:
    """Rows only where tests differ: within one test the cell warms as it empties, and the two cannot be told apart."""
    means_c = [mean_c for _, mean_c in _working_temperatures(runs)]
    count = min(round(np.ptp(means_c) / ROW_SPACING_C - 0.3) + 1, MAX_ROWS)
    rows_c = np.linspace(min(means_c), max(means_c), count) if count > 1 else np.array([np.mean(means_c)])
    rows_c = rows_c[np.unique(np.abs(rows_c[:, None] - means_c).argmin(axis=0))]
    return np.asarray(np.round(rows_c / TEMPERATURE_STEP_C) * TEMPERATURE_STEP_C)


def _activation_k(runs: list[Run]) -> float:
    working = [(run, mean_c) for run, mean_c in _working_temperatures(runs) if run.resistance_ohm > 0]
    enough = 0.01 * max((run.excitation for run, _ in working), default=0.0)
    lively = [(mean_c, run.resistance_ohm) for run, mean_c in working if run.excitation >= enough]
    if not lively or np.ptp([mean_c for mean_c, _ in lively]) < 1.5 * ROW_SPACING_C:
        return USUAL_ACTIVATION_K
    mean_c, resistance_ohm = np.transpose(lively)
    return float(np.clip(np.polyfit(1 / (mean_c + KELVIN), np.log(resistance_ohm), 1)[0], 1000, 6000).round(-1))
