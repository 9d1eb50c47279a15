"""Turns each value that a pack file names into a bit field, with the tests that a frame must pass to hold it.

A DBC's multiplexer, a pack file's index and a validity flag are all tests: some other bits must have certain values.
"""

from typing import NamedTuple

from cantools.database.can import Signal

from bmsd.bus.frames import MAX_EXTENDED_ID, MAX_STANDARD_ID
from bmsd.errors import BmsdError, suggestion
from bmsd.packfile.catalog import Catalog, Entry
from bmsd.packfile.names import counts
from bmsd.packfile.numbering import Slot
from bmsd.packfile.program import CHANNEL_KEY, EXTENDED_KEY, LATCH, NONE, id_text
from bmsd.packfile.sources import ONLY_IF, Checksum, Condition, Counter, Source
from bmsd.readings import BALANCING

MAX_SIGNAL_BITS = 64


class Bits(NamedTuple):
    """In the order of `program.BITS`."""

    start: int
    length: int
    end: int
    big_endian: bool
    signed: bool
    is_float: bool


class Place(NamedTuple):
    key: int
    bits: Bits


class Test(NamedTuple):
    place: Place
    spans: tuple[tuple[float, float], ...]
    role: int = ONLY_IF
    inverted: bool = False
    latch: int = NONE


class Field(NamedTuple):
    entry: Entry
    place: Place
    kind: int
    number: int
    scale: float = 1.0
    offset: float = 0.0
    tests: tuple[Test, ...] = ()
    request: int = NONE


class FieldMaker:
    """Collects the fields of a pack."""

    def __init__(self, catalog: Catalog, id_offset: int) -> None:
        self.fields: list[Field] = []
        self.checksums: dict[int, tuple[int, int]] = {}
        """By message key: which byte is the checksum, and the constant that is added to the sum."""
        self.latches: dict[tuple[Entry, int, int], Field] = {}
        """The flags and requests that come in another frame than their value, so that their last value is kept."""
        self.channels: list[str] = []
        self._catalog, self._id_offset = catalog, id_offset

    def add(self, slot: Slot[Entry]) -> None:
        source, entry = slot.source, slot.item
        key = self._key(entry, source, slot.module * (source.id_step or 0))
        tests = multiplexing(entry, key)
        request = NONE
        for counter, steps in ((source.module, slot.module), (source.index, slot.frame)):
            if counter is not None:
                tests.append(self._counted(counter, steps, slot, key))
                request = tests[-1].latch
        tests += [self._condition(condition, slot, key) for condition in source.conditions]
        if source.checksum is not None:
            self.checksums[key] = self._checksum(source.checksum, slot, key)
        bits, unit = signal_bits(entry.signal), source.conversion(entry.signal.name, entry.signal.unit)
        scale, offset = entry.signal.scale * unit.scale, entry.signal.offset * unit.scale + unit.offset
        if source.kind == BALANCING and source.bits is None and bits.length > 8 and not counts(source.signal):
            raise BmsdError(
                f"{source.where}: {entry.name} has {bits.length} bits; say how many of them are cells' flags, as in"
                f" bits = {bits.length}"
            )
        if source.bits is not None:
            bits, scale, offset = _one_bit(bits, slot), 1.0, 0.0
        place = Place(key, bits)
        self.fields.append(Field(entry, place, source.kind, slot.number, scale, offset, tuple(tests), request))

    def _key(self, entry: Entry, source: Source, shift: int = 0) -> int:
        extended = entry.message.is_extended_frame
        can_id = entry.message.frame_id + self._id_offset + shift
        if not 0 <= can_id <= (MAX_EXTENDED_ID if extended else MAX_STANDARD_ID):
            raise BmsdError(
                f"{source.where}: {entry.message.name} has the id {id_text(entry.message.frame_id, extended)}, which"
                f" id_offset and id_step move to {can_id:#x}, outside the {29 if extended else 11} bits of an id"
            )
        if source.channel and source.channel not in self.channels:
            self.channels.append(source.channel)
        channel = self.channels.index(source.channel) if source.channel else 0
        return can_id + extended * EXTENDED_KEY + channel * CHANNEL_KEY

    def _in_same_message(self, name: str, slot: Slot[Entry], otherwise: str = "") -> Entry:
        other = self._catalog.beside(name, slot.item, slot.source)
        if other.message is not slot.item.message:
            raise BmsdError(
                f"{slot.source.where}: {other.name} must be in the same message as {slot.item.name}{otherwise}"
            )
        return other

    def _counted(self, counter: Counter, steps: int, slot: Slot[Entry], key: int) -> Test:
        if counter.from_request:
            other = self._catalog.beside(counter.signal, slot.item, slot.source)
        else:
            remedy = "; if that is the request for it, add from_request = true" * (counter is slot.source.index)
            other = self._in_same_message(counter.signal, slot, remedy)
        value = counter.first + steps * counter.step
        if value >= 2**other.signal.length:
            raise BmsdError(
                f"{slot.source.where}: number {slot.number} would need {other.signal.name} to be {value}, which its"
                f" {other.signal.length} bits cannot hold; check cell_count, and first and step"
            )
        bits = signal_bits(other.signal)._replace(signed=False)
        if not counter.from_request:
            return Test(Place(key, bits), ((value, value),))
        place = Place(self._key(other, slot.source), bits)
        return Test(place, ((value, value),), latch=self._latch(other, place, answered_by=key))

    def _latch(self, entry: Entry, place: Place, answered_by: int = NONE) -> int:
        """A request has a latch for each message that answers it, since an answer empties the latch."""
        number = len(self.latches)
        tests, request = tuple(multiplexing(entry, place.key)), NONE if answered_by == NONE else number
        new = Field(entry, place, LATCH, number, tests=tests, request=request)
        return self.latches.setdefault((entry, place.key, answered_by), new).number

    def _condition(self, condition: Condition, slot: Slot[Entry], key: int) -> Test:
        source, other = slot.source, slot.item
        if condition.signal is not None and source.id_step is not None:
            other = self._in_same_message(condition.signal, slot)
        elif condition.signal is not None:
            other = self._catalog.beside(condition.signal, slot.item, source)
        elsewhere = other.message is not slot.item.message
        place = Place(self._key(other, source) if elsewhere else key, signal_bits(other.signal))
        values = [_raw_value(value, other.signal, source) for value in condition.values]
        spans = (condition.span,) if condition.span else tuple((value, value) for value in values)
        always_beside = not elsewhere and set(multiplexing(other, key)) <= set(multiplexing(slot.item, key))
        latch = NONE if always_beside else self._latch(other, place)
        return Test(place, spans, condition.role, condition.inverted, latch)

    def _checksum(self, checksum: Checksum, slot: Slot[Entry], key: int) -> tuple[int, int]:
        other = self._in_same_message(checksum.signal, slot)
        bits = signal_bits(other.signal)
        if bits.length != 8 or bits.start % 8:
            raise BmsdError(f"{slot.source.where}: the checksum {other.name} must be one whole byte")
        return bits.start // 8, (checksum.add + checksum.add_id * key) % 256


