from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bmsd import BmsdError
from bmsd.service.config import read_config

BUS = '[[bus]]\nchannel = "can0"\n'
PACK = '[[bus.pack]]\npack = "bmsd"\n'
WHOLE = """format = 1
[server]
host = "::1"
port = 9000
allowed_origins = ["HTTPS://Dash.Example.com:443/", "http://bmsd:8000"]
tls_cert = "tls/cert.pem"
tls_key = "/etc/key.pem"
[state]
dir = "~/state"
checkpoint_s = 5
history_mb = 0
[mqtt]
host = "broker"
tls = true
ca_file = "ca.pem"
[[bus]]
interface = "kvaser"
channel = 0
bitrate = 500_000
record = "zelle°.log"
options = { single_handle = true }
[[bus.pack]]
pack = "bmsd"
name = "left"
[[bus.pack]]
pack = "mine.toml"
id_offset = 0x10
"""


def read(folder, text, encoding="utf-8"):
    path = folder / "bmsd.toml"
    path.write_bytes(text.encode(encoding))
    return read_config(path)


def test_every_setting_is_read_and_paths_lead_from_the_file(tmp_path):
    config = read(tmp_path, WHOLE)
    assert (config.server.host, config.server.port) == ("::1", 9000)
    assert config.server.allowed_origins == ["https://dash.example.com", "http://bmsd:8000"]
    assert (config.server.tls_cert, config.server.tls_key) == (tmp_path / "tls/cert.pem", Path("/etc/key.pem"))
    assert (config.state.dir, config.state.checkpoint_s, config.state.history_mb) == (Path.home() / "state", 5, 0)
    assert config.mqtt.ca_file == tmp_path / "ca.pem"
    (bus,) = config.bus
    assert (bus.channel, bus.bitrate, bus.record) == ("0", 500000, tmp_path / "zelle°.log")
    assert bus.options == {"single_handle": True}
    assert [(pack.name, pack.id_offset) for pack in bus.pack] == [("left", None), (None, 16)]


def test_the_defaults_are_the_safe_ones(tmp_path):
    config = read(tmp_path, BUS + PACK)
    assert (config.server.host, config.server.allow_no_token, config.server.allowed_origins) == ("127.0.0.1", False, [])
    assert config.bus[0].listen_only
    assert config.mqtt is None


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_on_windows_reads_the_same(tmp_path, encoding):
    assert read(tmp_path, WHOLE.replace("\n", "\r\n"), encoding) == read(tmp_path, WHOLE)


def test_utf_8_with_a_line_added_in_a_code_page_keeps_its_names(tmp_path):
    (path := tmp_path / "bmsd.toml").write_bytes(f'{BUS}{PACK}name = "Zoë"\n'.encode() + "# 25 °C".encode("cp1252"))
    assert read_config(path).bus[0].pack[0].name == "Zoë"


def test_one_bus_or_pack_may_have_single_brackets(tmp_path):
    assert read(tmp_path, (BUS + PACK).replace("[[", "[").replace("]]", "]")) == read(tmp_path, BUS + PACK)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "bus is missing; add a [[bus]] table"),
        (BUS, "[[bus]] 1: pack is missing; add a [[bus.pack]] table"),
        (BUS + 'pack = "bmsd"', "[[bus]] 1: pack should be a [[bus.pack]] table"),
        ('[[bus]]\nchanel = "can0"\n' + PACK, '[[bus]] 1: unknown key "chanel"; did you mean "channel"?'),
        (BUS + PACK + BUS + PACK + PACK + "capacity = 3", '[[bus]] 2, [[bus.pack]] 2: unknown key "capacity"; did you'),
        (BUS + "ttyBaudrate = 9600\n" + PACK, "python-can's own go in options"),
        (BUS + PACK + "bitrate = 500000", 'unknown key "bitrate"; it belongs in [[bus]]'),
        ("port = 80\n" + BUS + PACK, "it belongs in [server] or [mqtt]"),
        (BUS + '[[pack]]\npack = "bmsd"', "write each pack as a [[bus.pack]] table"),
        ("[sever]\n" + BUS + PACK, 'did you mean "server"?'),
        ("[server]\nport = 70000\n" + BUS + PACK, "[server]: port is 70000, and should be less than or equal to 65535"),
        ("[server]\nport = true\n" + BUS + PACK, "[server]: port is true, and should be a number"),
        ('[server]\nallowed_origins = "*"\n' + BUS + PACK, '[server]: allowed_origins: "*" is not an origin'),
        ("[state]\ncheckpoint_s = nan\n" + BUS + PACK, "[state]: checkpoint_s is NaN, and should be a finite number"),
        ("[state]\ndir = 3\n" + BUS + PACK, "[state]: dir is 3, and should be a path in quotes"),
        ('[state]\ndir = "C:\\bmsd\\new"\n' + BUS + PACK, "write a backslash twice"),
        (BUS + 'bitrate = "500k"\n' + PACK, '[[bus]] 1: bitrate is "500k", and should be a valid integer'),
        ('[mqtt]\nhost = "b"\nca_file = "x"\n' + BUS + PACK, "[mqtt]: ca_file is for TLS; add tls = true"),
        ("format = 2\nnew = 1", "it has format 2, and this bmsd reads up to 1; upgrade bmsd"),
        ('name = "x"\n[signals]', "this is a pack file"),
        ("[server\n", "not valid TOML"),
        (f"```toml\n{BUS}```\n", "remove the lines with ```"),
        ("format =\N{NO-BREAK SPACE}1\n", "(at line 1, column 9); there is a no-break space"),
        ("[server]\nhost = “localhost”\n", "left double quotation mark"),
        ("[[bus]]\nchannel = can0\n", "text goes in quotes"),
        ('[state]\ndir = "C:\\Users"\n', "write a backslash twice"),
        ('[state]\ndir = "C:\\data"\n', "write a backslash twice"),
    ],
)
def test_a_mistake_is_named_with_its_place_and_remedy(tmp_path, text, message):
    with pytest.raises(BmsdError) as raised:
        read(tmp_path, text)
    assert str(raised.value).startswith(f"{tmp_path / 'bmsd.toml'}: ")
    assert message in str(raised.value)


@pytest.mark.parametrize(
    "text",
    [
        '[server]\ntoken = "hunter2"\n',
        '[mqtt]\nhost = "b"\nusername = "u"\npassword = ["hunter2"]\n',
        '[mqtt]\nhost = "mqtt://u:hunter2@b"\n',
        'mqtt = "mqtt://u:hunter2@b"\n',
    ],
)
def test_a_message_never_repeats_a_secret(tmp_path, text):
    with pytest.raises(BmsdError) as raised:
        read(tmp_path, text + BUS + PACK)
    assert "hunter2" not in str(raised.value)


VALUES = [
    '""',
    '"x"',
    '"~nobody-here"',
    '"\\u0000"',
    "-1",
    "1.5",
    "inf",
    "true",
    "[]",
    "[[1]]",
    "{a = 1}",
    "2020-01-01",
]


@settings(derandomize=True, max_examples=300, deadline=None, database=None)
@given(line=st.integers(0, WHOLE.count("\n") - 1), value=st.sampled_from(VALUES))
def test_any_value_anywhere_is_read_or_explained(tmp_path_factory, line, value):
    lines = WHOLE.splitlines()
    lines[line] = f"{lines[line].split('=')[0].strip('[] ')} = {value}"
    try:
        message = "read" * len(read(tmp_path_factory.getbasetemp(), "\n".join(lines)).bus)
    except BmsdError as error:
        message = str(error)
    assert message == "read" or "bmsd.toml: " in message
    assert not message.endswith("should")
