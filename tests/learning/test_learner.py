"""The learner, through the monitor, on cells that are in no family."""

import dataclasses
import json
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pytest

import bmsd
from bmsd.cell.charge_voltage import charged_to
from bmsd.documents import pack_document, soh_document
from bmsd.learning import evidence, learner
from bmsd.readings import CURRENT
from tests.learning.plant import RATED_AH, Plant

MODELS = ("generic-nmc", "generic-lfp")


@cache
def cycled(model="generic-nmc", cells=1):
    """Two cycles, a charge that was not logged, and half a drive."""
    return Plant(model, cells=cells).rest().cycle(2).park(soc=0.9).rest().drive(0.25)


def restarted(monitor, plant, spec=None):
    twin = plant.monitor(spec)
    twin.restore(json.loads(json.dumps(monitor.save(), allow_nan=False)))
    return twin


@pytest.mark.parametrize("estimator", ["joint-ekf", "dual-ekf"])
@pytest.mark.parametrize("model", MODELS)
def test_two_cycles_teach_the_capacity_and_the_soc(model, estimator):
    found = bmsd.estimate(*cycled(model).signals(), cell=model, capacity_ah=RATED_AH, estimator=estimator)
    assert found.capacity_ah[-1] == pytest.approx(80, rel=0.03)
    assert abs(found.capacity_ah[-1] - 80) / 2 < found.capacity_std_ah[-1] < 2.5
    assert found.soc[-1] == pytest.approx(0.25, abs=0.03)
    assert np.mean(np.abs(found.soc - cycled(model).table[2]) > 2 * found.soc_std + 0.01) < 0.08


def test_the_learned_curve_is_the_cells_own():
    model, soc = cycled().heard().snapshot().model, np.linspace(0.15, 0.95, 17)
    true_v = np.interp(soc, *cycled().curve)
    assert np.interp(soc, model.ocv_soc, model.ocv_v) == pytest.approx(true_v, abs=0.015)
    generic = bmsd.load_cell("generic-nmc")
    assert np.abs(np.interp(soc, generic.ocv_soc, generic.ocv_v) - true_v).max() > 0.15


def test_without_learning_the_model_stays_and_the_band_covers_its_family():
    snapshot = cycled().heard(cycled().spec(learn=False)).snapshot()
    assert snapshot.model is snapshot.spec.cell
    assert snapshot.soc_std > 0.08
    assert snapshot.knowledge.counted.capacity_ah == pytest.approx(80, rel=0.02)


def test_a_pack_at_rest_is_as_rated_and_says_that_it_does_not_know():
    found = pack_document(Plant().rest(3600).heard().snapshot())
    assert found["soh"] == pytest.approx(1, abs=0.01)
    assert found["soh_std"] > 0.08
    assert found["counted_capacity_ah"] is None


def test_short_drives_are_chained_across_the_hours_parked():
    plant = Plant().charge().rest()
    for soc in np.arange(0.9, 0.05, -0.1):
        plant.drive(soc).rest(200).park().rest(100)
    snapshot = plant.drive().heard().snapshot()
    assert snapshot.knowledge.counted.capacity_ah == pytest.approx(80, rel=0.02)
    assert snapshot.capacity_ah == pytest.approx(80, rel=0.03)


def test_nothing_is_counted_across_a_charge_that_was_not_logged():
    plant = Plant().charge().rest().drive(0.5).park(soc=0.8).rest().drive()
    assert plant.heard().snapshot().knowledge.counted is None


@pytest.mark.parametrize("estimator", ["joint-ekf", "dual-ekf"])
def test_an_lfp_pack_that_was_left_full_is_still_full_when_its_voltage_has_settled(estimator):
    plant = Plant("generic-lfp").rest().cycle().charge().rest(60).park(soc=0.975).rest(1200)
    found = bmsd.estimate(*plant.signals(), cell="generic-lfp", capacity_ah=RATED_AH, estimator=estimator)
    assert np.ptp(plant.table[3, -61:-59]) > 0.08
    assert found.soc[-60:].min() > 0.9
    assert found.soc[-1] > 0.96


@pytest.mark.parametrize("soc", [0.3, 0.5, 0.7, 0.9])
def test_an_lfp_pack_that_is_found_at_work_after_an_unlogged_charge_is_within_its_band(soc):
    plant = Plant("generic-lfp").rest().cycle(2).park(soc=soc + 0.08)
    before = plant.table.shape[1]
    resumed = plant.drive(soc).table.shape[1]
    table = np.delete(plant.drive().table, slice(before, resumed), axis=1)
    found = bmsd.estimate(*table[[0, 1, 3]], 25.0, cell="generic-lfp", capacity_ah=RATED_AH)
    errors = np.abs(found.soc - table[2])[before:]
    assert np.mean(errors > 2 * found.soc_std[before:] + 0.02) < 0.05
    assert np.mean(errors) < 0.06


