"""Replay and its parts, in one process, by processor time. The peer does the first frames of the same log."""

from unittest import mock

import cantools
import numpy as np

from benchmarks.speed import peer
from benchmarks.speed.measure import Row, best_rates
from bmsd.bus.recording import Recording
from bmsd.decode.decoder import Decoder
from bmsd.estimators.bank import Bank
from bmsd.monitor.pipeline import Replay

PEER_FRAMES = 20_000
PEER_STEPS = 20_000
AGREEMENT = 0.1
"""In SOC. The peer's model is cruder, but if the two are further apart, one of them is not doing the work."""


def _row(work, unit, ours, theirs, peer_name):
    figure = f"{ours:,.0f} {unit}/s, {ours / theirs:.0f} times the peer"
    return Row(work, figure, f"{theirs:,.0f} ({peer_name})")


def _play(log, spec):
    run = Replay([log], [spec])
    for _ in run.play():
        pass
    return run.pipelines[0]


def _soc_after(log, spec, count):
    run = Replay([log], [spec])
    run.feed(next(run.batches())[:count])
    return run.pipelines[0].monitor.snapshot().cells.soc


def replay(traffic):
    yield _replay("Replay of a candump log, 96 cells in the Model S layout", traffic.log, traffic.spec)
    yield _replay("The same, with the current at 100 Hz as the car sends it", traffic.car_log, traffic.spec)


def _replay(work, log, spec):
    dbc, expected = cantools.database.load_file(spec.layout.dbcs[0]), _soc_after(log, spec, PEER_FRAMES)

    def theirs():
        soc = peer.replay(log, dbc, PEER_FRAMES, spec.cell.capacity_ah)
        assert abs(np.median(soc) - np.median(expected)) < AGREEMENT, (np.median(soc), np.median(expected))
        return PEER_FRAMES

    rates = best_rates(lambda: _play(log, spec).counts.frames, theirs)
    return _row(work, "frames", *rates, "python-can, cantools, filterpy")


def read_and_decode(traffic):
    dbc = cantools.database.load_file(traffic.spec.layout.dbcs[0])

    def ours():
        decoder = Decoder(traffic.spec)
        for frames in Recording([traffic.log]):
            decoder.decode(frames)
        return decoder.counts.frames

    def theirs():
        return sum(1 for _ in peer.decoded(traffic.log, dbc, 5 * PEER_FRAMES))

    yield _row("Read and decode alone", "frames", *best_rates(ours, theirs), "python-can, cantools")


def cell_updates(traffic):
    """On the very steps that a replay of the log makes."""
    spec, batches, step = traffic.spec, [], Bank.step
    with mock.patch.object(Bank, "step", lambda bank, steps: batches.append(steps.copy()) or step(bank, steps)):
        _play(traffic.log, spec)
    steps = np.concatenate(batches, dtype=batches[0].dtype)
    steps = steps[~np.isnan(steps["voltage_v"])]

    def ours():
        bank = Bank(None, spec.cell, spec.cell_count)
        return sum(len(bank.step(steps[start : start + 4096])) for start in range(0, len(steps), 4096))

    def theirs():
        filters = [peer.CellFilter(spec.cell.capacity_ah) for _ in range(spec.cell_count)]
        for cell, *values in steps[:PEER_STEPS][["cell", "dt_s", "charge_as", "current_a", "voltage_v"]].tolist():
            filters[cell].step(*values)
        return PEER_STEPS

    yield _row("Cell updates", "updates", *best_rates(ours, theirs), "filterpy, 7 states")
