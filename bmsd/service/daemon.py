"""The daemon: packs, their store, and the event loop on which a source feeds them until a signal ends it."""

import asyncio
import gc
import sys
from collections.abc import Coroutine, Iterable
from typing import TYPE_CHECKING, Any

from bmsd.errors import suggestion
from bmsd.service import signals, systemd
from bmsd.service.packs import ServedPack
from bmsd.service.saving import save_regularly
from bmsd.service.tasks import first_to_end
from bmsd.store import Store

if TYPE_CHECKING:
    from bmsd.bus.live import LiveBus
    from bmsd.bus.recorder import Recorder
    from bmsd.service.banks.bank import Bank

STOP_POLL_S = 0.1
SWITCH_S = 0.001
"""While another thread computes, the loop waits this long for the interpreter after each system call. Usually 5 ms."""


class Daemon:
    def __init__(self, packs: Iterable[ServedPack], store: Store, checkpoint_s: float | None = None) -> None:
        self.packs = {pack.name: pack for pack in packs}
        self.store = store
        self.banks: dict[str, Bank] = {}
        self.buses: dict[str, LiveBus] = {}
        self.recorders: list[Recorder] = []
        self.stream_clients = 0
        self.stop_signal: int | None = None
        self._checkpoint_s = checkpoint_s

    def problems(self) -> list[str]:
        """What an operator should fix. A silent bus is not listed: the vehicle may be asleep."""
        buses = (bus.problem or f"{bus.settings} is being opened" for bus in self.buses.values() if not bus.connected)
        recorders = (recorder.problem for recorder in self.recorders)
        packs = (pack.problem for pack in self.packs.values())
        return list(filter(None, (*buses, *packs, *recorders, self.store.problem)))

    def no_such_pack(self, name: str) -> str:
        return f'there is no pack "{name}"' + (suggestion(name, self.packs) or "; /api/v1/packs lists them")

    def run(self, work: Coroutine[Any, Any, None]) -> None:
        """Run until the work ends or a signal comes, and then save. Further signals cannot cut the saving short."""
        gc.freeze()  # a full collection of all that was imported would stall the loop for a tenth of a second
        sys.setswitchinterval(SWITCH_S)
        signals.on_stop(self._note_signal)
        saving = [save_regularly(self.packs.values(), self._checkpoint_s)] if self.store.is_on_disk else []
        try:
            asyncio.run(first_to_end(work, *saving, self._until_signal()))
        finally:
            if self.store.is_on_disk:
                for pack in self.packs.values():
                    pack.checkpoint()

    def _note_signal(self, number: int) -> None:
        self.stop_signal = number

    async def _until_signal(self) -> None:
        while self.stop_signal is None:
            await asyncio.sleep(STOP_POLL_S)
        systemd.notify("STOPPING=1")
