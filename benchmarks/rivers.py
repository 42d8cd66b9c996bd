"""The river default on flow, temperature, level and peaks, beside its rivals."""

import time
from datetime import date
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from benchmarks import rivals
from benchmarks.common import reference, show
from benchmarks.daily import reliability_plot, scored_rows
from gaugecast.core.inputs import Inputs
from gaugecast.models.kinds import kind_named
from gaugecast.models.protocol import Night
from gaugecast.models.river.courses import Courses
from gaugecast.models.river.default import measured_weather, record_of
from gaugecast.models.river.weather import AIR, RAIN, with_archive
from gaugecast.models.river.window import Window
from gaugecast.night.cut import known_on
from gaugecast.night.thresholds import Threshold, crossings
from gaugecast.verify.backtest import backtest, reference_dates, replay
from gaugecast.verify.hydrology import efficiencies, high_water
from gaugecast.verify.scores import shared_cases, summary

RIVER = kind_named("river")
DEFAULT = RIVER.models[0]


class Trial(NamedTuple):
    """With `perfect`, the coming rain and air are given as one member: an upper bound, and no forecast."""

    folder: str
    variable: str
    first: date
    last: date
    perfect: bool = False


TRIALS = {
    "camels": Trial("camels_us", "flow", date(2011, 10, 1), date(2013, 9, 23)),
    "camels-perfect": Trial("camels_us", "flow", date(2011, 10, 1), date(2013, 9, 23), True),
    "fcre-weir": Trial("fcre_weir", "flow", date(2019, 1, 1), date(2020, 10, 31)),
    "pemigewasset": Trial("pemigewasset", "flow", date(2017, 1, 1), date(2017, 12, 20)),
    "us-temperature": Trial("us_temperature", "temperature", date(2019, 10, 1), date(2020, 9, 23)),
    "germany": Trial("germany_wsv", "level", date(2020, 1, 1), date(2020, 12, 28)),
    "ireland": Trial("ireland_opw_east", "level", date(2019, 12, 20), date(2020, 1, 24)),
}
_CASE = ["station_id", "reference_date", "horizon"]
_SHOWN = [1, 2, 3, 5, 7]


def _inputs(trial: Trial) -> Inputs:
    """With no other variable than the trial's, which would only cost time."""
    inputs = reference(f"river/{trial.folder}")
    others = [RIVER.readings(name) for name in inputs.variables if name != trial.variable]
    inputs = inputs.replace(**{table.name: table.empty() for table in others})
    if not trial.perfect:
        return inputs
    fell = inputs["rain"].merge(inputs["air_temperature"]).rename(columns={"date": "valid_date"})
    rows = pd.concat(
        fell.assign(reference_date=fell["valid_date"] - pd.Timedelta(days=lead), member="truth")
        for lead in range(1, rivals.HORIZONS + 1)
    )
    rows = rows[rows["reference_date"].between(pd.Timestamp(trial.first), pd.Timestamp(trial.last))]
    return Inputs.of(RIVER.tables, {**inputs.frames, "rain_forecasts": rows})


def _cases(trial: Trial, inputs: Inputs, every: int = 1, **settings: Any) -> pd.DataFrame:
    dates, began = reference_dates(trial.first, trial.last, every), time.monotonic()
    made = backtest(
        RIVER, inputs, dates, variable=trial.variable, settings=RIVER.settings(**settings)
    )
    print(f"\n{len(dates)} dates took {time.monotonic() - began:.0f} s.", *made.notes)
    cases = shared_cases(scored_rows(f"river/{trial.folder}", made.cases))
    return cases.astype({"model": str})


def _rivals(trial: Trial, inputs: Inputs) -> dict[str, pd.DataFrame]:
    """They are given the readings as screened at the end of the period, which can only help them."""
    known = known_on(RIVER, inputs, trial.last).inputs
    night = Night(RIVER, trial.variable, known, trial.last, RIVER.settings())
    early = night.panel.values[:, night.panel.dates < np.datetime64(trial.first)]
    young = night.panel.series["station_id"][np.isfinite(early).sum(axis=1) < 10]
    window = Window.of(known, trial.last, len(night.panel.dates), set(young), night.panel)
    measured = measured_weather(night, window)
    days = np.flatnonzero(window.dates >= np.datetime64(trial.first))
    record, forecasts = record_of(night, window, measured, Courses.of(known)), {}
    for name, element in (("rain", RAIN), ("air", AIR)):
        if known["rain_forecasts"][element.column].notna().any():
            nothing = np.full((len(window.ids), 1, rivals.HORIZONS), np.nan)
            past = with_archive(known, trial.last, window, nothing, element, days=len(days))
            at = pd.Index(past.dates).get_indexer(record.days[days])
            forecasts[name] = np.where(at >= 0, past.mean[..., at], np.nan)
    problem, made = rivals.Problem(record, int(days[0]), days, forecasts), {}
    for rival in (rivals.lightgbm, rivals.lstm):
        means = np.maximum(rival(problem), 0) ** 2 if record.root else rival(problem)
        made[rival.__name__] = rivals.as_cases(means, window.ids, window.dates[days])
    return made


