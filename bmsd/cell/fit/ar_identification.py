"""Zhang et al. 2015, section 4.3: TLBO searches the hysteresis, with least squares for the AR model nested inside."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from bmsd.arrays import Floats, Records, new_records, record_dtype
from bmsd.cell.ar_model import ORDER, ArModel
from bmsd.cell.circuit import ROOM_C
from bmsd.cell.fit.tlbo import tlbo
from bmsd.cell.model import Cell
from bmsd.errors import BmsdError
from bmsd.jit import kernel

SOC_RANGE = (0.1, 0.9)
"""That of the paper's OCV table. Nearer the ends no one set of resistances holds."""
TEMPERATURE_WITHIN_C = 8.0
"""Of the rows nearest 25 °C: the model has one temperature, and a cell warms by this much in a drive."""
MAX_ROWS = 100_000
MIN_STEPS, STEP_C_RATE = 10, 0.05
"""The rows must hold so many steps of the current, of this size."""
RATE_RANGE, MAX_HYSTERESIS_V = (0.1, 1000.0), 0.1
"""Where TLBO searches: γ times the capacity, and the hysteresis."""

_TERMS = 2 * ORDER + 1  # of equation 6: past voltages, then the present and past currents
_ROW = record_dtype(
    charge_as=np.float64,  # since the row before
    current_a=np.float64,
    lost_v=np.float64,  # the OCV less the reading
    temperature_c=np.float64,
    first_side=np.float64,  # in a run's first row, the hysteresis from −1 to 1; in the others NaN
    usable=np.bool_,  # this row and the ORDER before it are a second apart, and fit to learn from
)


class Placed(Protocol):
    """A stretch of a recording with no gap, and the SOC of each row."""

    time_s: Floats
    current_a: Floats
    voltage_v: Floats
    temperature_c: Floats
    soc: Floats


class ArFit(NamedTuple):
    model: ArModel
    rms_v: float
    """Of equation 6, which predicts one second ahead: the error that the paper quotes."""
    rows: int


def identify_ar_model(cell: Cell, runs: Sequence[Placed]) -> ArFit:
    rows = _rows(cell, runs)
    capacity_as = 3600 * cell.capacity_ah

    def nested(point: Floats) -> tuple[Floats, float]:
        return _least_squares(rows, math.exp(point[0]) / capacity_as, point[1])

    bounds = np.array([np.log(RATE_RANGE), (0.0, MAX_HYSTERESIS_V)]).T
    best = tlbo(lambda point: nested(point)[1], *bounds)
    terms, squares = nested(best)
    a, r_ohm = terms[:ORDER], float(terms[ORDER])
    model = ArModel(
        capacity_ah=cell.capacity_ah,
        temperature_c=float(np.median(rows["temperature_c"][rows["usable"]])),
        gamma=math.exp(best[0]) / capacity_as,
        hysteresis_v=float(best[1]),
        r_ohm=r_ohm,
        a=a.tolist(),
        b=(terms[ORDER + 1 :] + a * r_ohm).tolist(),
    )
    if r_ohm <= 0 or not model.is_stable():
        raise BmsdError(
            "--tlbo: the AR model that fits these files best is unstable or has no resistance;"
            " add a pulse test or a drive with rests in it, or leave the option out"
        )
    count = int(rows["usable"].sum())
    return ArFit(model, math.sqrt(squares / count), count)


def prediction_error(cell: Cell, runs: Sequence[Placed], model: ArModel) -> float:
    """`ArFit.rms_v` of a model on other recordings."""
    rows = _rows(cell, runs)
    products = _products(rows, model.gamma, model.hysteresis_v)
    weights = np.concatenate((model.a, [model.r_ohm], np.subtract(model.b, np.multiply(model.a, model.r_ohm)), [-1]))
    return math.sqrt(weights @ products @ weights / rows["usable"].sum())


