"""A DBC's signals, singly and in numbered runs, each with a pattern that matches no other signal."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from cantools.database.can import Signal

from bmsd.packfile.catalog import Catalog, Entry
from bmsd.packfile.names import Numbers, Pattern, families, numbered, shape_of, starred_families


class Series(NamedTuple):
    pattern: str
    members: list[Entry]
    sizes: tuple[int, ...]
    """How many values each module has."""
    in_a_run: bool = False
    """Whether this is a single signal that is also part of a longer series."""

    @property
    def first(self) -> Entry:
        return self.members[0]

    @property
    def signal(self) -> str:
        """The pattern without its message."""
        return self.pattern.rpartition(".")[2]


def all_series(catalog: Catalog) -> list[Series]:
    """By rising id, so that of two equal candidates the one with the higher priority on the bus is chosen."""
    entries = sorted(catalog.entries, key=lambda entry: entry.message.frame_id)
    alike: dict[tuple[str, ...], list[Entry]] = {}
    for entry in entries:
        alike.setdefault(shape_of(entry.signal.name), []).append(entry)
    found = []
    for group in alike.values():
        runs = list(_runs(group))
        in_runs = {entry for run in runs for entry in run.members}
        names = [entry.signal.name for entry in group]
        found += runs
        for entry in group:
            name = entry.signal.name if len(names) == len(set(names)) else entry.name
            found.append(Series(name, [entry], (1,), entry in in_runs))
    return [*found, *_starred_runs(entries)]


def _starred_runs(entries: list[Entry]) -> Iterator[Series]:
    """A letter may also tell a voltage from a temperature, so the signals of such a run must be alike in all else."""
    alike: dict[tuple[object, ...], list[Entry]] = {}
    for entry in entries:
        alike.setdefault((entry.signal.unit, entry.signal.scale, entry.signal.length), []).append(entry)
    names = [entry.signal.name for entry in entries]
    for group in alike.values():
        for text in starred_families(entry.signal.name for entry in group):
            fitting = numbered(text, names, text)
            members = [entry for entry in group if entry.signal.name in fitting]
            if len(members) == len(set(fitting.values())) == sum(name in fitting for name in names):
                yield Series(text, members, (len(members),))


def _runs(group: list[Entry]) -> Iterator[Series]:
    """Messages that repeat the same signal names are modules if their names are numbered, else separate series."""
    names = {entry.signal.name for entry in group}
    messages = list(dict.fromkeys(entry.message.name for entry in group))
    patterns = list(families(names))
    if len(names) < len(group):
        modules = [each.replace("{n}", "{m}") for each in families(messages) if "{m}" not in each]
        prefixes = modules + [name for name in messages if not any(Pattern(each, "").match(name) for each in modules)]
        patterns = [f"{prefix}.{signal}" for prefix in prefixes for signal in patterns or names if "{m}" not in signal]
    for text in patterns:
        pattern = Pattern(text, text)
        matches = [(pattern.match(entry.name if "." in text else entry.signal.name), entry) for entry in group]
        members = {numbers: entry for numbers, entry in matches if numbers is not None}
        if len(members) > 1:
            yield Series(text, list(members.values()), module_sizes(members))


def module_sizes(numbers: Iterable[Numbers]) -> tuple[int, ...]:
    modules: dict[int, list[int]] = {}
    for module, place in numbers:
        modules.setdefault(module or 0, []).append(place or 0)
    return tuple(max(places) - min(places) + 1 for _, places in sorted(modules.items()))


def reach(signal: Signal) -> tuple[float, float]:
    """The lowest and highest values that a signal's bits can stand for."""
    size = 2.0 ** min(signal.length, 64)
    raw = (-size / 2, size / 2 - 1) if signal.is_signed or signal.is_float else (0, size - 1)
    low, high = sorted(end * signal.scale + signal.offset for end in raw)
    return low, high
