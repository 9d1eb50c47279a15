"""Alarms for a current past its limit and for a pack out of balance, and what the alarms on limits share."""

import numpy as np

from bmsd.alarms.book import AlarmBook
from bmsd.alarms.excursions import Excursions
from bmsd.analytics.answers import balance_of, capacities_ah
from bmsd.analytics.power_energy import current_limits
from bmsd.analytics.statistics import spread
from bmsd.digits import rounded
from bmsd.packfile.spec import PackSpec
from bmsd.snapshot.look import Look
from bmsd.snapshot.pack import OK

TOLERANCE_V = 0.01
"""A charger holds a cell at its limit, and a BMS may read that much too high."""
END_DELAY_S = 60.0
"""How long a value must be back inside its limit. So a limit that is passed at every sprint makes one entry."""
IDLE_C_RATE = 0.05
"""A smaller current counts as none. Even in the cold, such a charge plates no lithium."""
BACK_SHARE = 0.1
"""How far inside its limit a current must be for its alarm to end."""
CRITICAL_CURRENT_SHARE = 1.5
IMBALANCE_SIGMAS = 2.0
IMBALANCE_BACK_SHARE = 0.6
IMBALANCE_DELAY_S = 300.0


def bounds(spec: PackSpec) -> tuple[float, float, float, float, float, float]:
    """Outside these a reading needs a look: the least and most voltage and temperature, then charge and discharge."""
    limits = spec.limits
    discharge_a, charge_a = current_limits(spec.cell, limits)
    voltages_v = limits.min_voltage_v - TOLERANCE_V, limits.max_voltage_v + TOLERANCE_V
    return *voltages_v, limits.min_temperature_c, limits.max_temperature_c, charge_a, discharge_a


def flowing(look: Look, current_a: float) -> str:
    """What the current was, as the end of a sentence. Nothing if it is in doubt."""
    if not look.current_trusted:
        return ""
    if abs(current_a) < IDLE_C_RATE * look.spec.cell.capacity_ah:
        return ", with little or no current"
    return f", while {'discharging' if current_a > 0 else 'charging'} at {abs(current_a):.1f} A"


def check_current(look: Look, excursions: Excursions, limits_a: tuple[float, float], book: AlarmBook) -> None:
    """`limits_a` are those of charge and discharge, without a sign."""
    current_a, trusted = look.current_a, look.current_trusted
    limit_a = limits_a[current_a > 0]
    present = trusted and abs(current_a) > limit_a
    if present or not book.is_quiet("over_current"):
        peak_a = max(excursions.peak_currents_a, key=lambda peak_a: abs(peak_a) / limits_a[peak_a > 0])
        passed_a = limits_a[peak_a > 0]
        critical = abs(peak_a) > CRITICAL_CURRENT_SHARE * passed_a

        def message(_: None) -> str:
            way = "discharged" if peak_a > 0 else "charged"
            return f"The pack was {way} at up to {abs(peak_a):.1f} A, above the limit of {rounded(passed_a, 4)} A."

        if trusted and abs(peak_a) > passed_a:  # perhaps between two looks
            book.revise("over_current", None, message, peak_a, critical)
        book.judge(
            "over_current",
            look.now_s,
            present,
            trusted and abs(current_a) < (1 - BACK_SHARE) * limit_a,
            message,
            value=peak_a,
            critical=critical,
            delay_s=look.spec.limits.delay_s,
            end_delay_s=END_DELAY_S,
        )
    if not present:
        excursions.forget_currents()


def check_balance(look: Look, book: AlarmBook) -> None:
    """Cells that differ in SOC only because they differ in capacity are not out of balance."""
    cells, counted = look.cells, look.counted.nonzero()[0]
    if not len(counted) or look.memory.collapsed_v:
        return
    limit = look.spec.limits.max_imbalance
    if spread(cells.soc[counted]) <= limit and book.is_quiet("imbalance"):  # balancing never gains more than the spread
        return
    gain_ah, bleed_ah = balance_of(look)
    capacity_ah = capacities_ah(look)[counted]
    low, high = counted[(cells.soc[counted] * capacity_ah).argmin()], counted[bleed_ah[counted].argmax()]
    share = gain_ah / float(capacity_ah.min())
    doubt = IMBALANCE_SIGMAS * float(np.maximum(cells.own_soc_std[low], cells.own_soc_std[high]))
    judged = bool(look.current_trusted and cells.status[low] == cells.status[high] == OK)
    book.judge(
        "imbalance",
        look.now_s,
        judged and share - doubt > limit,
        judged and share < IMBALANCE_BACK_SHARE * limit,
        lambda _: (
            f"The cells are out of balance: cell {high} was at {100 * cells.soc[high]:.0f} % SOC with cell {low} at "
            f"{100 * cells.soc[low]:.0f} %. Balancing would recover {rounded(gain_ah)} Ah ({100 * share:.0f} %)."
        ),
        value=share,
        delay_s=IMBALANCE_DELAY_S,
        end_delay_s=IMBALANCE_DELAY_S,
    )
