"""Replies with forecasts: of a station, of a whole network, and of an ungauged place."""

from collections.abc import Sequence
from datetime import date, datetime, timedelta
from typing import Any, NamedTuple

import numpy as np
import sqlalchemy as sa

from gaugecast.core.forecast import Estimate, Outlook
from gaugecast.core.kind import FittedKind
from gaugecast.core.variables import Variable
from gaugecast.errors import InputError, NotFoundError
from gaugecast.models.registry import model_named
from gaugecast.store.forecasts import (
    Published,
    Sensors,
    Stored,
    read_at_stations,
    read_sensors,
    read_state,
)
from gaugecast.store.inputs import check_station, read_stations
from gaugecast.store.networks import Network
from service import replies
from service.views import issued, predicted, records


class Asked(NamedTuple):
    """Which part of a forecast is wanted. No `depths` or `horizons` means all."""

    level: float = 0.9
    depths: Sequence[float] = ()
    horizons: Sequence[int] = ()
    variable: str | None = None


class ForecastTable(NamedTuple):
    """`sensors` on `dates`, and the fields of `replies.Issued` that go with them. `default` says
    whether `variable` is the one that the network gives when none is named. `floods` are one
    station's chances of them."""

    sensors: Sensors
    dates: Sequence[date | None]
    about: dict[str, Any]
    variable: Variable
    default: bool = True
    floods: list[dict[str, Any]] | None = None


def station_sensors(
    connection: sa.Connection, network: Network, forecast: Published, station_id: str
) -> Sensors:
    """Of a daily kind."""
    if isinstance(network.kind, FittedKind):
        raise NotFoundError(
            f"A {network.kind.name} network has no daily forecasts. Use the routes of its kind."
        )
    return _at_station(connection, network, forecast, station_id).sensors


def _at_station(
    connection: sa.Connection, network: Network, forecast: Published, station_id: str
) -> Stored:
    if stored := read_at_stations(connection, forecast, [station_id]).get(station_id):
        return stored
    raise _no_forecast(connection, network, forecast, station_id)


def _no_forecast(
    connection: sa.Connection, network: Network, forecast: Published, station_id: str
) -> NotFoundError:
    check_station(connection, network, station_id)
    why = " ".join(forecast.station_warnings.get(station_id, ["It had no usable readings then."]))
    return NotFoundError(
        f"The station {station_id!r} has no forecast for {forecast.run.reference_date}. {why}"
    )


def forecast_table(
    connection: sa.Connection,
    network: Network,
    forecast: Published,
    station_id: str | None,
    variable: str | None,
    now: datetime,
) -> ForecastTable:
    """One station's forecast, or every station's."""
    if isinstance(network.kind, FittedKind):
        state = read_state(connection, forecast)
        outlook = network.kind.outlook(forecast.model, state, variable, station_id)
        if station_id is not None and not len(outlook.station_ids):
            raise _no_forecast(connection, network, forecast, station_id)
        return _of_outlook(outlook, issued(network, forecast, now, station_id or ""))
    if station_id is None:
        return daily_table(network, forecast, now, Stored(read_sensors(connection, forecast), None))
    stored = _at_station(connection, network, forecast, station_id)
    return daily_table(network, forecast, now, stored, station_id)


def daily_table(
    network: Network,
    forecast: Published,
    now: datetime,
    stored: Stored,
    station_id: str = "",
) -> ForecastTable:
    """From what is stored of one station, or of all."""
    first = forecast.run.reference_date.toordinal() + 1
    return ForecastTable(
        stored.sensors,
        [*map(date.fromordinal, range(first, first + forecast.horizons))],
        issued(network, forecast, now, station_id),
        forecast.variable,
        default=forecast.variable.name == network.variable().name,
        floods=stored.floods,
    )


def _of_outlook(outlook: Outlook, about: dict[str, Any]) -> ForecastTable:
    sensors = Sensors(
        list(outlook.station_ids), [None] * len(outlook.station_ids), outlook.distribution
    )
    own = {
        "variable": outlook.variable,
        "unit": outlook.unit,
        "warnings": [*about["warnings"], *outlook.warnings],
    }
    return ForecastTable(
        sensors,
        outlook.dates.tolist(),
        about | own,
        Variable(outlook.variable, outlook.variable, outlook.unit),
        outlook.default,
    )


def rows_of(table: ForecastTable, asked: Asked) -> list[dict[str, Any]]:
    """One row for each horizon and sensor."""
    sensors, count = table.sensors, len(table.dates)
    for horizon in asked.horizons:
        if not 1 <= horizon <= count:
            raise InputError(f"There is no horizon {horizon}. Use 1 to {count}.")
    chosen = at_depths(sensors.depths, asked.depths)
    horizons = sorted(set(asked.horizons)) or range(1, count + 1)
    cases = [(sensor, horizon) for horizon in horizons for sensor in chosen]
    index = (
        np.array([sensor for sensor, _ in cases], int),
        np.array([horizon - 1 for _, horizon in cases], int),
    )
    numbers = predicted(sensors.distribution[index], asked.level)
    return [
        {
            "station_id": sensors.station_ids[sensor],
            "valid_date": table.dates[horizon - 1],
            "horizon": horizon,
            "depth_m": sensors.depths[sensor],
            **row,
        }
        for (sensor, horizon), row in zip(cases, numbers, strict=True)
    ]


