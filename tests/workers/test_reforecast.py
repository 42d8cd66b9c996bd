"""Reforecasts: what they are, what they must leave alone, and how they end."""

import os
from contextlib import suppress
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
import sqlalchemy as sa
import support
from fastapi.testclient import TestClient
from support import BASELINES_ONLY, LAST_DAY, add, all_runs, run, running, wait_for, write_river

import workers.reforecast
from gaugecast.core.distribution import Distribution
from gaugecast.models.kinds import kind_named
from gaugecast.store import runs
from gaugecast.store.backup import back_up, restore
from gaugecast.store.compact import filled, rounded, squeezed, thinned, unsqueezed
from gaugecast.store.networks import touch, unregister
from service.api.app import create_app
from service.scheduler import queue_reforecasts
from workers.queue import defer_for_spare_time, defer_poll, defer_run, is_outranked, queue_depth
from workers.reforecast import reforecast
from workers.slots import first_free
from workers.turns import begin_turn, end_turn
from workers.wanted import MOST_CRASHED_DATES, RETRY_WAITS

RIVER, GAUGE = "/v1/networks/river", "/v1/networks/river/stations/002"
ALERT = '[[thresholds]]\nname = "any"\nabove = 0\nalert_probability = 0.5\n'


def ago(days):
    return LAST_DAY - timedelta(days)


def settings(days, first=BASELINES_ONLY):
    return f"{first}[schedule]\nreforecast_days = {days}\n"


def sql(engine, statement):
    with engine.begin() as connection:
        result = connection.execute(sa.text(statement))
        return result.all() if result.returns_rows else None


def depth(engine):
    with engine.connect() as connection:
        return queue_depth(connection)


def make(engine, network, **limit):
    reforecast(engine, network.id, **limit)
    with engine.begin() as connection:
        touch(connection, network)


@pytest.fixture
def get(engine, monkeypatch):
    monkeypatch.setenv("GAUGECAST_REFORECAST", "true")
    with TestClient(create_app(engine)) as client:

        def get(path, status=200, **query):
            reply = client.get(path, params=query)
            assert reply.status_code == status, reply.text
            return reply.json()

        yield get


@pytest.fixture
def river(engine, tmp_path):
    """Registers the simulated river, or gives it other settings."""

    def river(config, name="river", **shape):
        add(engine, write_river(tmp_path / name, config=config, **shape), name=name)
        return support.network(engine, name)

    return river


def numbers(reply):
    return pd.DataFrame(reply["forecasts"])[["mean", "sd", "median", "lower", "upper"]]


def test_it_is_the_nights_forecast_whatever_came_later(engine, get, river, tmp_path):
    config = settings(3, 'models = ["nngp-gauge"]\n')
    network = river(config)
    run(engine)
    make(engine, network)
    made = get(f"{GAUGE}/reforecast", reference_date=ago(2))
    assert made["reforecast"] and made["model"] == "nngp-gauge" and "run_id" not in made
    get(f"{GAUGE}/forecast", 404, reference_date=ago(2))

    folder = write_river(tmp_path / "other", config=config)
    levels = pd.read_csv(folder / "levels.csv", dtype={"station_id": str})
    levels.loc[levels["date"] > str(ago(2)), "level_m"] += 0.2
    levels.to_csv(folder / "levels.csv", index=False)
    add(engine, folder, name="other")
    run(engine, name="other")
    make(engine, support.network(engine, "other"))
    other = "/v1/networks/other/stations/002/reforecast"
    assert get(other, reference_date=ago(2))["forecasts"] == made["forecasts"]
    assert get(other)["forecasts"] != get(f"{GAUGE}/reforecast")["forecasts"]

    run(engine, ago(2))
    night = get(f"{GAUGE}/forecast", reference_date=ago(2))
    assert numbers(made).to_numpy() == pytest.approx(numbers(night).to_numpy(), abs=2e-4)


