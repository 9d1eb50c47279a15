import dataclasses
import random

import numpy as np
import pytest

from bmsd.bus.polling import schedule
from bmsd.bus.polling.plan import PollPlan, Request, Route
from bmsd.bus.recording import Recording
from tests.bus.polling.car import REPLY, REQUEST, ROUTE, STATUS, Car, plan
from tests.support import shared

CURRENT = ("221802", 5)
HOUR_S = 3600


def test_it_listens_first_and_then_asks_at_the_listed_pace_with_flow_control():
    car = Car(plan())
    times_s = car.run(20)
    assert times_s == pytest.approx([5, 9, 13, 17], abs=0.2)
    assert [data.hex() for _, _, data in car.sent] == ["0221020000000000", "3000000000000000"] * 4
    assert car.finished == 4


def test_an_address_byte_blocks_and_no_padding():
    car = Car(
        plan(route=dataclasses.replace(ROUTE, addresses=(0x07, 0xF1), padding=None, block_size=16, separation_ms=5))
    )
    car.run(8)
    assert [data.hex() for _, _, data in car.sent] == ["07022102", *["07301005"] * 3]  # 33 frames follow the first
    assert car.finished == 1


def test_the_rate_is_bounded_and_no_request_is_starved_whatever_is_listed():
    car = Car(plan(("221802", 0.1), *((f"2219{k:02x}", 1) for k in range(40))))
    assert np.diff(car.run(30)).min() >= 0.1
    asked = [data[2:4].hex() for _, _, data in car.sent]
    assert len(set(asked)) == 41
    assert asked.count("1802") > 5 * asked.count("1900")


def test_one_request_at_a_time_even_when_told_to_wait_for_ever():
    car = Car(plan(("2102", 0.1), ("2104", 0.1)))
    car.answers = False
    times_s = car.run(5.5)
    for _ in range(24):
        car.put(REPLY, "037f2178")
        times_s += car.run(0.5)
    assert np.diff(times_s) == pytest.approx([10], abs=0.2)


@pytest.mark.parametrize("data", ["1003", "2e180001", "3101ad6e", "1101", "3e00", "", "22", "22" + "00" * 7])
def test_only_a_read_that_fits_a_frame_can_be_made(data):
    with pytest.raises(ValueError, match=r"no read|at most 7 bytes"):
        Request(ROUTE, bytes.fromhex(data), 1)


def test_it_stops_with_the_unasked_frames_and_is_not_woken_by_a_short_burst():
    car = Car(plan(("2102", 0.5)))
    car.run(10)
    car.talks = False
    assert max(car.run(HOUR_S)) < 10 + 2.6
    car.put(STATUS, bytes(8))
    assert (car.run(60), car.schedule.state) == ([], "asleep")
    car.talks = True
    assert car.run(4)


def test_a_pack_that_talks_is_asked_at_no_current_unless_its_file_says_that_this_keeps_it_awake(monkeypatch):
    monkeypatch.setattr(schedule, "IDLE_S", 30)
    usual, kept_awake = Car(plan(CURRENT)), Car(plan(CURRENT, rests=True))
    assert max(usual.run(50)) > 40 > max(kept_awake.run(50))
    kept_awake.schedule.note_current(-20, kept_awake.now_s)
    assert kept_awake.run(2)


def test_a_pack_that_sends_nothing_unasked_is_left_alone_while_parked_and_followed_when_driven(caplog):
    caplog.set_level("INFO", "bmsd")
    car = Car(plan(CURRENT, unasked=False))
    car.current_a = 0.5
    gaps_s = np.diff(car.run(3.3 * HOUR_S))
    assert gaps_s[gaps_s > 6] == pytest.approx([600, 1200, 2400, 3600, 3600], abs=10)
    assert (gaps_s < 6).sum() <= 300 / 5 + 5 * 3
    assert len(caplog.messages) == 2
    car.current_a = 40
    while not car.run(60):
        pass
    assert len(car.run(400)) == pytest.approx(80, abs=2)
    car.current_a = 0
    gaps_s = np.diff(car.run(1000))
    assert gaps_s[gaps_s > 6] == pytest.approx([600], abs=10)


