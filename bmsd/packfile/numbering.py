"""Which cell or sensor each value belongs to."""

import itertools
import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

from bmsd.errors import BmsdError
from bmsd.packfile.names import Numbers
from bmsd.packfile.sources import MAX_CELLS, NUMBERED, Source
from bmsd.readings import BALANCING, CELL_VOLTAGE, TEMPERATURE

log = logging.getLogger(__name__)

Item = TypeVar("Item")
"""What carries a value: a signal of a DBC, or a column of a table."""


@dataclass(frozen=True, slots=True)
class Shape:
    """What a pack file says of the pack's build. Module sizes are one for each module, or empty if it gives none."""

    file: str
    cell_count: int
    cells_per_module: tuple[int, ...] = ()
    sensors_per_module: tuple[int, ...] = ()
    sensors_of_cell: tuple[tuple[int, ...], ...] = ()


class Slot(NamedTuple, Generic[Item]):
    """Where the value of one cell or sensor is found."""

    source: Source
    item: Item
    number: int = 0
    """The number of the cell or sensor in the whole pack."""
    module: int = 0
    """How many modules of this source come before it."""
    frame: int = 0
    """How many steps of the source's index come before it."""
    bit: int = 0


@dataclass(frozen=True, slots=True)
class Numbering(Generic[Item]):
    slots: list[Slot[Item]]
    cells_reached: int
    sensor_count: int
    sensors_of_cell: tuple[tuple[int, ...], ...]


def number(sources: Sequence[Source], shape: Shape, find: Callable[[Source], dict[Numbers, Item]]) -> Numbering[Item]:
    """Number the cells and sensors. `find` gives the signals or columns that a source's name or pattern matches."""
    slots = [Slot(source, _only(source, find(source))) for source in sources if source.kind not in NUMBERED]
    sensor_limit = sum(shape.sensors_per_module) or None
    runs = {
        CELL_VOLTAGE: _Run[Item](shape.cell_count, shape.cells_per_module, "cells_per_module"),
        BALANCING: _Run[Item](shape.cell_count, shape.cells_per_module, "cells_per_module"),
        TEMPERATURE: _Run[Item](sensor_limit, shape.sensors_per_module, "sensors_per_module"),
    }
    for source in sources:
        if source.kind in NUMBERED:
            runs[source.kind].extend(source, find(source))
    cells, sensors = runs[CELL_VOLTAGE], runs[TEMPERATURE]
    slots += [slot for run in runs.values() for slot in run.slots]
    return Numbering(
        slots,
        cells.length,
        sensors.length,
        _sensors_of_cells(shape, cells.modules(), sensors.modules(), sensors.length),
    )


def _only(source: Source, found: dict[Numbers, Item]) -> Item:
    first, *others = found.values()
    if others:
        raise BmsdError(f'{source.where}: "{source.signal}" fits {len(found)} signals, and a pack has one; name it')
    return first


class _Run(Generic[Item]):
    """The slots of one kind of reading. Each source goes on where the one before it ended."""

    def __init__(self, limit: int | None, sizes: tuple[int, ...], sizes_key: str) -> None:
        self.slots: list[Slot[Item]] = []
        self.length = 0
        self._limit, self._sizes, self._sizes_key = limit, sizes, sizes_key
        self._found_sizes: list[int] = []

    def modules(self) -> tuple[int, ...]:
        """The size of each module: as stated, or else as the names show."""
        return self._sizes or tuple(self._found_sizes)

    def extend(self, source: Source, found: dict[Numbers, Item]) -> None:
        repeats = source.module is not None or source.id_step is not None
        in_modules = repeats or "{m}" in source.signal
        end = self._end(source, repeats, in_modules)
        groups = _by_module(found, source.bits or 1)
        for module, group in enumerate(itertools.repeat(groups[0]) if repeats else groups):
            if self.length >= end:
                break
            size = max(group) + 1 if source.index is None else MAX_CELLS + 1
            if in_modules and self._sizes:
                if len(self._found_sizes) == len(self._sizes):
                    break
                size = self._sizes[len(self._found_sizes)]
            size = min(size, end - self.length)
            self.slots += self._module(source, group, module, size)
            self.length += size
            if in_modules:
                self._found_sizes.append(size)
        if self.length > MAX_CELLS:
            raise BmsdError(f"{source.where}: more than the limit of {MAX_CELLS} values; add count = N")

    def _end(self, source: Source, repeats: bool, in_modules: bool) -> int:
        """One past the last number that this source may take."""
        if source.index is not None and in_modules and not self._sizes:
            raise BmsdError(f"{source.where}: an index within modules needs their size; add {self._sizes_key} = N")
        ends = [end for end in (self._limit, source.count and self.length + source.count) if end]
        if not ends and (repeats or source.index is not None):
            raise BmsdError(
                f"{source.where}: nothing says how many values take turns in this signal; add count = N or"
                f" {self._sizes_key} = N"
            )
        return min(ends, default=MAX_CELLS + 1)

    def _module(
        self, source: Source, group: dict[int, tuple[Item, int]], module: int, size: int
    ) -> Iterator[Slot[Item]]:
        width = max(group) + 1
        for place in range(size):
            frame, position = (0, place) if source.index is None else divmod(place, width)
            if position in group:
                item, bit = group[position]
                yield Slot(source, item, self.length + place, module, frame, bit)


