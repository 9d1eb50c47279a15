"""Opening a python-can bus: what each adapter calls listen-only, bit rates and CAN FD."""

import importlib
import inspect
from typing import Any

import can
from can.interfaces import BACKENDS

from bmsd.bus.settings import BusSettings
from bmsd.errors import BmsdError, suggestion

LISTEN_ONLY: dict[str, dict[str, Any]] = {
    "cantact": {"monitor": True},
    "kvaser": {"driver_mode": False},  # DRIVER_MODE_SILENT
    "nixnet": {"listen_only": True},
    "pcan": {"state": can.BusState.PASSIVE},
    "seeedstudio": {"operation_mode": "silent"},
    "slcan": {"listen_only": True},
    "systec": {"state": can.BusState.PASSIVE},
    "vector": {"listen_only": True},
}
"""The adapters that python-can can keep from acknowledging frames. SocketCAN's mode is set by `ip link`."""

SLCAN_BITRATES = (10000, 20000, 50000, 83300, 100000, 125000, 250000, 500000, 750000, 1000000)
INSTALL_DRIVER = "install the adapter's driver, as python-can's manual describes"

FD_CLOCK_HZ = 80_000_000
FD_SAMPLE_POINT_PERCENT = 80.0
"""For adapters that take a data bit rate only as a whole bit timing: the usual clock and sample point of CAN FD."""


def bus_options(settings: BusSettings) -> dict[str, Any]:
    """The arguments for `can.Bus`."""
    interface, channel = settings.interface, settings.channel
    numbered = channel.isdecimal() and interface not in ("socketcan", "virtual")
    options: dict[str, Any] = {"interface": interface, "channel": int(channel) if numbered else channel}
    if settings.bitrate:
        options["bitrate"] = settings.bitrate
    if settings.fd or settings.data_bitrate or interface == "socketcan":  # its FD sockets hear classic frames too
        options["fd"] = True
    if settings.bitrate and settings.data_bitrate:
        options |= _data_bitrate_options(interface, settings.bitrate, settings.data_bitrate)
    if settings.listen_only:
        options |= LISTEN_ONLY.get(interface, {})
    if interface == "slcan" and channel.startswith("socket://"):
        options["sleep_after_open"] = 0  # the pause is for boards that reset when their port opens
    return options | dict(settings.options)


def _data_bitrate_options(interface: str, bitrate: int, data_bitrate: int) -> dict[str, Any]:
    if interface in ("pcan", "slcan"):
        point = FD_SAMPLE_POINT_PERCENT
        return {"timing": can.BitTimingFd.from_sample_point(FD_CLOCK_HZ, bitrate, point, data_bitrate, point)}
    return {"fd_bitrate" if interface == "nixnet" else "data_bitrate": data_bitrate}


def check_settings(settings: BusSettings) -> None:
    """Raise for a mistake that no amount of trying again would mend."""
    known = sorted(BACKENDS)
    if settings.interface not in known:
        hint = suggestion(settings.interface, known) or f"; choose from {', '.join(known)}"
        raise BmsdError(f'python-can has no interface "{settings.interface}"{hint}')
    module, name = BACKENDS[settings.interface]
    try:
        driver = getattr(importlib.import_module(module), name)
    except Exception as error:  # drivers raise whatever they like
        raise BmsdError(f"cannot use {settings}: {describe(error)}; {INSTALL_DRIVER}") from None
    try:
        options = bus_options(settings)
        inspect.signature(driver).bind(**{key: value for key, value in options.items() if key != "interface"})
    except (TypeError, ValueError) as error:
        raise BmsdError(f"cannot use {settings}: {describe(error)}; check its bit rates and options") from None
    if settings.interface == "slcan" and settings.bitrate and settings.bitrate not in SLCAN_BITRATES:
        raise BmsdError(f"slcan has no bit rate of {settings.bitrate}; choose from {str(SLCAN_BITRATES)[1:-1]}")


def open_bus(settings: BusSettings) -> can.BusABC:
    check_settings(settings)
    try:
        return can.Bus(**bus_options(settings))
    except Exception as error:  # drivers raise whatever they like
        raise BmsdError(f"cannot open {settings}: {describe(error)}; {_remedy(settings, error)}") from None


def describe(error: Exception) -> str:
    """A driver's error, with the cause that python-can wraps in a vaguer one."""
    texts = (str(part).strip().rstrip(".") for part in (error, error.__cause__) if part)
    return ": ".join(dict.fromkeys(filter(None, texts))) or type(error).__name__


def _remedy(settings: BusSettings, error: Exception) -> str:
    if isinstance(error, can.CanInterfaceNotImplementedError | ImportError | NameError):
        return INSTALL_DRIVER
    if settings.interface == "socketcan":
        return f"check that `ip link` lists {settings.channel}, on a kernel with CAN support"
    return "check that the adapter is plugged in and free, and its channel, bit rate and options"
