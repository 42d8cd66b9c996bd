"""Other packages' models and sources: the example, really installed, and some that are broken."""

import ast
import json
import os
import re
import sqlite3
import subprocess
import sys
from contextlib import closing
from datetime import timedelta
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from fastapi.testclient import TestClient
from support import (
    LAST_DAY,
    NOW,
    add,
    append,
    ask_the_api,
    command,
    network,
    night_of,
    run,
    write_river,
)
from typer.testing import CliRunner

import gaugecast
from gaugecast import plugins
from gaugecast.core import entry_points
from gaugecast.core.entry_points import MODELS, SOURCES
from gaugecast.errors import InputError
from gaugecast.ingest.files.folder import read_folder
from gaugecast.models.descriptions import model_descriptions
from gaugecast.models.kinds import kind_named
from gaugecast.models.registry import model_named
from gaugecast.night.config import parse_config
from gaugecast.night.forecasting import make_forecasts
from gaugecast.night.gather import gather
from service.api.app import create_app
from service.cli import app
from workers.pull import pull_sources

ROOT = Path(__file__).parent.parent
EXAMPLE = ROOT / "examples/plugin"
RIVER = kind_named("river")
needs_torch = pytest.mark.skipif(not find_spec("gpytorch"), reason="PyTorch has no wheel here")

#: A sound model and source, into which a test writes one fault.
PACKAGE = """
import asyncio, dataclasses, sys
import numpy as np, pandas as pd, pydantic
from gaugecast.errors import *
from gaugecast.plugins import *
{module}
class Mine(Model):
    {model}
    def forecast(self, night, carried):
        series = night.panel.series
        mean = np.full((len(series), night.settings.horizons), 2.0)
        sd, more = 0.1, dict()
        {forecast}
        return Forecast("", None, series, Distribution.normal(mean, sd), **more)
class Feed(Source):
    {source}
    def pull(self, pull):
        rows = pd.DataFrame(dict(station_id=["001"], date=["2020-01-01"], level_m=[1.0]))
        made = Delivery(dict(levels=rows))
        {pull}
        return made
"""
BOTH = 'models = ["mine", "climatology"]\n[[sources]]\ntype = "feed"\n'


def restart():
    entry_points._entries.cache_clear()
    model_named.cache_clear()
    for name in [name for name in sys.modules if name.startswith(("acme", "gaugecast_example"))]:
        del sys.modules[name]


