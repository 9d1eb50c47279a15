"""Live packs inside one process, where a failure can be planted."""

import asyncio
import contextlib
import dataclasses
import json
import time
import uuid

import can
import pytest

from bmsd import BmsdError
from bmsd.bus.frames import to_messages
from bmsd.bus.settings import BusSettings
from bmsd.monitor.monitor import Monitor
from bmsd.service import listing, packs
from bmsd.service import live as live_module
from bmsd.service.live import BusPlan, Live
from bmsd.service.settings import StateSettings
from bmsd.service.tasks import first_to_end
from bmsd.sim.pack import SimulatedPack
from bmsd.store import Store
from harness.process import PATIENCE_S


def plan(*names, record=None, channel=None):
    spec = SimulatedPack(4).spec
    specs = [dataclasses.replace(spec, name=name) for name in names]
    return BusPlan(BusSettings("virtual", channel or uuid.uuid4().hex), specs, record)


@pytest.fixture
def live(tmp_path):
    with contextlib.ExitStack() as resources:
        yield lambda *plans: Live(list(plans), StateSettings(dir=tmp_path), resources)


@pytest.mark.parametrize("failing", ["feed", "snapshot", "save"])
def test_a_pack_that_fails_goes_back_to_its_checkpoint_while_the_other_goes_on(live, monkeypatch, caplog, failing):
    monkeypatch.setattr(packs, "RETRY_S", 0.05)
    bus, simulated = plan("bad", "good"), SimulatedPack(4)
    source = live(bus)
    bad, good = source.daemon.packs.values()
    sound = getattr(Monitor, failing)

    def broken(monitor, *args):
        if monitor.spec.name == "bad" and (args or monitor.revision > 1):
            raise ZeroDivisionError("planted")
        return sound(monitor, *args)

    async def send_until(sender, condition):
        while not condition():
            for message in to_messages(simulated.advance(1)):
                sender.send(message)
            await asyncio.sleep(0.03)

    async def story(sender):
        await send_until(sender, lambda: bad.snapshot().status == "ok")
        bad.checkpoint()
        saved_soc = bad.snapshot().soc
        with monkeypatch.context() as planted:
            planted.setattr(Monitor, failing, broken)
            await send_until(sender, lambda: bad.checkpoint() or (bad.json() and bad.problem))
            assert source.daemon.problems() == ['pack "bad" failed with ZeroDivisionError: planted']
            shown = json.loads(bad.json())
            assert (shown["status"], shown["soc"]) == ("stale", pytest.approx(saved_soc, abs=0.02))
            heard_s = good.snapshot().time_s
            await send_until(sender, lambda: good.snapshot().time_s > heard_s + 0.2)
        await send_until(sender, lambda: bad.snapshot().status == "ok" and not source.daemon.problems())

    with can.Bus(bus.settings.channel, "virtual") as sender:
        asyncio.run(asyncio.wait_for(first_to_end(source.run(), story(sender)), PATIENCE_S))
    assert good.problem is None
    assert sum("planted" in message for message in caplog.messages) == 1
    assert sum("read the same frames" in message for message in caplog.messages) == 1


@pytest.mark.parametrize("step_s", [3 * 86_400, -3 * 86_400])
def test_a_step_of_the_systems_clock_is_told_once_and_counts_no_charge(live, monkeypatch, caplog, step_s):
    monkeypatch.setattr(live_module, "CLOCK_CHECK_S", 0.01)
    bus, simulated, true_time = plan("van"), SimulatedPack(4), time.time
    simulated.hold_current(36)
    source = live(bus)
    (pack,) = source.daemon.packs.values()

    async def drive(sender):
        enough_ah = pack.snapshot().discharged_ah + 0.002
        while pack.snapshot().discharged_ah < enough_ah:
            for message in to_messages(simulated.advance(1)):
                sender.send(message)
            await asyncio.sleep(0.03)

    async def story(sender):
        await drive(sender)
        monkeypatch.setattr(time, "time", lambda: true_time() + step_s)
        await drive(sender)

    began_s = true_time()
    with can.Bus(bus.settings.channel, "virtual") as sender:
        asyncio.run(asyncio.wait_for(first_to_end(source.run(), story(sender)), PATIENCE_S))
    assert pack.snapshot().time_s == pytest.approx(true_time(), abs=PATIENCE_S)
    assert pack.snapshot().discharged_ah < 1.1 * 36 * (true_time() - began_s) / 3600
    (told,) = (record for record in caplog.records if "clock was set" in record.message)
    assert told.args[0] == pytest.approx(step_s, abs=5)


def test_saved_state_that_cannot_be_used_stops_the_start_and_is_kept(live, tmp_path):
    with Store(tmp_path) as store:
        store.checkpoint("a", {"format": 99})
    with contextlib.ExitStack() as resources, pytest.raises(BmsdError, match=r'pack "a" is left as it is: .* newer'):
        Live([plan("a")], StateSettings(dir=tmp_path), resources)
    with Store(tmp_path) as store:
        assert store.saved("a") == {"format": 99}


def test_what_two_packs_or_buses_cannot_share_is_refused(live, tmp_path):
    for plans, message in [
        ([plan("a"), plan("a")], '2 packs are named "a"'),
        ([plan("a", channel="x"), plan("b", channel="x")], "the bus virtual x is listed twice"),
        ([plan("a", record=tmp_path / "x"), plan("b", record=tmp_path / "x")], "two buses would record to it"),
    ]:
        with pytest.raises(BmsdError, match=message):
            live(*plans)
    assert not any(tmp_path.iterdir())


def test_a_list_over_its_budget_waits_only_for_what_has_grown_too_old_and_renews_the_rest_afterwards(live, monkeypatch):
    served = live(plan("a", "b", "c")).daemon.packs
    lists, frames = listing.Listing(served.values()), SimulatedPack(4).advance(3)

    async def statuses():
        return [pack["status"] for pack in json.loads(await lists.json())]

    async def story():
        assert await statuses() == ["waiting"] * 3
        for pack in served.values():
            pack.feed(frames)
        assert (await statuses()).count("ok") <= 1
        while await statuses() != ["ok"] * 3:
            await asyncio.sleep(0.001)
        for pack in served.values():
            pack.hear(frames[:0], frames.time_s[-1] + 1e9)
        monkeypatch.setattr(listing, "MAX_AGE_S", 0)
        assert await statuses() == ["stale"] * 3

    monkeypatch.setattr(listing, "BUDGET_S", -1)
    monkeypatch.setattr(listing, "MAX_AGE_S", 3600)
    asyncio.run(asyncio.wait_for(story(), PATIENCE_S))
