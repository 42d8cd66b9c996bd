"""Ice, from its file to the replies. The lake and its weather are simulated."""

import io
from datetime import UTC, date, datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from fastapi.testclient import TestClient
from lakes import LAKE, ensembles
from support import add, network, run

from gaugecast.core.distribution import Bernoulli
from gaugecast.core.spells import revised
from gaugecast.errors import InputError
from gaugecast.ingest.files.folder import read_folder
from gaugecast.ingest.files.table import read_table
from gaugecast.models.lake.ice_budget import sunshine
from gaugecast.models.protocol import Night
from gaugecast.models.registry import model_named
from gaugecast.night.config import parse_config
from gaugecast.night.forecasting import make_forecasts
from gaugecast.store.keys import create_key
from gaugecast.verify.backtest import backtest
from gaugecast.verify.scores import crps, log_score
from service.api.app import create_app

PAST = "2017-12-20,2018-03-28\n2018-12-12,2019-04-03\n2019-12-26,2020-03-24\n"
WATCHED = """models = ["persistence"]
[model]
horizons = 14
[[thresholds]]
name = "frozen"
variable = "ice"
above = 0.5
alert_probability = 0.5
"""


def spells(rows):
    return read_table(LAKE.table("ice"), "ice.csv", f"ice_on,ice_off\n{rows}".encode()).rows


def write_lake(folder, *, mean_air=7, last="2021-07-31"):
    """Its buoy is out from November to April."""
    days = pd.date_range("2017-06-01", last)
    season = -np.cos(2 * np.pi * (days.day_of_year.to_numpy() - 18) / 365)
    noise = np.random.default_rng(0).normal(size=(len(days), 2))
    steady = {"ShortWave": 150, "LongWave": 300, "RelHum": 70, "WindSpeed": 4, "Rain": 0}
    weather = {"datetime": days, "AirTemp": mean_air + 15 * season + 3 * noise[:, 0], **steady}
    pd.DataFrame(weather).to_csv(folder / "weather.csv", index=False)
    water = (12 + 11 * np.roll(season, 15) + 0.2 * noise[:, 1]).round(2)
    readings = pd.DataFrame({"date": days, "depth_m": 1, "observation": water})
    readings[days.month.isin(range(5, 11))].to_csv(folder / "observations.csv", index=False)
    (folder / "stations.csv").write_text("station_id,latitude,longitude\nlake,45,-89\n")
    (folder / "hypsography.csv").write_text("depth_m,area_m2\n0,1e6\n20,0\n")
    return folder


@pytest.fixture(scope="module")
def lake(tmp_path_factory):
    return read_folder(LAKE, write_lake(tmp_path_factory.mktemp("lake")))


def forecast(lake, rows, day, model="ice-budget", **frames):
    inputs = lake.replace(ice=spells(rows) if rows else lake["ice"], **frames).cut(day)
    night = Night(LAKE, "ice", inputs, day, LAKE.settings())
    return make_forecasts(night, [model_named(model)]).lead


def chance(*arguments, **frames):
    return forecast(*arguments, **frames).distribution.mean[0]


def test_only_whole_winters_are_known_day_by_day(lake):
    rows = (
        ",2015-04-01\n2016-12-20,2017-01-05\n2017-01-20,2017-03-01\n2019-01-15,2019-01-15\n"
        "2019-12-26,\n"
    )
    panel = lake.replace(ice=spells(rows)).panel("ice")
    cover = pd.Series(panel.values[0], pd.DatetimeIndex(panel.dates))
    assert cover["2016-09":"2017-07"].sum() == 16 + 40
    assert cover["2016-12-19":"2016-12-20"].tolist() == [0, 1]
    assert cover["2017-01-04":"2017-01-05"].tolist() == [1, 0]
    assert cover["2018-09":"2019-07"].eq(0).all()
    for unknown in (cover[:"2016-07"], cover["2017-09":"2018-07"], cover["2019-09":]):
        assert unknown.isna().all()


@pytest.mark.parametrize(
    ("rows", "fault"),
    [
        ("2020-03-01,2019-12-20\n", "line 2: ice_off '2019-12-20' is before its ice_on"),
        ("2018-12-20,2020-03-01\n", "more than a year"),
        ("2019-12-20,2020-03-01\n2020-01-10,2020-03-05\n", "line 3: .* within another"),
        ("soon,2020-03-01\n", "is not a date"),
    ],
)
def test_impossible_rows_are_refused(rows, fault):
    with pytest.raises(InputError, match=fault):
        spells(rows)


