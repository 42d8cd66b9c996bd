"""A lake to try Gaugecast on: real weather from glm-py's example, and simulated sensors."""

import zipfile
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from gaugecast.core.inputs import Inputs
from gaugecast.core.recursion import accumulated
from gaugecast.errors import SimulationError
from gaugecast.models.lake.glm import Scenario, find_binary, glm_package, run_glm
from gaugecast.models.lake.kind import LakeKind
from gaugecast.models.lake.namelist import lake_namelist
from gaugecast.models.lake.tables import STATIONS, WEATHER_NAMES

_CYCLE = pd.date_range("2017-01-01", "2020-12-31 23:00", freq="h")
_SETTINGS = """\
title = "Demo Reservoir (simulated)"
attribution = "Simulated sensors. Weather: Falling Creek Reservoir, 2017-2020, as shipped with glm-py"
simulated = true

[model]
history = "first"
first_every = 6

[[thresholds]]
name = "warm surface"
depth_m = 0
above = 26
within_days = 7
alert_probability = 0.5
"""


def write_lake(folder: Path, last_day: date, days: int = 730) -> None:
    """The sensors are a run of GLM with murkier water and more wind than the forecasts assume,
    plus noise, so that there is a bias to learn."""
    hours = pd.date_range(end=f"{last_day} 23:00", periods=len(_CYCLE), freq="h", name="datetime")
    # Four years that hold one leap day repeat without the seasons drifting.
    rows = (hours - _CYCLE[0]) // pd.Timedelta(hours=1) % len(_CYCLE)
    weather = _example_weather().iloc[rows].set_axis(hours)
    depths = np.arange(0.0, 10.0)
    frames = {
        "stations": pd.DataFrame(
            [["dam", "Demo Reservoir", 37.31, -79.84, 507, 0.6, "00utc"]],
            columns=STATIONS.names[:7],
        ),
        "hypsography": pd.DataFrame(
            {"depth_m": np.arange(11), "area_m2": 1200 * np.arange(10, -1, -1) ** 2}
        ),
    }
    lake = lake_namelist(Inputs.of(LakeKind().tables, frames))
    lake["light"]["kw"], lake["meteorology"]["wind_factor"] = 0.75, 1.15
    driving = weather.iloc[-24 * (days + 366) : -24]
    first_day = int(np.datetime64(driving.index[0].date()).astype(np.int64))
    scenario = Scenario(first_day, depths, np.full(len(depths), 8.0), driving.to_numpy())
    truth = run_glm(find_binary(), lake, scenario, depths, "00utc", 300).temperatures[-days:]
    noise = accumulated(np.random.default_rng(0).normal(0, 0.1, truth.shape).T, 0.7).T
    dates = pd.date_range(end=last_day, periods=days, name="date")
    frames["observations"] = (
        pd.DataFrame(np.maximum(truth + noise, 0).round(2), dates, depths)
        .melt(var_name="depth_m", value_name="observation", ignore_index=False)
        .reset_index()
        .assign(station_id="dam")
    )
    frames["weather"] = weather.round(4).reset_index()
    for name, frame in frames.items():
        frame.to_csv(folder / f"{name}.csv", index=False)
    (folder / "network.toml").write_text(_SETTINGS)


def _example_weather() -> pd.DataFrame:
    package = glm_package()
    if package is None:
        raise SimulationError("The demo lake needs glm-py. Install it under Python 3.11 or 3.12.")
    example = package / "data" / "example_sims" / "falling_creek_reservoir.glmpy"
    with zipfile.ZipFile(example) as archive, archive.open("met.csv") as file:
        table = pd.read_csv(file, index_col="time", parse_dates=True)[WEATHER_NAMES]
    return table[~table.index.duplicated()].reindex(_CYCLE).interpolate(limit_direction="both")
