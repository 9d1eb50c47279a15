"""One regularised least-squares problem for the curve, the resistances, the capacity, and where each stretch began.

It is solved by Gauss-Newton steps. The prior for the curve is a mixture, so each step is worked out for every member of
the family, and the members are weighed by their evidence (Laplace's approximation).
"""

import dataclasses
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bmsd.arrays import Floats, Records
from bmsd.cell.layout import PATHS
from bmsd.learning import circuit, tuning
from bmsd.learning.algebra import softmax, solve_definite
from bmsd.learning.circuit import (
    ACTIVATION,
    CURVE,
    FADE,
    INVERSE_SOH,
    IS_QUICK,
    LOG_HYSTERESIS,
    LOG_LOSS,
    QUICK_SHAPE,
    SHAPE_SOC,
    SIZE,
    SLOW_SHAPE,
)
from bmsd.learning.count import Count
from bmsd.learning.evidence import SOC_BANDS
from bmsd.learning.family import SOC, Family, rising
from bmsd.learning.placing import place
from bmsd.learning.scale import Grid, SeenCurve, log_evidence

MOST_STEPS, SETTLED = 8, 1.0
"""The steps end when the last one moved by less than this many standard deviations."""
REACH = 0.012
"""The half-width, in SOC, of the secant that stands for the curve's slope."""
_LARGEST_SOC_STEP, _LARGEST_LOG_STEP = 0.25, 0.8
_LEAST_INVERSE_SOH, _MOST_INVERSE_SOH = 0.4, 8.0
_PINNED, _PAST_AN_END, _MOST_SOC_STD = 0.001, 0.02, 0.3
_FAR = 2.0
"""Anchors, joints and the rating are doubted only from so many times further out than a voltage is."""
_FIRST_SOCS = np.linspace(0, 1, 51)


class Belief(NamedTuple):
    """A value and its standard deviation."""

    value: float
    std: float


@dataclass(frozen=True)
class Problem:
    """All that a fit needs. Nothing in it is written afterwards, so the fit may run on any thread."""

    rows: Records
    anchors: Records
    family: Family
    prior: tuple[Floats, Floats]
    start: Floats
    """The last fit's vector, or the prior's mean."""
    inverse_soh: Belief | None
    """What was known of the capacity before these rows, if more than its rating."""
    r0_v: Belief | None
    """What the filters make of the volts that 1C loses in R0, at the newest row."""
    one_c_saturation: float


class Solution(NamedTuple):
    vector: Floats
    std: Floats
    soc: Floats
    """Of each row."""
    soc_std: Floats
    residual_v: Floats
    correlation: float
    """Between the newest row's SOC and INVERSE_SOH."""


class _Equations:
    """The problem, linearised at a vector: its weighted residuals and their Jacobians."""

    def __init__(self, problem: Problem, count: Count, vector: Floats) -> None:
        rows, anchors = problem.rows, problem.anchors
        self.vector = vector
        soc, by_soc = count.soc(vector)
        self.soc, self.anchors_soc, joints_soc = np.split(soc, [len(rows), len(rows) + len(anchors)])
        self.by_soc, by_anchors, by_joints = np.split(by_soc, [len(rows), len(rows) + len(anchors)])
        self.residual_v, by_voltage, weight = _voltages(problem, vector, self.soc, self.by_soc, count.age)
        self.weight = weight
        by_joints[np.arange(len(by_joints)), SIZE + count.next_segment] -= 1.0
        self.hessian, self.gradient = _normal_equations(
            (self.residual_v * np.sqrt(weight), by_voltage * np.sqrt(weight)[:, None]),
            _placed(vector[SIZE + count.next_segment] - joints_soc, by_joints, count.joint_std),
            _filters_r0(problem, vector, self.soc[-1:]),
        )
        """Of all that says nothing of the scale of SOC."""
        self.anchoring = _normal_equations(_placed(anchors["soc"] - self.anchors_soc, by_anchors, anchors["std"]))
        shares = rows["weight"] / rows["weight"].sum()
        self.scale = np.array([shares @ self.soc, vector[INVERSE_SOH]])
        """The middle of the SOCs that were seen, and the capacity."""
        self.by_scale = np.array([shares @ self.by_soc, np.arange(len(vector)) == INVERSE_SOH])


