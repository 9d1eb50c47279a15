import json

import numpy as np
import pytest

from bmsd.diagnostics.tuning import ODD_COLD_C
from bmsd.monitor.monitor import Monitor
from bmsd.readings import CELL_VOLTAGE, TEMPERATURE
from bmsd.sim.cells import Fault
from bmsd.sim.pack import DEMO_SPEED, weak_cell
from harness import daily_use
from tests.monitor.rig import DAY_S, HOUR_S, MINUTE_S, Rig, of

THREE_FAULTS = [Fault(1, high_resistance=0.6), Fault(4, low_capacity=0.12), Fault(9, self_discharge=0.02)]
THREE_ALARMS = {("high_resistance", 1), ("low_capacity", 4), ("self_discharge", 9)}


def drive_and_park(rig):
    """A whole drive and half a charge show capacity, and the days after them a leak."""
    return rig.run_until("charging").run(HOUR_S).run(2.5 * DAY_S, 0)


def parked(soc, fault=THREE_FAULTS[2], **settings):
    return Rig(12, soc=soc, faults=[fault], period_s=30, **settings).run(MINUTE_S, 0)


def test_the_demos_weak_cell_is_found_within_two_minutes():
    rig, cell = Rig(96, faults=None), weak_cell(96).cell
    assert set(rig.run(20 * DEMO_SPEED).active) == {("high_resistance", cell)}
    assert set(rig.run(100 * DEMO_SPEED).active) == {("high_resistance", cell), ("low_capacity", cell)}


def test_the_three_causes_are_told_apart_and_sized():
    rig = drive_and_park(Rig(12, faults=THREE_FAULTS, period_s=10))
    assert set(rig.active) == THREE_ALARMS
    assert sum(rig.raised.values()) == 3
    assert "more resistance than its peers" in rig.active["high_resistance", 1].message
    assert "less charge than its peers" in rig.active["low_capacity", 4].message
    assert float(rig.active["self_discharge", 9].message.split()[3]) == pytest.approx(2, abs=0.7)


@pytest.mark.slow
def test_a_method_without_resistance_or_capacity_still_finds_the_leak_and_nothing_else():
    rig = drive_and_park(Rig(12, faults=THREE_FAULTS, period_s=10, spec={"estimator": "coulomb"}))
    assert set(rig.active) == {("self_discharge", 9)}


def test_of_two_cells_neither_is_the_odd_one():
    assert Rig(2, faults=THREE_FAULTS[:1]).run(30 * MINUTE_S).raised == {}


def test_a_limit_can_be_widened_for_a_pack_of_unlike_cells():
    assert Rig(faults=THREE_FAULTS[:1], limits={"max_resistance_excess": 1.0}).run(30 * MINUTE_S).raised == {}


def test_a_cold_cell_is_not_a_bad_one():
    def cold_rig(change=None):
        rig = Rig(12)
        rig.pack._cells["warmer_c"][5] -= ODD_COLD_C - 2  # any colder, and its sensor is taken to be loose
        rig.pack._cells["temperature_c"][5] -= ODD_COLD_C - 2
        return rig.run(30 * MINUTE_S, change=change)

    def hide_it(readings):
        readings["value"][of(readings, TEMPERATURE, 5)] = readings["value"][of(readings, TEMPERATURE, 4)]

    assert cold_rig().raised == {}
    assert ("high_resistance", 5) in cold_rig(hide_it).active


@pytest.mark.slow
def test_a_cell_that_falls_near_full_charge_may_be_being_balanced():
    assert "self_discharge" not in parked(0.97, balancing="unflagged").run(3 * DAY_S).raised


@pytest.mark.slow
def test_flagged_bleeding_does_not_hide_a_leak_near_full_charge():
    rig = Rig(12, soc=0.1, parked_s=4 * DAY_S, period_s=30)
    rig.pack.advance(4 * DAY_S - HOUR_S)
    rig.pack.add_fault(THREE_FAULTS[2])
    rig.run(4 * DAY_S)
    assert np.ptp(rig.pack.truth().soc) < 0.03
    assert ("self_discharge", 9) in rig.active


@pytest.mark.slow
def test_a_high_cell_that_is_brought_down_to_its_peers_at_half_charge_is_no_leak():
    rig = parked(0.5, balancing="off")
    rig.pack._cells["soc"][9] = np.median(rig.pack.truth().soc) + 0.04
    assert "self_discharge" not in rig.run(2 * DAY_S).raised
    assert ("self_discharge", 9) in rig.run(DAY_S).active  # it goes on past them


@pytest.mark.slow
def test_coarse_readings_of_a_still_pack_are_no_leak():
    def coarsen(readings):
        voltages = of(readings, CELL_VOLTAGE)
        readings["value"][voltages] = (readings["value"][voltages] / 0.01).round() * 0.01

    rig = Rig(24, soc=0.45, period_s=30).run(1, 0, coarsen)
    rig.pack._cells["leak_per_day"] += 0.003  # all alike, so that one after another crosses a step
    assert "self_discharge" not in rig.run(5 * DAY_S, change=coarsen).raised


def test_a_leak_is_found_on_a_bus_that_wakes_for_minutes_a_day_with_a_restart_each_time():
    rig = parked(0.6)
    for _ in range(6):
        saved = json.loads(json.dumps(rig.run(4 * MINUTE_S).monitor.save(), allow_nan=False))
        rig.pack.advance(DAY_S)
        rig.monitor = Monitor(rig.spec)
        rig.monitor.restore(saved)
    assert ("self_discharge", 9) in rig.active


def test_a_short_is_found_within_hours():
    assert ("self_discharge", 9) in parked(0.6, Fault(9, self_discharge=0.2)).run(12 * HOUR_S).active


def test_a_replaced_cell_starts_with_a_clean_record():
    rig = parked(0.6).run(2 * DAY_S)
    assert ("self_discharge", 9) in rig.active
    rig.pack._cells[9] = rig.pack._cells[8]
    rig.monitor.reset_cell(9)
    assert not rig.run(DAY_S).active


def test_alarms_and_answers_do_not_depend_on_batches():
    whole, cut = (Rig(12, faults=THREE_FAULTS, period_s=10, limits={"max_discharge_a": 90}) for _ in range(2))
    whole.run(2 * HOUR_S)
    for seconds in np.diff([0, *np.sort(np.random.default_rng(0).integers(0, 2 * HOUR_S, 300)), 2 * HOUR_S]):
        cut.run(seconds)
    assert whole.document == cut.document
    assert whole.monitor.save() == cut.monitor.save()
    assert len(whole.raised) >= 3


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(daily_use.HEALTHY_PACKS))
def test_a_healthy_pack_raises_nothing(seed):
    assert daily_use.alarms_raised(daily_use.healthy_pack(seed), days=2) == []
