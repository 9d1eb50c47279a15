import json

import pytest
from typer.testing import CliRunner

from bmsd.bus.frames import concatenate
from bmsd.bus.recording import Recording
from bmsd.cli.app import app
from bmsd.commission.survey.inspection import of_log
from bmsd.commission.survey.response import Response
from bmsd.decode.decoder import Decoder
from bmsd.errors import BmsdError
from bmsd.packfile.bundled import bundled_packs
from bmsd.packfile.spec import load_pack
from bmsd.readings import CELL_VOLTAGE, CURRENT
from tests.commission.toy_pack import OHM, drive, four_cells, write_log
from tests.packfile.layouts import FOUR_CELLS, STATUS, cells, message, pack, signal, words, write_dbc, write_pack
from tests.support import free_port, run_bmsd, shared

CELLS = 'cell_voltage = "Cell{n}"\n'


def bmsd(*args):
    return CliRunner().invoke(app, [*map(str, args)], catch_exceptions=False).stdout


def document(*args):
    return json.loads(bmsd(*args, "--json"))


def test_a_log_s_ids_are_counted(tmp_path):
    log = tmp_path / "a.log"
    log.write_text("(1.0) can0 123#00\n(1.5) can1 123#0000\n(2.0) can0 00000123#R\n(3.0) can0 123#000000\n")
    found = document("inspect", log)
    assert [found[key] for key in ("frames", "distinct_ids", "duration_s", "remote_frames")] == [4, 2, 2, 1]
    assert found["ids"][0] == {"id": "0x123", "channel": "can0", "frames": 2, "rate_hz": 1, "lengths": [1, 3]}
    assert "4 frames of 2 ids over 2.0 s (1 remote)" in bmsd("inspect", log)


def test_a_dbc_s_series_and_flaws_are_listed_as_plain_text(tmp_path):
    dbc = write_dbc(tmp_path, STATUS, message(0x200, "Cells", cells(1, 2, 3, 4, unit="[/b]\x1b"), length=6))
    found = document("inspect", dbc)
    assert (found["messages"], found["series"][0]["pattern"], found["series"][0]["count"]) == (2, "Cell{n}", 3)
    assert "Cell4" in found["flaws"][0]
    assert "[/b]?" in bmsd("inspect", dbc)


def test_a_pack_is_held_against_a_dbc(tmp_path):
    dbc, pack_file = write_dbc(tmp_path, STATUS, FOUR_CELLS), write_pack(tmp_path, CELLS)
    assert [cell["signal"] for cell in document("inspect", pack_file)["pack"]["cells"]] == [
        "Cell1",
        "Cell2",
        "Cell3",
        "Cell4",
    ]
    assert "Cell1 … Cell4" in bmsd("inspect", dbc, "--pack", pack_file)
    with pytest.raises(BmsdError, match=r'no signal matches "CurrentSize" in pack\.dbc'):
        bmsd("inspect", dbc, "--pack", "ingo")


def test_each_cell_s_rate_and_range_are_told(tmp_path):
    rows = drive()
    write_dbc(tmp_path, STATUS, FOUR_CELLS)
    arguments = ("inspect", write_log(tmp_path, rows=rows), "--pack", write_pack(tmp_path, CELLS))
    found, volts = document(*arguments)["pack"], [round(row[2], 3) for row in rows]
    cell = found["cells"][3]
    assert [cell[key] for key in ("signal", "readings", "period_s", "min", "max", "last")] == [
        "Cell4",
        2400,
        0.1,
        min(volts),
        max(volts),
        volts[-1],
    ]
    assert found["findings"] == []
    assert "Nothing looks wrong." in bmsd(*arguments)


def test_a_table_is_inspected_like_a_log(tmp_path):
    table = tmp_path / "bench.csv"
    table.write_text("time_s,Current (A),Cell1 (V),Cell2 (V)\n" + "".join(f"{t},{-a},{v},{v}\n" for t, a, v in drive()))
    found = document("inspect", table)
    assert (found["rows"], found["series"][0]["pattern"]) == (2400, "Cell{n} (V)")
    assert "2,400 rows of 4 columns" in bmsd("inspect", table)
    assert "the sign looks reversed" in bmsd("inspect", table, "--pack", write_pack(tmp_path, CELLS, 2, dbc=""))


def test_one_cell_s_long_table_is_listed_with_the_names_that_its_columns_get(tmp_path):
    table = tmp_path / "long.csv"
    table.write_text("time_s,sensor,value\n" + "".join(f"{t},Amps,{a}\n{t},Volts,{v}\n" for t, a, v in drive(9)))
    found = document("inspect", table)
    assert (found["rows"], found["columns"]) == (90, ["time_s", "Amps", "Volts"])


def with_cells(change):
    return lambda amps, volts: [four_cells(amps, volts)[0], (0x200, words(*change(round(volts * 1000))))]


