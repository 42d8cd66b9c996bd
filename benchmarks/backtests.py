"""The cost of daily river backtests, with the default model and the three baselines.

Each starts with no stored fit. Reading the files and compiling are left out.
"""

import time
from datetime import timedelta

import pandas as pd

from benchmarks.common import show
from benchmarks.rivers import RIVER, TRIALS, Trial, _inputs
from gaugecast.core.cores import usable_cores
from gaugecast.core.inputs import Inputs
from gaugecast.models.river.simulated import simulated_river
from gaugecast.verify.backtest import backtest


def _seconds(trial: Trial, inputs: Inputs, count: int) -> float:
    """Of the trial's first `count` dates."""
    dates, began = [trial.first + timedelta(days) for days in range(count)], time.perf_counter()
    made = backtest(RIVER, inputs, dates, variable=trial.variable)
    seconds = time.perf_counter() - began
    print(f"{trial.folder}: {count} dates took {seconds:.1f} s.", *made.notes, flush=True)
    return seconds


def _ready(trial: Trial) -> Inputs:
    """The trial's inputs, after a small fit that would otherwise make the first figure look dearer."""
    frames = simulated_river(gauges=2, days=800, last_day=trial.first, forecast_days=1)
    backtest(RIVER, Inputs.of(RIVER.tables, frames), [trial.first])
    return _inputs(trial)


def two_months() -> None:
    trial = TRIALS["camels"]
    last_day = trial.first + timedelta(70)
    frames = simulated_river(gauges=92, days=30 * 365, last_day=last_day, flows=True)
    networks = {
        "29 US gauges": _ready(trial),
        "92 simulated gauges, 30 years": Inputs.of(RIVER.tables, frames).replace(
            levels=RIVER.table("levels").empty()
        ),
    }
    table = pd.DataFrame(
        {
            name: {f"{count}, s": _seconds(trial, inputs, count) for count in (1, 61)}
            for name, inputs in networks.items()
        }
    ).T.set_axis(["One date, s", "61 dates, s"], axis=1)
    table["Times one date"] = table["61 dates, s"] / table["One date, s"]
    show("Daily backtests of flow", table.rename_axis("Network"), digits=1)


def _whole_periods(*names: str) -> pd.DataFrame:
    rows = {}
    for trial in (TRIALS[name] for name in names):
        inputs, count = _ready(trial), (trial.last - trial.first).days + 1
        seconds = _seconds(trial, inputs, count)
        rows[trial.folder] = {
            "Gauges": len(inputs["stations"]),
            "Dates": count,
            "Cores": usable_cores(),
            "Seconds": round(seconds),
            "Seconds a date": seconds / count,
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("Network")


def national_year() -> None:
    show("A year's daily backtest of Germany, refits included", _whole_periods("germany"))


def single_gauges() -> None:
    show(
        "Daily backtests of one gauge, refits included", _whole_periods("fcre-weir", "pemigewasset")
    )
