"""Running the API, the scheduler and a worker, in any combination, until told to stop."""

import asyncio
import gc
import os
import signal
import socket
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import uvicorn

from gaugecast.core.environment import Environment, read_environment
from gaugecast.errors import GaugecastError, InputError
from gaugecast.store.database import Database, open_database
from service.api_workers import keep_api_worker
from service.memory import return_free_memory, use_one_heap
from workers.logs import start_logging

#: Longer than requests and jobs are given to finish.
_SECONDS_TO_END = 10


def listen(host: str, port: int) -> socket.socket:
    """Bound before any long work, so that a port in use is reported at once."""
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family, backlog=2048)
    except OSError as error:
        raise InputError(
            f"Cannot listen on {host}, port {port}: {error.strerror}. Give another --port or --host."
        ) from error
    # Connections inherit it. Without it, a reply's body waits 40 ms for its head to be acknowledged.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def address(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def run_parts(
    database: Database,
    environment: Environment,
    *,
    listener: socket.socket | None = None,
    scheduler: bool = False,
    worker: bool = False,
    api_workers: int = 1,
) -> None:
    """Serve the API on `listener`, if one is given, beside the other parts asked for. This process
    is the first of the `api_workers`."""
    start_logging(environment)
    use_one_heap()
    if listener and not os.environ.get("GAUGECAST_PUBLIC_URL"):
        # The link in this process's messages.
        os.environ["GAUGECAST_PUBLIC_URL"] = address(listener)
    asyncio.run(_run_parts(database, environment, listener, scheduler, worker, api_workers))


class _Server(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        yield  # The signals stop every part, so they are not the server's to catch.


async def _run_parts(
    database: Database,
    environment: Environment,
    listener: socket.socket | None,
    scheduler: bool,
    worker: bool,
    api_workers: int,
) -> None:
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    async with asyncio.TaskGroup() as group:
        server, background = None, [group.create_task(return_free_memory())]
        if listener:
            from service.api.app import create_app

            app = create_app(database.engine, environment)
            config = uvicorn.Config(
                app, log_config=None, access_log=False, timeout_graceful_shutdown=5
            )
            server = _Server(config)
            group.create_task(server.serve([listener]))
            background += [
                group.create_task(keep_api_worker(listener, environment))
                for _ in range(api_workers - 1)
            ]
        if scheduler:
            from service.scheduler import schedule

            background.append(group.create_task(schedule(database.engine, environment)))
        if worker:
            from workers.worker import work

            background.append(group.create_task(work(database, environment)))
        # What is imported lasts for ever, and searching it for garbage stalls a request for 150 ms.
        gc.collect()
        gc.freeze()
        await stop.wait()
        if server:
            server.should_exit = True
        await _end(background)


async def _end(tasks: list[asyncio.Task[None]]) -> None:
    """Python 3.11's `wait_for` can swallow a cancellation, and the database driver waits with it. The
    queue would then wait for ever for one of its own tasks, so all are cancelled again."""
    for task in tasks:
        task.cancel()
    while (await asyncio.wait(tasks, timeout=_SECONDS_TO_END))[1]:
        for task in asyncio.all_tasks():
            if task is not asyncio.current_task():
                task.cancel()


def _serve_for_parent(descriptor: int) -> None:
    """As one of `service.api_workers`."""

    def stop_with_parent() -> None:
        os.read(sys.stdin.fileno(), 1)
        os.kill(os.getpid(), signal.SIGTERM)

    # Until `run_parts` listens for it, the signal must still let this process leave the database.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    threading.Thread(target=stop_with_parent, daemon=True).start()
    try:
        environment = read_environment()
        with socket.socket(fileno=descriptor) as listener, open_database(environment) as database:
            run_parts(database, environment, listener=listener)
    except GaugecastError as error:
        sys.exit(f"Error: {error}")


if __name__ == "__main__":
    _serve_for_parent(int(sys.argv[1]))
