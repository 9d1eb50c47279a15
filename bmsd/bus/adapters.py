"""Opening a python-can bus: what each adapter calls listen-only, bit rates and CAN FD."""

import importlib
import inspect
import re
import sys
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

OWN_DRIVERS = {
    "gs_usb": ("bmsd.bus.drivers.gs_usb", "GsUsb"),
    "seeedstudio": ("bmsd.bus.drivers.seeedstudio", "Seeed"),
    "slcan": ("bmsd.bus.drivers.slcan", "Slcan"),
    "socketcand": ("bmsd.bus.drivers.socketcand", "Socketcand"),
}
OWN_TIMING = {"timing", "btr", "f_clock", "f_clock_mhz"}
"""Options by which a user sets the bit timing, in place of a bit rate."""
NO_LIBRARY = re.compile("library not found|API could not be loaded|No backend available")

FD_CLOCK_HZ = 80_000_000
FD_SAMPLE_POINT_PERCENT = 80.0
"""For adapters that take a data bit rate only as a whole bit timing: the usual clock and sample point of CAN FD."""


class MissingDriverError(BmsdError):
    """Drivers look for their library when they are imported, so only a new start of bmsd can find it."""

    def __init__(self, settings: BusSettings, error: Exception) -> None:
        way = "; on Linux, most adapters need none with the socketcan interface" if sys.platform == "linux" else ""
        super().__init__(
            f"cannot use {settings}: its driver is missing ({describe(error)}); "
            f"install the adapter's driver, as python-can's manual describes{way}"
        )


def bus_options(settings: BusSettings) -> dict[str, Any]:
    """The arguments for the driver, as `can.Bus` takes them."""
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
    """Raise for a mistake in the settings, which retrying could not cure."""
    driver = _driver(settings)
    try:
        options = bus_options(settings)
        inspect.signature(driver).bind(**{key: value for key, value in options.items() if key != "interface"})
    except (TypeError, ValueError) as error:
        raise BmsdError(f"cannot use {settings}: {describe(error)}; check its bit rates and options") from None
    if not OWN_TIMING & settings.options.keys():
        _check_bitrates(settings, driver, options.get("bitrate"))


def _driver(settings: BusSettings) -> Any:
    known = sorted(BACKENDS)
    if settings.interface not in known:
        hint = suggestion(settings.interface, known) or f"; choose from {', '.join(known)}"
        raise BmsdError(f'python-can has no interface "{settings.interface}"{hint}')
    module, name = (BACKENDS | OWN_DRIVERS)[settings.interface]
    try:
        return getattr(importlib.import_module(module), name)
    except Exception as error:  # drivers raise whatever they like
        raise MissingDriverError(settings, error) from None


def _check_bitrates(settings: BusSettings, driver: Any, bitrate: object) -> None:
    """Some adapters support only certain bit rates. PCAN's driver would silently use 500 kbit/s for any other."""
    rates = getattr(driver, "BITRATES", ())
    if settings.interface == "pcan" and not settings.data_bitrate:
        if settings.fd:
            raise BmsdError("pcan needs both bit rates for CAN FD; give bitrate and data_bitrate")
        rates = importlib.import_module("can.interfaces.pcan.basic").PCAN_BITRATES
    for what, rate, listed in (
        ("bit rate", bitrate, rates),
        ("data bit rate", settings.data_bitrate, getattr(driver, "DATA_BITRATES", ())),
    ):
        if rate and listed and rate not in list(listed):
            raise BmsdError(f"{settings.interface} has no {what} of {rate}; choose from {str(sorted(listed))[1:-1]}")


def open_bus(settings: BusSettings) -> can.BusABC:
    check_settings(settings)
    try:
        options = dict(can.util.load_config(config=bus_options(settings)))  # as `can.Bus` does
        del options["interface"]
        bus: can.BusABC = _driver(settings)(options.pop("channel"), **options)
    except Exception as error:  # drivers raise whatever they like
        if _lacks_driver(error):
            raise MissingDriverError(settings, error) from None
        raise BmsdError(f"cannot open {settings}: {describe(error)}; {_remedy(settings)}") from None
    return bus


def describe(error: Exception) -> str:
    """A driver's error, with the cause that python-can wraps in a vaguer one."""
    texts = (str(part).strip().rstrip(".") for part in (error, error.__cause__) if part)
    return ": ".join(dict.fromkeys(filter(None, texts))) or type(error).__name__


def _lacks_driver(error: Exception) -> bool:
    """Whether an error means a missing driver. Kvaser's raises NameError; PCAN's and pyusb's say so in words."""
    if isinstance(error, can.CanInterfaceNotImplementedError | ImportError | NameError):
        return True
    return isinstance(error, OSError | ValueError) and bool(NO_LIBRARY.search(str(error)))


def _remedy(settings: BusSettings) -> str:
    if settings.interface == "socketcan":
        return f"check that `ip link` lists {settings.channel}, on a kernel with CAN support"
    if settings.interface == "socketcand":
        return f"check that socketcand runs at that host and port, and serves {settings.channel}"
    return "check that the adapter is plugged in and free, and its channel, bit rate and options"