@pytest.fixture(autouse=True)
def _fresh_registries():
    restart()
    yield
    restart()


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Lays a package out as pip would, and returns the file of its entry points."""

    def install(package="acme", names=("mine", "feed"), **faults):
        (about := tmp_path / package / f"{package}-1.dist-info").mkdir(parents=True)
        (about / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: 1\n")
        (about / "entry_points.txt").write_text(
            f"[{MODELS}]\n{names[0]} = {package}:Mine\n[{SOURCES}]\n{names[1]} = {package}:Feed\n"
        )
        parts = dict.fromkeys(["module", "model", "forecast", "source", "pull"], "") | faults
        (about.parent / f"{package}.py").write_text(PACKAGE.format(**parts))
        monkeypatch.syspath_prepend(about.parent)
        restart()
        return about / "entry_points.txt"

    return install


@pytest.fixture(scope="module")
def river(tmp_path_factory):
    return write_river(tmp_path_factory.mktemp("river"), gauges=2, days=60)


@pytest.fixture(scope="module")
def inputs(river):
    return read_folder(RIVER, river)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """A folder into which pip has installed the example, with the build backend that is here."""
    folder = tmp_path_factory.mktemp("site")
    offline = "--no-deps", "--no-index", "--no-build-isolation", "--disable-pip-version-check"
    pip = sys.executable, "-m", "pip", "install", "--quiet", *offline
    subprocess.run([*pip, "--target", folder, EXAMPLE], check=True)
    return folder


@pytest.fixture
def logged(site, tmp_path, monkeypatch):
    """A river whose levels are in a logger's file, with the example on every process's path."""
    monkeypatch.syspath_prepend(site)
    monkeypatch.setenv("PYTHONPATH", str(site), prepend=os.pathsep)
    settings = re.search(r"```toml\n(.*?)```", (EXAMPLE / "README.md").read_text(), re.DOTALL)[1]
    folder = write_river(tmp_path / "river", gauges=2, days=60, config=settings)
    levels = pd.read_csv(folder / "levels.csv", dtype=str)
    (folder / "levels.csv").unlink()
    log(folder, *levels[["station_id", "date", "level_m"]].itertuples(index=False))
    return folder


def log(folder, *rows):
    with closing(sqlite3.connect(folder / "logger.db")) as logger, logger:
        logger.execute(
            "CREATE TABLE IF NOT EXISTS readings (station_id TEXT, time TEXT, value REAL)"
        )
        logger.executemany("INSERT INTO readings VALUES (?, ?, ?)", rows)


def outcome_of(inputs, *names, carried=None):
    return make_forecasts(night_of(RIVER, inputs), [*map(model_named, names)], carried=carried)


@needs_torch
def test_the_example_works_by_name_in_nights_and_the_api(engine, database_url, logged):
    append(logged / "network.toml", "[variables.salt]", 'unit = "g/L"', 'models = ["exact-gp"]')
    days = pd.date_range(end=LAST_DAY, periods=30).date
    salt = [f"001,{day},{30 + np.sin(k / 3):.2f}" for k, day in enumerate(days)]
    append(logged / "salt.csv", "station_id,date,salt", *salt, f"002,{LAST_DAY},31")
    assert add(engine, logged).errors == {}
    first, second = run(engine, LAST_DAY - timedelta(1)), run(engine)
    base = "/v1/networks/river"
    paths = "", "/stations/002/forecast", "/stations/001/forecast?variable=salt"
    paths += f"/runs/{first.id}", f"/runs/{second.id}"
    _, level, salt, *nights = map(json.loads, ask_the_api(database_url, *(base + p for p in paths)))
    assert (level["model"], salt["model"]) == ("exact-gp", "exact-gp")
    assert level["forecasts"][0]["mean"] == pytest.approx(2, abs=0.3)
    assert salt["forecasts"][0]["mean"] == pytest.approx(30, abs=1.5)
    for label, sensors in (("exact-gp", 2), ("salt/exact-gp", 1)):
        assert [night["diagnostics"][label]["warm_starts"] for night in nights] == [0, sensors]


@needs_torch
def test_the_example_works_by_name_in_backtest(logged):
    day = LAST_DAY - timedelta(8)
    dates = "--from", day, "--to", day
    done = command("backtest", "river", logged, *dates, "--model", "exact-gp")
    assert re.search(r"exact-gp .*\d\.\d", done.stdout)
    assert "failed" not in done.stdout + done.stderr


@needs_torch
def test_the_example_predicts_what_the_equations_give(logged, inputs):
    made = outcome_of(inputs, "exact-gp").lead
    length, signal, noise = made.carried["fitted"][0]
    y = inputs.panel("level").values[0]
    t, n = np.arange(len(y) + len(made.horizons)), len(y)
    k = signal * np.exp(-abs(t[:, None] - t) / length) + noise * np.eye(len(t))
    weights = np.linalg.solve(k[:n, :n], k[:n, n:]).T
    table = gaugecast.predict("river", logged, model="exact-gp").query("station_id == '001'")
    assert set(table["model"]) == {"exact-gp"}
    assert np.allclose(table["mean"], y.mean() + weights @ (y - y.mean()))
    assert np.allclose(table["sd"], y.std() * np.sqrt(np.diag(k[n:, n:] - weights @ k[:n, n:])))


def test_the_example_source_delivers_only_whole_days_that_have_changed(logged):
    source = parse_config(RIVER, {"sources": [{"type": "sqlite", "path": "logger.db"}]}).sources[0]

    def pull(after=None, days=0):
        cursor = after.cursor if after else {}
        return source.pull(plugins.Pull(RIVER, logged, NOW + timedelta(days), cursor))

    assert len((first := pull()).frames["levels"]) == 120
    log(logged, ("001", "2021-07-01T03:00", 1), ("001", "2021-07-01T09:00", 2))
    log(logged, ("002", "2020-01-01T09:00", 3))
    assert (late := pull(first)).frames["levels"].values.tolist() == [["002", "2020-01-01", 3]]
    assert pull(late, 1).frames["levels"].values.tolist() == [["001", "2021-07-01", 1.5]]


def test_the_example_keeps_to_the_public_interface_and_is_no_example_network():
    trees = [ast.parse(path.read_text()) for path in EXAMPLE.rglob("*.py")]
    nodes = [node for tree in trees for node in ast.walk(tree)]
    used = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    used |= {name.name for node in nodes if isinstance(node, ast.Import) for name in node.names}
    ours = {name for name in used if name.split(".")[0] == "gaugecast"}
    assert ours == {"gaugecast.plugins", "gaugecast.errors"}
    listed = CliRunner().invoke(app, ["init"]).output.split()
    assert "ireland" in listed and "plugin" not in listed


@pytest.mark.parametrize(
    ("where", "fault", "words"),
    [
        ("module", "import no_such_library", "cannot be loaded (ModuleNotFoundError"),
        ("module", "sys.exit(3)", "cannot be loaded (SystemExit: 3)"),
        ("module", "Model = object", "no subclass of gaugecast.plugins.Model"),
        ("model", "def __init__(self): sys.exit(3)", "cannot be loaded (SystemExit: 3)"),
        ("model", "needs = 'rain'", "its needs must be a tuple"),
        ("model", "variables = 5", "its variables must be a tuple"),
        ("model", "version = None", "its version must be a whole number"),
        ("forecast", "1 / 0", "failed (ZeroDivisionError"),
        ("forecast", "sys.exit(3)", "failed (SystemExit: 3)"),
        ("forecast", "raise asyncio.CancelledError", "failed (CancelledError"),
        ("forecast", "raise InputError('short')", "failed (InputError: short)"),
        ("forecast", "return None", "a NoneType, not a Forecast"),
        ("forecast", "mean = mean[:, :3]", "its mean is (2, 3), not (2, "),
        ("forecast", "series = series[::-1]", "each once and in order"),
        ("forecast", "mean[0, 0] = np.nan", "mean are not finite"),
        ("forecast", "mean[0, 0] = 1e300", "too large to store"),
        ("forecast", "sd = -1", "sd is negative"),
        ("forecast", "more['diagnostics'] = dict(a=object())", "diagnostics are not plain JSON"),
        ("forecast", "more['diagnostics'] = dict(a=np.nan)", "diagnostics are not plain JSON"),
        ("forecast", "more['warnings'] = 'Take care.'", "its warnings must be a tuple"),
        ("forecast", "more['losses'] = [Loss('luck', '')]", "unknown loss 'luck'"),
        ("forecast", "more['losses'] = [Loss('no_forecast', '', 1)]", "must be strings"),
        ("forecast", "more['carried'] = dict(a=self)", "no array of numbers or text"),
        ("forecast", "more['carried'] = dict(file=mean)", "cannot be named 'file'"),
    ],
)
def test_a_broken_model_is_named_and_stood_in_for(install, inputs, where, fault, words):
    install(**{where: fault})
    outcome = outcome_of(inputs, "mine", "climatology")
    why = outcome.failures["mine"]
    assert why.startswith("The plug-in 'mine' of the package acme") and words in why
    assert "climatology" in outcome.forecasts and why in outcome.lead.warnings[0]
    assert outcome.lead.losses[0].code == "fallback_model"


def test_a_model_may_describe_itself(install):
    install(model="description = 'A guess.'")
    install("broken", ("theirs", "other"), module="1 / 0")
    lines = model_descriptions()
    assert lines["mine"] == "A guess." and "cannot be loaded" in lines["theirs"]


def test_what_a_model_changes_reaches_no_other(install, inputs):
    expected = outcome_of(inputs, "persistence").lead.distribution.mean
    install(
        forecast="night.panel.values[:] = 9; night.inputs['levels']['level_m'].array[:] = 9; "
        "night.inputs['stations'].loc[2] = None; night.inputs.documents['a'] = 1"
    )
    outcome = outcome_of(inputs, "mine", "persistence")
    assert outcome.failures == {}
    assert (outcome.forecasts["persistence"].distribution.mean == expected).all()
    left = outcome.night.inputs
    assert left["levels"]["level_m"].max() < 9 and len(left["stations"]) == 2 and not left.documents


def test_arrays_of_another_version_are_withheld(install, inputs):
    entries = install(forecast="more['carried'] = dict(nights=carried.get('nights', 0) + 1)")
    first = outcome_of(inputs, "mine").carried
    assert outcome_of(inputs, "mine", carried=first).carried["mine"]["nights"] == 2
    entries.unlink()
    install("acme2", model="version = 2", forecast="assert not carried")
    assert outcome_of(inputs, "mine", carried=first).failures == {}


@pytest.mark.parametrize(
    ("where", "fault", "words"),
    [
        ("module", "import no_such_library", "cannot be loaded (ModuleNotFoundError"),
        ("module", "Source = object", "no subclass of gaugecast.plugins.Source"),
        ("source", "def model_post_init(self, _): sys.exit(3)", "set up (SystemExit: 3)"),
        ("source", "attribution = 5", "attribution must be a string"),
        ("source", "token: pydantic.SecretStr", "change when they are stored"),
        ("pull", "1 / 0", "failed (ZeroDivisionError"),
        ("pull", "sys.exit(3)", "failed (SystemExit: 3)"),
        ("pull", "return rows", "a DataFrame, not a Delivery"),
        ("pull", "made.frames['heights'] = rows", "no table 'heights'"),
        ("pull", "del rows['level_m']", "lack the column level_m"),
        ("pull", "rows['level_m'] = np.inf", "impossible level_m inf"),
        ("pull", "rows['station_id'] = None", "a blank station_id"),
        ("pull", "rows['station_id'] = chr(0)", "not valid text"),
        ("pull", "rows['date'] = '2020-01-01 09:00'", "times of day"),
        ("pull", "rows['date'] = 0", "numbers for date"),
        ("pull", "rows.loc[1] = rows.loc[0]", "one row for each station_id, date"),
        ("pull", "made.frames['stations'] = pull.listings['stations'].assign(latitude=95)", "95"),
        ("pull", "made.cursor['at'] = pull.now", "cursor is not plain JSON"),
        ("pull", "made.warnings.append(OSError())", "its warnings must be"),
    ],
)
def test_a_broken_source_is_named_and_the_folder_is_read(install, river, where, fault, words):
    install(**{where: fault})
    settings = {"type": "feed"} | ({"token": "open sesame"} if "token" in fault else {})
    config = parse_config(RIVER, {"sources": [settings]})
    gathered, _, (why,) = gather(RIVER, river, config, NOW)
    assert "The plug-in 'feed' of the package acme" in why and words in why
    assert len(gathered["levels"]) == 120


def test_a_source_may_deliver_blanks_and_what_it_changes_reaches_no_other(install, river):
    install(pull="rows['level_m'] = np.nan; pull.listings['stations']['latitude'].array[:] = 0")
    config = parse_config(RIVER, {"sources": [{"type": "feed"}]})
    gathered, _, errors = gather(RIVER, river, config, NOW)
    assert errors == [] and gathered["stations"]["latitude"].min() == 53


def test_a_bad_setting_of_a_source_is_refused_by_name(install):
    install(source="depth: int = 1")
    with pytest.raises(InputError, match=r"sources\.0\.depth: Input should be a valid integer"):
        parse_config(RIVER, {"sources": [{"type": "feed", "depth": "deep"}]})


def test_text_that_postgres_cannot_hold_does_not_stop_a_night(install, engine, tmp_path):
    install(
        module=r"ODD = 'a\0\ud800\\u0000'",
        forecast="more.update(diagnostics={ODD: np.float32(1)}, losses=[Loss('no_simulator', ODD)])",
        pull="raise SourceError(ODD)",
    )
    folder = write_river(tmp_path / "river", gauges=2, config=BOTH)
    assert add(engine, folder).errors == {"feed": r"a?\u0000"}
    assert run(engine).default_model == "mine"


def test_a_name_of_ours_stays_ours(install, inputs, caplog):
    install(names=("persistence", "usgs"), module="1 / 0")
    assert outcome_of(inputs, "persistence").failures == {}
    assert entry_points.load(SOURCES, "usgs").__name__ == "Usgs"
    for name in ("persistence", "usgs"):
        assert f"The plug-in {name!r} of the package acme is ignored" in caplog.text


def test_a_name_that_two_packages_take_is_neithers(install, inputs):
    install()
    install("acme2")
    assert "acme and acme2 each provide 'mine'" in outcome_of(inputs, "mine").failures["mine"]


def test_unreadable_entry_points_hide_no_others(install, inputs, caplog):
    install().write_text(f"[{MODELS}]\nmine\n")
    assert outcome_of(inputs, "persistence").failures == {}
    assert "The entry points of acme cannot be read" in caplog.text


def test_a_model_is_refused_where_it_cannot_serve(install, river):
    install(model="variables = ('flow',)")
    with pytest.raises(InputError, match="no model 'mine' for level"):
        gaugecast.predict("river", river, model="mine")
    with pytest.raises(InputError, match="no model 'mine'"):
        parse_config(kind_named("flood"), {"models": ["mine"]})
    with pytest.raises(InputError, match="'mine' cannot be cross-validated"):
        gaugecast.crossval("river", river, models="mine")


def test_everything_else_goes_on_when_a_package_is_uninstalled(install, engine, tmp_path):
    entries = install(source="depth: int")
    folder = write_river(tmp_path / "river", gauges=2, config=f"{BOTH}depth = 3\n")
    add(engine, folder)
    assert run(engine).default_model == "mine"
    listed = entries.read_text()
    entries.unlink()
    restart()
    api = TestClient(create_app(engine), base_url="http://testserver/v1/")
    assert api.get("networks").json()["items"][0]["name"] == "river"
    assert api.get("networks/river/stations/001/forecast").json()["model"] == "mine"

    day, now = LAST_DAY + timedelta(1), NOW + timedelta(1)
    append(folder / "levels.csv", f"{day},001,1.05")
    append(folder / "network.toml", "[schedule]", "catch_up_days = 1")
    assert run(engine, day, now=now).status == "published"
    assert network(engine).newest_reading == day
    assert network(engine).config.schedule.catch_up_days == 1
    reply = api.get("networks/river/stations/001/forecast").json()
    losses = {loss["code"]: loss["message"] for loss in reply["losses"]}
    assert "No installed package provides 'mine'" in losses["fallback_model"]
    assert "No installed package provides 'feed'" in losses["source_failed"]
    assert api.get("networks/river/forecast", params={"model": "climatology"}).is_success
    assert "No installed package provides 'feed'" in CliRunner().invoke(app, ["status"]).output

    entries.write_text(listed)
    restart()
    assert pull_sources(engine, network(engine), now=now).errors == {}
    assert run(engine, day, now=now).default_model == "mine"
