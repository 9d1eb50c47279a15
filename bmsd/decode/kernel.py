"""The decoder's inner loop, over the arrays of `bmsd.packfile.program`. Compiled."""

import math

import numpy as np
from numpy.typing import NDArray

from bmsd.arrays import Bools, Floats, Record, Records, record_dtype
from bmsd.bus.frames import ERROR, EXTENDED, MAX_STANDARD_ID, REMOTE
from bmsd.decode.bits import raw_value
from bmsd.decode.isotp import take_frame
from bmsd.jit import compiled, kernel
from bmsd.packfile.program import EXTENDED_KEY, LATCH, NONE
from bmsd.packfile.sources import NEGATE_IF, ONLY_IF, VALID_IF
from bmsd.readings import BALANCING

Bytes = NDArray[np.uint8]

TALLY = record_dtype(unknown=np.int64, error=np.int64, remote=np.int64, other_channel=np.int64)
MESSAGE_TALLY = record_dtype(heard=np.int64, short=np.int64, bad_checksum=np.int64)


@kernel
def decode(
    frames: tuple[Floats, NDArray[np.uint32], Bytes, Bytes, Bytes, Bytes],
    on_channel: Bools,
    program: tuple[Records, Records, Records, Records, Records],
    state: tuple[Records, Bytes, Floats, Records, Records],
    start: int,
    out: Records,
    room: int,
) -> tuple[int, int]:
    """Decode from frame `start` while `out` has `room` readings left. Returns the next frame, and the readings made."""
    time_s, can_id, flags, lengths, data, channel = frames
    messages, fields, tests, spans, bits = program
    replies, buffers, latches, tally, message_tallies = state
    count = 0
    for frame in range(start, len(time_s)):
        if count + room > len(out):
            return frame, count
        found = _find_message(messages, int(can_id[frame]), int(flags[frame]), on_channel[channel[frame]], tally[0])
        if found == NONE:
            continue
        message, seen = messages[found], message_tallies[found]
        seen.heard += 1
        payloads, row, length, delay_s = data, frame, min(int(lengths[frame]), data.shape[1]), 0.0
        if message.reply != NONE:
            payloads, row = buffers, int(message.reply)
            length = take_frame(replies[row], buffers, row, data, frame, length, time_s[frame])
            delay_s = time_s[frame] - replies[row].first_s
        elif length < message.length:
            seen.short += 1
            continue
        if length == 0:
            continue
        if message.checksum_byte != NONE and not _sum_holds(message, payloads, row, length):
            seen.bad_checksum += 1
            continue
        end = _read_payload(message, fields, tests, spans, bits, latches, payloads, row, length, out, count)
        seen.short += end == NONE
        while count < end:
            out[count].time_s, out[count].delay_s = time_s[frame], delay_s
            count += 1
    return len(time_s), count


@compiled
def _find_message(messages: Records, can_id: int, flags: int, on_channel: bool, tally: Record) -> int:
    """The place of a frame's message in `messages`. A frame that is not the pack's gives NONE, and is counted."""
    key = can_id + EXTENDED_KEY * ((flags & EXTENDED) != 0 or can_id > MAX_STANDARD_ID)
    low, high = 0, len(messages) - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if messages[middle].key < key else (low, middle)
    if flags & ERROR:
        tally.error += 1
    elif flags & REMOTE:
        tally.remote += 1
    elif messages[low].key != key:
        tally.unknown += 1
    elif not on_channel:
        tally.other_channel += 1
    else:
        return low
    return NONE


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
    latches: Floats,
    payloads: Bytes,
    row: int,
    length: int,
    out: Records,
    count: int,
) -> int:
    """Append a payload's readings. Returns their new count, or NONE if a reply ends before one of its values."""
    case = math.nan
    if message.selector != NONE and bits[message.selector].end <= length:
        case = raw_value(bits[message.selector], payloads, row)
    chosen = _first_of_case(fields, int(message.first_case), int(message.end_field), case)
    at = int(message.first_field) if message.first_field < message.first_case else chosen
    while at < message.first_case or (at < message.end_field and fields[at].case == case):
        field = fields[at]
        at = chosen if at + 1 == message.first_case else at + 1
        factor = _factor(field, tests, spans, bits, latches, payloads, row, length)
        if factor == 0:
            continue
        if bits[field.bits].end > length:
            return NONE
        value = factor * (raw_value(bits[field.bits], payloads, row) * field.scale + field.offset)
        if field.kind == LATCH:
            latches[field.index] = value
            continue
        out[count].value = 1.0 if field.kind == BALANCING and abs(value) > 0 else value
        out[count].kind, out[count].index = field.kind, field.index
        count += 1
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
    latches: Floats,
    payloads: Bytes,
    row: int,
    length: int,
) -> float:
    """What a field's tests make of its value: 1 as it is, -1 negated, NaN invalid, 0 no reading at all."""
    factor = -1.0 if field.first_test < field.end_test and tests[field.end_test - 1].role == NEGATE_IF else 1.0
    valid = True
    for at in range(field.first_test, field.end_test):
        test = tests[at]
        if test.latch != NONE:
            value = latches[test.latch]
        else:
            value = raw_value(bits[test.bits], payloads, row) if bits[test.bits].end <= length else math.nan
        within = False
        for span in range(test.first_span, test.end_span):
            within |= spans[span].low <= value <= spans[span].high
        if test.latch != NONE and math.isnan(value):  # its flag has not been heard yet
            return 0.0
        if within == test.inverted:
            if test.role == ONLY_IF:
                return 0.0
            valid, factor = (False, factor) if test.role == VALID_IF else (valid, 1.0)
    return factor if valid else math.nan
