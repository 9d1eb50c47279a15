"""Healthy recordings as a monitor's readings: simulated packs, measured cells sent as packs, and real packs' logs."""

import dataclasses
import json

import numpy as np

from bmsd.arrays import new_records
from bmsd.bus.recording import Recording
from bmsd.decode.decoder import Decoder
from bmsd.monitor.monitor import Monitor
from bmsd.packfile.spec import PackSpec, load_pack
from bmsd.readings import CELL_VOLTAGE, CURRENT, READING, TEMPERATURE
from bmsd.sim.pack import SimulatedPack
from harness.measured import MODELS, RATED_AH

CELLS, PARALLEL = 12, 20


@dataclasses.dataclass(frozen=True)
class Heard:
    spec: PackSpec
    readings: np.ndarray

    def at(self, share):
        """The time when so much of the recording has passed."""
        first_s, last_s = self.readings["time_s"][[0, -1]]
        return first_s + share * (last_s - first_s)

    def until(self, time_s):
        return Heard(self.spec, self.readings[self.readings["time_s"] <= time_s])

    def play(self, **settings):
        monitor = Monitor(self.spec, table=self.spec.is_table, **settings)
        monitor.feed(self.readings)
        return monitor


def simulated(seconds, cell_count=CELLS, seed=0, current_a=None, **settings):
    pack = SimulatedPack(cell_count, seed, faults=(), **settings)
    if current_a is not None:
        pack.hold_current(current_a)
    return Heard(pack.spec, Decoder(pack.spec).decode(pack.advance(seconds)))


def measured(path, *, period_s=1.0, current_hz=5.0, step_v=0.001, cell_model=None, span=(0.0, 1.0), lag_s=0.0):
    """A measured cell as a pack of like cells, each read in its turn once a period, with offsets and noise."""
    rows = np.loadtxt(path, delimiter=",", skiprows=1, usecols=range(4))
    time_s, current_a, voltage_v, temperature_c = rows.T
    first_s, last_s = time_s[0] + np.array(span) * (time_s[-1] - time_s[0])
    random, kind = np.random.default_rng(0), path.parent.name

    def sample(of, every_s, count=1):
        times_s = np.arange(first_s + 1e-3 * (1 + of), last_s, every_s / count)
        row = time_s.searchsorted(times_s - lag_s * (of == CELL_VOLTAGE))
        readings = new_records(len(times_s), READING)
        readings["time_s"], readings["kind"], readings["index"] = times_s, of, np.arange(len(row)) % count
        readings["value"] = {CURRENT: current_a * PARALLEL, CELL_VOLTAGE: voltage_v, TEMPERATURE: temperature_c}[of][
            row
        ]
        if of == CELL_VOLTAGE:  # between sparse rows at one current the voltage glides
            steady = np.abs(np.diff(current_a, prepend=0))[row] < 0.01
            readings["value"][steady] = np.interp(times_s - lag_s, time_s, voltage_v)[steady]
        return readings[np.diff(time_s, prepend=0)[row] <= 1200]

    cells, currents = sample(CELL_VOLTAGE, period_s, CELLS), sample(CURRENT, 1 / current_hz)
    cells["value"] += random.normal(0, 0.002, CELLS)[cells["index"]] + random.normal(0, 0.0004, len(cells))
    cells["value"] = np.round(cells["value"] / step_v) * step_v
    currents["value"] = np.round(currents["value"] + random.normal(0, 0.05, len(currents)), 1)
    readings = np.concatenate([currents, cells, sample(TEMPERATURE, 10 * period_s, CELLS)])
    model, capacity_ah = cell_model or MODELS[kind], RATED_AH[kind] * PARALLEL
    spec = load_pack("bmsd", cell_count=CELLS, cell_model=model, capacity_ah=capacity_ah)
    spec = dataclasses.replace(spec, has_balancing=False)
    return Heard(spec, readings[readings["time_s"].argsort(kind="stable")])


def logged(folder, name):
    """One of the recordings that a folder's expected.json lists."""
    wanted = json.loads((folder / "expected.json").read_text())[name]
    pack = folder / wanted["pack"] if wanted["pack"].endswith(".toml") else wanted["pack"]
    return decoded(folder / name, load_pack(pack, cell_count=len(wanted["last_voltage_v"])))


def decoded(log, spec):
    decoder = Decoder(spec)
    return Heard(spec, np.concatenate([decoder.decode(frames) for frames in Recording([log])]))
