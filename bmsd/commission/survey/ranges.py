"""How often each of a pack's values was read, and in what range."""

from typing import Any

import numpy as np

from bmsd.arrays import Bools, Floats, Records, record_dtype
from bmsd.diagnostics.tuning import COLDEST_C, HOTTEST_C
from bmsd.readings import BMS_SOC, BMS_SOH, CELL_VOLTAGE, MAX_CELL_VOLTAGE, MIN_CELL_VOLTAGE, TEMPERATURE

CELL_RANGE_V = (1.0, 5.0)
"""Wide enough for every lithium cell, since the pack file's cell model may be the wrong one."""

_POSSIBLE = {
    **dict.fromkeys((CELL_VOLTAGE, MIN_CELL_VOLTAGE, MAX_CELL_VOLTAGE), CELL_RANGE_V),
    TEMPERATURE: (COLDEST_C, HOTTEST_C),
    BMS_SOC: (-0.1, 1.1),
    BMS_SOH: (0.0, 1.2),
}

RANGE = record_dtype(
    readings=np.int64,
    invalid=np.int64,  # flagged invalid by the BMS
    impossible=np.int64,
    lowest=np.float64,
    highest=np.float64,
    last=np.float64,
    first_s=np.float64,
    last_s=np.float64,
)


def is_possible(kind: int, values: Floats) -> Bools:
    low, high = _POSSIBLE.get(kind, (-np.inf, np.inf))
    return (values > low) & (values < high)


class Ranges:
    """`seen` has a RANGE record for each cell or sensor of one kind of reading."""

    def __init__(self, kind: int, count: int) -> None:
        self.kind = kind
        self.seen = np.zeros(count, RANGE)
        for name in ("lowest", "highest", "last", "first_s", "last_s"):
            self.seen[name] = np.nan

    def feed(self, readings: Records) -> None:
        """Takes readings of its own kind only."""
        seen, index, value = self.seen, readings["index"], np.ascontiguousarray(readings["value"])
        invalid = np.isnan(value)
        for name, which in (
            ("readings", ...),
            ("invalid", invalid),
            ("impossible", ~invalid & ~is_possible(self.kind, value)),
        ):
            seen[name] += np.bincount(index[which], minlength=len(seen))
        np.fmin.at(seen["lowest"], index, value)
        np.fmax.at(seen["highest"], index, value)
        np.fmin.at(seen["first_s"], index, readings["time_s"])
        seen["last_s"][index] = readings["time_s"]
        seen["last"][index[~invalid]] = value[~invalid]

    def summary(self) -> dict[str, Any]:
        seen = self.seen
        periods_s = self._periods_s()
        return {
            "expected": len(seen),
            "heard": int(np.count_nonzero(seen["readings"])),
            **{name: int(seen[name].sum()) for name in ("readings", "invalid", "impossible")},
            "period_s": _number(np.nanmedian(periods_s)) if np.isfinite(periods_s).any() else None,
            "min": _number(np.fmin.reduce(seen["lowest"])),
            "max": _number(np.fmax.reduce(seen["highest"])),
        }

    def each(self, names: dict[int, str]) -> list[dict[str, Any]]:
        return [
            {
                "index": index,
                "signal": names.get(index),
                **{name: int(seen[name]) for name in ("readings", "invalid", "impossible")},
                "period_s": _number(period_s),
                "min": _number(seen["lowest"]),
                "max": _number(seen["highest"]),
                "last": _number(seen["last"]),
            }
            for index, (seen, period_s) in enumerate(zip(self.seen, self._periods_s(), strict=True))
        ]

    def _periods_s(self) -> Floats:
        steps = self.seen["readings"] - 1
        periods_s: Floats = (self.seen["last_s"] - self.seen["first_s"]) / np.where(steps > 0, steps, np.nan)
        return periods_s


def _number(value: float) -> float | None:
    return float(f"{value:.9g}") if np.isfinite(value) else None
