"""The weather that a night's forecast has, and what it had to do without."""

from dataclasses import dataclass
from datetime import date, datetime
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gaugecast.core.arrays import Array
from gaugecast.core.inputs import Inputs
from gaugecast.core.losses import Loss, LossCode
from gaugecast.core.panel import day_numbers
from gaugecast.models.river.rain import POSSIBLE, Measured, at_places
from gaugecast.models.river.scenarios import Forecasts
from gaugecast.models.river.window import Window

#: An older forecast has lost most of its skill, and is not used.
OLDEST_FORECAST_DAYS = 2
#: The errors of forecasts are learnt from so many days, which hold every season once.
_ARCHIVE_DAYS = 365
#: The days of weather, up to the reference date, that the default model takes one by one.
_RECENT_DAYS = 3


class Element(NamedTuple):
    """Its `column` in `rain_forecasts`, its `name` for people, and what is `missed` without it."""

    column: str
    name: str
    missed: str


RAIN = Element("rain_mm", "rain", "a rise from rain")
AIR = Element("air_temperature_c", "air temperature", "the effect of a warm or cold spell")


@dataclass(frozen=True)
class Weather:
    """The forecast `ahead` (n, members, H) at the gauges, NaN where it does not reach, and when it was
    issued, if its rows say. Both are None without a forecast."""

    ahead: Array | None
    issued_at: datetime | None
    losses: list[Loss]


class _Ensemble(NamedTuple):
    """`members` has values (R, members, H). `oldest` is the date of the stalest place's newest forecast."""

    members: Measured
    issued_at: datetime | None
    oldest: date


def weather_of(
    inputs: Inputs,
    reference_date: date,
    horizons: int,
    window: Window,
    measured: Array,
    element: Element = RAIN,
) -> Weather:
    """For the gauges of `window`. A model learns the response to it from `measured` (n, T)."""
    name, unknown = element.name, np.isnan(measured[:, -_RECENT_DAYS:])
    losses = _lacking(
        "no_recent_weather",
        f"No {name} is known for {{days}}, so {element.missed} then may be missed.",
        window,
        unknown,
        np.datetime64(reference_date) + np.arange(1 - unknown.shape[1], 1),
    )
    ensemble = _newest_ensemble(inputs, reference_date, horizons, element)
    if ensemble is None or not np.nan_to_num(measured).any():
        why = (
            f"There is no {name} forecast for the days after {reference_date}"
            if ensemble is None
            else f"The {name} forecast cannot be used without past {name} to learn the response from"
        )
        message = f"{why}, so {element.missed} that is yet to come is not foreseen."
        return Weather(None, None, [*losses, Loss("no_weather_forecast", message)])
    if ensemble.oldest < reference_date:
        message = (
            f"The {name} forecast is old: some or all of it dates from {ensemble.oldest}, before "
            "the reference date."
        )
        losses.append(Loss("old_weather_forecast", message))
    ahead = _at_gauges(window, ensemble.members, element)
    losses += _lacking(
        "short_weather_forecast",
        f"The {name} forecast has nothing for {{days}}, so {name} from the past stands in.",
        window,
        np.asarray(np.isnan(ahead).all(axis=1)),
        np.datetime64(reference_date) + np.arange(1, horizons + 1),
    )
    return Weather(ahead, ensemble.issued_at, losses)


