"""The bytes of a table that is compressed, in an archive or in a workbook."""

import bz2
import contextlib
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import cast

from bmsd.errors import BmsdError
from bmsd.tables import workbook

DAMAGE = (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
"""What reading a cut or damaged stream raises."""

_ZIP_MARK = b"PK\x03\x04"
_LITTER = re.compile(r"^__MACOSX/|(?:^|/)\.|/$")  # folders, and what macOS adds to an archive


@contextlib.contextmanager
def unpacked(path: Path, file: io.BufferedReader) -> Iterator[io.BufferedIOBase]:
    """The file itself if it is not packed. The content tells, and not the name."""
    head = file.peek(10)
    if head.startswith(b"\x1f\x8b"):
        yield gzip.GzipFile(fileobj=file)
    elif head.startswith(b"\xfd7zXZ"):
        with lzma.LZMAFile(file) as xz:
            yield xz
    elif re.match(rb"BZh\d1AY&SY", head):
        yield bz2.BZ2File(file)
    elif head.startswith(workbook.OLD_EXCEL_MARK):
        yield io.BytesIO(workbook.workbook_text(path))
    elif head.startswith(_ZIP_MARK):
        with _from_archive(path, file) as stream:
            yield stream
    else:
        yield file


def _from_archive(path: Path, file: io.BufferedReader) -> io.BufferedIOBase:
    try:
        archive = zipfile.ZipFile(file)
        members = [member for member in archive.infolist() if not _LITTER.search(member.filename)]
        if len(members) == 1 and not workbook.is_workbook(archive):
            return cast(io.BufferedIOBase, archive.open(members[0]))
    except (*DAMAGE, RuntimeError, UnicodeError) as error:  # RuntimeError: a password, or an unknown compression
        raise BmsdError(
            f"{path}: a workbook or zip archive that is cut or locked ({error}); save the table as CSV"
        ) from None
    if not workbook.is_workbook(archive):
        raise BmsdError(f"{path}: a zip archive of {len(members)} files; unpack it, and name the table")
    if sum(member.file_size for member in members) > workbook.MAX_UNPACKED_BYTES:
        limit = f"{workbook.MAX_UNPACKED_BYTES / 2**30:g} GiB"
        raise BmsdError(f"{path}: the workbook unpacks to more than the limit of {limit}; save the table as CSV")
    return io.BytesIO(workbook.workbook_text(path))
