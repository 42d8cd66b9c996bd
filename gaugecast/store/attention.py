"""What a published run holds that needs attention. Thresholds are ranked and counted in the database,
since a large network has tens of thousands."""

from datetime import date
from typing import Any, NamedTuple

import sqlalchemy as sa

from gaugecast.core.losses import Loss
from gaugecast.store.networks import Network
from gaugecast.store.runs import Run, has_variable
from gaugecast.store.schema import exceedances, forecasts, runs

_COLUMNS = exceedances.c


class Ranked(NamedTuple):
    """The first `rows` of `total`."""

    rows: list[dict[str, Any]]
    total: int


class Judged(NamedTuple):
    """The names of the thresholds that a run judged, and the number of stations that had any."""

    thresholds: list[str]
    stations: int


def likeliest_crossings(connection: sa.Connection, run: Run, least: float, limit: int) -> Ranked:
    """Those in alert or of at least that probability: the observed, then the alerts, then the rest."""
    alert = _COLUMNS.status == "alert"
    return _ranked(connection, run, alert | (_COLUMNS.probability >= least), limit)


def unknown_crossings(connection: sa.Connection, run: Run, limit: int) -> Ranked:
    return _ranked(connection, run, _COLUMNS.status == "unknown", limit)


def _ranked(
    connection: sa.Connection, run: Run, which: sa.ColumnElement[bool], limit: int
) -> Ranked:
    ours = (_COLUMNS.run_id == run.id) & which
    # A crossing that was not observed may hold JSON's null or SQL's.
    unobserved = _COLUMNS.observed["date"].astext.is_(None)
    order = unobserved, _COLUMNS.status != "alert", _COLUMNS.probability.desc().nulls_last()
    query = exceedances.select().where(ours).order_by(*order, _COLUMNS.id).limit(limit)
    total = connection.execute(sa.select(sa.func.count()).where(ours)).scalar_one()
    return Ranked([dict(row) for row in connection.execute(query).mappings()], total)


def judged(connection: sa.Connection, run: Run) -> Judged:
    query = sa.select(
        sa.func.array_agg(_COLUMNS.threshold.distinct()),
        sa.func.count(_COLUMNS.station_id.distinct()),
    )
    names, stations = connection.execute(query.where(_COLUMNS.run_id == run.id)).one()
    return Judged(list(names or ()), stations)


def served_losses(connection: sa.Connection, run: Run) -> dict[str, list[Loss]]:
    """Those of each variable's lead forecast."""
    query = sa.select(forecasts.c.variable, forecasts.c.losses).where(
        forecasts.c.run_id == run.id, forecasts.c.lead
    )
    rows = connection.execute(query.order_by(forecasts.c.id))
    return {variable: [Loss(**loss) for loss in losses] for variable, losses in rows}


def published_dates(connection: sa.Connection, network: Network, variable: str) -> list[date]:
    """The reference dates that have a forecast of it, the newest first."""
    query = sa.select(runs.c.reference_date).where(
        runs.c.network_id == network.id, runs.c.status == "published", has_variable(variable)
    )
    return list(connection.scalars(query.distinct().order_by(runs.c.reference_date.desc())))
