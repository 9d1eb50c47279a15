"""Numbers as people and spreadsheets type them."""

import math
import re
import unicodedata
from collections.abc import Iterable

from bmsd.units import Unit, parse_unit

MAX_NUMBER_CHARS = 64

_MISSING = frozenset(
    ["", "-", "--", "---", "na", "n/a", "#n/a", "nan", "null", "none", "nat", "?", "unavailable", "unknown"]
)
_NUMBER = re.compile(
    r"(?P<sign>[-+(]?) ?(?P<digits>[.,]?\d+(?:[.,' ]\d+)*\.?)(?P<exponent>[eE][-+]?\d+)?(?P<close>[-)]?) ?(?P<unit>\D*)"
)
_GROUPED = {mark: re.compile(rf"[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+") for mark in ".,' "}


def is_missing(field: str) -> bool:
    return field.strip().casefold() in _MISSING


def is_number(field: str) -> bool:
    match = _match(field)
    if not match or (match["unit"] and not parse_unit(match["unit"])):
        return False
    return _plain_digits(match["digits"], "").replace(".", "", 1).isdigit()


def decimal_mark(fields: Iterable[str]) -> str:
    """The decimal mark that these fields prove, or "" if none does: `1,234` proves nothing, `1,23` does."""
    votes = {".": 0, ",": 0}
    for field in fields:
        if match := _match(field):
            digits = match["digits"]
            last = max(digits.rfind("."), digits.rfind(","))
            if last >= 0 and digits.count(digits[last]) == 1 and not _GROUPED[digits[last]].fullmatch(digits):
                votes[digits[last]] += 1
    return max(votes, key=votes.__getitem__) if any(votes.values()) else ""


def parse_number(field: str, mark: str, unit: Unit | None = None) -> float | None:
    """The value of a field in the column's `unit`: NaN if it is marked as missing, None if it cannot be read.

    `mark` is the column's decimal mark, or "" if that is not known.
    """
    if mark != ",":
        try:
            return float(field) if "_" not in field else None
        except ValueError:
            pass
    if is_missing(field):
        return math.nan
    match = _match(field)
    if not match or (match["sign"] == "(") != (match["close"] == ")"):
        return None
    try:
        value = float(_plain_digits(match["digits"], mark) + (match["exponent"] or ""))
    except ValueError:
        return None
    value = -value if match["sign"] == "-" or match["close"] else value
    if not match["unit"]:
        return value
    own = parse_unit(match["unit"])
    if not own or not unit or own.quantity != unit.quantity:
        return None
    return value if own == unit else (value * own.scale + own.offset - unit.offset) / unit.scale


def unit_beside(field: str) -> str:
    """The unit that is typed beside a number, or ""."""
    match = _match(field)
    return match["unit"] if match and parse_unit(match["unit"]) else ""


def _match(field: str) -> re.Match[str] | None:
    if len(field) > MAX_NUMBER_CHARS:
        field = field.strip()
        if len(field) > MAX_NUMBER_CHARS:
            return None
    if not field.isascii():
        field = unicodedata.normalize("NFKC", field).replace("−", "-").replace("–", "-").replace("’", "'")
    return _NUMBER.fullmatch(field.strip().lstrip("'"))


def _plain_digits(digits: str, mark: str) -> str:
    """The digits with a decimal point and without the marks between thousands."""
    last = max(digits.rfind("."), digits.rfind(","))
    whole, fraction = digits, ""
    if last >= 0 and digits.count(digits[last]) == 1:
        groups_thousands = mark not in ("", digits[last]) and _GROUPED[digits[last]].fullmatch(digits)
        if not groups_thousands:
            whole, fraction = digits[:last], digits[last + 1 :]
    if any(pattern.fullmatch(whole) for pattern in _GROUPED.values()):
        whole = re.sub(r"\D", "", whole)
    return f"{whole}.{fraction}"
