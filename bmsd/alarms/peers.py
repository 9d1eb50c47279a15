"""Alarms for a cell that differs from its peers: in resistance, capacity, charge or self-discharge."""

import math
from collections.abc import Callable

import numpy as np

from bmsd.alarms.book import AlarmBook
from bmsd.alarms.drift_filter import LEAD, LEAK, SHAPE
from bmsd.alarms.self_discharge import SelfDischarge
from bmsd.analytics.statistics import median, spread
from bmsd.arrays import Bools, Floats, Records
from bmsd.cell.circuit import ROOM_C
from bmsd.cell.model import KELVIN
from bmsd.diagnostics.physics import true_median
from bmsd.digits import rounded
from bmsd.jit import compiled, kernel
from bmsd.snapshot.alarm import AlarmKind
from bmsd.snapshot.look import Look

MIN_PEERS = 3
"""Of two cells that differ, neither is the odd one."""
SIGMAS = 4.5
"""Chance puts one cell in 300,000 this far out."""
STD_PER_MEDIAN_DEVIATION = 1.4826
OWN_SHARE = 0.25
"""The share of a cell's stated standard deviation that is its own. The rest is the model's and the current sensor's
error, which its peers have too."""
OWN_CAPACITY_SHARE = 0.3
"""The same for capacity: the estimates of healthy LFP cells scatter by this much of theirs."""
OWN_LEARNED_SHARE = (0.5, 1.5), (1.0, 0.5)
"""The same under a learned model, where no rating holds the cells' estimates together, by the full cycles seen. Before
the first, a cell's wrong start still passes for another capacity."""
BACK_SHARE = 0.6
"""An alarm ends when the difference is below this share of its limit."""

STEEP_SOC = 0.15
"""Below this, resistance rises so steeply that a cell a little emptier than its peers cannot be compared."""
ACTIVATION_ERROR = 0.3
"""How far off the model may be in what it makes of a difference in temperature."""
UNSENSED_C = 4.0
"""How much colder than its peers a cell may be where nothing is measured."""
BEHIND_SOC = 0.01
"""A leak puts a cell behind its peers, or would had they not been bled. A balancer only brings it down to them."""
SETTLED_LEAK_STD = 0.004
"""In SOC a day. An estimate less sure than this rests on a few hours, in which a cell that relaxes looks like one that
leaks. It must then stand out further, in proportion. An inner short still does."""
LOW_SIGMAS = 2.0
LOWEST_PEERS_SHARE, LOW_FACTOR = 0.1, 1.5
"""A low cell is this many times as far down as all but this share of its peers. Else it is an imbalance."""

RESISTANCE_DELAY_S = 120.0
CAPACITY_DELAY_S = 300.0
END_DELAY_S = 600.0
"""Silence starts a delay again, so each is shorter than a trip. A leak needs none: its evidence takes hours."""


def load_kernels(look: Look) -> None:
    """Call each now. Otherwise the first cell that differs would hold up a live pack while they are compiled."""
    _compare(look.cells.soc, look.cells.soc_std, look.sound, OWN_SHARE)
    _resistances(look, look.sound)


def _compare(values: Floats, std: Floats, sound: Bools, own_share: float) -> tuple[Floats, Floats, float]:
    """Each value less the peers' median; the least difference that stands out for that cell; and the median.

    The first is NaN for a cell that cannot be compared.
    """
    values, std, scratch = np.where(sound, values, np.nan), np.array(std), np.empty(len(values))
    return values, std, _compare_arrays(values, std, own_share, scratch)


@kernel
def _compare_arrays(values: Floats, std: Floats, own_share: float, scratch: Floats) -> float:
    return _compare_in_place(values, std, own_share, scratch)


@compiled
def _compare_in_place(values: Floats, std: Floats, own_share: float, scratch: Floats) -> float:
    """As `_compare`: `values` become the differences, and `std` the least that stand out."""
    known = 0
    for k in range(len(values)):
        known += math.isfinite(values[k])
    middle = _median_of_known(values, values, scratch) if known >= MIN_PEERS else math.nan
    for k in range(len(values)):
        values[k] = values[k] - middle if math.isfinite(values[k]) else math.nan
        scratch[k] = abs(values[k])
    scatter = STD_PER_MEDIAN_DEVIATION * _median_of_known(scratch, values, scratch)
    usual_std = _median_of_known(std, values, scratch)
    for k in range(len(values)):
        # What a cell is less sure of than its peers, as after it was replaced, is all its own.
        own2 = (own_share * std[k]) ** 2 + max(std[k] ** 2 - usual_std**2, 0.0)
        std[k] = SIGMAS * math.sqrt(own2 if own2 > scatter**2 else scatter**2)
    return middle


