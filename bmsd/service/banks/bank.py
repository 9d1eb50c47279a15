"""A bank as the daemon holds it. For the event loop only."""

import asyncio
import logging
import time
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path

from bmsd.errors import BmsdError, suggestion
from bmsd.packfile.spec import safe_name
from bmsd.service.banks.document import BankDocument, bank_document, problems
from bmsd.service.banks.shares import Shares
from bmsd.service.packs import ServedPack
from bmsd.service.settings import BankTable

log = logging.getLogger(__name__)

LOOK_EVERY_S = 1.0


def plan_banks(tables: Iterable[BankTable], known: Collection[str], path: Path) -> dict[str, list[str]]:
    """Each bank's packs, all by the names that the API has for them. `path` is the config file's."""
    banks: dict[str, list[str]] = {}
    for number, table in enumerate(tables, 1):
        where, name = f"{path}: [[bank]] {number}", safe_name(table.name)
        if name in banks:
            raise BmsdError(f'{where}: another bank is named "{name}"; give each its own name')
        banks[name] = []
        for pack in map(safe_name, table.packs):
            if pack not in known:
                hint = suggestion(pack, known) or f"; the packs are {', '.join(known)}"
                raise BmsdError(f'{where}: there is no pack "{pack}"{hint}')
            if any(pack in packs for packs in banks.values()):
                raise BmsdError(f'{where}: the pack "{pack}" is listed twice; a pack is in one bank, once')
            banks[name].append(pack)
    return banks


class Bank:
    def __init__(self, name: str, packs: Sequence[ServedPack]) -> None:
        self.name = name
        self._packs = packs
        self._shares = Shares()
        self._told: list[str] = []

    def document(self) -> BankDocument:
        return bank_document(self.name, [pack.snapshot() for pack in self._packs], self._shares)

    def look(self, step_s: float) -> None:
        packs = [pack.snapshot() for pack in self._packs]
        self._shares.note(packs, step_s)
        found = problems(packs, self._shares)
        for problem in found:
            if problem not in self._told:
                log.warning("Bank %s: %s", self.name, problem)
        if self._told and not found:
            log.info("Bank %s: every pack takes its share again.", self.name)
        self._told = found


async def watch_banks(banks: Mapping[str, Bank]) -> None:
    while True:
        began_s = time.monotonic()
        await asyncio.sleep(LOOK_EVERY_S)
        for bank in banks.values():
            bank.look(time.monotonic() - began_s)
            await asyncio.sleep(0)
