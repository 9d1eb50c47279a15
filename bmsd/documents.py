"""A snapshot as the plain documents that the API, MQTT and `--json` publish. What is unknown is None."""

import math
from typing import Any, Literal, NotRequired, cast

import numpy as np
from typing_extensions import TypedDict  # pydantic cannot read typing's before Python 3.12

from bmsd.analytics.answers import Power, balance, equivalent_full_cycles, forecast, state_of_health
from bmsd.analytics.extremes import extremes
from bmsd.json_numbers import DECIMALS, number, numbers
from bmsd.packfile.spec import MEAN
from bmsd.snapshot.alarm import Alarm, AlarmKind, Severity
from bmsd.snapshot.fade_trend import Trend
from bmsd.snapshot.knowledge import CountedCapacity
from bmsd.snapshot.pack import CELL_STATUSES, CellStatus, PackStatus, Snapshot

OHM_DECIMALS = 9


class AlarmDocument(TypedDict):
    """`cell` is null for an alarm of the whole pack, and `until_s` while the alarm is active.

    Entries of one cause share an `id`. `worst` is the worst value so far, in the unit of the kind's limit.
    """

    kind: AlarmKind
    cell: int | None
    message: str
    since_s: float
    until_s: float | None
    id: str
    severity: Severity
    worst: float | None
    acknowledged_s: float | None


class PowerDocument(TypedDict):
    """The most that can be held for `seconds`. `limiting_cell` is null where the current limit comes first."""

    seconds: float
    power_w: float | None
    current_a: float | None
    limiting_cell: int | None


class TrendDocument(TypedDict):
    """What is added to `capacity_fade`, over a history of so many `days` and `cycles`."""

    per_year: float
    per_year_std: float
    per_100_cycles: float
    per_100_cycles_std: float
    days: float
    cycles: float


class CountedDocument(TypedDict):
    """The last count of charge from one end to the other. The current and the temperature are its means."""

    capacity_ah: float
    capacity_std_ah: float
    time_s: float
    direction: Literal["discharge", "charge"]
    current_a: float
    temperature_c: float
    full_voltage_v: float
    empty_voltage_v: float


class CellHealthDocument(TypedDict):
    """`r0_ohm` holds at the present SOC and temperature; `resistance_growth` is against the cell model that the user
    named, and `resistance_rise` against the cell's own first resistance."""

    index: int
    r0_ohm: float | None
    r0_std_ohm: float | None
    resistance_growth: float | None
    resistance_rise: float | None
    capacity_ah: float | None
    capacity_std_ah: float | None
    capacity_fade: float | None
    to_bleed_ah: float | None


class CellDocument(CellHealthDocument):
    """`voltage_v` is the last plausible reading, and `age_s` its age. `rejected` counts those thrown away."""

    status: CellStatus
    age_s: float | None
    voltage_v: float | None
    temperature_c: float | None
    soc: float | None
    soc_std: float | None
    rejected: int
    balancing: bool


class FollowedCellDocument(TypedDict):
    """The mean, the lowest or the highest cell of a pack that does not tell each cell."""

    status: CellStatus
    voltage_v: float | None
    soc: float | None
    soc_std: float | None


class PackDocument(TypedDict):
    """Current is positive on discharge. SOC runs from 0 to 1, as a share of the present capacity."""

    name: str
    time_s: float | None
    status: PackStatus
    cell_count: int
    current_a: float | None
    voltage_v: float | None
    power_w: float | None
    min_cell_voltage_v: float | None
    max_cell_voltage_v: float | None
    temperatures_c: list[float | None]
    min_temperature_c: float | None
    max_temperature_c: float | None
    soc: float | None
    soc_std: float | None
    bms_soc: float | None
    bms_voltage_v: float | None
    bms_soh: float | None
    odometer_km: float | None
    capacity_ah: float | None
    capacity_std_ah: float | None
    rated_capacity_ah: float
    capacity_fade: float | None
    soh: float | None
    soh_std: float | None
    counted_capacity_ah: float | None
    discharged_ah: float | None
    charged_ah: float | None
    discharged_wh: float | None
    charged_wh: float | None
    equivalent_full_cycles: float | None
    energy_wh: float | None
    energy_std_wh: float | None
    time_to_empty_s: float | None
    time_to_full_s: float | None
    discharge_power: list[PowerDocument] | None
    charge_power: list[PowerDocument] | None
    balancing_gain_ah: float | None
    alarms: list[AlarmDocument]
    alarms_raised: dict[AlarmKind, int]
    followed_cells: dict[str, FollowedCellDocument] | None
    cells: NotRequired[list[CellDocument]]


