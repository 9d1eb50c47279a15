"""`init` on buses that a DBC alone does not describe."""

import pytest

from tests.commission.test_init import draft
from tests.commission.toy_pack import write_log
from tests.packfile.layouts import STATUS, cells, message, plain, signal, words, write_dbc

J1939 = message(0x18FF00FE, "Status", signal("Current", 0, unit="A", form="1-", scale=0.1)) + message(
    0x18FF01FE, "Cells", cells(1, 2, 3, 4)
)


def from_sources(*sources):
    return lambda amps, volts: [
        frame
        for source in sources
        for frame in (
            (0x0CFF0000 | source, words(round(10 * amps), 0, 0, 0)),
            (0x18FF0100 | source, words(*[round(1000 * volts)] * 4)),
        )
    ]


@pytest.mark.parametrize(("sources", "chosen"), [([0xF3], None), ([0xF3, 0xF4, 0xF4], 0xF4)])
def test_j1939_is_told_from_the_log(tmp_path, sources, chosen):
    found = draft(tmp_path, write_dbc(tmp_path, J1939), write_log(tmp_path, from_sources(*sources)))
    assert (found["j1939"], found.get("source_address"), found["cell_count"]) == (True, chosen, 4)


@pytest.mark.parametrize(("attribute", "is_j1939"), [('BA_ "ProtocolType" "J1939";\n', True), ("", False)])
def test_without_a_log_the_dbc_says_whether_it_is_j1939(tmp_path, attribute, is_j1939):
    assert ("j1939" in draft(tmp_path, write_dbc(tmp_path, J1939, attribute))) == is_j1939


@pytest.mark.parametrize(("length", "is_reply"), [(12, False), (13, True), (100, True)])
def test_without_a_log_a_length_that_can_fd_lacks_is_a_reply(tmp_path, length, is_reply):
    dbc = write_dbc(tmp_path, STATUS, message(0x7EC, "Cells", cells(*range(6)), length=length))
    assert ("isotp" in draft(tmp_path, dbc)) == is_reply


def test_a_reply_of_a_can_fd_length_is_told_from_its_frames(tmp_path):
    def send(amps, volts):
        reply = words(*[round(1000 * volts)] * 6)
        return [
            (0x100, words(round(10 * amps), 0, 0, 0)),
            (0x7EC, b"\x10\x0c" + reply[:6]),
            (0x7EC, b"\x21" + reply[6:]),
        ]

    dbc = write_dbc(tmp_path, STATUS, message(0x7EC, "Cells", cells(*range(6)), length=12))
    found = draft(tmp_path, dbc, write_log(tmp_path, send))
    assert (found["isotp"], found["cell_count"]) == (["Cells"], 6)


def test_frames_that_name_the_highest_cell_are_not_taken_for_that_cell(tmp_path):
    def send(amps, volts):
        numbered = [(0, 2), *((number + 10, number) for number in range(1, 5))]
        return [
            (0x100, words(round(10 * amps), 0, 0, 0)),
            *((0x200, words(kind, number, round(1000 * volts), 0)) for kind, number in numbered),
        ]

    dbc = message(0x200, "Cells", plain("Topic", 0), plain("CellNumber", 16), signal("CellVoltage", 32))
    found = draft(tmp_path, write_dbc(tmp_path, STATUS, dbc), write_log(tmp_path, send))
    assert (found["signals"]["cell_voltage"]["index"], found["cell_count"]) == ({"signal": "Topic", "first": 11}, 4)
