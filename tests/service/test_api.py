import asyncio
import socket
import subprocess
import sys
from datetime import timedelta

import httpx
import pytest
import sqlalchemy as sa
from fastapi.testclient import TestClient
from scipy import stats
from support import LAST_DAY, add, append, run, write_river

from gaugecast.core.environment import Environment
from gaugecast.store.database import open_database
from gaugecast.store.keys import create_key, revoke_key
from gaugecast.store.recent import Recent
from gaugecast.store.schema import forecasts
from service.api.app import create_app
from service.processes import listen

RIVER = "/v1/networks/river"
GAUGE = f"{RIVER}/stations/002"


@pytest.fixture(scope="module")
def published(new_database, tmp_path_factory):
    """The address of a database with two nights of all the river models."""
    folder = write_river(tmp_path_factory.mktemp("river"), config='attribution = "Made up"')
    append(folder / "stations.csv", "dry/1,No readings,54,-6")
    lines = (folder / "levels.csv").read_text().splitlines()
    lines = [line for line in lines if not line.startswith(("2021-06-20,002", "2021-06-10,002"))]
    (folder / "levels.csv").write_text("\n".join([*lines, "2021-06-10,002,99999", ""]))
    url = new_database()
    with open_database(Environment(database_url=url)) as database:
        add(database.engine, folder)
        for day in (LAST_DAY - timedelta(days=1), LAST_DAY):
            assert run(database.engine, day).status == "published"
    return url


@pytest.fixture(scope="module")
def api(published):
    with open_database(Environment(database_url=published)) as database:
        yield TestClient(create_app(database.engine))


@pytest.fixture
def writer(engine, tmp_path):
    add(engine, write_river(tmp_path))
    with engine.begin() as connection:
        key = create_key(connection, "test", "write")
    return TestClient(create_app(engine), headers={"Authorization": f"Bearer {key}"})


def test_a_station_forecast_has_intervals_and_says_how_old_it_is(api):
    reply = api.get(f"{GAUGE}/forecast").json()
    assert (reply["unit"], reply["reference_date"], reply["stale"]) == ("m", "2021-06-30", True)
    assert [row["valid_date"] for row in reply["forecasts"]] == [
        f"2021-07-0{n}" for n in range(1, 8)
    ]
    assert all(1 < row["lower"] < row["median"] < row["upper"] < 3 for row in reply["forecasts"])
    assert reply["attribution"] == "Made up"


def test_filters_choose_model_date_horizon_and_level(api):
    query = {"model": "persistence", "reference_date": "2021-06-29", "horizon": 3, "level": 0.77}
    (row,) = api.get(f"{GAUGE}/forecast", params=query).json()["forecasts"]
    reading = api.get(f"{GAUGE}/observations", params={"end": "2021-06-29"}).json()["items"][0]
    assert (row["valid_date"], row["mean"]) == ("2021-07-02", reading["value"])
    interval = stats.norm.interval(0.77, row["mean"], row["sd"])
    assert (row["lower"], row["upper"]) == pytest.approx(interval, abs=1e-4)


def test_the_map_agrees_with_the_stations(api):
    rows = api.get(f"{RIVER}/forecast?horizon=2").json()["forecasts"]
    assert [row["station_id"] for row in rows] == ["001", "002", "003", "004", "005"]
    (alone,) = api.get(f"{GAUGE}/forecast?horizon=2").json()["forecasts"]
    assert (
        rows[1].items()
        >= (alone | {"station_id": "002", "latitude": 53.1, "longitude": -7}).items()
    )
    (usual,) = api.get(f"{GAUGE}/forecast?horizon=2&model=climatology").json()["forecasts"]
    assert rows[1]["anomaly"] == pytest.approx(alone["mean"] - usual["mean"], abs=1e-3)


def test_an_ungauged_place_is_known_better_in_the_past_than_in_the_future(api):
    reply = api.get(f"{RIVER}/point?lat=53.15&lon=-7&start=2021-06-28").json()
    rows = reply["forecasts"]
    assert [row["horizon"] for row in rows] == list(range(-2, 8))
    assert rows[0]["sd"] < rows[-1]["sd"]
    assert any("departure" in warning for warning in reply["warnings"])


def test_observations_carry_flags_and_gaps_can_be_imputed(api):
    query = {"start": "2021-06-10", "end": "2021-06-21"}
    plain = api.get(f"{GAUGE}/observations", params=query).json()["items"]
    assert len(plain) == 11
    assert (plain[-1]["value"], plain[-1]["flag"]) == (99999, "range")
    filled = api.get(f"{GAUGE}/observations", params=query | {"impute": True}).json()["items"]
    imputed = [row for row in filled if row["imputed"]]
    assert [row["date"] for row in imputed] == ["2021-06-20", "2021-06-10"]
    assert all(1 < row["lower"] < row["value"] < row["upper"] < 3 for row in imputed)


