"""The monitor's promises: the same numbers however it is fed, silence, time, and going on from saved state."""

import dataclasses
import json
import math
from functools import cache

import numpy as np
import pytest

from bmsd.documents import pack_document
from bmsd.errors import BmsdError
from bmsd.monitor.monitor import Monitor
from bmsd.packfile.spec import load_pack
from bmsd.readings import CELL_VOLTAGE, CURRENT
from harness.injection import OF_A_CELL, OF_THE_CURRENT, SILENCE, garbage, placeholder
from harness.pack_recordings import Heard, simulated

DAY_S = 86_400


@cache
def drive():
    return simulated(1500, cell_count=6)


@cache
def troubled():
    """Every kind of news that the screen has, in one recording."""
    heard, at = drive(), drive().at
    heard = garbage(0.01).into(placeholder(3.7).into(heard, at(0), 5), at(0.05))
    heard = OF_A_CELL["stuck"].into(heard, at(0.1), 200, [1])
    heard = OF_THE_CURRENT["stuck at 0"].into(heard, at(0.4), 200)
    return OF_THE_CURRENT["reversed"].into(SILENCE.into(heard, at(0.65), 60), at(0.8))


def document(monitor):
    return pack_document(monitor.snapshot())


def later(heard, by_s):
    readings = heard.readings.copy()
    readings["time_s"] += by_s
    return Heard(heard.spec, readings)


def restored(monitor, spec=None, now_s=None):
    twin = Monitor(spec or monitor.spec)
    twin.restore(json.loads(json.dumps(monitor.save(), allow_nan=False)), now_s)
    return twin


@pytest.mark.parametrize("seed", range(4))
def test_results_do_not_depend_on_batches_ticks_snapshots_or_saving(seed):
    whole, random = troubled().play(sample_every_s=60), np.random.default_rng(seed)
    assert {"voltage_sensor", "current_sensor", "current_sign", "bus_silent"} <= set(document(whole)["alarms_raised"])
    readings, monitor = troubled().readings, Monitor(troubled().spec, sample_every_s=60)
    cuts = np.concatenate([random.integers(0, len(readings), 10 ** (1 + seed % 3)), np.arange(200)])
    for part in np.split(readings, np.sort(cuts)):
        if len(part) and random.random() < 0.3 and not math.isnan(monitor.snapshot().time_s):
            monitor.tick(random.uniform(monitor.snapshot().time_s, part["time_s"][0]))
        monitor.feed(part)
        if random.random() < 0.05:
            monitor.save()
    assert document(monitor) == document(whole)
    assert monitor.take_alarm_events() == whole.take_alarm_events()
    assert list(map(pack_document, monitor.take_samples())) == list(map(pack_document, whole.take_samples()))


def test_a_sample_uses_nothing_that_came_after_it():
    samples = troubled().play(sample_every_s=100).take_samples()
    assert len(samples) > 10
    for sample in samples[1::3]:
        assert np.array_equal(troubled().until(sample.now_s).play().snapshot().cells.soc, sample.cells.soc)


@pytest.mark.parametrize("seed", range(5))
def test_no_reading_can_make_a_document_that_is_not_json(seed):
    random, readings = np.random.default_rng(seed), drive().readings.copy()
    spoiled = random.random(len(readings)) < 0.2 * seed + 0.01
    odd = [math.nan, math.inf, -math.inf, 0, 1e300, -1e300, 1e-300, 2.1, 4.5, 500, -500]
    readings["value"][spoiled] = random.choice(odd, spoiled.sum())
    found = document(Heard(drive().spec, readings).play())
    json.dumps(found, allow_nan=False)
    assert all(0 <= cell["soc"] <= 1 for cell in found["cells"])


def test_what_was_never_heard_is_null():
    waiting = document(Monitor(drive().spec))
    assert (waiting["status"], waiting["soc"], waiting["current_a"]) == ("waiting", None, None)
    found = document(dataclasses.replace(placeholder(0), change=None).into(drive(), drive().at(0), cells=[3]).play())
    assert [found["cells"][3][key] for key in ("status", "voltage_v", "soc")] == ["waiting", None, None]
    assert (found["status"], found["voltage_v"]) == ("degraded", None)
    assert found["soc"] == pytest.approx(drive().play().snapshot().soc, abs=0.03)


def test_a_bus_that_sleeps_keeps_its_last_values_marked_stale():
    monitor = drive().play()
    awake = document(monitor)
    monitor.tick(drive().at(1) + DAY_S)
    asleep = document(monitor)
    assert (awake["status"], asleep["status"], asleep["soc"]) == ("ok", "stale", awake["soc"])
    assert [(cell["status"], cell["voltage_v"]) for cell in asleep["cells"]] == [
        ("stale", cell["voltage_v"]) for cell in awake["cells"]
    ]
    assert [alarm["kind"] for alarm in asleep["alarms"]] == ["bus_silent"]


@pytest.mark.parametrize("step_s", [60, DAY_S, 3650 * DAY_S])
def test_no_charge_is_counted_over_a_step_of_the_clock(step_s):
    readings = drive().readings.copy()
    readings["time_s"][readings["time_s"] > drive().at(0.5)] += step_s
    found, healthy = Heard(drive().spec, readings).play().snapshot(), drive().play().snapshot()
    assert found.discharged_ah == pytest.approx(healthy.discharged_ah, abs=0.02)
    assert found.cells.soc == pytest.approx(healthy.cells.soc, abs=0.02)
    assert found.cells.capacity_ah == pytest.approx(healthy.cells.capacity_ah, rel=0.03)


