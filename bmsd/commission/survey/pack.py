"""What arrives of one pack's values."""

import math
from typing import Any

import numpy as np

from bmsd.arrays import Records
from bmsd.commission.survey.ranges import Ranges, is_possible
from bmsd.commission.survey.response import Response
from bmsd.packfile.program import BusLayout
from bmsd.packfile.sources import KINDS, NUMBERED
from bmsd.packfile.spec import PackSpec
from bmsd.readings import CELL_VOLTAGE, CURRENT, MAX_CELL_VOLTAGE, MIN_CELL_VOLTAGE, PACK_VOLTAGE, TEMPERATURE

Names = dict[tuple[int, int], str]
"""The signal or column of each kind of reading and each index."""

_KEPT_RATIOS = 1000
_OF_CELLS = (CELL_VOLTAGE, MIN_CELL_VOLTAGE, MAX_CELL_VOLTAGE)


def bus_names(layout: BusLayout) -> Names:
    targets = zip(layout.fields["kind"].tolist(), layout.fields["index"].tolist(), strict=True)
    return dict(zip(targets, layout.field_names, strict=True))


class PackSurvey:
    """Feed it the pack's readings. `ranges` has an entry for each kind that the pack file describes."""

    def __init__(self, spec: PackSpec, names: Names) -> None:
        self.spec, self.names = spec, names
        counts = dict.fromkeys(NUMBERED, spec.cell_count) | {TEMPERATURE: spec.sensor_count}
        described = {kind for kind, _ in names}
        self.ranges = {kind: Ranges(kind, counts.get(kind, 1)) for kind in KINDS.values() if kind in described}
        self.response = Response(spec.cell_count, spec.voltage_lag_s)
        self._ratios: list[float] = []

    def feed(self, readings: Records) -> None:
        of_kind = {kind: readings[readings["kind"] == kind] for kind in self.ranges}
        for kind, ranges in self.ranges.items():
            ranges.feed(of_kind[kind])
        pack, cells = (of_kind.get(kind, readings[:0]) for kind in (PACK_VOLTAGE, CELL_VOLTAGE))
        if self.spec.stand_ins:
            cells = pack.copy()
            cells["value"] /= self.spec.series_count
        self.response.feed(of_kind.get(CURRENT, readings[:0]), cells)
        if len(self._ratios) < _KEPT_RATIOS and (pack["value"] > 0).any():
            told = [of_kind[kind]["value"] for kind in _OF_CELLS if kind in of_kind]
            possible = [values[is_possible(CELL_VOLTAGE, values)] for values in told]
            if possible and all(map(len, possible)):
                cell_v = np.mean([np.median(values) for values in possible])
                self._ratios.append(float(np.median(pack["value"][pack["value"] > 0]) / cell_v))

    @property
    def last_cell_v(self) -> float:
        """The median cell's last voltage, or else the mean cell's. NaN if none is possible."""
        if self.spec.stand_ins:
            last_v = self.ranges[PACK_VOLTAGE].seen["last"] / self.spec.series_count
        else:
            last_v = self.ranges[CELL_VOLTAGE].seen["last"]
        last_v = last_v[is_possible(CELL_VOLTAGE, last_v)]
        return float(np.median(last_v)) if len(last_v) else math.nan

    @property
    def readings(self) -> int:
        return sum(int(ranges.seen["readings"].sum()) for ranges in self.ranges.values())

    @property
    def cells_by_pack_voltage(self) -> float | None:
        """How many cells in series would make the voltage that the BMS gives for the pack."""
        return float(np.median(self._ratios)) if self._ratios else None

    def document(self) -> dict[str, Any]:
        signals = {key: self._summary(kind) for key, kind in KINDS.items() if kind in self.ranges}
        return {
            "name": self.spec.name,
            "signals": signals,
            "cells": self._each(CELL_VOLTAGE),
            "sensors": self._each(TEMPERATURE),
        }

    def _named(self, kind: int) -> dict[int, str]:
        return {index: name for (own, index), name in sorted(self.names.items()) if own == kind}

    def _summary(self, kind: int) -> dict[str, Any]:
        return {"signals": list(dict.fromkeys(self._named(kind).values())), **self.ranges[kind].summary()}

    def _each(self, kind: int) -> list[dict[str, Any]]:
        return self.ranges[kind].each(self._named(kind)) if kind in self.ranges else []
