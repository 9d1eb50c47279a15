"""A report opens with the gravest thing that happened."""

import numpy as np

from tests.alarms.scenes import CELLS, SENSORS, START_S, Scene
from tests.report.reading import report_of

PACK = f"""cell_count = {CELLS}
cell_model = "generic-nmc"
capacity_ah = 100
[signals]
time = "time_s"
cell_voltage = "cell{{n}}_v"
temperature = "temp{{n}}_c"
current = {{ signal = "current_a", positive = "discharge" }}
"""


def report_on(scene, folder):
    names = ["time_s", "current_a", *(f"cell{k}_v" for k in range(CELLS)), *(f"temp{k}_c" for k in range(SENSORS))]
    rows = np.column_stack([START_S + scene.t, scene.a, scene.v, scene.c])
    np.savetxt(folder / "log.csv", rows, "%.3f", ",", header=",".join(names), comments="")
    (folder / "pack.toml").write_text(PACK)
    return report_of(folder, str(folder / "pack.toml"), [folder / "log.csv"])


def test_a_thermal_event_opens_it_with_its_date_though_the_pack_has_cooled(tmp_path):
    scene = Scene()
    scene.c[:, 2] = 25 + 84 * scene.ramp(600, 60) * scene.during(0, 1200)
    scene.v[:, 3] -= 2.6 * scene.ramp(700, 20)
    report = report_on(scene, tmp_path)
    assert report.headline.startswith(
        "The pack had a thermal event on 14 Nov 2023, 22:23 UTC: its temperature reached 109 °C. Cell 3 collapsed on"
    )
    assert next(iter(report.grades)) == "Danger"
    assert next(iter(report.facts)) == "Thermal event"
    assert {report.grades[topic] for topic in ("Capacity", "Balance", "Charge")} == {"unknown"}
    assert "Balancing would" not in report.text


def test_a_charger_set_too_high_is_told_once_with_its_peak(tmp_path):
    scene = Scene()
    scene.v += 0.2 + 0.25 * (scene.ramp(100, 600) - scene.ramp(900, 600))[:, None]
    report = report_on(scene, tmp_path)
    assert report.headline.startswith("Cells 0, 1, 2, 3, 4, 5, 6 and 7 overcharged on 14 Nov 2023")
    assert "the highest reached 4.35 V" in report.headline
    assert report.facts["Over voltage"].startswith("Raised in 8 cells on 14 Nov 2023")