def test_a_winter_under_way_is_no_footer():
    text = b"basis,ice_on,ice_off\nold,,1980-04-25\nnew,2019-12-04,2020-02-09\nseen,2020-12-20,\n"
    expected = spells(",1980-04-25\n2019-12-04,2020-02-09\n2020-12-20,\n")
    assert len(expected) == 3
    pd.testing.assert_frame_equal(read_table(LAKE.table("ice"), "ice.csv", text).rows, expected)


@pytest.mark.parametrize(
    ("earlier", "later", "expected"),
    [
        ("2019-12-20,", "2019-12-22,2020-03-01", "2019-12-22,2020-03-01"),
        ("2019-12-20,", ",2020-04-20", "2019-12-20,2020-04-20"),
        ("2019-12-20,2020-01-05", "2020-01-20,", "2019-12-20,2020-01-05\n2020-01-20,"),
        ("2018-12-20,", ",2020-04-20", "2018-12-20,\n,2020-04-20"),
    ],
)
def test_a_later_row_revises_those_that_it_overlaps(earlier, later, expected):
    pd.testing.assert_frame_equal(revised([spells(earlier), spells(later)]), spells(expected))


@pytest.mark.parametrize("model", ["ice-budget", "persistence", "climatology", "anomaly"])
def test_later_dates_change_no_forecast(lake, model):
    for day, live in ((date(2020, 12, 18), ""), (date(2021, 3, 20), "2020-12-19,")):
        seen = chance(lake, PAST + "2020-12-19,2021-03-21", day, model)
        np.testing.assert_array_equal(seen, chance(lake, PAST + live, day, model))
        assert ((seen > 0) & (seen < 1)).all()


def test_a_table_that_has_fallen_behind_gives_way_to_the_weather(lake):
    unreported = forecast(lake, PAST, date(2021, 2, 10))
    assert unreported.distribution.mean[0, 0] > 0.9
    assert "may have frozen" in unreported.warnings[0]
    silent = lake["observations"][:100]
    for model in ("ice-budget", "persistence", "anomaly"):
        july = chance(lake, PAST + "2020-12-19,", date(2021, 7, 1), model, observations=silent)
        assert july[0] < 0.02


def test_reported_dates_and_forecast_weather_move_the_chance(lake):
    day = date(2020, 12, 12)
    assert chance(lake, PAST + "2020-12-12,", day)[0] > 0.95 > 0.3 > chance(lake, PAST, day)[0]
    cold, mild = (chance(lake, PAST, day, gefs=ensembles([day], air=air))[6] for air in (-20, 6))
    assert cold > 0.9 > 0.1 > mild
    late = "2018-01-15,2018-03-28\n2019-01-12,2019-04-03\n2020-01-18,2020-03-24\n"
    assert chance(lake, late, day)[13] < chance(lake, PAST, day)[13] - 0.2


def test_a_lake_without_dates_is_forecast_from_its_weather_and_depth(lake):
    made = forecast(lake, "", date(2021, 2, 1))
    assert made.distribution.mean.min() > 0.9
    assert "learnt from no ice dates" in made.warnings[0]
    pond = lake["hypsography"].assign(depth_m=[0.0, 3.0])
    early = date(2020, 11, 28)
    assert chance(lake, "", early, hypsography=pond)[0] > 0.8 > 0.3 > chance(lake, "", early)[0]
    warm = lake["weather"].assign(AirTemp=lake["weather"]["AirTemp"] + 15)
    assert chance(lake, "", date(2021, 1, 15), weather=warm).max() < 0.01
    assert LAKE.freezes(lake.frames)
    assert not LAKE.freezes({"weather": warm})
    assert not LAKE.freezes({"weather": lake["weather"][150:300]})
    ended = forecast(lake, "", date(2021, 2, 1), weather=lake["weather"][:-250])
    assert [loss.code for loss in ended.losses] == ["no_recent_weather"]


def test_sunshine_is_that_of_the_fao_example():
    """Example 8 of paper 56: 32.2 MJ/m² on 3 September at 20° S."""
    day = np.array(["2001-09-03"], "datetime64[D]").astype(np.int64)
    assert sunshine(day, -20)[0] * 0.0864 == pytest.approx(32.2, abs=0.15)


