"""Records what a release promises: `python tests/releases/record.py`, in an empty GAUGECAST_HOME.

The folder of that version gets a backup of small simulated networks, some replies from it, the OpenAPI
document and the command line. Once released, it is never recorded again.
"""

import json
import os
import tempfile
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

import pandas as pd
import sqlalchemy as sa
import typer
from fastapi.testclient import TestClient

from gaugecast import __version__
from gaugecast.core.environment import Environment
from gaugecast.models.kinds import KIND_NAMES, kind_named
from gaugecast.store import runs
from gaugecast.store.backup import back_up
from gaugecast.store.database import open_database
from gaugecast.store.networks import network_named
from service.api.app import create_app
from service.cli import app
from workers.messages.dispatch import due_errands
from workers.pull import add_network
from workers.reforecast import reforecast
from workers.run import carry_out

DAY = date(2021, 6, 30)
PATHS = (
    "lake/stations/dam/forecast?depth=3",
    "lake/stations/dam/exceedance",
    "lake/skill?by=horizon",
    "lake/stations/dam/forecast?variable=oxygen&horizon=1",
    "lake/stations/dam/forecast?variable=ice",
    "river/stations/g01/forecast",
    "river/stations/g01/forecast?variable=flow",
    "river/stations/g01/rain",
    "river/stations/g01/reforecast?reference_date=2021-06-29",
    "river/stations/g01/observations?limit=5",
    "river/point?lat=52.7&lon=-8.3",
    "river/point?lat=52.7&lon=-8.3&model=nngp",
    "flood/stations/f001/return-levels",
    "runoff/stations/c1/runoff",
    "runoff/point?lat=60.5&lon=6.5",
    "quality/stations/q01/quality?start=2021-05-01",
)
_MODELS = {"lake": ["gpbc-state", "lag-regression", "persistence"], "river": ["nngp-gauge", "nngp"]}


def command_line(command=None, words="gaugecast"):
    """Each command's arguments in order and its options, with whether each is required."""
    command = command or typer.main.get_command(app)
    found = {
        words: [
            [parameter.opts + parameter.secondary_opts, parameter.required]
            for parameter in command.params
        ]
    }
    for name, inner in getattr(command, "commands", {}).items():
        found |= command_line(inner, f"{words} {name}")
    return found


def _small_network(kind, folder):
    kind.write_demo(folder, last_day=DAY)
    settings = (
        (folder / "network.toml")
        .read_text()
        .replace("first_every = 6", "first_every = 9\nhorizons = 4")
        .replace("above_percentile = 95", "above_percentile = 70")
    )
    settings = "".join(
        line for line in settings.splitlines(keepends=True) if not line.startswith("models")
    )
    if kind.name in _MODELS:
        settings += "\n[schedule]\nreforecast_days = 3\n"
    if kind.name == "lake":
        (folder / "ice.csv").write_text("ice_on,ice_off\n2021-01-15,2021-01-15\n")
        rows = pd.read_csv(folder / "observations.csv").query("depth_m in (1, 8)")
        oxygen = (468 / (31.6 + rows.pop("observation"))).round(2)
        rows.assign(oxygen=oxygen).to_csv(folder / "oxygen.csv", index=False)
    (folder / "network.toml").write_text(
        f"models = {json.dumps(_MODELS.get(kind.name, kind.models[:1]))}\n{settings}"
    )
    for name in {"levels", "flows", "rain", "observations", "oxygen", "weather"} & {
        path.stem for path in folder.iterdir()
    }:
        rows = pd.read_csv(folder / f"{name}.csv")
        if name == "weather":
            # Simulated, like the rest: the demo's real weather is not ours to keep.
            rows = pd.DataFrame(
                {"datetime": pd.date_range(end=DAY, periods=300), "AirTemp": 18, "ShortWave": 200}
            )
            rows = rows.assign(LongWave=340, RelHum=70, WindSpeed=2, Rain=0)
        else:
            rows = rows[rows["date"] > str(DAY - timedelta(100))]
        rows.to_csv(folder / f"{name}.csv", index=False)


def record(target):
    now = datetime(2021, 7, 1, tzinfo=UTC)
    with open_database(Environment()) as database, tempfile.TemporaryDirectory() as scratch:
        engine = database.engine
        for kind in map(kind_named, KIND_NAMES):
            (folder := Path(scratch) / kind.name).mkdir()
            _small_network(kind, folder)
            add_network(engine, kind, folder, kind.name, now=now)
            for day in (DAY - timedelta(2), DAY) if kind.name in _MODELS else (DAY,):
                with engine.begin() as connection:
                    run = runs.add_run(
                        connection, network_named(connection, kind.name), day, trigger="command"
                    )
                assert carry_out(engine, run.id, now=now).default_model == kind.models[0]
            if kind.name == "river":
                reforecast(engine, run.network_id)
        # That enrols the address, and sends nothing.
        os.environ["GAUGECAST_NOTIFY"] = "json://127.0.0.1:9"
        assert due_errands(engine)
        # As in the tests.
        os.environ["GAUGECAST_REFORECAST"] = "false"
        with engine.begin() as connection:
            connection.execute(sa.text("UPDATE networks SET folder = '/networks/' || name"))
        target.mkdir(exist_ok=True)
        back_up(engine, target / "backup.zip")
        api = TestClient(create_app(engine))
        replies = {
            path: api.get(f"/v1/networks/{path}").raise_for_status().json() for path in PATHS
        }
        for name, content in {
            "replies": replies,
            "openapi": api.get("/openapi.json").json(),
            "commands": command_line(),
        }.items():
            (target / f"{name}.json").write_text(json.dumps(content, separators=(",", ":")) + "\n")


if __name__ == "__main__":
    record(Path(__file__).parent / __version__)
