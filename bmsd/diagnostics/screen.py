"""The screen's state for one pack, and the call of its kernel."""

import copy

import numpy as np

from bmsd.arrays import Floats, Records, new_records
from bmsd.cell.circuit import ROOM_C, r0
from bmsd.cell.layout import LOAD
from bmsd.diagnostics.run import screen
from bmsd.diagnostics.state import CATCH_UP, new_cells, new_pack, new_sensors
from bmsd.diagnostics.temperature import sensor_groups
from bmsd.estimators.interface import STEP
from bmsd.jit import kernel
from bmsd.packfile.spec import PackSpec
from bmsd.readings import READING

STEPS_A_CALL = 4096
"""So many steps and their estimates stay in the processor's cache."""

_READING, _STEP = new_records(0, READING).dtype, new_records(0, STEP).dtype


@kernel
def _typical_ohm(tables: Records) -> float:
    return r0(tables[0], 0.5, ROOM_C)


class Screen:
    def __init__(self, spec: PackSpec, table: bool, max_step_s: float) -> None:
        self._tables = spec.cell.tables
        self._packs = new_pack(spec, table, max_step_s)
        self.pack = self._packs[0]
        self.pack["model_ohm"] = self.pack["ohm"] = _typical_ohm(self._tables)
        self.cells = new_cells(spec.cell_count)
        self.sensors = new_sensors(spec.sensor_count)
        self.loads = new_records(spec.cell_count + 1, LOAD)
        """Each cell's mark, which is the LOAD at its last step, and then the pack's LOAD."""
        self.cells["group"], self._members = sensor_groups(spec)
        self.group_c: Floats = np.full(self.cells["group"].max() + 1, np.nan)
        self._scratch = np.empty(max(spec.cell_count, spec.sensor_count))

    def take(self, readings: Records) -> tuple[int, Records]:
        """How many of the readings were taken before something fell due, and their STEP records."""
        steps = np.empty(min(len(readings), STEPS_A_CALL) + len(self.cells) + 1, _STEP)
        state = (self._packs, self.cells, self.sensors, self.loads, self._tables, self._members, self.group_c)
        taken = screen(np.ascontiguousarray(readings).view(_READING), steps, *state, self._scratch)
        return taken, steps[: self.pack["steps"]]

    def catch_up(self, time_s: float) -> Records:
        """The steps that count every cell's charge up to a time at which nothing was read."""
        reading, heard_s = new_records(1, READING), self.pack["time_s"]
        reading["time_s"], reading["kind"] = time_s, CATCH_UP
        _, steps = self.take(reading)
        self.pack["time_s"] = heard_s
        return steps

    def reset_cell(self, index: int) -> None:
        group = self.cells["group"][index]
        self.pack["cells_heard"] -= not np.isnan(self.cells["base_v"][index])
        self.cells[index] = new_cells(1)[0]
        self.cells["group"][index] = group

    def copy(self) -> "Screen":
        twin = copy.copy(self)
        twin._packs, twin.cells, twin.sensors = self._packs.copy(), self.cells.copy(), self.sensors.copy()
        twin.pack, twin.loads, twin.group_c = twin._packs[0], self.loads.copy(), self.group_c.copy()
        return twin
