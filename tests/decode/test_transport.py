"""ISO-TP's address byte and long lengths, replies that belong to a request, J1939, and packs on two buses."""

import random
import re

import pytest
from cantools import j1939

from bmsd.bus.frames import from_rows
from bmsd.decode.decoder import Decoder
from bmsd.errors import BmsdError
from bmsd.packfile.j1939 import parameter_group
from bmsd.packfile.spec import load_pack
from bmsd.readings import CELL_VOLTAGE, CURRENT
from tests.packfile.layouts import FOUR_CELLS, cells, frames, message, pack, read, words

CELLS = 'cell_voltage = "Cell{n}"'
MILLIVOLTS = range(3600, 3610)
REPLY = message(0x607, "Reply", cells(*range(10)), length=20)
TEN = [(cell, mv / 1000) for cell, mv in enumerate(MILLIVOLTS)]


def segments(payload, address=b"", size=8):
    """As ISO 15765-2 cuts a message up."""
    length = (0x1000 | len(payload)).to_bytes(2) if len(payload) < 4096 else b"\x10\x00" + len(payload).to_bytes(4)
    first, later = size - len(address + length), size - len(address) - 1
    parts = [address + length + payload[:first]]
    for number, start in enumerate(range(first, len(payload), later), 1):
        parts.append(address + bytes([0x20 | number % 16]) + payload[start : start + later])
    return [(0x607, part) for part in parts]


@pytest.mark.parametrize("size", [8, 12])
def test_replies_to_another_address_are_not_mixed_in(tmp_path, size):
    spec = pack(tmp_path, REPLY, CELLS, 10, top='isotp = { message = "Reply", address = 0xF4 }')
    ours, theirs = segments(words(*MILLIVOLTS), b"\xf4", size), segments(bytes(20), b"\xf1", size)
    assert read(spec, *(frame for pair in zip(ours, theirs, strict=True) for frame in pair), (0x607, b"")) == TEN


def test_a_reply_of_over_4095_bytes_is_read_as_far_as_the_dbc_describes_it(tmp_path):
    spec = pack(tmp_path, REPLY, CELLS, 10, top='isotp = "Reply"')
    assert read(spec, *segments(words(*MILLIVOLTS) + bytes(5000))) == TEN


@pytest.mark.parametrize("first", [b"\x10\x00\xff\xff\xff\xff\x00\x00", b"\x10\x00" + bytes(6), b"\x10\x00\x01"])
def test_a_long_reply_that_never_comes_whole_is_counted(tmp_path, first):
    decoder = Decoder(pack(tmp_path, REPLY, CELLS, 10, top='isotp = "Reply"'))
    assert len(decoder.decode(frames((0x607, first), *segments(words(*MILLIVOLTS))))) == 10
    assert decoder.counts.damaged == 1


def pick(number):
    return 0x6F4, bytes.fromhex("07053101AD6E") + bytes([number])


def answer(millivolts):
    return 0x607, bytes.fromhex("F4067103AD6E") + millivolts.to_bytes(2)


WAIT, FETCH = (0x607, bytes.fromhex("F4037F3178")), (0x6F4, bytes.fromhex("07043103AD6E"))


@pytest.mark.parametrize(
    ("sent", "wanted"),
    [
        ([pick(5), WAIT, FETCH, WAIT, answer(3700), pick(96), answer(3800)], [(4, 3.7), (95, 3.8)]),
        ([pick(5), pick(6), answer(3700)], [(5, 3.7)]),
        ([answer(3700)], []),
        ([pick(5), answer(3700), answer(3800)], [(4, 3.7)]),
        ([pick(5), pick(200), answer(3700)], []),
    ],
    ids=["in turn", "reply lost", "no request yet", "request lost", "no such cell"],
)
def test_a_reply_belongs_to_the_last_request_if_that_is_still_open(sent, wanted):
    assert read(load_pack("bmw-i3"), *sent) == wanted


def test_a_reply_long_after_its_request_is_of_no_cell():
    assert not len(Decoder(load_pack("bmw-i3")).decode(frames(pick(5), answer(3700), step_s=30)))


