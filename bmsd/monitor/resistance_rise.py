"""Each cell's resistance against its own first one. Against a generic model, growth means little."""

import math
from typing import Any

import numpy as np

from bmsd.arrays import Floats, Records, new_records, record_dtype
from bmsd.cell.circuit import locate, path_resistance
from bmsd.cell.model import Cell
from bmsd.jit import kernel
from bmsd.json_numbers import numbers

LOWEST_SOC, HIGHEST_SOC = 0.25, 0.9
"""Nearer the ends, resistance changes too much with the SOC to be compared."""
KNOWN_SHARE = 0.1
"""A resistance is compared once its standard deviation is under this share of it."""

_F = np.float64
_BASELINE = record_dtype(r0_ohm=_F, soc=_F, temperature_c=_F, pair_share=_F, rise=_F)
"""Slow samples cannot tell R0 from the first pair, so `r0_ohm` has the share of that pair that acts within one."""


@kernel
def _follow(baselines: Records, tables: Records, steps: Records, estimates: Records) -> None:
    model = tables[0]
    for k in range(len(steps)):
        step, estimate = steps[k], estimates[k]
        baseline, known = baselines[step.cell], estimate.added_std_ohm < KNOWN_SHARE * estimate.r0_ohm
        if step.learn and known and LOWEST_SOC < estimate.soc < HIGHEST_SOC:
            first = math.isnan(baseline.r0_ohm)
            if first:
                baseline.soc, baseline.temperature_c = estimate.soc, step.temperature_c
                baseline.pair_share = -math.expm1(-step.dt_s / model.time_constants_s[0])
            # What the resistance would now be under the baseline's conditions.
            place = locate(baseline.soc, baseline.temperature_c)
            now_ohm = path_resistance(model, place, 0) + estimate.added_ohm
            now_ohm += baseline.pair_share * path_resistance(model, place, 1)
            baseline.r0_ohm = now_ohm if first else baseline.r0_ohm
            baseline.rise = now_ohm / baseline.r0_ohm - 1


class ResistanceRise:
    def __init__(self, cell_count: int) -> None:
        self._baselines = new_records(cell_count, _BASELINE)
        self._baselines.view(np.float64).fill(math.nan)
        self.shares: Floats = self._baselines["rise"]
        """NaN for a cell that has no first resistance yet."""
        self.begun = False
        """Set it once the first estimates have settled."""

    def follow(self, model: Cell, steps: Records, estimates: Records) -> None:
        # Called from the start, so that the kernel is loaded before the pack is live.
        _follow(self._baselines, model.tables, steps if self.begun else steps[:0], estimates)

    def reset_cell(self, index: int) -> None:
        self._baselines[index : index + 1].view(np.float64).fill(math.nan)

    def save(self) -> dict[str, Any]:
        return {name: numbers(self._baselines[name], 9) for name in _BASELINE.names or ()}

    def restore(self, saved: dict[str, Any]) -> None:
        for name, values in saved.items():
            self._baselines[name][: len(values)] = np.array(values[: len(self._baselines)], float)
        self.begun = not np.isnan(self._baselines["r0_ohm"]).all()
