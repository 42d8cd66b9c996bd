"""Readings as they really arrive: surprising, late, revised."""

import shutil
from datetime import UTC, date, datetime, timedelta

import pandas as pd
import pytest
from fastapi.testclient import TestClient
from support import BASELINES_ONLY, add, all_runs, append, command, run, write_river

from service.api.app import create_app
from service.scheduler import tick
from workers.run import carry_out

DAY = timedelta(days=1)
NOON = datetime(2021, 7, 1, 12, tzinfo=UTC)
YESTERDAY = NOON.date() - DAY
WATCH = '[[thresholds]]\nname = "flood"\nstation_id = "001"\nabove = 1.6\n'
WATCH += "within_days = 2\nalert_probability = 0.5\n"


class Service:
    """A network under a scheduler and a worker, with a clock that the test moves."""

    def __init__(self, engine, folder, kind="river"):
        self.engine, self.folder, self.kind, self.now = engine, folder, kind, NOON
        app = create_app(engine)
        app.state.clock = lambda: self.now
        self.api = TestClient(app)

    def receive(self, *lines, table="levels"):
        append(self.folder / f"{table}.csv", *lines)
        add(self.engine, self.folder, kind=self.kind, now=self.now)

    def work(self, after=timedelta(minutes=2)):
        self.now += after
        tick(self.engine, self.now)
        queued = [each for each in all_runs(self.engine, self.kind) if each.status == "queued"]
        for each in reversed(queued):
            assert carry_out(self.engine, each.id, now=self.now).status == "published"
        return len(queued)

    def get(self, path):
        return self.api.get(f"/v1/networks/{self.kind}{path}").json()

    @property
    def state(self):
        return self.get("/alerts")["status"]

    @property
    def told(self):
        return [(each["event"], each["status"]) for each in self.get("/alerts")["items"][::-1]]


@pytest.fixture
def river(engine, tmp_path):
    """Dry weather, and every gauge but 001 has reported yesterday."""
    write_river(tmp_path, last_day=YESTERDAY, config=BASELINES_ONLY + WATCH)
    levels = pd.read_csv(tmp_path / "levels.csv", dtype=str)
    late = (levels["station_id"] == "001") & (levels["date"] == str(YESTERDAY))
    levels[~late].to_csv(tmp_path / "levels.csv", index=False)
    append(tmp_path / "rain_stations.csv", "station_id,latitude,longitude", "r,53,-7")
    dry = [f"r,{YESTERDAY - back * DAY},0" for back in range(120)]
    append(tmp_path / "rain.csv", "station_id,date,rain_mm", *dry)
    add(engine, tmp_path, now=NOON)
    return Service(engine, tmp_path)


def test_a_reading_that_is_set_aside_over_the_threshold_is_told_with_its_doubt(river):
    river.receive(f"{YESTERDAY},001,3.1")
    river.work()
    (alert,) = river.get("/alerts")["items"]
    assert (river.state, alert["observed"]["value"]) == ("alert", 3.1)
    assert alert["probability"] < 0.5 and "sensor's fault" in alert["reason"]
    forecast = river.get("/stations/001/forecast")
    assert [loss["code"] for loss in forecast["losses"]] == ["reading_set_aside"]
    assert "set aside" in forecast["warnings"][0]
    assert river.get("/stations/002/forecast")["losses"] == []

    river.receive("station_id,start", f"001,{YESTERDAY}", table="accepted")
    river.work()
    confirmed, _ = river.get("/alerts")["items"]
    assert (confirmed["observed"]["doubt"], confirmed["replaces"]) == (None, alert["id"])


def test_a_reading_that_is_set_aside_under_the_threshold_gives_no_all_clear(river):
    river.receive(f"{YESTERDAY},001,-9000")
    river.work()
    assert (river.state, river.told) == ("unknown", [])
    assert "set aside" in river.get("/alerts")["current"][0]["reason"]


def test_a_gauge_that_is_an_hour_late_is_unknown_but_wakes_nobody(river, database_url):
    river.work()
    assert (river.state, river.get("")["losses"]) == ("unknown", {"reading_absent": 1})
    metric = 'gaugecast_forecast_losses{network="river",code="reading_absent"} 1'
    assert metric in river.api.get("/metrics").text
    assert "reading_absent (1)" in command("status").stdout
    river.now += timedelta(hours=1)
    river.receive(f"{YESTERDAY},001,1.0")
    assert river.work() == 1
    assert (river.state, river.told, river.get("")["losses"]) == ("clear", [], {})


def test_a_gauge_that_stays_silent_is_told_and_so_is_its_return(river):
    river.work()
    river.work(after=DAY)
    assert river.told == [("raised", "unknown")]
    river.receive(f"{YESTERDAY + DAY},001,1.0")
    river.work()
    assert river.told == [("raised", "unknown"), ("ended", "clear")]


def test_a_late_gauge_over_its_threshold_alerts_and_the_end_is_told(river):
    river.work()
    river.receive(f"{YESTERDAY},001,1.65")
    assert river.work() == 1 and river.state == "alert"
    # Late again: the alert neither ends nor repeats.
    river.work(after=DAY)
    assert (river.state, river.told) == ("alert", [("raised", "alert")])
    river.receive(f"{YESTERDAY + DAY},001,1.2")
    river.work()
    ended, raised = river.get("/alerts")["items"]
    assert (river.state, ended["event"], ended["replaces"]) == ("clear", "ended", raised["id"])
    assert not raised["standing"]


