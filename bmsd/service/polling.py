"""`run --poll`: which buses are asked, and what their pollers must know of the packs."""

import dataclasses
import logging
from collections.abc import Sequence
from typing import TYPE_CHECKING

from bmsd.bus.polling.schedule import Schedule
from bmsd.bus.settings import BusSettings
from bmsd.errors import BmsdError
from bmsd.packfile.spec import PackSpec
from bmsd.service.packs import LivePack

if TYPE_CHECKING:
    from bmsd.bus.polling.poller import Poller

log = logging.getLogger(__name__)


def tell_of_polling(specs: Sequence[PackSpec], poll: bool) -> None:
    for spec in specs:
        if spec.poll and not poll:
            log.info("Pack %s tells some values only when asked. bmsd asks only with --poll.", spec.name)
    if poll and not any(spec.poll for spec in specs):
        log.warning("--poll has nothing to send, since no pack file lists a request in [poll]; bmsd only listens.")


def prepare_polling(settings: BusSettings, packs: Sequence[LivePack]) -> "tuple[BusSettings, Poller | None]":
    """The settings to open a bus with, and its poller. A bus with no request to send keeps its listen-only mode."""
    schedules = {}
    for pack in packs:
        if pack.spec.poll:
            pack.schedule = schedules[pack.name] = Schedule(pack.spec.poll, pack.spec.cell.capacity_ah)
    if not schedules:
        return settings, None
    if "can_filters" in settings.options:
        raise BmsdError(f"--poll must hear other testers, and can_filters may hide them; remove it from {settings}")
    from bmsd.bus.polling.poller import Poller

    mode = "" if settings.interface == "socketcan" else ", with listen-only mode off"
    log.info("--poll: bmsd will send read requests to %s on %s%s.", " and ".join(schedules), settings, mode)
    poller = Poller(schedules, {key for pack in packs for key in pack.ids})
    return dataclasses.replace(settings, listen_only=False), poller
