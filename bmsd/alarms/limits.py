"""Alarms for a voltage, a temperature or a current past its limit, and for a pack out of balance."""

import math
from collections.abc import Callable

import numpy as np

from bmsd.alarms.book import AlarmBook
from bmsd.analytics.answers import balance, capacities_ah
from bmsd.analytics.power_energy import current_limits
from bmsd.digits import rounded
from bmsd.packfile.spec import PackSpec
from bmsd.snapshot.alarm import AlarmKind
from bmsd.snapshot.pack import OK, Snapshot

TOLERANCE_V = 0.01
"""A charger holds a cell at its limit, and a BMS may read that much too high."""
BACK_V, BACK_C, BACK_SHARE = 0.05, 3.0, 0.1
"""How far inside its limit a value must be for its alarm to end."""
END_DELAY_S = 60.0
"""A limit that is passed at every sprint or bend makes one alarm."""
TEMPERATURE_DELAY_S = 30.0
"""Added to the delay. No cell warms or cools so quickly that a shorter one could be true."""
COLD_CHARGE_C_RATE = 0.05
"""Below this, a charge does not plate lithium even in the cold."""
IMBALANCE_SIGMAS = 2.0
IMBALANCE_BACK_SHARE = 0.6
IMBALANCE_DELAY_S = 300.0


def bounds(spec: PackSpec) -> tuple[float, float, float, float, float, float]:
    """Outside these a reading needs a look: the least and most voltage and temperature, then charge and discharge."""
    limits = spec.limits
    discharge_a, charge_a = current_limits(spec.cell, limits)
    voltages_v = limits.min_voltage_v - TOLERANCE_V, limits.max_voltage_v + TOLERANCE_V
    return *voltages_v, limits.min_temperature_c, limits.max_temperature_c, charge_a, discharge_a


def check_voltages(snapshot: Snapshot, book: AlarmBook) -> None:
    limits = snapshot.spec.limits
    _check_voltage(snapshot, book, "over_voltage", limits.max_voltage_v)
    _check_voltage(snapshot, book, "under_voltage", limits.min_voltage_v)


def _check_voltage(snapshot: Snapshot, book: AlarmBook, kind: AlarmKind, limit_v: float) -> None:
    cells, over = snapshot.cells, kind == "over_voltage"
    beyond_v = cells.screened_v - limit_v if over else limit_v - cells.screened_v
    present = beyond_v > TOLERANCE_V
    if not present.any() and book.is_quiet(kind):
        return
    sound = cells.status == OK
    present &= sound

    def message(cell: int) -> str:
        side = "above" if over else "below"
        text = f"Cell {cell} is at {cells.screened_v[cell]:.3f} V, {side} the limit of {limit_v:g} V"
        return f"{text}{_flowing(snapshot)}."

    # The delay must pass between readings: on a slow bus one false reading stands for longer than that.
    delay_s = snapshot.spec.limits.delay_s + cells.age_s[present].max(initial=0.0)
    gone = sound & (beyond_v < -BACK_V)
    book.judge(kind, snapshot.now_s, present, gone, message, delay_s=delay_s, end_delay_s=END_DELAY_S)


def _flowing(snapshot: Snapshot) -> str:
    if not snapshot.current_trusted:
        return ""
    if abs(snapshot.current_a) < COLD_CHARGE_C_RATE * snapshot.spec.cell.capacity_ah:
        return ", with little or no current"
    return f", while {'discharging' if snapshot.current_a > 0 else 'charging'} at {abs(snapshot.current_a):.1f} A"


