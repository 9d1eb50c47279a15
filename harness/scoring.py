"""Running an estimator on one cell's record, and its error."""

import numpy as np

import bmsd


def estimate(record, cell, rows=slice(None), **options):
    columns = (record.time_s, record.current_a, record.voltage_v, record.temperature_c)
    return bmsd.estimate(*(column[rows] for column in columns), cell=cell, **options)


def error_points(record, cell, estimator, initial_soc):
    """The size of the SOC's error in each row, in percentage points."""
    return 100 * np.abs(estimate(record, cell, estimator=estimator, initial_soc=initial_soc).soc - record.soc_ref)


def rms(values) -> float:
    return float(np.sqrt(np.mean(np.square(values))))
