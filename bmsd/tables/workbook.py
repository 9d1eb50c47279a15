"""The records in a workbook of Excel or LibreOffice, as text. python-calamine reads the file."""

import csv
import datetime
import functools
import io
import logging
import zipfile
from pathlib import Path
from typing import TYPE_CHECKING

from bmsd.errors import BmsdError

if TYPE_CHECKING:
    from python_calamine import CalamineSheet

log = logging.getLogger(__name__)

OLD_EXCEL_MARK = b"\xd0\xcf\x11\xe0"
MAX_UNPACKED_BYTES = 2**30
"""A workbook is held in memory."""

_PARTS = ("xl/workbook.xml", "xl/workbook.bin", "content.xml")
_FULL_SHEET_ROWS = 60_000  # a cycler starts a new sheet near Excel's old limit of 65,536 rows, or at a later one


def is_workbook(archive: zipfile.ZipFile) -> bool:
    return any(name in _PARTS for name in archive.namelist())


def workbook_text(path: Path) -> bytes:
    """The largest sheet, with those that continue it, in UTF-8 and with tabs."""
    status = path.stat()
    return _text(path, status.st_size, status.st_mtime_ns)


@functools.lru_cache(maxsize=1)
def _text(path: Path, *_version: int) -> bytes:
    """Cached, since a table is opened several times: to tell its kind, to find its columns, to read it."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    text = io.StringIO()
    try:
        with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
            names = [each.name for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
            sheets = [sheet for sheet in map(book.get_sheet_by_name, names) if sheet.height]
            for sheet in _records(path, sheets) if sheets else ():
                csv.writer(text, delimiter="\t", lineterminator="\n").writerows(
                    map(_field, row) for row in sheet.iter_rows()
                )
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in calamine's Rust is no Exception
        raise BmsdError(f"{path}: cannot read the workbook ({error}); open it, and save the table as CSV") from None
    return text.getvalue().encode()


def _records(path: Path, sheets: list["CalamineSheet"]) -> list["CalamineSheet"]:
    """Cyclers put the test's details and its statistics in small sheets beside the records."""
    heading = max(sheets, key=lambda sheet: sheet.height * sheet.width).to_python(nrows=1)
    alike = [sheet for sheet in sheets if sheet.to_python(nrows=1) == heading]
    count = next((k + 1 for k, sheet in enumerate(alike) if sheet.height < _FULL_SHEET_ROWS), len(alike))
    taken = ", ".join(repr(sheet.name) for sheet in alike[:count])
    if alike[count:]:
        others = ", ".join(repr(sheet.name) for sheet in alike[count:])
        log.warning("%s: reading the sheet %s and not %s; to read another, save it as CSV", path, taken, others)
    elif len(sheets) > 1:
        log.info("%s: reading the largest table, in the sheet %s; to read another, save it as CSV", path, taken)
    return alike[:count]


def _field(value: object) -> str:
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds(), 6), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return " ".join(str(value).split())
