"""How a cell model and its load lie in memory for compiled code."""

import numpy as np

from bmsd.arrays import record_dtype

PAIRS = 4
"""RC pairs."""
PATHS = 1 + PAIRS
"""Where voltage is lost: in the series resistance, then in each pair. Each has a linear and a saturating part."""

# The elements of the circuit, along the last axis of `MODEL.grid`.
LINEAR = 0
SATURATING = LINEAR + PATHS
HYSTERESIS_V = SATURATING + PATHS
ERROR = HYSTERESIS_V + 1
ELEMENTS = ERROR + 1

OCV_FIRST, OCV_STEP, OCV_POINTS = -0.1, 0.0025, 481
SOC_STEP, SOC_POINTS = 0.025, 41
TEMPERATURE_FIRST_C, TEMPERATURE_STEP_C, TEMPERATURE_POINTS = -40.0, 2.5, 49
OCV_SOC = OCV_FIRST + OCV_STEP * np.arange(OCV_POINTS)
GRID_SOC = SOC_STEP * np.arange(SOC_POINTS)
GRID_TEMPERATURE_C = TEMPERATURE_FIRST_C + TEMPERATURE_STEP_C * np.arange(TEMPERATURE_POINTS)

MODEL = record_dtype(
    capacity_ah=np.float64,
    min_voltage_v=np.float64,
    max_voltage_v=np.float64,
    knee_a=np.float64,
    one_c_saturation=np.float64,  # `saturate(i) / i` at 1C, the current at which resistances are quoted
    room_r0_ohm=np.float64,
    cut_off_per_ohm=np.float64,  # the SOC that a capacity test leaves in the cell, for each ohm that R0 has gained
    cut_off_per_growth=np.float64,  # the same, if the pairs' voltage has doubled
    hysteresis_span=np.float64,
    ocv_error_v=np.float64,
    resistance_error=np.float64,
    time_constants_s=(np.float64, PAIRS),
    tested_a=(np.float64, PAIRS),
    rested_error=(np.float64, TEMPERATURE_POINTS),  # the share of the ERROR element that is left without a load
    ocv_v=(np.float64, OCV_POINTS),
    grid=(np.float64, (TEMPERATURE_POINTS, SOC_POINTS, ELEMENTS)),
)
"""A cell model. Kernels take `Cell.tables` and pass on its one record as `model`."""

LOAD = record_dtype(
    time_s=np.float64,  # all the time advanced or skipped
    unheard_s=np.float64,  # the part of it that was skipped
    charge_as=np.float64,  # net discharge
    throughput_as=np.float64,  # charge moved either way
    current_a=np.float64,
    branch_a=(np.float64, PAIRS),  # the current through each pair's resistor
    hysteresis=np.float64,  # -1 after a long discharge, +1 after a long charge
)
"""All that a cell's voltage needs to know of the current so far. Cells in series share one. It starts as zeros."""
