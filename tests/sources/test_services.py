import json
import time
from contextlib import contextmanager
from datetime import date, timedelta
from http.server import BaseHTTPRequestHandler
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from mock_services import DATUM, level
from support import NOW, http_server

from gaugecast.config import parse_config
from gaugecast.errors import InputError, SourceError
from gaugecast.kinds import kind_named
from gaugecast.sources import client
from gaugecast.sources.gefs_archive import stage_two
from gaugecast.sources.open_meteo import longwave, members_in
from gaugecast.sources.source import Pull

STATIONS = pd.DataFrame(
    {"station_id": ["a", "b", "c"], "latitude": [53.01, 53.02, 54], "longitude": -7.0}
)


def pull(services, kind="river", cursor=None, now=NOW, **settings):
    (source,) = parse_config(
        kind_named(kind), {"sources": [settings | {"url": services.url}]}
    ).sources
    listings = {"stations": STATIONS[: 3 if kind == "river" else 1]}
    return source.pull(Pull(kind_named(kind), Path(), now, cursor or {}, listings=listings))


def levels_of(delivery, station):
    rows = delivery.frames["levels"]
    return rows[rows["station_id"] == station].set_index("date")["level_m"].sort_index()


@pytest.mark.parametrize(("datum", "offset"), [("ordnance", DATUM), ("staff", 0)])
def test_opw_joins_archive_and_feed_on_one_datum(services, datum, offset):
    made = pull(services, type="opw", bbox=[-7, 53, -6, 54], datum=datum)
    assert list(made.frames["stations"]["station_id"]) == ["07001", "07002", "07003"]
    for station, gauge, above in (("07001", 1, offset), ("07003", 3, 0)):
        levels = levels_of(made, station)
        assert len(levels) > 490 and levels.index.max().date() == NOW.date() - timedelta(1)
        np.testing.assert_allclose(levels, level(levels.index, gauge) + above, atol=1e-6)


def test_opw_is_asked_neither_too_often_nor_for_stations_that_are_closed_to_us(services):
    made = pull(services, type="opw", stations=["7001"])
    services.requests.clear()
    pull(
        services, cursor=made.cursor, now=NOW + timedelta(minutes=14), type="opw", stations=["7001"]
    )
    assert services.requests == []
    pull(services, cursor=made.cursor, now=NOW + timedelta(hours=1), type="opw", stations=["7001"])
    assert [path for path, *_ in services.requests] == ["/data/month/07001_OD.csv"]
    with pytest.raises(InputError, match="republish"):
        pull(services, type="opw", stations=["80101"])


def test_one_failing_gauge_is_named_and_its_history_comes_later(services):
    services.broken = ["07002/S"]
    made = pull(services, type="opw", stations=["07001", "07002"])
    assert levels_of(made, "07002").empty and "failed for 07002" in made.warnings[0]
    services.broken = []
    later = pull(
        services,
        cursor=made.cursor,
        now=NOW + timedelta(hours=1),
        type="opw",
        stations=["07001", "07002"],
    )
    assert len(levels_of(later, "07002")) > 490


@pytest.mark.parametrize("collection", ["daily", "continuous"])
def test_usgs_gives_metres_of_one_series_and_later_only_a_trailing_window(
    services, monkeypatch, collection
):
    monkeypatch.setenv("USGS_API_KEY", "hush-hush")
    settings = {"type": "usgs", "bbox": [-78, 39, -77, 40], "collection": collection}
    made = pull(services, **settings)
    levels = levels_of(made, "USGS-01000200")
    assert len(levels) == 200
    np.testing.assert_allclose(levels, level(levels.index), atol=1e-6)
    assert all(headers["X-Api-Key"] == "hush-hush" for *_, headers in services.requests)
    assert "hush" not in json.dumps(made.cursor)
    assert len(levels_of(pull(services, cursor=made.cursor, **settings), "USGS-01000200")) == 61


def test_a_failed_page_delivers_nothing_and_a_next_page_elsewhere_is_refused(services):
    services.broken = ["cursor=500"]
    with pytest.raises(SourceError, match="answered 500"):
        pull(services, type="usgs", stations=["01000100"], collection="continuous")
    services.broken, ours = [], services.url
    with (
        http_server(BaseHTTPRequestHandler) as services.url,
        pytest.raises(SourceError, match="another host"),
    ):
        pull(type("Ours", (), {"url": ours}), type="usgs", stations=["01000100"])


def test_the_agency_gives_the_middle_of_each_sound_day(services):
    levels = levels_of(pull(services, type="environment-agency", stations=["1TH"]), "1TH")
    assert len(levels) == 198
    np.testing.assert_allclose(levels, level(levels.index), atol=1e-6)


def test_gauges_in_one_weather_cell_share_it_and_null_tails_are_filled(services):
    services.faults = ["nan"]
    made = pull(services, type="open-meteo", history_years=0.2)
    assert list(made.frames["rain_stations"]["latitude"]) == [53, 54]
    assert made.frames["rain"].groupby("station_id").size().tolist() == [73, 73]
    ahead = made.frames["rain_forecasts"]
    assert ahead["member"].nunique() == 3 and (ahead["valid_date"] > ahead["reference_date"]).all()


