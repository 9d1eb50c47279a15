"""What goes into the record of fade, and the changes to a pack that must not be read as ageing."""

from typing import Any

import numpy as np

from bmsd.analytics.statistics import mean
from bmsd.arrays import Bools
from bmsd.estimators.names import checked_name
from bmsd.packfile.spec import PackSpec
from bmsd.snapshot.fade_trend import FadeRecord, Trend
from bmsd.snapshot.look import Look

MAX_CHANGES = 100
"""The newest are kept."""
SETTLED_RATIO = 1.25
"""A new cell joins the mean once its capacity's standard deviation is within this factor of the median cell's."""


class FadeWatch:
    def __init__(self, spec: PackSpec) -> None:
        self._record = FadeRecord(spec.cell.capacity_ah)
        self._basis: dict[str, Any] = {
            "capacity_ah": spec.cell.capacity_ah,
            "cell_count": spec.cell_count,
            "estimator": checked_name(spec.estimator),
            "model": spec.cell.digest,
        }
        self._changes: list[tuple[float | None, str]] = []
        """Each is dated when the pack is next heard."""
        self._newcomers = np.zeros(spec.cell_count, bool)
        """Cells whose estimate is still on its way from the rating, while the others' are not."""

    @property
    def trend(self) -> Trend | None:
        return self._record.trend

    def observe(self, look: Look, sound: Bools) -> None:
        """The cells' mean counts, not the string's capacity: that also falls with imbalance, which is no ageing."""
        cells, now_s = look.cells, look.now_s
        if self._changes and self._changes[-1][0] is None:
            self._changes = [(now_s if time_s is None else time_s, what) for time_s, what in self._changes]
        if not (self._record.is_due(now_s) and np.count_nonzero(sound)):
            return
        if self._newcomers.any() and (others := sound & ~self._newcomers).any():
            usual_ah = np.median(cells.capacity_std_ah[others])
            if (settled := self._newcomers & sound & (cells.capacity_std_ah <= SETTLED_RATIO * usual_ah)).any():
                self._newcomers &= ~settled
                self._record.begin_era()
        if (used := sound & ~self._newcomers).any():
            mean_ah, std_ah = (mean(each[used]) for each in (cells.capacity_ah, cells.capacity_std_ah))
            self._record.note(now_s, look.discharged_ah + look.charged_ah, mean_ah, std_ah)

    def reset_cell(self, index: int) -> None:
        self._newcomers[index] = True
        self._note_change(f"cell {index} was reset")

    def save(self) -> dict[str, Any]:
        return {
            "record": self._record.save(),
            "basis": self._basis,
            "changes": [list(change) for change in self._changes],
            "newcomers": np.flatnonzero(self._newcomers).tolist(),
        }

    def restore(self, saved: dict[str, Any]) -> None:
        self._record.restore(saved["record"])
        self._changes = [(time_s, str(what)) for time_s, what in saved["changes"]]
        before, now = self._basis | saved["basis"], self._basis
        self._newcomers[[index for index in saved["newcomers"] if index < now["cell_count"]]] = True
        self._newcomers[before["cell_count"] :] = True
        for key in ("capacity_ah", "cell_count", "estimator"):
            if before[key] != now[key]:
                old, new = (f"{each:g}" if isinstance(each, float) else each for each in (before[key], now[key]))
                self._note_change(f"{key} went from {old} to {new}")
        if before["model"] != now["model"] and before["capacity_ah"] == now["capacity_ah"]:  # a model is scaled to it
            self._note_change("the cell model was changed")

    def _note_change(self, what: str) -> None:
        self._changes = [*self._changes, (None, what)][-MAX_CHANGES:]
        self._record.begin_era()
        if self._newcomers.all():  # there is nobody to wait beside
            self._newcomers[:] = False
