"""The routes, formats and pages, on a real server with a network of every kind."""

import asyncio
import io
import json
import os
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from pathlib import Path

import httpx
import numpy as np
import pandas as pd
import pytest
import xarray
from browsing import visit, watched_page
from playwright.sync_api import expect
from prometheus_client.parser import text_string_to_metric_families
from support import (
    BASELINES_ONLY,
    MARKUP,
    add,
    ask_the_api,
    command,
    free_port,
    run,
    running,
    wait_until_ready,
    write_river,
)

STATIONS = {"lake": "dam", "river": "g01", "flood": "f001", "runoff": "c1", "quality": "q01"}


@pytest.fixture(scope="module")
def api(served):
    with httpx.Client(base_url=f"{served}/v1/networks", timeout=60) as client:
        yield client


@pytest.mark.parametrize(("kind", "station"), STATIONS.items())
def test_every_format_holds_the_forecast_of_the_json(api, tmp_path, kind, station):
    def get(format):
        return api.get(
            f"/{kind}/stations/{station}/forecast", params={"format": format}
        ).raise_for_status()

    reply = get("json").json()
    upper = [row["upper"] for row in reply["forecasts"]]
    for table in (
        pd.read_csv(io.BytesIO(get("csv").content)),
        pd.read_parquet(io.BytesIO(get("parquet").content)),
        pd.DataFrame(get("rows").json()),
    ):
        assert table["upper"].tolist() == pytest.approx(upper)
    (tmp_path / "f.nc").write_bytes(get("netcdf").content)
    with xarray.open_dataset(tmp_path / "f.nc") as opened:
        assert opened[f"{reply['variable']}_upper"].to_numpy().ravel() == pytest.approx(upper)
        assert opened["time"].to_numpy()[0] == np.datetime64(reply["forecasts"][0]["valid_date"])
    series = [
        each
        for each in get("fews").json()["timeSeries"]
        if each["header"]["qualifierId"][0] == "upper"
    ]
    assert sorted(float(event["value"]) for each in series for event in each["events"]) == sorted(
        upper
    )
    assert station in {
        row["station_id"] for row in api.get(f"/{kind}/forecast").json()["forecasts"]
    }


@pytest.mark.parametrize(
    ("format", "variable", "theme"),
    [("efi", "Temp_C_mean", "daily"), ("efi-neon", "temperature", "aquatics")],
)
def test_export_writes_what_the_challenges_validators_ask_for(
    all_kinds, tmp_path, monkeypatch, format, variable, theme
):
    monkeypatch.setenv("GAUGECAST_DATABASE_URL", all_kinds)
    command("export", "lake", "--format", format, "--out", tmp_path)
    (path,) = tmp_path.glob(f"{theme}-????-??-??-gaugecast_gpbc_state.csv")
    table = pd.read_csv(
        path, parse_dates=["datetime", "reference_datetime"], date_format="%Y-%m-%d %H:%M:%S"
    )
    needed = {
        "project_id",
        "model_id",
        "datetime",
        "reference_datetime",
        "duration",
        "site_id",
        "family",
        "parameter",
        "variable",
        "prediction",
    }
    assert set(table) == needed | ({"depth_m"} if format == "efi" else set())
    assert set(table["variable"]) == {variable} and set(table["parameter"]) == {"mu", "sigma"}
    assert (table[["model_id", "family", "reference_datetime"]].nunique() == 1).all()
    assert (table["datetime"] - table["reference_datetime"]).dt.days.between(1, 35).all()


def test_return_levels_and_return_periods_are_inverses(api):
    (level,) = api.get("/flood/stations/f001/return-levels?period=50&year=2000").json()[
        "return_levels"
    ]
    (period,) = api.get(
        f"/flood/stations/f001/return-levels?flow={level['upper']}&year=2000"
    ).json()["return_periods"]
    assert period["lower"] == pytest.approx(50, rel=0.02)
    ungauged = {
        "latitude": 51,
        "longitude": -3,
        "descriptors": {"AREA": 100, "SAAR": 1000, "SLOPE": 50},
    }
    for body in (ungauged, {"station_ids": ["f001", "f002"], "flows": [100]}):
        levels = api.post("/flood/return-levels", json=body).json()["return_levels"]
        assert (np.diff([row["median"] for row in levels]) > 0).all()
    assert api.post("/river/return-levels", json=ungauged).status_code == 404


def test_a_polygon_sent_to_the_api_gets_about_its_catchments_runoff(api):
    feature = api.get("/runoff/runoff").json()["features"][1]
    (row,) = api.post(
        "/runoff/runoff", json={"geometry": feature["geometry"], "years": [None]}
    ).json()["runoff"]
    assert row["mean"] == pytest.approx(feature["properties"]["mean"], rel=0.02)
    assert len(api.get("/runoff/runoff?grid=5").json()["features"]) == 25
    ring = [[6 + np.cos(a) / 9, 60 + np.sin(a) / 9] for a in np.linspace(0, 6.28, 50_001)]
    refused = api.post(
        "/runoff/runoff", json={"geometry": {"type": "Polygon", "coordinates": [ring]}}
    )
    assert refused.status_code == 422 and "50,000 vertices" in refused.json()["detail"]


