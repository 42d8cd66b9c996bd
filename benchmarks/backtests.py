"""The cost of daily river backtests, with the default model and the three baselines.

Each starts with no stored fit. Reading the files and compiling are left out.
"""

import time
from datetime import timedelta
from typing import NamedTuple

import pandas as pd

from benchmarks.common import show
from benchmarks.rivers import RIVER, TRIALS, Trial, _inputs
from gaugecast.core.cores import usable_cores
from gaugecast.core.inputs import Inputs
from gaugecast.models.river.simulated import simulated_river
from gaugecast.verify.backtest import backtest


class _Cost(NamedTuple):
    seconds: float
    processor_seconds: float


def _cost(trial: Trial, inputs: Inputs, count: int) -> _Cost:
    """Of the trial's first `count` dates."""
    dates = [trial.first + timedelta(days) for days in range(count)]
    clock, processor = time.perf_counter(), time.process_time()
    made = backtest(RIVER, inputs, dates, variable=trial.variable)
    cost = _Cost(time.perf_counter() - clock, time.process_time() - processor)
    print(f"{trial.folder}: {count} dates took {cost.seconds:.1f} s.", *made.notes, flush=True)
    return cost


def _ready(trial: Trial) -> Inputs:
    """The trial's inputs, after a small fit that would otherwise make the first figure look dearer."""
    frames = simulated_river(gauges=2, days=800, last_day=trial.first, forecast_days=1)
    backtest(RIVER, Inputs.of(RIVER.tables, frames), [trial.first])
    return _inputs(trial)


def two_months() -> None:
    trial = TRIALS["camels"]
    inputs = _ready(trial)
    costs = {count: _cost(trial, inputs, count) for count in (1, 61)}
    rows = {
        count: {
            "Seconds": cost.seconds,
            "Times one date": cost.seconds / costs[1].seconds,
            "Processor seconds": cost.processor_seconds,
            "Times one date's processor seconds": cost.processor_seconds
            / costs[1].processor_seconds,
        }
        for count, cost in costs.items()
    }
    title = f"Daily backtests of {len(inputs['stations'])} US gauges"
    show(title, pd.DataFrame(rows).T.rename_axis("Dates"), digits=1)


def _whole_periods(*names: str) -> pd.DataFrame:
    rows = {}
    for trial in (TRIALS[name] for name in names):
        inputs, count = _ready(trial), (trial.last - trial.first).days + 1
        cost = _cost(trial, inputs, count)
        rows[trial.folder] = {
            "Gauges": len(inputs["stations"]),
            "Dates": count,
            "Cores": usable_cores(),
            "Seconds": round(cost.seconds),
            "Processor seconds": round(cost.processor_seconds),
            "Seconds a date": cost.seconds / count,
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("Network")


def national_year() -> None:
    show("A year's daily backtest of Germany, refits included", _whole_periods("germany"))


def single_gauges() -> None:
    show(
        "Daily backtests of one gauge, refits included", _whole_periods("fcre-weir", "pemigewasset")
    )
