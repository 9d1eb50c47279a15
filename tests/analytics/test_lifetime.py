import dataclasses
import json

import numpy as np
import pytest

from bmsd.analytics.lifetime import life_left
from bmsd.documents import pack_document
from bmsd.monitor.monitor import Monitor
from bmsd.snapshot.fade_trend import Trend
from bmsd.snapshot.memory import Memory
from tests.analytics.tables import CELLS, MODEL, RATED_AH, SPEC, START_S, Table, lifetime_of
from tests.monitor.rig import Rig
from tests.store.samples import sample

CYCLE = [(10, 0), (75, 25), (20, 0), (75, -25)]
YEAR_S = 365.25 * 86_400


@pytest.fixture(scope="module")
def cycled():
    table = Table(*CYCLE, (60, None), *CYCLE, soc=0.85)
    table.temperature_c += np.interp(table.time_s - START_S, [0, 8000, 25_000], [0, 25, -30])
    monitor = table.monitored()
    return table, monitor, lifetime_of(monitor)


def test_charge_energy_and_efficiency_are_the_sums_of_the_rows(cycled):
    table, monitor, life = cycled
    out, document = table.current_a > 0, pack_document(monitor.snapshot())
    sums = [table.ah[out].sum(), -table.ah[~out].sum(), table.wh[out].sum(), -table.wh[~out].sum()]
    for each in (life, document):
        found = [each[name] for name in ("discharged_ah", "charged_ah", "discharged_wh", "charged_wh")]
        assert found == pytest.approx(sums, rel=1e-5)
    assert document["power_w"] == pytest.approx(table.current_a[-1] * table.voltage_v[-1].sum(), abs=0.01)
    assert life["equivalent_full_cycles"] == pytest.approx((sums[0] + sums[1]) / 2 / RATED_AH)
    assert life["round_trip_efficiency"] == pytest.approx(sums[2] / sums[0] / (sums[3] / sums[1]), abs=1e-4)
    assert (life["since_s"], life["observed_s"], life["uncounted_cycles"]) == (START_S, table.seconds.sum(), 0)


def test_the_times_are_those_of_the_rows(cycled):
    table, _, life = cycled
    hot, cold, charging = table.temperature_c > 45, table.temperature_c < 0, table.current_a < 0
    expected = [table.seconds[rows].sum() for rows in (hot, cold, hot & charging, cold & charging)]
    assert min(expected) > 600
    assert [life[name] for name in ("hot_s", "cold_s", "charging_hot_s", "charging_cold_s")] == expected
    by_temperature = np.histogram(table.temperature_c, [-99, *range(-10, 60, 10), 99], weights=table.seconds)[0]
    assert [each["time_s"] for each in life["time_by_temperature"]] == by_temperature.tolist()
    middles, times_s = np.transpose([(each["low"] + 0.05, each["time_s"]) for each in life["time_by_soc"]])
    assert times_s.sum() == np.sum(life["time_by_soc_and_temperature_s"]) == table.seconds.sum()
    assert np.average(middles, weights=times_s) == pytest.approx(np.average(table.soc, weights=table.seconds), abs=0.05)


def test_no_efficiency_is_given_of_a_pack_whose_charges_are_mostly_not_seen():
    life = lifetime_of(Table((5, 0), (90, 25), (65, -25), soc=0.9).monitored())
    assert life["charged_ah"] > RATED_AH / 2
    assert life["round_trip_efficiency"] is None


def test_a_deep_discharge_counts_once_until_the_pack_has_been_charged():
    empty = [(58, 25), (5, 0), (1, 25), (2, -25), (2, 25), (59, -25)]
    assert lifetime_of(Table((5, 0), *empty, *empty, (30, 25), soc=0.5).monitored())["deep_discharges"] == 2


def test_a_long_rest_shows_what_the_pack_loses_a_day():
    table, knowing = Table((5 * 1440, 0), step_s=600, leak_per_day=0.004), dataclasses.replace(SPEC, learn=False)
    learning = lifetime_of(table.monitored())["self_discharge"]
    assert learning["pack_per_day"] == pytest.approx(0.004, abs=2 * learning["pack_per_day_std"])
    loss = lifetime_of(table.monitored(knowing))["self_discharge"]
    assert loss["pack_per_day"] == pytest.approx(0.004, abs=0.0004)
    assert 0 < loss["pack_per_day_std"] < 0.002
    assert abs(loss["worst_cell_per_day"]) < 2 * loss["worst_cell_per_day_std"]
    unheard = Table((600, 0), (5 * 1440, None), (600, 0), step_s=600, leak_per_day=0.004)
    assert lifetime_of(unheard.monitored())["self_discharge"]["pack_per_day"] is None


def test_the_energy_when_full_is_the_area_under_the_curve(cycled):
    life = cycled[2]
    area_wh = CELLS * RATED_AH * np.interp(np.linspace(0, 1, 1000), MODEL.ocv_soc, MODEL.ocv_v).mean()
    assert 0.95 * area_wh < life["rated_energy_wh"] < area_wh  # the load and the cut-off at 3 V take a little
    assert life["full_energy_wh"] == pytest.approx(area_wh, abs=2 * life["full_energy_std_wh"])
    assert life["state_of_energy"] == pytest.approx(life["full_energy_wh"] / life["rated_energy_wh"], abs=1e-4)


def test_a_restart_keeps_it_all(cycled):
    _, monitor, life = cycled
    restarted = Monitor(SPEC, table=True)
    restarted.restore(json.loads(json.dumps(monitor.save())))
    again = lifetime_of(restarted)
    for name in ("full_energy_wh", "full_energy_std_wh", "state_of_energy"):
        assert again[name] == pytest.approx(life[name], rel=1e-3)
        again[name] = life[name]
    assert again == life


def left(trend):
    """Of cells that hold 90 ± 1 Ah of their 100."""
    cells = {"capacity_ah": 90.0, "capacity_std_ah": 1.0}
    return life_left(dataclasses.replace(sample(cells=cells), memory=Memory(fade_trend=trend)))


def test_the_life_left_runs_from_the_worst_to_the_best_case():
    worn, ended = left(Trend(0.03, 0.005, 0.01, 0.0025, 300, 900))
    assert (worn.soh, ended.soh) == (0.8, 0.7)
    assert worn.time_s == pytest.approx((0.08 / 0.04 * YEAR_S, 0.12 / 0.02 * YEAR_S))
    assert ended.cycles == pytest.approx((100 * 0.18 / 0.015, 100 * 0.22 / 0.005))


@pytest.mark.parametrize(
    "trend", [None, Trend(0.03, 0.02, 0.01, 0.006, 30, 20), Trend(-0.03, 0.001, -0.01, 0.001, 9, 9)]
)
def test_no_life_left_is_given_until_the_fade_can_be_told_from_none(trend):
    assert [each[1:] for each in left(trend)] == [(None, None)] * 2


def test_the_time_to_full_is_steady_under_a_charger_that_ripples():
    random = np.random.default_rng(3)

    def ripple(readings):
        current = readings["kind"] == 0
        readings["value"][current] *= random.uniform(0.85, 1.15, current.sum())

    rig, ends_s = Rig(4).run(1500, current_a=60).run(600, current_a=-6, change=ripple), []
    for step in range(40):
        ends_s.append(7 * step + rig.run(7, change=ripple).document["time_to_full_s"])
    assert np.ptp(ends_s) < 0.03 * np.mean(ends_s)
    assert rig.run(70, current_a=-12).document["time_to_full_s"] < 0.65 * ends_s[-1]
