"""A pack with a straight OCV and one resistance, as candump logs, for tests of `inspect` and `init`."""

import numpy as np

from tests.packfile.layouts import words

CAPACITY_AH = 10
OHM = 0.005


def drive(seconds=240, start_v=3.9, slope_v=0.8, peak_a=30, seed=0):
    """(time, discharge amperes, cell volts) at 10 Hz, under a load that steps every 3 s."""
    current_a = np.repeat(np.random.default_rng(seed).uniform(-0.3, 1, seconds // 3) * peak_a, 30)
    voltage_v = start_v - slope_v * np.cumsum(current_a) / 36000 / CAPACITY_AH - OHM * current_a
    return list(zip(np.arange(len(current_a)) / 10, current_a.tolist(), voltage_v.tolist(), strict=True))


def four_cells(current_a, voltage_v):
    """The frames of `layouts.STATUS` and `layouts.FOUR_CELLS`."""
    return [(0x100, words(round(current_a * 10), 0, 0, 0)), (0x200, words(*[round(voltage_v * 1000)] * 4))]


def write_log(folder, send=four_cells, rows=None, channel="can0"):
    """`send(amperes, volts)` gives the ids and data of one moment."""
    path = folder / "drive.log"
    path.write_text(
        "".join(
            f"({time_s:.3f}) {channel} {can_id:0{8 if can_id > 0x7FF else 3}X}#{data.hex()}\n"
            for time_s, current_a, voltage_v in rows or drive()
            for can_id, data in send(current_a, voltage_v)
        )
    )
    return path
