"""The same traffic, written as each tool writes it."""

import random

import can

from bmsd.bus.frames import ERROR, EXTENDED, FD, REMOTE, concatenate, from_rows, to_messages
from bmsd.bus.recording import Recording

START_S = 1_700_000_000  # 2023-11-14 22:13:20 UTC


def traffic(count=60, fd=False, remote=False, error=False, seed=0):
    """Rows at whole milliseconds from 0. Each id keeps its length."""
    noise = random.Random(seed)
    kinds = [(0x102, 0, 8), (0x6F2, 0, 3), (0x023, 0, 1), (0x7FF, 0, 0), (0x18FF50E5, EXTENDED, 8)]
    kinds += [(0x300, FD, 12), (0x1ABCDEF0, FD | EXTENDED, 64)] * fd
    kinds += [(0x400, REMOTE, 0)] * remote + [(0, ERROR, 0)] * error
    rows, time_ms = [], 0
    for can_id, flags, length in (kinds * count)[: count - 1] + kinds[:1]:
        rows.append((time_ms / 1000, can_id, flags, noise.randbytes(length), "1"))
        time_ms += noise.randint(1, 40)
    return rows


def read(*paths, **options):
    return concatenate(Recording(paths, **options))


def content(rows):
    """What every format keeps of each frame. Error frames keep only that they are one."""
    return [(0, ERROR, b"") if flags & ERROR else (can_id, flags, data) for _, can_id, flags, data, _ in rows]


def with_python_can(path, rows):
    messages = to_messages(from_rows([(START_S + row[0], *row[1:]) for row in rows]))
    with can.Logger(path) as writer:
        for message in messages:
            message.channel = 0
            writer.on_message_received(message)
    return path


def spaced(data, gap=" "):
    return gap.join(f"{byte:02X}" for byte in data)


def ident(can_id, flags, short=3):
    return f"{can_id:0{8 if flags & EXTENDED else short}X}"


def _candump(t, can_id, flags, data, n, dt):
    mark = "#R" if flags & REMOTE else "##1" if flags & FD else "#"
    return f"({START_S + t:.6f}) can0 {'20000004' if flags & ERROR else ident(can_id, flags)}{mark}{data.hex().upper()}"


def _screen(stamp, extra=""):
    def line(t, can_id, flags, data, n, dt):
        length = f"[{len(data):02}]" if flags & FD else f" [{len(data)}]"
        tail = "remote request" if flags & REMOTE else f"{spaced(data)}   '{'.' * len(data)}'"
        frame = f"{ident(can_id, flags):>8}  {length}  {tail}"
        if flags & ERROR:
            frame = "20000004   [8]  00 04 00 00 00 00 00 00   ERRORFRAME\n\tcontroller-problem{rx-error-warning}"
        return f" {stamp(t, dt)}  can0  {extra}{frame}"

    return line


def _asc_decimal(t, can_id, flags, data, n, dt):
    name = f"{can_id}{'x' * bool(flags & EXTENDED)}"
    frame = "r" if flags & REMOTE else f"d {len(data)} {' '.join(map(str, data))}"
    half = f"   {dt / 2:.6f} 1  "
    return f"{half}Statistic: D 0 R 0 XD 0 XR 0 E 0 O 0 B 0.00%\n{half}Name{n}  Rx   {frame}  Length = 1 ID = {name}"


def _trc_1(layout):
    def line(t, can_id, flags, data, n, dt):
        tail = "0  RTR" if flags & REMOTE else f"{len(data)}  {spaced(data)} "
        return f"{n:6}) {1000 * t:11.1f} " + layout.format(ident(can_id, flags, 4)) + f"  {tail}"

    return line


def _trc_2(layout):
    def line(t, can_id, flags, data, n, dt):
        kind = "RR" if flags & REMOTE else "FB" if flags & FD else "ER" if flags & ERROR else "DT"
        fields = {"T": kind, "I": ident(can_id, flags, 4), "l": len(data), "L": can.util.len2dlc(len(data))}
        return f"{n:7} {1000 * t:13.3f} {layout.format(**fields)}  {spaced(data)}"

    return line


