import itertools
import math
import os
import random
import subprocess
import sys

import cantools
import numpy as np
import pytest

from bmsd.bus.frames import ERROR, EXTENDED, FD, NO_FRAMES, REMOTE, from_rows
from bmsd.decode.decoder import Counts, Decoder
from bmsd.errors import BmsdError
from bmsd.packfile.spec import load_pack
from bmsd.readings import CELL_VOLTAGE, CURRENT, TEMPERATURE
from tests.packfile.layouts import FOUR_CELLS, cells, frames, message, pack, plain, read, signal, words, write_pack
from tests.support import ROOT

CELLS = 'cell_voltage = "Cell{n}"'


def random_database(rng):
    """Messages of random signals in both byte orders, some under two levels of multiplexers."""
    parts, extras, sizes, count = [], [], {}, 0
    for place, can_id in enumerate([0x123, 0x7FF, 0x18FF50E5, 0x800]):
        dbc_id, size = can_id + 2**31 * (can_id > 0x7FF), rng.choice([3, 8, 8, 12, 64])
        sizes[can_id], multiplexed = size, place % 2
        lines = [plain("Outer", 0, 2, page="M"), plain("Inner", 7, 2, form="0+", page="m1M")] * multiplexed
        extras += [f"SG_MUL_VAL_ {dbc_id} Inner Outer 1-1, 3-3;\n"] * multiplexed
        order = rng.choice("01")
        for parent, pages in (
            [("Outer", "0-0"), ("Outer", "2-2"), ("Inner", "0-2"), ("Inner", "3-3")] if multiplexed else [("", "")]
        ):
            bit = 8 * multiplexed + rng.randrange(8)
            while (
                length := rng.choice([1, 2, 7, 8, 12, 14, 16, 17, 31, 32, 32, 33, 57, 63, 64, 64])
            ) + bit <= 8 * size or bit < 16:
                length = min(length, 8 * size - bit)
                lines.append(
                    signal(
                        f"Cell{count}",
                        bit ^ 7 if order == "0" else bit,
                        length,
                        unit="V",
                        form=order + rng.choice("+-"),
                        scale=rng.choice([1, 0.001, -0.25]),
                        offset=rng.choice([0, -40, 2.1]),
                        page=f"m{pages[0]}" if parent else "",
                    )
                )
                extras += [f"SG_MUL_VAL_ {dbc_id} Cell{count} {parent} {pages};\n"] * multiplexed
                if length in (32, 64) and rng.random() < 0.6:
                    extras.append(f"SIG_VALTYPE_ {dbc_id} Cell{count} : {length // 32};\n")
                bit, count = bit + length + rng.randrange(4), count + 1
        parts.append(message(can_id, f"Message{place}", *lines, length=size))
    return "".join(parts + extras), sizes, count


@pytest.mark.parametrize("seed", range(12))
def test_random_frames_decode_as_cantools_decodes_them(tmp_path, seed):
    rng = random.Random(seed)
    dbc, sizes, count = random_database(rng)
    spec = pack(tmp_path, dbc, CELLS, count)
    database = cantools.database.load_file(tmp_path / "pack.dbc", strict=False)
    fills = [rng.randbytes] * 6 + [bytes, lambda size: b"\xff" * size]
    sent = [(can_id, rng.choice(fills)(sizes[can_id])) for can_id in rng.choices(list(sizes), k=120)]

    readings = Decoder(spec).decode(frames(*sent, step_s=1))

    wanted = [
        (place, number, value if math.isfinite(value) else math.nan)
        for place, (can_id, data) in enumerate(sent)
        for number, value in sorted(
            (int(name[4:]), float(value))
            for name, value in database.get_message_by_frame_id(can_id).decode(data).items()
            if name.startswith("Cell")
        )
    ]
    got = sorted(zip(readings["time_s"], readings["index"], readings["value"], strict=True), key=lambda each: each[:2])
    assert len(wanted) > 100
    np.testing.assert_allclose(got, wanted, rtol=1e-12, atol=1e-12)


