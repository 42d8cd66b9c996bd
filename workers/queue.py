"""Putting jobs on Procrastinate's queue, inside the caller's transaction.

A job only names its work. Whether a run is done is known from the table of runs, so a job that is
carried out twice does no harm.
"""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import date
from typing import Any

import procrastinate
import sqlalchemy as sa
from procrastinate.exceptions import AlreadyEnqueued

from gaugecast.store.database import driver
from gaugecast.store.runs import Run

#: The part of Procrastinate's table that we read.
jobs = sa.table(
    "procrastinate_jobs",
    sa.column("task_name", sa.Text),
    sa.column("queue_name", sa.Text),
    sa.column("priority", sa.Integer),
    sa.column("status"),
    sa.column("lock", sa.Text),
    sa.column("args", sa.JSON),
)
LIVE = sa.cast(jobs.c.status, sa.Text).in_(("todo", "doing"))

TASKS = ("run", "poll", "backlog", "reforecast")
#: Jobs for a worker's spare time, with their priorities. A run's is 0.
SPARE_TIME = {"backlog": -1, "reforecast": -2}
#: Polls have a queue of their own, so that a worker can take them beside a job for its spare time.
POLLS = "polls"
_DATES_A_JOB = 16
# Never opened: every job is deferred over a connection that the caller has.
_deferrer = procrastinate.App(connector=procrastinate.PsycopgConnector())


def _defer(connection: sa.Connection, task: str, arguments: dict[str, Any], **options: Any) -> None:
    # A refusal aborts the transaction it happens in, hence the savepoint.
    with suppress(AlreadyEnqueued), connection.begin_nested():
        _deferrer.configure_task(task, connection=driver(connection), **options).defer(**arguments)


def defer_run(connection: sa.Connection, run: Run) -> None:
    """A network's runs take turns, so that each can start from the one before."""
    _defer(connection, "run", {"run_id": run.id}, lock=f"runs of {run.network_id}")


def defer_poll(connection: sa.Connection, network_id: int) -> None:
    name = f"poll of {network_id}"
    options = {"queue": POLLS, "lock": name, "queueing_lock": name, "priority": 1}
    _defer(connection, "poll", {"network_id": network_id}, **options)


def defer_backlog(
    connection: sa.Connection, network_id: int, day: date, dates: Sequence[date]
) -> None:
    """Split a campaign of simulations into small jobs, which give way to runs."""
    waiting = sa.select(jobs.c.args).where(LIVE, jobs.c.task_name == "backlog")
    queued = {
        queued_date
        for arguments in connection.scalars(waiting)
        if arguments["network_id"] == network_id
        for queued_date in arguments["dates"]
    }
    wanted = [past.isoformat() for past in dates if past.isoformat() not in queued]
    for start in range(0, len(wanted), _DATES_A_JOB):
        part = wanted[start : start + _DATES_A_JOB]
        arguments = {"network_id": network_id, "day": day.isoformat(), "dates": part}
        defer_for_spare_time(connection, "backlog", arguments)


def defer_for_spare_time(connection: sa.Connection, task: str, arguments: dict[str, Any]) -> None:
    """A network's reforecasts have one job at a time."""
    name = f"reforecasts of {arguments['network_id']}" if task == "reforecast" else None
    _defer(connection, task, arguments, lock=name, queueing_lock=name, priority=SPARE_TIME[task])


def has_job(connection: sa.Connection, network_id: int, tasks: Iterable[str]) -> bool:
    """Whether one of the network's is waiting or running."""
    own = jobs.c.task_name.in_(list(tasks)), jobs.c.args["network_id"].as_integer() == network_id
    return bool(connection.scalar(sa.select(sa.exists().where(LIVE, *own))))


def is_outranked(connection: sa.Connection, task: str) -> bool:
    """Whether a job that goes before this task for spare time could start now. Polls do not count."""
    other = jobs.alias()
    blocked = sa.exists().where(
        other.c.lock == jobs.c.lock, sa.cast(other.c.status, sa.Text) == "doing"
    )
    waiting = sa.exists().where(
        sa.cast(jobs.c.status, sa.Text) == "todo",
        jobs.c.priority > SPARE_TIME[task],
        jobs.c.queue_name != POLLS,
        ~blocked,
    )
    return bool(connection.scalar(sa.select(waiting)))


def queue_depth(connection: sa.Connection) -> dict[str, int]:
    """Jobs waiting or running, by task."""
    query = sa.select(jobs.c.task_name, sa.func.count()).where(LIVE).group_by(jobs.c.task_name)
    return dict(connection.execute(query).all())


def live_workers(connection: sa.Connection) -> int:
    query = (
        "SELECT count(*) FROM procrastinate_workers WHERE last_heartbeat > now() - interval '2 min'"
    )
    return int(connection.execute(sa.text(query)).scalar_one())
