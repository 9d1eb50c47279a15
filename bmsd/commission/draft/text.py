"""A draft as a commented pack file."""

import math
import textwrap
from collections.abc import Iterable
from dataclasses import dataclass, field

from bmsd.files import toml_string
from bmsd.packfile.sources import NEGATE_IF, VALID_IF, Condition, Counter, Source
from bmsd.readings import CURRENT

_COMMENT_WIDTH = 110
CHECK = "CHECK: "


@dataclass(slots=True)
class Setting:
    key: str
    value: str
    """As TOML."""
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    """What the inputs could not tell."""
    active: bool = True
    """If not, it is written as a comment, for the user to complete."""
    needed: bool = False
    """Whether the pack file is of no use while it is inactive."""


@dataclass(frozen=True, slots=True)
class Draft:
    origin: str
    settings: list[Setting]
    signals: list[Setting]

    @property
    def doubts(self) -> list[str]:
        return [f"{each.key}: {doubt}" for each in (*self.settings, *self.signals) for doubt in each.doubts]

    @property
    def missing(self) -> list[str]:
        return [each.key for each in (*self.settings, *self.signals) if each.needed and not each.active]

    def text(self) -> str:
        lines = _comment(f"Drafted by `bmsd init` from {self.origin}. Confirm or correct each line marked CHECK.")
        for setting in self.settings:
            lines += _lines(setting)
        lines += ["", "[signals]"]
        for place, setting in enumerate(self.signals):
            lines += _lines(setting)[place == 0 and bool(setting.notes or setting.doubts) :]
        return "\n".join(lines) + "\n"


def _comment(text: str) -> list[str]:
    plain = "".join(character if character.isprintable() else " " for character in text)
    return [f"# {line}" for line in textwrap.wrap(plain, _COMMENT_WIDTH, break_on_hyphens=False)]


def _lines(setting: Setting) -> list[str]:
    comments = _comment(" ".join(setting.notes)) + [
        line for doubt in setting.doubts for line in _comment(CHECK + doubt)
    ]
    return [""] * bool(comments) + comments + [f"{'' if setting.active else '# '}{setting.key} = {setting.value}"]


def numbers_toml(numbers: tuple[float | str, ...]) -> str:
    """One number where all are the same, else a list."""
    return str(numbers[0]) if len(set(numbers)) == 1 else f"[{', '.join(map(str, numbers))}]"


def texts_toml(texts: Iterable[str]) -> str:
    return f"[{', '.join(map(toml_string, texts))}]"


def sources_toml(sources: list[Source]) -> str:
    entries = list(map(_source_toml, sources))
    return entries[0] if len(entries) == 1 else f"[{', '.join(entries)}]"


def _source_toml(source: Source) -> str:
    return _table(
        signal=toml_string(source.signal),
        positive=toml_string("discharge" if source.sign > 0 else "charge") if source.kind == CURRENT else None,
        unit=source.unit and toml_string(source.unit),
        offset=source.offset,
        module=_counter_toml(source.module),
        index=_counter_toml(source.index),
        count=source.count,
        bits=source.bits,
        valid_if=_conditions_toml(source, VALID_IF),
        negate_if=_conditions_toml(source, NEGATE_IF),
    )


def _conditions_toml(source: Source, role: int) -> str:
    tables = [_condition_toml(condition) for condition in source.conditions if condition.role == role]
    return f"[{', '.join(tables)}]" if len(tables) > 1 else "".join(tables)


def _counter_toml(counter: Counter | None) -> str | None:
    if counter is None:
        return None
    return _table(signal=toml_string(counter.signal), first=counter.first, step=counter.step > 1 and counter.step)


def _condition_toml(condition: Condition) -> str:
    if condition.span:
        test = {key: f"{end:g}" for key, end in zip(("min", "max"), condition.span, strict=True) if math.isfinite(end)}
    else:
        test = {"is_not" if condition.inverted else "is": numbers_toml(condition.values)}
    return _table(signal=condition.signal and toml_string(condition.signal), **test)


def _table(**values: object) -> str:
    """An inline table of the values that are set; a signal alone is written as its name."""
    given = {key: value for key, value in values.items() if value}
    if list(given) == ["signal"]:
        return str(given["signal"])
    return "{ " + ", ".join(f"{key} = {value}" for key, value in given.items()) + " }"
