"""Switching on in the middle of an LFP pack's use, where the voltage says least."""

import numpy as np
import pytest

import bmsd
from bmsd.cell.fit.simulate import loads_of, voltages
from bmsd.cell.fit.survey import cut_into_runs
from bmsd.monitor.pipeline import Pipeline
from bmsd.sim.pack import SimulatedPack
from tests.cell import plant


@pytest.mark.parametrize("soc", [0.24, 0.32, 0.4])
@pytest.mark.parametrize("stopped_s", [20, 120, 400])
def test_a_stop_after_a_drive_is_not_taken_for_a_rest_at_a_lower_soc(soc, stopped_s):
    cell = bmsd.load_cell("generic-lfp")
    driven_s = round((0.9 - soc) * 3600 / 0.6)
    (run,) = cut_into_runs([plant.record(np.repeat([0.6 * cell.capacity_ah, 0], [driven_s, stopped_s + 600]))])
    run.soc = 0.9 - run.charge_ah / cell.capacity_ah
    voltage_v = voltages(cell, run.soc, run.temperature_c, loads_of(cell, run))
    result = bmsd.estimate(run.time_s[-600:], run.current_a[-600:], voltage_v[-600:], 25.0, cell=cell)
    assert np.max(np.abs(result.soc - run.soc[-600:]) / result.soc_std) < 3


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1])
def test_a_simulated_pack_that_is_switched_on_below_40_percent_is_within_its_band(seed):
    pack = SimulatedPack(4, seed, faults=(), cell_model="generic-lfp", parked_s=3600, period_s=5)
    pack.advance(5 * 3600)
    while pack.truth().soc.mean() > 0.4:
        pack.advance(60)
    started, worst_sigmas = [], np.zeros(9)
    for minute in range(40):
        if minute % 3 == 0 and len(started) < 9:
            started.append(Pipeline(pack.spec))
        frames = pack.advance(60)
        for start, pipeline in enumerate(started):
            pipeline.feed(frames)
            cells = pipeline.monitor.snapshot().cells
            sigmas = np.abs(cells.soc - pack.truth().soc) / cells.soc_std
            worst_sigmas[start] = max(worst_sigmas[start], sigmas.max())
    assert np.count_nonzero(worst_sigmas > 3) <= 1  # each is the worst of four cells, in up to forty minutes
    assert worst_sigmas.max() < 4
