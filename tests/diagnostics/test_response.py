"""Currents that are late, smoothed, rippled, clipped or wrapped, on simulated packs whose truth is known."""

from functools import cache

import numpy as np
import pytest

from bmsd.readings import CELL_VOLTAGE, CURRENT
from harness.fault_trials import sensor_alarms
from harness.injection import OF_THE_CURRENT, Fault
from harness.pack_recordings import Heard, simulated
from tests.monitor.rig import Rig, of


@cache
def drive():
    return simulated(2400, cell_count=4, soc=0.95)


def with_current(change):
    return Fault(CURRENT, change).into(drive(), drive().at(0))


def late(heard, by_s, from_s):
    """From this time on, each cell's reading is that of so long before."""
    readings = heard.readings.copy()
    for cell in range(heard.spec.cell_count):
        one = (readings["kind"] == CELL_VOLTAGE) & (readings["index"] == cell)
        time_s = readings["time_s"][one]
        readings["value"][one] = readings["value"][one][time_s.searchsorted(time_s - by_s * (time_s > from_s))]
    return Heard(heard.spec, readings)


@pytest.mark.parametrize("share", [0, 0.4], ids=["always", "from midway"])
@pytest.mark.parametrize("by_s", [2, 5, 10])
def test_cells_that_are_read_late_raise_nothing(by_s, share):
    assert sensor_alarms(late(drive(), by_s, drive().at(share)).play()) == {}


def test_a_wrong_sign_is_found_though_the_cells_are_read_late():
    heard = OF_THE_CURRENT["reversed"].into(late(drive(), 5, drive().at(0)), drive().at(0))
    assert sensor_alarms(heard.play()) == {"current_sign": 1}


@pytest.mark.parametrize("most_a", [60, 90])
def test_a_current_that_wraps_is_named_and_teaches_no_capacity(most_a):
    drives = simulated(5400, cell_count=4, soc=0.95)
    wrapped = Fault(CURRENT, lambda values, *_: (values + most_a) % (2 * most_a) - most_a).into(drives, drives.at(0))
    found = wrapped.play(look_every_s=300).snapshot()
    assert [alarm.kind for alarm in found.alarms] == ["current_sensor"]
    assert "overflows" in found.alarms[0].message
    assert found.cells.capacity_ah == pytest.approx([drives.spec.cell.capacity_ah] * 4, rel=0.01)


@pytest.mark.parametrize("share", [0.1, 0.3])
def test_dropouts_to_zero_are_not_counted(share):
    monitor = with_current(lambda values, random, _: values * (random.random(len(values)) > share)).play()
    assert sensor_alarms(monitor) == {}
    assert monitor.snapshot().discharged_ah == pytest.approx(drive().play().snapshot().discharged_ah, rel=0.04)


def test_ripple_that_the_cells_do_not_show_does_not_shrink_their_resistance():
    rig = Rig(4, period_s=2)
    random = np.random.default_rng(0)

    def ripple(readings):
        currents = of(readings, CURRENT)
        readings["value"][currents] *= 1 + 0.9 * np.sin(random.uniform(0, 2 * np.pi, currents.sum()))

    for current_a in (20, 5, 40, 10, -20, 3, 30, 0):
        rig.run(300, current_a, ripple)
    assert rig.raised == {}
    assert rig.monitor.snapshot().cells.r0_ohm == pytest.approx(rig.pack.truth().r0_ohm, rel=0.4)
