import dataclasses
import math

import numpy as np
import pytest

from bmsd.analytics.answers import forecast
from bmsd.service.banks.document import bank_document
from bmsd.service.banks.shares import Shares
from tests.store.samples import sample, waiting


def packs(*currents_a, **of_last):
    """Packs of 100 Ah, named a, b and so on."""
    made = [sample(name=name, current_a=current_a) for name, current_a in zip("abcd", currents_a, strict=False)]
    return [*made[:-1], dataclasses.replace(made[-1], **of_last)]


def after(seconds, bank, shares):
    for _ in range(seconds):
        shares.note(bank, 1)
    return bank_document("shed", bank, shares)


def states(document):
    return [pack["state"] for pack in document["packs"]]


def test_totals_weigh_each_pack_by_its_capacity():
    bank = packs(30, 10, soc=0.8, capacity_ah=48.5)
    found = after(600, bank, Shares())
    assert (found["status"], found["current_a"], found["capacity_ah"], found["problems"]) == ("ok", 40, 145.5, [])
    assert found["soc"] == pytest.approx(0.6)
    assert found["energy_wh"] == pytest.approx(sum(forecast(pack).energy_wh for pack in bank), abs=0.01)
    assert [(pack["share"], pack["fair_share"]) for pack in found["packs"]] == [(0.75, 0.5), (0.25, 0.5)]


@pytest.mark.parametrize("sign", [1, -1])
def test_a_pack_that_drops_out_is_named_and_left_out_until_it_takes_current_again(sign):
    shares, dropped = Shares(), packs(30 * sign, 30 * sign, 0, soc=0.8)
    assert states(after(60, dropped, shares)) == ["sharing"] * 3
    found = after(40, dropped, shares)
    assert (found["status"], states(found)[2], found["soc"], found["capacity_ah"]) == (
        "degraded",
        "not_sharing",
        0.5,
        194,
    )
    assert [problem[:18] for problem in found["problems"]] == ["Pack c takes under"]
    assert states(after(3600, packs(0, 0, 0), shares))[2] == "not_sharing"
    assert after(60, packs(20, 20, 20), shares)["problems"] == []


@pytest.mark.parametrize(
    "bank",
    [
        pytest.param((3, 0, {}), id="a small current that one BMS reads as 0"),
        pytest.param((40, -40, 0, {}), id="two packs even each other out"),
        pytest.param((60, -15, {}), id="an emptier pack is charged under load"),
        pytest.param((40, 40, 13, {}), id="three times the resistance"),
        pytest.param((-40, 0, {"soc": 0.99}), id="full first"),
        pytest.param((40, 0, {"soc": 0.03}), id="empty first"),
        pytest.param((40, math.nan, {}), id="a pack that tells no current"),
    ],
)
def test_what_sound_packs_do_names_none(bank):
    assert after(900, packs(*bank[:-1], **bank[-1]), Shares())["problems"] == []


def test_a_full_pack_that_will_not_discharge_is_named():
    assert states(after(100, packs(40, 0, soc=0.99), Shares()))[1] == "not_sharing"


def test_a_small_pack_is_held_to_its_own_size():
    spec = waiting("b").spec
    small = dataclasses.replace(spec, cell=spec.cell.scaled(10))
    assert after(900, packs(50, 5, spec=small), Shares())["problems"] == []


def test_a_switching_load_that_the_packs_read_at_different_moments_names_none():
    shares, (first, second) = Shares(), packs(0, 0)
    for currents_a in 40 * (np.random.default_rng(1).random((3600, 2)) < 0.5):
        bank = [dataclasses.replace(pack, current_a=a) for pack, a in zip((first, second), currents_a, strict=True)]
        shares.note(bank, 1)
        assert (shares.of("a"), shares.of("b")) == ("sharing", "sharing")


def test_a_silent_pack_is_named_and_its_last_current_is_never_added():
    shares, bank = Shares(), packs(20, 20, status="stale", soc=0.9)
    assert [after(5, bank, shares)[key] for key in ("status", "current_a", "problems")] == ["degraded", None, []]
    found = after(30, bank, shares)
    assert (states(found), found["current_a"], found["soc"]) == (["sharing", "silent"], None, 0.5)
    asleep = after(60, [dataclasses.replace(pack, status="stale") for pack in bank], shares)
    assert (asleep["status"], asleep["current_a"], asleep["soc"]) == ("stale", None, 0.5)
    assert after(1, packs(20, 20), shares)["status"] == "ok"


def test_a_bank_that_sleeps_keeps_its_values_and_one_never_heard_has_none():
    asleep = after(600, [dataclasses.replace(pack, status="stale") for pack in packs(1, 2)], Shares())
    assert (asleep["status"], asleep["current_a"], asleep["soc"], asleep["problems"]) == ("stale", 3, 0.5, [])
    unheard = after(600, [waiting("a"), waiting("b")], Shares())
    assert [unheard[key] for key in ("status", "current_a", "soc", "energy_wh")] == ["waiting", None, None, None]
