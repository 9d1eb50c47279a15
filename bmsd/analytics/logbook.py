"""The pack's logbook: its episodes, and the tally of its life. Slices go in, with the SOC at their end."""

import math
from typing import Any, NamedTuple

import numpy as np

from bmsd.analytics import episodes
from bmsd.analytics.episodes import CHARGE, CUTTER, DISCHARGE, NEW, REST, SPAN, episode_of
from bmsd.analytics.slices import merge_peaks
from bmsd.analytics.tally import KNOWN_SOC_STD, TALLY, count_depth, count_rest, count_time, end_rest
from bmsd.arrays import Record, Records, new_records, record_dtype
from bmsd.jit import compiled, kernel
from bmsd.json_numbers import numbers
from bmsd.snapshot.episode import Episode
from bmsd.snapshot.look import Look
from bmsd.snapshot.pack import Snapshot

REST_C_RATE = 0.005
"""A smaller current may be the sensor's offset. A house draws a little more through the night."""
MOST_UNTAKEN = 100_000
"""Episodes that wait to be taken. Past this, the oldest are dropped."""

BOOK = record_dtype(rated_as=np.float64, min_voltage_v=np.float64, cutter=CUTTER, tally=TALLY)


class Use(NamedTuple):
    """The logbook at one moment."""

    tally: Record
    """A TALLY record."""
    episodes: list[Episode]
    """Those that have not been taken, oldest first."""
    ongoing: Episode | None
    """The last of them, if it may still go on."""


@kernel
def _write(
    books: Records, spans: Records, slices: Records, tables: Records, state: tuple[float, ...], ended: Records
) -> int:
    """`state` is the SOC, its standard deviation, the capacity in A s, and the discharge since the last slice."""
    book, count = books[0], 0
    known_soc, std, capacity_as, since_as = state
    for k in range(len(slices)):
        since_as += slices[k].out_as - slices[k].in_as
    for k in range(len(slices)):
        piece, span = slices[k], spans[NEW]
        count = episodes.take_gap(book.cutter, spans, piece.gap_s, book.rated_as, ended, count)
        span.start_s, span.end_s, span.start_std, span.end_std = piece.start_s, piece.end_s, std, std
        span.net_as, span.net_ws = piece.out_as - piece.in_as, piece.out_ws - piece.in_ws
        span.start_soc = _within(known_soc + since_as / capacity_as)
        since_as -= span.net_as
        span.end_soc = _within(known_soc + since_as / capacity_as)
        merge_peaks(span.peaks, piece.peaks)
        moving = abs(span.net_as) > REST_C_RATE * book.rated_as / 3600 * piece.counted_s
        way = REST if not moving else DISCHARGE if span.net_as > 0 else CHARGE
        soc = span.end_soc if not std > KNOWN_SOC_STD else math.nan
        count_time(book.tally, piece, way, soc)
        count_depth(book.tally, piece, soc, book.min_voltage_v, book.rated_as)
        count_rest(book.tally, piece, way, tables[0].ocv_v)
        count = episodes.take_span(book.cutter, spans, way, book.rated_as, ended, count)
        episodes.clear(span)
    return count


@compiled
def _within(soc: float) -> float:
    return 0.0 if soc < 0 else 1.0 if soc > 1 else soc


@kernel
def _finish(books: Records, spans: Records, tables: Records, ended: Records) -> int:
    """End the episode and the rest that are under way."""
    book = books[0]
    end_rest(book.tally, tables[0].ocv_v)
    return episodes.take_gap(book.cutter, spans, math.inf, book.rated_as, ended, 0)


class Logbook:
    def __init__(self, rated_ah: float, min_voltage_v: float) -> None:
        self._books, self._spans = new_records(1, BOOK), new_records(NEW + 1, SPAN)
        self._books["rated_as"], self._books["min_voltage_v"] = 3600 * rated_ah, min_voltage_v
        for name in ("since_s", "peaks"):
            self._books["tally"][name] = math.nan
        self._spans["start_s"] = self._spans["peaks"] = math.nan
        self._ended = new_records(0, SPAN)
        self._untaken: list[Episode] = []

    def write(self, slices: Records, since_as: float, look: Look) -> None:
        """Enter SLICE records. `since_as` has been discharged between the last of them and the look."""
        if ended := self._entered(self._books, self._spans, slices, since_as, look):
            self._untaken = (self._untaken + ended)[-MOST_UNTAKEN:]

    def take_episodes(self) -> list[Episode]:
        """Those that have ended since the last call."""
        taken, self._untaken = self._untaken, []
        return taken

    def use(self, slices: Records, snapshot: Snapshot) -> Use:
        """As it would be with these slices entered, which end at the snapshot."""
        books, spans = self._books.copy(), self._spans.copy()
        ended = self._entered(books, spans, slices, 0.0, snapshot)
        paused_s = books[0]["cutter"]["paused_s"] + snapshot.now_s - snapshot.time_s
        last = [*map(episode_of, self._ended[: _finish(books, spans, snapshot.model.tables, self._ended)])]
        return Use(
            books[0]["tally"],
            [*self._untaken, *ended, *last],
            last[-1] if last and paused_s <= episodes.PAUSE_S else None,
        )

    def _entered(
        self, books: Records, spans: Records, slices: Records, since_as: float, at: Snapshot | Look
    ) -> list[Episode]:
        if len(self._ended) < len(slices) + NEW:
            self._ended = new_records(len(slices) + NEW, SPAN)
        capacity_ah = at.capacity_ah if at.capacity_ah > 0 else at.spec.cell.capacity_ah
        state = float(at.soc), float(at.soc_std), 3600.0 * capacity_ah, since_as
        count = _write(books, spans, slices, at.model.tables, state, self._ended)
        return [*map(episode_of, self._ended[:count])] if count else []

    def save(self, slices: Records, snapshot: Snapshot) -> dict[str, Any]:
        """With these slices entered, as for `use`."""
        books, spans = self._books.copy(), self._spans.copy()
        ended = self._entered(books, spans, slices, 0.0, snapshot)
        return {
            "cutter": _saved(books["cutter"]),
            "tally": _saved(books["tally"]),
            "spans": _saved(spans[:NEW]),
            "ended": [[episode.kind, numbers(np.array(episode.figures))] for episode in ended],
        }

    def restore(self, saved: dict[str, Any] | None, moved_as: float) -> None:
        """A state from before there was a logbook has nothing saved, but knows the charge that has moved."""
        if saved is None:
            self._books["tally"]["uncounted_as"] = moved_as
            return
        parts = {"cutter": self._books["cutter"], "tally": self._books["tally"], "spans": self._spans[:NEW]}
        for part, records in parts.items():
            for name in records.dtype.names or ():
                records[name] = np.array(saved[part][name], float).reshape(records[name].shape)
        self._untaken = [Episode.of_figures(kind, np.array(values, float).tolist()) for kind, values in saved["ended"]]


def _saved(records: Records) -> dict[str, list[float | None]]:
    return {name: numbers(records[name].astype(float).ravel()) for name in records.dtype.names or ()}
