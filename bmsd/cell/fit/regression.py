"""The tables of a cell model by bounded least squares.

With the time constants, the knee and the hysteresis span fixed, the voltage is linear in every table.
Each resistance is solved for in volts at 1C and 25 °C, so one prior serves all.
"""

import dataclasses
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize, sparse

from bmsd.arrays import Floats, Records
from bmsd.cell.layout import PATHS
from bmsd.cell.model import Cell, arrhenius

TABLES = 2 * PATHS + 1
"""In order: the linear resistances, the saturating ones, hysteresis."""

# The priors. Each is the size, in volts, at which a feature costs as much as one discharge's typical error.
R0_SIZE_V = 15.0
PAIR_SIZE_V = 3.0
HYSTERESIS_SIZE_V = 1.0
HELD_V = 0.15
"""The size for a table that is to stay near its assumed value."""
SOC_STEP_V = 0.5
EMPTY_FREEDOM, EMPTY_SOC = 30.0, 0.1
"""Resistances do climb near empty, so there a step may be this many times larger."""
TEMPERATURE_STEP_V = 1.0
OCV_BEND_V = 30.0
"""The change in the OCV's slope from one point to the next, in volts per unit of SOC."""
USUAL_LINEAR_V = (0.05, 0.01, 0.015, 0.02, 0.015)
"""What each path loses at 1C in a usual cell: where the data are silent, this stands."""
MIN_OCV_SLOPE_V = 0.005
MIN_R0_V = 1e-4


class Freedom(NamedTuple):
    """How far the measurements let the tables leave the usual values."""

    resistance: float
    """Scales the prior on each resistance's size, from 1 down."""
    shape: float
    """The same, for how the resistances vary with the SOC."""
    assumed_hysteresis_v: float | None
    """The hysteresis is held near this value. None if it was measured."""


@dataclass(frozen=True)
class Rows:
    """The rows that a fit uses, from all runs."""

    soc: Floats
    temperature_c: Floats
    voltage_v: Floats
    loads: Records
    weight: Floats


def solve(cell: Cell, rows: Rows, steps: tuple[Rows, Rows], freedom: Freedom) -> Cell:
    """The cell with the tables that fit best: the voltages of `rows`, and their changes across `steps` of current."""
    before, after = steps
    design = sparse.vstack([_design(cell, rows), _design(cell, after) - _design(cell, before)], format="csr")
    weighted = design.multiply(np.concatenate([rows.weight, after.weight])[:, None]).tocsr()
    normal = (design.T @ weighted).toarray()
    right = weighted.T @ np.concatenate([rows.voltage_v, after.voltage_v - before.voltage_v])
    prior, prior_target = _priors(cell, freedom)
    normal += prior.T @ prior
    right += prior.T @ prior_target

    # Unknowns = lowest + basis @ x with x >= 0: the OCV by its rises, so that it cannot fall.
    points, size = len(cell.ocv_soc), cell.error_v.size
    basis, lowest = np.eye(len(right)), np.zeros(len(right))
    basis[:points, :points] = np.tri(points)
    lowest[:points] = MIN_OCV_SLOPE_V * cell.ocv_soc
    lowest[points : points + size] = MIN_R0_V
    factor = linalg.cholesky(basis.T @ normal @ basis)
    reduced = linalg.solve_triangular(factor, basis.T @ (right - normal @ lowest), trans="T")
    return _with_unknowns(cell, lowest + basis @ optimize.nnls(factor, reduced, maxiter=50 * len(right))[0])


def hats(at: Floats, knots: Floats) -> sparse.csr_array:
    """The weights of linear interpolation, a row for each of `at`."""
    position = np.interp(at, knots, np.arange(len(knots)))
    low = position.astype(int)
    columns = np.stack([low, np.minimum(low + 1, len(knots) - 1)], axis=1)
    weights = np.stack([1 - (position - low), position - low], axis=1)
    return sparse.csr_array((weights.ravel(), columns.ravel(), 2 * np.arange(len(at) + 1)), (len(at), len(knots)))


