import json
import random

import cantools
import numpy as np
import pytest

from bmsd.bus.frames import concatenate
from bmsd.bus.recording import Recording
from bmsd.decode.decoder import Decoder
from bmsd.packfile.bundled import bundled_packs
from bmsd.packfile.spec import load_pack
from bmsd.readings import (
    BMS_SOC,
    BMS_SOH,
    CELL_VOLTAGE,
    CURRENT,
    MAX_CELL_VOLTAGE,
    MIN_CELL_VOLTAGE,
    PACK_VOLTAGE,
    TEMPERATURE,
)
from tests.packfile.layouts import read, words
from tests.support import ROOT, shared

RECORDED = ["ingo", "mitsubishi-imiev", "nissan-leaf", "orion", "prohelion", "tesla-model-s"]
RECORDED_CARS = [
    "bmw-i3",
    "chevrolet-bolt",
    "chevrolet-volt",
    "ford-mach-e",
    "kia-e-niro",
    "mg5",
    "opel-frontera",
    "porsche-taycan",
    "volvo-ex30",
]
NAMES = sorted(["bmsd", "daly", "foxbms", "jk", "jk-v1", "pylontech", *RECORDED, *RECORDED_CARS])


@pytest.mark.parametrize("name", NAMES)
def test_a_bundled_pack_loads_without_a_warning_and_is_documented(name, caplog):
    spec = load_pack(name)
    cantools.database.load_file(spec.layout.dbcs[0], strict=True)
    assert (spec.name, caplog.text) == (name, "")
    assert f"`{name}`" in (ROOT / "docs/reference/packs.md").read_text()
    assert list(bundled_packs()) == NAMES


def decoded(log, spec, folder="can"):
    return Decoder(spec).decode(concatenate(Recording([shared(f"data/{folder}/{log}")])))


def last_voltages(readings, count):
    cells, last_v = readings[(readings["kind"] == CELL_VOLTAGE) & ~np.isnan(readings["value"])], np.full(count, np.nan)
    last_v[cells["index"]] = cells["value"]
    return last_v


@pytest.mark.parametrize("name", RECORDED)
def test_a_real_recording_decodes_as_an_independent_decoder_read_it(name):
    expected = json.loads(shared("data/can/expected.json").read_text())
    log, wanted = next((log, wanted) for log, wanted in expected.items() if wanted["pack"] == name)
    spec = load_pack(name)
    readings = decoded(log, spec)
    current, heat, across = (readings[readings["kind"] == kind] for kind in (CURRENT, TEMPERATURE, PACK_VOLTAGE))
    last_v = last_voltages(readings, spec.cell_count)
    np.testing.assert_allclose(last_v, np.array(wanted["last_voltage_v"], float), atol=1e-5)
    assert current["value"][1:] @ np.diff(current["time_s"]) / 3600 == pytest.approx(
        wanted["net_discharged_ah"], abs=1e-4
    )
    assert set(heat["index"]) == set(range(spec.sensor_count))
    assert ((heat["value"] > 15) & (heat["value"] < 35)).all()
    if name != "orion":
        assert across["value"][across["value"] > 0][-1] == pytest.approx(last_v.sum(), rel=0.01)


@pytest.mark.parametrize("name", RECORDED_CARS)
def test_a_cars_recording_decodes_as_an_independent_decoder_read_it(name):
    expected = json.loads(shared("data/more_packs/expected.json").read_text())
    log, wanted = next((log, wanted) for log, wanted in expected.items() if wanted["pack"] == name)
    spec = load_pack(name)
    readings = decoded(log, spec, "more_packs")
    readings = readings[~np.isnan(readings["value"])]
    current, heat, across = (readings[readings["kind"] == kind] for kind in (CURRENT, TEMPERATURE, PACK_VOLTAGE))
    last_v = last_voltages(readings, spec.cell_count)
    np.testing.assert_allclose(last_v, np.array(wanted["last_voltage_v"], float), atol=1e-5)
    if wanted["net_discharged_ah"] is not None:
        net_ah = current["value"][:-1] @ np.diff(current["time_s"]) / 3600
        assert net_ah == pytest.approx(wanted["net_discharged_ah"], abs=1e-4)
    assert (len(heat) > 0) == (spec.sensor_count > 0)
    assert ((heat["value"] > 5) & (heat["value"] < 35)).all()
    if name != "chevrolet-volt":
        assert across["value"][-1] == pytest.approx(np.nanmean(last_v) * spec.cell_count, rel=0.01)


def test_the_second_pack_on_a_real_bus_is_found_by_its_id_offset():
    first, second = (
        last_voltages(decoded("prohelion/charge.log.gz", load_pack("prohelion", id_offset=offset)), 40)
        for offset in (0, -0x400)
    )
    assert ((second > 3.5) & (second < 4.25)).all()
    assert (first != second).mean() > 0.8


