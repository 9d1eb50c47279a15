"""The dashboard on a race car's real run, which has ended."""

import csv
import itertools
import json
import re

import pytest

from harness.process import serving
from tests.browser import PHONE, chromium, expect, overflows, visiting
from tests.service.dashboard.proxy import proxied
from tests.support import shared

pytestmark = pytest.mark.slow

LAPTOP = {"viewport": {"width": 1280, "height": 800}}
TRACES = "(k) => document.querySelectorAll('.plot')[k].data"


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def service():
    folder = shared("data/can/waterloo_fsae")
    with serving("replay", folder / "drive.log.gz", "--pack", folder / "pack.toml", "--serve") as service:
        service.wait_for_output("Still serving")
        yield service


def drawn(page):
    expect(page.locator(".plot:has(.main-svg)")).to_have_count(3)


def values(trace):
    return [value for value in trace["y"] if value is not None]


def test_it_says_that_the_run_ended_sums_it_up_and_shows_its_episode(browser, service):
    [episode] = service.json("/api/v1/packs/waterloo/episodes")
    with visiting(browser, service.url, **LAPTOP) as (page, _):
        expect(page.locator("#status")).to_have_text("Ended")
        expect(page.locator("#recording")).to_contain_text(re.compile(r"ended at 127 s.*2\.194\sV.*206\sA", re.S))
        assert "empty in" not in page.locator("#glance").inner_text()
        expect(page.locator("#scale > :first-child")).to_have_text("0.0")
        page.locator("#episode-rows tr", has_text="2.194").click()
        drawn(page)
        _, lowest = page.evaluate(TRACES, 0)
        assert min(values(lowest)) == pytest.approx(2.194, abs=0.001)
        assert max(values(page.evaluate(TRACES, 1)[0])) == pytest.approx(206, abs=1)
        assert episode["start_s"] - 11 < lowest["x"][0] < episode["start_s"]
        assert episode["end_s"] < lowest["x"][-2] < episode["end_s"] + 11
        with page.expect_download() as download:
            page.click("#episodes-csv")
        [row] = csv.DictReader(download.value.path().read_text().splitlines())
        assert float(row["wh"]) == episode["wh"]


def test_at_rest_there_is_no_time_left_and_no_band_passes_a_bound(browser, service):
    pack = service.pack("waterloo") | {"current_a": 0.0, "time_to_empty_s": 120.0, "soc": 0.04, "soc_std": 0.05}
    streams = []
    with visiting(browser, service.url + "/#show=pack") as (page, _):
        page.route(
            "**/dashboard/status", lambda route: route.fulfill(json={"authorized": True, "problems": [], "banks": []})
        )
        page.route_web_socket(
            re.compile("/stream"), lambda stream: (streams.append(stream), stream.send(json.dumps(pack)))
        )
        page.reload()
        expect(page.locator("#glance")).to_contain_text("(0 to 14.0)")
        assert "empty in" not in page.locator("#glance").inner_text()
        drawn(page)
        assert min(values(page.evaluate(TRACES, 0)[0])) >= 0
        assert any(
            point["soc"] < 2 * point["soc_std"] for point in service.json("/api/v1/packs/waterloo/history")["points"]
        )
        streams[-1].send(json.dumps(pack | {"current_a": 20.0}))
        expect(page.locator("#glance")).to_contain_text("empty in 2 min")


def test_without_the_service_every_card_is_marked_stale_until_it_is_back(browser, service):
    marks = "[...document.querySelectorAll('main h2')].map((title) => getComputedStyle(title, '::after').content)"
    with visiting(browser, service.url, **LAPTOP) as (page, errors):
        expect(page.locator("#status")).to_have_text("Ended")
        page.route(re.compile("/status|/api/"), lambda route: route.abort())
        page.click("#whole-pack")
        expect(page.locator("#status")).to_have_text("Reconnecting")
        assert set(page.evaluate(marks)) == {'"stale"'}
        page.unroute_all()
        drawn(page)
        assert set(page.evaluate(marks)) == {"none"}
        errors[:] = [error for error in errors if "net::ERR_FAILED" not in error]


def test_an_unknown_pack_is_said_to_be_none(browser, service):
    with visiting(browser, service.url + "/#pack=<b>van") as (page, _):
        expect(page.locator(".notice")).to_contain_text("There is no pack “<b>van”")
        expect(page.locator("main")).to_be_hidden()
        page.select_option("#pack", "waterloo")
        expect(page.locator("[data-cell]")).to_have_count(140)


@pytest.mark.parametrize("device", [LAPTOP, PHONE], ids=["laptop", "phone"])
def test_all_can_be_read_and_the_keyboard_goes_through_it_as_the_eye_does(browser, service, device):
    unreadable = """() => [...document.querySelectorAll("main *")].filter((node) => node.checkVisibility() && (
        node.closest("#alarms, #recording, .tile") && node.clientWidth
            && (node.scrollHeight > node.clientHeight + 4 || node.scrollWidth > node.clientWidth + 4)
        || node.textContent && !node.children.length && parseFloat(getComputedStyle(node).fontSize) < 12
    )).map((node) => node.outerHTML.slice(0, 200))"""
    place = """() => {
        const node = document.activeElement, card = node.closest(".card");
        const [own, whole] = [node.closest("label") ?? node, card].map((each) => each?.getBoundingClientRect());
        return card && [whole.top + scrollY, whole.left, node.closest("#alarms") ? 0 : own.bottom + scrollY];
    }"""
    with visiting(browser, service.url + "/#show=7", **device) as (page, _):
        drawn(page)
        expect(page.locator("#episode-rows tr")).to_have_count(1)
        assert (page.evaluate(unreadable), overflows(page)) == ([], False)
        places = []
        while not page.evaluate("document.activeElement.matches('#episode-rows button')"):
            page.keyboard.press("Tab")
            places += filter(None, [page.evaluate(place)])
            assert len(places) < 200
        assert [each[:2] for each in places] == sorted(each[:2] for each in places)
        assert all(
            later[2] > earlier[2] - 12 for earlier, later in itertools.pairwise(places) if earlier[:2] == later[:2]
        )
        for pressed, focused in (("#close-history", '[data-cell="7"]'), ("#whole-pack", "#close-history")):
            page.press(pressed, "Enter")
            expect(page.locator(focused)).to_be_focused()
        page.press("#episode-rows button", "Enter")
        expect(page.locator('#episode-rows [aria-pressed="true"]')).to_be_focused()


def test_it_works_under_a_proxys_path_where_the_apis_own_page_does_not(browser, service):
    with proxied(service.url, "/battery") as (url, strays), visiting(browser, url + "#show=pack") as (page, _):
        expect(page.locator("#status")).to_have_text("Ended")
        drawn(page)
        assert strays == []
        page.goto(url + "docs")
        assert any(path.startswith("/docs/static/") for path in strays)