def test_the_parameter_group_is_that_of_cantools():
    for can_id in map(random.Random(0).getrandbits, [29] * 500):
        assert parameter_group(can_id) >> 8 == j1939.pgn_from_frame_id(can_id)


def one_cell(can_id, name="Cells", number=1):
    return message(can_id, name, cells(number))


def cell(can_id, millivolts=3600):
    return can_id, words(millivolts, 0, 0, 0)


@pytest.mark.parametrize(
    ("in_dbc", "top", "sent", "heard"),
    [
        (0x18FF01FE, "j1939 = true", 0x0CFF01F3, True),
        (0x18FF01FE, "", 0x18FF01F3, False),
        (0x18FF01FE, "j1939 = true", 0x18FF02FE, False),
        (0x18FF01FE, "j1939 = true", 0x19FF01FE, False),
        (0x18EFFEFE, "j1939 = true", 0x18EF27F3, True),
        (0x18FF01FE, "j1939 = true\nsource_address = 0xF3", 0x0CFF01F3, True),
        (0x18FF01FE, "j1939 = true\nsource_address = 0xF3", 0x18FF01FE, False),
    ],
)
def test_j1939_is_matched_by_its_parameter_group(tmp_path, in_dbc, top, sent, heard):
    assert read(pack(tmp_path, one_cell(in_dbc), CELLS, 1, top=top), cell(sent)) == [(0, 3.6)] * heard


def test_modules_that_send_one_group_are_told_apart_by_their_source(tmp_path):
    dbc = one_cell(0x18FF0110) + one_cell(0x18FF0111, "More", 2) + message(0x18FF0150, "Charger")
    sent = cell(0x0CFF0111, 3700), cell(0x0CFF0150, 1), cell(0x0CFF0110)
    assert read(pack(tmp_path, dbc, CELLS, 2, top="j1939 = true"), *sent) == [(1, 3.7), (0, 3.6)]


def test_two_devices_that_send_the_packs_group_are_named_once(tmp_path, caplog):
    decoder = Decoder(pack(tmp_path, one_cell(0x18FF01FE), CELLS, 1, top="j1939 = true"))
    for can_id in (0x18FF01F3, 0x0CFF01F3, 0x18FF01F4, 0x18FF01F4):
        decoder.decode(frames(cell(can_id)))
    assert caplog.text.count("Cells comes from the source addresses 0xf3 and 0xf4") == 1


ON_TWO_BUSES = 'cell_voltage = { signal = "Cell{n}", channel = "inner" }'


def test_one_id_may_be_another_message_on_each_bus(tmp_path):
    decoder = Decoder(pack(tmp_path, one_cell(0x100), ON_TWO_BUSES, 1, top='channel = "outer"'))
    sent = [(3600, "inner"), (25, "outer"), (7, "third")]
    readings = decoder.decode(from_rows([(0.0, 0x100, 0, words(raw, 0, 0, 0), channel) for raw, channel in sent]))
    assert (readings["kind"].tolist(), readings["value"].round(3).tolist()) == ([CELL_VOLTAGE, CURRENT], [3.6, 2.5])
    assert decoder.counts.unknown == 1


@pytest.mark.parametrize(
    ("top", "signals", "cause"),
    [
        ("", ON_TWO_BUSES, "signals.current: other signals name their channel, so this one needs one too"),
        ("source_address = 3", CELLS, "only J1939 has one; add j1939 = true"),
        ("j1939 = true", CELLS, "j1939 is for 29-bit ids"),
        ('isotp = [{ message = "Cells", address = 256 }]', CELLS, "isotp[0]: address is 256, and should be a whole"),
        ("", 'cell_voltage = { signal = "Cell1", index = "Current" }', "add from_request = true"),
    ],
)
def test_a_mistake_is_named_with_its_remedy(tmp_path, top, signals, cause):
    with pytest.raises(BmsdError, match=re.escape(cause)):
        pack(tmp_path, FOUR_CELLS, signals, top=top)
