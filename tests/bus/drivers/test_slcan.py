"""Stand-ins for each family of firmware, written from its list of commands, on a pseudo-terminal."""

import contextlib
import os
import select
import threading
import tty

import pytest

from bmsd.bus.drivers import slcan
from bmsd.bus.live import LiveBus
from bmsd.bus.settings import BusSettings
from tests.bus.listening import take
from tests.support import wait_for

CANABLES = (
    "b158aa7 github.com/normaldotcom/canable2.git",
    "9fddea4-dirty github.com/normaldotcom/cantact-fw.git",
    "+Board: Multiboard\tMCU: STM32G431",
)
LAWICELS = ("V1013", "VL2K0 1a2b3c4 github.com/fork/canable2-fw.git", None)


class Firmware:
    """It starts as a killed program leaves it: open, and in either mode."""

    def __init__(self, version, silent):
        self.version, self.silent, self.open, self.rates = version, silent, True, []
        self.opened = []
        """Whether it was silent, each time that it joined the bus."""

    def obey(self, command):
        canable = self.version in CANABLES
        if command == "V":
            return f"{self.version}\r" if self.version else "\a"
        if command == "C":
            self.open = False
        elif self.open:
            pass
        elif command[:1] in ("S", "Y"):
            self.rates.append(command)
        elif command[:1] == "M" and canable:
            self.silent = command == "M1"
        elif command == "O" or (command == "L" and not canable):
            self.open, self.silent = True, self.silent if canable else command == "L"
            self.opened.append(self.silent)
            return "t1231AA\r"
        return "" if canable else "\r"


@contextlib.contextmanager
def plugged_in(firmware, *rates, **settings):
    ours, theirs = os.openpty()
    tty.setraw(theirs)
    done = threading.Event()

    def serve():
        rest = ""
        while not done.is_set():
            if select.select([ours], [], [], 0.01)[0]:
                *commands, rest = (rest + os.read(ours, 99).decode()).split("\r")
                os.write(ours, "".join(map(firmware.obey, commands)).encode())

    (thread := threading.Thread(target=serve)).start()
    try:
        options = {"sleep_after_open": 0}
        with LiveBus(BusSettings("slcan", os.ttyname(theirs), *rates, **settings, options=options)) as bus:
            yield bus
    finally:
        done.set()
        thread.join()
        os.close(ours)
        os.close(theirs)


@pytest.mark.parametrize("listen_only", [True, False])
@pytest.mark.parametrize("version", CANABLES + LAWICELS)
def test_each_firmware_joins_the_bus_once_and_in_the_mode_that_is_wanted(version, listen_only, monkeypatch, caplog):
    monkeypatch.setattr(slcan, "ANSWER_S", 60 if version else 0.01)
    firmware = Firmware(version, silent=not listen_only)
    with plugged_in(firmware, 500_000, 2_000_000, listen_only=listen_only) as bus:
        assert take(bus, 1).can_id.tolist() == [0x123]
    assert (firmware.opened, firmware.rates, bus.dropped) == ([listen_only], ["S6", "Y2"], 0)
    assert ("--no-listen-only" in caplog.text) == (version is None and listen_only)


def test_the_bit_rate_on_which_the_families_differ_is_never_wrong_in_silence(caplog):
    with plugged_in(canable := Firmware(CANABLES[0], False), 800_000) as bus:
        assert "would run at 750000" in wait_for(lambda: bus.problem)
    assert canable.opened == []
    for rate, warned in ((800_000, False), (750_000, True)):
        with plugged_in(lawicel := Firmware("V1013", False), rate) as bus:
            take(bus, 1)
        assert (lawicel.rates, "may run at 800000" in caplog.text) == (["S7"], warned)
