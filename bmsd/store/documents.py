"""History as the plain document that the API publishes. What is unknown is None."""

import math
from collections.abc import Iterator
from typing import Any, cast

import numpy as np
from typing_extensions import TypedDict  # pydantic cannot read typing's before Python 3.12

from bmsd.arrays import Floats
from bmsd.json_numbers import DECIMALS, numbers
from bmsd.snapshot.pack import CELL_STATUSES, CellStatus, PackStatus
from bmsd.store.history import History
from bmsd.store.rows import CELL_FIELDS

CELL_DIGITS = 5
"""The significant digits that a cell's value is stored with."""
_ALL_DECIMALS = 12


class PackPoint(TypedDict):
    """The pack at one moment, with the extremes among its cells. The last five cover all since the point before."""

    time_s: float
    status: PackStatus
    current_a: float | None
    voltage_v: float | None
    soc: float | None
    soc_std: float | None
    bms_soc: float | None
    capacity_ah: float | None
    capacity_std_ah: float | None
    capacity_fade: float | None
    discharged_ah: float | None
    charged_ah: float | None
    min_cell_voltage_v: float | None
    max_cell_voltage_v: float | None
    min_temperature_c: float | None
    max_temperature_c: float | None
    min_cell_soc: float | None
    max_cell_soc: float | None
    max_capacity_fade: float | None
    max_resistance_growth: float | None
    lowest_cell_voltage_v: float | None
    highest_cell_voltage_v: float | None
    highest_temperature_c: float | None
    peak_discharge_a: float | None
    peak_charge_a: float | None


class CellPoint(TypedDict):
    """A cell at one moment, with the pack's current."""

    time_s: float
    status: CellStatus
    current_a: float | None
    voltage_v: float | None
    temperature_c: float | None
    soc: float | None
    soc_std: float | None
    r0_ohm: float | None
    r0_std_ohm: float | None
    resistance_growth: float | None
    capacity_ah: float | None
    capacity_std_ah: float | None
    capacity_fade: float | None


class HistoryDocument(TypedDict):
    """At most one point for each step, oldest first. Points are samples, not averages. There are none for a silence."""

    name: str
    cell: int | None
    step_s: float
    points: list[PackPoint] | list[CellPoint]


class CellsHistoryDocument(TypedDict):
    """Every cell's history. Each field of `cells` has a list for each time, with a value for each cell."""

    name: str
    step_s: float
    time_s: list[float]
    current_a: list[float | None]
    cells: dict[str, list[list[float | None]] | list[list[CellStatus | None]]]


def point_fields(cell: int | None) -> tuple[str, ...]:
    """A point's keys in their order, for the head of a table."""
    return tuple((PackPoint if cell is None else CellPoint).__annotations__)


def history_document(name: str, cell: int | None, history: History) -> HistoryDocument:
    """`history` holds that one cell, or none."""
    points = _pack_points(history) if cell is None else _cell_points(history)
    return {"name": name, "cell": cell, "step_s": history.step_s, "points": points}


def cells_history_document(name: str, history: History) -> CellsHistoryDocument:
    statuses = np.array([*CELL_STATUSES, None])[np.nan_to_num(history.cells["status"], nan=-1).astype(int)]
    cells = {
        field: [numbers(row, _ALL_DECIMALS) for row in _as_stored(history.cells[field])] for field in CELL_FIELDS[1:]
    }
    return {
        "name": name,
        "step_s": history.step_s,
        "time_s": history.time_s.round(DECIMALS).tolist(),
        "current_a": numbers(history.pack["current_a"]),
        "cells": {"status": statuses.tolist(), **cells},
    }


def cell_rows(document: CellsHistoryDocument) -> Iterator[dict[str, Any]]:
    """The same as a table: a cell's point, with its index, for each time and cell."""
    for k, time_s in enumerate(document["time_s"]):
        lead = {"time_s": time_s, "current_a": document["current_a"][k]}
        for cell, values in enumerate(zip(*(rows[k] for rows in document["cells"].values()), strict=True)):
            yield lead | {"cell": cell} | dict(zip(CELL_FIELDS, values, strict=True))


def _as_stored(values: Floats) -> Floats:
    """Rounded to `CELL_DIGITS`."""
    with np.errstate(all="ignore"):
        scale = 10.0 ** np.clip(CELL_DIGITS - 1 - np.floor(np.log10(np.abs(values))), 0, _ALL_DECIMALS)
    return np.asarray(np.round(values * scale) / scale)


def _pack_points(history: History) -> list[PackPoint]:
    fields = point_fields(None)
    columns = [numbers(history.time_s), history.status, *(numbers(history.pack[name]) for name in fields[2:])]
    return cast(list[PackPoint], [dict(zip(fields, row, strict=True)) for row in zip(*columns, strict=True)])


def _cell_points(history: History) -> list[CellPoint]:
    if not history.cells["status"].size:
        return []
    columns = [history.cells[name][:, 0].tolist() for name in CELL_FIELDS]
    points: list[dict[str, Any]] = [
        {"time_s": time_s, "status": CELL_STATUSES[int(status)], "current_a": current_a}
        | dict(zip(CELL_FIELDS[1:], map(_stored_number, values), strict=True))
        for time_s, current_a, status, *values in zip(
            numbers(history.time_s), numbers(history.pack["current_a"]), *columns, strict=True
        )
        if not math.isnan(status)
    ]
    return cast(list[CellPoint], points)


def _stored_number(value: float) -> float | None:
    return None if math.isnan(value) else float(f"{value:.{CELL_DIGITS}g}")
