"""The fit from end to end."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bmsd.arrays import Floats, Ints
from bmsd.cell.fit import findings
from bmsd.cell.fit.first_guess import first_guess, shortest_time_constant_s
from bmsd.cell.fit.identifiable import freedom, varied, with_assumed_errors
from bmsd.cell.fit.placing import place
from bmsd.cell.fit.regression import Rows, solve, table_hats
from bmsd.cell.fit.simulate import loads_of, voltages
from bmsd.cell.fit.survey import Measured, Run, capacity_test, cut_into_runs, discharges, mark_full
from bmsd.cell.layout import PAIRS
from bmsd.cell.model import Cell

MAX_ROWS = 40_000
REST_C_RATE = 0.03
"""A row weighs as its current or that of late, up to 1C, plus this much: long rests and hard pulses do not rule."""
STEP_WEIGHT, LEAST_STEP_C = 0.5, 0.1
"""What all steps of current weigh against all rows, and the least that is a step, unless all currents are small."""
TESTED_QUANTILE = 0.85
ERROR_FLOOR_V = 0.003
KNEE_FROM_SOC = 0.3
MOST_ERROR_V = 1.0
UNSEEN_ERROR_V = 0.05
"""The error of a table's point that no measurement comes near."""


class Fit(NamedTuple):
    cell: Cell
    runs: list[Run]
    """With the SOC that the fit gave each row."""
    modelled_v: list[Floats]
    """The model's voltage over each run."""
    caveats: list[str]


def fit_cell(files: Sequence[Measured], capacity_ah: float | None = None) -> Fit:
    """`capacity_ah` is for measurements that never go from full to empty."""
    runs = cut_into_runs(files)
    full_v = mark_full(runs, capacity_ah or max(float(np.ptp(run.charge_ah)) for run in runs))
    test = capacity_test(discharges(runs), capacity_ah)
    cell = first_guess(runs, test, capacity_ah or test.depth_ah, full_v)
    place(runs, cell)
    cell = _refine(cell, [run for run in runs if run.full_rows], 3)
    place(runs, cell)
    cell = _search_dynamics(_refine(cell, runs, 2), runs)
    place(runs, cell)
    cell = _refine(cell, runs, 3)
    cell = with_assumed_errors(dataclasses.replace(cell, chemistry=findings.chemistry(cell)), runs)
    with_temperature = all(np.isfinite(file.temperature_c).any() for file in files)
    modelled_v = [voltages(cell, run.soc, run.temperature_c, loads_of(cell, run)) for run in runs]
    caveats = findings.caveats(cell, runs, test, varied(cell, runs), with_temperature)
    return Fit(cell, runs, modelled_v, [*findings.misfits(files, runs, modelled_v), *caveats])


