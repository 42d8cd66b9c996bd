"""The scheduler. It only enqueues, and any number may run at once."""

import asyncio
import logging
from contextlib import suppress
from datetime import UTC, datetime, timedelta

import sqlalchemy as sa
from apscheduler.schedulers.background import BackgroundScheduler

from gaugecast.core.environment import Environment
from gaugecast.errors import GaugecastError
from gaugecast.store.networks import all_networks, claim_poll
from gaugecast.store.runs import claim_run
from workers.due import due_runs
from workers.health import counted_as
from workers.queue import SPARE_TIME, defer_for_spare_time, defer_poll, defer_run, has_job
from workers.wanted import has_due

_log = logging.getLogger(__name__)


def tick(engine: sa.Engine, now: datetime) -> None:
    """Queue a look at each network's sources, and each run that is due and absent."""
    with engine.connect() as connection:
        networks = [n for n in all_networks(connection) if n.config.schedule.enabled]
    for network in networks:
        with engine.begin() as connection:
            for day, version in due_runs(connection, network, now):
                if run := claim_run(
                    connection, network, day, version, trigger="schedule", due_at=now
                ):
                    defer_run(connection, run)
                    _log.info(
                        "run %d queued: %s for %s",
                        run.id,
                        network.name,
                        day,
                        extra={"run_id": run.id},
                    )
        minutes = min(source.poll_minutes for source in network.config.all_sources)
        with engine.begin() as connection:
            if claim_poll(connection, network, now, now + timedelta(minutes=minutes)):
                defer_poll(connection, network.id)


def queue_reforecasts(engine: sa.Engine) -> None:
    """For each network that lacks some, once its simulations of the past are done."""
    with engine.begin() as connection:
        for network in all_networks(connection):
            # A network whose model is no longer installed says so in its runs.
            with suppress(GaugecastError):
                if not has_job(connection, network.id, SPARE_TIME) and has_due(connection, network):
                    defer_for_spare_time(connection, "reforecast", {"network_id": network.id})


async def schedule(engine: sa.Engine, environment: Environment) -> None:
    """Tick until cancelled."""

    def look() -> None:
        tick(engine, datetime.now(UTC))
        if environment.reforecast:
            queue_reforecasts(engine)
        pulse.beat()

    scheduler = BackgroundScheduler(timezone=UTC)
    scheduler.add_job(
        look,
        "interval",
        seconds=environment.tick_seconds,
        next_run_time=datetime.now(UTC),
        misfire_grace_time=None,
    )
    with counted_as("scheduler", environment.home) as pulse:
        scheduler.start()
        try:
            await asyncio.Event().wait()
        finally:
            scheduler.shutdown()
