"""Frames to readings. The result does not depend on how the frames are cut into batches."""

import logging
from dataclasses import dataclass

import numpy as np

from bmsd.arrays import Bools, Records, new_records
from bmsd.bus.frames import MAX_CHANNELS, Frames
from bmsd.decode.isotp import MAX_REPLY_BYTES, REPLY
from bmsd.decode.kernel import LATCHED, MESSAGE_TALLY, TALLY, decode
from bmsd.errors import BmsdError
from bmsd.packfile.program import NONE, BusLayout, id_text
from bmsd.packfile.spec import PackSpec
from bmsd.readings import READING
from bmsd.validation import shown

log = logging.getLogger(__name__)

_USUAL_READINGS_A_FRAME = 4  # sizes the first block of output; a batch that makes more gets further blocks
_READING = new_records(0, READING).dtype
_LISTED_IDS = 6
_ANY_CHANNEL = np.ones((MAX_CHANNELS, 1), np.bool_)


@dataclass(frozen=True, slots=True)
class Counts:
    """Frames since the start."""

    frames: int = 0
    """All frames, including those that are counted below."""
    short: int = 0
    unknown: int = 0
    """Of another id, or on another channel."""
    error: int = 0
    remote: int = 0
    damaged: int = 0
    """Frames with a wrong checksum, and ISO-TP replies that never came whole."""


class Decoder:
    """Keeps, from one batch to the next, the unfinished ISO-TP replies, the flags of other messages, and counts."""

    def __init__(self, spec: PackSpec | BusLayout) -> None:
        """`bmsd init` passes a layout with no pack, to try out signals before there is a pack file."""
        if isinstance(spec, BusLayout):
            layout, channel = spec, None
        elif isinstance(spec.layout, BusLayout):
            layout, channel = spec.layout, spec.channel
        else:
            raise BmsdError(
                f'{spec.path or spec.name}: the pack file has no dbc = "FILE", so its signals are the columns of a'
                " table; add its DBC to decode CAN frames"
            )
        self.layout = layout
        self.ids = layout.ids
        """Each id that the pack uses, and whether it has 29 bits."""
        self.message_tallies = new_records(len(layout.messages), MESSAGE_TALLY)
        """The counts of frames for each of `ids`."""
        self.channel, self._channels_seen = channel, set[str]()
        self._channels = layout.channels or ((channel,) if channel else ())
        self._may_mix_senders = layout.transport.j1939
        self._frames = 0
        self._tally = new_records(1, TALLY)
        self._replies = new_records(int((layout.messages["reply"] != NONE).sum()), REPLY)
        buffers = np.zeros((len(self._replies), MAX_REPLY_BYTES), np.uint8)
        latches = new_records(layout.latch_count, LATCHED)
        latches["value"] = np.nan
        self._state = (self._replies, buffers, latches, self._tally, self.message_tallies)
        self._program = (layout.messages, layout.fields, layout.tests, layout.spans, layout.bits)
        self._room = _most_readings_a_frame(layout)

    def decode(self, frames: Frames) -> Records:
        """READING records, in the order of the frames."""
        arrays = (frames.time_s, frames.can_id, frames.flags, frames.length, frames.data, frames.channel)
        on_channel = self._on_channel(frames.channel_names)
        self._frames += len(frames)
        blocks: list[Records] = []
        done = 0
        while not blocks or done < len(frames):
            out = np.zeros((len(frames) - done) * _USUAL_READINGS_A_FRAME + self._room, _READING)
            done, count = decode(arrays, on_channel, self._program, self._state, done, out, self._room)
            blocks.append(out[:count])
        if self._may_mix_senders and (problem := self.mixed_senders()):
            log.warning("%s.", problem)
            self._may_mix_senders = False
        return blocks[0] if len(blocks) == 1 else np.concatenate(blocks, dtype=_READING)

    @property
    def counts(self) -> Counts:
        tally = self._tally[0]
        return Counts(
            frames=self._frames,
            short=int(self.message_tallies["short"].sum()),
            unknown=int(tally.unknown + tally.other_channel),
            error=int(tally.error),
            remote=int(tally.remote),
            damaged=int(self.message_tallies["bad_checksum"].sum() + self._replies["broken"].sum()),
        )

    def mixed_senders(self) -> str | None:
        """What to tell the user if a J1939 message has come from two devices, whose values are then mixed."""
        for place in self.message_tallies["from_others"].nonzero()[0][:1]:
            first, other = self.message_tallies[["first_sender", "other_sender"]][place].tolist()
            return (
                f"{self.layout.message_names[place]} comes from the source addresses {first:#04x} and {other:#04x}, and"
                f" both are read as this pack; if they are two devices, choose one, as in source_address = {first:#04x}"
            )
        return None

    def why_silent(self) -> str:
        """Why the frames so far gave no reading, and what to do, as the end of a message."""
        counts, heard = self.counts, int(self.message_tallies["heard"].sum())
        if self._tally[0].other_channel and not heard:
            own, others = " or ".join(map(shown, self._channels)), sorted(self._channels_seen - {"", *self._channels})
            choice = ", ".join(others or self._channels)
            return f"its ids are not on the channel {own}; set channel to one of {choice}, or leave it out"
        if not heard:
            ids = ", ".join(id_text(*each) for each in self.ids[:_LISTED_IDS]) + ", …" * (len(self.ids) > _LISTED_IDS)
            may_be_j1939 = any(extended for _, extended in self.ids) and not self.layout.transport.j1939
            return (
                f"none of {counts.frames:,} frames has one of its ids ({ids}); `bmsd inspect` lists the ids that came"
            ) + ". If they differ only in J1939's priority or source address, add j1939 = true" * may_be_j1939
        if 2 * counts.short > heard:
            dbc = " or ".join(path.name for path in self.layout.dbcs)
            return (
                f"{counts.short:,} of its {heard:,} frames are shorter than {dbc} says; mend the DBC, or list the"
                " message in isotp if it is a reply that comes in several frames"
            )
        if counts.damaged:
            return f"{counts.damaged:,} of its frames or replies have a wrong checksum or are incomplete"
        return f"none of its {heard:,} frames has a multiplexer or index that the pack file reads; see `bmsd inspect`"

    def _on_channel(self, names: tuple[str, ...]) -> Bools:
        if not self._channels:
            return _ANY_CHANNEL
        self._channels_seen.update(names)
        return np.array([[name in (own, "") for own in self._channels] for name in names], np.bool_)


def _most_readings_a_frame(layout: BusLayout) -> int:
    most = 1
    for message in layout.messages:
        _, per_case = np.unique(layout.fields["case"][message.first_case : message.end_field], return_counts=True)
        most = max(most, int(message.first_case - message.first_field + per_case.max(initial=0)))
    return most
