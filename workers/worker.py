"""A worker: takes jobs from the queue, and recovers what dead workers left behind."""

import asyncio
import json
import logging
import os
import signal
import sys
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import Any

import procrastinate
from procrastinate import JobContext
from procrastinate.jobs import Status

from gaugecast.core.environment import Environment
from gaugecast.store import runs
from gaugecast.store.database import Database
from gaugecast.store.networks import network_by_id
from workers.health import Pulse, counted_as
from workers.outbox import send_alerts
from workers.pull import pull_sources
from workers.recovery import recover_runs
from workers.spare_time import GaveWay, giving_way
from workers.turns import begin_turn, end_turn

_log = logging.getLogger(__name__)


async def work(database: Database, environment: Environment) -> None:
    """Work until cancelled. A job under way is then ended, and recovered by the next worker."""
    with counted_as("worker", environment.home) as pulse:
        await _work(database, environment, pulse)


async def _work(database: Database, environment: Environment, pulse: Pulse) -> None:
    while True:
        app = _app(database, environment, pulse)
        try:
            async with app.open_async(), asyncio.TaskGroup() as group:
                recovery = group.create_task(_recover(app, database, environment, pulse))
                sending = group.create_task(_send(database, environment, pulse))
                await app.run_worker_async(
                    install_signal_handlers=False,
                    listen_notify=not database.pooled,
                    fetch_job_polling_interval=1 if database.pooled else 5,
                    delete_jobs="always",
                    shutdown_graceful_timeout=1,
                    update_heartbeat_interval=environment.stalled_seconds / 3,
                    stalled_worker_timeout=environment.stalled_seconds,
                )
                recovery.cancel()
                sending.cancel()
        except Exception as error:
            _log.error("the worker lost the queue and will try again: %r", error)
        task = asyncio.current_task()
        if task and task.cancelling():
            raise asyncio.CancelledError
        await asyncio.sleep(2)


def _app(database: Database, environment: Environment, pulse: Pulse) -> procrastinate.App:
    connector = procrastinate.PsycopgConnector(
        conninfo=database.conninfo,
        min_size=1,
        max_size=4,
        kwargs={"prepare_threshold": None} if database.pooled else {},
    )
    app = procrastinate.App(connector=connector)
    engine = database.engine

    @app.task(name="run")
    async def run(run_id: int) -> None:
        if fault := await _in_own_process("run", {"run_id": run_id}, environment):
            await asyncio.to_thread(note_fault, run_id, fault)

    def note_fault(run_id: int, fault: str) -> None:
        with engine.begin() as connection:
            runs.advance(connection, run_id, error=fault)

    async def in_spare_time(context: JobContext) -> str | None:
        task, arguments = context.job.task_name, context.job.task_kwargs
        work = _in_own_process(task, arguments, environment)
        return await giving_way(context, engine, work)

    @app.task(name="backlog", pass_context=True)
    async def backlog(context: JobContext, **_: Any) -> None:
        with suppress(GaveWay):
            await in_spare_time(context)

    @app.task(name="reforecast", pass_context=True)
    async def reforecast(context: JobContext, network_id: int) -> None:
        if not environment.reforecast or not await asyncio.to_thread(
            begin_turn, engine, network_id
        ):
            return
        fault = None
        try:
            fault = await in_spare_time(context)
        except GaveWay:
            pass
        finally:
            await asyncio.to_thread(end_turn, engine, network_id, fault)

    @app.task(name="poll")
    @pulse.stopping_after(environment.job_timeout_seconds)  # A thread cannot be ended.
    def poll(network_id: int) -> None:
        with engine.connect() as connection:
            network = network_by_id(connection, network_id)
        pulled = pull_sources(engine, network, now=datetime.now(UTC), only_due=True)
        for label, why in pulled.errors.items():
            _log.warning("the source %s of %s failed: %s", label, network.name, why)

    return app


async def _in_own_process(task: str, arguments: Any, environment: Environment) -> str | None:
    """Returns what went wrong, if anything did."""
    # -P keeps a folder called `workers` in the current directory from standing in for ours.
    command = [sys.executable, "-P", "-m", "workers.job", task, json.dumps(arguments)]
    variables = os.environ | {"GAUGECAST_HOME": str(environment.home)}
    process = await asyncio.create_subprocess_exec(
        *command, stdin=asyncio.subprocess.PIPE, env=variables, process_group=0
    )
    try:
        status = await asyncio.wait_for(process.wait(), environment.job_timeout_seconds)
        fault = (
            f"The job ended with status {status}; the worker's log says why." if status else None
        )
    except TimeoutError:
        fault = (
            f"The job was ended after {environment.job_timeout_seconds:g} s. "
            "Raise GAUGECAST_JOB_TIMEOUT_SECONDS if it needs longer."
        )
    finally:
        if process.returncode is None:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)  # The group holds its simulators too.
            await process.wait()
    if fault:
        _log.error("%s %s: %s", task, arguments, fault, extra={"run_id": arguments.get("run_id")})
    return fault


async def _recover(
    app: procrastinate.App, database: Database, environment: Environment, pulse: Pulse
) -> None:
    """Beside the jobs, not among them, so that a busy or blocked queue cannot hold it up."""
    patience = environment.stalled_seconds
    while True:
        for job in await app.job_manager.get_stalled_jobs(seconds_since_heartbeat=patience):
            # Another worker may be clearing the same job.
            with suppress(procrastinate.exceptions.ConnectorException):
                await app.job_manager.finish_job(job, Status.FAILED, delete_job=True)
        await asyncio.to_thread(recover_runs, database.engine, patience=timedelta(seconds=patience))
        pulse.beat()
        await asyncio.sleep(patience / 3)


async def _send(database: Database, environment: Environment, pulse: Pulse) -> None:
    patience = timedelta(seconds=environment.stalled_seconds)
    while True:
        with pulse.stopping_after(environment.job_timeout_seconds):
            await asyncio.to_thread(send_alerts, database.engine, patience=patience)
        await asyncio.sleep(min(environment.stalled_seconds / 3, 5))