@compiled
def _median_of_known(values: Floats, known: Floats, scratch: Floats) -> float:
    """Of the cells whose entry in `known` is finite."""
    count = 0
    for k in range(len(values)):
        if math.isfinite(known[k]) and not math.isnan(values[k]):
            scratch[count] = values[k]
            count += 1
    return true_median(scratch, count)


def _are_alike(least: float, most: float, ratio: float) -> bool:
    """Whether the largest value is within this ratio of the smallest. It is quick, and often so."""
    return not most > ratio * least


def _judge(
    book: AlarmBook,
    kind: AlarmKind,
    look: Look,
    present: Bools,
    gone: Bools,
    message: Callable[[int], str],
    value: Floats,
    delay_s: float,
) -> None:
    """These values are estimates, which improve, so the message gives the latest."""
    now_s, end_s = look.now_s, END_DELAY_S if delay_s else 0.0
    book.judge(kind, now_s, present, gone, message, value=value, latest=True, delay_s=delay_s, end_delay_s=end_s)


def check_resistance(look: Look, sound: Bools, book: AlarmBook) -> None:
    cells, limit, quiet = look.cells, look.spec.limits.max_resistance_excess, book.is_quiet("high_resistance")
    if quiet and _are_alike(1 + look.least_growth, 1 + look.most_growth, 1 + limit):
        return
    excess, present, found = _resistances(look, sound)
    if quiet and not found:
        return

    def message(cell: int) -> str:
        usual_ohm = cells.r0_ohm[cell] / (1 + excess[cell])
        return (
            f"Cell {cell} has {100 * excess[cell]:.0f} % more resistance than its peers would at its temperature: "
            f"{rounded(1000 * cells.r0_ohm[cell])} mΩ against {rounded(1000 * usual_ohm)} mΩ. "
            "Look at the cell and its joints."
        )

    _judge(book, "high_resistance", look, present, excess < BACK_SHARE * limit, message, excess, RESISTANCE_DELAY_S)


def _resistances(look: Look, sound: Bools) -> tuple[Floats, Bools, bool]:
    """Each cell's excess over its peers, which are high, and whether any is."""
    spec, count = look.spec, len(sound)
    # With fewer sensors than cells, a cell may be as cold as the coldest place that is measured.
    coldest_c = look.coldest_c if spec.sensor_count < count else math.nan
    rules = float(spec.limits.max_resistance_excess), coldest_c, float(spec.cell.activation_k)
    excess, present, work = np.empty(count), sound.copy(), np.empty((2, count))
    return excess, present, _find_resistances(look.estimates, look.cells.temperature_c, rules, excess, present, work)


@kernel
def _find_resistances(
    estimates: Records, cell_c: Floats, rules: tuple[float, float, float], excess: Floats, present: Bools, work: Floats
) -> bool:
    """Each resistance is taken over the model's at that cell's own SOC and temperature.

    Logarithms are compared: a larger resistance has a larger band, which is no reason to doubt it. `present` comes in
    as the sound cells.
    """
    limit, coldest_c, activation_k = rules
    least, scratch, found, usual_c = work[0], work[1], False, math.nan
    for k in range(len(estimates)):
        own = estimates[k]
        excess[k] = -math.log1p(-own.added_ohm / own.r0_ohm) if present[k] and own.soc > STEEP_SOC else math.nan
        least[k] = own.added_std_ohm / own.r0_ohm
    _compare_in_place(excess, least, OWN_SHARE, scratch)
    for k in range(len(estimates)):
        stands_out, excess[k] = excess[k] > least[k], math.expm1(excess[k])
        present[k] = stands_out and excess[k] > limit
        if present[k]:
            usual_c = _median_of_known(cell_c, cell_c, scratch) if math.isnan(usual_c) else usual_c
            present[k] = excess[k] > (1 + limit) * _allowance(cell_c[k], usual_c, coldest_c, activation_k) - 1
            found = found or present[k]
    return found


@compiled
def _allowance(own_c: float, usual_c: float, coldest_c: float, activation_k: float) -> float:
    """The factor by which a sound cell's resistance may seem high for want of knowing its temperature."""
    if math.isnan(own_c):
        return math.exp(activation_k * UNSENSED_C / (KELVIN + ROOM_C) ** 2)
    colder_c = min(own_c - coldest_c, UNSENSED_C) if own_c > coldest_c else 0.0
    return math.exp(activation_k * (ACTIVATION_ERROR * abs(own_c - usual_c) + colder_c) / (KELVIN + own_c) ** 2)