def test_it_is_apart_from_live_scores_and_raises_no_alerts(engine, get, river):
    network = river(settings(20) + ALERT)
    assert get(f"{RIVER}/reforecasts")["status"] == "waiting"
    run(engine, ago(3))
    run(engine)
    tables = "runs", "forecasts", "scores", "alerts", "exceedances", "flags"
    before = [sql(engine, f"SELECT * FROM {name}") for name in tables]
    live = get(f"{RIVER}/skill", by="horizon")
    make(engine, network, seconds=0)
    assert get(f"{RIVER}/reforecasts")["dates"] == [str(ago(14))]
    make(engine, network)
    assert [sql(engine, f"SELECT * FROM {name}") for name in tables] == before and before[3]
    skill = get(f"{RIVER}/skill", by="horizon", limit=2)
    assert skill["items"] == live["items"][:2] and live["reforecast"]["status"] == "working"
    record = skill["reforecast"]
    assert (record["status"], record["dates_done"], record["dates_wanted"]) == ("complete", 19, 19)
    assert [row["cases"] for row in record["items"]] == [95, 90] and record["total"] == 7
    assert str(ago(3)) not in get(f"{RIVER}/reforecasts")["dates"]
    assert "Only persistence" in get(f"{RIVER}/skill", model="nngp")["reforecast"]["warnings"][0]
    assert not record["warnings"]
    sql(engine, "UPDATE forecasts SET weather_issued_at = now()")
    assert "19 of 19 reforecasts had none" in get(f"{RIVER}/reforecasts")["warnings"][0]
    beside = get(f"{GAUGE}/forecast", skill=True)["reforecast_skill"]
    assert [row["cases"] for row in beside["items"][:2]] == [19, 18]


def test_later_nights_score_it_and_keep_days_bounds_it(engine, get, river, tmp_path):
    network = river(settings(365, f"keep_days = 20\n{BASELINES_ONLY}"))
    levels = pd.read_csv(tmp_path / "river" / "levels.csv", dtype={"station_id": str})
    readings = levels[levels["station_id"] == "002"].set_index("date")["level_m"]
    run(engine, ago(10))
    make(engine, network)
    assert get(f"{RIVER}/reforecasts")["dates_done"] == 20
    run(engine)
    dates = get(f"{RIVER}/reforecasts")["dates"]
    assert dates == [str(ago(back)) for back in range(11, 21)]
    rows = pd.DataFrame(
        row for day in dates for row in get(f"{GAUGE}/reforecast", reference_date=day)["forecasts"]
    )
    errors = rows["mean"] - readings[rows["valid_date"]].to_numpy()
    rmse = np.sqrt((errors**2).groupby(rows["horizon"]).mean())
    skill = get(f"{RIVER}/skill", by="horizon", station_id="002")["reforecast"]["items"]
    assert [row["cases"] for row in skill] == [10] * 7
    assert [row["rmse"] for row in skill] == pytest.approx(list(rmse), abs=2e-4)
    assert sql(engine, "SELECT count(unsettled) FROM reforecasts") == [(3,)]


def test_it_follows_its_network_through_backups_settings_and_removal(engine, get, river, tmp_path):
    network = river(settings(2))
    run(engine)
    make(engine, network)
    before = get(f"{RIVER}/skill"), get(f"{GAUGE}/reforecast")
    back_up(engine, tmp_path / "b.zip")
    restore(engine, tmp_path / "b.zip", replace=True)
    assert (get(f"{RIVER}/skill"), get(f"{GAUGE}/reforecast")) == before
    network = river(settings(2) + "[model]\nhorizons = 3\n")
    assert not get(f"{RIVER}/skill")["reforecast"]["items"]
    make(engine, network)
    assert [row["cases"] for row in get(f"{RIVER}/skill", by="horizon")["reforecast"]["items"]] == [
        10,
        5,
    ]
    with engine.begin() as connection:
        unregister(connection, network)
    assert not sql(engine, "SELECT 1 FROM reforecasts UNION SELECT 1 FROM reforecast_sums")
    assert not begin_turn(engine, network.id)


def test_dates_without_readings_are_named_and_made_once_those_arrive(engine, get, river):
    fewest = kind_named("river").fewest_days
    network = river(settings(5), days=fewest + 2)
    run(engine)
    make(engine, network)
    record = get(f"{RIVER}/reforecasts")
    assert (record["status"], record["dates_done"], record["dates_failed"]) == ("complete", 2, 3)
    assert "add earlier readings" in record["warnings"][0] and not begin_turn(engine, network.id)
    river(settings(5))
    run(engine)
    make(engine, network)
    assert get(f"{RIVER}/reforecasts")["dates_done"] == 5


def crash_on(monkeypatch, dates):
    real = workers.reforecast.replay

    def replay(*arguments, **options):
        for day, outcome in real(*arguments, **options):
            if day in dates:
                raise MemoryError
            yield day, outcome

    monkeypatch.setattr(workers.reforecast, "replay", replay)


def turns_of_killed_workers(engine, network):
    """How many end before nothing is due."""
    for count in range(50):
        if not begin_turn(engine, network.id):
            return count
        with suppress(MemoryError):
            reforecast(engine, network.id)
        sql(engine, "UPDATE reforecasts SET tried_at = now() - interval '2 days'")
    return None