def _pick(cell: Cell, runs: list[Run], limit: int = MAX_ROWS) -> tuple[Rows, tuple[Rows, Rows]]:
    """At most `limit` rows, spread by weight, where one is a full discharge; and the rows around steps of current."""
    soc, temperature_c, voltage_v, dt_s, loads = (
        np.concatenate(column)
        for column in zip(
            *((run.soc, run.temperature_c, run.voltage_v, run.dt_s, loads_of(cell, run)) for run in runs), strict=True
        )
    )
    c_rate, heard = loads["current_a"] / cell.capacity_ah, np.isfinite(voltage_v)

    def rows(picked: Ints, weight: Floats) -> Rows:
        return Rows(soc[picked], temperature_c[picked], voltage_v[picked], loads[picked], weight)

    step_c = np.minimum(np.abs(np.diff(c_rate, prepend=0)), 1) * (heard & np.roll(heard, 1) & (dt_s > 0))
    least_c = min(LEAST_STEP_C, np.abs(c_rate).max() / 2)
    stepped, weight = _spread(np.where(step_c > least_c, step_c**2, 0.0), limit // 4)
    recent_c = np.concatenate([run.recent_a for run in runs]) / cell.capacity_ah
    travel = (np.minimum(np.maximum(np.abs(c_rate), recent_c), 1) + REST_C_RATE) * heard * dt_s / 3600
    weight *= STEP_WEIGHT * travel.sum() / (weight.sum() + 1)
    return rows(*_spread(travel, limit)), (rows(stepped - 1, weight), rows(stepped, weight))


def _spread(weight: Floats, limit: int) -> tuple[Ints, Floats]:
    """At most `limit` rows that stand for all, and their weights."""
    total = np.cumsum(weight)
    picked, counts = np.unique(np.searchsorted(total, (np.arange(limit) + 0.5) * total[-1] / limit), return_counts=True)
    return picked[weight[picked] > 0], counts[weight[picked] > 0] * total[-1] / limit


def _errors(cell: Cell, rows: Rows) -> Floats:
    return rows.voltage_v - voltages(cell, rows.soc, rows.temperature_c, rows.loads)


def _reweighted(cell: Cell, rows: Rows) -> Rows:
    """Rows count by the inverse of the error near them, and outliers less still (Student's t)."""
    usual_v = np.hypot(table_hats(cell, rows) @ cell.error_v.ravel(), ERROR_FLOOR_V)
    return dataclasses.replace(rows, weight=rows.weight / (usual_v**2 + _errors(cell, rows) ** 2 / 4))


def _reweighted_steps(cell: Cell, steps: tuple[Rows, Rows]) -> tuple[Rows, Rows]:
    before, after = steps
    usual_v = np.hypot(table_hats(cell, after) @ cell.error_v.ravel(), ERROR_FLOOR_V)
    missed_v = _errors(cell, after) - _errors(cell, before)
    return before, dataclasses.replace(after, weight=after.weight / (usual_v**2 + missed_v**2 / 4))


def _refine(cell: Cell, runs: list[Run], rounds: int) -> Cell:
    rows, steps = _pick(cell, runs)
    for _ in range(rounds):
        cell = _with_errors(
            solve(cell, _reweighted(cell, rows), _reweighted_steps(cell, steps), freedom(cell, runs)), rows
        )
    return cell


def _with_errors(cell: Cell, rows: Rows) -> Cell:
    near = table_hats(cell, rows).T
    squares, weight = near @ (rows.weight * _errors(cell, rows) ** 2), near @ rows.weight
    little = 0.001
    error_v = np.minimum(np.sqrt((squares + little * UNSEEN_ERROR_V**2) / (weight + little)), MOST_ERROR_V)
    # A slow test may be all that reaches the lowest SOCs, and the model is no better there than where the drives ended.
    error_v, low = error_v.reshape(cell.error_v.shape), np.searchsorted(cell.soc, KNEE_FROM_SOC)
    error_v[:, low::-1] = np.maximum.accumulate(error_v[:, low::-1], axis=1)
    c_rates = np.abs(rows.loads["branch_a"]) / cell.capacity_ah
    tested = np.quantile(c_rates, TESTED_QUANTILE, axis=0, weights=rows.weight, method="inverted_cdf")
    return dataclasses.replace(cell, error_v=error_v, tested_c_rate=tested)


def _search_dynamics(cell: Cell, runs: list[Run]) -> Cell:
    """Search the parameters in which the voltage is not linear, by doubling or halving each in turn while it helps."""

    def tried(point: Floats) -> tuple[float, Cell]:
        trial = dataclasses.replace(
            cell,
            time_constants_s=np.geomspace(point[0], point[1], PAIRS),
            hysteresis_span=float(point[2]),
            knee_c_rate=float(point[3]),
            activation_k=float(point[4]),
        )
        rows, steps = _pick(trial, runs, MAX_ROWS // 4)
        rows = dataclasses.replace(rows, weight=weight)
        trial = solve(trial, rows, (steps[0], dataclasses.replace(steps[1], weight=step_weight)), freedom(cell, runs))
        return float(weight @ _errors(trial, rows) ** 2), trial

    rows, steps = _pick(cell, runs, MAX_ROWS // 4)
    weight, step_weight = _reweighted(cell, rows).weight, _reweighted_steps(cell, steps)[1].weight
    shortest_s = shortest_time_constant_s(runs)
    point = np.array([*cell.time_constants_s[[0, -1]], cell.hysteresis_span, cell.knee_c_rate, cell.activation_k])
    lowest, highest = np.array([[shortest_s, 240, 0.02, 0.03, 450], [8 * shortest_s, 4100, 0.5, 1, 6000]])
    fastest, slowest, span, knee, activation = range(len(point))
    axes = [span, slowest] if findings.has_long_charge(cell, runs) or varied(cell, runs) else [slowest]
    if varied(cell, runs):
        axes = [knee, *axes, fastest]
    elif len(cell.temperature_c) > 1:  # the first guess of the activation energy rests on too few steps of current
        axes = [activation, *axes]
    least, best = tried(point)
    for axis in axes:
        for factor in (2.0, 0.5):
            moved = False
            while (
                lowest[axis]
                <= (step := point * np.where(np.arange(len(point)) == axis, factor, 1))[axis]
                <= highest[axis]
            ):
                cost, trial = tried(step)
                if cost >= 0.99 * least:
                    break
                least, best, point, moved = cost, trial, step, True
            if moved:
                break
    return best
