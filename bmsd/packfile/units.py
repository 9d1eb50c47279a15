"""Units as people spell them."""

import re
import unicodedata
from typing import NamedTuple

from bmsd.readings import BMS_SOC, CELL_VOLTAGE, CURRENT, PACK_VOLTAGE, TEMPERATURE


class Conversion(NamedTuple):
    """To V, A, °C or a share of 1: multiply, then add."""

    scale: float = 1.0
    offset: float = 0.0


def _metric(*names: str) -> dict[str, Conversion]:
    prefixes = {"": 1.0, "m": 1e-3, "milli": 1e-3, "mili": 1e-3, "u": 1e-6, "micro": 1e-6, "k": 1e3, "kilo": 1e3}
    return {prefix + name: Conversion(scale) for prefix, scale in prefixes.items() for name in names}


def _degrees(conversion: Conversion, *names: str) -> dict[str, Conversion]:
    prefixes = ("", "o", "deg", "degs", "degree", "degrees", "grad")
    return {prefix + name: conversion for prefix in prefixes for name in names}


_VOLTS = _metric("v", "vdc", "volt", "volts", "voltage")
_AMPERES = _metric("a", "adc", "amp", "amps", "ampere", "amperes")
_CELSIUS = (
    _degrees(Conversion(), "c", "cel", "celsius", "celcius", "centigrade")
    | _degrees(Conversion(5 / 9, -160 / 9), "f", "fahrenheit")
    | _degrees(Conversion(1.0, -273.15), "k", "kelvin")
    | dict.fromkeys(("deg", "degree", "degrees", "cdeg"), Conversion())
)
_SHARES = dict.fromkeys(("%", "%soc", "soc%", "pct", "perc", "percent", "percentage", "prozent"), Conversion(0.01)) | {
    "fraction": Conversion(),
    "ratio": Conversion(),
    "1": Conversion(),
}
_KNOWN = {CURRENT: _AMPERES, CELL_VOLTAGE: _VOLTS, PACK_VOLTAGE: _VOLTS, TEMPERATURE: _CELSIUS, BMS_SOC: _SHARES}
_NO_UNIT = {"", "none", "na", "null", "nounit", "less"}  # "unitless", once its prefix is gone
_MULTIPLE = re.compile(r"(\d+(?:\.\d+)?)([a-z%]+)")

USUAL = {CURRENT: "A", CELL_VOLTAGE: "V", PACK_VOLTAGE: "V", TEMPERATURE: "°C", BMS_SOC: "%"}
"""The unit that is assumed for each kind of reading where none is stated."""


def _plain(unit: str | None) -> str:
    """Lower case ASCII. What is dropped includes the degree sign, which code pages garble in many ways."""
    text = unicodedata.normalize("NFKC", unit or "").casefold().replace("μ", "u").replace(",", ".")
    text = text.rpartition(":")[2]  # "current:A"
    return re.sub(r"[^a-z0-9%.]", "", text).strip(".").removeprefix("unit").replace("deg.", "deg")


def is_unstated(unit: str | None) -> bool:
    return _plain(unit) in _NO_UNIT


def conversion(unit: str | None, kind: int) -> Conversion | None:
    """How to convert from this unit, or None if it is not one of that kind of reading. "0.1 V" is a unit too."""
    plain, multiple = _plain(unit), 1.0
    if counted := _MULTIPLE.fullmatch(plain):
        multiple, plain = float(counted[1]), counted[2]
    found = _KNOWN[kind].get(plain)
    return found and Conversion(found.scale * multiple, found.offset)
