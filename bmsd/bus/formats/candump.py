"""The log of can-utils' `candump -l`, read by compiled code.

(1660146828.100594) can0 123#11223344       classic; `123#R` remote; `123##1...` CAN FD, after a digit of flags
"""

import re

import numpy as np
from numpy.typing import NDArray

from bmsd.arrays import Floats, Ints
from bmsd.bus.formats.text import MAX_TIME_S, TextFormat, count_lines
from bmsd.bus.frames import (
    CLASSIC_BYTES,
    ERROR,
    EXTENDED,
    FD,
    FD_BYTES,
    MAX_CHANNELS,
    MAX_EXTENDED_ID,
    MAX_STANDARD_ID,
    REMOTE,
    Frames,
)
from bmsd.jit import compiled, kernel

Bytes = NDArray[np.uint8]

MAX_NAME_BYTES = 255
MAX_DECIMALS = 9
DAMAGED = -1
"""Returned in place of a position in the text, for a damaged line."""
NEEDS_FD_WIDTH = -1
"""Returned in place of a count of frames, when the data array is too narrow for a CAN FD frame."""

LINE_FEED, SPACE, OPEN, CLOSE, MINUS, POINT, COMMA, HASH, UNDERSCORE, LETTER_R, SMALL_R = b"\n ()-.,#_Rr"
TAB = ord("\t")
NO_DIGIT = 255
DIGITS = np.array([int(chr(code), 16) if chr(code) in "0123456789abcdefABCDEF" else NO_DIGIT for code in range(256)])

_FRAME = re.compile(r"\s*\(\s*-?[\d.,]+\)\s+\S+\s+[0-9A-Fa-f]+#")

# Every scan below stops at a line feed, and the text ends with one, so none needs to check its position.


@compiled
def _at(text: Bytes, position: int) -> int:
    return np.int64(text[np.uint64(position)])  # type: ignore[return-value]  # unsigned: no test for a negative index


@compiled
def _digit(text: Bytes, position: int) -> int:
    return DIGITS[text[np.uint64(position)]]  # type: ignore[no-any-return]


@compiled
def _skip_blanks(text: Bytes, position: int) -> int:
    while _at(text, position) == SPACE or _at(text, position) == TAB:
        position += 1
    return position


@compiled
def _read_time(text: Bytes, position: int) -> tuple[int, float]:
    if _at(text, position) != OPEN:
        return DAMAGED, 0.0
    position = _skip_blanks(text, position + 1)
    negative = _at(text, position) == MINUS
    position = start = position + (1 if negative else 0)
    whole, fraction, scale = 0, 0, 1
    while _digit(text, position) < 10 and whole < MAX_TIME_S:
        whole = 10 * whole + _digit(text, position)
        position += 1
    if position > start and (_at(text, position) == POINT or _at(text, position) == COMMA):
        position += 1
        while _digit(text, position) < 10:
            if scale < 10**MAX_DECIMALS:
                fraction, scale = 10 * fraction + _digit(text, position), 10 * scale
            position += 1
    if position == start or _at(text, position) != CLOSE or whole >= MAX_TIME_S:
        return DAMAGED, 0.0
    time_s = whole + fraction / scale
    return position + 1, -time_s if negative else time_s


@compiled
def _read_channel(text: Bytes, start: int, names: Bytes) -> tuple[int, int]:
    """`names` has a row for each name met: its length, then its bytes. A new name is added."""
    size = 0
    while _at(text, start + size) > SPACE:
        size += 1
    if not 0 < size <= MAX_NAME_BYTES:
        return DAMAGED, 0
    for index in range(MAX_CHANNELS):
        if names[index, 0] == 0:
            names[index, 0] = size
            for k in range(size):
                names[index, 1 + k] = text[start + k]
        same = 0
        while same < size and names[index, 1 + same] == _at(text, start + same):
            same += 1
        if same == size and names[index, 0] == size:
            return start + size, index
    return DAMAGED, 0


