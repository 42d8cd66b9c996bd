"""The speed of the API. The load comes from this process, over loopback, on the same cores."""

import asyncio
import math
import re
import subprocess
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, date, datetime, timedelta
from functools import partial
from itertools import count
from operator import gt
from pathlib import Path
from typing import Any

import httpx
import numpy as np
import pandas as pd
import psycopg

from benchmarks import rig
from benchmarks.common import DATA, show
from benchmarks.every_route import PAGES, ask_everything
from benchmarks.nights import GERMANY, written
from gaugecast.models.kinds import KIND_NAMES, kind_named
from gaugecast.models.river.simulated import simulated_river

_CONNECTIONS = 32
_DAY = date(2020, 6, 1)
# What a reply costs does not depend on the model that made its numbers.
_ONE_CHEAP_MODEL = 'models = ["persistence"]\n'
_ROUNDS, _ROUND_SECONDS = 3, 3
_REAL = ("lake/fcre", "river/ireland_opw_east", "flood/uk", "runoff/norway", "quality/thames")
_levels = count()
# Copies of run 1 stand for the 364 nights before it.
_A_YEAR = """
INSERT INTO runs (network_id, reference_date, version, trigger, status, finished_at, default_model)
SELECT network_id, reference_date - back, 1, trigger, status, finished_at, default_model
FROM runs, generate_series(1, 364) back;
INSERT INTO forecasts (run_id, variable, lead, model, horizons, levels, warnings, station_warnings, diagnostics)
SELECT runs.id, variable, lead, model, horizons, levels, forecasts.warnings, station_warnings, diagnostics
FROM forecasts, runs WHERE runs.id > 1;
INSERT INTO sensor_forecasts
SELECT copy.id, station_id, position, depth_m, mean, sd, quantiles
FROM sensor_forecasts JOIN forecasts first ON first.id = forecast_id
JOIN forecasts copy ON copy.model = first.model AND copy.run_id > 1;
ANALYZE
"""


async def _load(
    port: int,
    path: Callable[[int], str],
    going: Callable[[float], bool],
    *,
    most: float = math.inf,
    headers: str = "",
) -> dict[str, float]:
    """While it is `going`, given the seconds so far, and for `most` requests."""
    numbers, waits, errors, began = count(), [], [], time.perf_counter()

    async def connection() -> None:
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        while going((sent := time.perf_counter()) - began) and (n := next(numbers)) < most:
            writer.write(f"GET {path(n)} HTTP/1.1\r\nHost: x\r\n{headers}\r\n".encode())
            head = await reader.readuntil(b"\r\n\r\n")
            await reader.readexactly(int(re.findall(rb"content-length: (\d+)", head)[0]))
            waits.append(time.perf_counter() - sent)
            errors.append(not head.startswith(b"HTTP/1.1 200"))
        writer.close()

    await asyncio.gather(*(connection() for _ in range(_CONNECTIONS)))
    return {
        "requests a second": len(waits) / (time.perf_counter() - began),
        "p99 ms": 1000 * np.quantile(waits, 0.99),
        "errors": sum(errors),
    }


def _latency(ask: Callable[[int], httpx.Response]) -> dict[str, float]:
    """Each request differs, so that none is answered from the cache."""
    waits = [1000 * ask(n).raise_for_status().elapsed.total_seconds() for n in range(30)]
    return {
        "first ms": waits[0],
        "median ms": np.median(waits),
        "later ms, at most": max(waits[1:]),
    }


