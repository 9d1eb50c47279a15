"""Sensor faults of random kind, size and moment in simulated packs: the share that is found, and how soon.

python -m benchmarks.random_faults [PACKS]
"""

import argparse
from collections import Counter, defaultdict

import numpy as np

from harness.random_faults import KINDS, false_alarms, random_use, try_fault


def _duration(seconds):
    return (
        f"{seconds:.0f} s"
        if seconds < 300
        else f"{seconds / 60:.0f} min"
        if seconds < 7200
        else f"{seconds / 3600:.1f} h"
    )


def _found(findings):
    delays_s = [each.delay_s for each in findings if np.isfinite(each.delay_s)]
    delays = f"{_duration(np.median(delays_s))}, {_duration(max(delays_s))}" if delays_s else ""
    return f"{len(delays_s)} of {len(findings)} | {delays}"


def main(pack_count):
    findings, false, hours = defaultdict(list), Counter(), 0.0
    for seed in range(pack_count):
        use = random_use(seed)
        false.update(false_alarms(use))
        hours += (use.heard.at(1) - use.heard.at(0)) / 3600
        for kind in KINDS:
            findings[kind, use.house].append(try_fault(use, kind, seed))
    print(f"{pack_count} healthy packs, {hours:.0f} hours; sensor alarms: {dict(false) or 'none'}\n")
    print("| Fault | Found in cars | Delay | In houses | Delay | Sound sensor blamed | SOC outside its band |")
    for kind in KINDS:
        cars, houses = findings[kind, False], findings[kind, True]
        blamed = sum(each.blamed_others for each in cars + houses)
        outside = sum(not each.soc_in_band for each in cars + houses)
        print(f"| {kind} | {_found(cars)} | {_found(houses)} | {blamed} | {outside} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("packs", metavar="PACKS", type=int, nargs="?", default=18, help="how many packs; default 18")
    main(parser.parse_args().packs)