class _Prior(NamedTuple):
    """A mixture, with a row of `means` for each member of the family. It leaves the capacity out."""

    means: Floats
    precision: Floats

    @classmethod
    def of(cls, problem: Problem, count: Count) -> "_Prior":
        family = problem.family
        means, precision = np.full((len(family.members_v), count.size), 0.5), np.zeros((count.size, count.size))
        means[:, :SIZE], precision[:SIZE, :SIZE] = problem.prior
        means[:, CURVE], precision[CURVE, CURVE] = family.members_v, family.precision
        firsts = np.arange(SIZE, count.size)
        precision[firsts, firsts] = 1 / (tuning.ANY_SOC_STD**2 * np.bincount(count.stretch)[count.stretch])
        return cls(means, precision)


def fit(problem: Problem) -> Solution:
    count = Count(problem.rows, problem.anchors)
    one_c_loss_v = np.exp(problem.start[LOG_LOSS]) @ np.repeat([1.0, problem.one_c_saturation], PATHS)
    family = problem.family.of_age(one_c_loss_v, problem.rows["travel"][-1], 1 / problem.start[INVERSE_SOH])
    problem = dataclasses.replace(problem, family=family)
    prior = _Prior.of(problem, count)
    equations, vector, covariance = _solve(problem, count, prior, _first_vector(problem, count))
    at_ends = problem.anchors["std"] < tuning.LEAST_GUESS_STD
    both_ends = at_ends.any() and np.ptp(problem.anchors["soc"][at_ends]) > 0.5
    if not both_ends or covariance[INVERSE_SOH, INVERSE_SOH] > (tuning.SETTLED_STD * vector[INVERSE_SOH]) ** 2:
        vector, scale, scale_covariance = _rescaled(problem, prior, equations, covariance)
        equations, vector, covariance = _solve(problem, count, prior, vector, scale)
        by_pin = covariance @ equations.by_scale.T / _PINNED**2
        covariance += by_pin @ scale_covariance @ by_pin.T
    # Ends that the fit could not meet show that its assumptions fail, and so that its doubt is too small.
    misses = np.abs(equations.anchors_soc - problem.anchors["soc"]) / problem.anchors["std"]
    for end in (at_ends & (problem.anchors["soc"] > 0.5), at_ends & (problem.anchors["soc"] <= 0.5)):
        covariance *= max(float(np.median(misses[end])) / _FAR, 1.0) ** 2 if end.any() else 1.0
    by_soc, std = equations.by_soc[:, INVERSE_SOH:], np.sqrt(np.diag(covariance))
    with_soc = by_soc @ covariance[INVERSE_SOH:, INVERSE_SOH:]
    soc_std = np.sqrt((with_soc * by_soc).sum(axis=1))
    correlation = float(with_soc[-1, 0] / (soc_std[-1] * std[INVERSE_SOH]))
    soc = count.soc(vector)[0][: len(problem.rows)]
    newest = count.stretch[count.segment[: len(soc)]] == count.stretch[-1]
    ends = len(soc) + np.flatnonzero(at_ends)
    ended = (count.stretch[count.segment[ends]] == count.stretch[-1]).any()
    if not ended and (problem.family.kind == "lfp" or not newest.all()):
        left_at = float(soc[~newest][-1]) if not newest.all() else 1.0
        shift, doubt = place(vector, problem.rows[newest], soc[newest], equations.weight[newest], left_at)
        soc[newest] += shift
        soc_std[newest] = np.maximum(soc_std[newest], doubt)
    return Solution(
        vector[:SIZE], std[:SIZE], soc, np.minimum(soc_std, _MOST_SOC_STD), equations.residual_v, correlation
    )


