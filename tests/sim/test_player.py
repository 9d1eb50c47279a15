import sys

import can
import pytest

from bmsd import BmsdError
from bmsd.bus.frames import ERROR, EXTENDED, from_rows
from bmsd.bus.settings import BusSettings
from bmsd.sim import player


class Bench:
    """A bus and a clock. Each send takes a millisecond, and the first `refusals` fail."""

    def __init__(self, refusals=0):
        self.now_s, self.refusals, self.sent = 500.0, refusals, []

    def sleep(self, seconds):
        self.now_s += seconds

    def send(self, message, timeout):
        self.now_s += 0.001
        if self.refusals > 0:
            self.refusals -= 1
            raise can.CanOperationError("No buffer space available")
        self.sent.append((self.now_s - 500.001, message))

    def play(self, *batches):
        return player.play_frames(map(from_rows, batches), self, lambda: self.now_s, self.sleep)


def test_frames_go_out_at_their_own_times_without_drift():
    bench, times_s = Bench(), [1e9 + k / 100 for k in range(1000)]
    rows = [(time_s, 0x123, 0, b"\1", "can1") for time_s in times_s]
    assert bench.play(rows[:300], rows[300:]) == 1000
    assert [at_s for at_s, _ in bench.sent] == pytest.approx([k / 100 for k in range(1000)], abs=1e-5)


def test_error_frames_are_left_out_and_the_logs_channel_is_not_followed():
    bench = Bench()
    bench.play([(0.0, 4, ERROR, bytes(8), "can1"), (0.1, 0x1234567, EXTENDED, b"ab", "can1")])
    [(_, message)] = bench.sent
    assert (message.arbitration_id, message.is_extended_id, message.data) == (0x1234567, True, b"ab")
    assert message.channel is None


def test_a_full_queue_is_waited_for_but_not_for_ever():
    assert Bench(refusals=20).play([(0.0, 1, 0, b"", "")]) == 1
    with pytest.raises(BmsdError, match=r"frame 1: No buffer space.*acknowledge"):
        Bench(refusals=10**6).play([(0.0, 1, 0, b"", "")])


def test_an_adapter_is_not_virtual():
    player.require_virtual(BusSettings("virtual", "test"))
    with pytest.raises(BmsdError, match="--force"):
        player.require_virtual(BusSettings("slcan", "loop://"))


@pytest.mark.skipif(sys.platform != "linux", reason="SocketCAN is Linux's")
class TestSocketcan:
    @pytest.mark.parametrize(("name", "kind", "virtual"), [("vcan0", "can", False), ("can0", "vcan", True)])
    def test_a_device_is_judged_by_its_driver_and_not_its_name(self, monkeypatch, name, kind, virtual):
        monkeypatch.setattr(player, "link_kind", lambda device: kind)
        if virtual:
            assert player.require_virtual(BusSettings("socketcan", name)) is None
        else:
            with pytest.raises(BmsdError, match="--force"):
                player.require_virtual(BusSettings("socketcan", name))

    def test_a_missing_device_is_named_with_the_way_to_make_one(self):
        with pytest.raises(BmsdError, match=r'no network device "absent9".*type vcan'):
            player.require_virtual(BusSettings("socketcan", "absent9"))
