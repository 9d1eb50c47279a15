import json
import re

import pytest

from bmsd.documents import alarm_document
from bmsd.packfile.bundled import FOLDER
from bmsd.snapshot.alarm import Alarm
from harness.process import serving
from tests.browser import PHONE, chromium, expect, overflows, visiting
from tests.support import free_port

pytestmark = pytest.mark.slow

DEMO = ("demo", "--cell-count", 16)
WEAK = 7
MARKUP = '<img src="x" onerror="window.ran = true"><b id="made">&amp;'


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def demo():
    with serving(*DEMO) as service:
        yield service


def tile(page, cell):
    return page.locator(f'[data-cell="{cell}"]')


def choose(page, label):
    page.locator(".choice label", has_text=label).click()


def test_a_newcomer_sees_the_weak_cell_found_beside_the_truth(browser, demo):
    with visiting(browser, demo.url) as (page, _):
        expect(page.locator("[data-cell]")).to_have_count(16)
        expect(page.locator("#active-alarms")).to_contain_text(re.compile(f"Cell {WEAK} has .* more resistance"))
        expect(page.locator('[data-cell][data-alarm="true"]')).to_have_attribute("data-cell", str(WEAK))
        choose(page, "Resistance")
        expect(tile(page, WEAK)).to_have_attribute("data-level", "4")
        expect(tile(page, WEAK).locator("small").last).to_have_text(re.compile(r"\d\.\d+"))
        expect(page.locator("#history-title")).to_have_text(f"Cell {WEAK}")
        for plot in page.locator(".plot").all():
            expect(plot.locator(".legendtext")).to_have_text(["95 % band", "estimate", "truth"])


def test_it_goes_on_through_a_restart_of_the_service(browser):
    port = free_port()
    with serving(*DEMO, port=port) as first, visiting(browser, first.url + "/#by=voltage&show=3") as (page, errors):
        expect(page.locator(".plot .main-svg").first).to_be_visible()
        page.evaluate("window.sameLoad = true")
        assert errors == []

        assert first.stop() == 0
        expect(page.locator("#status")).to_have_text("Reconnecting")
        expect(page.locator('[data-cell][data-state="stale"]')).to_have_count(16)
        expect(tile(page, 0).locator("b")).to_have_text(re.compile(r"\d\.\d{3}"))

        with serving("demo", "--cell-count", 12, port=port):
            expect(page.locator("#status")).to_have_text("Live")
            expect(page.locator('[data-cell][data-state="good"]')).to_have_count(12)
            # Chromium itself notes each connection that a stopped service refuses. No page can prevent that.
            errors[:] = [error for error in errors if not re.search("net::ERR_(CONNECTION_|EMPTY_RESPONSE)", error)]
            expect(page.locator("#clock")).not_to_have_text(page.locator("#clock").inner_text())
            assert page.evaluate("window.sameLoad")
            page.close()


def test_it_asks_for_the_token_and_keeps_it_out_of_addresses(browser):
    with serving(*DEMO, token="right-token") as service, visiting(browser, service.url) as (page, _):
        asked = []
        page.on("request", lambda request: asked.append(request.url))
        page.on("websocket", lambda socket: asked.append(socket.url))
        expect(page.locator("#token")).to_be_focused()
        for token, said in (("wrong", "did not accept"), ("mot de passe é", "only ASCII")):
            page.fill("#token", token)
            page.keyboard.press("Enter")
            expect(page.locator("#token-error")).to_contain_text(said)
        assert page.locator("[data-cell]").count() == 0
        page.fill("#token", " right-token ")
        page.keyboard.press("Enter")
        expect(page.locator("#status")).to_have_text("Live")
        page.reload()
        expect(page.locator(".plot .main-svg").first).to_be_visible()
        assert not any("right-token" in url for url in [*asked, page.url])
        assert page.evaluate("localStorage.length") == 0


def test_a_cell_is_reached_and_opened_by_keyboard(browser, demo):
    with visiting(browser, demo.url) as (page, _):
        page.get_by_role("radio", name="SOC").focus()
        page.keyboard.press("ArrowRight")
        expect(tile(page, 0)).to_have_attribute("aria-label", re.compile(r"Cell 0: \d\.\d{3} V"))
        for key in ("Tab", "End", "ArrowLeft", "Enter"):
            page.keyboard.press(key)
        expect(tile(page, 14)).to_be_focused()
        expect(page.locator("#history-title")).to_have_text("Cell 14")


def test_it_fits_a_phone_in_dark_and_in_light(browser, demo):
    with visiting(browser, demo.url, color_scheme="dark", **PHONE) as (page, _):

        def brightness():
            colour = page.evaluate("getComputedStyle(document.querySelector('#cells')).backgroundColor")
            return int(re.search(r"\d+", colour)[0])

        tile(page, 5).tap()
        expect(page.locator(".plot .main-svg").first).to_be_in_viewport()
        assert not overflows(page)
        assert brightness() < 60
        page.tap("#theme")
        assert brightness() > 200


