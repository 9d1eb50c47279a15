"""Small DBCs, pack files and frames, for tests of the pack file and the decoder."""

import numpy as np

from bmsd.bus.frames import EXTENDED, from_rows
from bmsd.decode.decoder import Decoder
from bmsd.packfile.spec import load_pack
from bmsd.readings import CELL_VOLTAGE

CURRENT_LINE = 'current = { signal = "Current", positive = "discharge" }'
SMALLEST_FILE = {
    "cell_count": 4,
    "cell_model": "generic-nmc",
    "capacity_ah": 10,
    "signals": {"cell_voltage": "Cell{n}", "current": "Current"},
}


def signal(name, start, length=16, *, unit="mV", form="1+", scale=1, offset=0, page=""):
    return f' SG_ {name} {page} : {start}|{length}@{form} ({scale},{offset}) [0|0] "{unit}" Vector__XXX\n'


def plain(name, start, length=8, **more):
    """A signal with no unit: a flag, a counter or a multiplexer."""
    return signal(name, start, length, unit="", **more)


def message(can_id, name, *signals, length=8):
    return f"BO_ {can_id + 2**31 * (can_id > 0x7FF)} {name}: {length} BMS\n{''.join(signals)}\n"


def cells(*numbers, name="Cell", first_bit=0, **more):
    return "".join(signal(f"{name}{number}", first_bit + 16 * k, **more) for k, number in enumerate(numbers))


STATUS = message(0x100, "Status", signal("Current", 0, unit="A", form="1-", scale=0.1))
FOUR_CELLS = message(0x200, "Cells", cells(1, 2, 3, 4))


def write_dbc(folder, *parts):
    path = folder / "pack.dbc"
    path.write_text('VERSION ""\n\nNS_ :\n\nBS_:\n\nBU_: BMS\n\n' + "".join(parts), encoding="utf-8")
    return path


def write_pack(folder, signals, cell_count=4, top="", dbc='dbc = "pack.dbc"'):
    """A current is added unless the signals have one."""
    path = folder / "pack.toml"
    current = "" if "current =" in signals else CURRENT_LINE
    path.write_text(
        f'{dbc}\ncell_count = {cell_count}\ncell_model = "generic-nmc"\ncapacity_ah = 10\n{top}\n'
        f"[signals]\n{current}\n{signals}\n",
        encoding="utf-8",
    )
    return path


def pack(folder, dbc, signals, cell_count=4, top="", **overrides):
    write_dbc(folder, STATUS, dbc)
    return load_pack(write_pack(folder, signals, cell_count, top), **overrides)


def words(*values):
    """Little-endian 16-bit values."""
    return b"".join((value & 0xFFFF).to_bytes(2, "little") for value in values)


def frames(*sent, step_s=0.01, channel=""):
    """From pairs of an id and its data."""
    return from_rows([(k * step_s, id_, EXTENDED * (id_ > 0x7FF), data, channel) for k, (id_, data) in enumerate(sent)])


def read(spec, *sent, kind=CELL_VOLTAGE):
    """Each reading of a kind as (index, value), with None for one that is marked invalid."""
    readings = Decoder(spec).decode(frames(*sent))
    return [
        (int(each["index"]), None if np.isnan(each["value"]) else round(float(each["value"]), 6))
        for each in readings[readings["kind"] == kind]
    ]
