"""Zhang et al. 2015, sections 4.4 and 6."""

import dataclasses
from types import SimpleNamespace

import numpy as np
import scipy.signal

import bmsd
from bmsd.cell.ar_model import ArModel
from bmsd.cell.fit.ar_identification import identify_ar_model, prediction_error
from harness.measured import A123, measured
from harness.plants import NOISE_V, counted_soc, simple_cell, simulated_record, urban_current
from harness.scoring import error_points, rms
from papers.claims import Claim, at_most

OCV_SOC = np.linspace(0.1, 0.9, 9)
OCV_V = np.array([3.2176, 3.2663, 3.2955, 3.3022, 3.3056, 3.3226, 3.3385, 3.3390, 3.3401])  # table 1
MODEL = ArModel(  # table 2
    capacity_ah=5.0,
    temperature_c=25.0,
    gamma=8.12e-4,
    hysteresis_v=0.0307,
    r_ohm=0.0143,
    a=[0.4091, 0.3104, 0.2356],
    b=[5.965e-4, 2.061e-4, -2.098e-4],
)
JOINT = "joint-ekf-ar"
RMSE = {"wrls": (3.67, 3.51), "wrls-variable": (2.78, 2.36), "ekf": (2.81, 2.17), JOINT: (1.63, 1.48)}  # table 6
FIRST_SOC, LAST_SOC, OFF = 0.7, 0.1, -0.2
RECOVERED = 0.05
"""A parameter within this share of the true one counts as found."""


def simulate(current_a, first_soc: float, first_side: float, noise_v: float = NOISE_V):
    """Equations 1 to 4. `first_side` is 1 after a discharge and −1 after a charge."""
    soc = counted_soc(current_a, first_soc, MODEL.capacity_ah)
    hysteresis_v = np.full(len(current_a), first_side * MODEL.hysteresis_v)
    for k, amps in enumerate(current_a[:-1]):
        kept = np.exp(-abs(MODEL.gamma * amps))
        hysteresis_v[k + 1] = kept * hysteresis_v[k] + (1 - kept) * np.sign(amps) * MODEL.hysteresis_v
    relaxation_v = scipy.signal.lfilter([0, *MODEL.b], [1, *np.negative(MODEL.a)], current_a)
    voltage_v = np.interp(soc, OCV_SOC, OCV_V) - hysteresis_v - relaxation_v - MODEL.r_ohm * current_a
    return simulated_record(current_a, voltage_v, soc, noise_v)


def paper_cell():
    """The paper's cell. In its equivalent circuit, the relaxation is the AR model's slowest pole with its gain."""
    pole = np.abs(np.roots([1, *np.negative(MODEL.a)])).max()
    pair = sum(MODEL.b) / (1 - sum(MODEL.a)), -1 / np.log(pole)
    span = 2 / (MODEL.gamma * 3600 * MODEL.capacity_ah)
    limits = {"min_voltage_v": 2.0, "max_voltage_v": 3.65, "hysteresis_span": span}
    cell = simple_cell(MODEL.capacity_ah, OCV_SOC, OCV_V, MODEL.r_ohm, [pair], MODEL.hysteresis_v, **limits)
    return MODEL.stored_in(cell)


def pulse_tests(noise_v: float):
    """Section 3: down and up through the SOC in tenths, with two pulses and an hour's rest at each."""
    for sign, first_soc in ((1, 0.95), (-1, 0.05)):
        segment = np.repeat([25.0, 0, -17.5, 0, 5 * sign, 0], [10, 40, 10, 40, 360, 3600])
        yield _placed(simulate(np.tile(segment, 8), first_soc, -sign, noise_v))


def simulated(data):
    """Zhang 2015. Simulated with the paper's tables 1 and 2: an urban drive at a mean of 1 A, from 70 % to 10 %.

    Here the filters' model matches the cell exactly, which it did not in the paper.
    """
    seconds = round((FIRST_SOC - LAST_SOC) * 3600 * MODEL.capacity_ah)
    return _four_methods(simulate(urban_current(seconds, 1.0), FIRST_SOC, 1), paper_cell())


