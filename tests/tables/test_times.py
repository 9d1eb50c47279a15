from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from bmsd.errors import BmsdError
from bmsd.tables.counters import tell_counter
from bmsd.tables.times import parse_time, parse_times
from tests.tables.sample import PLAIN, assert_is_the_sample, table, timed

MOMENT_S = datetime(2024, 3, 4, 13, 5, 9, tzinfo=UTC).timestamp()


@pytest.mark.parametrize(
    "text",
    [
        "2024-03-04 14:05:09 CET",
        "2024-03-04 15:05:09 MESZ",
        "03/04/2024 8:05:09 AM EST",
        "2024-03-04 18:35:09 IST",
        "2024-03-04 21:05:09 UTC+8",
        "2024-03-04 14:05:09 +0100 CET",
        "2024-03-04T14:05:09+01:00[Europe/Berlin]",
        "2024-03-04 13:05:09 XYZT",
        "Mon Mar 04 14:05:09 CET 2024",
        "Mon Mar  4 13:05:09 2024",
        "Mon, 04 Mar 2024 13:05:09 GMT",
        "Mon Mar 04 2024 14:05:09 GMT+0100 (Central European Standard Time)",
        "March 4th, 2024 at 1:05:09 p.m.",
        "4. März 2024 13:05:09",
        "2024年03月04日 13:05:09",
        "2024年3月4日13时05分09秒",
        "2024/3/4 下午1:05:09",
        "20240304T130509Z",
        "20240304_130509",
        "20240304130509000",
    ],
)
def test_each_spelling_of_a_moment_is_the_same_time(text):
    assert parse_time(text, day_first=False) == MOMENT_S


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%d %H:%M:%S",
        "%Y-%m-%dT%H:%M:%S.%fZ",
        "%Y-%m-%d %H:%M:%S-03:30",
        "%Y-%m-%d %H:%M:%S CET",
        "%m/%d/%Y %I:%M:%S %p",
        "%d-%b-%y  %H:%M",
        "%Y年%m月%d日 %H:%M:%S",
        "%j days, %H:%M:%S",
        "%M:%S,%f",
        "%Y-%d-%m",
    ],
)
def test_a_column_of_times_reads_as_each_of_its_fields_does(spelling):
    seconds = np.random.default_rng(0).uniform(0, 20_000, 600).cumsum()
    fields = [f"{datetime(2023, 12, 20) + timedelta(seconds=each):{spelling}}".replace(" 0", " ") for each in seconds]
    fields[::17] = ["", "n/a", "12"] * 12
    expected = [parse_time(field, day_first=False) for field in fields]
    assert np.isfinite(expected).sum() > 100
    np.testing.assert_array_equal(parse_times(fields, day_first=False), expected)


STAMPS = {
    "a spreadsheet's days": lambda at: (at - datetime(1899, 12, 30)) / timedelta(days=1),
    "days in nine decimals": lambda at: f"{(at - datetime(1899, 12, 30)) / timedelta(days=1):.9f}",
    "all digits": lambda at: f"{at:%Y%m%d%H%M%S}",
    "a short year": lambda at: f"{at:%y%m%d%H%M%S}",
    "no year": lambda at: int(f"{at:%m%d%H%M%S}"),
    "no date, over midnight": lambda at: int(f"{at:%H%M%S}"),
}


@pytest.mark.parametrize("form", STAMPS)
def test_a_clock_that_looks_like_a_number_is_not_taken_as_seconds(read, form):
    assert_is_the_sample(read(timed("timestamp", STAMPS[form])))


@pytest.mark.parametrize("step_s", [1, 5, 10, 30, 60, 300, 3600])
@pytest.mark.parametrize("form", ["a spreadsheet's days", "all digits", "a short year", "no year"])
def test_such_a_clock_is_told_at_any_pace(form, step_s):
    moments = [datetime(2024, 3, 31, 22, 7, 3) + timedelta(seconds=step_s * k) for k in range(400)]
    numbers = np.array([float(STAMPS[form](at)) for at in moments])
    np.testing.assert_allclose(np.diff(tell_counter(numbers, None, False).to_seconds(numbers)), step_s, atol=0.002)


def test_plain_seconds_are_never_taken_for_a_clock():
    rng = np.random.default_rng(0)
    for _ in range(1500):
        start = rng.choice([0, 100, 45000, 105800, 401042909, 1709550000]) + rng.integers(60) * rng.integers(2)
        step_s = rng.choice([0.001, 0.01, 0.1, 1, 2, 10, 30, 60, 100, 600])
        steps = np.where(rng.random(rng.choice([5, 50, 500])) < 0.01, rng.integers(1, 500), 1) * step_s
        numbers = np.round(start + np.cumsum(steps * (1 + rng.choice([0, 0.01]) * rng.normal(size=len(steps)))), 6)
        np.testing.assert_array_equal(tell_counter(numbers, None, False).to_seconds(numbers), numbers)


@pytest.mark.parametrize("unit_s", [1e-3, 1, 60, 3600])
def test_dates_beside_a_time_with_no_unit_show_its_unit(read, unit_s):
    stamp = lambda at: f"{(at - datetime(2024, 3, 4, 23, 50)).total_seconds() / unit_s},{at}"  # noqa: E731
    assert_is_the_sample(read(timed("Test Time,Date Time", stamp)))


def test_a_time_that_a_spreadsheet_has_rounded_is_refused(read):
    with pytest.raises(BmsdError, match=r"stands still at 1\.70955E\+12, as a spreadsheet has rounded it"):
        read(table("time,I,U,T", lambda t, i, v, c: f"1.7095{5 + (t > 900)}E+12,{i},{v},{c}"))


def test_a_clock_that_stops_for_a_while_is_told(read, caplog):
    record = read(table(row=lambda t, i, v, c: f"{min(t, 450)},{i},{v},{c}"))
    assert record.time_s[-1] == 450
    assert "the time stands still at 450 s for 25 rows" in caplog.text


def test_dated_rows_that_were_uploaded_late_are_put_in_their_place(read):
    heading, *rows = timed("time", str).splitlines()
    assert_is_the_sample(read("\n".join([heading, *rows[:10], *rows[20:30], *rows[10:20], *rows[30:], ""])))


def test_the_hour_that_comes_twice_in_autumn_is_not_sorted_together(read):
    assert_is_the_sample(read(timed("time", lambda at: at - timedelta(minutes=5) * (at.day == 5))))


def test_unix_time_is_found_under_any_heading(read):
    assert_is_the_sample(read(table(PLAIN.replace("time_s", "tbox"), lambda t, i, v, c: f"{t + 1.7e9},{i},{v},{c}")))


def test_a_date_that_fits_both_orders_is_warned_of_until_the_heading_or_the_option_settles_it(read, caplog):
    stamp = lambda at: f"{at - timedelta(hours=1):%m/%d/%Y %H:%M:%S}"  # noqa: E731
    march_s = datetime(2024, 3, 4, 22, 50, tzinfo=UTC).timestamp()
    assert read(timed("Date (mm/dd/yyyy)", stamp)).time_s[0] == march_s
    assert read(timed("Date", stamp), columns=["time=Date [month first]"]).time_s[0] == march_s
    assert not caplog.text
    assert read(timed("Date", stamp)).time_s[0] == march_s + 30 * 86400
    assert 'name the time\'s column "Date [month first]"' in caplog.text
