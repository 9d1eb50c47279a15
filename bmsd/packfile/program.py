"""A pack's layout on the bus, as the arrays that the decoder runs through."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from bmsd.arrays import Records, record_dtype

EXTENDED_KEY = 1 << 31
"""Added to a 29-bit id to make its key, as a DBC does."""
CHANNEL_KEY = 1 << 40
"""Added to a key once for each step of its channel's place in `BusLayout.channels`."""
NONE = -1
"""In a field that points into another array: nothing."""
LATCH = 255
"""The kind of a field that yields no reading, but is remembered for a condition in another message."""

BITS = record_dtype(
    start=np.int32,  # of the lowest bit if little-endian; else of the highest, counted from the top of byte 0
    length=np.int32,
    end=np.int32,  # the bytes that a payload needs to hold it
    big_endian=np.bool_,
    signed=np.bool_,
    is_float=np.bool_,
)
SPAN = record_dtype(low=np.float64, high=np.float64)
TEST = record_dtype(
    bits=np.int32,
    latch=np.int32,  # read in place of the bits, if the signal is in another message
    first_span=np.int32,  # it holds if the raw value is within any of these spans
    end_span=np.int32,
    inverted=np.bool_,
    role=np.uint8,
)
FIELD = record_dtype(
    case=np.float64,  # the value of its message's selector for which it is present
    scale=np.float64,
    offset=np.float64,
    bits=np.int32,
    first_test=np.int32,
    end_test=np.int32,
    index=np.int32,
    request=np.int32,  # the latch that holds the request which this field answers, or is
    kind=np.uint8,
)
MESSAGE = record_dtype(
    key=np.int64,
    match=np.int64,  # what a frame is looked up by: the key, or in J1939 a part of it
    length=np.int32,  # a shorter frame is dropped
    selector=np.int32,  # its main multiplexer or index: only the fields for that value are tried
    first_field=np.int32,  # fields from here to first_case are tried in every frame
    first_case=np.int32,  # those from here to end_field depend on the selector, and are sorted by case
    end_field=np.int32,
    reply=np.int32,  # the number of its reassembly buffer, if it comes over ISO-TP
    address=np.int32,  # the byte that each of its ISO-TP frames starts with, under extended addressing
    checksum_byte=np.int32,
    checksum_add=np.int32,
)


@dataclass(frozen=True, slots=True)
class Transport:
    """How the messages of a DBC travel on this pack's bus."""

    isotp: Mapping[str, int | None] = field(default_factory=dict)
    """The messages that come over ISO-TP, each with its address byte, if it has one."""
    id_offset: int = 0
    j1939: bool = False
    source_address: int | None = None


@dataclass(frozen=True, slots=True, eq=False)
class BusLayout:
    dbcs: tuple[Path, ...]
    messages: Records
    """By rising `match`."""
    fields: Records
    tests: Records
    spans: Records
    bits: Records
    message_names: tuple[str, ...]
    field_names: tuple[str, ...]
    latch_count: int
    transport: Transport
    channels: tuple[str, ...] = ()
    """The buses, if the pack's signals name their own."""

    @property
    def ids(self) -> tuple[tuple[int, bool], ...]:
        """Each id that the pack uses, and whether it has 29 bits."""
        return tuple(map(id_of_key, self.messages["key"].tolist()))


def id_of_key(key: int) -> tuple[int, bool]:
    return key % EXTENDED_KEY, bool(key & EXTENDED_KEY)


def id_text(can_id: int, extended: bool) -> str:
    return f"0x{can_id:08X}" if extended else f"0x{can_id:03X}"
