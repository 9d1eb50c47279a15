"""Faulty sensors on a simulated pack, and on measured cells and real packs, against the same run without the fault."""

import dataclasses
import json
import math
from functools import cache

import numpy as np
import pytest

from bmsd.decode.decoder import Decoder
from bmsd.readings import BALANCING, CELL_VOLTAGE, CURRENT, TEMPERATURE
from bmsd.sim import cells as simulated_cells
from bmsd.sim.pack import SimulatedPack
from bmsd.snapshot.pack import FAULTY, OK
from harness.fault_trials import BUSES, Trial, drives, sensor_alarms
from harness.injection import OF_A_CELL, OF_THE_CURRENT, SILENCE, Fault, false_current, garbage, placeholder, shift
from harness.pack_recordings import Heard, logged, measured, simulated
from tests.support import shared

DRIVE_S = 1500
CELL = 2


def scattered(low_c, high_c):
    def change(values, random, one_c_a):
        false_a = one_c_a * random.uniform(low_c, high_c, len(values))
        return np.where(random.random(len(values)) < 0.02, false_a, values)

    return Fault(CURRENT, change)


SCATTERED_IN_THE_CURRENT = {
    "random bits": scattered(-3, 15),
    "random bits of a wide signal": scattered(-100, 100),
    "a plausible placeholder": scattered(3, 3),
}


@cache
def drive(cell_model=None):
    return simulated(DRIVE_S, cell_count=8, cell_model=cell_model)


@cache
def trial(share=0.4):
    return Trial(drive(), share)


def assert_unharmed(outcome):
    assert outcome.soc_sigmas < 3
    assert outcome.resistance_harm < 0.08
    assert outcome.capacity_harm < 0.02


def raised(monitor):
    return {kind for kind, count in monitor.snapshot().alarms_raised.items() if count}


@pytest.mark.parametrize("name", OF_A_CELL)
def test_a_cell_with_a_bad_sensor_is_named_and_goes_on_by_counting_charge(name):
    outcome = trial().run(OF_A_CELL[name], cells=[CELL])
    assert outcome.raised == {"voltage_sensor": 1}
    assert outcome.soc_error < 0.02
    assert_unharmed(outcome)


def test_a_faulty_cell_is_less_sure_and_left_out_of_the_pack():
    found = OF_A_CELL["stuck"].into(drive(), trial().from_s, cells=[CELL]).play().snapshot()
    assert [(alarm.kind, alarm.cell) for alarm in found.alarms] == [("voltage_sensor", CELL)]
    assert found.alarms[0].since_s == pytest.approx(trial().from_s, abs=5)
    assert (found.status, found.cells.status[CELL], found.counted[CELL]) == ("degraded", FAULTY, False)
    assert found.cells.soc_std[CELL] > trial().healthy.soc_std[CELL]


@pytest.mark.parametrize("name", ["stuck", "0 V", "200 mV low", "half garbage"])
def test_a_sensor_that_is_mended_is_believed_again(name):
    monitor = OF_A_CELL[name].into(drive(), drive().at(0.2), 300, [CELL]).play()
    assert sensor_alarms(monitor) == {"voltage_sensor": 1}
    assert not monitor.snapshot().alarms
    assert (monitor.snapshot().cells.status == OK).all()


def test_a_shifted_sensor_is_never_believed_while_it_stays_shifted():
    hours = simulated(3 * 3600, cell_count=4, period_s=5)
    outcome = Trial(hours, 0.05).run(shift(-0.2), cells=[CELL])
    assert outcome.raised == {"voltage_sensor": 1}
    assert outcome.capacity_harm < 0.02


@pytest.mark.parametrize("cells", [[4, 5, 6], list(range(8))], ids=["a module", "all"])
def test_frozen_voltages_are_not_blamed_on_the_current(cells):
    outcome = trial().run(OF_A_CELL["stuck"], cells=cells)
    assert outcome.raised == {"voltage_sensor": 1}
    assert_unharmed(outcome)


