import contextlib
import itertools
import random
import tomllib

import numpy as np
import pytest

from bmsd.bus.frames import concatenate
from bmsd.bus.recording import Recording
from bmsd.cli.init import init
from bmsd.decode.decoder import Decoder
from bmsd.errors import BmsdError
from bmsd.packfile.spec import load_pack
from bmsd.readings import CELL_VOLTAGE, CURRENT
from tests.commission.toy_pack import CAPACITY_AH, drive, four_cells, write_log
from tests.packfile.layouts import FOUR_CELLS, STATUS, cells, message, plain, read, signal, words, write_dbc
from tests.support import shared


def draft(folder, dbc, log=None, capacity_ah=CAPACITY_AH, **options):
    """The drafted pack file as a table, with its text under "text"."""
    init(capacity_ah, dbc and [dbc], log and [log], folder / "drafted.toml", **options)
    text = (folder / "drafted.toml").read_text()
    return tomllib.loads(text) | {"text": text}


def with_one_temperature(folder, message_name):
    dbc = write_dbc(folder, STATUS, FOUR_CELLS, message(0x300, message_name, cells(1, name="Temp", unit="C")))
    return draft(folder, dbc, write_log(folder, lambda *moment: [*four_cells(*moment), (0x300, words(25, 0, 0, 0))]))


def test_a_temperature_of_another_part_is_named_and_not_taken(tmp_path):
    found = with_one_temperature(tmp_path, "Heater")
    assert "temperature" not in found["signals"]
    assert "Temp1" in found["text"]


def test_a_plain_pack_leaves_nothing_to_check(tmp_path):
    found = with_one_temperature(tmp_path, "Thermal")
    assert (found["dbc"], found["cell_count"], found["cell_model"]) == ("pack.dbc", 4, "generic-nmc")
    assert found["signals"] == {
        "cell_voltage": "Cell{n}",
        "temperature": "Temp1",
        "current": {"signal": "Current", "positive": "discharge"},
    }
    assert "CHECK:" not in found["text"]


def test_the_cells_and_the_shunt_may_each_have_a_dbc(tmp_path):
    shunt = write_dbc(tmp_path, STATUS).rename(tmp_path / "shunt.dbc")
    init(CAPACITY_AH, [write_dbc(tmp_path, FOUR_CELLS), shunt], [write_log(tmp_path)], tmp_path / "both.toml")
    assert tomllib.loads((tmp_path / "both.toml").read_text())["dbc"] == ["pack.dbc", "shunt.dbc"]
    spec, sent = load_pack(tmp_path / "both.toml"), ((0x100, words(25, 0, 0, 0)), (0x200, words(3701, 0, 0, 0)))
    assert (read(spec, *sent, kind=CURRENT), read(spec, *sent)[0]) == ([(0, 2.5)], (0, 3.701))
    shunt.unlink()
    with pytest.raises(BmsdError, match=r"there is no file .*shunt\.dbc"):
        load_pack(tmp_path / "both.toml")


def test_the_log_overrules_names_and_finds_the_sign_and_the_units(tmp_path):
    rng = random.Random(0)
    dbc = write_dbc(
        tmp_path,
        message(
            0x100,
            "Decoys",
            signal("PackCurrent", 0, unit="A", form="1-"),
            signal("DischargeCurrentLimit", 16, unit="A"),
        ),
        message(0x101, "Sensor", signal("Result_I", 0, 32, unit="", form="1-"), length=4),
        message(0x200, "Unused", cells(1, 2, 3, 4, name="CellVoltage")),
        message(0x201, "Measured", cells(1, 2, 3, 4, name="Brick", unit="")),
    )

    def send(amps, volts):
        return [
            (0x100, words(rng.randrange(30), round(volts * 100), 0, 0)),
            (0x101, round(-amps * 1000).to_bytes(4, "little", signed=True)),
            (0x200, bytes(8)),
            (0x201, words(*[round(volts * 10000)] * 3, 0)),
        ]

    found = draft(tmp_path, dbc, write_log(tmp_path, send))
    assert found["signals"]["current"] == {"signal": "Result_I", "positive": "charge", "unit": "mA"}
    assert (found["signals"]["cell_voltage"], found["cell_count"]) == ({"signal": "Brick{n}", "unit": "0.1 mV"}, 3)


@pytest.mark.parametrize(
    ("rows", "model", "sure"),
    [
        ({"start_v": 3.3, "slope_v": 0.15}, "generic-lfp", True),
        ({"start_v": 3.38, "slope_v": 2.5}, "generic-nmc", False),
        ({"start_v": 3.6, "peak_a": 5}, "generic-nmc", True),
        ({"start_v": 3.3, "peak_a": 0}, "generic-lfp", False),
        ({"start_v": 2.4, "peak_a": 0}, "generic-lfp", False),
    ],
)
def test_the_chemistry_is_told_from_the_voltages_or_marked_as_a_guess(tmp_path, rows, model, sure):
    found = draft(tmp_path, write_dbc(tmp_path, STATUS, FOUR_CELLS), write_log(tmp_path, rows=drive(**rows)))
    assert (found["cell_model"], "CHECK: The cells" not in found["text"]) == (model, sure)


