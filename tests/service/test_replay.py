import csv
import os
import pty
import signal
import subprocess
import sys
import time

import pytest

from bmsd.packfile.bundled import bundled_packs
from bmsd.sim.pack import START_S
from harness.process import PATIENCE_S, started, strict_json
from tests.support import run_bmsd, wait_for


@pytest.fixture(scope="module")
def full_speed(drive, tmp_path_factory):
    """The last document, and the rows of --out."""
    out = tmp_path_factory.mktemp("replay") / "out.csv"
    done = run_bmsd("replay", *drive, "--json", "--out", out, "--every", 7)
    assert done.returncode == 0, done.stderr
    return strict_json(done.stdout), out.read_text()


def test_paced_and_through_a_pipe_it_gives_the_same_numbers(drive, full_speed, tmp_path):
    log, *pack = drive
    flags = ("--json", "--speed", 400, "--out", tmp_path / "out.csv", "--every", 7)
    began_s = time.monotonic()
    done = run_bmsd("replay", "-", *pack, *flags, input=log.read_text())
    assert time.monotonic() - began_s > 600 / 400
    assert (strict_json(done.stdout), (tmp_path / "out.csv").read_text()) == full_speed


@pytest.mark.slow
@pytest.mark.parametrize("estimator", ["joint-ekf", "dual-ekf"])
def test_without_the_compiler_it_gives_the_same_numbers(drive, estimator):
    compiled, plain = (
        strict_json(run_bmsd("replay", *drive, "--json", "--estimator", estimator, env=os.environ | more).stdout)
        for more in ({}, {"NUMBA_DISABLE_JIT": "1"})
    )
    for name in ("soc", "r0_ohm", "capacity_ah"):
        assert [cell[name] for cell in plain["cells"]] == pytest.approx([c[name] for c in compiled["cells"]], rel=1e-3)


def test_out_has_every_cell_at_every_sample_and_ends_with_the_last_document(full_speed):
    document, text = full_speed
    rows = list(csv.DictReader(text.splitlines()))
    times_s = sorted({float(row["time_s"]) for row in rows})
    assert [(float(row["time_s"]), int(row["cell"])) for row in rows] == [(t, k) for t in times_s for k in range(12)]
    assert {time_s % 7 for time_s in times_s[:-1]} == {0}
    assert len(times_s) == pytest.approx(500 / 7, abs=4)
    assert not [time_s for time_s in times_s if 410 < time_s - START_S < 500]
    for row, cell in zip(rows[-12:], document["cells"], strict=True):
        assert (row["pack"], row["status"]) == ("bmsd", cell["status"])
        assert float(row["current_a"]) == document["current_a"]
        assert {name: float(row[name]) for name in list(row)[5:]}.items() <= cell.items()


def test_on_a_terminal_it_shows_progress_and_then_a_summary(drive, full_speed, tmp_path):
    ours, theirs = pty.openpty()
    env = os.environ | {"XDG_STATE_HOME": str(tmp_path), "TERM": "xterm"}
    command = [sys.executable, "-m", "bmsd", "replay", *map(str, drive)]
    done = subprocess.run(command, stdout=subprocess.PIPE, stderr=theirs, text=True, env=env, check=True)
    assert "Replaying" in os.read(ours, 65536).decode(errors="replace")
    os.close(ours)
    os.close(theirs)
    assert done.stdout.startswith("bmsd: 12 cells, ok after 10.0 min")
    assert f"State of charge  {100 * full_speed[0]['soc']:.1f} ±" in done.stdout
    assert "1 bus_silent" in done.stdout
    assert not any(tmp_path.iterdir())  # the daemon's state is left alone


@pytest.mark.slow
def test_two_packs_give_a_line_each_and_a_name_stays_text_in_a_spreadsheet(drive, tmp_path):
    bundled = bundled_packs()["bmsd"]
    text = bundled.read_text().replace('"bmsd.dbc"', f"'{bundled.with_name('bmsd.dbc')}'")
    (tmp_path / "twin.toml").write_text(text.replace('name = "bmsd"', 'name = "-1-2"'))
    flags = ("--pack", tmp_path / "twin.toml", "--estimator", "coulomb", "--json", "--out", tmp_path / "out.csv")
    first, second = map(strict_json, run_bmsd("replay", *drive, *flags).stdout.splitlines())
    assert first["name"] == "bmsd" != second["name"]
    assert first["cells"] == second["cells"]
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    assert len({row["pack"] for row in rows}) == 2
    assert not any(row["pack"].startswith("-") for row in rows)
    assert {row["r0_ohm"] for row in rows} == {""}


@pytest.mark.slow
def test_a_stop_in_a_pipe_that_stays_open_keeps_the_results_and_the_state(drive, full_speed, tmp_path):
    log, *pack = drive
    state = ("--state-dir", tmp_path / "state")
    with started(
        "replay", "-", *pack, *state, "--serve", "--out", tmp_path / "o.csv", stdin=subprocess.PIPE
    ) as service:
        service.process.stdin.write(log.read_bytes())
        service.process.stdin.flush()
        service.wait_until_serving()
        service.pack("bmsd", until=lambda document: document["time_s"] == full_speed[0]["time_s"])
        assert service.stop(signal.SIGINT) == 0
        assert "Stopped before the end" in service.output
        assert "State of charge" in service.output
    assert (tmp_path / "o.csv").read_text().count("\n") > 12 * 490
    again = strict_json(run_bmsd("replay", *drive, *state, "--json").stdout)
    assert again["discharged_ah"] == pytest.approx(full_speed[0]["discharged_ah"], rel=0.001)


@pytest.mark.slow
def test_a_replay_that_is_cut_short_says_so_in_its_exit_status(drive, tmp_path):
    with started("replay", *drive, "--speed", 0.01, "--out", tmp_path / "o.csv", port=None) as service:
        wait_for(lambda: any(tmp_path.iterdir()))
        service.process.terminate()
        assert service.process.wait(PATIENCE_S) == 128 + signal.SIGTERM


def test_another_packs_log_is_an_error_that_spoils_no_earlier_result(drive, tmp_path):
    (out := tmp_path / "out.csv").write_text("earlier")
    done = run_bmsd("replay", drive[0], "--pack", "orion", "--json", "--out", out)
    assert (done.returncode, done.stdout) == (1, "")
    assert "no reading of the pack orion" in done.stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_mistaken_flags_are_refused_before_any_work(drive):
    for flags, message in [
        (("--out", drive[0]), "would overwrite the recording"),
        (("--port", 8001), "add --serve"),
        (("--mqtt", "127.0.0.1"), "add --serve"),
        (("--speed", 0), "--speed is 0"),
    ]:
        assert message in run_bmsd("replay", *drive, *flags).stderr
