"""What a scrape needs of the daemon, copied at one moment so that another thread can write it out."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING

from bmsd.snapshot.pack import Snapshot

if TYPE_CHECKING:
    from bmsd.service.daemon import Daemon
    from bmsd.service.mqtt.publisher import Publisher


@dataclass(frozen=True, slots=True)
class PackReading:
    snapshot: Snapshot
    frames: Mapping[str, int]
    """The decoder's counts: "frames" is all that it saw, and the others are the reasons for dropping one."""
    failed: bool = False


@dataclass(frozen=True, slots=True)
class BusReading:
    connected: bool
    dropped: int


@dataclass(frozen=True, slots=True)
class StoreReading:
    saving: bool
    writes: int
    failed_writes: int
    damaged_files: int


@dataclass(frozen=True, slots=True)
class Reading:
    packs: list[PackReading]
    buses: Mapping[str, BusReading] = field(default_factory=dict)
    store: StoreReading | None = None
    mqtt_connected: bool | None = None
    stream_clients: int = 0


def gather(daemon: "Daemon", mqtt: "Publisher | None" = None) -> Reading:
    """Call it on the event loop."""
    store = daemon.store
    saving = StoreReading(store.problem is None, store.writes, store.failed_writes, store.damaged_files)
    return Reading(
        [PackReading(pack.snapshot(), asdict(pack.counts), bool(pack.problem)) for pack in daemon.packs.values()],
        {name: BusReading(bus.connected, bus.dropped) for name, bus in daemon.buses.items()},
        saving if store.is_on_disk else None,
        mqtt.connected if mqtt else None,
        daemon.stream_clients,
    )
