"""The trend of fade tells ageing, and neither a wrong clock nor a change to the pack or its file."""

import json
import math

import numpy as np
import pytest

from bmsd.analytics.fade import FadeWatch
from bmsd.monitor.monitor import Monitor
from bmsd.packfile.spec import load_pack
from bmsd.snapshot.fade_trend import DAY_S, YEAR_DAYS
from bmsd.store import Archive, Store
from bmsd.store.overview import overview
from tests.store.samples import START_S, sample
from tests.support import shared

LOSS_AH_A_DAY, MOVED_AH_A_DAY = 0.02, 200.0


class Pack:
    """Cells of 90 Ah and more that all lose the same each day, and a watch that is restarted from its checkpoint."""

    def __init__(self):
        self.day, self.spec = 0, load_pack("bmsd", cell_count=4, capacity_ah=100)
        self.watch = FadeWatch(self.spec)

    def restart(self, **changes):
        saved = json.loads(json.dumps(self.watch.save(), allow_nan=False))
        self.spec = load_pack("bmsd", **{"cell_count": 4, "capacity_ah": 100} | changes)
        self.watch = FadeWatch(self.spec)
        self.watch.restore(saved)
        return self

    def live(self, days, clock_s=START_S, extra_ah=0.0, std_ah=1.0):
        count = self.spec.cell_count
        for _ in range(days):
            capacity_ah = 90.0 + 2 * np.arange(count) - LOSS_AH_A_DAY * self.day + extra_ah
            cells = {"capacity_ah": capacity_ah, "capacity_std_ah": std_ah}
            moved = {"discharged_ah": MOVED_AH_A_DAY * self.day, "charged_ah": 0.0}
            now = sample(clock_s + DAY_S * self.day, cell_count=count, cells=cells, **moved)
            self.watch.observe(now, np.ones(count, bool))
            self.day += 1
        return self

    def assert_true_trend(self, least_days):
        trend, rated_ah = self.watch.trend, self.spec.cell.capacity_ah
        assert trend.per_year * rated_ah == pytest.approx(LOSS_AH_A_DAY * YEAR_DAYS, rel=1e-3)
        assert trend.per_100_cycles == pytest.approx(100 * 2 * LOSS_AH_A_DAY / MOVED_AH_A_DAY, rel=1e-3)
        assert least_days <= trend.days <= self.day

    def changes(self):
        return [(time_s and (time_s - START_S) / DAY_S, what) for time_s, what in self.watch.save()["changes"]]


@pytest.mark.parametrize("days_wrong", [1, 5])
@pytest.mark.parametrize(
    "off_days", [-START_S / DAY_S - 20, -2000, -90, 90, 5000], ids=["1970", "years back", "back", "ahead", "far ahead"]
)
def test_a_boot_with_a_wrong_date_neither_wipes_nor_bends_it(off_days, days_wrong):
    pack = Pack().live(20).restart().live(days_wrong, START_S + off_days * DAY_S)
    if off_days != 90:  # until the clock comes back, that is a season parked
        pack.assert_true_trend(19)
    pack.restart().live(2).assert_true_trend(20)
    pack.live(120).assert_true_trend(120)


def test_a_first_boot_in_1970_is_not_54_years_of_history():
    Pack().live(3, clock_s=0).restart().live(20).assert_true_trend(21)


def test_a_gateway_that_never_knows_the_date_adds_up_its_boots():
    pack = Pack()
    for _ in range(4):
        pack.restart().live(6, clock_s=-DAY_S * pack.day)
    pack.assert_true_trend(20)


def test_a_wrong_date_at_every_boot_does_not_crowd_out_the_record():
    pack = Pack()
    for _ in range(30):
        pack.live(1, clock_s=-DAY_S * pack.day).day -= 1
        pack.live(1).restart()
    pack.assert_true_trend(29)
    assert len(pack.watch.save()["record"]["points"]) == 31


def test_a_winter_parked_counts_as_time():
    pack = Pack().live(10)
    pack.day += 150
    pack.live(10).assert_true_trend(169)


@pytest.mark.parametrize(
    ("change", "told"),
    [
        ({"capacity_ah": 120}, "capacity_ah went from 100 to 120"),
        ({"cell_count": 3}, "cell_count went from 4 to 3"),
        ({"cell_count": 6}, "cell_count went from 4 to 6"),
        ({"cell_model": "generic-nmc"}, "the cell model was changed"),
        ({"estimator": "ekf-soh"}, "to ekf-soh"),
    ],
)
def test_a_change_of_settings_is_recorded_and_is_no_ageing(change, told):
    pack = Pack().live(20).restart(**change)
    pack.assert_true_trend(19)
    pack.live(10, extra_ah=-3).restart(**change).live(10, extra_ah=-3).assert_true_trend(37)
    [(day, what)] = pack.changes()
    assert (day, what.endswith(told)) == (20, True)


def test_a_new_cell_is_recorded_and_counts_once_its_capacity_is_known():
    pack, new = Pack().live(20), np.arange(4) == 1
    pack.watch.reset_cell(1)
    for day in range(20):  # its estimate comes down from the rating
        settling = max(0, 1 - day / 10)
        pack.restart().live(1, extra_ah=new * (4 + 4 * settling), std_ah=1 + new * 9 * settling)
    pack.assert_true_trend(36)
    assert pack.changes() == [(20, "cell 1 was reset")]
    assert pack.watch.save()["record"]["points"][-1][2] == pytest.approx(94 - 39 * LOSS_AH_A_DAY)


def test_a_pack_whose_cells_are_all_new_goes_on():
    pack = Pack().live(10)
    for index in range(4):
        pack.watch.reset_cell(index)
    pack.live(10, extra_ah=8).assert_true_trend(18)


def test_a_monitor_keeps_a_released_states_trend_through_changes_and_shows_them(tmp_path):
    release = shared("released/c421f5c")
    for path in (release / "state").iterdir():
        (tmp_path / path.name).write_bytes(path.read_bytes())
    saved = Archive(tmp_path).saved("kart")
    rated_ah = saved["cell"]["capacity_ah"]
    saved["watch"]["fade"]["points"] = [[0.1, 0, 0.1, 0.01]] + [
        [19_000 + day, day, 0.1 + 0.0002 * day, 0.01] for day in range(1, 31)
    ]
    monitor = Monitor(load_pack(release / "pack.toml", cell_count=6, capacity_ah=2 * rated_ah))
    monitor.restore(saved)
    monitor.reset_cell(2)
    trend = monitor.snapshot().memory.fade_trend
    assert (trend.per_year, trend.days, trend.cycles) == pytest.approx((0.0001 * YEAR_DAYS, 29, 15), rel=1e-3)
    assert math.isfinite(trend.per_year_std)
    with Store(tmp_path) as store:
        store.checkpoint("kart", monitor.save())
    assert [change["what"] for change in overview(Archive(tmp_path))[0]["changes"]] == [
        f"capacity_ah went from {rated_ah:g} to {2 * rated_ah:g}",
        "cell_count went from 8 to 6",
        "cell 2 was reset",
    ]