def test_a_capacity_stays_in_doubt_until_the_cell_has_been_near_empty():
    plant = Plant(capacity_ah=100)
    for _ in range(4):
        plant.charge().rest().drive(0.3).rest()
    shallow, deep = plant.heard().snapshot(), plant.drive().rest().heard().snapshot()
    assert shallow.capacity_std_ah >= 0.07 * shallow.capacity_ah - 1e-6
    assert abs(shallow.capacity_ah - 100) < 2 * shallow.capacity_std_ah
    assert deep.capacity_std_ah < 3


def test_a_new_cell_in_a_worn_pack_is_seen_to_be_larger():
    plant = Plant(cells=5, capacity_ah=np.array([80, 80, 98, 80, 80]), soc=0.8).rest().cycle(4)
    assert plant.heard().snapshot().cells.capacity_ah == pytest.approx(plant.capacity_ah, rel=0.07)


def test_a_cell_that_collapses_at_rest_gives_no_count_of_the_capacity():
    plant = Plant(cells=5).charge().rest().drive(0.6).rest(3600)
    readings, monitor = plant.readings().reshape(-1, 7), plant.monitor()
    readings["value"][-120:, 4] -= np.linspace(0, 1.2, 120)
    monitor.feed(readings.ravel())
    found = monitor.snapshot().knowledge
    assert (found.seen_full, found.seen_empty, found.counted) == (True, False, None)


def test_the_count_tells_a_buyer_how_it_was_made():
    plant = Plant().charge().rest().drive()
    counted, (time_s, current_a, _, voltage_v) = soh_document(plant.heard().snapshot())["counted"], plant.table
    drawn_a = current_a[current_a > 0]
    assert counted["capacity_ah"] == pytest.approx(drawn_a.sum() * plant.period_s / 3600, rel=0.003)
    assert (counted["direction"], counted["temperature_c"]) == ("discharge", pytest.approx(25))
    assert counted["time_s"] == pytest.approx(time_s[-1], abs=2 * plant.period_s)
    assert drawn_a.mean() * 0.8 < counted["current_a"] < drawn_a.max()
    assert (counted["full_voltage_v"], counted["empty_voltage_v"]) == pytest.approx((4.19, voltage_v[-1]), abs=0.02)


def test_an_owners_gentler_limit_is_not_full():
    plant = Plant(capacity_ah=100)
    for _ in range(3):
        plant.charge(4.1).rest().drive().rest()
    snapshot = plant.charge(4.1).rest().heard().snapshot()
    assert (snapshot.knowledge.seen_full, snapshot.knowledge.counted) == (False, None)
    assert snapshot.soc == pytest.approx(plant.soc[0], abs=0.04)
    assert snapshot.capacity_ah == pytest.approx(100, rel=0.05)


def test_the_data_sheets_charge_voltage_is_full():
    plant = Plant(capacity_ah=100).charge(4.1).rest().drive().rest().charge(4.1).rest()
    found = bmsd.estimate(*plant.signals(), cell="generic-nmc", capacity_ah=RATED_AH, full_voltage_v=4.1)
    assert found.soc[-1] > 0.98
    assert found.capacity_ah[-1] == pytest.approx(100 * plant.soc[0], rel=0.03)


@pytest.mark.parametrize("volts", [42, 3.6, float("nan")])
def test_a_charge_voltage_that_the_model_cannot_have_is_refused(volts):
    with pytest.raises(bmsd.BmsdError, match=r"charged to 4\.2 V"):
        charged_to(bmsd.load_cell("generic-nmc"), volts)


def test_where_lfp_owners_stop_is_full():
    snapshot = Plant("generic-lfp").rest().charge(3.45).rest(60).heard().snapshot()
    assert snapshot.knowledge.seen_full
    assert snapshot.soc > 0.97


def test_a_rating_that_is_far_too_low_gives_way_to_the_count():
    assert cycled().heard(cycled().spec(rated_ah=50)).snapshot().capacity_ah == pytest.approx(80, rel=0.04)


def test_a_weak_cell_keeps_its_own_capacity_and_imbalance_is_not_wear():
    plant = Plant(cells=5, capacity_ah=np.array([80, 80, 68, 80, 80]), soc=0.5).rest().cycle(4)
    found = pack_document(plant.heard().snapshot())
    assert [cell["capacity_ah"] for cell in found["cells"]] == pytest.approx(plant.capacity_ah, rel=0.06)
    assert found["soh"] == pytest.approx(0.776, abs=0.04)
    assert found["counted_capacity_ah"] == pytest.approx(68, rel=0.02)


