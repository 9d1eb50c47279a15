"""Each cell's figures and the series string's, from the records of the monitor's parts. Compiled."""

import math

from bmsd.arrays import Floats, Record, Records
from bmsd.diagnostics.current_sensor import is_trusted
from bmsd.diagnostics.physics import true_median
from bmsd.diagnostics.tuning import PLACEHOLDER_S
from bmsd.jit import compiled, kernel
from bmsd.snapshot.pack import FAULTY, OK, STALE, WAITING

SOC_ERROR_CORRELATION = 0.8
"""Between two cells of a pack: they share a model and a current sensor."""


@kernel
def gather(
    out: tuple[Records, Records, Floats, Floats, Floats],
    of_diagnostics: tuple[Records, Records, Records, Floats],
    of_integrator: tuple[Records, Records],
    latest: Records,
    rises: Floats,
    time_s: float,
    now_s: float,
    silent: bool,
) -> tuple[float, bool, float, float, int, tuple[float, float, bool]]:
    """Copy what the parts know of each cell and sensor to a `Look`'s arrays. `time_s` is that of the last reading.

    Gives the current and whether it is trusted, the Ah out and in, how many cells are stale, and `_gather_sensors`.
    """
    figures, estimates, temperature_c, sensors_c, sensor_age_s = out
    packs, cells, sensors, group_c = of_diagnostics
    pack, totals, accounts = packs[0], of_integrator[0][0], of_integrator[1]
    placeholders, stale_count = _are_placeholders(cells, now_s), 0
    for k in range(len(cells)):
        cell, own = cells[k], figures[k]
        estimates[k], temperature_c[k] = latest[k], group_c[cell.group]
        own.age_s = now_s - cell.voltage_s
        own.status, own.collapsed = _status(cell, own.age_s, silent), False
        own.voltage_v, own.rejected = cell.voltage_v, cell.rejected
        own.screened_v = math.nan if placeholders and _is_young(cell, now_s) else cell.screened_v
        own.own_soc_std, own.resistance_rise = latest[k].soc_std, rises[k]
        own.balancing, own.bled_ah = accounts[k].balancing, accounts[k].bled_as / 3600
        stale_count += own.status == STALE
    current_a = float(pack.gate.current_a) if time_s - pack.gate.current_s <= pack.gate.gap_s else math.nan
    trusted = bool(is_trusted(pack)) and not (math.isnan(current_a) or silent)
    of_sensors = _gather_sensors(sensors, sensors_c, sensor_age_s, now_s)
    return current_a, trusted, totals.discharged_as / 3600, totals.charged_as / 3600, stale_count, of_sensors


@compiled
def _status(cell: Record, age_s: float, silent: bool) -> int:
    if cell.fault:
        return FAULTY
    if math.isnan(age_s):
        return WAITING
    return OK if not silent and age_s <= cell.stale_after_s and cell.heard_s >= cell.voltage_s else STALE


@compiled
def _is_young(cell: Record, now_s: float) -> bool:
    young: bool = not cell.proven and now_s - cell.base_s < 2 * PLACEHOLDER_S
    return young


@compiled
def _are_placeholders(cells: Records, now_s: float) -> bool:
    """Whether several cells have shown one and the same value since a start that was only just now."""
    count, shared_v = 0, math.nan
    for k in range(len(cells)):
        if _is_young(cells[k], now_s):
            if count and cells[k].base_v != shared_v:
                return False
            count, shared_v = count + 1, cells[k].base_v
    return count > 1


@compiled
def _gather_sensors(sensors: Records, values_c: Floats, ages_s: Floats, now_s: float) -> tuple[float, float, bool]:
    """Gives a `Look`'s `highest_level_c`, `sensors_heard_s` and `sensors_flagged`."""
    level_c, heard_s, flagged = math.nan, math.inf, False
    for k in range(len(sensors)):
        sensor = sensors[k]
        values_c[k], ages_s[k] = sensor.value_c, now_s - sensor.heard_s
        level_c = _higher(level_c, sensor.rise.level_c)
        heard_s = _lower(heard_s, -math.inf if math.isnan(sensor.heard_s) else sensor.heard_s)
        flagged = flagged or sensor.unsigned or sensor.odd or sensor.rise.erratic
    return level_c, heard_s, flagged


