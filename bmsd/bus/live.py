"""A live bus that stays open: read on a thread of its own, and reopened whenever it is lost."""

import contextlib
import logging
import math
import threading
from collections.abc import Iterable
from typing import TYPE_CHECKING, Self

import can
import numpy as np

from bmsd.bus import clock
from bmsd.bus.adapters import LISTEN_ONLY, MissingDriverError, check_settings, describe, open_bus
from bmsd.bus.frames import Frames, concatenate, to_messages
from bmsd.bus.receivers import GATHER_S, PATIENCE_S, Receiver, SlcanReceiver
from bmsd.bus.settings import BusSettings
from bmsd.bus.socketcan import SocketcanReceiver, kernel_filters
from bmsd.errors import BmsdError

if TYPE_CHECKING:
    from bmsd.bus.polling.poller import Poller

log = logging.getLogger(__name__)

FIRST_RETRY_S, LONGEST_RETRY_S = 0.1, 5.0
"""The wait before reopening doubles from the first to the longest."""
IN_FLIGHT_S = 0.25
"""How old a frame may be when it is handed over. `time_s` lags by this, so a late frame keeps its stamp."""
MAX_WAITING_FRAMES = 500_000
"""A minute of a saturated bus. If nobody takes them for longer, frames are dropped and counted."""
STOP_WAIT_S = 3.0
"""A driver that hangs must not hold up the daemon's stop."""
ASKING_PATIENCE_S = 0.02
"""The longest wait for a frame while requests fall due."""
SEND_PATIENCE_S = 0.1


