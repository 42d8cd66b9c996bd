"""A station's sentences, units and earlier dates, and a network's attention and first run, in a browser."""

import os
import re
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import httpx
import pandas as pd
import pytest
from browsing import visit, watched_page
from playwright.sync_api import expect
from support import add, append, free_port, network, run, running, wait_until_ready, write_river

from gaugecast.core.environment import Environment
from gaugecast.store import runs
from gaugecast.store.database import open_database
from gaugecast.store.networks import touch
from workers.reforecast import reforecast
from workers.run import carry_out

NOW = datetime.now(UTC)
DAY = NOW.date() - timedelta(1)
SETTINGS = """models = ["persistence", "climatology"]
schedule.reforecast_days = 10
thresholds = [
    {{name = "high", variable = "level", above = {high}, alert_probability = 0.5}},
    {{name = "warm", variable = "temperature", above = 30}},
]"""


@pytest.fixture(scope="module")
def service(new_database, tmp_path_factory):
    """A simulated river with level and temperature, whose gauge 002 has been silent for three days.
    Three days ago its threshold on level was 0.5 m, and now it is 5 m."""
    url, folder, port = new_database(), tmp_path_factory.mktemp("river"), free_port()
    write_river(folder, gauges=2, last_day=DAY, config=SETTINGS.format(high=0.5))
    levels = pd.read_csv(folder / "levels.csv", dtype={"station_id": str}, index_col=[0, 1])
    levels[:-3].to_csv(folder / "levels.csv")
    (10 * levels["level_m"]).rename("temperature_c").to_csv(folder / "temperatures.csv")
    variables = os.environ | {"GAUGECAST_DATABASE_URL": url}
    with (
        running("serve", "--port", port, "--no-worker", "--no-scheduler", env=variables),
        open_database(Environment(database_url=url)) as database,
    ):
        for back, high in ((3, 0.5), (0, 5)):
            (folder / "network.toml").write_text(SETTINGS.format(high=high))
            add(database.engine, folder, now=NOW)
            run(database.engine, DAY - timedelta(back), now=NOW)
        wait_until_ready(address := f"http://127.0.0.1:{port}")
        yield SimpleNamespace(address=address, engine=database.engine)


@pytest.fixture(scope="module")
def tab(browser, service):
    """One page for all the tests, since loading Plotly takes longer than any of them."""
    with watched_page(browser, service.address) as opened:
        opened.set_viewport_size({"width": 375, "height": 700})
        visit(opened, "/")
        yield opened


def go(page, address):
    page.evaluate(
        "a => { document.querySelector('main').ariaBusy = true; location.hash = a }", address
    )
    page.wait_for_selector("main[aria-busy=false]")
    assert page.locator("[role=alert]").all_text_contents() == []
    assert page.evaluate("document.documentElement.scrollWidth") <= 375


def drawn(page):
    page.wait_for_selector("main[aria-busy=false]")
    return dict(page.evaluate("document.querySelector('.plot').data.map(t => [t.name, t.y])"))


@pytest.mark.parametrize(
    ("daily", "probability", "more", "standing", "words"),
    [
        ([0, 0.05, 0.7], 0.78, {}, "current", "Likely to pass “high” (2.00 m) on Tuesday: 70%"),
        ([0, 0.6, 0.7], 0.78, {}, "current", "It could be as soon as Monday (60%)."),
        ([0.4, 0.5, 0.4], 0.7, {}, "current", "70% by Tuesday. The likeliest day is Monday"),
        ([0] * 7, 0.001, {}, "current", "Unlikely to pass “high” (2.00 m): <1% by Saturday 8 Feb"),
        (
            [0] * 3,
            0.02,
            {"reason": "Silent."},
            "current",
            "No all-clear Silent. The forecast alone",
        ),
        ([0] * 3, 0.06, {"status": "alert"}, "current", "Alert The forecast alone gives a chance"),
        ([], None, {"reason": "Too few."}, "current", "No all-clear It is not known whether"),
        ([0] * 3, 0.02, {}, "stale", "that it would pass “high” (2.00 m) by 4 February 2020."),
    ],
)
def test_a_threshold_in_words(tab, daily, probability, more, standing, words):
    each = {"threshold": "high", "variable": "level", "direction": "above", "value": 2}
    said = tab.evaluate(
        """async ([each, standing]) => {
            const { thresholdWords } = await import("/static/sentences.js"), Real = Date;
            const network = { variables: [{ name: "level", unit: "m" }] };
            // Saturday 1 February 2020.
            window.Date = class extends Real { constructor(day) { super(day ?? "2020-02-01T12:00") } };
            const [pill, text] = thresholdWords(each, network, "2020-02-01", standing);
            window.Date = Real;
            return `${pill?.textContent ?? ""} ${text}`;
        }""",
        [each | {"daily": daily, "probability": probability} | more, standing],
    )
    assert words in said
    assert ("Unlikely" in said) == ("Unlikely" in words)


