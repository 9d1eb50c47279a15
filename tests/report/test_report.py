import re

import numpy as np
import pytest
from typer.testing import CliRunner

from bmsd.bus.recorder import write_log
from bmsd.cli.app import app
from bmsd.errors import BmsdError
from bmsd.estimators.names import NAMES
from bmsd.packfile.bundled import FOLDER
from bmsd.report import words
from bmsd.sim.cells import Fault
from bmsd.sim.encoder import STATUS, TEMPERATURES, VOLTAGES
from bmsd.sim.pack import SimulatedPack
from tests.browser import PHONE, chromium, expect, overflows, visiting
from tests.report.reading import Report, report_of, report_of_frames
from tests.support import run_bmsd, shared

CYCLE_S = 3.5 * 3600
"""A drive, a charge, and the rest after it."""
MARKUP = "<img src=x onerror=alert(1)>&amp;"


def pack_of(*faults, **settings):
    return SimulatedPack(8, faults=faults, period_s=5, **settings)


@pytest.fixture(scope="module")
def weak(tmp_path_factory):
    pack = pack_of(Fault(2, high_resistance=0.6), Fault(5, low_capacity=0.2))
    return report_of_frames(tmp_path_factory.mktemp("weak"), pack.advance(CYCLE_S)), pack.truth()


def test_the_verdict_comes_first_and_its_band_holds_the_truth(weak):
    report, truth = weak
    assert report.headings[1:] == [
        *("State of health", "The weakest cells", "Balance", "The cells’ curve", "Over time", "Discharges and charges"),
        *("Alarms", "How it was used", "Data quality"),
        "What this data could not tell",
    ]
    low, high = report.health
    assert low <= truth.pack_capacity_ah / 60 <= high < low + 0.25
    assert "Cells 2 and 5 are weak." in report.headline
    assert report.findings["Cells"] == (
        "Cell 2 has more resistance than the others. Cell 5 has less capacity than the others."
    )
    assert str(report.path.parent) not in report.text


def test_a_sound_pack_is_called_sound(tmp_path):
    report = report_of_frames(tmp_path, pack_of(fade=0).advance(CYCLE_S))
    assert report.headline.endswith("No weak cell was found.")
    assert set(report.grades.values()) == {"good"}


def test_three_minutes_cannot_measure_capacity(tmp_path):
    report = report_of_frames(tmp_path, pack_of(fade=0.3).advance(180))
    assert report.headline == "This data cannot tell how much capacity the pack has left."
    assert report.findings["Capacity"].startswith("Not measured: in 3 minutes")
    assert 'class="gauge"' not in report.body


def test_a_parked_pack_gets_no_verdict_on_its_cells(tmp_path):
    pack = pack_of(Fault(2, high_resistance=1))
    pack.hold_current(0)
    pack.advance(5)
    report = report_of_frames(tmp_path, pack.advance(3600))
    assert report.grades["Capacity"] == report.grades["Cells"] == "unknown"


def test_a_reversed_current_gives_no_verdict(tmp_path):
    text = (FOLDER / "bmsd/pack.toml").read_text().replace("bmsd.dbc", str(FOLDER / "bmsd/bmsd.dbc"))
    (tmp_path / "pack.toml").write_text(text.replace('"discharge"', '"charge"'))
    report = report_of_frames(tmp_path, pack_of().advance(2400), pack=str(tmp_path / "pack.toml"))
    assert report.headline.startswith("No verdict")
    assert (report.grades["Capacity"], report.grades["Sensors"]) == ("unknown", "concern")
    assert str(tmp_path) not in report.text


@pytest.mark.parametrize(
    ("lost", "said"),
    [
        (STATUS, "current was never heard"),
        (VOLTAGES, "no cell’s voltage was heard"),
        (TEMPERATURES, "None was reported"),
    ],
)
def test_a_signal_that_is_missing_is_named(tmp_path, lost, said):
    frames = pack_of().advance(600)
    report = report_of_frames(tmp_path, frames[frames.can_id != lost])
    assert said in report.text
    assert not re.search(r"\b(nan|inf)\b", report.text)


def test_cells_that_were_never_heard_are_not_vouched_for(tmp_path):
    report = report_of_frames(tmp_path, SimulatedPack(9, faults=(), period_s=5).advance(1800), cell_count=12)
    assert "3 cells could not be judged" in report.headline
    assert report.grades["Cells"] != "good"
    assert report.facts["Cells heard"] == "9 of 12"


def test_a_silence_is_counted(tmp_path):
    pack = pack_of()
    before, _, after = pack.advance(300), pack.advance(600), pack.advance(300)
    report = report_of_frames(tmp_path, before, after)
    assert report.facts["Silences"].startswith("1, 10 minutes in all")
    assert report.facts["Time covered"] == "20 minutes, from 1 Jan 2026, 08:00 UTC"


