"""Units as headings, DBCs and pack files spell them, and the way from each to bmsd's own."""

import re
import unicodedata
from typing import Literal, NamedTuple, TypeAlias

from bmsd.readings import (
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

Quantity: TypeAlias = Literal["time", "current", "voltage", "temperature", "soc", "distance", "other"]


class Unit(NamedTuple):
    """A value in this unit, times `scale`, plus `offset`, is in s, A, V, °C, km or a share of 1."""

    quantity: Quantity
    scale: float = 1.0
    offset: float = 0.0


class Conversion(NamedTuple):
    """From a signal's value to a reading's: multiply, then add."""

    scale: float = 1.0
    offset: float = 0.0


SYMBOLS: dict[Quantity, str] = {
    "time": "s",
    "current": "A",
    "voltage": "V",
    "temperature": "°C",
    "soc": "%",
    "distance": "km",
}
"""The unit that is assumed for each quantity where none is stated."""
QUANTITIES: dict[int, Quantity] = {
    CURRENT: "current",
    CELL_VOLTAGE: "voltage",
    PACK_VOLTAGE: "voltage",
    TEMPERATURE: "temperature",
    BMS_SOC: "soc",
    MIN_CELL_VOLTAGE: "voltage",
    MAX_CELL_VOLTAGE: "voltage",
    BMS_SOH: "soc",
    ODOMETER: "distance",
}
USUAL = {kind: SYMBOLS[quantity] for kind, quantity in QUANTITIES.items()}
"""The same, for each kind of reading."""

_PREFIXES = {"": 1.0, "m": 1e-3, "milli": 1e-3, "mili": 1e-3, "u": 1e-6, "micro": 1e-6, "k": 1e3, "kilo": 1e3}


def _spelled(unit: Unit, names: str) -> dict[str, Unit]:
    return dict.fromkeys(names.split(), unit)


def _metric(quantity: Quantity, names: str) -> dict[str, Unit]:
    return {prefix + name: Unit(quantity, scale) for prefix, scale in _PREFIXES.items() for name in names.split()}


def _degrees(names: str, scale: float = 1.0, offset: float = 0.0) -> dict[str, Unit]:
    prefixes = ("", "o", "deg", "degs", "degree", "degrees", "grad")
    return {prefix + name: Unit("temperature", scale, offset) for prefix in prefixes for name in names.split()}


_UNITS = {
    **_spelled(Unit("time"), "s sec secs second seconds sek sekunden ssxxx 秒"),  # Digatron writes ss.xxx
    **_spelled(Unit("time", 1e-3), "ms msec millis millisecond milliseconds 毫秒"),
    **_spelled(Unit("time", 1e-6), "us usec micros microsecond microseconds"),
    **_spelled(Unit("time", 1e-9), "ns nanosecond nanoseconds"),
    **_spelled(Unit("time", 60), "min mins minute minutes minuten 分钟"),
    **_spelled(Unit("time", 3600), "h hr hrs hour hours stunden 小时"),
    **_spelled(Unit("time", 86400), "d day days"),
    **_metric("current", "a amp amps ampere amperes"),
    **_spelled(Unit("current"), "安 安培"),
    **_spelled(Unit("current", 1e-3), "毫安"),
    **_metric("voltage", "v vdc volt volts"),
    **_spelled(Unit("voltage"), "伏 伏特"),
    **_spelled(Unit("voltage", 1e-3), "毫伏"),
    **_degrees("c celsius celcius centigrade"),
    **_spelled(Unit("temperature"), "deg ° 摄氏度"),
    **_degrees("f fahrenheit", 5 / 9, -160 / 9),
    **_degrees("k kelvin", offset=-273.15),
    **_spelled(Unit("soc", 0.01), "% pct percent prozent"),
    **_spelled(Unit("soc"), "1 fraction"),
    **_spelled(Unit("other"), "ah mah wh mwh kwh w mw kw ohm mohm hz pa"),
}
_ONLY_AS_UNITS = {  # at the end of a heading these are words of its name, as in "Cell voltage"
    **_metric("current", "adc"),
    **_metric("voltage", "voltage"),
    **_degrees("cel"),
    **_spelled(Unit("temperature"), "degree degrees cdeg"),
    **_spelled(Unit("soc", 0.01), "%soc soc% perc percentage"),
    **_spelled(Unit("soc"), "ratio"),
    **_spelled(Unit("distance"), "km kilometer kilometers kilometre kilometres"),
    **_spelled(Unit("distance", 1e-3), "m meter meters metre metres"),
    **_spelled(Unit("distance", 1.609344), "mi mile miles"),
}
_NO_UNIT = {"", "none", "na", "n/a", "null", "nounit", "less"}  # "unitless", once its prefix is gone
_MAX_GARBLED_CHARS = 5  # of "°C", saved twice in the wrong code page
_DECIMAL = r"(?:\d+(?:\.\d+)?|\.\d+)"
_MULTIPLE = re.compile(
    rf"(?:10 ?(?:\^|\*\*) ?[({{]?(?P<power>[-+]?\d\d?)[)}}]?|(?P<number>{_DECIMAL}(?:e[-+]?\d\d?)?)"
    rf"(?: ?/ ?(?P<divisor>{_DECIMAL}))?)[ _*×·]*(?P<unit>\D+)"
)
_SUPERSCRIPT = re.compile("(?=[⁻⁰¹²³⁴-⁹])(?<![⁻⁰¹²³⁴-⁹])")


def parse_unit(text: str) -> Unit | None:
    """The unit that a text such as `mA`, `[°C]` or `deg C` names, or None."""
    folded = _folded(text)
    if found := _UNITS.get(re.sub(r"[\s_.()\[\]{}\"'-]", "", folded)):
        return found
    found = _UNITS.get(_ascii(folded)) if len(folded) <= _MAX_GARBLED_CHARS or "°" in folded else None
    return found if found and found.quantity == "temperature" else None  # code pages garble the degree sign


def stated_unit(text: str) -> Unit | None:
    """The same for a text that is known to be a unit. It may be a multiple: `0.1 V`, `1/10 V`, `10^-3 V`."""
    bare, multiple = _bare(text), 1.0
    if counted := _MULTIPLE.fullmatch(bare):
        divisor = float(counted["divisor"] or 1)
        multiple = 10.0 ** int(counted["power"]) if counted["power"] else divisor and float(counted["number"]) / divisor
        bare = counted["unit"]
    found = parse_unit(bare) or _UNITS.get(_ascii(bare)) or _ONLY_AS_UNITS.get(_ascii(bare))
    return found._replace(scale=found.scale * multiple) if found and multiple else None


def is_unstated(unit: str | None) -> bool:
    """Also where nothing is left of a unit that was garbled, as `℃` is to `?`."""
    return _ascii(_bare(unit or "")) in _NO_UNIT and parse_unit(unit or "") is None


def conversion(unit: str | None, kind: int) -> Conversion | None:
    """How to convert from this unit, or None if it is not one of that kind of reading."""
    found = stated_unit(unit or "")
    return Conversion(found.scale, found.offset) if found and found.quantity == QUANTITIES[kind] else None


def _folded(text: str) -> str:
    text = unicodedata.normalize("NFKC", text if text.isascii() else _SUPERSCRIPT.sub("^", text))
    return text.casefold().replace("μ", "u").replace("−", "-").strip()


def _bare(text: str) -> str:
    """Without what DBCs put around a unit, as in `current:A`, `Unit_Volt` and `[V]`."""
    return _folded(text).rpartition(":")[2].replace(",", ".").strip("[]() ").removeprefix("unit").lstrip("_ ")


def _ascii(folded: str) -> str:
    """The letters and digits, and each mark that would change their meaning."""
    return re.sub(r"[^a-z0-9%/^*:]", "", folded)