def test_a_gateway_that_repeats_old_frames_teaches_no_capacity():
    hour = simulated(3600, cell_count=4)
    currents = hour.readings[(hour.readings["kind"] == CURRENT) & (hour.readings["time_s"] > hour.at(0.2))]
    from_s = currents["time_s"][(currents["value"] > hour.spec.cell.capacity_ah).argmax()]
    frozen = OF_A_CELL["stuck"].into(OF_THE_CURRENT["stuck"].into(hour, from_s, 600), from_s, 600)
    found, healthy = (each.play().snapshot().cells for each in (frozen, hour))
    assert found.capacity_ah == pytest.approx(healthy.capacity_ah, rel=0.03)
    assert found.soc == pytest.approx(healthy.soc, abs=0.02)


@pytest.mark.parametrize(("size", "period_s"), [(0.6, 0.5), (2.0, 10)])
def test_a_weak_cell_is_not_a_bad_sensor(size, period_s):
    pack = SimulatedPack(
        8, faults=[simulated_cells.Fault(CELL, high_resistance=size, low_capacity=0.2)], period_s=period_s
    )
    assert sensor_alarms(Heard(pack.spec, Decoder(pack.spec).decode(pack.advance(3 * 3600))).play()) == {}


@pytest.mark.parametrize("name", OF_THE_CURRENT)
def test_a_bad_current_is_named_and_teaches_nothing(name):
    outcome = trial().run(OF_THE_CURRENT[name])
    assert outcome.raised == {OF_THE_CURRENT[name].alarm: 1}
    assert_unharmed(outcome)


def test_with_a_stuck_current_the_soc_follows_the_voltage_and_is_less_sure():
    long_drive = simulated(3000, cell_count=4)
    healthy, before = (each.play().snapshot() for each in (long_drive, long_drive.until(long_drive.at(0.1))))
    found = OF_THE_CURRENT["stuck at 0"].into(long_drive, long_drive.at(0.1)).play().snapshot()
    assert abs(found.soc - healthy.soc) < abs(before.soc - healthy.soc) / 3
    assert found.soc_std > 2 * healthy.soc_std
    assert (found.status, found.current_trusted) == ("degraded", False)


def test_a_wrong_sign_names_the_setting_and_learning_stops():
    reversed_drive = OF_THE_CURRENT["reversed"].into(drive(), drive().at(0))
    early, late = (each.play().snapshot() for each in (reversed_drive.until(drive().at(0.5)), reversed_drive))
    assert [alarm.kind for alarm in late.alarms] == ["current_sign"]
    assert "`positive`" in late.alarms[0].message
    assert late.cells.capacity_ah == pytest.approx(early.cells.capacity_ah, rel=1e-6)
    assert late.cells.soc == pytest.approx(trial().healthy.soc, abs=0.05)


@pytest.mark.parametrize("name", ["stuck at 0", "unheard", "reversed"])
def test_a_current_that_is_mended_is_believed_again(name):
    monitor = OF_THE_CURRENT[name].into(drive(), drive().at(0.2), 400).play()
    assert sensor_alarms(monitor) == {OF_THE_CURRENT[name].alarm: 1}
    assert monitor.snapshot().status == "ok"


@pytest.mark.parametrize("c_rate", [0.4, -0.4, 2])
def test_amps_while_the_cells_rest_are_false(c_rate):
    rest = simulated(1200, cell_count=8, current_a=0)
    healthy = rest.play().snapshot()
    found = placeholder(c_rate * rest.spec.cell.capacity_ah, CURRENT).into(rest, rest.at(0.25)).play().snapshot()
    assert [alarm.kind for alarm in found.alarms] == ["current_sensor"]
    truth = SimulatedPack(8, faults=()).truth().soc  # which the healthy run misses by up to two points itself
    assert (abs(found.cells.soc - truth) < abs(healthy.cells.soc - truth) + 0.02).all()
    assert found.cells.capacity_ah == pytest.approx(healthy.cells.capacity_ah, rel=0.01)