def test_a_log_at_rest_leaves_the_sign_to_be_checked(tmp_path):
    found = draft(tmp_path, write_dbc(tmp_path, STATUS, FOUR_CELLS), write_log(tmp_path, rows=drive(peak_a=0)))
    assert "CHECK: The signal and its sign are guesses" in found["text"]


def test_a_lag_of_the_voltages_is_measured(tmp_path):
    rows = drive()
    late = [(time_s + 0.01, amps, earlier[2]) for (time_s, amps, _), earlier in zip(rows[10:], rows, strict=False)]
    for step in (7, 1):  # in time with the load's steps, the readings would fit many lags
        moments = itertools.count()
        log = write_log(tmp_path, lambda *moment: four_cells(*moment)[: 1 + (next(moments) % step == 0)], late)  # noqa: B023
        found = draft(tmp_path, write_dbc(tmp_path, STATUS, FOUR_CELLS), log)
        assert found["voltage_lag_s"] == pytest.approx(1, abs=0.1)
        assert found["signals"]["current"]["positive"] == "discharge"


def test_modules_of_uneven_size_are_found_behind_two_counters(tmp_path):
    sizes = {1: 8, 2: 5, 3: 9}
    dbc = write_dbc(
        tmp_path,
        STATUS,
        message(
            0x200,
            "BmsVoltages",
            plain("SlaveId", 0),
            plain("FirstCellIndex", 8),
            cells(0, 1, 2, name="Volt", first_bit=16),
        ),
    )
    places = itertools.cycle([(module, first) for module, size in sizes.items() for first in range(0, size, 3)])

    def send(amps, volts):
        module, first = next(places)
        values = [round(volts * 1000) if first + k < sizes[module] else 0xFFFF for k in range(3)]
        return [four_cells(amps, volts)[0], (0x200, bytes([module, first]) + words(*values))]

    found = draft(tmp_path, dbc, write_log(tmp_path, send))
    assert (found["cell_count"], found["cells_per_module"]) == (22, [8, 5, 9])
    assert found["signals"]["cell_voltage"] == {
        "signal": "Volt{n}",
        "module": {"signal": "SlaveId", "first": 1},
        "index": {"signal": "FirstCellIndex", "step": 3},
    }


def test_messages_with_the_same_signals_are_modules(tmp_path):
    dbc = write_dbc(
        tmp_path, STATUS, *(message(0x200 + module, f"Module_{module}", cells(1, 2, 3, 4)) for module in range(3))
    )

    def send(amps, volts):
        return [
            four_cells(amps, volts)[0],
            *((0x200 + module, words(*[round(volts * 1000)] * 3, 0)) for module in range(3)),
        ]

    found = draft(tmp_path, dbc, write_log(tmp_path, send))
    assert (found["signals"]["cell_voltage"], found["cell_count"], found["cells_per_module"]) == (
        "Module_{m}.Cell{n}",
        9,
        3,
    )


def test_a_table_needs_no_dbc(tmp_path):
    table = tmp_path / "bench.csv"
    rows = "".join(
        f"{time_s:.1f};{-amps:.2f};{volts * 1000:.0f};{volts * 1000:.0f};21;55\n" for time_s, amps, volts in drive()
    )
    table.write_text(
        'Time (s);Pack current (A);U1;U2;Temp "rear" (°C);SOC\n' + rows.replace(".", ","), encoding="cp1252"
    )
    found = draft(tmp_path, None, table)
    assert ("dbc" not in found, found["cell_count"]) == (True, 2)
    assert found["signals"] == {
        "cell_voltage": {"signal": "U{n}", "unit": "mV"},
        "temperature": 'Temp "rear" (°C)',
        "current": {"signal": "Pack current (A)", "positive": "charge"},
        "bms_soc": "SOC",
    }


def test_an_earlier_file_is_kept(tmp_path):
    dbc = write_dbc(tmp_path, STATUS, FOUR_CELLS)
    for text in ("# first", "# second"):
        (tmp_path / "drafted.toml").write_text(text)
        draft(tmp_path, dbc)
    assert [path.read_text() for path in sorted(tmp_path.glob("*.bak*"))] == ["# first", "# second"]
    with pytest.raises(BmsdError, match="would overwrite the DBC"):
        init(CAPACITY_AH, [dbc], None, dbc)


@pytest.mark.parametrize(
    ("send", "cause"),
    [
        (lambda *_: [(0x555, b"")], "none of its frames has an id of pack.dbc"),
        (lambda amps, _: four_cells(amps, 0), "the data holds none that a cell could have"),
    ],
)
def test_a_log_without_the_cells_is_refused(tmp_path, send, cause):
    with pytest.raises(BmsdError, match=cause):
        draft(tmp_path, write_dbc(tmp_path, STATUS, FOUR_CELLS), write_log(tmp_path, send))


