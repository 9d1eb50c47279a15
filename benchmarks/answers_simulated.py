"""The error of the pack-level answers against the simulator, which is made to do what they predict.

python -m benchmarks.answers_simulated
"""

import copy
import dataclasses
from collections import defaultdict

import numpy as np

from bmsd.analytics.answers import balance, forecast
from bmsd.monitor.pipeline import Pipeline
from bmsd.sim.pack import SimulatedPack

CELLS = 24
ASK_EVERY_S = 600
MOST_C_RATE = 5
"""The current limit, as a car's data sheet might give it."""
FINE_PERIOD_S = 0.2
"""For pulses: every cell is read within this time of a pulse's end."""


def after_one_cycle(**settings):
    """A pack that has driven, charged and rested once, and the pipeline that has listened to it."""
    pack = SimulatedPack(CELLS, **settings)
    most_a = MOST_C_RATE * pack.spec.cell.capacity_ah
    limits = dataclasses.replace(pack.spec.limits, max_discharge_a=most_a, max_charge_a=most_a)
    pipeline = Pipeline(dataclasses.replace(pack.spec, limits=limits))
    for phase in ("charging", "driving"):
        while pack.truth().phase != phase:
            pipeline.feed(pack.advance(60))
    return pack, pipeline


def true_power_w(pack, seconds, most_a):
    """The highest power, found by trying currents up to `most_a` on copies of the pack."""
    limits, low, high, power_w = pack.spec.limits, 0.0, 2.0, 0.0
    for _ in range(10):
        trial, share = copy.deepcopy(pack), (low + high) / 2
        trial.hold_current(share * most_a)
        trial.advance(seconds)
        truth = trial.truth()
        if most_a > 0:
            borne = truth.voltage_v.min() >= limits.min_voltage_v and truth.soc.min() > 0
        else:
            borne = truth.voltage_v.max() <= limits.max_voltage_v and truth.soc.max() < 1
        if borne:
            low, power_w = share, abs(truth.current_a) * truth.voltage_v.sum()
        else:
            high = share
    return power_w, int(truth.voltage_v.argmin() if most_a > 0 else truth.voltage_v.argmax())


def power_errors(seed, errors):
    """Errors of power during the second drive, wherever a cell's voltage and not the current limit sets it."""
    pack, pipeline = after_one_cycle(seed=seed, period_s=FINE_PERIOD_S, ambient_c=(20, 5)[seed % 2])
    while pack.truth().phase != "charging":
        pipeline.feed(pack.advance(ASK_EVERY_S))
        answer = forecast(pipeline.monitor.snapshot())
        for way, sign, powers in (("discharge", 1, answer.discharge), ("charge", -1, answer.charge)):
            for power in powers:
                if power.limiting_cell is not None and power.current_a > 0.2 * pack.spec.cell.capacity_ah:
                    true_w, cell = true_power_w(pack, power.seconds, sign * power.current_a)
                    errors[f"{way} power for {power.seconds:g} s, %"].append(100 * (power.power_w / true_w - 1))
                    errors["wrong limiting cell, % of answers"].append(100 * (cell != power.limiting_cell))


def energy_errors(seed, errors):
    """The second drive goes on until the driver would turn back, and a bench then draws its mean current to the end."""
    pack, pipeline = after_one_cycle(seed=seed)
    asked, energy_wh, moving_s, charge_as, held = [], 0.0, 0, 0.0, False
    while (truth := pack.truth()).soc.min() > 0 and truth.voltage_v.min() > pack.spec.limits.min_voltage_v:
        if truth.phase == "driving" and moving_s % ASK_EVERY_S == ASK_EVERY_S // 2:
            asked.append((forecast(pipeline.monitor.snapshot()), energy_wh, moving_s))
        if not held and truth.phase == "resting" and truth.soc.min() < 0.35:
            pack.hold_current(charge_as / moving_s)
            held = True
        pipeline.feed(pack.advance(1))
        energy_wh += truth.current_a * truth.voltage_v.sum() / 3600
        charge_as += truth.current_a
        moving_s += truth.phase != "resting"
    for answer, used_wh, used_s in asked:
        error_wh = answer.energy_wh - (energy_wh - used_wh)
        errors["energy, % of a full pack's"].append(100 * error_wh / energy_wh)
        errors["energy outside 2σ, % of answers"].append(100 * (abs(error_wh) > 2 * answer.energy_std_wh))
        if np.isfinite(answer.time_to_empty_s):  # there is none in a long stop
            errors["time to empty, minutes"].append((answer.time_to_empty_s - (moving_s - used_s)) / 60)


def charging_errors(seed, errors):
    """Errors of the time to full during the second charge."""
    pack, pipeline = after_one_cycle(seed=seed, faults=())
    while pack.truth().phase != "charging":
        pipeline.feed(pack.advance(60))
    full_at_s, minutes = [], 0
    while pack.truth().phase == "charging":
        pipeline.feed(pack.advance(60))
        minutes += 1
        if minutes % 10 == 3 and pack.truth().phase == "charging":
            full_at_s.append(pack.time_s + forecast(pipeline.monitor.snapshot()).time_to_full_s)
    errors["time to full, minutes"] += [(at_s - pack.time_s) / 60 for at_s in full_at_s]
    truth = pack.truth()
    error_ah = balance(pipeline.monitor.snapshot()).gain_ah - (truth.capacity_ah.min() - truth.pack_capacity_ah)
    errors["balancing gain, % of the capacity"].append(100 * error_ah / truth.pack_capacity_ah)


def trend_errors(seed, errors, days=60):
    """A drive and a charge a day, on a pack that loses a tenth of its capacity in 100 cycles."""
    pack = SimulatedPack(4, seed, faults=(), fade_per_cycle=0.001, parked_s=20 * 3600, period_s=10)
    pipeline, before_ah = Pipeline(pack.spec), pack.truth().capacity_ah.mean()
    for _ in range(days):
        pipeline.feed(pack.advance(86_400))
    true = (before_ah - pack.truth().capacity_ah.mean()) / pack.spec.cell.capacity_ah * 365.25 / days
    trend = pipeline.monitor.snapshot().memory.fade_trend
    errors["fade trend after 60 days, % of the true one"].append(100 * (trend.per_year / true - 1))
    errors["fade trend's stated σ, % of the true one"].append(100 * trend.per_year_std / true)


def measure(packs):
    errors = defaultdict(list)
    for check, count in packs.items():
        for seed in range(count):
            check(seed, errors)
    return {name: np.array(values, float) for name, values in errors.items()}


def print_errors(errors):
    print("| Answer | Count | Mean error | RMS | Largest |\n|---|---|---|---|---|")
    for name, values in errors.items():
        figures = f"{values.mean():+.1f} | {np.sqrt(np.mean(values**2)):.1f} | {values[np.abs(values).argmax()]:+.1f}"
        if name.endswith("of answers"):
            figures = f"{values.mean():.0f} | |"
        print(f"| {name} | {len(values)} | {figures} |")


if __name__ == "__main__":
    print_errors(measure({power_errors: 4, energy_errors: 4, charging_errors: 4}))
    print_errors(measure({trend_errors: 1}))