def check_temperatures(snapshot: Snapshot, book: AlarmBook) -> None:
    """One alarm for the pack: a cold morning is one fact, however many sensors feel it."""
    limits, sensors_c = snapshot.spec.limits, snapshot.sensor_temperature_c
    coldest_c = float(np.fmin.reduce(sensors_c, initial=math.nan))
    hottest_c = float(np.fmax.reduce(sensors_c, initial=math.nan))
    charging = snapshot.current_trusted and snapshot.memory.use.charging
    charging = charging and snapshot.current_a < -COLD_CHARGE_C_RATE * snapshot.spec.cell.capacity_ah
    least_c = max(limits.min_charge_temperature_c, limits.min_temperature_c) if charging else limits.min_temperature_c

    def too_hot(_: None) -> str:
        limit_c = limits.max_temperature_c
        return f"{_sensor(snapshot, hottest_c)}, above the limit of {limit_c:g} °C{_others(sensors_c > limit_c)}."

    def too_cold(_: None) -> str:
        limit = f"{least_c:g} °C{' for charging' if charging else ''}"
        return f"{_sensor(snapshot, coldest_c)}, below the limit of {limit}{_others(sensors_c < least_c)}."

    cases: tuple[tuple[AlarmKind, float, float, Callable[[None], str]], ...] = (
        ("over_temperature", hottest_c, hottest_c - limits.max_temperature_c, too_hot),
        ("under_temperature", coldest_c, least_c - coldest_c, too_cold),
    )
    for kind, reading_c, beyond_c, message in cases:
        present, gone = beyond_c > 0, beyond_c < -BACK_C
        # As for a voltage, the delay must pass between readings.
        age_s = snapshot.sensor_age_s[sensors_c == reading_c].min() if present else 0.0
        delay_s = limits.delay_s + TEMPERATURE_DELAY_S + age_s
        book.judge(kind, snapshot.now_s, present, gone, message, delay_s=delay_s, end_delay_s=END_DELAY_S)


def _sensor(snapshot: Snapshot, reading_c: float) -> str:
    sensor = int((snapshot.sensor_temperature_c == reading_c).argmax())
    cells = [cell for cell, sensors in enumerate(snapshot.spec.sensors_of_cell) if sensor in sensors]
    place = ""
    if 0 < len(cells) < len(snapshot.cells) and cells[-1] - cells[0] == len(cells) - 1:
        place = f" (cell {cells[0]})" if len(cells) == 1 else f" (cells {cells[0]} to {cells[-1]})"
    return f"Temperature sensor {sensor}{place} reads {reading_c:.1f} °C"


def _others(beyond: np.ndarray) -> str:
    count = int(beyond.sum()) - 1
    return "" if count < 1 else "; so does one other" if count == 1 else f"; so do {count} others"


def check_current(snapshot: Snapshot, book: AlarmBook) -> None:
    discharge_a, charge_a = current_limits(snapshot.spec.cell, snapshot.spec.limits)
    current_a, trusted = float(snapshot.current_a), bool(snapshot.current_trusted)
    way, limit_a = ("discharging", discharge_a) if current_a > 0 else ("charging", charge_a)
    book.judge(
        "over_current",
        snapshot.now_s,
        trusted and abs(current_a) > limit_a,
        trusted and abs(current_a) < (1 - BACK_SHARE) * limit_a,
        lambda _: f"The pack is {way} at {abs(current_a):.1f} A, above the limit of {rounded(limit_a, 4)} A.",
        delay_s=snapshot.spec.limits.delay_s,
        end_delay_s=END_DELAY_S,
    )


def check_balance(snapshot: Snapshot, book: AlarmBook) -> None:
    """Cells that differ in SOC only because they differ in capacity are not out of balance."""
    cells, counted = snapshot.cells, snapshot.counted.nonzero()[0]
    if not len(counted):
        return
    gain_ah, bleed_ah = balance(snapshot)
    capacity_ah = capacities_ah(snapshot)[counted]
    low, high = counted[(cells.soc[counted] * capacity_ah).argmin()], counted[bleed_ah[counted].argmax()]
    share, limit = gain_ah / float(capacity_ah.min()), snapshot.spec.limits.max_imbalance
    doubt = IMBALANCE_SIGMAS * float(np.maximum(cells.soc_std[low], cells.soc_std[high]))
    judged = bool(snapshot.current_trusted and cells.status[low] == cells.status[high] == OK)
    book.judge(
        "imbalance",
        snapshot.now_s,
        judged and share - doubt > limit,
        judged and share < IMBALANCE_BACK_SHARE * limit,
        lambda _: (
            f"The cells are out of balance: cell {high} is at {100 * cells.soc[high]:.0f} % SOC and cell {low} at "
            f"{100 * cells.soc[low]:.0f} %. Balancing would recover {rounded(gain_ah)} Ah ({100 * share:.0f} %)."
        ),
        delay_s=IMBALANCE_DELAY_S,
        end_delay_s=IMBALANCE_DELAY_S,
    )
