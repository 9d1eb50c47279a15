"""What the readers of text logs share: whole lines in one encoding, damaged lines, and a last line that may be cut."""

import codecs
import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from typing import ClassVar

import numpy as np

from bmsd.bus.frames import (
    CLASSIC_BYTES,
    EXTENDED,
    FD,
    FD_BYTES,
    MAX_CHANNELS,
    MAX_EXTENDED_ID,
    MAX_STANDARD_ID,
    NO_FRAMES,
    Frames,
    Row,
    concatenate,
    from_rows,
)
from bmsd.bus.source import Source
from bmsd.files import sniff_encoding

MAX_LINE_BYTES = 65536
"""The longest line of any format, a CAN FD frame in ASC, has under 400."""
MAX_TIME_S = 1e11
"""Beyond the year 5000, a timestamp is damaged."""
ENCODING_BYTES = 64
EXCERPT_CHARS = 60
MAX_FALLING_SHARE = 0.02
"""A true clock falls from one frame to the next less often than this, even if it steps back now and then."""
FEW_STAMPS = 10
BYTE_DIGITS = {2: 8, 10: 3, 16: 2}
RECENT_FRAMES = 4096
"""A last line that has no line end is compared with so many frames before it."""

_REMARK = re.compile(r"""["']?(#(?![A-Z]+[/!?])|//|=~=|sep=|[\s,;\x1a]*$)""")
"""Lines that are skipped without a warning: comments (but not a spreadsheet's #N/A), PuTTY's title, empty rows."""
_COLOUR = re.compile(rb"\x1b\[[\d;]*[mK]")


class TextFormat(ABC):
    """The reader of one file."""

    name: ClassVar[str]
    states_length = True
    """Whether a line says how many bytes it has, so that a cut shows."""
    wrap_s = 0.0
    """The period at which the format's clock wraps, if it does."""

    @abstractmethod
    def __init__(self, head: bytes = b"") -> None:
        """`head` is the start of the file, for what one line cannot tell."""

    @abstractmethod
    def recognises(self, line: str) -> bool:
        """Whether this line, which follows those shown before, is a frame or a header of this format."""

    @abstractmethod
    def read(self, block: bytes) -> tuple[Frames, list[int]]:
        """The frames in some whole lines, and the indices of the lines that are not understood."""

    @property
    @abstractmethod
    def channel_count(self) -> int:
        """The channels met so far. Once there are `MAX_CHANNELS`, a line on yet another is not understood."""


class LineFormat(TextFormat):
    """A format that is parsed a line at a time."""

    titles: tuple[str, ...] = ()
    """The starts of header lines that identify the format, even if no frame follows."""

    def __init__(self, head: bytes = b"") -> None:
        self._channels: set[str] = set()

    @abstractmethod
    def parse(self, line: str) -> Row | None:
        """The frame in a stripped line, or None if it rightly has none. Raises ValueError or LookupError if damaged."""

    def recognises(self, line: str) -> bool:
        return len(self._rows([line])[0]) > 0 or line.startswith(self.titles)

    def read(self, block: bytes) -> tuple[Frames, list[int]]:
        rows, damaged = self._rows(block.decode(errors="replace").split("\n"))
        return from_rows(rows), damaged

    @property
    def channel_count(self) -> int:
        return len(self._channels)

    def _rows(self, lines: list[str]) -> tuple[list[Row], list[int]]:
        rows, damaged = [], []
        for index, line in enumerate(map(str.strip, lines)):
            try:
                if line and (row := self.parse(line)):
                    if row[4] not in self._channels:
                        self._add_channel(row[4])
                    rows.append(row)
            except (ValueError, LookupError, OverflowError):
                damaged.append(index)
        return rows, damaged

    def _add_channel(self, name: str) -> None:
        if len(self._channels) == MAX_CHANNELS:
            raise ValueError(name)
        self._channels.add(name)


def frame(time_s: float, can_id: int, flags: int, data: bytes, channel: str = "") -> Row:
    """A checked row, with the flags that its id and length imply. Its time is NaN if the format has none."""
    if not 0 <= can_id <= MAX_EXTENDED_ID or len(data) > FD_BYTES or abs(time_s) > MAX_TIME_S:
        raise ValueError("not a CAN frame")
    if can_id > MAX_STANDARD_ID:
        flags |= EXTENDED
    if len(data) > CLASSIC_BYTES:
        flags |= FD
    return time_s, can_id, flags, data, channel


def number(text: str) -> float:
    """A number in digits, with a decimal point or comma."""
    if not text[-1].isdigit():  # float() would take "nan"
        raise ValueError(text)
    return float(text.replace(",", "."))


def data_bytes(words: list[str], length: int, base: int = 16) -> bytes:
    """The first `length` words, a byte each."""
    if not 0 <= length <= len(words):
        raise ValueError("fewer bytes than stated")
    words = words[:length]
    digits = " ".join(words)
    if base == 16 and len(digits) == 3 * length - 1 and "x" not in digits:
        data = bytes.fromhex(digits)
        if len(data) == length:
            return data
    if any(len(word.removeprefix("0x")) > BYTE_DIGITS[base] for word in words):
        raise ValueError("too many digits for a byte")
    return bytes([int(word, base) for word in words])


def groups(pattern: re.Pattern[str], line: str) -> tuple[str, ...]:
    if match := pattern.fullmatch(line):
        return match.groups("")
    raise ValueError(line)


