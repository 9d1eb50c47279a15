import inspect
import os
import queue
import socket
import subprocess
import sys
import time
import types
import uuid
from pathlib import Path

import can
import can.interfaces.slcan
import numpy as np
import pytest

from bmsd import BmsdError
from bmsd.bus import clock, live, socketcan
from bmsd.bus.adapters import bus_options
from bmsd.bus.frames import EXTENDED, from_rows, to_messages
from bmsd.bus.live import LiveBus
from bmsd.bus.settings import BusSettings
from bmsd.bus.socketcan import MAX_FILTERS, SocketcanReceiver, kernel_filters
from tests.bus.listening import take
from tests.bus.logs import EVERYTHING, content, traffic
from tests.support import ROOT, free_port, shared, wait_for


@pytest.fixture
def virtual():
    settings = BusSettings("virtual", uuid.uuid4().hex)
    with can.Bus(interface="virtual", channel=settings.channel, preserve_timestamps=True) as sender:
        yield settings, lambda rows: [sender.send(message) for message in to_messages(from_rows(rows))]


def test_frames_get_the_time_of_a_clock_that_the_system_cannot_step(virtual, monkeypatch):
    settings, send = virtual
    rows, start_s = traffic(**EVERYTHING), time.time()
    with LiveBus(settings) as bus:
        wait_for(lambda: bus.connected)
        monkeypatch.setattr(time, "time", lambda: start_s + 1e6)
        promised_s = bus.time_s
        send(rows)
        frames = take(bus, len(rows))
    assert content(frames.rows()) == content(rows)
    assert frames.channel_names == (settings.channel,)
    assert promised_s <= frames.time_s[0] <= frames.time_s[-1] <= bus.time_s <= clock.now()
    assert frames.time_s[0] == pytest.approx(start_s, abs=3600)


def test_a_simulation_keeps_its_own_stamps(virtual):
    settings, send = virtual
    rows = traffic()
    with LiveBus(settings, keep_stamps=True) as bus:
        wait_for(lambda: bus.connected)
        send(rows)
        assert take(bus, len(rows)).time_s.tolist() == [row[0] for row in rows]


def test_frames_that_nobody_takes_are_counted_and_do_not_fill_memory(virtual, monkeypatch):
    settings, send = virtual
    monkeypatch.setattr(live, "MAX_WAITING_FRAMES", 0)
    with LiveBus(settings) as bus:
        wait_for(lambda: bus.connected)
        send(traffic(60))
        wait_for(lambda: bus.dropped == 60)
        assert not len(bus.take())


def slcan_bytes(rows):
    """What python-can sends for these frames, which is also what an adapter sends."""
    lines = []
    sender = types.SimpleNamespace(serialPortOrig=types.SimpleNamespace(write_timeout=None), _write=lines.append)
    for message in to_messages(from_rows(rows)):
        can.interfaces.slcan.slcanBus.send(sender, message)
    return "".join(f"{line}\r" for line in lines).encode()


def test_an_slcan_adapter_may_be_absent_at_start_unplugged_and_returned(caplog):
    port, rows = free_port(), traffic(20_000, fd=True, remote=True)
    with LiveBus(BusSettings("slcan", f"socket://127.0.0.1:{port}", 500_000)) as bus:
        assert "cannot open slcan" in wait_for(lambda: bus.problem)
        for _ in range(2):
            with socket.create_server(("127.0.0.1", port)) as server:
                adapter, _ = server.accept()
            with adapter:
                wait_for(lambda: bus.connected)
                commands = adapter.recv(100).split()
                assert b"S6" in commands
                assert b"L" in commands
                assert b"O" not in commands
                adapter.sendall(slcan_bytes(rows))
                assert content(take(bus, len(rows)).rows()) == content(rows)
            wait_for(lambda: not bus.connected)
        assert bus.dropped == 0
    assert sum("lost slcan" in message for message in caplog.messages) >= 1


