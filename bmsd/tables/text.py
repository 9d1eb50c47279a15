"""A table's file as blocks of lines: unpacked, decoded and streamed."""

import codecs
import io
import logging
import re
from collections.abc import Iterator
from pathlib import Path

from bmsd.errors import BmsdError
from bmsd.files import os_error
from bmsd.tables.packing import DAMAGE, unpacked
from bmsd.tables.words import table_encoding

log = logging.getLogger(__name__)

BLOCK_BYTES = 2**18
MAX_LINE_CHARS = 2**20

_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")
_MAX_CONTROL_SHARE = 0.03  # random bytes have 8 %; a cycler may leave a few in the details above its heading
_JUDGED_BYTES = 4096
_OPEN_FIELD = re.compile(r'(?:^|[,;|\t])"[^"]*$')
_MAX_LINES_IN_FIELD = 20
_OTHER_FORMATS = {
    b"PK\x03\x04": "a workbook or a zip archive inside another archive",
    b"\x28\xb5\x2f\xfd": "compressed with zstd",
    b"PAR1": "a Parquet file",
    b"MATLAB ": "a MATLAB file",
    b"\x89HDF": "an HDF5 file",
}


class Lines:
    """The lines of a file, without their ends. Each iteration starts from the top."""

    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            self.bytes_total = path.stat().st_size
        except OSError as error:
            raise os_error(path, error) from None
        if not path.is_file():
            raise BmsdError(f"{path}: a {'folder' if path.is_dir() else 'pipe or device'}; name the table's file")
        self.bytes_read = 0
        self.unended = False
        """True while the block last given is a final line with no line end, which may have been cut."""
        self._damage_told = False

    def __iter__(self) -> Iterator[list[str]]:
        rest, self.unended = "", False
        for text in self._texts():
            *lines, rest = (rest + text).split("\n")
            if len(rest) > MAX_LINE_CHARS:
                raise BmsdError(f"{self.path}: a line is over {MAX_LINE_CHARS:,} characters long; is it a table?")
            if lines:
                yield _with_quoted_breaks_joined(lines) if '"' in text else lines
        if rest.strip("\x1a"):
            self.unended = True
            yield [rest.strip("\x1a")]

    def _texts(self) -> Iterator[str]:
        decoder = None
        for chunk in self._chunks():
            if decoder is None:
                decoder = self._decoder(chunk)
            yield decoder.decode(chunk).replace("\0", "")  # a logger that loses power leaves zeros
        if decoder:
            yield decoder.decode(b"", final=True)

    def _decoder(self, head: bytes) -> io.IncrementalNewlineDecoder:
        for mark, kind in _OTHER_FORMATS.items():
            if head.startswith(mark):
                raise BmsdError(f"{self.path}: {kind}, where text was expected; save the table as CSV")
        encoding = table_encoding(head)
        start = head[:_JUDGED_BYTES].decode(encoding, errors="replace").rstrip("\0")
        if len(_CONTROL.findall(start)) > _MAX_CONTROL_SHARE * max(len(start), 150):
            raise BmsdError(f"{self.path}: a binary file, where text was expected; export the table as CSV")
        return io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)("replace"), translate=True)

    def _chunks(self) -> Iterator[bytes]:
        try:
            with self.path.open("rb") as file, unpacked(self.path, file) as stream:
                for chunk in (
                    iter(lambda: file.read(BLOCK_BYTES), b"") if stream is file else self._until_damage(stream)
                ):
                    self.bytes_read = file.tell()
                    yield chunk
                self.bytes_read = self.bytes_total
        except OSError as error:
            raise os_error(self.path, error) from None

    def _until_damage(self, stream: io.BufferedIOBase) -> Iterator[bytes]:
        chunk = b""
        try:
            while piece := stream.read1(BLOCK_BYTES):
                chunk += piece
                if len(chunk) >= BLOCK_BYTES:
                    yield chunk
                    chunk = b""
        except DAMAGE as error:
            if not self._damage_told:
                log.warning("%s: the packed file is cut or damaged (%s); using what comes before", self.path, error)
            self._damage_told = True
            chunk = chunk[: chunk.rfind(b"\n") + 1]
        if chunk:
            yield chunk


def _with_quoted_breaks_joined(lines: list[str]) -> list[str]:
    """A quoted field may hold line breaks. Its lines become one, and empty ones keep the others' numbers right."""
    odd = [number for number, line in enumerate(lines) if line.count('"') % 2]
    while len(odd) >= 2:
        last = odd.pop()
        first = odd[-1]
        if last - first <= _MAX_LINES_IN_FIELD and _OPEN_FIELD.search(lines[first]):
            lines[first : last + 1] = [" ".join(lines[first : last + 1])] + [""] * (last - first)
            odd.pop()
    return lines
