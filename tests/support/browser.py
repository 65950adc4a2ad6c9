"""Real Chromium, for the tests of pages."""

import os
import shutil
from contextlib import contextmanager

import pytest

NAMES = ("chromium", "chromium-browser", "google-chrome")
FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


@contextmanager
def chromium():
    path = os.environ.get("GREENSFC_CHROMIUM") or next(filter(None, map(shutil.which, NAMES)), None)
    if not path:
        reason = "Chromium is not on PATH; install it, or set GREENSFC_CHROMIUM to its program"
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=FLAGS)


@contextmanager
def watched_page(browser):
    """A page that must log nothing, open no dialog and request nothing but the file that it shows."""
    page = browser.new_page(viewport={"width": 1400, "height": 900}, offline=True)
    complaints, requests = [], []
    page.on("console", lambda message: complaints.append(message.text))
    page.on("pageerror", lambda error: complaints.append(str(error)))
    page.on("dialog", lambda dialog: (complaints.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda request: requests.append(request.url))
    yield page
    shown = page.url.partition("#")[0]
    page.close()
    assert complaints == []
    assert {url for url in requests if not url.startswith("data:")} == {shown}
