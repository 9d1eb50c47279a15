"""Alarms for temperatures and cell voltages that stop coming, or cannot be believed, while the pack is still heard."""

import math

import numpy as np

from bmsd.alarms.book import AlarmBook
from bmsd.alarms.temperatures import has_varied, sensor_name
from bmsd.analytics.statistics import upper_median
from bmsd.arrays import Bools, Record, Records
from bmsd.diagnostics.temperature import HOT_C, WRAPS_C
from bmsd.diagnostics.tuning import COLDEST_C, HOTTEST_C
from bmsd.readings import MAX_TABLE_STEP_S
from bmsd.snapshot.look import Look
from bmsd.snapshot.pack import STALE

LOST_S, LOST_PERIODS = 300.0, 3.0
"""A signal is lost when the pack has been awake for so long without it, and for so many of its own periods."""
DELAY_S = 60.0
"""Of `temperature_sensor`, to begin and to end. It outlasts the placeholders of a BMS that is starting."""
PARKED_C_RATE, PARKED_S = 0.01, 240.0
"""A pack that must be polled is seldom asked once it has had no larger current for about this long."""
NEAR_FREEZING_C = 10.0
LISTED_CELLS = 6


class LostSignals:
    def __init__(self, sensors: Records) -> None:
        """`sensors` are the diagnostics' records."""
        self.sensors: tuple[int, ...] = ()
        """The temperature sensors that are lost, so that their last readings are not shown."""
        self._records = sensors
        self._heard_s = sensors["heard_s"]
        self._lost_after_s = np.full(len(sensors), math.nan)
        self._awake_s = self._flowing_s = math.nan

    def wake(self, time_s: float) -> None:
        """The pack is heard again after a silence."""
        self._awake_s = self._flowing_s = time_s

    def check(self, look: Look, book: AlarmBook) -> None:
        spec = look.spec
        if abs(look.current_a) > PARKED_C_RATE * spec.cell.capacity_ah:
            self._flowing_s = look.time_s
        elif spec.poll and look.time_s - self._flowing_s > PARKED_S:
            self._awake_s = look.time_s
        if look.stale_count or not book.is_quiet("cells_silent"):
            self._check_cells(look, book)
        all_heard = look.time_s - look.sensors_heard_s <= LOST_S
        if look.sensors_flagged or self.sensors or not all_heard or not book.is_quiet("temperature_sensor"):
            self._check_sensors(look, book)

    def _check_cells(self, look: Look, book: AlarmBook) -> None:
        cells = look.cells
        stale = cells.status == STALE
        silent = stale & (np.minimum(cells.age_s, look.time_s - self._awake_s) > LOST_S)
        count = np.count_nonzero(silent)

        def message(_: None) -> str:
            named = [f"cell {cell}" for cell in silent.nonzero()[0][:LISTED_CELLS].tolist()]
            which = "any cell" if count == len(cells) else ", ".join(named)
            which += f" and {count - LISTED_CELLS} more" if LISTED_CELLS < count < len(cells) else ""
            return (
                f"No voltage came from {which}, though the pack was still heard. No limit is watched for a cell that "
                "is silent. Check the BMS's measuring boards and their wiring, or the device that polls for the cells."
            )

        book.judge("cells_silent", look.now_s, bool(count), not stale.any(), message, value=float(count))

    def _check_sensors(self, look: Look, book: AlarmBook) -> None:
        records, awake_s = self._records, look.time_s - self._awake_s
        period_s = np.where(records["period_s"] > 0, records["period_s"], MAX_TABLE_STEP_S / LOST_PERIODS)
        overdue = np.fmin(look.time_s - self._heard_s, awake_s) > np.maximum(LOST_S, LOST_PERIODS * period_s)
        worked = np.isfinite(self._heard_s)
        lost = worked & (overdue | (self._heard_s == self._lost_after_s))  # a night's sleep does not mend it
        lost |= worked & records["rise"]["erratic"]
        self._lost_after_s = np.where(lost, self._heard_s, math.nan)
        self.sensors = tuple(lost.nonzero()[0].tolist())
        live = worked & ~lost
        faulty = lost | records["unsigned"] | records["rise"]["erratic"] | self._is_loose(look)
        faulty |= ~worked & overdue & self._is_missed(live)
        count = np.count_nonzero(faulty)

        def message(_: None) -> str:
            sensor = int(faulty.argmax())
            finding = _finding(records[sensor], bool(lost[sensor] or not worked[sensor]))
            others = f" In all, {count} of the {len(records)} sensors were in doubt." if count > 1 else ""
            return f"{sensor_name(look.spec, sensor)} {finding}{others}"

        book.judge(
            "temperature_sensor",
            look.now_s,
            bool(count),
            not count and (live.any() or not len(records)),
            message,
            value=float(count),
            delay_s=DELAY_S,
            end_delay_s=DELAY_S,
        )

    def _is_loose(self, look: Look) -> Bools:
        """Sensors far colder than the rest. One that has always read the same harmless value is an unused input."""
        records = self._records
        telling = records["changed"] | (records["value_c"] < look.spec.limits.min_temperature_c)
        return np.asarray(records["odd"] & telling)

    def _is_missed(self, live: Bools) -> Bools:
        """Of inputs that never gave a temperature, those that may be more than unused.

        An unused input always reads the same, and is no loss beside others that work, unless it may be a frost.
        """
        read_c, rises = self._records["read_c"], self._records["rise"]
        if not live.any():
            return np.asarray(np.isfinite(read_c))
        freezing = upper_median(self._records["value_c"][live]) < NEAR_FREEZING_C
        frost = np.array([freezing and _frost_c(reading_c) is not None for reading_c in read_c.tolist()], bool)
        return np.asarray(frost | has_varied(rises))


def _frost_c(read_c: float) -> float | None:
    return next((read_c - wrap_c for wrap_c in WRAPS_C if COLDEST_C < read_c - wrap_c < 0), None)


def _finding(sensor: Record, unheard: bool) -> str:
    """What is wrong with a sensor and the likely cause, as the rest of a sentence."""
    read_c = float(sensor["read_c"])
    if sensor["rise"]["erratic"]:
        return "kept leaping up and down, as an input does that has no probe or a loose wire."
    if (frost_c := _frost_c(read_c)) is not None and not sensor["value_c"] > HOT_C:
        return (
            f"read {read_c:g} °C, which is {frost_c:.4g} °C without its sign, or else a code for a missing probe. "
            "If it is freezing, do not charge, and mark the signal as signed in the DBC."
        )
    if not unheard:
        return (
            f"read {sensor['value_c']:.1f} °C, far below the others. Either it has come off its cell, or that place "
            "really is so cold."
        )
    last = f" Its last temperature was {sensor['value_c']:.1f} °C." if math.isfinite(sensor["value_c"]) else ""
    if read_c >= HOTTEST_C and read_c != sensor["value_c"]:
        return f"stood at {read_c:g} °C, as with a shorted wire or no probe. Make sure that nothing is hot.{last}"
    if math.isfinite(read_c) and read_c != sensor["value_c"]:
        return f"stood at {read_c:g} °C, as with a broken wire or no probe.{last}"
    return f"stopped giving readings, though the pack was still heard. Check the probe and its wiring.{last}"
