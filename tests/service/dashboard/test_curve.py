"""The learned curve in the dashboard, on a real module's discharge."""

import pytest

from harness.process import serving
from tests.browser import chromium, expect, overflows, visiting
from tests.support import shared

pytestmark = pytest.mark.slow


def test_it_plots_what_was_learned_and_gives_the_mean_cells_health():
    folder = shared("data/field/leaf_module")
    with serving("replay", folder / "log.csv.gz", "--pack", folder / "pack.toml", "--serve") as service:
        service.wait_for_output("Still serving")
        [pack], curve = service.json("/api/v1/packs"), service.json("/api/v1/packs/pack/curve")
        with chromium() as browser, visiting(browser, service.url) as (page, _):
            expect(page.locator("#curve")).to_contain_text("has been counted")
            assert f"health {100 * pack['soh']:.0f}" in page.locator("#glance").inner_text()
            page.click("#curve summary")
            expect(page.locator("#curve-plot .legendtext")).to_have_count(3)
            _, named, learned = page.evaluate("document.getElementById('curve-plot').data")
            assert (named["y"], learned["y"]) == (curve["named_v"], curve["learned_v"])
            assert not overflows(page)
