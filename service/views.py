"""From what is stored to replies, for the API and the commands alike."""

from collections.abc import Sequence
from datetime import UTC, date, datetime, timedelta
from typing import Any

import numpy as np
import pandas as pd
import sqlalchemy as sa

from gaugecast.distribution import Distribution
from gaugecast.errors import InputError, NotFoundError
from gaugecast.store.forecasts import Published, Sensors, read_sensors, read_state, run_diagnostics
from gaugecast.store.inputs import check_station, read_stations
from gaugecast.store.networks import Network
from gaugecast.store.runs import Run, list_runs, published_run
from gaugecast.store.sources import source_states
from service import replies
from workers.due import last_due_day

_SIMULATED = "The sensor readings of this network are simulated."
# A run that is due needs some time to be made before its absence counts.
_GRACE = timedelta(hours=2)


def network_warnings(network: Network) -> list[str]:
    return [_SIMULATED] if network.config.simulated else []


def is_stale(network: Network, run: Run | None, now: datetime) -> bool:
    return run is None or run.reference_date < last_due_day(network, now - _GRACE)


def _age(day: date, now: datetime) -> int:
    return (now.astimezone(UTC).date() - day).days


def network_summary(
    connection: sa.Connection, network: Network, now: datetime
) -> replies.NetworkSummary:
    latest = list_runs(connection, network, limit=1)
    current = published_run(connection, network)
    models = network.config.published_models(network.kind)
    states = source_states(connection, network.id)
    labels = [source.label for source in network.config.all_sources]
    return replies.NetworkSummary(
        name=network.name,
        title=network.config.title or network.name,
        kind=network.kind.name,
        variable=network.kind.variable,
        unit=network.kind.unit,
        models=list(models),
        default_model=models[0],
        stations=len(read_stations(connection, network)),
        simulated=network.config.simulated,
        attribution=network.config.credit,
        newest_reading=network.newest_reading,
        data_age_days=_age(network.newest_reading, now) if network.newest_reading else None,
        stale=is_stale(network, current, now),
        latest_run=replies.RunSummary(**latest[0]._asdict()) if latest else None,
        current_run=replies.RunSummary(**current._asdict()) if current else None,
        sources=[
            replies.SourceState(**states[name]._asdict()) for name in labels if name in states
        ],
    )


def run_detail(connection: sa.Connection, run: Run) -> replies.RunDetail:
    return replies.RunDetail(**run._asdict(), diagnostics=run_diagnostics(connection, run.id))


