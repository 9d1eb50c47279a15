"""What a signal's name and unit suggest that it is. These only rank the candidates: a log overrules them."""

import math
import re
from typing import NamedTuple

from bmsd import units
from bmsd.readings import (
    BALANCING,
    BMS_SOC,
    BMS_SOH,
    CELL_VOLTAGE,
    CURRENT,
    MAX_CELL_VOLTAGE,
    MIN_CELL_VOLTAGE,
    ODOMETER,
    PACK_VOLTAGE,
    TEMPERATURE,
)
from bmsd.tables.words import in_english

_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+")
_BATTERY = r"pack\w*|bat\w*|bms|bmu|ams|accu\w*|hv\w*|string|ess"
_CELL = r"\w*cell\w*|brick\w*|zelle\w*"
_NOT_MEASURED = (
    r"lim|limit\w*|cmd|command\w*|req|request\w*|target|set|setpoint|thresh\w*|allow\w*|avail\w*|[cd]cl|offset|delta"
    r"|diff\w*|fault\w*|alarm\w*|err|error|warn\w*|flag|valid|invalid|status|count|counter|id|index|no|num|rated"
)
_SUMMARY = r"min\w*|max\w*|avg|avrg|average|mean|hi|high\w*|lo|low\w*|total|sum"
_LOWEST, _HIGHEST = r"min\w*|lo|low\w*", r"max\w*|hi|high\w*"
_SOH, _ODOMETER = "soh|state of health", r"odo\w*|mileage|total mile\w*"
_OTHER_PART = (
    r"motor|inv|inverter|mc|phase|iq|lv|glv|aux|fan|pump|heat\w*|coil|charger|dcdc|ac|cool\w*|brake|tire|tyre|ambient"
    r"|pcb|board|onboard|mos|fet|igbt|die|cabin|oil|ecu|mcu"
)


class _Hints(NamedTuple):
    without_unit: str
    """A name must have one of these words if the signal states no unit."""
    never: str
    """A name with one of these words is ruled out."""
    in_name: dict[str, float]
    """Points for words in the signal's name; `in_message` has those for the message's."""
    in_message: dict[str, float]
    always: str = ""
    """A name must have one of these words, whatever its unit."""


def _of_an_extreme(own: str, other: str) -> _Hints:
    return _Hints(
        rf"{_CELL}|volt\w*|[vu]",
        rf"{_NOT_MEASURED}|{other}|temp\w*|t|soc|res|resist\w*|pos\w*",
        {_CELL: 3, _BATTERY: 0.5, _OTHER_PART: -4, r"\w*charg\w*|cutoff|prot\w*": -4},
        {_CELL: 1.5},
        own,
    )


