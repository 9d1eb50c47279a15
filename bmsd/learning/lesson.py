"""What a fit has found, as a cell model with its remaining error."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from bmsd.arrays import Floats
from bmsd.cell.circuit import ROOM_C
from bmsd.cell.layout import PATHS
from bmsd.cell.model import KELVIN, Cell
from bmsd.learning import tuning
from bmsd.learning.circuit import (
    ACTIVATION,
    CURVE,
    INVERSE_SOH,
    IS_QUICK,
    LOG_HYSTERESIS,
    LOG_LOSS,
    QUICK_SHAPE,
    SHAPE_SOC,
    SLOW_SHAPE,
)
from bmsd.learning.family import SOC, Family, stands_for_a_family
from bmsd.learning.fit import Problem, Solution

TABLE_SOC = np.array([0.0, 0.05, 0.1, 0.15, 0.225, 0.3, 0.4, 0.5, 0.65, 0.8, 0.9, 1.0])
"""The columns of a learned model's tables."""
_NEAR_SOC = 0.05
_MOST_SOC_ERROR = 0.2
_WIDE_SOC_ERROR = 0.1
"""A band this wide is the family's own, and already covers the pull of the rating."""


@dataclass(frozen=True, eq=False)
class Lesson:
    vector: Floats
    """As `circuit` lays it out."""
    ocv_std_v: Floats
    """The curve's band, at `family.SOC`."""
    error_v: Floats
    """The RMS error of the model's voltage, at TABLE_SOC."""
    soc_error: Floats
    """How far the model's SOC may be from the true one, at TABLE_SOC. It is the same for all the cells."""
    capacity_error: float
    """The same for the capacity, as a share of it."""
    seen_soc: Floats
    """The lowest and the highest."""
    tested_c_rate: Floats
    temperature_c: float
    """The mean of the evidence."""

    @property
    def soh(self) -> float:
        return float(1 / self.vector[INVERSE_SOH])

    def cell(self, named: Cell) -> Cell:
        """The model for the filters. Like the named one, it has the rated capacity: each filter holds its own."""
        vector, row = self.vector, np.ones((1, len(TABLE_SOC)))
        quick, slow = (np.interp(TABLE_SOC, SHAPE_SOC, vector[shape]) for shape in (QUICK_SHAPE, SLOW_SHAPE))
        warmth = 1000 * vector[ACTIVATION] * (1 / (KELVIN + self.temperature_c) - 1 / (KELVIN + ROOM_C))
        log_v = vector[LOG_LOSS, None] + np.where(IS_QUICK[:, None], quick, slow) + warmth
        ohm = np.exp(log_v)[:, None, :] / named.capacity_ah
        return dataclasses.replace(
            named,
            name=f"learned from {named.name}",
            source=f"Learned from a pack's own use, starting from {named.name}",
            ocv_soc=SOC,
            ocv_v=vector[CURVE].copy(),
            soc=TABLE_SOC,
            temperature_c=np.array([self.temperature_c]),
            activation_k=float(np.clip(1000 * vector[ACTIVATION], 0, 2e4)),
            hysteresis_v=math.exp(vector[LOG_HYSTERESIS]) * row,
            linear_ohm=ohm[:PATHS],
            saturating_ohm=ohm[PATHS:],
            error_v=self.error_v * row,
            tested_c_rate=self.tested_c_rate,
            ocv_error_v=tuning.LEARNED_OCV_ERROR_V,
            resistance_error=tuning.LEARNED_RESISTANCE_ERROR,
            methods={},
        )

    def contradicts(self, named: Cell) -> bool:
        """Whether the curve that was seen is not the named model's, however that is shifted and stretched."""
        low, high = self.seen_soc
        if high - low < tuning.CONTRADICTING_SPAN:
            return False
        seen = np.linspace(max(low, 0.15), min(high, 0.95), 20)
        tops, stretches = np.meshgrid(seen[-1] + np.linspace(-0.2, 0.2, 41), np.linspace(0.7, 1.4, 36))
        soc = tops.reshape(-1, 1) + stretches.reshape(-1, 1) * (seen - seen[-1])
        apart_v = np.interp(soc, named.ocv_soc, named.ocv_v) - np.interp(seen, SOC, self.vector[CURVE])
        inside = (soc[:, 0] > -0.02) & (soc[:, -1] < 1.02)
        least_v = np.sqrt((apart_v[inside] ** 2).mean(axis=1).min())
        return bool(
            least_v
            > (
                tuning.CONTRADICTING_GENERIC_V
                if stands_for_a_family(named)
                else tuning.CONTRADICTING_V + named.ocv_error_v
            )
        )

    def save(self) -> dict[str, Any]:
        return {name: np.asarray(value).tolist() for name, value in vars(self).items()}

    @classmethod
    def restore(cls, saved: dict[str, Any]) -> "Lesson":
        fields: dict[str, Any] = {name: np.array(v, float) if np.ndim(v) else float(v) for name, v in saved.items()}
        return cls(**fields)


