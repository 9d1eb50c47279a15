"""A simulated pack: its CAN frames, and its true state to check the estimates against."""

import dataclasses
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from bmsd.arrays import Floats, new_records
from bmsd.bus.frames import Frames, concatenate
from bmsd.cell.layout import LOAD
from bmsd.errors import BmsdError
from bmsd.packfile.sources import MAX_CELLS
from bmsd.packfile.spec import load_pack
from bmsd.sim.cells import Fault, make_cells
from bmsd.sim.encoder import MAX_CURRENT_A, Encoder
from bmsd.sim.plant import PLANT, ROUND, SAMPLE, run
from bmsd.sim.sensors import Sensors
from bmsd.sim.usage import DRAWS, DRIVE_C_RATE, DRIVING, HELD, PHASE_NAMES, TRIP_S, TURN_BACK_SOC, USAGE

Balancing: TypeAlias = Literal["off", "flagged", "unflagged"]

PROTOCOL = "bmsd"
DEMO_SPEED = 60.0
"""Simulated seconds a second at which the default pack shows its weak cell within a minute or two."""
START_S = 1_767_254_400.0
"""Eight in the morning of 1 January 2026, UTC."""
DEFAULT_CELL_COUNT = 96
SAMPLES_AT_ONCE = 200_000
"""Keeps a long step's working memory in the processor's cache."""


@dataclass(frozen=True, slots=True)
class Truth:
    """The pack as it really is. Each array has an entry a cell; voltage and resistance are as at its last reading."""

    time_s: float
    phase: str
    current_a: float
    soc: Floats
    capacity_ah: Floats
    r0_ohm: Floats
    temperature_c: Floats
    voltage_v: Floats

    @property
    def pack_capacity_ah(self) -> float:
        return float((self.soc * self.capacity_ah).min() + ((1 - self.soc) * self.capacity_ah).min())

    @property
    def pack_soc(self) -> float:
        return float((self.soc * self.capacity_ah).min() / self.pack_capacity_ah)


