"""The process in which a worker carries out one job: `python -m workers.job TASK ARGUMENTS`.

A fit in the worker's own process would hold up its heartbeat, could not be ended at a time limit,
and would leave memory behind.
"""

import json
import logging
import sys
from datetime import UTC, date, datetime

import sqlalchemy as sa

from gaugecast.environment import read_environment
from gaugecast.errors import GaugecastError
from gaugecast.store.database import open_database
from workers.logs import start_logging
from workers.run import carry_out, fill_backlog


def _run(engine: sa.Engine, run_id: int) -> None:
    carry_out(engine, run_id, now=datetime.now(UTC))


def _backlog(engine: sa.Engine, network_id: int, day: str, dates: list[str]) -> None:
    fill_backlog(engine, network_id, date.fromisoformat(day), [*map(date.fromisoformat, dates)])


def main() -> None:
    task, arguments = sys.argv[1:]
    start_logging()
    try:
        with open_database(read_environment()) as database:
            work = _run if task == "run" else _backlog
            work(database.engine, **json.loads(arguments))
    except GaugecastError as error:
        logging.getLogger("workers.job").error("%s", error)
        sys.exit(1)


if __name__ == "__main__":
    main()
