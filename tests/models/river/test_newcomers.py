"""Gauges that start and stop in a large simulated network."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from support import LAST_DAY

from gaugecast.core.cache import MemoryCache
from gaugecast.core.inputs import Inputs
from gaugecast.errors import FitError
from gaugecast.models.kinds import kind_named
from gaugecast.models.river import default, refits
from gaugecast.models.river.simulated import simulated_river
from gaugecast.verify.backtest import replay

RIVER = kind_named("river")
SETTINGS = RIVER.settings(horizons=2, window_days=20, networks=False, simulator=False)
# The interval between fits is 8 days, counted from 1970.
ANCHOR = LAST_DAY - timedelta(np.datetime64(LAST_DAY).astype(int).item() % 8 + 8)
NEW, GONE = "g20", "g07"


@pytest.fixture(scope="module")
def steady():
    frames = simulated_river(gauges=54, days=300, last_day=LAST_DAY, forecast_days=17)
    return Inputs.of(RIVER.tables, frames)


def without(inputs, *, before=None, after=None):
    """The levels of NEW `before` a day, and of GONE `after` one."""
    rows = inputs["levels"]
    gauge, day = rows["station_id"], rows["date"]
    cut = ((gauge == NEW) & (day < pd.Timestamp(before))) | (
        (gauge == GONE) & (day > pd.Timestamp(after))
    )
    return inputs.replace(levels=rows[~cut].reset_index(drop=True))


def nights(inputs, *since):
    days, options = [ANCHOR + timedelta(n) for n in since], {"cache": MemoryCache()}
    made = replay(
        RIVER, "level", inputs, days, models=RIVER.models[:1], settings=SETTINGS, **options
    )
    return [outcome.forecasts[RIVER.models[0]] for _, outcome in made]


def medians(forecast):
    return pd.Series(forecast.distribution.quantile(0.5)[:, 0], forecast.series["station_id"])


def test_a_gauge_that_starts_or_stops_leaves_the_networks_fit_alone(steady, monkeypatch):
    sizes, fit = [], refits.fit_record
    monkeypatch.setattr(
        refits,
        "fit_record",
        lambda record, recipe: sizes.append(len(record.readings)) or fit(record, recipe),
    )
    inputs = without(steady, before=ANCHOR + timedelta(2), after=ANCHOR - timedelta(17))
    first, later = nights(inputs, 1, 6)
    assert sizes == [53, 17]
    assert set(medians(first).index) ^ set(medians(later).index) == {NEW, GONE}
    assert later.station_warnings[NEW] == [
        "It has only 5 days of readings, so intervals are wider."
    ]
    assert "no reading in the last 20 days" in " ".join(later.station_warnings[GONE])
    assert later.state["rain_ids"].tolist() == medians(later).index.tolist()
    assert len(later.state["rain_scenarios"]) == 53

    # Each row is its own gauge's: it is near the forecast from the whole record.
    whole = nights(steady, 6)[0]
    sd = pd.Series(whole.distribution.sd[:, 0], whole.series["station_id"])
    assert ((medians(later) - medians(whole)).abs() / sd).max() < 3
    assert np.array_equal(nights(inputs, 6)[0].distribution.quantiles, later.distribution.quantiles)


def test_a_newcomer_whose_own_fit_fails_is_fitted_with_all(steady, monkeypatch):
    made = default._made

    def only_large(night, record, *rest):
        if len(record.readings) < 50:
            raise FitError("Too few.")
        return made(night, record, *rest)

    monkeypatch.setattr(default, "_made", only_large)
    (forecast,) = nights(without(steady, before=ANCHOR + timedelta(2)), 6)
    assert forecast.diagnostics["gauges"] == len(forecast.series) == 54
