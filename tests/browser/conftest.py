"""Headless Chromium. docs/development.md lists the variables that steer these tests."""

import os
import shutil

import pytest
from playwright.sync_api import sync_playwright


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        names = [
            "chromium",
            "chromium-browser",
            "google-chrome",
            playwright.chromium.executable_path,
        ]
        names = [os.environ["QOCBA_BROWSER"]] if "QOCBA_BROWSER" in os.environ else names
        path = next(filter(None, map(shutil.which, names)), None)
        if path is None:
            give_up = pytest.fail if os.environ.get("QOCBA_REQUIRE_BROWSER") else pytest.skip
            give_up("No Chromium found. Install it, or set QOCBA_BROWSER to its path.")
        chromium = playwright.chromium.launch(executable_path=path, args=["--disable-quic"])
        yield chromium
        chromium.close()