class SohDocument(TypedDict):
    """State of health. The pack's resistance is that of its cells in series."""

    name: str
    time_s: float | None
    rated_capacity_ah: float
    capacity_ah: float | None
    capacity_std_ah: float | None
    capacity_fade: float | None
    soh: float | None
    soh_std: float | None
    counted_capacity_ah: float | None
    counted: CountedDocument | None
    r0_ohm: float | None
    r0_std_ohm: float | None
    resistance_growth: float | None
    resistance_rise: float | None
    balancing_gain_ah: float | None
    equivalent_full_cycles: float | None
    bms_soh: float | None
    odometer_km: float | None
    fade_trend: TrendDocument | None
    cells: list[CellHealthDocument]


def alarm_document(alarm: Alarm) -> AlarmDocument:
    return {
        "kind": alarm.kind,
        "cell": alarm.cell,
        "message": alarm.message,
        "since_s": alarm.since_s,
        "until_s": alarm.until_s,
        "id": alarm.id,
        "severity": alarm.severity,
        "worst": alarm.worst,
        "acknowledged_s": alarm.acknowledged_s,
    }


def pack_document(snapshot: Snapshot, cells: bool = True) -> PackDocument:
    ahead, span = forecast(snapshot), extremes(snapshot)
    (soh, soh_std), count = state_of_health(snapshot), snapshot.knowledge.counted
    document: PackDocument = {
        "name": snapshot.name,
        "time_s": number(snapshot.time_s),
        "status": snapshot.status,
        "cell_count": snapshot.spec.series_count,
        "current_a": number(snapshot.current_a),
        "voltage_v": number(snapshot.voltage_v),
        "power_w": number(snapshot.power_w, 2),
        "min_cell_voltage_v": number(span.min_cell_voltage_v),
        "max_cell_voltage_v": number(span.max_cell_voltage_v),
        "temperatures_c": numbers(snapshot.sensor_temperature_c, 2),
        "min_temperature_c": number(span.min_temperature_c, 2),
        "max_temperature_c": number(span.max_temperature_c, 2),
        "soc": number(snapshot.soc),
        "soc_std": number(snapshot.soc_std),
        "bms_soc": number(snapshot.bms_soc),
        "bms_voltage_v": number(snapshot.bms_voltage_v),
        "bms_soh": number(snapshot.bms_soh),
        "odometer_km": number(snapshot.odometer_km, 1),
        "capacity_ah": number(snapshot.capacity_ah),
        "capacity_std_ah": number(snapshot.capacity_std_ah),
        "rated_capacity_ah": round(snapshot.spec.cell.capacity_ah, DECIMALS),
        "capacity_fade": number(snapshot.capacity_fade),
        "soh": number(soh),
        "soh_std": number(soh_std),
        "counted_capacity_ah": number(count.capacity_ah) if count else None,
        "discharged_ah": number(snapshot.discharged_ah),
        "charged_ah": number(snapshot.charged_ah),
        "discharged_wh": number(snapshot.discharged_wh, 3),
        "charged_wh": number(snapshot.charged_wh, 3),
        "equivalent_full_cycles": number(equivalent_full_cycles(snapshot)),
        "energy_wh": number(ahead.energy_wh, 2),
        "energy_std_wh": number(ahead.energy_std_wh, 2),
        "time_to_empty_s": number(ahead.time_to_empty_s, 0),
        "time_to_full_s": number(ahead.time_to_full_s, 0),
        "discharge_power": _power_documents(ahead.discharge),
        "charge_power": _power_documents(ahead.charge),
        "balancing_gain_ah": number(balance(snapshot).gain_ah),
        "alarms": [alarm_document(alarm) for alarm in snapshot.alarms],
        "alarms_raised": dict(snapshot.alarms_raised),
        "followed_cells": _followed_documents(snapshot.followed) if snapshot.followed else None,
    }
    if cells:
        document["cells"] = cell_documents(snapshot)
    return document


def cell_documents(snapshot: Snapshot) -> list[CellDocument]:
    cells = snapshot.cells
    columns: dict[str, Any] = {
        "index": range(len(cells)),
        "status": [CELL_STATUSES[status] for status in cells.status.tolist()],
        "age_s": numbers(cells.age_s, 3),
        "voltage_v": numbers(cells.voltage_v),
        "temperature_c": numbers(cells.temperature_c, 2),
        "soc": numbers(cells.soc),
        "soc_std": numbers(cells.soc_std),
        **_health_columns(snapshot),
        "rejected": cells.rejected.tolist(),
        "balancing": cells.balancing.tolist(),
    }
    return cast(list[CellDocument], _rows(columns))


