"""Twenty minutes of one cell, to be written in many forms."""

from datetime import datetime, timedelta

import numpy as np

TIME = np.arange(40.0) * 30
CURRENT = np.tile([0, 0, 1.5, 1.5, 1.5, -0.75, -0.75, 0], 5)
VOLTAGE = np.round(3.9 - 0.04 * CURRENT - TIME / 30000, 4)
CELSIUS = 20 + np.arange(40) % 4 * 0.5
START = datetime(2024, 3, 4, 23, 50)
PLAIN = "time_s,current_a,voltage_v,temperature_c"


def table(heading=PLAIN, row=lambda t, i, v, c: f"{t:g},{i:g},{v:g},{c:g}"):
    return "\n".join([heading, *map(row, TIME, CURRENT, VOLTAGE, CELSIUS), ""]).lstrip("\n")


def timed(heading, stamp):
    return table(
        f"{heading},I (A),U (V),T (°C)", lambda t, i, v, c: f"{stamp(START + timedelta(seconds=t))},{i},{v},{c}"
    )


def assert_is_the_sample(record):
    found = record.time_s - record.time_s[0], record.current_a, record.voltage_v, record.temperature_c
    np.testing.assert_allclose(found, (TIME, CURRENT, VOLTAGE, CELSIUS), atol=1e-4)
