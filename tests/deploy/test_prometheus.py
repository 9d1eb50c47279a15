import contextlib
import json
import re
import subprocess

import httpx
import pytest

from bmsd.snapshot.alarm import ALARM_KINDS
from harness.broker import HOST, Broker
from harness.process import serving
from tests.support import ROOT, free_port, library, program, wait_for

FOLDER = ROOT / "deploy/prometheus"
DASHBOARD = json.loads((ROOT / "deploy/grafana/bmsd.json").read_text(encoding="utf-8"))
TOKEN = "a-token-for-this-test"

pytestmark = pytest.mark.slow


def rules():
    groups = library("yaml").safe_load((FOLDER / "alerts.yml").read_text())["groups"]
    return {rule["alert"]: rule["expr"] for group in groups for rule in group["rules"]}


class Prometheus:
    def __init__(self, port, instance):
        self.instance = instance
        self._url = f"http://{HOST}:{port}/api/v1/"

    def ask(self, path, **params):
        answer = httpx.get(self._url + path, params=params, trust_env=False, timeout=60)
        if answer.status_code == 503:  # it is starting
            return None
        assert answer.status_code == 200, answer.text
        return answer.json()["data"]

    def values(self, query):
        with contextlib.suppress(httpx.ConnectError):
            return [float(series["value"][1]) for series in (self.ask("query", query=query) or {}).get("result", [])]


@pytest.fixture(scope="module")
def scraped(tmp_path_factory):
    """A real Prometheus with our config, scraping the demo as the config's comments say to scrape a gateway."""
    folder, port = tmp_path_factory.mktemp("prometheus"), free_port()
    (folder / "token").write_text(TOKEN)
    with contextlib.ExitStack() as stack:
        broker = stack.enter_context(Broker(program("mosquitto"), folder))
        demo = ("demo", "--cell-count", 16, "--speed", 600, "--state-dir", folder / "state")
        service = stack.enter_context(serving(*demo, "--mqtt", f"{HOST}:{broker.port}", token=TOKEN))
        config = library("yaml").safe_load((FOLDER / "prometheus.yml").read_text())
        config["global"], config["rule_files"] = (
            {"scrape_interval": "2s", "evaluation_interval": "1s"},
            [f"{FOLDER}/alerts.yml"],
        )
        instance = service.url.removeprefix("http://")
        job = config["scrape_configs"][0]
        job |= {"static_configs": [{"targets": [instance]}], "authorization": {"credentials_file": "token"}}
        config["scrape_configs"].append(job | {"job_name": "fleet", "params": {"cells": ["false"]}})
        config["scrape_configs"][1]["static_configs"] = [{"targets": [instance], "labels": {"instance": "lean"}}]
        (folder / "prometheus.yml").write_text(json.dumps(config))
        flags = ["--config.file=prometheus.yml", "--storage.tsdb.path=data", f"--web.listen-address={HOST}:{port}"]
        server = subprocess.Popen([program("prometheus"), *flags, "--log.level=warn"], cwd=folder)
        stack.callback(server.wait)
        stack.callback(server.kill)
        prometheus = Prometheus(port, instance)
        wait_for(lambda: prometheus.values('ALERTS{alertname="BatteryWeakCell", job="bmsd", cell="7"}'))
        yield prometheus


def test_the_rules_pass_their_tests_and_each_has_one_that_fires():
    for command in ("check config prometheus.yml", "check rules alerts.yml", "test rules alerts_test.yml"):
        done = subprocess.run([program("promtool"), *command.split()], cwd=FOLDER, capture_output=True, check=False)
        assert done.returncode == 0, done.stdout + done.stderr
    cases = library("yaml").safe_load((FOLDER / "alerts_test.yml").read_text())["tests"]
    fired = {check["alertname"] for case in cases for check in case["alert_rule_test"] if "exp_alerts" in check}
    assert fired == set(rules())


def test_every_kind_of_alarm_but_silence_has_a_rule_that_names_it():
    patterns = "|".join(re.findall(r'kind=~?"([^"]+)"', " ".join(rules().values())))
    assert [kind for kind in ALARM_KINDS if not re.fullmatch(patterns, kind)] == ["bus_silent"]


def test_prometheus_reads_the_pack_with_and_without_its_cells(scraped):
    wait_for(lambda: scraped.values("up") == [1, 1])
    assert len(scraped.values("bmsd_cell_soc_ratio")) == 16
    assert all(45 < capacity_ah < 65 for capacity_ah in scraped.values("bmsd_pack_capacity_coulombs / 3600"))


def test_every_metric_in_a_rule_is_there_even_without_cells(scraped):
    for name in set(re.findall(r"bmsd_\w+", " ".join(rules().values()))):
        assert wait_for(lambda name=name: scraped.values(f'{name}{{job="fleet"}}')), name


def test_every_query_of_the_dashboard_finds_data(scraped):
    variables = {"$instance": scraped.instance, "$pack": "demo", "$__rate_interval": "5m", "$__range": "1h"}

    def filled(text):
        return re.sub(r"\$\w+", lambda name: variables[name[0]], text)

    for variable in DASHBOARD["templating"]["list"][1:]:
        selector, label = re.fullmatch(r"label_values\((.*), (\w+)\)", filled(variable["query"])).groups()
        assert variables[f"${label}"] in scraped.ask(f"label/{label}/values", **{"match[]": selector})
    queries = [filled(target["expr"]) for panel in DASHBOARD["panels"] for target in panel["targets"]]
    assert len(queries) > 20
    wait_for(lambda: scraped.values('count_over_time(bmsd_pack_up{job="bmsd"}[5m]) > 1'))
    assert [query for query in queries if not scraped.values(query)] == []
