"""Daily readings as a matrix: one row a sensor, one column a day."""

from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gaugecast.core.arrays import Array


@dataclass(frozen=True)
class Panel:
    """`values` (S, T), NaN where missing, for `series` (S rows) on consecutive `dates` (T,).

    `series` has the columns `station_id` (str) and `depth_m` (NaN where there is no depth), sorted.
    """

    series: pd.DataFrame
    dates: NDArray[np.datetime64]
    values: Array

    @classmethod
    def of(cls, readings: pd.DataFrame, value: str, *, until: date | None = None) -> "Panel":
        """Pivot `readings` (station_id, date, `value`, perhaps depth_m), from their first day to
        `until` or their last. Only sensors with a reading in that span get a row."""
        days = day_numbers(readings["date"])
        last = None if until is None else np.datetime64(until).astype(np.int64)
        if last is not None and (later := days > last).any():
            readings, days = readings[~later], days[~later]
        labels = readings["station_id"].astype("category").cat
        codes, stations = labels.codes.to_numpy().astype(np.int64), labels.categories
        depths: Any = np.array([np.nan])
        if "depth_m" in readings:
            depth_codes, depths = pd.factorize(readings["depth_m"], sort=True)
            codes = codes * len(depths) + depth_codes
        present = np.bincount(codes) > 0
        sensors = np.flatnonzero(present)
        series = pd.DataFrame(
            {
                "station_id": pd.array(np.asarray(stations)[sensors // max(len(depths), 1)], "str"),
                "depth_m": np.asarray(depths, dtype=float)[sensors % max(len(depths), 1)],
            }
        )
        if not len(days):
            return cls(series, days.view("datetime64[D]"), np.empty((0, 0)))
        dates = np.arange(days.min(), (days.max() if last is None else last) + 1)
        values = np.full((len(series), len(dates)), np.nan)
        days += ((np.cumsum(present) - 1) * len(dates) - dates[0]).take(codes)
        values.reshape(-1)[days] = readings[value].to_numpy()
        return cls(series, dates.view("datetime64[D]"), values)

    def latest(self) -> tuple[Array, NDArray[np.int64]]:
        """Each sensor's last reading (S,), and its age in days at the last date (S,)."""
        age = np.zeros(len(self.values), np.int64)
        late = ~np.isfinite(self.values[:, -1:]).any(axis=1)
        age[late] = np.argmax(np.isfinite(self.values[late, ::-1]), axis=1)
        return self.values[np.arange(len(age)), -1 - age], age

    def at(self, series: pd.DataFrame, dates: NDArray[np.datetime64]) -> Array:
        """Readings (len(series), len(dates)) of the given sensors and days; NaN where none."""
        found = np.full((len(series), len(dates)), np.nan)
        if not self.values.size:
            return found
        rows = series_rows(self.series, series)
        columns = (dates.astype("datetime64[D]") - self.dates[0]).astype(int)
        known, inside = rows >= 0, (columns >= 0) & (columns < len(self.dates))
        found[np.ix_(known, inside)] = self.values[np.ix_(rows[known], columns[inside])]
        return found


def day_numbers(times: pd.Series) -> NDArray[np.int64]:
    """Days since 1970-01-01."""
    return times.to_numpy().astype("datetime64[s]", copy=False).view(np.int64) // 86_400


def series_rows(series: pd.DataFrame, wanted: pd.DataFrame) -> NDArray[np.int64]:
    """The row of `series` that holds each sensor of `wanted`, or -1."""

    def keys(frame: pd.DataFrame) -> list[tuple[str, float]]:
        depths = frame["depth_m"].to_numpy(float)
        depths = np.where(np.isnan(depths), -np.inf, depths)
        return list(zip(frame["station_id"].tolist(), depths.tolist(), strict=True))

    row = {key: index for index, key in enumerate(keys(series))}
    return np.array([row.get(key, -1) for key in keys(wanted)], dtype=np.int64)
