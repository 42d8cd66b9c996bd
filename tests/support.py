"""Small simulated networks, and real processes and servers, for the tests of the service."""

import json
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress
from datetime import UTC, date, datetime
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import httpx
import numpy as np
import pandas as pd

from gaugecast.models.kinds import kind_named
from gaugecast.models.protocol import Night
from gaugecast.models.registry import model_named
from gaugecast.night.cut import known_on
from gaugecast.night.forecasting import make_forecasts
from gaugecast.store import runs
from gaugecast.store.networks import network_named
from workers.pull import add_network
from workers.run import carry_out

GAUGECAST = str(Path(sys.executable).with_name("gaugecast"))
LAST_DAY = date(2021, 6, 30)
NOW = datetime(2021, 7, 1, 12, tzinfo=UTC)
MARKUP = "<img src=x onerror=alert(1)>"
BASELINES_ONLY = 'models = ["persistence", "climatology"]\n'
#: Asks the API for each path, and prints the replies and the heavy modules that it has imported.
ASK_THE_API = """
import json, sys
from fastapi.testclient import TestClient
from gaugecast.core.environment import Environment
from gaugecast.store.database import open_database
from service.api.app import create_app
with open_database(Environment(database_url=sys.argv[1])) as database:
    api = TestClient(create_app(database.engine))
    replies = [api.get(path).raise_for_status().text for path in sys.argv[2:]]
print(json.dumps([replies, sorted({"torch", "numba"} & set(sys.modules))]))
"""


def write_river(folder, *, last_day=LAST_DAY, days=120, gauges=5, config=BASELINES_ONLY):
    """Gauges 001, 002, … whose levels share an autoregressive signal."""
    rng = np.random.default_rng(0)
    folder.mkdir(parents=True, exist_ok=True)
    ids = [f"{number:03d}" for number in range(1, gauges + 1)]
    pd.DataFrame(
        {
            "station_id": ids,
            "name": [f"Simulated Bridge {name}" for name in ids],
            "latitude": 53 + np.arange(gauges) / 10,
            "longitude": -7.0,
        }
    ).to_csv(folder / "stations.csv", index=False)
    levels = rng.normal(0, 0.05, (days, 1)) + rng.normal(0, 0.02, (days, gauges))
    for day in range(1, days):
        levels[day] += 0.85 * levels[day - 1]
    dates = pd.date_range(end=last_day, periods=days, name="date")
    wide = pd.DataFrame(levels + np.arange(1, gauges + 1), dates, ids).round(3)
    long = wide.melt(var_name="station_id", value_name="level_m", ignore_index=False)
    long.to_csv(folder / "levels.csv")
    (folder / "network.toml").write_text(config)
    return folder


def night_of(kind, inputs, day=LAST_DAY, **settings):
    """Of the default variable."""
    variable = kind.held(inputs.variables)[0].name
    return Night(kind, variable, known_on(kind, inputs, day).inputs, day, kind.settings(**settings))


def one_night(kind, inputs, models=None, day=LAST_DAY, **settings):
    """The outcome of a night without a database."""
    night = night_of(kind, inputs, day, **settings)
    return make_forecasts(night, [model_named(name) for name in models or kind.models[:1]])


def append(path, *lines):
    with path.open("a") as file:
        file.write("".join(f"{line}\n" for line in lines))


def network(engine, name="river"):
    with engine.connect() as connection:
        return network_named(connection, name)


def add(engine, folder, *, kind="river", name=None, now=NOW):
    return add_network(engine, kind_named(kind), folder, name or kind, now=now)


def run(engine, day=LAST_DAY, *, name="river", now=NOW):
    with engine.begin() as connection:
        made = runs.add_run(connection, network_named(connection, name), day, trigger="command")
    return carry_out(engine, made.id, now=now)


def all_runs(engine, name="river"):
    with engine.connect() as connection:
        return runs.list_runs(connection, network_named(connection, name))


def ask_the_api(url, *paths):
    replies, heavy = json.loads(
        subprocess.check_output([sys.executable, "-c", ASK_THE_API, url, *paths])
    )
    assert heavy == []
    return replies


def command(*arguments, check=True):
    done = subprocess.run([GAUGECAST, *map(str, arguments)], capture_output=True, text=True)
    assert not check or done.returncode == 0, done.stderr
    return done


@contextmanager
def running(*arguments, **options):
    """A long-lived command, which must stop cleanly when asked to unless the test killed it."""
    process = subprocess.Popen([GAUGECAST, *map(str, arguments)], **options)
    try:
        yield process
    finally:
        alive = process.poll() is None
        process.terminate()
        try:
            status = process.wait(30)
        except subprocess.TimeoutExpired:
            process.kill()
            raise
    # One that is still starting has no handler yet, and nothing to finish.
    assert not alive or status in (0, -signal.SIGTERM)


def wait_for(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.1)
    return result


def wait_until_ready(url):
    def ready():
        with suppress(httpx.TransportError):
            return httpx.get(f"{url}/readyz").is_success

    wait_for(ready)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


class _QuietFiles(SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass


@contextmanager
def http_server(handler):
    """Serves on loopback, and yields its address."""
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


def file_server(folder):
    return http_server(partial(_QuietFiles, directory=folder))
