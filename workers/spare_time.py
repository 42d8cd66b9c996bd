"""How a job for a worker's spare time gives way.

Priority only decides which job starts next. So while such a job runs, the worker watches the queue, and
ends it for any job that goes before it. Polls are carried out beside it instead: a folder is polled
every 15 s, and a job that ended that often would never finish a large network's date.
"""

import asyncio
import logging
from collections.abc import Coroutine
from typing import Any, TypeVar

import sqlalchemy as sa
from procrastinate import JobContext
from procrastinate.jobs import Job, Status

from workers.queue import POLLS, defer_for_spare_time, is_outranked

_Result = TypeVar("_Result")
_LOOK_SECONDS = 0.4
_log = logging.getLogger(__name__)


class GaveWay(Exception):
    """The job was ended, and is queued again."""


async def giving_way(
    context: JobContext, engine: sa.Engine, work: Coroutine[Any, Any, _Result]
) -> _Result:
    """Await `work`, or cancel it and raise GaveWay."""
    job, working = context.job, asyncio.create_task(work)
    polling = asyncio.create_task(_poll_beside(context, working))
    try:
        # An idle worker would take the other job at once, so it must be seen waiting twice.
        sightings = 0
        while sightings < 2:
            if (await asyncio.wait([working], timeout=_LOOK_SECONDS))[0]:
                return working.result()
            sightings = sightings + 1 if await asyncio.to_thread(_must_yield, engine, job) else 0
        await asyncio.to_thread(_queue_again, engine, job)
        _log.info("%s of network %s gives way", job.task_name, job.task_kwargs["network_id"])
        raise GaveWay
    finally:
        working.cancel()
        await asyncio.wait([working, polling])
        if not polling.cancelled() and (error := polling.exception()):
            _log.error("the worker could not take polls: %r", error)


def _must_yield(engine: sa.Engine, job: Job) -> bool:
    with engine.connect() as connection:
        return is_outranked(connection, job.task_name)


def _queue_again(engine: sa.Engine, job: Job) -> None:
    with engine.begin() as connection:
        defer_for_spare_time(connection, job.task_name, job.task_kwargs)


async def _poll_beside(context: JobContext, working: asyncio.Task[Any]) -> None:
    """Until `working` is done."""
    manager, worker_id = context.app.job_manager, context.job.worker_id
    assert worker_id is not None
    while not working.done():
        if (job := await manager.fetch_job([POLLS], worker_id)) is None:
            await asyncio.wait([working], timeout=_LOOK_SECONDS)
            continue
        try:
            await asyncio.to_thread(context.app.tasks[job.task_name].func, **job.task_kwargs)
        except Exception:
            _log.exception("the poll of network %s failed", job.task_kwargs["network_id"])
        await manager.finish_job(job, Status.SUCCEEDED, delete_job=True)
