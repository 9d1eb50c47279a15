"""The list of all packs, which stays quick however many there are."""

import asyncio
import math
import time
from collections.abc import Iterable

from bmsd.service.packs import ServedPack

BUDGET_S = 0.005
"""The processor time for renewing entries in one turn of the loop: enough for some ten packs."""
RENEWING_SHARE = 0.15
"""The share of a core for renewing, after a request, the entries that it had no time for."""
MAX_AGE_S = 2.0
"""A request waits for the renewal of an entry that is older than this, for every `PACKS_AN_AGE` packs."""
PACKS_AN_AGE = 100


class Listing:
    def __init__(self, packs: Iterable[ServedPack]) -> None:
        self._entries = dict.fromkeys(packs, b"")
        self._made_s = dict.fromkeys(self._entries, -math.inf)
        """The oldest comes first."""
        self._renewing: asyncio.Task[None] | None = None

    async def json(self) -> bytes:
        asked_s = time.monotonic()
        if (self._renewing is None or self._renewing.done()) and not self._renew(asked_s):
            self._renewing = asyncio.create_task(self._renew_slowly(asked_s))
        while not self._renew(asked_s - MAX_AGE_S * max(len(self._entries) / PACKS_AN_AGE, 1)):
            await asyncio.sleep(0)
        return b"[%b]" % b",".join(self._entries.values())

    async def _renew_slowly(self, before_s: float) -> None:
        while True:
            await asyncio.sleep(BUDGET_S / RENEWING_SHARE - BUDGET_S)
            if self._renew(before_s):
                return

    def _renew(self, before_s: float) -> bool:
        """Renew the entries from before this time, as far as the budget goes. Gives whether that was all of them."""
        began_s = time.thread_time()
        while self._made_s[pack := next(iter(self._made_s))] < before_s:
            self._entries[pack] = pack.json(cells=False)
            del self._made_s[pack]
            self._made_s[pack] = time.monotonic()
            if time.thread_time() - began_s > BUDGET_S:
                return False
        return True