def _busmaster(clock, decimal=False):
    def line(t, can_id, flags, data, n, dt):
        ticks = round(1e4 * clock(t, dt))
        stamp = (
            f"{ticks // 36_000_000 % 24:02}:{ticks // 600_000 % 60:02}:{ticks // 10_000 % 60:02}:{ticks % 10_000:04}"
        )
        kind = ("x" if flags & EXTENDED else "s") + "r" * bool(flags & REMOTE)
        name, words = (can_id, " ".join(f"{b:03}" for b in data)) if decimal else (f"0x{can_id:03X}", spaced(data))
        return f"{stamp} Rx 1 {name} {kind} {len(data)} {words}"

    return line


def _canhacker(t, can_id, flags, data, n, dt):
    marks = 4 | bool(flags & EXTENDED) | 2 * bool(flags & REMOTE) | 16 * bool(flags & FD)
    stamp = f"{(t + 59.5) % 60:09.6f}".replace(".", ",")
    return f"{stamp}\t1\t{marks:08X}\t{ident(can_id, flags)}\t{len(data)}\t{spaced(data):23}\t00000000\t  .  \t"


def _gvret(t, can_id, flags, data, n, dt):
    extended = str(bool(flags & EXTENDED)).lower()
    return f"{round(t * 1e6)},{can_id:08X},{extended},Rx,0,{len(data)},{spaced(data.ljust(8, bytes(1)), ',')},"


def _semicolon(t, can_id, flags, data, n, dt):
    return f"{t:.4f};RX;0x{can_id:X};{len(data)};" + "".join(f"0x{byte:02X};" for byte in data) + ";" * (8 - len(data))


def _parser_flags(t, can_id, flags, data, n, dt):
    return f"1\t0\t{n}\tRX\t{round(1000 * t)}\t\t0x{can_id:08x}\t{len(data)}\t0x{spaced(data).lower()} \tDefault\t"


def _crtd(t, can_id, flags, data, n, dt):
    return f"{START_S + t:.6f} 2R{29 if flags & EXTENDED else 11} {can_id:X} {spaced(data).lower()}"


def _trc_head(version, columns=""):
    return f";$FILEVERSION={version}\n;$STARTTIME=45244.9259259259\n{columns and ';$COLUMNS=' + columns};\n".replace(
        "D;", "D\n;"
    )


def _busmaster_head(*modes):
    lines = ("BUSMASTER Ver 3.2.2", "START DATE AND TIME 14:11:2023 23:59:59:000", *modes)
    return "".join(f"***{line}***\n" for line in lines)


