import math
import subprocess

import pytest
from prometheus_client.parser import text_string_to_metric_families

from bmsd.service.metrics import render
from bmsd.service.metrics.reading import BusReading, PackReading, Reading, StoreReading
from bmsd.snapshot.alarm import ALARM_KINDS, Alarm
from bmsd.snapshot.pack import OK, STALE
from tests.store.samples import START_S, sample, waiting
from tests.support import program

ODD_NAME = 'a"} 1\nb\\n %d 100% Zoë'


def reading(*snapshots):
    packs = [PackReading(snapshot, {"frames": 12_345_678_901, "short": 2}) for snapshot in snapshots]
    return Reading(packs, {ODD_NAME: BusReading(True, 3)}, StoreReading(False, 9, 4, 0), mqtt_connected=False)


def series(text):
    """As another parser reads them: by name and label values."""
    samples = [sample for family in text_string_to_metric_families(text.decode()) for sample in family.samples]
    found = {(sample.name, *sample.labels.values()): sample.value for sample in samples}
    assert len(found) == len(samples)
    return found


def test_values_are_in_base_units():
    snapshot = sample(
        START_S + 0.125,
        discharged_ah=2.5,
        alarms=(Alarm("low_capacity", 3, "", 1.0), Alarm("low_capacity", 1, "", 1.0)),
        alarms_raised={"low_capacity": 5},
        cells={"status": [OK, STALE, OK, OK], "rejected": [0, 0, 12_345_678, 0]},
    )
    found = series(render(reading(snapshot)))
    wanted = {
        ("bmsd_pack_soc_ratio", "van"): 0.5,
        ("bmsd_pack_capacity_coulombs", "van"): 97 * 3600,
        ("bmsd_pack_discharged_coulombs", "van"): 9000,
        ("bmsd_pack_last_frame_timestamp_seconds", "van"): START_S + 0.125,
        ("bmsd_pack_frames_total", "van"): 12_345_678_901,
        ("bmsd_pack_unused_frames_total", "van", "short"): 2,
        ("bmsd_pack_status", "van", "ok"): 1,
        ("bmsd_pack_status", "van", "stale"): 0,
        ("bmsd_pack_cells", "van", "ok"): 3,
        ("bmsd_pack_alarms", "van", "low_capacity"): 2,
        ("bmsd_pack_alarms_raised_total", "van", "low_capacity"): 5,
        ("bmsd_pack_cell_alarm", "van", "3", "low_capacity"): 1,
        ("bmsd_cell_voltage_volts", "van", "3"): 3.703,
        ("bmsd_cell_capacity_coulombs", "van", "2"): 98 * 3600,
        ("bmsd_cell_resistance_stddev_ohms", "van", "0"): 4.5e-6,
        ("bmsd_cell_rejected_readings", "van", "2"): 12_345_678,
        ("bmsd_cell_up", "van", "1"): 0,
        ("bmsd_store_up",): 0,
        ("bmsd_mqtt_up",): 0,
    }
    assert {key: found[key] for key in wanted} == wanted


def test_what_is_unknown_has_no_series_and_every_alarm_kind_has_one():
    found = series(render(reading(waiting("boat"), sample(cells={"soc": [0.1, math.nan, math.inf, 0.4]}))))
    assert all(map(math.isfinite, found.values()))
    assert [key[1:] for key in found if key[0] == "bmsd_cell_soc_ratio"] == [("van", "0"), ("van", "3")]
    assert ("bmsd_pack_soc_ratio", "boat") not in found
    assert all(found["bmsd_pack_alarms_raised_total", "boat", kind] == 0 for kind in ALARM_KINDS)


def test_names_stay_text():
    found = series(render(reading(sample(name=ODD_NAME))))
    assert found["bmsd_cell_voltage_volts", ODD_NAME, "1"] == 3.701
    assert (found["bmsd_pack_soc_ratio", ODD_NAME], found["bmsd_bus_dropped_frames_total", ODD_NAME]) == (0.5, 3)


def test_without_cells_the_series_do_not_grow_with_the_pack():
    small, large = (series(render(reading(sample(cell_count=count)), cells=False)) for count in (4, 96))
    assert small.keys() == large.keys()


@pytest.mark.parametrize("cells", [True, False])
def test_promtool_finds_nothing_to_object_to(cells):
    alarmed = sample(name=ODD_NAME, bms_soc=0.4, alarms=(Alarm("over_voltage", 0, "", 1.0),))
    text = render(reading(alarmed, sample(), waiting("boat")), cells)
    done = subprocess.run([program("promtool"), "check", "metrics"], input=text, capture_output=True, check=False)
    assert (done.returncode, done.stdout, done.stderr) == (0, b"", b"")