def weak_cell(cell_count: int) -> Fault:
    """The default pack's one fault."""
    return Fault(cell_count * 7 // 16, high_resistance=0.6, low_capacity=0.15)


class SimulatedPack:
    """A pack that starts with a drive. docs/guides/simulator.md explains each setting.

    `faults=None` gives one weak cell, and `faults=()` a healthy pack.
    """

    def __init__(
        self,
        cell_count: int = DEFAULT_CELL_COUNT,
        seed: int = 0,
        *,
        faults: Iterable[Fault] | None = None,
        cell_model: str | None = None,
        capacity_ah: float | None = None,
        soc: float = 0.8,
        fade: float = 0.08,
        fade_per_cycle: float = 0.0002,
        ambient_c: float = 20.0,
        balancing: Balancing = "flagged",
        parked_s: float = 900.0,
        period_s: float = 1.0,
        start_s: float = START_S,
    ) -> None:
        _check("the number of cells", cell_count, 1, MAX_CELLS)
        _check("the seed", seed, 0, math.inf)
        _check("the starting SOC", soc, 0, 1)
        _check("the fade", fade, 0, 0.6)
        _check("the fade for each cycle", fade_per_cycle, 0, 0.01)
        _check("the ambient temperature in °C", ambient_c, -30, 60)
        _check("the rest around a charge, in seconds,", parked_s, 0, math.inf)
        _check("the period in seconds", period_s, 0.1, 30)
        spec = load_pack(PROTOCOL, cell_count=cell_count, cell_model=cell_model, capacity_ah=capacity_ah)
        rated_ah = spec.cell.capacity_ah
        _check("the capacity in Ah", rated_ah, 0.5, MAX_CURRENT_A // DRIVE_C_RATE[1])
        self.spec = dataclasses.replace(spec, has_balancing=balancing == "flagged")
        """The pack file to listen with. It reveals none of the true values."""

        making, sensing, self._driving = np.random.default_rng(seed).spawn(3)
        self._cells = make_cells(
            cell_count,
            making,
            capacity_ah=rated_ah,
            soc=soc,
            ambient_c=ambient_c,
            fade=fade,
            fade_per_cycle=fade_per_cycle,
        )
        for fault in [weak_cell(cell_count)] if faults is None else faults:
            self.add_fault(fault)
        self._plant, self._usage, self._load = (new_records(1, dtype) for dtype in (PLANT, USAGE, LOAD))
        self._plant["period_s"], self._plant["ambient_c"], self._plant["bms_soc"] = period_s, ambient_c, soc
        self._plant["bleed_a"] = 0.0 if balancing == "off" else spec.bleed_current_a
        self._usage["parked_s"], self._usage["phase_left_s"] = parked_s, TRIP_S[1]
        self._usage["phase"], self._usage["turn_back_soc"] = DRIVING, TURN_BACK_SOC[0]
        self._load["hysteresis"] = -1.0
        self._sensors = Sensors(cell_count, rated_ah, sensing)
        self._encoder = Encoder(cell_count, period_s, start_s, flags=balancing == "flagged")
        self._period_s, self._start_s = period_s, start_s
        self._rounds = self._elapsed_us = 0
        self._unsent = self._simulate(1)

    @property
    def time_s(self) -> float:
        """Every frame before this moment has been handed out."""
        return self._start_s + self._elapsed_us / 1e6

    def advance(self, seconds: float) -> Frames:
        """The frames of the next `seconds`. They do not depend on how the time is split into calls."""
        self._elapsed_us += round(seconds * 1e6)
        due = math.ceil(self._elapsed_us / 1e6 / self._period_s)
        batches = [self._unsent]
        while self._rounds < due:
            batches.append(self._simulate(min(due - self._rounds, SAMPLES_AT_ONCE // len(self._cells))))
        frames = concatenate(batches)
        cut = int(np.searchsorted(frames.time_s, self.time_s))
        self._unsent = frames[cut:]
        return frames[:cut]

    def add_fault(self, fault: Fault) -> None:
        """The fault applies from now on. A cell that loses capacity keeps its SOC."""
        fault.apply(self._cells)

    def hold_current(self, current_a: float) -> None:
        """From the next round on, put the pack on a test bench: this current flows, whatever it does to the cells."""
        self._usage["phase"], self._usage["held_c_rate"] = HELD, current_a / self.spec.cell.capacity_ah

    def truth(self) -> Truth:
        """The true state at the end of the present round of readings: `time_s`, or less than a period later."""
        cells = self._cells
        return Truth(
            time_s=self._start_s + self._rounds * self._period_s,
            phase=PHASE_NAMES[self._usage["phase"][0]],
            current_a=float(self._load["current_a"][0]),
            soc=cells["soc"].copy(),
            capacity_ah=cells["new_capacity_ah"] * (1 - cells["fade"]),
            r0_ohm=cells["r0_ohm"].copy(),
            temperature_c=cells["temperature_c"].copy(),
            voltage_v=cells["voltage_v"].copy(),
        )

    def _simulate(self, count: int) -> Frames:
        rounds, samples = new_records(count, ROUND), new_records(count * len(self._cells), SAMPLE).reshape(count, -1)
        draws = self._driving.random((count, DRAWS))
        run(self._plant, self._usage, self._load, self.spec.cell.tables, self._cells, draws, rounds, samples)
        frames = self._encoder.encode(self._rounds, self._sensors.measure(rounds, samples))
        self._rounds += count
        return frames


def _check(what: str, value: float, low: float, high: float) -> None:
    if not low <= value <= high:
        allowed = f"from {low:g} to {high:g}" if math.isfinite(high) else f"of {low:g} or more"
        raise BmsdError(f"{what} is {value:g}; the simulator takes a number {allowed}")
