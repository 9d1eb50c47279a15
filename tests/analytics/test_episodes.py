import json

import numpy as np
import pytest

from bmsd.monitor.monitor import Monitor
from bmsd.snapshot.peaks import Peaks
from tests.analytics.tables import SPEC, START_S, STEP_S, Table, episodes_of, lifetime_of

TOWN = [(2, 40), (0.5, -20), (1.5, 0)] * 5
"""Twenty minutes of starting, braking, and waiting at a light."""
DAY = [(15, 0), *TOWN, (2, 40), (30, 0), (40, -25), (5, 0), (10, 50), (60, None), (5, 0), (10, 30)]


def minutes_of(table):
    """Each episode's kind, and the minutes at which it began and ended."""
    found = episodes_of(table.monitored())
    return [(each["kind"], *((each[end] + STEP_S - START_S) / 60 for end in ("start_s", "end_s"))) for each in found]


def test_a_day_is_cut_where_its_drives_and_charges_begin_and_end():
    assert minutes_of(Table(*DAY)) == [
        ("discharge", 15, 37),
        ("charge", 67, 107),
        ("discharge", 112, 122),
        ("discharge", 187, 197),
    ]


def test_each_episode_holds_the_sums_and_extremes_of_its_rows():
    table = Table(*DAY)
    found = episodes_of(table.monitored())
    for episode in found:
        rows = table.rows(episode["start_s"], episode["end_s"])
        assert (episode["ah"], episode["wh"]) == pytest.approx((abs(table.ah[rows].sum()), abs(table.wh[rows].sum())))
        assert [episode[name] for name in Peaks._fields] == pytest.approx(table.peaks(rows))
        true_soc = np.interp([episode["start_s"], episode["end_s"]], table.time_s, table.soc)
        assert [episode["start_soc"], episode["end_soc"]] == pytest.approx(true_soc, abs=2 * episode["soc_std"])
    assert [episode["ongoing"] for episode in found] == [False, False, False, True]


@pytest.mark.parametrize(
    ("legs", "expected"),
    [
        pytest.param([(10, 40), (4, -25), (20, 20)], [("discharge", 5, 39)], id="a long descent"),
        pytest.param([(10, 40), (2, -25)], [("discharge", 5, 17)], id="a descent at the end"),
        pytest.param([(0.2, -10), (10, 40)], [("discharge", 5 + 1 / 6, 15 + 1 / 6)], id="braking at the start"),
        pytest.param([(10, 40), (9, 0), (5, 40)], [("discharge", 5, 29)], id="a long wait"),
        pytest.param([(10, 40), (11, 0), (5, 40)], [("discharge", 5, 15), ("discharge", 26, 31)], id="parking"),
        pytest.param([(20, 40), (10, -50)], [("discharge", 5, 25), ("charge", 25, 35)], id="a charge at once"),
        pytest.param([(20, 40), (2, 0), (3, -25)], [("discharge", 5, 25), ("charge", 27, 30)], id="a short charge"),
        pytest.param([(10, -20), (3, 5), (10, -20)], [("charge", 5, 28)], id="a cloud"),
        pytest.param([(20, -20), (1, 0), (1, 30)], [("charge", 5, 25), ("discharge", 26, 27)], id="a short drive"),
        pytest.param([(300, 0.4)], [("discharge", 5, 305)], id="a house at night"),
        pytest.param([(300, 0.15)], [], id="the sensor's offset"),
        pytest.param([(0.5, 2)], [], id="a door is opened"),
    ],
)
def test_what_ends_an_episode_and_what_does_not(legs, expected):
    found = minutes_of(Table((5, 0), *legs, (30, 0), soc=0.7))
    assert found == [(kind, pytest.approx(start), pytest.approx(end)) for kind, start, end in expected]


def test_the_soc_at_an_episodes_end_is_not_that_after_a_charge_that_was_not_logged():
    table = Table((5, 0), (30, 40), (120, -10), (5, 0))
    kept = ~table.rows(START_S + 35 * 60 - STEP_S, START_S + 155 * 60)
    monitor = Monitor(SPEC, table=True)
    readings = table.readings().reshape(len(kept), -1)
    monitor.feed(readings[: kept.argmin()].ravel())
    parked_soc = monitor.snapshot().soc
    monitor.feed(readings[kept][kept.argmin() :].ravel())
    [drive] = episodes_of(monitor)
    assert drive["end_soc"] == pytest.approx(parked_soc, abs=1e-6)
    assert monitor.snapshot().soc > parked_soc + 0.25


def test_nothing_depends_on_batches_samples_or_questions():
    table, monitor = Table(*DAY), Monitor(SPEC, table=True, sample_every_s=7)
    readings = table.readings()
    for batch in np.split(readings, np.sort(np.random.default_rng(2).integers(0, len(readings), 60))):
        monitor.feed(batch)
        monitor.use()
        monitor.save()
    whole = table.monitored()
    assert (episodes_of(monitor), lifetime_of(monitor)) == (episodes_of(whole), lifetime_of(whole))


@pytest.mark.parametrize("minute", [20, 47.2, 90, 109, 122])
def test_a_restart_neither_cuts_an_episode_nor_loses_one(minute):
    table, first, second = Table(*DAY), Monitor(SPEC, table=True), Monitor(SPEC, table=True)
    readings = table.readings()
    first.feed(readings[readings["time_s"] < START_S + 60 * minute])
    taken = first.take_episodes()
    second.restore(json.loads(json.dumps(first.save())))
    second.feed(readings[readings["time_s"] >= START_S + 60 * minute])
    found, expected = [*taken, *second.use().episodes], table.monitored().use().episodes
    assert [each.kind for each in found] == [each.kind for each in expected]
    for one, other in zip(found, expected, strict=True):
        assert (*one[1:5], *one.peaks) == pytest.approx((*other[1:5], *other.peaks), abs=1e-4)
