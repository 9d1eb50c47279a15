import re

import pytest

from bmsd import BmsdError
from bmsd.bus.polling.exchange import Exchange
from bmsd.bus.recording import Recording
from bmsd.packfile.bundled import FOLDER, bundled_packs
from bmsd.packfile.poll_table import PollTable, RequestEntry
from bmsd.packfile.spec import load_pack
from tests.support import ROOT, shared

RECORDED = {"nissan-leaf": "can/leaf_62kwh", "kia-e-niro": "more_packs/kia_e_niro"}
RECORDED["porsche-taycan"] = "more_packs/porsche_taycan"
IDS = "request_id = 0x79B\nreply_id = 0x7BB\n"
ONE = 'requests = { data = "21 02" }\n'


@pytest.fixture
def load(tmp_path):
    def with_table(table, pack="nissan-leaf", **overrides):
        text = (FOLDER / pack / "pack.toml").read_text().partition("[poll]")[0]
        (tmp_path / "pack.toml").write_text(f"{text}\n[poll]\n{table}")
        return load_pack(tmp_path / "pack.toml", dbc=FOLDER / pack / f"{pack}.dbc", **overrides).poll

    return with_table


def test_only_the_packs_with_a_recorded_tester_of_reads_are_asked():
    assert {name for name, path in bundled_packs().items() if "[poll]" in path.read_text()} == set(RECORDED)


@pytest.mark.parametrize("name", RECORDED)
def test_a_bundled_pack_sends_only_frames_that_a_real_tester_sent_to_that_car(name):
    logs = sorted(shared(f"data/{RECORDED[name]}").glob("*.log*"))
    recorded = {(row[1], row[3]) for frames in Recording(logs[:1]) for row in frames.rows()}
    plan = load_pack(name).poll
    for request in plan.requests:
        exchange = Exchange(request, 0)
        exchange.hear(b"\x10\x2e" + bytes(6), bytes(6), 0)
        frames = {(request.route.request_id[0], data) for data in exchange.take_outbox()}
        assert len(frames) == 2
        assert frames <= recorded, request
    assert plan.rests_when_idle == (name == "porsche-taycan")
    assert sum(1 / request.every_s for request in plan.requests) < 8


@pytest.mark.parametrize("text", ["22 01 0a", "22010A", "0x22, 0x01, 0x0A", " 22 010a..010A ", "22 01 0A .. 0a"])
def test_bytes_are_read_as_people_type_them(load, text):
    assert [request.data for request in load(f'{IDS}requests = [{{ data = "{text}" }}]').requests] == [b"\x22\x01\x0a"]


def test_a_range_an_offset_and_an_address_byte(load):
    plan = load(f'{IDS}requests = [{{ data = "22 18FF..1901", every_s = 2 }}]', id_offset=1)
    assert [str(request) for request in plan.requests] == ["22 18 FF", "22 19 00", "22 19 01"]
    route = plan.requests[0].route
    assert (route.request_id, route.reply_id, plan.unasked) == ((0x79C, False), (0x7BC, False), {(0x1DC, False)})
    table = f'request_id = 0x6F4\nreply_id = 0x607\nrequest_address = 7\npadding = "none"\n{ONE}'
    [request] = load(table, "bmw-i3").requests
    assert (Exchange(request, 0).take_outbox(), request.route.addresses) == ([b"\x07\x02\x21\x02"], (0x07, 0xF4))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (IDS + 'requests = { data = "31 01 AD 6E" }', '"31 01 AD 6E" is no read; bmsd sends only the services'),
        (IDS + 'requests = { data = "02 21 02" }', "is no read"),
        (IDS + 'requests = { data = "21 00..2E 00" }', "range of at most 256 identifiers, after the service"),
        (IDS + 'requests = { data = "22 0000..FFFF" }', "range of at most 256"),
        (IDS + 'requests = { data = "21 2" }', 'should be bytes in hex, such as "21 02"'),
        (IDS + "requests = { data = 2102 }", "should be some text in quotes"),
        (IDS + 'requests = ["21 02"]', "whose keys may be data, every_s"),
        (IDS + 'requests = { data = "21 02", every_s = 0.01 }', "from 0.1 to 3600"),
        (IDS, "requests is missing; add"),
        (IDS + ONE + "request_address = 7", "give both, or neither"),
        (IDS + ONE + "padding = false", 'a byte from 0 to 0xFF, or "none"'),
        (IDS.replace("79B", "1DB") + ONE, "on which the pack itself sends"),
        (IDS.replace("79B", "7DF") + ONE, "asks every controller"),
        (IDS.replace("79B", "18DAF100") + ONE, "an id of 11 bits"),
        (IDS.replace("7BB", "7BC") + ONE, "give one of 0x7BB"),
    ],
)
def test_a_mistake_is_named(load, table, message):
    with pytest.raises(BmsdError, match=f"pack.toml: poll.*{re.escape(message)}"):
        load(table)


def test_the_guide_has_every_key_and_an_example_that_loads(load):
    guide = (ROOT / "docs/guides/polling.md").read_text()
    assert [key for key in (*PollTable.model_fields, *RequestEntry.model_fields) if f"`{key}`" not in guide] == []
    assert len(load(re.search(r"```toml\n\[poll\]\n(.*?)```", guide, re.DOTALL)[1], "kia-e-niro").requests) == 5