def _followed_documents(followed: Snapshot) -> dict[str, FollowedCellDocument]:
    return {
        name: {"status": cell["status"], "voltage_v": cell["voltage_v"], "soc": cell["soc"], "soc_std": cell["soc_std"]}
        for name, cell in zip(followed.spec.stand_ins, cell_documents(followed), strict=True)
    }


def soh_document(snapshot: Snapshot) -> SohDocument:
    cells, counted, in_series = snapshot.basis.cells, snapshot.basis.counted, snapshot.spec.series_count
    if snapshot.followed and counted[MEAN]:  # the pack's resistance is its mean cell's, whatever the extremes do
        counted = np.arange(len(cells)) == MEAN
    (soh, soh_std), count = state_of_health(snapshot), snapshot.knowledge.counted
    r0_ohm = r0_std_ohm = growth = rise = math.nan
    if counted.any():
        # A cell that is not counted is taken to be like the rest. The cells share one model, and so its error.
        r0_ohm = cells.r0_ohm[counted].mean() * in_series
        r0_std_ohm = cells.r0_std_ohm[counted].mean() * in_series
        growth = cells.resistance_growth[counted].mean()
        rises = cells.resistance_rise[counted & np.isfinite(cells.resistance_rise)]
        rise = rises.mean() if len(rises) else math.nan
    return {
        "name": snapshot.name,
        "time_s": number(snapshot.time_s),
        "rated_capacity_ah": round(snapshot.spec.cell.capacity_ah, DECIMALS),
        "capacity_ah": number(snapshot.capacity_ah),
        "capacity_std_ah": number(snapshot.capacity_std_ah),
        "capacity_fade": number(snapshot.capacity_fade),
        "soh": number(soh),
        "soh_std": number(soh_std),
        "counted_capacity_ah": number(count.capacity_ah) if count else None,
        "counted": _counted_document(count) if count else None,
        "r0_ohm": number(r0_ohm, OHM_DECIMALS),
        "r0_std_ohm": number(r0_std_ohm, OHM_DECIMALS),
        "resistance_growth": number(growth),
        "resistance_rise": number(rise),
        "balancing_gain_ah": number(balance(snapshot).gain_ah),
        "equivalent_full_cycles": number(equivalent_full_cycles(snapshot)),
        "bms_soh": number(snapshot.bms_soh),
        "odometer_km": number(snapshot.odometer_km, 1),
        "fade_trend": _trend_document(snapshot.memory.fade_trend),
        "cells": cast(
            list[CellHealthDocument], _rows({"index": range(len(snapshot.cells)), **_health_columns(snapshot)})
        ),
    }


def _counted_document(count: CountedCapacity) -> CountedDocument:
    return {
        "capacity_ah": round(count.capacity_ah, DECIMALS),
        "capacity_std_ah": round(count.std_ah, DECIMALS),
        "time_s": round(count.time_s),
        "direction": "discharge" if count.discharged else "charge",
        "current_a": round(count.current_a, 3),
        "temperature_c": round(count.temperature_c, 1),
        "full_voltage_v": round(count.full_voltage_v, 3),
        "empty_voltage_v": round(count.empty_voltage_v, 3),
    }


def _power_documents(powers: tuple[Power, ...] | None) -> list[PowerDocument] | None:
    if powers is None:
        return None
    return [
        {"seconds": seconds, "power_w": number(power_w, 1), "current_a": number(current_a, 2), "limiting_cell": cell}
        for seconds, power_w, current_a, cell in powers
    ]


def _trend_document(trend: Trend | None) -> TrendDocument | None:
    if trend is None:
        return None
    return cast(TrendDocument, {name: round(value, DECIMALS) for name, value in trend._asdict().items()})


def _health_columns(snapshot: Snapshot) -> dict[str, list[float | None]]:
    cells = snapshot.cells
    return {
        "r0_ohm": numbers(cells.r0_ohm, OHM_DECIMALS),
        "r0_std_ohm": numbers(cells.r0_std_ohm, OHM_DECIMALS),
        "resistance_growth": numbers(cells.resistance_growth),
        "resistance_rise": numbers(cells.resistance_rise),
        "capacity_ah": numbers(cells.capacity_ah),
        "capacity_std_ah": numbers(cells.capacity_std_ah),
        "capacity_fade": numbers(cells.capacity_fade),
        "to_bleed_ah": numbers(balance(snapshot).bleed_ah),
    }


def _rows(columns: dict[str, Any]) -> list[dict[str, Any]]:
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
