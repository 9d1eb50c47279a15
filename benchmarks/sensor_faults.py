"""False sensor alarms on healthy recordings, and how soon each fault is found and what harm it does.

python -m benchmarks.sensor_faults ../shared/data
"""

import math
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.injection import OF_A_CELL, OF_THE_CURRENT, false_current
from benchmarks.pack_recordings import MODELS, logged, measured
from bmsd.monitor.monitor import Monitor

SENSOR_ALARMS = ("voltage_sensor", "current_sensor", "current_sign")
FAULTY_CELL, FAULT_AT = 5, 0.37
WATCHED_S = 3600
BRIEF_C_RATES, BRIEF_S = (0, 1, -1, 3, -3, 6, -6), (3, 10, 25, 50)
BUSES = ({"period_s": 3.2, "current_hz": 2}, {"period_s": 30, "current_hz": 0.2, "step_v": 0.005})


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
    nca, lfp = (data / "cells" / folder for folder in MODELS)
    return {
        "NCA, 25 °C": lambda: measured(nca / "cycle2_25C.csv.gz", period_s=3.2, span=(0, 0.7)),
        "NCA, 0 °C": lambda: measured(nca / "us06_0C.csv.gz", period_s=0.5, current_hz=10, span=(0, 0.8)),
        "LFP, 25 °C": lambda: measured(lfp / "dyn20_25C.csv.gz", period_s=2, current_hz=1, span=(0, 0.3)),
        "scooter": lambda: logged(data / "can", "ingo_13s/charge_4h.CAN.gz"),
    }


def _delay(outcome):
    if math.isnan(outcome.delay_s):
        return " and ".join(f"`{kind}`" for kind in outcome.raised) or "missed"
    return f"{outcome.delay_s:.0f} s" if outcome.delay_s < WATCHED_S else "over 1 h"


def main(data):
    paths = [path for folder in MODELS for path in sorted((data / "cells" / folder).glob("*.gz"))]
    for bus in BUSES:
        alarms = {path.name: sensor_alarms(measured(path, **bus).play()) for path in paths if "ocv" not in path.name}
        print(f"{len(alarms)} healthy recordings, {bus}:", {name: raised for name, raised in alarms.items() if raised})
    trials = {name: Trial(make()) for name, make in drives(data).items()}
    print("\n| Fault |", " | ".join(trials), "| SOC, σ | Resistance | Capacity |")
    for what, faults, cells in (("Cell", OF_A_CELL, [FAULTY_CELL]), ("Current", OF_THE_CURRENT, None)):
        for name, fault in faults.items():
            outcomes = [trial.run(fault, cells=cells) for trial in trials.values()]
            delays = map(_delay, outcomes)
            sigmas, resistance, capacity = np.max([each[-3:] for each in outcomes if each.raised], axis=0)
            print(f"| {what}: {name} |", " | ".join(delays), f"| {sigmas:.1f} | {resistance:.1%} | {capacity:.1%} |")
    print("\n| A brief false current | SOC, points | Resistance | Capacity |")
    for name, trial in trials.items():
        outcomes = [trial.run(false_current(c_rate), for_s) for c_rate in BRIEF_C_RATES for for_s in BRIEF_S]
        soc, _, resistance, capacity = np.max([each[-4:] for each in outcomes], axis=0)
        print(f"| {name} | {100 * soc:.1f} | {resistance:.1%} | {capacity:.1%} |")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
