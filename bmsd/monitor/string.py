"""One series string: the current that its cells share, a filter for each cell, and their cell model."""

import math
from typing import Any

import numpy as np

from bmsd.arrays import Records
from bmsd.cell.model import Cell
from bmsd.estimators.bank import Bank
from bmsd.estimators.interface import GUESS_STD
from bmsd.monitor.integrator import Integrator
from bmsd.packfile.spec import PackSpec

OTHER_MODEL_SOC_STD = 0.05
"""How far two models of one chemistry may disagree about a SOC."""
LEARNED_CAPACITY_STD = 0.08
"""A capacity with more doubt than this share is still mostly the rating that it started from."""


class String:
    def __init__(self, spec: PackSpec, table: bool, initial_soc: float | None) -> None:
        self._named = spec.cell
        self.integrator = Integrator(spec.cell_count, table, spec.voltage_lag_s, spec.bleed_current_a)
        self.bank = Bank(spec.estimator, spec.cell, spec.cell_count, initial_soc)

    @property
    def model(self) -> Cell:
        """The cell model in use. It starts as the one that the pack file names."""
        return self.bank.cell

    def replace_model(self, model: Cell) -> None:
        """Go on with another model of the same rating and time constants. The filters keep what they know."""
        self.bank.replace_model(model)

    def step(self, steps: Records) -> Records:
        """Take STEP records in order, and give an ESTIMATE for each."""
        return self.bank.step(steps)

    def reset_cell(self, index: int) -> None:
        self.integrator.reset_cell(index)
        self.bank.reset(index)

    def save(self, time_s: float, gap_s: float, polarity: float) -> dict[str, Any]:
        named = self._named
        return {
            "cell": {"chemistry": named.chemistry, "capacity_ah": named.capacity_ah, "digest": named.digest},
            "integrator": self.integrator.save(self.model, time_s, gap_s, polarity),
            "bank": self.bank.save(),
        }

    def restore(self, saved: dict[str, Any], time_s: float) -> None:
        self.integrator.restore(saved["integrator"], time_s)
        self.bank.restore(saved["bank"])
        if saved["cell"]["digest"] != self._named.digest:
            self._doubt_other_model(saved["cell"])

    def _doubt_other_model(self, other: dict[str, Any]) -> None:
        """Under another model the SOC is less sure. What was learned with the other kind of OCV curve is void."""
        known, named = self.bank.latest.copy(), self._named
        flat = {chemistry.upper() == "LFP" for chemistry in (other["chemistry"], named.chemistry)}
        known["soc_std"] = np.hypot(known["soc_std"], OTHER_MODEL_SOC_STD if len(flat) == 1 else 1 + GUESS_STD)
        unlearned = known["capacity_std_ah"] > LEARNED_CAPACITY_STD * known["capacity_ah"]
        void = (unlearned & (other["capacity_ah"] != named.capacity_ah)) | (len(flat) > 1)
        for name in ("capacity_ah", "capacity_std_ah", "offset_a", "offset_std_a"):
            known[name][void] = math.nan
        self.bank.restart(np.arange(len(known)), known)
