"""A simulated 96-cell pack, sent as a Model S sends: its current, then a page of four cells or temperatures."""

import dataclasses
import functools

import numpy as np

from bmsd.bus.frames import Frames
from bmsd.bus.recorder import write_log
from bmsd.decode.decoder import Decoder
from bmsd.packfile.spec import load_pack
from bmsd.readings import CELL_VOLTAGE, CURRENT, TEMPERATURE
from bmsd.sim.pack import START_S, SimulatedPack

PACK = "tesla-model-s"
STATUS_ID, PAGE_ID = 0x102, 0x6F2
CELLS, SENSORS, PAGES = 96, 32, 32
TICK_S = 0.1
LOG_HOURS = 4
PIECE_S = 600
CAR_PAIRS_A_TICK, CAR_STATUSES_A_PAGE, CAR_LOG_S = 10, 11, 3600
"""As in a recording of a real car: the current at 100 Hz, and nine pages a second."""


class Traffic:
    """Made when first asked for, and shared by the rows."""

    def __init__(self, folder):
        self.folder = folder
        self.spec = load_pack(PACK)

    @functools.cached_property
    def _ticks(self):
        """For each tick of driving, resting and charging: the data of the status frame, and of every page."""
        pack = SimulatedPack(CELLS, capacity_ah=self.spec.cell.capacity_ah, period_s=TICK_S, balancing="off")
        decoder = Decoder(pack.spec)
        statuses, pages = [], []
        for piece in range(LOG_HOURS * 3600 // PIECE_S):
            readings = decoder.decode(pack.advance(PIECE_S))
            tick = ((readings["time_s"] - START_S - piece * PIECE_S + 1e-5) / TICK_S).astype(int)
            grid = np.zeros((TEMPERATURE + 1, round(PIECE_S / TICK_S), CELLS))
            wanted = readings["kind"] <= TEMPERATURE
            grid[readings["kind"][wanted], tick[wanted], readings["index"][wanted]] = readings["value"][wanted]
            sensors_c = grid[TEMPERATURE].sum(0) / np.count_nonzero(grid[TEMPERATURE], axis=0)
            statuses.append(_status_words(grid[CURRENT, :, 0], grid[CELL_VOLTAGE].sum(1)))
            pages.append(_page_words(grid[CELL_VOLTAGE], sensors_c[:: CELLS // SENSORS]))
        return np.concatenate(statuses), np.concatenate(pages)

    def frames(self, seconds, pairs_a_tick=1):
        """A status frame and the next page, in turn. One pair a tick reads each cell every 3.2 s."""
        statuses, pages = self._ticks
        pair = np.arange(round(seconds / TICK_S) * pairs_a_tick)
        tick, count = pair // pairs_a_tick, 2 * len(pair)
        words = np.column_stack([statuses[tick], pages[tick, pair % PAGES]]).astype("<u8")
        return Frames(
            START_S + (np.repeat(pair, 2) + np.tile([0, 0.2], len(pair))) * TICK_S / pairs_a_tick,
            np.tile(np.array([STATUS_ID, PAGE_ID], np.uint32), len(pair)),
            np.zeros(count, np.uint8),
            np.full(count, 8, np.uint8),
            words.view(np.uint8).reshape(count, 8),
            np.zeros(count, np.uint8),
        )

    @functools.cached_property
    def log(self):
        return self.write("drive.log", 1)

    @functools.cached_property
    def car_log(self):
        frames = self.frames(CAR_LOG_S, CAR_PAIRS_A_TICK)
        kept = (frames.can_id == STATUS_ID) | (np.arange(len(frames)) // 2 % CAR_STATUSES_A_PAGE == 0)
        write_log(self.folder / "car.log", [frames[kept]])
        return self.folder / "car.log"

    def write(self, name, copies):
        """A candump log of the same hours on so many days."""
        frames = self.frames(LOG_HOURS * 3600)
        days = (dataclasses.replace(frames, time_s=frames.time_s + 86400 * day) for day in range(copies))
        write_log(self.folder / name, days)
        return self.folder / name


def _status_words(current_a, pack_v):
    return np.rint(100 * pack_v).astype(np.uint64) | (np.rint(10 * (1000 - current_a)).astype(np.uint64) << 16)


def _page_words(cells_v, sensors_c):
    values = np.hstack([cells_v / 0.000305, np.broadcast_to(sensors_c / 0.0122, (len(cells_v), SENSORS))])
    fields = np.rint(values).astype(np.uint64).reshape(-1, PAGES, 4) << np.array([8, 22, 36, 50], np.uint64)
    return fields.sum(axis=2) | np.arange(PAGES, dtype=np.uint64)
