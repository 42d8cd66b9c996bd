"""A series is a station, a variable and a depth, from the files to the replies."""

import io
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from fastapi.testclient import TestClient
from support import BASELINES_ONLY, LAST_DAY, NOW, add, append, command, network, run, write_river

import gaugecast
from gaugecast.errors import InputError, NotFoundError
from gaugecast.ingest.files.folder import read_folder
from gaugecast.ingest.screening import screen
from gaugecast.models.kinds import kind_named
from gaugecast.night.config import folder_kind, parse_config
from gaugecast.store.keys import create_key
from service.api.app import create_app
from workers.pull import pull_sources

RIVER, LAKE = kind_named("river"), kind_named("lake")
DECLARED = '[variables.conductivity]\nunit = "µS/cm"\nlowest = 0\nhighest = 5000\n'
SALTY = """[[thresholds]]
name = "salty"
variable = "conductivity"
above = 1500
alert_probability = 0.5
"""
HIGH = '[[thresholds]]\nname = "high"\nabove = 150\nalert_probability = 0.5\n'


def write_series(path, header, middle, *, last_day=LAST_DAY, days=90):
    """Gauges 001 and 002, within a tenth of `middle`. Returns the last reading of 001."""
    dates = pd.date_range(end=last_day, periods=days, name="date")
    values = middle * (1 + 0.1 * np.sin(np.arange(2 * days) / 7)).round(3).reshape(2, days)
    wide = pd.DataFrame(values.T, dates, ["001", "002"])
    wide.melt(var_name="station_id", value_name=header, ignore_index=False).to_csv(path)
    return values[0, -1]


@pytest.fixture
def api(engine):
    app = create_app(engine)
    app.state.clock = lambda: NOW
    return TestClient(app, base_url="http://testserver/v1/networks/river/")


def test_a_variable_declared_in_the_settings_alone_is_forecast_scored_and_watched(
    engine, api, tmp_path
):
    write_river(tmp_path, gauges=2, config=DECLARED + SALTY)
    last = write_series(tmp_path / "conductivity.csv", "Conductivity (mS/cm)", 0.4)
    add(engine, tmp_path)
    for back in (2, 0):
        assert run(engine, LAST_DAY - timedelta(back)).failed_variables == {}
    asked = {"variable": "conductivity"}
    reply = api.get("stations/001/forecast", params=asked).json()
    assert (reply["variable"], reply["unit"], reply["model"]) == (
        "conductivity",
        "uS/cm",
        "persistence",
    )
    assert reply["forecasts"][0]["mean"] == pytest.approx(1000 * last)
    level = api.get("stations/001/forecast").json()
    assert (level["variable"], level["model"]) == ("level", "nngp-gauge")
    skill = api.get("skill", params=asked | {"by": "horizon"}).json()
    assert [row["cases"] for row in skill["items"]] == [2, 2] and skill["items"][0]["rmse"] > 1
    assert api.get("stations/001/observations", params=asked).json()["total"] == 90
    assert [row["status"] for row in api.get("exceedance", params=asked).json()["exceedances"]] == [
        "clear"
    ] * 2
    assert api.get("exceedance").json()["exceedances"] == []
    table = pd.read_csv(io.StringIO(api.get("forecast", params=asked | {"format": "csv"}).text))
    assert set(table["variable"]) == {"conductivity"} and table["mean"].between(300, 500).all()
    assert (
        "conductivity in uS/cm"
        in command("forecast", "river", "001", "--variable", "conductivity").stdout
    )

    append(tmp_path / "conductivity.csv", f"{LAST_DAY + timedelta(1)},002,2.1")
    run(engine)
    alert = api.get("alerts").json()["items"][0]
    assert (alert["variable"], alert["station_id"], alert["observed"]["value"]) == (
        "conductivity",
        "002",
        2100,
    )
    assert api.get("alerts", params={"variable": "level"}).json()["status"] == "unwatched"