def under_load() -> None:
    with rig.new_home() as (_, database):
        rig.command("add", "river", GERMANY, "--name", "river")
        rig.command("run", "river", "--date", "2020-06-01")
        with psycopg.connect(database.conninfo) as connection:
            connection.execute(_A_YEAR)
            connection.commit()
            connection.execute("CHECKPOINT")
        with rig.served() as server:
            get, base = server.client.get, "/v1/networks/river"
            single = {
                "network": _latency(lambda n: get(f"{base}/forecast?horizon=1&level=0.{n + 60}")),
                "point": _latency(lambda n: get(f"{base}/point?lat=51.{n:02d}&lon=10")),
            }
            show("One request at a time", pd.DataFrame(single).T, 0)
            ids = [row["station_id"] for row in get(f"{base}/forecast").json()["forecasts"]]

            def station(n: int) -> str:
                return f"{base}/stations/{ids[n % len(ids)]}/forecast"

            paths = {
                "empty route": lambda n: "/healthz",
                "station": station,
            }
            rows = {
                name: asyncio.run(_load(server.port, path, lambda seconds: seconds < 20))
                for name, path in paths.items()
            }
            with rig.running("run", "river", "--date", "2020-06-02") as refit:
                rows["station, during a refit"] = asyncio.run(
                    _load(server.port, station, lambda _: refit.poll() is None)
                )
            show(
                f"{_CONNECTIONS} connections, {len(ids)} stations in turn", pd.DataFrame(rows).T, 0
            )
            peak = rig.peak_megabytes(server.pid)
        help_seconds = rig.fastest(
            lambda: subprocess.run([rig.GAUGECAST, "--help"], capture_output=True, check=True)
        )
        print(
            f"\n--help takes {help_seconds:.2f} s. The API is ready in {server.ready_seconds:.1f} s and "
            f"peaks at {peak:.0f} MB. The database holds {rig.stored_megabytes(database):.0f} MB."
        )


def _publish(kind: str, folder: Path, name: str, *date_option: object) -> None:
    rig.command("add", kind, folder, "--name", name)
    rig.command("run", name, *date_option)


def _with_settings(source: Path, folder: Path, settings: str) -> Path:
    """The files of `source`, with `settings` before any of its own."""
    folder.mkdir()
    for path in source.iterdir():
        if path.name == "network.toml":
            settings += re.sub(r"(?m)^models *=.*", "", path.read_text())
        else:
            (folder / path.name).symlink_to(path)
    (folder / "network.toml").write_text(settings)
    return folder


def _never_the_same(server: rig.Server, name: str) -> tuple[Callable[[int], str], int]:
    """Paths of the stations in turn, each with a level that was never asked for, and their count."""
    base = f"/v1/networks/{name}"
    ids = [row["station_id"] for row in server.client.get(f"{base}/forecast").json()["forecasts"]]

    def path(n: int) -> str:
        return f"{base}/stations/{ids[n % len(ids)]}/forecast?level=0.9{next(_levels):09d}"

    return path, len(ids)


def _beside_healthz(server: rig.Server, path: Callable[[int], str], **how: Any) -> dict[str, float]:
    """The two take turns, so that a slow spell of the machine falls on both."""
    rounds = []
    for _ in range(1 if "most" in how else _ROUNDS):
        empty = asyncio.run(_load(server.port, lambda _: "/healthz", lambda s: s < _ROUND_SECONDS))
        seconds = math.inf if "most" in how else _ROUND_SECONDS
        found = asyncio.run(_load(server.port, path, partial(gt, seconds), **how))
        rate = empty["requests a second"]
        rounds.append(
            found
            | {"/healthz a second": rate, "% of /healthz": 100 * found["requests a second"] / rate}
        )
    table = pd.DataFrame(rounds)
    return {**table.median(), "errors": float(table["errors"].sum())}


def uncached() -> None:
    """Germany, and simulated rivers of ten times its gauges and of 10,000."""
    rows: dict[tuple[str, str], dict[str, float]] = {}
    for gauges in (None, 4600, 10_000):
        with rig.new_home() as (home, _):
            if gauges:
                frames = simulated_river(gauges=gauges, days=60, last_day=_DAY)
                folder = written(home / "river", frames, _ONE_CHEAP_MODEL)
            else:
                folder = _with_settings(GERMANY, home / "river", _ONE_CHEAP_MODEL)
            _publish("river", folder, "river", "--date", _DAY - timedelta(1))
            with rig.served() as server:
                path, stations = _never_the_same(server, "river")
                label = f"{gauges:,} simulated gauges" if gauges else "Germany"
                found = {"never the same query": _beside_healthz(server, path)}
                if not gauges:
                    packed = "Accept-Encoding: gzip\r\n"
                    found["the same, compressed"] = _beside_healthz(server, path, headers=packed)
                rig.command("run", "river", "--date", _DAY)
                found["each station once, after a new run"] = _beside_healthz(
                    server, path, most=stations
                )
                memory = {"MB at the end": rig.megabytes(server.pid, "VmRSS")}
                rows |= {(label, asked): row | memory for asked, row in found.items()}
    table = pd.DataFrame(rows).T.rename_axis(["network", "asked"])
    show(f"A station's forecast that no cache holds, {_CONNECTIONS} connections", table, 0)


