"""The tables of a cell model by bounded least squares.

With the time constants and the hysteresis span fixed, the voltage is linear in every table. Diffusion is
linearised about its last value. Each resistance is solved for in volts at 1C and 25 °C, so one prior serves all.
"""

import dataclasses
from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize, sparse

from bmsd.arrays import Floats, Records
from bmsd.cell.layout import KNEE_C_RATE, PAIRS, SATURATING_PAIRS
from bmsd.cell.model import Cell, arrhenius

TABLES = 2 + PAIRS + SATURATING_PAIRS + 1
"""In order: R0, the pairs, the saturating elements, hysteresis."""

# The priors. Each is the size, in volts, at which a feature costs as much as one discharge's typical error.
TABLE_SIZE_V = 3.0
HYSTERESIS_SIZE_V = 0.3
SOC_STEP_V = 0.3
TEMPERATURE_STEP_V = 0.3
OCV_BEND_V = 30.0
"""The change in the OCV's slope from one point to the next, in volts per unit of SOC."""
DIFFUSION_STEP = 0.3
"""In hours. Keeps a step inside the range of its linearisation."""
MIN_OCV_SLOPE_V = 0.005
MIN_R0_V = 1e-4


@dataclass(frozen=True)
class Rows:
    """The rows that a fit uses, from all runs."""

    soc: Floats
    temperature_c: Floats
    voltage_v: Floats
    loads: Records
    weight: Floats


def solve(cell: Cell, rows: Rows) -> Cell:
    """The cell with the tables that fit best."""
    design, target_v = _design(cell, rows)
    weighted = design.multiply(rows.weight[:, None]).tocsr()
    normal, right = (design.T @ weighted).toarray(), weighted.T @ target_v
    prior, prior_target = _priors(cell)
    normal += prior.T @ prior
    right += prior.T @ prior_target

    # Unknowns = lowest + basis @ x with x >= 0: the OCV by its rises, so that it cannot fall.
    points, size = len(cell.ocv_soc), cell.r0_ohm.size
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
    return sparse.csr_array((weights.ravel(), columns.ravel(), 2 * warm.indptr), (len(rows.soc), cell.r0_ohm.size))


def _design(cell: Cell, rows: Rows) -> tuple[sparse.csr_array, Floats]:
    thermal = arrhenius(cell.activation_k, rows.temperature_c)
    c_rate, branches = rows.loads["current_a"] / cell.capacity_ah, rows.loads["branch_a"].T / cell.capacity_ah
    drives = [c_rate, *branches[:PAIRS], KNEE_C_RATE * np.arcsinh(c_rate / KNEE_C_RATE), *branches[PAIRS:]]
    inputs = [*(-thermal * drive for drive in drives), rows.loads["hysteresis"]]

    warm = hats(rows.temperature_c, cell.temperature_c)
    lead = thermal * branches[PAIRS - 1]
    diffusion_h = warm @ _diffusion_h(cell)
    surface = rows.soc - diffusion_h * lead
    low, high = np.clip(surface - 0.02, 0, 1), np.clip(surface + 0.02, 0, 1)
    slope_v = (np.interp(high, cell.ocv_soc, cell.ocv_v) - np.interp(low, cell.ocv_soc, cell.ocv_v)) / 0.04

    table = table_hats(cell, rows)
    blocks = [hats(surface, cell.ocv_soc), *(_scale_rows(table, drive) for drive in inputs)]
    blocks.append(_scale_rows(warm, -slope_v * lead))
    return sparse.hstack(blocks, format="csr"), rows.voltage_v - slope_v * lead * diffusion_h


def _scale_rows(matrix: sparse.csr_array, scale: Floats) -> sparse.csr_array:
    data = (matrix.data.reshape(len(scale), -1) * scale[:, None]).ravel()
    return sparse.csr_array((data, matrix.indices, matrix.indptr), matrix.shape)


def _diffusion_h(cell: Cell) -> Floats:
    return cell.diffusion_s / 3600 / arrhenius(cell.activation_k, cell.temperature_c)


def _priors(cell: Cell) -> tuple[Floats, Floats]:
    """Rows that ask for small, smooth tables, and for an OCV that bends as the last one did."""
    temperatures, socs = (np.eye(size) for size in cell.r0_ohm.shape)
    smooth = np.vstack(
        [
            np.kron(temperatures, np.diff(socs, axis=0)) / SOC_STEP_V,
            np.kron(np.diff(temperatures, axis=0), socs) / TEMPERATURE_STEP_V,
        ]
    )
    sizes_v = [*[TABLE_SIZE_V] * (TABLES - 1), HYSTERESIS_SIZE_V]
    tables = [np.vstack([smooth, np.eye(cell.r0_ohm.size) / size_v]) for size_v in sizes_v]
    slopes = np.diff(np.eye(len(cell.ocv_soc)), axis=0) / np.diff(cell.ocv_soc)[:, None]
    bends = np.diff(slopes, axis=0) / OCV_BEND_V
    diffusion = np.vstack([temperatures / DIFFUSION_STEP, np.diff(temperatures, axis=0) / DIFFUSION_STEP])
    prior = linalg.block_diag(bends, *tables, diffusion)
    target = np.zeros(len(prior))
    target[: len(bends)] = bends @ cell.ocv_v
    target[-len(diffusion) :][: len(temperatures)] = _diffusion_h(cell) / DIFFUSION_STEP
    return prior, target


def _with_unknowns(cell: Cell, unknowns: Floats) -> Cell:
    ocv_v, tables, diffusion_h = np.split(unknowns, [len(cell.ocv_soc), -len(cell.temperature_c)])
    tables = tables.reshape(TABLES, *cell.r0_ohm.shape)
    thermal = arrhenius(cell.activation_k, cell.temperature_c)
    ohms = tables[:-1] * thermal[:, None] / cell.capacity_ah
    return dataclasses.replace(
        cell,
        ocv_v=ocv_v,
        r0_ohm=ohms[0],
        rc_ohm=ohms[1 : 1 + PAIRS],
        saturating_ohm=ohms[1 + PAIRS :],
        hysteresis_v=tables[-1],
        diffusion_s=3600 * diffusion_h * thermal,
    )
