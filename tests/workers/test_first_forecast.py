"""A new lake's first forecast does with fewer simulations, says so, and is made again in full."""

from datetime import UTC, datetime, time

import numpy as np
from support import LAST_DAY, add, network, run

from gaugecast.models.kinds import kind_named
from gaugecast.models.lake import simulator
from gaugecast.models.protocol import Night
from gaugecast.models.registry import model_named
from gaugecast.night.cut import known_on
from gaugecast.night.forecasting import make_forecasts
from gaugecast.store.forecasts import find_forecast, read_sensors
from gaugecast.store.inputs import read_inputs
from workers.due import due_runs

LAKE = kind_named("lake")
# The demo's lake is read at midnight, so no later night is due yet.
NOON = datetime.combine(LAST_DAY, time(12), UTC)
SETTINGS = {"horizons": 3, "history_years": 0.15, "first_every": 4, "first_members": 2}


def test_a_provisional_forecast_is_followed_by_the_one_that_a_backtest_gives(
    engine, tmp_path, monkeypatch
):
    monkeypatch.setattr(simulator, "_PROVISIONAL_DATES", 9)
    LAKE.write_demo(tmp_path, last_day=LAST_DAY)
    lines = [f"{name} = {value}" for name, value in SETTINGS.items()]
    (tmp_path / "network.toml").write_text(
        "\n".join(['models = ["gpbc-state"]', "[model]", *lines])
    )
    add(engine, tmp_path, kind="lake")

    def published():
        dates = run(engine, name="lake").steps["simulate"]["dates"]
        with engine.connect() as connection:
            lake = network(engine, "lake")
            forecast = find_forecast(connection, lake)
            is_short = "short_history" in [loss.code for loss in forecast.losses]
            is_due = (LAST_DAY, forecast.run.version + 1) in due_runs(connection, lake, NOON)
            return (dates, is_short, is_due), read_sensors(connection, forecast).distribution.mean

    (first, _), (second, mean) = published(), published()
    with engine.connect() as connection:
        known = known_on(LAKE, read_inputs(connection, network(engine, "lake")), LAST_DAY).inputs
    night = Night(LAKE, "temperature", known, LAST_DAY, LAKE.settings(**SETTINGS))
    unhurried = make_forecasts(night, [model_named("gpbc-state")]).lead
    assert first == (9 + 1, True, True)
    assert second == (unhurried.diagnostics["simulations"]["dates"], False, False)
    np.testing.assert_allclose(mean, unhurried.distribution.mean, atol=1e-4)
