"""The fit from end to end."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from bmsd.arrays import Floats
from bmsd.cell.fit.first_guess import first_guess
from bmsd.cell.fit.placing import place
from bmsd.cell.fit.regression import Rows, solve, table_hats
from bmsd.cell.fit.simulate import loads_of, voltages
from bmsd.cell.fit.survey import Measured, Run, capacity_test, cut_into_runs, discharges, mark_full
from bmsd.cell.layout import PAIRS
from bmsd.cell.model import Cell

MAX_ROWS = 40_000
REST_C_RATE = 0.03
"""A row weighs as the charge that it moves, up to 1C, plus this much: long rests and hard pulses do not rule."""
ERROR_FLOOR_V = 0.003
UNSEEN_ERROR_V = 0.05
"""The error of a table's point that no measurement comes near."""


def fit_cell(files: Sequence[Measured]) -> Cell:
    runs = cut_into_runs(files)
    full_v = mark_full(runs, max(float(np.ptp(run.charge_ah)) for run in runs))
    test = capacity_test(discharges(runs))
    cell = first_guess(runs, test, test.depth_ah, full_v)
    place(runs, cell, 1.0)
    cell = _refine(cell, [run for run in runs if run.full_rows], 3)
    place(runs, cell, 1.0)
    cell = _refine(cell, runs, 2)
    cell = _search_dynamics(cell, runs)
    place(runs, cell, 1.0)
    return _refine(cell, runs, 3)


def _pick(cell: Cell, runs: list[Run], limit: int = MAX_ROWS) -> Rows:
    """At most `limit` rows, spread by weight; a weight of one is one full discharge."""
    weights = [
        (np.minimum(np.abs(run.current_a) / cell.capacity_ah, 1) + REST_C_RATE) * np.isfinite(run.voltage_v) * run.dt_s
        for run in runs
    ]
    total = np.cumsum(np.concatenate(weights)) / 3600
    picked, counts = np.unique(np.searchsorted(total, (np.arange(limit) + 0.5) * total[-1] / limit), return_counts=True)
    soc, temperature_c, voltage_v, loads = (
        np.concatenate(column)[picked]
        for column in zip(
            *((run.soc, run.temperature_c, run.voltage_v, loads_of(cell, run)) for run in runs), strict=True
        )
    )
    return Rows(soc, temperature_c, voltage_v, loads, counts * total[-1] / limit)


def _errors(cell: Cell, rows: Rows) -> Floats:
    return rows.voltage_v - voltages(cell, rows.soc, rows.temperature_c, rows.loads)


def _reweighted(cell: Cell, rows: Rows) -> Rows:
    """Rows count by the inverse of the error near them, and outliers less still (Student's t)."""
    usual_v = np.hypot(table_hats(cell, rows) @ cell.error_v.ravel(), ERROR_FLOOR_V)
    return dataclasses.replace(rows, weight=rows.weight / (usual_v**2 + _errors(cell, rows) ** 2 / 4))


def _refine(cell: Cell, runs: list[Run], rounds: int) -> Cell:
    rows = _pick(cell, runs)
    for _ in range(rounds):
        cell = _with_error_table(solve(cell, _reweighted(cell, rows)), rows)
    return cell


def _with_error_table(cell: Cell, rows: Rows) -> Cell:
    near = table_hats(cell, rows).T
    squares, weight = near @ (rows.weight * _errors(cell, rows) ** 2), near @ rows.weight
    little = 0.001
    error_v = np.sqrt((squares + little * UNSEEN_ERROR_V**2) / (weight + little))
    return dataclasses.replace(cell, error_v=error_v.reshape(cell.error_v.shape))


def _search_dynamics(cell: Cell, runs: list[Run]) -> Cell:
    """The fastest and slowest time constants and the hysteresis span, by walking downhill in each in turn."""

    def tried(point: Floats) -> tuple[float, Cell]:
        trial = dataclasses.replace(
            cell, time_constants_s=np.geomspace(point[0], point[1], PAIRS), hysteresis_span=float(point[2])
        )
        rows = dataclasses.replace(_pick(trial, runs, MAX_ROWS // 4), weight=weight)
        trial = solve(trial, rows)
        return float(weight @ _errors(trial, rows) ** 2), trial

    weight = _reweighted(cell, _pick(cell, runs, MAX_ROWS // 4)).weight
    point = np.array([cell.time_constants_s[0], cell.time_constants_s[-1], cell.hysteresis_span])
    lowest, highest = np.array([0.9, 240, 0.02]), np.array([10, 4100, 0.5])
    least, best = tried(point)
    for axis in (2, 1, 0):
        for factor in (2.0, 0.5):
            moved = False
            while lowest[axis] <= (step := point * np.where(np.arange(3) == axis, factor, 1))[axis] <= highest[axis]:
                cost, trial = tried(step)
                if cost >= 0.99 * least:
                    break
                least, best, point, moved = cost, trial, step, True
            if moved:
                break
    return best
