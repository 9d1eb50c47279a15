import dataclasses
import json

import numpy as np
import pytest

from bmsd.analytics.answers import balance, forecast
from bmsd.documents import pack_document, soh_document
from bmsd.readings import CELL_VOLTAGE
from bmsd.sim.cells import Fault
from bmsd.snapshot.fade_trend import DAY_S, MAX_POINTS, FadeRecord
from bmsd.snapshot.recent_load import RecentLoad
from tests.monitor.rig import HOUR_S, MINUTE_S, Rig, of

ANSWERS = ("energy_wh", "energy_std_wh", "discharge_power", "charge_power", "balancing_gain_ah")
TIMES = ("time_to_empty_s", "time_to_full_s")


@pytest.fixture(scope="module")
def learned():
    """Ten minutes into its second drive."""
    rig = Rig(faults=[Fault(5, high_resistance=0.5)], period_s=2)
    return rig.run_until("charging").run_until("driving").run(10 * MINUTE_S)


def with_cells(snapshot, **arrays):
    return dataclasses.replace(snapshot, cells=dataclasses.replace(snapshot.cells, **arrays))


def test_before_any_reading_every_answer_is_null():
    snapshot = Rig().monitor.snapshot()
    document = pack_document(snapshot)
    assert [document[name] for name in (*ANSWERS, *TIMES, "bms_soc")] == [None] * 8
    assert document["cells"][0]["to_bleed_ah"] is soh_document(snapshot)["fade_trend"] is None


def test_power_falls_with_time_and_names_the_weak_cell(learned):
    powers = learned.document["discharge_power"]
    assert [power["seconds"] for power in powers] == [2, 10, 30]
    assert powers[0]["power_w"] >= powers[1]["power_w"] > powers[2]["power_w"]
    assert powers[2]["limiting_cell"] == learned.document["charge_power"][2]["limiting_cell"] == 5


def test_a_current_limit_binds_with_no_cell_to_blame():
    rig = Rig(limits={"max_discharge_a": 50}, period_s=0.2).run(10 * MINUTE_S, 20)
    power = rig.document["discharge_power"][1]
    assert (power["current_a"], power["limiting_cell"]) == (50, None)
    assert power["power_w"] == pytest.approx(50 * rig.run(10, 50).pack.truth().voltage_v.sum(), rel=0.01)


def test_an_empty_cell_gives_nothing_and_a_full_one_takes_nothing(learned):
    snapshot = learned.monitor.snapshot()
    answer = forecast(with_cells(snapshot, soc=np.array([0.5, 0.5, 0, 0.5, 0.5, 0.5, 1, 0.5])))
    assert answer.energy_wh == 0
    assert {power[1:] for power in answer.discharge} == {(0, 0, 2)}
    assert {power[1:] for power in answer.charge} == {(0, 0, 6)}


def test_energy_and_time_are_what_a_steady_load_then_gets():
    rig = Rig(period_s=5).run_until("charging").run_until("driving").run(40 * MINUTE_S, 20)
    document, energy_wh, start_s = rig.document, 0.0, rig.pack.time_s
    while (truth := rig.pack.truth()).soc.min() > 0 and truth.voltage_v.min() > rig.spec.limits.min_voltage_v:
        energy_wh += 20 * truth.voltage_v.sum() * 10 / HOUR_S
        rig.pack.advance(10)
    assert document["energy_wh"] == pytest.approx(energy_wh, rel=0.03)
    assert document["energy_wh"] == pytest.approx(energy_wh, abs=2 * document["energy_std_wh"])
    assert document["time_to_empty_s"] == pytest.approx(rig.pack.time_s - start_s, rel=0.04)


def test_each_time_is_given_only_while_it_applies():
    rig = Rig(period_s=2)

    def given():
        return [name for name in TIMES if rig.document[name] is not None]

    rig.run(5 * MINUTE_S, 30).run(MINUTE_S, -20)  # braking
    assert given() == ["time_to_empty_s"]
    rig.run(3 * MINUTE_S)
    assert given() == ["time_to_full_s"]
    rig.run(MINUTE_S, 0)
    assert given() == []
    rig.run(MINUTE_S, 30).monitor.tick(rig.pack.time_s + HOUR_S)
    assert given() == []
    assert rig.document["energy_wh"] > 0


