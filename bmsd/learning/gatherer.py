"""The evidence of one string: its bins, its visits to full and empty, and its counted capacity."""

import math
from typing import Any

import numpy as np

from bmsd.arrays import Floats, Record, Records, new_records
from bmsd.cell.charge_voltage import TOP_SLOPE_V
from bmsd.cell.model import Cell
from bmsd.learning import tuning
from bmsd.learning.anchors import anchors_at
from bmsd.learning.bins import LOADS, POOLED, ROW, STREAM, SUMS, VISITS, collect
from bmsd.learning.circuit import ACTIVATION, LOG_LOSS
from bmsd.learning.ends import EMPTY, FULL, VISIT
from bmsd.learning.evidence import thinned
from bmsd.learning.family import SOC, curve_of, kind_of
from bmsd.learning.records import decode, encode

NEW_ROWS = 300
"""Room for the rows that come between two fits. When it is used up, a fit is due."""
_COARSE = ("soc", "drive", "temperature_c", "hysteresis", "unknown_hysteresis", "unknown_past", "readings", "weight")


class Gatherer:
    def __init__(self, named: Cell, cell_count: int, vector: Floats) -> None:
        self._named = named
        self._streams, self._sums = new_records(1, STREAM), new_records(LOADS, SUMS)
        self._cells, self._new_rows = new_records(cell_count, POOLED), new_records(NEW_ROWS, ROW)
        self._visits = new_records(4 * VISITS, VISIT).reshape(2, 2, VISITS)
        self._rows = new_records(0, ROW)
        self._encoded: tuple[Records, dict[str, Any]] | None = None
        self._stream = stream = self._streams[0]
        self._due: Any = self._streams[["fit_due", "rows"]]
        self._time_s, self._wake_s = self._streams["now"]["time_s"], self._streams["wake_s"]
        self.now: Record = stream["now"]
        """The present place on the count."""
        self.counted: Record = stream["counted"]
        self._visits["margin"] = self.counted["charge"] = math.nan
        self._restored_h = 0.0
        stream["wake_s"], stream["fit_at_full"], stream["fit_at_empty"] = math.inf, True, True
        self._break_count()
        self._set_rules()
        self.follow(vector)

    def _set_rules(self) -> None:
        ocv_v, rules = curve_of(self._named), self._stream["rules"]
        kind = kind_of(ocv_v)
        rules["flat"], rules["full_v"] = kind == "lfp", self._named.max_voltage_v
        rules["top_slope_v"] = TOP_SLOPE_V if kind == "oxide" else (ocv_v[-1] - np.interp(0.9, SOC, ocv_v)) / 0.1
        own_knees_v = np.interp(0.12, SOC, ocv_v), np.interp(0.02, SOC, ocv_v), self._named.min_voltage_v
        rules["knee_v"], rules["low_v"], rules["floor_v"] = tuning.KNEES_V.get(kind, own_knees_v)

    def _break_count(self) -> None:
        """Drop the open bin. The next reading begins a new stretch."""
        stream = self._stream
        self._sums[:] = self._cells[:] = 0
        self._cells["unloaded_v"] = self._cells["knee_charge"] = stream["knee_charge"] = math.nan
        stream["unheard_s"], stream["cells_heard"], stream["gap_s"], stream["bin_readings"] = math.inf, 0, 0.0, 0.0

    def follow(self, vector: Floats) -> None:
        """Take the resistances of this circuit for telling a knee or a charge from a load."""
        stream = self._stream
        stream["loss_v"], stream["activation_k"] = np.exp(vector[LOG_LOSS]), 1000 * vector[ACTIVATION]
        stream["one_c_loss_v"], stream["warmed_c"] = stream["loss_v"].sum(), math.nan

    def take(self, steps: Records) -> int:
        """Take STEP records until `wants_fit` or `is_awake`, and say how many were taken."""
        state = self._streams, self._cells, self._sums, self._visits, self._new_rows
        return collect(steps, self._named.tables, *state)

    @property
    def wants_fit(self) -> bool:
        fit_due, rows = self._due.item()
        return bool(fit_due or rows + 2 * LOADS > NEW_ROWS)

    @property
    def is_awake(self) -> bool:
        return bool(self._time_s.item() >= self._wake_s.item())

    @property
    def is_counting(self) -> bool:
        return bool(self._stream["unheard_s"] < tuning.GAP_S)

    def wait(self, *, seconds: float, travel: float, for_full: bool, for_empty: bool, for_a_gap: bool) -> None:
        """Be awake after this time, and want a fit after this travel or at these events."""
        stream = self._stream
        stream["wake_s"], stream["fit_travel"] = self.now["time_s"] + seconds, self.now["travel"] + travel
        stream["fit_at_full"], stream["fit_at_empty"], stream["fit_at_gaps"] = for_full, for_empty, for_a_gap
        stream["fit_due"] = False

    def request(self) -> None:
        """Want a fit at the next step."""
        self._stream["fit_due"] = True

    def put_off(self) -> None:
        """Stop wanting a fit, and make room for more rows."""
        self._stream["fit_due"] = False
        self.rows()

    def rows(self) -> Records:
        """All that are kept, oldest first. The array is never written again."""
        if count := self._stream["rows"]:
            self._rows, self._stream["rows"] = np.concatenate([self._rows, self._new_rows[:count]]), 0
        return self._rows

    def place_rows(self, soc: Floats) -> None:
        """Note the SOCs that the first rows were fitted at, and drop those that are worth least."""
        placed = self._rows[: len(soc)].copy()
        placed["soc"] = soc
        self._rows = np.concatenate([thinned(placed), self._rows[len(soc) :]])

    def drop_rows(self) -> None:
        self._rows = self.rows()[:0]

    def visit_count(self, end: int) -> int:
        """How often a cell has been at this end, as far as that is remembered."""
        return int(np.count_nonzero(~np.isnan(self._visits["margin"][1, end])))

    @property
    def charge_voltage_v(self) -> float:
        """The model's, unless the pack is usually charged higher. It is then full where it is charged to."""
        margins = self._visits["margin"][0, FULL]
        margins = np.sort(margins[~np.isnan(margins)])
        beyond = -min(margins[len(margins) // 2], 0.0) if len(margins) else 0.0
        return self._named.max_voltage_v + round(float(beyond * self._stream["rules"]["top_slope_v"]), 2)

    def anchors(self) -> Records:
        """The visits to the ends, as far as they lie in the stretch of some row."""
        rules = self._stream["rules"]
        headroom = {FULL: (self.charge_voltage_v - self._named.max_voltage_v) / rules["top_slope_v"], EMPTY: 0.0}
        typical, first = self._visits
        return np.concatenate(
            [anchors_at(end, typical[end], first[end], self._rows, rules["flat"], headroom[end]) for end in headroom]
        )

    def forget(self, seconds: float) -> None:
        """Drop all that was gathered in this last time, but nothing from before the last restart."""
        kept_h = max(self.now["heard_h"] - (seconds + tuning.BIN_S) / 3600, self._restored_h)
        rows = self.rows()
        self._rows = rows[rows["heard_h"] <= kept_h]
        for visits in self._visits.reshape(-1, VISITS):
            kept = visits[visits["heard_h"] <= kept_h]
            visits["margin"] = math.nan
            visits[: len(kept)] = kept
        if self.counted["time_s"] >= self.now["time_s"] - 3600 * (self.now["heard_h"] - kept_h) > 0:
            self.counted["charge"] = math.nan
        self._break_count()
        self._stream["wake_s"] = math.inf
        self.request()

    def reset_cell(self) -> None:
        """The pack is another one now, so its count is no longer its capacity."""
        self.counted["charge"] = self._visits["margin"][1] = math.nan
        self._break_count()

    def save(self) -> dict[str, Any]:
        if self._encoded is None or self._encoded[0] is not self._rows:
            self._encoded = self._rows, encode(self._rows, _COARSE)
        return {
            "stream": encode(self._streams),
            "sums": encode(self._sums),
            "cells": encode(self._cells),
            "visits": encode(self._visits),
            "rows": self._encoded[1],
            "new_rows": encode(self._new_rows[: self._stream["rows"]], _COARSE),
        }

    def restore(self, saved: dict[str, Any], larger: float, refit: bool) -> None:
        """Into a new gatherer. The rating that it was saved with was `larger` times the present one."""
        stream, new_rows, cells = self._stream, decode(saved["new_rows"], ROW), decode(saved["cells"], POOLED)
        self._streams[:], self._sums[:] = decode(saved["stream"], STREAM), decode(saved["sums"], SUMS)
        self._visits[:] = decode(saved["visits"], VISIT).reshape(self._visits.shape)
        self._rows, self._new_rows[: len(new_rows)] = decode(saved["rows"], ROW), new_rows
        stream["total_s"] = stream["total_unheard_s"] = stream["total_as"] = 0.0
        stream["fit_due"] |= refit or stream["wake_s"] < math.inf  # a fit that was under way is asked for again
        stream["wake_s"], self._restored_h = math.inf, float(self.now["heard_h"])
        self._set_rules()
        if len(cells) == len(self._cells) and larger == 1:
            self._cells[:] = cells
            return
        self._break_count()
        rows = self.rows()
        for part, names in ((rows, ("charge", "drive")), (self._visits, ("charge",)), (self.now, ("charge",))):
            for name in names:
                part[name] *= larger
        for name in ("charge", "std", "c_rate"):
            self.counted[name] *= larger
        stream["opened_charge"], stream["fit_due"] = self.now["charge"], True
