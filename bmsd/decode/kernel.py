"""The decoder's inner loop, over the arrays of `bmsd.packfile.program`. Compiled."""

import math

import numpy as np
from numpy.typing import NDArray

from bmsd.arrays import Bools, Floats, Record, Records, record_dtype
from bmsd.bus.frames import ERROR, EXTENDED, MAX_STANDARD_ID, REMOTE
from bmsd.decode.bits import raw_value
from bmsd.decode.isotp import take_frame
from bmsd.jit import compiled, kernel
from bmsd.packfile.j1939 import ADDRESS_MASK, BY_GROUP, BY_GROUP_AND_SOURCE, parameter_group
from bmsd.packfile.program import CHANNEL_KEY, EXTENDED_KEY, LATCH, NONE
from bmsd.packfile.sources import NEGATE_IF, ONLY_IF, VALID_IF
from bmsd.readings import BALANCING

Bytes = NDArray[np.uint8]

TALLY = record_dtype(unknown=np.int64, error=np.int64, remote=np.int64, other_channel=np.int64)
MESSAGE_TALLY = record_dtype(
    heard=np.int64,
    short=np.int64,
    bad_checksum=np.int64,
    first_sender=np.int64,  # the low byte of its first frame's id, which in J1939 is the source address
    other_sender=np.int64,  # that of its last frame whose low byte differed
    from_others=np.int64,  # how many frames those were
)
LATCHED = record_dtype(value=np.float64, until_s=np.float64)
"""The last value of a flag or a request, and the time until which it counts."""

MAX_ANSWER_S = 5.0
"""A later reply is not taken to answer a request. It is how long UDS lets a device ask for patience (P2*)."""

_parameter_group = compiled(parameter_group)


@kernel
def decode(
    frames: tuple[Floats, NDArray[np.uint32], Bytes, Bytes, Bytes, Bytes],
    on_channel: Bools,
    program: tuple[Records, Records, Records, Records, Records],
    state: tuple[Records, Bytes, Records, Records, Records],
    start: int,
    out: Records,
    room: int,
) -> tuple[int, int]:
    """Decode from frame `start` while `out` has `room` readings left. Returns the next frame, and the readings made.

    `on_channel` has a row for each channel of the frames, and a column for each of the pack's.
    """
    time_s, can_id, flags, lengths, data, channel = frames
    messages, fields, tests, spans, bits = program
    replies, buffers, latches, tally, message_tallies = state
    count = 0
    for frame in range(start, len(time_s)):
        if count + room > len(out):
            return frame, count
        found = _find_message(messages, int(can_id[frame]), int(flags[frame]), on_channel, channel[frame], tally[0])
        if found == NONE:
            continue
        message, seen, now_s = messages[found], message_tallies[found], time_s[frame]
        address = int(message.address)
        if address != NONE and (lengths[frame] == 0 or data[frame, 0] != address):
            tally[0].unknown += 1
            continue
        _count_heard(seen, int(can_id[frame]) & ADDRESS_MASK)
        payloads, row, length, delay_s = data, frame, min(int(lengths[frame]), data.shape[1]), 0.0
        if message.reply != NONE:
            payloads, row = buffers, int(message.reply)
            length = take_frame(replies[row], buffers, row, data, frame, int(address != NONE), length, now_s)
            delay_s = now_s - replies[row].first_s
        elif length < message.length:
            seen.short += 1
            continue
        if length == 0:
            continue
        if message.checksum_byte != NONE and not _sum_holds(message, payloads, row, length):
            seen.bad_checksum += 1
            continue
        end = _read_payload(message, fields, tests, spans, bits, latches, payloads, row, length, now_s, out, count)
        seen.short += end == NONE
        while count < end:
            out[count].time_s, out[count].delay_s = now_s, delay_s
            count += 1
    return len(time_s), count


@compiled
def _find_message(messages: Records, can_id: int, flags: int, on_channel: Bools, channel: int, tally: Record) -> int:
    """The place of a frame's message in `messages`. A frame that is not the pack's gives NONE, and is counted."""
    if flags & (ERROR | REMOTE):
        tally.error += (flags & ERROR) != 0
        tally.remote += (flags & ERROR) == 0
        return NONE
    extended = (flags & EXTENDED) != 0 or can_id > MAX_STANDARD_ID
    elsewhere = False
    for own in range(on_channel.shape[1]):
        base = own * CHANNEL_KEY
        found = _search(messages, base + can_id + EXTENDED_KEY * extended)
        if found == NONE and extended:
            group = base + _parameter_group(can_id)
            found = _search(messages, BY_GROUP_AND_SOURCE + group + (can_id & ADDRESS_MASK))
            found = _search(messages, BY_GROUP + group) if found == NONE else found
        if found != NONE and on_channel[channel, own]:
            return found
        elsewhere |= found != NONE
    tally.other_channel += elsewhere
    tally.unknown += not elsewhere
    return NONE


