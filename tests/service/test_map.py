"""The dashboard's map, in a browser, and the routes behind it."""

import io
import json
import os
import re
from urllib.parse import parse_qs

import httpx
import numpy as np
import pandas as pd
import pytest
from browsing import visit
from fastapi.testclient import TestClient
from matplotlib.image import imread, imsave
from playwright.sync_api import expect
from support import MARKUP, add, file_server, free_port, running, wait_until_ready, write_river

from gaugecast.core.environment import Environment
from service.api import pages
from service.api.app import create_app

LAND, WATER = (244, 242, 234), (205, 225, 239)
# Names are drawn on a canvas, so they are noted as they are drawn.
NOTE_NAMES = """
window.names = new Set();
const pen = CanvasRenderingContext2D.prototype, fill = pen.fillText;
pen.fillText = function (text, ...at) { names.add(text); fill.call(this, text, ...at); };
"""


@pytest.fixture
def base_map():
    if not pages.BASE_MAP.exists() and not os.environ.get("CI"):
        pytest.skip("Installed without the base map")


def go_to(page, longitude, latitude):
    page.locator("network-map").evaluate("(map, at) => map.goTo(...at)", [longitude, latitude])
    expect(page.locator(".leaflet-tile:not(.leaflet-tile-loaded)")).to_have_count(0)


def colour_near_the_middle(page, offset=12):
    picture = imread(io.BytesIO(page.locator("#map").screenshot()))
    row, column = np.array(picture.shape[:2]) // 2 + offset
    return tuple((255 * picture[row, column, :3]).round())


def picked(page):
    page.wait_for_url(re.compile("lat="))
    page.wait_for_selector("main[aria-busy=false] [data-reveal]")
    asked = parse_qs(page.url.partition("?")[2])
    return float(asked["lon"][0]), float(asked["lat"][0])


def test_the_map_by_keyboard_and_mouse_with_markup_shown_as_text(page):
    visit(page, "/networks/river")
    page.locator("#horizon").press("ArrowRight")
    expect(page.locator("main")).to_contain_text("2 days ahead")
    page.locator("#map").click(position={"x": 80, "y": 15})
    expect(page.locator("main")).to_contain_text("has no datum")
    page.locator("#search").fill("onerror")
    page.locator("#map").press("n")
    expect(page.locator(".leaflet-tooltip")).to_contain_text(MARKUP)
    assert page.locator("main img").count() == 0
    page.locator("table").get_by_role("link", name=MARKUP).press("Enter")
    expect(page.locator("h1")).to_have_text(MARKUP)
    with page.expect_download() as download:
        page.get_by_text("Download CSV").click()
    assert pd.read_csv(download.value.path())["name"][0] == MARKUP
    assert page.locator("main img").count() == 0


def test_seas_lakes_rivers_and_towns_are_where_an_atlas_has_them(page, base_map):
    page.add_init_script(NOTE_NAMES)
    visit(page, "/networks/river")
    page.locator("#search").fill("dubl")
    page.get_by_role("button", name="Go to Dublin").press("Enter")
    page.keyboard.press("Enter")
    assert picked(page) == pytest.approx((-6.26, 53.35), abs=0.03)
    # The Irish Sea, Lough Neagh, and the Isle of Man.
    for *place, colour in [(-5.4, 53.5, WATER), (-6.42, 54.63, WATER), (-4.55, 54.23, LAND)]:
        go_to(page, *place)
        assert colour_near_the_middle(page) == colour
    go_to(page, 7.6, 50.36)
    page.wait_for_function("() => ['Koblenz', 'Mosel'].every((name) => names.has(name))")


def test_keys_pan_and_zoom_and_the_view_outlasts_a_change_of_day(page):
    visit(page, "/networks/river")
    go_to(page, -8, 53)
    for key in ("+", "ArrowRight", "ArrowRight"):
        page.keyboard.press(key)
    page.locator("#horizon").press("ArrowRight")
    page.wait_for_selector("#horizon[value='2']")
    page.locator("#map").press("Enter")
    # Two steps of 80 pixels at zoom 10, where the equator has 256 × 2¹⁰.
    assert picked(page) == pytest.approx((-8 + 160 * 360 / 2**18, 53), abs=0.003)
    expect(page.locator("#map")).to_be_focused()


@pytest.mark.parametrize("kind", ["river", "runoff", "quality"])
def test_a_station_is_reached_by_keys_and_opened_by_a_click_on_a_phone(page, kind):
    page.set_viewport_size({"width": 375, "height": 700})
    visit(page, f"/networks/{kind}")
    last = page.locator("td:first-child a").last
    page.locator("#search").fill(last.inner_text())
    page.locator("#search").press("Enter")
    page.locator("#map").press("n")
    title = page.locator(".leaflet-tooltip").inner_text()
    expect(page.locator("network-map").get_by_role("status")).to_have_text(title)
    assert page.evaluate("document.documentElement.scrollWidth") <= 375
    address = page.get_by_role("link", name=title.rpartition(": ")[0], exact=True).last
    address = address.get_attribute("href")
    page.route("**/stations/*/*", lambda route: route.abort())  # Its charts are not needed.
    page.locator(".map-ring").click(force=True)
    page.wait_for_url(lambda url: url.endswith(address))


