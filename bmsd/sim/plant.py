"""The simulated string of cells and its BMS, stepped a round of readings at a time."""

import math

import numpy as np

from bmsd.arrays import Floats, Record, Records, record_dtype
from bmsd.cell.circuit import advance, ocv
from bmsd.jit import compiled, kernel
from bmsd.sim.cells import TAIL_S, read, update
from bmsd.sim.usage import CHARGE_C_RATE, CHARGING, PARKED, decide, draw_current

TICKS = 10
"""Samples of the current in a round. Each tick also reads a tenth of the cells."""
CELLS_A_FRAME = 3

DAILY_SWING_C = 3.0
MARGIN_V = (0.25, 0.01)
"""The BMS keeps every cell this far above the model's lowest voltage, and below its highest."""
CAUTION = 2.0
"""The BMS assumes a resistance of this many times R0, so that it nears a limit without overshoot."""
BALANCE_ABOVE_SOC = 0.9
BALANCE_BELOW_C_RATE = 0.1
BALANCE_START_V, BALANCE_STOP_V = 0.006, 0.002
"""How far above the lowest cell a cell is when its bleeding starts and stops."""

PLANT = record_dtype(
    period_s=np.float64,
    ambient_c=np.float64,
    bleed_a=np.float64,  # 0: the BMS does not balance
    tail_a=np.float64,
    bms_soc=np.float64,  # a plain count of charge over the rated capacity, set to full by a charge
    lowest_v=np.float64,
)
ROUND = record_dtype(current_a=(np.float64, TICKS), pack_voltage_v=np.float64, bms_soc=np.float64)
SAMPLE = record_dtype(voltage_v=np.float64, temperature_c=np.float64, bleeding=np.bool_)
"""One cell in one round."""


@compiled
def first_cell_of_tick(tick: int, cell_count: int) -> int:
    frames = (cell_count + CELLS_A_FRAME - 1) // CELLS_A_FRAME
    return min((tick * frames + TICKS - 1) // TICKS * CELLS_A_FRAME, cell_count)


@kernel
def run(
    plants: Records,
    usages: Records,
    loads: Records,
    tables: Records,
    cells: Records,
    draws: Floats,
    rounds: Records,
    samples: Records,
) -> None:
    """Fill in a ROUND, and a row of SAMPLE, for each row of `draws`."""
    plant, usage, load, model = plants[0], usages[0], loads[0], tables[0]
    for k in range(len(rounds)):
        charge_as, throughput_as = load.charge_as, load.throughput_as
        _read_cells(plant, usage, load, model, cells, rounds[k], samples[k])
        drawn_ah = (load.charge_as - charge_as) / 3600
        cycles = (load.throughput_as - throughput_as) / (2 * 3600 * model.capacity_ah)
        ambient_c = plant.ambient_c + DAILY_SWING_C * math.sin(2 * math.pi * load.time_s / 86_400)
        usage.lowest_soc, usage.highest_soc = 1.0, 0.0
        for index in range(len(cells)):
            cell = cells[index]
            bled_ah = plant.bleed_a * plant.period_s / 3600 if cell.bleeding else 0.0
            update(cell, plant.period_s, drawn_ah + bled_ah, cycles, ambient_c)
            usage.lowest_soc, usage.highest_soc = min(usage.lowest_soc, cell.soc), max(usage.highest_soc, cell.soc)
        was_charging = usage.phase == CHARGING
        decide(usage, plant.period_s, draws[k])
        plant.bms_soc = 1.0 if was_charging and usage.phase == PARKED else plant.bms_soc - drawn_ah / model.capacity_ah
        rounds[k].bms_soc = plant.bms_soc
        _balance(plant, usage, load.current_a / model.capacity_ah, cells)


@compiled
def _read_cells(
    plant: Record, usage: Record, load: Record, model: Record, cells: Records, result: Record, samples: Records
) -> None:
    """Draw a round's current, read each cell in its turn, and set the BMS's limits for the next round."""
    tick_s, start_as = plant.period_s / TICKS, load.charge_as
    discharge_a = charge_a = plant.lowest_v = math.inf
    for tick in range(TICKS):
        result.current_a[tick] = load.current_a = current_a = draw_current(usage, tick_s) * model.capacity_ah
        for index in range(first_cell_of_tick(tick, len(cells)), first_cell_of_tick(tick + 1, len(cells))):
            cell, sample = cells[index], samples[index]
            read(cell, model, load, plant.tail_a, (load.charge_as - start_as) / 3600)
            sample.voltage_v, sample.temperature_c, sample.bleeding = cell.voltage_v, cell.temperature_c, cell.bleeding
            result.pack_voltage_v += cell.voltage_v
            plant.lowest_v = min(plant.lowest_v, cell.voltage_v)
            ohm = CAUTION * cell.r0_ohm
            discharge_a = min(discharge_a, (cell.voltage_v - model.min_voltage_v - MARGIN_V[0]) / ohm + current_a)
            room_v = model.max_voltage_v - MARGIN_V[1] - cell.voltage_v - ohm * current_a
            charge_a = min(charge_a, room_v / (ohm + _rise_v_per_a(cell, model, CAUTION * plant.period_s)))
        advance(load, model, tick_s, current_a)
        plant.tail_a += (current_a - plant.tail_a) * tick_s / TAIL_S
    usage.discharge_c_rate = max(discharge_a, 0.0) / model.capacity_ah
    usage.charge_c_rate = max(charge_a, 0.0) / model.capacity_ah


@compiled
def _rise_v_per_a(cell: Record, model: Record, seconds: float) -> float:
    """How far a charge this long lifts the OCV. Near full, on LFP, that is far more than the resistance does."""
    gained = CHARGE_C_RATE * seconds / 3600
    return float((ocv(model, cell.soc + gained) - ocv(model, cell.soc)) / (CHARGE_C_RATE * model.capacity_ah))


@compiled
def _balance(plant: Record, usage: Record, c_rate: float, cells: Records) -> None:
    """Bleed the high cells of a pack that is nearly full and nearly idle."""
    allowed = usage.phase >= CHARGING and usage.highest_soc > BALANCE_ABOVE_SOC and abs(c_rate) < BALANCE_BELOW_C_RATE
    for index in range(len(cells)):
        cell = cells[index]
        high = cell.voltage_v - plant.lowest_v > (BALANCE_STOP_V if cell.bleeding else BALANCE_START_V)
        cell.bleeding = allowed and high and plant.bleed_a > 0
