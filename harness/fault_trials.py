"""Putting a sensor fault into a healthy recording, to see how soon it is found and what harm it does."""

import functools
import math
from typing import NamedTuple

import numpy as np

from bmsd.monitor.monitor import Monitor
from bmsd.packfile.spec import load_pack
from harness.measured import A123, PANASONIC, cell_file, existing
from harness.pack_recordings import decoded, measured

SENSOR_ALARMS = ("voltage_sensor", "current_sensor", "current_sign")
FAULT_AT = 0.37
"""The share of the recording that has passed when the fault begins."""
WATCHED_S = 3600
"""For how long after that the time of the alarm is taken, to the nearest 10 s."""
BUSES = ({"period_s": 3.2, "current_hz": 2}, {"period_s": 30, "current_hz": 0.2, "step_v": 0.005})
"""A fast bus, and a slow one with coarse voltages."""
SCOOTER_LOG, SCOOTER_SOURCE = "can/ingo_13s/charge_4h.CAN.gz", "the four-hour charge of inGOElectric/BMS-CAN-Graphs"


class Outcome(NamedTuple):
    raised: dict
    """The sensor alarms, by kind."""
    delay_s: float
    soc_error: float
    """At the end, against the run without the fault; the worst of the cells concerned."""
    soc_sigmas: float
    resistance_harm: float
    """The share by which the estimate lies outside the healthy run's, from the fault's start to the end."""
    capacity_harm: float


def sensor_alarms(monitor):
    return {kind: count for kind, count in monitor.snapshot().alarms_raised.items() if count and kind in SENSOR_ALARMS}


class Trial:
    """A healthy recording, to put faults into from `from_s` on."""

    def __init__(self, heard, share=FAULT_AT):
        self.heard, self.from_s = heard, heard.at(share)
        self.healthy, self.before = (each.play().snapshot().cells for each in (heard, heard.until(self.from_s)))

    def run(self, fault, for_s=math.inf, cells=None):
        readings = fault.into(self.heard, self.from_s, for_s, cells).readings
        monitor, delay_s = Monitor(self.heard.spec), math.nan
        for part in np.split(readings, readings["time_s"].searchsorted(self.from_s + np.arange(10, WATCHED_S, 10))):
            monitor.feed(part)
            if any(alarm.kind == fault.alarm for alarm in monitor.take_alarm_events()) and math.isnan(delay_s):
                delay_s = monitor.snapshot().now_s - self.from_s
        found, which = monitor.snapshot().cells, cells or slice(None)
        error = np.abs(found.soc - self.healthy.soc)[which]
        runs = (found, self.healthy, self.before)
        return Outcome(
            sensor_alarms(monitor),
            delay_s,
            error.max(),
            (error / found.soc_std[which]).max(),
            _beyond(*(1 + each.resistance_growth[which] for each in runs)),
            _beyond(*(each.capacity_ah[which] for each in runs)),
        )


def _beyond(value, one, other):
    return max((value / np.fmax(one, other) - 1).max(), (1 - value / np.fmin(one, other)).max(), 0.0)


def drives(data):
    """Three measured drives, each on another bus, and a real scooter's charge."""
    nca, lfp = (functools.partial(cell_file, data, folder) for folder in (PANASONIC, A123))
    return {
        "NCA, 25 °C": lambda: measured(nca("cycle2_25C.csv.gz"), period_s=3.2, span=(0, 0.7)),
        "NCA, 0 °C": lambda: measured(nca("us06_0C.csv.gz"), period_s=0.5, current_hz=10, span=(0, 0.8)),
        "LFP, 25 °C": lambda: measured(lfp("dyn20_25C.csv.gz"), period_s=2, current_hz=1, span=(0, 0.3)),
        "scooter": lambda: decoded(existing(data / SCOOTER_LOG, SCOOTER_SOURCE), load_pack("ingo")),
    }
