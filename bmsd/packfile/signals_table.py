"""What the [signals] table of a pack file can say, and the sources that it stands for."""

import logging
import math
from collections.abc import Iterator
from typing import Annotated, Any, ClassVar, Literal, Self, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, Strict, field_validator, model_validator

from bmsd.bus.frames import MAX_EXTENDED_ID
from bmsd.packfile.sources import KINDS, MAX_CELLS, NEGATE_IF, ONLY_IF, VALID_IF, Checksum, Condition, Counter, Source
from bmsd.validation import Between, QuotedText, as_list, should_be

log = logging.getLogger(__name__)

_LARGEST_RAW = 2**64

Item = TypeVar("Item")
OneOrMore = Annotated[list[Item], BeforeValidator(as_list)]
Switch = Annotated[bool, Strict(), should_be("true or false")]
Channel = Annotated[QuotedText, BeforeValidator(lambda name: str(name) if type(name) is int else name)]
"""Some logs number their channels."""
_RawNumber = Annotated[int | float, Field(ge=-_LARGEST_RAW, le=_LARGEST_RAW)]
_RawValues = Annotated[
    OneOrMore[str | _RawNumber],
    Field(min_length=1),
    should_be("a raw value, the DBC's name for one, or a list of those"),
]


class Table(BaseModel):
    """A table of the pack file. A required key's description is the advice that is given when it is missing."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)


class _SignalTable(Table):
    model_config = ConfigDict(title="a signal's name in quotes, or a table")

    @model_validator(mode="before")
    @classmethod
    def _from_bare_name(cls, value: object) -> object:
        """`"Name"` stands for `{ signal = "Name" }`."""
        return {"signal": value} if isinstance(value, str) else value


class _NamedSignal(_SignalTable):
    signal: QuotedText = Field(description='add signal = "NAME"')


class ConditionTable(_SignalTable):
    signal: QuotedText | None = None
    is_: _RawValues | None = Field(default=None, alias="is")
    is_not: _RawValues | None = None
    min: Annotated[float, Between(-_LARGEST_RAW, _LARGEST_RAW)] = -math.inf
    max: Annotated[float, Between(-_LARGEST_RAW, _LARGEST_RAW)] = math.inf

    @model_validator(mode="after")
    def _can_hold(self) -> Self:
        if self.model_fields_set <= {"signal"}:
            raise ValueError(f'say what the value must be, as in {{ signal = "{self.signal or "Flag"}", is = 1 }}')
        if self.min > self.max:
            raise ValueError(f"min is {self.min:g}, and should not be above max, which is {self.max:g}")
        return self

    def conditions(self, role: int) -> Iterator[Condition]:
        for values, inverted in ((self.is_, False), (self.is_not, True)):
            if values is not None:
                yield Condition(role, self.signal, tuple(values), inverted=inverted)
        if self.model_fields_set & {"min", "max"}:
            yield Condition(role, self.signal, span=(self.min, self.max))


class CounterTable(_NamedSignal):
    first: Annotated[int, Between(0, 2**32)] = 0
    step: Annotated[int, Between(1, 2**32)] = 1


class IndexTable(CounterTable):
    from_request: Switch = False


class ChecksumTable(_NamedSignal):
    add: Annotated[int, Between(0, 255)] = 0
    add_id: Switch = False


class Entry(_NamedSignal):
    """The keys that every entry of [signals] may have. The subclasses add those of each kind of reading."""

    _ROLES: ClassVar = {"only_if": ONLY_IF, "valid_if": VALID_IF, "negate_if": NEGATE_IF}

    only_if: OneOrMore[ConditionTable] = []
    valid_if: OneOrMore[ConditionTable] = []
    checksum: ChecksumTable | None = None
    channel: Channel | None = None

    def source(self, kind: int, where: str) -> Source:
        """Keys that are not converted here have the same name and meaning in a `Source`."""
        keys: dict[str, Any] = dict(self)
        conditions = [
            condition
            for key, role in self._ROLES.items()
            for table in keys.pop(key, ())
            for condition in table.conditions(role)
        ]
        for key, record in (("index", Counter), ("module", Counter), ("checksum", Checksum)):
            keys[key] = keys.get(key) and record(**dict(keys[key]))
        if "positive" in keys:
            keys["sign"] = _sign(keys.pop("positive"), where)
        return Source(where, kind, conditions=tuple(conditions), **keys)


def _sign(positive: str | None, where: str) -> float:
    if positive is None:
        log.warning(f'{where}: the current is taken as positive on discharge; positive = "discharge" confirms it')
    return -1.0 if positive in ("charge", "charging") else 1.0


class _Measured(Entry):
    unit: QuotedText | None = None
    scale: Annotated[float, Between(1e-12, 1e12)] = 1.0
    offset: Annotated[float, Between(-1e12, 1e12)] = 0.0


class _Numbered(Entry):
    """Of a reading that each cell or sensor has."""

    index: IndexTable | None = None
    module: CounterTable | None = None
    id_step: Annotated[int, Between(1, MAX_EXTENDED_ID)] | None = None
    count: Annotated[int, Between(1, MAX_CELLS)] | None = None

    @model_validator(mode="after")
    def _has_one_module_number(self) -> Self:
        if ("{m}" in self.signal) + (self.module is not None) + (self.id_step is not None) > 1:
            raise ValueError("{m}, module and id_step are three ways to tell the module; keep one of them")
        return self


class SingleEntry(_Measured):
    """Of a reading that the pack has once."""

    @field_validator("signal")
    @classmethod
    def _is_no_pattern(cls, signal: str) -> str:
        if "{" in signal:
            raise ValueError("should name one signal, without {n} or {m}, since a pack has only one such value")
        return signal


class CurrentEntry(SingleEntry):
    positive: Annotated[
        Literal["discharge", "discharging", "charge", "charging"] | None,
        BeforeValidator(lambda word: str(word).strip().casefold()),
        should_be('"discharge" or "charge", whichever makes the signal positive'),
    ] = None
    negate_if: OneOrMore[ConditionTable] = []


class CellVoltageEntry(_Numbered, _Measured):
    negate_if: OneOrMore[ConditionTable] = []


class TemperatureEntry(_Numbered, _Measured):
    negate_if: OneOrMore[ConditionTable] = []


class BalancingEntry(_Numbered):
    bits: Annotated[int, Between(1, 64)] | None = None


class SignalsTable(Table):
    cell_voltage: OneOrMore[CellVoltageEntry] = []
    min_cell_voltage: OneOrMore[SingleEntry] = []
    max_cell_voltage: OneOrMore[SingleEntry] = []
    current: OneOrMore[CurrentEntry] = []
    temperature: OneOrMore[TemperatureEntry] = []
    balancing: OneOrMore[BalancingEntry] = []
    pack_voltage: OneOrMore[SingleEntry] = []
    bms_soc: OneOrMore[SingleEntry] = []
    bms_soh: OneOrMore[SingleEntry] = []
    odometer: OneOrMore[SingleEntry] = []
    time: QuotedText | None = None
    """The heading of a table's column of times."""

    @model_validator(mode="after")
    def _tells_the_cells_one_way(self) -> Self:
        extremes = [key for key in ("min_cell_voltage", "max_cell_voltage") if getattr(self, key)]
        if self.cell_voltage and extremes:
            raise ValueError(
                f"{extremes[0]} is for a pack that does not tell each cell; beside cell_voltage, remove it"
            )
        if len(extremes) == 1:
            raise ValueError(f"{extremes[0]} needs its counterpart; give both min_cell_voltage and max_cell_voltage")
        if extremes and not self.pack_voltage:
            raise ValueError('the lowest and highest cell need the mean cell beside them; add pack_voltage = "NAME"')
        if not (self.cell_voltage or self.pack_voltage):
            raise ValueError(
                'cell_voltage is missing; add a line like cell_voltage = "CellVoltage{n}". If the BMS does not tell'
                " each cell, give pack_voltage, with min_cell_voltage and max_cell_voltage if it has them"
            )
        if self.balancing and not self.cell_voltage:
            raise ValueError("balancing has a flag for each cell, and needs cell_voltage; remove it")
        return self

    def sources(self, file: str) -> tuple[Source, ...]:
        found = []
        for key, kind in KINDS.items():
            entries: list[Entry] = getattr(self, key)
            for place, entry in enumerate(entries):
                found.append(entry.source(kind, f"{file}: signals.{key}" + f"[{place}]" * (len(entries) > 1)))
        return tuple(found)