def _solve(
    problem: Problem, count: Count, prior: _Prior, vector: Floats, scale: Floats | None = None
) -> tuple[_Equations, Floats, Floats]:
    """Gauss-Newton steps, holding the scale if one is given. Gives the last equations, the vector, its covariance."""
    for _ in range(MOST_STEPS):
        equations = _Equations(problem, count, vector)
        hessian = equations.hessian + equations.anchoring[0] + prior.precision
        gradient = equations.gradient + equations.anchoring[1]
        if scale is None:
            mean, precision = _capacity_prior(problem, vector[INVERSE_SOH])
            hessian[INVERSE_SOH, INVERSE_SOH] += precision
            gradient[INVERSE_SOH] += precision * (mean - vector[INVERSE_SOH])
        else:
            hessian += equations.by_scale.T @ equations.by_scale / _PINNED**2
            gradient += (scale - equations.scale) @ equations.by_scale / _PINNED**2
        apart = prior.means - vector
        pulls = apart @ prior.precision
        steps = solve_definite(hessian, (gradient + pulls).T).T
        log_odds = problem.family.log_odds + (((gradient + pulls) * steps) - pulls * apart).sum(axis=1) / 2
        odds = softmax(log_odds)
        step = odds @ steps
        vector = _stepped(vector, step, equations.by_soc)
        if step @ hessian @ step < SETTLED**2:
            break
    covariance = np.linalg.inv(hessian) + (steps - step).T * odds @ (steps - step)
    return equations, vector, covariance


def _rescaled(problem: Problem, prior: _Prior, at: _Equations, covariance: Floats) -> tuple[Floats, Floats, Floats]:
    """The vector on the scale's posterior mean; that scale, as `_Equations.scale`; and its covariance."""
    vector, (middle, inverse_soh), rest = at.vector.copy(), at.scale, slice(CURVE.stop, None)
    hessian = at.hessian + at.by_scale.T @ at.by_scale / _PINNED**2
    gradient = at.gradient[rest] + prior.precision[rest, rest] @ (prior.means[0] - vector)[rest]
    through = solve_definite(hessian[rest, rest] + prior.precision[rest, rest], hessian[rest, CURVE]).T
    seen = SeenCurve.of(
        vector[CURVE], hessian[CURVE, CURVE] - through @ hessian[rest, CURVE], at.gradient[CURVE] - through @ gradient
    )
    units = np.array([1.0, inverse_soh])
    grid = Grid.around(middle, at.by_scale @ covariance @ at.by_scale.T / np.outer(units, units))
    misses = (grid.moved(at.anchors_soc) - problem.anchors["soc"]) / problem.anchors["std"]
    log_odds = log_evidence(seen, problem.family, grid) + _log_t(misses / _FAR).sum(axis=1) * _FAR**2
    beyond = np.maximum(grid.moved(np.array([at.soc.min(), at.soc.max()])) * [-1, 1] - [0, 1], 0.0)
    log_prior = _log_capacity_prior(problem, inverse_soh * grid.stretch) + _log_t(beyond / _PAST_AN_END).sum(axis=1)
    (shift, stretch), spread = grid.moments(log_odds + log_prior)
    # The prior's mean lies well below its peak. A new pack must not read as worn before anything has been seen.
    young = np.interp(problem.rows["travel"][-1], tuning.LEANING_TRAVEL, [1, 0])
    (_, usual), prior_spread = grid.moments(log_prior)
    peak = _capacity_belief(problem, grid.stretch)[0] / inverse_soh
    # An estimate that has gone well past that mean was taken there by the voltages.
    back = young * (peak - usual) * np.interp(stretch / peak, tuning.LEAN_GIVES_WAY, [1, 0])
    shift, stretch = np.array([shift, stretch]) + back * spread[1] / max(prior_spread[1, 1], spread[1, 1])
    vector[CURVE] = rising(circuit.ocv(vector, middle + (SOC - middle - shift) / stretch))
    vector[SIZE:] = middle + shift + stretch * (vector[SIZE:] - middle)
    vector[INVERSE_SOH] = np.clip(stretch * inverse_soh, _LEAST_INVERSE_SOH, _MOST_INVERSE_SOH)
    return vector, np.array([middle + shift, vector[INVERSE_SOH]]), spread * np.outer(units, units)


