"""Adapters whose loss python-can takes for a silent bus."""

import os
import queue
import socket
import struct
import tty
import types

import pytest

from bmsd.bus.live import LiveBus
from bmsd.bus.settings import BusSettings
from tests.bus.listening import take
from tests.support import free_port, library, wait_for


def greet(server):
    client, _ = server.accept()
    client.sendall(b"< hi >")
    assert client.recv(99) == b"< open can0 >"
    client.sendall(b"< ok >")
    assert client.recv(99) == b"< rawmode >"
    return client


def test_socketcand_may_be_absent_at_start_go_away_and_return(caplog):
    port = free_port()
    with LiveBus(BusSettings("socketcand", "can0", options={"host": "127.0.0.1", "port": port})) as bus:
        assert "check that socketcand runs" in wait_for(lambda: bus.problem)
        assert sum(record.levelname == "WARNING" for record in caplog.records) == 1
        with socket.create_server(("127.0.0.1", port)) as server:
            for _ in range(2):
                with greet(server) as client:
                    client.sendall(b"< ok >< frame 123 1.0 AABB >< frame 0000")  # as a busy bus cuts the stream
                    assert take(bus, 1).can_id.tolist() == [0x123]
                    client.sendall(b"0456 1.1  >")
                    assert take(bus, 1).can_id.tolist() == [0x456]
                wait_for(lambda: "closed the connection" in (bus.problem or ""))


@pytest.mark.parametrize("said", ["< error could not open bus >", "SSH-2.0"])
def test_a_server_that_does_not_greet_as_socketcand_is_quoted(said):
    with socket.create_server(("127.0.0.1", 0)) as server:
        options = {"host": "127.0.0.1", "port": server.getsockname()[1]}
        with LiveBus(BusSettings("socketcand", "can0", options=options)) as bus, server.accept()[0] as client:
            client.sendall(said.encode())
            assert said in wait_for(lambda: bus.problem)


def test_a_seeed_adapter_is_reopened_after_it_was_unplugged(tmp_path):
    link = tmp_path / "ttyUSB0"
    with LiveBus(BusSettings("seeedstudio", str(link), 500_000)) as bus:
        for _ in range(2):
            ours, theirs = os.openpty()
            tty.setraw(theirs)
            link.symlink_to(os.ttyname(theirs))
            assert os.read(ours, 20)[:3] == b"\xaa\x55\x12"
            os.write(ours, b"\xaa\xc1\x23\x01\x07\x55")
            assert take(bus, 1).can_id.tolist() == [0x123]
            link.unlink()
            os.close(theirs)
            os.close(ours)
            wait_for(lambda: not bus.connected)


class CandleLight:
    """The USB device, below the gs_usb package."""

    def __init__(self, usb):
        self.usb, self.plugged, self.frames, self.timeouts_ms = usb, True, queue.Queue(), []
        self.reset, self.is_kernel_driver_active = lambda: None, lambda interface: False

    def ctrl_transfer(self, *_):
        return struct.pack("<10I", 0, 48_000_000, 1, 16, 1, 8, 4, 1, 1024, 1)

    def read(self, endpoint, size, timeout_ms):
        self.timeouts_ms.append(timeout_ms)
        if not self.plugged:
            raise self.usb.core.USBError("No such device")
        try:
            return struct.pack("<2I4B8s", 0xFFFFFFFF, self.frames.get(timeout=timeout_ms / 1000), 1, 0, 0, 0, b"")
        except queue.Empty:
            raise self.usb.core.USBTimeoutError("Operation timed out") from None


@pytest.fixture
def candle_light(monkeypatch):
    library("gs_usb.gs_usb")
    device = CandleLight(library("usb.core"))
    monkeypatch.setattr(device.usb.core, "find", lambda **_: [device] * device.plugged)
    monkeypatch.setattr("gs_usb.gs_usb.libusb1", types.SimpleNamespace(get_backend=lambda: None))
    return device


def test_a_gs_usb_adapter_is_reopened_after_it_was_unplugged(candle_light):
    with LiveBus(BusSettings("gs_usb", "0", 500_000)) as bus:
        for can_id in (1, 2):
            candle_light.plugged = True
            candle_light.frames.put(can_id)
            assert take(bus, 1).can_id.tolist() == [can_id]
            candle_light.plugged = False
            wait_for(lambda: "Cannot find device" in (bus.problem or ""))


def test_gs_usb_is_never_told_to_wait_for_ever(candle_light):
    from bmsd.bus.drivers.gs_usb import GsUsb

    with GsUsb(0) as bus:
        assert bus.recv(0.0003) is None
    assert set(candle_light.timeouts_ms) == {1}
