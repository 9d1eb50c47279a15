"""A made-up NMC pack at rest, as arrays that a test spoils and then plays to a monitor."""

import dataclasses

import numpy as np

from bmsd.arrays import new_records
from bmsd.documents import pack_document
from bmsd.monitor.monitor import Monitor
from bmsd.packfile.spec import load_pack
from bmsd.readings import CELL_VOLTAGE, CURRENT, READING, TEMPERATURE

START_S = 1_700_000_000.0
CELLS, SENSORS = 8, 4
SILENT = np.inf
"""A value that is not sent at all. NaN is one that is sent, and marked invalid."""


class Scene:
    """`t` counts from 0. `a`, `v` and `c` have a row for each time: amperes, the cells' volts and the sensors' °C."""

    def __init__(self, seconds=1800, step_s=5, celsius=25.0, seed=0, **limits):
        self.random, self.t = np.random.default_rng(seed), np.arange(0, seconds, step_s, dtype=float)
        self.a = self.random.normal(0, 0.05, len(self.t))
        self.v = self.random.normal(3.9, 0.001, (len(self.t), CELLS)).round(3)
        self.c = self.random.normal(celsius, 0.2, (len(self.t), SENSORS)).round(1)
        spec = load_pack("bmsd", cell_count=CELLS, capacity_ah=100, cell_model="generic-nmc")
        self.spec = dataclasses.replace(
            spec,
            sensor_count=SENSORS,
            sensors_of_cell=(tuple(range(SENSORS)),) * CELLS,
            limits=dataclasses.replace(spec.limits, **limits),
        )
        self.monitor, self._played_s = Monitor(self.spec), -1.0

    def ramp(self, from_s, seconds):
        """0 until `from_s`, and 1 from so many seconds later."""
        return np.clip((self.t - from_s) / seconds, 0, 1)

    def during(self, from_s, until_s=np.inf):
        return (from_s <= self.t) & (self.t < until_s)

    def readings(self, rows=slice(None)):
        values = np.column_stack([self.a, self.v, self.c])[rows]
        readings = new_records(values.size, READING).reshape(values.shape)
        readings["time_s"], readings["value"] = START_S + self.t[rows, None], values
        readings["kind"] = [CURRENT] + [CELL_VOLTAGE] * CELLS + [TEMPERATURE] * SENSORS
        readings["index"] = [0, *range(CELLS), *range(SENSORS)]
        return readings[values != SILENT]

    def play(self, until_s=np.inf):
        """Goes on from where it last stopped."""
        self.monitor.feed(self.readings((self._played_s < self.t) & (self.t <= until_s)))
        self._played_s = until_s
        return self

    def restart(self):
        saved, self.monitor = self.monitor.save(), Monitor(self.spec)
        self.monitor.restore(saved)
        return self

    @property
    def document(self):
        return pack_document(self.monitor.snapshot())

    @property
    def raised(self):
        return self.document["alarms_raised"]

    @property
    def active(self):
        return {(alarm.kind, alarm.cell): alarm for alarm in self.monitor.snapshot().alarms}
