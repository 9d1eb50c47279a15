"""A row of history: the pack's figures as columns, and all its cells in one compact block."""

import zlib
from typing import NamedTuple

import numpy as np

from bmsd.analytics.extremes import Extremes, extremes
from bmsd.arrays import Floats
from bmsd.snapshot.pack import Snapshot
from bmsd.snapshot.peaks import NO_PEAKS, Peaks
from bmsd.store.schema import PAGE_BYTES

_OWN_FIELDS = (
    "current_a",
    "voltage_v",
    "soc",
    "soc_std",
    "bms_soc",
    "capacity_ah",
    "capacity_std_ah",
    "capacity_fade",
    "discharged_ah",
    "charged_ah",
)
PACK_FIELDS = (*_OWN_FIELDS, *Extremes._fields)
CELL_FIELDS = (
    "status",
    "voltage_v",
    "temperature_c",
    "soc",
    "soc_std",
    "r0_ohm",
    "r0_std_ohm",
    "resistance_growth",
    "capacity_ah",
    "capacity_std_ah",
    "capacity_fade",
)
"""In the order of the block, which is part of the file format."""

VALUE_BYTES = 3
"""A cell's value is the top three bytes of a float32: within 0.002 %, which is 31 µV for a cell's voltage."""
ROW_OVERHEAD_BYTES = 390
"""The pack's columns, the index entry and the headers."""


class Row(NamedTuple):
    tier: int
    time_s: float
    status: str
    values: tuple[float | None, ...]
    """One for each of `PACK_FIELDS`."""
    cells: bytes
    peaks: Peaks = NO_PEAKS
    """Since the row before. A row that is dropped hands its own on to the next."""

    def after(self, dropped: Peaks) -> "Row":
        """This row, standing also for rows before it that had these peaks."""
        return self._replace(peaks=self.peaks.merged(dropped))


def make_row(snapshot: Snapshot, tier: int) -> Row:
    values = (*(float(getattr(snapshot, name)) for name in _OWN_FIELDS), *extremes(snapshot))
    table = np.array([getattr(snapshot.cells, name) for name in CELL_FIELDS], np.float64)
    return Row(tier, float(snapshot.now_s), snapshot.status, values, pack_cells(table), snapshot.peaks)


def pack_cells(table: Floats) -> bytes:
    """A (field, cell) table as bytes. Each field's bytes are grouped by significance, which compresses well."""
    known = np.where(np.abs(table) < 1e38, table, np.nan).astype("<f4")
    rounded = (known.view("<u4") + 0x80).astype("<u4")
    planes = rounded.view(np.uint8).reshape(*table.shape, 4)[:, :, 4 - VALUE_BYTES :]
    return zlib.compress(planes.transpose(2, 0, 1).tobytes())


def unpack_cells(block: bytes, cells: slice) -> Floats:
    """The columns of these cells, from a packed table. A block that fails its checksum has no cells."""
    try:
        planes = np.frombuffer(zlib.decompress(block), np.uint8).reshape(VALUE_BYTES, len(CELL_FIELDS), -1)[:, :, cells]
    except zlib.error:
        return np.empty((len(CELL_FIELDS), 0))
    raw = np.zeros((*planes.shape[1:], 4), np.uint8)
    raw[:, :, 4 - VALUE_BYTES :] = planes.transpose(1, 2, 0)
    return raw.view("<f4")[:, :, 0].astype(np.float64)


def largest_row_bytes(cell_count: int) -> int:
    """The size of a row that does not compress at all."""
    return VALUE_BYTES * len(CELL_FIELDS) * cell_count + ROW_OVERHEAD_BYTES


def largest_stored_row_bytes(cell_count: int) -> int:
    """A row's size with its share of unused space: SQLite merges pages only when they are under a third full."""
    size = largest_row_bytes(cell_count)
    return min(3 * size, size + PAGE_BYTES)
