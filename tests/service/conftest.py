import os
import shutil

import pytest
from browsing import watched_page
from playwright.sync_api import expect, sync_playwright


@pytest.fixture(scope="module")
def browser():
    if not (
        program := shutil.which("chromium") or shutil.which("google-chrome")
    ) and not os.environ.get("CI"):
        pytest.skip("Chromium is not installed")
    expect.set_options(timeout=30_000)  # Loading Plotly takes over 5 s on a busy machine.
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=program, args=["--disable-background-networking"]
        )


@pytest.fixture
def page(browser, served):
    with watched_page(browser, served) as opened:
        yield opened
