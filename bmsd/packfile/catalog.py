"""The signals of a bus's DBCs, found by the names and patterns that a pack file uses."""

import functools
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from cantools.database.can import Message, Signal

from bmsd.bus.dbc import Dbc, load_dbc
from bmsd.errors import BmsdError
from bmsd.packfile.names import Numbers, counts, families, nearest, numbered
from bmsd.packfile.numbering import Slot
from bmsd.packfile.sources import Source

_LISTED_MESSAGES = 4


class Entry(NamedTuple):
    message: Message
    signal: Signal

    @property
    def name(self) -> str:
        return f"{self.message.name}.{self.signal.name}"


class Unsound(NamedTuple):
    """A signal that the DBC names but could not describe. It keeps its place, so that later cells keep theirs."""

    name: str
    reason: str
    path: Path


class Catalog:
    def __init__(self, dbcs: dict[Path, Dbc]) -> None:
        self.paths = tuple(dbcs)
        self.name = " and ".join(path.name for path in dbcs)
        self.flaws = [f"{path.name}, " * (len(dbcs) > 1) + flaw for path, dbc in dbcs.items() for flaw in dbc.flaws]
        self.is_j1939 = any(dbc.is_j1939 for dbc in dbcs.values())
        self.messages: list[Message] = [message for dbc in dbcs.values() for message in dbc.database.messages]
        self.entries = [Entry(message, signal) for message in self.messages for signal in message.signals]
        self._unsound = [
            Unsound(f"{message}.{signal}", reason, path)
            for path, dbc in dbcs.items()
            for message, signal, reason in dbc.dropped
        ]
        self._matched: dict[str, dict[Numbers, list[Entry | Unsound]]] = {}
        self._numbers: dict[str, dict[str, Numbers]] = {}

    def find(self, source: Source) -> dict[Numbers, Entry | Unsound]:
        """The one signal for each number that a source's pattern fits."""
        matches = self._matches(source.signal, source.where)
        for rivals in matches.values():
            if len(rivals) > 1:
                raise self._ambiguous(source.signal, rivals, source.where)
        return {numbers: rivals[0] for numbers, rivals in matches.items()}

    def beside(self, name: str, entry: Entry, source: Source) -> Entry:
        """The flag, index or checksum called `name` that goes with `entry`.

        It has the same {m} and {n}. If several messages have one, that of the entry's own message is taken.
        """
        values, others = (self._matches(text, source.where) for text in (source.signal, name))
        if "*" in source.signal + name and counts(name) and values.keys() != others.keys():
            raise BmsdError(
                f'{source.where}: "{name}" and "{source.signal}" do not match the same number of signals in'
                f" {self.name}; write both with stars, so that each value has its own flag"
            )
        own = self._numbers[source.signal][entry.name if "." in source.signal else entry.signal.name]
        found = others.get(own.as_in(name))
        if not found:
            raise BmsdError(f'{source.where}: {self.name} has no "{name}" with the numbers of {entry.signal.name}')
        found = [each for each in found if each.name.startswith(f"{entry.message.name}.")] or found
        if len(found) > 1:
            raise self._ambiguous(name, found, source.where)
        return self._sound(found[0], source.where)

    def sound_slots(self, slots: list[Slot[Entry | Unsound]]) -> list[Slot[Entry]]:
        return [Slot(source, self._sound(item, source.where), *place) for source, item, *place in slots]

    def _sound(self, item: Entry | Unsound, where: str) -> Entry:
        if isinstance(item, Unsound):
            raise BmsdError(
                f"{where}: {item.name} is needed, but is unsound in {item.path}: {item.reason}; mend it there"
            )
        return item

    def _matches(self, text: str, where: str) -> dict[Numbers, list[Entry | Unsound]]:
        if text not in self._matched:
            items: list[Entry | Unsound] = [*self.entries, *self._unsound]
            names = [item.name if "." in text else item.name.partition(".")[2] for item in items]
            numbers = self._numbers[text] = numbered(text, names, where)
            matches: dict[Numbers, list[Entry | Unsound]] = {}
            for name, item in zip(names, items, strict=True):
                if name in numbers:
                    matches.setdefault(numbers[name], []).append(item)
            if not matches:
                hint = nearest(text, names) or f"; `bmsd inspect {self.paths[0]}` lists its signals"
                raise BmsdError(f'{where}: no signal matches "{text}" in {self.name}{hint}')
            self._matched[text] = matches
        return self._matched[text]

    def _ambiguous(self, text: str, rivals: list[Entry | Unsound], where: str) -> BmsdError:
        messages = list(dict.fromkeys(rival.name.partition(".")[0] for rival in rivals))
        signal = text.rpartition(".")[2]
        remedy = f'put the message first, as in "{messages[0]}.{signal}"'
        if len(messages) == 1:
            remedy = "rename one of them in the DBC"
        elif "{n}" in text and (series := [each for each in families(messages) if "{m}" not in each]):
            remedy += f', or write "{series[0].replace("{n}", "{m}")}.{signal}" if each message is a module'
        listed = ", ".join(rival.name for rival in rivals[:_LISTED_MESSAGES])
        return BmsdError(f'{where}: "{text}" fits more than one signal in {self.name} ({listed}); {remedy}')


def load_catalog(paths: Iterable[Path]) -> Catalog:
    """Many packs may share their DBCs, which are then parsed once."""
    paths = tuple({path.resolve(): path for path in paths}.values())
    if not all(path.is_file() for path in paths):
        return Catalog({path: load_dbc(path) for path in paths})
    statuses = {path: path.stat() for path in paths}
    return _cached_catalog(*(_File(path.resolve(), of.st_mtime_ns, of.st_size, path) for path, of in statuses.items()))


@dataclass(frozen=True)
class _File:
    resolved: Path
    changed_ns: int
    size: int
    as_typed: Path = field(compare=False)


@functools.lru_cache(maxsize=8)
def _cached_catalog(*files: _File) -> Catalog:
    return Catalog({file.as_typed: load_dbc(file.as_typed) for file in files})