def test_each_sampled_variable_is_downloaded_under_its_own_name(api):
    replies = [api.get(f"/quality/forecast?format=csv&variable={v}") for v in ("nitrate", "sodium")]
    assert len({reply.headers["content-disposition"] for reply in replies}) == 2


def test_quality_gives_the_chance_of_passing_a_limit_anywhere(api):
    last = api.get("/quality/stations/q01/quality?variable=sodium").json()["months"][-1]
    again = api.get(f"/quality/stations/q01/quality?variable=sodium&limit={last['upper']}").json()[
        "months"
    ][-1]
    assert again["probability"] == pytest.approx(0.05, abs=1e-3)
    assert "on the reach" in api.get("/quality/quality?lat=51.6&lon=-1").json()["warnings"][-1]
    assert len(api.get("/quality/reaches?variable=nitrate").json()["features"]) == 63


def test_summaries_of_every_kind_import_neither_numba_nor_torch(all_kinds):
    names = "lake", "river", "flood", "runoff", "quality"
    paths = [f"/v1/networks/{name}{part}" for name in names for part in ("", "/stations", "/runs")]
    listed = json.loads(ask_the_api(all_kinds, "/v1/networks", "/metrics", *paths)[0])
    assert {each["name"] for each in listed["items"]} >= set(names)


def test_metrics_are_prometheus_text_and_the_example_rules_use_only_those(served):
    families = {
        f.name: f.samples
        for f in text_string_to_metric_families(httpx.get(f"{served}/metrics").text)
    }
    assert {s.labels["network"]: s.value for s in families["gaugecast_data_age_days"]} == {
        "lake": 1,
        "river": 1,
    }
    rules = (Path(__file__).parents[2] / "docs" / "prometheus-rules.yml").read_text()
    assert set(re.findall(r"gaugecast_\w+", rules)) <= set(families)