def api_workers() -> None:
    """The load and Postgres need a core too, so two processes gain fully only on three or more."""
    rows = {}
    with rig.new_home() as (home, _):
        frames = simulated_river(gauges=460, days=60, last_day=_DAY)
        _publish(
            "river", written(home / "river", frames, _ONE_CHEAP_MODEL), "river", "--date", _DAY
        )
        for processes in (1, 2):
            with rig.served(*rig.API_ALONE, "--api-workers", processes) as server:
                time.sleep(2 * server.ready_seconds * (processes > 1))  # The others start later.
                rows[processes] = _beside_healthz(server, _never_the_same(server, "river")[0])
    table = pd.DataFrame(rows).T.rename_axis("API processes")
    show("460 simulated gauges, never the same query", table, 0)


def memory() -> None:
    """The demo's simulated networks, each with its default model."""
    last_day = datetime.now(UTC).date() - timedelta(1)
    with rig.new_home() as (home, _):
        for kind in map(kind_named, KIND_NAMES):
            (demo := home / f"demo-{kind.name}").mkdir()
            kind.write_demo(demo, last_day=last_day)
            folder = _with_settings(demo, home / kind.name, f'models = ["{kind.models[0]}"]\n')
            _publish(kind.name, folder, kind.name)
        show("MB after serving the demo's five kinds", memory_after_serving(), 0)


def memory_on_real_networks() -> None:
    with rig.new_home() as (home, _):
        for kind, source in (each.split("/") for each in _REAL):
            # The API reads a lake's stored numbers and no state, so its model makes no difference.
            model = "persistence" if kind == "lake" else kind_named(kind).models[0]
            folder = _with_settings(DATA / kind / source, home / kind, f'models = ["{model}"]\n')
            _publish(kind, folder, kind)
        show(f"MB after serving {', '.join(_REAL)}", memory_after_serving(), 0)


def memory_after_serving() -> pd.DataFrame:
    """Of networks that are named for their kinds, asked all at once. Each step adds to the last."""
    rows = {}
    for label, options in {"API alone": rig.API_ALONE, "serve": ("--worker",)}.items():
        with rig.served(*options) as server, ThreadPoolExecutor(len(KIND_NAMES)) as pool:
            for page in PAGES:
                server.client.get(page).raise_for_status()
            for step, files in {"every route": False, "and every file format": True}.items():
                list(pool.map(partial(ask_everything, server.client, files=files), KIND_NAMES))
                rows[label, step] = _memory(server.pid)
            path = _never_the_same(server, "river")[0]
            asyncio.run(_load(server.port, path, lambda _: True, most=5000))
            rows[label, "and a full cache"] = _memory(server.pid)
    return pd.DataFrame(rows).T.rename_axis(["process", "after"])


def _memory(pid: int) -> dict[str, float]:
    time.sleep(3)  # Freed memory goes back every two seconds.
    fields = {"resident": "VmRSS", "without libraries' files": "RssAnon", "peak": "VmHWM"}
    return {name: rig.megabytes(pid, field) for name, field in fields.items()}


def ungauged_flood() -> None:
    stations = pd.read_csv(DATA / "flood/uk/stations.csv")
    descriptors = stations.select_dtypes("number").median().to_dict()
    with rig.new_home():
        rig.command("add", "flood", DATA / "flood/uk", "--name", "flood")
        cost = rig.command("run", "flood")
        print(f"\nA run of all models takes {cost.seconds:.0f} s and {cost.megabytes:.0f} MB.")
        with rig.served() as server:
            found = _latency(
                lambda n: server.client.post(
                    "/v1/networks/flood/return-levels",
                    json={"latitude": 52 + n / 30, "longitude": -2, "descriptors": descriptors},
                )
            )
    show("Return levels", pd.DataFrame([found], ["ungauged site"]), 0)
