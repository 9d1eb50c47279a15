"""An alarm's whole life in `bmsd run`: posted, acknowledged, kept through a restart, and ended."""

import pytest

from bmsd.sim.pack import SimulatedPack
from harness.adapter import Adapter
from harness.process import serving
from tests.service.test_run import feed_until_ok
from tests.support import wait_for

ALARMS = "/api/v1/packs/bmsd/alarms"


@pytest.mark.slow
def test_an_alarm_is_posted_acknowledged_and_ended_across_a_restart(tmp_path, receiver):
    simulated, config, receiver.statuses = SimulatedPack(8), tmp_path / "bmsd.toml", [503]
    with Adapter() as adapter:
        config.write_text(f"""
            state = {{ dir = "state" }}
            webhook = {{ url = "http://{receiver.address}/hook" }}
            [[bus]]
            interface = "slcan"
            channel = "{adapter.channel}"
            pack = {{ pack = "bmsd", cell_count = 8 }}
        """)
        with serving("run", "--config", config) as service:
            adapter.plug_in()
            feed_until_ok(service, adapter, simulated)
            wait_for(lambda: len(receiver.posts) >= 2)
            (alarm,) = service.json(ALARMS, order="severity")["active"]
            assert (receiver.posts[1][2]["event"], alarm["kind"]) == ("start", "bus_silent")
            assert service.request("POST", f"{ALARMS}/another/acknowledge").status_code == 404
            (seen,) = service.request("POST", f"{ALARMS}/{alarm['id']}/acknowledge").json()
            assert seen["acknowledged_s"] > alarm["since_s"]
            assert service.stop() == 0
        adapter.unplug()
        with serving("run", "--config", config) as service:
            assert service.json(ALARMS)["active"] == [seen]
            adapter.plug_in()
            feed_until_ok(service, adapter, simulated)
            wait_for(lambda: any(body["event"] == "end" for *_, body in receiver.posts))
            assert service.json(ALARMS)["past"][0]["acknowledged_s"] == seen["acknowledged_s"]
    assert set(receiver.ids()) == {alarm["id"]}