def unix_s(year: int, month: int, day: int) -> float:
    """The start of a day, or 0 if there is none such. Logs name no time zone, and are read as UTC everywhere."""
    try:
        return datetime(year, month, day, tzinfo=UTC).timestamp()
    except (ValueError, OverflowError):
        return 0.0


def are_intervals(stamp: re.Pattern[bytes], head: bytes, unsure: bool) -> bool:
    """Whether each stamp is the time since the frame before. Such stamps fall about as often as they rise."""
    stamps_s = np.array([float(text) for text in stamp.findall(head)])
    steps_s = np.diff(stamps_s[1:])  # the first interval is 0
    falls_s, rises_s = -steps_s[steps_s < 0], steps_s[steps_s > 0]
    if len(falls_s) > MAX_FALLING_SHARE * len(steps_s) and 2 * falls_s.sum() > rises_s.sum():
        return True
    return unsure if len(steps_s) < FEW_STAMPS else bool(not steps_s.any() and stamps_s[1] > stamps_s[0])


def count_lines(block: bytes) -> int:
    """Several times as fast as `bytes.count`, which would cost a seventh of reading a candump log."""
    return int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")))


def excerpt(line: str) -> str:
    """The start of a line, fit for a terminal."""
    shown = "".join(char if char.isprintable() else " " if char == "\t" else "?" for char in line[:EXCERPT_CHARS])
    return f'"{shown}{"..." * (len(line) > EXCERPT_CHARS)}"'


def line_blocks(source: Source) -> Iterator[bytes]:
    """Blocks of whole lines in UTF-8, each ended by a line feed; and last, what follows the last line's end."""
    rest, too_long = b"", False
    for block in _with_line_feeds(_as_utf8(source)):
        if too_long:
            _, found, block = block.partition(b"\n")
            too_long = not found
        end = block.rfind(b"\n") + 1
        if end:
            yield _without_colour(b"".join((rest, memoryview(block)[:end])))
            rest = b""
        rest += block[end:]
        if len(rest) > MAX_LINE_BYTES:
            yield rest + b"?\n"  # as a damaged line; the rest of it is passed over
            rest, too_long = b"", True
    if rest:
        yield _without_colour(rest)


def _without_colour(block: bytes) -> bytes:
    """`candump -c` and `grep --color` leave a terminal's codes in the text."""
    return _COLOUR.sub(b"", block) if b"\x1b" in block else block


def _with_line_feeds(blocks: Iterator[bytes]) -> Iterator[bytes]:
    after_return = False
    for block in blocks:
        if after_return and block.startswith(b"\n"):
            block = block[1:]
        after_return = block.endswith(b"\r")
        yield block.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in block else block


def _as_utf8(source: Source) -> Iterator[bytes]:
    encoding = sniff_encoding(source.peek(ENCODING_BYTES))
    if encoding in ("utf-8", "cp1252"):  # frames are ASCII in both
        return iter(source)
    return (text.encode() for text in codecs.iterdecode(source, encoding, errors="replace"))


def read_text_log(source: Source, reader: TextFormat, blocks: Iterable[bytes]) -> Iterator[Frames]:
    first_line, latest = 1, NO_FRAMES
    for block in blocks:
        if not block.endswith(b"\n"):
            yield _last_line(source, reader, block, first_line, latest)
            return
        frames, damaged = reader.read(block)
        lines = block.split(b"\n") if damaged else []
        for index in damaged:
            line = lines[index].decode(errors="replace").strip()
            if not _REMARK.match(line):
                why = _why_not_understood(reader, lines[index])
                source.damaged(f"line {first_line + index}", f"skipped, as {why}: {excerpt(line)}")
        first_line += count_lines(block)
        latest = concatenate([latest, frames[-RECENT_FRAMES:]])[-RECENT_FRAMES:]
        yield frames


def _why_not_understood(reader: TextFormat, line: bytes) -> str:
    if len(line) > MAX_LINE_BYTES:
        return f"longer than the limit of {MAX_LINE_BYTES:,} bytes"
    if reader.channel_count == MAX_CHANNELS:
        return f"on a channel past the limit of {MAX_CHANNELS} channels, or no {reader.name} frame"
    return f"no {reader.name} frame"


def _last_line(source: Source, reader: TextFormat, text: bytes, line_number: int, earlier: Frames) -> Frames:
    """A last line without a line end is used only if there is reason to think it whole."""
    text = text.rstrip(b"\0\x1a")
    frames, damaged = reader.read(text + b"\n")
    line = text.decode(errors="replace").strip()
    cut = _may_be_cut(reader, text, frames, earlier) if len(frames) else damaged or line[:1].isdigit()
    if cut and not _REMARK.match(line):
        source.damaged(f"line {line_number}", f"skipped, as the log is cut short in it: {excerpt(line)}")
        return NO_FRAMES
    return frames


def _may_be_cut(reader: TextFormat, text: bytes, frames: Frames, earlier: Frames) -> bool:
    _, can_id, flags, data, _ = next(frames.rows())
    lengths = earlier.length[earlier.can_id == can_id]
    for _, longer_id, _, longer_data, _ in reader.read(text + b"1\n")[0].rows():  # might it lack a digit?
        if (longer_data != data and len(longer_data) == len(data)) or (longer_id != can_id and not len(lengths)):
            return True
    usual = lengths[-1] if len(lengths) else FD_BYTES if flags & FD else CLASSIC_BYTES
    return not reader.states_length and len(data) < int(usual)
