import json

import numpy as np
import pytest
from typer.testing import CliRunner

import bmsd
from bmsd.cell.file import write_cell
from bmsd.cell.matching import nearest_library_cell
from bmsd.cli.app import app
from bmsd.estimators.names import NAMES
from bmsd.tables.record import CellRecord, read_record
from harness.plants import urban_current
from tests.estimators.papers.support import STRAIGHT, straight_cell_steps
from tests.support import run_bmsd, shared

CURRENT_A = np.append(0, urban_current(1800, 1.5))
STEPS, SOC = straight_cell_steps(CURRENT_A, 0.9)
TIME_S = np.arange(len(SOC), dtype=float)
TWO = ("--estimator", "coulomb", "--estimator", "ocv-ekf")


@pytest.fixture
def files(tmp_path, monkeypatch):
    """A cycler's export, with its reference SOC and without, and the cell's file."""
    monkeypatch.chdir(tmp_path)
    columns = np.column_stack((TIME_S, -1000 * CURRENT_A, STEPS["voltage_v"], 100 * SOC))
    heading = ["Test Time (s)", "Current (mA)", "Voltage (V)", "SOC (%)"]
    for name, count in (("with.csv", 4), ("without.csv", 3)):
        np.savetxt(name, columns[:, :count], delimiter=";", header=";".join(heading[:count]), comments="")
    write_cell(STRAIGHT, tmp_path / "cell.toml")
    return tmp_path


def output(command, file, *options):
    done = CliRunner().invoke(app, [command, file, "--cell-model", "cell.toml", *options], catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout


def test_estimate_prints_and_writes_what_the_python_function_gives(files):
    found = json.loads(output("estimate", "with.csv", "--json", "--initial-soc", "0.7", "--out", "out.csv"))
    wanted = bmsd.estimate(TIME_S, CURRENT_A, STEPS["voltage_v"], cell="cell.toml", initial_soc=0.7)
    written = np.genfromtxt("out.csv", delimiter=",", names=True)
    for name in ("soc", "soc_std", "r0_ohm", "capacity_ah", "capacity_std_ah"):
        assert found[name] == pytest.approx(getattr(wanted, name)[-1])
        np.testing.assert_allclose(written[name], getattr(wanted, name), rtol=1e-5)
    np.testing.assert_allclose(written["current_a"], CURRENT_A, rtol=1e-6)
    assert found["soc_rmse"] == pytest.approx(np.sqrt(np.mean((wanted.soc - SOC) ** 2)))
    assert found["soc"] == pytest.approx(SOC[-1], abs=0.02)


def test_what_is_not_estimated_is_null_empty_and_said(files):
    options = ("--estimator", "coulomb", "--initial-soc", "0.9")
    found = json.loads(output("estimate", "without.csv", *options, "--json", "--out", "out.csv"))
    assert [found[name] for name in ("r0_ohm", "capacity_ah", "capacity_fade", "soc_rmse")] == [None] * 4
    assert "nan" not in (files / "out.csv").read_text()
    summary = output("estimate", "without.csv", *options)
    assert "SOC        65.0 ±" in summary
    assert summary.count("not estimated by coulomb") == 2


def test_compare_scores_a_wrong_start_and_an_offset_as_arithmetic_says(files):
    found = json.loads(output("compare", "with.csv", *TWO, "--initial-soc", "0.7", "--json"))
    filtered, counted = found["methods"]
    assert (found["reference"], filtered["estimator"], filtered["converge_s"]) == ("file", "ocv-ekf", 0)
    assert (counted["rmse"], counted["max_error"], counted["converge_s"]) == pytest.approx((0.2, 0.2, None))
    assert counted["update_us"] > 0
    drift = json.loads(output("compare", "with.csv", *TWO, "--initial-soc=0.9", "--current-offset-a=0.12", "--json"))
    assert drift["methods"][1]["max_error"] == pytest.approx(0.12 * 0.5 / 3)
    back = json.loads(output("compare", "with.csv", *TWO, "--initial-soc=0.96", "--current-offset-a=0.12", "--json"))
    assert back["methods"][1]["converge_s"] == pytest.approx(900, abs=1)


def test_without_a_reference_compare_says_that_it_shows_agreement(files):
    (files / "without.csv").rename(files / "<b>x.csv")
    assert "compared with each other" in output("compare", "<b>x.csv", *TWO, "--plot", "page.html")
    body = (files / "page.html").read_text().partition("<body>")[2]
    assert "compared with each other" in body
    assert "&lt;b&gt;x.csv" in body
    assert "<b>" not in body
    assert body.count('"name":"ocv-ekf"') == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("estimate", "with.csv", "--initial-soc", "80"), "such as 0.8 for 80 %"),
        (("estimate", "with.csv", "--out", "./with.csv"), "would overwrite the recording"),
        (("estimate", "with.csv", "--estimator", "auk"), 'did you mean "aukf"'),
        (("estimate", "with.csv", "--column", "current=Current [kA]"), "--capacity-ah"),
        (("compare", "with.csv", "--plot", "with.csv"), "would overwrite the recording"),
        (("compare", "with.csv", "--current-offset-a", "nan"), "a number of amperes"),
        (("compare", "without.csv", "--estimator", "ekf"), "name a second --estimator"),
    ],
)
def test_a_mistake_is_named_with_its_remedy(files, arguments, message):
    with pytest.raises(bmsd.BmsdError, match=message):
        output(*arguments)


@pytest.mark.parametrize(("name", "chemistry"), [("generic-lfp", "lfp"), ("generic-nca", "nca")])
def test_with_no_cell_model_the_chemistry_and_the_size_are_guessed(name, chemistry):
    cell = bmsd.load_cell(name)
    current_a = urban_current(9000, 16.0)
    soc = 0.95 - np.cumsum(current_a) / (3600 * 50)
    voltage_v = np.interp(soc, cell.ocv_soc, cell.ocv_v) - 0.001 * current_a
    record = CellRecord("x", np.arange(9000.0), current_a, voltage_v, np.full(9000, np.nan))
    guessed = nearest_library_cell(record, None)
    assert guessed.name == f"generic-{chemistry}"
    assert guessed.capacity_ah == pytest.approx(50, rel=0.05)


@pytest.mark.slow
def test_compare_runs_every_method_on_a_measured_drive_with_no_other_option():
    path = shared("data/cells/panasonic_18650pf/hwfet_25C.csv.gz")
    found = json.loads(run_bmsd("compare", path, "--json").stdout)
    assert found["cell_model"] == "panasonic-18650pf"
    assert sorted(score["estimator"] for score in found["methods"]) == sorted(NAMES)
    assert max(score["rmse"] for score in found["methods"]) < 0.05
    assert (
        nearest_library_cell(read_record(shared("data/cells/a123_26650_lfp/udds_25C.csv.gz")), None).name
        == "a123-26650"
    )


def test_a_generic_model_asks_for_the_rating(files):
    asked = ("estimate", files / "with.csv", "--cell-model", "generic-nmc")
    assert "--capacity-ah" in run_bmsd(*asked).stderr
    assert "--capacity-ah" not in run_bmsd(*asked, "--capacity-ah", "3").stderr
