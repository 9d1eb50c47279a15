"""Logs that a logger or someone's own script wrote as CSV, with a frame a row. The headings tell what is where."""

import logging
import math
import re

from bmsd.bus.formats.columns import SEPARATORS, TRUE, byte_columns, count, split_row
from bmsd.bus.formats.text import LineFormat, data_bytes, excerpt, frame, number
from bmsd.bus.frames import CLASSIC_BYTES, ERROR, EXTENDED, FD, FD_LENGTHS, REMOTE, Frames, Row
from bmsd.tables.counters import unix_unit
from bmsd.tables.headings import Column, parse_heading
from bmsd.tables.numbers import is_number, parse_number
from bmsd.tables.times import DAY_S, day_comes_first, match_time, parse_time, stated_day_first

log = logging.getLogger(__name__)

_KEYS = {  # patterns of `Column.key`, the likeliest first
    "time": (r"(?:abs|absolute|unix|epoch|date)?time(?:stamp)?(?:utc|epoch|iso|abs)?|ts|t|millis|micros",),
    "id": (r"(?:can|arb|arbitration|frame|msg|message)?(?:id|identifier)(?:hex|dec)?",),
    "data": (r"(?:data|payload)(?:bytes|hex)?|bytes|(?:d|b|byte|data)[01]",),
    "length": (r"(?:data)?(?:len|length)", "dlc"),
    "channel": (r"bus|channel|buschannel|interface",),
}
_FLAGS = {
    EXTENDED: r"(?:is)?extended(?:id)?|ide|ext",
    FD: r"(?:is)?fd|edl",
    REMOTE: r"(?:is)?remote(?:frame)?|rtr",
    ERROR: r"(?:is)?error(?:frame)?",
}
_SET = (*TRUE, "t", "y", "yes")
_MIN_DECIMAL_IDS = 8  # so many ids in hex would hardly all lack a letter
_DECIMAL_BYTE = re.compile(r"[1-9]\d\d")