def with_archive(
    inputs: Inputs,
    reference_date: date,
    window: Window,
    ahead: Array,
    element: Element,
    days: int = _ARCHIVE_DAYS,
) -> Forecasts:
    """The forecasts of so many `days` before, and then tonight's `ahead` (n, members, H)."""
    table, horizons = inputs["rain_forecasts"], ahead.shape[-1]
    today = np.datetime64(reference_date).astype(np.int64)
    issued, values = day_numbers(table["reference_date"]), table[element.column].to_numpy()
    step, (lowest, highest) = (
        day_numbers(table["valid_date"]) - issued - 1,
        POSSIBLE[element.column],
    )
    kept = (issued >= today - days) & (issued < today) & (step >= 0) & (step < horizons)
    kept &= (values >= lowest) & (values <= highest)
    ids, station = table["station_id"].cat.categories, table["station_id"].cat.codes.to_numpy()
    dates, which = np.unique(issued[kept], return_inverse=True)
    shape = len(ids), horizons, len(dates)
    cell = np.ravel_multi_index((station[kept], step[kept], which), shape) if len(dates) else which
    values = values[kept]
    sums = [
        np.bincount(cell, weights, np.prod(shape)).reshape(shape).astype(float)
        for weights in (None, values, values**2)
    ]
    archive = at_places(inputs, ids, np.stack(_moments(*sums), axis=1))
    members = np.isfinite(ahead)
    tonight = _moments(*((np.nan_to_num(ahead) ** k * members).sum(axis=1) for k in range(3)))
    earlier = np.empty((len(ahead), 2, horizons, 0))
    if len(dates):
        earlier = _at_gauges(window, archive, element)
    mean, variance = (np.dstack([earlier[:, k], tonight[k]]) for k in range(2))
    return Forecasts(mean, variance, np.append(dates, today))


def _moments(count: Array, total: Array, squares: Array) -> tuple[Array, Array]:
    """The mean and variance; NaN where the `count` is 0."""
    count = np.where(count, count, np.nan)
    return total / count, np.maximum(squares / count - (total / count) ** 2, 0)


def _at_gauges(window: Window, forecast: Measured, element: Element) -> Array:
    return (window.at_gauges if element is RAIN else window.air_at_gauges)(forecast)


def _lacking(
    code: LossCode,
    message: str,
    window: Window,
    absent: NDArray[np.bool_],
    dates: NDArray[np.datetime64],
) -> list[Loss]:
    """A loss of the network for the `dates` that are `absent` (n, days) at every gauge, and one of
    each gauge that lacks more."""

    def loss(days: NDArray[np.bool_], station_id: str | None = None) -> Loss:
        named = dates[days]
        run = len(named) > 2 and np.ptp(np.flatnonzero(days)) < len(named)
        text = f"{named[0]} to {named[-1]}" if run else ", ".join(map(str, named))
        return Loss(code, message.format(days=text), station_id)

    everywhere = np.asarray(absent.all(axis=0))
    own = [
        loss(absent[i], str(window.ids[i])) for i in np.flatnonzero((absent > everywhere).any(1))
    ]
    return [loss(everywhere), *own] if everywhere.any() else own


def _newest_ensemble(
    inputs: Inputs, reference_date: date, horizons: int, element: Element
) -> _Ensemble | None:
    """For each place and day after the reference date, the newest forecast that has it."""
    table, today = inputs["rain_forecasts"], np.datetime64(reference_date).astype(np.int64)
    if table.empty:
        return None
    filed = day_numbers(table["reference_date"])
    rows = np.flatnonzero(filed >= today - OLDEST_FORECAST_DAYS)
    step = day_numbers(table["valid_date"])[rows] - today - 1
    given, (lowest, highest) = table[element.column].to_numpy(), POSSIBLE[element.column]
    usable = (step >= 0) & (step < horizons) & (given[rows] >= lowest) & (given[rows] <= highest)
    if not usable.any():
        return None
    rows, step = rows[usable], step[usable]
    stations = table["station_id"].cat
    codes = stations.codes.to_numpy()
    newest = np.full((len(stations.categories), horizons), filed[rows].min())
    np.maximum.at(newest, (codes[rows], step), filed[rows])
    kept = filed[rows] == newest[codes[rows], step]
    rows, step = rows[kept], step[kept]
    station, places = pd.factorize(codes[rows])
    member, members = pd.factorize(table["member"].cat.codes.to_numpy()[rows])
    values = np.full((len(places), len(members), horizons), np.nan)
    values[station, member, step] = given[rows]
    issued = table["issued_at"].to_numpy("datetime64[s]")[rows]
    dated = np.fmin(issued.astype("datetime64[D]"), filed[rows].view("datetime64[D]"))
    by_place = np.full(len(places), dated.min())
    np.maximum.at(by_place, station, dated)
    return _Ensemble(
        at_places(inputs, stations.categories[places], values),
        np.fmax.reduce(issued).item(),
        by_place.min().item(),
    )
