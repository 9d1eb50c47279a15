"""The counted charge against the voltages, on simulated packs whose true SOC is known."""

import dataclasses

import numpy as np
import pytest

from bmsd.decode.decoder import Decoder
from bmsd.monitor.monitor import Monitor
from bmsd.monitor.string import String
from bmsd.readings import CURRENT
from bmsd.sim.pack import START_S, SimulatedPack
from harness.fault_trials import sensor_alarms
from harness.pack_recordings import Heard, simulated
from tests.monitor.rig import HOUR_S, Rig, of


def hidden_charge():
    """A logger with no clock is off while the pack goes from about 35 to 85 %, and goes on from its last stamp."""
    first = simulated(1200, cell_count=4, soc=0.5)
    pack = SimulatedPack(4, faults=(), soc=0.85, start_s=START_S + 1201)
    return Heard(first.spec, np.concatenate([first.readings, Decoder(pack.spec).decode(pack.advance(600))])), pack


def test_a_leap_of_all_voltages_is_a_gap_and_no_fault():
    heard, pack = hidden_charge()
    monitor = heard.play()
    cells, before = monitor.snapshot().cells, heard.until(START_S + 1200).play().snapshot().cells
    assert sensor_alarms(monitor) == {}
    assert cells.soc == pytest.approx(pack.truth().soc, abs=0.04)
    assert cells.capacity_ah == pytest.approx(before.capacity_ah, rel=0.05)


def test_the_steps_tell_of_the_charge_that_moved_in_a_hidden_gap(monkeypatch):
    steps, step = [], String.step
    monkeypatch.setattr(String, "step", lambda self, some: (steps.append(some.copy()), step(self, some))[1])
    heard, _ = hidden_charge()
    heard.play()
    told = np.concatenate(steps)
    told = told[told["charge_std_as"] > 0.15 * 3600 * heard.spec.cell.capacity_ah]
    assert sorted(told["cell"]) == [0, 1, 2, 3]
    assert not told["learn"].any()


def test_a_miscount_is_found_the_same_wherever_batches_end():
    heard, _ = hidden_charge()
    monitor = Monitor(heard.spec)
    for part in np.array_split(heard.readings, 97):
        monitor.feed(part)
    assert monitor.snapshot().cells.soc.tolist() == heard.play().snapshot().cells.soc.tolist()


def test_a_count_that_keeps_disagreeing_is_named_and_teaches_nothing():
    """A small load and a small charger bypass the sensor."""
    rig = Rig(4, period_s=30, soc=0.9, fade=0.0)
    rig.monitor = Monitor(rig.spec, look_every_s=600)

    def elsewhere(readings):
        readings["value"][of(readings, CURRENT)] = 0.0

    rig.run(HOUR_S, 10.0).run(HOUR_S, -10.0).run(6 * HOUR_S, 0.0)
    for current_a in (2.0, -2.0):
        rig.run(20 * HOUR_S, current_a, elsewhere)
    found, truth = rig.monitor.snapshot(), rig.pack.truth()
    assert ("current_sensor", None) in rig.active
    assert found.status == "degraded"
    assert (abs(found.cells.soc - truth.soc) < 3 * found.cells.soc_std).all()
    assert found.cells.capacity_ah == pytest.approx(truth.capacity_ah, rel=0.1)


@pytest.mark.parametrize("model", ["generic-nmc", "generic-lfp"])
def test_a_pack_with_half_its_rating_is_no_miscount(model):
    """The simulator's cell is the named model, only smaller, so the filters find its capacity without the learner."""
    heard = simulated(8 * HOUR_S, cell_count=3, cell_model=model, fade=0.5, period_s=10)
    assert sensor_alarms(heard.play(look_every_s=120)) == {}
    worn = dataclasses.replace(heard, spec=dataclasses.replace(heard.spec, learn=False)).play(look_every_s=120)
    assert sensor_alarms(worn) == {}
    assert worn.snapshot().cells.capacity_fade.mean() == pytest.approx(0.5, abs=0.1)
