import hashlib
import hmac
import io
import json
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler

import numpy as np
import pandas as pd
import pytest
from fastapi.testclient import TestClient
from support import BASELINES_ONLY, add, append, http_server, run, write_river

from service.api.app import create_app
from workers.outbox import send_alerts

NOW = datetime.now(UTC)
TODAY = NOW.date()
RIVER = "/v1/networks/river"
WATCH = '[[thresholds]]\nname = "flood"\nstation_id = "001"\nabove = 1.6\n'
WATCH += "within_days = 2\nalert_probability = 0.5\n"


def night(engine, back):
    return run(engine, TODAY - timedelta(back), now=NOW)


@pytest.fixture
def webhook():
    """Refuses the first request, and keeps all."""
    received = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            received.append((self.headers, self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(204 if len(received) > 1 else 503)
            self.end_headers()

    with http_server(Handler) as url:
        yield url, received


def test_an_alert_is_raised_once_an_episode_and_sent_signed_until_it_is_taken(
    engine, tmp_path, webhook, monkeypatch
):
    monkeypatch.setenv("GAUGECAST_WEBHOOK_SECRET", "hush")
    url, received = webhook
    config = f'{BASELINES_ONLY}{WATCH}[webhook]\nurl = "{url}/private-path"\n'
    write_river(tmp_path, last_day=TODAY - timedelta(3), config=config)
    append(
        tmp_path / "levels.csv",
        f"{TODAY - timedelta(2)},001,1.75",
        f"{TODAY - timedelta(1)},001,1.8",
    )
    add(engine, tmp_path, now=NOW)
    for back in (3, 2, 2, 1):
        night(engine, back)
    for _ in range(3):
        send_alerts(engine, patience=timedelta(0))

    reply = TestClient(create_app(engine)).get(f"{RIVER}/alerts")
    (alert,) = reply.json()["items"]
    assert (reply.json()["status"], alert["reference_date"]) == ("alert", str(TODAY - timedelta(2)))
    assert (alert["attempts"], alert["error"]) == (2, None) and "private-path" not in reply.text
    (_, refused), (headers, body) = received
    assert refused == body and json.loads(body)["probability"] > 0.9
    signed = hmac.new(
        b"hush", f"{headers['X-Gaugecast-Timestamp']}.".encode() + body, hashlib.sha256
    )
    assert headers["X-Gaugecast-Signature"] == f"sha256={signed.hexdigest()}"


def test_an_absent_or_old_forecast_or_a_silent_gauge_is_not_all_clear(engine, tmp_path):
    add(
        engine,
        write_river(tmp_path, last_day=TODAY - timedelta(4), config=BASELINES_ONLY + WATCH),
        now=NOW,
    )
    api, states = TestClient(create_app(engine)), []
    for step in (lambda: None, lambda: night(engine, 4), lambda: night(engine, 1)):
        step()
        states.append(api.get(f"{RIVER}/alerts").json()["status"])
    append(tmp_path / "levels.csv", f"{TODAY - timedelta(1)},001,1")
    night(engine, 1)
    assert [*states, api.get(f"{RIVER}/alerts").json()["status"]] == ["unknown"] * 3 + ["clear"]


def test_skill_thresholds_and_paths_agree_with_the_readings_and_each_other(engine, tmp_path):
    add(
        engine,
        write_river(tmp_path, last_day=TODAY - timedelta(1), config=BASELINES_ONLY + WATCH),
        now=NOW,
    )
    for back in (6, 5, 5, 4, 1):
        night(engine, back)
    api, gauge = TestClient(create_app(engine)), f"{RIVER}/stations/001"
    levels = pd.read_csv(tmp_path / "levels.csv").query("station_id == 1")["level_m"].to_numpy()
    rows = api.get(f"{RIVER}/skill?station_id=001").json()["items"]
    assert [row["cases"] for row in rows] == [3, 3, 3, 2, 1]
    assert rows[1]["rmse"] == pytest.approx(
        np.sqrt(np.mean((levels[-4:-1] - levels[-6:-3]) ** 2)), abs=1e-4
    )
    assert rows[1]["rmse_skill_persistence"] == 0 != rows[1]["crps_skill_climatology"]
    assert rows[1]["rmse_skill_anomaly"] is None  # This network does not publish it.
    assert api.get(f"{gauge}/forecast?skill=true").json()["skill"][1] == rows[1] | {
        "station_id": None
    }
    assert api.get(f"{RIVER}/skill?by=horizon").json()["items"][0]["cases"] == 15

    (asked,) = api.get(f"{gauge}/exceedance?above_percentile=70").json()["exceedances"]
    paths = pd.read_csv(io.StringIO(api.get(f"{gauge}/paths?count=1000&format=csv").text))
    assert asked["value"] == pytest.approx(np.percentile(levels, 70))
    assert asked["probability"] == pytest.approx(
        (paths.groupby("path")["level"].max() > asked["value"]).mean(), abs=0.01
    )
    stored = api.get(f"{gauge}/exceedance").json()["exceedances"]
    assert (
        stored == api.get(f"{RIVER}/exceedance").json()["exceedances"]
        and len(stored[0]["daily"]) == 2
    )
    assert api.get(f"{gauge}/exceedance?above=1&below=0").status_code == 422
