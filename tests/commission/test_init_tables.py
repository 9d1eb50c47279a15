"""`bmsd init` on tables as people export them. Each draft must read the cells that were written."""

from datetime import datetime, timedelta

import numpy as np
import pytest

from bmsd.cli.init import init
from bmsd.decode.cell_table import CellTable
from bmsd.packfile.spec import load_pack
from bmsd.readings import CELL_VOLTAGE, CURRENT, TEMPERATURE
from tests.commission.toy_pack import CAPACITY_AH, drive

ROWS = [(t, round(a, 2), [round(v + 0.01 * k, 3) for k in range(4)]) for t, a, v in drive()[::10]]


def at(time_s):
    return (datetime(2024, 3, 4, 10) + timedelta(seconds=time_s)).isoformat()


def listed(values):
    return ",".join(map(str, values))


def export(heading, row):
    return "\n".join([heading, *(row(*each) for each in ROWS), ""])


def plain(t, a, cells):
    return f"{at(t)},{a},{listed(cells)},21,22"


def by_entity():
    names = ["current", *(f"cell_voltage_{k + 1}" for k in range(4)), "temperature_sensor_1", "temperature_sensor_2"]
    lines = [
        f"sensor.jk_bms_{name},{[-a, *cells, 21, 22][k]},{at(t + 0.01 * k)}Z"
        for k, name in enumerate(names)
        for t, a, cells in ROWS[: None if k < 5 else 1]
    ]
    return "\n".join(["entity_id,state,last_changed", *lines, ""])


EXPORTS = {
    "German": export(
        f"Zeit,Batteriestrom,{listed(f'Zellspannung {k}' for k in range(4))},Temperatur 1,Temperatur 2", plain
    ),
    "Chinese": export(
        f"数据采集时间,总电流,{listed(f'{k + 1}号单体电压' for k in range(4))},温度1,温度2", plain
    ).encode("gbk"),
    "Home Assistant": by_entity(),
    "a minus while balancing": export(
        "Date/Time,Pack Amps,Max CP mV,CP1,CP2,CP3,CP4,Pack T1 C,Pack T2 C",
        lambda t, a, cells: (
            f"{at(t)},{a},4000,{listed(round(v * 1000) * (-1) ** int(t + k) for k, v in enumerate(cells))},21,22"
        ),
    ),
    "lists under names in one word": export(
        "starttime,vehbmspackcrnt,vehbmscellmaxvol,vehbmscellvolt,vehbmscelltem,vehoutsidetemp",
        lambda t, a, cells: f'{at(t)},{a},{cells[-1]},"{cells}","[21, 22]",5',
    ),
    "a first cell with another heading": export("time,Current,CellVoltageM,V_1,V_2,V_3,T_1,T_2", plain),
    "the highest cell before the others": export(
        "time,Current,MaxCellVoltage,V_1,V_2,V_3,V_4,T_1,T_2",
        lambda t, a, cells: f"{at(t)},{a},{cells[-1]},{listed(cells)},21,22",
    ),
    "one heading for all cells, and raw temperatures": export(
        "tboxTime,Current,TempMax,TempMin,CellVoltageM,,,,ProbeTempM,,,",
        lambda t, a, cells: f"{1.7e9 + t:.0f},{a},22,21,{listed(cells)},61,62,61,62",
    ),
    "a row for each cell": export(
        "time,cell_id,current_a,voltage_v,temperature_c",
        lambda t, a, cells: "\n".join(f"{at(t)},{k},{a},{v},{21 + k % 2}" for k, v in enumerate(cells)),
    ),
    "milliseconds": export("time,I,U1,U2,U3,U4,T1,T2", lambda t, a, cells: f"{t * 1000:.0f},{a},{listed(cells)},21,22"),
}


def drafted(folder, content):
    """The draft's text, and what it reads of the table."""
    (folder / "export.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    init(CAPACITY_AH, None, [folder / "export.csv"], folder / "pack.toml")
    table = CellTable(load_pack(folder / "pack.toml"), [folder / "export.csv"])
    return (folder / "pack.toml").read_text(), np.concatenate(list(table))


@pytest.mark.parametrize("form", EXPORTS)
def test_a_draft_reads_what_was_written(tmp_path, form):
    _, readings = drafted(tmp_path, EXPORTS[form])
    cells, currents, probes = (readings[readings["kind"] == kind] for kind in (CELL_VOLTAGE, CURRENT, TEMPERATURE))
    np.testing.assert_allclose(cells["value"].reshape(-1, 4), [row[2] for row in ROWS])
    np.testing.assert_allclose(currents["value"], [row[1] for row in ROWS])
    np.testing.assert_allclose(currents["time_s"] - currents["time_s"][0], [row[0] for row in ROWS], atol=1e-3)
    assert set(probes["value"]) == {21, 22}


@pytest.mark.parametrize(
    ("form", "shown"),
    [
        ("German", "The columns Zellspannung 0 to Zellspannung 3. Most readings are from 3.7"),
        ("a minus while balancing", "50% of the voltages have a minus"),
        ("a first cell with another heading", "CHECK: CellVoltageM stands before the numbered columns"),
        ("one heading for all cells, and raw temperatures", "They lie 40 above TempMax"),
        ("milliseconds", "CHECK: The heading has no unit, and seconds do not fit"),
    ],
)
def test_a_guess_is_shown_with_what_was_found(tmp_path, form, shown):
    assert shown in drafted(tmp_path, EXPORTS[form])[0].replace("\n# ", " ")


def test_probes_that_may_be_in_fahrenheit_are_marked(tmp_path):
    assert (
        "CHECK: It has no unit and is around 71" in drafted(tmp_path, EXPORTS["German"].replace(",21,22", ",70,72"))[0]
    )
