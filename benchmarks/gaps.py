"""River forecasts from records with gaps: `python -m benchmarks.gaps [PART...]`.

Readings are removed before the checks see them. Forecasts are scored against the full record, so
every pattern has the same cases, also on the days for which it has no reading.
"""

from collections.abc import Callable
from functools import cache, partial

import numpy as np
import pandas as pd

from benchmarks.common import reference, run_parts, show
from benchmarks.daily import PERIODS, scored_rows
from gaugecast.core.panel import day_numbers
from gaugecast.errors import InputError
from gaugecast.models.kinds import kind_named
from gaugecast.verify.backtest import forecast_cases, reference_dates, replay
from gaugecast.verify.scores import shared_cases, summary

_HORIZONS = [1, 3, 7]
#: Days between reference dates. Neither is a multiple of 7, so every weekday has its turn.
_EVERY = {"germany": 20, "ireland": 1}
_reference = cache(reference)


def _outages(levels: pd.DataFrame, rng: np.random.Generator) -> np.ndarray:
    """Each gauge is out for 30 days in every 150, at a time of its own."""
    gauge = levels["station_id"].cat.codes.to_numpy()
    return (
        day_numbers(levels["date"]) + rng.integers(150, size=gauge.max() + 1)[gauge]
    ) % 150 >= 30


def _whole_days(levels: pd.DataFrame, rng: np.random.Generator) -> np.ndarray:
    days = day_numbers(levels["date"])
    return (rng.random(np.ptp(days) + 1) >= 0.25)[days - days.min()]


#: Which readings stay.
_PATTERNS: dict[str, Callable[[pd.DataFrame, np.random.Generator], np.ndarray]] = {
    "full": lambda levels, _: np.ones(len(levels), bool),
    "quarter": lambda levels, rng: rng.random(len(levels)) >= 0.25,
    "whole-days": _whole_days,
    "no-sundays": lambda levels, _: levels["date"].dt.day_of_week.to_numpy() < 6,
    "weekdays": lambda levels, _: levels["date"].dt.day_of_week.to_numpy() < 5,
    "weekly": lambda levels, _: levels["date"].dt.day_of_week.to_numpy() == 0,
    "outages": _outages,
}


def with_gaps(name: str, pattern: str) -> None:
    """The default model as it would have been served, fallbacks included."""
    path, first, last = PERIODS[name]
    river, inputs = kind_named("river"), _reference(path)
    truth, levels, default = inputs.panel("level"), inputs["levels"], river.models[0]
    kept = levels[_PATTERNS[pattern](levels, np.random.default_rng(0))].reset_index(drop=True)
    dates, frames, fallbacks = reference_dates(first, last, _EVERY[name]), [], 0
    for _, outcome in replay(
        river,
        "level",
        inputs.replace(levels=kept),
        dates,
        models=[default, "persistence"],
        settings=river.settings(),
        keeps_state=False,
    ):
        if isinstance(outcome, InputError):
            raise outcome
        fallbacks += outcome.lead.model != default
        frames.append(forecast_cases("level", outcome.lead, truth).assign(model=default))
        frames.append(forecast_cases("level", outcome.forecasts["persistence"], truth))
    scores = summary(shared_cases(scored_rows(path, pd.concat(frames))), ["model", "horizon"])
    own, rival = scores.loc[default], scores.loc["persistence"]
    table = pd.DataFrame(
        {
            "RMSE": own["rmse"],
            "CRPS": own["crps"],
            "RMSE ÷ persistence's": own["rmse"] / rival["rmse"],
            "CRPS ÷ persistence's": own["crps"] / rival["crps"],
            "coverage_90": own["coverage_90"],
            "persistence's coverage_90": rival["coverage_90"],
        }
    )
    show(f"A fallback stood in on {fallbacks} of {len(dates)} dates", table.loc[_HORIZONS].T)


PARTS = {
    f"{name}-{pattern}": partial(with_gaps, name, pattern)
    for name, patterns in {
        "germany": ("full", "quarter", "whole-days", "weekdays", "weekly", "outages"),
        "ireland": ("full", "no-sundays", "quarter", "weekly"),
    }.items()
    for pattern in patterns
}

if __name__ == "__main__":
    run_parts(PARTS, "gaps-")