@pytest.mark.parametrize("for_s", [2, 25])
@pytest.mark.parametrize("share", [0, 0.5], ids=["boot", "reboot"])
@pytest.mark.parametrize("value_v", [0, 3.3, 3.7, 4.2, 65.535, math.nan])
def test_placeholders_leave_no_trace(value_v, share, for_s):
    monitor = placeholder(value_v).into(drive(), drive().at(share), for_s).until(drive().at(share) + 120).play()
    healthy = drive().until(drive().at(share) + 120).play().snapshot()
    assert raised(monitor) == set()
    assert monitor.snapshot().cells.soc == pytest.approx(healthy.cells.soc, abs=0.03)


def test_3_7_v_everywhere_is_no_over_voltage_of_an_lfp_pack():
    lfp = drive("generic-lfp")
    assert raised(placeholder(3.7).into(lfp, lfp.at(0), 25).play()) == set()


@pytest.mark.parametrize("value_c", [-100, -40, 0, 127])
def test_a_placeholder_temperature_is_not_taken_for_ageing(value_c):
    monitor = placeholder(value_c, TEMPERATURE).into(drive(), drive().at(0), 20).play()
    assert raised(monitor) == set()
    assert monitor.snapshot().cells.resistance_growth == pytest.approx(trial().healthy.resistance_growth, abs=0.05)


@pytest.mark.parametrize("by_v", [-3.7, -1, -0.2, 0.06, 0.6, 60])
def test_one_false_reading_makes_no_jump_and_no_alarm(by_v):
    from_s = trial().from_s
    spiked = shift(by_v).into(drive(), from_s, 1, [CELL])
    found, healthy = (each.until(from_s + 2).play().snapshot().cells for each in (spiked, drive()))
    assert found.soc[CELL] == pytest.approx(healthy.soc[CELL], abs=0.002)
    assert raised(spiked.play()) == set()


def test_scattered_garbage_is_counted_and_raises_nothing():
    spoiled = garbage(0.02).into(drive(), drive().at(0))
    false = np.abs(spoiled.readings["value"] - drive().readings["value"]) > 0.3
    monitor = spoiled.play()
    assert raised(monitor) == set()
    assert monitor.snapshot().cells.rejected.sum() == pytest.approx(false.sum(), rel=0.15)
    assert monitor.snapshot().cells.soc == pytest.approx(trial().healthy.soc, abs=0.01)


@pytest.mark.parametrize("value_a", [3276.7, -3276.8, 1e9])
def test_a_false_sample_of_the_current_is_not_counted(value_a):
    monitor = placeholder(value_a, CURRENT).into(drive(), trial().from_s, 1).play()
    assert raised(monitor) == set()
    assert monitor.snapshot().cells.soc == pytest.approx(trial().healthy.soc, abs=0.001)


@pytest.mark.parametrize("name", SCATTERED_IN_THE_CURRENT)
def test_scattered_false_currents_are_not_counted(name):
    monitor = SCATTERED_IN_THE_CURRENT[name].into(drive(), drive().at(0.05)).play()
    found, healthy = monitor.snapshot(), drive().play().snapshot()
    assert raised(monitor) == set()
    assert found.discharged_ah == pytest.approx(healthy.discharged_ah, rel=0.02)
    assert found.cells.soc == pytest.approx(healthy.cells.soc, abs=0.005)
    assert found.cells.capacity_ah == pytest.approx(healthy.cells.capacity_ah, rel=0.02)


@pytest.mark.parametrize("c_rate", [3, -3])
def test_a_false_current_that_ends_before_an_alarm_teaches_no_capacity(c_rate):
    outcome = trial().run(false_current(c_rate), for_s=25)
    assert not outcome.raised
    assert outcome.capacity_harm < 0.01
    assert_unharmed(outcome)


def test_a_load_whose_pulses_last_one_sample_is_counted():
    rest = simulated(60, cell_count=4, current_a=0)
    pulsed = Fault(CURRENT, lambda values, _, one_c_a: values + 1.5 * one_c_a * (np.arange(len(values)) % 5 == 4))
    found = pulsed.into(rest, rest.at(0)).play().snapshot()
    assert found.discharged_ah == pytest.approx(0.3 * rest.spec.cell.capacity_ah / 60, rel=0.05)


