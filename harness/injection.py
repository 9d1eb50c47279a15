"""Sensor faults, put into a healthy recording."""

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from bmsd.readings import CELL_VOLTAGE, CURRENT
from harness.pack_recordings import Heard


@dataclasses.dataclass(frozen=True)
class Fault:
    kind: int | None
    """Of the readings that it spoils; None is all."""
    change: Callable | None
    """`change(values, random, one_c_a)` gives what is read in their place. None: nothing is heard.

    For a `shared` fault, `change(seconds_since_its_start)` gives the error.
    """
    alarm: str | None = None
    """What a lasting one raises."""
    shared: bool = False
    """Whether the last of the cells reads as much too low as the first reads too high."""

    def into(self, heard, from_s, for_s=math.inf, cells=None):
        readings = heard.readings.copy()
        during = (readings["time_s"] >= from_s) & (readings["time_s"] < from_s + for_s)
        during &= self.kind is None or readings["kind"] == self.kind
        if cells is not None and self.kind != CURRENT:
            during &= np.isin(readings["index"], cells)
        if self.change is None:
            return Heard(heard.spec, readings[~during])
        random = np.random.default_rng(1)
        for index in np.unique(readings["index"][during]):
            one = during & (readings["index"] == index)
            values = readings["value"][one]
            if self.shared:
                error_v = self.change(readings["time_s"][one] - from_s)
                readings["value"][one] = np.round(values + (error_v if index == cells[0] else -error_v), 4)
            else:
                readings["value"][one] = self.change(values, random, heard.spec.cell.capacity_ah)
        return Heard(heard.spec, readings)


def _voltage(change):
    return Fault(CELL_VOLTAGE, lambda values, random, _: np.round(change(values, random), 4), "voltage_sensor")


def _current(change, alarm="current_sensor"):
    return Fault(CURRENT, change, alarm)


def placeholder(value, kind=CELL_VOLTAGE):
    return Fault(kind, lambda *_: value, "current_sensor" if kind == CURRENT else "voltage_sensor")


def false_current(c_rate):
    return _current(lambda _, __, one_c_a: c_rate * one_c_a)


def shift(by_v):
    return _voltage(lambda values, _: values + by_v)


def noise(std_v):
    return _voltage(lambda values, random: values + random.normal(0, std_v, len(values)))


def loose_wire(by_v, spell_s=100.0):
    """The wire between two cells is off for one spell, and holds for the next."""
    return Fault(CELL_VOLTAGE, lambda since_s: by_v * (since_s // spell_s % 2 == 0), "voltage_sensor", shared=True)


def garbage(share):
    return _voltage(lambda v, random: np.where(random.random(len(v)) < share, random.uniform(0, 5, len(v)), v))


OF_A_CELL = {
    "stuck": _voltage(lambda values, _: values[0]),
    "stuck, with 1 mV of noise": _voltage(lambda v, random: v[0] + random.integers(-1, 2, len(v)) / 1000),
    "0 V": placeholder(0.0),
    "65.535 V": placeholder(65.535),
    "flagged invalid": placeholder(math.nan),
    "3.7 V": placeholder(3.7),
    "2.5 V": placeholder(2.5),
    "300 mV high": shift(0.3),
    "200 mV low": shift(-0.2),
    "100 mV of noise": noise(0.1),
    "half garbage": garbage(0.5),
}
OF_THE_CURRENT = {
    "stuck": _current(lambda values, *_: values[0]),
    "stuck at 0": placeholder(0.0, CURRENT),
    "stuck at 0.5C, with noise": _current(lambda v, random, one_c_a: one_c_a * random.normal(0.5, 0.003, len(v))),
    "stuck at 1C of charge": false_current(-1),
    "wandering": _current(lambda v, _, one_c_a: one_c_a * (0.5 + 0.3 * np.sin(np.arange(len(v)) / 40))),
    "3,276.7 A": placeholder(3276.7, CURRENT),
    "flagged invalid": placeholder(math.nan, CURRENT),
    "unheard": _current(None),
    "reversed": _current(lambda values, *_: -values, "current_sign"),
}
SILENCE = Fault(None, None)