def test_a_silent_gauge_is_never_called_unlikely_to_cross(tab):
    go(tab, "/networks/river")
    attention = tab.locator("#attention")
    for words in ("There is no all-clear", "1 silent sensor", "1 threshold unknown"):
        expect(attention).to_contain_text(words)
    go(tab, "/networks/river/stations/001")
    expect(tab.locator("#meaning")).to_contain_text("Unlikely to pass “high” (5.00 m)")
    expect(tab.locator(".models")).to_contain_text("persistence: A baseline")
    # Another model's chances are worked out on request, and know nothing of the silence.
    for model in ("persistence", "climatology"):
        go(tab, f"/networks/river/stations/002?model={model}")
        expect(tab.locator("#meaning")).to_contain_text("No all-clearThe last usable reading is 3")
        expect(tab.locator("#meaning")).not_to_contain_text("Unlikely to")


def test_stepping_back_by_keyboard_shows_that_dates_threshold_and_what_happened(tab):
    go(tab, "/networks/river/stations/001?variable=level")
    assert drawn(tab)["high"] == [5, 5]
    tab.locator("#earlier").press("Enter")
    expect(tab.locator(".past")).to_contain_text("Not the current forecast")
    assert tab.url.endswith(f"date={DAY - timedelta(3)}") and drawn(tab)["high"] == [0.5, 0.5]
    crossed = DAY - timedelta(2)
    expect(tab.locator("#meaning")).to_contain_text(f"crossed on {crossed.day} {crossed:%B %Y}")
    expect(tab.locator("#earlier")).to_be_focused()
    with tab.expect_download() as download:
        tab.get_by_text("Download CSV").click()
    assert pd.read_csv(download.value.path())["valid_date"][0] == str(crossed)
    tab.locator("#later").press("Enter")
    expect(tab.locator(".past")).to_have_count(0)


def test_us_units_convert_values_with_the_offset_and_errors_without(tab, service):
    asked = {"variable": "temperature", "skill": True}
    path = f"{service.address}/v1/networks/river/stations/001/forecast"
    reply = httpx.get(path, params=asked).json()
    median, rmse = reply["forecasts"][0]["median"], reply["skill"][0]["rmse"]
    go(tab, "/networks/river/stations/001?variable=temperature")
    tab.locator("#units").press("ArrowDown")
    expect(tab.locator("#meaning")).to_contain_text("“warm” (86.0 °F)")
    lines = drawn(tab)
    assert lines["warm"] == [86, 86] and lines["Forecast"][1] == pytest.approx(median * 9 / 5 + 32)
    cells = tab.locator(".short tbody tr").first.locator("td").all_text_contents()
    assert float(cells[3]) == pytest.approx(rmse * 9 / 5, abs=0.006)
    assert not re.search(r"°C|\d m\b", tab.locator("main").inner_text())

    # The choice is kept, and enters an address that lacks it. An address that has one decides.
    go(tab, "/networks/river/stations/001")
    assert tab.url.endswith("units=us") and drawn(tab)["high"][0] == pytest.approx(16.4042)
    go(tab, "/networks/river/stations/001?units=metric")
    assert drawn(tab)["high"] == [5, 5]
    tab.evaluate("localStorage.clear()")


def test_reforecasts_are_marked_and_kept_apart_from_live_forecasts(tab, service):
    reforecast(service.engine, (river := network(service.engine)).id)
    with service.engine.begin() as connection:
        touch(connection, river)
    go(tab, "/networks/river?tab=skill")
    cases = [tab.locator(f"#{part} td").nth(1).inner_text() for part in ("live", "reforecast")]
    assert int(cases[0]) == 1 < int(cases[1])
    go(tab, "/networks/river/stations/001")
    expect(tab.locator(".short th")).to_contain_text(["Live RMSE", "Reforecast RMSE"])
    expect(tab.locator(".legendtext", has_text="Reforecasts")).to_have_count(1)
    go(tab, f"/networks/river/stations/001?date={DAY - timedelta(5)}")
    expect(tab.locator(".past")).to_contain_text("A reforecast, not the current forecast")
    assert "Reforecast" in drawn(tab)


def test_a_first_run_is_followed_without_a_reload(tab, service, tmp_path):
    write_river(tmp_path, gauges=1, last_day=DAY)
    append(tmp_path / "network.toml", 'title = "Newcomer"')
    add(service.engine, tmp_path, name="new", now=NOW)
    with service.engine.begin() as connection:
        queued = runs.add_run(connection, network(service.engine, "new"), DAY, trigger="command")
    go(tab, "/")
    expect(tab.locator(".card", has_text="Newcomer")).to_contain_text("waiting for a worker")
    go(tab, "/networks/new")
    expect(tab.locator("main")).to_contain_text("waiting for a worker")
    carry_out(service.engine, queued.id, now=NOW)
    expect(tab.locator("#attention")).to_contain_text("No thresholds")
