"""Names with numbers in them: "Module{m}_Cell{n}", and "Voltage_*_*" for those that count in any other way."""

import difflib
import re
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from bmsd.errors import BmsdError

_DIGITS = re.compile(r"[0-9]+")
_PLACEHOLDER = re.compile(r"(\{[mn]\})")
MAX_DIGITS = 18
MAX_STARS = 6
_COUNT = re.compile(
    rf"((?<![0-9])[0-9]{{1,{MAX_DIGITS}}}(?![0-9])|(?<![A-Z])[A-Z](?![A-Za-z])|(?<![A-Za-z])[a-z](?![a-z]))"
)
"""What a star stands for: a number, or a letter that is no part of a word."""


class Numbers(NamedTuple):
    """What stood for {m} and {n}; None where the pattern has none."""

    module: int | None = None
    place: int | None = None

    def as_in(self, pattern: str) -> "Numbers":
        """Those of the numbers that another pattern has a place for."""
        return Numbers(self.module if "{m}" in pattern else None, self.place if counts(pattern) else None)


def counts(pattern: str) -> bool:
    """Whether it stands for a run of places."""
    return "{n}" in pattern or "*" in pattern


class Pattern:
    def __init__(self, text: str, where: str) -> None:
        parts = _PLACEHOLDER.split(text)
        literal, holders = "".join(parts[::2]), parts[1::2]
        if "{" in literal or "}" in literal or len(set(holders)) < len(holders) or "" in parts[2:-1:2]:
            raise BmsdError(
                f'{where}: "{text}" is not a pattern; write {{n}} once for the number, padded or not,'
                " and perhaps {m} once for the module, with something between them"
            )
        number = f"[0-9]{{1,{MAX_DIGITS}}}"
        regex = "".join(f"(?P<{part[1]}>{number})" if odd % 2 else re.escape(part) for odd, part in enumerate(parts))
        self._regex = re.compile(regex)

    def match(self, name: str) -> Numbers | None:
        found = self._regex.fullmatch(name)
        if found is None:
            return None
        module, place = (found.groupdict().get(key) for key in "mn")
        return Numbers(None if module is None else int(module), None if place is None else int(place))


def numbered(text: str, names: Iterable[str], where: str) -> dict[str, Numbers]:
    """The names that a pattern fits, each with its numbers. Under stars they are counted off in rising order."""
    if "*" not in text:
        pattern = Pattern(text, where)
        return {name: numbers for name in names if (numbers := pattern.match(name)) is not None}
    if "{" in text or "**" in text or text.count("*") > MAX_STARS:
        raise BmsdError(
            f'{where}: "{text}" is not a pattern; write a * for each number or letter that counts, at most {MAX_STARS},'
            " with something between them, and no {n} or {m}"
        )
    regex = re.compile(rf"(?:([0-9]{{1,{MAX_DIGITS}}})(?![0-9])|([A-Za-z]))".join(map(re.escape, text.split("*"))))
    orders = {
        name: tuple(int(part) if part.isdigit() else ord(part.lower()) for part in found.groups() if part)
        for name in names
        if (found := regex.fullmatch(name))
    }
    places = {order: place for place, order in enumerate(sorted(set(orders.values())))}
    return {name: Numbers(None, places[order]) for name, order in orders.items()}


def starred_families(names: Iterable[str]) -> list[str]:
    """The patterns of runs that {m} and {n} cannot describe: those with a letter that counts, or over two numbers."""
    shapes: dict[tuple[str, ...], list[list[str]]] = {}
    for name in names:
        parts = _COUNT.split(name)
        shapes.setdefault(tuple(parts[::2]), []).append(parts)
    found = []
    for members in shapes.values():
        columns = [set(column) for column in zip(*members, strict=True)]
        varying = [column for column in columns if len(column) > 1]
        text = "".join("*" if len(column) > 1 else min(column) for column in columns)
        lettered = any(part.isalpha() for column in varying for part in column)
        if (lettered or len(varying) > len(Numbers._fields)) and len(varying) <= MAX_STARS and "**" not in text:
            found.append(text)
    return found


def shape_of(name: str) -> tuple[str, ...]:
    """What a name has in common with all that differ from it by their numbers alone."""
    return tuple(_DIGITS.split(name))


def families(names: Iterable[str]) -> dict[str, int]:
    """The patterns that two or more of these names fit, each with how many do. A number that never varies stays."""
    shapes: dict[tuple[str, ...], set[tuple[str, ...]]] = {}
    for name in names:
        shapes.setdefault(shape_of(name), set()).add(tuple(_DIGITS.findall(name)))
    found: Counter[str] = Counter()
    for words, members in shapes.items():
        varying = [place for place, column in enumerate(zip(*members, strict=True)) if len(set(column)) > 1]
        holders = dict(zip(reversed(varying), ("{n}", "{m}"), strict=False))
        for digits in members if varying else ():
            filled = (holders.get(place, number) for place, number in enumerate(digits))
            found["".join(word + number for word, number in zip(words, (*filled, ""), strict=True))] += 1
    return {pattern: count for pattern, count in sorted(found.items()) if count > 1}


def nearest(pattern: str, names: Iterable[str]) -> str:
    """The end of a message about a pattern that fits nothing: what was probably meant, if anything is close."""
    if "*" in pattern:
        return '; in a DBC, a * stands for one number or letter, as in "Voltage_*_*"'
    names = list(names)
    known = {name.casefold(): name for name in (families(names) if "{" in pattern else names)}
    wanted = pattern.casefold()
    holding = sorted((name for name in known if wanted in name), key=len)
    close = holding or difflib.get_close_matches(wanted, known, n=1)
    return f'; did you mean "{known[close[0]]}"?' if close else ""
