"""The signals of a DBC, found by the names and patterns that a pack file uses."""

import functools
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from cantools.database.can import Message, Signal

from bmsd.bus.dbc import Dbc, load_dbc
from bmsd.errors import BmsdError
from bmsd.pack.layout.names import Numbers, counts, families, nearest, numbered
from bmsd.pack.layout.numbering import Slot
from bmsd.pack.layout.sources import Source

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


class Catalog:
    def __init__(self, path: Path, dbc: Dbc) -> None:
        self.path, self.dbc = path, dbc
        self.messages: list[Message] = list(dbc.database.messages)
        self.entries = [Entry(message, signal) for message in self.messages for signal in message.signals]
        self._unsound = [Unsound(f"{message}.{signal}", reason) for message, signal, reason in dbc.dropped]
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
        """The flag, index or checksum that goes with a source's signal: of the same numbers, and nearest to it."""
        values, others = (self._matches(text, source.where) for text in (source.signal, name))
        if "*" in source.signal + name and counts(name) and values.keys() != others.keys():
            raise BmsdError(
                f'{source.where}: "{name}" and "{source.signal}" do not fit one signal each for the same places in'
                f" {self.path.name}; write both with stars, so that they fit as many"
            )
        own = self._numbers[source.signal][entry.name if "." in source.signal else entry.signal.name]
        found = others.get(own.as_in(name))
        if not found:
            raise BmsdError(f'{source.where}: {self.path.name} has no "{name}" with the numbers of {entry.signal.name}')
        found = [each for each in found if each.name.startswith(f"{entry.message.name}.")] or found
        if len(found) > 1:
            raise self._ambiguous(name, found, source.where)
        return self._sound(found[0], source.where)

    def sound_slots(self, slots: list[Slot[Entry | Unsound]]) -> list[Slot[Entry]]:
        return [Slot(source, self._sound(item, source.where), *place) for source, item, *place in slots]

    def _sound(self, item: Entry | Unsound, where: str) -> Entry:
        if isinstance(item, Unsound):
            raise BmsdError(
                f"{where}: {item.name} is needed, but is unsound in {self.path}: {item.reason}; mend it there"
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
                hint = nearest(text, names) or f"; `bmsd inspect {self.path}` lists its signals"
                raise BmsdError(f'{where}: no signal matches "{text}" in {self.path.name}{hint}')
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
        return BmsdError(f'{where}: "{text}" fits more than one signal in {self.path.name} ({listed}); {remedy}')


def load_catalog(path: Path) -> Catalog:
    """A DBC's signals. Many packs may share one DBC, which is then parsed once."""
    if not path.is_file():
        return Catalog(path, load_dbc(path))
    status = path.stat()
    return _cached_catalog(_File(path.resolve(), status.st_mtime_ns, status.st_size, path))


@dataclass(frozen=True)
class _File:
    resolved: Path
    changed_ns: int
    size: int
    as_typed: Path = field(compare=False)


@functools.lru_cache(maxsize=8)
def _cached_catalog(file: _File) -> Catalog:
    return Catalog(file.as_typed, load_dbc(file.as_typed))