@pytest.mark.parametrize("seed", range(3))
def test_a_damaged_dbc_or_log_gives_a_draft_or_a_message(tmp_path, seed):
    rng, drafted = random.Random(seed), 0
    text = load_pack("bmsd").layout.dbcs[0].read_text()
    for _ in range(10):
        characters = list(text)
        for at in rng.choices([at for at, character in enumerate(text) if character.isdigit()], k=6):
            characters[at] = rng.choice(["0", "1", "7", "64", "", "1e30"])
        (tmp_path / "damaged.dbc").write_text("".join(characters))

        def send(amps, volts):
            sound = words(rng.randrange(3), *[round(volts * 10000)] * 3)
            return [(rng.randrange(0x300, 0x304), rng.randbytes(rng.choice([3, 8, 8]))), (0x301, sound)]

        with contextlib.suppress(BmsdError):
            drafted += draft(tmp_path, tmp_path / "damaged.dbc", write_log(tmp_path, send, drive(9)))["cell_count"] == 9
    assert drafted


@pytest.mark.parametrize(
    ("dbc", "cell_count", "cell_voltage", "current"),
    [
        ("bms_jikong_v2_1", 25, "CellVolt{n}", "BattCurr"),
        pytest.param("onyx_tesla_model3", 108, "BMS_brick{n}", "BMS_packCurrent", marks=pytest.mark.slow),
        (
            "foxbms",
            216,
            {
                "signal": "f_CellVoltages.CellVoltage_{n}",
                "valid_if": {"signal": "CellVoltage_{n}_invalidFlag", "is": 1},
            },
            "f_PackValuesP0.Current",
        ),
    ],
)
def test_other_people_s_dbcs_are_drafted_by_name(tmp_path, dbc, cell_count, cell_voltage, current):
    found = draft(tmp_path, shared(f"data/dbc/{dbc}.dbc"))
    assert (found["cell_count"], found["signals"]["cell_voltage"], found["signals"]["current"]["signal"]) == (
        cell_count,
        cell_voltage,
        current,
    )


@pytest.mark.parametrize(
    ("dbc", "cause", "line"),
    [
        ("hytech-dbc", "lacks cell_count and cells_per_module", 'module = "BMS_IC_ID", index = "BMS_Group_ID"'),
        ("imiev", "lacks cell_count", 'max_cell_voltage = "Battery_Cell_Maximum_Voltage"'),
    ],
)
def test_what_a_dbc_lacks_is_named_and_the_rest_is_drafted(tmp_path, dbc, cause, line):
    with pytest.raises(BmsdError, match=cause):
        draft(tmp_path, shared(f"data/dbc/{dbc}.dbc"))
    assert line in (tmp_path / "drafted.toml").read_text()


def test_cell_boards_with_no_current_are_drafted_with_a_word_on_shunts(tmp_path):
    found = draft(tmp_path, shared("data/dbc/VWtest.dbc"))
    assert (found["signals"]["cell_voltage"], "current" in found["signals"]) == ("CMC_{m}_CellVoltage_{n}", False)
    assert "CHECK: Found no current" in found["text"]


def test_a_dbc_with_no_voltage_at_all_leaves_no_draft(tmp_path):
    with pytest.raises(BmsdError, match="found no numbered run of cell voltages, and no voltage of the whole pack"):
        draft(tmp_path, write_dbc(tmp_path, STATUS))
    assert not (tmp_path / "drafted.toml").exists()


@pytest.mark.parametrize(
    ("name", "log", "positive"),
    [
        ("nissan-leaf", "leaf_62kwh/drive_eco.log.gz", "charge"),
        ("tesla-model-s", "tesla_model_s/drive.log.gz", "discharge"),
        ("mitsubishi-imiev", "imiev/parked.log.gz", "discharge"),
        ("orion", "orion_72s/rest.log.gz", "discharge"),
        ("ingo", "ingo_13s/charge_4h.CAN.gz", "charge"),
    ],
)
def test_a_draft_from_a_real_log_reads_the_cells_as_the_bundled_pack_does(tmp_path, name, log, positive):
    bundled, log = load_pack(name), shared(f"data/can/{log}")
    found = draft(tmp_path, bundled.layout.dbcs[0], log, bundled.cell.capacity_ah)
    frames = concatenate(Recording([log]))
    ours, theirs = (Decoder(spec).decode(frames) for spec in (load_pack(tmp_path / "drafted.toml"), bundled))
    for field in ("index", "value"):
        np.testing.assert_array_equal(
            ours[field][ours["kind"] == CELL_VOLTAGE], theirs[field][theirs["kind"] == CELL_VOLTAGE]
        )
    assert (found["cell_model"], found["signals"]["current"]["positive"]) == ("generic-nmc", positive)


def test_a_race_car_s_shunt_is_chosen_among_its_many_currents(tmp_path):
    folder = shared("data/can/waterloo_fsae")
    found = draft(tmp_path, folder / "2024CAR.dbc", folder / "drive.log.gz", 13)
    assert (found["cell_count"], found["cell_model"], found["signals"]["cell_voltage"]) == (
        140,
        "generic-nmc",
        "VoltageCell{n}",
    )
    assert found["signals"]["current"] == {"signal": "IVT_I", "positive": "discharge", "unit": "A"}
    assert found["signals"]["temperature"] == {"signal": "TempChannel{n}", "count": 141}
