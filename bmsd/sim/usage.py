"""What is asked of the simulated pack: trips with stops, a rest, a CC-CV charge, a rest, and so on for ever."""

import math

import numpy as np

from bmsd.arrays import Floats, Record, record_dtype
from bmsd.cell.circuit import clamp
from bmsd.jit import compiled

HELD, DRIVING, STOPPED, ARRIVED, CHARGING, PARKED = range(6)
PHASE_NAMES = ("held", "driving", "resting", "resting", "charging", "resting")

DURATION, DEPTH, SPEED, HOLD = range(4)
DRAWS = HOLD + 1
"""The columns of the uniform random numbers that `decide` takes."""

TRIP_S = (1200.0, 3000.0)
STOP_S = (300.0, 900.0)
HOLD_S = (10.0, 70.0)
"""How long the driver aims at one speed."""
TURN_BACK_SOC = (0.12, 0.35)
CHARGE_C_RATE = 0.5
CHARGE_END_C_RATE = 0.04
CRAWL_C_RATE = 0.1
"""The driver gives up when the BMS allows less than this."""

# A small car, whose pack gives 21 kW at 1C.
ONE_C_W = 21_000.0
MASS_KG = 1500.0
DRAG_N_PER_SPEED_SQUARED = 0.45
ROLLING_N = 180.0
ACCESSORIES_W = 600.0
DRIVE_EFFICIENCY = 0.88
TOP_SPEED_M_S = 33.0
STANDING_SHARE = 0.15
ACCELERATION_M_S2 = (-2.0, 1.5)
RESPONSE_S = 4.0
DRIVE_C_RATE = (-1.0, 2.5)

USAGE = record_dtype(
    phase=np.int64,
    phase_left_s=np.float64,
    parked_s=np.float64,  # the rest before each charge, and after it
    held_c_rate=np.float64,  # what a test bench draws, whatever the BMS allows
    turn_back_soc=np.float64,
    speed_m_s=np.float64,
    aim_m_s=np.float64,
    aim_left_s=np.float64,
    # From the last round of readings, as the BMS sees it:
    lowest_soc=np.float64,
    highest_soc=np.float64,
    discharge_c_rate=np.float64,
    charge_c_rate=np.float64,
)


@compiled
def _between(bounds: tuple[float, float], share: float) -> float:
    return bounds[0] + share * (bounds[1] - bounds[0])


@compiled
def decide(usage: Record, dt_s: float, draws: Floats) -> None:
    """Move on to the next phase or the next speed, if it is time."""
    usage.phase_left_s -= dt_s
    usage.aim_left_s -= dt_s
    if usage.aim_left_s <= 0:
        usage.aim_m_s = TOP_SPEED_M_S * math.sqrt(max(draws[SPEED] - STANDING_SHARE, 0.0) / (1 - STANDING_SHARE))
        usage.aim_left_s = _between(HOLD_S, draws[HOLD])
    if usage.phase == DRIVING:
        spent = usage.lowest_soc < usage.turn_back_soc or usage.discharge_c_rate < CRAWL_C_RATE
        if spent or usage.phase_left_s <= 0:
            usage.phase = ARRIVED if spent else STOPPED
            usage.phase_left_s = usage.parked_s if spent else _between(STOP_S, draws[DURATION])
            usage.speed_m_s = 0.0
    elif usage.phase == CHARGING:
        if usage.charge_c_rate < CHARGE_END_C_RATE or usage.highest_soc >= 1:
            usage.phase, usage.phase_left_s = PARKED, usage.parked_s
            usage.turn_back_soc = _between(TURN_BACK_SOC, draws[DEPTH])
    elif usage.phase != HELD and usage.phase_left_s <= 0:
        usage.phase = CHARGING if usage.phase == ARRIVED else DRIVING
        usage.phase_left_s = _between(TRIP_S, draws[DURATION])


@compiled
def draw_current(usage: Record, dt_s: float) -> float:
    """The C-rate for the next `dt_s`, within what the BMS allows. That limit also makes the constant-voltage phase."""
    if usage.phase == HELD:
        return float(usage.held_c_rate)
    wanted = 0.0
    if usage.phase == CHARGING:
        wanted = -CHARGE_C_RATE
    elif usage.phase == DRIVING:
        wanted = _drive(usage, dt_s)
    return clamp(wanted, -usage.charge_c_rate, usage.discharge_c_rate)


@compiled
def _drive(usage: Record, dt_s: float) -> float:
    speed = usage.speed_m_s
    acceleration = clamp((usage.aim_m_s - speed) / max(RESPONSE_S, dt_s), ACCELERATION_M_S2[0], ACCELERATION_M_S2[1])
    usage.speed_m_s += acceleration * dt_s
    wheels_w = speed * (MASS_KG * acceleration + ROLLING_N + DRAG_N_PER_SPEED_SQUARED * speed * speed)
    pack_w = ACCESSORIES_W + (wheels_w / DRIVE_EFFICIENCY if wheels_w > 0 else wheels_w * DRIVE_EFFICIENCY)
    return clamp(pack_w / ONE_C_W, DRIVE_C_RATE[0], DRIVE_C_RATE[1])
