"""No outlet invents cells for a pack that does not tell them, or figures for one with no current."""

import csv
import json

import pytest

from bmsd.bus.frames import concatenate
from bmsd.bus.recorder import write_log
from bmsd.fleet.table import health_rows
from bmsd.monitor.pipeline import Replay
from bmsd.packfile.spec import load_pack
from bmsd.service.estimates_csv import HEADING, csv_rows
from bmsd.service.metrics.reading import PackReading, Reading
from bmsd.service.metrics.text import render
from bmsd.service.mqtt.discovery import discovery_messages
from bmsd.service.mqtt.messages import state_messages
from bmsd.service.mqtt.settings import MqttSettings
from harness.process import serving
from tests.browser import chromium, expect, visiting
from tests.monitor.house import CELLS, OPTIONS, House
from tests.report.reading import report_of
from tests.support import run_bmsd, shared

FLAGS = [text for name, value in OPTIONS.items() for text in (f"--{name.replace('_', '-')}", value)]
BOLT = "data/more_packs/chevrolet_bolt/stationary.log.gz"


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    house, path = House(soc=0.95), tmp_path_factory.mktemp("house") / "house.log"
    write_log(path, [concatenate(house.frames(120, current_a) for current_a in (0, *(50, 15) * 18, 0))])
    return path


@pytest.fixture(scope="module")
def snapshot(log):
    replay = Replay([log], [load_pack("pylontech", **OPTIONS)])
    list(replay.play())
    return replay.pipelines[0].monitor.snapshot()


def test_the_csv_calls_the_followed_cells_by_name(snapshot):
    rows = csv.DictReader((HEADING + csv_rows(snapshot)).splitlines())
    assert [row["cell"] for row in rows] == ["mean", "lowest", "highest"]


def test_metrics_have_the_extremes_and_no_cell(snapshot):
    text = render(Reading([PackReading(snapshot, {})])).decode()
    assert "bmsd_pack_min_cell_voltage_volts{" in text
    assert 'bmsd_pack_bms_soh_ratio{pack="pylontech"} 0.97' in text
    assert 'cell="' not in text


def test_mqtt_has_one_device(snapshot):
    settings = MqttSettings(host="broker", cells=True, home_assistant=True)
    entities = [json.loads(payload) for _, payload in discovery_messages(settings, snapshot)]
    assert {entity["device"]["model"] for entity in entities} == {f"{CELLS} × generic-nca"}
    assert "State of health by the BMS" in {entity["name"] for entity in entities}
    assert len(list(state_messages(settings, snapshot))) == 1


def test_the_fleets_table_ranks_it_by_its_own_wear(snapshot, tmp_path):
    (row,) = health_rows(tmp_path, snapshot, 1)
    assert (row["cell"], row["worst_cell"]) == (None, None)
    assert row["wear"] > 0


def test_the_report_gives_the_capacity_and_ranks_no_cell(log, tmp_path):
    report = report_of(tmp_path, "pylontech", [log], **OPTIONS)
    assert f"{CELLS} cells in series" in report.text
    assert report.health[0] < 0.9 < report.health[1]
    assert report.findings["Cells"] == "Not compared: the pack does not tell each cell’s voltage."
    assert "97 %" in report.facts["By the BMS"]
    assert "cell 0" not in report.text.lower()


def test_the_report_of_a_pack_with_no_current_blames_no_sensor(tmp_path):
    report = report_of(tmp_path, "chevrolet-bolt", [shared(BOLT)])
    assert report.findings["Capacity"] == "Not measured: the pack sends no current."
    assert (report.grades["Sensors"], "Charge moved" in report.facts) == ("good", False)


@pytest.mark.slow
def test_the_summary_and_a_report_from_the_state_keep_the_count_of_cells(log, tmp_path):
    done = run_bmsd("replay", log, "--pack", "pylontech", *FLAGS, "--state-dir", tmp_path / "state")
    assert (f"{CELLS} cells, ok" in done.stdout, "Lowest cell" in done.stdout) == (True, True)
    report = report_of(tmp_path, "pylontech", state_dir=tmp_path / "state", cell_model="generic-nca")
    assert f"{CELLS} cells in series" in report.text


@pytest.mark.slow
def test_the_api_and_the_dashboard_show_three_cells_by_name(log):
    with serving("replay", log, "--pack", "pylontech", *FLAGS, "--serve") as service, chromium() as browser:
        service.pack("pylontech", until=lambda pack: pack["discharged_ah"] > 35)
        assert service.json("/api/v1/packs/pylontech/cells") == []
        assert service.get("/api/v1/packs/pylontech/cells/0").status_code == 404
        assert service.json("/api/v1/packs/pylontech/history")["points"][-1]["min_cell_voltage_v"] > 3
        with visiting(browser, service.url) as (page, errors):
            expect(page.locator("#followed")).to_contain_text("Lowest cell")
            expect(page.locator("#glance")).to_contain_text("BMS 97")
            expect(page.locator("#cells")).to_be_hidden()
            expect(page.locator(".plot .main-svg").first).to_be_visible()
            assert errors == []


@pytest.mark.slow
def test_the_dashboard_says_that_a_pack_sends_no_current():
    command = ("replay", shared(BOLT), "--pack", "chevrolet-bolt", "--serve")
    with serving(*command) as service, chromium() as browser, visiting(browser, service.url) as (page, errors):
        expect(page.locator("#glance")).to_contain_text("this pack sends none")
        expect(page.locator("[data-cell]")).to_have_count(96)
        assert errors == []
