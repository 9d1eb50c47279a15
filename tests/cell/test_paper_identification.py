import dataclasses
from types import SimpleNamespace

import numpy as np
import pytest

import bmsd
from bmsd.cell.ar_model import stored_ar_model
from bmsd.cell.file import write_cell
from bmsd.cell.fit.ar_identification import identify_ar_model, prediction_error
from bmsd.cell.fit.tlbo import tlbo
from bmsd.cell.ocv_polynomial import fit_ocv_polynomial, stored_polynomial
from bmsd.estimators.bank import Bank
from harness.plants import simple_cell
from papers import zhang
from tests.estimators.papers.support import run, steps_of

GUO = [-34.72, 120.7, -165.9, 114.5, -40.9, 7.31, 3.231]
SOCS = np.linspace(0, 1, 101)


def test_tlbo_finds_the_deepest_of_many_hollows():
    def cost(point):
        return float(np.sum((point - [1, -2]) ** 2 - np.cos(2 * np.pi * (point - [1, -2]))))

    np.testing.assert_allclose(tlbo(cost, np.full(2, -5.0), np.full(2, 5.0)), [1, -2], atol=0.01)


@pytest.mark.slow
def test_the_papers_parameters_are_recovered_from_its_pulse_tests():
    runs = list(zhang.pulse_tests(noise_v=0))
    fit = identify_ar_model(zhang.paper_cell(), runs)
    for name, value in dataclasses.asdict(zhang.MODEL).items():
        np.testing.assert_allclose(getattr(fit.model, name), value, rtol=0.01, err_msg=name)
    assert fit.rms_v < 1e-5
    too_resistive = dataclasses.replace(zhang.MODEL, r_ohm=0.02)
    assert prediction_error(zhang.paper_cell(), runs, too_resistive) > 0.001


def test_a_slowly_logged_test_is_refused_with_the_reason():
    slow = [
        SimpleNamespace(**{name: getattr(each, name)[::10] for name in vars(each) if name != "name"})
        for each in zhang.pulse_tests(noise_v=0)
    ]
    with pytest.raises(bmsd.BmsdError, match="at least once a second"):
        identify_ar_model(zhang.paper_cell(), slow)


def test_guos_polynomial_is_recovered_and_is_what_the_filter_then_reads():
    fit = fit_ocv_polynomial(simple_cell(2.6, SOCS, np.polyval(GUO, SOCS), 0.05))
    np.testing.assert_allclose(fit.coefficients, GUO, rtol=1e-6)
    assert fit.rises
    other_table = simple_cell(2.6, [0, 1], [3.0, 4.0], 0.05)
    rest = steps_of(np.zeros(600), np.polyval(GUO, 0.7))
    assert run("aukf", rest, 0.6, fit.stored_in(other_table))["soc"][-1] == pytest.approx(0.7, abs=0.01)
    assert run("aukf", rest, 0.6, other_table)["soc"][-1] > 0.85


def test_both_results_survive_the_cell_file_and_scale_with_the_pack(tmp_path):
    cell = bmsd.load_cell("a123-26650").scaled(5.0)
    polynomial = fit_ocv_polynomial(cell)
    write_cell(polynomial.stored_in(zhang.MODEL.stored_in(cell)), tmp_path / "cell.toml")
    read = bmsd.load_cell(tmp_path / "cell.toml")
    assert stored_ar_model(read) == zhang.MODEL
    np.testing.assert_array_equal(stored_polynomial(read), polynomial.coefficients)
    large = stored_ar_model(read.scaled(50.0))
    assert (large.r_ohm, large.b[0], large.gamma) == pytest.approx((0.00143, 5.965e-5, 8.12e-5))
    assert (large.a, large.hysteresis_v) == (zhang.MODEL.a, zhang.MODEL.hysteresis_v)


@pytest.mark.parametrize(
    ("method", "methods", "message"),
    [
        ("ekf", {"zhang": {"gamma": 1.0}}, "needs capacity_ah"),
        ("wrls", {"zhang": dataclasses.asdict(zhang.MODEL) | {"a": [1.0, 0.1, 0.0]}}, "unstable"),
        ("aukf", {"guo": {"ocv_polynomial": [1.0, 3.0]}}, "7 coefficients"),
        ("aukf", {"guo": {"ocv_polynomial": [1000 * each for each in GUO]}}, "for volts"),
    ],
)
def test_a_damaged_table_of_parameters_is_refused(method, methods, message):
    with pytest.raises(bmsd.BmsdError, match=message):
        Bank(method, dataclasses.replace(bmsd.load_cell("generic-nmc"), methods=methods), 1)
