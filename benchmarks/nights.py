"""The cost of whole runs, from the command's start to the published forecast."""

import io
import os
import tempfile
import time
from contextlib import ExitStack
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import psycopg

from benchmarks import rig
from benchmarks.common import DATA, reference, show
from gaugecast.ingest.files.folder import read_folder
from gaugecast.models.flood.simulated import simulated_floods
from gaugecast.models.kinds import kind_named
from gaugecast.models.lake.demo import write_lake
from gaugecast.models.protocol import Night
from gaugecast.models.river.simulated import simulated_river
from gaugecast.night.cut import known_on
from gaugecast.store.database import Database
from gaugecast.store.simulations import DatabaseCache
from workers.pull import add_network
from workers.queue import defer_backlog

LAKE, RIVER = kind_named("lake"), kind_named("river")
_DAY = date(2020, 6, 1)
GERMANY = DATA / "river/germany_wsv"


def written(folder: Path, frames: dict[str, pd.DataFrame], settings: str = "") -> Path:
    folder.mkdir()
    for name, frame in frames.items():
        frame.to_parquet(folder / f"{name}.parquet")
    (folder / "network.toml").write_text(settings)
    return folder


def _nights(database: Database, name: str, days: list[date]) -> pd.DataFrame:
    rows = {}
    for day in days:
        before, cost = rig.stored_megabytes(database), rig.command("run", name, "--date", day)
        steps = rig.scalar(database, "SELECT steps FROM runs ORDER BY id DESC")
        if failures := steps["fit"]["failures"]:
            raise RuntimeError(failures)
        rows[day] = {
            "seconds": cost.seconds,
            "MB": cost.megabytes,
            "stored MB": rig.stored_megabytes(database) - before,
            **{step: steps[step]["seconds"] for step in ("check", "simulate", "fit")},
            **{k: steps["simulate"][k] for k in ("dates", "new_runs") if k in steps["simulate"]},
        }
    return pd.DataFrame(rows).T.rename_axis("night")


def lake() -> None:
    """The demo's lake, with 31 members made from its own weather. For the 900 stored dates GLM runs two
    members, and the other 29 are drawn about those: running all would take an hour and change no cost."""
    from gaugecast.models.lake.simulator import Simulator

    with rig.new_home() as (home, database):
        (folder := home / "lake").mkdir()
        write_lake(folder, _DAY + timedelta(2), days=903)
        (folder / "network.toml").write_text('[model]\nhistory = "full"\nfirst_members = 2\n')
        issues = pd.date_range(end=_DAY + timedelta(2), periods=903)
        weather_ensembles(folder, issues, 31, 30).to_parquet(folder / "gefs.parquet")
        rig.command("add", "lake", folder, "--name", "lake")
        inputs, cache = (
            known_on(LAKE, read_folder(LAKE, folder), _DAY).inputs,
            DatabaseCache(database.engine, 1, _DAY),
        )
        night = Night(
            LAKE, "temperature", inputs, _DAY, LAKE.settings(history="full", first_members=2), cache
        )
        simulator, rng = Simulator(night), np.random.default_rng(0)
        batches = simulator._full()
        ran = simulator._results(batches[::2], "")
        for first, rest in zip(batches[::2], batches[1::2], strict=True):
            one, other = ran[first.key]
            drawn = (one + other) / 2 + rng.normal(0, 0.7, (len(rest.members), 1, 1)) * (
                one - other
            )
            cache.put(rest.key, drawn.clip(0).astype("<f4").tobytes())
        print(f"\nThe database holds {rig.stored_megabytes(database):.0f} MB.")
        show("All models", _nights(database, "lake", [_DAY + timedelta(n) for n in range(3)]), 1)


def new_lake() -> None:
    """Erken with default settings, in a new home each time. The first pass compiles the kernels."""
    rows = {}
    with tempfile.TemporaryDirectory() as kernels:
        for install in ("new install", "kernels compiled"):
            with rig.new_home() as (home, _):
                # Not the home that is open, since making and starting the database must count.
                os.environ.update(GAUGECAST_HOME=str(home / "new"), NUMBA_CACHE_DIR=kernels)
                add = rig.command("add", "lake", DATA / "lake/erken").seconds
                first, second = (rig.command("run", "erken").seconds for _ in range(2))
            rows[install] = {
                "add": add,
                "first run": first,
                "to the first forecast": add + first,
                "the version that follows": second,
            }
    show("A new lake, in seconds", pd.DataFrame(rows).T, 0)