@pytest.mark.parametrize(("cells", "seconds"), [(1, 3000), (2, 3000), (8, 0.5)])
def test_the_least_data_makes_a_report(tmp_path, cells, seconds):
    report = report_of_frames(tmp_path, SimulatedPack(cells, period_s=5).advance(seconds), cell_count=cells)
    assert report.grades["Cells"] == "unknown"
    assert not re.search(r"\b(nan|inf)\b", report.text)


@pytest.mark.slow
@pytest.mark.parametrize("estimator", NAMES)
def test_every_method_makes_a_report(tmp_path, estimator):
    report = report_of_frames(tmp_path, pack_of().advance(3600), estimator=estimator)
    assert report.facts["Estimator"] == estimator
    assert not re.search(r"\b(nan|inf)\b", report.text)


def test_names_stay_text(tmp_path):
    report = report_of_frames(tmp_path, pack_of().advance(60), log=f"{MARKUP}.log", name=f"Søren’s {MARKUP}")
    assert report.text.startswith(f"Battery health: Søren’s {MARKUP}")
    assert report.facts["Source"] == f"{MARKUP}.log"
    assert "<img" not in report.body


def test_a_state_folder_tells_what_its_recording_told(weak, tmp_path):
    recorded, state = weak[0], tmp_path / "state"
    log = recorded.path.with_name("drive.log")
    assert run_bmsd("replay", log, "--pack", "bmsd", "--cell-count", 8, "--state-dir", state).returncode == 0
    report = report_of(tmp_path, state_dir=state)
    assert (report.headline, report.grades) == (recorded.headline, recorded.grades)
    assert report.health == pytest.approx(recorded.health, abs=0.011)
    assert "Over time" in report.headings
    with pytest.raises(BmsdError, match='no pack "van", but bmsd'):
        report_of(tmp_path, state_dir=state, name="van")
    with pytest.raises(BmsdError, match="--capacity-ah is for recordings"):
        report_of(tmp_path, state_dir=state, capacity_ah=50)


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ("", "either recordings or --state-dir"),
        ("drive.log --state-dir .", "not both"),
        ("--state-dir .", "give the folder that was the daemon's"),
        ("absent.log", "absent.log"),
        ("drive.log --out drive.log", "would overwrite the recording"),
        ("drive.log --out notes.txt", "would overwrite a file"),
        ("drive.log --out report.pdf", "print that to PDF"),
        ("drive.log --out absent/report.html", "there is no folder"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_lost(tmp_path, monkeypatch, arguments, said):
    monkeypatch.chdir(tmp_path)
    write_log(tmp_path / "drive.log", [pack_of().advance(10)])
    for name in ("report.html", "notes.txt"):
        (tmp_path / name).write_text("kept")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(BmsdError, match=said):
        CliRunner().invoke(app, ["report", "--pack", "bmsd", *arguments.split()], catch_exceptions=False)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_rounding_never_narrows_a_band():
    for share, std in np.random.default_rng(0).uniform((0.3, 0), (1.1, 0.1), (200, 2)):
        low, high = map(int, re.findall(r"\d+", words.percent_range(share, std)))
        assert low <= 100 * (share - 2 * std) < 100 * (share + 2 * std) <= high


@pytest.mark.slow
def test_the_model_s_drive_is_too_short_for_capacity(tmp_path):
    log, out = shared("data/can/tesla_model_s/drive.log.gz"), tmp_path / "report.html"
    done = run_bmsd("report", log, "--pack", "tesla-model-s", "--out", out)
    assert done.stdout.startswith("This data cannot tell how much capacity the pack has left.")
    assert "in 3 minutes" in Report(out).findings["Capacity"]
    assert "concern" not in Report(out).grades.values()


@pytest.mark.slow
def test_the_scooter_is_full_and_far_below_its_rating(tmp_path):
    report = report_of(tmp_path, "ingo", [shared("data/can/ingo_13s/charge_4h.CAN.gz")])
    low, high = report.health
    assert low < 12 / 20 < high < 1  # 8.44 Ah took it from about 30 % to full
    assert re.search("was full .* gauge said 48 %, which does not fit", report.findings["Charge"])


@pytest.mark.slow
def test_it_draws_itself_with_no_other_file_fits_a_phone_and_prints(weak):
    with chromium() as browser, visiting(browser, weak[0].path.as_uri(), **PHONE) as (page, _):
        expect(page.locator("figure .cartesianlayer")).to_have_count(4)
        assert not overflows(page)
        for title in page.locator(".annotation-text").all():
            box = title.bounding_box()
            assert box["x"] + box["width"] <= PHONE["viewport"]["width"] - 16, title.text_content()
        assert 3 <= len(re.findall(rb"/Type /Page\b", page.pdf(format="A4"))) <= 6