def test_a_date_that_kills_its_worker_is_given_up_aloud(engine, get, river, monkeypatch):
    network = river(settings(3))
    run(engine)
    crash_on(monkeypatch, [ago(2)])
    for _ in range(2):  # Giving way is no fault.
        with pytest.raises(MemoryError):
            reforecast(engine, network.id)
        end_turn(engine, network.id, None)
    assert get(f"{RIVER}/reforecasts")["dates_failed"] == 0
    assert turns_of_killed_workers(engine, network) == len(RETRY_WAITS) + 2
    record = get(f"{RIVER}/reforecasts")
    assert record["dates"] == [str(ago(back)) for back in (1, 3)]
    assert f"last on {ago(2)}; 0 of them will be tried again. The worker" in record["warnings"][0]


def test_jobs_that_always_crash_stop(engine, get, river, monkeypatch):
    network = river(settings(365))
    run(engine)
    monkeypatch.setattr(workers.reforecast, "read_inputs", lambda *_: 1 / 0)
    while begin_turn(engine, network.id):
        with pytest.raises(ZeroDivisionError):
            reforecast(engine, network.id)
        end_turn(engine, network.id, "It crashed.")
    record = get(f"{RIVER}/reforecasts")
    assert (record["status"], record["dates_failed"]) == ("failed", MOST_CRASHED_DATES)
    assert "It crashed. No further dates" in record["warnings"][0]


def test_a_networks_setting_stops_a_job_under_way(engine, get, river, monkeypatch):
    network = river(settings(5))
    run(engine)
    real = workers.reforecast.read_inputs
    monkeypatch.setattr(
        workers.reforecast, "read_inputs", lambda *given: river(settings(0)) and real(*given)
    )
    make(engine, network)
    end_turn(engine, network.id, None)
    queue_reforecasts(engine)
    record = get(f"{RIVER}/reforecasts")
    assert (record["status"], record["dates"], depth(engine)) == ("off", [], {})


def test_a_backlog_goes_first_and_a_run_that_cannot_start_ends_nothing(engine, river):
    network = river(settings(5))
    run(engine)
    with engine.begin() as connection:
        defer_for_spare_time(connection, "backlog", {"network_id": network.id})
        assert is_outranked(connection, "reforecast") and not is_outranked(connection, "backlog")
    queue_reforecasts(engine)
    assert depth(engine) == {"backlog": 1}
    with engine.begin() as connection:
        for _ in range(2):
            defer_run(connection, runs.add_run(connection, network, LAST_DAY, trigger="api"))
        assert is_outranked(connection, "backlog")
        first = "SELECT min(id) FROM procrastinate_jobs WHERE task_name = 'run'"
        connection.exec_driver_sql(
            f"UPDATE procrastinate_jobs SET status = 'doing' WHERE id = ({first})"
        )
        assert not is_outranked(connection, "backlog")


def test_one_worker_gives_way_and_takes_it_up_again(engine, get, river, tmp_path):
    network = river(settings(3))
    run(engine)
    queue_reforecasts(engine)
    with running("worker", env=os.environ | {"GAUGECAST_REFORECAST": "false"}):
        wait_for(lambda: not depth(engine))
    assert not sql(engine, "SELECT 1 FROM reforecasts")

    def under_way():
        return sql(engine, "SELECT id, task_name FROM procrastinate_jobs WHERE status = 'doing'")

    with running("worker", env=os.environ | {"GAUGECAST_CORES": "1"}):
        # Without its core, the job would never end by itself.
        with first_free(tmp_path / "home", "spare", 1):
            queue_reforecasts(engine)
            job = wait_for(under_way)
            with engine.begin() as connection:
                defer_poll(connection, network.id)
            wait_for(lambda: "poll" not in depth(engine), 30)
            assert under_way() == job
            with engine.begin() as connection:
                defer_run(connection, runs.add_run(connection, network, LAST_DAY, trigger="api"))
            wait_for(lambda: all_runs(engine)[0].status == "published", 60)
        wait_for(lambda: not depth(engine))
    assert get(f"{RIVER}/skill")["reforecast"]["dates_done"] == 3


def test_rounding_keeps_three_digits_at_any_magnitude():
    values = np.random.default_rng(0).normal(size=(50, 7)) * np.logspace(-9, 9, 50)[:, None]
    assert rounded(values) == pytest.approx(values, rel=2**-11, abs=0)
    assert np.isnan(rounded([np.nan, -np.nan])).all()
    made = Distribution.normal(500 + values.clip(-1, 1), 0.01)
    back = filled(unsqueezed(squeezed({"a model": thinned(made)}))["a model"])
    assert back.quantiles == pytest.approx(made.quantiles, abs=5e-5)
