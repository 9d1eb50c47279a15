"""Whether the counted charge and the voltages agree, judged by the residuals of the filters' estimates.

A generic model misses a healthy cell by tens of millivolts, and by more under load or on a knee. So the residual is
first allowed all of that, and what is left is turned into SOC: the *miss* is how far the nearest SOC that could give
the reading lies from the estimate. A miss that most cells share, and that lasts, shows the count to be off.

The filters step a batch at a time, after the readings were judged. So that no result depends on where a batch ends,
these records are read only at times that the data's clock sets: the monitor's looks.
"""

import math

import numpy as np

from bmsd.arrays import Record, Records, new_records, record_dtype
from bmsd.cell.circuit import element, locate, ocv, path_loss, polarisation, soc_at_ocv
from bmsd.cell.layout import ERROR, HYSTERESIS_V
from bmsd.diagnostics import tuning
from bmsd.diagnostics.events import Miscount
from bmsd.jit import compiled, kernel

_F = np.float64
RESIDUAL = record_dtype(
    residual_v=_F,  # of the last reading that was judged; NaN after a gap
    unjudged_s=_F,  # since then
    unjudged_as=_F,  # the charge moved since then
    miss=_F,  # in SOC; positive if the voltage shows more charge than was counted
    missed_s=_F,  # for how long the readings have missed, less the time that they have not
    misses=np.int64,  # the same, in readings
    age_s=_F,  # since the first of them
    sudden=np.bool_,  # that one came with a leap of the voltage
)


@kernel
def follow_residuals(residuals: Records, tables: Records, steps: Records, estimates: Records) -> None:
    model = tables[0]
    for k in range(len(steps)):
        step, residual = steps[k], residuals[steps[k].cell]
        residual.unjudged_s += step.dt_s
        residual.unjudged_as += step.throughput_as
        if step.unheard_s > 0:
            residual.residual_v, residual.unjudged_s = math.nan, 0.0
        elif residual.unjudged_s >= tuning.RESIDUAL_EVERY_S and not math.isnan(step.voltage_v):
            _judge(residual, model, step, estimates[k])
            residual.unjudged_s = residual.unjudged_as = 0.0


@compiled
def _judge(residual: Record, model: Record, step: Record, estimate: Record) -> None:
    """An estimator that does not learn its losses gives NaN here, and so never misses."""
    place = locate(estimate.soc, step.temperature_c)
    series_v = path_loss(model, place, 0, step.current_a) + estimate.added_ohm * step.current_a
    pairs_v = polarisation(model, place, step) * (1 + estimate.polarisation_growth)
    rested_v = step.voltage_v + series_v + pairs_v
    residual_v = rested_v - ocv(model, estimate.soc)
    allowed_v = (
        tuning.MISS_SIGMAS * (math.hypot(element(model, place, ERROR), model.ocv_error_v))
        + tuning.MISS_SIGMAS * step.current_std_a * estimate.r0_ohm
        + tuning.LOSS_ERROR * (abs(series_v) + abs(pairs_v))
        + element(model, place, HYSTERESIS_V)
    )
    miss = 0.0
    if abs(residual_v) > allowed_v:
        miss = soc_at_ocv(model, rested_v - math.copysign(allowed_v, residual_v)) - estimate.soc
    residual.age_s += residual.unjudged_s
    if abs(miss) > tuning.MISS_SIGMAS * estimate.soc_std + tuning.LEAST_MISS:
        if residual.misses == 0:
            residual.missed_s, residual.age_s = 0.0, residual.unjudged_s
            leap_v = abs(residual_v - residual.residual_v) - _most_slope_v(model, rested_v) * _moved(residual, model)
            residual.sudden = leap_v > allowed_v
        else:
            residual.missed_s += residual.unjudged_s
        residual.miss, residual.misses = miss, residual.misses + 1
    elif residual.misses:
        residual.missed_s, residual.misses = residual.missed_s - residual.unjudged_s, residual.misses - 1
    residual.residual_v = residual_v


@compiled
def _moved(residual: Record, model: Record) -> float:
    moved: float = residual.unjudged_as / (3600 * model.capacity_ah)
    return moved


@compiled
def _most_slope_v(model: Record, rested_v: float) -> float:
    between_knees = ocv(model, tuning.NEARLY_EMPTY_SOC) < rested_v < ocv(model, tuning.NEARLY_FULL_SOC)
    return tuning.MIDDLE_SLOPE_V if between_knees else tuning.STEEPEST_V


class ChargeBalance:
    """Finds each miscount, and doubts the count as a whole while they keep coming."""

    def __init__(self, cell_count: int) -> None:
        self._residuals = new_records(cell_count, RESIDUAL)
        self._residuals["residual_v"] = math.nan
        self._misses = self._residuals["misses"]
        self._miscounts_s: list[float] = []

    def take(self, tables: Records, steps: Records, estimates: Records) -> None:
        follow_residuals(self._residuals, tables, steps, estimates)

    def find_miscount(self, now_s: float) -> Miscount | None:
        residuals = self._residuals
        if 2 * np.count_nonzero(self._misses) <= len(residuals):
            return None
        lasting = residuals["missed_s"] >= np.where(residuals["sudden"], tuning.EVIDENCE_S, tuning.MISS_S)
        lasting &= residuals["misses"] >= tuning.EVIDENCE_ROUNDS
        missed = residuals[lasting]
        if 2 * abs(np.sign(missed["miss"]).sum()) <= len(residuals):
            return None
        residuals["misses"] = 0
        sudden = 2 * int(missed["sudden"].sum()) > len(missed)
        recent_s = [then_s for then_s in self._miscounts_s if now_s - then_s < tuning.MISCOUNT_MEMORY_S]
        self._miscounts_s = recent_s if sudden else [*recent_s, now_s]
        return Miscount(now_s - float(missed["age_s"].max()), float(np.median(missed["miss"])), sudden)

    def doubted_since_s(self, now_s: float) -> float | None:
        """When the miscounts began, if there have been enough to doubt the count and the last is recent."""
        times_s = self._miscounts_s
        if len(times_s) >= tuning.MISCOUNTS and now_s - times_s[-1] < tuning.MISCOUNT_MEMORY_S / 2:
            return times_s[0]
        return None

    def forget(self) -> None:
        """A fault of the current sensor explains what was seen."""
        self._residuals["misses"], self._miscounts_s = 0, []

    def reset_cell(self, index: int) -> None:
        self._residuals[index] = 0
        self._residuals["residual_v"][index] = math.nan
