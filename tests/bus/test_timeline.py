import itertools
import random

import numpy as np
import pytest

from bmsd.bus.frames import concatenate, from_rows
from bmsd.bus.timeline import BETWEEN_FILES_S, Timeline

TRUE_S = np.arange(2000) / 8


def mended(*files, cuts=(), wrap_s=0.0):
    timeline, batches = Timeline(), []
    for stamps_s in files:
        timeline.begin_file("log", wrap_s)
        frames = from_rows([(stamp_s, index, 0, b"", "") for index, stamp_s in enumerate(stamps_s)])
        edges = [0, *sorted(cuts), len(frames)]
        batches += [timeline.mend(frames[start:end]) for start, end in itertools.pairwise(edges)]
        batches.append(timeline.end_file())
    whole = concatenate(batches)
    assert whole.can_id.tolist() == [index for stamps_s in files for index in range(len(stamps_s))]
    return whole.time_s


@pytest.mark.parametrize("start_s", [0, 1.7e9])
def test_a_sound_clock_and_its_gaps_are_left_alone(start_s, caplog):
    stamps_s = start_s + TRUE_S + 86400 * (TRUE_S > 100) + 5 * (TRUE_S[-1] == TRUE_S)
    assert (mended(stamps_s) == stamps_s).all()
    assert not caplog.messages


def test_a_negative_clock_counts_from_zero(caplog):
    assert mended(TRUE_S - 1.7e9) == pytest.approx(TRUE_S)
    assert len(caplog.messages) == 1


@pytest.mark.parametrize("period_s", [60, 65.536, 2**32 / 1e6, 86400, 2**32 / 1e3])
def test_a_wrap_is_undone_exactly_and_told_once(period_s, caplog):
    true_s = period_s - 30 + np.cumsum(np.random.default_rng(0).uniform(0, 0.6, 2000))
    assert mended(true_s % period_s) == pytest.approx(true_s, abs=1e-6, rel=0)
    [message] = caplog.messages
    assert "wraps" in message


def test_a_format_known_to_wrap_is_unwrapped_over_a_long_pause():
    assert mended([40, 41, 25, 26], wrap_s=60).tolist() == [40, 41, 85, 86]


def test_steps_back_are_rejoined_and_told_once_with_the_place(caplog):
    assert mended(5000 + TRUE_S - 3600 * (TRUE_S >= 100) - 7 * (TRUE_S >= 200)) == pytest.approx(5000 + TRUE_S)
    [message] = caplog.messages
    assert "steps back, first at frame 801 (from 5099.875 to 1500.000 s)" in message


def test_frames_a_little_out_of_order_add_no_time(caplog):
    stamps_s = 10 + TRUE_S - 0.3 * (np.arange(2000) % 4 == 2)
    assert (mended(stamps_s) == np.maximum.accumulate(stamps_s)).all()
    assert not caplog.messages


@pytest.mark.parametrize("error_s", [1e6, -1e6, 3, -3])
def test_one_stray_stamp_makes_neither_a_gap_nor_a_step(error_s, caplog):
    assert mended(2e6 + TRUE_S + error_s * (TRUE_S == 100)) == pytest.approx(2e6 + TRUE_S, abs=0.125, rel=0)
    assert "frame 801 has a stray timestamp" in caplog.text


def test_a_log_that_goes_back_and_forth_between_two_clocks_keeps_one():
    assert mended(1000 + TRUE_S - 500 * (np.arange(2000) // 10 % 2)) == pytest.approx(1000 + TRUE_S)


def test_a_file_whose_clock_starts_anew_follows_after_a_gap(caplog):
    assert mended(TRUE_S, TRUE_S)[2000:] == pytest.approx(TRUE_S[-1] + BETWEEN_FILES_S + TRUE_S)
    assert "before the previous file ends" in caplog.text


def test_dated_files_that_overlap_are_rejoined_without_a_gap():
    assert mended(1.7e9 + TRUE_S, 1.7e9 + 240 + TRUE_S)[2000:] == pytest.approx(1.7e9 + 250 + TRUE_S, abs=1e-6, rel=0)


def test_a_logger_that_loses_the_date_and_finds_it_again_is_back_on_the_calendar():
    stamps_s = [1.7e9, 1.7e9 + 0.5, 20, 20.5, 1.7e9 + 9000, 1.7e9 + 9000.5]
    assert (mended(stamps_s) - 1.7e9).tolist() == [0, 0.5, 1, 1.5, 9000, 9000.5]


def test_a_clock_that_wraps_between_two_files_is_unwrapped():
    assert mended([86399.5, 86399.75], [0.25, 0.5]).tolist() == [86399.5, 86399.75, 86400.25, 86400.5]


def test_any_clock_is_mended_the_same_wherever_the_batches_end():
    noise = random.Random(0)
    for _ in range(100):
        stamps_s = np.cumsum(noise.choices([0.1, 0.1, 0.1, 0, -0.2, 3, -3, 500, -500, -59.9], k=40))
        whole = mended(stamps_s)
        assert whole[0] >= 0
        assert (np.diff(whole) >= 0).all()
        assert (mended(stamps_s, cuts=noise.choices(range(41), k=noise.choice([2, 30]))) == whole).all()