def check_capacity(look: Look, sound: Bools, book: AlarmBook) -> None:
    cells, limit = look.cells, look.spec.limits.max_capacity_deficit
    least_ah, most_ah = np.fmin.reduce(cells.capacity_ah), np.fmax.reduce(cells.capacity_ah)
    if _are_alike(least_ah, most_ah, 1 / (1 - limit) if limit < 1 else math.inf) and book.is_quiet("low_capacity"):
        return
    std_ah, own_share = cells.capacity_std_ah, OWN_CAPACITY_SHARE
    if look.learned and sound.any():
        cycles = (look.discharged_ah + look.charged_ah) / (2 * look.spec.cell.capacity_ah)
        std_ah, own_share = np.maximum(std_ah, median(std_ah[sound])), float(np.interp(cycles, *OWN_LEARNED_SHARE))
    difference, least, peers_ah = _compare(cells.capacity_ah, std_ah, sound, own_share)
    deficit = -difference / peers_ah
    present = (deficit > limit) & (-difference > least)

    def message(cell: int) -> str:
        return (
            f"Cell {cell} holds {100 * deficit[cell]:.0f} % less charge than its peers: "
            f"{rounded(cells.capacity_ah[cell])} Ah against {rounded(peers_ah)} Ah. "
            "It empties first, and limits the pack."
        )

    _judge(book, "low_capacity", look, present, deficit < BACK_SHARE * limit, message, deficit, CAPACITY_DELAY_S)


def check_leak(look: Look, sound: Bools, drift: SelfDischarge, book: AlarmBook) -> None:
    limit = look.spec.limits.max_self_discharge_per_day
    if spread(drift.mean[:, LEAK]) <= limit and book.is_quiet("self_discharge"):
        return
    std = drift.std[:, LEAK]
    leak, least, _ = _compare(drift.mean[:, LEAK], std, sound, own_share=1.0)
    present = (leak > limit) & (leak > least * np.maximum(std / SETTLED_LEAK_STD, 1.0))
    if present.any():  # some BMSs balance at any SOC, or bleed more than they are said to
        bled = look.cells.bled_ah / look.spec.cell.capacity_ah
        ahead = drift.ahead + np.maximum(drift.mean[:, SHAPE], 0.0)  # a lead that was put down to the OCV may be real
        present &= ahead + bled - median(bled[sound]) < -BEHIND_SOC

    def message(cell: int) -> str:
        lost_ma = 1000 * leak[cell] * look.spec.cell.capacity_ah / 24
        return (
            f"Cell {cell} loses {rounded(100 * leak[cell], 2)} points of SOC a day more than its peers, a leak of "
            f"about {lost_ma:.0f} mA. An inner short or a stuck balancer does that."
        )

    _judge(book, "self_discharge", look, present, leak + std < BACK_SHARE * limit, message, leak, delay_s=0.0)


def check_charge(look: Look, sound: Bools, drift: SelfDischarge, book: AlarmBook) -> None:
    """A cell that has lost charge lies low at every SOC. One that only has less capacity catches up at full."""
    limit, ahead = look.spec.limits.max_soc_deficit, drift.ahead
    if spread(ahead) <= limit and book.is_quiet("low_cell"):
        return
    deficit, _, _ = _compare(-ahead, ahead, sound, own_share=0.0)
    if np.isnan(deficit).all():
        return
    at_full, _, _ = _compare(-drift.mean[:, LEAD], ahead, sound, own_share=0.0)
    ordered = np.sort(deficit[sound])[::-1]
    least = max(limit, LOW_FACTOR * ordered[max(int(LOWEST_PEERS_SHARE * len(ordered)), 1)])
    present = (deficit > least) & (at_full - LOW_SIGMAS * drift.std[:, LEAD] > BACK_SHARE * limit)
    gone = deficit < BACK_SHARE * limit
    # A leak is the cause, and has its own alarm. So has a collapse.
    present[[cell for cell in book.cells_of("self_discharge") if cell is not None]] = False
    present[list(look.memory.collapsed_v)] = gone[list(look.memory.collapsed_v)] = False

    def message(cell: int) -> str:
        return (
            f"Cell {cell} lies {100 * deficit[cell]:.0f} points of SOC below its peers at rest. It has lost charge, "
            "and the pack is empty that much sooner. If balancing does not bring it back, it leaks."
        )

    _judge(book, "low_cell", look, present, gone, message, deficit, CAPACITY_DELAY_S)
