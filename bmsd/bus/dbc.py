"""Loading DBC files, flaws included: what is valid is loaded, and the rest is reported."""

import logging
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from cantools.database.can import Database, Message, Signal
from cantools.database.conversion import BaseConversion
from cantools.database.namedsignalvalue import NamedSignalValue

from bmsd.bus.dbc_text import DbcText, Dropped, MessageText, SignalText
from bmsd.bus.frames import CLASSIC_BYTES, FD_BYTES, MAX_EXTENDED_ID, MAX_STANDARD_ID
from bmsd.errors import BmsdError
from bmsd.files import os_error, read_text, sniff_encoding

log = logging.getLogger(__name__)

MAX_DBC_BYTES = 32 * 2**20
"""A whole car's DBC is about 1 MiB."""
MAX_MULTIPLEXER_DEPTH = 8
MAX_MULTIPLEXER_PAGES = 65536
"""cantools builds a codec for each combination of multiplexer values."""
SNIFF_BYTES = 65536


@dataclass(frozen=True)
class Dbc:
    database: Database
    """Every message, with its sound signals."""
    dropped: list[Dropped]
    """The signals that are not in the database."""
    overlapping: dict[str, str]
    """Maps a signal to another that shares bits with it. Both are kept: it is a common way to give an alias."""
    flaws: list[str]
    """All that is wrong with the file, each with its line."""
    is_j1939: bool
    """Whether the file says so, by its attributes."""


def is_dbc(path: Path) -> bool:
    """Whether a file starts as a DBC does. A pipe is not looked into."""
    if not path.is_file():
        return False
    try:
        with path.open("rb") as file:
            head = file.read(SNIFF_BYTES)
    except OSError as error:
        raise os_error(path, error) from None
    text = head.decode(sniff_encoding(head), errors="replace").replace("\r", "\n")
    return re.search(r'^[ \t]*(VERSION[ \t]+"|(NS_|BS_|BU_)[ \t]*:|BO_[ \t]+\d)', text, re.MULTILINE) is not None


def load_dbc(path: Path) -> Dbc:
    """Load a DBC, with one warning if it has flaws."""
    text = DbcText(read_text(path, MAX_DBC_BYTES))
    overlapping: dict[str, str] = {}
    messages = [_message(message, text, overlapping) for message in text.messages]
    flaws = [f"line {line}: {flaw}" for line, flaw in sorted(text.flaws)]
    if not messages:
        cause = flaws[0] if flaws else "no line defines a message (BO_)"
        raise BmsdError(f"{path}: not a usable DBC: {cause}; is it the right file?")
    if flaws:
        more = f" (and {len(flaws) - 1} more, which `bmsd inspect` lists)" if len(flaws) > 1 else ""
        log.warning("%s: %s%s; using what is sound", path, flaws[0], more)
    return Dbc(_database(messages), text.dropped, overlapping, flaws, text.is_j1939)


def _database(messages: list[Message]) -> Database:
    cantools_log = logging.getLogger(Database.__module__)
    cantools_log.disabled = True  # it would warn of each repeated id once more
    try:
        return Database(messages, strict=False)
    finally:
        cantools_log.disabled = False


def _message(message: MessageText, text: DbcText, overlapping: dict[str, str]) -> Message:
    can_id = message.dbc_id & MAX_EXTENDED_ID
    if MAX_STANDARD_ID < message.dbc_id <= MAX_EXTENDED_ID:
        text.note(message.line, f"the id of {message.name} is too large for 11 bits, and is taken as a 29-bit id")
    _link_multiplexers(message)
    sound = {}
    for key, signal in message.signals.items():
        if fault := _fault(signal, message):
            text.drop(signal.line, message, signal.name, fault)
        else:
            sound[key] = signal
    for signal, other in _overlaps(list(sound.values()), message):
        if signal.name not in overlapping:
            text.note(signal.line, f"{signal.name} shares bits with {other.name}")
        overlapping.setdefault(signal.name, other.name)
        overlapping.setdefault(other.name, signal.name)
    return Message(
        frame_id=can_id,
        name=message.name,
        length=message.length,
        signals=[_signal(signal, message) for signal in sound.values()],
        unused_bit_pattern=0xFF,
        comment=message.comment,
        cycle_time=message.cycle_time_ms,
        is_extended_frame=message.dbc_id > MAX_STANDARD_ID,
        is_fd=message.length > CLASSIC_BYTES,
        strict=False,
    )


