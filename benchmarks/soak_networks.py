"""The soak's simulated lake and river, as folders that grow night by night."""

from collections.abc import Collection
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.nights import weather_ensembles
from gaugecast.models.lake.demo import write_lake
from gaugecast.models.river.simulated import simulated_river

_HORIZONS = 10
_PAST_DAYS = 200
#: A file holds so many of the last days, as a logger's download would.
_DAYS_A_FILE = 10
_SETTINGS = {
    "river": 'models = ["nngp-gauge", "persistence"]\n[model]\nhistory_days = 200\n',
    "lake": 'models = ["gpbc-state", "lag-regression", "persistence"]\n[variables.ice]\n[model]\n'
    'history = "first"\nfirst_years = 0.5\nfirst_every = 6\nmembers = 4\nglm_timeout_seconds = 2\n',
}
_WATCHED = {"river": ("level", "flow"), "lake": ("temperature", "oxygen")}
#: The sensors of each variable, times the models that are published for it. Ice has no
#: baselines without ice dates.
FORECASTS_A_RUN = {"river": 10 * 2 + 10 * 2, "lake": 10 * 2 + 3 * 2 + 1 * 1}
#: By network, the tables of daily readings.
READINGS = {"river": ("levels", "flows"), "lake": ("observations", "oxygen")}


class Networks:
    """`tables` has each file that grows, with all its rows and the column that says when they arrive."""

    def __init__(self, home: Path, first: date, nights: int, more_settings: str) -> None:
        self._draft = home / "draft"
        last, lake, river = first + timedelta(nights), home / "lake", home / "river"
        lake.mkdir()
        river.mkdir()
        write_lake(lake, last, days=nights + _PAST_DAYS)
        frames = simulated_river(gauges=10, days=nights + _PAST_DAYS, last_day=last, flows=True)
        for name in ("stations", "rain_stations"):
            frames[name].to_csv(river / f"{name}.csv", index=False)
        self.tables = {
            river / f"{name}.csv": (frames[name], "date") for name in ("levels", "flows", "rain")
        }
        for name, clock in {"observations": "date", "weather": "datetime"}.items():
            rows = pd.read_csv(lake / f"{name}.csv", parse_dates=[clock])
            self.tables[lake / f"{name}.csv"] = rows, clock
        self.tables[lake / "oxygen.csv"] = (
            _oxygen(self.tables[lake / "observations.csv"][0]),
            "date",
        )
        ensembles = weather_ensembles(lake, pd.date_range(first - timedelta(2), last), 4, _HORIZONS)
        self.tables[lake / "gefs.csv"] = ensembles, "reference_datetime"
        self.deliver(first - timedelta(1), days=2000)
        for name, settings in _SETTINGS.items():
            thresholds = "".join(
                f'[[thresholds]]\nname = "high {variable}"\nvariable = "{variable}"\n'
                "above_percentile = 80\nalert_probability = 0.5\n"
                for variable in _WATCHED[name]
            )
            (home / name / "network.toml").write_text(
                f"{settings}horizons = {_HORIZONS}\n{thresholds}{more_settings}"
            )

    def deliver(self, day: date, days: int = _DAYS_A_FILE, without: Collection[str] = ()) -> None:
        for path, (rows, clock) in self.tables.items():
            if path.stem not in without:
                age = (pd.Timestamp(day) - rows[clock].dt.floor("D")).dt.days
                rows[age.between(0, days)].to_csv(self._draft, index=False)
                self._draft.replace(path)

    def revise(self, day: date) -> None:
        """Every reading of that day is corrected by a hundredth of itself."""
        for path, (rows, _) in self.tables.items():
            if path.stem in READINGS[path.parent.name]:
                column = value_column(rows)
                then = rows["date"] == pd.Timestamp(day)
                rows.loc[then, column] = (1.01 * rows.loc[then, column]).round(3)


def value_column(readings: pd.DataFrame) -> str:
    return next(name for name in readings if name not in ("station_id", "depth_m", "date"))


def _oxygen(temperatures: pd.DataFrame) -> pd.DataFrame:
    """In mg/L at three depths: about what the water can hold, less towards the bed, with noise."""
    rows = temperatures[temperatures["depth_m"].isin([1, 5, 9])].reset_index(drop=True)
    saturated = 468 / (31.6 + rows.pop("observation"))
    noise = np.random.default_rng(0).normal(0, 0.2, len(rows))
    return rows.assign(oxygen=(saturated * (1 - rows["depth_m"] / 20) + noise).round(2))
