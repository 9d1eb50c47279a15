"""Where a daemon's results go: the web server, an MQTT broker, a webhook, and systemd."""

import asyncio
from collections.abc import Callable, Coroutine
from typing import TYPE_CHECKING, Any, TextIO
from urllib.parse import quote

from bmsd.service import systemd
from bmsd.service.listener import listen
from bmsd.service.mqtt.settings import MqttSettings
from bmsd.service.settings import ServerSettings
from bmsd.service.tasks import first_to_end
from bmsd.service.webhook.settings import WebhookSettings
from bmsd.streams import discard

if TYPE_CHECKING:
    from bmsd.service.banks.document import BankDocument
    from bmsd.service.daemon import Daemon
    from bmsd.service.mqtt.publisher import Publisher


class Outlets:
    """Creating this binds the port. The slow imports wait until `serve`, so that a busy port is reported quickly."""

    def __init__(self, server: ServerSettings, mqtt: MqttSettings | None, webhook: WebhookSettings | None) -> None:
        self._listener = listen(server)
        self._mqtt, self._webhook = mqtt, webhook

    def serve(self, daemon: "Daemon", source: Callable[[], Coroutine[Any, Any, None]], announce_to: TextIO) -> None:
        """Serve while the source feeds the daemon's packs, until a signal."""
        from bmsd.service.app import create_app
        from bmsd.service.server import serving
        from bmsd.service.webhook.poster import Poster

        publisher = self._publisher()
        poster = Poster(self._webhook) if self._webhook else None
        app = create_app(daemon, self._listener.access, publisher)

        async def work() -> None:
            async with serving(app, self._listener):
                jobs = [source(), self._announce(daemon, announce_to)]
                if publisher and self._mqtt:
                    jobs.append(_publish(daemon, publisher, self._mqtt.every_s))
                if poster:
                    jobs.append(poster.follow(daemon.packs.values()))
                await first_to_end(*jobs)

        try:
            daemon.run(work())
        finally:
            if publisher:
                publisher.publish([*(pack.metered_snapshot() for pack in daemon.packs.values()), *_banks(daemon)])
                publisher.close()
            if poster:
                poster.take_news(daemon.packs.values())
                poster.close()

    def _publisher(self) -> "Publisher | None":
        if self._mqtt is None:
            return None
        from bmsd.service.mqtt.publisher import Publisher

        return Publisher(self._mqtt)

    async def _announce(self, daemon: "Daemon", file: TextIO) -> None:
        """Tell the user and systemd that the service is up, and then keep telling the watchdog."""
        url, pack = self._listener.url, quote(next(iter(daemon.packs)))
        places = {
            "Dashboard": f"{url}/",
            "REST": f"{url}/api/v1/packs/{pack}",
            "Stream": f"ws{url.removeprefix('http')}/api/v1/packs/{pack}/stream",
            "API docs": f"{url}/docs",
            "Metrics": f"{url}/metrics",
        }
        try:
            print("".join(f"{name:<11}{place}\n" for name, place in places.items()), end="", file=file, flush=True)
        except OSError:  # a log on a full disk is no reason to stop monitoring
            discard(file)
        systemd.notify("READY=1")
        while period_s := systemd.watchdog_period_s():
            systemd.notify("WATCHDOG=1")
            await asyncio.sleep(period_s)
        await asyncio.Event().wait()


async def _publish(daemon: "Daemon", publisher: "Publisher", every_s: float) -> None:
    publisher.start()
    while True:
        snapshots = []
        for pack in daemon.packs.values():
            snapshots.append(pack.metered_snapshot())
            await asyncio.sleep(0)
        publisher.publish([*snapshots, *_banks(daemon)])
        await asyncio.sleep(every_s)


def _banks(daemon: "Daemon") -> "list[BankDocument]":
    return [bank.document() for bank in daemon.banks.values()]