EVERYTHING = {"fd": True, "remote": True, "error": True}
REMOTES = {"remote": True}
TEXT_LOGS = {  # name: (the format's name, header, a frame's line, the frames that it can hold)
    "candump": ("candump", "", _candump, EVERYTHING),
    "screen -ta": ("candump screen", "", _screen(lambda t, dt: f"({START_S + t:.6f})"), EVERYTHING),
    "screen -tz -x": ("candump screen", "", _screen(lambda t, dt: f"({t:010.6f})", "RX B -  "), EVERYTHING),
    "screen -td": ("candump screen", "", _screen(lambda t, dt: f"({dt:010.6f})"), EVERYTHING),
    "screen -tA": ("candump screen", "", _screen(lambda t, dt: f"(2023-11-14 22:13:{20 + t:09.6f})"), EVERYTHING),
    "emulator": (
        "Battery-Emulator",
        "=~=~=~= PuTTY log 2025.05.22 12:41:16 =~=~=~=\n",
        lambda t, can_id, flags, data, n, dt: f"({t:.3f}) RX0 {can_id:X} [{len(data)}] {spaced(data)}",
        {"fd": True},
    ),
    "asc decimal relative": (
        "ASC",
        "date Die Mär 14 10:13:20.000 pm 2023\nbase dec  timestamps relative\ninternal events logged\n// version 9\n",
        _asc_decimal,
        REMOTES,
    ),
    "trc 1.0": ("TRC", ";#######\n", _trc_1("{}"), REMOTES),
    "trc 1.1": ("TRC", _trc_head("1.1"), _trc_1("Rx  {}"), REMOTES),
    "trc 1.2": ("TRC", _trc_head("1.2"), _trc_1("2  Rx  {}"), REMOTES),
    "trc 1.3": ("TRC", _trc_head("1.3"), _trc_1("2  Tx  {} -"), REMOTES),
    "trc 2.0": ("TRC", _trc_head("2.0", "N,O,T,I,d,l,D"), _trc_2("{T} {I} Rx {l}"), EVERYTHING),
    "trc 2.1": ("TRC", _trc_head("2.1", "N,O,T,B,I,d,R,L,D"), _trc_2("{T} 1 {I} Rx - {L}"), EVERYTHING),
    "trc 3.0": (
        "TRC",
        _trc_head("3.0", "N,O,T,B,I,d,R,V,S,A,r,s,L,D"),
        _trc_2("{T} 1 {I} Rx - - - - - - {L}"),
        EVERYTHING,
    ),
    "busmaster over midnight": (
        "BUSMASTER",
        _busmaster_head("HEX", "SYSTEM MODE"),
        _busmaster(lambda t, dt: 86399.5 + t),
        REMOTES,
    ),
    "busmaster absolute": ("BUSMASTER", _busmaster_head("ABSOLUTE MODE"), _busmaster(lambda t, dt: t), REMOTES),
    "busmaster decimal relative": (
        "BUSMASTER",
        _busmaster_head("DEC", "RELATIVE MODE"),
        _busmaster(lambda t, dt: dt, decimal=True),
        REMOTES,
    ),
    "crtd": ("CRTD", f"{START_S}.0 CXX OVMS CRTD\n{START_S}.0 1CEV Event vehicle.on\n", _crtd, {}),
    "canhacker": ("CANHacker", "@ TEXT @ 3 @ 64 @\n# $LocalTime=05:51:21\n", _canhacker, {"fd": True, "remote": True}),
    "canhacker 2": (
        "CANHacker",
        "Time   ID     DLC Data                    Comment\n",
        lambda t, can_id, flags, data, n, dt: f"{t:06.3f} {ident(can_id, flags)} {len(data)} {spaced(data)}",
        {},
    ),
    "gvret": ("GVRET", "Time Stamp,ID,Extended,Dir,Bus,LEN,D1,D2,D3,D4,D5,D6,D7,D8\n", _gvret, {"fd": True}),
    "semicolon": ("semicolon CSV", "Time_stamp;Type;ID;DLC;D0;D1;D2;D3;D4;D5;D6;D7;\n", _semicolon, {}),
    "parserflags": (
        "ParserFlags",
        "ParserFlags\tCh\tCounter\tT/R\tTime\tFlags\tCAN ID\tLen\tData\tParser Name\tdefault\n",
        _parser_flags,
        {},
    ),
}
UNTIMED_LOGS = {
    "screen": ("candump screen", "", _screen(lambda t, dt: ""), EVERYTHING),
    "id and data": ("ID and data CSV", "ID,Data Bytes\n", lambda t, i, f, data, n, dt: f"{i:08X},{spaced(data)} ", {}),
    "elm327": ("ELM327", ">ATMA\n", lambda t, can_id, f, data, n, dt: f"{can_id:03X}{spaced(data, '')}", {}),
    "elm327 spaced": ("ELM327", "", lambda t, can_id, f, data, n, dt: f"{can_id:03X} {spaced(data)} ", {}),
}


def text_log(name, rows=None):
    """The text of a log, and the rows in it."""
    _, header, line, holds = (TEXT_LOGS | UNTIMED_LOGS)[name]
    rows = traffic(**holds) if rows is None else rows
    if name.startswith("elm327"):
        rows = [row for row in rows if not row[2] & EXTENDED]
    before_s = [0, *(row[0] for row in rows)]
    return header + "".join(line(*row[:4], n + 1, row[0] - before_s[n]) + "\n" for n, row in enumerate(rows)), rows
