"""The unit of a GVRET log's stamps."""

import numpy as np
import pytest

from tests.bus.logs import read

UNIX_S = 1_751_721_260


def gvret(tmp_path, times_s, ticks_a_second, heading="Time Stamp"):
    rows = (
        f"{round(time_s * ticks_a_second)},{0x100 + k % 4:08X},false,Rx,0,8,FE,36,12,FE,69,05,07,AD,\n"
        for k, time_s in enumerate(times_s)
    )
    path = tmp_path / "log.csv"
    path.write_text(f"{heading},ID,Extended,Dir,Bus,LEN,D1,D2,D3,D4,D5,D6,D7,D8\n{''.join(rows)}")
    return read(path).time_s


@pytest.mark.parametrize("start_s", [0, UNIX_S])
@pytest.mark.parametrize("rate_hz", [40, 2000])
def test_milliseconds_that_no_bus_could_carry_as_microseconds_are_read_rightly(tmp_path, caplog, start_s, rate_hz):
    times_s = start_s + np.arange(3000) / rate_hz + 600 * (np.arange(3000) > 100)
    assert gvret(tmp_path, times_s, 1e3) == pytest.approx(times_s, abs=0.001, rel=0)
    assert caplog.text.count("stamps as milliseconds") == 1


def test_whole_seconds_are_read_rightly(tmp_path, caplog):
    times_s = UNIX_S + np.arange(400) // 4
    assert gvret(tmp_path, times_s, 1).tolist() == times_s.tolist()
    assert "stamps as seconds" in caplog.text


@pytest.mark.parametrize(("start_s", "every_s"), [(0, 0.25), (UNIX_S, 30)])
def test_a_slow_log_in_milliseconds_is_named_and_its_heading_settles_it(tmp_path, caplog, start_s, every_s):
    times_s = start_s + every_s * np.arange(400)
    gvret(tmp_path, times_s, 1e3)
    assert "If they are milliseconds" in caplog.text
    assert "Time Stamp [ms]" in caplog.text
    caplog.clear()
    assert gvret(tmp_path, times_s, 1e3, "Time Stamp [ms]") == pytest.approx(times_s, abs=0.001, rel=0)
    assert gvret(tmp_path, times_s, 1e6, "Time Stamp [us]") == pytest.approx(times_s, abs=0.001, rel=0)
    assert not caplog.messages


def test_microseconds_that_a_computer_stamped_in_bursts_stay_microseconds(tmp_path, caplog):
    times_s = np.arange(3000) // 100 + np.arange(3000) % 100 * 3e-6
    assert gvret(tmp_path, times_s, 1e6) == pytest.approx(times_s, abs=1e-6)
    assert not caplog.messages