@pytest.mark.parametrize(("silent", "heard"), [("flow", "level"), ("level", "flow")])
def test_a_variable_that_fails_stops_no_other_and_gives_no_all_clear(
    engine, api, tmp_path, silent, heard
):
    long_ago = LAST_DAY - timedelta(40)
    ends = {silent: long_ago, heard: LAST_DAY}
    write_river(
        tmp_path,
        gauges=2,
        last_day=ends["level"],
        config=f'{BASELINES_ONLY}{HIGH}variable = "{silent}"',
    )
    write_series(tmp_path / "flows.csv", "flow_m3s", 20, last_day=ends["flow"])
    add(engine, tmp_path)
    run(engine, long_ago)
    made = run(engine)
    assert made.status == "published" and list(made.failed_variables) == [silent]
    fresh, old = (
        api.get("stations/001/forecast", params={"variable": v}).json() for v in (heard, silent)
    )
    assert (fresh["stale"], fresh["reference_date"]) == (False, str(LAST_DAY))
    assert (old["stale"], old["reference_date"]) == (True, str(long_ago))
    assert f"no forecast of {silent}" in old["warnings"][0]
    assert api.get("../river").json()["losses"]["variable_failed"] == 1
    alerts = api.get("alerts").json()
    assert (
        alerts["status"] == "unknown" and [a["status"] for a in alerts["items"]] == ["unknown"] * 2
    )


def test_a_run_that_fails_altogether_still_tells_of_a_crossing(engine, api, tmp_path):
    write_river(tmp_path, gauges=2, days=5, config=HIGH.replace("150", "1.5"))
    add(engine, tmp_path)
    assert run(engine).status == "failed"
    told = {alert["station_id"]: alert["status"] for alert in api.get("alerts").json()["items"]}
    assert told == {"001": "unknown", "002": "alert"}


def test_a_threshold_never_slides_to_another_variable_in_silence(engine, api, tmp_path):
    write_river(tmp_path, gauges=2, config=BASELINES_ONLY + HIGH)
    (tmp_path / "levels.csv").rename(tmp_path / "later")
    write_series(tmp_path / "flows.csv", "flow_m3s", 20)
    add(engine, tmp_path)
    run(engine)
    assert (api.get("forecast").json()["variable"], api.get("alerts").json()["status"]) == (
        "flow",
        "clear",
    )
    (tmp_path / "later").rename(tmp_path / "levels.csv")
    for _ in range(2):
        run(engine)
        state = api.get("alerts").json()
        assert (
            state["status"] == "unknown"
            and "Give the threshold its `variable`" in state["current"][0]["reason"]
        )


def test_a_bad_file_of_one_variable_does_not_hold_up_the_readings_of_another(engine, tmp_path):
    write_river(tmp_path, gauges=2, last_day=LAST_DAY - timedelta(1))
    write_series(tmp_path / "flows.csv", "flow_m3s", 20, last_day=LAST_DAY - timedelta(1))
    add(engine, tmp_path)
    append(tmp_path / "levels.csv", f"{LAST_DAY},001,1.1")
    append(tmp_path / "flows.csv", f"{LAST_DAY},999,20")
    for _ in range(2):
        assert "'999'" in pull_sources(engine, network(engine), now=NOW).errors["folder"]
    assert network(engine).newest_readings == {"level": LAST_DAY, "flow": LAST_DAY - timedelta(1)}
    with pytest.raises(InputError, match="'999'"):
        add(engine, tmp_path, name="other")


def test_readings_that_are_sent_go_to_the_variable_that_they_name(engine, api, tmp_path):
    add(engine, write_river(tmp_path, gauges=2, last_day=LAST_DAY - timedelta(1)))
    with engine.begin() as connection:
        api.headers["X-API-Key"] = create_key(connection, "logger", "write")
    where = {"station_id": "001", "date": str(LAST_DAY)}
    sent = [
        where | {"value": 31},
        where | {"level_m": 1.2},
        where | {"variable": "temperature", "value": 14},
    ]
    assert api.post("observations?variable=flow", json={"observations": sent}).json()["new"] == 3
    for variable, value in (("flow", 31), ("level", 1.2), ("temperature", 14)):
        found = api.get("stations/001/observations", params={"variable": variable}).json()
        assert (found["variable"], found["items"][0]["value"]) == (variable, value)


