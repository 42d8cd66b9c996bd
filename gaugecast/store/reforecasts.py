"""Forecasts that were made afterwards, for dates without a live one.

They have tables of their own, so that nothing that reads runs, alerts or scores can take one for live.
"""

from collections.abc import Mapping
from dataclasses import asdict
from datetime import UTC, date
from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects.postgresql import insert

from gaugecast import __version__
from gaugecast.core.arrays import packed, unpacked
from gaugecast.core.forecast import Forecast, State
from gaugecast.store.compact import squeezed, thinned
from gaugecast.store.networks import Network
from gaugecast.store.schema import networks, reforecast_sums, reforecasts

_LOCK_SPACE = 8
MADE = reforecasts.c.status == "made"


def of(network: Network, variable: str) -> sa.ColumnElement[bool]:
    return (reforecasts.c.network_id == network.id) & (reforecasts.c.variable == variable)


def hold(connection: sa.Connection, network_id: int) -> bool:
    """Wait to be the only writer of a network's reforecasts, and say whether it still exists.

    A run can publish meanwhile. Removing the network waits.
    """
    exists = sa.select(networks.c.id).where(networks.c.id == network_id)
    found = connection.scalar(exists.with_for_update(read=True, key_share=True))
    key = sa.cast(_LOCK_SPACE, sa.Integer), sa.cast(network_id % 2**31, sa.Integer)
    connection.execute(sa.select(sa.func.pg_advisory_xact_lock(*key)))
    return found is not None


def list_dates(
    connection: sa.Connection, network: Network, variable: str, recipe: str
) -> list[sa.Row[Any]]:
    """Those that have been tried, without their numbers, the newest first. `idle` is the time since."""
    table = reforecasts.c
    names = "reference_date", "status", "attempts", "error", "model", "weather_issued_at"
    idle = (sa.func.clock_timestamp() - table.tried_at).label("idle")
    query = sa.select(*(table[name] for name in names), idle)
    query = query.where(of(network, variable), table.recipe == recipe)
    return list(connection.execute(query.order_by(table.reference_date.desc())))


def find_reforecast(
    connection: sa.Connection, network: Network, variable: str, recipe: str, day: date | None
) -> sa.Row[Any] | None:
    """That of `day`, or else the newest."""
    table = reforecasts.c
    names = "reference_date", "tried_at", "model", "weather_issued_at", "notes", "numbers"
    query = sa.select(*(table[name] for name in names))
    query = query.where(of(network, variable), MADE, table.recipe == recipe)
    if day is not None:
        query = query.where(table.reference_date == day)
    return connection.execute(query.order_by(table.reference_date.desc()).limit(1)).first()


def begin_attempt(
    connection: sa.Connection, network: Network, variable: str, recipe: str, day: date
) -> None:
    """On this date, and no longer on any other."""
    withdraw_attempt(connection, network.id)
    again = {"status": "running", "attempts": reforecasts.c.attempts + 1, "tried_at": sa.func.now()}
    _put(connection, network, variable, recipe, day, again | {"attempts": 1}, again)


def withdraw_attempt(connection: sa.Connection, network_id: int) -> None:
    """The date under way was not at fault."""
    _end_attempt(connection, network_id, attempts=reforecasts.c.attempts - 1)


def fail_attempt(connection: sa.Connection, network_id: int, error: str) -> None:
    _end_attempt(connection, network_id, error=error)


def _end_attempt(connection: sa.Connection, network_id: int, **changes: Any) -> None:
    running = (reforecasts.c.network_id == network_id) & (reforecasts.c.status == "running")
    connection.execute(reforecasts.update().where(running).values(status="waiting", **changes))


def sensor_arrays(forecast: Forecast) -> dict[str, Any]:
    series = forecast.series
    return {
        "station_id": series["station_id"].to_numpy().astype(str),
        "depth_m": series["depth_m"].to_numpy(float),
    }


def forecast_columns(forecast: Forecast) -> dict[str, Any]:
    """Of the one to serve."""
    issued_at = forecast.weather_issued_at
    numbers = {**sensor_arrays(forecast), **thinned(forecast.distribution)}
    return {
        "status": "made",
        "error": None,
        "model": forecast.model,
        "weather_issued_at": issued_at and issued_at.replace(tzinfo=UTC),
        "notes": {
            "warnings": list(forecast.warnings),
            "station_warnings": dict(forecast.station_warnings),
            "losses": [asdict(loss) for loss in forecast.losses],
        },
        "numbers": squeezed({forecast.model: numbers}),
    }


def store_reforecast(
    connection: sa.Connection,
    network: Network,
    variable: str,
    recipe: str,
    day: date,
    columns: Mapping[str, Any],
) -> bool:
    """False, having changed nothing, if that date is made already."""
    values = {**columns, "attempts": 0, "tried_at": sa.func.now()}
    return _put(connection, network, variable, recipe, day, values, values)


def _put(
    connection: sa.Connection,
    network: Network,
    variable: str,
    recipe: str,
    day: date,
    new: Mapping[str, Any],
    changed: Mapping[str, Any],
) -> bool:
    key = {"network_id": network.id, "variable": variable, "reference_date": day}
    source = {"recipe": recipe, "code_version": __version__}
    statement = insert(reforecasts).values(**key, **source, **new)
    statement = statement.on_conflict_do_update(
        index_elements=list(key), set_={**source, **changed}, where=~MADE
    )
    return connection.execute(statement.returning(reforecasts.c.status)).first() is not None


def forget_other_recipes(
    connection: sa.Connection, network: Network, variable: str, recipe: str
) -> None:
    """A record of another model or other settings says nothing of today's forecasts."""
    own = reforecasts.delete().where(of(network, variable))
    if connection.execute(own.where(reforecasts.c.recipe != recipe)).rowcount:
        connection.execute(own)
        connection.execute(reforecast_sums.delete().where(_sums_of(network, variable)))


def forget_failures(connection: sa.Connection, network: Network, since: date) -> None:
    """Those from the date `since`, and those of another release, so that they are tried again."""
    table = reforecasts.c
    connection.execute(
        reforecasts.delete().where(
            table.network_id == network.id,
            table.status.in_(("waiting", "refused")),
            (table.reference_date >= since) | (table.code_version != __version__),
        )
    )


def read_sums(
    connection: sa.Connection, network: Network, variable: str, model: str
) -> State | None:
    own = _sums_of(network, variable), reforecast_sums.c.model == model
    stored = connection.scalar(sa.select(reforecast_sums.c.sums).where(*own))
    return unpacked(stored) if stored else None


def store_sums(
    connection: sa.Connection, network: Network, variable: str, model: str, sums: State
) -> None:
    key = {"network_id": network.id, "variable": variable, "model": model}
    statement = insert(reforecast_sums).values(**key, sums=packed(sums))
    connection.execute(
        statement.on_conflict_do_update(
            index_elements=list(key), set_={"sums": statement.excluded.sums}
        )
    )


def _sums_of(network: Network, variable: str) -> sa.ColumnElement[bool]:
    return (reforecast_sums.c.network_id == network.id) & (reforecast_sums.c.variable == variable)