def weather_ensembles(
    folder: Path, issues: pd.DatetimeIndex, members: int, days: int
) -> pd.DataFrame:
    weather = pd.read_csv(folder / "weather.csv", parse_dates=["datetime"])
    weather = weather.resample("6h", on="datetime").mean()
    index = pd.MultiIndex.from_product(
        [issues, np.arange(members).astype(str), pd.timedelta_range(0, f"{days + 1}D", freq="6h")],
        names=["reference_datetime", "member", "lead"],
    )
    table = index.to_frame(index=False)
    table["datetime"] = table["reference_datetime"] + table.pop("lead")
    # Each member is the weather of some days earlier.
    taken = table["datetime"] - pd.to_timedelta(days + 1 + table["member"].astype(int), "D")
    return table.join(weather.reindex(taken).reset_index(drop=True))


def two_workers() -> None:
    """Each worker is given one core, as if it had a machine of its own."""
    seconds = {}
    for count in (1, 2):
        with rig.new_home() as (home, database), ExitStack() as stack:
            add_network(database.engine, LAKE, DATA / "lake/fcre", "lake", now=datetime.now(UTC))
            with database.engine.begin() as connection:
                defer_backlog(connection, 1, _DAY, [_DAY - timedelta(n + 1) for n in range(64)])
            began = time.perf_counter()
            for worker in range(count):
                machine = {"GAUGECAST_HOME": str(home / str(worker)), "GAUGECAST_CORES": "1"}
                stack.enter_context(
                    rig.running("worker", GAUGECAST_DATABASE_URL=database.conninfo, **machine)
                )
            while rig.scalar(database, "SELECT count(*) FROM procrastinate_jobs"):
                time.sleep(0.5)
            batches = rig.scalar(database, "SELECT count(*) FROM simulations")
            seconds[count] = {"seconds": time.perf_counter() - began, "batches": batches}
    show("64 past dates of fcre", pd.DataFrame(seconds).T.rename_axis("workers"), 0)


def germany() -> None:
    with rig.new_home() as (_, database):
        rig.command("add", "river", GERMANY, "--name", "river")
        print(f"\nThe database holds {rig.stored_megabytes(database):.0f} MB.")
        show("All models", _nights(database, "river", [_DAY + timedelta(n) for n in range(3)]), 1)


def many_gauges() -> None:
    rows = {}
    for gauges in (300, 3000, 10_000):
        with rig.new_home() as (home, database):
            frames = simulated_river(gauges=gauges, days=730, last_day=_DAY)
            folder = written(home / "river", frames, f'models = ["{RIVER.models[0]}"]')
            rig.command("add", "river", folder, "--name", "river")
            rows[gauges] = _nights(database, "river", [_DAY]).iloc[0]
    table = pd.DataFrame(rows).T.rename_axis("gauges")
    each = table[["seconds", "MB"]].div(table.index, axis=0)
    show(
        "The default model, two simulated years",
        table.join(each / each.iloc[0], rsuffix=" a gauge ÷ 300's"),
        2,
    )


def loading() -> None:
    """COPY is given the same rows as text in memory; `add` starts from the compressed files."""
    inputs, texts = reference("river/germany_wsv"), {}
    for name in ("levels", "rain"):
        inputs[name].iloc[:, :3].to_csv(buffer := io.StringIO(), index=False, header=False)
        texts[name] = buffer.getvalue()
    seconds = {}
    with rig.new_home() as (_, database):
        for label, key in {"COPY": "", "COPY with a key": ", PRIMARY KEY (id, day)"}.items():
            began = time.perf_counter()
            with psycopg.connect(database.conninfo) as connection:
                for name, text in texts.items():
                    table = f"{name}_{len(seconds)}"
                    connection.execute(f"CREATE TABLE {table} (id text, day date, x float8{key})")
                    with connection.cursor().copy(f"COPY {table} FROM STDIN (FORMAT CSV)") as copy:
                        copy.write(text)
            seconds[label] = time.perf_counter() - began
        cost = rig.command("add", "river", GERMANY, "--name", "river")
    table = pd.DataFrame({"seconds": seconds | {"gaugecast add": cost.seconds}})
    show(
        f"Loading; add peaks at {cost.megabytes:.0f} MB",
        table.assign(ratio=cost.seconds / table),
        2,
    )


def many_floods() -> None:
    with rig.new_home() as (home, database):
        settings = 'models = ["max-and-smooth-refined"]'
        folder = written(home / "flood", simulated_floods(stations=5000)[0], settings)
        rig.command("add", "flood", folder, "--name", "flood")
        show("5,000 simulated stations", _nights(database, "flood", [date(2022, 1, 1)]), 1)
