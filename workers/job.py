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
from datetime import UTC, date, datetime
from typing import TYPE_CHECKING, Any

from workers import startup

if TYPE_CHECKING:
    from sqlalchemy import Engine


def _work(engine: "Engine", task: str, given: dict[str, Any]) -> None:
    from workers.reforecast import TURN_SECONDS, reforecast
    from workers.run import carry_out, fill_backlog

    startup.resume_collection()
    if task == "run":
        carry_out(engine, given["run_id"], now=datetime.now(UTC))
    elif task == "backlog":
        dates = [*map(date.fromisoformat, given["dates"])]
        fill_backlog(engine, given["network_id"], date.fromisoformat(given["day"]), dates)
    else:
        reforecast(engine, given["network_id"], seconds=TURN_SECONDS)


def main() -> None:
    startup.hold_collection()
    startup.skip_last_collection()
    from gaugecast.core.environment import read_environment
    from gaugecast.errors import GaugecastError
    from gaugecast.store.database import open_database
    from workers.cores import core_share
    from workers.logs import current_run, start_logging
    from workers.queue import SPARE_TIME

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
            _work(database.engine, task, given)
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
