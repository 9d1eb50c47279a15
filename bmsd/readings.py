"""What the decoder hands to the monitor: measured values, whatever carried them."""

import numpy as np

from bmsd.arrays import record_dtype

CURRENT = 0
"""Amperes, positive on discharge."""
CELL_VOLTAGE = 1
"""Volts; the index is the cell."""
TEMPERATURE = 2
"""°C; the index is the sensor."""
BALANCING = 3
"""1 while the cell is being bled, else 0; the index is the cell."""
BMS_SOC = 4
"""The BMS's own opinion, from 0 to 1."""
PACK_VOLTAGE = 5
"""Volts, as the BMS measures them across the pack."""
MIN_CELL_VOLTAGE = 6
"""Volts of whichever cell is the lowest, from a BMS that does not tell each cell."""
MAX_CELL_VOLTAGE = 7
"""Volts of whichever cell is the highest."""
BMS_SOH = 8
"""The BMS's own opinion of the pack's health: 1 is new."""
ODOMETER = 9
"""Kilometres that the vehicle has been driven."""

MAX_TABLE_STEP_S = 1200.0
"""A longer step between a table's rows is a gap: time that was not logged."""
COARSEST_STEP_V = 0.02
"""The resolution that a cell's voltage is taken to have, until its readings show a finer one."""

READING = record_dtype(
    time_s=np.float64,  # when it arrived; never decreases along a stream
    value=np.float64,  # NaN where the source marks the value as invalid
    delay_s=np.float32,  # how long before its arrival it was measured
    index=np.int32,
    kind=np.uint8,
)