@kernel
def sum_up(
    figures: Records, estimates: Records, sensors_c: Floats, scratch: Floats, rated_ah: float, soc_doubt: float
) -> tuple[tuple[float, float, float, float], tuple[int, float, float], tuple[float, float, float, float]]:
    """Finish each cell's figures. Gives `_string_figures`, `_sound_socs`, and the ranges of growth and temperature."""
    any_sound = False
    least_growth = most_growth = coldest_c = hottest_c = math.nan
    for k in range(len(figures)):
        estimate = estimates[k]
        estimate.soc_std = math.hypot(estimate.soc_std, soc_doubt) if soc_doubt else estimate.soc_std
        figures[k].capacity_fade = 1 - estimate.capacity_ah / rated_ah
        any_sound = any_sound or (math.isfinite(estimate.soc) and figures[k].status != FAULTY)
        least_growth = _lower(least_growth, estimate.resistance_growth)
        most_growth = _higher(most_growth, estimate.resistance_growth)
    for k in range(len(figures)):
        own = figures[k]
        own.counted = math.isfinite(estimates[k].soc) and not (any_sound and own.status == FAULTY)
        own.sound = own.counted and own.status == OK and not own.collapsed
    for k in range(len(sensors_c)):
        coldest_c, hottest_c = _lower(coldest_c, sensors_c[k]), _higher(hottest_c, sensors_c[k])
    ranges = least_growth, most_growth, coldest_c, hottest_c
    return _string_figures(figures, estimates, rated_ah), _sound_socs(figures, estimates, scratch), ranges


@compiled
def _lower(so_far: float, value: float) -> float:
    return value if value < so_far or math.isnan(so_far) else so_far


@compiled
def _higher(so_far: float, value: float) -> float:
    return value if value > so_far or math.isnan(so_far) else so_far


@compiled
def _sound_socs(figures: Records, estimates: Records, scratch: Floats) -> tuple[int, float, float]:
    """How many cells are sound, and their median and highest SOC."""
    count, highest = 0, math.nan
    for k in range(len(figures)):
        if figures[k].sound:
            scratch[count], highest = estimates[k].soc, _higher(highest, estimates[k].soc)
            count += 1
    return count, true_median(scratch, count), highest


@compiled
def _capacity_ah(estimate: Record, rated_ah: float) -> float:
    return rated_ah if math.isnan(estimate.capacity_ah) else estimate.capacity_ah


@compiled
def _string_figures(figures: Records, estimates: Records, rated_ah: float) -> tuple[float, float, float, float]:
    """The SOC and the capacity, each with its standard deviation.

    A string delivers the least charge left in any cell plus the least room left in any cell.
    """
    emptiest, fullest, least_ah, least_room_ah, estimated = -1, -1, math.inf, math.inf, False
    for k in range(len(figures)):
        if figures[k].counted:
            own_ah = _capacity_ah(estimates[k], rated_ah)
            charge_ah, estimated = estimates[k].soc * own_ah, estimated or not math.isnan(estimates[k].capacity_ah)
            if charge_ah < least_ah:
                emptiest, least_ah = k, charge_ah
            if own_ah - charge_ah < least_room_ah:
                fullest, least_room_ah = k, own_ah - charge_ah
    if emptiest < 0 or fullest < 0:
        return math.nan, math.nan, math.nan, math.nan
    low, high = estimates[emptiest], estimates[fullest]
    low_ah, high_ah = _capacity_ah(low, rated_ah), _capacity_ah(high, rated_ah)
    capacity_ah = least_ah + (1 - high.soc) * high_ah
    # One cell empty and another full: the string can deliver nothing.
    soc = least_ah / capacity_ah if capacity_ah > 0 else 0.0
    low_std_ah, high_std_ah = low.soc_std * low_ah, high.soc_std * high_ah
    soc_std = ((1 - soc) * low_std_ah + soc * high_std_ah) / capacity_ah if capacity_ah > 0 else math.inf
    soc_std = min(soc_std, max(low.soc_std, high.soc_std, 0.5))
    if not estimated:
        return soc, soc_std, math.nan, math.nan
    # The errors of the two capacities add up. Those of the two SOCs cancel, as far as they are the same.
    correlation = 1.0 if emptiest == fullest else SOC_ERROR_CORRELATION
    imbalance_ah2 = (low_std_ah - high_std_ah) ** 2 + 2 * (1 - correlation) * low_std_ah * high_std_ah
    doubt_ah = low.soc * low.capacity_std_ah + (1 - high.soc) * high.capacity_std_ah
    return soc, soc_std, capacity_ah, math.sqrt(doubt_ah**2 + imbalance_ah2)
