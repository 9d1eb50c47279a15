"""A loose wire between two cells, and readings that are taken while a cell is bled."""

import numpy as np
import pytest

from bmsd.readings import BALANCING, CELL_VOLTAGE
from bmsd.snapshot.pack import OK
from harness.injection import loose_wire, shift
from harness.pack_recordings import Heard, simulated


def raised(monitor):
    return {kind: count for kind, count in monitor.snapshot().alarms_raised.items() if count}


@pytest.mark.parametrize("period_s", [0.5, 10])
@pytest.mark.parametrize("by_v", [0.2, -1.1])
def test_a_loose_wire_is_one_alarm_that_names_both_cells(by_v, period_s):
    drive = simulated(1500, cell_count=6, period_s=period_s)
    monitor = loose_wire(by_v).into(drive, drive.at(0.2), cells=[2, 3]).play()
    found = monitor.snapshot()
    assert raised(monitor) == {"voltage_sensor": 1}
    assert sorted(alarm.cell for alarm in found.alarms) == [2, 3]
    healthy = drive.play().snapshot().cells
    assert (abs(found.cells.soc - healthy.soc) < 2 * found.cells.soc_std).all()
    assert (found.cells.soc_std < healthy.soc_std + 0.03).all()


def test_a_wire_that_holds_again_is_believed():
    rest = simulated(2000, cell_count=6, current_a=5, period_s=5)
    monitor = loose_wire(0.3).into(rest, rest.at(0.1), 300, [2, 3]).play()
    assert raised(monitor) == {"voltage_sensor": 1}
    assert (monitor.snapshot().cells.status == OK).all()


def test_a_loose_wire_hides_no_cell_that_sinks():
    rest = simulated(1200, cell_count=6, current_a=5, period_s=2)
    loose = loose_wire(0.3, spell_s=2000).into(rest, rest.at(0.1), cells=[2, 3])
    alarms = shift(-1.6).into(loose, rest.at(0.6), cells=[2]).play().snapshot().alarms
    assert [alarm.cell for alarm in alarms if alarm.severity == "critical"] == [2]


@pytest.mark.parametrize("flagged", [True, False])
@pytest.mark.parametrize(("sag_v", "rise_v"), [(0.18, 0.0), (0.06, 0.03)])
def test_a_reading_that_sags_while_its_cell_is_bled_costs_no_soc(sag_v, rise_v, flagged):
    charge = simulated(3600, cell_count=8, current_a=-6, period_s=10, soc=0.7, balancing="flagged")
    readings = charge.readings.copy()
    bled = ((readings["time_s"] - charge.at(0)) % 180 >= 60) & (readings["time_s"] > charge.at(0.1))
    voltage = readings["kind"] == CELL_VOLTAGE
    readings["value"][bled & voltage & (readings["index"] == 3)] -= sag_v
    readings["value"][bled & voltage & np.isin(readings["index"], (2, 4))] += rise_v
    readings["value"][bled & (readings["kind"] == BALANCING) & (readings["index"] == 3)] = flagged
    monitor, healthy = Heard(charge.spec, readings).play(), charge.play().snapshot().cells
    cells = monitor.snapshot().cells
    assert cells.soc == pytest.approx(healthy.soc, abs=0.01 if flagged else 0.05)
    assert (cells.soc_std < healthy.soc_std + 0.03).all()
    assert set(raised(monitor)) <= (set() if flagged else {"voltage_sensor"})