def lesson_of(problem: Problem, solution: Solution) -> Lesson:
    rows, soc, vector = problem.rows, solution.soc, solution.vector
    distance = np.abs(TABLE_SOC[:, None] - soc)
    unseen = 1 - np.exp(-((distance.min(axis=1) / tuning.UNSEEN_SPAN) ** 2))
    near = rows["weight"] * np.exp(-((distance / _NEAR_SOC) ** 2)) + 1e-3 * rows["weight"] / len(rows)
    misfit_v = near @ np.abs(solution.residual_v) / near.sum(axis=1)
    ocv_std_v = solution.std[CURVE]
    unseen_v = unseen * np.interp(TABLE_SOC, SOC, ocv_std_v)
    # The best placed of the rows near a SOC has only the error of the scale.
    placed = (solution.soc_std + distance * solution.std[INVERSE_SOH] / vector[INVERSE_SOH]).min(axis=1)
    capacity_std = solution.std[INVERSE_SOH] / vector[INVERSE_SOH]
    widened = placed * np.interp(capacity_std, *tuning.VAGUE_SOC_FACTOR)
    placed = np.maximum(placed, np.minimum(widened, _WIDE_SOC_ERROR))
    return Lesson(
        vector=vector,
        ocv_std_v=ocv_std_v,
        error_v=np.hypot(misfit_v, unseen_v),
        soc_error=np.hypot(np.maximum(placed, unseen * _in_soc(ocv_std_v, vector[CURVE])), tuning.LEAST_SOC_ERROR),
        capacity_error=max(
            math.hypot(capacity_std, tuning.LEAST_CAPACITY_ERROR),
            float(np.interp(soc.min(), *tuning.UNSEEN_CAPACITY_STD)),
        ),
        seen_soc=np.clip([soc.min(), soc.max()], 0, 1),
        tested_c_rate=np.maximum(1.5 * np.abs(rows["drive"][:, 1:PATHS]).max(axis=0).astype(float), 0.5),
        temperature_c=float(np.clip(np.average(rows["temperature_c"], weights=rows["weight"]), -30, 60)),
    )


def family_soc_error(family: Family) -> Floats:
    """How far a SOC may be off, at TABLE_SOC, while nothing is known but the family of the curve."""
    return _in_soc(family.spread_v, family.members_v[0])


def _in_soc(std_v: Floats, ocv_v: Floats) -> Floats:
    """A band about a curve, as the SOC that it spans at TABLE_SOC."""
    middle_v, std_v = np.interp(TABLE_SOC, SOC, ocv_v), np.interp(TABLE_SOC, SOC, std_v)
    span = np.interp(middle_v + std_v, ocv_v, SOC) - np.interp(middle_v - std_v, ocv_v, SOC)
    return np.asarray(np.minimum(span / 2, _MOST_SOC_ERROR))
