"""False alarms on healthy simulated packs, and the smallest fault that is found and how soon.

python -m benchmarks.alarms [faults | healthy]
"""

import statistics
import sys

from bmsd.sim.cells import Fault
from bmsd.sim.pack import SimulatedPack
from harness.daily_use import DAILY, HEALTHY_PACKS, alarms_raised, healthy_pack

HEALTHY_DAYS = 3
FAULTY_PACKS, FAULTY_DAYS = 3, 7
SIZES = {
    "high_resistance": (0.2, 0.3, 0.4, 0.6, 1.0),
    "low_capacity": (0.04, 0.06, 0.08, 0.1, 0.15),
    "self_discharge": (0.003, 0.005, 0.01, 0.02, 0.05),
}
FAULTS = [(kind, size) for kind, sizes in SIZES.items() for size in sizes]
SETTINGS = (("generic-nca", "flagged"), ("generic-lfp", "flagged"))


def find_faults(seed, cell_model, balancing, days=FAULTY_DAYS):
    """On a pack of 96 with every fault, each in a cell of its own: the hours until each was named, and wrong alarms."""
    fault_of = {(6 * k + seed) % 96: fault for k, fault in enumerate(FAULTS)}
    faults = [Fault(cell, **{kind: size}) for cell, (kind, size) in fault_of.items()]
    pack = SimulatedPack(96, 100 + seed, faults=faults, cell_model=cell_model, balancing=balancing, **DAILY)
    found, wrong = {}, []
    for kind, cell, hours in alarms_raised(pack, days):
        if cell in fault_of and kind == fault_of[cell][0]:
            found.setdefault(fault_of[cell], hours)
        elif kind != "imbalance":  # leaks do put a pack out of balance
            wrong.append((kind, fault_of.get(cell, cell), hours))
    return found, wrong


def print_faults(cell_model, balancing):
    results = [find_faults(seed, cell_model, balancing) for seed in range(FAULTY_PACKS)]
    print(f"\n{cell_model}, balancing {balancing}. Wrong alarms: {[alarm for _, wrong in results for alarm in wrong]}")
    for kind, size in FAULTS:
        hours = [found[kind, size] for found, _ in results if (kind, size) in found]
        time = f", after a median of {statistics.median(hours):.3g} h" if hours else ""
        print(f"{kind} {100 * size:g} %: found in {len(hours)} of {FAULTY_PACKS}{time}", flush=True)


def print_false_alarms():
    print(f"\nAlarms on {HEALTHY_PACKS} healthy packs in {HEALTHY_DAYS} days each:")
    for seed in range(HEALTHY_PACKS):
        print(seed, alarms_raised(healthy_pack(seed), HEALTHY_DAYS) or "none", flush=True)


if __name__ == "__main__":
    if sys.argv[1:] != ["healthy"]:
        for setting in SETTINGS:
            print_faults(*setting)
    if sys.argv[1:] != ["faults"]:
        print_false_alarms()
