"""What the first lines of a table show: its separator, its heading, its units, and where the data starts."""

import csv
import dataclasses
import functools
import re
from dataclasses import dataclass
from statistics import median_high

from bmsd.tables.headings import Column, parse_heading
from bmsd.tables.numbers import decimal_mark, is_missing, is_number, unit_beside
from bmsd.tables.times import match_time
from bmsd.units import parse_unit

MAX_TITLE_LINES = 1000
SAMPLE_ROWS = 100
"""How many rows show the separator, the decimal mark and the kind of time."""
SPACES = " "
"""As a separator: any run of spaces."""

SEPARATORS = ("\t", ";", "|", ",")  # a comma may be a decimal mark, so it loses a tie
_LIST = re.compile(r"(?<=[;|\t])\[[^\[\]]*,[^\[\]]*\]")
_PROOF_ROWS = 3  # a heading is followed by this many rows of values; a line of export details is not
_MIN_HEADING_SHARE = 0.6  # of the fields that the data fills


@dataclass(frozen=True, slots=True)
class Layout:
    separator: str
    columns: tuple[Column, ...]
    first_data_line: int
    """Counted from 0."""
    sample: list[list[str]]
    """The first rows of data, each with a field for every column."""
    decimal_marks: tuple[str, ...]
    """For each column: "." or ",", or "" where the sample does not tell."""
    headings: tuple[str, ...]
    """The fields of the heading that are not empty, to know it by if it comes again."""