def test_dots_have_the_legends_colours_even_without_climatology(page, served):
    reply = httpx.get(f"{served}/v1/networks/river/forecast").json()
    highest = max(reply["forecasts"], key=lambda row: row["median"])
    unplaced = min(reply["forecasts"], key=lambda row: row["median"])
    unplaced |= {"latitude": None, "longitude": None}
    for row in reply["forecasts"]:
        row["anomaly_sds"] = None
    page.route("**/river/forecast?*", lambda route: route.fulfill(json=reply))
    visit(page, "/networks/river")
    expect(page.locator("main")).to_contain_text("no forecast by climatology")
    expect(page.locator("main")).to_contain_text("for want of coordinates: 1 of")
    expect(page.locator("main")).to_contain_text("Gauges on one river")
    go_to(page, highest["longitude"], highest["latitude"])
    page.locator("#search").focus()
    assert colour_near_the_middle(page, 1) == (0x44, 0x01, 0x54)
    page.locator("#search").fill("nobody")
    assert sum(colour_near_the_middle(page, 1)) > 250


def test_street_tiles_replace_the_base_map_until_they_fail(browser, all_kinds, base_map, tmp_path):
    imsave(tmp_path / "tile.png", np.full((256, 256, 3), (255, 0, 0), np.uint8))
    with file_server(tmp_path) as tiles, browser.new_page() as page:
        variables = os.environ | {
            "GAUGECAST_DATABASE_URL": all_kinds,
            "GAUGECAST_MAP_TILES": tiles + "/tile.png?at={z}/{x}/{y}&key={unknown}",
            "GAUGECAST_MAP_ATTRIBUTION": MARKUP,
        }
        port, asked = free_port(), []
        page.on("request", lambda request: asked.append(request.url))
        with running("serve", "--port", port, "--no-worker", "--no-scheduler", env=variables):
            wait_until_ready(served := f"http://127.0.0.1:{port}")
            page.goto(f"{served}/#/networks/river")
            expect(page.locator("main")).to_contain_text(MARKUP)
            go_to(page, -5.4, 53.5)
            red, green, _ = colour_near_the_middle(page)
            assert red > 240 and green < 60
            assert any("at=9/248/165&" in url for url in asked)
            assert not any("vendor/basemap" in url for url in asked)
            (tmp_path / "tile.png").unlink()
            page.locator("network-map").evaluate("map => map.goTo(-20, 45)")
            expect(page.locator("main")).to_contain_text("street tiles could not be loaded")
            expect(page.locator("canvas.leaflet-tile-loaded").first).to_be_visible()


def test_without_the_base_map_the_stations_show_and_the_page_says_why(
    page, engine, tmp_path, monkeypatch
):
    monkeypatch.setattr(pages, "BASE_MAP", tmp_path / "absent.zip")
    pages._base_map.cache_clear()
    address = "https://{s}.tile.openstreetmap.org/{z}/{x}/{y}.png"
    api = TestClient(create_app(engine, Environment(map_tiles=address)))
    assert "OpenStreetMap contributors" in api.get("/v1/map").json()["tiles_attribution"]
    assert "https://*.tile.openstreetmap.org;" in api.get("/").headers["content-security-policy"]
    refusal = api.get("/vendor/basemap/0/0/0.json").json()
    page.route("**/vendor/basemap/**", lambda route: route.fulfill(status=404, json=refusal))
    visit(page, "/networks/river")
    expect(page.locator("network-map")).to_contain_text("installed without its base map")
    page.locator("#map").press("n")
    expect(page.locator(".map-ring")).to_be_visible()


def test_courses_are_the_reaches_and_the_links_that_can_be(engine, tmp_path):
    folder = write_river(tmp_path / "river")
    # 002 has no place. 004 is 11 km from 003, and so cannot be 1 km down the river from it.
    (folder / "stations.csv").write_text(
        "station_id,latitude,longitude,river,river_km,downstream_id\n"
        "001,53.0,-7,Nore,0,\n002,,,Nore,15,\n003,53.2,-7,NORE,30,\n004,53.3,-7,Nore,31,\n"
        "005,53.3,-7.2,Suir,,004\n"
    )
    line = {"type": "LineString", "coordinates": [[-7, 53], [-7.1, 53.1], [-7, 53.2]]}
    reach = {"type": "Feature", "properties": {"HYRIV_ID": 7, "NEXT_DOWN": 0}, "geometry": line}
    document = {"type": "FeatureCollection", "features": [reach]}
    (folder / "network.geojson").write_text(json.dumps(document))
    add(engine, folder)
    found = TestClient(create_app(engine)).get("/v1/networks/river/courses").json()["features"]
    assert [(*each["properties"].values(), each["geometry"]["coordinates"]) for each in found] == [
        ("reach", ["7"], "", line["coordinates"]),
        ("link", ["001", "003"], "Nore", [[-7, 53], [-7, 53.2]]),
        ("link", ["005", "004"], "", [[-7.2, 53.3], [-7, 53.3]]),
    ]
