"""The candidates in a DBC, and what a log shows of each."""

import dataclasses
import logging
from collections.abc import Iterator, Sequence

import numpy as np

from bmsd import units
from bmsd.arrays import Floats, Records
from bmsd.bus.frames import NO_FRAMES, Frames, concatenate
from bmsd.bus.recording import Recording
from bmsd.commission.draft import hints
from bmsd.commission.draft.candidate import Candidate
from bmsd.commission.draft.flags import validity
from bmsd.commission.draft.series import Series, all_series, reach
from bmsd.commission.draft.transport import may_be_of, tell_transport
from bmsd.decode.decoder import Decoder
from bmsd.errors import BmsdError
from bmsd.packfile.assemble import assemble
from bmsd.packfile.catalog import Catalog, Entry
from bmsd.packfile.j1939 import parameter_group
from bmsd.packfile.numbering import Slot, number
from bmsd.packfile.sources import MAX_CELLS, NUMBERED, SHARES, Counter, Source
from bmsd.readings import BALANCING, CELL_VOLTAGE, CURRENT, READING

log = logging.getLogger(__name__)

MAX_FRAMES = 2_000_000
"""The most frames of the DBC's messages that are kept from a log: an hour of a busy bus, in 50 MB."""
MIN_VALUE_BITS = 7
MAX_CELL_STEP_V = 0.025  # a coarser signal is no cell's voltage
MAX_COUNTER_BITS = 16
WHOLE_PACK_SIGNALS = 17  # without a log, this many signals are taken as the whole pack, which needs no index
RARE_SHARE = 0.1  # a counter's value that comes under this share as often as usual is from a damaged frame
ALONG_SHARE = 0.5  # two signals that differ by a constant in more of the frames count the same thing
MIN_MASK_BITS = 8
_NO_READINGS = np.zeros(0, READING)


class DbcEvidence:
    def __init__(self, catalog: Catalog, recording: Recording | None) -> None:
        self.catalog, self.name, self.has_data = catalog, catalog.name, recording is not None
        self.origin = self.name + (f" and {recording.paths[0].name}" if recording else ", with no log")
        self._frames = NO_FRAMES if recording is None else _known_frames(recording, catalog)
        self.transport = tell_transport(catalog, self._frames)
        self._heard = set(map(self._sought, np.unique(self._frames.can_id).tolist()))
        self._series = all_series(catalog)

    def candidates(self, kind: int) -> list[Candidate]:
        candidates = [candidate for series in self._series if (candidate := self._candidate(kind, series))]
        return sorted(candidates, key=lambda candidate: -candidate.score)

    def read(self, candidate: Candidate) -> Records:
        if not self.has_data or candidate.places is None:
            return _NO_READINGS
        try:
            slots = number([candidate.source], candidate.shape, self.catalog.find).slots
            return self._decode(self.catalog.sound_slots(slots))
        except BmsdError as error:
            log.warning("%s", error)
            return _NO_READINGS

    def settle_time(self, currents: Records, capacity_ah: float) -> None:
        """Each log format has its own unit of time."""

    def _decode(self, slots: Sequence[Slot[Entry]]) -> Records:
        if not any(self._sought(slot.item.message.frame_id) in self._heard for slot in slots):
            return _NO_READINGS
        return Decoder(assemble(self.catalog, slots, self.transport)).decode(self._frames)

    def _sought(self, can_id: int) -> int:
        """What a frame must share with a message to have a chance of being it."""
        return parameter_group(can_id) if self.transport.j1939 else can_id

    def _raw_values(self, entry: Entry) -> Floats:
        """Of a signal that may be a counter: one for each frame of its message."""
        source = Source(entry.name, CURRENT, entry.name, unit="A", offset=-entry.signal.offset)
        return self._decode([Slot(source, entry)])["value"]

    def _candidate(self, kind: int, series: Series) -> Candidate | None:
        first = series.first
        score = hints.score(kind, series.signal, first.signal.unit, first.message.name, len(series.members))
        wrong_size = series.in_a_run if kind in NUMBERED else len(series.members) > 1
        if score is None or wrong_size or not _is_wide_enough(kind, first):
            return None
        lowest, highest = reach(first.signal)
        source = Source(series.pattern, kind, series.pattern, unit=_assumed_unit(kind, first, highest))
        if kind == BALANCING and first.signal.length > 1:
            source = dataclasses.replace(source, bits=first.signal.length)
        conditions, notes = validity(series) if kind != BALANCING else ((), ())
        candidate = Candidate(
            dataclasses.replace(source, conditions=conditions),
            score,
            first.signal.unit,
            first.message.name,
            tuple(size * (source.bits or 1) for size in series.sizes),
            lowest >= 0,
            notes,
        )
        if kind not in NUMBERED:
            return candidate
        candidate = self._counted(candidate, series)
        return None if kind == CELL_VOLTAGE and candidate.places == (1,) else candidate

    def _counted(self, candidate: Candidate, series: Series) -> Candidate:
        """Add the signals, if there are any, that say which module and which of its cells a frame holds."""
        if not self.has_data and len(series.members) >= WHOLE_PACK_SIGNALS:
            return candidate
        beside = list(_possible_counters(series))
        modules = [entry for entry in beside if hints.counts_modules(entry.signal.name) and not candidate.in_modules]
        module, module_count = self._counter(modules)
        index, frame_count = self._counter([entry for entry in beside if hints.counts_frames(entry.signal.name)])
        if index is not None and module is None and self.has_data:
            index = self._stricter(index, frame_count, beside)
        if module is None and index is None:
            return candidate
        assert candidate.places is not None
        places = tuple(size * frame_count for size in candidate.places) * module_count if self.has_data else None
        source = dataclasses.replace(candidate.source, module=module, index=index)
        notes = [
            f"{counter.signal} is taken to count {what} from {counter.first}"
            + ("." if self.has_data else ", by its name alone.")
            for counter, what in ((module, "modules"), (index, "the frames of a round"))
            if counter
        ]
        too_many = places is not None and sum(places) > MAX_CELLS
        return (
            candidate
            if too_many
            else dataclasses.replace(candidate, source=source, places=places, notes=(*candidate.notes, *notes))
        )

    def _counter(self, entries: list[Entry]) -> tuple[Counter | None, int]:
        """The first of these signals whose values behave as a counter, and its number of steps."""
        for entry in entries:
            signal = entry.signal
            if not self.has_data:
                return Counter(signal.name, int(signal.minimum == 1 and signal.offset == 0), 1), 1
            values, counts = np.unique(self._raw_values(entry), return_counts=True)
            usual = (
                np.median(np.repeat(counts, counts)) if len(values) else 0
            )  # weighted by frames, against stray values
            steps = values[counts >= RARE_SHARE * usual].astype(int)
            if len(steps) > 1 and steps[0] >= 0:
                first, step = int(steps[0]), int(np.gcd.reduce(np.diff(steps)))
                return Counter(signal.name, first, step), int(steps[-1] - first) // step + 1
        return None, 1

    def _stricter(self, index: Counter, frame_count: int, beside: list[Entry]) -> Counter:
        """Another signal that counts along with the index, and also sets apart frames that the index would take.

        Such frames hold something else, such as the highest cell with its number.
        """
        values = {entry.signal.name: self._raw_values(entry) for entry in beside}
        own = values[index.signal]
        for name, other in values.items():
            shift = int(np.median(other - own))
            along = other - own == shift
            steps = (other[~along] - shift - index.first) / index.step
            if (
                ALONG_SHARE < along.mean() < 1
                and ((steps < 0) | (steps >= frame_count)).all()
                and index.first + shift >= 0
            ):
                return Counter(name, index.first + shift, index.step)
        return index


