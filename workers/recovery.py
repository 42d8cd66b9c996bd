"""Finding runs that nobody is working on any longer, and queueing them again."""

import logging
from datetime import timedelta

import sqlalchemy as sa

from gaugecast.store import runs
from gaugecast.store.schema import runs as table
from workers.queue import LIVE, defer_run, jobs

_MOST_ATTEMPTS = 5
_log = logging.getLogger(__name__)


def recover_runs(engine: sa.Engine, *, patience: timedelta) -> None:
    """Queue each unfinished run that has neither a job nor a process; give up after five attempts.

    The wait before the next attempt starts at `patience` and doubles.
    """
    queued = sa.select(jobs.c.args["run_id"].as_integer()).where(LIVE, jobs.c.task_name == "run")
    wait = sa.literal(patience, sa.Interval).op("*")(
        sa.func.power(2, sa.func.greatest(table.c.attempts - 1, 0))
    )
    overdue = sa.func.coalesce(table.c.started_at, table.c.created_at) + wait < sa.func.now()
    orphans = table.select().where(runs.UNFINISHED, overdue, table.c.id.not_in(queued))
    with engine.begin() as connection:
        for run in connection.execute(orphans.order_by(table.c.reference_date)).all():
            if not runs.is_unattended(connection, run.id):
                continue
            if run.attempts >= _MOST_ATTEMPTS:
                last = run.error or "The process that was working on it ended."
                error = f"Given up after {run.attempts} attempts. {last}"
                runs.advance(connection, run.id, status="failed", error=error)
                _log.error("run %d: %s", run.id, error, extra={"run_id": run.id})
            elif runs.advance(connection, run.id, status="queued"):
                defer_run(connection, run)
                _log.warning(
                    "run %d was left unfinished and is queued again",
                    run.id,
                    extra={"run_id": run.id},
                )
