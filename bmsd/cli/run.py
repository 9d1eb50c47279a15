"""`bmsd run`"""

import contextlib
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bmsd.cli import options, serving
from bmsd.errors import BmsdError
from bmsd.service.signals import exit_at_once_on_stop

if TYPE_CHECKING:
    from bmsd.packfile.spec import PackSpec

USUAL_INTERFACE, USUAL_CHANNEL = "socketcan", "can0"


def run(
    pack: Annotated[
        list[str] | None,
        typer.Option("--pack", metavar="PACK", help="A bundled pack or the path of a pack file. Repeat for more."),
    ] = None,
    interface: Annotated[
        str | None, typer.Option(metavar="NAME", help=f"A python-can interface.  [default: {USUAL_INTERFACE}]")
    ] = None,
    channel: Annotated[
        str | None, typer.Option(metavar="NAME", help=f"Its channel.  [default: the pack file's, or {USUAL_CHANNEL}]")
    ] = None,
    bitrate: Annotated[int | None, typer.Option(metavar="N", help="Bits a second, where the adapter takes it.")] = None,
    no_listen_only: options.NoListenOnly = False,
    poll: Annotated[
        bool, typer.Option("--poll", help="Send the read requests that the pack file lists. Turns listen-only off.")
    ] = False,
    record: Annotated[
        Path | None, typer.Option(metavar="LOG", help="Append every frame to a candump log; gzipped if it ends in .gz.")
    ] = None,
    config: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A config file, for several buses or any python-can option.")
    ] = None,
    state_dir: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Where learned state and history are kept.  [default: ~/.local/state/bmsd]"),
    ] = None,
    cell_count: options.CellCount = None,
    cell_model: options.CellModel = None,
    capacity_ah: options.CapacityAh = None,
    estimator: options.Estimator = None,
    no_learn: options.NoLearn = False,
    host: serving.Host = None,
    port: serving.Port = None,
    allow_origin: serving.AllowOrigin = None,
    allow_no_token: serving.AllowNoToken = False,
    tls_cert: serving.TlsCert = None,
    tls_key: serving.TlsKey = None,
    mqtt: serving.Mqtt = None,
) -> None:
    """Monitor packs on a live bus, and serve the estimates."""
    exit_at_once_on_stop(serving=True)
    overrides = {"cell_count": cell_count, "cell_model": cell_model, "capacity_ah": capacity_ah, "estimator": estimator}
    of_the_bus = {"pack": pack, "interface": interface, "channel": channel, "bitrate": bitrate, "record": record}
    _check_flags(
        config, {**of_the_bus, "no_listen_only": no_listen_only or None, "no_learn": no_learn or None, **overrides}
    )

    from bmsd.service.config import read_config
    from bmsd.service.settings import StateSettings

    settings = read_config(config) if config else None
    outlets = serving.open_outlets(host, port, allow_origin, allow_no_token, tls_cert, tls_key, mqtt, settings)

    from bmsd.bus.settings import BusSettings
    from bmsd.packfile.spec import load_pack
    from bmsd.service.banks.bank import plan_banks
    from bmsd.service.live import BusPlan, Live, plan_buses

    banks = {}
    if config and settings:
        plans = plan_buses(settings, config)
        banks = plan_banks(settings.bank, [spec.name for plan in plans for spec in plan.specs], config)
    else:
        interface = interface or USUAL_INTERFACE
        specs = [
            load_pack(
                name,
                cell_count=cell_count,
                cell_model=cell_model,
                capacity_ah=capacity_ah,
                estimator=estimator,
                learn=False if no_learn else None,
            )
            for name in pack or ()
        ]
        plans = [
            BusPlan(BusSettings(interface, name, bitrate, listen_only=not no_listen_only), on_it, record)
            for name, on_it in _by_channel(specs, interface, channel).items()
        ]
    state = settings.state if settings else StateSettings()
    with contextlib.ExitStack() as resources:
        source = Live(plans, state.model_copy(update={"dir": state_dir or state.dir}), resources, banks, poll)
        outlets.serve(source.daemon, source.run, sys.stdout)


def _check_flags(config: Path | None, flags: dict[str, object]) -> None:
    given = [name for name, value in flags.items() if value is not None]
    if config and given:
        flag = "--" + given[0].replace("_", "-")
        raise BmsdError(f"{flag} cannot be used with --config, which may hold many buses and packs; set it in {config}")
    if not config and "pack" not in given:
        raise BmsdError("nothing to monitor; give --pack (see `bmsd packs`) or --config, or try `bmsd demo`")


def _by_channel(specs: "list[PackSpec]", interface: str, channel: str | None) -> "dict[str, list[PackSpec]]":
    groups: dict[str, list[PackSpec]] = {}
    for spec in specs:
        usual = spec.channel or (USUAL_CHANNEL if interface == USUAL_INTERFACE else None)
        for name in [channel] if channel else (interface == USUAL_INTERFACE and spec.channels) or [usual]:
            if name is None:
                raise BmsdError(f'the interface "{interface}" needs --channel, such as /dev/ttyACM0 or PCAN_USBBUS1')
            groups.setdefault(name, []).append(spec)
    return groups
