"""The bytes of one log: from a file or a pipe, unzipped on the way, with a place to report damage."""

import io
import logging
import lzma
import os
import stat
import sys
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Self

from bmsd.errors import BmsdError
from bmsd.files import os_error

log = logging.getLogger(__name__)

STANDARD_INPUT = Path("-")
BLOCK_BYTES = 2**20
"""Some 25,000 frames: enough to hide the cost of a batch, and few enough to stay in the processor's cache."""
MAX_WARNINGS = 3
"""The most warnings about damaged places in one file. The rest are only counted."""

GZIP_MAGIC = b"\x1f\x8b"
GZIP_RESTART = b"\x1f\x8b\x08\0\0\0\0\0"
"""How the recorder's gzip members begin. Reading goes on from here after a member that is cut or damaged."""
GZIP_WINDOW = zlib.MAX_WBITS + 16
XZ_MAGIC = b"\xfd7zXZ"


class Source:
    """Iterate for blocks of bytes. A pipe's bytes are handed on as they come."""

    def __init__(self, path: Path, quiet: bool = False) -> None:
        self.path = path
        self.name = "standard input" if path == STANDARD_INPUT else str(path)
        self.bytes_read = 0
        """Counted before unzipping."""
        self.zipped = False
        self._quiet = quiet
        self._damaged_places = 0
        try:
            self._file = io.FileIO(sys.stdin.fileno(), closefd=False) if path == STANDARD_INPUT else io.FileIO(path)
        except OSError as error:
            raise os_error(self.name, error) from None
        self.is_file = path != STANDARD_INPUT and stat.S_ISREG(os.fstat(self._file.fileno()).st_mode)
        self._peeked = b""
        self._blocks = self._read()
        if self.peek(len(GZIP_MAGIC)).startswith(GZIP_MAGIC):
            self.zipped = True
            self._peeked, self._blocks = b"", self._unzip(self._peeked, self._blocks)
        elif self._peeked.startswith(XZ_MAGIC):
            self.zipped = True
            self._peeked, self._blocks = b"", self._unxz(self._peeked, self._blocks)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def __iter__(self) -> Iterator[bytes]:
        peeked, self._peeked = self._peeked, b""
        if peeked:
            yield peeked
        yield from self._blocks

    def peek(self, count: int) -> bytes:
        """The first `count` bytes or more, or the whole of a shorter file, without consuming them."""
        while len(self._peeked) < count and (block := next(self._blocks, b"")):
            self._peeked += block
        return self._peeked

    def damaged(self, place: str, what: str) -> None:
        """Report a place whose content is lost."""
        self._damaged_places += 1
        if self._damaged_places <= MAX_WARNINGS and not self._quiet:
            log.warning("%s: %s: %s", self.name, place, what)

    def sum_up(self) -> None:
        if self._damaged_places > MAX_WARNINGS:
            log.warning("%s: %d damaged places in all; the rest of the log is used", self.name, self._damaged_places)

    def error(self, text: str) -> BmsdError:
        return BmsdError(f"{self.name}: {text}")

    def _read(self) -> Iterator[bytes]:
        try:
            while block := self._file.read(BLOCK_BYTES):
                self.bytes_read += len(block)
                yield block
        except OSError as error:
            raise os_error(self.name, error) from None

    def _unzip(self, first: bytes, rest: Iterator[bytes]) -> Iterator[bytes]:
        """The gzip module would throw away the last block of a cut file, and all that follows a damaged member."""
        member = _Member()
        offset = 0
        for piece in _pieces(first, rest):
            if piece.startswith(GZIP_RESTART):
                yield from self._leave(member, offset)
                member = _Member()
            offset += len(piece)
            while piece and not member.broken:
                if member.ended:
                    member, piece = _Member(), piece.lstrip(b"\0")
                yield from member.inflate(piece)
                piece = member.unused
                if member.broken:
                    place = f"byte {offset - len(piece)}"
                    self.damaged(place, "the gzip data is damaged at or before this place; using what can be read")
        yield from self._leave(member, offset)

    def _unxz(self, data: bytes, rest: Iterator[bytes]) -> Iterator[bytes]:
        """Several xz streams may follow each other. Nothing can be read past damage."""
        stream, block = lzma.LZMADecompressor(), b"\n"
        try:
            while data or not stream.needs_input or (data := next(rest, b"")):
                if unpacked := stream.decompress(data, BLOCK_BYTES):
                    yield (block := unpacked)
                data = b""
                if stream.eof:
                    data = stream.unused_data.lstrip(b"\0") or next(rest, b"").lstrip(b"\0")
                    if not data:
                        return
                    stream = lzma.LZMADecompressor()
        except lzma.LZMAError:
            pass
        self.damaged(f"byte {self.bytes_read}", "the xz data is cut or damaged by this place; using what came before")
        if not block.endswith((b"\n", b"\r")):
            yield b"\0\n"  # so that half a line is not taken as whole

    def _leave(self, member: "_Member", offset: int) -> Iterator[bytes]:
        if member.begun and not member.ended:
            if not member.broken:
                self.damaged(f"byte {offset}", "the gzip data is cut short; using what came before")
            if member.mid_line:
                yield b"\0\n"  # so that half a line is neither taken as whole nor joined to the next


def _pieces(first: bytes, rest: Iterator[bytes]) -> Iterator[bytes]:
    """The same bytes, cut wherever one of the recorder's members begins."""
    block = first
    while block:
        start = 0
        while (end := block.find(GZIP_RESTART, start + 1)) > 0:
            yield block[start:end]
            start = end
        yield block[start:]
        block = next(rest, b"")


class _Member:
    """One gzip member, inflated a block at a time."""

    CAREFUL_BYTES = 64
    """zlib gives nothing of a call that fails, so a damaged stretch is fed again in steps this small."""

    def __init__(self) -> None:
        self._inflater = zlib.decompressobj(GZIP_WINDOW)
        self.begun = self.ended = self.broken = self.mid_line = False
        self.unused = b""

    def inflate(self, data: bytes) -> Iterator[bytes]:
        self.begun |= bool(data)
        while not self.ended and not self.broken:
            before = self._inflater.copy()
            try:
                block = self._inflater.decompress(data, BLOCK_BYTES)
                data, self.ended = self._inflater.unconsumed_tail, self._inflater.eof
                self.unused = self._inflater.unused_data
            except zlib.error:
                self._inflater, self.broken = before, True
                block = self._salvage(data)
            if not block:
                return
            self.mid_line = not block.endswith((b"\n", b"\r"))
            yield block

    def _salvage(self, data: bytes) -> bytes:
        parts = []
        for start in range(0, len(data), self.CAREFUL_BYTES):
            try:
                parts.append(self._inflater.decompress(data[start : start + self.CAREFUL_BYTES]))
            except zlib.error:
                self.unused = data[start + self.CAREFUL_BYTES :]
                break
        return b"".join(parts)