def test_stations_are_geojson_that_can_be_searched_and_paged(api):
    def ids(query):
        return [
            feature["id"] for feature in api.get(f"{RIVER}/stations?{query}").json()["features"]
        ]

    assert ids("bbox=-8,53.05,-6.5,53.25") == ["002", "003"]
    assert ids("q=BRIDGE 004") == ["004"]
    assert ids("q=%25") == []
    page = api.get(f"{RIVER}/stations?limit=2&offset=1").json()
    assert (page["total"], page["next_offset"]) == (6, 3)
    assert page["features"][0]["geometry"] == {"type": "Point", "coordinates": [-7, 53.1]}


def test_networks_and_runs_report_their_state(api):
    (network,) = api.get("/v1/networks").json()["items"]
    assert network == api.get(RIVER).json()
    assert (network["kind"], network["newest_reading"]) == ("river", "2021-06-30")
    latest, earlier = api.get(f"{RIVER}/runs").json()["items"]
    assert latest["started_from_id"] == earlier["id"]
    assert latest["settings"]["seed"] == 0
    assert "r_hat" in str(latest["diagnostics"]["nngp"])
    assert api.get("/readyz").status_code == api.get("/healthz").status_code == 200


@pytest.mark.parametrize(
    ("path", "status", "words"),
    [
        ("/v1/networks/sea", 404, "Use one of: river"),
        ("/v1/networks/%00", 404, "no network"),
        ("/v1/nothing", 404, "Not Found"),
        (f"{RIVER}/stations/2/forecast", 404, "no station '2'"),
        (f"{RIVER}/stations/%00/forecast", 422, "station_id"),
        (f"{RIVER}/stations/dry/1/forecast", 404, "'dry/1' has no forecast"),
        (f"{GAUGE}/forecast?model=oracle", 404, "nngp"),
        (f"{GAUGE}/forecast?variable=salt", 404, "Use one of: level"),
        (f"{GAUGE}/forecast?reference_date=2021-01-01", 404, "--date 2021-01-01"),
        (f"{GAUGE}/forecast?reference_date=2021-02-30", 422, "reference_date"),
        (f"{GAUGE}/forecast?horizon=8", 422, "1 to 7"),
        (f"{GAUGE}/forecast?depth=1", 422, "no depths"),
        (f"{GAUGE}/forecast?level=90", 422, "level"),
        (f"{GAUGE}/forecast?level=nan", 422, "query.level"),
        (f"{GAUGE}/forecast?horizon=1&horizon=x", 422, "query.horizon.1"),
        (f"{GAUGE}/forecast?version=0", 422, "query.version"),
        (f"{RIVER}/stations/2/forecast?station_id=002", 404, "no station '2'"),
        (f"{RIVER}/stations?bbox=1,2,3", 422, "west,south,east,north"),
        (f"{RIVER}/point?lat=nan&lon=0", 422, "lat"),
        (f"{RIVER}/point?lat=53&lon=-7&end=1999-01-01", 422, "covers"),
        (f"{RIVER}/point?lat=53&lon=-7&model=persistence", 404, "ungauged"),
        (f"{RIVER}/runs/999", 404, "no run 999"),
    ],
)
def test_mistakes_get_problem_documents(api, path, status, words):
    reply = api.get(path)
    assert reply.headers["content-type"] == "application/problem+json"
    assert reply.status_code == reply.json()["status"] == status
    assert words in reply.json()["detail"]


def test_the_api_loads_neither_torch_nor_numba(published):
    script = f"""
import sys
from fastapi.testclient import TestClient
from gaugecast.core.environment import Environment
from gaugecast.models.kinds import KIND_NAMES, kind_named
from gaugecast.store.database import open_database
from service.api.app import create_app
with open_database(Environment(database_url=sys.argv[1])) as database:
    api = TestClient(create_app(database.engine))
    for path in ("{RIVER}/point?lat=53&lon=-7", "{GAUGE}/observations?impute=1", "/openapi.json"):
        api.get(path).raise_for_status()
[kind_named(name) for name in KIND_NAMES]
print(sorted({{"torch", "numba"}} & set(sys.modules)))
"""
    assert subprocess.check_output([sys.executable, "-c", script, published], text=True) == "[]\n"


@pytest.mark.parametrize("path", ["runs", "observations"])
def test_writing_needs_a_live_key_that_may_write(writer, engine, path):
    with engine.begin() as connection:
        reader = create_key(connection, "reader", "read")
        revoke_key(connection, 1)
    anyone = TestClient(writer.app)
    assert anyone.post(f"{RIVER}/{path}", json={}).status_code == 401
    assert writer.post(f"{RIVER}/{path}", json={}).status_code == 401
    assert anyone.post(f"{RIVER}/{path}", json={}, headers={"X-API-Key": reader}).status_code == 403


