"""Where a pack file says that each reading is found, before its names are looked up in a DBC or a table."""

import logging
from dataclasses import dataclass

from bmsd import units
from bmsd.errors import BmsdError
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
from bmsd.validation import shown

log = logging.getLogger(__name__)

MAX_CELLS = 4096
"""The most cells, and the most temperature sensors, of one pack. A 1,500 V string has under 500 cells."""

KINDS = {
    "current": CURRENT,
    "temperature": TEMPERATURE,
    "balancing": BALANCING,
    "cell_voltage": CELL_VOLTAGE,
    "min_cell_voltage": MIN_CELL_VOLTAGE,
    "max_cell_voltage": MAX_CELL_VOLTAGE,
    "pack_voltage": PACK_VOLTAGE,
    "bms_soc": BMS_SOC,
    "bms_soh": BMS_SOH,
    "odometer": ODOMETER,
}
"""The keys of [signals]. One frame's readings come in this order, so that a cell's voltage is judged with the current
and the temperature of the same frame."""
NUMBERED = (CELL_VOLTAGE, TEMPERATURE, BALANCING)
SHARES = (BMS_SOC, BMS_SOH)
"""The kinds that come as a percentage or as a fraction."""

ONLY_IF, VALID_IF, NEGATE_IF = range(3)
"""The roles of a condition: it decides whether there is a reading, whether it is valid, or its sign."""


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
    from_request: bool = False
    """Whether the signal is in the request that the value answers, and not beside the value."""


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
    channel: str | None = None

    def conversion(self, name: str, stated: str | None) -> units.Conversion:
        """How the signal `name` becomes a reading. `stated` is its unit in the DBC or in the table's heading."""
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
