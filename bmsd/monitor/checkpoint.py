"""A monitor's learned state in JSON's types, and what of it still holds for a pack that has changed."""

import math
from typing import Any

import numpy as np

from bmsd.arrays import Floats
from bmsd.diagnostics.screen import Screen
from bmsd.estimators.bank import Bank
from bmsd.estimators.interface import GUESS_STD
from bmsd.json_numbers import number, numbers
from bmsd.packfile.spec import PackSpec

FORMAT = 1

UNKNOWN_AWAY_S = 86_400.0
"""Stands for the time away when the clock has gone back: long enough for any use."""
OTHER_MODEL_SOC_STD = 0.05
"""How far two models of one chemistry may disagree about a SOC."""
LEARNED_CAPACITY_STD = 0.08
"""A capacity with more doubt than this share is still mostly the rating that it started from."""

_OF_PACK = ("time_s", "current_s", "current_a", "period_s", "gap_s", "peak_a", "discharged_as", "charged_as")
_OWED = ("time_s", "unheard_s", "charge_as", "throughput_as")
_TIMES_OF_PACK = ("time_s", "current_s", "held_s", "moment_s", "round_s")
_TIMES_OF_CELL = ("voltage_s", "stepped_s", "base_s")


def save_screen(screen: Screen) -> dict[str, Any]:
    """The last readings, the totals, and the charge that has flowed since each cell's last step."""
    settled, cells = screen.copy(), screen.cells
    if not math.isnan(screen.pack["time_s"]):
        settled.catch_up(screen.pack["time_s"])
    load = settled.loads[-1]
    return {
        "pack": {name: number(screen.pack[name]) for name in _OF_PACK},
        "load": {"branch_a": numbers(load["branch_a"]), "hysteresis": number(load["hysteresis"])},
        "owed": {name: numbers(load[name] - screen.loads[name][:-1], 3) for name in _OWED},
        "voltage_v": numbers(cells["screened_v"]),
        "age_s": numbers(screen.pack["time_s"] - cells["voltage_s"], 3),
        "temperature_c": numbers(screen.group_c[cells["group"]], 2),
        "rejected": cells["rejected"].tolist(),
        "bled_as": numbers(cells["bled_as"], 1),
    }


def restore_screen(screen: Screen, saved: dict[str, Any]) -> None:
    """Into a new screen. Its cells count as woken from a silence."""
    pack, count = screen.pack, min(len(screen.cells), len(saved["voltage_v"]))
    cells, load = screen.cells[:count], screen.loads[-1]

    def column(values: list[float | None]) -> Floats:
        return np.array(values[:count], float)

    for name in _OF_PACK:
        if saved["pack"][name] is not None:
            pack[name] = saved["pack"][name]
    pack["moment_s"] = pack["round_s"] = pack["time_s"]
    pack["held_s"], pack["held_a"] = pack["current_s"], np.nan_to_num(pack["current_a"])
    if len(saved["load"]["branch_a"]) == len(load["branch_a"]):
        load["branch_a"], load["hysteresis"] = saved["load"]["branch_a"], float(saved["load"]["hysteresis"])
    for name in _OWED:
        screen.loads[name][:count] = -np.nan_to_num(column(saved["owed"][name]))
    cells["voltage_v"] = cells["screened_v"] = cells["base_v"] = column(saved["voltage_v"])
    for name in _TIMES_OF_CELL:
        cells[name] = pack["time_s"] - column(saved["age_s"])
    cells["proven"] = cells["woken"] = ~np.isnan(cells["base_v"])
    cells["ohm"], cells["base_a"], cells["base_level_v"] = pack["model_ohm"], pack["held_a"], math.nan
    cells["early_level_v"] = math.nan
    cells["rejected"], cells["bled_as"] = saved["rejected"][:count], column(saved["bled_as"])
    pack["cells_heard"] = cells["proven"].sum()
    if len(screen.sensors):
        screen.group_c[cells["group"]] = column(saved["temperature_c"])
        pack["temperature_c"] = screen.group_c[cells["group"][0]]


def move_into_the_past(screen: Screen, now_s: float) -> None:
    """A restored state from after `now_s` was saved on another clock. Date it long before."""
    if now_s < screen.pack["time_s"] - screen.pack["gap_s"]:
        shift_s = now_s - UNKNOWN_AWAY_S - screen.pack["time_s"]
        for name in _TIMES_OF_PACK:
            screen.pack[name] += shift_s
        for name in _TIMES_OF_CELL:
            screen.cells[name] += shift_s


def describe_cell(spec: PackSpec) -> dict[str, Any]:
    return {"chemistry": spec.cell.chemistry, "capacity_ah": spec.cell.capacity_ah, "digest": spec.cell.digest}


def restore_bank(bank: Bank, saved: dict[str, Any], saved_cell: dict[str, Any]) -> None:
    """Under another model the SOC is less sure. What was learned with the other kind of OCV curve is void."""
    bank.restore(saved)
    if saved_cell["digest"] == bank.cell.digest:
        return
    known = bank.latest.copy()
    flat = {chemistry.upper() == "LFP" for chemistry in (saved_cell["chemistry"], bank.cell.chemistry)}
    known["soc_std"] = np.hypot(known["soc_std"], OTHER_MODEL_SOC_STD if len(flat) == 1 else 1 + GUESS_STD)
    unlearned = known["capacity_std_ah"] > LEARNED_CAPACITY_STD * known["capacity_ah"]
    void = (unlearned & (saved_cell["capacity_ah"] != bank.cell.capacity_ah)) | (len(flat) > 1)
    for name in ("capacity_ah", "capacity_std_ah", "offset_a", "offset_std_a"):
        known[name][void] = math.nan
    bank.restart(np.arange(len(known)), known)
