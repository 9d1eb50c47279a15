import random
import re

import pytest

from bmsd.bus.frames import EXTENDED, FD, FD_LENGTHS, REMOTE, concatenate
from bmsd.bus.slcan_lines import SlcanLines
from tests.bus.logs import traffic
from tests.bus.test_live import slcan_bytes

LINE = re.compile(r"(?:[trdb]([0-7]\w\w)|[TRDBx]([01]\w{7}))(\w)(.*)".replace(r"\w", "[0-9a-fA-F]"), re.DOTALL)


def one_by_one(line):
    """The frame in a line, or None."""
    if not (match := LINE.fullmatch(line)):
        return None
    flags = EXTENDED * bool(match[2]) | REMOTE * (line[0] in "rR") | FD * (line[0] in "dbDB")
    code = int(match[3], 16)
    length = 0 if flags & REMOTE else FD_LENGTHS[code] if flags & FD else min(code, 8)
    data = re.fullmatch(f"([0-9a-fA-F]{{{2 * length}}})(?:.{{4}}){{0,2}}", match[4], re.DOTALL)
    return data and (int(match[1] or match[2], 16), flags, bytes.fromhex(data[1]))


@pytest.mark.parametrize("seed", range(5))
def test_damaged_lines_cut_anywhere_are_read_as_one_by_one_and_get_the_time_of_their_end(seed):
    chance, text = random.Random(seed), bytearray(slcan_bytes(traffic(400, fd=True, remote=True)))
    for _ in range(150):
        at = chance.randrange(len(text) - 5)
        text[at : at + chance.randrange(3)] = chance.choice([b"", b"\r", b"\a", b"\n", b"t", b"F", b"\xff", b"12ab"])
    cuts = [0, *sorted(chance.choices(range(len(text)), k=89)), len(text)]
    pieces = [(float(k), bytes(text[cuts[k] : cuts[k + 1]])) for k in range(90)]
    lines = SlcanLines("can0", b"")
    found = concatenate(lines.frames(pieces[k : k + 3]) for k in range(0, 90, 3))

    wanted, garbled = [], 0
    for match in re.finditer("([^\r\n\a]*)[\r\n\a]", text.decode("latin-1")):
        if frame := one_by_one(match[1]):
            wanted.append((float(sum(cut < match.end() for cut in cuts) - 1), *frame, "can0"))
        else:
            garbled += match[1].startswith(tuple("trdbxTRDB"))
    assert (list(found.rows()), lines.garbled) == (wanted, garbled)
    assert min(len(wanted), garbled) > 50
    assert all(array.flags.c_contiguous for array in (found.data, lines.frames([(0.0, b"t1230\r" * 2)]).data))