def signal_bits(signal: Signal) -> Bits:
    if signal.length > MAX_SIGNAL_BITS:
        raise BmsdError(f"the signal {signal.name} has {signal.length} bits; split it, to {MAX_SIGNAL_BITS} at most")
    big_endian = signal.byte_order == "big_endian"
    start = signal.start ^ 7 if big_endian else signal.start  # a DBC counts each byte's bits from the bottom
    return Bits(start, signal.length, (start + signal.length + 7) // 8, big_endian, signal.is_signed, signal.is_float)


def multiplexing(entry: Entry, key: int) -> list[Test]:
    """What must hold for a signal to be in a frame: a test for each multiplexer above it."""
    tests: list[Test] = []
    signal = entry.signal
    while signal.multiplexer_signal is not None:
        parent = entry.message.get_signal_by_name(signal.multiplexer_signal)
        spans = tuple((value, value) for value in signal.multiplexer_ids or ())
        tests.append(Test(Place(key, signal_bits(parent)._replace(signed=False)), spans))
        signal = parent
    return tests


def _one_bit(bits: Bits, slot: Slot[Entry]) -> Bits:
    if slot.bit >= bits.length:
        raise BmsdError(f"{slot.source.where}: bits is {slot.source.bits}, but {slot.item.name} has {bits.length}")
    start = bits.start + (bits.length - 1 - slot.bit if bits.big_endian else slot.bit)
    return Bits(start, 1, start // 8 + 1, bits.big_endian, False, False)


def _raw_value(value: float | str, signal: Signal, source: Source) -> float:
    """A value of a condition as the decoder will read it. A signed signal's may be written as its bits: 0xFFFF."""
    if isinstance(value, str):
        names = {str(name).casefold(): raw for raw, name in (signal.choices or {}).items()}
        if value.casefold() not in names:
            hint = suggestion(value, map(str, (signal.choices or {}).values())) or "; give its raw number"
            raise BmsdError(f'{source.where}: the DBC names no value "{value}" for {signal.name}{hint}')
        value = names[value.casefold()]
    if signal.is_float:
        return float(value)
    size: int = 2**signal.length
    if value != int(value) or not -size // 2 * signal.is_signed <= value < size:
        raise BmsdError(
            f"{source.where}: {signal.name} has {signal.length} bits and is never {value};"
            " a condition takes the raw value, before the DBC's scale and offset"
        )
    return float(value - size if signal.is_signed and value >= size // 2 else value)
