"""Cells that collapse, overcharge or fall silent, and the faults of sense wires that look like them."""

import numpy as np
import pytest

from bmsd.packfile.spec import load_pack
from tests.alarms.scenes import SILENT, Scene


def sinking(end_v, over_s, step_s=2):
    scene = Scene(step_s=step_s)
    scene.v[:, 3] -= (3.9 - end_v) * scene.ramp(600, over_s)
    return scene


def promised(document):
    return document["soc"], document["energy_wh"], max(power["power_w"] for power in document["discharge_power"])


@pytest.mark.parametrize("step_s", [1, 30])
@pytest.mark.parametrize("over_s", [1, 120, 600])
@pytest.mark.parametrize("end_v", [2.8, 2.0, 0.6, 0.01])
def test_a_collapsed_cell_is_critical_and_leaves_nothing_to_promise(end_v, over_s, step_s):
    found = sinking(end_v, over_s, step_s).play().document
    assert {alarm["cell"] for alarm in found["alarms"] if alarm["severity"] == "critical"} == {3}
    assert promised(found) == (0, 0, 0)
    assert found["discharge_power"][0]["limiting_cell"] == 3
    assert found["min_cell_voltage_v"] == pytest.approx(end_v, abs=0.01)
    assert ("under_voltage" in found["alarms_raised"]) == (end_v < 2.5)


def test_a_collapsed_cell_that_is_then_lost_counts_until_it_reads_normally_again():
    scene = sinking(1.5, 10)
    scene.v[scene.during(700), 3] = np.nan
    scene.v[scene.during(1400), 3] = scene.v[scene.during(1400), 2]
    assert promised(scene.play(1000).restart().play(1300).document) == (0, 0, 0)
    assert min(promised(scene.play().document)) > 0.5
    assert ("under_voltage", 3) not in scene.active


@pytest.mark.parametrize("fault", ["a shared wire", "a broken wire", "a placeholder", "a spike"])
def test_what_only_a_sensor_does_is_no_collapse(fault):
    scene = Scene(step_s=2)
    if fault == "a shared wire":
        scene.v[scene.during(600), 3:5] += (-1.7, 1.7)
    else:
        value_v, until_s = {"a broken wire": (0, np.inf), "a placeholder": (2.0, 608), "a spike": (1.9, 602)}[fault]
        scene.v[scene.during(600, until_s), 3] = value_v
    assert set(scene.play().raised) <= {"voltage_sensor"}
    assert scene.document["soc"] > 0.5


def test_a_cell_that_leaps_over_its_limit_is_named_though_its_sensor_is_in_doubt():
    scene = Scene(step_s=2)
    scene.v[scene.during(600), 5] += 0.95
    assert scene.play().active.keys() == {("voltage_sensor", 5), ("over_voltage", 5)}
    assert scene.active["over_voltage", 5].severity == "critical"


def test_a_charger_set_too_high_is_one_alarm_that_keeps_its_peak():
    scene = Scene(step_s=1, max_voltage_v=3.92)
    scene.v += 0.05 * scene.ramp(300, 600)[:, None]
    scene.v[scene.during(1203, 1208)] += 0.012  # between two looks
    assert scene.play().raised == {"over_voltage": 1}
    assert [scene.active["over_voltage", cell].worst for cell in range(8)] == pytest.approx(scene.v.max(axis=0))
    assert f"rose to {scene.v[:, 0].max():.3f} V" in scene.active["over_voltage", 0].message
    assert {alarm.severity for alarm in scene.active.values()} == {"warning"}


@pytest.mark.parametrize(("cells", "words"), [(slice(None), "any cell"), (slice(4, 6), "cell 4, cell 5")])
def test_cells_that_fall_silent_while_the_current_goes_on_are_one_alarm(cells, words):
    scene = Scene()
    scene.v[scene.during(300, 1200), cells] = SILENT
    assert words in scene.play(1100).active["cells_silent", None].message
    assert (scene.play().raised, scene.active) == ({"cells_silent": 1}, {})


@pytest.mark.parametrize(("below_v", "named"), [(0.085, True), (0.025, False)])
def test_a_cell_that_lies_low_at_rest_is_named(below_v, named):
    scene = Scene(3 * 3600, 30)
    scene.v += 0.2
    scene.v[:, 6] -= below_v
    assert scene.play().active.keys() == ({("low_cell", 6)} if named else set())


def test_generic_lfp_has_the_limit_of_most_data_sheets_and_a_named_cell_its_own():
    limits_v = [load_pack("bmsd", cell_model=name).limits.min_voltage_v for name in ("generic-lfp", "a123-26650")]
    assert limits_v == [2.5, 2.0]