class LiveBus:
    """Frames from a python-can bus, stamped by `bmsd.bus.clock`. Use it in a `with`, or `start` and `stop` it.

    `ids` are the frames that are needed, as pairs of the id and whether it has 29 bits; others may be left out.
    `keep_stamps` keeps the sender's own time, which lets a simulation on the virtual bus run fast.
    Nothing is ever sent, but for what a `poller` asks. Those frames are handed over among the ones that came.
    """

    def __init__(
        self,
        settings: BusSettings,
        ids: Iterable[tuple[int, bool]] | None = None,
        keep_stamps: bool = False,
        poller: "Poller | None" = None,
    ) -> None:
        check_settings(settings)
        self.settings = settings
        self.connected = False
        self.problem: str | None = None
        """Why the bus is not connected."""
        self.given_up = False
        """True if retrying cannot cure the problem."""
        self.dropped = 0
        """Frames known to be lost: by the kernel, garbled on a serial line, or not taken in time."""
        self.time_s = -math.inf if keep_stamps else clock.now()
        """The time up to which `take` has returned frames. No frame taken later is stamped before it."""
        self.gather_s = GATHER_S
        """How long frames may gather before `take` has them. Longer costs less. It may be changed at any time."""
        self._ids = None if ids is None else {*ids, *(poller.ids if poller else ())}
        self._poller = poller
        self._keep_stamps = keep_stamps
        self._waiting: list[Frames] = []
        self._waiting_count = 0
        self._retry_s = FIRST_RETRY_S
        self._warned: set[str] = set()
        self._lock = threading.Lock()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name=f"bus {settings}", daemon=True)

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def start(self) -> None:
        """Begin to open the bus, without waiting for it."""
        for notice in _notices(self.settings):
            log.info("%s: %s", self.settings, notice)
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        if self._thread.is_alive():
            self._thread.join(STOP_WAIT_S)

    def take(self) -> Frames:
        """The frames that came since the last call. Never waits."""
        with self._lock:
            batches, self._waiting, self._waiting_count = self._waiting, [], 0
        frames = concatenate(batches)
        if len(frames):
            np.maximum.accumulate(np.maximum(frames.time_s, self.time_s), out=frames.time_s)
            self.time_s = float(frames.time_s[-1])
        if not self._keep_stamps:
            self.time_s = max(self.time_s, clock.now() - IN_FLIGHT_S)
        return frames

    def _run(self) -> None:
        while not self._stopping.is_set():
            try:
                self._listen()
            except MissingDriverError as error:
                self.problem, self.given_up = str(error), True
                return
            except BmsdError as error:
                self._report(str(error))
            except Exception as error:  # drivers raise whatever they like
                self._report(f"lost {self.settings}: {describe(error)}")
            self._stopping.wait(self._retry_s)
            self._retry_s = min(2 * self._retry_s, LONGEST_RETRY_S)

    def _listen(self) -> None:
        """Open the bus and read it until it fails or is stopped."""
        bus = open_bus(self.settings)
        try:
            receiver = self._receiver(bus)
            for warning in receiver.warnings:
                self._warn_once(warning)
            if self._poller:
                self._poller.begin(clock.now())
            while not self._stopping.is_set():
                self._receive(receiver)
                if self._poller:
                    self._send(bus, self._poller.step(clock.now(), self.settings.channel))
                    receiver.patience_s = ASKING_PATIENCE_S if self._poller.busy else PATIENCE_S
        finally:
            self.connected = False
            with contextlib.suppress(Exception):  # a lost adapter cannot be told to close
                bus.shutdown()

    def _receiver(self, bus: can.BusABC) -> Receiver:
        interface, channel = self.settings.interface, self.settings.channel
        if interface == "socketcan":
            if self._ids and "can_filters" not in self.settings.options:
                bus.set_filters(kernel_filters(self._ids))
            return SocketcanReceiver(bus, channel)
        if interface == "slcan" and "can_filters" not in self.settings.options:
            return SlcanReceiver(bus, channel)
        return Receiver(bus, channel, self._keep_stamps)

    def _receive(self, receiver: Receiver) -> None:
        receiver.gather_s = GATHER_S if self._poller else self.gather_s
        frames = receiver.receive()
        if receiver.link_down:
            self._report(f"{self.settings} is down; `ip link set {self.settings.channel} up` brings it up")
        elif not self.connected:
            if self.problem:
                log.info("%s is open", self.settings)
            self.connected, self.problem = True, None
        self.dropped += receiver.take_dropped()
        if len(frames):
            self._retry_s = FIRST_RETRY_S
            self._keep(self._poller.hear(frames) if self._poller else frames)

    def _send(self, bus: can.BusABC, frames: Frames) -> None:
        """A frame that cannot be sent goes unanswered. If the adapter is lost, the next read tells."""
        for index, message in enumerate(to_messages(frames)):
            message.channel = None  # some adapters would take it for the number of a channel
            try:
                bus.send(message, SEND_PATIENCE_S)
            except (can.CanError, OSError) as error:
                self._warn_once(f"cannot send a request ({describe(error)}); check that listen-only mode is off")
            else:
                self._keep(frames[index : index + 1])

    def _warn_once(self, warning: str) -> None:
        if warning not in self._warned:
            self._warned.add(warning)
            log.warning("%s: %s.", self.settings, warning)

    def _keep(self, frames: Frames) -> None:
        with self._lock:
            if self._waiting_count >= MAX_WAITING_FRAMES:
                self.dropped += len(frames)
            else:
                self._waiting.append(frames)
                self._waiting_count += len(frames)

    def _report(self, problem: str) -> None:
        if problem != self.problem:
            log.warning("%s. Trying again until it works.", problem)
        self.connected, self.problem = False, problem


def ip_link_command(settings: BusSettings) -> str:
    rate = f" bitrate {settings.bitrate}" if settings.bitrate else ""
    return f"ip link set {settings.channel} up type can{rate} listen-only {'on' if settings.listen_only else 'off'}"


def _notices(settings: BusSettings) -> Iterable[str]:
    """Notices about the requested settings that bmsd cannot apply to this adapter."""
    if settings.interface == "socketcan":
        if settings.bitrate and settings.listen_only:
            yield f"the bit rate and listen-only mode belong to the system: `{ip_link_command(settings)}`"
        if not settings.listen_only:
            yield (
                f"listen-only mode belongs to the system. If it is on, take the link down and run "
                f'`{ip_link_command(settings)}`; under the unit bmsd-can@, put OPTIONS="listen-only off" in '
                f"/etc/bmsd/{settings.channel}.env and restart that unit"
            )
    elif settings.listen_only and settings.interface not in {*LISTEN_ONLY, "virtual", "udp_multicast"}:
        yield "python-can has no listen-only mode for this adapter; it acknowledges frames, and bmsd sends none"
