"""The source of `bmsd run`: the packs of a config, each on its live bus."""

import asyncio
import contextlib
import dataclasses
import logging
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from bmsd.bus import clock
from bmsd.bus.live import LiveBus
from bmsd.bus.recorder import Recorder
from bmsd.bus.settings import BusSettings
from bmsd.errors import BmsdError
from bmsd.monitor.pipeline import warm_up
from bmsd.packfile.program import BusLayout
from bmsd.packfile.spec import PackSpec, load_pack
from bmsd.service.banks.bank import Bank, watch_banks
from bmsd.service.daemon import Daemon
from bmsd.service.packs import LivePack, check_names
from bmsd.service.polling import prepare_polling, tell_of_polling
from bmsd.service.routing import Router, Waking
from bmsd.service.settings import BusTable, Config, StateSettings
from bmsd.service.tasks import first_to_end
from bmsd.service.two_buses import Hear, Merger, check_listings
from bmsd.store.folder import default_state_dir
from bmsd.store.store import HISTORY_MB, Store

log = logging.getLogger(__name__)

STREAMED_BATCH_S, BATCH_S = 0.01, 0.05
"""How often packs get their frames: while a stream's client waits for them, and otherwise. Each batch has a cost."""
FEED_SHARE = 0.15
"""The share of a core for feeding packs. A batch has a fixed cost for each pack, so many packs get larger batches."""
LONGEST_PAUSE_S = 0.5
CLOCK_STEP_S = 60.0
"""The least step of the system's clock that is worth a warning."""
CLOCK_CHECK_S = 10.0


@dataclasses.dataclass(frozen=True)
class BusPlan:
    settings: BusSettings
    specs: list[PackSpec]
    record: Path | None = None
    pack_channels: Mapping[str, str | None] = dataclasses.field(default_factory=dict)
    """For a pack on several buses, by its name: which of its channels this bus is, if not the one of the same name."""

    def channel_of(self, spec: PackSpec) -> str:
        return self.pack_channels.get(spec.name) or self.settings.channel


def plan_buses(config: Config, path: Path) -> list[BusPlan]:
    """Load every pack that a config file names. `path` is that file's."""
    plans = []
    for number, bus in enumerate(config.bus, 1):
        try:
            specs = [
                load_pack(table.pack, **table.model_dump(exclude={"pack", "pack_channel"}), base=path.parent)
                for table in bus.pack
            ]
            channels = {spec.name: table.pack_channel for spec, table in zip(specs, bus.pack, strict=True)}
            plans.append(BusPlan(_bus_settings(bus), specs, bus.record, channels))
        except BmsdError as error:
            raise BmsdError(f"{path}: [[bus]] {number}: {error}") from None
    return plans


def _bus_settings(bus: BusTable) -> BusSettings:
    return BusSettings(**bus.model_dump(exclude={"pack", "record"}))


class Live:
    """Everything that can fail or compile does so here, before a bus is opened."""

    def __init__(
        self,
        plans: list[BusPlan],
        state: StateSettings,
        resources: contextlib.ExitStack,
        banks: Mapping[str, list[str]] | None = None,
        poll: bool = False,
    ) -> None:
        specs = _checked_packs(plans, poll)
        tell_of_polling(specs, poll)
        folder = state.dir or default_state_dir()
        store = resources.enter_context(Store(folder, HISTORY_MB if state.history_mb is None else state.history_mb))
        # The plan has chosen the bus, whichever channel the pack file names.
        packs = {spec.name: LivePack(dataclasses.replace(spec, channel=None), store) for spec in specs}
        mergers = {name: Merger(pack.hear) for name, pack in packs.items()}

        def inlet(plan: BusPlan, spec: PackSpec) -> tuple[LivePack, Hear]:
            if not spec.channels:
                return packs[spec.name], packs[spec.name].hear
            channel = plan.channel_of(spec) if len(_listings(plans, spec.name)) > 1 else ""
            return packs[spec.name], mergers[spec.name].inlet(channel)

        self._feeds = [
            _Feed(plan, dict(inlet(plan, spec) for spec in plan.specs), resources, FEED_SHARE / len(plans), poll)
            for plan in plans
        ]
        self.daemon = Daemon(packs.values(), store, state.checkpoint_s)
        for name, members in (banks or {}).items():
            self.daemon.banks[name] = Bank(name, [self.daemon.packs[member] for member in members])
        self.daemon.buses = {str(feed.bus.settings): feed.bus for feed in self._feeds}
        self.daemon.recorders = [feed.recorder for feed in self._feeds if feed.recorder]
        for pack in {(pack.spec.estimator, pack.spec.stand_ins): pack for pack in packs.values()}.values():
            warm_up(pack.spec)
        log.info("Learned state and history are kept in %s", folder)

    async def run(self) -> None:
        feeds = (feed.run(self.daemon) for feed in self._feeds)
        await first_to_end(_warn_of_clock_steps(), watch_banks(self.daemon.banks), *feeds)