def test_it_follows_a_cell_that_ages_and_keeps_no_more_for_it():
    plant = Plant(capacity_ah=95).cycle(3)
    young = plant.heard()
    for _ in range(20):
        plant.capacity_ah *= 0.994
        plant.ohm *= 1.015
        plant.curve[1][3:8] -= 0.002
        plant.cycle()
    old = plant.heard()
    found, soc = old.snapshot(), [0.2, 0.35]
    assert found.capacity_ah == pytest.approx(plant.capacity_ah[0], rel=0.035)
    assert np.interp(soc, found.model.ocv_soc, found.model.ocv_v) == pytest.approx(
        np.interp(soc, *plant.curve), abs=0.015
    )
    assert found.cells.resistance_rise[0] == pytest.approx(1.015**20 - 1, abs=0.1)
    assert old.save()["learner"]["evidence"]["rows"]["count"] <= evidence.MOST_ROWS + 10
    assert len(json.dumps(old.save())) < 1.5 * len(json.dumps(young.save()))


@pytest.mark.parametrize("model", MODELS)
def test_neither_batches_nor_a_thread_for_the_fits_change_a_result(model):
    plant, random = cycled(model, cells=3), np.random.default_rng(0)
    with ThreadPoolExecutor(1) as executor:
        monitor = plant.monitor(executor=executor)
        for part in np.split(plant.readings(), np.sort(random.integers(0, len(plant.readings()), 300))):
            monitor.feed(part)
    assert pack_document(monitor.snapshot()) == pack_document(plant.heard().snapshot())


def test_an_estimate_uses_no_later_row():
    signals = np.array(cycled().signals()[:3])
    whole, early = (bmsd.estimate(*signals[:, :rows], cell="generic-nmc", capacity_ah=RATED_AH) for rows in (None, 700))
    assert np.array_equal(np.array(dataclasses.astuple(whole))[:, :700], dataclasses.astuple(early))


@pytest.mark.parametrize("share", [0.1, 0.35, 0.9])
def test_what_was_learned_survives_a_restart(share):
    plant, readings = cycled(cells=3), cycled(cells=3).readings()
    cut, before = 5 * int(share * len(readings) / 5), plant.monitor()
    before.feed(readings[:cut])
    after = restarted(before, plant)
    assert after.snapshot().model.digest == before.snapshot().model.digest
    after.feed(readings[cut:])
    found, whole = after.snapshot(), plant.heard().snapshot()
    assert found.cells.capacity_ah == pytest.approx(whole.cells.capacity_ah, rel=0.005)
    assert found.cells.soc == pytest.approx(whole.cells.soc, abs=0.005)
    assert found.knowledge.counted.capacity_ah == pytest.approx(whole.knowledge.counted.capacity_ah, rel=1e-3)


def test_correcting_the_rating_keeps_the_evidence():
    plant = Plant().rest().cycle(2)
    heard = len(plant.readings())
    monitor = restarted(plant.heard(), plant, plant.spec(rated_ah=85))
    monitor.feed(plant.park().rest().readings()[heard:])
    found = monitor.snapshot()
    assert found.capacity_ah == pytest.approx(80, rel=0.03)
    assert found.capacity_std_ah < 2.5
    assert found.knowledge.counted.capacity_ah == pytest.approx(80, rel=0.02)


def test_a_current_with_the_wrong_sign_teaches_nothing():
    plant = Plant(cells=3, period_s=5).rest().drive(0.2)
    readings, monitor = plant.readings(), plant.monitor()
    readings["value"][readings["kind"] == CURRENT] *= -1
    monitor.feed(readings)
    found = monitor.snapshot()
    assert [alarm.kind for alarm in found.alarms] == ["current_sign"]
    assert found.model is found.spec.cell
    assert found.cells.capacity_ah == pytest.approx(RATED_AH, rel=0.01)


def test_a_fitted_model_is_kept_while_it_fits_and_replaced_when_it_is_another_cells():
    plant, fitted = Plant(), bmsd.load_cell("panasonic-18650pf")
    plant.curve = np.append(-0.02, fitted.ocv_soc), np.append(2.3, fitted.ocv_v)
    found = plant.charge(4.15).drive().rest().charge(4.15).heard(plant.spec(model=fitted.name)).snapshot()
    assert found.model is found.spec.cell
    found = cycled().heard(cycled().spec(model=fitted.name)).snapshot()
    assert found.model is not found.spec.cell
    assert found.capacity_ah == pytest.approx(80, rel=0.03)


def test_a_fit_that_fails_leaves_the_filters_running(monkeypatch):
    monkeypatch.setattr(learner, "fit", lambda problem: np.linalg.cholesky(-np.eye(2)))
    found = cycled().heard().snapshot()
    assert found.model is found.spec.cell
    assert 0 < found.soc < 1