@pytest.mark.parametrize(
    ("send", "finding"),
    [
        (lambda amps, volts: four_cells(-amps, volts), "the sign looks reversed"),
        (lambda amps, volts: four_cells(0, volts), "current: always 0 A"),
        (lambda amps, volts: four_cells(amps * 100, volts), "check its unit, and capacity_ah"),
        (lambda amps, volts: four_cells(amps / 100, volts), "which is implausible for 10 Ah"),
        (lambda amps, volts: four_cells(amps, volts)[1:], "current: never heard (Current)"),
        (lambda amps, volts: four_cells(amps, volts * 10), "check the unit, scale and byte order"),
        (lambda amps, volts: four_cells(amps, volts + 0.7), "check cell_model"),
        (with_cells(lambda mv: (mv, 0, 0, mv)), "most readings of cells 1-2 are impossible"),
        (with_cells(lambda mv: (mv, mv, 3700, mv)), "cells 2 never change"),
        (with_cells(lambda mv: (mv, mv, mv)), "most have 6: correct the length"),
    ],
)
def test_what_looks_wrong_is_named(tmp_path, send, finding):
    found = of_log([write_log(tmp_path, send)], None, pack(tmp_path, FOUR_CELLS, CELLS))
    assert [each for each in found["pack"]["findings"] if finding in each], found["pack"]["findings"]


MORE = (
    FOUR_CELLS
    + message(0x201, "More", cells(5, 6))
    + message(0x300, "Sum", signal("Across", 0, unit="V", scale=0.01), length=2)
)


def test_missing_cells_are_found_by_their_silence_and_by_the_pack_s_voltage(tmp_path):
    log = write_log(tmp_path, lambda amps, volts: [*four_cells(amps, volts), (0x300, words(round(volts * 400)))])
    findings = of_log([log], None, pack(tmp_path, MORE, CELLS + 'pack_voltage = "Across"', 6))["pack"]["findings"]
    assert "2 of 6 cells never heard (4-5)" in findings[0]
    assert "that of 4.0 cells, but cell_count is 6" in findings[1]


def test_moved_ids_fail_and_the_offset_is_named(tmp_path):
    log = write_log(
        tmp_path, lambda *_: [(can_id + 0x20, bytes(8)) for can_id in (0x100, 0x200, 0x201, 0x555)], drive(3)
    )
    write_dbc(tmp_path, STATUS, MORE)
    done = run_bmsd("inspect", log, "--pack", write_pack(tmp_path, CELLS, 6), "--json")
    assert (done.returncode, "nothing was read of the pack" in done.stderr) == (1, True)
    assert "add 32 to id_offset" in json.loads(done.stdout)["pack"]["findings"][0]


def test_the_answer_to_the_current_does_not_depend_on_batches(tmp_path):
    readings = Decoder(pack(tmp_path, FOUR_CELLS, CELLS)).decode(concatenate(Recording([write_log(tmp_path)])))
    answers = []
    for size in (len(readings), 333):
        answers.append(Response(4))
        for batch in (readings[start : start + size] for start in range(0, len(readings), size)):
            answers[-1].feed(batch[batch["kind"] == CURRENT], batch[batch["kind"] == CELL_VOLTAGE])
    assert answers[0].resistance_ohm == pytest.approx(OHM, rel=0.02)
    assert answers[1].resistance_ohm == pytest.approx(answers[0].resistance_ohm, rel=1e-9)


@pytest.mark.parametrize(
    ("log", "name"),
    [
        ("tesla_model_s/drive.log.gz", "tesla-model-s"),
        ("leaf_62kwh/drive_eco.log.gz", "nissan-leaf"),
        ("imiev/parked.log.gz", "mitsubishi-imiev"),
        ("prohelion/charge.log.gz", "prohelion"),
        ("ingo_13s/charge_4h.CAN.gz", "ingo"),
    ],
)
def test_nothing_looks_wrong_with_a_healthy_real_pack(log, name):
    assert of_log([shared(f"data/can/{log}")], None, load_pack(name))["pack"]["findings"] == []


def test_a_bus_that_does_not_open_gives_one_message():
    done = run_bmsd("inspect", "--interface", "slcan", "--channel", f"socket://127.0.0.1:{free_port()}")
    assert (done.returncode, done.stderr.count("error: "), done.stderr.count("warning: ")) == (1, 1, 0)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((), "give either a FILE"),
        (("--interface", "virtual", "--channel", "unused", "--seconds", 0.1), "no frame in 0.1 s"),
    ],
)
def test_nothing_to_inspect_is_an_error(arguments, cause):
    with pytest.raises(BmsdError, match=cause):
        bmsd("inspect", *arguments)


def test_the_bundled_packs_are_listed():
    assert [each["name"] for each in document("packs")] == list(bundled_packs())
    assert "Nissan Leaf" in bmsd("packs")
    assert bmsd("packs", "ingo") == bundled_packs()["ingo"].read_text()


def test_a_copied_pack_works_and_is_never_overwritten(tmp_path):
    bmsd("packs", "orion", "--out", tmp_path / "mine")
    assert load_pack(tmp_path / "mine").layout.dbcs[0] == tmp_path / "mine/orion.dbc"
    (tmp_path / "mine/pack.toml").write_text("# mine")
    with pytest.raises(BmsdError, match="it is there already"):
        bmsd("packs", "orion", "--out", tmp_path / "mine")
    assert (tmp_path / "mine/pack.toml").read_text() == "# mine"
