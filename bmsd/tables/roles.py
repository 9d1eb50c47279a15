"""Which column is the time, the current, the voltage, the temperature and the reference SOC."""

import re
from collections.abc import Iterable, Iterator

import numpy as np

from bmsd.errors import BmsdError, suggestion
from bmsd.tables.counters import unix_unit
from bmsd.tables.headings import Column, parse_heading
from bmsd.tables.table import Table
from bmsd.tables.times import match_time
from bmsd.units import Quantity, Unit

ROLES: tuple[Quantity, ...] = ("time", "current", "voltage", "temperature", "soc")

_OF_CELL = "(?:cell|bat|batt|battery|terminal|measured|meas|actual)?"
_KEYS: dict[Quantity, tuple[str, ...]] = {  # patterns of `Column.key`, the likeliest first
    "time": (
        "(?:test|total|elapsed|run|lauf|progr?|programm?|accumulated|cumulative)time|timeelapsed|elapsed|test",
        "time|t",
        "unixtime|epoch|uts|(?:abs|absolute|real|system|dpt)?(?:date)?time(?:stamp)?(?:iso|utc)?|date",
        "(?:relative|rel)time|seconds|secs|millis|duration",
        "steptime",
    ),
    "current": (
        f"{_OF_CELL}(?:current|curr|cur|amps|i){_OF_CELL}",
        "(?:pack|load|dc|total)current|currentpack|ipack",
    ),
    "voltage": (f"{_OF_CELL}(?:voltage|volts?|vol|potential|v|u){_OF_CELL}|ecell", "ewe"),
    "temperature": (
        f"(?:(?:cell)?surface|{_OF_CELL})(?:temperature|temperatur|temp){_OF_CELL}|t(?:cell|bat|batt|surface|surf)",
        r"(?:surface|aux|log|cell)?(?:temperature|temperatur|temp|t)t?0*1|auxtemp(?:erature)?|t",
        r"(?:(?:avg|mean|average)temp(?:erature)?|temp(?:erature)?(?:avg|mean|average))",
        r"(?:surface|aux|log|cell)?(?:temperature|temperatur|temp|t)t?\d+",
        r"(?:surface|aux|log|cell)(?:temperature|temp)(?!rate|set|lim)\w+",
        "(?:ambient|amb|chamber|env|environment)temp(?:erature?)?|t(?:amb|env)|temp(?:erature)?(?:ambient|chamber)",
    ),
    "soc": ("soc(?:ref|reference|true|truth)|(?:ref|reference|true)soc", "soc|stateofcharge"),
}
_NEVER_BY_UNIT = {"pack", "total", "set", "setpoint", "limit", "step", "bms", "ocv", "delta", "d"}
_UNCLEAR_DEGREES = ("c", "f", "k", "deg", "°")  # also of "Cycle C", a C-rate and a phase angle
_PROBE = re.compile(r"temp|therm|cell|bat|surf|case|probe|sensor|ntc|aux|ambient|chamber|^tc?\d*$")
_UNIX_SPAN_SHARE = 0.01  # half a year, for the first rows
_LISTED_COLUMNS = 12


def find_column(table: Table, role: Quantity) -> Column | None:
    return next(find_columns(table, role, refuse_twins=True), None)


def find_columns(table: Table, role: Quantity, refuse_twins: bool = False) -> Iterator[Column]:
    """The columns that may play a role, the likeliest first: by their names, or by being alone with such a unit."""
    fitting = [column for column in table.columns if not column.unit or column.unit.quantity == role]
    if role == "temperature":  # a lone T is the time unless its unit says otherwise, or there is a t as well
        fitting = [c for c in fitting if c.key != "t" or c.unit or (c.name == "T" and _has(table, "t"))]
    elif role == "time":
        fitting = [c for c in fitting if c.unit or (c.key != "test" and (c.name != "T" or not _has(table, "t")))]
    for pattern in _KEYS[role]:
        found = [column for column in fitting if re.fullmatch(pattern, column.key)]
        if found := [column for column in found if table.sample(column)] or found:
            twins = len({column.unit or Unit(role) for column in found}) < len(found)
            if twins and refuse_twins and role in ("current", "voltage"):
                names = " and ".join(repr(column.name) for column in found[:2])
                raise BmsdError(f"{table.path}: both {names} may be the {role}; choose with --column {role}=NAME")
            yield from found
    by_unit = [column for column in fitting if column.unit and not _NEVER_BY_UNIT & set(column.words)]
    if role == "temperature":
        by_unit = [c for c in by_unit if c.unit_text.lower() not in _UNCLEAR_DEGREES or _PROBE.search(c.key)]
    if len(by_unit) == 1 and role != "soc":
        yield by_unit[0]
    elif role == "temperature":
        yield from (column for column in by_unit if re.fullmatch(r"(?:surface|aux|log|cell)\d+", column.key))


