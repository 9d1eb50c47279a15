"""The live bus on a real SocketCAN kernel. test_live.py runs this where it may make and delete a CAN link."""

import os
import subprocess
import threading

import can

from bmsd.bus import socketcan
from bmsd.bus.frames import EXTENDED, FD, REMOTE
from bmsd.bus.live import LiveBus
from bmsd.bus.settings import BusSettings
from tests.bus.listening import take
from tests.support import wait_for

LINK = f"vcan{os.getpid()}"
SETTINGS = BusSettings("socketcan", LINK)


def ip_link(words):
    subprocess.run(["ip", "link", *words.split()], check=True)


def plug_in():
    ip_link(f"add {LINK} type vcan")
    ip_link(f"set {LINK} mtu 72 up")


def send(*frames):
    for frame in frames:
        subprocess.run(["cansend", LINK, frame], check=True)


def absent_at_start_then_filtered_in_the_kernel():
    with LiveBus(SETTINGS, [(0x123, False), (0x456, True)]) as bus:
        assert "No such device" in wait_for(lambda: bus.problem)
        plug_in()
        wait_for(lambda: bus.connected)
        send("124#00", "00000123#00", "456#00", "123#1122", "123#R4", "00000456##1" + "AB" * 12)
        found = [row[1:4] for row in take(bus, 3).rows()]
    assert found == [(0x123, 0, b"\x11\x22"), (0x123, REMOTE, b""), (0x456, EXTENDED | FD, b"\xab" * 12)], found


def link_down_and_up():
    with LiveBus(SETTINGS) as bus:
        wait_for(lambda: bus.connected)
        ip_link(f"set {LINK} down")
        assert "is down" in wait_for(lambda: bus.problem)
        assert not bus.connected
        ip_link(f"set {LINK} up")
        wait_for(lambda: bus.connected)
        send("001#01")
        assert take(bus, 1).can_id.tolist() == [1]


def unplugged_and_returned():
    with LiveBus(SETTINGS) as bus:
        wait_for(lambda: bus.connected)
        ip_link(f"delete {LINK}")
        wait_for(lambda: "No such device" in (bus.problem or ""))
        plug_in()
        wait_for(lambda: bus.connected)
        send("002#02")
        assert take(bus, 1).can_id.tolist() == [2]


def a_lagging_reader_loses_nothing_or_counts_it():
    receive, awake = socketcan.SocketcanReceiver.receive, threading.Event()
    socketcan.SocketcanReceiver.receive = lambda receiver: awake.wait() and receive(receiver)
    for buffer_bytes, loses in ((socketcan.BUFFER_BYTES, False), (4096, True)):
        socketcan.BUFFER_BYTES = buffer_bytes
        awake.set()
        with LiveBus(SETTINGS) as bus, can.Bus(interface="socketcan", channel=LINK) as sender:
            wait_for(lambda: bus.connected)
            awake.clear()
            for _ in range(2000):  # four times what the kernel's usual buffer holds
                sender.send(can.Message(arbitration_id=3, data=bytes(8)))
            awake.set()
            counts = []
            wait_for(lambda counts=counts: counts.append(len(bus.take())) or sum(counts) + bus.dropped == 2000)
            assert bool(bus.dropped) == loses, bus.dropped


def main():
    try:
        for check in (
            absent_at_start_then_filtered_in_the_kernel,
            link_down_and_up,
            unplugged_and_returned,
            a_lagging_reader_loses_nothing_or_counts_it,
        ):
            check()
            print("ok", check.__name__, flush=True)
    finally:
        ip_link(f"delete {LINK}")
