"""A column's heading, taken apart into words and a unit."""

import math
import re
import unicodedata
from dataclasses import dataclass, replace

from bmsd.tables.words import in_english
from bmsd.units import Unit, parse_unit, stated_unit

MAX_HEADING_CHARS = 200
"""A longer heading is cut to this."""

_BRACKETED = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
_LAST_PART = re.compile(r"(.*[^\W_].*?)(\s*[/,#]\s*|\s+in\s+|[\s_.-]+)([^\s_/,#.-]+)")
_DEGREES = re.compile(r"(?i)(deg(?:rees?)?|°)[\s_]+(?=(?:[cf]|celsius)\b)")
_UNIT_AS_NAME = re.compile(r"(?i)[a-z]{3,}s|m[av]")  # Amps, millis, mV; a lone V or T may stand for any unit
_LOST_UNIT = re.compile(r"[?\ufffd]+|T\d")  # what a wrong code page leaves of ℃; the type of a Digatron's input
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[^\W\d_A-Z]+|\d+")


@dataclass(frozen=True, slots=True)
class Column:
    index: int
    name: str
    """The heading as written."""
    words: tuple[str, ...]
    """The heading without its unit, in English and lower case: `CellVoltage_12 (mV)` is cell, voltage, 12."""
    unit: Unit | None
    """None if there is none, or if it is not known."""
    unit_text: str
    """The unit as written, known or not."""
    alias: str = ""
    """The heading as written, where `name` has a number added."""

    def with_unit_of(self, other: "Column") -> "Column":
        return replace(self, unit=other.unit, unit_text=other.unit_text)

    @property
    def key(self) -> str:
        """The words run together, for comparing headings however they are spaced."""
        return "".join(self.words)


def parse_heading(index: int, heading: str, unit_below: str = "") -> Column:
    """`unit_below` is the column's field in a row of units."""
    name = " ".join(heading[:MAX_HEADING_CHARS].split())
    stem, unit_text = _split_unit(_DEGREES.sub(r"\1", unicodedata.normalize("NFKC", name)))
    unit_below = unit_below[:MAX_HEADING_CHARS].strip("()[] -")
    if _unit(unit_below) or not unit_text:
        unit_text = unit_below
    unit_text = "" if _LOST_UNIT.fullmatch(unit_text) else unit_text
    words = tuple(word.casefold() for word in _WORD.findall(in_english(stem)))
    return Column(index, name, words, _unit(unit_text), unit_text)


def _unit(text: str) -> Unit | None:
    """Also tenths, hundredths and so on. Another multiple, as in `Current (5 A)`, may be the instrument's range."""
    multiple = stated_unit(text) if text[:1].isdigit() else None
    is_fraction = multiple and multiple.scale < 1 and abs(math.remainder(math.log10(multiple.scale), 1)) < 1e-9
    return multiple if is_fraction else parse_unit(text)


def _split_unit(heading: str) -> tuple[str, str]:
    brackets = list(_BRACKETED.finditer(heading))
    known = [match for match in brackets if _unit(match[1].strip()) and not match[1].isdigit()]
    if known:
        return f"{heading[: known[-1].start()]} {heading[known[-1].end() :]}", known[-1][1].strip()
    if (parts := _LAST_PART.fullmatch(heading)) and ("/" in parts[2] or (parse_unit(parts[3]) and parts[3] != "1")):
        return parts[1], parts[3]
    if brackets and brackets[-1].end() == len(heading) and not brackets[-1][1].strip().isdigit():
        return heading[: brackets[-1].start()], brackets[-1][1].strip(" -")
    if glued := re.fullmatch(r"(.*[a-z\d])(m[AV]|Ms)", heading):
        return glued[1], glued[2]
    return heading, heading if _UNIT_AS_NAME.fullmatch(heading) and parse_unit(heading) else ""
