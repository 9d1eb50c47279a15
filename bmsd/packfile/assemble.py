"""A pack file's sources and a DBC, put together as the decoder's arrays."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from bmsd.arrays import Records, new_records
from bmsd.bus.frames import FD_BYTES
from bmsd.errors import BmsdError, suggestion
from bmsd.packfile.catalog import Catalog, Entry
from bmsd.packfile.fields import Bits, Field, FieldMaker, Test
from bmsd.packfile.j1939 import loosest_matches
from bmsd.packfile.numbering import Numbering, Shape, Slot, check_cells, number
from bmsd.packfile.program import (
    BITS,
    CHANNEL_KEY,
    FIELD,
    LATCH,
    MESSAGE,
    NONE,
    SPAN,
    TEST,
    BusLayout,
    Transport,
    id_of_key,
)
from bmsd.packfile.sources import KINDS, ONLY_IF, Source

_RANK = {kind: rank for rank, kind in enumerate((LATCH, *KINDS.values()))}


def lay_out_bus(
    catalog: Catalog, sources: Sequence[Source], shape: Shape, transport: Transport
) -> tuple[BusLayout, Numbering[Any]]:
    numbering = number(sources, shape, catalog.find)
    check_cells(numbering, shape, catalog.name)
    slots = catalog.sound_slots(numbering.slots)
    for source in sources:
        source.warn_if_no_unit([slot.item.signal.unit for slot in slots if slot.source is source])
    layout = assemble(catalog, slots, transport)
    _check_replies(layout, catalog, shape.file)
    if transport.j1939 and not any(extended for _, extended in layout.ids):
        raise BmsdError(f"{shape.file}: j1939 is for 29-bit ids, and the pack's messages in {catalog.name} have none")
    return layout, numbering


def _check_replies(layout: BusLayout, catalog: Catalog, file: str) -> None:
    isotp, names = layout.transport.isotp, [message.name for message in catalog.messages]
    for name in isotp:
        if name not in names:
            raise BmsdError(f'{file}: isotp: {catalog.name} has no message "{name}"{suggestion(name, names)}')
    for message in catalog.messages:
        if message.length > FD_BYTES and message.name in layout.message_names and message.name not in isotp:
            raise BmsdError(
                f"{file}: {message.name} has {message.length} bytes, more than a frame holds;"
                f' if it is a reply over ISO-TP, add isotp = ["{message.name}"]'
            )


def assemble(catalog: Catalog, slots: Iterable[Slot[Entry]], transport: Transport) -> BusLayout:
    maker = FieldMaker(catalog, transport.id_offset)
    for slot in slots:
        maker.add(slot)
    fields = [*maker.latches.values(), *maker.fields]
    by_key: dict[int, list[Field]] = {}
    for field in sorted(fields, key=lambda field: (field.place.key, _RANK[field.kind], field.number)):
        by_key.setdefault(field.place.key, []).append(field)
    matches = _matches(by_key, catalog, transport)
    by_key = {key: by_key[key] for key in sorted(by_key, key=matches.__getitem__)}
    rows = _Rows(transport.isotp)
    for key, own in by_key.items():
        rows.add_message(key, matches[key], own, maker.checksums.get(key, (NONE, 0)))
    return BusLayout(
        dbcs=catalog.paths,
        messages=_records(rows.messages, MESSAGE),
        fields=_records(rows.fields, FIELD),
        tests=_records(rows.tests, TEST),
        spans=_records(rows.spans, SPAN),
        bits=_records(list(rows.bits), BITS),
        message_names=tuple(own[0].entry.message.name for own in by_key.values()),
        field_names=tuple(rows.field_names),
        latch_count=len(maker.latches),
        transport=transport,
        channels=tuple(maker.channels),
    )


def _matches(keys: Collection[int], catalog: Catalog, transport: Transport) -> dict[int, int]:
    """What a frame is looked up by, for each key. The DBC's other messages count, so that they are not mistaken."""
    loose = {}
    if transport.j1939:
        can_ids = {message.frame_id + transport.id_offset for message in catalog.messages if message.is_extended_frame}
        can_ids |= {can_id for can_id, extended in map(id_of_key, keys) if extended}
        loose = {(can_id, True): match for can_id, match in loosest_matches(can_ids, transport.source_address).items()}
    return {key: key - key % CHANNEL_KEY + loose.get(id_of_key(key), key % CHANNEL_KEY) for key in keys}


