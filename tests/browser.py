"""The system's Chromium, headless, which can reach nothing but loopback."""

import contextlib
import importlib
from urllib.parse import urlsplit

from tests.support import library, program

PATIENCE_MS = 180_000
"""Only ends a hang."""
PHONE = {"viewport": {"width": 360, "height": 740}, "is_mobile": True, "has_touch": True}


def _playwright():
    library("playwright")
    return importlib.import_module("playwright.sync_api")


def expect(subject):
    return _playwright().expect(subject)


@contextlib.contextmanager
def chromium():
    path, api = program("chromium"), _playwright()
    api.expect.set_options(timeout=PATIENCE_MS)
    with api.sync_playwright() as driver:
        flags = ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--no-proxy-server"]
        with contextlib.closing(
            driver.chromium.launch(executable_path=path, args=flags, timeout=PATIENCE_MS)
        ) as browser:
            yield browser


@contextlib.contextmanager
def visiting(browser, url, **options):
    """A page, and its list of errors. That must be empty at the end, and nothing asked of any other address."""
    errors, asked = [], []
    with contextlib.closing(browser.new_context(**options)) as context:
        context.set_default_timeout(PATIENCE_MS)
        page = context.new_page()
        page.on("console", lambda message: message.type == "error" and errors.append(message.text))
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.on("request", lambda request: asked.append(request.url))
        page.on("websocket", lambda socket: asked.append(socket.url))
        page.goto(url)
        yield page, errors
    assert errors == []
    fetched = [address for address in asked if not address.startswith(("data:", "blob:"))]
    assert {urlsplit(address).netloc for address in fetched} == {urlsplit(url).netloc}


def overflows(page):
    """Whether the page must be scrolled sideways."""
    return page.evaluate("document.documentElement.scrollWidth") > page.viewport_size["width"]