@compiled
def _read_id(text: Bytes, start: int) -> tuple[int, int, int]:
    """Reads up to the data: the position, the id and the flags."""
    position, word = start, 0
    while _digit(text, position) != NO_DIGIT and position < start + 8:
        word = word << 4 | _digit(text, position)
        position += 1
    if position == start or _at(text, position) != HASH:
        return DAMAGED, 0, 0
    flags = EXTENDED if position == start + 8 or word > MAX_STANDARD_ID else 0
    if word >> 29 == 1:
        flags = ERROR
    mark = _at(text, position + 1)
    if mark == HASH and _digit(text, position + 2) != NO_DIGIT:
        position, flags = position + 2, flags | FD
    elif mark == LETTER_R or mark == SMALL_R:  # noqa: SIM109 (a tuple is slow to compile)
        position, flags = position + (2 if _digit(text, position + 2) != NO_DIGIT else 1), flags | REMOTE
    return position + 1, word & MAX_EXTENDED_ID, flags


@compiled
def _read_data(text: Bytes, position: int, data: Bytes, row: int) -> tuple[int, int]:
    """Reads to the end of the line: the position and the length, which may be more than `data` has room for."""
    length, width = 0, data.shape[1]
    while _digit(text, position) != NO_DIGIT and _digit(text, position + 1) != NO_DIGIT:
        if length < width:
            data[np.uint64(row), np.uint64(length)] = _digit(text, position) << 4 | _digit(text, position + 1)
        length += 1
        position += 2
    for k in range(length, width):
        data[row, k] = 0
    if _at(text, position) == UNDERSCORE and _digit(text, position + 1) != NO_DIGIT:  # a length code above 8
        position += 2
    end = _skip_blanks(text, position)
    if end > position and _at(text, end) > SPACE and _digit(text, end) == NO_DIGIT:  # R or T, for the direction
        end = _skip_blanks(text, end + 1)
    return end if _at(text, end) == LINE_FEED and length <= FD_BYTES else DAMAGED, length


@kernel
def _parse(
    text: Bytes, names: Bytes, time_s: Floats, can_id: Ints, small: Bytes, data: Bytes, damaged: Ints
) -> tuple[int, int]:
    """Fill the arrays (`small` has rows for flags, length and channel). Returns the counts of frames and damage."""
    start = count = damaged_count = line = 0
    while start < len(text):
        first = _skip_blanks(text, start)
        position, time_s[count] = _read_time(text, first)
        flags = length = 0
        if position != DAMAGED:
            position, small[2, count] = _read_channel(text, _skip_blanks(text, position), names)
        if position != DAMAGED:
            position, can_id[count], flags = _read_id(text, _skip_blanks(text, position))
        if position != DAMAGED:
            position, length = _read_data(text, position, data, count)
        if position == DAMAGED:
            position = first
            while _at(text, position) != LINE_FEED:
                position += 1
            damaged[damaged_count] = line
            damaged_count += 1 if position > first else 0
        elif length > data.shape[1]:
            return NEEDS_FD_WIDTH, 0
        else:
            small[0, count], small[1, count] = flags | (FD if length > CLASSIC_BYTES else 0), length
            count += 1
        start, line = position + 1, line + 1
    return count, damaged_count


class Candump(TextFormat):
    name = "candump"
    states_length = False

    def __init__(self, head: bytes = b"") -> None:
        self._names = np.zeros((MAX_CHANNELS, 1 + MAX_NAME_BYTES), np.uint8)
        self._width = CLASSIC_BYTES

    def recognises(self, line: str) -> bool:
        return _FRAME.match(line) is not None

    @property
    def channel_count(self) -> int:
        return int(np.count_nonzero(self._names[:, 0]))

    def read(self, block: bytes) -> tuple[Frames, list[int]]:
        text, lines = np.frombuffer(block, np.uint8), count_lines(block)
        time_s, can_id, damaged = np.empty(lines), np.empty(lines, np.uint32), np.empty(lines, np.int64)
        small, data = np.empty((3, lines), np.uint8), np.empty((lines, self._width), np.uint8)
        count, damaged_count = _parse(text, self._names, time_s, can_id, small, data, damaged)
        if count == NEEDS_FD_WIDTH:
            self._width = FD_BYTES
            return self.read(block)
        flags, length, channel = small[:, :count]
        used = self._names[self._names[:, 0] > 0]
        names = tuple(name[1 : 1 + int(name[0])].tobytes().decode(errors="replace") for name in used) or ("",)
        frames = Frames(time_s[:count], can_id[:count], flags, length, data[:count], channel, names)
        return frames, damaged[:damaged_count].tolist()