@pytest.mark.parametrize(("unasked", "pauses_s"), [(True, [31, 31]), (False, [601, 1201])])
def test_it_stops_after_three_unanswered_requests(unasked, pauses_s, caplog):
    car = Car(plan(("221802", 0.5), unasked=unasked))
    car.answers = False
    gaps_s = np.diff(car.run(sum(pauses_s) + 25))
    assert gaps_s == pytest.approx([1, 1, pauses_s[0], 1, 1, pauses_s[1], 1, 1], abs=1.1)
    assert ["does not answer" in message for message in caplog.messages if "answer" in message] == [True]


def test_a_dead_controller_does_not_stop_the_asking_of_another():
    dead = plan(*((f"22000{k}", 10) for k in range(5)), route=Route((0x700, False), (0x708, False)))
    car = Car(PollPlan(plan().requests + dead.requests, dead.unasked, False))
    car.run(45)
    assert car.finished >= 8


@pytest.mark.parametrize(
    "frame", [(REQUEST, "0221010000000000"), (0x7DF, "02010d"), (0x7E4, "021003"), (REPLY, "0462f19001")]
)
def test_it_gives_way_to_another_tester_and_returns_when_that_has_gone(frame):
    car = Car(plan())
    car.run(10)
    before = len(car.sent)
    for _ in range(5):
        car.put(*frame)
        car.run(20)
    assert (len(car.sent), car.schedule.state) == (before, "giving_way")
    assert car.run(15)


def test_no_flow_control_is_sent_once_another_tester_has_spoken():
    car = Car(plan())
    while not car.run(0.01):
        pass
    car.put(REQUEST, "0221040000000000")
    car.run(20)
    assert len(car.sent) == 1


def test_nothing_is_sent_beside_the_poller_of_a_real_leaf():
    car = Car(plan())
    car.poller.begin(
        (frames := next(iter(Recording(sorted(shared("data/can/leaf_62kwh").glob("*.log*"))[:1])))).time_s[0]
    )
    for start in range(0, len(frames), 20):
        car.poller.hear(batch := frames[start : start + 20])
        assert not len(car.poller.step(batch.time_s[-1]))
    assert frames.time_s[-1] - frames.time_s[0] > 20


def test_an_adapters_echo_and_a_late_reply_are_no_other_tester():
    car = Car(plan())
    car.echoes = True
    assert len(car.run(12)) == 2
    car.answers = False
    assert len(car.run(3)) == 1
    car.answers = True
    car.put(REPLY, "10c6610200000000")
    assert len(car.run(4)) == 1
    assert (len(car.sent), car.finished) == (7, 3)


def test_a_refusal_is_told_once(caplog):
    car = Car(plan())
    car.reply = lambda request: b"\x7f\x21\x31"
    assert len(car.run(20)) == 4
    assert [message for message in caplog.messages if "refuses" in message] == [
        'The controller at 0x79B refuses the request "21 02", with code 0x31; check it in the pack file.'
    ]


def test_whatever_comes_back_only_the_listed_reads_and_flow_control_are_sent():
    chance = random.Random(1)
    car = Car(plan(("2102", 0.2)))
    car.answers = False
    starts = ["", "10", "1000", "100a61", "21", "22", "30", "0361", "037f21", "00"]
    for _ in range(1500):
        car.put(REPLY, (bytes.fromhex(chance.choice(starts)) + chance.randbytes(8))[: chance.choice([0, 1, 3, 8, 8])])
        car.poller._other_tester_s = -1e9
        car.run(0.01)
    assert {(can_id, data.hex()) for _, can_id, data in car.sent} == {
        (REQUEST, "0221020000000000"),
        (REQUEST, "3000000000000000"),
    }
