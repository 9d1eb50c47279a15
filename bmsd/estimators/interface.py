"""What every estimator takes and gives."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bmsd.arrays import Record, Records, new_records, record_dtype
from bmsd.cell.layout import PAIRS
from bmsd.cell.model import Cell
from bmsd.jit import compiled

STEP = record_dtype(
    cell=np.int32,
    learn=np.bool_,  # false: resistance, capacity and offset stay as they are
    voltage_v=np.float64,  # NaN: no reading, so count the charge and no more
    temperature_c=np.float64,  # NaN: not known
    current_std_a=np.float64,  # the doubt about `current_a` at the moment of the reading
    # Since this cell's last step:
    dt_s=np.float64,
    unheard_s=np.float64,  # the part of `dt_s` in which the current is not known
    charge_as=np.float64,  # net discharge
    charge_std_as=np.float64,  # the doubt about it, if the voltage denies the current
    throughput_as=np.float64,
    # The pack's LOAD at the moment of the reading:
    current_a=np.float64,
    branch_a=(np.float64, PAIRS),
    hysteresis=np.float64,
    total_s=np.float64,
    total_unheard_s=np.float64,
    total_as=np.float64,
)
"""One reading of one cell, with all that happened to the cell since its last."""

ESTIMATE_FIELDS = (
    "soc",
    "soc_std",
    "r0_ohm",  # at the present SOC and temperature
    "r0_std_ohm",
    "resistance_growth",  # r0_ohm over the model's under the same conditions, less one
    "added_ohm",  # r0_ohm less the model's
    "added_std_ohm",  # the part of r0_std_ohm that is not the error of the model's table, which all cells share
    "polarisation_growth",  # as resistance_growth, for the RC pairs
    "polarisation_growth_std",
    "capacity_ah",
    "capacity_std_ah",
    "offset_a",  # what the current sensor reads too much
    "offset_std_a",
    "residual_v",  # the reading less its prediction
)
ESTIMATE = record_dtype(**dict.fromkeys(ESTIMATE_FIELDS, np.float64))
"""What an estimator believes after a step. NaN is "not known", or "not estimated by this method"."""

_ESTIMATE_RECORD = new_records(0, ESTIMATE).dtype

GUESS_STD = 0.3
"""The doubt about a SOC that a user guessed."""


@dataclass(frozen=True)
class Correction:
    """What changes for all the cells of a string when a learned model replaces the one before."""

    added_ohm: float
    """Added to each cell's."""
    polarisation: float
    capacity: float
    """Factors on each cell's."""
    soc: float | None
    """The typical cell's, if it is known."""
    soc_std: float
    inverse_soh_std: float
    correlation: float
    """These three describe the doubt about the typical cell."""
    most_soc_std: float
    most_inverse_soh_std: float
    """The most doubt that is left about one cell of several."""


@dataclass(frozen=True)
class Method:
    """An estimator. Its module holds one of these as `METHOD`."""

    state: np.dtype[np.void]
    """One cell's filter, as a record."""
    prime: Callable[[Records, Cell, Records], None]
    """`prime(states, cell, known)` starts zeroed states from one ESTIMATE each, in which anything may be NaN."""
    run: Callable[[Records, Records, Records, Records], None]
    """The kernel `run(states, cell.tables, steps, estimates)`. The estimates, one a step, come in as NaN.

    SOC is finite from a cell's first step on, even if that step has no voltage.
    """
    adopt: Callable[[Records, Correction], None] | None = None
    """`adopt(states, correction)` goes on under a learned model. A method without it keeps the model that was named."""


def unknown_estimates(count: int) -> Records:
    estimates = np.empty(count, _ESTIMATE_RECORD)
    estimates.view(np.float64).fill(np.nan)
    return estimates


@compiled
def write_step(step: Record, load: Record, mark: Record) -> None:
    """Fill in a step's share of the pack's LOAD. `mark` is the LOAD at this cell's last step, and is moved up."""
    step.dt_s = load.time_s - mark.time_s
    step.unheard_s = load.unheard_s - mark.unheard_s
    step.charge_as = load.charge_as - mark.charge_as
    step.charge_std_as = 0.0
    step.throughput_as = load.throughput_as - mark.throughput_as
    step.current_a = load.current_a
    step.hysteresis = load.hysteresis
    step.total_s, step.total_unheard_s, step.total_as = load.time_s, load.unheard_s, load.charge_as
    for pair in range(PAIRS):
        step.branch_a[pair] = load.branch_a[pair]
    mark.time_s = load.time_s
    mark.unheard_s = load.unheard_s
    mark.charge_as = load.charge_as
    mark.throughput_as = load.throughput_as