async def _warn_of_clock_steps() -> None:
    told_s = 0.0
    while True:
        await asyncio.sleep(CLOCK_CHECK_S)
        ahead_s = time.time() - clock.now()
        if abs(ahead_s - told_s) > CLOCK_STEP_S:
            told_s = ahead_s
            log.warning(
                "The system's clock was set, and differs from bmsd's by %+.0f s. The estimates are not affected; "
                "new times in the API and the history follow it after a restart.",
                ahead_s,
            )


class _Feed:
    """One bus, and the packs on it."""

    def __init__(
        self, plan: BusPlan, inlets: Mapping[LivePack, Hear], resources: contextlib.ExitStack, share: float, poll: bool
    ) -> None:
        self.packs, self._inlets = list(inlets), inlets
        self.recorder = resources.enter_context(Recorder(plan.record)) if plan.record else None
        ids = {key for pack in self.packs for key in pack.ids}
        settings, poller = prepare_polling(plan.settings, self.packs) if poll else (plan.settings, None)
        needs_all = self.recorder or any(pack.spec.is_j1939 for pack in self.packs)
        self.bus = LiveBus(settings, None if needs_all else ids, poller=poller)
        self._share = share
        self._wakings = {pack: Waking() for pack in self.packs}
        self._router = Router([None if pack.spec.is_j1939 else {key for key, _ in pack.ids} for pack in self.packs])
        for first, second in _repeats(self.packs, _what_it_reads):
            log.warning(
                "Packs %s and %s read the same frames; identical packs on one bus need id_offset.",
                first.name,
                second.name,
            )

    async def run(self, daemon: Daemon) -> None:
        self.bus.start()
        try:
            while not self.bus.given_up:
                busy_s = 0.0
                for spent_s in self._hand_out():
                    busy_s += spent_s
                    await asyncio.sleep(0)
                batch_s = STREAMED_BATCH_S if daemon.stream_clients else BATCH_S
                self.bus.gather_s = batch_s / 2
                await asyncio.sleep(min(max(busy_s / self._share, batch_s), LONGEST_PAUSE_S) - busy_s)
            raise BmsdError(self.bus.problem)
        finally:
            self.bus.stop()
            sum(self._hand_out())

    def _hand_out(self) -> Iterator[float]:
        """Give what has come to each pack in turn. Yields the processor time that each turn took."""
        began_s = time.thread_time()
        frames = self.bus.take()
        if self.recorder:
            self.recorder.write(frames)
        for (pack, hear), (own, others) in zip(self._inlets.items(), self._router.route(frames), strict=True):
            pack.pass_over(others)
            for part, time_s in self._wakings[pack].parts(own, self.bus.time_s):
                hear(part, time_s)
                yield time.thread_time() - began_s
                began_s = time.thread_time()


def _what_it_reads(pack: LivePack) -> object:
    spec = pack.spec
    return (
        pack.ids,
        isinstance(spec.layout, BusLayout) and spec.layout.transport.source_address,
        spec.estimator,
        spec.cell.digest,
    )


def _listings(plans: list[BusPlan], name: str) -> list[tuple[PackSpec, str]]:
    return [(spec, plan.channel_of(spec)) for plan in plans for spec in plan.specs if spec.name == name]


def _checked_packs(plans: list[BusPlan], poll: bool) -> list[PackSpec]:
    """Each pack once, though it may be on several buses."""
    specs: list[PackSpec] = []
    for spec in (spec for plan in plans for spec in plan.specs):
        if len(spec.channels) < 2:
            specs.append(spec)
        elif all(spec.name != other.name for other in specs):
            check_listings(_listings(plans, spec.name), poll)
            specs.append(spec)
    for spec in specs:
        if spec.is_table:
            raise BmsdError(f'pack "{spec.name}" describes a table, not a bus; use `bmsd replay` for its files')
    check_names(specs)
    for _, plan in _repeats(plans, lambda plan: str(plan.settings)):
        raise BmsdError(f"the bus {plan.settings} is listed twice; put all of its packs below one [[bus]]")
    for _, path in _repeats((plan.record for plan in plans if plan.record), Path.resolve):
        raise BmsdError(f"{path}: two buses would record to it; give each [[bus]] its own record in a config file")
    return specs


def _repeats(items: Iterable[Any], key: Callable[[Any], object]) -> Iterator[tuple[Any, Any]]:
    """The pairs (earlier, later) of items that have the same key."""
    seen: dict[object, Any] = {}
    for item in items:
        if key(item) in seen:
            yield seen[key(item)], item
        seen.setdefault(key(item), item)
