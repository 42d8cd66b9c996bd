"""What the timed benchmarks stand on: a private database, real processes, a clock and peak memory."""

import multiprocessing
import os
import re
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from typing import Any, NamedTuple

import httpx
import sqlalchemy as sa

from gaugecast.core.environment import Environment
from gaugecast.store.database import Database, open_database

GAUGECAST = str(Path(sys.executable).with_name("gaugecast"))
API_ALONE = ("--no-worker", "--no-scheduler")


class Cost(NamedTuple):
    seconds: float
    megabytes: float
    result: Any = None


def megabytes(pid: int | str, field: str) -> float:
    """VmRSS is a process's resident memory, and RssAnon the part that is not its libraries' files."""
    status = Path(f"/proc/{pid}/status").read_text()
    return int(re.findall(rf"{field}:\s*(\d+)", status)[0]) / 1024


def peak_megabytes(pid: int | str = "self") -> float:
    return megabytes(pid, "VmHWM")


def fastest(work: Callable[[], object], repeats: int = 3) -> float:
    """Seconds."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return min(times)


def alone(work: Callable[..., Any], *arguments: Any) -> Cost:
    """In a new process, whose start and imports count."""
    began = time.perf_counter()
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        result, megabytes = pool.submit(_with_peak, work, *arguments).result()
    return Cost(time.perf_counter() - began, megabytes, result)


def _with_peak(work: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    return work(*arguments), peak_megabytes()


def command(*arguments: object) -> Cost:
    return alone(_invoke, [*map(str, arguments)])


def _invoke(arguments: list[str]) -> None:
    from service.cli import app

    with Path(os.devnull).open("w") as nowhere, redirect_stdout(nowhere), redirect_stderr(nowhere):
        if status := app(arguments, standalone_mode=False):
            raise RuntimeError(f"{arguments} ended with status {status}")


@contextmanager
def new_home() -> Iterator[tuple[Path, Database]]:
    """An empty embedded database, which commands started meanwhile use too."""
    before = dict(os.environ)
    with tempfile.TemporaryDirectory() as home:
        os.environ.pop("GAUGECAST_DATABASE_URL", None)
        os.environ["GAUGECAST_HOME"] = home
        # They would take the cores from what is timed.
        os.environ["GAUGECAST_REFORECAST"] = "false"
        try:
            with open_database(Environment()) as database:
                yield Path(home), database
        finally:
            os.environ.clear()
            os.environ.update(before)


@contextmanager
def running(*arguments: object, **variables: str) -> Iterator[subprocess.Popen[bytes]]:
    with subprocess.Popen(
        [GAUGECAST, *map(str, arguments)],
        env=os.environ | variables,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    ) as process:
        try:
            yield process
        finally:
            process.terminate()


class Server(NamedTuple):
    client: httpx.Client
    port: int
    pid: int
    ready_seconds: float


@contextmanager
def served(*options: object) -> Iterator[Server]:
    """By default the API alone."""
    options = options or API_ALONE
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    client, began = (
        httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=60),
        time.perf_counter(),
    )
    with running("serve", "--port", port, *options) as process, client:
        while process.poll() is None:
            with suppress(httpx.TransportError):
                client.get("/readyz").raise_for_status()
                break
            time.sleep(0.02)
        yield Server(client, port, process.pid, time.perf_counter() - began)


def scalar(database: Database, query: str) -> Any:
    with database.engine.begin() as connection:
        return connection.scalar(sa.text(query))


def stored_megabytes(database: Database) -> float:
    return scalar(database, "SELECT pg_database_size(current_database())") / 2**20
