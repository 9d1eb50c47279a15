"""Packs whose bus carries no current."""

import json

import numpy as np
import pytest

from bmsd.documents import soh_document
from bmsd.monitor.monitor import Monitor
from bmsd.monitor.pipeline import Replay
from bmsd.packfile.spec import load_pack
from bmsd.readings import CELL_VOLTAGE, CURRENT
from bmsd.sim.cells import Fault
from tests.monitor.rig import DAY_S, HOUR_S, MINUTE_S, Rig
from tests.support import shared


class Blind(Rig):
    def __init__(self, **settings):
        super().__init__(12, spec={"kinds": frozenset([CELL_VOLTAGE])}, **{"period_s": 10} | settings)

    def run(self, seconds, current_a=None):
        if current_a is not None:
            self.pack.hold_current(current_a)
        readings = self._decoder.decode(self.pack.advance(seconds))
        self.monitor.feed(readings[readings["kind"] != CURRENT])
        return self


def test_what_needs_a_current_is_null_and_nothing_is_amiss():
    rig = Blind(soc=0.6).run(20 * MINUTE_S, 0)
    found, health = rig.document, soh_document(rig.monitor.snapshot())
    assert (found["status"], rig.raised) == ("ok", {})
    assert found["soc"] == pytest.approx(rig.pack.truth().pack_soc, abs=0.03)
    unknown = "current_a capacity_ah capacity_fade discharged_ah equivalent_full_cycles energy_wh discharge_power"
    assert {found[name] for name in unknown.split()} == {health["r0_ohm"], health["capacity_ah"]} == {None}
    assert {cell[name] for cell in found["cells"] for name in ("r0_ohm", "capacity_ah")} == {None}
    assert found["balancing_gain_ah"] > 0
    json.dumps([found, health, rig.monitor.save()], allow_nan=False)


@pytest.mark.parametrize("cell_model", ["generic-nca", "generic-lfp"])
@pytest.mark.parametrize("current_a", [None, 45, -20], ids=["a drive", "a steady load", "a steady charge"])
def test_the_band_covers_a_load_that_cannot_be_seen(cell_model, current_a):
    rig = Blind(cell_model=cell_model, soc=0.3 if current_a == -20 else 0.9)
    for _ in range(10):
        snapshot = rig.run(5 * MINUTE_S, current_a).monitor.snapshot()
        assert abs(snapshot.soc - rig.pack.truth().pack_soc) < 2 * snapshot.soc_std
    assert rig.raised == {}


def test_imbalance_is_raised_at_rest():
    rig = Blind(soc=0.5, balancing="off")
    rig.pack._cells["soc"][3] = 0.8
    assert set(rig.run(30 * MINUTE_S, 0).active) == {("imbalance", None)}


def test_a_poor_joint_under_load_is_no_imbalance_and_no_leak():
    assert Blind(soc=0.9, faults=[Fault(3, high_resistance=3.0)]).run(1.5 * HOUR_S, 25).raised == {}


@pytest.mark.slow
def test_a_leak_is_found_and_a_sound_pack_in_use_has_none():
    leaking = Blind(soc=0.6, period_s=30, faults=[Fault(9, self_discharge=0.05)]).run(1.5 * DAY_S, 0)
    assert set(leaking.active) == {("self_discharge", 9)}
    assert Blind(period_s=30, parked_s=6 * HOUR_S).run(DAY_S).raised == {}


def test_a_restart_keeps_the_soc_and_its_band():
    rig = Blind().run(20 * MINUTE_S, 0)
    again = Monitor(rig.spec)
    again.restore(json.loads(json.dumps(rig.monitor.save())))
    before, after = rig.monitor.snapshot(), again.snapshot()
    assert (after.soc, after.soc_std) == pytest.approx((before.soc, before.soc_std), abs=0.002)


@pytest.mark.parametrize(
    ("record", "model", "rated_ah", "most_error", "least_covered"),
    [
        pytest.param("panasonic_18650pf/hppc_25C", "generic-nca", 2.9, 0.05, 0.95, marks=pytest.mark.slow),
        ("panasonic_18650pf/cycle1_25C", "generic-nca", 2.9, 0.12, 0.95),
        ("panasonic_18650pf/dis1c_new_25C", "generic-nca", 2.9, 0.2, 0.9),
        ("a123_26650_lfp/udds_25C", "generic-lfp", 2.5, 0.2, 0.95),
    ],
)
def test_the_band_is_honest_on_measured_cells(tmp_path, record, model, rated_ah, most_error, least_covered):
    (pack := tmp_path / "pack.toml").write_text(
        f'cell_count = 1\ncell_model = "{model}"\ncapacity_ah = {rated_ah}\n'
        '[signals]\ncell_voltage = "voltage_v"\ntemperature = "temperature_c"\n'
    )
    path = shared(f"data/cells/{record}.csv.gz")
    replay, truth = (
        Replay([path], [load_pack(pack)], sample_every_s=120),
        np.genfromtxt(path, delimiter=",", names=True),
    )
    samples = [sample for _ in replay.play() for sample in replay.pipelines[0].monitor.take_samples()]
    time_s, soc, std = np.array([(sample.time_s, sample.soc, sample.soc_std) for sample in samples]).T
    error = soc - np.interp(time_s, truth["time_s"], truth["soc_ref"])
    assert np.sqrt(np.mean(error**2)) < most_error
    assert np.mean(abs(error) <= 2 * std) >= least_covered
