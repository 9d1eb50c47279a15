"""Alarms for a temperature past its limit. Each is one alarm for the pack, however many sensors feel it."""

import math

import numpy as np

from bmsd.alarms.book import AlarmBook
from bmsd.alarms.limits import END_DELAY_S, IDLE_C_RATE
from bmsd.arrays import Bools, Floats, Record, Records
from bmsd.diagnostics.temperature import STEADY_FALLS, SWING_C
from bmsd.packfile.spec import PackSpec
from bmsd.snapshot.look import Look

BACK_C = 3.0
"""How far inside its limit a temperature must be for its alarm to end."""
DELAY_S = 30.0
"""Added to the pack file's delay, so that a wire that shorts for a moment raises nothing."""
WAVERING_S = 120.0
"""The wait for a sensor that has just been leaping up and down. By then, one that floats is known to be erratic."""


def is_wavering(rise: Record) -> bool:
    return bool(rise["wavered"] or rise["falls"] > STEADY_FALLS)


def has_varied(rise: Record) -> Bools:
    """Whether a sensor that reads hot has read more than one value since, as a measurement does and a code does not."""
    return np.asarray((rise["top_c"] > rise["start_c"]) | (rise["level_c"] < rise["top_c"]))


def check_temperatures(look: Look, sensors: Records, book: AlarmBook) -> None:
    """`sensors` are the diagnostics' records, which keep the last reading of a sensor that is lost."""
    limits, sensors_c = look.spec.limits, look.sensor_temperature_c
    if look.hottest_c > limits.max_temperature_c or not book.is_quiet("over_temperature"):
        _check_heat(look, sensors, book)
    least_c = max(limits.min_charge_temperature_c, limits.min_temperature_c)
    if look.coldest_c < least_c or not book.is_quiet("under_temperature"):
        # A sensor that leapt far below the rest has come loose. One that cooled by degrees is in a cold corner.
        _check_cold(look, np.where(sensors["odd"] & ~sensors["in_touch"], math.nan, sensors_c), book)


def _check_heat(look: Look, sensors: Records, book: AlarmBook) -> None:
    limit_c, sensors_c, hottest_c = look.spec.limits.max_temperature_c, look.sensor_temperature_c, look.hottest_c
    sensor = int((sensors_c == hottest_c).argmax()) if len(sensors_c) else 0

    def message(_: None) -> str:
        rise = sensors["rise"][sensor]
        leapt = rise["leap_c"] > 2 * SWING_C and rise["top_c"] - rise["start_c"] - rise["leap_c"] < SWING_C
        doubt = " It got there in one step, as it also would if its wire had shorted." if leapt else ""
        return too_hot(look.spec, sensor, hottest_c) + f"{_others(sensors_c > limit_c)}.{doubt}"

    # A sensor that was lost while it was hot has not cooled. Only a person can say that it is over.
    alarm = book.entry("over_temperature", None)
    unseen = (np.isnan(sensors_c) & (sensors["value_c"] > limit_c - BACK_C)).any() or math.isnan(hottest_c)
    cooled = not hottest_c >= limit_c - BACK_C and (
        not unseen or (alarm is not None and alarm.acknowledged_s is not None)
    )
    present = hottest_c > limit_c
    book.judge(
        "over_temperature",
        look.now_s,
        present,
        cooled and book.is_quiet("thermal_event"),
        message,
        value=hottest_c,
        delay_s=_delay_s(look, sensor) + WAVERING_S * is_wavering(sensors["rise"][sensor]) if present else 0.0,
        end_delay_s=END_DELAY_S,
    )


def _check_cold(look: Look, sensors_c: Floats, book: AlarmBook) -> None:
    limits = look.spec.limits
    charging = look.current_trusted and look.memory.recent_load.charging
    charging = charging and look.current_a < -IDLE_C_RATE * look.spec.cell.capacity_ah
    least_c = max(limits.min_charge_temperature_c, limits.min_temperature_c) if charging else limits.min_temperature_c
    coldest_c = float(np.fmin.reduce(sensors_c, initial=math.nan))
    present = coldest_c < least_c
    sensor = int((sensors_c == coldest_c).argmax()) if present else 0
    book.judge(
        "under_temperature",
        look.now_s,
        present,
        coldest_c > least_c + BACK_C,
        lambda _: (
            f"{sensor_name(look.spec, sensor)} fell to {coldest_c:.1f} °C, below the limit of {least_c:g} °C"
            f"{' for charging' if charging else ''}{_others(sensors_c < least_c)}."
        ),
        value=coldest_c,
        delay_s=_delay_s(look, sensor) if present else 0.0,
        end_delay_s=END_DELAY_S,
    )


def _delay_s(look: Look, sensor: int) -> float:
    """The delay must pass between readings: on a slow bus, one false reading stands for longer than that."""
    return look.spec.limits.delay_s + DELAY_S + float(look.sensor_age_s[sensor])


def too_hot(spec: PackSpec, sensor: int, reading_c: float) -> str:
    limit_c = spec.limits.max_temperature_c
    return f"{sensor_name(spec, sensor)} rose to {reading_c:.1f} °C, above the limit of {limit_c:g} °C"


def sensor_name(spec: PackSpec, sensor: int) -> str:
    """Such as "Temperature sensor 2 (cells 8 to 11)", to begin a sentence."""
    cells = [cell for cell, sensors in enumerate(spec.sensors_of_cell) if sensor in sensors]
    place = ""
    if 0 < len(cells) < spec.cell_count and cells[-1] - cells[0] == len(cells) - 1:
        place = f" (cell {cells[0]})" if len(cells) == 1 else f" (cells {cells[0]} to {cells[-1]})"
    return f"Temperature sensor {sensor}{place}"


def _others(beyond: Bools) -> str:
    count = int(beyond.sum()) - 1
    return "" if count < 1 else "; so did one other" if count == 1 else f"; so did {count} others"
