"""Dates, times of day and durations, as seconds. A date with no zone is taken as UTC."""

import functools
import math
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from datetime import date
from typing import Any

import numpy as np

from bmsd.arrays import Floats

DAY_S = 86400
CALENDAR_FROM_S = 1e9
"""A clock beyond this, the year 2001, tells the date; one below it counts from when the logger started."""
MAX_TIME_CHARS = 80

_DIGITS_TO_ZERO = str.maketrans("123456789", "0" * 9)
_EXACT_DIGITS = 13  # so many hours are no longer a whole number of seconds in a float
_LEAST_TOGETHER = 20
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_GERMAN_MONTHS = {"mär": "mar", "mrz": "mar", "mai": "may", "okt": "oct", "dez": "dec"}
_ZONES_H = {  # where a name has several meanings, that of Europe or North America
    "wet": 0,
    "west": 1,
    "bst": 1,
    "cet": 1,
    "cest": 2,
    "mez": 1,
    "mesz": 2,
    "eet": 2,
    "eest": 3,
    "msk": 3,
    "ast": -4,
    "adt": -3,
    "est": -5,
    "edt": -4,
    "cst": -6,
    "cdt": -5,
    "mst": -7,
    "mdt": -6,
    "pst": -8,
    "pdt": -7,
    "akst": -9,
    "akdt": -8,
    "hst": -10,
    "brt": -3,
    "sast": 2,
    "ist": 5.5,
    "hkt": 8,
    "sgt": 8,
    "jst": 9,
    "kst": 9,
    "awst": 8,
    "acst": 9.5,
    "acdt": 10.5,
    "aest": 10,
    "aedt": 11,
    "nzst": 12,
    "nzdt": 13,
}
_EPOCH = date(1970, 1, 1).toordinal()
_DATE = r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}|\d{1,2}[-/ ][a-z]{3,9}[-/ ]\d{2,4}|[a-z]{3,9}\.? \d{1,2},? \d{4}"
_TIME = re.compile(
    rf"(?:(?P<date>{_DATE})(?:[t_, ]+|$)|(?P<days>\d+) ?(?:d|days?|[ .](?=\d+:\d+:))[, ]*)?"
    r"(?:(?P<first>\d+):(?P<second>\d\d?)(?::(?P<third>\d\d?))?(?:[.,:](?P<fraction>\d+))?)?"
    r" ?(?P<half>[ap]m)? ?(?:z|utc|gmt)?(?:(?P<zone>[-+]\d\d):?(?P<zone_minutes>\d\d)?)?"
)
_MAY_BE_TIME = re.compile(r"\d[:年년时時]|\d{8}[t_ -]\d|^\d{17}$|[a-z]{3}.*\d{4}")
_Respelling = str | Callable[[re.Match[str]], str]
_RESPELLINGS: tuple[tuple[re.Pattern[str], _Respelling], ...] = tuple(
    (re.compile(pattern), plain)
    for pattern, plain in (
        (r"^((?:19|20)\d\d)([01]\d)([0-3]\d)[t_ -](\d\d):?(\d\d):?(\d\d)", r"\1-\2-\3 \4:\5:\6"),
        (r"^(20\d\d)([01]\d)([0-3]\d)([0-2]\d)([0-5]\d)([0-5]\d)(\d{3})$", r"\1-\2-\3 \4:\5:\6.\7"),
        (r"(\d+) ?[年년] ?(\d+) ?[月월] ?(\d+) ?[日일] ?", r"\1-\2-\3 "),
        (r"(\d+)[时時点](\d+)分(?:([\d.]+)秒)?", lambda found: ":".join(filter(None, found.groups()))),
        (r"([上下]午) ?([\d:.]+)", lambda found: found[2] + (" am" if found[1] == "上午" else " pm")),
        (r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? |(?<=\d)(?:st|nd|rd|th)\b| at(?= )| uhr$| ?[(\[].*[)\]]$", ""),
        (r"\b([ap])\. ?m\.", r"\1m"),
        ("|".join(_GERMAN_MONTHS), lambda found: _GERMAN_MONTHS[found[0]]),
        (r"^(\d\d?)\. ?([a-z]{3,9})\.? ?(\d+)", r"\1 \2 \3"),
        (r"^([a-z]{3} \d\d?) (\d+:.*) (\d{4})$", r"\1 \3 \2"),  # C's and Java's: the year comes last
        (r"(?<=[-+]\d{4}) [a-z]+$|(?<=[-+]\d\d:\d\d) [a-z]+$", ""),
        (r"(?<=utc|gmt)([-+])(\d)\b", r"\g<1>0\2"),
        (rf" ?(?<![a-z])({'|'.join(_ZONES_H)})$", lambda found: _offset(_ZONES_H[found[1]])),
        (r"(?<=:\d\d) (?:[a-z]{2,4}t|[a-z]+/[a-z_/]+)$", ""),  # any other zone is taken as UTC
    )
)


def _offset(hours: float) -> str:
    return f"{int(hours):+03}:{abs(hours) % 1 * 60:02.0f}"


def match_time(field: str) -> re.Match[str] | None:
    """The parts of a date, a date with a time, a time of day or a duration with colons."""
    text = " ".join(field.split()).lower()
    if len(text) > MAX_TIME_CHARS:
        return None
    match = _TIME.fullmatch(text)
    if not match and _MAY_BE_TIME.search(text):
        text = unicodedata.normalize("NFKC", text)
        for pattern, plain in _RESPELLINGS:
            text = pattern.sub(plain, text)
        match = _TIME.fullmatch(text.strip())
    return match if match and (match["date"] or match["first"]) else None


def parse_time(field: str, day_first: bool, hours_first: bool = False) -> float:
    """Unix time for a date, else seconds; NaN if it is neither. `12:30` is minutes and seconds unless `hours_first`."""
    match = match_time(field)
    if not match:
        return math.nan
    midnight_s = _midnight_s(match["date"], day_first) if match["date"] else 0.0
    return float(_seconds(match, lambda part: int(match[part] or 0), midnight_s, hours_first))


def parse_times(fields: Sequence[str], day_first: bool, hours_first: bool = False) -> Floats:
    """`parse_time` of fields cut from lines. Those that differ only in their digits are read together, for speed."""
    alike: defaultdict[str, list[int]] = defaultdict(list)
    for row, shape in enumerate("\n".join(fields).translate(_DIGITS_TO_ZERO).split("\n") if fields else ()):
        alike[shape].append(row)
    times_s = np.empty(len(fields))
    for shape, rows in alike.items():
        texts, match = [fields[row] for row in rows], _TIME.fullmatch(shape.lower())
        plain = shape.isascii() and shape == " ".join(shape.split()) and "0" * _EXACT_DIGITS not in shape
        if match and plain and len(rows) >= _LEAST_TOGETHER and match_time(shape):
            times_s[rows] = _parse_alike(texts, match, day_first, hours_first)
        else:
            times_s[rows] = [parse_time(text, day_first, hours_first) for text in texts]
    return times_s


def _parse_alike(fields: list[str], shape: re.Match[str], day_first: bool, hours_first: bool) -> Any:
    """Every field has its parts where `shape` has them."""
    letters = np.frombuffer("".join(fields).lower().encode(), np.uint8).reshape(len(fields), -1)

    def number(part: str) -> Any:
        total = np.zeros(len(fields))
        for place in range(*shape.span(part)):
            if shape.string[place] == "0":  # a zone's sign is not
                total = 10 * total + (letters[:, place] - ord("0"))
        return total

    midnights_s = np.zeros(len(fields))
    if shape["date"]:
        dates = letters[:, slice(*shape.span("date"))]
        is_new = np.append(True, (dates[1:] != dates[:-1]).any(axis=1))
        midnights_s = np.array([_midnight_s(each.tobytes().decode(), day_first) for each in dates[is_new]])
        midnights_s = midnights_s[is_new.cumsum() - 1]
    return _seconds(shape, number, midnights_s, hours_first)


def _seconds(match: re.Match[str], number: Callable[[str], Any], midnight_s: Any, hours_first: bool) -> Any:
    """`number` gives a part's digits as a whole number, or as an array of them. A part that is left out is 0."""
    start_s = midnight_s + DAY_S * number("days")
    if not match["first"]:
        return start_s
    first, second, fraction = number("first"), number("second"), number("fraction") / 10 ** len(match["fraction"] or "")
    if not match["third"] and not (match["date"] or match["half"] or hours_first):
        return start_s + 60 * first + second + fraction
    hours = first % 12 + 12 * (match["half"] == "pm") if match["half"] else first
    zone_s = (3600 * abs(number("zone")) + 60 * number("zone_minutes")) * (-1 if "-" in (match["zone"] or "") else 1)
    return start_s + 3600 * hours + 60 * second + number("third") - zone_s + fraction


def stated_day_first(heading: str) -> bool | None:
    """What a heading such as `Date (mm/dd/yyyy)` or `Time [day first]` says of the order; None if nothing."""
    found = re.search(r"\b(?:(?P<day>day first|(?:dd?|tt)[-/.]mm?)|month first|mm?[-/.]dd?)\b", heading.lower())
    return found and bool(found["day"])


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
        return True if seen and all(_midnight_s(text, True) == _midnight_s(text, False) for text in seen) else None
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
