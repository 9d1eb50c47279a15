"""A bank from its config to the API, MQTT, Home Assistant and the dashboard."""

import contextlib
import json
import sys

import pytest

from bmsd import BmsdError
from bmsd.service.banks.bank import plan_banks
from bmsd.service.banks.document import bank_document
from bmsd.service.banks.shares import Shares
from bmsd.service.config import read_config
from bmsd.sim.pack import SimulatedPack
from harness.adapter import Adapter
from harness.broker import HOST, Broker
from harness.process import serving
from tests.browser import PHONE, chromium, expect, overflows, visiting
from tests.service.mqtt.test_discovery import shown
from tests.store.samples import sample
from tests.support import program, wait_for

BUS = """[[bus]]
interface = "slcan"
channel = "{}"
pack = [
    {{ pack = "bmsd", name = "left", cell_count = 4 }},
    {{ pack = "bmsd", name = "right one", cell_count = 4, id_offset = 0x20 }},
]
"""
BANK = '[[bank]]\nname = "house"\npacks = ["left", "right one"]\n'
HURRIED = "import bmsd.service.banks.shares as s, bmsd.__main__ as m; s.AVERAGE_S = 1; m.main()"


@pytest.mark.parametrize(
    ("banks", "message"),
    [
        (BANK.replace('"left"', '"lfet"'), r'\[\[bank\]\] 1: there is no pack "lfet"; did you mean "left"'),
        (BANK.replace('"left", ', ""), "packs is .* should be the names of two or more packs"),
        (BANK.replace("right one", "left"), '"left" is listed twice'),
        (BANK + BANK.replace("house", "shed"), r'\[\[bank\]\] 2: the pack "left" is listed twice'),
        (BANK + BANK, 'another bank is named "house"'),
    ],
)
def test_a_mistake_in_a_bank_is_named(tmp_path, banks, message):
    (path := tmp_path / "bmsd.toml").write_text(BUS.format("x") + banks)
    with pytest.raises(BmsdError, match=message):
        plan_banks(read_config(path).bank, ["left", "right-one"], path)


def test_home_assistant_shows_the_totals_and_the_shares():
    found = shown(bank_document("house", [sample(name="a", current_a=30), sample(name="b", current_a=10)], Shares()))
    wanted = {"State of charge": "50.0%", "Discharge current": "40.0A", "Share of b": "25.0%", "Pack left out": "OFF"}
    assert {name: found["house", name] for name in wanted} == wanted


@pytest.mark.slow
def test_a_pack_that_is_cut_off_is_named_by_every_outlet(tmp_path):
    left, right = SimulatedPack(4, soc=0.6), SimulatedPack(4, soc=0.6)

    def feed(until):
        adapter.send(left.advance(0.2))
        adapter.send(right.advance(0.2), 0x20)
        return until(bank := service.json("/api/v1/banks/house")) and bank

    with contextlib.ExitStack() as stack:
        adapter, broker = stack.enter_context(Adapter()), stack.enter_context(Broker(program("mosquitto"), tmp_path))
        mqtt = f'[mqtt]\nhost = "{HOST}"\nport = {broker.port}\ntopic = "site"\nevery_s = 0.2\n'
        (config := tmp_path / "bmsd.toml").write_text(BUS.format(adapter.channel) + BANK + mqtt)
        service = stack.enter_context(serving("run", "--config", config, command=[sys.executable, "-c", HURRIED]))
        adapter.plug_in()
        left.hold_current(30)
        right.hold_current(10)
        bank = wait_for(lambda: feed(lambda bank: bank["current_a"] == pytest.approx(40, abs=2) and bank["soc"]))
        assert [pack["share"] for pack in bank["packs"]] == pytest.approx([0.75, 0.25], abs=0.05)
        assert bank["soc"] == pytest.approx(0.6, abs=0.1)

        right.hold_current(0)
        [problem] = wait_for(lambda: feed(lambda bank: bank["problems"]))["problems"]
        assert problem.startswith("Pack right-one takes under a quarter of its share")
        assert problem in service.output
        assert [bank["name"] for bank in service.json("/api/v1/banks")] == ["house"]
        assert 'did you mean "house"' in service.get("/api/v1/banks/hous").json()["detail"]
        wait_for(lambda: json.loads(broker.retained().get("site/banks/house/state", "{}")).get("problems"))
        with chromium() as browser, visiting(browser, service.url, **PHONE) as (page, _):
            expect(page.locator("#notices")).to_contain_text(problem)
            expect(page.locator("#bank-packs tr").last).to_contain_text("not taking its share")
            expect(page.locator("#bank-totals")).to_contain_text("of 1 of the 2 packs")
            page.locator("#bank-packs a").last.click()
            expect(page.locator("#pack")).to_have_value("right-one")
            assert not overflows(page)