class NamedColumns(LineFormat):
    """Such as `timestamp_utc,bus,can_id_hex,dlc,data_hex`, or CANedge's `TimestampEpoch;BusChannel;ID;...;DataBytes`.

    The time must be a date, a time of day, Unix time, or have its unit in the heading.
    """

    name = "CSV with named columns"

    def __init__(self, head: bytes = b"") -> None:
        super().__init__(head)
        self._separator = ""
        self._columns: dict[str, Column] = {}
        self._marks: list[tuple[int, int]] = []
        self._byte_columns: list[int] = []
        self._id_base = self._byte_base = 16
        self._day_first = True
        self._doubt = ""  # a date that fits both orders, until it has been told
        self._first_row: list[str] = []
        self._learn(head.decode(errors="replace").split("\n")[:-1])

    def why_no_frames(self) -> str:
        """For a file in which none was found. Empty if it has no such header either."""
        if not self._first_row:
            return ""
        time = self._columns["time"]
        stamp = self._first_row[time.index]
        if not time.unit and is_number(stamp) and not unix_unit(parse_number(stamp, "") or 0)[0]:
            example = excerpt(f"{time.name} [ms]")
            return f"the time in {excerpt(time.name)} has no unit; add one to the heading, as in {example}"
        return (
            f"its headings are a CAN log's, but its rows are no frames, such as {excerpt(','.join(self._first_row))};"
            " a row needs a time, an id, and as many bytes as it states"
        )

    def _learn(self, lines: list[str]) -> None:
        """What one row cannot tell: whether numbers are in hex, and whether the day comes before the month."""
        start = next((k + 1 for k, line in enumerate(lines) if self._is_header(line.strip())), None)
        if start is None:
            return
        last = max(column.index for column in self._columns.values())
        rows = [row for line in lines[start:] if len(row := _fields(line.strip(), self._separator)) > last]
        self._first_row = next(iter(rows), [])
        ids = {row[self._columns["id"].index] for row in rows}
        said = self._columns["id"].name.lower()
        plain = all(re.fullmatch(r"0|[1-9]\d*", each) for each in ids) and len(ids) >= _MIN_DECIMAL_IDS
        self._id_base = 10 if "dec" in said or (plain and "hex" not in said) else 16
        words = [word for row in rows for word in self._words(row)]
        self._byte_base = 10 if all(map(str.isdecimal, words)) and any(map(_DECIMAL_BYTE.fullmatch, words)) else 16
        time = self._columns["time"]
        stated = stated_day_first(time.name)
        day_first = day_comes_first(row[time.index] for row in rows) if stated is None else stated
        self._day_first = day_first is not False
        if day_first is None and rows and (match := match_time(rows[0][time.index])) and match["date"]:
            self._doubt = match["date"]
        self.wrap_s = DAY_S if rows and ":" in rows[0][time.index][:3] else 0.0

    def read(self, block: bytes) -> tuple[Frames, list[int]]:
        if self._doubt:
            log.warning(
                'Taking the day to come first in %s; if the month does, add "[month first]" to the log\'s heading',
                self._doubt,
            )
            self._doubt = ""
        return super().read(block)

    def recognises(self, line: str) -> bool:
        """Without a head to learn from, the bytes may be in either base."""
        if super().recognises(line):
            return True
        self._byte_base = 10 if self._byte_base == 16 else 16
        return super().recognises(line)

    def parse(self, line: str) -> Row | None:
        if self._columns:
            try:
                return self._frame(split_row(line, self._separator))
            except (ValueError, LookupError):
                pass  # it may be the header again
        if not self._is_header(line):
            raise ValueError(line)
        return None

    def _is_header(self, line: str) -> bool:
        if not re.search(r"(?i)id", line) or len(line) > 1000:
            return False
        separator = max(SEPARATORS, key=line.count)
        columns = [parse_heading(index, name) for index, name in enumerate(_fields(line, separator))]
        found = {role: column for role, keys in _KEYS.items() if (column := _first(columns, *keys))}
        if not {"time", "id", "data"} <= found.keys():
            return False
        self._separator, self._columns = separator, found
        self._marks = [(column.index, bit) for bit, key in _FLAGS.items() if (column := _first(columns, key))]
        numbered = {
            re.sub(r"^(?:byte|data|b)(?=\d)", "d", column.key): column.index for column in columns if column.key
        }
        digit = found["data"].key[-1]
        self._byte_columns = byte_columns(numbered, f"d{digit}") if digit.isdigit() else [found["data"].index]
        return True

    def _frame(self, fields: list[str]) -> Row:
        at = {role: fields[column.index] for role, column in self._columns.items() if role != "data"}
        flags = sum([bit for index, bit in self._marks if fields[index].lower() in _SET])
        words = [] if flags & REMOTE else self._words(fields)
        length = count(at["length"]) if "length" in at and not flags & REMOTE else len(words)
        if length != len(words) and CLASSIC_BYTES < length < len(FD_LENGTHS) and self._columns["length"].key == "dlc":
            length = FD_LENGTHS[length] if flags & FD or len(words) > CLASSIC_BYTES else CLASSIC_BYTES
        data = data_bytes(words, length, self._byte_base)
        return frame(self._time_s(at["time"]), int(at["id"], self._id_base), flags, data, at.get("channel", ""))

    def _words(self, fields: list[str]) -> list[str]:
        """A word for each byte."""
        texts = [fields[index] for index in self._byte_columns if index < len(fields) and fields[index]]
        if len(self._byte_columns) > 1 or not texts:
            return texts
        words = re.findall(r"[^\s,:\[\]-]+", texts[0])
        if len(words) > 1 or texts[0].startswith("["):
            return words
        digits = texts[0].removeprefix("0x")
        return re.findall("..", digits + "?" * (len(digits) % 2))  # half a byte is no byte

    def _time_s(self, text: str) -> float:
        if match_time(text):
            time_s = parse_time(text, self._day_first)
        else:
            unit, stamp = self._columns["time"].unit, number(text)
            scale = unit.scale if unit and unit.quantity == "time" else unix_unit(stamp)[1]
            time_s = math.nan if "e" in text.lower() else stamp * scale  # with an exponent, a spreadsheet rounded it
        if math.isnan(time_s):
            raise ValueError(text)
        return time_s


def _first(columns: list[Column], *keys: str) -> Column | None:
    return next((column for key in keys for column in columns if re.fullmatch(key, column.key)), None)


def _fields(line: str, separator: str) -> list[str]:
    try:
        return split_row(line, separator)
    except ValueError:
        return []