def test_posted_readings_are_stored_whole_and_a_revision_keeps_the_earlier_value(writer):
    def post(*readings):
        rows = [{"station_id": s, "date": "2021-07-01", "value": value} for s, value in readings]
        return writer.post(f"{RIVER}/observations", json={"observations": rows})

    assert post(("002", 5), ("nobody", 1)).status_code == 422
    nothing = {"new": 0, "revised": 0, "unchanged": 0, "rejected": [], "warnings": []}
    assert post(("002", 2.5)).json() == nothing | {"new": 1}
    assert post(("002", 2.5)).json() == nothing | {"unchanged": 1}
    assert post(("002", 2.6)).json() == nothing | {"revised": 1}
    old, new = writer.get(f"{GAUGE}/observations?start=2021-07-01&revisions=1").json()["items"]
    assert [(row["value"], row["superseded"]) for row in (old, new)] == [(2.5, True), (2.6, False)]
    assert old["arrived_at"] < new["arrived_at"]


def test_a_requested_run_is_queued(writer):
    reply = writer.post(f"{RIVER}/runs", json={"reference_date": "2021-06-15"})
    assert reply.status_code == 202
    assert writer.get(reply.headers["location"]).json()["status"] == "queued"
    assert writer.post(f"{RIVER}/runs", json={"reference_date": "2999-01-01"}).status_code == 422


def test_an_uploaded_file_goes_through_the_reader_of_folders(writer):
    content = "Datum;001 (cm);002 (cm)\n01.07.2021;150,5;\n30.06.2021;;250\n".encode("utf-16")
    assert (
        writer.post(
            f"{RIVER}/observations", content=content, headers={"Content-Type": "text/csv"}
        ).json()["new"]
        == 1
    )
    assert writer.get(f"{RIVER}/stations/001/observations").json()["items"][0]["value"] == 1.505


def test_a_reply_is_reused_by_its_etag_until_something_is_published(writer, engine):
    run(engine, LAST_DAY - timedelta(days=1))
    first = writer.get(f"{GAUGE}/forecast")
    known = {"If-None-Match": first.headers["etag"]}
    assert first.headers["content-encoding"] == "gzip"
    assert writer.get(f"{GAUGE}/forecast", headers=known).status_code == 304
    run(engine)
    assert writer.get(f"{GAUGE}/forecast", headers=known).json()["reference_date"] == "2021-06-30"


def test_requests_that_wait_together_share_queries_and_each_get_their_own_reply(api):
    choices = (
        "",
        "model=persistence&horizon=3&horizon=1",
        "reference_date=2021-06-29",
        "model=oracle",
    )
    queries = [
        f"stations/{station}/forecast?level=0.8{n}&{choice}"
        for n, station in enumerate(("001", "002", "005", "002", "dry/1", "nobody"))
        for choice in choices
    ]

    async def together(queries):
        transport = httpx.ASGITransport(api.app)
        async with httpx.AsyncClient(transport=transport, base_url=f"http://test{RIVER}") as client:
            return await asyncio.gather(*map(client.get, queries))

    for query, reply in zip(queries, asyncio.run(together(queries)), strict=True):
        # With its skill, a reply is read alone and nothing comes from memory.
        alone = api.get(f"{RIVER}/{query}&skill=true")
        assert reply.status_code == alone.status_code
        unasked = {"skill": None, "reforecast_skill": None}
        assert reply.json() | unasked == alone.json() | unasked

    statements = []
    sa.event.listen(
        api.app.state.engine, "before_cursor_execute", lambda *told: statements.append(told[2])
    )
    replies = asyncio.run(
        together([f"stations/00{n % 5 + 1}/forecast?level=0.7{n}" for n in range(30)])
    )
    assert all(reply.is_success for reply in replies) and 0 < len(statements) < 15


def test_a_station_keeps_its_own_losses_and_the_networks(writer, engine):
    run(engine)
    losses = [
        {"code": "reading_absent", "message": str(n), "station_id": station}
        for n, station in enumerate(("002", None, "001", "002"))
    ]
    with engine.begin() as connection:
        connection.execute(forecasts.update().values(losses=losses))
    assert writer.get(f"{GAUGE}/forecast").json()["losses"] == [losses[0], losses[1], losses[3]]


def test_the_first_request_after_its_connections_were_cut_is_answered(writer, engine):
    run(engine)
    api = TestClient(create_app(engine, Environment(read_needs_key=True)), headers=writer.headers)
    before = api.get(f"{GAUGE}/forecast").raise_for_status().json()
    with engine.begin() as connection:
        connection.exec_driver_sql(
            "SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity "
            "WHERE datname = current_database() AND pid <> pg_backend_pid()"
        )
    assert api.get(f"{GAUGE}/forecast?level=0.9").json() == before


def test_what_is_kept_in_memory_is_bounded_and_the_longest_unused_goes_first():
    recent = Recent(10)
    for key in "aab":
        recent.keep(key, key, 4)
    recent.get("a")
    recent.keep("c", "c", 4)
    assert [recent.get(key) for key in "abc"] == ["a", None, "c"]
    recent.keep("d", "d", 99)
    assert [recent.get(key) for key in "acd"] == [None, None, "d"]


def test_replies_are_not_held_back_for_an_acknowledgement():
    with listen("127.0.0.1", 0) as listener, socket.create_connection(listener.getsockname()):
        accepted = listener.accept()[0]
    with accepted:
        assert accepted.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)
