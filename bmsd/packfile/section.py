"""One table of a TOML file, read with types, ranges and messages that say where."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from bmsd.errors import BmsdError, suggestion

_SHOWN_CHARACTERS = 60


def shown(value: object) -> str:
    """A value much as TOML writes it, short enough for a message."""
    text = json.dumps(value, default=str, ensure_ascii=False)
    return text if len(text) <= _SHOWN_CHARACTERS else text[:_SHOWN_CHARACTERS] + "…"


def as_list(value: object) -> list[Any]:
    """Wherever a list is allowed, one item may stand without the brackets."""
    return value if isinstance(value, list) else [value]


class Section:
    """Each reader gives None for a key that is absent. `path` is the table's place, such as "signals.current"."""

    def __init__(self, table: object, file: str, path: str, keys: Sequence[str]) -> None:
        self.file, self.path = file, path
        self.where = f"{file}: {path}" if path else file
        if not isinstance(table, Mapping):
            raise BmsdError(f"{self.where} is {shown(table)}; write a table, whose keys may be {', '.join(keys)}")
        self._table = table
        for key in table:
            if key not in keys:
                hint = suggestion(key, keys) or f"; the keys are {', '.join(keys)}"
                raise BmsdError(f"{self.where}: unknown key {shown(key)}{hint}")

    def __contains__(self, key: str) -> bool:
        return key in self._table

    def get(self, key: str) -> Any:
        return self._table.get(key)

    def wrong(self, key: str, remedy: str) -> BmsdError:
        found = shown(self._table[key]) if key in self else "missing"
        return BmsdError(f"{self.file}: {self._path_of(key)} is {found}; {remedy}")

    def text(self, key: str) -> str | None:
        value = self.get(key)
        if value is not None and not _is_text(value):
            raise self.wrong(key, "give some text in quotes")
        return None if value is None else str(value).strip()

    def texts(self, key: str) -> list[str]:
        """A text, or a list of one or more."""
        values = as_list(self.get(key))
        if not (values and all(map(_is_text, values))):
            raise self.wrong(key, "give some text in quotes, or a list of such")
        return [str(value).strip() for value in values]

    def flag(self, key: str) -> bool:
        value = self._table.get(key, False)
        if not isinstance(value, bool):
            raise self.wrong(key, "write true or false")
        return value

    def number(self, key: str, low: float, high: float) -> float | None:
        value = self.get(key)
        if value is not None and (type(value) not in (int, float) or not low <= value <= high):
            raise self.wrong(key, f"give a number from {low:g} to {high:g}, without quotes")
        return None if value is None else float(value)

    def integer(self, key: str, low: int, high: int) -> int | None:
        value = self.get(key)
        if value is not None and not _is_whole(value, low, high):
            raise self.wrong(key, f"give a whole number from {low} to {high}, without quotes")
        return None if value is None else int(value)

    def integers(self, key: str, values: object, low: int, high: int) -> tuple[int, ...]:
        """A whole number or a list of them, found at or under the key."""
        if not all(_is_whole(value, low, high) for value in as_list(values)):
            raise self.wrong(key, f"give whole numbers from {low} to {high}")
        return tuple(map(int, as_list(values)))

    def section(self, key: str, keys: Sequence[str]) -> "Section":
        """The table at a key; a bare name stands for `{ signal = name }`."""
        return self._child(self.get(key), self._path_of(key), keys)

    def sections(self, key: str, keys: Sequence[str]) -> list["Section"]:
        """The table, or the list of tables, at a key."""
        value = self.get(key)
        if not isinstance(value, list):
            return [] if value is None else [self.section(key, keys)]
        return [self._child(item, f"{self._path_of(key)}[{place}]", keys) for place, item in enumerate(value)]

    def _child(self, value: object, path: str, keys: Sequence[str]) -> "Section":
        return Section(
            {"signal": value} if isinstance(value, str) and "signal" in keys else value, self.file, path, keys
        )

    def _path_of(self, key: str) -> str:
        return f"{self.path}.{key}" if self.path else key


def _is_text(value: object) -> bool:
    return isinstance(value, str) and bool(value.strip()) and "\0" not in value


def _is_whole(value: Any, low: int, high: int) -> bool:
    return type(value) in (int, float) and bool(low <= value <= high) and value == int(value)