def at_depths(offered: Sequence[float | None], wanted: Sequence[float]) -> list[int]:
    for depth in wanted:
        if depth not in offered:
            known = ", ".join(f"{d:g}" for d in sorted({d for d in offered if d is not None}))
            remedy = f"Use one of: {known}." if known else "This forecast has no depths; give none."
            raise InputError(f"There is no sensor at a depth of {depth:g} m. {remedy}")
    return [place for place, depth in enumerate(offered) if not wanted or depth in wanted]


def station_forecast(table: ForecastTable, asked: Asked) -> replies.StationForecast:
    own = {
        "station_id": table.sensors.station_ids[0],
        "level": asked.level,
        "forecasts": rows_of(table, asked),
        "floods": table.floods,
    }
    return replies.StationForecast.model_validate(table.about | own)


def station_places(connection: sa.Connection, network: Network) -> dict[str, dict[str, Any]]:
    """Each station's name and position, which is None where it has none."""
    stations = read_stations(connection, network)[["station_id", "name", "latitude", "longitude"]]
    return {row.pop("station_id"): row for row in records(stations)}


def network_forecast(
    table: ForecastTable, asked: Asked, forecast: Published, places: dict[str, dict[str, Any]]
) -> replies.NetworkForecast:
    rows = [row | places.get(row["station_id"], {}) for row in rows_of(table, asked)]
    own = {
        "level": asked.level,
        "horizon": asked.horizons[0],
        "horizons": len(table.dates),
        "forecasts": rows,
    }
    return replies.NetworkForecast.model_validate(
        table.about | own | {"station_warnings": forecast.station_warnings}
    )


def point_forecast(
    connection: sa.Connection,
    network: Network,
    forecast: Published,
    place: tuple[float, float],
    period: tuple[date | None, date | None],
    asked: Asked,
    now: datetime,
) -> replies.PointForecast:
    """At (latitude, longitude). The `period` starts by default on the day after the reference date."""
    if not (state := read_state(connection, forecast)):
        raise NotFoundError(
            f"The model {forecast.model} of {network.name} does not predict {forecast.variable.name} "
            "at ungauged places. Ask for a station, or for another model or variable."
        )
    own = {"level": asked.level, "latitude": place[0], "longitude": place[1]}
    if isinstance(network.kind, FittedKind):
        table = _of_outlook(
            network.kind.outlook_at(state, asked.variable, *place), issued(network, forecast, now)
        )
        return replies.PointForecast.model_validate(
            table.about | own | {"forecasts": rows_of(table, asked)}
        )
    estimate, (first, last) = model_named(forecast.model).point(state, *place), period
    reference_date = forecast.run.reference_date
    days = estimate.dates.astype("datetime64[D]").tolist()
    if first is None:
        first = days[0] if last and last <= reference_date else reference_date + timedelta(days=1)
    rows = [
        row
        for row in _daily_rows(estimate, reference_date, asked.level)
        if first <= row["valid_date"] <= (last or date.max)
    ]
    if not rows:
        raise InputError(
            f"The run of {reference_date} covers {days[0]} to {days[-1]}. "
            "Ask for days among those, or give another reference_date."
        )
    about = issued(network, forecast, now, more=estimate.warnings)
    return replies.PointForecast.model_validate(about | own | {"forecasts": rows})


def station_rain(
    connection: sa.Connection,
    network: Network,
    forecast: Published,
    station_id: str,
    level: float,
    now: datetime,
) -> replies.Rain:
    estimate = model_named(forecast.model).rain(read_state(connection, forecast), station_id)
    if estimate is None:
        check_station(connection, network, station_id)
        raise NotFoundError(
            f"The forecast of {forecast.variable.name} by {forecast.model} keeps no rain for "
            f"{station_id!r}. Only a river's default model does, for level and flow, given a table rain."
        )
    rows = _daily_rows(estimate, forecast.run.reference_date, level)
    own = {"unit": "mm", "level": level, "station_id": station_id, "rain": rows}
    return replies.Rain.model_validate(issued(network, forecast, now, station_id) | own)


def _daily_rows(estimate: Estimate, reference_date: date, level: float) -> list[dict[str, Any]]:
    days = estimate.dates.astype("datetime64[D]").tolist()
    return [
        {"valid_date": day, "horizon": (day - reference_date).days, "depth_m": None, **row}
        for day, row in zip(days, predicted(estimate.distribution, level), strict=True)
    ]
