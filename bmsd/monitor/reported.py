"""What the BMS says of the whole pack. It is shown beside bmsd's own figures, and nothing is estimated from it."""

import math

import numpy as np

from bmsd.arrays import Record, Records, new_records, record_dtype
from bmsd.jit import compiled
from bmsd.readings import BMS_SOC, BMS_SOH, ODOMETER, PACK_VOLTAGE

MOST_BMS_SOC = 1.2
"""Some report a little over 100 %. More is a placeholder."""

MOST_ODOMETER_KM = 1e7

REPORTED = record_dtype(soc=np.float64, voltage_v=np.float64, soh=np.float64, odometer_km=np.float64)


def nothing_reported() -> Records:
    """One REPORTED record."""
    reported = new_records(1, REPORTED)
    reported.view(np.float64).fill(math.nan)
    return reported


@compiled
def take_reported(reported: Record, kind: int, value: float) -> None:
    if kind == BMS_SOC:
        reported.soc = value if 0 <= value <= MOST_BMS_SOC else math.nan
    elif kind == PACK_VOLTAGE:
        reported.voltage_v = value
    elif kind == BMS_SOH:  # 0 is what a BMS sends that has no opinion
        reported.soh = value if 0 < value <= MOST_BMS_SOC else math.nan
    elif kind == ODOMETER:
        reported.odometer_km = value if 0 <= value <= MOST_ODOMETER_KM else math.nan