def test_a_short_stop_counts_in_the_load_and_a_long_one_does_not():
    def mean_a(stop_s):
        use = RecentLoad()
        for _ in range(50):
            use = use.after(60, 20, 20, 60).after(stop_s, 0, 0, 60)
        return use.mean_a

    assert mean_a(60) == pytest.approx(10, rel=0.01)
    assert mean_a(600) == pytest.approx(20)


def test_a_cell_never_heard_is_taken_to_be_like_the_rest():
    def lose_one(readings):
        readings["value"][of(readings, CELL_VOLTAGE, 0)] = np.nan

    whole, short = (Rig().run(5 * MINUTE_S, change=change).document for change in (None, lose_one))
    assert short["energy_wh"] == pytest.approx(whole["energy_wh"], rel=0.03)
    assert short["cells"][0]["to_bleed_ah"] is None


def test_a_method_without_health_answers_for_a_rated_cell():
    document = Rig(fade=0, spec={"estimator": "coulomb"}).run(MINUTE_S, 0).document
    assert document["energy_wh"] == pytest.approx(8 * 0.78 * 60 * 3.55, rel=0.08)
    json.dumps(document, allow_nan=False)


def test_the_bleed_recovers_the_gain_and_none_of_it_is_spare(learned):
    def string_ah(charge_ah):
        return charge_ah.min() + (capacity_ah - charge_ah).min()

    random = np.random.default_rng(0)
    for _ in range(200):
        soc, capacity_ah = random.uniform(0.3, 0.7, 8), random.uniform(45, 60, 8)
        gain_ah, bleed_ah = balance(with_cells(learned.monitor.snapshot(), soc=soc, capacity_ah=capacity_ah))
        bled = soc * capacity_ah - bleed_ah
        assert string_ah(bled) == pytest.approx(capacity_ah.min())
        assert string_ah(bled) - string_ah(soc * capacity_ah) == pytest.approx(gain_ah)
        for cell in np.nonzero(bleed_ah > 0.02)[0]:
            assert string_ah(bled + 0.01 * (np.arange(8) == cell)) < capacity_ah.min() - 0.005


def test_cycles_and_the_bms_own_soc_are_shown():
    document = Rig(period_s=5, fade=0).run(HOUR_S, 30).run(HOUR_S / 2, -30).document
    assert document["equivalent_full_cycles"] == pytest.approx(0.375, rel=0.02)
    assert document["bms_soc"] == pytest.approx(0.55, abs=0.01)


def record_of(fades, std=0.01, cycles_a_day=1):
    record = FadeRecord(rated_ah=50)
    for day, fade in enumerate(fades):
        if record.is_due(day * DAY_S):
            record.note(day * DAY_S, 100 * cycles_a_day * day, 50 * (1 - fade), 50 * std)
    return record


def test_a_trend_waits_for_days_for_cycles_and_for_a_known_capacity():
    fades = 0.0002 * np.arange(30)
    assert record_of(fades[:10], cycles_a_day=5).trend is None
    assert record_of(fades, cycles_a_day=0.1).trend is None
    assert record_of(fades, std=0.1).trend is None
    trend = record_of(fades, cycles_a_day=2).trend
    assert (trend.per_year, trend.per_100_cycles, trend.days) == pytest.approx((0.07305, 0.01, 29))


def test_the_trend_follows_the_last_year_in_bounded_space():
    record = record_of(np.r_[np.zeros(1000), 0.0002 * np.arange(500)])
    assert len(record.points) <= MAX_POINTS
    assert record.trend.per_year == pytest.approx(0.07305, rel=0.01)


def test_the_trends_band_holds_when_errors_linger():
    random, misses = np.random.default_rng(0), []
    for _ in range(150):
        errors = [0.01 * random.normal()]
        for _ in range(20):
            errors.append(0.95 * errors[-1] + 0.01 * np.sqrt(1 - 0.95**2) * random.normal())
        trend = record_of(errors).trend
        misses.append(trend.per_year / trend.per_year_std)
    assert 0.7 < np.std(misses) < 1.4