def table_hats(cell: Cell, rows: Rows) -> sparse.csr_array:
    """The weights of bilinear interpolation in one of the cell's tables, flattened."""
    warm, across = hats(rows.temperature_c, cell.temperature_c), hats(rows.soc, cell.soc)
    weights = warm.data.reshape(-1, 2, 1) * across.data.reshape(-1, 1, 2)
    columns = warm.indices.reshape(-1, 2, 1) * len(cell.soc) + across.indices.reshape(-1, 1, 2)
    return sparse.csr_array((weights.ravel(), columns.ravel(), 2 * warm.indptr), (len(rows.soc), cell.error_v.size))


def _design(cell: Cell, rows: Rows) -> sparse.csr_array:
    thermal = arrhenius(cell.activation_k, rows.temperature_c)
    c_rates = np.vstack([rows.loads["current_a"], rows.loads["branch_a"].T]) / cell.capacity_ah
    saturated = np.arcsinh(c_rates / cell.knee_c_rate) / np.arcsinh(1 / cell.knee_c_rate)
    inputs = [*(-thermal * c_rates), *(-thermal * saturated), rows.loads["hysteresis"]]
    table = table_hats(cell, rows)
    return sparse.hstack([hats(rows.soc, cell.ocv_soc), *(_scale_rows(table, each) for each in inputs)], format="csr")


def _scale_rows(matrix: sparse.csr_array, scale: Floats) -> sparse.csr_array:
    data = matrix.data * np.repeat(scale, np.diff(matrix.indptr))
    return sparse.csr_array((data, matrix.indices, matrix.indptr), matrix.shape)


def _priors(cell: Cell, freedom: Freedom) -> tuple[Floats, Floats]:
    """Rows that ask for smooth tables near the usual, and for an OCV that bends as the last one did."""
    temperatures, socs = (np.eye(size) for size in cell.error_v.shape)
    near_empty = EMPTY_FREEDOM * np.exp(-cell.soc / EMPTY_SOC)
    step_v = SOC_STEP_V * freedom.shape * (1 + near_empty[:-1])
    smooth = np.vstack(
        [
            np.kron(temperatures, np.diff(socs, axis=0) / step_v[:, None]),
            np.kron(np.diff(temperatures, axis=0), socs) / TEMPERATURE_STEP_V,
        ]
    )
    # Where only the total is known, its climb near empty goes to the two slow pairs, since it comes from diffusion.
    slow = freedom.resistance + (freedom.shape - freedom.resistance) * near_empty / EMPTY_FREEDOM
    fast_v, slow_v = PAIR_SIZE_V * freedom.resistance, PAIR_SIZE_V * np.tile(slow, len(temperatures))
    paths_v: list[float | Floats] = [R0_SIZE_V * freedom.resistance, fast_v, fast_v, slow_v, slow_v]
    hysteresis_v = HYSTERESIS_SIZE_V * freedom.resistance if freedom.assumed_hysteresis_v is None else HELD_V
    sizes_v: list[float | Floats] = [*paths_v, *paths_v, hysteresis_v]
    tables = [np.vstack([smooth, np.eye(cell.error_v.size) / size_v]) for size_v in sizes_v]
    slopes = np.diff(np.eye(len(cell.ocv_soc)), axis=0) / np.diff(cell.ocv_soc)[:, None]
    bends = np.diff(slopes, axis=0) / OCV_BEND_V
    prior = linalg.block_diag(bends, *tables)
    usual = np.zeros(prior.shape[1])
    usual[: len(cell.ocv_v)] = cell.ocv_v
    usual[len(cell.ocv_v) :][: PATHS * cell.error_v.size] = np.repeat(USUAL_LINEAR_V, cell.error_v.size)
    usual[-cell.error_v.size :] = freedom.assumed_hysteresis_v or 0.0
    return prior, prior @ usual


def _with_unknowns(cell: Cell, unknowns: Floats) -> Cell:
    ocv_v, tables = np.split(unknowns, [len(cell.ocv_soc)])
    tables = tables.reshape(TABLES, *cell.error_v.shape)
    ohms = tables[:-1] * arrhenius(cell.activation_k, cell.temperature_c)[:, None] / cell.capacity_ah
    return dataclasses.replace(
        cell,
        ocv_v=ocv_v,
        linear_ohm=ohms[:PATHS],
        saturating_ohm=ohms[PATHS:] / cell.one_c_saturation,
        hysteresis_v=tables[-1],
    )