def test_garbled_slcan_lines_are_counted_and_the_rest_is_read():
    adapter, port = os.openpty()
    with LiveBus(BusSettings("slcan", os.ttyname(port), options={"sleep_after_open": 0})) as bus:
        wait_for(lambda: bus.connected)
        os.write(adapter, b"\r\aV1013\rt1232AABB\rt1232AA\rtXYZ0\r\xff\rt12\rt1231CCEA5F\rT0000012")
        os.write(adapter, b"30\r")
        assert content(take(bus, 3).rows()) == [(0x123, 0, b"\xaa\xbb"), (0x123, 0, b"\xcc"), (0x123, EXTENDED, b"")]
        assert bus.dropped == 3
    os.close(adapter)
    os.close(port)


def test_reopening_backs_off_and_complains_once(monkeypatch, caplog):
    waits_s = queue.Queue()
    bus = LiveBus(BusSettings("slcan", "/dev/absent"))
    monkeypatch.setattr(bus._stopping, "wait", lambda wait_s: (waits_s.put(wait_s), time.sleep(0.001)))
    with bus:
        assert [waits_s.get() for _ in range(8)] == [0.1, 0.2, 0.4, 0.8, 1.6, 3.2, 5, 5]
    [message] = caplog.messages
    assert "/dev/absent" in message


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        (("socketcna", "can0"), 'did you mean "socketcan"'),
        (("slcan", "/dev/absent", 123_456), "choose from 10000"),
        (("slcan", "/dev/absent", 500), "bits a second"),
        (("slcan", "/dev/absent", 500_000, 1_000_000), "no data bit rate of 1000000; choose from 2000000, 5000000"),
        (("slcan", "/dev/absent", 500_000, 4_000_000), "no data bit rate of 4000000"),
        (("pcan", "PCAN_USBBUS1", 83_333), "no bit rate of 83333; choose from 5000, .* 83000"),
        (("pcan", "PCAN_USBBUS1", 500_000, None, True), "needs both bit rates"),
        (("seeedstudio", "/dev/absent", 83_333), "choose from 5000"),
        (("socketcand", "can0"), "host"),
        (("pcan", "PCAN_USBBUS1", None, 2_000_000), "give both"),
    ],
)
def test_a_mistake_that_cannot_heal_is_refused_at_once(settings, cause):
    with pytest.raises(BmsdError, match=cause):
        LiveBus(BusSettings(*settings))


@pytest.mark.parametrize("interface", ["pcan", "kvaser", "vector", "neovi"])
def test_a_missing_driver_is_named_and_not_tried_again(interface):
    """Each of these says it by another kind of error. None of their libraries is installed."""
    with LiveBus(BusSettings(interface, "0", 500_000)) as bus:
        wait_for(lambda: bus.problem)
    assert bus.given_up
    assert "its driver is missing" in bus.problem
    assert "plugged" not in bus.problem


@pytest.mark.parametrize("interface", sorted(live.LISTEN_ONLY))
def test_each_listen_only_option_is_one_that_the_driver_reads(interface):
    module, name = can.interfaces.BACKENDS[interface]
    constructor = inspect.getsource(getattr(__import__(module, fromlist=[name]), name).__init__)
    silent, active = (bus_options(BusSettings(interface, "0", listen_only=wanted)) for wanted in (True, False))
    [option] = silent.keys() - active.keys()
    assert option in constructor


def test_socketcan_names_the_change_that_lets_it_send(caplog):
    caplog.set_level("INFO", "bmsd")
    with LiveBus(BusSettings("socketcan", "bmsd-absent", listen_only=False)):
        assert "`ip link set bmsd-absent up type can listen-only off`" in caplog.text
        assert 'OPTIONS="listen-only off" in /etc/bmsd/bmsd-absent.env' in caplog.text


