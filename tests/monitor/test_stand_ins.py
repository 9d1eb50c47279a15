"""Packs that tell only their extremes, against the simulator's truth of every cell."""

import json

import numpy as np
import pytest

from bmsd.documents import pack_document, soh_document
from bmsd.monitor.pipeline import Pipeline
from bmsd.packfile.spec import load_pack
from bmsd.sim.cells import Fault
from tests.monitor.house import CELLS, OPTIONS, House
from tests.monitor.rig import DAY_S, HOUR_S, MINUTE_S


def listening(*batches, **options):
    pipeline = Pipeline(load_pack("pylontech", **OPTIONS | options))
    for batch in batches:
        pipeline.feed(batch)
    return pipeline


def document(*batches, **options):
    return pack_document(listening(*batches, **options).monitor.snapshot())


def pulses(house, count):
    return [house.frames(MINUTE_S, current_a) for current_a in (40, 10) * count]


def test_the_packs_figures_come_from_three_cells_and_it_has_none_of_its_own():
    house = House(soc=0.95, fade=0.15)
    snapshot = listening(house.frames(MINUTE_S, 0), *pulses(house, 45), house.frames(HOUR_S, 0)).monitor.snapshot()
    found, health, truth = pack_document(snapshot), soh_document(snapshot), house.pack.truth()
    assert (found["status"], found["cell_count"], found["cells"], health["cells"]) == ("ok", CELLS, [], [])
    assert found["soc"] == pytest.approx(truth.pack_soc, abs=0.04)
    assert found["capacity_ah"] == pytest.approx(truth.pack_capacity_ah, rel=0.07)
    assert health["r0_ohm"] == pytest.approx(truth.r0_ohm.sum(), rel=0.3)
    assert found["voltage_v"] == pytest.approx(truth.voltage_v.sum(), abs=0.05)
    assert found["energy_wh"] == pytest.approx(truth.pack_soc * truth.pack_capacity_ah * 3.35 * CELLS, rel=0.25)
    spanned = [found["followed_cells"][name]["voltage_v"] for name in ("lowest", "highest")]
    assert spanned == [found["min_cell_voltage_v"], found["max_cell_voltage_v"]]
    assert spanned == pytest.approx([truth.voltage_v.min(), truth.voltage_v.max()], abs=0.005)
    assert {power["limiting_cell"] for power in found["discharge_power"]} == {None}
    assert (found["bms_soh"], any(found["alarms_raised"].values())) == (0.97, False)


def test_a_battery_that_sends_no_extremes_is_sound_and_its_balance_unknown():
    house = House(extremes=False, soc=0.6)
    found = document(house.frames(10 * MINUTE_S, 0))
    assert (found["status"], found["alarms"]) == ("ok", [])
    assert found["soc"] == pytest.approx(house.pack.truth().soc.mean(), abs=0.03)
    assert [found[name] for name in ("min_cell_voltage_v", "max_cell_voltage_v", "balancing_gain_ah")] == [None] * 3


def test_a_pack_voltage_that_is_off_is_brought_between_the_extremes():
    cells = document(House(gain=1.015).frames(5 * MINUTE_S, 0))["followed_cells"]
    assert cells["lowest"]["voltage_v"] <= cells["mean"]["voltage_v"] <= cells["highest"]["voltage_v"] + 0.002


def test_a_wrong_cell_count_is_named_and_does_not_spoil_the_soc():
    house = House(soc=0.5)
    found = document(house.frames(10 * MINUTE_S, 0), cell_count=CELLS - 1)
    (alarm,) = found["alarms"]
    assert (alarm["kind"], alarm["cell"], found["status"]) == ("voltage_sensor", None, "degraded")
    assert "not believable for 15 cells in series. Check cell_count" in alarm["message"]
    assert found["soc"] == pytest.approx(house.pack.truth().pack_soc, abs=0.04)


def test_an_alarm_names_the_extreme_and_no_cell():
    house = House(soc=0.5, balancing="off")
    house.pack._cells["soc"][5] = 0.9
    pipeline = listening(house.frames(20 * MINUTE_S, 0))
    (alarm,) = pipeline.monitor.snapshot().alarms
    assert (alarm.kind, "the highest cell was at" in alarm.message) == ("imbalance", True)
    pipeline.feed(house.frames(30 * MINUTE_S, -20))
    events = pipeline.monitor.take_alarm_events()
    assert any(event.kind == "over_voltage" and "highest cell" in event.message for event in events)
    assert {event.cell for event in events} == {None}


@pytest.mark.slow
def test_a_leak_shows_in_the_lowest_cell():
    house = House(soc=0.6, period_s=30, faults=[Fault(9, self_discharge=0.05)], balancing="off")
    alarms = document(house.frames(2 * DAY_S, 0))["alarms"]
    assert [(alarm["kind"], alarm["message"][:15]) for alarm in alarms] == [("self_discharge", "The lowest cell")]


def test_an_extreme_that_is_left_out_now_and_then_raises_nothing():
    frames = House().frames(20 * MINUTE_S, 0)
    frames.data[np.flatnonzero(frames.can_id == 0x373)[::2], :2] = 0xFF
    found = document(frames)
    assert (found["status"], any(found["alarms_raised"].values())) == ("ok", False)


def test_the_figures_do_not_depend_on_batches_and_survive_a_restart():
    frames = House(gain=1.01).frames(30 * MINUTE_S)
    whole = listening(frames)
    assert document(*(frames[start : start + 7] for start in range(0, len(frames), 7))) == document(frames)
    again = listening()
    again.restore(json.loads(json.dumps(whole.save(), allow_nan=False)))
    assert again.monitor.snapshot().soc == pytest.approx(whole.monitor.snapshot().soc, abs=1e-4)
