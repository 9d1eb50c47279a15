"""Alarms for a cell's voltage past its limit. A cell whose sensor is in doubt is judged too, by its own reading."""

import math

import numpy as np

from bmsd.alarms.book import AlarmBook
from bmsd.alarms.collapse import Collapse, empty_v, moved_by_a_wire
from bmsd.alarms.excursions import Excursions
from bmsd.alarms.limits import END_DELAY_S, TOLERANCE_V, flowing
from bmsd.analytics.statistics import upper_median
from bmsd.arrays import Bools, Floats
from bmsd.packfile.spec import MEAN, PackSpec
from bmsd.snapshot.alarm import AlarmKind
from bmsd.snapshot.look import Look
from bmsd.snapshot.pack import FAULTY, OK

BACK_V = 0.05
"""How far inside its limit a voltage must be for its alarm to end."""
OVERCHARGED_V = 0.1
"""So far above both its limit and the cell model's, a cell is being damaged, and the alarm is critical."""


class VoltageChecks:
    def __init__(self, spec: PackSpec) -> None:
        self.excursions = Excursions(spec.cell_count, (empty_v(spec), spec.limits.max_voltage_v + TOLERANCE_V))
        self.collapse = Collapse(spec)

    def check(self, look: Look, book: AlarmBook) -> None:
        settled = not (self.collapse.voltages_v or self.collapse.is_waiting)
        if not self.excursions.take_news() and settled and book.is_quiet("over_voltage", "under_voltage"):
            return
        spec, cells, readings = look.spec, look.cells, self.excursions.cells
        peers_v = upper_median(readings["own_v"])
        wire = moved_by_a_wire(readings["read_v"], peers_v) & (not spec.stand_ins)
        self.collapse.check(look, readings, wire, peers_v, book)
        # Where most cells read what no cell can, the fault is in the BMS or the pack file.
        doubted = (cells.status == FAULTY) & (spec.limits.min_voltage_v <= peers_v <= spec.cell.max_voltage_v + BACK_V)
        if spec.stand_ins:
            doubted[MEAN] = False
        voltage_v = np.where(cells.status == OK, cells.screened_v, np.where(doubted, readings["own_v"], math.nan))
        voltage_v[wire] = math.nan
        over = self._check_limit(look, "over_voltage", voltage_v, book)
        under = self._check_limit(look, "under_voltage", voltage_v, book)
        self.excursions.forget_peaks(~(over | under))

    def _check_limit(self, look: Look, kind: AlarmKind, voltage_v: Floats, book: AlarmBook) -> Bools:
        """Gives the cells that are past the limit now."""
        spec, readings, over = look.spec, self.excursions.cells, kind == "over_voltage"
        sign, limit_v = (1.0, spec.limits.max_voltage_v) if over else (-1.0, spec.limits.min_voltage_v)
        beyond_v = sign * (voltage_v - limit_v)
        present = beyond_v > TOLERANCE_V
        if not present.any() and book.is_quiet(kind):
            return present
        peak_v, peak_a = (readings["high_v"], readings["high_a"]) if over else (readings["low_v"], readings["low_a"])
        peaked = sign * (peak_v - voltage_v) >= 0
        worst_v, worst_a = np.where(peaked, peak_v, voltage_v), np.where(peaked, peak_a, look.current_a)
        critical = (worst_v > max(limit_v, spec.cell.max_voltage_v) + OVERCHARGED_V) & over

        def message(cell: int) -> str:
            moved = f"rose to {worst_v[cell]:.3f} V, above" if over else f"fell to {worst_v[cell]:.3f} V, below"
            doubt = " Its sensor was in doubt: check it with a meter." * (int(look.cells.status[cell]) == FAULTY)
            return f"Cell {cell} {moved} the limit of {limit_v:g} V{flowing(look, worst_a[cell])}.{doubt}"

        collapsed = np.zeros(len(present), bool)
        collapsed[list(self.collapse.voltages_v)] = not over  # those have an alarm of this kind already
        for cell in list(book.cells_of(kind)):  # a peak between two looks
            if cell is not None and peaked[cell] and not (present[cell] or collapsed[cell]):
                book.revise(kind, cell, message, worst_v[cell], bool(critical[cell]))
        # The delay must pass between readings: on a slow bus, one false reading stands for longer than that.
        delay_s = spec.limits.delay_s + (look.now_s - readings["read_s"][present]).max(initial=0.0)
        book.judge(
            kind,
            look.now_s,
            present & ~collapsed,
            (beyond_v < -BACK_V) & ~collapsed,
            message,
            value=worst_v,
            critical=critical,
            delay_s=delay_s,
            end_delay_s=END_DELAY_S,
        )
        return present

    def reset_cell(self, cell: int) -> None:
        self.excursions.reset_cells(cell)
        self.collapse.forget_cell(cell)
