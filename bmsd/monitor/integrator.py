"""The string's current, integrated once for all its cells, and the charge that the BMS bleeds from each.

Samples wait in a queue until a cell's reading needs them, since that reading may have been measured before they were.
"""

import math
from typing import Any

import numpy as np

from bmsd.arrays import Floats, Record, Records, new_records, record_dtype
from bmsd.cell.circuit import advance
from bmsd.cell.layout import LOAD
from bmsd.cell.model import Cell
from bmsd.diagnostics.tuning import SKEW_S
from bmsd.estimators.interface import write_step
from bmsd.jit import compiled, kernel
from bmsd.json_numbers import number, numbers

QUEUE = 1024
"""Samples kept: those waiting to be integrated, and a few before them."""
WAITING = QUEUE * 3 // 4
"""At most so many wait. The rest of the queue keeps those just integrated, for `measure_skew`."""
LONGEST_DELAY_S = 3.0
"""How long a sample waits for cell readings that were measured before it, beyond the pack's lag."""

_F = np.float64

MOMENT = record_dtype(
    time_s=_F,
    heard=np.bool_,  # whether the current is known
    current_a=_F,
    held_a=_F,  # the last sample that was integrated
    held_s=_F,
    skew_a=_F,  # how far the true current may be from `current_a`, for want of exact timing
    net_as=_F,
    moved_as=_F,
)
"""The current as it was measured, at the time that the integration has reached."""

INTEGRATOR = record_dtype(
    table=np.bool_,
    lag_s=_F,
    bleed_a=_F,
    queue_s=(_F, QUEUE),
    queue_a=(_F, QUEUE),
    queue_joined=(np.uint8, QUEUE),  # no gap lies before the sample
    head=np.int64,
    tail=np.int64,
    newest_s=_F,
    newest_a=_F,
    discharged_as=_F,
    charged_as=_F,
    moment=MOMENT,
    load=LOAD,  # the current as it is believed
)

ACCOUNT = record_dtype(
    mark=LOAD,  # the string's load at this cell's last step
    balancing=np.bool_,
    bleed_s=_F,  # up to when its bleeding is counted
    bled_as=_F,
    unstepped_bleed_as=_F,
)
"""What has flowed through one cell."""

_OWED = ("time_s", "unheard_s", "charge_as", "throughput_as")


@compiled
def enqueue(state: Record, time_s: float, current_a: float, joined: bool) -> None:
    if joined:
        # A table's row stands for the interval before it, a bus's sample for the one after.
        charge_as = (current_a if state.table else state.newest_a) * (time_s - state.newest_s)
        state.discharged_as += max(charge_as, 0.0)
        state.charged_as += max(-charge_as, 0.0)
    slot = state.tail % QUEUE
    state.queue_s[slot], state.queue_a[slot], state.queue_joined[slot] = time_s, current_a, joined
    state.tail += 1
    state.newest_s, state.newest_a = time_s, current_a


@compiled
def begin(state: Record, time_s: float) -> None:
    """The integration starts at the first reading."""
    if math.isnan(state.moment.time_s):
        state.moment.time_s = time_s


@compiled
def settled_s(state: Record, time_s: float) -> float:
    """The time before which no cell reading is waited for."""
    oldest_s: float = time_s - state.lag_s - LONGEST_DELAY_S
    if state.table:  # a row that the gate still holds stands for the time since the last one that it accepted
        oldest_s = min(oldest_s, state.newest_s)
    if state.tail - state.head > WAITING:
        oldest_s = max(oldest_s, state.queue_s[(state.tail - WAITING) % QUEUE])
    return oldest_s


@compiled
def integrate(state: Record, model: Record, until_s: float, gap_s: float, polarity: float) -> None:
    """Bring the load up to a time. It never goes back. `polarity` is the diagnostics' factor for the current."""
    moment, load = state.moment, state.load
    until_s = max(until_s, moment.time_s)
    arrived = False
    while not arrived:
        slot = state.head % QUEUE
        waiting = state.head < state.tail
        arrived = not waiting or state.queue_s[slot] > until_s
        end_s = until_s if arrived else max(state.queue_s[slot], moment.time_s)
        moment.current_a = moment.held_a
        if waiting and end_s > moment.time_s:
            moment.heard = state.queue_joined[slot] > 0
            if state.table:
                moment.current_a = state.queue_a[slot]
        else:
            moment.heard = end_s - moment.held_s <= gap_s
        dt_s, known = end_s - moment.time_s, moment.heard and polarity != 0
        current_a = polarity * moment.current_a if known else 0.0
        if dt_s > 0:
            advance(load, model, dt_s, current_a)
            load.unheard_s += 0.0 if known else dt_s
            moment.net_as += moment.current_a * dt_s if moment.heard else 0.0
            moment.moved_as += abs(moment.current_a) * dt_s if moment.heard else 0.0
        load.current_a, moment.time_s = current_a, end_s
        if not arrived:
            moment.held_s, moment.held_a = state.queue_s[slot], state.queue_a[slot]
            state.head += 1