_HINTS = {
    CELL_VOLTAGE: _Hints(
        rf"{_CELL}|volt\w*|[vu]",
        rf"{_NOT_MEASURED}|{_SUMMARY}|temp\w*|t|bal\w*|res|resist\w*|ir|soc|soh",
        {_CELL: 3, _BATTERY: 1, _OTHER_PART: -4, r"adj\w*|filt\w*|ocv|open|raw|comp\w*|est\w*": -1.5},
        {_CELL: 1.5, rf"{_BATTERY}|module\w*": 1, _OTHER_PART: -2},
    ),
    TEMPERATURE: _Hints(
        r"\w*temp\w*|therm\w*|ntc|t",
        _NOT_MEASURED,
        {_CELL: 3, rf"{_BATTERY}|module\w*|cm[cu]": 2, _OTHER_PART + "|shunt|asic|bar|contactor": -6, _SUMMARY: -0.5},
        {_CELL: 1.5, rf"{_BATTERY}|module\w*|cm[cu]": 1.5, _OTHER_PART: -4},
    ),
    CURRENT: _Hints(
        r"\w*curr\w*|cur|amps?|i|ibat\w*|strom",
        rf"{_NOT_MEASURED}|min\w*|max\w*",
        {
            rf"{_BATTERY}|shunt": 3,
            r"bus|dc|total": 1,
            _OTHER_PART + r"|channel|chg": -4,
            r"avg|average|debug|dbg": -1,
            r"^current$": 2,
        },
        {rf"{_BATTERY}|shunt": 1.5, _OTHER_PART: -2},
    ),
    PACK_VOLTAGE: _Hints(
        r"\w*volt\w*|[uv]|vbat\w*",
        rf"{_NOT_MEASURED}|{_CELL}|min\w*|max\w*|avg|average|hi|lo",
        {rf"{_BATTERY}|total|sum": 3, _OTHER_PART + r"|bus|link|chg": -4},
        {_BATTERY: 1},
    ),
    BMS_SOC: _Hints(r"soc", _NOT_MEASURED, {"soc|state of charge": 3, _BATTERY: 1, _OTHER_PART: -4, r"max\w*": -1}, {}),
    MIN_CELL_VOLTAGE: _of_an_extreme(_LOWEST, _HIGHEST),
    MAX_CELL_VOLTAGE: _of_an_extreme(_HIGHEST, _LOWEST),
    BMS_SOH: _Hints(_SOH, _NOT_MEASURED, {_SOH: 3, _OTHER_PART: -4}, {}, _SOH),
    ODOMETER: _Hints(_ODOMETER, f"{_NOT_MEASURED}|trip", {_ODOMETER: 3}, {}, _ODOMETER),
    BALANCING: _Hints(r"bal|balan\w*|bleed\w*", r"time|thresh\w*|req|request\w*|err|error|fault", {_CELL: 1}, {}),
}
KINDS = tuple(_HINTS)
"""The kinds of reading that a draft looks for."""
_LONGEST_SYMBOL = 4  # "degC"; a longer word, such as "voltage", names the quantity and not its unit
_SERIES_BONUS = 0.7  # for each doubling of a run's length: long runs of voltages or temperatures are a battery's
_COUNTER = r"id|index|idx|group|page|mux|block|frame|addr|address|(?:no|nr|num|number|cell|sensor)$"
_MODULE = r"module|mod|cmu|cmc|slave|ic|chip|asic|afe|board|segment|bank|node"
_NO_COUNTER = rf"count|counter|crc|checksum|status|state|alive|flag|{_SUMMARY}"
_STEMS = {  # of names that are written as one word, such as vehbmscellmaxvol
    **{word: word for word in ("bms", "cell", "pack", "battery", "batt", "probe", "max", "min", "avg", "soc", "index")},
    **dict.fromkeys(("voltage", "volt", "vol"), "voltage"),
    **dict.fromkeys(("current", "curr", "crnt"), "current"),
    **dict.fromkeys(("temperature", "temp", "tem"), "temp"),
    "indx": "index",
    "outside": "ambient",
}
_STEM = re.compile("|".join(sorted(_STEMS, key=len, reverse=True)), re.IGNORECASE | re.ASCII)
_GLUED = re.compile(f"(?:{_STEM.pattern}){{2,}}", _STEM.flags)


def spelled_out(heading: str) -> str:
    """A table's heading in English words that stand apart."""
    return _GLUED.sub(
        lambda glued: " ".join(["", *(_STEMS[stem.lower()] for stem in _STEM.findall(glued[0])), ""]),
        in_english(heading),
    )


def is_summary(name: str) -> bool:
    """Whether it is the highest, the lowest or the mean of several."""
    return has(name, _SUMMARY)


def has(name: str, words: str) -> bool:
    """Whether a name has a word that fits the regular expression: `PackVoltage_raw` is pack, voltage, raw."""
    spaced = re.sub(r"So[CH]", lambda found: found[0].title(), name.replace("{n}", " ").replace("{m}", " "))
    plain = " ".join(_WORD.findall(spaced)).lower()
    return re.search(rf"\b(?:{words})\b", plain) is not None


def score(kind: int, name: str, unit: str | None, message: str = "", members: int = 1) -> float | None:
    """None if it cannot be this kind of reading."""
    hints = _HINTS[kind]
    named = has(name, hints.without_unit)
    if kind == BALANCING or units.is_unstated(unit):
        fits = named and units.is_unstated(unit)
    else:
        fits = units.conversion(unit, kind) is not None
    if not fits or has(name, hints.never) or (hints.always and not has(name, hints.always)):
        return None
    points = sum(weight for words, weight in hints.in_name.items() if has(name, words))
    points += sum(weight for words, weight in hints.in_message.items() if has(message, words))
    return points + 0.5 * named + _SERIES_BONUS * math.log2(members)


def unit_in_name(kind: int, name: str) -> str | None:
    """The unit at the end of a name such as `Current_mA`."""
    _, mark, end = name.rpartition("_")
    return end if mark and end.isalpha() and units.conversion(end, kind) and len(end) <= _LONGEST_SYMBOL else None


def counts_modules(name: str) -> bool:
    return has(name, _MODULE) and not has(name, _NO_COUNTER)


def counts_frames(name: str) -> bool:
    return has(name, _COUNTER) and not has(name, f"{_NO_COUNTER}|{_MODULE}")
