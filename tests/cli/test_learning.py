"""`--no-learn` and `--save-cell`, on a pack whose cells are in no family."""

import numpy as np
import pytest

import bmsd
from bmsd.fleet.jobs import Settings
from bmsd.service.config import read_config
from bmsd.service.live import plan_buses
from harness.process import serving
from tests.learning.plant import Plant
from tests.support import run_bmsd

PACK = """cell_count = 1
cell_model = "generic-nmc"
capacity_ah = 100
[signals]
time = "time_s"
cell_voltage = "cell_{n}_v"
current = { signal = "current_a", positive = "discharge" }
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plant")
    rows = Plant().rest().cycle(2).table[[0, 1, 3]].T
    np.savetxt(folder / "log.csv", rows, "%.4f", ",", header="time_s,current_a,cell_1_v", comments="")
    (folder / "pack.toml").write_text(PACK)
    return folder


def replay(folder, *flags):
    return run_bmsd("replay", folder / "log.csv", "--pack", folder / "pack.toml", *flags)


@pytest.mark.slow
def test_the_saved_file_is_the_served_model_and_has_the_cells_curve(folder, tmp_path):
    flags = "--pack", folder / "pack.toml", "--save-cell", tmp_path / "cell.toml", "--serve"
    with serving("replay", folder / "log.csv", *flags) as service:
        service.wait_for_output("Still serving")
        [name] = (pack["name"] for pack in service.json("/api/v1/packs"))
        assert service.get(f"/api/v1/packs/{name}/model").text == (tmp_path / "cell.toml").read_text()
        curve = service.json(f"/api/v1/packs/{name}/curve")
    cell, true_v = bmsd.load_cell(tmp_path / "cell.toml"), np.interp(0.3, *Plant().curve)
    assert np.interp(0.3, cell.ocv_soc, cell.ocv_v) == pytest.approx(true_v, abs=0.02)
    assert curve["learned_v"] == pytest.approx(cell.ocv_v, abs=1e-4)


@pytest.mark.slow
def test_no_learn_keeps_the_named_model(folder, tmp_path):
    assert "Learning is off" in replay(folder, "--no-learn", "--save-cell", tmp_path / "cell.toml").stderr
    assert bmsd.load_cell(tmp_path / "cell.toml").ocv_v == pytest.approx(bmsd.load_cell("generic-nmc").ocv_v)


@pytest.mark.slow
def test_save_cell_is_refused_before_the_work(folder):
    assert "would overwrite the pack file" in replay(folder, "--save-cell", folder / "pack.toml").stderr
    assert "there is no folder" in replay(folder, "--save-cell", folder / "none" / "cell.toml").stderr
    assert "give one --pack" in replay(folder, "--pack", "bmsd", "--save-cell", folder / "cell.toml").stderr
    assert (folder / "pack.toml").read_text() == PACK


def test_a_fleet_does_not_take_learned_results_for_unlearned_ones():
    on, off = Settings("bmsd"), Settings("bmsd", learn=False)
    assert on.digest(on.load("bmsd")) != off.digest(off.load("bmsd"))


def test_the_config_has_both_keys(tmp_path):
    path = tmp_path / "bmsd.toml"
    path.write_text('[[bus]]\nchannel = "can0"\n[[bus.pack]]\npack = "bmsd"\nlearn = false\nfull_voltage_v = 4.35\n')
    [spec] = plan_buses(read_config(path), path)[0].specs
    assert (spec.learn, spec.cell.max_voltage_v) == (False, 4.35)