def test_bit_rates_and_the_users_own_options_reach_python_can():
    options = bus_options(BusSettings("kvaser", "1", 500_000, 2_000_000, options={"driver_mode": True, "sjw": 2}))
    wanted = {"channel": 1, "bitrate": 500_000, "data_bitrate": 2_000_000, "fd": True, "driver_mode": True, "sjw": 2}
    assert options == {"interface": "kvaser", **wanted}
    timing = bus_options(BusSettings("pcan", "PCAN_USBBUS1", 500_000, 2_000_000))["timing"]
    assert (timing.nom_bitrate, timing.data_bitrate) == (500_000, 2_000_000)


def test_too_many_ids_for_the_kernel_still_all_pass_its_filters():
    ids = [(can_id, True) for can_id in range(0x18000000, 0x18004000, 7)] + [(0x123, False)]
    filters = kernel_filters(ids)
    assert len(filters) <= MAX_FILTERS
    with can.Bus(interface="virtual", can_filters=filters) as bus:
        assert all(
            bus._matches_filters(can.Message(arbitration_id=i, is_extended_id=x)) for i, x in ids[::9] + ids[-1:]
        )
        assert not bus._matches_filters(can.Message(arbitration_id=0x700, is_extended_id=False))


@pytest.mark.skipif(sys.platform != "linux", reason="SocketCAN is Linux's")
def test_kernel_frames_are_unpacked_with_their_age_and_drops_are_counted():
    """A datagram socket on loopback carries the same structures, stamps and counts as a CAN socket."""
    from can.interfaces.socketcan import constants
    from can.interfaces.socketcan.socketcan import build_can_frame

    rows = traffic(**EVERYTHING)
    packets = [build_can_frame(message) for message in to_messages(from_rows(rows))]
    with socket.socket(type=socket.SOCK_DGRAM) as ours, socket.socket(type=socket.SOCK_DGRAM) as theirs:
        ours.bind(("127.0.0.1", 0))
        ours.setsockopt(socket.SOL_SOCKET, constants.SO_TIMESTAMPNS, 1)
        theirs.connect(ours.getsockname())
        receiver = SocketcanReceiver(types.SimpleNamespace(socket=ours), "can0")
        before_s = clock.now()
        for packet in packets:
            theirs.send(packet)
        frames = receiver.receive()
        assert content(frames.rows()) == content(rows)
        assert np.array_equal(frames.data, from_rows(rows).data)
        assert frames.time_s == pytest.approx(before_s, abs=600)

        ours.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1)
        for packet in packets:
            theirs.send(packet)
        kept = len(receiver.receive())
        assert 0 < kept == len(rows) - receiver.take_dropped() < len(rows)


@pytest.mark.skipif(sys.platform != "linux", reason="SocketCAN is Linux's")
def test_a_buffer_that_the_kernel_caps_is_told_with_the_remedy(monkeypatch):
    class Unprivileged(socket.socket):
        def setsockopt(self, level, option, value):
            if option == socketcan.SO_RCVBUFFORCE:
                raise PermissionError
            super().setsockopt(level, option, value)

    assert f"net.core.rmem_max = {socketcan.BUFFER_BYTES}" in (ROOT / "deploy/sysctl/60-bmsd.conf").read_text()
    most = int(Path("/proc/sys/net/core/rmem_max").read_text())
    for wanted, warnings in ((most, 0), (most + 1024, 1)):
        monkeypatch.setattr(socketcan, "BUFFER_BYTES", wanted)
        with Unprivileged(type=socket.SOCK_DGRAM) as ours:
            found = SocketcanReceiver(types.SimpleNamespace(socket=ours), "can0").warnings
        assert [f"rmem_max={wanted}" in warning for warning in found] == [True] * warnings


@pytest.mark.slow
def test_on_a_real_kernel():
    # Without asammdf, which python-can would take minutes to import under emulation.
    script = "import bmsd.bus.imports as i; i.hide_asammdf(); import tests.bus.on_vcan as checks; checks.main()"
    command = [shared("with-vcan"), sys.executable, "-c", script]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.count("ok ") == 4
