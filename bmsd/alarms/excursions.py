"""Readings outside the pack's limits, noted as they arrive, whatever the diagnostics make of them.

Alarms are judged only now and then. This keeps the peaks in between, and each cell's own voltage where the diagnostics
have thrown it away. It also tells when there is nothing to judge.
"""

import math

import numpy as np

from bmsd.arrays import Bools, Record, new_records, record_dtype
from bmsd.jit import compiled

POSSIBLE_V = (-0.5, 6.0)
"""A cell can be driven this far. Beyond it, a reading is a code for "invalid" or two cells' worth."""
RAILS_V = (0.0, 5.0)
"""Where a measuring chip's scale ends. A broken wire reads exactly this, and so does a BMS that is starting."""
STANDING_S = 60.0
"""A reading outside the limits that never changes may be a placeholder until it has stood for so long."""

_F, _B = np.float64, np.bool_
PACK = record_dtype(
    usual_v=(_F, 2),  # between these, a cell's voltage needs no look
    voltages=np.int64,  # how many were outside them
    peak_a=(_F, 2),  # the least and the most current since `forget_currents`
)
CELL = record_dtype(
    read_v=_F,  # the last reading, and its time
    read_s=_F,
    own_v=_F,  # the same, or NaN if it may be a placeholder
    outside_s=_F,  # since when the readings have been unusual
    alive=_B,  # they have changed since then
    worked=_B,  # the diagnostics have taken one of its readings at some time
    low_v=_F,  # the lowest and the highest unusual voltage that the diagnostics took, each with its current
    low_a=_F,
    high_v=_F,
    high_a=_F,
)


@compiled
def note_voltage(pack: Record, cell: Record, time_s: float, read_v: float, screened_v: float, current_a: float) -> None:
    """`screened_v` is the cell's last reading that the diagnostics have taken, which may be this one."""
    before_v, cell.read_v, cell.read_s = cell.read_v, read_v, time_s
    cell.worked = cell.worked or read_v == screened_v
    possible = POSSIBLE_V[0] < read_v < POSSIBLE_V[1]
    if not possible or pack.usual_v[0] <= read_v <= pack.usual_v[1]:
        cell.own_v, cell.outside_s, cell.alive = read_v if possible else math.nan, math.nan, False
        return
    pack.voltages += 1
    if math.isnan(cell.outside_s):
        cell.outside_s = time_s
    else:
        cell.alive = cell.alive or read_v != before_v
    stood = cell.worked and time_s - cell.outside_s >= STANDING_S and RAILS_V[0] < read_v < RAILS_V[1]
    cell.own_v = read_v if cell.alive or stood else math.nan
    if read_v == screened_v and not read_v >= cell.low_v:
        cell.low_v, cell.low_a = read_v, current_a
    if read_v == screened_v and not read_v <= cell.high_v:
        cell.high_v, cell.high_a = read_v, current_a


@compiled
def note_peak_current(pack: Record, current_a: float) -> None:
    if not math.isnan(current_a):
        pack.peak_a[0], pack.peak_a[1] = min(pack.peak_a[0], current_a), max(pack.peak_a[1], current_a)


class Excursions:
    """Others read `cells`. Only this module writes it."""

    def __init__(self, cell_count: int, usual_v: tuple[float, float]) -> None:
        packs, self.cells = new_records(1, PACK), new_records(cell_count, CELL)
        self.arrays = (packs, self.cells)
        """The state, for the monitor's kernel to hand to this module's compiled functions."""
        self._voltages, self._peak_a, self._told = packs["voltages"], packs["peak_a"][0], 0
        packs["usual_v"] = usual_v
        self.reset_cells(slice(None))

    def take_news(self) -> bool:
        """Whether any voltage has been unusual since the last call."""
        told, self._told = self._told, self._voltages.item()
        return bool(told != self._told)

    @property
    def peak_currents_a(self) -> tuple[float, float]:
        """The largest charge (not above 0) and discharge."""
        charge_a, discharge_a = self._peak_a.tolist()
        return charge_a, discharge_a

    def forget_currents(self) -> None:
        self._peak_a.fill(0.0)

    def forget_peaks(self, cells: Bools) -> None:
        self.cells["low_v"][cells] = self.cells["high_v"][cells] = math.nan

    def reset_cells(self, cells: int | slice) -> None:
        self.cells[cells] = 0
        for name in ("read_v", "read_s", "own_v", "outside_s", "low_v", "high_v"):
            self.cells[name][cells] = math.nan