def _by_module(found: dict[Numbers, Item], bits: int) -> list[dict[int, tuple[Item, int]]]:
    """The matches of each module, by rising {m}. Each maps a position, from its lowest {n}, to an item and its bit."""
    modules: dict[int, dict[int, Item]] = {}
    for numbers, item in found.items():
        modules.setdefault(numbers.module or 0, {})[numbers.place or 0] = item
    groups = []
    for _, items in sorted(modules.items()):
        lowest = min(items)
        groups.append({(n - lowest) * bits + bit: (item, bit) for n, item in items.items() for bit in range(bits)})
    return groups


def check_cells(numbering: Numbering[Item], shape: Shape, container: str) -> None:
    """Refuse too few cells, and warn of gaps, in the DBC or table called `container`."""
    slots = [slot for slot in numbering.slots if slot.source.kind == CELL_VOLTAGE]
    if not slots:  # the pack does not tell each cell
        return
    source = slots[-1].source
    if numbering.cells_reached < shape.cell_count:
        raise BmsdError(
            f'{source.where}: the pack has {shape.cell_count} cells, but "{source.signal}" in {container} reaches only'
            f" {numbering.cells_reached}; lower cell_count, list the other signals too, or add the index or module"
            " signal that tells which cells a frame holds"
        )
    if unfed := sorted(set(range(shape.cell_count)) - {slot.number for slot in slots}):
        log.warning(
            f'{source.where}: the numbers of "{source.signal}" in {container} have gaps, so {len(unfed)} of the cells'
            f" will never be heard, from cell {unfed[0]}; to close a gap, list the parts before and after it"
        )


def _sensors_of_cells(
    shape: Shape, cell_modules: tuple[int, ...], sensor_modules: tuple[int, ...], sensor_count: int
) -> tuple[tuple[int, ...], ...]:
    """The sensors of each cell, as the pack file states them.

    Where it does not, a module with as many sensors as cells gives each cell one. In any other module, each cell takes
    all of the module's sensors. A pack with no modules counts as one module.
    """
    if shape.sensors_of_cell:
        highest = max(itertools.chain.from_iterable(shape.sensors_of_cell), default=-1)
        if highest >= sensor_count:
            raise BmsdError(
                f"{shape.file}: sensors_of_cell names sensor {highest}, but signals.temperature gives {sensor_count};"
                " sensors count from 0"
            )
        return shape.sensors_of_cell
    everywhere = tuple(range(sensor_count))
    if not 0 < len(cell_modules) <= len(sensor_modules) or sum(cell_modules) < shape.cell_count:
        cell_modules, sensor_modules = (shape.cell_count,), (sensor_count,)
    mapping: list[tuple[int, ...]] = []
    for cells, sensors, end in zip(cell_modules, sensor_modules, itertools.accumulate(sensor_modules), strict=False):
        own = everywhere[end - sensors : end]
        mapping += [(sensor,) for sensor in own] if len(own) == cells else [own or everywhere] * cells
    return tuple(mapping[: shape.cell_count])
