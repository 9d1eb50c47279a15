"""`bmsd play`"""

import itertools
import logging
from pathlib import Path
from typing import Annotated

import typer

from bmsd.cli.options import Rate

log = logging.getLogger(__name__)


def play(
    logs: Annotated[list[Path], typer.Argument(metavar="LOG...", help="A recording, in one file or several.")],
    interface: Annotated[str, typer.Option(metavar="NAME", help="A python-can interface, such as socketcan.")],
    channel: Annotated[str, typer.Option(metavar="NAME", help="Its channel, such as vcan0.")],
    bitrate: Annotated[
        int | None, typer.Option(metavar="N", help="Bits a second, if the adapter needs it set.")
    ] = None,
    data_bitrate: Annotated[int | None, typer.Option(metavar="N", help="The same, for CAN FD's data phase.")] = None,
    rate: Rate = None,
    force: Annotated[bool, typer.Option("--force", help="Send even if the bus is not virtual.")] = False,
) -> None:
    """Send a recording onto a bus, in real time."""
    from bmsd.bus.adapters import open_bus
    from bmsd.bus.recording import Recording
    from bmsd.bus.settings import BusSettings
    from bmsd.sim.player import play_frames, require_virtual

    settings = BusSettings(interface, channel, bitrate, data_bitrate, listen_only=False)
    if not force:
        require_virtual(settings)
    if interface == "virtual":
        log.warning("python-can's virtual bus ends with this process; to feed another, use socketcan on a vcan device")
    batches = iter(Recording(logs, rate))
    first = next(batches)  # a file that is no log is refused before the bus is touched
    with open_bus(settings) as bus:
        log.info("Playing onto %s. Ctrl-C stops.", settings)
        sent = play_frames(itertools.chain([first], batches), bus)
    log.info("Sent %s frames.", f"{sent:,}")
