"""Readings as frames of the `bmsd` protocol, laid out as dbc/bmsd/bmsd.dbc says."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bmsd.arrays import Bools, Floats
from bmsd.bus.frames import Frames
from bmsd.sim.plant import CELLS_A_FRAME, TICKS

STATUS, VOLTAGES, TEMPERATURES, BALANCING = range(0x300, 0x304)
FLAGS_A_FRAME = 48
NO_VOLTAGE, NO_TEMPERATURE = 0xFFFF, -0x8000
MAX_CURRENT_A = 8388.0

ROUNDS_A_TEMPERATURE = 5
FRAME_S = 0.000_25
"""The time that a frame takes at 500 kbit/s."""
CHANNEL = "can0"

Words = NDArray[np.uint64]
"""The eight bytes of each frame, as a little-endian number."""


@dataclass(frozen=True, slots=True)
class Measured:
    """What the BMS read. Each array has a row for each round."""

    current_a: Floats
    """One column for each tick."""
    pack_voltage_v: Floats
    bms_soc: Floats
    voltage_v: Floats
    """This and the next two have one column for each cell."""
    temperature_c: Floats
    bleeding: Bools


class Encoder:
    """A round sends every cell once, over ten ticks. Each tick sends the current and a tenth of the cells."""

    def __init__(self, cell_count: int, period_s: float, start_s: float, flags: bool) -> None:
        self._period_s, self._start_s = period_s, start_s
        groups = -(-cell_count // CELLS_A_FRAME)
        self._masks = -(-cell_count // FLAGS_A_FRAME) if flags else 0
        turns = np.arange(groups) * TICKS // groups
        ticks = np.concatenate([np.arange(TICKS), turns, turns, np.zeros(self._masks, int)])
        self._order = np.argsort(ticks, kind="stable")
        ids = np.array([STATUS, VOLTAGES, TEMPERATURES, BALANCING], np.uint32)
        self._ids = ids.repeat([TICKS, groups, groups, self._masks])[self._order]
        ticks = ticks[self._order]
        places = np.arange(len(ticks)) - np.searchsorted(ticks, ticks)
        tick_s = period_s / TICKS
        self._offsets_s = ticks * tick_s + places * min(FRAME_S, tick_s / (places.max() + 1))

    def encode(self, first_round: int, measured: Measured) -> Frames:
        rounds = first_round + np.arange(len(measured.current_a))
        parts = [
            _status(measured),
            _groups(_raw(measured.voltage_v, 0.0001, 0, NO_VOLTAGE - 1), NO_VOLTAGE, CELLS_A_FRAME),
            _groups(_raw(measured.temperature_c, 0.01, NO_TEMPERATURE + 1, 0x7FFF), NO_TEMPERATURE, CELLS_A_FRAME),
        ]
        if self._masks:
            parts.append(_groups(measured.bleeding.astype(np.int64), 0, FLAGS_A_FRAME))
        sent = (self._ids != TEMPERATURES) | (rounds % ROUNDS_A_TEMPERATURE == 0)[:, None]
        words = np.concatenate(parts, axis=1)[:, self._order][sent].astype("<u8")
        return Frames(
            time_s=(self._start_s + (rounds[:, None] * self._period_s + self._offsets_s))[sent],
            can_id=np.broadcast_to(self._ids, sent.shape)[sent],
            flags=np.zeros(len(words), np.uint8),
            length=np.full(len(words), 8, np.uint8),
            data=words.view(np.uint8).reshape(-1, 8),
            channel=np.zeros(len(words), np.uint8),
            channel_names=(CHANNEL,),
        )


def _raw(values: Floats, step: float, low: int, high: int) -> NDArray[np.int64]:
    return np.asarray(np.rint(values / step).clip(low, high), np.int64)


def _field(raw: NDArray[np.int64], start: int, bits: int) -> Words:
    return (raw & (1 << bits) - 1).astype(np.uint64) << np.uint64(start)


def _status(measured: Measured) -> Words:
    words = _field(_raw(measured.current_a, 0.001, 1 - 2**23, 2**23 - 1), 0, 24)
    words |= _field(_raw(measured.pack_voltage_v, 0.001, 0, 2**24 - 1), 24, 24)[:, None]
    words |= _field(_raw(measured.bms_soc, 0.0001, 0, 10_000), 48, 16)[:, None]
    return words


def _groups(raw: NDArray[np.int64], padding: int, size: int) -> Words:
    """Frames of a 16-bit group number and `size` values, which share the other 48 bits."""
    rounds, count = raw.shape
    groups, bits = -(-count // size), 48 // size
    padded = np.full((rounds, groups * size), padding)
    padded[:, :count] = raw
    values = _field(padded, 16, bits).reshape(rounds, groups, size) << np.arange(0, 48, bits, dtype=np.uint64)
    return np.asarray(np.bitwise_or.reduce(values, axis=2) | np.arange(groups, dtype=np.uint64))