def _rows(cell: Cell, runs: Sequence[Placed]) -> Records:
    """The runs that have usable rows at the temperature nearest 25 °C, end to end."""
    parts = [_each_second(cell, run) for run in runs]
    stepped_c = np.concatenate([part["temperature_c"][_steps(cell, part)] for part in parts])
    if len(stepped_c) < MIN_STEPS:
        raise BmsdError(
            f"--tlbo needs a pulse test or a drive that was logged at least once a second, with {MIN_STEPS} or more"
            f" steps of the current between {SOC_RANGE[0]:.0%} and {SOC_RANGE[1]:.0%} SOC; these files have"
            f" {len(stepped_c)}; add one, or leave the option out"
        )
    reach_c = np.sort(np.abs(stepped_c - ROOM_C))[MIN_STEPS - 1] + TEMPERATURE_WITHIN_C
    for part in parts:
        part["usable"] &= np.abs(part["temperature_c"] - ROOM_C) <= reach_c
    parts.sort(key=lambda part: -_steps(cell, part).mean())  # if rows must go, the liveliest stay
    return np.concatenate([part for part in parts if part["usable"].any()])[:MAX_ROWS].astype(parts[0].dtype)


def _steps(cell: Cell, rows: Records) -> Records:
    stepped: Records = rows["usable"] & (np.abs(np.diff(rows["current_a"], prepend=0)) > STEP_C_RATE * cell.capacity_ah)
    return stepped


def _each_second(cell: Cell, run: Placed) -> Records:
    """A run on whole seconds. Where it was logged more slowly its rows serve the hysteresis alone."""
    since_s = run.time_s - run.time_s[0]
    time_s = np.unique(np.round(since_s))
    rows = new_records(len(time_s), _ROW)
    charge_as = np.interp(time_s, since_s, np.cumsum(run.current_a * np.diff(since_s, prepend=0)))
    soc, dt_s = np.interp(time_s, since_s, run.soc), np.diff(time_s, prepend=-np.inf)
    rows["charge_as"] = np.diff(charge_as, prepend=0)
    rows["current_a"] = rows["charge_as"] / dt_s
    rows["lost_v"] = np.interp(soc, cell.ocv_soc, cell.ocv_v) - np.interp(time_s, since_s, run.voltage_v)
    rows["temperature_c"] = np.interp(time_s, since_s, run.temperature_c)
    rows["first_side"] = np.nan
    rows["first_side"][0] = int(soc[0] < SOC_RANGE[0]) - int(soc[0] > SOC_RANGE[1])  # a full cell was charged
    sound = (dt_s == 1) & np.isfinite(rows["lost_v"]) & (soc >= SOC_RANGE[0]) & (soc <= SOC_RANGE[1])
    rows["usable"] = np.convolve(sound, np.ones(ORDER + 1))[: len(sound)] > ORDER
    return rows


def _least_squares(rows: Records, gamma: float, hysteresis_v: float) -> tuple[Floats, float]:
    """The terms of equation 6 for one hysteresis, and their sum of squared errors (equation 7)."""
    products = _products(rows, gamma, hysteresis_v)
    terms = np.asarray(np.linalg.lstsq(products[:-1, :-1], products[:-1, -1])[0], float)
    return terms, max(float(products[-1, -1] - terms @ products[:-1, -1]), 0.0)


def _products(rows: Records, gamma: float, hysteresis_v: float) -> Floats:
    products = np.zeros((_TERMS + 1, _TERMS + 1))
    _sum_products(rows, float(gamma), float(hysteresis_v), np.zeros(_TERMS + 1), products)
    return products


@kernel
def _sum_products(rows: Records, gamma: float, hysteresis_v: float, line: Floats, products: Floats) -> None:
    """The normal equations. `line` holds a row's regressors, then its v_a of equation 5."""
    side = 0.0
    for k in range(len(rows)):
        row = rows[k]
        if not math.isnan(row.first_side):
            side = row.first_side
        for age in range(ORDER - 1, 0, -1):
            line[age] = line[age - 1]
        for age in range(ORDER, 0, -1):
            line[ORDER + age] = line[ORDER + age - 1]
        line[0], line[ORDER], line[_TERMS] = line[_TERMS], row.current_a, row.lost_v - hysteresis_v * side
        if row.usable:
            for first in range(_TERMS + 1):
                for second in range(_TERMS + 1):
                    products[first, second] += line[first] * line[second]
        side += (math.copysign(1.0, row.charge_as) - side) * -math.expm1(-gamma * abs(row.charge_as))  # equation 2
