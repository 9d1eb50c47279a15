"""The pages on the service, against the service. test_demo.py runs the stream's example."""

import csv
import dataclasses
import re
import subprocess

import pytest
from prometheus_client.parser import text_string_to_metric_families

from bmsd.documents import pack_document
from bmsd.monitor.pipeline import Pipeline
from bmsd.service.config import read_config
from bmsd.service.metrics import render
from bmsd.service.metrics.reading import BusReading, PackReading, Reading, StoreReading
from bmsd.service.mqtt.settings import MqttSettings
from bmsd.service.settings import BankTable, BusTable, PackTable, ServerSettings, StateSettings
from bmsd.service.webhook.settings import WebhookSettings
from bmsd.sim.pack import SimulatedPack
from bmsd.snapshot.alarm import Alarm
from harness.adapter import Adapter
from harness.process import serving
from tests.support import ROOT, program, wait_for


def page(name):
    (path,) = (ROOT / "docs").rglob(f"{name}.md")
    return path.read_text(encoding="utf-8")


def example(name, language):
    (text,) = re.findall(rf"```{language}\n(.*?)```", page(name), re.DOTALL)
    return text


def rows(name, heading):
    """Of the first table below a heading: the words in backticks, column by column."""
    table = re.search(r"^\|-.*\n((?:\|.*\n)+)", page(name).partition(f"# {heading}\n")[2], re.MULTILINE)[1]
    return [[re.findall(r"`([^`]+)`", column) for column in line.split("|")[1:-1]] for line in table.splitlines()]


@pytest.fixture(scope="module")
def discharging():
    simulated = SimulatedPack(4)
    simulated.hold_current(20)
    pipeline = Pipeline(simulated.spec)
    pipeline.feed(simulated.advance(600))
    return simulated.truth(), pipeline.monitor.snapshot()


@pytest.mark.parametrize(
    ("name", "heading", "table"),
    [
        ("config", "`[server]`", ServerSettings),
        ("config", "`[state]`", StateSettings),
        ("config", "`[[bus]]`", BusTable),
        ("config", "`[[bus.pack]]`", PackTable),
        ("config", "`[[bank]]`", BankTable),
        ("integrations", "MQTT", MqttSettings),
        ("alarms", "The webhook", WebhookSettings),
    ],
)
def test_every_setting_has_its_row_and_no_other(name, heading, table):
    assert {key for row in rows(name, heading) for key in row[0]} | {"pack"} == {*table.model_fields, "pack"}


@pytest.mark.slow
def test_the_example_config_runs(tmp_path):
    with Adapter() as adapter:
        text = example("config", "toml").replace('"can0"', '"bmsd-absent"').replace("/dev/ttyACM0", adapter.channel)
        (tmp_path / "bmsd.toml").write_text(text)
        with serving("run", "--config", tmp_path / "bmsd.toml") as service:
            adapter.plug_in()
            packs = service.json("/api/v1/packs")
            assert service.get("/healthz", headers={"Origin": "https://grafana.example.com"}).status_code == 200
            assert service.stop() == 0
    assert [pack["name"] for pack in packs] == ["left", "right", "nissan-leaf"]
    assert packs[2]["rated_capacity_ah"] == 112
    assert {path.name for path in tmp_path.iterdir()} == {"bmsd.toml", "state", "can0.log.gz"}


@pytest.mark.slow
def test_the_routes_and_the_curl_commands_answer():
    def curl(name, word):
        (command,) = (line for line in re.findall(r"curl [^`\n]*", page(name)) if word in line)
        command = command.replace("http://127.0.0.1:8000", service.url).replace("PACK/cells/INDEX", "demo/cells/3")
        line = f"BMSD_TOKEN={token}; {command.replace('curl', program('curl'))} --fail --silent --noproxy '*'"
        return subprocess.run(line, shell=True, check=True, capture_output=True, text=True).stdout

    token = None
    with serving("demo") as service:
        wait_for(lambda: any(point["voltage_v"] for point in service.json("/api/v1/packs/demo/history")["points"]))
        *_, newest = csv.DictReader(curl("api", "history").splitlines())
        assert 3 < float(newest["voltage_v"]) < 4.3
        assert '"index":3' in curl("operating", "reset")
        assert '"ready":true' in curl("operating", "readyz")
        routes = re.findall(r"`(GET|POST) (\S+)`", page("api"))
        alarm_id = service.pack("demo", until=lambda pack: pack["alarms"])["alarms"][0]["id"]
        for method, path in routes:
            assert service.request(method, path.format(pack="demo", index=0, id=alarm_id)).status_code == 200, path
        described = set(service.json("/openapi.json")["paths"]) - {path.partition("?")[0] for _, path in routes}
        assert described == {"/api/v1/packs/{pack}/cells/{index}", "/api/v1/banks/{bank}"}  # the page shortens them
    with serving("demo", "--cell-count", 4, token=(token := "s3cret")) as service:
        assert '"name":"demo"' in curl("api", "Bearer")


def test_the_mqtt_example_is_a_valid_table(tmp_path):
    (tmp_path / "bmsd.toml").write_text(example("config", "toml") + example("integrations", "toml"))
    assert read_config(tmp_path / "bmsd.toml").mqtt.address == ("broker.example.com", 8883)


@pytest.mark.slow
def test_promtool_accepts_the_scrape_config(tmp_path):
    (tmp_path / "bmsd-token").write_text("s3cret")
    (tmp_path / "prometheus.yml").write_text(example("integrations", "yaml"))
    subprocess.run([program("promtool"), "check", "config", "prometheus.yml"], cwd=tmp_path, check=True)


def test_every_metric_that_is_named_exists_with_its_labels(discharging):
    snapshot = dataclasses.replace(discharging[1], alarms=(Alarm("low_capacity", 3, "", 1.0),))
    pack = PackReading(snapshot, {"frames": 1, "short": 0})
    text = render(Reading([pack], {"can0": BusReading(True, 0)}, StoreReading(True, 1, 0, 0), True)).decode()
    found = {one.name: list(one.labels) for family in text_string_to_metric_families(text) for one in family.samples}
    named = {name: labels for names, labels, _ in rows("integrations", "Prometheus") for name in names}
    assert len(named) > 20
    assert named.items() <= found.items()


def test_the_vss_formulas_give_the_simulated_pack_in_vss_units_and_signs(discharging):
    truth, snapshot = discharging
    document = pack_document(snapshot)
    vss = {name: eval(formula, dict(document)) for (name,), _, (formula,) in rows("integrations", "COVESA VSS")}
    assert vss["StateOfCharge.Current"] == pytest.approx(100 * truth.soc.mean(), abs=10)
    assert vss["CurrentCurrent"] == pytest.approx(-20, abs=1)
    assert vss["CurrentPower"] == pytest.approx(-20 * 4 * 3.8, rel=0.15)
    assert vss["AccumulatedConsumedThroughput"] == pytest.approx(20 / 6, rel=0.05)
    left_ah = (truth.soc * truth.capacity_ah).min()
    assert vss["TimeRemaining"] == pytest.approx(3600 * left_ah / 20, rel=0.35)
    assert vss["StateOfCharge.CurrentEnergy"] == pytest.approx(left_ah * 4 * 3.7 / 1000, rel=0.35)
    assert vss["CellVoltage.CellVoltages"][vss["CellVoltage.IdMin"]] == vss["CellVoltage.Min"] < vss["CellVoltage.Max"]
