"""The alarm for heat that runs away: judged by the rate of rise, the other sensors and the cells' voltages."""

import math
from collections.abc import Collection

import numpy as np

from bmsd.alarms.book import AlarmBook
from bmsd.alarms.limits import END_DELAY_S
from bmsd.alarms.temperatures import WAVERING_S, has_varied, is_wavering, sensor_name, too_hot
from bmsd.analytics.statistics import upper_median
from bmsd.arrays import Floats, Record, Records
from bmsd.diagnostics.temperature import CALM_C, HOT_C, SWING_C
from bmsd.packfile.spec import PackSpec
from bmsd.snapshot.look import Look

LEAST_RISE_C = 20.0
FAST_C_PER_S = 0.05
"""Three degrees a minute: several times what a fast charge does to a pack."""
HOT_SPOT_C = 15.0
"""A load warms all the cells. A sensor this far above the others is at a hot spot."""
RUNAWAY_C = 100.0
"""Here a cell's own reactions heat it, however slowly it got there."""
LASTING_S, WITNESSED_S = 30.0, 5.0
"""How long the heat must last, without and with other evidence. A short of a moment is over sooner."""
RELATED_S = 600.0
"""Other evidence counts for so long after the sensor turned hot."""
LOST_PERIODS = 3.0
MOST_FALLS = 1.5
"""A sensor that has lately risen and fallen back more than once proves nothing by itself."""


class ThermalEvent:
    def __init__(self, spec: PackSpec, sensors: Records) -> None:
        """`sensors` are the diagnostics' records."""
        self.is_waiting = False
        """Whether a sensor has only just turned hot."""
        self._spec, self._sensors, self._rises = spec, sensors, sensors["rise"]
        self._hot_c = max(HOT_C, spec.limits.max_temperature_c)
        self._ended_s = -math.inf

    def check(self, look: Look, collapsed: Collection[int], book: AlarmBook) -> None:
        """An event ends only once it is acknowledged and no sensor that still works is hot."""
        self.is_waiting, now_s = False, look.now_s
        hot = (self._rises["level_c"] > self._hot_c).nonzero()[0].tolist() if look.highest_level_c > self._hot_c else []
        if alarm := book.entry("thermal_event", None):
            over = alarm.acknowledged_s is not None and not any(self._still_reads(sensor, now_s) for sensor in hot)
            book.judge("thermal_event", now_s, False, over, str, end_delay_s=END_DELAY_S)
            self._ended_s = now_s if book.is_quiet("thermal_event") else self._ended_s
        for sensor in hot:
            rise = self._rises[sensor]
            if rise["top_s"] > self._ended_s and rise["top_c"] - rise["start_c"] >= LEAST_RISE_C:
                self.is_waiting |= bool(now_s - rise["hot_s"] < LASTING_S)
                self._judge(look, sensor, collapsed, book)

    def _judge(self, look: Look, sensor: int, collapsed: Collection[int], book: AlarmBook) -> None:
        rise, witness = self._rises[sensor], self._witness(sensor, collapsed)
        now_s, lasted_s = look.now_s, rise["level_s"] - rise["hot_s"]
        witnessed = bool(witness) and lasted_s >= WITNESSED_S and now_s - rise["hot_s"] < RELATED_S
        lost = look.silent or self._is_lost(sensor, now_s)
        lasting = lasted_s >= WAVERING_S if is_wavering(rise) else lasted_s >= LASTING_S or lost
        proven = lasting and self._runs_away(sensor, look.sensor_temperature_c)
        begun = not book.is_quiet("thermal_event") and rise["top_c"] == self._sensors["value_c"][sensor]
        if not (witnessed or proven or begun):
            return
        top_c, since_s = float(rise["top_c"]), float(rise["hot_s"])
        message = (
            f"{sensor_name(self._spec, sensor)} rose from {rise['start_c']:.0f} to {top_c:.0f} °C{witness}. The pack "
            "may be on fire or about to be: get everyone away from it, and call the fire brigade."
        )
        book.begin("thermal_event", None, message, since_s, top_c)
        book.revise("thermal_event", None, lambda _: message, top_c)
        # For clients that know only this kind. Its own delay may not pass before the sensor burns through.
        heat = f"{too_hot(self._spec, sensor, top_c)}."
        book.begin("over_temperature", None, heat, since_s, top_c)
        book.revise("over_temperature", None, lambda _: heat, top_c)

    def _runs_away(self, sensor: int, sensors_c: Floats) -> bool:
        """Whether the sensor's own rise is evidence enough. One that came in a single step may be a shorted wire."""
        rise = self._rises[sensor]
        if rise["falls"] > MOST_FALLS or _gradual_c(rise) < SWING_C or rise["top_c"] < self._hot_c + SWING_C:
            return False
        fast = rise["top_c"] - rise["start_c"] >= FAST_C_PER_S * (rise["top_s"] - rise["start_s"])
        alone = rise["top_c"] - upper_median(np.delete(sensors_c, sensor)) >= HOT_SPOT_C
        return bool(rise["top_c"] >= RUNAWAY_C or (fast and (alone or rise["top_c"] >= self._hot_c + LEAST_RISE_C)))

    def _witness(self, sensor: int, collapsed: Collection[int]) -> str:
        """Evidence from elsewhere in the pack, as the end of a sentence."""
        if collapsed:
            return f", and {'the voltage of a cell' if len(collapsed) == 1 else 'cell voltages'} collapsed"
        warming = (_gradual_c(self._rises) >= CALM_C) & ~self._rises["erratic"]
        warming[sensor] = False
        # Sensors that have all been warming under a load vouch for nothing.
        leapt = self._rises["leap_c"][sensor] >= LEAST_RISE_C
        warming &= self._rises["start_s"] >= self._rises["start_s"][sensor]
        return f", and sensor {warming.argmax()} warmed with it" if leapt and warming.any() else ""

    def _still_reads(self, sensor: int, now_s: float) -> bool:
        """An input that has only ever given one value has no probe."""
        return bool(self._sensors["changed"][sensor] or has_varied(self._rises[sensor])) and not self._is_lost(
            sensor, now_s
        )

    def _is_lost(self, sensor: int, now_s: float) -> bool:
        record = self._sensors[sensor]
        return bool(now_s - record["rise"]["level_s"] > max(LOST_PERIODS * record["period_s"], WITNESSED_S))


def _gradual_c(rise: Record) -> Floats:
    """How much of a rise did not come in its largest step."""
    return np.asarray(rise["top_c"] - rise["start_c"] - rise["leap_c"])
