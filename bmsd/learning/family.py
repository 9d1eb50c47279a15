"""What is known of an OCV curve before any use: the curves of other cells of its kind, and how far it may depart."""

import functools
import tomllib
from pathlib import Path
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from bmsd.arrays import Floats
from bmsd.cell.charge_voltage import ending_at
from bmsd.cell.model import Cell
from bmsd.learning import tuning

Kind: TypeAlias = Literal["oxide", "lfp", "sodium", "other"]
"""Oxide is a lithium cell with nickel, cobalt or manganese. No family is known for "other", such as LTO."""

CURVES_FILE = Path(__file__).with_name("curves.toml")
_NEAR_EMPTY = np.array([0, 0.005, 0.01, 0.02, 0.03, 0.04, 0.06, 0.08])
_NEAR_FULL = np.array([0.92, 0.94, 0.96, 0.97, 0.98, 0.99, 0.995, 1])
SOC: Floats = np.concatenate([_NEAR_EMPTY, np.linspace(0.1, 0.9, 33), _NEAR_FULL]).round(4)
"""Where a learned curve has its points."""
LEAST_SLOPE_V = 0.005
"""Per unit of SOC: an OCV curve rises strictly."""


class Family(NamedTuple):
    """A prior for the curve: a mixture of normal laws, one about each member, with the same covariance."""

    kind: Kind
    members_v: Floats
    log_odds: Floats
    lost: Floats
    """The share of its capacity that each member has lost, if it is the aged form of another."""
    departure: Floats
    """That covariance."""
    precision: Floats
    spread_v: Floats
    """The whole mixture's standard deviation at each SOC."""

    def of_age(self, one_c_loss_v: float, travel: float, soh: float) -> "Family":
        """With the odds of the aged members for a cell of this resistance and health, followed for so long."""
        usual = tuning.LOSS_PER_V * max(one_c_loss_v - tuning.YOUNG_LOSS_V, 0.0)
        usual += tuning.LOSS_PER_TRAVEL * travel
        usual += tuning.LOSS_PER_FADE * max(1 - soh, 0.0) * min(travel / tuning.FADE_TRAVEL, 1.0)
        usual = min(usual, float(self.lost.max()))
        sigmas = (self.lost - usual) / (tuning.LOSS_STD + usual / 3)
        kept, log_odds = np.abs(sigmas) < 3, self.log_odds - sigmas**2 / 2
        return self._replace(members_v=self.members_v[kept], log_odds=log_odds[kept], lost=self.lost[kept])


def kind_of(ocv_v: Floats) -> Kind:
    """Of a curve at `SOC`."""
    low_v, middle_v, high_v = np.interp([0.2, 0.5, 0.8], SOC, ocv_v)
    if middle_v > 3.5 and high_v < 4.4:
        return "oxide"
    if 3.15 < middle_v < 3.4 and high_v - low_v < 0.25:
        return "lfp"
    return "sodium" if 2.7 < middle_v < 3.5 and 0.6 < high_v - low_v < 1.6 else "other"


def curve_of(cell: Cell) -> Floats:
    return np.asarray(np.interp(SOC, cell.ocv_soc, cell.ocv_v))


def stands_for_a_family(cell: Cell) -> bool:
    """Whether the model is a generic one, and not fitted to one make."""
    return cell.resistance_error >= tuning.GENERIC_RESISTANCE_ERROR


def is_vague(cell: Cell) -> bool:
    """Whether a generic model says so little of a cell's SOC that the first fit is already better.

    Any other model is kept until the pack's own curve contradicts it.
    """
    loose = cell.ocv_error_v >= tuning.VAGUE_OCV_ERROR_V or kind_of(curve_of(cell)) == "lfp"
    return stands_for_a_family(cell) and loose


@functools.cache
def known_curves() -> dict[str, Floats]:
    curves = tomllib.loads(CURVES_FILE.read_text(encoding="utf-8"))
    return {name: np.array(curve["ocv_v"]) for name, curve in curves.items()}


