"""Dates, times of day and durations, as seconds. A date with no zone is taken as UTC."""

import functools
import math
import re
from collections.abc import Iterable
from datetime import date

DAY_S = 86400
MAX_TIME_CHARS = 64

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_EPOCH = date(1970, 1, 1).toordinal()
_DATE = r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}|\d{1,2}[-/ ][a-z]{3,9}[-/ ]\d{2,4}|[a-z]{3,9}\.? \d{1,2},? \d{4}"
_TIME = re.compile(
    rf"(?:(?P<date>{_DATE})(?:[t_, ]+|$)|(?P<days>\d+) ?(?:d|days?|[ .](?=\d+:\d+:))[, ]*)?"
    r"(?:(?P<first>\d+):(?P<second>\d\d?)(?::(?P<third>\d\d?))?(?:[.,:](?P<fraction>\d+))?)?"
    r" ?(?P<half>[ap]m)? ?(?:z|utc|gmt)?(?:(?P<zone>[-+]\d\d):?(?P<zone_minutes>\d\d)?)?"
)


def match_time(field: str) -> re.Match[str] | None:
    """The parts of a date, a date with a time, a time of day or a duration with colons."""
    text = " ".join(field.split()).lower()
    match = _TIME.fullmatch(text) if len(text) <= MAX_TIME_CHARS else None
    return match if match and (match["date"] or match["first"]) else None


def parse_time(field: str, day_first: bool, hours_first: bool = False) -> float:
    """Unix time for a date, else seconds; NaN if it is neither. `12:30` is minutes and seconds unless `hours_first`."""
    match = match_time(field)
    if not match:
        return math.nan
    start_s = _midnight_s(match["date"], day_first) if match["date"] else int(match["days"] or 0) * DAY_S
    if not match["first"]:
        return start_s
    first, second, fraction = int(match["first"]), int(match["second"]), float(f"0.{match['fraction'] or 0}")
    if not match["third"] and not (match["date"] or match["half"] or hours_first):
        return start_s + 60 * first + second + fraction
    hours = first % 12 + 12 * (match["half"] == "pm") if match["half"] else first
    zone_s = 0
    if match["zone"]:
        zone_s = 3600 * int(match["zone"]) + 60 * int(match["zone"][0] + (match["zone_minutes"] or "0"))
    return start_s + 3600 * hours + 60 * second + int(match["third"] or 0) - zone_s + fraction


def day_comes_first(fields: Iterable[str]) -> bool | None:
    """Whether `01/02/2024` is in February, from a column of dates. None if it holds one date, which fits both.

    A number over 12 settles it. Otherwise the reading in which the dates lie closer together wins.
    """
    seen: dict[str, None] = {}
    for field in fields:
        match = match_time(field)
        if not match or not match["date"] or match["date"] in seen:
            continue
        as_day_first, as_month_first = (_midnight_s(match["date"], order) for order in (True, False))
        if math.isnan(as_day_first) != math.isnan(as_month_first):
            return math.isnan(as_month_first)
        if not re.fullmatch(r"\d\d?[-/]\d\d?[-/]\d+", match["date"]):
            return True  # the year or a month's name shows the order, or dots do
        if not math.isnan(as_day_first):
            seen[match["date"]] = None
    if len(seen) < 2:
        return None
    day_first, month_first = ([_midnight_s(text, order) for text in seen] for order in (True, False))
    return max(day_first) - min(day_first) <= max(month_first) - min(month_first)


@functools.lru_cache(maxsize=64)
def _midnight_s(text: str, day_first: bool) -> float:
    first, second, third = re.findall(r"[a-z]+|\d+", text)
    if first.isdigit() and len(first) == 4:
        year, month, day = first, second, third
    elif second.isalpha() or (day_first and first.isdigit()):
        day, month, year = first, second, third
    else:
        month, day, year = first, second, third
    try:
        number = _MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month)
        return float((date(int(year) + 2000 * (len(year) <= 2), number, int(day)).toordinal() - _EPOCH) * DAY_S)
    except ValueError:
        return math.nan