def issued(
    network: Network,
    forecast: Published,
    now: datetime,
    station_id: str = "",
    more: Sequence[str] = (),
) -> dict[str, Any]:
    """The fields of `replies.Issued`."""
    run = forecast.run
    more = [*forecast.station_warnings.get(station_id, ()), *more]
    return {
        "network": network.name,
        "variable": network.kind.variable,
        "unit": network.kind.unit,
        "model": forecast.model,
        "reference_date": run.reference_date,
        "version": run.version,
        "run_id": run.id,
        "issued_at": run.finished_at.astimezone(UTC),
        "age_days": _age(run.reference_date, now),
        "stale": is_stale(network, run, now),
        "warnings": [*network_warnings(network), *run.warnings, *forecast.warnings, *more],
        "attribution": network.config.credit,
    }


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Rows with None for what is missing."""
    return list(table.astype(object).where(table.notna(), None).to_dict("records"))


def predicted(distribution: Distribution, level: float) -> list[dict[str, float]]:
    """The fields of `replies.Predicted` for each of a flat array of distributions."""
    numbers = distribution.mean, distribution.sd, distribution.quantile(0.5)
    table = np.round([*numbers, *distribution.interval(level)], 5).T.tolist()
    return [dict(zip(replies.Predicted.model_fields, row, strict=True)) for row in table]


def _rows(
    forecast: Published,
    sensors: Sensors,
    depths: Sequence[float],
    horizons: Sequence[int],
    level: float,
) -> list[dict[str, Any]]:
    """One row for each horizon and sensor asked for; for all of them where none is."""
    for horizon in horizons:
        if not 1 <= horizon <= forecast.horizons:
            raise InputError(f"There is no horizon {horizon}. Use 1 to {forecast.horizons} days.")
    chosen = at_depths(sensors.depths, depths)
    cases = [
        (sensor, horizon)
        for horizon in sorted(set(horizons)) or range(1, forecast.horizons + 1)
        for sensor in chosen
    ]
    sensor_index, horizon_index = np.array(cases, dtype=int).reshape(-1, 2).T
    numbers = predicted(sensors.distribution[sensor_index, horizon_index - 1], level)
    return [
        {
            "station_id": sensors.station_ids[sensor],
            "valid_date": forecast.run.reference_date + timedelta(days=horizon),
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


def station_sensors(
    connection: sa.Connection, network: Network, forecast: Published, station_id: str
) -> Sensors:
    sensors = read_sensors(connection, forecast, station_id=station_id)
    if not sensors.station_ids:
        check_station(connection, network, station_id)
        why = " ".join(
            forecast.station_warnings.get(station_id, ["It had no usable readings then."])
        )
        raise NotFoundError(
            f"The station {station_id!r} has no forecast for {forecast.run.reference_date}. {why}"
        )
    return sensors


def station_forecast(
    connection: sa.Connection,
    network: Network,
    forecast: Published,
    station_id: str,
    *,
    depths: Sequence[float] = (),
    horizons: Sequence[int] = (),
    level: float,
    now: datetime,
) -> replies.StationForecast:
    sensors = station_sensors(connection, network, forecast, station_id)
    rows = _rows(forecast, sensors, depths, horizons, level)
    return replies.StationForecast.model_validate(
        issued(network, forecast, now, station_id)
        | {"station_id": station_id, "level": level, "forecasts": rows}
    )


def network_forecast(
    connection: sa.Connection,
    network: Network,
    forecast: Published,
    *,
    depths: Sequence[float],
    horizon: int,
    level: float,
    now: datetime,
) -> replies.NetworkForecast:
    stations = read_stations(connection, network)
    places = {
        station_id: {"latitude": latitude, "longitude": longitude}
        for station_id, latitude, longitude in stations[
            ["station_id", "latitude", "longitude"]
        ].values
    }
    nowhere = {"latitude": None, "longitude": None}
    rows = _rows(forecast, read_sensors(connection, forecast), depths, [horizon], level)
    return replies.NetworkForecast.model_validate(
        issued(network, forecast, now)
        | {
            "level": level,
            "horizon": horizon,
            "station_warnings": forecast.station_warnings,
            "forecasts": [row | places.get(row["station_id"], nowhere) for row in rows],
        }
    )


def point_forecast(
    connection: sa.Connection,
    network: Network,
    forecast: Published,
    latitude: float,
    longitude: float,
    *,
    first: date | None,
    last: date | None,
    level: float,
    now: datetime,
) -> replies.PointForecast:
    """The days from `first` to `last`: by default from the day after the reference date onwards."""
    state = read_state(connection, forecast)
    if not state:
        raise NotFoundError(
            f"The model {forecast.model} of {network.name} does not predict at ungauged places. "
            "Ask for a station, or for another model."
        )
    estimate = network.kind.point(state, latitude, longitude)
    reference_date = forecast.run.reference_date
    days = estimate.dates.astype("datetime64[D]").tolist()
    if first is None:
        first = days[0] if last and last <= reference_date else reference_date + timedelta(days=1)
    rows = [
        {"valid_date": day, "horizon": (day - reference_date).days, "depth_m": None, **row}
        for day, row in zip(days, predicted(estimate.distribution, level), strict=True)
        if first <= day <= (last or date.max)
    ]
    if not rows:
        raise InputError(
            f"The run of {reference_date} covers {days[0]} to {days[-1]}. "
            "Ask for days among those, or give another reference_date."
        )
    return replies.PointForecast.model_validate(
        issued(network, forecast, now, more=estimate.warnings)
        | {"level": level, "latitude": latitude, "longitude": longitude, "forecasts": rows}
    )
