"""Heat, cold, and the faults of temperature sensors that look like them."""

import numpy as np
import pytest

from bmsd.documents import pack_document
from bmsd.monitor.monitor import Monitor
from tests.alarms.scenes import SILENT, START_S, Scene

FIRE = {"thermal_event": 1, "over_temperature": 1}
EVENT, HEAT, PROBE = (("thermal_event", None), ("over_temperature", None), ("temperature_sensor", None))


def heating(rate_c_per_s=1.0, top_c=200.0, step_s=5, **settings):
    scene = Scene(step_s=step_s, **settings)
    scene.c[:, 2] += (top_c - 25) * scene.ramp(300, (top_c - 25) / rate_c_per_s)
    return scene


@pytest.mark.parametrize("step_s", [1, 10, 30])
@pytest.mark.parametrize("rate_c_per_s", [0.15, 1, 4])
@pytest.mark.parametrize("ceiling_c", [85, 125, 1000])
def test_a_probe_that_climbs_is_followed_to_its_ceiling_and_is_a_thermal_event(step_s, rate_c_per_s, ceiling_c):
    scene = heating(rate_c_per_s, step_s=step_s)
    scene.c = scene.c.clip(max=ceiling_c)
    scene.play()
    in_one_step = ceiling_c - 25 < step_s * rate_c_per_s + 10  # and so it may be a short
    if in_one_step:
        assert set(scene.raised) == {"over_temperature" if ceiling_c < 125 else "temperature_sensor"}
        return
    assert scene.raised == FIRE
    assert scene.document["max_temperature_c"] == pytest.approx(scene.c[-1].max(), abs=0.01)
    assert scene.active[EVENT].worst == pytest.approx(scene.c.max(), abs=1)
    assert {power["power_w"] for way in ("discharge", "charge") for power in scene.document[f"{way}_power"]} == {0}


def test_a_thermal_event_is_raised_within_a_minute_of_passing_60_degrees():
    assert EVENT in heating(step_s=1).play(300 + 35 + 60).active


@pytest.mark.parametrize("then_c", [SILENT, np.nan, -40, -25, 6553.5])
def test_it_stands_through_a_burnt_probe_and_a_restart_until_it_is_acknowledged(then_c):
    scene = heating(5, step_s=2, seconds=2400)
    scene.c[scene.during(320), 2] = then_c
    assert scene.play(1200).active.keys() == {EVENT, HEAT, PROBE}
    assert scene.document["temperatures_c"][2] is None
    assert {EVENT, HEAT} <= scene.restart().play(1800).active.keys()
    scene.monitor.acknowledge(scene.active[EVENT].id)
    assert not {EVENT, HEAT} & scene.play().active.keys()


def test_acknowledging_does_not_end_it_while_the_pack_is_hot():
    scene = heating().play(900)
    scene.monitor.acknowledge(scene.active[EVENT].id)
    assert scene.restart().play().active[EVENT].acknowledged_s == START_S + 900


def test_a_pack_that_falls_silent_while_it_heats_has_a_thermal_event():
    scene = heating(5, step_s=1).play(318)
    scene.monitor.tick(START_S + 3600)
    assert {EVENT, HEAT} <= scene.active.keys()


@pytest.mark.parametrize("step_s", [1, 5, 30])
@pytest.mark.parametrize("short_c", [110, 125, 150, 255])
def test_a_wire_that_shorts_for_a_moment_is_no_fire(step_s, short_c):
    scene = Scene(step_s=step_s)
    for from_s in (300, 900, 1500):
        scene.c[scene.during(from_s, from_s + 20), 1] = short_c
    assert set(scene.play().raised) <= {"temperature_sensor"}