def rising_resistance(data):
    """Zhang 2015, figures 22, 25 and 26. The same drive, with a resistance that the model does not know to rise.

    The paper shows the rise only as a plot. Here it is linear, from none at 30 % to a half at 10 %.
    """
    seconds = round((FIRST_SOC - LAST_SOC) * 3600 * MODEL.capacity_ah)
    record = simulate(urban_current(seconds, 1.0), FIRST_SOC, 1)
    added_ohm = MODEL.r_ohm * np.interp(record.soc_ref, [LAST_SOC, 0.3], [0.5, 0])
    record = dataclasses.replace(record, voltage_v=record.voltage_v - added_ohm * record.current_a)
    low = record.soc_ref < 0.2
    plain, joint = (rms(error_points(record, paper_cell(), method, FIRST_SOC)[low]) for method in ("ekf", JOINT))
    signals = record.time_s, record.current_a, record.voltage_v, record.temperature_c
    found_ohm = bmsd.estimate(*signals, cell=paper_cell(), estimator=JOINT, initial_soc=FIRST_SOC).r0_ohm[-1]
    true_ohm = MODEL.r_ohm + added_ohm[-1]
    return [
        Claim(f"{JOINT}: RMSE below 20 %", "less than ekf's", f"{joint:.2f}, against {plain:.2f}", bool(joint < plain)),
        Claim(
            f"{JOINT}: resistance at the end",
            f"follows the rise, to {1000 * true_ohm:.1f} mΩ",
            f"{1000 * found_ohm:.1f} mΩ",
            bool(abs(found_ohm / true_ohm - 1) <= RECOVERED),
        ),
    ]


def identification(data):
    """Zhang 2015, TLBO. The paper's pulse tests, simulated with its tables 1 and 2, which the search must find."""
    claims = []
    for noise_v in (0.0, NOISE_V):
        found = identify_ar_model(paper_cell(), list(pulse_tests(noise_v))).model
        for name, unit, read in (
            ("γ", "/kAs", lambda model: model.gamma),
            ("hysteresis", "mV", lambda model: model.hysteresis_v),
            ("series resistance", "mΩ", lambda model: model.r_ohm),
            ("steady relaxation", "mΩ", lambda model: sum(model.b) / (1 - sum(model.a))),
        ):
            true, ours = 1000 * read(MODEL), 1000 * read(found)
            what = f"{name}, with {1000 * noise_v:g} mV of noise"
            claims.append(Claim(what, f"{true:.3g} {unit}", f"{ours:.3g} {unit}", abs(ours / true - 1) <= RECOVERED))
    return claims


def on_measured(data):
    """Zhang 2015 on a real LFP cell, the measured A123: trained at 25 °C, then a test at 35 °C from 70 % down."""
    training, drive = (measured(data, A123, name) for name in ("dyn20_25C", "dyn05_35C"))
    cell = bmsd.load_cell("a123-26650")
    fit = identify_ar_model(cell, [_placed(training)])
    rows = slice(np.argmax(drive.soc_ref < FIRST_SOC), np.flatnonzero(drive.soc_ref > LAST_SOC)[-1])
    fields = ("time_s", "current_a", "voltage_v", "temperature_c", "soc_ref")
    part = dataclasses.replace(drive, **{name: getattr(drive, name)[rows] for name in fields})
    return [
        at_most("model error in training", 2.1, 1000 * fit.rms_v, "mV"),
        at_most("model error in the test", 6.1, 1000 * prediction_error(cell, [_placed(drive)], fit.model), "mV"),
        *_four_methods(part, fit.model.stored_in(cell)),
    ]


def _placed(record):
    return SimpleNamespace(**dataclasses.asdict(record), soc=record.soc_ref)


def _four_methods(record, cell):
    claims, wrong_start = [], {}
    for method, published in RMSE.items():
        wrong, right = (error_points(record, cell, method, record.soc_ref[0] + off) for off in (OFF, 0))
        wrong_start[method] = rms(wrong)
        claims += [
            at_most(f"{method}: RMSE from 20 points off", published[0], rms(wrong)),
            at_most(f"{method}: RMSE from a right start", published[1], rms(right)),
        ]
        if method == JOINT:
            last_s = (record.time_s - record.time_s[0])[wrong > 5].max(initial=0)
            claims.append(Claim(f"{method}: within 5 points for good", "60 s", f"{last_s:.0f} s", bool(last_s <= 60)))
    best, worst = min(wrong_start, key=wrong_start.get), max(wrong_start, key=wrong_start.get)
    return [
        *claims,
        Claim("the best from 20 points off", JOINT, best, best == JOINT),
        Claim("the worst", "wrls", worst, worst == "wrls"),
    ]
