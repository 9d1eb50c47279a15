"""The diagnostics of one pack: their state, their events, and what of them is saved."""

import math
from typing import Any

import numpy as np

from bmsd.arrays import Floats, Records
from bmsd.cell.model import Cell
from bmsd.diagnostics import events
from bmsd.diagnostics.residuals import ChargeBalance
from bmsd.diagnostics.state import REVERSED, SOUND, WITH, new_cells, new_pack
from bmsd.diagnostics.temperature import new_sensors, sensor_groups
from bmsd.diagnostics.tuning import IN_STEP_SHARE
from bmsd.json_numbers import number, numbers
from bmsd.packfile.spec import PackSpec

_SAVED_OF_GATE = ("current_s", "current_a", "period_s", "gap_s", "peak_a", "least_a", "least_start_a", "dropout_share")


class Diagnostics:
    """Others read `pack`, `cells`, `sensors` and `group_c`. Only this package writes them."""

    def __init__(self, spec: PackSpec, table: bool, max_step_s: float) -> None:
        self._packs = new_pack(spec.cell, table, max_step_s)
        self.pack = self._packs[0]
        self._gate, self._shunt, self._count = self.pack["gate"], self.pack["shunt"], self.pack["count"]
        # What every look reads. An array's `item` is ten times as quick as a record's field.
        self._fault, self._blind_a = self._packs["shunt"]["fault"], self._packs["shunt"]["blind_a"]
        self._doubted = self._packs["count"]["doubted"]
        self.cells = new_cells(spec.cell_count)
        self.sensors = new_sensors(spec.sensor_count)
        self.cells["group"], members = sensor_groups(spec.sensors_of_cell or [()] * spec.cell_count)
        self.group_c: Floats = np.full(self.cells["group"].max() + 1, np.nan)
        """The temperature of each group of cells that share their sensors."""
        scratch = np.empty(max(spec.cell_count, spec.sensor_count))
        self.arrays = (self._packs, self.cells, self.sensors, members, self.group_c, scratch)
        """The state, for the monitor's kernel to hand to this package's compiled functions."""
        self.verdicts = (self._packs, self.cells, self.sensors, self.group_c)
        """The part of it that a look reads."""
        self._balance = ChargeBalance(spec.cell_count)
        self._told = self.cells[["fault", "placeholders"]].copy()
        self._told_current_fault, self._told_thermal_events, self._told_out_of_step = SOUND, 0, False

    @property
    def current_fault(self) -> int:
        return int(self._fault.item())

    @property
    def blind_a(self) -> float:
        """The doubt about the current, should it be unknown."""
        return float(self._blind_a.item())

    @property
    def gap_s(self) -> float:
        """A longer time without a sample of the current is a gap."""
        return float(self._gate["gap_s"])

    def take_residuals(self, model: Cell, steps: Records, estimates: Records) -> None:
        self._balance.take(model.tables, steps, estimates)

    def check_count(self, now_s: float) -> list[events.Event]:
        """Whether the voltages still bear out the counted charge. Call it at each look."""
        if self.current_fault != SOUND:
            return []
        found: list[events.Event] = []
        if miscount := self._balance.find_miscount(now_s):
            found.append(miscount)
            if miscount.sudden:
                self._count["gaps"] += 1
                self._count["gap_as"] = abs(miscount.miss) * 3600 * self.pack["setup"]["one_c_a"]
        since_s = self._balance.doubted_since_s(now_s)
        if (doubted := since_s is not None) != self._doubted.item():
            self._count["doubted"] = doubted
            found.append(events.CountDoubted(doubted, now_s if since_s is None else since_s))
        return found

    def take_events(self) -> list[events.Event]:
        """What has been found since the last call, in the order in which to act on it."""
        cells, told = self.cells, self._told
        found: list[events.Event] = [
            events.CellFault(index, *cells[["fault", "fault_since_s", "fault_v", "proven"]][index].item())
            for index in (cells["fault"] != told["fault"]).nonzero()[0].tolist()
        ]
        if 2 * len(faulty := cells["fault"].nonzero()[0]) > len(cells):
            found.append(events.MostCellsFaulty(tuple(faulty.tolist()), tuple(cells["fault_since_s"][faulty])))
        if len(misled := (cells["placeholders"] != told["placeholders"]).nonzero()[0]):
            found.append(events.FalseFirstVoltage(tuple(misled.tolist())))
        if self.current_fault != self._told_current_fault:
            if self._count["doubted"]:
                self._count["doubted"] = False
                found.append(events.CountDoubted(False, float(self.pack["now"]["time_s"])))
            self._balance.forget()
            found.append(self._current_event())
        if self.pack["thermal"]["events"] != self._told_thermal_events:
            found.append(events.FalseFirstTemperature())
        if self.pack["response"]["out_of_step"] != self._told_out_of_step:
            self._told_out_of_step = not self._told_out_of_step
            found.append(events.Timing(self._told_out_of_step, not self.pack["response"]["was_in_step"]))
        told["fault"], told["placeholders"] = cells["fault"], cells["placeholders"]
        self._told_current_fault, self._told_thermal_events = self.current_fault, self.pack["thermal"]["events"]
        return found

    def _current_event(self) -> events.CurrentFault:
        shunt, gate = self._shunt, self._gate
        # A sensor that never proved itself may have had the wrong sign from the start.
        never_good = self.current_fault == REVERSED and not self._has_followed()
        return events.CurrentFault(
            fault=self.current_fault,
            before=self._told_current_fault,
            time_s=float(self.pack["now"]["time_s"]),
            since_s=float(shunt["fault_since_s"]),
            good_until_s=-math.inf
            if never_good
            else float(np.fmin(shunt["fault_since_s"], self.pack["response"]["agreed_s"])),
            blind_a=self.blind_a,
            current_a=float(gate["current_a"]),
            refused_a=float(gate["refused_a"]),
        )

    def _has_followed(self) -> bool:
        usual = self.pack["response"]["usual"]
        return bool((usual[:, WITH] > IN_STEP_SHARE * usual.sum(axis=1)).any())

    def reset_cell(self, index: int) -> None:
        group = self.cells["group"][index]
        self.pack["voltages"]["cells_heard"] -= not np.isnan(self.cells["base_v"][index])
        self.cells[index] = new_cells(1)[0]
        self.cells["group"][index] = group
        self.cells["gaps_told"][index] = self._count["gaps"]
        self._told[index] = 0
        self._balance.reset_cell(index)

    def shift_times(self, by_s: float) -> None:
        """Move the times that `restore` set."""
        self._gate["current_s"] += by_s
        self.pack["rounds"]["start_s"] += by_s
        for name in ("voltage_s", "base_s"):
            self.cells[name] += by_s

    def save(self, time_s: float) -> dict[str, Any]:
        """The last readings, as of the last one's time. Faults are not saved: one that lasts is soon found again."""
        cells = self.cells
        return {
            "gate": {name: number(self._gate[name]) for name in _SAVED_OF_GATE},
            "usual_votes": numbers(self.pack["response"]["usual"].ravel(), 2),
            "voltage_v": numbers(cells["screened_v"]),
            "age_s": numbers(time_s - cells["voltage_s"], 3),
            "temperature_c": numbers(self.group_c[cells["group"]], 2),
            "rejected": cells["rejected"].tolist(),
        }

    def restore(self, saved: dict[str, Any], time_s: float) -> None:
        """Into new diagnostics. The cells count as woken from a silence."""
        pack, cells = self.pack, self.cells[: len(saved["voltage_v"])]

        def column(name: str) -> Floats:
            return np.array(saved[name][: len(cells)], float)

        for name in _SAVED_OF_GATE:
            if saved["gate"].get(name) is not None:
                self._gate[name] = saved["gate"][name]
        if "usual_votes" in saved:
            pack["response"]["usual"] = np.array(saved["usual_votes"], float).reshape(pack["response"]["usual"].shape)
        pack["rounds"]["start_s"] = time_s
        cells["voltage_v"] = cells["screened_v"] = cells["base_v"] = column("voltage_v")
        cells["voltage_s"] = cells["base_s"] = time_s - column("age_s")
        cells["proven"] = cells["woken"] = ~np.isnan(cells["base_v"])
        cells["base_a"] = pack["now"]["held_a"] = np.nan_to_num(self._gate["current_a"])
        cells["ohm"], cells["rejected"] = pack["setup"]["model_ohm"], saved["rejected"][: len(cells)]
        cells["base_level_v"] = cells["early_level_v"] = math.nan
        pack["voltages"]["cells_heard"] = cells["proven"].sum()
        if len(self.sensors):
            self.group_c[cells["group"]] = column("temperature_c")
            pack["thermal"]["median_c"] = self.group_c[cells["group"][0]]