def test_with_a_thousand_cells_no_tile_is_made_anew(browser):
    with serving("demo", "--cell-count", 1000, "--speed", 5) as service, visiting(browser, service.url) as (page, _):
        expect(page.locator("[data-cell]")).to_have_count(1000)
        page.evaluate("""() => {
            window.remade = 0;
            new MutationObserver(() => remade++).observe(tiles, { childList: true, subtree: true });
        }""")
        choose(page, "Voltage")
        for _ in range(3):
            expect(page.locator("#clock")).not_to_have_text(page.locator("#clock").inner_text())
        tile(page, 999).click()
        expect(page.locator("#history-title")).to_have_text("Cell 999")
        assert page.evaluate("remade") == 0
        assert not overflows(page)


def test_each_pack_can_be_chosen_and_shows_the_api_s_values(browser, drive, tmp_path):
    other = tmp_path / "other.toml"
    text = (FOLDER / "bmsd/pack.toml").read_text().replace("bmsd.dbc", str(FOLDER / "bmsd/bmsd.dbc"))
    other.write_text(text.replace('name = "bmsd"', 'name = "<i>Søren’s</i> van"').replace("60.0", "90.0"), "utf-8")
    with serving("replay", *drive, "--pack", other, "--serve") as service:
        service.wait_for_output("The recording has ended")
        packs = {pack["name"]: service.pack(pack["name"]) for pack in service.json("/api/v1/packs")}
        assert len(packs) == 2
        with visiting(browser, service.url) as (page, _):
            for name, pack in reversed(packs.items()):
                page.select_option("#pack", name)
                expect(page.locator("#glance")).to_contain_text(f"rated {pack['rated_capacity_ah']:g} Ah")
                shown = [float(text) for text in page.locator("[data-cell] b").all_inner_texts()]
                assert shown == pytest.approx([100 * cell["soc"] for cell in pack["cells"]], abs=0.051)


def test_doubtful_values_look_different_and_text_stays_text(browser, demo):
    """The stream is a stand-in, which sends a real document with a few fields changed."""
    pack = demo.pack("demo", until=lambda pack: pack["status"] == "ok" and pack["cells"][4]["soc_std"] < 0.08)
    changes = [{"status": "stale"}, {"status": "faulty"}, {"soc_std": 0.3}, {"status": "waiting", "soc": None}]
    for cell, change in zip(pack["cells"], changes, strict=False):
        cell |= change
    pack["alarms"] = [alarm_document(Alarm("current_sign", None, MARKUP, pack["time_s"]))]
    status = demo.json("/dashboard/status") | {"problems": [MARKUP]}
    with visiting(browser, demo.url) as (page, _):
        page.route("**/dashboard/status", lambda route: route.fulfill(json=status))
        page.route_web_socket(re.compile("/stream"), lambda stream: stream.send(json.dumps(pack)))
        page.reload()
        expect(page.locator("#active-alarms p")).to_have_text(MARKUP)
        expect(page.locator(".notice").first).to_have_text(MARKUP)
        assert page.locator("#made").count() == 0
        assert page.evaluate("window.ran") is None

        tiles = [tile(page, cell) for cell in range(5)]
        assert [one.get_attribute("data-state") for one in tiles] == ["stale", "faulty", "learning", "unknown", "good"]
        look = "node => ['background', 'border'].map((name) => getComputedStyle(node)[name]).join()"
        assert len({one.evaluate(look) for one in tiles}) == 5


def test_the_api_s_pages_need_no_network_either(browser, demo):
    with visiting(browser, demo.url + "/docs") as (page, _):
        expect(page.locator("body")).to_contain_text("/api/v1/packs/{pack}/soh")


def test_an_alarm_is_acknowledged_with_its_button(browser):
    with serving(*DEMO) as service, visiting(browser, service.url) as (page, _):
        page.locator("#active-alarms li", has_text="more resistance").get_by_role("button", name="Acknowledge").click()
        expect(page.locator("#active-alarms li", has_text="more resistance")).to_contain_text("Acknowledged")
        assert any(alarm["acknowledged_s"] for alarm in service.pack("demo")["alarms"])


def test_the_gravest_alarm_comes_first_and_cells_of_one_cause_count_once(browser, demo):
    pack = demo.pack("demo", until=lambda pack: pack["status"] == "ok")
    now_s = pack["time_s"]
    flood = [
        Alarm("over_voltage", cell, f"High {cell}", now_s, id="one", worst=4.2 + cell / 1000) for cell in range(16)
    ]
    pack["alarms"] = [alarm_document(alarm) for alarm in (*flood, Alarm("thermal_event", None, "Fire", now_s - 9))]
    with visiting(browser, demo.url) as (page, _):
        page.route_web_socket(re.compile("/stream"), lambda stream: stream.send(json.dumps(pack)))
        page.reload()
        expect(page.locator("#active-alarms p")).to_have_text(["Fire", "High 15"])
        expect(page.locator("#alarm-count")).to_have_text("2 active")
        expect(page.locator(".notice").first).to_contain_text("Fire")
