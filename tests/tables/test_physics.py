import numpy as np
import pytest

from bmsd.errors import BmsdError
from bmsd.tables.physics import Physics, Remedies
from tests.tables.sample import CELSIUS, assert_is_the_sample, table

BARE = "time,current,voltage,temperature"


@pytest.mark.parametrize(
    ("row", "capacity_ah", "message", "remedy"),
    [
        (lambda t, i, v, c: f"{t},{i * 1e3},{v},{c}", 3, "around 1,500 A, which is 500C", "current=current [mA]"),
        (lambda t, i, v, c: f"{t},{i * 1e3},{v},{c}", None, "which no cell carries", "current=current [mA]"),
        (lambda t, i, v, c: f"{t * 1e3},{i},{v},{c}", 3, "30,000 s apart", "time=time [ms]"),
    ],
)
def test_a_unit_that_cannot_be_is_named_with_a_remedy_that_works(read, row, capacity_ah, message, remedy):
    with pytest.raises(BmsdError, match=message) as refusal:
        read(table(BARE, row), capacity_ah=capacity_ah)
    assert f'--column "{remedy}"' in str(refusal.value)
    assert_is_the_sample(read(table(BARE, row), capacity_ah=capacity_ah, columns=[remedy]))


@pytest.mark.parametrize("rows", [1, 7, 1000])
def test_more_charge_than_the_battery_holds_is_found_wherever_the_blocks_end(rows):
    physics = Physics("log", 10, Remedies("the rating", time="say [UNIT]"))
    blocks = [
        (time_s, np.full(len(time_s), 5.0), time_s * np.nan) for time_s in np.arange(7000.0).reshape(-1, rows) * 100
    ]
    with pytest.raises(BmsdError, match=r"Ah flow one way .* of 10 Ah; the time .* may be in ms: say \[ms\]"):
        [physics.feed(*block) for block in blocks]


def test_with_stated_units_it_is_one_warning(caplog):
    physics = Physics("log", 10, Remedies("the rating"))
    for time_s in np.arange(900.0).reshape(3, -1) * 100:
        physics.feed(time_s, np.full(300, 5.0), np.full(300, 3.7))
    assert caplog.text.count("Ah flow one way") == 1


def test_many_cycles_an_offset_at_rest_gaps_and_glitches_are_possible(caplog):
    cycles = np.tile(np.repeat([10.0, 0, -10, 0], 60), 50)
    current_a = np.concatenate([cycles, np.full(30000, 0.1), [65535.0] * 3, np.full(600, 10.0)])
    steps_s = np.full(len(current_a), 60.0)
    steps_s[-600::60] = 86400
    Physics("log", 10, Remedies("rating", "time", "current")).feed(np.cumsum(steps_s), current_a, current_a * np.nan)
    assert not caplog.text


def test_a_whole_discharge_in_a_minute_suggests_minutes(read, caplog):
    read(
        table(BARE, lambda t, i, v, c: f"{t / 20},3,{4.2 - t / 1000},{c}"), capacity_ah=3, current_positive="discharge"
    )
    assert 'if the time is in minutes or hours, give --column "time=time [min]"' in caplog.text


@pytest.mark.parametrize(
    ("heading", "field", "cause"),
    [
        ("Temp 1", "0.00", "is exactly 0 throughout"),
        ("Temp (°C)", "-2501.7", "is around -2502 °C"),
        ("Temp (°C)", "6553.5", "is around 6554 °C"),
        ("Temp (counts)", "512", "has the unit 'counts'"),
        ("Temp", "open", "not a number in column 'Temp'"),
    ],
)
def test_a_bad_temperature_costs_the_temperature_and_a_good_one_beside_it_is_taken(read, caplog, heading, field, cause):
    record = read(table(f"t,I,U,{heading}", lambda t, i, v, c: f"{t},{i},{v},{field}"))
    assert (len(record.time_s), np.isnan(record.temperature_c).all()) == (40, True)
    assert cause in caplog.text
    record = read(table(f"t,I,U,{heading},Temp 2", lambda t, i, v, c: f"{t},{i},{v},{field},{c}"))
    np.testing.assert_array_equal(record.temperature_c, CELSIUS)


def test_a_chamber_at_zero_is_believed(read):
    at_zero = lambda t, i, v, c: f"{t},{i},{v},0"  # noqa: E731
    assert not read(table(row=at_zero)).temperature_c.any()
    assert not read(table("t,I,U,T1", at_zero), columns=["temperature=T1"]).temperature_c.any()


@pytest.mark.parametrize("heading", ["ACI_Phase_Angle(Deg)", "Cycle C", "Rate (C)", "Cell 1"])
def test_what_only_looks_like_degrees_is_no_temperature(read, heading):
    assert np.isnan(read(table(f"t,I,U,{heading}")).temperature_c).all()
