"""One request and its reply. can-isotp does the framing and the flow control; the time is kept here."""

import logging

import isotp
from isotp.protocol import PDU

from bmsd.bus.polling.plan import Request, Route

ANSWER_S = 1.0
"""For the reply to begin, and between its frames: the standard's N_Cr, and twenty times its P2."""
PENDING_S = 5.0
"""After a controller has said that it needs longer: the standard's P2*."""
LONGEST_S = 10.0
"""Whatever the controller says. The longest reply takes 6 s, at the 10 ms a frame of a Leaf."""
POSITIVE, NEGATIVE, PENDING = 0x40, 0x7F, 0x78
"""Added to the service in an answer; the service of a refusal; the code of a refusal that means "wait"."""
_NEVER_MS = 10**9

_library_log = logging.getLogger(f"{__name__}.isotp")
_library_log.setLevel(logging.ERROR)  # it warns of each broken reply, which the decoder counts


def reply_start(route: Route, data: bytes) -> bytes | None:
    """The first bytes of the reply that a frame on the route's reply id begins, if it begins one."""
    if route.addresses and data[:1] != bytes(route.addresses[1:]):
        return None
    try:
        unit = PDU(isotp.CanMessage(data=data), start_of_data=bool(route.addresses))
    except ValueError:
        return None
    return bytes(unit.data) if unit.type in (PDU.Type.SINGLE_FRAME, PDU.Type.FIRST_FRAME) else None


def answers(request: Request, start: bytes) -> bool:
    service = request.data[0]
    return start.startswith((bytes([service + POSITIVE]), bytes([NEGATIVE, service])))


class Exchange:
    def __init__(self, request: Request, now_s: float) -> None:
        self.request = request
        self.answered = False
        """A reply has begun, be it a refusal or one that then breaks off."""
        self.refusal: int | None = None
        """The controller's code for why it will not answer."""
        self._outbox: list[bytes] = []
        self._inbox: list[isotp.CanMessage] = []
        self._deadline_s, self._latest_s = now_s + ANSWER_S, now_s + LONGEST_S
        route = request.route
        self._layer = isotp.TransportLayerLogic(
            rxfn=lambda _: self._inbox.pop() if self._inbox else None,
            txfn=lambda message: self._outbox.append(bytes(message.data)),
            address=_address(route),
            params={
                "tx_padding": route.padding,
                "blocksize": route.block_size,
                "stmin": route.separation_ms,
                "rx_consecutive_frame_timeout": _NEVER_MS,
                "logger_name": _library_log.name,
            },
        )
        self._layer.send(request.data)
        self._layer.process()

    def is_over(self, now_s: float) -> bool:
        return now_s >= min(self._deadline_s, self._latest_s)

    def take_outbox(self) -> list[bytes]:
        """The data of the frames that are to be sent on the request's id."""
        frames, self._outbox = self._outbox, []
        return frames

    def hear(self, data: bytes, start: bytes | None, now_s: float) -> None:
        """A frame on the reply id, with its `reply_start`."""
        if start is not None and start[::2] == bytes([NEGATIVE, PENDING]):
            self._deadline_s = now_s + PENDING_S
            return
        if self.answered == (start is not None):  # the rest of an earlier reply, or the start of a second
            return
        self.answered, self._deadline_s = True, now_s + ANSWER_S
        can_id, extended = self.request.route.reply_id
        self._inbox.append(isotp.CanMessage(can_id, len(data), data, extended))
        self._layer.process()
        if (reply := self._layer.recv()) is not None:
            self.refusal = reply[-1] if reply[0] == NEGATIVE else None
            self._latest_s = now_s


def _address(route: Route) -> isotp.Address:
    (request_id, extended), (reply_id, _) = route.request_id, route.reply_id
    mode = isotp.AddressingMode[f"{'Extended' if route.addresses else 'Normal'}_{29 if extended else 11}bits"]
    target, source = route.addresses or (None, None)
    return isotp.Address(mode, txid=request_id, rxid=reply_id, target_address=target, source_address=source)
