"""Logs that are a table with a header row and a frame a row. The header tells which tool wrote them."""

import base64
import csv
import math
import re
from dataclasses import dataclass
from typing import ClassVar

from bmsd.bus.formats.text import LineFormat, data_bytes, frame, number
from bmsd.bus.frames import CLASSIC_BYTES, ERROR, EXTENDED, FD_BYTES, REMOTE, Row

SEPARATORS = ",;\t|"
TRUE = ("true", "1", "wahr", "vrai", "verdadero")
"""A spreadsheet translates the word when it saves the file."""


@dataclass(frozen=True)
class Layout:
    """The headings of a tool's columns, in lower case and with nothing but letters and digits."""

    can_id: str
    data: str
    time: str = ""
    length: str = ""
    channel: str = ""
    """A log may lack this column and the three below."""
    extended: str = ""
    remote: str = ""
    error: str = ""


class ColumnFormat(LineFormat):
    layout: ClassVar[Layout]

    def __init__(self, head: bytes = b"") -> None:
        super().__init__(head)
        self._separator = ""
        self._at: dict[str, int] = {}
        self._marks: list[tuple[int, int]] = []
        self._byte_columns: list[int] = []

    def time_s(self, text: str) -> float:
        return number(text)

    def data(self, fields: list[str], length: int) -> bytes:
        """The data in a row. Here, each byte has a column."""
        return data_bytes([fields[index] for index in self._byte_columns[:length]], length)

    def recognises(self, line: str) -> bool:
        had_header = bool(self._at)
        return super().recognises(line) or bool(self._at) != had_header

    def parse(self, line: str) -> Row | None:
        if self._at:
            try:
                return self._frame(split_row(line, self._separator))
            except (ValueError, LookupError):
                pass  # it may be the header of a second log, appended to the first
        self._header(line)
        return None

    def _header(self, line: str) -> None:
        layout, separator = self.layout, max(SEPARATORS, key=line.count)
        if not all(map(line.lower().__contains__, layout.can_id)):  # spares a wide table's rows the work below
            raise ValueError(line)
        at = {re.sub("[^a-z0-9]", "", name.lower()): index for index, name in enumerate(split_row(line, separator))}
        at.pop("", None)
        if not {layout.can_id, layout.data, layout.time, layout.length} - {""} <= at.keys():
            raise ValueError(line)
        marks = ((layout.extended, EXTENDED), (layout.remote, REMOTE), (layout.error, ERROR))
        self._separator, self._at, self._marks = separator, at, [(at[name], bit) for name, bit in marks if name in at]
        self._byte_columns = byte_columns(at, layout.data)

    def _frame(self, fields: list[str]) -> Row:
        layout, at = self.layout, self._at
        flags = sum([bit for index, bit in self._marks if fields[index].lower() in TRUE])
        length = count(fields[at[layout.length]]) if layout.length else 0
        return frame(
            self.time_s(fields[at[layout.time]]) if layout.time else math.nan,
            int(fields[at[layout.can_id]], 16),
            flags,
            b"" if flags & REMOTE else self.data(fields, length),
            fields[at[layout.channel]] if layout.channel in at else "",
        )


def byte_columns(at: dict[str, int], first: str) -> list[int]:
    """The columns `d0`, `d1` and on; and past the header's end if they reach it, where CAN FD frames go on."""
    columns = [at[first]]
    while first[1:].isdecimal() and (name := f"{first[0]}{int(first[1:]) + len(columns)}") in at:
        columns.append(at[name])
    if columns[-1] == max(at.values()) and len(columns) >= CLASSIC_BYTES:
        columns += range(columns[-1] + 1, columns[-1] + FD_BYTES)
    return columns


def count(text: str) -> int:
    """Also `8.0`, as a spreadsheet or pandas may save a whole number."""
    if text.isdecimal():
        return int(text)
    if not (value := number(text)).is_integer():
        raise ValueError(text)
    return int(value)


def split_row(line: str, separator: str) -> list[str]:
    if '"' not in line and " " not in line:
        return line.split(separator)
    try:
        return [field.strip() for field in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    except csv.Error:
        raise ValueError(line) from None


class Semicolon(ColumnFormat):
    """`Time_stamp;Type;ID;DLC;D0;...`, in seconds."""

    name = "semicolon CSV"
    layout = Layout("id", "d0", "timestamp", "dlc")


class ParserFlags(ColumnFormat):
    """`ParserFlags  Ch  Counter  T/R  Time  Flags  CAN ID  Len  Data`, with tabs, in milliseconds."""

    name = "ParserFlags"
    layout = Layout("canid", "data", "time", "len", channel="ch")

    def recognises(self, line: str) -> bool:
        return super().recognises(line) and "parserflags" in self._at  # another tool's "Time" has another unit

    def time_s(self, text: str) -> float:
        return number(text) / 1000

    def data(self, fields: list[str], length: int) -> bytes:
        return data_bytes(fields[self._byte_columns[0]].removeprefix("0x").split() if length else [], length)


class PythonCan(ColumnFormat):
    """`timestamp,arbitration_id,extended,remote,error,dlc,data`, with the data in base64."""

    name = "python-can CSV"
    layout = Layout("arbitrationid", "data", "timestamp", "dlc", extended="extended", remote="remote", error="error")

    def data(self, fields: list[str], length: int) -> bytes:
        data = base64.b64decode(fields[self._byte_columns[0]], validate=True)
        if len(data) < length:
            raise ValueError("fewer bytes than stated")
        return data


class IdAndData(ColumnFormat):
    """SavvyCAN's generic export: `ID,Data Bytes`, with no timestamps."""

    name = "ID and data CSV"
    layout = Layout("id", "databytes")
    states_length = False

    def recognises(self, line: str) -> bool:
        return super().recognises(line) and len(self._at) == 2  # or its timestamps would be overlooked

    def data(self, fields: list[str], length: int) -> bytes:
        words = fields[self._byte_columns[0]].split()
        return data_bytes(words, len(words))
