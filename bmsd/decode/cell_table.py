"""Tables with a column for each cell, streamed as readings."""

import dataclasses
import itertools
import logging
import math
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from bmsd.arrays import Bools, Floats, Ints, Records
from bmsd.bus.dbc import is_dbc
from bmsd.bus.recording import Sift, is_log, unsifted
from bmsd.bus.timeline import CALENDAR_FROM_S
from bmsd.errors import BmsdError
from bmsd.files import os_error
from bmsd.packfile.columns import TableLayout
from bmsd.packfile.headings import Binding
from bmsd.packfile.names import families
from bmsd.packfile.numbering import check_cells
from bmsd.packfile.spec import PackSpec
from bmsd.readings import CELL_VOLTAGE, CURRENT, TEMPERATURE
from bmsd.tables.long import open_table
from bmsd.tables.order import MAX_STILL_ROWS, in_time_order, refuse_still_time
from bmsd.tables.physics import Physics, Remedies
from bmsd.tables.probes import unconnected
from bmsd.tables.roles import find_columns
from bmsd.tables.table import Table

log = logging.getLogger(__name__)

_BATCH_VALUES = 2**16
_MAX_REPEATED_SHARE = 0.25  # of rows with the time of the one before; more is a clock that has lost digits

_Rows = tuple[Floats, Floats]
"""Times, and a row of values for each."""


def is_table(path: Path) -> bool:
    """Whether a file is a table of one cell or of many, and not a CAN log that looks like one."""
    table = _as_table(path)
    return table is not None and (any(find_columns(table, "voltage")) or is_cell_table(path))


def is_cell_table(path: Path) -> bool:
    """Whether a file is a table with numbered columns."""
    table = _as_table(path)
    return (
        any(not pattern.startswith("column ") for pattern in families(c.name for c in table.columns))
        if table
        else False
    )


def _as_table(path: Path) -> Table | None:
    if not path.is_file() or is_log(path) or is_dbc(path):
        return None
    try:
        return open_table(path)
    except BmsdError:
        return None


class CellTable:
    """Iterate for batches of READING records, whose time never decreases. An empty field gives no reading.

    Give the monitor `spec`, which has the sensors that the heading shows.
    """

    def __init__(self, spec: PackSpec, paths: Iterable[Path | str]) -> None:
        self.paths = [Path(path) for path in paths]
        if not isinstance(spec.layout, TableLayout):
            raise BmsdError(
                f"{self.paths[0]}: a table, but the pack {spec.name} describes CAN frames; it needs a pack file with no"
                f" dbc, whose signals name columns: `bmsd init --log {self.paths[0]}` drafts one"
            )
        self._layout = spec.layout
        self.binding = self._bind(self.paths[0])
        numbering = self.binding.numbering
        self.spec = dataclasses.replace(
            spec, sensor_count=numbering.sensor_count, sensors_of_cell=numbering.sensors_of_cell
        )
        self.bytes_total = self.binding.table.lines.bytes_total + sum(map(_size, self.paths[1:]))
        self.bytes_read = 0
        self._probes: Ints | None = None

    def __iter__(self) -> Iterator[Records]:
        return self.sifted(unsifted)

    def sifted(self, sift: Sift[Records]) -> Iterator[Records]:
        """Every reading that `sift` lets through. A file whose clock starts anew follows without a pause."""
        self.bytes_read, last_times_s = 0, np.array([-math.inf])
        for path in self._by_date():
            shift_s = None
            for readings in sift(str(path), True, self._stamped(path)):
                if shift_s is None:
                    shift_s = _shift_to_follow(last_times_s, float(readings["time_s"][0]), path)
                if shift_s:
                    readings = readings.copy()
                    readings["time_s"] += shift_s
                last_times_s = readings["time_s"]
                yield readings

    def _stamped(self, path: Path) -> Iterator[tuple[Records, Floats]]:
        """One file's readings in order. Their stamps stay within its own, though a rejoined clock runs past them."""
        name, binding = str(path), self.binding if path == self.paths[0] else self._bind(path)
        if binding.targets != self.binding.targets:
            raise BmsdError(f"{path}: it has other cells or sensors than {self.paths[0]}; replay it on its own")
        bytes_before, latest_s = self.bytes_read, -math.inf

        def rows() -> Iterator[_Rows]:
            nonlocal latest_s
            for block in binding.table.blocks(binding.time, binding.columns):
                self.bytes_read = bytes_before + binding.table.lines.bytes_read
                latest_s = max(latest_s, block.time_s.max())
                yield block.time_s, binding.convert(block.values)

        physics = Physics(name, self.spec.cell.capacity_ah, self._remedies())
        kinds = np.array([kind for kind, _ in binding.targets])
        for time_s, values in in_order(rows(), name, binding.time[-1].name):
            physics.feed(time_s, _first_of(values, kinds == CURRENT), _first_of(values, kinds == CELL_VOLTAGE))
            if (probes := self._probes) is None:
                probes = self._probes = self._unconnected(values, np.flatnonzero(kinds == TEMPERATURE))
            values[:, probes] = np.where(values[:, probes] == 0, np.nan, values[:, probes])
            if len(readings := self.binding.readings(time_s, values)):
                yield readings, np.minimum(readings["time_s"], latest_s)

    def _remedies(self) -> Remedies:
        binding, file = self.binding, self._layout.shape.file
        time = f'put time = "{binding.time[-1].name} [UNIT]" under [signals] in {file}'
        current = f'add unit = "UNIT" to signals.current in {file}'
        return Remedies(
            "capacity_ah", time * binding.table.time_is_assumed(binding.time), current * binding.current_is_assumed
        )

    def _unconnected(self, values: Floats, probes: Ints) -> Ints:
        """The inputs that have no probe, going by the first rows. Their zeros are no readings; any other value is."""
        probes = probes[unconnected(values[:, probes])]
        if len(probes):
            names = ", ".join(repr(self.binding.names[probe]) for probe in probes)
            log.warning("%s: %s: exactly 0 °C, far from the other probes; taken as not connected", self.paths[0], names)
        return probes

    def _bind(self, path: Path) -> Binding:
        try:
            binding = Binding(open_table(path), self._layout)
        except BmsdError:
            if path.is_file() and is_log(path):  # asked only now, since it takes long to tell that a file is no log
                raise BmsdError(
                    f'{path}: a CAN log, but {self._layout.shape.file} has no dbc = "FILE", so its signals are the'
                    " columns of a table; add the DBC"
                ) from None
            raise
        check_cells(binding.numbering, self._layout.shape, path.name)
        return binding

    def _by_date(self) -> list[Path]:
        """Files that all tell the date are read in the order of their dates, others in the order given."""
        if len(self.paths) == 1:
            return self.paths
        starts_s = {}
        for path in self.paths:
            binding = self._bind(path)
            starts_s[path] = next(binding.table.blocks(binding.time, [])).time_s[0]
        return sorted(self.paths, key=starts_s.__getitem__) if min(starts_s.values()) > CALENDAR_FROM_S else self.paths


