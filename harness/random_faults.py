"""Sensor faults of random kind, size and moment, in simulated packs of random chemistry, use and sampling rate."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from bmsd.decode.decoder import Decoder
from bmsd.monitor.monitor import Monitor
from bmsd.readings import CELL_VOLTAGE
from bmsd.sim.pack import SimulatedPack
from harness import injection
from harness.fault_trials import SENSOR_ALARMS, sensor_alarms
from harness.pack_recordings import Heard

CELLS = 6
MODELS = ("generic-nmc", "generic-nca", "generic-lfp")
CAR_PERIODS_S, HOUSE_PERIODS_S = (0.1, 30.0), (3.0, 30.0)
CAR_S, CAR_ROUNDS, HOUSE_S = 1800.0, 900, 24 * 3600.0
"""A car is followed for at least so long and so many readings of each cell; a house for a day."""
APPLIANCE_S = 300.0
LOOK_S = 120.0

KINDS = {
    "Cell: stuck": lambda _: injection.OF_A_CELL["stuck"],
    "Cell: impossible": lambda random: injection.placeholder(random.choice([0.0, 5.0, 65.535, math.nan])),
    "Cell: shifted by 150 to 500 mV": lambda random: injection.shift(
        random.choice([-1, 1]) * random.uniform(0.15, 0.5)
    ),
    "Cell: 50 to 300 mV of noise": lambda random: injection.noise(random.uniform(0.05, 0.3)),
    "Cell: 30 to 90 % garbage": lambda random: injection.garbage(random.uniform(0.3, 0.9)),
    "Wire: loose, by 0.1 to 1 V": lambda random: injection.loose_wire(random.uniform(0.1, 1.0)),
    "Current: stuck": lambda _: injection.OF_THE_CURRENT["stuck"],
    "Current: stuck within ±1C": lambda random: injection.false_current(random.uniform(-1, 1)),
    "Current: 0": lambda _: injection.OF_THE_CURRENT["stuck at 0"],
    "Current: unheard": lambda _: injection.OF_THE_CURRENT["unheard"],
    "Current: reversed": lambda _: injection.OF_THE_CURRENT["reversed"],
}
"""For each kind of fault, what draws one."""


@dataclasses.dataclass(frozen=True)
class Use:
    """A healthy pack's recording."""

    heard: Heard
    last_soc: np.ndarray
    house: bool
    about: str


class Finding(NamedTuple):
    delay_s: float
    """Until the fault's alarm; NaN if it never came."""
    blamed_others: bool
    """Whether a sensor alarm named a sound cell, or the current for a cell's fault."""
    soc_in_band: bool
    """Whether at the end each cell's true SOC is within three standard deviations and two points."""


def random_use(seed):
    """Every third is a house, at under 0.3C. In every fourth the cells are read up to 10 s late."""
    random, house, model = np.random.default_rng([seed, 0]), seed % 3 == 2, MODELS[seed // 3 % len(MODELS)]
    period_s = round(math.exp(random.uniform(*np.log(HOUSE_PERIODS_S if house else CAR_PERIODS_S))), 1)
    soc = random.uniform(0.65, 0.85)
    pack = SimulatedPack(CELLS, seed, faults=(), cell_model=model, soc=soc, period_s=period_s)
    decoder = Decoder(pack.spec)
    if house:
        readings = np.concatenate([decoder.decode(frames) for frames in _house(pack, random)])
    else:
        readings = decoder.decode(pack.advance(max(CAR_S, CAR_ROUNDS * period_s)))
    lag_s = random.uniform(1, 10) * (seed % 4 == 3)
    readings["time_s"][readings["kind"] == CELL_VOLTAGE] += lag_s
    readings = readings[readings["time_s"].argsort(kind="stable")]
    about = f"{'house' if house else 'car'}, {model}, every {period_s:g} s, {lag_s:.0f} s late"
    return Use(Heard(pack.spec, readings).until(pack.time_s), pack.truth().soc, house, about)


def _house(pack, random):
    """From midnight: a base load, appliances now and then, and the sun from 8 to 16 o'clock."""
    for time_s in np.arange(0, HOUSE_S, APPLIANCE_S):
        load_c = 0.015 + (random.random() < 0.12) * random.uniform(0.03, 0.25)
        sun_c = 0.16 * max(math.cos((time_s / 3600 - 12) / 8 * math.pi), 0) * (abs(time_s / 3600 - 12) < 4)
        pack.hold_current((load_c - sun_c * random.uniform(0.5, 1)) * pack.spec.cell.capacity_ah)
        yield pack.advance(APPLIANCE_S)


def false_alarms(use):
    return sensor_alarms(use.heard.play(look_every_s=LOOK_S))


def try_fault(use, kind, seed):
    """The fault begins between a tenth and a half of the way through, and lasts to the end."""
    random, heard = np.random.default_rng([seed, 1 + list(KINDS).index(kind)]), use.heard
    fault, from_s, cell = KINDS[kind](random), heard.at(random.uniform(0.1, 0.5)), int(random.integers(CELLS - 1))
    cells = [cell, cell + 1] if kind.startswith("Wire") else [cell] if kind.startswith("Cell") else [None]
    readings = fault.into(heard, from_s, cells=cells).readings
    monitor, delay_s, named = Monitor(heard.spec, look_every_s=LOOK_S), math.nan, set()
    delays_s = np.geomspace(5, heard.at(1) - from_s + 1, 60)
    parts = np.split(readings, readings["time_s"].searchsorted(from_s + delays_s[:-1]))
    for after_s, part in zip(delays_s, parts, strict=True):
        monitor.feed(part)
        named |= {(alarm.kind, alarm.cell) for alarm in monitor.take_alarm_events() if alarm.kind in SENSOR_ALARMS}
        if math.isnan(delay_s) and named >= {(fault.alarm, each) for each in cells}:
            delay_s = after_s
    found = monitor.snapshot().cells
    in_band = (abs(found.soc - use.last_soc) < 3 * found.soc_std + 0.02).all()
    return Finding(delay_s, any(each not in cells for _, each in named), bool(in_band))