@pytest.mark.parametrize("for_s", [20, 200, 600])
def test_a_gap_under_load_counts_no_charge_and_costs_no_health(for_s):
    outcome = trial(0.3).run(SILENCE, for_s)
    assert outcome.raised == {}
    assert_unharmed(outcome)
    from_s = trial(0.3).from_s
    before = drive().until(from_s).play().snapshot()
    after = SILENCE.into(drive(), from_s, for_s).until(from_s + for_s + 0.5).play().snapshot()
    assert after.discharged_ah == pytest.approx(before.discharged_ah, abs=0.05)


@pytest.mark.slow
def test_a_small_offset_of_the_current_does_not_drift_the_soc_over_a_week():
    week = simulated(7 * 86_400, cell_count=3, parked_s=10 * 3600, period_s=30)
    offset = Fault(CURRENT, lambda values, _, one_c_a: values - 0.01 * one_c_a)
    monitors = [each.play(sample_every_s=600) for each in (offset.into(week, week.at(0)), week)]
    found, healthy = (np.array([sample.cells.soc for sample in each.take_samples()])[144:] for each in monitors)
    assert sensor_alarms(monitors[0]) == {}
    assert np.abs(found - healthy).max() < 0.03  # counting alone would be off by 1.68
    assert np.abs(np.diff(found - healthy, axis=0)).max() < 0.015


def test_a_flagged_bleed_is_counted_though_it_bypasses_the_shunt():
    rest = simulated(3600, cell_count=4, current_a=0, period_s=5)
    readings = rest.readings.copy()
    readings["value"][(readings["kind"] == BALANCING) & (readings["index"] == CELL)] = 1
    readings["value"][(readings["kind"] == CELL_VOLTAGE) & (readings["time_s"] > rest.at(0.01))] = math.nan
    spec = dataclasses.replace(rest.spec, bleed_current_a=3.0)
    found, unbled = (Heard(each, readings).play().snapshot().cells for each in (spec, rest.spec))
    assert found.bled_ah == pytest.approx([0, 0, 3, 0], abs=0.02)
    assert (unbled.soc - found.soc)[CELL] == pytest.approx((3 - 0.1) / 60, rel=0.1)


def test_a_load_that_starts_in_the_middle_of_a_round_is_not_false():
    pulses = measured(shared("data/cells/panasonic_18650pf/hppc_n20C.csv.gz"), **BUSES[0])
    assert not sensor_alarms(pulses.until(31_000).play())


def test_real_recordings_raise_no_sensor_alarm():
    folder = shared("data/can")
    names = json.loads((folder / "expected.json").read_text())
    assert {name: sensor_alarms(logged(folder, name).play()) for name in names} == {name: {} for name in names}


@pytest.mark.slow
@pytest.mark.parametrize("bus", [BUSES[0], {"period_s": 2, "current_hz": 1, "lag_s": 1, "step_v": 0.02}], ids=str)
def test_measured_cells_sent_as_packs_raise_no_sensor_alarm(bus):
    patterns = ("pana*/cycle[23]_*", "pana*/us06*", "pana*/dis*", "a123*/dyn10_n*", "a123*/[opu][tud]*")
    paths = [path for pattern in patterns for path in shared("data/cells").glob(pattern)]
    assert len(paths) > 20
    assert [path.name for path in paths if sensor_alarms(measured(path, **bus).play())] == []


@pytest.mark.slow
@pytest.mark.parametrize("name", ["NCA, 25 °C", "NCA, 0 °C"])
def test_every_fault_is_found_on_a_measured_drive_and_does_no_harm(name):
    measured_trial = Trial(drives(shared("data"))[name]())
    for faults, cells in ((OF_A_CELL, [CELL]), (OF_THE_CURRENT, None)):
        for fault in faults.values():
            outcome = measured_trial.run(fault, cells=cells)
            assert outcome.raised == {fault.alarm: 1}
            assert_unharmed(outcome)
    assert measured_trial.run(false_current(-6), for_s=50).capacity_harm < 0.03
