"""What the report tells of a pack's past."""

import dataclasses
import re

import numpy as np
import pytest

from bmsd.monitor.pipeline import Replay
from bmsd.packfile.spec import load_pack
from bmsd.report.from_recording import from_recording
from bmsd.report.judgement import judge
from bmsd.report.verdict import verdict
from bmsd.snapshot.knowledge import CountedCapacity, Knowledge
from tests.analytics.tables import START_S, Table
from tests.browser import chromium, expect, visiting
from tests.report.reading import report_of
from tests.support import run_bmsd, shared

TABLE = Table((5, 0), (60, 30), (20, 0), (70, -25), (20, 0), temperature_c=47)


def rows_under(report, heading):
    table = report.body.partition(f"<h2>{heading}</h2>")[2].partition("</table>")[0]
    rows = re.findall(r"<tr.*?</tr>", table)
    return [
        [" ".join(re.sub("<.*?>", "", cell).split()) for cell in re.findall(r"<t[dh].*?</t[dh]>", row)] for row in rows
    ]


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("table")
    log, _, pack = TABLE.write(folder)
    return report_of(folder, str(pack), [log])


def test_the_episodes_and_the_sums_are_those_of_the_rows(recorded):
    out = TABLE.ah > 0
    _, drive, charge = rows_under(recorded, "Discharges and charges")
    assert drive[1:4] == ["discharge", "60 min", f"{TABLE.ah[out].sum():.1f}"]
    assert charge[1:4] == ["charge", "70 min", f"{-TABLE.ah[~out].sum():.1f}"]
    assert recorded.facts["Energy"] == f"{TABLE.wh[out].sum():.0f} Wh out and {-TABLE.wh[~out].sum():.0f} Wh in"
    assert recorded.facts["Over 45 °C"] == "2.9 hours, 70 minutes of it while charging"
    assert f"from {TABLE.voltage_v.min():.3f} to {TABLE.voltage_v.max():.3f} V" in recorded.findings["Limits"]


@pytest.mark.slow
def test_a_state_tells_the_same_with_each_cells_temperature(recorded, tmp_path):
    log, pack = recorded.path.with_name("log.csv"), recorded.path.with_name("van.toml")
    assert run_bmsd("replay", log, "--pack", pack, "--state-dir", tmp_path / "state").returncode == 0
    report = report_of(tmp_path, str(pack), state_dir=tmp_path / "state")
    assert rows_under(report, "Discharges and charges") == rows_under(recorded, "Discharges and charges")
    assert report.facts["Temperature seen"] == recorded.facts["Temperature seen"] == "47 to 47 °C"
    assert report.text.partition("Every cell, at the end")[2].count("47 °C") == 4


@pytest.mark.slow
def test_a_click_on_an_episode_shows_its_span(recorded):
    with chromium() as browser, visiting(browser, recorded.path.as_uri()) as (page, _):
        expect(page.locator("#over-time .cartesianlayer")).to_have_count(1)
        page.locator("tr[data-span] button").last.press("Enter")
        low_h, high_h = page.evaluate("document.querySelector('#over-time .js-plotly-plot')._fullLayout.xaxis.range")
        assert (60 * low_h, 60 * high_h) == pytest.approx((85 - 3.5, 155 + 3.5), abs=0.5)


@pytest.mark.slow
def test_a_race_cars_report_opens_with_its_dip(tmp_path):
    folder = shared("data/can/waterloo_fsae")
    report = report_of(tmp_path, str(folder / "pack.toml"), [folder / "drive.log.gz"])
    assert re.match(r"A cell fell to 2\.194 V after 4\d seconds, briefly past the limit of 2\.500 V", report.headline)
    assert report.grades["Limits"] == "unsure"
    assert re.search(r"2\.194 to .* up to 206 A", report.findings["Limits"])


def test_damaged_cells_are_ranked_by_how_far_they_fell(tmp_path):
    table = Table((30, 10))
    table.voltage_v[-60:, 1] -= np.linspace(0, 2, 60).clip(max=1.6)
    table.voltage_v[-60:, 3] -= np.linspace(0, 2.8, 60).clip(max=2.3)
    log, _, pack = table.write(tmp_path)
    report = report_of(tmp_path, str(pack), [log])
    header, first, second, *_ = rows_under(report, "The weakest cells")
    assert [header[:2], first[:2], second[:2]] == [["Rank", "Cell"], ["1", "3"], ["2", "1"]]
    assert float(re.search(r"fell to (\S+) V", first[-1])[1]) == pytest.approx(table.voltage_v[:, 3].min(), abs=0.01)
    assert report.grades["Charge"] == report.grades["Balance"] == "unknown"


def test_the_capacity_is_a_range_and_says_whether_it_was_counted(recorded):
    log, pack = recorded.path.with_name("log.csv"), recorded.path.with_name("van.toml")
    evidence = from_recording(Replay([log], [load_pack(pack)]), [], lambda: None)

    def told(counted_ah):
        count = counted_ah and CountedCapacity(counted_ah, 0.5, START_S, True, 30.0, 25.0, 4.2, 3.0)
        figures = {"capacity_ah": 45.0, "capacity_std_ah": 1.1, "capacity_fade": 0.1}
        end = dataclasses.replace(evidence.end, knowledge=Knowledge(counted=count), **figures)
        changed = dataclasses.replace(evidence, end=end)
        headline, findings = verdict(changed, judge(changed))
        return " ".join([*headline.split(), *next(each.text for each in findings if each.topic == "Capacity").split()])

    assert re.search("85 to 95 % of its rated capacity, by estimate.* not counted", told(None))
    assert re.search("by a count of its charge.* 44.0 Ah were counted from full to empty on 15 Nov 2023", told(44.0))
    assert re.search("by estimate.* differs from the last count: 30.0 Ah", told(30.0))
