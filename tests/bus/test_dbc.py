import random
import re

import cantools
import pytest

from bmsd import BmsdError
from bmsd.bus import dbc
from bmsd.bus.dbc import is_dbc, load_dbc
from tests.bus.damage import damaged
from tests.support import shared

SOUND = """VERSION ""

NS_ :
    CM_
    VAL_
    SG_MUL_VAL_

BS_:

BU_: BMS

BO_ 256 Pack: 8 BMS
 SG_ Current : 7|16@0- (0.1,-5) [-100|100] "A" Vector__XXX
 SG_ Heat : 16|8@1+ (1,-40) [0|0] "°C" Vector__XXX
 SG_ Power : 32|32@1- (1E-003,0) [0|0] "" Vector__XXX

BO_ 2566869221 Cells: 8 BMS
 SG_ Page M : 0|8@1+ (1,0) [0|0] "" Vector__XXX
 SG_ Sub m2M : 8|8@1+ (1,0) [0|0] "" Vector__XXX
 SG_ Cell0 m0 : 8|16@1+ (1,0) [0|0] "mV" Vector__XXX
 SG_ Cell1 m1 : 8|16@1+ (1,0) [0|0] "mV" Vector__XXX
 SG_ Cell2 m0 : 16|16@1+ (1,0) [0|0] "mV" Vector__XXX

BO_ 1979 Reply: 198 BMS
 SG_ Last : 1575|16@0+ (1,0) [0|0] "mV" Vector__XXX

CM_ SG_ 256 Current "Positive on \\"charge\\";
on two lines";
BA_DEF_ BO_ "GenMsgCycleTime" INT 0 65535;
BA_DEF_ SG_ "SystemSignalLongSymbol" STRING;
BA_ "GenMsgCycleTime" BO_ 256 100;
BA_ "SystemSignalLongSymbol" SG_ 256 Heat "HeatOfThePackUnderAVeryLongName";
VAL_ 256 Heat 255 "Not available" 254 "Error";
SIG_VALTYPE_ 256 Power : 1;
SG_MUL_VAL_ 2566869221 Sub Page 2-2;
SG_MUL_VAL_ 2566869221 Cell0 Page 0-0;
SG_MUL_VAL_ 2566869221 Cell1 Page 1-1, 4-6;
SG_MUL_VAL_ 2566869221 Cell2 Sub 0-0;
"""
FIELDS = (
    *("name", "start", "length", "byte_order", "is_signed", "is_float", "scale", "offset", "minimum", "maximum"),
    *("unit", "comment", "choices", "is_multiplexer", "multiplexer_signal"),
)


def described(database):
    return [
        (
            message.name,
            message.frame_id,
            message.is_extended_frame,
            message.length,
            message.cycle_time,
            *tuple(([getattr(s, name) for name in FIELDS], sorted(s.multiplexer_ids or [])) for s in message.signals),
        )
        for message in database.messages
    ]


