import dataclasses
import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bmsd import BmsdError
from bmsd.snapshot.alarm import Alarm
from bmsd.snapshot.pack import FAULTY
from bmsd.snapshot.peaks import Peaks
from bmsd.store import Archive, Store, tables
from bmsd.store import store as store_module
from bmsd.store.documents import history_document, point_fields
from bmsd.store.history import CHART_POINTS, MAX_POINTS, Query
from bmsd.store.rows import CELL_FIELDS, PACK_FIELDS, pack_cells, unpack_cells
from bmsd.store.tiers import TIERS, TierChooser
from tests.store.samples import DAY_S, START_S, sample, samples


@pytest.fixture(params=["memory", "disk", "both"])
def filled(request, tmp_path):
    """Makes a store that was given these samples and alarms: in memory, written out, or the first half written out."""
    stores = []

    def fill(given_samples=(), alarms=()):
        share = {"memory": 0, "disk": 1, "both": 0.5}[request.param]
        cut, alarm_cut = int(len(given_samples) * share), int(len(alarms) * share)
        if share:
            with Store(tmp_path) as store:
                store.add("van", given_samples[:cut], alarms[:alarm_cut])
                store.checkpoint("van", {})
        stores.append(Store(tmp_path if share else None))
        stores[-1].add("van", given_samples[cut:], alarms[alarm_cut:])
        return stores[-1]

    yield fill
    for store in stores:
        store.close()


def document(store, cell=None, **query):
    cells = None if cell is None else slice(cell, cell + 1)
    found = history_document("van", cell, store.history("van", Query(**query), cells))
    assert all(tuple(point) == point_fields(cell) for point in found["points"])
    return json.loads(json.dumps(found, allow_nan=False))


def times(store, **query):
    return [point["time_s"] - START_S for point in document(store, **query)["points"]]


def test_a_cell_comes_back_as_it_was(filled):
    store = filled([sample(cells={"temperature_c": math.nan, "status": [1, 1, FAULTY, 1]})] * 2)
    assert document(store, cell=2)["points"] == [
        {
            "time_s": START_S,
            "status": "faulty",
            "current_a": 12.5,
            "voltage_v": 3.702,
            "temperature_c": None,
            "soc": 0.5,
            "soc_std": 0.01,
            "r0_ohm": 0.00123,
            "r0_std_ohm": 0.0000045,
            "resistance_growth": -0.02,
            "capacity_ah": 98.0,
            "capacity_std_ah": 1.5,
            "capacity_fade": 0.02,
        }
    ]


def test_the_pack_comes_back_with_every_cells_readings_and_the_estimates_of_those_that_count(filled):
    counted = np.array([False, True, True, False])
    (point,) = document(filled([sample(discharged_ah=123456.789, counted=counted)]))["points"]
    assert list(point)[2:] == [*PACK_FIELDS, *Peaks._fields]
    wanted = {"discharged_ah": 123456.789, "bms_soc": None, "min_cell_voltage_v": 3.7, "max_cell_voltage_v": 3.703}
    wanted |= {"min_temperature_c": 20, "max_temperature_c": 23, "max_capacity_fade": 0.02, "status": "ok"}
    assert {name: point[name] for name in wanted} == wanted


@settings(derandomize=True, database=None, deadline=None)
@given(st.lists(st.floats(), min_size=1, max_size=20))
def test_any_number_is_stored_within_the_stated_error_or_as_unknown(values):
    table = np.tile(values, (len(CELL_FIELDS), 1))
    wanted = np.where(np.abs(table) < 1e38, table, np.nan)
    np.testing.assert_allclose(unpack_cells(pack_cells(table), slice(None)), wanted, rtol=2e-5, atol=1e-37)


def test_a_range_has_both_ends_and_a_step_takes_the_last_of_each(filled):
    store = filled(samples(20))
    assert times(store, since_s=START_S + 30, until_s=START_S + 60) == [30, 40, 50, 60]
    assert times(store, step_s=60) == [50, 110, 170, 190]
    assert times(store, step_s=1e-320) == times(store) == list(range(0, 200, 10))
    assert times(store, step_s=1e308) == [190]
    assert times(store, since_s=START_S + 1000) == []
    assert document(store)["step_s"] == 10


def test_without_a_step_a_chart_gets_no_more_than_it_can_show(filled):
    found = document(filled(samples(2500)))
    assert (found["step_s"], len(found["points"])) == (30, 834)
    assert len(found["points"]) <= CHART_POINTS


def test_too_many_points_are_refused_with_the_limit():
    store = Store(None)
    store.add("van", samples(3000, step_s=300) + samples(3000, start_s=START_S + 20 * DAY_S))
    with pytest.raises(BmsdError, match=f"6,000 points, over the limit of {MAX_POINTS:,}"):
        store.history("van", Query(step_s=10))


@pytest.mark.parametrize(
    ("query", "message"),
    [
        ({"step_s": 0}, "give a positive number"),
        ({"step_s": math.nan}, "step is nan"),
        ({"until_s": math.inf}, "until is inf"),
        ({"since_s": 5, "until_s": 4}, "later than until"),
    ],
)
def test_a_senseless_query_is_refused(query, message):
    with pytest.raises(BmsdError, match=message):
        Query(**query)


def test_a_pack_that_gained_cells_has_their_history_from_then_on(filled):
    store = filled(samples(2) + samples(2, start_s=START_S + 20, cell_count=6))
    assert [point["voltage_v"] for point in document(store, cell=5)["points"]] == [3.705, 3.705]
    assert document(store, cell=9)["points"] == []
    assert store.history("van", Query(), slice(None)).cells["soc"].shape == (4, 6)