def _shift_to_follow(before_s: Floats, first_s: float, path: Path) -> float:
    if first_s >= before_s[-1]:
        return 0.0
    log.warning("%s: the time steps back from the table before it; taking it to follow without a pause", path)
    steps_s = np.diff(np.unique(before_s))
    return float(before_s[-1] - first_s + (np.median(steps_s) if len(steps_s) else 0.0))


def _first_of(values: Floats, columns: Bools) -> Floats:
    return values[:, columns.argmax()] if columns.any() else np.full(len(values), np.nan)


def _size(path: Path) -> int:
    try:
        return path.stat().st_size
    except OSError as error:
        raise os_error(path, error) from None


def in_order(blocks: Iterator[_Rows], name: str, time_heading: str) -> Iterator[_Rows]:
    """Blocks pass straight through while their time runs forward. One is held back, as the next may show it astray."""
    held: list[_Rows] = []
    last_s = -math.inf
    for block in blocks:
        steps = np.diff(np.concatenate([time_s for time_s, _ in (*held, block)]))
        longest_still = np.diff(np.flatnonzero(np.concatenate(([1], steps, [1])))).max()
        if (steps < 0).any() or (steps == 0).sum() > _MAX_REPEATED_SHARE * len(steps) or longest_still > MAX_STILL_ROWS:
            yield from _reordered(itertools.chain(held, [block], blocks), last_s, name, time_heading)
            return
        for time_s, values in held:
            last_s = time_s[-1]
            yield time_s, values
        held = [block]
    yield from held


def _reordered(blocks: Iterator[_Rows], last_s: float, name: str, time_heading: str) -> Iterator[_Rows]:
    """The rest of a table whose time is out of order. Its values wait in a temporary file, and only times in memory."""
    times = []
    try:
        with tempfile.TemporaryFile() as spool:
            for time_s, values in blocks:
                times.append(time_s)
                spool.write(values.tobytes())
            spool.flush()
            stored = np.memmap(spool, np.float64, "r").reshape(sum(map(len, times)), -1)
            refuse_still_time(np.concatenate(times), name, time_heading, 'time = "HEADING" under [signals]')
            rows, time_s = in_time_order(np.concatenate(times), name)
            time_s = time_s + max(last_s - time_s[0], 0)
            step = max(_BATCH_VALUES // stored.shape[1], 1)
            for start in range(0, len(rows), step):
                yield time_s[start : start + step], np.asarray(stored[rows[start : start + step]])
    except OSError as error:
        raise os_error(tempfile.gettempdir(), error, "put the table in order in") from None
