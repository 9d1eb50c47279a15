"""A pack's use as the rows of a table, from which a test can make its own sums."""

import numpy as np

from bmsd.arrays import new_records
from bmsd.cell.library import load_cell
from bmsd.life_documents import episode_documents, lifetime_document
from bmsd.monitor.monitor import Monitor
from bmsd.packfile.limits import Limits
from bmsd.packfile.spec import PackSpec
from bmsd.readings import CELL_VOLTAGE, CURRENT, READING, TEMPERATURE

CELLS, RATED_AH, STEP_S, START_S = 4, 50.0, 10.0, 1_700_006_400.0
MODEL = load_cell("generic-nmc").scaled(RATED_AH)
SPEC = PackSpec("van", CELLS, MODEL, Limits(3.0, 4.25), sensor_count=1, sensors_of_cell=((0,),) * CELLS)
PACK_FILE = f"""
cell_count = {CELLS}
cell_model = "generic-nmc"
capacity_ah = {RATED_AH}
[signals]
time = "time_s"
current = "current_a"
cell_voltage = "v{{n}}"
temperature = "t{{n}}"
"""


class Table:
    """`legs` are pairs of minutes and amperes. None for the amperes is a time that was not logged."""

    def __init__(self, *legs, soc=0.8, temperature_c=25.0, step_s=STEP_S, leak_per_day=0.0):
        current_a = np.concatenate([np.full(round(60 * minutes / step_s), amps, float) for minutes, amps in legs])
        time_s, logged = START_S + step_s * np.arange(len(current_a)), np.isfinite(current_a)
        random = np.random.default_rng(1)
        current_a = np.nan_to_num(current_a) * random.uniform(0.9, 1.1, len(time_s))
        soc = soc - current_a.cumsum() * step_s / (3600 * RATED_AH) - leak_per_day * (time_s - START_S) / 86_400
        mean_v = np.interp(soc, MODEL.ocv_soc, MODEL.ocv_v) - MODEL.room_r0_ohm * current_a
        voltage_v = mean_v[:, None] + 0.002 * np.arange(CELLS) + random.normal(0, 0.0004, (len(time_s), CELLS))
        temperature_c = temperature_c + random.uniform(-0.2, 0.2, len(time_s))
        self.time_s, self.current_a, self.soc = time_s[logged], current_a[logged], soc[logged]
        self.voltage_v, self.temperature_c = voltage_v[logged].round(4), temperature_c[logged]
        steps_s = np.diff(self.time_s, prepend=self.time_s[0])
        self.seconds = np.where(steps_s > 1200, 0.0, steps_s)
        """What each row stands for."""

    @property
    def ah(self):
        return self.current_a * self.seconds / 3600

    @property
    def wh(self):
        return self.ah * self.voltage_v.sum(axis=1)

    def rows(self, start_s, end_s):
        return (self.time_s > start_s) & (self.time_s <= end_s)

    def peaks(self, rows=slice(None)):
        voltage_v, current_a = self.voltage_v[rows], self.current_a[rows]
        hottest_c = self.temperature_c[rows].max()
        return voltage_v.min(), voltage_v.max(), hottest_c, current_a.max(initial=0), -current_a.min(initial=0)

    def readings(self):
        table = new_records(len(self.time_s) * (2 + CELLS), READING).reshape(-1, 2 + CELLS)
        table["time_s"], table["kind"] = self.time_s[:, None], (TEMPERATURE, CURRENT, *[CELL_VOLTAGE] * CELLS)
        table["index"] = 0, 0, *range(CELLS)
        table["value"] = np.column_stack([self.temperature_c, self.current_a, self.voltage_v])
        return table.ravel()

    def write(self, folder):
        """The arguments of `bmsd replay`."""
        columns = np.column_stack([self.time_s, self.current_a, self.temperature_c, self.voltage_v])
        heading = ",".join(["time_s", "current_a", "t0", *(f"v{cell}" for cell in range(CELLS))])
        np.savetxt(folder / "log.csv", columns, "%.12g", ",", header=heading, comments="")
        (folder / "van.toml").write_text(PACK_FILE)
        return folder / "log.csv", "--pack", folder / "van.toml"

    def monitored(self, spec=SPEC, **options):
        monitor = Monitor(spec, table=True, **options)
        monitor.feed(self.readings())
        return monitor


def episodes_of(monitor):
    use = monitor.use()
    return episode_documents(use.episodes, use.ongoing)


def lifetime_of(monitor):
    return lifetime_document(monitor.snapshot(), monitor.use().tally, monitor.leaks())
