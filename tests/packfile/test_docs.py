"""The pages on packs, held to the product."""

import csv
import json
import re
import shlex
import subprocess
import sys
import tomllib

import pytest

from bmsd.bus.frames import concatenate
from bmsd.bus.recording import Recording
from bmsd.packfile import schema, signals_table, sources
from bmsd.validation import keys_of
from harness.adapter import Adapter
from harness.process import PATIENCE_S, serving
from tests.packfile.layouts import SMALLEST_FILE
from tests.support import ROOT, run_bmsd

REFERENCE = (ROOT / "docs/reference/pack-file.md").read_text()
GUIDE = (ROOT / "docs/guides/connect-your-pack.md").read_text()
LIVE = "--interface socketcan --channel can0"


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page, re.MULTILINE | re.DOTALL)


def test_every_key_of_the_pack_file_is_documented():
    entries = (getattr(signals_table, name) for name in dir(signals_table) if name.endswith("Entry"))
    keys = {key for model in (schema.PackFile, signals_table.SignalsTable, *entries) for key in keys_of(model)}
    assert [key for key in keys if not re.search(rf"`\[?{key}\b", REFERENCE)] == []


@pytest.mark.parametrize("example", blocks(REFERENCE, "toml"), ids=lambda example: example.split()[0])
def test_an_example_uses_the_keys_as_the_reader_wants_them(example):
    content = tomllib.loads(example)
    signals = content.get("signals", {})
    signals = signals if "pack_voltage" in signals else SMALLEST_FILE["signals"] | signals
    read = schema.check_pack_file(SMALLEST_FILE | content | {"signals": signals}, "example").signals.sources("example")
    assert {source.kind for source in read} == {sources.KINDS[key] for key in signals if key != "time"}


@pytest.mark.slow
def test_the_guide_leads_from_a_dbc_and_a_log_to_live_estimates(tmp_path):
    """An slcan adapter on loopback stands in for can0."""
    commands = [line for block in blocks(GUIDE, "sh") for line in block.splitlines()]
    printed = ""
    for command in (command for command in commands if LIVE not in command):
        done = run_bmsd(*shlex.split(command)[1:], cwd=tmp_path)
        assert done.returncode == 0, done.stderr
        printed += done.stdout
    assert blocks(GUIDE, "text")[0] in printed
    assert set(blocks(GUIDE, "toml")[0].splitlines()) <= set((tmp_path / "kart.toml.bak").read_text().splitlines())

    frames = concatenate(Recording([tmp_path / "drive.log"]))[:500]
    inspect, run = (shlex.split(command.replace(LIVE, ""))[1:] for command in commands if LIVE in command)
    with Adapter() as adapter:
        command = [sys.executable, "-m", "bmsd", *inspect, *adapter.flags, "--json"]
        with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE) as process:
            adapter.plug_in()
            adapter.send(frames)
            found = json.loads(process.communicate(timeout=PATIENCE_S)[0])
    assert (found["frames"], found["pack"]["signals"]["cell_voltage"]["heard"]) == (500, 96)

    first_true_soc = float(next(csv.DictReader((tmp_path / "drive.truth.csv").read_text().splitlines()))["soc"])
    with Adapter() as adapter, serving(*run, *adapter.flags, cwd=tmp_path) as service:
        adapter.plug_in()
        adapter.send(frames)
        pack = service.pack("kart", until=lambda pack: all(cell["soc"] is not None for cell in pack["cells"]))
    assert pack["cells"][0]["soc"] == pytest.approx(first_true_soc, abs=0.1)
