"""The [signals] table of a pack file, as it was written: nothing here knows a DBC or a table yet."""

import logging
import math
from dataclasses import dataclass

from bmsd.bus.frames import MAX_EXTENDED_ID
from bmsd.errors import BmsdError
from bmsd.packfile import units
from bmsd.packfile.section import Section, as_list, shown
from bmsd.readings import BALANCING, BMS_SOC, CELL_VOLTAGE, CURRENT, PACK_VOLTAGE, TEMPERATURE

log = logging.getLogger(__name__)

MAX_CELLS = 4096
"""Of one pack, and as many sensors. A 1,500 V string has under 500."""

KINDS = {
    "current": CURRENT,
    "temperature": TEMPERATURE,
    "balancing": BALANCING,
    "cell_voltage": CELL_VOLTAGE,
    "pack_voltage": PACK_VOLTAGE,
    "bms_soc": BMS_SOC,
}
"""The keys of [signals], in the order that one frame's readings come: a cell is judged by what came with it."""
NUMBERED = (CELL_VOLTAGE, TEMPERATURE, BALANCING)

ONLY_IF, VALID_IF, NEGATE_IF = range(3)
_ROLES = {"only_if": ONLY_IF, "valid_if": VALID_IF, "negate_if": NEGATE_IF}

_ANY = ("signal", "only_if", "valid_if", "checksum")
_MEASURED = (*_ANY, "unit", "scale", "offset")
_NUMBERING = ("index", "module", "id_step", "count")
KEYS = {
    CURRENT: (*_MEASURED, "positive", "negate_if"),
    TEMPERATURE: (*_MEASURED, *_NUMBERING, "negate_if"),
    BALANCING: (*_ANY, *_NUMBERING, "bits"),
    CELL_VOLTAGE: (*_MEASURED, *_NUMBERING),
    PACK_VOLTAGE: _MEASURED,
    BMS_SOC: _MEASURED,
}
_EXAMPLES = {
    "cell_voltage": 'cell_voltage = "CellVoltage{n}"',
    "current": 'current = { signal = "PackCurrent", positive = "discharge" }',
}
_LARGEST = 2.0**64


@dataclass(frozen=True, slots=True)
class Condition:
    """Holds where a raw value is one of `values`, or else lies within `span`; the opposite if `inverted`."""

    role: int
    signal: str | None
    """None: the signal that is being read."""
    values: tuple[float | str, ...] = ()
    span: tuple[float, float] | None = None
    inverted: bool = False


@dataclass(frozen=True, slots=True)
class Counter:
    """A signal that counts frames or modules: `first`, `first + step`, and so on."""

    signal: str
    first: int
    step: int


@dataclass(frozen=True, slots=True)
class Checksum:
    """A byte that holds the low byte of a sum: of the frame's other bytes, of `add`, and perhaps of the id."""

    signal: str
    add: int
    add_id: bool


@dataclass(frozen=True, slots=True)
class Source:
    """One entry of [signals]."""

    where: str
    kind: int
    signal: str
    unit: str | None = None
    scale: float = 1.0
    """With `offset`, applied before the unit."""
    offset: float = 0.0
    sign: float = 1.0
    conditions: tuple[Condition, ...] = ()
    index: Counter | None = None
    module: Counter | None = None
    id_step: int | None = None
    count: int | None = None
    bits: int | None = None
    checksum: Checksum | None = None

    def conversion(self, name: str, stated: str | None) -> units.Conversion:
        """From the value of the signal `name`, whose own unit is `stated`, to the value of a reading."""
        if self.kind == BALANCING:
            return units.Conversion()
        unit = self.unit or (units.USUAL[self.kind] if units.is_unstated(stated) else stated)
        found = units.conversion(unit, self.kind)
        if found is None:
            raise BmsdError(
                f"{self.where}: the unit of {name} is {shown(unit)}, which is no unit of this quantity that bmsd knows;"
                f' check that it is the right signal, or state its unit, as in unit = "{units.USUAL[self.kind]}"'
            )
        return units.Conversion(
            self.sign * found.scale * self.scale, self.sign * (found.scale * self.offset + found.offset)
        )

    def warn_if_no_unit(self, stated: list[str | None]) -> None:
        if self.kind != BALANCING and self.unit is None and any(map(units.is_unstated, stated)):
            usual = units.USUAL[self.kind]
            log.warning(
                f'{self.where}: {self.signal} has no unit, so it is taken as {usual}; unit = "{usual}" confirms it'
            )


