"""Published forecasts' scores, which are written again as readings arrive."""

from datetime import date, timedelta

import sqlalchemy as sa
from sqlalchemy.dialects.postgresql import distinct_on, insert

from gaugecast.core.arrays import packed, unpacked
from gaugecast.core.forecast import Scored
from gaugecast.store.networks import Network
from gaugecast.store.runs import has_variable
from gaugecast.store.schema import forecasts, runs, scores


def current_forecasts(
    network: Network, variable: str, first: date, last: date
) -> sa.Select[int, str, int, date]:
    """id, model, horizons and reference_date, of each date's last run that forecast the variable."""
    current = (
        sa.select(runs.c.id, runs.c.reference_date)
        .where(runs.c.network_id == network.id, runs.c.status == "published")
        .where(runs.c.reference_date.between(first, last), has_variable(variable))
        .ext(distinct_on(runs.c.reference_date))
        .order_by(runs.c.reference_date, runs.c.version.desc())
        .subquery()
    )
    columns = forecasts.c.id, forecasts.c.model, forecasts.c.horizons, current.c.reference_date
    query = sa.select(*columns).join_from(forecasts, current, forecasts.c.run_id == current.c.id)
    return query.where(forecasts.c.variable == variable)


def store_scores(connection: sa.Connection, forecast_id: int, scored: Scored, until: date) -> None:
    """Scores on the readings up to `until`, unless there are some on later readings already."""
    values = {"cases": packed(scored), "until": until}
    statement = insert(scores).values(forecast_id=forecast_id, **values)
    connection.execute(
        statement.on_conflict_do_update(
            index_elements=["forecast_id"], set_=values, where=scores.c.until <= until
        )
    )


def read_scores(
    connection: sa.Connection,
    network: Network,
    variable: str,
    first: date,
    last: date,
    models: list[str],
) -> list[dict[str, Scored]]:
    """For each reference date from `first` to `last`, the scores of each of `models`."""
    query = current_forecasts(network, variable, first, last).where(forecasts.c.model.in_(models))
    query = query.join(scores, scores.c.forecast_id == forecasts.c.id).add_columns(scores.c.cases)
    nights: dict[date, dict[str, Scored]] = {}
    for row in connection.execute(query):
        nights.setdefault(row.reference_date, {})[row.model] = unpacked(row.cases)
    return list(nights.values())


def has_weather_forecast(
    connection: sa.Connection, network: Network, variable: str, day: date
) -> bool:
    """Whether a live forecast of the week up to `day` used one."""
    query = current_forecasts(network, variable, day - timedelta(days=6), day)
    used = query.where(forecasts.c.lead, forecasts.c.weather_issued_at.is_not(None))
    return bool(connection.scalar(sa.select(used.exists())))