def _over_persistence(cases: pd.DataFrame, variable: str) -> pd.DataFrame:
    """RMSE as a share of persistence's: the median gauge's for flow, and otherwise pooled."""
    by = ["model", "horizon", *["station_id"] * (variable == "flow")]
    squares = cases.assign(square=(cases["mean"] - cases["observed"]) ** 2)
    rmse = squares.groupby(by, observed=True)["square"].mean().unstack("model") ** 0.5
    return rmse.div(rmse["persistence"], axis=0).groupby("horizon").median().T[_SHOWN]


def against_rivals(name: str) -> None:
    """Every reference date of the period."""
    trial = TRIALS[name]
    inputs = _inputs(trial)
    cases = _cases(trial, inputs)
    own = cases[cases["model"] == DEFAULT]
    for rival, means in _rivals(trial, inputs).items():
        rows = own[[*_CASE, "variable", "valid_date", "observed"]].merge(means).assign(model=rival)
        cases = pd.concat([cases, rows], ignore_index=True)
    cases = shared_cases(cases)
    show("RMSE as a share of persistence's", _over_persistence(cases, trial.variable))
    show("The default model", summary(own, ["horizon"]).drop(columns="cases").T)
    table = RIVER.readings(trial.variable)
    readings = inputs[table.name].astype({"station_id": str}).set_index(["station_id", "date"])
    values = readings[table.values[0]]
    top = values.index[values >= values.groupby("station_id").transform("quantile", 0.9)]
    high = own[pd.MultiIndex.from_frame(own[_CASE[:2]]).isin(top)]
    show("From a gauge's top tenth", summary(high, ["horizon"])[["cases", "coverage_90"]].T)
    cases = cases[cases["horizon"].isin([1, 3, 7]) & (cases["model"] != "climatology")]
    show(
        "The median gauge's efficiency, and high water", efficiencies(cases).join(high_water(cases))
    )
    if trial.variable == "level":
        reliability_plot(name, own)


def without_overlap() -> None:
    """German rain of a date runs to 06 UTC on the next. Here it is also dated a day later, so that a
    forecast has no rain of its own first day, and lacks 18 hours that it might have had."""
    trial = TRIALS["germany"]
    inputs = _inputs(trial)
    late = inputs["rain"].assign(date=lambda rows: rows["date"] + np.timedelta64(1, "D"))
    cases = _cases(trial, inputs.replace(rain=late), every=20)
    show("RMSE in m", summary(cases, ["model", "horizon"])["rmse"].unstack()[_SHOWN])


def ablation(name: str, every: int) -> None:
    """The default without each of its parts."""
    trial, rows = TRIALS[name], {}
    inputs = _inputs(trial)
    for label, settings in {
        "all": {},
        "no networks": {"networks": False},
        "no simulator": {"simulator": False},
    }.items():
        cases = _cases(trial, inputs, every, **settings)
        crps = cases.groupby(["station_id", "model"])["crps"].mean().unstack()
        rows[label] = _over_persistence(cases, trial.variable).loc[DEFAULT]
        rows[label]["crps"] = (crps[DEFAULT] / crps["persistence"]).median()
    show("RMSE, and the median gauge's CRPS, as shares of persistence's", pd.DataFrame(rows).T)


def peaks() -> None:
    """The event is that an hourly level passes the 95th percentile of the gauge's daily highest up to
    2018. The same threshold is put to the forecast of `level_max`, and to that of the daily mean."""
    inputs = reference("river/korea_hourly")
    truth = inputs.panel("level_max")
    early = truth.values[:, truth.dates < np.datetime64("2019")]
    limits = dict(zip(truth.series["station_id"], np.nanquantile(early, 0.95, axis=1), strict=True))
    # The datum of this gauge jumps by 6 m within the period, so no fixed threshold suits it.
    del limits["2020650"]
    thresholds = [
        Threshold(name=name, station_id=name, above=value) for name, value in limits.items()
    ]
    dates, rows = reference_dates(date(2019, 1, 1), date(2020, 12, 31), 2), []
    for variable in ("level_max", "level"):
        for day, outcome in replay(
            RIVER,
            variable,
            inputs,
            dates,
            models=[DEFAULT],
            settings=RIVER.settings(),
            keeps_state=False,
        ):
            if isinstance(outcome, Exception):
                raise outcome
            made = outcome.lead
            for found in crossings(thresholds, made, outcome.night.panel, list(limits)):
                series = pd.DataFrame({"station_id": [found.station_id], "depth_m": np.nan})
                highest = truth.at(series, made.valid_dates)[0]
                rows += [
                    (variable, day, found.station_id, h + 1, chance, highest[h] > found.value)
                    for h, chance in enumerate(found.daily)
                    if np.isfinite(highest[h])
                ]
    table = pd.DataFrame(rows, columns=["variable", "day", "gauge", "horizon", "chance", "crossed"])
    both = table.pivot(
        index=["horizon", "day", "gauge", "crossed"], columns="variable", values="chance"
    )
    both = both.dropna().assign(climatology=0.05)
    crossed = both.index.get_level_values("crossed").to_numpy()
    brier = (both.sub(crossed, axis=0) ** 2).groupby("horizon").mean().T[_SHOWN]
    show(f"Brier scores; {crossed.mean():.1%} of {len(both)} cases crossed", brier, digits=4)