def rising(ocv_v: Floats) -> Floats:
    """The nearest curve, roughly, that rises strictly."""
    level_v = ocv_v - LEAST_SLOPE_V * SOC
    level_v = (np.maximum.accumulate(level_v) + np.minimum.accumulate(level_v[::-1])[::-1]) / 2
    return np.asarray(level_v + LEAST_SLOPE_V * SOC)


def aged(ocv_v: Floats, lost: float) -> Floats:
    """A cell that loses lithium keeps the upper part of its curve over charge, and its knee comes sooner."""
    above_v, start_v = np.interp([2 * tuning.KNEE_SOC, tuning.KNEE_SOC], SOC, ocv_v)
    straight_v = start_v + (above_v - start_v) * (SOC / tuning.KNEE_SOC - 1)
    knee_v = np.where(SOC < tuning.KNEE_SOC, np.minimum(ocv_v - straight_v, 0.0), 0.0)
    return rising(np.interp(lost + (1 - lost) * SOC, SOC, ocv_v - knee_v) + knee_v)


@functools.lru_cache(maxsize=32)
def _family(own: tuple[float, ...], top_v: float, own_odds: float, large: bool) -> Family:
    kind = kind_of(np.array(own))
    known = {name: curve for name, curve in known_curves().items() if kind_of(curve) == kind != "other"}
    curves = [np.array(own), *known.values()]
    members_v = np.array([rising(curve if kind == "lfp" else ending_at(SOC, curve, top_v)) for curve in curves])
    odds = np.array([tuning.LARGE_ODDS if large and name.endswith("-large") else 1.0 for name in known])
    odds = np.append(own_odds * max(len(known), 1), odds)
    between = np.cov(members_v.T, bias=True)
    departure = _departure(kind, members_v.mean(axis=0)) + tuning.FAMILY_SHARE**2 * between
    losses = (0.0,) if kind == "lfp" else (0.0, *tuning.LOST_LITHIUM)
    members_v = np.array([aged(curve, lost) for lost in losses for curve in members_v])
    log_odds, lost = np.tile(np.log(odds), len(losses)), np.repeat(losses, len(odds))
    return Family(
        kind,
        members_v,
        log_odds,
        lost,
        departure,
        np.asarray(np.linalg.inv(departure), float),
        np.sqrt(np.diag(departure + between)),
    )


def family_of(cell: Cell, charge_voltage_v: float) -> Family:
    """For cells like this model. The closer the model claims to be, the more its own curve weighs."""
    top_v = charge_voltage_v - tuning.RESTED_DROP_V
    own_odds = (tuning.EVEN_ODDS_ERROR_V / max(cell.ocv_error_v, 0.002)) ** 2
    return _family(tuple(curve_of(cell).tolist()), round(top_v, 3), own_odds, cell.capacity_ah >= tuning.LARGE_AH)


def _departure(kind: Kind, mean_v: Floats) -> Floats:
    """The covariance of a cell's departure from the member that is nearest to it: up and down, and along the SOC."""
    sizes = tuning.DEPARTURES[kind]

    def smooth(std: Floats, span: float) -> Floats:
        return np.asarray(np.outer(std, std) * np.exp(-0.5 * ((SOC[:, None] - SOC) / span) ** 2))

    pinned = np.interp(SOC, [0.8, 1], [1, sizes.top_share])
    slope_v = np.minimum(np.gradient(mean_v, SOC), tuning.MOST_SLOPE_V)
    covariance = smooth(sizes.broad_v * pinned, tuning.BROAD_SPAN) + smooth(sizes.fine_v * pinned, tuning.FINE_SPAN)
    covariance += smooth(sizes.shift * slope_v * np.minimum((1.005 - SOC) / 0.2, 1), tuning.SHIFT_SPAN)
    covariance += smooth(sizes.knee_v * np.exp(-SOC / tuning.KNEE_SPAN), tuning.KNEE_SPAN)
    return np.asarray(covariance + np.diag(tuning.ROUGH_V**2 + (tuning.ROUGH_SOC * slope_v) ** 2))