def _known_frames(recording: Recording, catalog: Catalog) -> Frames:
    kept, count = [], 0
    for frames in recording:
        kept.append(frames[may_be_of(catalog, frames)])
        count += len(kept[-1])
        if count >= MAX_FRAMES:
            log.info("Going by the first %s frames of the DBC's messages.", f"{count:,}")
            break
    if not count:
        raise BmsdError(
            f"{recording.paths[0]}: none of its frames has an id of {catalog.name}; check that they belong"
            " together: `bmsd inspect` lists the ids of each"
        )
    return concatenate(kept)


def _is_wide_enough(kind: int, entry: Entry) -> bool:
    signal = entry.signal
    if kind == BALANCING:
        return signal.scale == 1 and not signal.is_float and not 1 < signal.length < MIN_MASK_BITS
    stated = units.conversion(signal.unit, kind)
    too_coarse = (
        kind == CELL_VOLTAGE and stated and not signal.is_float and abs(signal.scale) * stated.scale > MAX_CELL_STEP_V
    )
    return signal.length >= MIN_VALUE_BITS and not too_coarse


def _assumed_unit(kind: int, entry: Entry, highest: float) -> str | None:
    if kind == BALANCING or not units.is_unstated(entry.signal.unit):
        return None
    if named := hints.unit_in_name(kind, entry.signal.name):
        return named
    if kind == CELL_VOLTAGE and abs(entry.signal.scale) >= 0.1 and not entry.signal.is_float:
        return "mV"
    return "fraction" if kind in SHARES and highest < 10 else units.USUAL[kind]


def _possible_counters(series: Series) -> Iterator[Entry]:
    """Whole numbers with no unit that are in every frame of the series, and do not already tell its signals apart."""
    own = {entry.signal.name for entry in series.members} | {
        entry.signal.multiplexer_signal for entry in series.members
    }
    messages = {entry.message.name: entry.message for entry in series.members}.values()
    for signal in series.first.message.signals:
        whole = signal.scale == 1 and not signal.is_float and 1 < signal.length <= MAX_COUNTER_BITS
        free = signal.name not in own and signal.multiplexer_signal is None and units.is_unstated(signal.unit)
        if whole and free and all(any(other.name == signal.name for other in each.signals) for each in messages):
            yield Entry(series.first.message, signal)
