"""The source of `bmsd demo`: a simulated pack, sent as real frames over python-can's virtual bus."""

import asyncio
import contextlib
import dataclasses
import functools
import time
from typing import cast

import can

from bmsd.bus.frames import concatenate, to_messages
from bmsd.bus.live import LiveBus
from bmsd.bus.receivers import GATHER_S
from bmsd.bus.settings import BusSettings
from bmsd.documents import OHM_DECIMALS
from bmsd.json_numbers import DECIMALS, numbers
from bmsd.monitor.pipeline import Pipeline, warm_up
from bmsd.service.daemon import Daemon
from bmsd.service.documents import CellTruth, ServedPackDocument, TruthDocument
from bmsd.service.packs import ServedPack
from bmsd.service.tasks import in_thread
from bmsd.sim.pack import SimulatedPack, Truth
from bmsd.store import Store
from bmsd.store.tiers import SAMPLE_EVERY_S

NAME = "demo"
STEP_S = 0.05
"""The real time between two steps, which gives twice the stream's usual rate."""
MAX_READINGS_A_STEP = 10_000
"""Past this the demo runs slower than it was told to, and still answers at once."""


class _DemoPack(ServedPack):
    truth: Truth

    def document(self, cells: bool = True) -> ServedPackDocument:
        document = cast(ServedPackDocument, super().document(cells))
        document["truth"] = _truth_document(self.truth, cells)
        return document


class Demo:
    def __init__(self, simulated: SimulatedPack, speed: float, estimator: str | None, store: Store) -> None:
        spec = dataclasses.replace(simulated.spec, name=NAME, estimator=estimator)
        warm_up(spec)
        self._simulated = simulated
        self._speed = speed
        self._pack = _DemoPack(Pipeline(spec, sample_every_s=SAMPLE_EVERY_S), store)
        self._pack.truth = simulated.truth()
        self._bus = LiveBus(BusSettings("virtual", NAME), keep_stamps=True)
        self.daemon = Daemon([self._pack], store)
        self.daemon.buses = {str(self._bus.settings): self._bus}

    async def run(self) -> None:
        longest_s = MAX_READINGS_A_STEP / self._pack.spec.cell_count
        with self._bus, can.Bus(NAME, "virtual", preserve_timestamps=True) as sender:
            while not self._bus.connected:
                await asyncio.sleep(GATHER_S)
            last_s = time.monotonic() - STEP_S
            while True:
                began_s = time.monotonic()
                await self._step(sender, min((began_s - last_s) * self._speed, longest_s))
                last_s = began_s
                await asyncio.sleep(began_s + STEP_S - time.monotonic())

    async def _step(self, sender: can.BusABC, seconds: float) -> None:
        """The pack gets a step's frames together with its truth, so that a document holds both for one moment."""
        awaited = await in_thread(functools.partial(self._send, sender, seconds))
        batches = []
        while awaited:
            await asyncio.sleep(GATHER_S)
            batches.append(self._bus.take())
            awaited -= len(batches[-1])
        self._pack.truth = self._simulated.truth()
        self._pack.feed(concatenate(batches))

    def _send(self, sender: can.BusABC, seconds: float) -> int:
        frames = self._simulated.advance(seconds)
        with contextlib.suppress(can.CanOperationError):  # a stop has closed the bus
            for message in to_messages(frames):
                sender.send(message)
        return len(frames)


def _truth_document(truth: Truth, cells: bool) -> TruthDocument:
    document: TruthDocument = {
        "phase": truth.phase,
        "soc": round(truth.pack_soc, DECIMALS),
        "capacity_ah": round(truth.pack_capacity_ah, DECIMALS),
    }
    if cells:
        rows = zip(numbers(truth.soc), numbers(truth.r0_ohm, OHM_DECIMALS), numbers(truth.capacity_ah), strict=True)
        listed = [{"soc": soc, "r0_ohm": r0_ohm, "capacity_ah": capacity_ah} for soc, r0_ohm, capacity_ah in rows]
        document["cells"] = cast(list[CellTruth], listed)
    return document
