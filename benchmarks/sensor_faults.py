"""False sensor alarms on healthy recordings, and how soon each fault is found and what harm it does.

python -m benchmarks.sensor_faults DATA      docs/guides/public-data.md describes the folder DATA
"""

import math

import numpy as np

from harness.fault_trials import BUSES, WATCHED_S, Trial, drives, sensor_alarms
from harness.injection import OF_A_CELL, OF_THE_CURRENT, false_current
from harness.measured import MODELS, run_on_data
from harness.pack_recordings import measured

FAULTY_CELL = 5
BRIEF_C_RATES, BRIEF_S = (0, 1, -1, 3, -3, 6, -6), (3, 10, 25, 50)


def _delay(outcome):
    if math.isnan(outcome.delay_s):
        return " and ".join(f"`{kind}`" for kind in outcome.raised) or "missed"
    return f"{outcome.delay_s:.0f} s" if outcome.delay_s < WATCHED_S else "over 1 h"


def main(data):
    trials = {name: Trial(make()) for name, make in drives(data).items()}
    paths = [path for folder in MODELS for path in sorted((data / "cells" / folder).glob("*.gz"))]
    for bus in BUSES:
        alarms = {path.name: sensor_alarms(measured(path, **bus).play()) for path in paths if "ocv" not in path.name}
        print(f"{len(alarms)} healthy recordings, {bus}:", {name: raised for name, raised in alarms.items() if raised})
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
    run_on_data(main, __doc__)