def test_a_bernoulli_forecast_keeps_its_probability(lake):
    made = Bernoulli.of([0.03, 0.52])
    np.testing.assert_allclose(1 - made.cdf(0.5), [0.03, 0.52])
    np.testing.assert_array_equal(made.interval(0.9), [[0, 0], [0, 1]])
    np.testing.assert_allclose(crps(made, [0, 1]), [0.03**2, 0.48**2])
    np.testing.assert_allclose(log_score(made, [0, 1]), -np.log([0.97, 0.52]))
    np.testing.assert_allclose(made.rank([1, 1]), [0.97, 0.5])
    inputs = lake.replace(ice=spells(PAST))
    cases = backtest(LAKE, inputs, [date(2019, 12, 20)], variable="ice").cases
    assert (cases["observed"] == (cases["horizon"] >= 6)).all()
    np.testing.assert_allclose(cases["crps"], (cases["mean"] - cases["observed"]) ** 2)


def test_settings_that_name_ice():
    with pytest.raises(InputError, match=r"above = 0\.5"):
        parse_config(LAKE, {"thresholds": [{"name": "never", "variable": "ice", "above": 1}]})
    own = parse_config(LAKE, {"variables": {"ice": {"unit": "cm"}}})
    assert "ice-budget" not in own.published_models(own.extended(LAKE), "ice")


def test_a_winter_in_the_service(engine, tmp_path):
    write_lake(tmp_path)
    (tmp_path / "ice.csv").write_text("ice_on,ice_off\n" + PAST)
    (tmp_path / "network.toml").write_text(WATCHED)
    add(engine, tmp_path, kind="lake", now=(end := datetime(2021, 8, 1, 12, tzinfo=UTC)))
    app = create_app(engine)
    app.state.clock = lambda: end
    with engine.begin() as connection:
        key = {"Authorization": f"Bearer {create_key(connection, 'test', 'write')}"}
    api = TestClient(app, base_url="http://testserver/v1/networks/lake/", headers=key)

    def get(path, **more):
        return api.get(path, params={"variable": "ice", **more})

    def send(rows):
        csv = {"Content-Type": "text/csv"}
        return api.post("observations?table=ice", content=f"ice_on,ice_off\n{rows}\n", headers=csv)

    def night(day):
        now = datetime.combine(day + timedelta(1), end.timetz())
        assert "ice" not in run(engine, day, name="lake", now=now).failed_variables
        return get("exceedance").json()["exceedances"][0]

    assert night(date(2020, 9, 1))["status"] == "clear"
    assert night(date(2020, 11, 15))["status"] == "unknown"
    judged = night(date(2020, 12, 14))
    means = [row["mean"] for row in get("stations/lake/forecast").json()["forecasts"]]
    assert judged["status"] == "alert"
    np.testing.assert_allclose(judged["daily"], means, atol=1e-4)
    asked = get("stations/lake/exceedance", below=0.5).json()["exceedances"][0]
    np.testing.assert_allclose(asked["daily"], 1 - np.array(means), atol=1e-4)
    assert set(np.ravel(get("stations/lake/paths").json()["paths"])) == {0, 1}
    efi = pd.read_csv(io.StringIO(get("stations/lake/forecast", format="efi").text))
    assert efi[["variable", "family", "parameter"]].drop_duplicates().to_numpy().tolist() == [
        ["IceCover_binary_max", "bernoulli", "prob"]
    ]
    np.testing.assert_allclose(efi["prediction"], means, atol=1e-4)
    for form in ("csv", "parquet", "netcdf", "fews"):
        assert get("forecast", format=form).status_code == 200

    before = network(engine, "lake")
    assert send("2020-12-19,").json()["new"] == 1
    assert night(date(2020, 12, 19))["observed"]["value"] == 1
    assert get("skill", days=365).json()["items"] == []
    assert send("2020-12-20,2021-03-30").json()["revised"] == 1
    assert send("2020-12-20,2021-03-30").json()["unchanged"] == 1
    assert "in the future" in send("2021-12-20,").text
    night(date(2021, 4, 2))
    scores = get("skill", days=365, by="horizon").json()["items"]
    assert [row["cases"] for row in scores] == [4] * 14
    seen = get("stations/lake/observations", start="2020-12-19", end="2020-12-20").json()["items"]
    assert [row["value"] for row in seen] == [1, 0]
    after = network(engine, "lake")
    assert after.newest_readings == {"temperature": date(2021, 7, 31)}
    assert after.newest_arrived_at == before.newest_arrived_at
    assert [each.name for each in after.variables] == ["temperature", "ice"]
