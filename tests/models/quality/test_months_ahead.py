"""Backtests by month, their baselines, a station's own season, and covariates that vary in time."""

import json
from datetime import date
from functools import cache

import numpy as np
import pandas as pd
import pytest
from support import command, one_night

import gaugecast
from gaugecast.core.inputs import Inputs
from gaugecast.core.streams import FILE_NAME
from gaugecast.errors import InputError, NotFoundError
from gaugecast.models.kinds import kind_named
from gaugecast.models.quality import mixed
from gaugecast.models.quality.baselines import anomaly, persistence
from gaugecast.models.quality.local import fit_local, kriged
from gaugecast.models.quality.posterior import Visits, summarised
from gaugecast.models.quality.predictions import Predictions
from gaugecast.models.quality.simulated import simulated_streams
from gaugecast.verify.crossval import crossval
from gaugecast.verify.months import errors_by_horizon
from gaugecast.verify.trials import backtest_dates

QUALITY, DAY = kind_named("quality"), date(2021, 6, 30)
FRAMES, DOCUMENT = simulated_streams(last_day=DAY, months=48, stations=10)
NITRATE = FRAMES["samples"].query("variable == 'nitrate'")
NUMBER = NITRATE["station_id"].str[1:].astype(int)


def data(samples=NITRATE):
    return {"stations": FRAMES["stations"], "samples": samples, "network": DOCUMENT}


def inputs_of(**frames):
    return Inputs.of(QUALITY.tables, FRAMES | frames, {FILE_NAME: DOCUMENT})


@cache
def diluted():
    """Nitrate that falls with a flow of its own in each month, and that flow."""
    flow = np.random.default_rng(0).lognormal(0, 1, len(NITRATE))
    flows = NITRATE[["station_id", "date"]].assign(flow_m3s=flow)
    return NITRATE.assign(value=NITRATE["value"] / flow**0.5), flows


def test_dates_are_month_ends_unless_days_are_given():
    first, last = date(2020, 1, 15), date(2020, 3, 20)
    assert backtest_dates(QUALITY, first, last, None) == [date(2020, 1, 31), date(2020, 2, 29)]
    assert backtest_dates(QUALITY, first, last, 40) == [first, date(2020, 2, 24)]
    assert backtest_dates(QUALITY, last, last, None) == [last]


def test_the_baselines_by_hand():
    values = np.tile(np.arange(12.0), 3)[None] + np.repeat([-1, 0, 1], 12)
    # Departures are -1, 0 and 1 for a year each: 22 products of 1, and 23 squares with a next month.
    assert anomaly(values, 1)[0] == pytest.approx(22 / 23)
    mean, sd = persistence(np.array([[1, 2, 3, 4, np.nan]]), 2)
    assert mean.tolist() == [[4, 4]] and sd == pytest.approx(np.array([[2, 3]]))


def test_a_backtest_sees_nothing_later_and_scores_the_right_months():
    later = NITRATE["date"] > "2021-03-10"
    cases, other = (
        gaugecast.backtest("quality", data(samples), "2021-03-10", "2021-03-10", horizons=2)
        for samples in (NITRATE, NITRATE.assign(value=NITRATE["value"] * (1 + later)))
    )
    assert list(cases["model"].unique()) == ["stam-stream", "persistence", "anomaly"]
    pd.testing.assert_frame_equal(cases[["mean", "q05"]], other[["mean", "q05"]])
    assert (cases["valid_date"].dt.month == 3 + cases["horizon"]).all()
    truth = NITRATE.set_index(["station_id", "date"])["value"]
    expected = truth.reindex(pd.MultiIndex.from_frame(cases[["station_id", "valid_date"]]))
    np.testing.assert_allclose(cases["observed"], expected)


@pytest.mark.parametrize(
    ("day", "options", "message"),
    [
        ("2021-03-31", {"variable": "salt"}, "no variable 'salt'"),
        ("2021-03-31", {"horizons": 0}, "1 to 12 months"),
        ("2021-03-31", {"models": "nngp"}, "no model 'nngp'"),
        ("2021-03-31", {"varying_covariates": ["flow"]}, "varying_covariates has 'flow'"),
        ("2001-03-31", {}, "No forecast on 1 of 1 dates"),
    ],
)
def test_a_backtest_that_cannot_be_made_says_why(day, options, message):
    with pytest.raises((InputError, NotFoundError), match=message):
        gaugecast.backtest("quality", data(), day, day, **options)


def test_the_command_prints_and_reports_by_months(tmp_path):
    for name in ("stations", "samples"):
        data()[name].to_csv(tmp_path / f"{name}.csv", index=False)
    (tmp_path / FILE_NAME).write_text(json.dumps(DOCUMENT))
    options = "--from", "2021-03-01", "--to", "2021-03-31", "--variable", "nitrate"
    printed = command("backtest", "quality", tmp_path, *options, "--report", tmp_path / "r.html")
    assert "Scores in mg/L" in printed.stdout and "by months ahead" in printed.stdout
    assert "Months ahead" in (tmp_path / "r.html").read_text("utf-8")


