"""A lake whose buoy is taken out in autumn, under the scheduler and a worker."""

from datetime import UTC, date, datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from fastapi.testclient import TestClient
from support import add, all_runs, append, network, write_river

from gaugecast.models.kinds import kind_named
from service.api.app import create_app
from service.scheduler import tick
from workers.due import target_day
from workers.run import carry_out

TAKEN_OUT = date(2020, 11, 1)
WATCH = """
schedule.catch_up_days = 0
thresholds = [
  {name = "cold", depth_m = 1, below = 5, alert_probability = 0.5},
  {name = "warm", depth_m = 1, above = 30, alert_probability = 0.5},
]
"""


def usual(days):
    return 12 - 10 * np.cos(
        2 * np.pi * (pd.DatetimeIndex(days).day_of_year.to_numpy() - 30) / 365.25
    )


def noon_after(silent_days):
    """When the night that has so many silent days behind it is due."""
    return datetime(2020, 11, 2, 12, tzinfo=UTC) + timedelta(silent_days)


def write_lake(folder, models):
    days = pd.date_range("2017-06-01", TAKEN_OUT)
    readings = usual(days)[:, None] + np.random.default_rng(0).normal(0, 0.2, (len(days), 2))
    wide = pd.DataFrame(readings.round(2), days.rename("date"), [1, 5])
    long = wide.melt(var_name="depth_m", value_name="observation", ignore_index=False)
    long.assign(station_id="buoy").to_csv(folder / "observations.csv")
    append(folder / "stations.csv", "station_id,latitude,longitude", "buoy,60,18")
    # One night's simulation, from which no model can be fitted.
    header = "reference_date,member,valid_date,depth_m,temperature"
    append(folder / "simulations.csv", header, f"{TAKEN_OUT},0,{TAKEN_OUT + timedelta(1)},1,12")
    (folder / "network.toml").write_text(f"models = {models}\n{WATCH}")
    return folder


class Lake:
    def __init__(self, engine, folder):
        self.engine, self.now = engine, noon_after(0)
        add(engine, folder, kind="lake", now=self.now)
        app = create_app(engine)
        app.state.clock = lambda: self.now
        self.api = TestClient(app)

    def night(self, silent_days):
        self.now = noon_after(silent_days)
        tick(self.engine, self.now)
        (queued,) = [each for each in all_runs(self.engine, "lake") if each.status == "queued"]
        assert queued.reference_date == TAKEN_OUT + timedelta(silent_days)
        assert carry_out(self.engine, queued.id, now=self.now).status == "published"

    def get(self, path):
        return self.api.get(f"/v1/networks/lake{path}").json()

    @property
    def told(self):
        items = self.get("/alerts")["items"]
        return sorted((each["threshold"], each["event"], each["status"]) for each in items)


def test_a_lake_is_forecast_all_winter_and_its_thresholds_are_unknown(engine, tmp_path):
    lake = Lake(engine, write_lake(tmp_path, ["anomaly", "persistence"]))
    lake.night(0)
    assert lake.get("/alerts")["status"] == "clear"
    for silent_days in (31, 90):
        lake.night(silent_days)
    served = lake.get("/stations/buoy/forecast?depth=1")
    assert (served["reference_date"], served["stale"]) == ("2021-01-30", False)
    days, means = ([row[key] for row in served["forecasts"]] for key in ("valid_date", "mean"))
    assert means == pytest.approx(usual(days), abs=0.3)
    assert [loss["code"] for loss in served["losses"]] == ["long_silence", "reading_absent"]
    assert "at 1, 5 m for over 30 days; the last is of 2020-11-01" in served["warnings"][0]
    alerts = lake.get("/alerts")
    chances = {row["threshold"]: (row["status"], row["probability"]) for row in alerts["current"]}
    assert chances == {"cold": ("unknown", 1), "warm": ("unknown", 0)}
    assert alerts["status"] == "unknown"
    assert lake.told == [("cold", "raised", "unknown"), ("warm", "raised", "unknown")]

    append(tmp_path / "observations.csv", "2021-01-31,1,2.1,buoy", "2021-01-31,5,2.1,buoy")
    add(engine, tmp_path, kind="lake", now=noon_after(91))
    lake.night(91)
    assert lake.get("/stations/buoy/forecast")["losses"] == []
    assert {("cold", "raised", "alert"), ("warm", "ended", "clear")} < set(lake.told)
    skill = lake.get("/skill?by=horizon&model=persistence").get("items")[0]
    assert skill["rmse_skill_anomaly"] < -10


def test_the_normals_stand_in_for_a_model_that_fails_in_winter(engine, tmp_path):
    lake = Lake(engine, write_lake(tmp_path, ["gpbc", "persistence"]))
    lake.night(90)
    served = lake.get("/stations/buoy/forecast?depth=1&horizon=1")
    assert served["model"] == "anomaly"
    assert served["forecasts"][0]["mean"] == pytest.approx(2, abs=0.3)


def test_a_lake_is_an_archive_after_a_year_and_a_river_after_a_month(engine, tmp_path):
    add(engine, write_lake(tmp_path, ["anomaly"]), kind="lake")
    add(engine, write_river(tmp_path / "river", last_day=TAKEN_OUT))
    for name, longest in (("lake", 365), ("river", 30)):
        found = [target_day(network(engine, name), noon_after(longest + more)) for more in (0, 1)]
        assert found == [TAKEN_OUT + timedelta(longest), TAKEN_OUT]
    assert kind_named("river").longest_silence("temperature") == 30
    assert kind_named("lake").longest_silence("turbidity_of_my_own") == 30