def test_foxbms_frames_decode_as_its_own_dbc_says():
    database, rng = cantools.database.load_file(shared("data/dbc/foxbms.dbc"), strict=False), random.Random(0)
    spec = load_pack("foxbms", cell_count=216)
    for _ in range(30):
        data = bytes([rng.randrange(16)]) + rng.randbytes(7)
        for can_id, stem, kind, scale in (
            (0x250, "CellVoltage", CELL_VOLTAGE, 1e-3),
            (0x260, "CellTemperature", TEMPERATURE, 1),
        ):
            values = database.decode_message(can_id, data, decode_choices=False)
            numbers = [number for number in range(216) if f"{stem}_{number:03}" in values]
            wanted = [
                (n, round(values[f"{stem}_{n:03}"] * scale, 6) if values[f"{stem}_{n:03}_invalidFlag"] else None)
                for n in numbers
            ]
            assert read(spec, (can_id, data), kind=kind) == wanted
        for can_id, name, kind, scale in (
            (0x233, "Current", CURRENT, 1),
            (0x233, "BatteryVoltage", PACK_VOLTAGE, 1),
            (0x235, "MinimumSoc", BMS_SOC, 0.01),
        ):
            assert read(spec, (can_id, data), kind=kind) == [
                (0, round(database.decode_message(can_id, data)[name] * scale, 6))
            ]


def test_jk_frames_decode_as_an_owners_dbc_says():
    database = cantools.database.load_file(shared("data/dbc/bms_jikong_v2_1.dbc"), strict=False)
    cells, extremes, rng = load_pack("jk", cell_count=24), load_pack("jk-v1"), random.Random(0)
    singles = [
        (cells, 0x2F4, "BattCurr", CURRENT, -1),
        (cells, 0x2F4, "BattVolt", PACK_VOLTAGE, 1),
        (cells, 0x2F4, "SOC", BMS_SOC, 0.01),
        (cells, 0x18F428F4, "SOH", BMS_SOH, 0.01),
        (extremes, 0x4F4, "MinCellVolt", MIN_CELL_VOLTAGE, 0.001),
        (extremes, 0x4F4, "MaxCellVolt", MAX_CELL_VOLTAGE, 0.001),
    ]
    for group in range(6):
        data, can_id = rng.randbytes(8), 0x18E028F4 + 0x10000 * group
        told = database.decode_message(can_id, data, force_extended_id=True)
        assert read(cells, (can_id, data)) == [(int(name[-2:]) - 1, mv / 1000) for name, mv in told.items()]
        told = database.decode_message(0x5F4, data)
        assert read(cells, (0x5F4, data), kind=TEMPERATURE) == [(0, told["MinCellTemp"]), (1, told["MaxCellTemp"])]
        for spec, can_id, name, kind, scale in singles:
            value = database.decode_message(can_id, data, force_extended_id=can_id > 0x7FF)[name]
            assert read(spec, (can_id, data), kind=kind) == [(0, round(value * scale, 6))]


@pytest.mark.parametrize(
    ("name", "can_id", "data", "kind", "values"),
    [
        ("pylontech", 0x355, "3e006300", BMS_SOC, [0.62]),
        ("pylontech", 0x355, "3e006300", BMS_SOH, [0.99]),
        ("pylontech", 0x356, "4e139cffecff", PACK_VOLTAGE, [49.42]),
        ("pylontech", 0x356, "4e139cffecff", CURRENT, [10.0]),
        ("pylontech", 0x356, "4e139cffecff", TEMPERATURE, [-2.0]),
        ("pylontech", 0x373, "da0ce40c25012801", MIN_CELL_VOLTAGE, [3.29]),
        ("pylontech", 0x373, "da0ce40c25012801", MAX_CELL_VOLTAGE, [3.3]),
        ("pylontech", 0x373, "da0ce40c25012801", TEMPERATURE, [19.85, 22.85]),
        ("daly", 0x18904001, "02120000759403e8", CURRENT, [-10.0]),
        ("daly", 0x18902001, "02120000759403e8", PACK_VOLTAGE, [53.0]),
        ("daly", 0x18904002, "02120000759403e8", PACK_VOLTAGE, []),
        ("daly", 0x18924001, "41013c0200000000", TEMPERATURE, [20.0, 25.0]),
        ("daly", 0x18954001, "060ce40000000000", CELL_VOLTAGE, [3.3]),
    ],
)
def test_a_house_batterys_frame_reads_as_its_description_says(name, can_id, data, kind, values):
    assert [value for _, value in read(load_pack(name), (can_id, bytes.fromhex(data)), kind=kind)] == values


@pytest.mark.parametrize(
    ("name", "sent"),
    [
        ("bmsd", (0x301, words(0, -1, -1, -1))),
        ("tesla-model-s", (0x6F2, b"\0" + b"\xff" * 7)),
        ("mitsubishi-imiev", (0x6E1, b"\x01" + bytes(7))),
        ("prohelion", (0x602, words(-32768, -32767, -3700, -1))),
    ],
)
def test_placeholders_are_invalid(name, sent):
    assert {value for _, value in read(load_pack(name), sent)} == {None}
