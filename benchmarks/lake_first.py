"""What a lake's provisional first forecast costs in accuracy, beside the version that follows it.

    python -m benchmarks.lake_first [erken] [fcre]

Each date is forecast as if it were the network's first, and again from the whole thin history.
"""

from collections.abc import Collection
from datetime import date, timedelta
from functools import partial

import pandas as pd

from benchmarks.common import reference, run_parts, show
from gaugecast.core.cache import FolderCache
from gaugecast.core.environment import read_environment
from gaugecast.models.lake.kind import LakeKind
from gaugecast.models.protocol import Night
from gaugecast.models.registry import model_named
from gaugecast.night.cut import known_on
from gaugecast.night.forecasting import make_forecasts
from gaugecast.verify.backtest import forecast_cases, reference_dates
from gaugecast.verify.scores import summary

LAKE = LakeKind()
#: Those of the lakes' scored years. Falling Creek has weather ensembles, and Erken has none.
FIRST_DATES = {"erken": date(2015, 12, 1), "fcre": date(2019, 11, 1)}
#: A year of dates whose horizons do not overlap. `gpbc` is slow, and takes every fourth.
_DATES, _DAYS_APART, _GPBC_EVERY = 12, 30, 4


class _SeeminglyEmpty(FolderCache):
    """A night plans as it would for a new lake, but repeats no simulation."""

    def present(self, keys: Collection[str]) -> set[str]:
        return set()

    def get(self, keys: Collection[str]) -> dict[str, bytes]:
        return FolderCache(self._folder).get(keys)


def provisional(name: str) -> None:
    inputs, first = reference(f"lake/{name}"), FIRST_DATES[name]
    truth, cache = (
        inputs.panel("temperature"),
        _SeeminglyEmpty(read_environment().home / "simulations"),
    )
    dates = reference_dates(first, first + timedelta((_DATES - 1) * _DAYS_APART), _DAYS_APART)
    frames = []
    for number, day in enumerate(dates):
        known = known_on(LAKE, inputs, day).inputs
        models = [*map(model_named, ["gpbc-state"] + ["gpbc"] * (number % _GPBC_EVERY == 0))]
        for history, is_first in {"provisional": True, "thin": False}.items():
            night = Night(
                LAKE, "temperature", known, day, LAKE.settings(), cache, is_first=is_first
            )
            made = make_forecasts(night, models)
            report = made.lead.diagnostics["simulations"]
            if made.failures or report.get("provisional", False) != is_first:
                raise RuntimeError(f"{day}, {history}: {made.failures or report}")
            frames += [
                forecast_cases("temperature", each, truth).assign(history=history)
                for each in made.forecasts.values()
            ]
    cases, by = pd.concat(frames), ["model", "history"]
    whole, week = summary(cases, by), summary(cases[cases["horizon"] <= 7], by)
    table = {
        "dates": cases.groupby(by)["reference_date"].nunique(),
        "RMSE, days 1-7": week["rmse"],
        "RMSE, all days": whole["rmse"],
        "CRPS, all days": whole["crps"],
        "90% cover": whole["coverage_90"],
    }
    show("In °C", pd.DataFrame(table).sort_index(ascending=[False, True]), 2)


if __name__ == "__main__":
    run_parts({name: partial(provisional, name) for name in FIRST_DATES}, "lake-first-")