@compiled
def measure_skew(state: Record, gate: Record) -> None:
    """Set the moment's `skew_a` from the samples around it, and from one that the diagnostics' gate still holds."""
    moment = state.moment
    low_a = high_a = moment.current_a
    if not math.isnan(gate.jolt_a) and gate.jolt_s <= moment.time_s + SKEW_S:
        low_a, high_a = min(low_a, gate.jolt_a), max(high_a, gate.jolt_a)
    if not state.table:
        for k in range(state.head, state.tail):
            if state.queue_s[k % QUEUE] > moment.time_s + SKEW_S:
                break
            low_a, high_a = min(low_a, state.queue_a[k % QUEUE]), max(high_a, state.queue_a[k % QUEUE])
        for k in range(state.head - 1, max(state.tail - QUEUE, 0), -1):
            if state.queue_s[k % QUEUE] < moment.time_s - SKEW_S:
                break
            low_a, high_a = min(low_a, state.queue_a[(k - 1) % QUEUE]), max(high_a, state.queue_a[(k - 1) % QUEUE])
    covered = state.table and state.head < state.tail
    age_s = 0.0 if covered else min(moment.time_s - moment.held_s, gate.period_s)
    unseen_a = gate.slew_a_per_s * age_s if age_s > 0 and gate.slew_a_per_s > 0 else 0.0
    moment.skew_a = high_a - low_a + unseen_a


@compiled
def count_bleed(state: Record, account: Record, time_s: float, longest_s: float, balancing: bool) -> None:
    """Count what was bled up to this time, and note whether the cell is bled from now on."""
    if account.balancing:
        bled_as = state.bleed_a * min(time_s - account.bleed_s, longest_s)
        account.bled_as += bled_as
        account.unstepped_bleed_as += bled_as
    account.bleed_s, account.balancing = time_s, balancing


@compiled
def is_near_bleed(accounts: Records, index: int) -> bool:
    """Whether the BMS is bleeding this cell, or one that shares a sense wire with it."""
    below, above = max(index - 1, 0), min(index + 1, len(accounts) - 1)
    near: bool = accounts[below].balancing or accounts[index].balancing or accounts[above].balancing
    return near


@compiled
def settle_account(state: Record, account: Record, step: Record, first: bool) -> None:
    """Write into a STEP all that has flowed through its cell since the last one."""
    write_step(step, state.load, account.mark)
    if first:  # what came before a cell's first step is not its history
        step.dt_s = step.unheard_s = step.charge_as = step.throughput_as = 0.0
    step.charge_as += account.unstepped_bleed_as
    step.current_a += state.bleed_a if account.balancing else 0.0
    account.unstepped_bleed_as = 0.0


@kernel
def _integrate(states: Records, tables: Records, until_s: float, gap_s: float, polarity: float) -> None:
    integrate(states[0], tables[0], until_s, gap_s, polarity)


class Integrator:
    """Others read `state`, `load` and `accounts`. Only this module writes them."""

    def __init__(self, cell_count: int, table: bool, lag_s: float, bleed_a: float) -> None:
        self._states = new_records(1, INTEGRATOR)
        self.state = state = self._states[0]
        state["table"], state["lag_s"], state["bleed_a"] = table, lag_s, bleed_a
        state["moment"]["time_s"], state["moment"]["held_s"] = math.nan, -math.inf
        self.load: Records = self._states["load"]
        """One LOAD record."""
        self.accounts = new_records(cell_count, ACCOUNT)
        self.arrays = (self._states, self.accounts)
        """The state, for the monitor's kernel to hand to this module's compiled functions."""

    def scale_history(self, factor: float) -> None:
        """The recent current was this factor times what was integrated: -1 for a wrong sign, 0 for a false current."""
        load = self.state["load"]
        load["branch_a"] *= factor
        load["hysteresis"] *= factor

    def reset_cell(self, index: int) -> None:
        self.accounts[index] = 0

    def shift_times(self, by_s: float) -> None:
        """Move the times that `restore` set."""
        self.state["newest_s"] += by_s
        for name in ("time_s", "held_s"):
            self.state["moment"][name] += by_s

    def save(self, model: Cell, time_s: float, gap_s: float, polarity: float) -> dict[str, Any]:
        """The totals, the load at `time_s`, and what has flowed since each cell's last step."""
        settled, state, marks = self._states.copy(), self.state, self.accounts["mark"]
        if not math.isnan(time_s):
            _integrate(settled, model.tables, time_s, gap_s, polarity)
        load = settled["load"][0]
        return {
            "discharged_as": number(state["discharged_as"]),
            "charged_as": number(state["charged_as"]),
            "newest": [number(state["newest_s"]), number(state["newest_a"])] if self._has_sample() else None,
            "load": {"branch_a": numbers(load["branch_a"]), "hysteresis": number(load["hysteresis"])},
            "owed": {name: numbers(load[name] - marks[name], 3) for name in _OWED},
            "bled_as": numbers(self.accounts["bled_as"], 1),
        }

    def _has_sample(self) -> bool:
        return bool(self.state["tail"] or math.isfinite(self.state["moment"]["held_s"]))

    def restore(self, saved: dict[str, Any], time_s: float) -> None:
        """Into a new integrator."""
        state, accounts = self.state, self.accounts[: len(saved["bled_as"])]
        moment, load = state["moment"], state["load"]

        def column(values: list[float | None]) -> Floats:
            return np.array([value or 0.0 for value in values[: len(accounts)]], float)

        state["discharged_as"], state["charged_as"] = saved["discharged_as"] or 0.0, saved["charged_as"] or 0.0
        moment["time_s"] = time_s
        if saved["newest"]:
            moment["held_s"], moment["held_a"] = state["newest_s"], state["newest_a"] = saved["newest"]
        if len(saved["load"]["branch_a"]) == len(load["branch_a"]):
            load["branch_a"], load["hysteresis"] = saved["load"]["branch_a"], float(saved["load"]["hysteresis"])
        for name in _OWED:
            accounts["mark"][name] = -column(saved["owed"][name])
        accounts["bled_as"] = column(saved["bled_as"])
