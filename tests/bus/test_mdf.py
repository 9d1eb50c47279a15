import time
from datetime import datetime

import numpy as np
import pytest

from bmsd import BmsdError
from bmsd.bus.frames import EXTENDED, FD
from bmsd.bus.imports import reveal_asammdf
from tests.bus.logs import read
from tests.support import library, shared


@pytest.fixture
def asammdf():
    reveal_asammdf()
    return library("asammdf")


def write(asammdf, path, fields, conversions=None):
    """Two frames with these fields, 12 data bytes and a start that names no zone."""
    names = {f"CAN_DataFrame.{name}": np.array(values, np.uint32) for name, values in fields.items()}
    records = np.zeros(2, [*((name, np.uint32) for name in names), ("CAN_DataFrame.DataBytes", np.uint8, 12)])
    for name, values in (names | {"CAN_DataFrame.DataBytes": np.arange(12)}).items():
        records[name] = values
    with asammdf.MDF(version="4.10") as mdf:
        mdf.header.start_time = datetime(2024, 3, 4, 10)
        mdf.append(asammdf.Signal(records, np.array([0.0, 1.0]), name="CAN_DataFrame"))
        for channel in mdf.groups[0].channels:
            if conversion := (conversions or {}).get(channel.name.rpartition(".")[2]):
                channel.conversion = asammdf.blocks.conversion_utils.from_dict(conversion)
        mdf.save(path)
    return path


def test_conversions_give_the_kind_of_id_the_channel_and_the_length(asammdf, tmp_path):
    fields = {"ID": [5, 6], "IDE": [0, 0], "BusChannel": [0, 0], "DataLength": [3, 9], "EDL": [0, 1]}
    conversions = {
        "IDE": {"a": 0, "b": 1},
        "BusChannel": {"a": 0, "b": 2},
        "DataLength": {"raw_0": 3, "phys_0": 3, "raw_1": 9, "phys_1": 12},
        "EDL": {"val_0": 0, "text_0": "classic", "val_1": 1, "text_1": "FD"},
    }
    rows = [row[1:] for row in read(write(asammdf, tmp_path / "log.mf4", fields, conversions)).rows()]
    assert rows == [(5, EXTENDED, bytes(range(3)), "2"), (6, EXTENDED | FD, bytes(range(12)), "2")]


def test_without_a_length_the_code_gives_it(asammdf, tmp_path):
    path = write(asammdf, tmp_path / "log.mf4", {"ID": [5, 6], "DLC": [9, 9], "EDL": [0, 1]})
    assert read(path).length.tolist() == [8, 12]


def test_the_start_does_not_move_with_the_reader_s_zone(asammdf, tmp_path, monkeypatch):
    path = write(asammdf, tmp_path / "log.mf4", {"ID": [5, 6], "DLC": [8, 8]})
    try:
        for zone in ("UTC0", "CST-8"):
            monkeypatch.setenv("TZ", zone)
            time.tzset()
            assert read(path).time_s[0] == 1709546400
    finally:
        monkeypatch.undo()
        time.tzset()


def test_a_canedge_s_virtual_channels_are_read(asammdf, monkeypatch):
    monkeypatch.setattr("bmsd.bus.formats.mdf.BATCH_FRAMES", 4000)
    frames = read(shared("data/files/logs/canedge_virtual.MF4"))
    assert (len(frames), frames.flags.any(), {row[4] for row in frames.rows()}) == (6552, False, {"1"})


def test_a_file_from_which_asammdf_never_returns_is_refused(asammdf):
    with pytest.raises(BmsdError, match="was not finalised, and its data lies in a chain of lists"):
        read(shared("data/files/logs/unfinalised_chain.mf4"))