def test_stations_with_opposite_seasons_are_each_forecast_by_their_own():
    season = (-1) ** NUMBER * np.sin(np.pi * (NITRATE["date"].dt.month - 2) / 6)
    samples = NITRATE.assign(value=NITRATE["value"] * np.exp(season))
    cases = gaugecast.backtest("quality", data(samples), "2021-02-28", "2021-02-28")
    errors = errors_by_horizon(cases.assign(logged=True))
    assert errors["stam-stream"].max() < 0.3 < 0.6 < errors["persistence"].max()


def test_a_measured_month_is_kriged_as_if_it_were_left_out():
    values, months = np.random.default_rng(0).normal(size=(3, 30)).cumsum(axis=1), np.arange(30)
    weights, kept = fit_local(values, 1).weights[0], months != 7
    with_it = kriged(weights, months, values[0], months[7:8])
    without = kriged(weights, months[kept], values[0, kept], months[7:8])
    np.testing.assert_allclose(with_it, without, atol=0.01)


@pytest.mark.parametrize("model", ["stam-stream", "stam-univariate"])
def test_flow_tells_of_a_month_without_a_sample(model):
    samples, flows = diluted()
    hidden = (NUMBER == 3) & (np.arange(len(samples)) % 3 == 0)
    state = one_night(
        QUALITY, inputs_of(samples=samples[~hidden], flow=flows), [model], DAY
    ).lead.state
    fitted, months = Predictions(state), samples["date"][hidden].to_numpy().astype("M8[M]")
    made = fitted.predict(fitted.stations(["q03"]), months.astype(int), fitted.column(None))
    # The flow alone adds an sd of 0.5.
    assert np.log(made.quantile(0.5)[0] / samples["value"][hidden]).std() < 0.25
    assert "Covariates (flow)" in QUALITY.outlook(model, state, None, None).warnings[0]


def test_a_station_left_out_keeps_only_the_covariates_that_are_named():
    samples, flows = diluted()
    inputs, spread = inputs_of(samples=samples, flow=flows), []
    for named in ((), ("flow",)):
        settings = QUALITY.settings(varying_covariates=named)
        cases = crossval(QUALITY, inputs, folds=2, models=["stam"], settings=settings).cases
        errors = np.log(cases["q50"] / cases["observed"]).groupby(
            [cases["model"], cases["station_id"]]
        )
        spread.append(errors.std()["stam"].mean())
    assert spread[1] < 0.3 < 0.4 < spread[0]
    flat = cases.query("model == 'grand-mean' and station_id == 'q01'")["q50"]
    assert flat.to_numpy() == pytest.approx(
        np.exp(np.log(samples["value"][NUMBER % 2 == 0]).mean())
    )


def test_doubt_about_the_parameters_widens_only_what_is_not_sampled():
    state = one_night(QUALITY, inputs_of(samples=NITRATE[NUMBER != 9]), None, DAY).lead.state
    sure = {**state, "space_doubt": 0 * state["space_doubt"]}
    doubted, plain = (
        each.predict(each.stations(["q01", "q09"]), each.months[-1:], 0).sd[:, 0]
        for each in map(Predictions, (state, sure))
    )
    assert doubted[0] == pytest.approx(plain[0]) and doubted[1] > 1.01 * plain[1]


def test_inverting_in_place_and_a_visits_summary_agree_with_plain_algebra():
    root = np.random.default_rng(0).normal(size=(300, 400))
    np.testing.assert_allclose(
        mixed._inverted(root @ root.T), np.linalg.inv(root @ root.T), atol=1e-9
    )
    errors, values = np.array([[1, 0.5], [0.5, 4]]), np.array([[2.0, 8], [2, np.nan]])
    visits = Visits(np.zeros(2, int), np.arange(2), values, np.zeros((2, 2), np.int8))
    made = summarised(visits, errors, np.zeros((3, 2)), np.zeros((3, 2, 3, 2)))
    np.testing.assert_allclose(made.visit_mean, [[1, 1], [np.nan, 1]])
    np.testing.assert_allclose(made.visit_variance, [[15 / 16, 3.75], [np.nan, 3.75]])


def test_crossval_scores_no_sample_from_after_its_date():
    day = date(2019, 3, 10)
    later = NITRATE.assign(date=NITRATE["date"] + pd.Timedelta(days=15), value=1000.0)
    samples = pd.concat([NITRATE, later[later["date"] > pd.Timestamp(day)]])
    cases = crossval(
        QUALITY, inputs_of(samples=samples), folds=2, models=["stam"], reference_date=day
    ).cases
    assert set(cases["model"]) == {"stam", "grand-mean"}
    assert cases["valid_date"].max() == pd.Timestamp("2019-03-01")
    assert cases["observed"].max() <= NITRATE["value"].max() + 1e-9


def test_a_date_before_the_first_flow_is_named_as_the_cause():
    inputs, settings = inputs_of(flow=diluted()[1]), QUALITY.settings(varying_covariates=["flow"])
    with pytest.raises(InputError, match=r"With 1 of the 10 stations .* no flow up to 2001-01-01"):
        crossval(QUALITY, inputs, reference_date=date(2001, 1, 1), settings=settings)