def split_line(line: str, separator: str) -> list[str]:
    if '"' not in line:
        return line.split() if separator == SPACES else line.split(separator)
    try:
        return next(csv.reader([line.strip(SPACES)], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]


def find_layout(lines: list[str]) -> Layout | None:
    """The layout of a table that starts with these lines. None if they hold no rows of numbers."""
    last_lines = [line for line in lines if re.search(r"\d", line)][-SAMPLE_ROWS:]
    separator = _find_separator(last_lines[:: 1 + len(last_lines) // 20])
    if separator is None:
        return None
    typical = [row for line in last_lines if _value_count(row := split_line(line, separator)) >= 2]
    filled = median_high(sum(not is_missing(field) for field in row) for row in typical)
    rows = [(number, split_line(line, separator)) for number, line in enumerate(lines)]
    rows = [(number, row) for number, row in rows if any(field.strip("-= \t") for field in row)]
    start = _find_data([row for _, row in rows], filled, typical)
    above = [_mend_spaced(lines[number], row, separator) for number, row in rows[max(start - 2, 0) : start]]
    if not above or not (_is_heading(above[-1], filled) or _is_units(above[-1])):
        above = [[f"column {k + 1}" for k in range(max(map(len, typical)))]]
    columns = _columns(above, filled)
    while not columns[-1].name and len(columns) > median_high(map(len, typical)):  # a separator ends the heading alone
        columns.pop()
    sample = [(row + [""] * len(columns))[: len(columns)] for _, row in rows[start : start + SAMPLE_ROWS]]
    by_column = list(zip(*sample, *((row + [""] * len(columns))[: len(columns)] for row in typical), strict=True))
    marks = [decimal_mark(fields) for fields in by_column]
    usual_mark = max(".,", key=marks.count) if any(marks) else ""
    columns = [_with_typed_unit(column, fields) for column, fields in zip(columns, by_column, strict=True)]
    for k in range(1, len(columns)):  # Maccor follows each auxiliary input with a column of its unit
        if columns[k].key in ("unit", "units") and len(typed := set(map(str.strip, by_column[k])) - {""}) == 1:
            columns[k - 1] = _with_unit(columns[k - 1], typed.pop())
    headings = tuple(column.name for column in columns if column.name)
    return Layout(separator, tuple(columns), rows[start][0], sample, tuple(m or usual_mark for m in marks), headings)


@functools.lru_cache(maxsize=4096)
def is_value(field: str) -> bool:
    return is_number(field) or match_time(field) is not None


def _value_count(row: list[str]) -> int:
    return sum(map(is_value, row))


def _word_count(row: list[str]) -> int:
    return sum(not is_value(field) and not is_missing(field) for field in row)


def _find_separator(lines: list[str]) -> str | None:
    """The separator that cuts the most values out of the lines. A list in brackets counts as one."""
    lines = [_LIST.sub("0", line) for line in lines]
    for candidates in (SEPARATORS, (SPACES,)):
        counts = {each: [_value_count(split_line(line, each)) for line in lines] for each in candidates}
        totals = {each: sum(count for count in counts[each] if count >= 2) for each in candidates}
        best = max(totals, key=totals.__getitem__)
        if totals[best] and (best != "," or not _has_decimal_commas_between_spaces(lines[-1])):
            return best
    return None


def _has_decimal_commas_between_spaces(line: str) -> bool:
    return len(line.split()) > 2 and all(map(is_value, line.split()))


def _is_heading(row: list[str], filled: int) -> bool:
    named = sum(bool(field.strip()) for field in row)
    return _word_count(row) >= 2 and named >= min(_MIN_HEADING_SHARE * filled, 3)


def _is_units(row: list[str]) -> bool:
    given = [field.strip() for field in row if field.strip(" -")]
    units = [field for field in given if not is_value(field) and (parse_unit(field) or field[0] in "([")]
    return 2 * len(units) >= len(given) > 0 and not any(is_value(field) and field != "1" for field in given)


def _find_data(rows: list[list[str]], filled: int, typical: list[list[str]]) -> int:
    """The first row of data: the one below the heading or, if there is no heading, the first with values."""
    usual_words = median_high(map(_word_count, typical))
    width = median_high(map(len, typical))

    def is_data(row: list[str]) -> bool:
        return _value_count(row) >= 1 and _word_count(row) <= usual_words + 1 and 2 * len(row) > width

    for at, row in enumerate(rows[:-1]):
        if _is_heading(row, filled) and not is_data(row):
            start = at + 1 + (_is_units(rows[at + 1]) and at + 2 < len(rows))
            below = rows[start : start + _PROOF_ROWS]
            if is_data(below[0]) and sum(map(is_data, below)) >= len(below) - 1 and not _heads(below, filled):
                return start
    return next(at for at, row in enumerate(rows) if _value_count(row) >= 2)


def _heads(rows: list[list[str]], filled: int) -> bool:
    """Whether one of the rows is a heading made of words alone."""
    return any(_is_heading(row, filled) and not _value_count(row) for row in rows)


def _mend_spaced(line: str, row: list[str], separator: str) -> list[str]:
    """Between spaces, a heading may hold single spaces itself."""
    if separator != SPACES or '"' in line:
        return row
    line = line.strip().lstrip("#%~ ")
    return re.split(r"\s{2,}", line) if "  " in line else re.split(r"(?<!/) (?![(\[/])", line)


def _columns(above: list[list[str]], filled: int) -> list[Column]:
    """The columns, from the one or two rows above the data."""
    *upper_rows, lower = above
    upper = upper_rows[0] if upper_rows and _is_heading(upper_rows[0], filled) else []
    if upper and _is_units(lower):
        units = lower + [""] * len(upper)
        return [parse_heading(k, name, units[k]) for k, name in enumerate(upper)]
    upper = upper + [""] * len(lower)  # a heading merged over two rows stands in the upper one
    return [parse_heading(k, name if name.strip() else upper[k]) for k, name in enumerate(lower)]


def _with_typed_unit(column: Column, fields: tuple[str, ...]) -> Column:
    """A column with no unit in its heading takes the one that is typed beside its first number."""
    typed = unit_beside(next((field for field in fields if not is_missing(field)), ""))
    return _with_unit(column, typed)


def _with_unit(column: Column, text: str) -> Column:
    unit = parse_unit(text)
    return dataclasses.replace(column, unit=unit, unit_text=text) if unit and not column.unit else column
