"""candleLight and its kin, through libusb. The gs_usb package takes the error of an unplugged one for a silent bus."""

from typing import Any

from can.interfaces.gs_usb import GsUsbBus
from gs_usb.constants import GS_CAN_MODE_HW_TIMESTAMP
from gs_usb.gs_usb_frame import GsUsbFrame
from usb.core import USBTimeoutError

FRAMES_ENDPOINT = 0x81


class GsUsb(GsUsbBus):
    def __init__(self, channel: str | int, **options: Any) -> None:
        super().__init__(channel, **options)
        self.gs_usb.read = self._read

    def _read(self, frame: Any, timeout_ms: int) -> bool:
        """python-can rounds a wait of under 0.5 ms to 0, which libusb takes for no limit."""
        stamped = bool(self.gs_usb.device_flags & GS_CAN_MODE_HW_TIMESTAMP)
        try:
            data = self.gs_usb.gs_usb.read(FRAMES_ENDPOINT, frame.__sizeof__(stamped), max(timeout_ms, 1))
        except USBTimeoutError:
            return False
        GsUsbFrame.unpack_into(frame, data, stamped)
        return True
