"""The statements of a DBC that bear on decoding, each read on its own.

cantools' parser takes a file whole or not at all, and refuses many real ones over lines that bmsd has no use for.
"""

import math
import re
from dataclasses import dataclass, field
from typing import NamedTuple

MAX_MESSAGE_BYTES = 4095
"""A message may describe a reply that ISO-TP carries in many frames."""
MAX_STATEMENT_CHARS = 2**20
MAX_SIGNALS = 4096
"""The most signals in one message."""
MAX_PAGES = 200_000
"""The most multiplexer values in all the ranges of a file, since cantools spells each one out."""
UNASSIGNED = "VECTOR__INDEPENDENT_SIG_MSG"
"""The message in which Vector's editor keeps signals that belong to none."""

_QUOTED = r'"((?:\\"|[^"])*+)"'
_KEYWORD = re.compile(r"^[ \t]*(BO_|SG_|CM_|BA_|VAL_|SIG_VALTYPE_|SG_MUL_VAL_)[ \t]++(?=\S)", re.MULTILINE)
_MESSAGE = re.compile(r"(0[xX][0-9a-fA-F]+|\d+)\s++([^:\n]*+):\s*+(\d+)")
_SIGNAL = re.compile(
    r"""([^\s:]++)\s*+(?:m(\d++))?([Mm])?\s*+:\s*+(\d++)\s*+\|\s*+(\d++)\s*+@\s*+([01])\s*+([+-])
    \s*+\(([^,()]++),([^,()]++)\)\s*+\[([^|\]]*+)\|([^|\]]*+)\]\s*+"([^"\n]*+)\"""",
    re.VERBOSE,
)
_TARGET = r"(?:BO_\s+(\d+)|SG_\s+(\d+)\s+(\S+))\s+"
_COMMENT = re.compile(_TARGET + _QUOTED + r"\s*;")
_ATTRIBUTE = re.compile(r'"(GenMsgCycleTime|System(?:Signal|Message)LongSymbol)"\s+' + _TARGET + r'"?([^";\n]+)')
_J1939 = re.compile(r'^[ \t]*BA_(?:DEF_DEF_)?[ \t]+"(?:ProtocolType|VFrameFormat)"[ \t]+"J1939', re.MULTILINE)
_ABOUT_SIGNAL = re.compile(r"(\d+)\s+([^\s:;]+)[\s:]*(.*)", re.DOTALL)


class Dropped(NamedTuple):
    message: str
    signal: str
    reason: str


@dataclass
class SignalText:
    line: int
    name: str
    start: int
    length: int
    big_endian: bool
    signed: bool
    scale: float
    offset: float
    minimum: float
    maximum: float
    unit: str
    is_multiplexer: bool
    pages: set[int]
    """The multiplexer's values under which it is sent; empty if it always is."""
    multiplexer: str | None = None
    is_float: bool = False
    comment: str | None = None
    choices: dict[int, str] = field(default_factory=dict)


@dataclass
class MessageText:
    line: int
    dbc_id: int
    """With bit 31 set for a 29-bit id."""
    name: str
    length: int
    signals: dict[str, SignalText] = field(default_factory=dict)
    """Keyed by the name on the SG_ line, which other statements use even if the signal has a long name too."""
    comment: str | None = None
    cycle_time_ms: int | None = None


