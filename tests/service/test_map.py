"""The dashboard's map, in a browser."""

import pandas as pd
from browsing import visit
from playwright.sync_api import expect
from support import MARKUP


def test_the_map_by_keyboard_and_mouse_with_markup_shown_as_text(page):
    visit(page, "/networks/river")
    page.locator("#horizon").press("ArrowRight")
    expect(page.locator("main")).to_contain_text("2 days ahead")
    page.locator("#map").click(position={"x": 15, "y": 15})
    expect(page.locator("main")).to_contain_text("has no datum")
    page.locator("#search").fill("onerror")
    page.locator("table").get_by_role("link", name=MARKUP).press("Enter")
    expect(page.locator("h1")).to_have_text(MARKUP)
    with page.expect_download() as download:
        page.get_by_text("Download CSV").click()
    assert pd.read_csv(download.value.path())["name"][0] == MARKUP
    assert page.locator("main img").count() == 0