def test_a_lakes_observations_are_sorted_by_variable_and_screened_apart(tmp_path):
    LAKE.write_demo(tmp_path, last_day=LAST_DAY)
    alone = read_folder(LAKE, tmp_path)["observations"]
    path = next(tmp_path.glob("observations.*"))
    rows = alone.assign(variable="temperature", unit="degC")
    more = [
        rows[-300:].assign(variable=v, observation=x, unit=u)
        for v, x, u in (("DO_mgL_mean", 8000, "µg/L"), ("chla", 3, "RFU"), ("turbidity", 1, "NTU"))
    ]
    pd.concat([rows, *more]).to_csv(path, index=False)
    append(tmp_path / "maintenance.csv", "start,variable", f"{LAST_DAY},oxygen")
    inputs = read_folder(LAKE, tmp_path)
    pd.testing.assert_frame_equal(inputs["observations"], alone)
    assert inputs.variables == ["temperature", "oxygen"] and set(inputs["oxygen"]["oxygen"]) == {8}
    flags = screen(LAKE, inputs).flags
    assert set(flags["variable"][flags["reason"] == "maintenance"]) == {"oxygen"}
    made = gaugecast.predict("lake", tmp_path, variable="oxygen", horizons=2)
    assert set(made["mean"].round(3)) == {8} and made.attrs["unit"] == "mg/L"
    assert (
        "chla in observations" in made.attrs["warnings"][0] and "RFU" in made.attrs["warnings"][0]
    )


def test_python_and_the_commands_take_the_variable(tmp_path):
    write_river(tmp_path, gauges=2)
    last = write_series(tmp_path / "flows.csv", "Discharge (cfs)", 1000)
    made = gaugecast.predict("river", tmp_path, variable="flow", model="persistence")
    assert made["mean"][0] == pytest.approx(last * 0.3048**3) and set(made["variable"]) == {"flow"}
    with pytest.raises(NotFoundError, match=r"no readings of temperature.*level, flow"):
        gaugecast.predict("river", tmp_path, variable="temperature")
    period = "--from", "2021-06-01", "--to", "2021-06-02", "--model", "persistence"
    assert (
        "Scores in m3/s"
        in command("backtest", "river", tmp_path, *period, "--variable", "flow").stdout
    )
    (tmp_path / "levels.csv").unlink()
    assert folder_kind(tmp_path).name == "flood"


@pytest.mark.parametrize(
    ("settings", "fault"),
    [
        ({"variables": {"salt": {}}}, "has no unit"),
        ({"variables": {"a/b": {"unit": ""}}}, "cannot name a variable"),
        ({"variables": {"rain": {"unit": "mm"}}}, "names a table"),
        ({"variables": {"flow": {"unit": "cfs"}}}, "kept in m3/s"),
        ({"variables": {"salt": {"unit": "", "models": ["nngp"]}}}, "no model 'nngp' for salt"),
        ({"thresholds": [{"name": "x", "above": 1, "variable": "salt"}]}, "no variable 'salt'"),
    ],
)
def test_a_bad_declaration_is_refused_with_its_remedy(settings, fault):
    with pytest.raises(InputError, match=fault):
        parse_config(RIVER, settings)


def test_the_unit_of_stored_readings_cannot_be_changed(engine, tmp_path):
    write_river(tmp_path, gauges=2, config=DECLARED)
    write_series(tmp_path / "conductivity.csv", "value", 400)
    add(engine, tmp_path)
    (tmp_path / "network.toml").write_text(DECLARED.replace("µS", "mS"))
    with pytest.raises(InputError, match="stored readings of conductivity are in uS/cm"):
        add(engine, tmp_path)
