"""The service as real processes."""

import os
import re
import signal
import subprocess
from contextlib import ExitStack, suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

import httpx
import yaml
from support import append, command, free_port, running, wait_for, write_river

COMPOSE = yaml.safe_load((Path(__file__).parents[2] / "docker-compose.yml").read_text())["services"]


def test_the_compose_commands_turn_a_newly_arrived_day_into_a_forecast(
    new_database, tmp_path, monkeypatch
):
    monkeypatch.setenv("GAUGECAST_DATABASE_URL", new_database(migrated=False))
    monkeypatch.setenv("GAUGECAST_HOME", str(tmp_path / "home"))
    monkeypatch.setenv("GAUGECAST_TICK_SECONDS", "0.5")
    yesterday = datetime.now(UTC).date() - timedelta(days=1)
    config = '[schedule]\nrun_at = "00:00"\n[[sources]]\ntype = "folder"\npath = "logger"\n'
    folder = write_river(
        tmp_path / "river",
        last_day=yesterday - timedelta(days=1),
        config='models = ["nngp-gauge"]\n' + config + "poll_minutes = 0.01",
    )
    (folder / "logger").mkdir()
    port = str(free_port())
    here = {"0.0.0.0": "127.0.0.1", "8000": port}

    def forecast(version):
        with suppress(httpx.TransportError):
            url = f"http://127.0.0.1:{port}/v1/networks/river/stations/001/forecast"
            reply = httpx.get(url, params={"reference_date": str(yesterday), "version": version})
            return reply.is_success and reply.json()

    command(*COMPOSE["migrate"]["command"])
    with ExitStack() as stack:
        for name in ("api", "scheduler", "worker", "worker"):
            stack.enter_context(
                running(*(here.get(word, word) for word in COMPOSE[name]["command"]))
            )
        command("add", "river", folder)
        without = wait_for(lambda: forecast(1))
        rise = round(without["forecasts"][0]["mean"] + 0.2, 3)
        append(folder / "logger" / "draft", "date,station_id,level_m", f"{yesterday},001,{rise}")
        (folder / "logger" / "draft").rename(folder / "logger" / "levels.csv")
        arrived = wait_for(lambda: forecast(2))
        assert not arrived["stale"]
        assert arrived["forecasts"][0]["mean"] > without["forecasts"][0]["mean"] + 0.05
        check = COMPOSE["api"]["healthcheck"]["test"]
        subprocess.run(["python3", "-c", check[-1].replace("8000", port)], check=True)
        for name in ("worker", "scheduler"):
            command(*COMPOSE[name]["healthcheck"]["test"][2:])


def follow(demo, *awaited):
    """What the demo prints until it has said all of `awaited`, and each address's reply as it came."""
    printed, replies = "", {}
    while not all(words in printed for words in awaited):
        line = demo.stdout.readline()
        assert line, printed
        printed += line
        for url in re.findall(r"http://\S+", line):
            replies[url] = httpx.get(url, timeout=60).raise_for_status()
    return printed, replies


def test_the_demo_serves_each_network_as_it_is_made_and_carries_on_after_ctrl_c(
    tmp_path, monkeypatch
):
    monkeypatch.delenv("GAUGECAST_DATABASE_URL", raising=False)
    monkeypatch.setenv("GAUGECAST_HOME", str(tmp_path))
    output = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    without_glm = os.environ | {"GAUGECAST_GLM": str(tmp_path / "absent")}
    with running("demo", "--port", 0, env=without_glm, **output) as demo:
        printed, _ = follow(demo, "demo-lake is left out. GLM cannot start", "demo-river is ready")
        demo.send_signal(signal.SIGINT)
        assert demo.wait(30) == 0
    assert printed.index("Ctrl-C") < printed.index("demo-river is ready")
    assert not (tmp_path / "postgres/data/postmaster.pid").exists()

    with running("demo", "--port", 0, **output) as demo:
        printed, replies = follow(demo, "The demo is ready")
        forecasts = {
            url: reply.json() for url, reply in replies.items() if url.endswith("/forecast")
        }
        runs = next(iter(forecasts)).partition("/stations")[0] + "/runs"
        wait_for(lambda: httpx.get(runs).json()["total"] == 2, seconds=30)
    assert "5 of 5 networks" in printed
    river, *fitted, lake = forecasts.values()
    assert (len(fitted), river["network"], river["version"]) == (3, "demo-river", 1)
    assert "models" not in (tmp_path / "demo/demo-river/network.toml").read_text()
    assert max(row["horizon"] for row in lake["forecasts"]) == 30
    for reply in forecasts.values():
        assert not reply["stale"]
        assert "simulated" in reply["warnings"][0]
        assert not any("Fallback" in warning for warning in reply["warnings"])
