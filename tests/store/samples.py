"""Snapshots with values of the test's own choosing."""

import dataclasses
import functools

import numpy as np

from bmsd.monitor.monitor import Monitor
from bmsd.packfile.spec import load_pack
from bmsd.snapshot.pack import OK

START_S = 1_700_006_400.0
"""A midnight."""
DAY_S = 86_400


@functools.cache
def waiting(name="van", cell_count=4):
    """A pack that was never heard."""
    spec = dataclasses.replace(load_pack("bmsd", cell_count=cell_count, capacity_ah=100), name=name)
    return Monitor(spec).snapshot()


def sample(time_s=START_S, *, name="van", cell_count=4, cells=None, **pack):
    """A sound pack. Cell k is at 3.7 V + k mV, and has lost k % of its capacity."""
    base, index = waiting(name, cell_count), np.arange(cell_count)
    columns = {
        "status": OK,
        "age_s": 0.5,
        "voltage_v": 3.7 + index / 1000,
        "temperature_c": 20.0 + index,
        "soc": 0.5,
        "soc_std": 0.01,
        "r0_ohm": 0.00123,
        "r0_std_ohm": 0.0000045,
        "resistance_growth": -0.02,
        "capacity_ah": 100.0 - index,
        "capacity_std_ah": 1.5,
        "capacity_fade": index / 100,
    } | (cells or {})
    arrays = {field: np.broadcast_to(values, cell_count).copy() for field, values in columns.items()}
    figures = {
        "time_s": time_s,
        "now_s": time_s,
        "status": "ok",
        "current_a": 12.5,
        "voltage_v": float(arrays["voltage_v"].sum()),
        "soc": 0.5,
        "soc_std": 0.01,
        "capacity_ah": 97.0,
        "capacity_std_ah": 1.5,
        "capacity_fade": 0.03,
        "counted": np.ones(cell_count, bool),
    } | pack
    return dataclasses.replace(base, cells=dataclasses.replace(base.cells, **arrays), **figures)


def samples(count, step_s=10, start_s=START_S, **options):
    return [sample(start_s + k * step_s, **options) for k in range(count)]
