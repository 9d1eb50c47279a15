"""What the report tells of the learned curve and the counted charge."""

import re

import numpy as np

from tests.cli.test_learning import PACK
from tests.learning.plant import Plant
from tests.report.reading import report_of
from tests.support import shared


def test_a_real_discharge_is_counted_with_its_conditions(tmp_path):
    folder = shared("data/field/leaf_module")
    report = report_of(tmp_path, str(folder / "pack.toml"), [folder / "log.csv.gz"])
    told = (
        r"([\d.]+) ± [\d.]+ Ah from full at 4\.1\d\d V to empty at 3\.000 V, ending .*, at a mean of 19\.5 A and 2\d °C"
    )
    assert 54 < float(re.match(told, report.facts["Counted"])[1]) < 57
    assert "has been counted" in report.text
    assert "The solid line and its band are what was learned" in report.text


def test_the_caveat_goes_when_the_model_is_the_cells_own(tmp_path):
    def reported(plant, **flags):
        header = "time_s,current_a,cell_1_v"
        np.savetxt(tmp_path / "log.csv", plant.table[[0, 1, 3]].T, "%.4f", ",", header=header, comments="")
        return report_of(tmp_path, str(tmp_path / "pack.toml"), [tmp_path / "log.csv"], **flags)

    (tmp_path / "pack.toml").write_text(PACK)
    resting, cycled = reported(Plant().rest()), Plant().rest().cycle(2)
    assert "Charge to full once." in resting.text
    assert "was not learned" in resting.facts["How well the model fits"]
    assert "How well the model fits" not in reported(cycled).facts
    assert "How well the model fits" in reported(cycled, no_learn=True).facts