def test_a_crossing_after_the_reference_date_alerts_and_other_later_readings_bring_no_run(river):
    river.receive(f"{YESTERDAY},001,1.0")
    river.work()
    river.receive(f"{NOON.date()},002,9")
    assert (river.work(), river.state) == (0, "clear")
    before = river.get("/stations/001/forecast")["forecasts"]
    river.receive(f"{NOON.date()},001,1.7")
    assert river.state == "unknown"
    assert (river.work(), river.state, river.work()) == (1, "alert", 0)
    assert river.get("/stations/001/forecast")["forecasts"] == before


def test_a_crossing_that_is_first_heard_of_when_it_is_over_is_still_told(river):
    river.work()
    river.now += DAY
    river.receive(f"{YESTERDAY},001,1.62", f"{YESTERDAY + DAY},001,1.2")
    river.work()
    assert river.get("/alerts")["items"][0]["observed"]["date"] == str(YESTERDAY)


@pytest.mark.parametrize(
    ("table", "lines"),
    [
        ("levels", [f"{YESTERDAY - 200 * DAY},003,3.0"]),
        ("rain", [f"r,{YESTERDAY - 130 * DAY},4"]),
        ("maintenance", ["station_id,start", f"002,{YESTERDAY}"]),
        (
            "rain_forecasts",
            ["reference_date,station_id,member,valid_date,rain_mm", "2021-07-01,r,1,2021-07-02,9"],
        ),
    ],
)
def test_any_input_that_bears_on_the_forecast_brings_one_new_version(river, table, lines):
    river.work()
    river.receive(*lines, table=table)
    assert [river.work(), river.work()] == [1, 0]


def test_a_lowered_threshold_is_not_clear_until_it_has_been_judged(river):
    river.receive(f"{YESTERDAY},001,1.0")
    river.work()
    (river.folder / "network.toml").write_text(BASELINES_ONLY + WATCH.replace("1.6", "0.5"))
    river.receive()
    assert (river.state, river.work(), river.state) == ("unknown", 1, "alert")
    (river.folder / "network.toml").write_text(BASELINES_ONLY)
    river.receive()
    river.work()
    assert river.told == [("raised", "alert"), ("ended", "unknown")]


def test_trickling_data_bring_few_versions_but_a_crossing_never_waits(river):
    river.work()
    made = []
    for back in range(200, 216):
        river.receive(f"{YESTERDAY - back * DAY},003,3.0")
        made.append(river.work(after=timedelta(seconds=30)))
    assert made == [1, 0] * 5 + [0] * 6
    river.receive(f"{YESTERDAY},001,1.7")
    assert (river.work(after=timedelta(seconds=1)), river.state) == (1, "alert")
    river.receive(f"{YESTERDAY - 300 * DAY},003,3.0")
    assert [river.work(), river.work(after=timedelta(minutes=13))] == [0, 1]


@pytest.fixture
def lake(engine, tmp_path):
    """Read at 00 UTC, and stratified; today's readings have not come."""
    append(tmp_path / "stations.csv", "station_id,latitude,longitude,sampling", "l,50,5,00utc")
    rows = [
        f"l,{YESTERDAY - back * DAY},{depth},{20 - 2 * depth + (back % 3) / 10}"
        for back in range(90)
        for depth in (0, 2, 4)
    ]
    append(tmp_path / "observations.csv", "station_id,date,depth_m,observation", *rows)
    own = [f"{YESTERDAY},1,{NOON.date()},{depth},15" for depth in (0, 4)]
    header = "reference_date,member,valid_date,depth_m,temperature"
    append(tmp_path / "simulations.csv", header, *own)
    watch = '[[thresholds]]\nname = "warm"\nabove = 25\nalert_probability = 0.5\n'
    watch += '[[thresholds]]\nname = "mixed"\nmixed = true\nalert_probability = 1\n'
    (tmp_path / "network.toml").write_text(BASELINES_ONLY + watch)
    add(engine, tmp_path, kind="lake", now=NOON)
    return Service(engine, tmp_path, "lake")


def test_a_lake_read_at_midnight_is_run_for_today_and_judged_at_every_depth(lake):
    lake.work()
    today = NOON.date()
    assert (lake.get("")["current_run"]["reference_date"], lake.state) == (str(today), "unknown")
    lake.receive(f"l,{today},0,20", f"l,{today},2,34", f"l,{today},4,12", table="observations")
    lake.work()
    (alert,) = lake.get("/alerts")["items"]
    assert (alert["depth_m"], alert["observed"]["value"]) == (2, 34) and alert["observed"]["doubt"]
    lake.now += DAY
    lake.receive(*(f"l,{today + DAY},{depth},15" for depth in (0, 2, 4)), table="observations")
    lake.work()
    (mixed,) = lake.get("/alerts")["current"]
    assert (mixed["threshold"], mixed["observed"]["date"]) == ("mixed", str(today + DAY))


def test_a_new_network_added_before_its_hour_is_not_given_a_day_that_is_over(river):
    river.now = NOON.replace(hour=3)
    assert [river.work(), river.work()] == [1, 0]
    assert river.get("")["current_run"]["reference_date"] == str(YESTERDAY)


def test_two_metres_on_a_dry_irish_day_is_an_alert(engine, reference_data, tmp_path):
    folder = shutil.copytree(reference_data / "data/river/ireland_opw_east", tmp_path / "east")
    (path,) = folder.glob("levels.*")
    levels = pd.read_csv(path, dtype={"station_id": str})
    levels.loc[(levels["station_id"] == "09001") & (levels["date"] == "2020-01-22"), "level_m"] += 2
    levels.to_csv(path, index=False)
    watch = WATCH.replace("001", "09001").replace("1.6", "2.0")
    (folder / "network.toml").write_text(BASELINES_ONLY + watch)
    add(engine, folder)
    service = Service(engine, folder)
    run(engine, date(2020, 1, 21))
    assert service.told == []
    run(engine, date(2020, 1, 22))
    assert (service.state, service.told) == ("alert", [("raised", "alert")])
