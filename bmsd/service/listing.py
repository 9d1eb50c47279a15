"""The list of all packs, which stays quick however many there are."""

import asyncio
import math
import time
from collections.abc import Iterable

from bmsd.service.packs import ServedPack

BUDGET_S = 0.005
"""The processor time that one request may spend on refreshing entries: enough for some ten packs."""
MAX_AGE_S = 2.0
"""An entry older than this is refreshed even if the budget is spent."""


class Listing:
    def __init__(self, packs: Iterable[ServedPack]) -> None:
        self._entries = dict.fromkeys(packs, b"")
        self._made_s = dict.fromkeys(self._entries, -math.inf)

    async def json(self) -> bytes:
        """Renews the oldest entries first."""
        began_s, began_cpu_s = time.monotonic(), time.thread_time()
        for pack in sorted(self._made_s, key=self._made_s.__getitem__):
            if time.thread_time() - began_cpu_s > BUDGET_S:
                if began_s - self._made_s[pack] < MAX_AGE_S:
                    break
                await asyncio.sleep(0)
            self._entries[pack], self._made_s[pack] = pack.json(cells=False), time.monotonic()
        return b"[%b]" % b",".join(self._entries.values())
