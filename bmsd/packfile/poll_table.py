"""The pack file's [poll] table: what `run --poll` asks. docs/guides/polling.md explains each key."""

import re
from collections.abc import Mapping, Sequence
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from bmsd.bus.frames import MAX_EXTENDED_ID, MAX_STANDARD_ID
from bmsd.bus.polling.plan import BROADCAST_IDS, Id, PollPlan, Request, Route
from bmsd.errors import BmsdError
from bmsd.packfile.program import NONE, BusLayout, id_text
from bmsd.packfile.signals_table import OneOrMore, Switch, Table
from bmsd.validation import Between, QuotedText, should_be

MAX_REQUESTS = 256
_BYTES = r"(?:[0-9a-f]{2} *)+"
_DATA = re.compile(rf"({_BYTES})(?:\.\. *({_BYTES}))?")


def _spelled_out(text: str) -> list[bytes]:
    """Each request that a text such as "21 02" or "22 1850..1870" stands for."""
    if not (found := _DATA.fullmatch(re.sub(r"0x|,|\s", " ", text.lower()).strip())):
        raise ValueError('should be bytes in hex, such as "21 02", or a range of them, such as "22 1850..1870"')
    first, last = (bytes.fromhex(part or "") for part in found.groups())
    if not last:
        return [first]
    numbers = range(int.from_bytes(first[-len(last) :]), int.from_bytes(last) + 1)
    if len(last) >= len(first) or not 0 < numbers.stop - numbers.start <= MAX_REQUESTS:
        raise ValueError(f"should end in a rising range of at most {MAX_REQUESTS} identifiers, after the service")
    return [first[: -len(last)] + number.to_bytes(len(last)) for number in numbers]


def _readable(text: str) -> str:
    _spelled_out(text)
    return text


_Byte = Annotated[int, Between(0, 0xFF)]
_Id = Annotated[int, Between(0, MAX_EXTENDED_ID)]


class RequestEntry(Table):
    data: Annotated[QuotedText, AfterValidator(_readable)] = Field(description='give its bytes, as in data = "21 02"')
    every_s: Annotated[float, Between(0.1, 3600)] = 5.0


class PollTable(Table):
    request_id: _Id = Field(description="give the id on which the battery is asked, such as 0x79B")
    reply_id: _Id = Field(description="give the id on which the battery answers, such as 0x7BB")
    requests: OneOrMore[RequestEntry] = Field(description='add requests = [{ data = "21 02", every_s = 5 }]')
    request_address: _Byte | None = None
    padding: Annotated[_Byte | Literal["none"], should_be('a byte from 0 to 0xFF, or "none"')] = 0
    block_size: _Byte = 0
    separation_ms: Annotated[int, Between(0, 127)] = 0
    rest_when_idle: Switch = False


def poll_plan(tables: Sequence[PollTable], layout: BusLayout, file: str) -> PollPlan | None:
    """None for a pack that lists no request."""
    messages = zip(layout.ids, layout.messages, strict=True)
    replies = {key: int(message["address"]) for key, message in messages if message["reply"] != NONE}
    requests: list[Request] = []
    try:
        for table in tables:
            route = _route(table, replies, layout)
            for entry in table.requests:
                requests += (Request(route, data, entry.every_s) for data in _spelled_out(entry.data))
    except ValueError as error:
        raise BmsdError(f"{file}: poll: {error}") from None
    if len(requests) > MAX_REQUESTS:
        raise BmsdError(f"{file}: poll: there are {len(requests)} requests; list at most {MAX_REQUESTS}")
    # A J1939 frame may come under another id than the DBC's, so its absence shows nothing.
    unasked = frozenset(() if layout.transport.j1939 else layout.ids).difference(replies)
    rests = not unasked or any(table.rest_when_idle for table in tables)
    return PollPlan(tuple(requests), unasked, rests) if requests else None


def _route(table: PollTable, replies: Mapping[Id, int], layout: BusLayout) -> Route:
    """`replies` has the address byte, or NONE, of each message that comes over ISO-TP."""
    if len(layout.channels) > 1:
        raise ValueError("a pack on several buses cannot be asked; remove [poll], or the signals of the other bus")
    offset = layout.transport.id_offset
    reply = next((key for key in replies if key[0] == table.reply_id + offset), None)
    if reply is None:
        known = ", ".join(id_text(can_id - offset, extended) for can_id, extended in replies)
        remedy = f"give one of {known}" if known else "name its message in isotp"
        raise ValueError(f"reply_id is 0x{table.reply_id:X}, from which the pack reads no ISO-TP reply; {remedy}")
    request, said = (table.request_id + offset, reply[1]), f"request_id is 0x{table.request_id:X}"
    if request in BROADCAST_IDS:
        raise ValueError(f"{said}, which asks every controller; give the battery's own")
    if request == reply or (request in layout.ids and request not in replies):
        raise ValueError(f"{said}, on which the pack itself sends; give the id on which a tester asks it")
    if not 0 <= request[0] <= (MAX_EXTENDED_ID if reply[1] else MAX_STANDARD_ID):
        raise ValueError(f"{said}; give an id of {29 if reply[1] else 11} bits, as reply_id is")
    if (table.request_address is None) != (replies[reply] == NONE):
        raise ValueError("request_address goes with an address of the reply in isotp; give both, or neither")
    addresses = None if table.request_address is None else (table.request_address, replies[reply])
    padding = None if table.padding == "none" else table.padding
    return Route(request, reply, addresses, padding, table.block_size, table.separation_ms)
