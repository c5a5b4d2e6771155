import os
import shutil
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.service import PATIENCE_S


@pytest.fixture(scope="module")  # it runs an event loop, which other modules must not meet
def browser():
    with sync_playwright() as playwright:
        found = map(shutil.which, ("chromium", "google-chrome", "chromium-browser"))
        paths = filter(None, [*found, playwright.chromium.executable_path])
        if not (path := next((path for path in paths if Path(path).exists()), None)):
            stop = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
            stop("Needs Chromium: `apt-get install chromium` or `playwright install chromium`.")
        expect.set_options(timeout=PATIENCE_S * 1000)
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def page(browser):
    """In a zone that is no road's here. A script's error or a blocked resource fails the test."""
    page = browser.new_page(viewport={"width": 1400, "height": 900}, timezone_id="Pacific/Chatham")
    page.set_default_timeout(PATIENCE_S * 1000)
    faults = []
    page.on("pageerror", lambda error: faults.append(error.stack))
    page.on("console", lambda line: "Security Policy" in line.text and faults.append(line.text))
    yield page
    page.close()
    assert faults == []
