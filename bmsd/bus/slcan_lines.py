"""Frames from a serial-line adapter's lines, many at once. Each is a letter, then id, length code and data in hex."""

from collections.abc import Sequence

import numpy as np

from bmsd.bus.frames import (
    CLASSIC_BYTES,
    EXTENDED,
    FD,
    FD_BYTES,
    FD_LENGTHS,
    MAX_EXTENDED_ID,
    MAX_STANDARD_ID,
    REMOTE,
    Frames,
)

LONGEST_LINE = 160
STANDARD_DIGITS, EXTENDED_DIGITS = 3, 8
STAMP_DIGITS = (0, 4, 8)
"""Some adapters append a timestamp."""

_LETTERS = {"t": 0, "r": REMOTE, "d": FD, "b": FD, "x": EXTENDED}
_LETTERS |= {letter.upper(): _LETTERS[letter] | EXTENDED for letter in "trdb"}
_NONE = 255
_FLAGS = np.array([_LETTERS.get(chr(byte), _NONE) for byte in range(256)], np.uint8)
"""What the first letter of a line says of its frame. Any other line answers a command."""
_DIGITS = bytes(int(chr(byte), 16) if chr(byte) in "0123456789abcdefABCDEF" else _NONE for byte in range(256))
_ENDS = bytes.maketrans(b"\n\a", b"\r\r")
_LENGTHS = np.array(
    [
        [0 if flags & REMOTE else size if flags & FD else min(size, CLASSIC_BYTES) for size in FD_LENGTHS]
        for flags in range(max(_LETTERS.values()) + 1)
    ]
)
"""By flags and length code."""
_IS_STAMP = np.isin(np.arange(max(STAMP_DIGITS) + 2), STAMP_DIGITS)
_ID_PLACES = np.arange(EXTENDED_DIGITS)


class SlcanLines:
    """Keeps an unfinished line for the next call."""

    def __init__(self, channel: str, unread: bytes) -> None:
        self.garbled = 0
        self._channel, self._rest = channel, unread

    def frames(self, pieces: Sequence[tuple[float, bytes]]) -> Frames:
        """Each piece is a time, and the bytes that had come by then."""
        text = b"".join([self._rest, *(data for _, data in pieces)]).translate(_ENDS)
        piece_ends = np.cumsum([len(data) for _, data in pieces]) + len(self._rest)
        self._rest = text[text.rfind(b"\r") + 1 :][:LONGEST_LINE]
        letters = np.frombuffer(text, np.uint8)
        digits = np.frombuffer((text + bytes(LONGEST_LINE)).translate(_DIGITS), np.uint8)  # a cut line reads on
        ends = (letters == ord("\r")).nonzero()[0]
        starts = np.concatenate([[0], ends + 1])[:-1]
        of_frames = _FLAGS[letters[starts]] != _NONE
        starts, ends = starts[of_frames], ends[of_frames]
        flags = _FLAGS[letters[starts]]

        extended = flags & EXTENDED != 0
        id_digits = np.where(extended, EXTENDED_DIGITS, STANDARD_DIGITS)
        can_id = digits[starts[:, None] + 1 + _ID_PLACES] % 16 @ 16 ** _ID_PLACES[::-1]
        can_id >>= 4 * (EXTENDED_DIGITS - id_digits)
        data_at = starts + id_digits + 2
        length = _LENGTHS[flags, digits[data_at - 1] % 16]
        data_end = data_at + 2 * length

        not_hex = (digits == _NONE).nonzero()[0]
        sound = not_hex[not_hex.searchsorted(starts + 1)] >= data_end
        sound &= _IS_STAMP.take(ends - data_end, mode="clip")
        sound &= can_id <= np.where(extended, MAX_EXTENDED_ID, MAX_STANDARD_ID)
        self.garbled += len(sound) - int(np.count_nonzero(sound))

        length = length[sound]
        places = np.arange(FD_BYTES if length.max(initial=0) > CLASSIC_BYTES else CLASSIC_BYTES)
        data = (16 * digits[:-1] + digits[1:])[data_at[sound, None] + 2 * places] * (places < length[:, None])
        return Frames(
            np.array([time_s for time_s, _ in pieces])[piece_ends.searchsorted(ends[sound], "right")],
            can_id[sound].astype(np.uint32),
            flags[sound],
            length.astype(np.uint8),
            data,
            np.zeros(len(length), np.uint8),
            (self._channel,),
        )
