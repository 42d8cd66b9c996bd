"""Rain and air at places where they are not measured."""

from dataclasses import dataclass
from itertools import chain

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from gaugecast.core.arrays import Array, Rows
from gaugecast.core.geography import nearest, on_sphere, placed
from gaugecast.core.inputs import Inputs
from gaugecast.core.panel import day_numbers
from gaugecast.errors import InputError
from gaugecast.models.river.likeness import LEAST_LIKENESS, rain_likeness

_NEAREST = 8
_CLOSEST_KM = 0.5
#: Beyond what has ever been measured in a day.
POSSIBLE = {"rain_mm": (0, 2000), "air_temperature_c": (-90, 60)}
#: Rain gauges that stand in are weighted by this power of their likeness. By judgement: one that is
#: a sixth less alike than another counts about a quarter as much.
_LIKENESS_POWER = 8


def places(stations: pd.DataFrame) -> Array:
    return on_sphere(stations["latitude"].to_numpy(), stations["longitude"].to_numpy())


def inverse_distance(points: Array, values: Array, to: Array) -> Array:
    """(k, ...) at `to` (k, 3), from `values` (n, ...) at `points` (n, 3): the mean of the 8 nearest
    that have a value, weighted by 1/distance². NaN where none has."""
    if not values.size or not placed(points).any():
        return np.full((len(to), *values.shape[1:]), np.nan)
    distance, rows = nearest(points, to, _NEAREST)
    return weighted_mean(values, rows, np.maximum(distance, _CLOSEST_KM) ** -2.0)


def weighted_mean(values: Array, rows: Rows, weights: Array) -> Array:
    """(k, ...): of those `rows` (k, m) of `values` (n, ...) that are known. NaN where none is."""
    shape = len(rows), *values.shape[1:]
    matrix = sparse.csr_array(
        (weights.ravel(), rows.ravel(), np.arange(0, rows.size + 1, rows.shape[1])),
        shape=(len(rows), len(values)),
    )
    values = values.reshape(len(values), -1)
    known = np.isfinite(values)
    total = matrix @ known.astype(float)
    return (matrix @ np.where(known, values, 0) / np.where(total, total, np.nan)).reshape(shape)


@dataclass(frozen=True)
class Measured:
    """Rain or air as `values` (R, ...) at the stations `ids` and their `points` (R, 3). NaN is unknown."""

    ids: NDArray[np.str_]
    points: Array
    values: Array

    def at(self, points: Array) -> Array:
        return inverse_distance(self.points, self.values, points)

    def at_stations(self, ids: NDArray[np.str_], points: Array) -> Array:
        """By position, but a station of the same id comes first where either has no coordinates."""
        found, rows = self.at(points), self._namesakes(ids)
        named = np.flatnonzero(rows >= 0)
        named = named[~(placed(points[named]) & placed(self.points[rows[named]]))]
        own = self.values[rows[named]]
        found[named] = np.where(np.isnan(own), found[named], own)
        return found

    def stand_ins(self, ids: NDArray[np.str_], levels: Array) -> tuple[Rows, Array]:
        """The rows and weights (n, m) of the rain gauges that speak for gauges which no position
        ties to any: the one of the same id, or else those that its `levels` (n, T) follow best."""
        likeness = rain_likeness(levels, self.values[:, -levels.shape[1] :])
        weights = np.where(likeness >= LEAST_LIKENESS, likeness**_LIKENESS_POWER, 0)
        own = self._namesakes(ids)[:, None]
        weights = np.where(own >= 0, own == np.arange(len(self.ids)), weights)
        rows = np.argsort(-weights, axis=1, kind="stable")[:, :_NEAREST]
        return rows, np.take_along_axis(weights, rows, axis=1)

    def _namesakes(self, ids: NDArray[np.str_]) -> Rows:
        """The row of each id, or -1."""
        rows = {name: row for row, name in enumerate(self.ids.tolist())}
        return np.array([rows.get(name, -1) for name in ids.tolist()], np.int64)


def usual_rain(mm: Array) -> Array:
    """Each place's mean (n,) of rain (n, T) with gaps; 0 where none is known."""
    return np.nansum(mm, axis=1) / np.maximum(np.isfinite(mm).sum(axis=1), 1)


def usual_where_unknown(mm: Array) -> Array:
    """Rain (n, T) with each place's mean in its gaps: a day without a total was not dry."""
    return np.where(np.isfinite(mm), mm, usual_rain(mm)[:, None])


def observed(inputs: Inputs, name: str, dates: NDArray[np.datetime64]) -> Measured:
    """The table `rain` or `air_temperature` (R, T) on consecutive `dates`, at the stations that have
    any then."""
    table = inputs[name]
    if table.empty:
        return Measured(np.empty(0, str), np.empty((0, 3)), np.empty((0, len(dates))))
    column = str(table.columns[-1])
    values, (lowest, highest) = table[column].to_numpy(), POSSIBLE[column]
    day = day_numbers(table["date"])
    day -= dates[:1].astype(np.int64).sum()
    kept = (day >= 0) & (day < len(dates)) & (values >= lowest) & (values <= highest)
    stations = table["station_id"].cat
    grid = np.full((len(stations.categories), len(dates)), np.nan)
    cells = stations.codes.to_numpy()[kept].astype(np.int64) * len(dates) + day[kept]
    grid.reshape(-1)[cells] = values[kept]
    return at_places(inputs, stations.categories, grid)


def at_places(inputs: Inputs, ids: pd.Index, values: Array) -> Measured:
    """Of those `ids` that have any of `values` (R, ...). Each is a rain gauge or, failing that, a river
    gauge."""
    given = np.isfinite(values).any(axis=tuple(range(1, values.ndim)))
    names, points = np.asarray(ids, str)[given], _weather_places(inputs)
    return Measured(names, np.reshape([points[name] for name in names], (-1, 3)), values[given])


def _weather_places(inputs: Inputs) -> dict[str, Array]:
    tables = (inputs[name] for name in ("stations", "rain_stations") if len(inputs[name]))
    pairs = (zip(table["station_id"].tolist(), places(table), strict=True) for table in tables)
    return dict(chain(*pairs))


def check_forecast_stations(inputs: Inputs) -> None:
    ids = set(inputs["rain_forecasts"]["station_id"].unique())
    if unknown := sorted(ids - _weather_places(inputs).keys()):
        raise InputError(
            f"rain_forecasts has the station {unknown[0]!r}, which is in neither rain_stations nor "
            "stations. List it in one of them, or remove its rows."
        )
