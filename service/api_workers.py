"""Further API processes on the socket of the one that starts them, which replaces any that ends."""

import asyncio
import logging
import os
import socket
import sys
import time
from contextlib import suppress

from gaugecast.core.environment import Environment
from gaugecast.errors import InputError
from gaugecast.store.database import Database

_log = logging.getLogger(__name__)
#: The most that one API process takes, which is all that its engine lends.
_CONNECTIONS_EACH = 15
#: For a worker's queue and job, and for a few commands.
_OTHER_CONNECTIONS = 15
_FIRST_WAIT_SECONDS, _LONGEST_WAIT_SECONDS = 0.5, 60
#: Requests under way have five of them.
_STOP_SECONDS = 15


def check_connections(database: Database, api_workers: int) -> None:
    """A busy API must not take the connections that a night's run needs."""
    if api_workers == 1 or database.pooled:
        return
    with database.engine.connect() as connection:
        allowed = int(connection.exec_driver_sql("SHOW max_connections").scalar_one())
    needed = api_workers * _CONNECTIONS_EACH + _OTHER_CONNECTIONS
    if needed > allowed:
        most = max((allowed - _OTHER_CONNECTIONS) // _CONNECTIONS_EACH, 1)
        raise InputError(
            f"--api-workers {api_workers} may need {needed} connections, and the database allows "
            f"{allowed}. Give at most {most}, raise its max_connections, or put PgBouncer before it."
        )


async def keep_api_worker(listener: socket.socket, environment: Environment) -> None:
    """Until cancelled. The wait before a replacement doubles while they keep ending early."""
    wait = _FIRST_WAIT_SECONDS
    while True:
        began = time.monotonic()
        try:
            fault = f"ended with status {await _run_api_worker(listener, environment)}"
        except OSError as error:
            fault = f"could not start ({error.strerror})"
        if time.monotonic() - began > _LONGEST_WAIT_SECONDS:
            wait = _FIRST_WAIT_SECONDS
        _log.error("an API process %s; another starts in %g s", fault, wait)
        await asyncio.sleep(wait)
        wait = min(2 * wait, _LONGEST_WAIT_SECONDS)


async def _run_api_worker(listener: socket.socket, environment: Environment) -> int:
    """It stops when its standard input closes, as it does however this process ends. Its own group
    keeps Ctrl-C from it, so that its end is not taken for a fault."""
    # -P keeps a folder called `service` in the current directory from standing in for ours.
    process = await asyncio.create_subprocess_exec(
        *(sys.executable, "-P", "-m", "service.processes", str(listener.fileno())),
        stdin=asyncio.subprocess.PIPE,
        env=os.environ | {"GAUGECAST_HOME": str(environment.home)},
        pass_fds=[listener.fileno()],
        process_group=0,
    )
    _log.info("API process %d started", process.pid)
    try:
        return await process.wait()
    finally:
        if process.returncode is None:
            assert process.stdin
            process.stdin.close()
            try:
                await asyncio.wait_for(process.wait(), _STOP_SECONDS)
            except TimeoutError:
                _log.error("API process %d did not stop, and is killed", process.pid)
                with suppress(ProcessLookupError):
                    process.kill()
                await process.wait()
