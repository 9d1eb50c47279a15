import json

import pytest

from bmsd.monitor.pipeline import Pipeline
from bmsd.service.mqtt.discovery import discovery_messages
from bmsd.service.packs import ServedPack
from bmsd.sim.pack import SimulatedPack
from bmsd.store import Store
from tests.service.mqtt.test_discovery import SETTINGS, shown
from tests.store.samples import sample
from tests.support import wait_for


def test_the_energy_dashboard_gets_two_meters_and_the_power():
    snapshot = sample(discharged_wh=12_345.6, charged_wh=500.0, voltage_v=400.0)
    found = shown(snapshot)
    names = ("Energy discharged", "Energy charged", "Discharge power")
    assert [found["van", name] for name in names] == ["12.346kWh", "0.5kWh", "5000.0W"]
    configs = {(config := json.loads(payload))["name"]: config for _, payload in discovery_messages(SETTINGS, snapshot)}
    assert [(configs[name]["device_class"], configs[name]["state_class"]) for name in names] == [
        *[("energy", "total_increasing")] * 2,
        ("power", "measurement"),
    ]


def test_the_meters_do_not_step_back_after_a_power_cut(tmp_path):
    simulated = SimulatedPack(4)
    simulated.hold_current(30)
    with Store(tmp_path) as store:
        pack = ServedPack(Pipeline(simulated.spec), store)
        pack.feed(simulated.advance(120))
        assert pack.metered_snapshot().discharged_wh == 0
        saved_wh = pack.snapshot().discharged_wh
        pack.checkpoint()
        wait_for(lambda: pack.metered_snapshot().discharged_wh)
        pack.feed(simulated.advance(25))  # and no checkpoint follows
        assert pack.snapshot().discharged_wh > pack.metered_snapshot().discharged_wh == saved_wh
    assert saved_wh == pytest.approx(30 * pack.snapshot().voltage_v * 120 / 3600, rel=0.03)
    with Store(tmp_path) as store:
        assert ServedPack(Pipeline(simulated.spec), store).metered_snapshot().discharged_wh == saved_wh