def read_sources(signals: Section) -> tuple[Source, ...]:
    for key, example in _EXAMPLES.items():
        if not signals.get(key):
            raise signals.wrong(key, f"add a line like {example}")
    return tuple(_source(entry, kind) for key, kind in KINDS.items() for entry in signals.sections(key, KEYS[kind]))


def _source(entry: Section, kind: int) -> Source:
    source = Source(
        where=entry.where,
        kind=kind,
        signal=_signal(entry),
        unit=entry.text("unit"),
        scale=entry.number("scale", 1e-12, 1e12) or 1.0,
        offset=entry.number("offset", -1e12, 1e12) or 0.0,
        sign=_sign(entry) if kind == CURRENT else 1.0,
        conditions=tuple(
            condition
            for key, role in _ROLES.items()
            for table in entry.sections(key, ("signal", "is", "is_not", "min", "max"))
            for condition in _conditions(table, role)
        ),
        index=_counter(entry, "index"),
        module=_counter(entry, "module"),
        id_step=entry.integer("id_step", 1, MAX_EXTENDED_ID),
        count=entry.integer("count", 1, MAX_CELLS),
        bits=entry.integer("bits", 1, 64),
        checksum=_checksum(entry),
    )
    if ("{m}" in source.signal) + (source.module is not None) + (source.id_step is not None) > 1:
        raise BmsdError(f"{entry.where}: {{m}}, module and id_step each say where the module is; keep one of them")
    if kind not in NUMBERED and "{" in source.signal:
        raise entry.wrong("signal", "a pack has one of these, so name one signal, without {n} or {m}")
    return source


def _signal(table: Section) -> str:
    name = table.text("signal")
    if name is None:
        raise table.wrong("signal", 'add signal = "NAME"')
    return name


def _sign(entry: Section) -> float:
    signs = {"discharge": 1.0, "discharging": 1.0, "charge": -1.0, "charging": -1.0}
    positive = entry.text("positive")
    if positive is None:
        log.warning(f'{entry.where}: the current is taken as positive on discharge; positive = "discharge" confirms it')
        return 1.0
    if positive.casefold() not in signs:
        raise entry.wrong("positive", 'write "discharge" or "charge", whichever makes the signal positive')
    return signs[positive.casefold()]


def _conditions(table: Section, role: int) -> list[Condition]:
    signal = table.text("signal")
    found = [
        Condition(role, signal, _values(table, key), inverted=key == "is_not")
        for key in ("is", "is_not")
        if key in table
    ]
    low, high = table.number("min", -_LARGEST, _LARGEST), table.number("max", -_LARGEST, _LARGEST)
    if low is not None or high is not None:
        span = (-math.inf if low is None else low, math.inf if high is None else high)
        if span[0] > span[1]:
            raise table.wrong("min", "it must not be above max")
        found.append(Condition(role, signal, span=span))
    if not found:
        raise BmsdError(f'{table.where}: say what the value must be, as in {{ signal = "{signal or "Flag"}", is = 1 }}')
    return found


def _values(table: Section, key: str) -> tuple[float | str, ...]:
    values = as_list(table.get(key))
    if not values or not all(isinstance(v, str) or (isinstance(v, int | float) and abs(v) <= _LARGEST) for v in values):
        raise table.wrong(key, "give a raw value, the DBC's name for one, or a list of those")
    return tuple(values)


def _counter(entry: Section, key: str) -> Counter | None:
    if key not in entry:
        return None
    table = entry.section(key, ("signal", "first", "step"))
    return Counter(_signal(table), table.integer("first", 0, 2**32) or 0, table.integer("step", 1, 2**32) or 1)


def _checksum(entry: Section) -> Checksum | None:
    if "checksum" not in entry:
        return None
    table = entry.section("checksum", ("signal", "add", "add_id"))
    return Checksum(_signal(table), table.integer("add", 0, 255) or 0, table.flag("add_id"))
