import contextlib

import pytest

from bmsd.bus.frames import NO_FRAMES, concatenate, from_rows
from bmsd.cli.run import _by_channel
from bmsd.errors import BmsdError
from bmsd.packfile.spec import load_pack
from bmsd.service.config import read_config
from bmsd.service.live import Live, plan_buses
from bmsd.service.settings import StateSettings
from bmsd.service.two_buses import Merger
from harness.adapter import Adapter
from harness.process import serving


def at(*times_s):
    return from_rows([(time_s, 1, 0, b"", "the adapter's own name") for time_s in times_s])


def test_frames_wait_until_both_buses_have_been_read_past_them():
    heard = []
    merger = Merger(lambda frames, _: heard.append(frames))
    first, second = merger.inlet("a"), merger.inlet("b")
    first(at(1.0, 3.0, 5.0), 5.0)
    second(at(2.0), 3.5)
    assert [(row[0], row[-1]) for row in concatenate(heard).rows()] == [(1.0, "a"), (2.0, "b"), (3.0, "a")]
    second(NO_FRAMES, 9.0)
    assert concatenate(heard).time_s.tolist() == [1.0, 2.0, 3.0, 5.0]


def test_the_flags_open_each_of_the_packs_channels_unless_one_is_given():
    spec = load_pack("mg5")
    assert sorted(_by_channel([spec], "socketcan", None)) == ["can0", "can1"]
    assert list(_by_channel([spec], "socketcan", "vcan0")) == ["vcan0"]


def config(folder, *buses):
    tables = (
        f'[[bus]]\ninterface = "slcan"\nchannel = "{name}"\n[[bus.pack]]\npack = "mg5"\n{more}\n'
        for name, more in buses
    )
    (path := folder / "bmsd.toml").write_text("".join(tables))
    return path


@pytest.mark.parametrize(
    ("second", "cause"),
    [("", 'with pack_channel = "NAME"'), ('pack_channel = "can1"\ncapacity_ah = 5', "with different settings")],
)
def test_a_pack_that_is_listed_amiss_is_refused(tmp_path, second, cause):
    path = config(tmp_path, ("loop://a", 'pack_channel = "can0"'), ("loop://b", second))
    with pytest.raises(BmsdError, match=cause), contextlib.ExitStack() as resources:
        Live(plan_buses(read_config(path), path), StateSettings(dir=tmp_path), resources)


@pytest.mark.slow
def test_one_live_pack_takes_its_current_and_its_cells_from_two_adapters(tmp_path):
    status, decoy = bytes.fromhex("00000221062F4DE3"), bytes.fromhex("00000221062F0000")
    cells = [(0.0, 0x3BE, 0, bytes([0, 0x43, 0x08, 0xF7, 0, cell, 0, 0]), "") for cell in range(120)]
    with Adapter() as outer, Adapter() as inner:
        path = config(tmp_path, (outer.channel, 'pack_channel = "can0"'), (inner.channel, 'pack_channel = "can1"'))
        with serving("run", "--config", path, "--state-dir", tmp_path / "state") as service:
            outer.plug_in()
            inner.plug_in()
            outer.send(from_rows([(0.0, 0x3AC, 0, status, "")] * 3))
            inner.send(from_rows([(0.0, 0x3AC, 0, decoy, "")] * 3 + cells))
            pack = service.pack("mg5", until=lambda pack: pack["voltage_v"] and pack["current_a"])
    assert (pack["current_a"], pack["voltage_v"]) == pytest.approx((-3.05, 120 * 3.295))
