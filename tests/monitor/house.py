"""A simulated pack behind the inverter protocol, which tells only its extremes."""

import numpy as np

from bmsd.bus.frames import from_rows
from bmsd.decode.decoder import Decoder
from bmsd.readings import CELL_VOLTAGE, CURRENT
from bmsd.sim.pack import SimulatedPack
from tests.packfile.layouts import words

CELLS, RATED_AH, PERIOD_S = 16, 60, 5
OPTIONS = {"cell_count": CELLS, "cell_model": "generic-nca", "capacity_ah": RATED_AH}


class House:
    """`gain` is the error of the pack's voltage. Other settings go to the simulator."""

    def __init__(self, *, extremes=True, gain=1.0, faults=(), period_s=PERIOD_S, **settings):
        self.pack = SimulatedPack(CELLS, faults=faults, capacity_ah=RATED_AH, period_s=period_s, **settings)
        self._decoder, self._extremes, self._gain = Decoder(self.pack.spec), extremes, gain
        self._cells, self._current_a = {}, 0.0

    def frames(self, seconds, current_a=None):
        if current_a is not None:
            self.pack.hold_current(current_a)
        readings, rows = self._decoder.decode(self.pack.advance(seconds)), []
        readings = readings[np.isin(readings["kind"], (CURRENT, CELL_VOLTAGE)) & np.isfinite(readings["value"])]
        for time_s, kind, index, value in readings[["time_s", "kind", "index", "value"]].tolist():
            if kind == CURRENT:
                self._current_a = value
                continue
            self._cells[index] = value
            if index == CELLS - 1 and len(self._cells) == CELLS:
                rows += [(time_s, can_id, 0, data, "") for can_id, data in self._round()]
        return from_rows(rows)

    def _round(self):
        volts = list(self._cells.values())
        if self._extremes:
            yield 0x373, words(round(1000 * min(volts)), round(1000 * max(volts)), 293, 295)
        yield 0x356, words(round(100 * self._gain * sum(volts)), round(-10 * self._current_a), 210)
        yield 0x355, words(50, 97)
