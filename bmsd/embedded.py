"""`bmsd.Monitor`: a pack's monitor inside someone's own python-can program."""

import os
import threading
from collections import deque
from collections.abc import Iterable
from typing import Any, Unpack

import can

from bmsd.bus.frames import from_messages
from bmsd.bus.timeline import Timeline
from bmsd.documents import PackDocument, pack_document
from bmsd.errors import BmsdError
from bmsd.life_documents import EpisodeDocument, LifetimeDocument, episode_documents, lifetime_document
from bmsd.monitor.pipeline import Pipeline, warm_up
from bmsd.overrides import Overrides, pack_with
from bmsd.snapshot.episode import Episode

KEPT_EPISODES = 10_000
MOST_UNSTAMPED = 1000
"""A log's first few frames may be stamped 0. So many are from a source that stamps none."""


class Monitor:
    """It is given frames and asked for documents. It opens no bus, reads no clock, and may be used from any thread.

    `pack` is a bundled pack's name or a pack file. `state` is what `save` gave, to go on from.
    """

    def __init__(
        self, pack: str | os.PathLike[str], *, state: dict[str, Any] | None = None, **overrides: Unpack[Overrides]
    ) -> None:
        self._pipeline = Pipeline(pack_with(pack, overrides))
        self._pipeline.decoder  # noqa: B018 (refuses a pack of a table now, and not at the first frame)
        warm_up(self._pipeline.spec)
        self._monitor = self._pipeline.monitor
        self._timeline = Timeline()
        self._timeline.begin_file("the bus")
        self._episodes: deque[Episode] = deque(maxlen=KEPT_EPISODES)
        self._unstamped = 0
        self._lock = threading.Lock()
        if state is not None:
            try:
                self._pipeline.restore(state)
            except BmsdError as error:
                raise BmsdError(f"state is not what `save` gave for this pack: {error}") from None

    def feed(self, messages: can.Message | Iterable[can.Message | None] | None) -> None:
        """Take frames, with their timestamps. The None that `bus.recv` gives after its timeout is skipped."""
        given = [messages] if messages is None or isinstance(messages, can.Message) else messages
        try:
            frames = from_messages(message for message in given if message is not None)
        except AttributeError:
            raise BmsdError("feed takes can.Message objects; to read a log, use bmsd.replay") from None
        with self._lock:
            self._unstamped = 0 if frames.time_s.any() else self._unstamped + len(frames)
            if self._unstamped > MOST_UNSTAMPED:
                raise BmsdError("the messages have no timestamps; set each one's timestamp to when it came, in seconds")
            if len(frames := self._timeline.mend(frames)):
                self._pipeline.feed(frames)
                if self._pipeline.heard:
                    self._pipeline.coverage.add_times(frames.time_s)
                    self._pass_time(float(frames.time_s[-1]))

    def tick(self, time_s: float) -> None:
        """Time has come this far, on the messages' clock, with no frame. Without it a silent pack never goes stale."""
        with self._lock:
            self._pipeline.feed(self._timeline.end_file())
            self._pass_time(self._timeline.mended_s(time_s))

    def document(self, cells: bool = True) -> PackDocument:
        """The pack now, as `GET /api/v1/packs/{pack}` gives it."""
        with self._lock:
            return pack_document(self._monitor.snapshot(), cells)

    def episodes(self) -> list[EpisodeDocument]:
        """The discharges and charges since this monitor was made, oldest first."""
        with self._lock:
            use = self._monitor.use()
            return episode_documents([*self._episodes, *use.episodes], use.ongoing)

    def lifetime(self) -> LifetimeDocument:
        with self._lock:
            return lifetime_document(self._monitor.snapshot(), self._monitor.use().tally, self._monitor.leaks())

    def save(self) -> dict[str, Any]:
        """All that was learned and counted, fit for JSON."""
        with self._lock:
            return self._pipeline.save()

    def _pass_time(self, time_s: float) -> None:
        """What the monitor hands out is taken, so that it does not pile up."""
        self._monitor.tick(time_s)
        self._monitor.take_alarm_events()
        self._monitor.take_alarm_notices()
        self._episodes.extend(self._monitor.take_episodes())