def test_the_totals_are_the_current_as_measured():
    currents = drive().readings[drive().readings["kind"] == CURRENT]
    charges_ah = currents["value"][:-1] * np.diff(currents["time_s"]) / 3600
    found = drive().play().snapshot()
    assert found.discharged_ah == pytest.approx(charges_ah.clip(min=0).sum())
    assert found.charged_ah == pytest.approx(-charges_ah.clip(max=0).sum())


def test_a_declared_lag_gives_the_resistance_of_a_pack_without_one():
    readings = drive().readings.copy()
    readings["time_s"][readings["kind"] == CELL_VOLTAGE] += 2
    readings = readings[readings["time_s"].argsort(kind="stable")]
    found = Heard(dataclasses.replace(drive().spec, voltage_lag_s=2.0), readings).play().snapshot()
    assert found.cells.r0_ohm == pytest.approx(drive().play().snapshot().cells.r0_ohm, rel=0.02)


def test_voltages_that_are_sent_more_often_than_measured_do_not_shrink_the_resistance():
    readings = drive().readings.copy()
    for index in range(drive().spec.cell_count):
        own = (readings["kind"] == CELL_VOLTAGE) & (readings["index"] == index)
        readings["value"][own] = readings["value"][own][np.arange(own.sum()) // 15 * 15]
    found = Heard(drive().spec, readings).play().snapshot()
    assert not found.alarms
    assert found.cells.r0_ohm == pytest.approx(drive().play().snapshot().cells.r0_ohm, rel=0.2)


def test_a_restart_in_mid_drive_goes_on_as_if_there_were_none():
    first = drive().until(drive().at(0.5))
    monitor = restored(first.play())
    monitor.feed(drive().readings[len(first.readings) :])
    found, whole = monitor.snapshot(), drive().play().snapshot()
    assert found.discharged_ah == pytest.approx(whole.discharged_ah, abs=0.001)
    assert found.cells.soc == pytest.approx(whole.cells.soc, abs=0.002)
    assert found.cells.r0_ohm == pytest.approx(whole.cells.r0_ohm, rel=0.01)
    assert found.cells.capacity_ah == pytest.approx(whole.cells.capacity_ah, rel=0.005)


@pytest.mark.parametrize("away_s", [DAY_S, -1000 * DAY_S], ids=["a day", "a clock that lost the date"])
def test_after_time_away_the_voltage_overrules_the_soc_and_health_is_kept(away_s):
    monitor = drive().play()
    before, used = monitor.snapshot(), later(simulated(120, cell_count=6, soc=0.35, current_a=0), away_s)
    monitor = restored(monitor, now_s=used.at(0))
    assert (monitor.snapshot().cells.soc_std > 2 * before.cells.soc_std).all()
    monitor.feed(used.readings)
    found = monitor.snapshot()
    assert found.cells.soc == pytest.approx(used.play().snapshot().cells.soc, abs=0.03)
    assert found.cells.capacity_ah == pytest.approx(before.cells.capacity_ah, rel=0.01)
    assert found.cells.resistance_growth == pytest.approx(before.cells.resistance_growth, abs=0.05)
    assert not found.alarms


def test_a_fault_after_a_restart_falls_back_on_the_saved_health():
    monitor = drive().play()
    before, monitor = monitor.snapshot(), restored(monitor)
    monitor.feed(later(OF_THE_CURRENT["reversed"].into(drive(), drive().at(0)), DAY_S).readings)
    assert monitor.snapshot().cells.capacity_ah == pytest.approx(before.cells.capacity_ah, rel=1e-3)


@pytest.mark.parametrize(
    "change", [{"cell_count": 4}, {"cell_count": 9}, {"estimator": "ekf-soh"}, {"cell_model": "generic-nmc"}], ids=str
)
def test_saved_state_serves_a_pack_file_that_has_changed(change):
    monitor = drive().play()
    found = restored(monitor, load_pack("bmsd", **{"cell_count": 6} | change)).snapshot()
    assert found.cells.soc[:4] == pytest.approx(monitor.snapshot().cells.soc[:4], abs=1e-6)
    assert np.isnan(found.cells.soc[6:]).all()


@pytest.mark.parametrize(("change", "cause"), [({"format": 99}, "newer bmsd"), ({"diagnostics": {}}, "damaged")])
def test_state_that_cannot_be_used_is_refused_and_changes_nothing(change, cause):
    monitor = drive().play()
    before = document(monitor)
    with pytest.raises(BmsdError, match=cause):
        monitor.restore(monitor.save() | change)
    assert document(monitor) == before


def test_a_replaced_cell_starts_anew_and_the_others_are_untouched():
    monitor = OF_A_CELL["0 V"].into(drive(), drive().at(0.5), cells=[1]).play()
    before = document(monitor)
    monitor.reset_cell(1)
    found = document(monitor)
    assert (found["cells"][1]["status"], found["cells"][1]["soc"], found["alarms"]) == ("waiting", None, [])
    assert found["cells"][0] == before["cells"][0]
    with pytest.raises(BmsdError, match="the cells are 0 to 5"):
        monitor.reset_cell(6)


def test_a_trace_changes_neither_the_estimates_nor_the_alarms():
    low = dataclasses.replace(drive().spec.limits, max_voltage_v=3.0)
    heard, traced = Heard(dataclasses.replace(drive().spec, limits=low), drive().readings), []
    found = document(heard.play(trace=traced.append))
    assert found == document(heard.play())
    assert {alarm["kind"] for alarm in found["alarms"]} == {"over_voltage"}
    assert sum(map(len, traced)) == (drive().readings["kind"] == CELL_VOLTAGE).sum()
