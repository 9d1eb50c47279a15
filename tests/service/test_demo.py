import json
import re
import signal
import subprocess
import sys
import time

import pytest
from pydantic import TypeAdapter
from websockets.exceptions import ConnectionClosed

from bmsd.service.documents import ServedPackDocument
from bmsd.sim.pack import START_S, SimulatedPack
from harness.process import PATIENCE_S, serving, strict_json
from tests.support import ROOT


@pytest.fixture(scope="module")
def demo():
    with serving("demo", "--cell-count", 8, "--seed", 3, "--speed", 300) as service:
        service.pack("demo", until=lambda pack: pack["status"] == "ok" and pack["time_s"] > START_S + 300)
        yield service
        with service.stream("demo") as stream:
            assert service.stop(signal.SIGINT) == 0
            with pytest.raises(ConnectionClosed, match="1012"):
                list(iter(stream.recv, None))
        assert "warning" not in service.output


def test_the_estimates_follow_the_truth_of_the_seeded_pack(demo):
    pack = demo.pack("demo")
    assert TypeAdapter(ServedPackDocument).validate_python(pack, strict=True) == pack
    for cell, truth in zip(pack["cells"], pack["truth"]["cells"], strict=True):
        assert cell["soc"] == pytest.approx(truth["soc"], abs=0.05)
    twin = SimulatedPack(8, seed=3)
    twin.advance(pack["time_s"] - START_S)
    assert [cell["soc"] for cell in pack["truth"]["cells"]] == pytest.approx(twin.truth().soc, abs=0.002)


def test_every_url_that_it_prints_answers(demo):
    urls = re.findall(r"http://\S+", demo.output)
    assert len(urls) == 4
    for url in urls[1:]:
        assert demo.get(url.removeprefix(demo.url)).status_code == 200
    assert demo.json("/api/v1/packs/demo/history")["points"]


def test_the_stream_moves_on_and_never_faster_than_asked(demo):
    began_s = time.monotonic()
    with demo.stream("demo", "?hz=4") as stream:
        stream.send('{"token": "not needed, and ignored"}')
        times_s = [strict_json(stream.recv(PATIENCE_S))["time_s"] for _ in range(4)]
    assert time.monotonic() - began_s >= 3 / 4
    assert times_s == sorted(set(times_s))


def test_the_manuals_client_prints_estimates(demo):
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs/reference/api.md").read_text(), re.DOTALL)
    assert len(code.splitlines()) <= 10
    code = code.replace("ws://127.0.0.1:8000", demo.url.replace("http", "ws"))
    with subprocess.Popen([sys.executable, "-u", "-c", code], stdout=subprocess.PIPE, text=True) as client:
        line = client.stdout.readline()
        client.kill()
    assert re.fullmatch(r"SOC \d+\.\d% ± \d+\.\d%, lowest in cell [0-7]\n", line)


def test_a_cell_that_is_reset_is_found_again(demo):
    assert demo.request("POST", "/api/v1/packs/demo/cells/0/reset").json()["soc"] is None
    with demo.stream("demo") as stream:
        cell = next(cell for text in stream if (cell := json.loads(text)["cells"][0])["status"] == "ok")
    assert 0 < cell["soc"] <= 1
