"""The simulated cells. Like real ones, they differ from the cell model; the constants here say how."""

import math
from dataclasses import dataclass

import numpy as np

from bmsd.arrays import Record, Records, new_records, record_dtype
from bmsd.cell.circuit import hysteresis, locate, ocv, path_loss, polarisation, r0
from bmsd.errors import BmsdError
from bmsd.jit import compiled

# What all the cells of a pack share, and the model does not know:
R0_FACTOR = 1.05
POLARISATION_FACTOR = 1.12
OCV_RIPPLE_V = 0.003
OCV_RIPPLE_RADIANS = 11.0
"""The OCV is off by a wave of nearly two periods from empty to full."""
TAIL_S = 2400.0
TAIL_SHARE_OF_R0 = 0.1
"""A relaxation slower than any that a pulse test shows."""
GROWTH_PER_FADE = 2.0
"""A cell that has lost a fifth of its capacity has two fifths more resistance."""

# How the cells of a pack differ, as standard deviations:
SOC_SPREAD = 0.012
CAPACITY_SPREAD = 0.01
RESISTANCE_SPREAD = 0.04
POLARISATION_SPREAD = 0.02
OCV_SPREAD_V = 0.0004
AGEING_SPREAD = 0.1
COOLING_SPREAD = 0.15
LEAK_SPREAD = 0.25

LEAK_PER_DAY = 0.0005
WARM_MIDDLE_C = 4.0
"""The middle of the string is this much warmer than its ends."""
COOLING_S = 900.0
HEAT_J_PER_K_AH = 16.0

CELL = record_dtype(
    soc=np.float64,
    temperature_c=np.float64,
    fade=np.float64,
    # As made, or as a fault left them:
    new_capacity_ah=np.float64,
    resistance_factor=np.float64,
    polarisation_factor=np.float64,
    ocv_wave_v=np.float64,
    fade_per_cycle=np.float64,
    leak_per_day=np.float64,
    warmer_c=np.float64,
    cooling_s=np.float64,
    # At the last reading:
    voltage_v=np.float64,
    r0_ohm=np.float64,
    heat_w=np.float64,
    bleeding=np.bool_,
)


@dataclass(frozen=True, slots=True)
class Fault:
    """What is wrong with one cell. Each is a share: 0.5 is half as much resistance again, or half the capacity."""

    cell: int
    high_resistance: float = 0.0
    low_capacity: float = 0.0
    self_discharge: float = 0.0
    """The share of the capacity that leaks away each day."""

    def __post_init__(self) -> None:
        for kind, most in (("high_resistance", 10.0), ("low_capacity", 0.9), ("self_discharge", 0.5)):
            if not 0 <= (size := getattr(self, kind)) <= most:
                raise BmsdError(f"{kind} is {size:g}; give a share from 0 to {most:g}, such as 0.1 for 10 %")

    def apply(self, cells: Records) -> None:
        if not 0 <= self.cell < len(cells):
            raise BmsdError(f"a fault names cell {self.cell}; this pack has cells 0 to {len(cells) - 1}")
        cells["resistance_factor"][self.cell] *= 1 + self.high_resistance
        cells["new_capacity_ah"][self.cell] *= 1 - self.low_capacity
        cells["leak_per_day"][self.cell] += self.self_discharge


def make_cells(
    count: int,
    random: np.random.Generator,
    *,
    capacity_ah: float,
    soc: float,
    ambient_c: float,
    fade: float,
    fade_per_cycle: float,
) -> Records:
    """CELL records of healthy cells."""

    def about_one(spread: float) -> np.ndarray:
        return np.asarray(1 + spread * random.standard_normal(count).clip(-3, 3))

    cells = new_records(count, CELL)
    ageing = about_one(AGEING_SPREAD)
    cells["soc"] = (soc + about_one(SOC_SPREAD) - 1).clip(0, 1)
    cells["fade"], cells["fade_per_cycle"] = fade * ageing, fade_per_cycle * ageing
    cells["new_capacity_ah"] = capacity_ah * about_one(CAPACITY_SPREAD)
    cells["resistance_factor"] = about_one(RESISTANCE_SPREAD)
    cells["polarisation_factor"] = POLARISATION_FACTOR * about_one(POLARISATION_SPREAD)
    cells["ocv_wave_v"] = about_one(OCV_SPREAD_V) - 1
    cells["leak_per_day"] = LEAK_PER_DAY * about_one(LEAK_SPREAD)
    cells["warmer_c"] = WARM_MIDDLE_C * np.sin(np.pi * (np.arange(count) + 0.5) / count)
    cells["cooling_s"] = COOLING_S * about_one(COOLING_SPREAD)
    cells["temperature_c"] = ambient_c + cells["warmer_c"]
    return cells


@compiled
def read(cell: Record, model: Record, load: Record, tail_a: float, drawn_ah: float) -> None:
    """Work out the cell's voltage, resistance and heat, with `drawn_ah` drawn since its last update."""
    soc = cell.soc - drawn_ah / (cell.new_capacity_ah * (1 - cell.fade))
    rested_v = ocv(model, soc) + hysteresis(model, soc, cell.temperature_c) * load.hysteresis
    model_ohm = r0(model, soc, cell.temperature_c)
    place = locate(soc, cell.temperature_c)
    slow_v = cell.polarisation_factor * polarisation(model, place, load) + TAIL_SHARE_OF_R0 * model_ohm * tail_a
    factor = cell.resistance_factor * (1 + GROWTH_PER_FADE * cell.fade)
    cell.r0_ohm = factor * R0_FACTOR * model_ohm
    lost_v = factor * (R0_FACTOR * path_loss(model, place, 0, load.current_a) + slow_v)
    angle = OCV_RIPPLE_RADIANS * soc
    cell.voltage_v = rested_v - lost_v + OCV_RIPPLE_V * math.sin(angle) + cell.ocv_wave_v * math.cos(angle)
    cell.heat_w = max(lost_v * load.current_a, 0.0)


@compiled
def update(cell: Record, dt_s: float, drawn_ah: float, cycles: float, ambient_c: float) -> None:
    """Bring the cell's charge, temperature and age up to date."""
    cell.soc -= drawn_ah / (cell.new_capacity_ah * (1 - cell.fade)) + cell.leak_per_day * dt_s / 86_400
    cell.soc = max(cell.soc, 0.0)
    cell.temperature_c += dt_s * cell.heat_w / (HEAT_J_PER_K_AH * cell.new_capacity_ah)
    cell.temperature_c += dt_s * (ambient_c + cell.warmer_c - cell.temperature_c) / cell.cooling_s
    cell.fade += cell.fade_per_cycle * cycles * (1 - cell.fade)
