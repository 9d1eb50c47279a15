"""What arrives of one pack's values."""

from typing import Any

import numpy as np

from bmsd.arrays import Records
from bmsd.commission.survey.ranges import Ranges, is_possible
from bmsd.commission.survey.response import Response
from bmsd.packfile.program import BusLayout
from bmsd.packfile.sources import KINDS, NUMBERED
from bmsd.packfile.spec import PackSpec
from bmsd.readings import CELL_VOLTAGE, CURRENT, PACK_VOLTAGE, TEMPERATURE

Names = dict[tuple[int, int], str]
"""The signal or column of each kind of reading and each index."""

_KEPT_RATIOS = 1000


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
        cells = of_kind[CELL_VOLTAGE]
        self.response.feed(of_kind[CURRENT], cells)
        if PACK_VOLTAGE in of_kind and len(self._ratios) < _KEPT_RATIOS:
            pack_v, cell_v = of_kind[PACK_VOLTAGE]["value"], cells["value"][is_possible(CELL_VOLTAGE, cells["value"])]
            if len(cell_v) and (pack_v > 0).any():
                self._ratios.append(float(np.median(pack_v[pack_v > 0]) / np.median(cell_v)))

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