class _Rows:
    """The rows of each array, with their values in the order of the dtypes in `program`."""

    def __init__(self, isotp: Mapping[str, int | None]) -> None:
        self.messages: list[tuple[int, ...]] = []
        self.fields: list[tuple[float, ...]] = []
        self.field_names: list[str] = []
        self.tests: list[tuple[int, ...]] = []
        self.spans: list[tuple[float, float]] = []
        self.bits: dict[Bits, int] = {}
        self._isotp, self._replies = isotp, 0

    def add_message(self, key: int, match: int, fields: list[Field], checksum: tuple[int, int]) -> None:
        selector = _selector(fields)
        cases = [(field, _selecting(field, selector)) for field in fields]
        first_field = len(self.fields)
        for field, test in sorted(cases, key=lambda case: case[1].spans[0][0] if case[1] else -math.inf):
            self._add_field(field, test)
        first_case = first_field + sum(test is None for _, test in cases)
        length = max(max(field.entry.message.length, field.place.bits.end) for field in fields)
        fields_at = (first_field, first_case, len(self.fields))
        selector_at = self._number(selector) if selector else NONE
        self.messages.append((key, match, length, selector_at, *fields_at, *self._reassembly(fields), *checksum))

    def _reassembly(self, fields: list[Field]) -> tuple[int, int]:
        """The buffer and the address byte of the message that holds these fields."""
        first, *others = dict.fromkeys(field.entry.message.name for field in fields)
        if first not in self._isotp:
            return NONE, NONE
        address = self._isotp[first]
        for other in others:
            if self._isotp.get(other, address) != address:
                raise BmsdError(f"isotp: {first} and {other} have one id and two addresses; bmsd reads one for each id")
        self._replies += 1
        return self._replies - 1, NONE if address is None else address

    def _add_field(self, field: Field, selecting: Test | None) -> None:
        first_test = len(self.tests)
        for test in sorted(field.tests, key=lambda test: test.role):
            if test is not selecting:
                spans_at = (len(self.spans), len(self.spans) + len(test.spans))
                self.tests.append((self._number(test.place.bits), test.latch, *spans_at, test.inverted, test.role))
                self.spans += test.spans
        case = selecting.spans[0][0] if selecting else 0
        bits = self._number(field.place.bits)
        self.fields.append(
            (
                case,
                field.scale,
                field.offset,
                bits,
                first_test,
                len(self.tests),
                field.number,
                field.request,
                field.kind,
            )
        )
        self.field_names.append(field.entry.signal.name)

    def _number(self, bits: Bits) -> int:
        return self.bits.setdefault(bits, len(self.bits))


def _selects(test: Test) -> Bits | None:
    """The bits that a test reads, if it could be a message's selector: it wants one value, in the frame itself."""
    exact = len(test.spans) == 1 and test.spans[0][0] == test.spans[0][1] and not test.inverted
    return test.place.bits if exact and test.role == ONLY_IF and test.latch == NONE else None


def _selecting(field: Field, selector: Bits | None) -> Test | None:
    return next((test for test in field.tests if selector and _selects(test) == selector), None)


def _selector(fields: list[Field]) -> Bits | None:
    """The multiplexer or index that takes the most values among a message's fields."""
    values: dict[Bits, set[float]] = {}
    for test in (test for field in fields for test in field.tests):
        if bits := _selects(test):
            values.setdefault(bits, set()).add(test.spans[0][0])
    return max(values, key=lambda bits: len(values[bits]), default=None)


def _records(rows: Sequence[tuple[Any, ...]], dtype: np.dtype[np.void]) -> Records:
    records = new_records(len(rows), dtype)
    if rows:
        records[:] = [tuple(row) for row in rows]
    return records