def _link_multiplexers(message: MessageText) -> None:
    """A multiplexed signal that names no multiplexer belongs to the message's topmost, if there is just one."""
    tops = [key for key, signal in message.signals.items() if signal.is_multiplexer and not signal.pages]
    for signal in message.signals.values():
        if signal.pages and signal.multiplexer is None and len(tops) == 1:
            signal.multiplexer = tops[0]


def _bits(signal: SignalText) -> int:
    """The bits that a signal takes in its frame, with the frame's first byte lowest."""
    ones = (1 << signal.length) - 1
    if not signal.big_endian:
        return ones << signal.start
    first = signal.start ^ 7  # counted from the top bit of the first byte
    size = (first + signal.length + 7) // 8
    return int.from_bytes((ones << (8 * size - first - signal.length)).to_bytes(size, "big"), "little")


def _own_fault(signal: SignalText, message: MessageText) -> str | None:
    if not 0 < signal.length <= 8 * FD_BYTES:
        return f"it is {signal.length} bits long"
    if signal.start >= 8 * message.length or _bits(signal) >> 8 * message.length:
        return f"it does not fit in the {message.length} bytes of {message.name}"
    if signal.is_float and signal.length not in (32, 64):
        return f"it is a float of {signal.length} bits"
    if signal.scale == 0:
        return "its factor is 0"
    return None


def _fault(signal: SignalText, message: MessageText) -> str | None:
    """Why a signal cannot be decoded: a fault of its own, or of the multiplexers above it."""
    if fault := _own_fault(signal, message):
        return fault
    combinations = 1
    for _ in range(MAX_MULTIPLEXER_DEPTH):
        if not signal.pages:
            return None
        combinations *= len(signal.pages)
        if combinations > MAX_MULTIPLEXER_PAGES:
            return f"it is sent under more than {MAX_MULTIPLEXER_PAGES} multiplexer values"
        above = message.signals.get(signal.multiplexer or "")
        if above is None or not above.is_multiplexer or _own_fault(above, message):
            return f"it is multiplexed, and {message.name} has no sound multiplexer for it"
        signal = above
    return "its multiplexers go round in a circle"


def _conditions(signal: SignalText, message: MessageText) -> dict[str, set[int]]:
    """The values that each multiplexer has when the signal is sent."""
    if signal.multiplexer is None:
        return {}
    return {signal.multiplexer: signal.pages, **_conditions(message.signals[signal.multiplexer], message)}


def _overlaps(signals: list[SignalText], message: MessageText) -> Iterator[tuple[SignalText, SignalText]]:
    """The pairs (later, earlier) of signals that are sent in the same frame and share a bit."""
    groups: dict[object, tuple[dict[str, set[int]], list[tuple[int, SignalText]]]] = {}
    rivals: dict[object, list[list[tuple[int, SignalText]]]] = {}
    for signal in signals:
        key = (signal.multiplexer, frozenset(signal.pages))
        if key not in groups:
            needs = _conditions(signal, message)
            groups[key], rivals[key] = (needs, []), []
            for other_key, (other_needs, members) in groups.items():
                if all(pages & other_needs.get(name, pages) for name, pages in needs.items()):
                    rivals[key].append(members)
                    rivals[other_key].append(groups[key][1])
        bits = _bits(signal)
        other = next((other for members in rivals[key] for taken, other in members if taken & bits), None)
        if other:
            yield signal, other
        groups[key][1].append((bits, signal))


def _signal(signal: SignalText, message: MessageText) -> Signal:
    choices = {value: NamedSignalValue(value, name) for value, name in signal.choices.items()}
    bounded = signal.minimum or signal.maximum
    return Signal(
        name=signal.name,
        start=signal.start,
        length=signal.length,
        byte_order="big_endian" if signal.big_endian else "little_endian",
        is_signed=signal.signed,
        conversion=BaseConversion.factory(signal.scale, signal.offset, choices or None, signal.is_float),  # type: ignore[arg-type]
        minimum=signal.minimum if bounded else None,
        maximum=signal.maximum if bounded else None,
        unit=signal.unit or None,
        comment=signal.comment,
        is_multiplexer=signal.is_multiplexer,
        multiplexer_ids=sorted(signal.pages) or None,
        multiplexer_signal=message.signals[signal.multiplexer].name if signal.multiplexer else None,
    )
