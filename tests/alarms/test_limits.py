import numpy as np
import pytest

from bmsd.analytics.power_energy import current_limits
from bmsd.readings import CELL_VOLTAGE, TEMPERATURE
from bmsd.sim.cells import Fault
from tests.monitor.rig import HOUR_S, MINUTE_S, Rig, of


@pytest.mark.parametrize(
    ("kind", "soc", "current_a", "limit_v", "words"),
    [
        ("over_voltage", 0.7, -60, 4.2, "above the limit of 4.2 V, while charging"),
        ("under_voltage", 0.3, 60, 2.5, "below"),
    ],
)
def test_a_cell_driven_past_the_models_voltage_is_named_until_it_is_back(kind, soc, current_a, limit_v, words):
    rig = Rig(soc=soc, faults=[Fault(3, high_resistance=0.15, low_capacity=0.3)]).run(5, current_a)
    while np.sign(current_a) * (limit_v - rig.pack.truth().voltage_v[3]) < 0.015:
        rig.run(1)
    crossed_s = rig.pack.time_s
    alarm = rig.run(15).active[kind, 3]
    assert rig.raised[kind] == 1
    assert words in alarm.message
    assert alarm.since_s == pytest.approx(crossed_s, abs=25)
    assert (kind, 3) not in rig.run(5 * MINUTE_S, -current_a / 2).active


def test_a_voltage_that_hovers_at_its_limit_makes_one_alarm():
    rig = Rig(3).run(MINUTE_S, 0)
    limit_v = rig.pack.truth().voltage_v.max() - 0.01
    rig = Rig(3, limits={"max_voltage_v": limit_v})
    for _ in range(20):
        rig.run(40, -3).run(40, 3)
    assert rig.raised == {"over_voltage": 1}
    assert rig.active
    assert not rig.monitor.snapshot().past_alarms


@pytest.mark.parametrize("period_s", [1, 30])
@pytest.mark.parametrize(("kind", "false"), [(CELL_VOLTAGE, 4.25), (CELL_VOLTAGE, 2.3), (TEMPERATURE, 70)])
def test_one_false_reading_is_no_alarm_however_slow_the_bus(period_s, kind, false):
    def spoil(readings):
        readings["value"][of(readings, kind, 2).argmax()] = false

    rig = Rig(soc=0.97, period_s=period_s).run(10 * MINUTE_S, 0).run(10 * MINUTE_S, change=spoil)
    assert rig.raised == {}


def test_a_current_must_outlast_the_delay():
    rig = Rig(limits={"max_discharge_a": 100, "max_charge_a": 20, "delay_s": 8}).run(MINUTE_S, 0)
    assert rig.run(6, 120).run(MINUTE_S, 50).raised == {}
    alarm = rig.run(11, -30).active["over_current", None]
    assert alarm.since_s == pytest.approx(rig.pack.time_s - 11, abs=1.5)
    assert "was charged at up to 30" in alarm.message
    assert "limit of 20 A" in alarm.message
    assert rig.run(5 * MINUTE_S, -19).active  # not yet well inside
    assert not rig.run(3 * MINUTE_S, -10).active


def test_sprints_past_the_limit_make_one_alarm():
    rig = Rig(limits={"max_discharge_a": 100})
    for _ in range(15):
        rig.run(9, 120).run(34, 10)
    assert rig.raised == {"over_current": 1}


def test_the_default_current_limit_takes_a_half_full_new_cell_to_its_voltage_limit_in_ten_seconds():
    rig = Rig(1, soc=0.5, fade=0, ambient_c=21, period_s=0.1)
    discharge_a, charge_a = current_limits(rig.spec.cell, rig.spec.limits)
    assert rig.run(10, -charge_a).pack.truth().voltage_v[0] == pytest.approx(4.2, abs=0.08)
    assert discharge_a > charge_a


def test_one_hot_sensor_is_named():
    def heat(readings):
        hot = of(readings, TEMPERATURE, 5)
        readings["value"][hot] += np.linspace(0, 45, hot.sum())

    rig = Rig().run(30 * MINUTE_S, 0, heat)
    assert rig.active["over_temperature", None].message.startswith("Temperature sensor 5 (cell 5) rose to 6")


def test_a_cold_pack_is_one_alarm():
    rig = Rig(ambient_c=-28).run(5 * MINUTE_S, 0)
    assert rig.raised == {"under_temperature": 1}
    assert rig.active["under_temperature", None].message.endswith("limit of -20 °C; so did 7 others.")


def test_below_freezing_a_pack_may_drive_and_brake_but_not_charge():
    rig = Rig(ambient_c=-15, soc=0.5).run(5 * MINUTE_S, 10).run(MINUTE_S, -10).run(MINUTE_S, 10)
    assert rig.raised == {}
    assert "0 °C for charging" in rig.run(5 * MINUTE_S, -10).active["under_temperature", None].message
    assert not rig.run(5 * MINUTE_S, 0).active


def test_a_cell_far_below_the_rest_is_an_imbalance_and_a_small_cell_is_not():
    drained = Rig(soc=0.7, faults=[Fault(2, self_discharge=0.5)], period_s=10).run(14 * HOUR_S, 0)
    assert "cell 2 at" in drained.active["imbalance", None].message
    small = Rig(soc=0.95, faults=[Fault(2, low_capacity=0.3)], period_s=10).run(1.4 * HOUR_S, 20).run(HOUR_S, 0)
    assert np.ptp(small.pack.truth().soc) > 0.2
    assert "imbalance" not in small.raised
