"""What a time that is a plain number counts, where its heading gives no unit."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from bmsd.arrays import Floats
from bmsd.tables.times import DAY_S

_UNIX_UNITS = (("ns", 1e-9), ("µs", 1e-6), ("ms", 1e-3), ("s", 1.0))
_UNIX_TIMES_S = (1e9, 5e9)  # 2001 to 2128
_UPTIME_STEPS_MS = (100, 1100)  # after 12 days, a count of milliseconds is as large as Unix time
_UNITS = {"µs": 1e-6, "ms": 1e-3, "seconds": 1.0, "minutes": 60.0, "hours": 3600.0, "days": float(DAY_S)}
_SAME_PACE = 1.3  # the dates may be in whole seconds, and a cycler's time stops while its test is paused
_MIN_DATED_S = 5.0
_SPREADSHEET_DAYS = (30000, 80000)  # 1982 to 2119, in days since 1900
_SPREADSHEET_EPOCH_DAYS = 25569
_SHORTEST_STEP_S = 5e-4  # no battery's table has its rows closer together
_LONGEST_STEP_DAYS = 0.05
_DATE_FORMS = {0: "", 1: "D", 2: "DD", 3: "MDD", 4: "MMDD", 5: "YMMDD", 6: "YYMMDD", 8: "YYYYMMDD"}


class Counter(NamedTuple):
    to_seconds: Callable[[Floats], Floats]
    meaning: str
    """To tell the user."""
    assumed: bool = False
    """True if nothing in the table shows it."""
    wraps_at_midnight: bool = False


def scaled(scale: float, meaning: str = "", assumed: bool = False) -> Counter:
    return Counter(lambda numbers: numbers * scale, meaning, assumed)


def tell_counter(numbers: Floats, dates_s: Floats | None, named_date: bool) -> Counter:
    """From the column's first numbers and, if another column has dates, from those of the same rows."""
    known = numbers[np.isfinite(numbers)]
    if len(known) and (counter := _clock_digits(known) or _spreadsheet_days(known, named_date)):
        return counter
    if dates_s is not None and (counter := _by_dates(numbers, dates_s)):
        return counter
    name, scale = unix_unit(float(np.median(known)) if len(known) else 0.0)
    step = np.median(np.diff(known)) if len(known) > 1 else 0
    may_be_uptime = name == "s" and _UPTIME_STEPS_MS[0] <= step <= _UPTIME_STEPS_MS[1]
    return scaled(scale, f"Unix time in {name}", bool(may_be_uptime)) if name else scaled(1.0, "seconds", assumed=True)


def unix_unit(number: float) -> tuple[str, float]:
    """The unit in which a number is a Unix time, and its seconds; "" and NaN if there is none."""
    low_s, high_s = _UNIX_TIMES_S
    return next(((name, scale) for name, scale in _UNIX_UNITS if low_s < number * scale <= high_s), ("", np.nan))


def _by_dates(numbers: Floats, dates_s: Floats) -> Counter | None:
    both = np.isfinite(numbers + dates_s)
    lag = max(int(both.sum()) // 4, 1)
    counted, passed_s = (each[both][lag:] - each[both][:-lag] for each in (numbers, dates_s))
    usable = (counted * passed_s > 0) & (np.abs(passed_s) >= _MIN_DATED_S)
    pace_s = float(np.median(passed_s[usable] / counted[usable])) if usable.any() else 0.0
    fitting = (name for name, scale in _UNITS.items() if 1 / _SAME_PACE < pace_s / scale < _SAME_PACE)
    return next((scaled(_UNITS[name], f"{name}, as the dates beside it show") for name in fitting), None)


def _spreadsheet_days(numbers: Floats, named_date: bool) -> Counter | None:
    """As seconds, their steps would be too short, or odd fractions which as days are whole seconds."""
    if not _SPREADSHEET_DAYS[0] < np.median(numbers) < _SPREADSHEET_DAYS[1]:
        return None
    steps = np.diff(np.unique(numbers))
    step = np.median(steps) if len(steps) else np.inf
    whole_seconds = step < _LONGEST_STEP_DAYS and _are_whole(steps * DAY_S, 0.1) and not _are_whole(steps * 1e4, 1e-3)
    if not (named_date or step < _SHORTEST_STEP_S or whole_seconds):
        return None
    return Counter(lambda days: np.round((days - _SPREADSHEET_EPOCH_DAYS) * DAY_S, 3), "a spreadsheet's days")


def _are_whole(numbers: Floats, within: float) -> bool:
    return bool(np.mean(np.abs(numbers - np.round(numbers)) < within) > 0.9)


def _clock_digits(numbers: Floats) -> Counter | None:
    """A clock written without its marks, such as 20240304105800 or 105800."""
    for factor, tail in ((1, "hhmmss"), (100, "hhmm")):
        digits = len(str(int(np.median(numbers) * factor // 1e6)).lstrip("0"))
        if digits not in _DATE_FORMS or (factor > 1 and digits != len("YYYYMMDD")):
            continue
        to_seconds = partial(_from_digits, date_digits=digits, factor=factor)
        time_s = to_seconds(numbers)
        sound = np.isfinite(time_s)
        if sound.mean() > 0.99 and (digits == len("YYYYMMDD") or _is_steadier(time_s[sound], numbers[sound])):
            return Counter(to_seconds, f"the digits {_DATE_FORMS[digits]}{tail}", wraps_at_midnight=not digits)
    return None


def _is_steadier(time_s: Floats, numbers: Floats) -> bool:
    """Whether the numbers jump where a minute ends, from 59 to 100, and as a clock they do not."""
    clock_steps, plain_steps = np.abs(np.diff(time_s)), np.abs(np.diff(numbers))
    carries = np.abs(clock_steps - plain_steps) > 1
    if not (clock_steps > 0).any() or carries.sum() < (1 if np.median(numbers) >= 1e4 else 2):
        return False
    usual = np.median(clock_steps[clock_steps > 0]), np.median(plain_steps[plain_steps > 0])
    as_clock, as_plain = (
        np.minimum(np.abs(steps[carries] / step - 1), 1).mean()
        for steps, step in zip((clock_steps, plain_steps), usual, strict=True)
    )
    return bool(as_clock < as_plain)


def _from_digits(numbers: Floats, date_digits: int, factor: int) -> Floats:
    """NaN for what is no date or time. Without a year, the seconds count from the start of the year, month or day."""
    numbers = np.where((numbers >= 0) & (numbers * factor < 1e14), numbers * factor, np.nan)
    whole = np.nan_to_num(numbers).astype(np.int64)
    year, (month, day, hour, minute, second) = whole // 10**10, (whole // 100**k % 100 for k in range(4, -1, -1))
    sound = (hour < 24) & (minute < 60) & (second < 60) & (day <= 31) & ((day > 0) == bool(date_digits))
    days = day
    if date_digits > len("DD"):
        year = year if date_digits == len("YYYYMMDD") else year + 2000
        sound &= (month >= 1) & (month <= 12) & (year >= 1970) & (year < 2100)
        months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
        days = months.astype("datetime64[D]").astype(np.int64) + day - 1
    time_s: Floats = days * DAY_S + 3600 * hour + 60 * minute + second + np.round(numbers - whole, 3)
    return np.where(sound, time_s, np.nan)
