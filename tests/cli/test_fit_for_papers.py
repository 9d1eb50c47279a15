"""`bmsd fit --tlbo --ocv-polynomial`."""

import numpy as np
import pytest

import bmsd
from bmsd.cell.ar_model import stored_ar_model
from bmsd.cell.fit.fitting import Fit
from bmsd.cell.fit.for_papers import with_ocv_polynomial
from bmsd.cell.ocv_polynomial import stored_polynomial
from bmsd.tables.record import read_record
from harness.scoring import error_points, rms
from tests.support import run_bmsd, shared


def panasonic(*names):
    return [shared(f"data/cells/panasonic_18650pf/{name}_25C.csv.gz") for name in names]


@pytest.mark.slow
def test_both_options_fill_the_cell_file_and_their_methods_follow_another_drive(tmp_path):
    files, out = panasonic("ocv_discharge", "ocv_charge", "cycle1"), tmp_path / "cell.toml"
    done = run_bmsd("fit", *files, "--out", out, "--tlbo", "--ocv-polynomial")
    assert done.returncode == 0, done.stderr
    assert "AR model, for wrls" in done.stdout
    assert "OCV polynomial, for aukf" in done.stdout
    cell, drive = bmsd.load_cell(out), read_record(files[-1])
    change_a, change_v = np.diff(drive.current_a), np.diff(drive.voltage_v)
    assert stored_ar_model(cell).r_ohm == pytest.approx(-(change_a @ change_v) / (change_a @ change_a), rel=0.15)
    socs = np.linspace(0.1, 1, 10)
    table_v = np.interp(socs, cell.ocv_soc, cell.ocv_v)
    np.testing.assert_allclose(np.polyval(stored_polynomial(cell), socs), table_v, atol=0.03)
    other = read_record(*panasonic("cycle3"))
    for method in ("wrls", "ekf", "aukf"):
        assert rms(error_points(other, cell, method, 0.8)) < 5, method


@pytest.mark.slow
def test_tlbo_on_slow_tests_alone_says_what_it_needs_and_keeps_the_old_file(tmp_path):
    (out := tmp_path / "cell.toml").write_text("old")
    done = run_bmsd("fit", *panasonic("ocv_discharge", "ocv_charge"), "--out", out, "--tlbo")
    assert done.returncode != 0
    assert "--tlbo needs a pulse test or a drive" in done.stderr
    assert out.read_text() == "old"


@pytest.mark.parametrize(("name", "warned"), [("panasonic-18650pf", False), ("a123-26650", True)])
def test_a_polynomial_that_wavers_on_a_flat_ocv_is_warned_of(name, warned):
    _, told = with_ocv_polynomial(Fit(bmsd.load_cell(name), [], [], []))
    assert ("falls in places" in told) == warned
