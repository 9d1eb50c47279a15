"""What is at a stated limit is read, and what is one past it is told so."""

import can
import pytest

from bmsd import BmsdError
from bmsd.bus import source
from bmsd.bus.formats import blf
from bmsd.tables.table import Table
from tests.bus.logs import read

FRAME = "(1.000000) can0 123#11\n"


def write_channels(path, count):
    with can.Logger(path) as writer:
        for k in range(count):
            writer(can.Message(timestamp=1.7e9 + k / 100, arbitration_id=1, data=b"\1", channel=k))


@pytest.mark.parametrize("name", ["a.log", "a.asc", "a.blf"])
@pytest.mark.parametrize("count", [256, 257])
def test_channels(tmp_path, caplog, name, count):
    write_channels(tmp_path / name, count)
    assert len({row[4] for row in read(tmp_path / name).rows()}) == len(read(tmp_path / name)) == 256
    assert ("limit of 256 channels" in caplog.text) == (count > 256)


@pytest.mark.parametrize("block_bytes", [1000, 2**20])
@pytest.mark.parametrize("size", [65_536, 65_537])
def test_a_line_of_a_log(tmp_path, caplog, monkeypatch, block_bytes, size):
    monkeypatch.setattr(source, "BLOCK_BYTES", block_bytes)
    (path := tmp_path / "a.log").write_text(FRAME * 30 + "x" * size + "\n" + FRAME * 30)
    assert len(read(path)) == 60
    assert ("line 31: skipped, as longer than the limit of 65,536 bytes" in caplog.text) == (size > 65_536)


@pytest.mark.parametrize("block_bytes", [1000, 2**20])
def test_lines_before_the_first_frame(tmp_path, monkeypatch, block_bytes):
    monkeypatch.setattr(source, "BLOCK_BYTES", block_bytes)
    (path := tmp_path / "a.log").write_text("# a note\n" * 5000 + FRAME * 30)
    assert len(read(path)) == 30
    path.write_text("# a note\n" * 5001 + FRAME * 30)
    with pytest.raises(BmsdError, match="limit is 5,000 lines before the first frame"):
        read(path)


def test_a_block_of_a_blf(tmp_path, caplog, monkeypatch):
    write_channels(tmp_path / "a.blf", 200)
    monkeypatch.setattr(blf, "MAX_OBJECT_BYTES", 4096)
    read(tmp_path / "a.blf")
    assert "a block of frames is past the limit" in caplog.text


@pytest.mark.parametrize("end", ["\n", ",\n"])
def test_columns(tmp_path, end):
    def table(count):
        lines = [",".join(f"v{k}" for k in range(count)), ",".join("1" * count)]
        (path := tmp_path / "a.csv").write_text(end.join(lines) + end)
        return Table(path)

    assert sum(bool(column.name) for column in table(25_000).columns) == 25_000
    with pytest.raises(BmsdError, match="more than 25,000 columns"):
        table(25_001)


def test_lines_above_a_tables_heading(tmp_path):
    rows = "time_s,current_a,voltage_v\n" + "".join(f"{k},1,3.7\n" for k in range(200))
    (path := tmp_path / "a.csv").write_text("a note\n" * 999 + rows)
    assert [column.name for column in Table(path).columns] == ["time_s", "current_a", "voltage_v"]
    path.write_text("a note\n" * 2000 + rows)
    with pytest.raises(BmsdError, match="limit is 1,000 lines"):
        Table(path)