def _first_vector(problem: Problem, count: Count) -> Floats:
    """Rows stay where the last fit left them. A stretch with no such row is slid along the curve to where it fits."""
    rows, anchors = problem.rows, problem.anchors
    vector = np.concatenate([problem.start, np.zeros(count.size - SIZE)])
    drawn, _ = count.soc(vector)
    for segment, joint in zip(count.next_segment, drawn[len(rows) + len(anchors) :], strict=True):
        vector[SIZE + segment] = vector[SIZE + segment - 1] + joint
    soc = count.soc(vector)[0]
    response = circuit.respond(vector, rows, np.full(len(rows), 0.5))
    unloaded_v = rows["voltage_v"] + response.losses_v.sum(axis=1) - response.hysteresis_v
    stretch, fitted = count.stretch[count.segment], ~np.isnan(rows["soc"])
    of_row, of_anchor = stretch[: len(rows)], stretch[len(rows) : len(rows) + len(anchors)]
    known = np.bincount(count.segment[: len(rows)][fitted], minlength=len(count.stretch))
    moved = np.bincount(count.segment[: len(rows)][fitted], (rows["soc"] - soc[: len(rows)])[fitted], len(known))
    for each in range(count.stretch[-1] + 1):
        own = np.flatnonzero(count.stretch == each)
        if (seen := own[known[own] > 0]).size:
            vector[SIZE + own] += np.interp(own, seen, moved[seen] / known[seen])
            continue
        mine, held = np.flatnonzero(of_row == each), of_anchor == each
        mine = mine[:: len(mine) // 60 + 1]
        first = _FIRST_SOCS[:, None] - soc[stretch == each].max()
        miss_v = unloaded_v[mine] - circuit.ocv(vector, first + soc[mine])
        std_v = 0.02 + 0.3 * np.abs(response.losses_v[mine].sum(axis=1))
        cost = np.log1p((miss_v / std_v) ** 2) @ rows["weight"][mine]
        miss = (first + soc[len(rows) : len(rows) + len(anchors)][held] - anchors["soc"][held]) / anchors["std"][held]
        vector[SIZE + own] += first[np.argmin(cost + 3 * np.log1p(miss**2).sum(axis=1)), 0]
    return vector


def _voltages(
    problem: Problem, vector: Floats, soc: Floats, by_soc: Floats, age: Floats
) -> tuple[Floats, Floats, Floats]:
    """Each row's residual, its Jacobian, and its weight."""
    rows, each = problem.rows, np.arange(len(soc))
    losses_v, hysteresis_v, coldness, slow_v_per_c = circuit.respond(vector, rows, soc)
    quick_v, loss_v = losses_v @ IS_QUICK, losses_v.sum(axis=1)
    unloaded_v = rows["voltage_v"] + loss_v - hysteresis_v
    residual_v = unloaded_v - circuit.ocv(vector, soc)
    slope_v = (circuit.ocv(vector, soc + REACH) - circuit.ocv(vector, soc - REACH)) / (2 * REACH)

    jacobian = slope_v[:, None] * by_soc
    below, on = circuit.locate(soc, SOC)
    jacobian[each, below], jacobian[each, below + 1] = 1 - on, on
    jacobian[:, LOG_LOSS] = -losses_v
    below, on = circuit.locate(soc, SHAPE_SOC)
    for shape, part_v in ((QUICK_SHAPE, quick_v), (SLOW_SHAPE, loss_v - quick_v)):
        jacobian[each, shape.start + below], jacobian[each, shape.start + below + 1] = (on - 1) * part_v, -on * part_v
    jacobian[:, ACTIVATION], jacobian[:, LOG_HYSTERESIS] = -loss_v * coldness, hysteresis_v

    variance = tuning.NOISE_V[problem.family.kind] ** 2 + (tuning.NOISE_SOC * slope_v) ** 2
    variance += (tuning.NOISE_LOSS * np.abs(losses_v).sum(axis=1)) ** 2
    variance += (tuning.TIMING_LOSS * quick_v) ** 2 * rows["weight"] / rows["readings"]
    variance += (tuning.UNKNOWN_PAST_C_RATE * slow_v_per_c * rows["unknown_past"]) ** 2
    variance += (math.exp(vector[LOG_HYSTERESIS]) * rows["unknown_hysteresis"]) ** 2
    weight = rows["weight"] / (1 + (age / tuning.OLD_TRAVEL) ** 2)
    band = np.clip(soc * SOC_BANDS, 0, SOC_BANDS - 1).astype(int)
    passes = np.bincount(band, weight)[band] * tuning.BIN_TRAVEL * SOC_BANDS
    weight /= np.maximum(passes / tuning.MOST_PASSES, 1.0)
    return residual_v, jacobian, weight * _robust(residual_v**2 / variance) / variance


def _robust(squared: Floats) -> Floats:
    """The weight that Student's t gives a residual of so many squared standard deviations."""
    return np.minimum((tuning.TAIL + 1) / (tuning.TAIL + squared), 1.0)


def _log_t(sigmas: Floats) -> Floats:
    return np.asarray(-(tuning.TAIL + 1) / 2 * np.log1p(sigmas**2 / (tuning.TAIL + 1)))


def _normal_equations(*parts: tuple[Floats, Floats]) -> tuple[Floats, Floats]:
    residual, jacobian = (np.concatenate(each) for each in zip(*parts, strict=True))
    return jacobian.T @ jacobian, jacobian.T @ residual


def _placed(miss: Floats, jacobian: Floats, std: Floats) -> tuple[Floats, Floats]:
    """The weighted residuals and Jacobian of anchors or joints."""
    root = np.sqrt(_robust((miss / std / _FAR) ** 2)) / std
    return miss * root, jacobian * root[:, None]


def _filters_r0(problem: Problem, vector: Floats, soc: Floats) -> tuple[Floats, Floats]:
    """The same for R0 at the newest row. The filters see every step of the current, which bins average out."""
    by_r0 = np.zeros((1, len(vector)))
    if problem.r0_v is None:
        return np.zeros(1), by_r0
    unit = problem.rows[-1:].copy()
    unit["drive"] = 0.0
    unit["drive"][0, [0, PATHS]] = 1.0, problem.one_c_saturation
    response, (below, on) = circuit.respond(vector, unit, soc), circuit.locate(soc, SHAPE_SOC)
    r0_v, share = response.losses_v.sum(), problem.r0_v.std / problem.r0_v.value
    by_r0[:, LOG_LOSS], by_r0[:, ACTIVATION] = response.losses_v / r0_v, response.coldness
    by_r0[0, QUICK_SHAPE.start + below], by_r0[0, QUICK_SHAPE.start + below + 1] = 1 - on, on
    return np.array([math.log(problem.r0_v.value / r0_v) / share]), by_r0 / share


def _capacity_belief(problem: Problem, inverse_soh: Floats) -> tuple[float, Floats]:
    """The prior's peak, and the width of its logarithm on the side of each of these values."""
    if problem.inverse_soh:
        return problem.inverse_soh.value, np.full(
            inverse_soh.shape, problem.inverse_soh.std / problem.inverse_soh.value
        )
    return 1.0, np.where(inverse_soh >= 1, tuning.BELOW_RATING_STD, tuning.ABOVE_RATING_STD)


def _log_capacity_prior(problem: Problem, inverse_soh: Floats) -> Floats:
    """Its tails are heavy, so that a rating that is plain wrong gives way in the end."""
    peak, std = _capacity_belief(problem, inverse_soh)
    return _log_t(np.log(inverse_soh / peak) / std / _FAR) * _FAR**2


def _capacity_prior(problem: Problem, inverse_soh: float) -> tuple[float, float]:
    """A normal law that stands for it near a value: mean and precision. It leaves the lopsidedness to `_rescaled`."""
    peak, std = _capacity_belief(problem, np.array(math.inf))
    return peak, float(_robust((math.log(inverse_soh / peak) / std) ** 2) / (std**2 * inverse_soh * peak))


def _stepped(vector: Floats, step: Floats, by_soc: Floats) -> Floats:
    """The vector after as much of a step as the linearisation can be trusted for."""
    too_far = np.abs(by_soc @ step).max() / _LARGEST_SOC_STEP, np.abs(step[LOG_LOSS]).max() / _LARGEST_LOG_STEP
    vector = vector + step / max(*too_far, 1.0)
    vector[CURVE] = rising(vector[CURVE])
    vector[INVERSE_SOH] = np.clip(vector[INVERSE_SOH], _LEAST_INVERSE_SOH, _MOST_INVERSE_SOH)
    vector[FADE] = np.clip(vector[FADE], -3 * tuning.FADE_STD, 3 * tuning.FADE_STD)
    return vector
