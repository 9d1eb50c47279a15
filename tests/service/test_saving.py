import asyncio
import itertools
import types

import numpy as np

from bmsd.service.saving import SHORTEST_S, Saver, save_regularly
from bmsd.service.tasks import first_to_end
from bmsd.snapshot.alarm import Alarm
from tests.store.samples import sample

HOUR_S = 3600


def saved_at_s(hours, alarms=lambda time_s: ()):
    times_s, now_s = [], 0
    pack = types.SimpleNamespace(
        snapshot=lambda: sample(alarms=alarms(now_s)), checkpoint=lambda: times_s.append(now_s)
    )
    saver = Saver(pack)
    while (now_s := now_s + SHORTEST_S) <= hours * HOUR_S:
        saver.take_turn()
    return np.array(times_s)


def test_a_power_cut_loses_30_s_of_the_first_hour_then_a_sixtieth_of_the_run_and_never_over_10_minutes():
    times_s = saved_at_s(12)
    steps_s = np.diff(times_s, prepend=0)
    assert set(steps_s[times_s < HOUR_S]) == {30}
    assert (steps_s <= np.clip(times_s / 60, 30, 600)).all()
    assert set(steps_s[times_s > 10.2 * HOUR_S]) == {600}


def test_an_alarm_is_saved_at_the_next_turn_and_a_critical_one_at_every_turn():
    def alarms(time_s):
        if 16 * HOUR_S + 45 < time_s < 17 * HOUR_S + 15:
            return (Alarm("imbalance", None, "", 1),)
        return (Alarm("over_voltage", 1, "", 2, critical=True),) if time_s > 18 * HOUR_S else ()

    times_s = saved_at_s(19, alarms)
    assert {16 * HOUR_S + 60, 17 * HOUR_S + 30} <= set(times_s)
    assert np.count_nonzero((times_s > 16 * HOUR_S + 60) & (times_s < 17 * HOUR_S)) == 5
    assert np.count_nonzero(times_s > 18 * HOUR_S) == 120


def test_a_stated_period_saves_every_pack_in_turn():
    saved = []
    packs = [types.SimpleNamespace(checkpoint=lambda name=name: saved.append(name)) for name in "abc"]

    async def enough():
        while len(saved) < 9:
            await asyncio.sleep(0.001)

    asyncio.run(first_to_end(save_regularly(packs, 0.01), enough()))
    assert saved == list(itertools.islice(itertools.cycle("abc"), len(saved)))
