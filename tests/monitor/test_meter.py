import functools

import numpy as np
import pytest

import bmsd
from bmsd.decode.decoder import Decoder
from bmsd.monitor.monitor import Monitor
from bmsd.readings import CELL_VOLTAGE, CURRENT
from bmsd.sim.pack import SimulatedPack
from bmsd.snapshot.peaks import Peaks
from tests.analytics.tables import START_S, Table
from tests.support import shared


def test_each_sample_has_the_extremes_of_the_rows_since_the_last():
    table = Table((10, 30), (5, -20), (10, 45))
    samples = table.monitored(sample_every_s=120).take_samples()[1:]
    assert len(samples) == 12
    for sample in samples[1:]:
        assert sample.peaks == pytest.approx(table.peaks(table.rows(sample.now_s - 120, sample.now_s)))
    assert samples[0].peaks.highest_cell_voltage_v == table.voltage_v[0:13].max()


def test_placeholders_and_lone_spikes_are_no_extremes():
    table = Table((5, 0), (20, 30))
    expected = table.peaks(table.time_s > START_S + 10)
    table.voltage_v[0], table.voltage_v[1], table.temperature_c[:2] = 0.0, 4.6, 85.0
    table.voltage_v[60, 2], table.voltage_v[70, 1], table.temperature_c[80] = 2.6, 65.535, 90.0
    table.current_a[90] = 3276.7
    assert table.monitored().snapshot().peaks == pytest.approx(expected, abs=0.002)


def test_on_a_bus_the_energy_is_the_integral_of_current_and_voltage():
    pack = SimulatedPack(6)
    readings, monitor = Decoder(pack.spec).decode(pack.advance(900)), Monitor(pack.spec)
    monitor.feed(readings)
    current, cells = (readings[readings["kind"] == kind] for kind in (CURRENT, CELL_VOLTAGE))
    each = (cells[cells["index"] == cell] for cell in range(6))
    pack_v = sum(np.interp(current["time_s"], cell["time_s"], cell["value"]) for cell in each)
    wh = (current["value"] * pack_v)[:-1] * np.diff(current["time_s"]) / 3600
    end = monitor.snapshot()
    assert (end.discharged_wh, end.charged_wh) == pytest.approx((wh[wh > 0].sum(), -wh[wh < 0].sum()), rel=0.005)
    assert end.peaks[:2] == (cells["value"].min(), cells["value"].max())
    assert end.peaks[3:] == (current["value"].max(), -current["value"].min())


@pytest.mark.slow
def test_a_race_cars_lowest_voltage_and_highest_current_are_kept_between_samples():
    folder = shared("data/can/waterloo_fsae")
    run = bmsd.replay(folder / "drive.log.gz", folder / "pack.toml")
    assert np.nanmin(run.min_cell_voltage_v) > 2.3
    assert np.nanmin(run.lowest_cell_voltage_v) == pytest.approx(2.194, abs=0.001)
    assert np.nanmax(run.peak_discharge_a) == pytest.approx(206, abs=1)
    of_episodes = functools.reduce(Peaks.merged, (Peaks(*map(each.get, Peaks._fields)) for each in run.episodes))
    assert of_episodes.lowest_cell_voltage_v == run.lifetime["lowest_cell_voltage_v"] == pytest.approx(2.194, abs=0.001)


@pytest.mark.slow
def test_a_car_that_tells_only_its_extremes_has_them_and_its_energy(tmp_path):
    import pandas

    folder = shared("data/field/scut_vehicle1")
    rows = pandas.read_csv(folder / "log.csv.gz", nrows=8000)
    rows.to_csv(tmp_path / "log.csv", index=False)
    run = bmsd.replay(tmp_path / "log.csv", folder / "extremes.toml", 3600)
    steps_s = pandas.to_datetime(rows["time"]).diff().dt.total_seconds().where(lambda step_s: step_s <= 1200, 0)
    wh = rows["hv_current"] * rows["hv_voltage"] * steps_s / 3600
    life = run.lifetime
    assert (life["discharged_wh"], life["charged_wh"]) == pytest.approx((wh[wh > 0].sum(), -wh[wh < 0].sum()), rel=0.02)
    assert life["highest_cell_voltage_v"] == rows["bcell_maxVoltage"].max()
    assert life["lowest_cell_voltage_v"] == rows["bcell_minVoltage"][rows["bcell_minVoltage"] > 0].min()
    net_wh = sum(each["wh"] * (1 if each["kind"] == "discharge" else -1) for each in run.episodes)
    assert net_wh == pytest.approx(wh.sum(), abs=0.02 * wh.abs().sum())
    assert run.cells.soc.shape == (len(run.time_s), 0)
