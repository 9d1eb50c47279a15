"""Cells whose voltage has collapsed.

A failed cell and a failed sense wire can read alike. The diagnostics name the wire, this names the cell, and the pack's
figures take the worse of the two.
"""

import math

import numpy as np

from bmsd.alarms.book import AlarmBook
from bmsd.analytics.statistics import upper_median
from bmsd.arrays import Bools, Floats, Records
from bmsd.packfile.spec import MEAN, PackSpec
from bmsd.snapshot.look import Look
from bmsd.snapshot.pack import FAULTY, OK

EMPTY_SOC = 0.05
"""A cell under the OCV of this SOC has next to nothing left."""
DROP_V = 0.5
"""A collapsed cell is this far under its peers, or under its limit."""
LOAD_MARGIN = 2.0
"""Times the model's voltage drop at the present current, which is added to `DROP_V`. A cold or worn cell sags more."""
CHARGED_SOC = 0.3
"""While its peers hold more than this, an empty cell is not merely the first to reach the end of a discharge."""
WITHIN_LIMIT_S = 120.0
"""The delay for a cell that is still above its limit. One that falls faster is named once, for passing the limit."""
WIRE_V, WIRE_SHARE = 0.1, 0.25
"""A cell this far from the median, whose neighbours make up for all but this share of it, has a bad sense wire."""


def empty_v(spec: PackSpec) -> float:
    """No cell above this voltage has collapsed."""
    return max(float(np.interp(EMPTY_SOC, spec.cell.ocv_soc, spec.cell.ocv_v)), spec.limits.min_voltage_v)


def moved_by_a_wire(read_v: Floats, peers_v: float) -> Bools:
    """The cells that a shared sense wire explains: what one reading has lost, its neighbours' have gained."""
    apart_v = np.nan_to_num(read_v - peers_v, posinf=0.0, neginf=0.0)
    before_v, after_v = np.append(0.0, apart_v[:-1]), np.append(apart_v[1:], 0.0)
    left_v = np.abs(apart_v + np.array([before_v, after_v, before_v + after_v])).min(axis=0)
    return np.asarray((np.abs(apart_v) > WIRE_V) & (left_v < WIRE_SHARE * np.abs(apart_v)))


class Collapse:
    def __init__(self, spec: PackSpec) -> None:
        self.voltages_v: dict[int, float] = {}
        """The last reading of each collapsed cell. A cell that is then lost stays here: silence is no recovery."""
        self._since_s: dict[int, float] = {}
        self._empty_v = empty_v(spec)

    @property
    def is_waiting(self) -> bool:
        """Whether a cell looks collapsed, but not yet for long enough."""
        return bool(self._since_s)

    def check(self, look: Look, readings: Records, wire: Bools, peers_v: float, book: AlarmBook) -> None:
        """`readings` are the cells of `Excursions`, and `wire` marks those that a sense wire explains."""
        own_v, limits = readings["own_v"], look.spec.limits
        # In a fire, wires burn through one after another. One low reading is enough, and none that follows clears it.
        if burning := not book.is_quiet("thermal_event"):
            own_v = np.where(readings["read_v"] > 0, readings["read_v"], math.nan)
        low, peers_soc = self._low(look, own_v, peers_v)
        collapsed = dict(self.voltages_v)
        least_v = max(min(self._empty_v, peers_v - DROP_V / 2), limits.min_voltage_v)
        for cell in self.voltages_v:
            if not burning and least_v <= own_v[cell] <= limits.max_voltage_v + DROP_V / 2:
                del collapsed[cell]
                book.end("low_cell", cell, look.now_s)
            elif own_v[cell] < least_v:
                collapsed[cell] = float(own_v[cell])
        before, self._since_s = self._since_s, {}
        for cell in (low & ~wire).nonzero()[0].tolist():
            since_s = before.get(cell, float(readings["read_s"][cell]))
            delay_s = limits.delay_s + (WITHIN_LIMIT_S if own_v[cell] >= limits.min_voltage_v else 0.0)
            # The delay must pass between readings: on a slow bus, one false reading stands for longer than that.
            if burning or cell in collapsed or readings["read_s"][cell] - since_s >= max(delay_s, 1e-3):
                collapsed[cell] = float(own_v[cell])
                _raise(look, cell, collapsed[cell], peers_v, peers_soc, since_s, book)
            else:
                self._since_s[cell] = since_s
        self.voltages_v = collapsed

    def _low(self, look: Look, own_v: Floats, peers_v: float) -> tuple[Bools, float]:
        """The cells that look collapsed now, and the SOC that their peers surely have."""
        spec, cells = look.spec, look.cells
        limit_v, low = spec.limits.min_voltage_v, own_v < self._empty_v
        if not low.any():
            return low, math.nan
        drop_v = DROP_V + LOAD_MARGIN * spec.cell.room_r0_ohm * float(np.fmax(look.current_a, 0.0))
        peers_soc = upper_median((cells.soc - cells.soc_std)[~low])
        unexpected = (peers_soc > CHARGED_SOC) | ((cells.status == FAULTY) & (own_v < limit_v))
        apart = (own_v < peers_v - drop_v) & unexpected & (peers_v >= limit_v)
        low &= apart | ((cells.status == OK) & (np.maximum(own_v, cells.screened_v) < limit_v - drop_v))
        if spec.stand_ins:  # a pack's voltage falls to nothing when it is measured beyond contactors that open
            low[MEAN] = False
        return low, peers_soc

    def forget_cell(self, cell: int) -> None:
        self.voltages_v = {other: volts for other, volts in self.voltages_v.items() if other != cell}
        self._since_s.pop(cell, None)


def _raise(
    look: Look, cell: int, voltage_v: float, peers_v: float, peers_soc: float, since_s: float, book: AlarmBook
) -> None:
    others = f", with the others near {peers_v:.2f} V" if peers_v - voltage_v > DROP_V else ""
    message = (
        f"Cell {cell} collapsed to {voltage_v:.3f} V{others}. Either the cell or its sense wire has failed: stop "
        "using the pack until a meter has told which. While this lasts, the pack counts as empty."
    )
    if voltage_v < look.spec.limits.min_voltage_v:
        book.begin("under_voltage", cell, message, since_s, voltage_v, critical=True)
        book.revise("under_voltage", cell, lambda _: message, voltage_v, critical=True)
    elif book.is_quiet("thermal_event"):
        book.begin("low_cell", cell, message, since_s, peers_soc, critical=True)
        book.revise("low_cell", cell, lambda _: message, peers_soc, critical=True)
