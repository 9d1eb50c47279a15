"""The current sensor's offset as one state of the string."""

import numpy as np
import pytest

from bmsd.monitor.monitor import Monitor
from bmsd.monitor.string import String
from bmsd.readings import CURRENT
from bmsd.sim.cells import Fault
from tests.monitor.rig import DAY_S, Rig, of


def test_all_cells_share_the_sensors_offset_and_a_leaking_cell_does_not_move_it(monkeypatch):
    strings, step = set(), String.step
    monkeypatch.setattr(String, "step", lambda self, steps: (strings.add(self), step(self, steps))[1])

    def offset(readings):
        readings["value"][of(readings, CURRENT)] += 0.4

    found = []
    for faults in ([], [Fault(1, self_discharge=0.05)]):
        rig = Rig(5, period_s=30, faults=faults)
        rig.monitor = Monitor(rig.spec, look_every_s=120)
        rig.run(DAY_S, 0.0, offset)
        found.append(strings.pop().bank.latest)
    sound, leaking = found
    assert np.ptp(leaking["offset_a"]) < 0.005  # the leak is 0.125 A
    assert leaking["offset_a"] == pytest.approx(sound["offset_a"], abs=0.03)
    assert sound["offset_a"] == pytest.approx([0.4] * 5, abs=0.2)
