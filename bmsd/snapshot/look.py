"""The pack as the monitor sees it at one look for alarms. What is unknown is NaN."""

import math

import numpy as np

from bmsd.arrays import Bools, Floats, Records, new_records, record_dtype
from bmsd.cell.model import Cell
from bmsd.estimators.interface import unknown_estimates
from bmsd.packfile.spec import PackSpec
from bmsd.snapshot.memory import Memory
from bmsd.snapshot.pack import Cells

_F, _B = np.float64, np.bool_
FIGURES = record_dtype(
    age_s=_F,
    voltage_v=_F,
    screened_v=_F,
    own_soc_std=_F,
    resistance_rise=_F,
    capacity_fade=_F,
    bled_ah=_F,
    rejected=np.int64,
    status=np.uint8,
    balancing=_B,
    collapsed=_B,
    counted=_B,
    sound=_B,
)
"""What is told of a cell, beside its temperature and its ESTIMATE."""


class Look:
    """Its fields mean what a `Snapshot`'s do. But a monitor has only one, and writes it anew each time.

    So a look makes no objects, and no check may keep one of its arrays. The last fields sum up the cells and the
    sensors, so that a check can tell from a few numbers that it has nothing to judge.
    """

    def __init__(self, spec: PackSpec, load: Records) -> None:
        self.spec, self.load = spec, load
        self.totals = load[["time_s", "unheard_s", "charge_as"]]
        """These three fields of `load`."""
        self.model: Cell = spec.cell
        self.learned = False
        """Whether the model is a learned one."""
        self.memory = Memory()
        self.silent, self.current_trusted = True, False
        self.time_s = self.now_s = self.current_a = self.discharged_ah = self.charged_ah = math.nan
        self.soc = self.soc_std = self.capacity_ah = self.capacity_std_ah = self.last_temperature_c = math.nan

        self.figures, self.estimates = new_records(spec.cell_count, FIGURES), unknown_estimates(spec.cell_count)
        self.cells = cells_in(self.figures, self.estimates, np.full(spec.cell_count, math.nan))
        self.counted: Bools = self.figures["counted"]
        self.sound: Bools = self.figures["sound"]
        """The counted cells that are heard, and have no fault and no collapse. Only those can be compared."""
        self.sensor_temperature_c: Floats = np.full(spec.sensor_count, math.nan)
        self.sensor_age_s: Floats = np.full(spec.sensor_count, math.nan)

        self.stale_count = self.sound_count = 0
        self.median_soc = self.highest_soc = math.nan
        """Of the sound cells."""
        self.least_growth = self.most_growth = math.nan
        """Of any cell's resistance."""
        self.coldest_c = self.hottest_c = math.nan
        self.highest_level_c = math.nan
        """As `hottest_c`, with the readings that the diagnostics did not believe."""
        self.sensors_heard_s = math.nan
        """Every sensor has been heard since this time."""
        self.sensors_flagged = False
        """Whether the diagnostics find any sensor unsigned, odd or erratic."""


def cells_in(figures: Records, estimates: Records, temperature_c: Floats) -> Cells:
    """Views of FIGURES and ESTIMATE records."""
    return Cells(
        status=figures["status"],
        age_s=figures["age_s"],
        voltage_v=figures["voltage_v"],
        screened_v=figures["screened_v"],
        temperature_c=temperature_c,
        soc=estimates["soc"],
        soc_std=estimates["soc_std"],
        own_soc_std=figures["own_soc_std"],
        r0_ohm=estimates["r0_ohm"],
        r0_std_ohm=estimates["r0_std_ohm"],
        added_ohm=estimates["added_ohm"],
        added_std_ohm=estimates["added_std_ohm"],
        resistance_growth=estimates["resistance_growth"],
        resistance_rise=figures["resistance_rise"],
        polarisation_growth=estimates["polarisation_growth"],
        capacity_ah=estimates["capacity_ah"],
        capacity_std_ah=estimates["capacity_std_ah"],
        capacity_fade=figures["capacity_fade"],
        rejected=figures["rejected"],
        balancing=figures["balancing"],
        bled_ah=figures["bled_ah"],
    )
