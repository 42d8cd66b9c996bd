"""The process in which a worker carries out one job: `python -m workers.job TASK ARGUMENTS`.

A fit in the worker's own process would hold up its heartbeat, could not be ended at a time limit,
and would leave memory behind.
"""

import json
import logging
import os
import signal
import sys
import threading
from collections.abc import Callable
from datetime import UTC, date, datetime

import sqlalchemy as sa

from gaugecast.core.environment import read_environment
from gaugecast.errors import GaugecastError
from gaugecast.store.database import open_database
from workers.cores import core_share
from workers.logs import current_run, start_logging
from workers.queue import SPARE_TIME
from workers.reforecast import TURN_SECONDS, reforecast
from workers.run import carry_out, fill_backlog


def _run(engine: sa.Engine, run_id: int) -> None:
    carry_out(engine, run_id, now=datetime.now(UTC))


def _backlog(engine: sa.Engine, network_id: int, day: str, dates: list[str]) -> None:
    fill_backlog(engine, network_id, date.fromisoformat(day), [*map(date.fromisoformat, dates)])


def _reforecast(engine: sa.Engine, network_id: int) -> None:
    reforecast(engine, network_id, seconds=TURN_SECONDS)


_WORK: dict[str, Callable[..., None]] = {
    "run": _run,
    "backlog": _backlog,
    "reforecast": _reforecast,
}


def main() -> None:
    task, arguments = sys.argv[1:]
    environment, given = read_environment(), json.loads(arguments)
    start_logging(environment)
    current_run.set(given.get("run_id"))
    threading.Thread(target=_end_with_worker, daemon=True).start()
    try:
        with (
            open_database(environment) as database,
            core_share(environment.home, spare_time=task in SPARE_TIME),
        ):
            _WORK[task](database.engine, **given)
    except Exception as error:
        logging.getLogger("workers.job").error(
            "%s", error, exc_info=not isinstance(error, GaugecastError)
        )
        sys.exit(1)


def _end_with_worker() -> None:
    """The worker holds standard input open. Once it is dead, nobody would enforce the time limit."""
    os.read(0, 1)
    os.killpg(0, signal.SIGKILL)


if __name__ == "__main__":
    main()
