import lzma
from datetime import UTC, datetime

import pytest

from bmsd import BmsdError
from bmsd.bus.frames import EXTENDED, FD, FD_LENGTHS
from tests.bus.logs import START_S, content, read, spaced, text_log, traffic


def date(t):
    return datetime.fromtimestamp(START_S + t, UTC)


def savvycan(stamp):
    return lambda t, can_id, flags, data: (
        f"{stamp(round(t * 1e6))},{can_id:X},{flags & EXTENDED > 0:d},3,{len(data)}, {spaced(data, ',')},"
    )


LOGS = {
    "dates and letters for flags": (
        "timestamp_utc,bus,direction,can_id_hex,dlc,data_hex,is_extended,is_fd",
        lambda t, can_id, flags, data: (
            f"{date(t):%Y-%m-%d %H:%M:%S.%f},a,rx,{can_id:#x},{len(data)},{data.hex()}"
            f",{'ft'[flags & EXTENDED > 0]},{'ft'[flags & FD > 0]}"
        ),
    ),
    "CANedge's converter": (
        "TimestampEpoch;BusChannel;ID;IDE;DLC;DataLength;Dir;EDL;BRS;DataBytes",
        lambda t, can_id, flags, data: (
            f"{START_S + t:.6f};1;{can_id:X};{flags & EXTENDED > 0:d}"
            f";{FD_LENGTHS.index(len(data))};{len(data)};0;{flags & FD > 0:d};0;{data.hex()}"
        ),
    ),
    "a code for the length": (
        "Time (ms)\tID\tDLC\tData",
        lambda t, can_id, flags, data: f"{t * 1000:.0f}\t{can_id:03X}\t{FD_LENGTHS.index(len(data))}\t{spaced(data)}",
    ),
    "decimal numbers": (
        "time,id_dec,payload",
        lambda t, can_id, flags, data: f'{date(t):%H:%M:%S.%f},{can_id},"{list(data)}"',
    ),
    "SavvyCAN's with a unit": ("Time Stamp (uS),ID,Extended,Bus,LEN,D1,D2,D3,D4,D5,D6,D7,D8", savvycan(int)),
    "SavvyCAN's negative times, unsigned": (
        "Time Stamp,ID,Extended,Bus,LEN,D1,D2,D3,D4,D5,D6,D7,D8",
        savvycan(lambda micros: (micros - 500_000) % 2**64),
    ),
}


def write(folder, heading, line, rows):
    (folder / "log").write_text("\n".join([heading, *(line(*row[:4]) for row in rows), ""]))
    return folder / "log"


@pytest.mark.parametrize("form", LOGS)
def test_a_csv_is_read_by_its_headings(tmp_path, form, caplog):
    rows = traffic(fd=True)
    frames = read(write(tmp_path, *LOGS[form], rows))
    assert content(frames.rows()) == content(rows)
    assert frames.time_s - frames.time_s[0] == pytest.approx([row[0] for row in rows], abs=2e-6)
    assert "skipped" not in caplog.text


def test_a_time_with_no_unit_is_not_guessed(tmp_path):
    with pytest.raises(BmsdError, match=r'the time in "Time" has no unit.* "Time \[ms\]"'):
        read(write(tmp_path, "Time\tID\tDLC\tData", LOGS["a code for the length"][1], traffic()))


def test_a_log_in_xz_streams_is_read_and_a_cut_one_up_to_the_cut(tmp_path, caplog):
    text, rows = text_log("candump", traffic(2000))
    packed = lzma.compress(text[:999].encode()) + bytes(4) + lzma.compress(text[999:].encode())
    (path := tmp_path / "log").write_bytes(packed)
    assert (content(read(path).rows()), caplog.text) == (content(rows), "")
    path.write_bytes(packed[:-2000])
    found = content(read(path).rows())
    assert 1000 < len(found) < 2000
    assert found == content(rows)[: len(found)]
    assert "the xz data is cut" in caplog.text


def test_a_log_that_a_spreadsheet_has_saved_is_read_and_its_doubtful_date_is_told(tmp_path, caplog):
    line = lambda t, can_id, flags, data: f"03/04/2024 {date(t):%H:%M:%S.%f};{can_id:#x};{len(data)},0;{data.hex()}"  # noqa: E731
    frames = read(write(tmp_path, "Time [month first];ID;DLC;Data", line, traffic()))
    assert (content(frames.rows()), frames.time_s[0], caplog.text) == (content(traffic()), 1709590400, "")
    read(write(tmp_path, "Time;ID;DLC;Data", line, traffic()))
    assert "Taking the day to come first in 03/04/2024" in caplog.text


def test_rows_that_lack_their_data_are_named(tmp_path):
    with pytest.raises(BmsdError, match="its rows are no frames"):
        read(write(tmp_path, "time_s,id,dlc,data", lambda t, can_id, *_: f"{t},{can_id:#x},8,", traffic()))