@pytest.mark.parametrize("witness", [None, "a cell", "a neighbour"])
def test_a_leap_that_stays_is_a_fire_only_with_other_evidence(witness):
    scene = Scene()
    scene.c[scene.during(600), 1] += 84
    if witness == "a cell":
        scene.v[scene.during(600), 3] -= 1.9
    if witness == "a neighbour":
        scene.c[:, 0] += 20 * scene.ramp(610, 200)
    assert HEAT in scene.play().active
    assert (EVENT in scene.active) == bool(witness)
    assert witness or "shorted" in scene.active[HEAT].message


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("from_s", [0, 600])
def test_an_input_that_floats_is_a_sensor_fault_and_no_more(seed, from_s):
    scene = Scene(step_s=[1, 2, 5][seed % 3], seed=seed)
    floating = scene.during(from_s)
    scene.c[floating, 3] = scene.random.uniform(-40, 150, floating.sum()).round(1)
    assert scene.play().raised == {"temperature_sensor": 1}


def test_a_pack_that_warms_as_a_whole_is_too_hot_and_no_more():
    scene = Scene(3000)
    scene.c += 45 * scene.ramp(0, 2400)[:, None]
    assert scene.play().raised == {"over_temperature": 1}


def test_the_extremes_are_the_sensors_own_and_not_their_mean():
    scene = Scene(120)
    scene.c[:] = [29.4, 35.6, 32.5, 12.0]
    found = scene.play().document
    assert found["temperatures_c"] == [29.4, 35.6, 32.5, 12.0]
    assert (found["min_temperature_c"], found["max_temperature_c"]) == (12.0, 35.6)


@pytest.mark.parametrize("then_c", [SILENT, np.nan, -40, 255])
def test_probes_that_are_all_lost_are_one_alarm_and_no_longer_shown(then_c):
    scene = Scene(2400)
    scene.c[scene.during(600, 1500)] = then_c
    found = scene.play(1400).document
    assert (found["status"], found["max_temperature_c"], found["cells"][0]["temperature_c"]) == ("degraded", None, None)
    found = scene.play().document
    assert (found["status"], found["alarms"], found["alarms_raised"]) == ("ok", [], {"temperature_sensor": 1})


@pytest.mark.parametrize("unused_c", [-40, 127, 255, (0, 25)])
def test_an_unused_input_raises_nothing(unused_c):
    scene = Scene()
    scene.c[:, 2:] = unused_c
    assert (scene.play().raised, scene.document["status"]) == ({}, "ok")


@pytest.mark.parametrize("wrap_c", [256, 655.36, 6553.6])
@pytest.mark.parametrize("start_c", [3, -15])
def test_frost_without_its_sign_is_named_and_is_never_heat(wrap_c, start_c):
    scene = Scene(3600, 30, celsius=start_c)
    scene.c = (scene.c + (-4 - start_c) * scene.ramp(0, 2400)[:, None]).round() % wrap_c
    assert scene.play().raised == {"temperature_sensor": 1}
    assert "without its sign" in scene.active[PROBE].message


@pytest.mark.parametrize(("seconds", "cold"), [(3000, True), (1, False)])
def test_a_corner_that_cools_is_cold_and_one_that_leaps_there_is_a_loose_probe(seconds, cold):
    scene = Scene(4000, 10, celsius=-3)
    scene.c[:, 2] -= 22 * scene.ramp(100, seconds)
    assert set(scene.play().raised) == {"temperature_sensor", *["under_temperature"] * cold}


def test_the_alarms_do_not_depend_on_where_batches_end():
    scene = heating(2, step_s=1, seconds=900)
    scene.c[scene.during(380), 2] = np.nan
    scene.v[:, 3] -= 3 * scene.ramp(340, 20)
    monitor, readings = Monitor(scene.spec), scene.readings()
    for part in np.split(readings, np.sort(scene.random.integers(0, len(readings), 300))):
        monitor.feed(part)
    assert pack_document(monitor.snapshot()) == scene.play().document
    assert monitor.take_alarm_notices() == scene.monitor.take_alarm_notices()
    assert EVENT in scene.active