class DbcText:
    def __init__(self, text: str) -> None:
        self.messages: list[MessageText] = []
        self.flaws: list[tuple[int, str]] = []
        self.dropped: list[Dropped] = []
        self.is_j1939 = _J1939.search(text) is not None
        self._by_id: dict[int, list[MessageText]] = {}
        self._pages_left = MAX_PAGES
        self._current: MessageText | None = None
        self._line = 1
        self._read(text)
        self.messages = [message for message in self.messages if message.name != UNASSIGNED]

    def note(self, line: int, flaw: str) -> None:
        self.flaws.append((line, flaw))

    def drop(self, line: int, message: MessageText | None, signal: str, reason: str) -> None:
        self.note(line, f"{signal} is left out: {reason}")
        self.dropped.append(Dropped(message.name if message else "", signal, f"line {line}: {reason}"))

    def _read(self, text: str) -> None:
        readers = {
            "BO_": self._message,
            "SG_": self._signal,
            "CM_": self._comment,
            "BA_": self._attribute,
            "VAL_": self._choices,
            "SIG_VALTYPE_": self._value_type,
            "SG_MUL_VAL_": self._pages,
        }
        position = 0
        keywords = list(_KEYWORD.finditer(text))
        for keyword, end in zip(keywords, [*(k.start() for k in keywords[1:]), len(text)], strict=False):
            self._line += text.count("\n", position, keyword.start())
            position = keyword.start()
            try:
                readers[keyword[1]](text[keyword.end() : min(end, position + MAX_STATEMENT_CHARS)])
            except (ValueError, OverflowError):
                self.note(self._line, f"this {keyword[1]} line is not understood")

    def _message(self, body: str) -> None:
        self._current = None
        dbc_id, name, length = _groups(_MESSAGE, body)
        message = MessageText(self._line, int(dbc_id, 16 if "x" in dbc_id.lower() else 10), name.strip(), int(length))
        if message.dbc_id >> 32:
            raise ValueError(dbc_id)
        if message.length > MAX_MESSAGE_BYTES:
            self.note(self._line, f"{message.name} has {length} bytes; the limit is {MAX_MESSAGE_BYTES}")
            message.length = MAX_MESSAGE_BYTES
        if same_id := self._by_id.setdefault(message.dbc_id, []):
            self.note(self._line, f"{message.name} has the same id as {same_id[0].name}")
        same_id.append(message)
        self.messages.append(message)
        self._current = message

    def _signal(self, body: str) -> None:
        name = re.split(r"[\s:]", body, maxsplit=1)[0][:200]
        try:
            signal = _parse_signal(self._line, body)
        except ValueError:
            self.drop(self._line, self._current, name, "its line is not understood")
            return
        if self._current is None:
            self.drop(self._line, self._current, name, "the line of its message (BO_) is missing or not understood")
        elif name in self._current.signals:
            self.drop(self._line, self._current, name, f"{self._current.name} already has a signal of that name")
        elif len(self._current.signals) == MAX_SIGNALS:
            self.drop(self._line, self._current, name, f"a message may have at most {MAX_SIGNALS} signals")
        else:
            self._current.signals[signal.name] = signal

    def _find_message(self, dbc_id: str, signal: str = "") -> MessageText | None:
        return next((each for each in self._by_id.get(int(dbc_id), ()) if not signal or signal in each.signals), None)

    def _find(self, dbc_id: str, name: str) -> SignalText | None:
        message = self._find_message(dbc_id, name)
        return message.signals.get(name) if message else None

    def _comment(self, body: str) -> None:
        if match := _COMMENT.match(body):
            target = self._find_message(match[1]) if match[1] else self._find(match[2], match[3])
            if target:
                target.comment = match[4].replace('\\"', '"')

    def _attribute(self, body: str) -> None:
        if match := _ATTRIBUTE.match(body):
            target = self._find_message(match[2]) if match[2] else self._find(match[3], match[4])
            if target and match[1] != "GenMsgCycleTime":
                target.name = match[5]
            elif isinstance(target, MessageText):
                target.cycle_time_ms = int(float(match[5])) or None

    def _choices(self, body: str) -> None:
        match = _ABOUT_SIGNAL.match(body)
        if match and (signal := self._find(match[1], match[2])):
            pairs = re.findall(r"(?<![\d.])(-?\d++)\s*+" + _QUOTED, match[3].partition(";\n")[0])
            signal.choices = {int(value): name.replace('\\"', '"') for value, name in pairs}

    def _value_type(self, body: str) -> None:
        dbc_id, name, kind = _groups(_ABOUT_SIGNAL, body)
        if signal := self._find(dbc_id, name):
            signal.is_float = kind.startswith(("1", "2"))

    def _pages(self, body: str) -> None:
        dbc_id, name, rest = _groups(_ABOUT_SIGNAL, body)
        multiplexer, spans = rest.partition(";")[0].split(maxsplit=1)
        ranges = [range(int(low), int(high) + 1) for low, high in (span.split("-") for span in spans.split(","))]
        if message := self._find_message(dbc_id, name):
            signal, count = message.signals[name], sum(map(len, ranges))
            if 0 < count <= self._pages_left:
                self._pages_left -= count
                signal.multiplexer = multiplexer
                signal.pages.update(*ranges)
            else:
                reason = f"its range of multiplexer values is empty, or past the file's limit of {MAX_PAGES}"
                self.drop(self._line, message, message.signals.pop(name).name, reason)


def _groups(pattern: re.Pattern[str], body: str) -> tuple[str, ...]:
    if match := pattern.match(body):
        return match.groups("")
    raise ValueError(body)


def _number(text: str) -> float:
    """Whole numbers stay integers, so that cantools decodes them exactly."""
    value = float(text)
    if not math.isfinite(value):
        raise ValueError(text)
    return int(text) if text.strip().lstrip("+-").isdecimal() else value


def _bound(text: str) -> float:
    """A signal's minimum or maximum. Editors write infinities and blanks here, and decoding needs neither."""
    try:
        return _number(text)
    except ValueError:
        return 0


def _parse_signal(line: int, body: str) -> SignalText:
    name, page, mark, start, length, order, sign, scale, offset, minimum, maximum, unit = _groups(_SIGNAL, body)
    return SignalText(
        line=line,
        name=name,
        start=int(start),
        length=int(length),
        big_endian=order == "0",
        signed=sign == "-",
        scale=_number(scale),
        offset=_number(offset),
        minimum=_bound(minimum),
        maximum=_bound(maximum),
        unit=unit,
        is_multiplexer=bool(mark),
        pages={int(page)} if page else set(),
    )
