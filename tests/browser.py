"""Chromium, driven by Playwright. Import both fixtures into a test module:

    from tests.browser import chromium, page  # noqa: F401

A test that uses `page` fails if the page logs an error, or asks for anything off loopback.
"""

import re
import shutil
from contextlib import contextmanager
from urllib.parse import urlsplit

import pytest

_FLAGS = (
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost",
)
_PATIENCE_MS = 60_000


@pytest.fixture(scope="module")
def chromium():
    playwright = pytest.importorskip("playwright.sync_api")
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if path is None:
        pytest.skip("needs Chromium: put `chromium` on PATH")
    playwright.expect.set_options(timeout=_PATIENCE_MS)
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=path, args=_FLAGS)
        yield browser
        browser.close()


@pytest.fixture
def page(chromium):
    """Chromium logs a 4xx reply as an error: add those that are meant to `page.refusals`.

    Add 0 if the server is meant to be down for a while.
    """
    with browser_tab(chromium) as tab:
        yield tab


@contextmanager
def browser_tab(chromium, *refusals):
    """A tab in a browser of its own, which shares no storage with any other."""
    context = chromium.new_context(viewport={"width": 1400, "height": 850})
    context.set_default_timeout(_PATIENCE_MS)
    tab, errors, urls = context.new_page(), [], []
    tab.refusals = set(refusals)
    context.on("console", lambda message: message.type == "error" and errors.append(message.text))
    context.on("weberror", lambda event: errors.append(str(event.error)))
    tab.on("websocket", lambda socket: urls.append(socket.url))
    context.on("request", lambda request: urls.append(request.url))
    try:
        yield tab
    finally:
        context.close()
    assert [url for url in urls if not _is_local(url)] == []
    assert [error for error in errors if _status(error) not in tab.refusals] == [], errors


def _is_local(url):
    parts = urlsplit(url)
    return parts.scheme in ("blob", "data", "file") or parts.hostname in ("127.0.0.1", "localhost")


def _status(error):
    if re.match(
        r"Failed to load resource: net::ERR_(CONNECTION|EMPTY|SOCKET|CONTENT_LENGTH)", error
    ):
        return 0
    found = re.match(r"Failed to load resource: the server responded with a status of (\d+)", error)
    return found and int(found[1])