def test_lake_weather_comes_in_glms_units_and_the_ensemble_ends_where_its_values_do(services):
    made = pull(services, "lake", type="open-meteo", history_years=0.1)
    weather, members = made.frames["weather"], made.frames["gefs"]
    assert (weather["WindSpeed"].iloc[0], weather["Rain"].iloc[0]) == pytest.approx((2.5, 0.0024))
    assert set(weather["datetime"].dt.hour[weather["ShortWave"] > 0]) == set(range(13, 21))
    assert members["datetime"].max() == pd.Timestamp("2021-08-02 18:00")
    assert (
        "gefs"
        not in pull(services, "lake", made.cursor, type="open-meteo", history_years=0.1).frames
    )


@pytest.mark.parametrize(
    ("status", "headers", "body", "requests", "words"),
    [
        (429, {"Retry-After": "3600"}, "", 1, "next pull"),
        (429, {}, '{"reason": "Daily API request limit exceeded"}', 1, "Daily"),
        (503, {}, "", 4, "4 times"),
        (400, {}, '{"reason": "The key hush-hush is invalid"}', 1, "The key … is invalid"),
        (200, {}, "x" * 2000, 1, "over 1,000 bytes"),
    ],
)
def test_the_client_gives_up_in_time_and_keeps_keys_to_itself(
    monkeypatch, status, headers, body, requests, words
):
    monkeypatch.setattr(client, "MOST_BYTES", 1000)
    with (
        canned([(status, headers, body)] * 9) as (url, seen),
        pytest.raises(SourceError, match=words) as caught,
    ):
        client.Client(key="hush-hush").get(f"{url}/x?token=hush-too")
    assert len(seen) == requests and "hush" not in str(caught.value)


def test_the_client_waits_as_long_as_it_is_told():
    with canned([(429, {"Retry-After": "1"}, ""), (200, {}, "done")]) as (url, seen):
        assert client.Client().get(url) == b"done"
    assert seen[1] - seen[0] >= 1


@contextmanager
def canned(replies):
    seen = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            status, headers, body = replies[len(seen)]
            seen.append(time.monotonic())
            self.send_response(status)
            for header in headers.items():
                self.send_header(*header)
            self.end_headers()
            self.wfile.write(body if isinstance(body, bytes) else body.encode())

    with http_server(Handler) as url:
        yield url, seen


def test_recorded_replies_are_understood(reference_data, services):
    replies = reference_data / "upstream" / "replies"

    def recorded(name):
        return json.loads((replies / name).read_text())

    services.opw_stations = lambda _: recorded("opw/geojson-latest.json")
    services.opw_month = lambda *_: (replies / "opw/month-09369_0001.csv").read_bytes()
    services.opw_archive = lambda *_: None
    gauge = pull(services, type="opw", stations=["01041"]).frames["stations"].iloc[0]
    assert (gauge["name"], gauge["latitude"]) == ("Sandy Mills", 54.838318)

    page = recorded("usgs/v1-daily-page-with-next.json") | {"links": []}
    page["features"] = page["features"][1:]
    for feature in page["features"]:
        feature["properties"]["unit_of_measure"] = "ft"
    place = recorded("usgs/v0-monitoring-locations.json")["features"][0] | {"id": "USGS-11261500"}
    services.usgs = lambda _, __, name: place if name else page
    made = pull(services, now=NOW.replace(year=2027), type="usgs", stations=["11261500"])
    assert levels_of(made, "USGS-11261500")["2026-09-02"] == pytest.approx(70.1 * 0.3048)

    agency = services.agency
    files = {False: "hydrology-measures", True: "hydrology-readings-daily-flow"}
    services.agency = lambda query, what, measure: (
        agency(query, what, measure)
        if what == "stations"
        else recorded(f"environment-agency/{files[bool(measure)]}.json")
    )
    made = pull(services, now=NOW.replace(year=2024), type="environment-agency", stations=["1TH"])
    assert levels_of(made, "1TH").iloc[0] == 72.777

    assert (
        len(
            members_in(
                recorded("open-meteo/ensemble-21-members.json"),
                "hourly",
                {"temperature_2m": "degC"},
            )
        )
        == 21
    )
    nulls = members_in(
        recorded("open-meteo/forecast-daily-all-null.json"), "daily", {"temperature_2m_max": "degC"}
    )
    assert nulls["00"].isna().all().all()
    nan = (replies / "open-meteo/not-covered-bare-nan.txt").read_bytes()
    with canned([(200, {}, nan)] * 4) as (url, _), pytest.raises(SourceError, match="invalid JSON"):
        client.Client().json(url)

    rows = stage_two(
        (replies / "gefs-archive/stage2-fcre-2022-10-02-members-1-4.parquet").read_bytes(),
        date(2022, 10, 2),
    )
    assert rows.groupby("member").size().tolist() == [141] * 4
    assert (
        5 < rows["AirTemp"].mean() < 20
        and 250 < rows["LongWave"].mean() < 380
        and rows["RelHum"].max() <= 100.5
    )


def test_estimated_longwave_lies_between_clear_sky_and_black_body():
    clear, overcast = longwave(pd.Series([15.0, 15]), pd.Series([70.0, 70]), pd.Series([0.0, 1]))
    assert clear == pytest.approx(307.6, abs=1) and 370 < overcast < 5.67e-8 * 288.15**4
