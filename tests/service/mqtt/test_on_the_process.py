import json

from harness.broker import HOST, Broker
from harness.process import serving
from tests.support import program, wait_for

STATUS, STATE = "fleet/7/status", "fleet/7/demo/state"


def test_a_broker_that_goes_and_comes_back_and_then_the_last_will(tmp_path):
    def broker_is_up(up):
        wait_for(lambda: f"\nbmsd_mqtt_up {up}\n" in service.get("/metrics?cells=false").text)

    with Broker(program("mosquitto"), tmp_path) as broker:
        with serving("demo", "--cell-count", 4, "--mqtt", f"mqtt://{HOST}:{broker.port}/fleet/7") as service:
            wait_for(lambda: STATE in broker.retained())
            broker.kill()
            broker_is_up(0)
            gone_s = service.pack("demo", lambda pack: pack["time_s"])["time_s"]
            service.pack("demo", lambda pack: pack["time_s"] > gone_s + 30)
            assert service.get("/readyz").status_code == 200

            broker.start()
            broker_is_up(1)
            with broker.listener() as heard:
                heard.document(STATE, lambda pack: (pack["time_s"] or 0) > gone_s + 30)
                assert heard.last[STATUS] == "online"
                service.kill()
                heard.text(STATUS, "offline")
        retained = broker.retained()
    assert (retained[STATUS], json.loads(retained[STATE])["name"]) == ("offline", "demo")
