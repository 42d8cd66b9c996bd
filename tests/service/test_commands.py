import json

import pandas as pd
import pytest
from fastapi.testclient import TestClient
from support import add, command, run, write_river

from service.api.app import create_app


def test_add_run_forecast_and_status_with_no_database_set_up(tmp_path, monkeypatch):
    monkeypatch.delenv("GAUGECAST_DATABASE_URL", raising=False)
    monkeypatch.setenv("GAUGECAST_HOME", str(tmp_path / "home"))
    assert (
        "600" in command("add", "river", write_river(tmp_path / "data"), "--name", "boyne").stdout
    )
    assert "Published boyne for 2021-06-30" in command("run", "boyne").stdout
    assert "2021-07-07" in command("forecast", "boyne", "003").stdout
    reply = json.loads(command("forecast", "boyne", "003", "--json", "--horizon", 2).stdout)
    assert [row["valid_date"] for row in reply["forecasts"]] == ["2021-07-02"]
    assert "2021-06-30 published" in command("status").stdout


def test_a_removed_network_is_no_longer_served_and_others_stay(engine, tmp_path):
    api = TestClient(create_app(engine))

    def statuses():
        return [api.get(f"/v1/networks/{name}/forecast").status_code for name in "ab"]

    for name in "ab":
        add(engine, write_river(tmp_path), name=name)
        run(engine, name=name)
    assert statuses() == [200, 200]
    command("remove", "a", "--yes")
    assert statuses() == [404, 200]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("add sea . --name x", "no kind 'sea'"),
        ("add river nowhere --name x", "cannot be read"),
        ("add river . --name ../x", "cannot name a network"),
        ("run river --date 2021-02-30", "not a date"),
        ("run river --date 2999-01-01", "in the future"),
        ("run river --date 2001-01-01", "no usable reading"),
        ("forecast river 001", "gaugecast run river"),
        ("backtest river . --from 2021-06-01 --to 2021-05-01", "Swap the dates"),
    ],
)
def test_a_mistake_gets_one_plain_message(engine, tmp_path, monkeypatch, arguments, words):
    add(engine, write_river(tmp_path))
    monkeypatch.chdir(tmp_path)
    done = command(*arguments.split(), check=False)
    assert done.returncode == 1
    assert words in done.stderr.splitlines()[-1]
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize(
    ("arguments", "baseline"),
    [
        ("backtest --from 2021-06-01 --to 2021-06-09 --every 8", "climatology"),
        ("crossval --folds 2", "idw"),
    ],
)
def test_trials_print_baselines_and_write_only_the_model(
    tmp_path, monkeypatch, arguments, baseline
):
    monkeypatch.setenv("GAUGECAST_HOME", str(tmp_path / "home"))
    name, *options = arguments.split()
    out = tmp_path / "out.csv"
    done = command(name, "river", write_river(tmp_path), *options, "--model", "nngp", "--out", out)
    assert baseline in done.stdout
    assert out.read_text().startswith(
        "model,station_id,variable,depth_m,reference_date,valid_date,horizon,year,observed,"
        "mean,sd,q05,q25,q50,q75,q95\nnngp,001,level,,"
    )
    cases = pd.read_csv(out)
    assert set(cases["model"]) == {"nngp"}
    assert (cases["mean"] - cases["observed"]).abs().mean() < 0.2
    assert not (tmp_path / "home" / "postgres").exists()