def test_a_clock_that_steps_back_loses_nothing_and_the_later_run_wins_an_overlap(filled):
    runs = samples(6, soc=0.1) + samples(3, start_s=0.0, soc=0.2) + samples(4, start_s=START_S + 40, soc=0.3)
    points = document(filled(runs))["points"]
    assert [point["soc"] for point in points] == [0.2] * 3 + [0.1] * 4 + [0.3] * 4
    assert [point["time_s"] for point in points] == sorted({run.now_s for run in runs})


def test_a_clock_that_leaps_years_ahead_erases_nothing(filled):
    assert len(times(filled(samples(50) + samples(50, start_s=START_S + 7300 * DAY_S)))) == 100


def test_a_wrong_clock_at_every_boot_does_not_use_up_the_daily_rows():
    chooser, tiers = TierChooser({}), []
    chooser.choose(START_S)
    for boot in range(1, 50):
        tiers += [chooser.choose(time_s) for time_s in (30.0, 40.0, START_S + 600 * boot, START_S + 600 * boot + 10)]
    assert len(TIERS) - 1 not in tiers


def test_restarts_do_not_use_up_the_daily_rows(tmp_path):
    for boot in range(4):
        with Store(tmp_path) as store:
            store.add("van", samples(2, start_s=START_S + 20 * boot))
            store.checkpoint("van", {})
    with Archive(tmp_path)._reading() as database:
        assert [tier for (tier,) in database.execute("SELECT tier FROM history ORDER BY id")] == [4] + [1] * 7


def eleven_years():
    """Sampled ever more finely toward the end, and always finer and for longer than the history keeps."""
    end_s, base = START_S + 4015 * DAY_S, sample()
    spans = [(4015, DAY_S), (100, 3600), (16, 300), (0.625, 10)]
    grid = np.unique(np.concatenate([np.arange(end_s - days * DAY_S, end_s, step_s) for days, step_s in spans]))
    return end_s, [dataclasses.replace(base, time_s=time_s, now_s=time_s) for time_s in grid.tolist()]


@pytest.mark.parametrize("on_disk", [False, True])
def test_hours_stay_in_detail_and_days_for_ten_years(tmp_path, on_disk):
    end_s, life = eleven_years()
    with Store(tmp_path if on_disk else None) as store:
        store.add("van", life)
    reader = Archive(tmp_path) if on_disk else store
    for days, step_s in ((0.5, 10), (14, 300), (90, 3600), (3650, DAY_S)):
        kept = reader.history("van", Query(end_s - days * DAY_S, None, step_s))
        assert len(kept.time_s) == days * DAY_S / step_s
    assert len(reader.history("van", Query(end_s - 0.625 * DAY_S, end_s - 0.55 * DAY_S, 10)).time_s) < 30
    assert reader.history("van", Query()).time_s[0] > START_S + 300 * DAY_S


def test_the_file_stops_growing_within_its_limit_even_if_nothing_compresses(tmp_path):
    noise, sizes = np.random.default_rng(0), []
    for run in range(6):
        with Store(tmp_path, history_mb=1) as store:
            for step_s in (DAY_S, 3600, 300, 10, 1):
                for k in range(60):
                    cells = {field: noise.lognormal(0, 20, 96) for field in CELL_FIELDS[1:]}
                    time_s = START_S + (run * 1000 + 100 * [DAY_S, 3600, 300, 10, 1].index(step_s)) * DAY_S + k * step_s
                    store.add("van", [sample(time_s, cell_count=96, cells=cells)])
        sizes.append((tmp_path / "bmsd.db").stat().st_size)
    assert 0.4e6 < sizes[-1] <= 1e6
    assert sizes[-1] <= 1.05 * sizes[1]


def test_history_can_be_switched_off(tmp_path):
    with Store(tmp_path, history_mb=0) as store:
        store.add("van", samples(5))
        assert times(store) == []


def test_memory_holds_only_its_share_and_the_newest(monkeypatch):
    monkeypatch.setattr(store_module, "BACKLOG_BYTES", 200_000)
    store = Store(None)
    store.add("van", samples(900))
    assert 100 < len(times(store)) < 200
    assert times(store)[-1] == 8990


def test_ended_alarms_are_kept_once_with_the_newest_first(filled):
    first, second = Alarm("over_voltage", 0, "=Zoë's <b>", 1.0, 5.0), Alarm("imbalance", None, "", 2.0, 6.0)
    begun, again = dataclasses.replace(first, until_s=None), dataclasses.replace(second, until_s=7.0)
    store = filled(alarms=[begun, first, second, Alarm("bus_silent", None, "active", 3.0), second, again])
    assert store.past_alarms("van") == [again, first]
    assert store.past_alarms("van", limit=1) == [again]
    assert store.past_alarms("boat") == []


def test_only_so_many_alarms_are_kept(tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "MAX_ALARMS", 5)
    with Store(tmp_path) as store:
        store.add("boat", alarm_events=[Alarm("imbalance", None, "", 0, 1)])
        store.add("van", alarm_events=[Alarm("imbalance", None, "", k, k + 1) for k in range(20)])
    assert [alarm.since_s for alarm in Archive(tmp_path).past_alarms("van", 100)] == [19, 18, 17, 16, 15]
    assert len(Archive(tmp_path).past_alarms("boat")) == 1
