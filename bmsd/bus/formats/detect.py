"""Detecting a log's format from its content."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

from bmsd.bus.formats import blf, mdf
from bmsd.bus.formats.asc import Asc
from bmsd.bus.formats.busmaster import Busmaster
from bmsd.bus.formats.candump import Candump
from bmsd.bus.formats.canhacker import CanHacker
from bmsd.bus.formats.columns import IdAndData, ParserFlags, PythonCan, Semicolon
from bmsd.bus.formats.crtd import Crtd
from bmsd.bus.formats.elm327 import Elm327
from bmsd.bus.formats.gvret import Gvret
from bmsd.bus.formats.named_columns import NamedColumns
from bmsd.bus.formats.screen import BatteryEmulator, CandumpScreen
from bmsd.bus.formats.text import MAX_LINE_BYTES, TextFormat, excerpt, line_blocks, read_text_log
from bmsd.bus.formats.trc import Trc
from bmsd.bus.frames import Frames
from bmsd.bus.source import Source

TEXT_FORMATS: tuple[type[TextFormat], ...] = (
    Candump,
    BatteryEmulator,
    CandumpScreen,
    Asc,
    Trc,
    Busmaster,
    Crtd,
    CanHacker,
    Gvret,
    Semicolon,
    ParserFlags,
    PythonCan,
    IdAndData,
    NamedColumns,
    Elm327,
)
"""Of two that read a file equally well, the earlier is taken."""

CONVINCING_FRAMES = 20
MAX_LINES_BEFORE_FRAMES = 5000
"""Headers, comments and status lines before the first frames are far fewer."""
MAGIC_BYTES = 64
HEAD_BYTES = 32768
"""Several hundred lines, from which a reader learns what one line cannot tell."""

_OTHER_FILES = {
    b"PK\x03\x04": "a zip archive or a spreadsheet; unpack it, or save it as CSV",
    b"\xfd7zXZ": "compressed twice; unpack it once",
    b"BZh": "compressed with bzip2; unpack it, or pipe it in: bzcat FILE | bmsd replay - ...",
    b"\x28\xb5\x2f\xfd": "compressed with zstd; unpack it, or pipe it in: zstdcat FILE | bmsd replay - ...",
    b"\x1f\x8b": "gzipped twice; unpack it once",
    b"version https://git-lfs": "a Git LFS pointer, not the log itself; fetch it with `git lfs pull`",
}


@dataclass(frozen=True)
class OpenLog:
    name: str
    """The format's name."""
    batches: Iterator[Frames]
    """With the stamps as the log has them, which are NaN if it has none."""
    wrap_s: float = 0.0


def open_log(source: Source) -> OpenLog:
    head = source.peek(MAGIC_BYTES)
    if not head:
        raise source.error("empty, where a CAN log was expected; check that the logger wrote to it")
    if head.startswith(blf.MAGIC) and b"\0" in head[:8]:
        return OpenLog("BLF", blf.read_blf(source))
    if head.startswith(mdf.MAGICS):
        return OpenLog("MDF", mdf.read_mdf(source))
    for magic, what in _OTHER_FILES.items():
        if head.startswith(magic):
            raise source.error(what)
    blocks = line_blocks(source)
    seen: list[bytes] = []
    kind = _text_format(_first_lines(blocks, seen))
    if kind is None:
        raise source.error(_what_else(b"".join(seen)))
    reader = kind(b"".join(seen)[:HEAD_BYTES])
    return OpenLog(kind.name, read_text_log(source, reader, itertools.chain(seen, blocks)), reader.wrap_s)


def _first_lines(blocks: Iterator[bytes], seen: list[bytes]) -> Iterator[str]:
    """The first lines, for as long as they are asked for. The blocks that they came from are put in `seen`."""
    left = MAX_LINES_BEFORE_FRAMES + 1
    for block in blocks:
        seen.append(block)
        for line in block.removesuffix(b"\n").split(b"\n", left)[:left]:
            left -= 1
            if len(line) > MAX_LINE_BYTES:
                return
            yield line.decode(errors="replace")
        if not left:
            return


def _text_format(lines: Iterator[str]) -> type[TextFormat] | None:
    """The first format to find enough frames; in a short file, the one that finds the most."""
    readers = [kind() for kind in TEXT_FORMATS]
    found = dict.fromkeys(readers, 0)
    for line in lines:
        for reader in readers:
            found[reader] += reader.recognises(line)
            if found[reader] == CONVINCING_FRAMES:
                return type(reader)
    best = max(readers, key=found.__getitem__)
    return type(best) if found[best] else None


def _what_else(head: bytes) -> str:
    known = "bmsd reads " + ", ".join(kind.name for kind in TEXT_FORMATS) + ", BLF and MDF"
    if b"\0" in head[:MAX_LINE_BYTES]:
        return f"a binary file in no known log format; {known}"
    lines = head.decode(errors="replace").split("\n")
    for number, line in enumerate(lines, 1):
        if len(line) > MAX_LINE_BYTES:
            return f"line {number} is longer than the limit of {MAX_LINE_BYTES:,} bytes; is it a CAN log?"
    if any(line.startswith(("BO_ ", "NS_ ")) for line in lines):
        return "a DBC, where a CAN log was expected; a DBC is named in the pack file"
    if why := NamedColumns(head[:HEAD_BYTES]).why_no_frames():
        return why
    number, line = next(((n, line) for n, line in enumerate(lines, 1) if line.strip()), (1, ""))
    found = f"no CAN frame found in any known format (line {number} is {excerpt(line.strip())})"
    if head.count(b"\n") > MAX_LINES_BEFORE_FRAMES:
        found += f", and the limit is {MAX_LINES_BEFORE_FRAMES:,} lines before the first frame"
    return f"{found}; {known}"
