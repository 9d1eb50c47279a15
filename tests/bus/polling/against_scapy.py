"""Polling over a live bus. The batteries' side of ISO-TP is Scapy's, and a third node notes what was on the bus."""

import contextlib
import struct
import tempfile
import threading
import time
from pathlib import Path

import can
from scapy.contrib.cansocket_native import NativeCANSocket
from scapy.contrib.cansocket_python_can import PythonCANSocket
from scapy.contrib.isotp import ISOTPSoftSocket

from bmsd.bus.live import LiveBus
from bmsd.bus.polling import exchange, poller, schedule
from bmsd.bus.settings import BusSettings
from bmsd.decode.decoder import Decoder
from bmsd.packfile.bundled import FOLDER
from bmsd.packfile.spec import load_pack
from bmsd.readings import CELL_VOLTAGE
from tests.support import wait_for

PATIENCE_S = 120
"""Replaces each side's limit on the other's delay, which an emulated machine cannot keep."""
MILLIVOLTS = [3700 + k for k in range(96)]
LEAF = {
    b"\x21\x02": b"\x61\x02" + struct.pack(">96H4x", *MILLIVOLTS),
    b"\x21\x04": b"\x61\x04" + b"\x01\xf0\x14" * 4 + b"\x14\x00",
}
ADDRESSED = {b"\x22\x18\x50": b"\x62\x18\x50\x00" + struct.pack(">H5x", 38000) * 6}
ADDRESSED_POLL = """[poll]
request_id = 0x17FC007B
reply_id = 0x17FE007B
request_address = 0x07
block_size = 2
separation_ms = 5
requests = { data = "22 1850", every_s = 4 }
"""
ALLOWED = {
    *("79b#0221020000000000", "79b#0221040000000000", "79b#3000000000000000"),
    *("17fc007b#0703221850000000", "17fc007b#0730020500000000"),
}


def addressed_pack():
    """The Taycan's signals, with its 29-bit ids, and with an address byte and flow control in blocks."""
    text = (FOLDER / "porsche-taycan/pack.toml").read_text().partition("[poll]")[0]
    text = text.replace('["BatteryReply"]', '[{ message = "BatteryReply", address = 0xF1 }]')
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "pack.toml")).write_text(text + ADDRESSED_POLL)
        return load_pack(path, cell_count=6, dbc=FOLDER / "porsche-taycan/porsche-taycan.dbc")


def answer(settings, replies, **ids):
    wanted = [{"can_id": ids["rx_id"], "can_mask": 0x1FFFFFFF}]
    if settings.interface == "socketcan":
        link = NativeCANSocket(settings.channel, can_filters=wanted)
    else:
        link = PythonCANSocket(interface=settings.interface, channel=settings.channel, can_filters=wanted)
    peer = ISOTPSoftSocket(link, padding=True, **ids)
    peer.impl.fc_timeout = PATIENCE_S

    def serve():
        while True:
            if (request := peer.recv()) is not None:
                peer.send(replies[bytes(request)])

    threading.Thread(target=serve, daemon=True).start()


def read_cells(bus, specs):
    decoders, found = [Decoder(spec) for spec in specs], [{} for _ in specs]

    def all_read():
        frames = bus.take()
        for decoder, cells in zip(decoders, found, strict=True):
            readings = decoder.decode(frames)
            cells |= {each["index"]: round(1000 * each["value"]) for each in readings[readings["kind"] == CELL_VOLTAGE]}
        return all(found)

    wait_for(all_read)
    return [[cells[index] for index in sorted(cells)] for cells in found]


def main(interface, channel):
    exchange.ANSWER_S = exchange.LONGEST_S = PATIENCE_S
    poller.LISTEN_FIRST_S, poller.GIVE_WAY_S = 0, 1e6
    settings, specs = BusSettings(interface, channel, listen_only=False), [load_pack("nissan-leaf"), addressed_pack()]
    schedules = {spec.name: schedule.Schedule(spec.poll, spec.cell.capacity_ah) for spec in specs}
    answer(settings, LEAF, rx_id=0x79B, tx_id=0x7BB)
    answer(settings, ADDRESSED, rx_id=0x17FC007B, tx_id=0x17FE007B, rx_ext_address=0x07, ext_address=0xF1)
    ids = {key for spec in specs for key in spec.layout.ids}
    with contextlib.ExitStack() as stack:
        car, sent = stack.enter_context(can.Bus(channel, interface)), []

        def on_the_bus(start=""):
            while (message := car.recv(0)) is not None:
                sent.append(f"{message.arbitration_id:x}#{message.data.hex()}")
            return [frame for frame in sent if frame.startswith(start) and not frame.startswith(("7bb", "17fe"))]

        def stays_quiet(state, start):
            wait_for(lambda: schedules["nissan-leaf"].state == state and asker._running is None)
            before = on_the_bus(start)
            time.sleep(5)  # over the longest `every_s`
            assert on_the_bus(start) == before
            print("ok quiet while", state, flush=True)

        status = can.Message(arbitration_id=0x1DB, is_extended_id=False, data=bytes(8))
        talking = can.broadcastmanager.ThreadBasedCyclicSendTask(car, threading.Lock(), status, 0.2)
        bus = stack.enter_context(LiveBus(settings, ids, poller=(asker := poller.Poller(schedules, ids))))
        assert read_cells(bus, specs) == [MILLIVOLTS, [3800] * 6]
        print("ok the cells are read", flush=True)
        wait_for(lambda: set(on_the_bus()) >= ALLOWED)
        talking.stop()
        stays_quiet("asleep", "79b")
        car.send(can.Message(arbitration_id=0x7DF, is_extended_id=False, data=b"\x02\x01\x0d"))
        talking.start()
        stays_quiet("giving_way", "")
        talking.stop()
        assert set(on_the_bus()) == ALLOWED
        print("ok only reads and flow control were sent", flush=True)