@compiled
def _search(messages: Records, match: int) -> int:
    low, high = 0, len(messages) - 1
    if match > messages[high].match:
        return NONE
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if messages[middle].match < match else (low, middle)
    return low if messages[low].match == match else NONE


@compiled
def _count_heard(seen: Record, sender: int) -> None:
    if seen.heard == 0:
        seen.first_sender = sender
    elif sender != seen.first_sender:
        seen.other_sender = sender
        seen.from_others += 1
    seen.heard += 1


@compiled
def _sum_holds(message: Record, payloads: Bytes, row: int, length: int) -> bool:
    total = int(message.checksum_add)
    for k in range(min(length, message.length)):
        total += -int(payloads[row, k]) if k == message.checksum_byte else int(payloads[row, k])
    return total % 256 == 0


@compiled
def _read_payload(
    message: Record,
    fields: Records,
    tests: Records,
    spans: Records,
    bits: Records,
    latches: Records,
    payloads: Bytes,
    row: int,
    length: int,
    time_s: float,
    out: Records,
    count: int,
) -> int:
    """Append a payload's readings. Returns their new count, or NONE if a reply ends before one of its values."""
    case, answered = math.nan, NONE
    if message.selector != NONE and bits[message.selector].end <= length:
        case = raw_value(bits[message.selector], payloads, row)
    chosen = _first_of_case(fields, int(message.first_case), int(message.end_field), case)
    at = int(message.first_field) if message.first_field < message.first_case else chosen
    while at < message.first_case or (at < message.end_field and fields[at].case == case):
        field = fields[at]
        at = chosen if at + 1 == message.first_case else at + 1
        factor = _factor(field, tests, spans, bits, latches, payloads, row, length, time_s)
        if factor == 0:
            continue
        if bits[field.bits].end > length:
            return NONE
        value = factor * (raw_value(bits[field.bits], payloads, row) * field.scale + field.offset)
        if field.kind == LATCH:
            latches[field.index].value = value
            latches[field.index].until_s = math.inf if field.request == NONE else time_s + MAX_ANSWER_S
            continue
        answered = max(answered, int(field.request))
        out[count].value = 1.0 if field.kind == BALANCING and abs(value) > 0 else value
        out[count].kind, out[count].index = field.kind, field.index
        count += 1
    if answered != NONE:
        # A second reply would be to a request that was lost, and so of an unknown cell.
        latches[answered].until_s = -math.inf
    return count


@compiled
def _first_of_case(fields: Records, low: int, high: int, case: float) -> int:
    """The first of the fields from `low` to `high` whose case is not below `case`."""
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if fields[middle].case < case else (low, middle)
    return low


@compiled
def _factor(
    field: Record,
    tests: Records,
    spans: Records,
    bits: Records,
    latches: Records,
    payloads: Bytes,
    row: int,
    length: int,
    time_s: float,
) -> float:
    """What a field's tests make of its value: 1 as it is, -1 negated, NaN invalid, 0 no reading at all."""
    factor = -1.0 if field.first_test < field.end_test and tests[field.end_test - 1].role == NEGATE_IF else 1.0
    valid = True
    for at in range(field.first_test, field.end_test):
        test = tests[at]
        if test.latch != NONE:
            value = latches[test.latch].value if time_s <= latches[test.latch].until_s else math.nan
        else:
            value = raw_value(bits[test.bits], payloads, row) if bits[test.bits].end <= length else math.nan
        within = False
        for span in range(test.first_span, test.end_span):
            within |= spans[span].low <= value <= spans[span].high
        if test.latch != NONE and math.isnan(value):  # its flag has not been heard yet, or no request is open
            return 0.0
        if within == test.inverted:
            if test.role == ONLY_IF:
                return 0.0
            valid, factor = (False, factor) if test.role == VALID_IF else (valid, 1.0)
    return factor if valid else math.nan
