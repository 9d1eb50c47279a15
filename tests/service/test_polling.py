"""`--poll` in the daemon."""

import asyncio
import contextlib
import uuid

import can
import pytest

from bmsd import BmsdError
from bmsd.bus.polling import poller
from bmsd.bus.recording import Recording
from bmsd.bus.settings import BusSettings
from bmsd.packfile.spec import load_pack
from bmsd.service.live import BusPlan, Live
from bmsd.service.settings import StateSettings
from bmsd.service.tasks import first_to_end
from harness.process import PATIENCE_S


@pytest.fixture
def resources():
    with contextlib.ExitStack() as stack:
        yield stack


def test_only_a_bus_with_requests_leaves_listen_only_mode_and_only_with_the_flag(tmp_path, caplog):
    caplog.set_level("INFO", "bmsd")
    plans = [BusPlan(BusSettings("virtual", name), [load_pack(name)]) for name in ("nissan-leaf", "bmw-i3")]
    for poll, chosen, wanted, told in (
        (False, plans, [True, True], "bmsd asks only with --poll"),
        (True, plans, [False, True], "to nissan-leaf on virtual nissan-leaf, with listen-only mode off"),
        (True, plans[1:], [True], "--poll has nothing to send"),
    ):
        with contextlib.ExitStack() as resources:
            buses = Live(chosen, StateSettings(dir=tmp_path), resources, poll=poll).daemon.buses.values()
        assert [bus.settings.listen_only for bus in buses] == wanted
        assert told in caplog.text


def test_filters_that_could_hide_another_tester_are_refused(tmp_path, resources):
    plan = BusPlan(BusSettings("virtual", "x", options={"can_filters": []}), [load_pack("nissan-leaf")])
    with pytest.raises(BmsdError, match="can_filters may hide them"):
        Live([plan], StateSettings(dir=tmp_path), resources, poll=True)


def test_a_pack_that_tells_everything_on_request_is_read_recorded_and_seen_to_be_driven(tmp_path, monkeypatch):
    monkeypatch.setattr(poller, "LISTEN_FIRST_S", 0)
    monkeypatch.setattr(poller, "LEAST_GAP_S", 0)
    plan = BusPlan(
        BusSettings("virtual", uuid.uuid4().hex), [load_pack("porsche-taycan", cell_count=12)], tmp_path / "a.log"
    )
    rest = []

    def battery(message):
        data = bytes(message.data)
        if data[0] == 0x30:
            frames = rest
        elif data[2:4] == b"\x18\x02":
            frames = [b"\x06\x62\x18\x02" + (150000 - 2500).to_bytes(3)]
        elif data[2:4] in (b"\x18\x50", b"\x18\x51"):
            reply = b"\x62" + data[2:4] + b"\0" + ((37000 + 100 * (data[3] & 1)).to_bytes(2) + bytes(5)) * 6
            frames = [b"\x10\x2e" + reply[:6]]
            rest[:] = [bytes([0x21 + k]) + reply[6 + 7 * k : 13 + 7 * k] for k in range(6)]
        else:
            frames = [b"\x03\x7f\x22\x31"]
        for frame in frames:
            car.send(can.Message(arbitration_id=0x17FE007B, data=frame.ljust(8, b"\xaa")))

    async def until_read():
        async with asyncio.timeout(PATIENCE_S):
            while pack.document()["voltage_v"] is None or pack.schedule._flowing_s < 0:
                await asyncio.sleep(0.05)

    with contextlib.ExitStack() as resources, can.Bus(plan.settings.channel, "virtual") as car:
        source = Live([plan], StateSettings(dir=tmp_path), resources, poll=True)
        [pack] = source.daemon.packs.values()
        with can.Notifier(car, [battery], timeout=0.05):
            asyncio.run(first_to_end(source.run(), until_read()))
    found = pack.document()
    assert [cell["voltage_v"] for cell in found["cells"]] == [3.7] * 6 + [3.71] * 6
    assert (found["current_a"], found["polling"]) == (25, "asking")
    assert {can_id for frames in Recording([plan.record]) for can_id in frames.can_id} == {0x17FC007B, 0x17FE007B}