def cell_columns(table: Table) -> list[Column]:
    """The numbered voltages, if there are several."""
    numbered = [column for column in table.columns if re.fullmatch(r"(?:cell|voltage|volt|v|u)+\d+\D*", column.key)]
    found = [column for column in numbered if not column.unit or column.unit.quantity == "voltage"]
    return found if len(found) > 1 else []


def find_time(table: Table, chosen: Column | None = None) -> list[Column]:
    """What `Table.blocks` takes as its time: one column, or a date and a time of day."""
    clocks = [column for column in table.columns if table.holds_clock(column)]
    time = chosen or find_column(table, "time") or next(iter(clocks), None) or _unix_time(table)
    if time is None:
        raise no_column(table, "time")
    if time.index not in [column.index for column in clocks]:
        return [time]
    dates = [column for column in clocks if _has_part(table, column, "date")]
    if not _has_part(table, time, "date"):
        bare_dates = [column for column in dates if not _has_part(table, column, "first")]
        if time.key in ("time", "timeofday", "clock") and dates:
            # Beside a full date, "Time" is a step's own on some cyclers.
            return [bare_dates[0], time] if bare_dates else [time if chosen else dates[0]]
    elif not _has_part(table, time, "first"):
        return [time, *[column for column in clocks if column not in dates][:1]]
    return [time]


def chosen_columns(table: Table, choices: Iterable[str]) -> dict[str, Column]:
    """The columns that the user named, each as `ROLE=HEADING` or `ROLE=NUMBER`, with an optional `[UNIT]`."""
    chosen = {}
    for choice in choices:
        role, _, name = (part.strip() for part in choice.partition("="))
        if role.lower() not in ROLES or not name:
            raise BmsdError(f"--column {choice!r}: write ROLE=HEADING, where ROLE is one of {', '.join(ROLES)}")
        chosen[role.lower()] = named_column(table, name)
    return chosen


def named_column(table: Table, name: str) -> Column:
    """The column with this heading, or with this number from 1. A unit in `name` overrules the heading's."""
    wanted = parse_heading(0, name)
    for matches in (
        lambda column: wanted.name in (column.name, column.alias),
        lambda column: column.name.casefold() == wanted.name.casefold(),
        lambda column: (column.key, column.unit) == (wanted.key, wanted.unit),
        lambda column: wanted.key in (column.key, re.sub(r"[\W_]", "", column.name.casefold())),
        lambda column: str(column.index + 1) == wanted.key,
    ):
        if found := next(filter(matches, table.columns), None):
            return found.with_unit_of(wanted) if wanted.unit or (wanted.unit_text and not found.unit_text) else found
    hint = suggestion(name, [column.name for column in table.columns])
    raise BmsdError(f"{table.path}: no column {name!r} among {_listed(table)}{hint}")


def no_column(table: Table, role: Quantity) -> BmsdError:
    return BmsdError(f"{table.path}: found no {role} among {_listed(table)}; name it with --column {role}=NAME")


def _unix_time(table: Table) -> Column | None:
    """The first column that has no unit and counts on like Unix time, whatever it is called."""
    for column in table.columns:
        values = np.zeros(0) if column.unit else table.sample_values(column)
        if len(values) > 1 and 0 < np.ptp(values) < _UNIX_SPAN_SHARE * values.min() and unix_unit(values.min())[0]:
            return column
    return None


def _has(table: Table, name: str) -> bool:
    return any(column.name == name for column in table.columns)


def _has_part(table: Table, column: Column, part: str) -> bool:
    return any((match := match_time(field)) and match[part] for field in table.sample(column))


def _listed(table: Table) -> str:
    more = len(table.columns) - _LISTED_COLUMNS
    names = ", ".join(repr(column.name) for column in table.columns[:_LISTED_COLUMNS])
    return f"the columns {names}" + (f" and {more} more" if more > 0 else "")
