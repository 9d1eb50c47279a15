"""`init` and `inspect` on packs that do not tell each cell."""

import pytest

from bmsd.bus.recording import Recording
from bmsd.commission.survey.with_pack import of_frames
from bmsd.errors import BmsdError
from bmsd.packfile.spec import load_pack
from tests.commission.test_init import draft
from tests.commission.toy_pack import drive, write_log
from tests.packfile.layouts import words

INVERTER = load_pack("pylontech").layout.dbcs[0]


def house(extremes=True):
    def send(amps, volts):
        status = [(0x355, words(60, 97)), (0x356, words(round(1600 * volts), round(-10 * amps), 200))]
        return [(0x373, words(round(1000 * volts) - 4, round(1000 * volts) + 4, 293, 295))] * extremes + status

    return send


def test_the_count_of_cells_the_chemistry_and_the_sign_come_from_the_log(tmp_path):
    found = draft(tmp_path, INVERTER, write_log(tmp_path, house(), drive(start_v=3.3, slope_v=0.15)))
    signals = found["signals"]
    assert (found["cell_count"], found["cell_model"], signals["current"]["positive"]) == (16, "generic-lfp", "charge")
    assert [signals[key] for key in ("min_cell_voltage", "max_cell_voltage", "bms_soh")] == [
        "LowestCell",
        "HighestCell",
        "Soh",
    ]


def test_the_packs_voltage_alone_needs_the_count_of_cells(tmp_path):
    log = write_log(tmp_path, house(extremes=False), drive(start_v=3.3, slope_v=0.15, peak_a=3))
    with pytest.raises(BmsdError, match="lacks cell_count"):
        draft(tmp_path, INVERTER, log)
    assert "about 16 LFP cells or 14 nickel cells" in (tmp_path / "drafted.toml").read_text()
    assert "min_cell_voltage" not in draft(tmp_path, INVERTER, log, cell_count=16)["signals"]
    assert load_pack(tmp_path / "drafted.toml").stand_ins == ("mean",)


def test_a_table_with_millivolts_placeholders_and_miles(tmp_path):
    rows = (
        f"{time_s},{amps:.1f},{96 * volts:.1f},{1000 * volts + 5:.0f},{65535 if k % 3 else 1000 * volts - 5:.0f},1000\n"
        for k, (time_s, amps, volts) in enumerate(drive())
    )
    table = tmp_path / "van.csv"
    table.write_text("time_s,current (A),total voltage (V),max_cell_volt,min_cell_volt,Odometer (mi)\n" + "".join(rows))
    found = draft(tmp_path, None, table)
    assert (found["cell_count"], found["signals"]["min_cell_voltage"]["unit"]) == (96, "mV")
    assert found["signals"]["odometer"] == "Odometer (mi)"


def test_inspect_checks_the_count_and_the_sign(tmp_path):
    def findings(send, **options):
        log = write_log(tmp_path, send, drive(start_v=3.3, slope_v=0.15))
        return " ".join(
            of_frames(Recording([log]), load_pack("pylontech", capacity_ah=10, **options))["pack"]["findings"]
        )

    assert findings(house(), cell_count=16) == ""
    assert "that of 16.0 cells, but cell_count is 15" in findings(house())
    assert "the sign looks reversed" in findings(lambda amps, volts: house()(-amps, volts), cell_count=16)
