"""A backtest gives what the nights would have given, on one core or several."""

import gc
import os
import threading
import weakref
from datetime import timedelta

import pandas as pd
import pytest
from support import LAST_DAY, one_night

from gaugecast.core.inputs import Inputs
from gaugecast.core.kind import BASELINES
from gaugecast.core.processes import in_processes
from gaugecast.errors import GaugecastError
from gaugecast.models.kinds import kind_named
from gaugecast.models.river import refits
from gaugecast.models.river.simulated import simulated_river
from gaugecast.night.cut import known_on
from gaugecast.verify import backtest as backtests
from gaugecast.verify.backtest import backtest, forecast_cases, reference_dates, replay

RIVER = kind_named("river")
MODELS = [RIVER.models[0], *BASELINES]
DATES = reference_dates(LAST_DAY - timedelta(13), LAST_DAY - timedelta(2))
SETTINGS = {"horizons": 3}


@pytest.fixture(scope="module")
def faulty():
    """Simulated levels, with each fault beginning or coming to light among the `DATES`."""
    frames = simulated_river(gauges=6, days=430, last_day=LAST_DAY, forecast_days=9)
    levels = frames["levels"]

    def rows(gauge, oldest, newest):
        age = (pd.Timestamp(LAST_DAY) - levels["date"]).dt.days
        return (levels["station_id"] == gauge) & age.between(newest, oldest)

    levels.loc[rows("g01", 10, 10) | rows("g01", 200, 200), "level_m"] += 12
    levels.loc[rows("g02", 9, 0), "level_m"] += 15
    levels.loc[rows("g03", 18, 0), "level_m"] = levels["level_m"][rows("g03", 18, 18)].item()
    frames["levels"] = levels[~(rows("g04", 11, 6) | rows("g05", 150, 90))]
    return Inputs.of(RIVER.tables, frames)


@pytest.fixture(scope="module")
def nightly_cases(faulty):
    """Each night has only the rows that had arrived, and nothing that another night left."""
    frames, truth = [], faulty.panel("level")
    for day in DATES:
        refits._fit_of.cache_clear()
        arrived = {
            table.name: faulty[table.name][faulty[table.name][table.clock] <= pd.Timestamp(day)]
            for table in RIVER.tables
            if table.clock
        }
        inputs = Inputs.of(RIVER.tables, {**faulty.frames, **arrived})
        outcome = one_night(RIVER, inputs, MODELS, day, **SETTINGS)
        assert outcome.failures == outcome.carried == {}
        frames += [forecast_cases("level", outcome.forecasts[name], truth) for name in MODELS]
    return pd.concat(frames, ignore_index=True)


def test_the_faults_are_judged_differently_as_the_dates_go_by(faulty):
    first, last = (known_on(RIVER, faulty, day).flags["reason"] for day in (DATES[0], DATES[-1]))
    assert set(first) == {"spike"}
    assert set(last) == {"spike", "datum_shift", "stuck"}


@pytest.mark.parametrize("cores", [1, 3])
def test_a_backtest_equals_its_nights_made_from_scratch(faulty, nightly_cases, cores, monkeypatch):
    monkeypatch.setenv("GAUGECAST_CORES", str(cores))
    monkeypatch.setattr(backtests, "_DATES_A_PROCESS", 1)
    trial = backtest(RIVER, faulty, DATES, settings=RIVER.settings(**SETTINGS))
    assert trial.notes == []
    cases = trial.cases.astype({"model": "str"})
    pd.testing.assert_frame_equal(cases, nightly_cases, rtol=1e-9, atol=1e-9)


def test_a_night_is_freed_as_soon_as_the_next_is_made(faulty):
    nights = replay(
        RIVER, "level", faulty, DATES, models=MODELS, settings=RIVER.settings(**SETTINGS)
    )
    gc.disable()
    try:
        first = weakref.ref(next(nights)[1].night)
        next(nights)
        assert first() is None
    finally:
        gc.enable()


def test_processes_give_each_parts_results_in_order():
    made = list(in_processes(range, [3, 0, 200]))
    assert [[item for part, item in made if part == n] for n in range(3)] == [
        [0, 1, 2],
        [],
        list(range(200)),
    ]


@pytest.mark.parametrize(
    ("work", "parts", "error", "words"),
    [
        (range, [10**12, "many"], TypeError, "cannot be interpreted"),
        (os._exit, [9], GaugecastError, "status 9.*GAUGECAST_CORES=1"),
    ],
)
def test_a_fault_in_a_process_reaches_the_caller_and_ends_the_rest(work, parts, error, words):
    before = threading.active_count()
    with pytest.raises(error, match=words):
        for _ in in_processes(work, parts):
            pass
    assert threading.active_count() <= before