@pytest.mark.slow
def test_the_kernel_also_runs_as_plain_python():
    test = f"{__file__}::test_random_frames_decode_as_cantools_decodes_them[1]"
    command = [
        sys.executable,
        "-m",
        "pytest",
        "-q",
        "-p",
        "no:cacheprovider",
        test,
        f"{__file__}::test_a_reply_is_read_when_whole",
    ]
    done = subprocess.run(
        command, cwd=ROOT, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout


def test_frames_that_are_of_no_use_are_counted_and_give_no_reading(tmp_path):
    decoder, data = Decoder(pack(tmp_path, FOUR_CELLS, CELLS)), words(3600, 3601, 3602, 3603)
    rows = [
        (0x200, 0, data[:7]),
        (0x200, 0, b""),
        (0x201, 0, data),
        (0x200, EXTENDED, data),
        (0x200, ERROR, data),
        (0x200, REMOTE, b""),
    ]
    assert not len(decoder.decode(from_rows([(0.0, *row, "") for row in rows])))
    assert decoder.counts == Counts(frames=6, short=2, unknown=2, error=1, remote=1)


def test_a_padded_frame_is_read(tmp_path):
    padded = from_rows([(0.0, 0x200, FD, words(3600, 3601, 3602, 3603) + b"\xaa" * 4, "")])
    assert Decoder(pack(tmp_path, FOUR_CELLS, CELLS)).decode(padded)["value"] == pytest.approx(
        [3.6, 3.601, 3.602, 3.603]
    )


def test_no_frames_give_no_readings(tmp_path):
    assert len(Decoder(pack(tmp_path, FOUR_CELLS, CELLS)).decode(NO_FRAMES)) == 0


def test_a_frame_gives_its_current_and_temperature_before_its_cells(tmp_path):
    dbc = message(0x200, "All", cells(1), signal("Heat", 16, unit="C"), signal("Amps", 32, unit="A"))
    spec = pack(tmp_path, dbc, f'{CELLS}\ntemperature = "Heat"\ncurrent = "Amps"', 1)
    assert Decoder(spec).decode(frames((0x200, bytes(8))))["kind"].tolist() == [CURRENT, TEMPERATURE, CELL_VOLTAGE]


def test_like_packs_share_a_bus_by_their_id_offset(tmp_path):
    sent = [(0x200, words(3600, 0, 0, 0)), (0x210, words(3700, 0, 0, 0))]
    second = pack(tmp_path, FOUR_CELLS, CELLS, 1, id_offset=0x10)
    assert read(pack(tmp_path, FOUR_CELLS, CELLS, 1), *sent) == [(0, 3.6)]
    assert read(second, *sent) == [(0, 3.7)]
    assert Decoder(second).ids == ((0x110, False), (0x210, False))


@pytest.mark.parametrize(
    ("setting", "channel", "count"), [('"can1"', "can1", 4), ('"can1"', "can0", 0), ('"can1"', "", 4), (2, "2", 4)]
)
def test_a_pack_hears_only_its_channel(tmp_path, setting, channel, count):
    decoder = Decoder(pack(tmp_path, FOUR_CELLS, CELLS, top=f"channel = {setting}"))
    assert len(decoder.decode(frames((0x200, bytes(8)), channel=channel))) == count


@pytest.mark.parametrize(
    ("sent", "channel", "cause"),
    [
        ((0x300, bytes(8)), "can1", "none of 1 frames has one of its ids (0x100, 0x200)"),
        ((0x200, bytes(6)), "can1", "shorter than pack.dbc says"),
        ((0x200, bytes(8)), "can0", "set channel to one of can0"),
    ],
)
def test_silence_is_explained(tmp_path, sent, channel, cause):
    decoder = Decoder(pack(tmp_path, FOUR_CELLS, CELLS, top='channel = "can1"'))
    decoder.decode(frames(sent, channel=channel))
    assert cause in decoder.why_silent()


def test_a_pack_of_table_columns_cannot_decode_frames(tmp_path):
    with pytest.raises(BmsdError, match="has no dbc"):
        Decoder(load_pack(write_pack(tmp_path, CELLS, dbc="")))


VOLTS = list(range(3600, 3660))
REPLY = b"\x61\x02" + words(*VOLTS)


@pytest.fixture
def polled(tmp_path):
    """60 cells in one reply of 18 frames, so that the sequence number wraps."""
    dbc = message(
        0x7BB,
        "Reply",
        plain("Group", 7, 16, form="0+", page="M"),
        cells(*range(60), first_bit=16, page="m24834"),
        length=122,
    )
    return pack(tmp_path, dbc, CELLS, 60, top='isotp = ["Reply"]')


def segments(payload, size=8):
    first, rest = payload[: size - 2], payload[size - 2 :]
    parts = [bytes([0x10 | len(payload) >> 8, len(payload) & 255]) + first]
    for number, start in enumerate(range(0, len(rest), size - 1), 1):
        parts.append(bytes([0x20 | number % 16]) + rest[start : start + size - 1])
    return [(0x7BB, part) for part in parts]


@pytest.mark.parametrize("size", [8, 64])
def test_a_reply_is_read_when_whole(polled, size):
    sent = segments(REPLY, size)
    decoder, batch = Decoder(polled), frames(*sent)
    assert not len(decoder.decode(batch[:-1]))
    readings = decoder.decode(batch[-1:])
    assert readings["value"] * 1000 == pytest.approx(VOLTS)
    assert readings["time_s"] == pytest.approx(batch.time_s[-1])
    assert readings["time_s"] - readings["delay_s"] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(
    "damage",
    [
        lambda sent: sent[:5] + sent[6:],
        lambda sent: sent[:6] + sent[5:],
        lambda sent: sent[:9],
        lambda sent: [*sent[:4], sent[5], sent[4], *sent[6:]],
        lambda sent: [*sent[:4], (0x7BB, sent[4][1][:6]), *sent[5:]],
    ],
    ids=["lost", "repeated", "cut", "swapped", "short"],
)
def test_a_damaged_reply_is_dropped_and_the_next_is_read(polled, damage):
    decoder = Decoder(polled)
    readings = decoder.decode(frames(*damage(segments(b"\x61\x02" + bytes(120))), *segments(REPLY)))
    assert readings["value"] * 1000 == pytest.approx(VOLTS)
    assert decoder.counts.damaged == 1


def test_the_halves_of_two_replies_are_not_joined_over_a_pause(polled):
    batch = frames(*segments(REPLY))
    batch.time_s[9:] += 4
    assert not len(Decoder(polled).decode(batch))


def test_other_replies_give_no_reading(polled):
    decoder = Decoder(polled)
    refusal, flow_control = (0x7BB, b"\x03\x7f\x21\x12"), (0x7BB, b"\x30" + bytes(7))
    sent = [*segments(REPLY), refusal, flow_control, *segments(b"\x61\x01" + REPLY[2:]), *segments(REPLY[:50])]
    assert len(decoder.decode(frames(*sent))) == len(VOLTS)
    assert (decoder.counts.short, decoder.counts.damaged) == (1, 0)


@pytest.mark.parametrize("single", [b"\x04\x62\x07\x10\x0e\xaa\xaa\xaa", b"\x00\x0a\x62\x07\x10\x0e" + bytes(6)])
def test_a_reply_in_one_frame_may_carry_an_index(tmp_path, single):
    dbc = message(0x7BB, "Reply", plain("Which", 8), cells(0, first_bit=16), length=4)
    spec = pack(tmp_path, dbc, 'cell_voltage = { signal = "Cell0", index = "Which" }', 8, top='isotp = "Reply"')
    assert read(spec, (0x7BB, single)) == [(7, 3.6)]


@pytest.mark.parametrize("seed", range(3))
def test_noise_gives_the_same_readings_however_it_is_batched(polled, seed):
    rng = random.Random(seed)
    sent = []
    for _ in range(60):
        noise = [(rng.choice([0x7BB, 0x100]), rng.randbytes(rng.randrange(9))) for _ in range(rng.randrange(30))]
        sent += noise + segments(REPLY)
    batch, whole, cut = frames(*sent), Decoder(polled), Decoder(polled)
    edges = [0, *sorted(rng.choices(range(len(batch)), k=200)), len(batch)]
    parts = np.concatenate([cut.decode(batch[start:end]) for start, end in itertools.pairwise(edges)])
    readings = whole.decode(batch)
    assert (readings["kind"] == CELL_VOLTAGE).sum() == 60 * len(VOLTS)
    assert readings.tolist() == parts.tolist()
    assert whole.counts == cut.counts


def test_a_batch_may_hold_far_more_readings_than_frames():
    readings = Decoder(load_pack("bmsd")).decode(frames(*[(0x303, b"\x01\x00" + b"\xff" * 6)] * 500))
    assert readings["index"].tolist() == list(range(48, 96)) * 500