def load(tmp_path, text, encoding="utf-8"):
    (path := tmp_path / "car.dbc").write_bytes(text.encode(encoding))
    return load_dbc(path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_a_sound_dbc_loads_as_cantools_loads_it_however_it_was_saved(encoding, line_end, tmp_path, caplog):
    loaded = load(tmp_path, SOUND.replace("\n", line_end), encoding)
    assert described(loaded.database) == described(cantools.database.load_string(SOUND, "dbc"))
    assert is_dbc(tmp_path / "car.dbc")
    assert not caplog.messages


@pytest.mark.parametrize("name", ["foxbms", "hytech-dbc", "bms_jikong_v2_1", "VWtest"])
def test_real_dbcs_load_as_cantools_loads_them(name):
    path = shared(f"data/dbc/{name}.dbc")
    theirs = cantools.database.load_string(dbc.read_text(path, dbc.MAX_DBC_BYTES), "dbc", strict=False)
    for message in theirs.messages:
        message.cycle_time = load_cycle_time(message)
    assert described(load_dbc(path).database) == described(theirs)


def load_cycle_time(message):
    """A message's own cycle time: the file's default says nothing of any one message."""
    return message.cycle_time if "GenMsgCycleTime" in (message.dbc.attributes or {}) else None


@pytest.mark.parametrize("name", ["dbc/imiev", "dbc/onyx_tesla_model3", "can/waterloo_fsae/2024CAR"])
def test_real_dbcs_that_cantools_refuses_keep_every_message(name):
    path = shared(f"data/{name}.dbc")
    wanted = re.findall(rb"(?m)^BO_ \d+ (?!VECTOR__INDEPENDENT)", path.read_bytes())
    assert len(load_dbc(path).database.messages) == len(wanted)


@pytest.mark.parametrize(
    ("sound", "flawed", "lost", "reason"),
    [
        ("7|16@0-", "56|16@0-", ["Current"], "line 13: it does not fit in the 8 bytes of Pack"),
        ("7|16@0-", "7|0@0-", ["Current"], "0 bits"),
        ("7|16@0-", "7|16@2-", ["Current"], "not understood"),
        ("(0.1,-5)", "(0,1,-5)", ["Current"], "not understood"),
        ("(0.1,-5)", "(0,-5)", ["Current"], "factor is 0"),
        ("32|32@1-", "32|24@1-", ["Power"], "float of 24 bits"),
        ("Sub m2M : 8|8", "Sub m2M : 63|8", ["Sub", "Cell2"], "does not fit"),
        ("Sub Page 2-2", "Sub Sub 2-2", ["Sub", "Cell2"], "circle"),
        ("1-1, 4-6", "0-4294967295", ["Cell1"], "multiplexer values"),
        ("BO_ 1979 Reply:", "BO_ Reply", ["Last"], "its message"),
    ],
)
def test_an_unsound_signal_is_left_out_with_its_reason_and_the_rest_is_kept(
    sound, flawed, lost, reason, tmp_path, caplog
):
    loaded = load(tmp_path, SOUND.replace(sound, flawed))
    assert [dropped.signal for dropped in loaded.dropped] == lost
    assert reason in loaded.dropped[0].reason
    assert sum(len(message.signals) for message in loaded.database.messages) == 9 - len(lost)
    assert len(caplog.messages) == 1


@pytest.mark.parametrize(
    ("sound", "flawed"),
    [
        ("VAL_ 256 Heat", "VAL_ 999 Absent"),
        ("Pack:", "0x100 (pack) :"),
        (" SG_ Cell0 m0 : 8|16@1+ (1,0) [0|0]", "SG_ Cell0 m0: 8 | 16 @1+ ( 1. , .0 ) [-1.#INF|]"),
        ('two lines";', "two lines, and no end"),
        ("BU_: BMS", "// a remark\nBU_: B-M.S\nrubbish"),
        ("2566869221", "419385573"),
        ("BO_ 1979", "BO_ 256"),
    ],
)
def test_flaws_that_do_not_touch_decoding_cost_no_signal(sound, flawed, tmp_path, caplog):
    loaded = load(tmp_path, SOUND.replace(sound, flawed))
    assert [len(message.signals) for message in loaded.database.messages] == [3, 5, 1]
    assert loaded.database.messages[0].get_signal_by_name("Power").is_float
    assert loaded.database.messages[1].is_extended_frame
    assert len(caplog.messages) <= 1


def test_signals_that_share_bits_are_kept_and_named(tmp_path):
    loaded = load(tmp_path, SOUND.replace("Cell1 Page 1-1", "Cell1 Page 0-1"))
    assert loaded.overlapping == {"Cell0": "Cell1", "Cell1": "Cell0"}
    assert not loaded.dropped


def test_a_file_that_is_no_dbc_or_too_large_is_refused(tmp_path, monkeypatch):
    with pytest.raises(BmsdError, match="no line defines a message"):
        load(tmp_path, "(0.1) can0 123#00\n")
    assert not is_dbc(tmp_path / "car.dbc")
    monkeypatch.setattr(dbc, "MAX_DBC_BYTES", 100)
    with pytest.raises(BmsdError, match="larger than the limit"):
        load(tmp_path, SOUND)


def test_a_damaged_dbc_gives_sound_signals_or_a_clear_error(tmp_path):
    noise, path, loaded = random.Random(0), tmp_path / "car.dbc", 0
    for _ in range(600):
        path.write_bytes(damaged(SOUND.encode(), noise).replace(b"\0", b""))
        try:
            messages = load_dbc(path).database.messages
        except BmsdError:
            continue
        loaded += 1
        for message in messages:
            assert all(0 <= signal.start < 8 * message.length and signal.length > 0 for signal in message.signals)
    assert loaded > 300
