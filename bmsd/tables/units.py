"""Units as headings spell them, and the way from each to bmsd's own."""

import re
import unicodedata
from typing import Literal, NamedTuple, TypeAlias

Quantity: TypeAlias = Literal["time", "current", "voltage", "temperature", "soc", "other"]


class Unit(NamedTuple):
    """A value in this unit, times `scale`, plus `offset`, is in s, A, V, °C or a share of 1."""

    quantity: Quantity
    scale: float = 1.0
    offset: float = 0.0


_SPELLINGS = {
    Unit("time"): "s sec secs second seconds sek",
    Unit("time", 1e-3): "ms msec millis millisecond milliseconds",
    Unit("time", 1e-6): "us usec micros microsecond microseconds",
    Unit("time", 1e-9): "ns nanosecond nanoseconds",
    Unit("time", 60): "min mins minute minutes",
    Unit("time", 3600): "h hr hrs hour hours",
    Unit("time", 86400): "d day days",
    Unit("current"): "a amp amps ampere amperes",
    Unit("current", 1e-3): "ma milliamp milliamps milliampere milliamperes",
    Unit("current", 1e-6): "ua microamp microamps microampere",
    Unit("current", 1e3): "ka",
    Unit("voltage"): "v volt volts",
    Unit("voltage", 1e-3): "mv millivolt millivolts",
    Unit("voltage", 1e-6): "uv",
    Unit("temperature"): "c degc oc celsius degreec degreesc degreecelsius degreescelsius deg",
    Unit("temperature", 1, -273.15): "k kelvin",
    Unit("temperature", 5 / 9, -160 / 9): "f degf fahrenheit",
    Unit("soc", 0.01): "% pct percent",
    Unit("soc"): "1 fraction",
    Unit("other"): "ah mah wh mwh kwh w mw kw ohm mohm hz pa",
}
_UNITS = {spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings.split()}


def parse_unit(text: str) -> Unit | None:
    """The unit that a text such as `mA`, `[°C]` or `deg C` names, or None."""
    folded = unicodedata.normalize("NFKC", text).casefold().replace("μ", "u")
    if folded.strip("()[] ") == "°":
        return _UNITS["c"]
    return _UNITS.get(re.sub(r"[^a-z0-9%:/]", "", folded))
