"""Cells that bmsd has no model of: a made-up curve behind a resistor and one RC pair, under a charger and a load."""

import dataclasses
import math

import numpy as np

from bmsd.arrays import new_records
from bmsd.cell.library import load_cell
from bmsd.monitor.monitor import Monitor
from bmsd.packfile.limits import Limits
from bmsd.packfile.spec import PackSpec
from bmsd.readings import CELL_VOLTAGE, CURRENT, READING, TEMPERATURE

RATED_AH = 100.0
CURVES = {
    "generic-nmc": (
        [-0.02, 0, 0.02, 0.05, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 1, 1.1],
        [2.3, 2.85, 3.3, 3.52, 3.64, 3.73, 3.80, 3.85, 3.93, 4.02, 4.09, 4.19, 4.31],
    ),
    "generic-lfp": (
        [-0.02, 0, 0.02, 0.05, 0.1, 0.25, 0.35, 0.58, 0.66, 0.97, 0.99, 1, 1.01],
        [1.8, 2.4, 2.9, 3.1, 3.2, 3.265, 3.29, 3.30, 3.333, 3.34, 3.38, 3.55, 3.9],
    ),
}
CHARGE_V = {"generic-nmc": 4.2, "generic-lfp": 3.55}


class Plant:
    """Each method goes on from the last, and logs a row every `period_s`."""

    def __init__(self, model="generic-nmc", capacity_ah=80.0, soc=0.6, cells=1, period_s=20.0):
        self.model, self.period_s, self.ohm = model, period_s, 0.0007
        self.capacity_ah, self.soc = capacity_ah * np.ones(cells), soc * np.ones(cells)
        self.curve = tuple(np.array(each, float) for each in CURVES[model])
        self._rows, self._time_s, self._pair_v, self._random = [], 0.0, 0.0, np.random.default_rng(0)

    def _voltages_v(self, current_a):
        kept = math.exp(-self.period_s / 150)
        soc = self.soc - current_a * self.period_s / 3600 / self.capacity_ah
        pair_v = kept * self._pair_v + (1 - kept) * 0.0005 * current_a
        return np.interp(soc, *self.curve) - self.ohm * current_a - pair_v, soc, pair_v

    def _flow(self, current_a):
        voltages_v, self.soc, self._pair_v = self._voltages_v(current_a)
        self._time_s += self.period_s
        noisy_v = (voltages_v + self._random.normal(0, 0.0007, len(self.soc))).round(4)
        self._rows.append((self._time_s, current_a, self.soc.mean(), *noisy_v))
        return voltages_v

    def rest(self, seconds=1200):
        for _ in range(round(seconds / self.period_s)):
            self._flow(0.0)
        return self

    def drive(self, until_soc=-1.0, until_v=2.7):
        while self.soc.mean() > until_soc and self._flow(self._random.choice([0, 15, 30, 45, 60])).min() > until_v:
            pass
        return self

    def charge(self, to_v=None):
        """At 50 A, and then at a constant voltage until 2 A."""
        current_a = 50.0
        while current_a > 2:
            if self._voltages_v(-current_a)[0].max() > (to_v or CHARGE_V[self.model]):
                current_a *= 0.95
            else:
                self._flow(-current_a)
        return self

    def cycle(self, count=1):
        for _ in range(count):
            self.charge().rest().drive().rest()
        return self

    def park(self, hours=8.0, soc=None):
        """Nothing is logged. With `soc`, the pack is charged or used meanwhile."""
        self._time_s, self._pair_v = self._time_s + 3600 * hours, 0.0
        self.soc = self.soc if soc is None else np.full(len(self.soc), soc)
        return self

    @property
    def table(self):
        """Time, current, true SOC, and then each cell's voltage."""
        return np.array(self._rows).T

    def signals(self):
        return *self.table[[0, 1, 3]], 25.0

    def readings(self):
        table, cells = self.table, len(self.soc)
        readings = new_records(table.shape[1] * (cells + 2), READING).reshape(-1, cells + 2)
        readings["time_s"], readings["kind"] = table[0, :, None], [TEMPERATURE, CURRENT, *[CELL_VOLTAGE] * cells]
        readings["index"][:, 2:] = np.arange(cells)
        readings["value"] = np.column_stack([np.full(table.shape[1], 25.0), table[1], *table[3:]])
        return readings.ravel()

    def spec(self, rated_ah=RATED_AH, model=None, **changes):
        cell, cells = load_cell(model or self.model).scaled(rated_ah), len(self.soc)
        spec = PackSpec("plant", cells, cell, Limits(2.0, 4.4), sensor_count=1, sensors_of_cell=((0,),) * cells)
        return dataclasses.replace(spec, **changes)

    def monitor(self, spec=None, **settings):
        return Monitor(spec or self.spec(), table=True, look_every_s=600, **settings)

    def heard(self, spec=None, **settings):
        monitor = self.monitor(spec, **settings)
        monitor.feed(self.readings())
        return monitor