def test_schemathesis_finds_no_server_error_and_no_reply_that_breaks_the_schema(served, tmp_path):
    sections = [
        ("return-levels|return_levels", "flood"),
        ("runoff", "runoff"),
        ("quality|reaches", "quality"),
        ("exceedance|skill|paths", "lake"),
        (".", "river"),
    ]
    (tmp_path / "schemathesis.toml").write_text(
        "".join(
            f'[[operations]]\ninclude-path-regex = "{paths}"\n'
            f'parameters = {{ network = "{kind}", "path.station_id" = "{STATIONS[kind]}" }}\n'
            for paths, kind in sections
        )
    )
    checks = "not_a_server_error,response_schema_conformance,content_type_conformance,status_code_conformance"
    program = Path(sys.executable).with_name("schemathesis")
    options = [
        "--checks",
        checks,
        "--phases",
        "examples,fuzzing",
        "--seed",
        "1",
        "--max-examples",
        os.environ.get("GAUGECAST_FUZZ_EXAMPLES", "12"),
    ]
    done = subprocess.run(
        [program, "run", f"{served}/openapi.json", *options, "--suppress-health-check", "all"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout[-6000:]


@pytest.mark.parametrize(
    ("address", "words", "plots"),
    [
        ("/", "Up to date", 0),
        ("/networks/river?colour=high+water&horizon=3", "Chance of high water", 0),
        ("/networks/river?tab=skill", "CRPS below persistence", 2),
        ("/networks/river?tab=alerts", "History", 0),
        ("/networks/river?tab=runs", "2 maintenance", 0),
        ("/networks/river/stations/g02?variable=flow", "Forecast rain", 2),
        ("/networks/river/stations/g01?model=nngp", "Flagged", 2),
        ("/networks/lake/stations/dam?depth=3", "Temperature at 3 m", 5),
        ("/networks/flood?lat=51&lon=-3&d.AREA=90&d.SAAR=900&d.SLOPE=50", "Return levels for", 1),
        ("/networks/flood/stations/f001?flow=50", "comes once in", 2),
        ("/networks/runoff?lat=60.5&lon=6.5", "m/year (90% within", 0),
        ("/networks/runoff/stations/c3", "Long term", 1),
        ("/networks/quality?variable=nitrate&limit=20&lat=51.6&lon=-1", "Chance of passing 20", 1),
        ("/networks/quality/stations/q01", "The next three months", 1),
    ],
)
def test_a_linked_view_draws_and_fits_a_phone(page, address, words, plots):
    page.set_viewport_size({"width": 375, "height": 700})
    visit(page, address)
    assert page.locator("[role=alert]").all_text_contents() == []
    expect(page.locator("main")).to_contain_text(words)
    expect(page.locator("main")).to_contain_text("simulated", ignore_case=True)
    expect(page.locator(".js-plotly-plot")).to_have_count(plots)
    assert page.evaluate("document.documentElement.scrollWidth") <= 375


@pytest.fixture
def page_of_variables(browser, engine, tmp_path):
    """A river with level, conductivity that is declared in its settings, and flow that has failed."""
    now = datetime.now(UTC)
    day = now.date() - timedelta(1)
    settings = f"""{BASELINES_ONLY}thresholds = [
        {{name = "high", variable = "level", above = 0.5, alert_probability = 0.5}},
        {{name = "salty", variable = "conductivity", above = 300, alert_probability = 0.5}},
    ]
    variables.conductivity = {{title = "{MARKUP}", unit = "<b>S"}}"""
    write_river(tmp_path, gauges=2, last_day=day, config=settings)
    levels = pd.read_csv(tmp_path / "levels.csv", dtype={"station_id": str}, index_col=[0, 1])
    (400 * levels["level_m"]).rename("value").to_csv(tmp_path / "conductivity.csv")
    (20 * levels["level_m"]).rename("flow_m3s")[:60].to_csv(tmp_path / "flows.csv")
    add(engine, tmp_path, now=now)
    for back in (2, 0):
        run(engine, day - timedelta(back), now=now)
    with running("serve", "--port", port := free_port(), "--no-worker", "--no-scheduler"):
        wait_until_ready(url := f"http://127.0.0.1:{port}")
        with watched_page(browser, url) as opened:
            yield opened


def test_each_variable_has_its_own_chart_thresholds_and_unit(page_of_variables):
    page, main = page_of_variables, page_of_variables.locator("main")
    visit(page, "/networks/river?tab=alerts")
    expect(main).to_contain_text("high: Water level above 0.50 m")
    page.locator("tr", has_text=f"salty: {MARKUP} above 300 <b>S").locator("a").first.click()
    expect(page.locator(".js-plotly-plot")).to_have_count(2)
    expect(page.locator(".ytitle").first).to_have_text(f"{MARKUP}, <b>S")
    drawn = dict(page.evaluate("document.querySelector('.plot').data.map(t => [t.name, t.y[0]])"))
    assert drawn["salty"] == 300 and "high" not in drawn
    assert drawn["Observed"] > 100 and drawn["Forecast"] > 100
    with page.expect_download() as download:
        page.get_by_text("Download CSV").click()
    assert set(pd.read_csv(download.value.path())["variable"]) == {"conductivity"}
    page.get_by_role("link", name="Skill").click()
    expect(main).to_contain_text("CRPS, <b>S")
    page.get_by_role("link", name="Map").click()
    expect(page.locator("#colour option")).to_have_text(["Anomaly", "Chance of salty"])
    assert page.locator("main img").count() == 0
    page.locator("#variable").select_option("flow")
    expect(main).to_contain_text("Flow: no forecast")
    assert page.url.endswith("variable=flow")
    visit(page, "/")
    expect(main).to_contain_text("Flow: forecast failed")
    expect(main).not_to_contain_text("Up to date")


def test_error_stale_and_empty_states(page, api):
    visit(page, "/networks/river/stations/nobody")
    expect(page.get_by_role("alert")).to_contain_text("no station 'nobody'")
    old = api.get("/river/forecast").json() | {"stale": True, "age_days": 9}
    page.route("**/river/forecast?*", lambda route: route.fulfill(json=old))
    visit(page, "/networks/river")
    expect(page.locator("main")).to_contain_text("out of date")
    page.route("**/v1/networks?*", lambda route: route.fulfill(json={"items": []}))
    visit(page, "/")
    expect(page.locator("main")).to_contain_text("No networks yet")


def test_the_api_docs_work_offline_with_an_example_for_every_route(page, served):
    page.goto("/docs")
    expect(page.locator(".opblock").first).to_be_visible()
    for operations in httpx.get(f"{served}/openapi.json").json()["paths"].values():
        for operation in operations.values():
            (content,) = (
                reply["content"]
                for status, reply in operation["responses"].items()
                if status[0] == "2"
            )
            assert any(form.get("example") for form in content.values()), operation["operationId"]


def test_a_backtests_report_is_one_page_of_plots(page, tmp_path):
    write_river(tmp_path, config=f"title = {json.dumps(MARKUP)}")
    command(
        "backtest",
        "river",
        tmp_path,
        "--from",
        "2021-06-01",
        "--to",
        "2021-06-05",
        "--report",
        tmp_path / "r.html",
    )
    page.goto((tmp_path / "r.html").as_uri())
    expect(page.locator(".js-plotly-plot")).to_have_count(6)
    expect(page.locator("h1")).to_contain_text(MARKUP)


def test_more_requests_at_once_than_threads_and_connections_are_all_answered(served):
    async def ask():
        async with httpx.AsyncClient(limits=httpx.Limits(max_connections=None), timeout=25) as api:
            url = f"{served}/v1/networks/river/stations/g02/forecast"
            return await asyncio.gather(*(api.get(f"{url}?level=0.5{n}") for n in range(150)))

    # Playwright keeps an event loop running in this thread.
    with ThreadPoolExecutor() as thread:
        replies = thread.submit(asyncio.run, ask()).result()
    assert {reply.status_code for reply in replies} == {200}
