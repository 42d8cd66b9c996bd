"""Runs: queued, running, then published or failed for good."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import date, datetime
from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects.postgresql import insert

from gaugecast.errors import NotFoundError
from gaugecast.store.networks import Network, network_by_id
from gaugecast.store.schema import forecasts, runs

Run = sa.Row[Any]
UNFINISHED = runs.c.status.in_(("queued", "running"))
_NEWEST_FIRST = (runs.c.reference_date.desc(), runs.c.version.desc())
_LOCK_SPACE = 1


def claim_run(
    connection: sa.Connection,
    network: Network,
    day: date,
    version: int,
    *,
    trigger: str,
    due_at: datetime | None = None,
) -> Run | None:
    """Add this version of a run, or return None if somebody else has."""
    statement = insert(runs).values(
        network_id=network.id,
        reference_date=day,
        version=version,
        trigger=trigger,
        due_at=due_at,
        newest_reading=network.newest_reading,
    )
    return connection.execute(statement.on_conflict_do_nothing().returning(runs)).first()


def add_run(connection: sa.Connection, network: Network, day: date, *, trigger: str) -> Run:
    """Add the next version of a run."""
    network = network_by_id(connection, network.id)
    latest = sa.select(sa.func.coalesce(sa.func.max(runs.c.version), 0)).where(
        runs.c.network_id == network.id, runs.c.reference_date == day
    )
    while True:
        version = connection.execute(latest).scalar_one() + 1
        if run := claim_run(connection, network, day, version, trigger=trigger):
            return run


def run_by_id(connection: sa.Connection, run_id: int, network: Network | None = None) -> Run:
    run = connection.execute(runs.select().where(runs.c.id == run_id)).first()
    if run is None or (network and run.network_id != network.id):
        raise NotFoundError(f"There is no run {run_id} here. List the runs to find its id.")
    return run


def list_runs(
    connection: sa.Connection,
    network: Network,
    *,
    limit: int | None = None,
    offset: int = 0,
    since: date = date.min,
) -> list[Run]:
    """The latest reference date first, and within it the latest version."""
    query = runs.select().where(runs.c.network_id == network.id, runs.c.reference_date >= since)
    return list(connection.execute(query.order_by(*_NEWEST_FIRST).limit(limit).offset(offset)))


def count_runs(connection: sa.Connection, network: Network) -> int:
    query = sa.select(sa.func.count()).where(runs.c.network_id == network.id)
    return connection.execute(query).scalar_one()


def first_reference_date(connection: sa.Connection, network: Network) -> date:
    """Of a network that has a run."""
    query = sa.select(sa.func.min(runs.c.reference_date)).where(runs.c.network_id == network.id)
    return connection.execute(query).scalar_one()


def has_variable(variable: str) -> sa.Exists:
    """The condition that a run has a forecast of it."""
    made = forecasts.alias()
    return sa.exists().where(made.c.run_id == runs.c.id, made.c.variable == variable)


def published_run(
    connection: sa.Connection,
    network: Network,
    *,
    on: date | None = None,
    before: date | None = None,
    version: int | None = None,
    variable: str | None = None,
) -> Run | None:
    """The current version for the latest reference date that fits, among the runs that forecast
    `variable` if one is given."""
    query = runs.select().where(runs.c.network_id == network.id, runs.c.status == "published")
    if variable is not None:
        query = query.where(has_variable(variable))
    if on is not None:
        query = query.where(runs.c.reference_date == on)
    if before is not None:
        query = query.where(runs.c.reference_date < before)
    if version is not None:
        query = query.where(runs.c.version == version)
    return connection.execute(query.order_by(*_NEWEST_FIRST).limit(1)).first()


def newest_published_date(connection: sa.Connection, network: Network) -> date | None:
    query = sa.select(sa.func.max(runs.c.reference_date))
    return connection.scalar(
        query.where(runs.c.network_id == network.id, runs.c.status == "published")
    )


def covered_dates(
    connection: sa.Connection, network: Network, variable: str, since: date
) -> set[date]:
    """The reference dates that have a forecast of the variable, or a run that may yet make one."""
    query = sa.select(runs.c.reference_date).where(
        runs.c.network_id == network.id,
        runs.c.reference_date >= since,
        UNFINISHED | has_variable(variable),
    )
    return set(connection.scalars(query))


def advance(connection: sa.Connection, run_id: int, **changes: Any) -> Run | None:
    """Change a run that is not finished. Returns None, having changed nothing, if it is."""
    if changes.get("status") in ("published", "failed"):
        changes["finished_at"] = sa.func.clock_timestamp()
    statement = runs.update().where(runs.c.id == run_id, UNFINISHED).values(**changes)
    return connection.execute(statement.returning(runs)).first()


def note_steps(connection: sa.Connection, run_id: int, steps: dict[str, Any]) -> None:
    """Of a run that may be published already."""
    connection.execute(runs.update().where(runs.c.id == run_id).values(steps=steps))


def start(connection: sa.Connection, run_id: int) -> Run | None:
    now = sa.func.clock_timestamp()
    attempts = runs.c.attempts + 1
    return advance(connection, run_id, status="running", attempts=attempts, started_at=now)


@contextmanager
def working_on(engine: sa.Engine, run_id: int) -> Iterator[None]:
    """Wait until nobody else is working on this run. The claim ends with the process.

    It is held by an open transaction, since behind a pooler a session outlives its client.
    """
    with engine.connect() as connection:
        try:
            connection.execute(sa.select(sa.func.pg_advisory_xact_lock(*_lock(run_id))))
            # As the last statement it also frees the lock query's snapshot, which would stall vacuum.
            connection.exec_driver_sql("SET LOCAL idle_in_transaction_session_timeout = 0")
            yield
        finally:
            with suppress(sa.exc.DBAPIError):  # A lost connection has given up the claim already.
                connection.rollback()


def is_unattended(connection: sa.Connection, run_id: int) -> bool:
    """Whether nobody is working on this run. If so, nobody can start before the transaction ends."""
    query = sa.select(sa.func.pg_try_advisory_xact_lock(*_lock(run_id)))
    return bool(connection.scalar(query))


def _lock(run_id: int) -> tuple[sa.Cast[int], sa.Cast[int]]:
    return sa.cast(_LOCK_SPACE, sa.Integer), sa.cast(run_id % 2**31, sa.Integer)
