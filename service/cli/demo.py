"""The command `demo`. It serves at once, and its networks take their first runs from the queue."""

import os
import re
import signal
import tempfile
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from gaugecast.errors import GaugecastError, NotFoundError
from gaugecast.models.kinds import KIND_NAMES, kind_named
from service.cli.serving import Host, Port
from service.cli.terminal import database, say

if TYPE_CHECKING:
    from sqlalchemy import Engine

    from gaugecast.core.kind import Kind
    from gaugecast.store.runs import Run

commands = typer.Typer()
# The river has most to show for the shortest wait. The lake's simulations would hold up the rest.
_KINDS = sorted(KIND_NAMES, key=lambda name: (name != "river", name == "lake"))
# It takes longer to compile than the rest of the river's run takes, so it joins in a second version.
_LATE_MODEL = "nngp"
_SCHEDULE = "\n[schedule]\ncatch_up_days = 0\nreforecast_days = 30\n"
_DOING = {"pull": "reading", "simulate": "simulating", "fit": "fitting models"}
_SECONDS_BETWEEN_LOOKS, _SECONDS_TO_STOP = 0.25, 3
_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)


@commands.command()
def demo(port: Port = 8000, host: Host = "127.0.0.1") -> None:
    """Serve example networks with simulated sensors, each as soon as it is made. Offline."""
    stop = threading.Event()
    with _signals_setting(stop):
        from gaugecast.core.environment import read_environment
        from service.processes import address, listen, run_parts

        listener = listen(host, port)
        # The jobs' own lines would bury the addresses.
        os.environ.setdefault("GAUGECAST_LOG_LEVEL", "warning")
        environment = read_environment()
        say(f"Starting the demo in {environment.home}")
        with database() as opened:
            networks = _Networks(opened.engine, environment.home / "demo", address(listener), stop)
            networks.make_first()
            if stop.is_set():
                return
            guide = threading.Thread(target=networks.make_rest_and_follow)
            guide.start()
            try:
                run_parts(opened, environment, listener=listener, scheduler=True, worker=True)
            finally:
                _catch_signals(stop)  # `run_parts` has put back Python's own handlers.
                stop.set()
                listener.close()
                guide.join()


def _catch_signals(stop: threading.Event) -> None:
    for number in _STOP_SIGNALS:
        signal.signal(number, lambda *_: stop.set())


@contextmanager
def _signals_setting(stop: threading.Event) -> Iterator[None]:
    """An interruption while the database starts or stops could leave its server running."""
    before = [signal.getsignal(number) for number in _STOP_SIGNALS]
    _catch_signals(stop)
    try:
        yield
    finally:
        for number, handler in zip(_STOP_SIGNALS, before, strict=True):
            signal.signal(number, handler)


class _Networks:
    """Makes the demo's networks in `folder`, and tells how they get on until `stop` is set."""

    def __init__(self, engine: "Engine", folder: Path, address: str, stop: threading.Event) -> None:
        self._engine, self._folder, self._address, self._stop = engine, folder, address, stop
        #: By network: the run that is awaited, and what it was last said to be doing.
        self._awaited: dict[str, int] = {}
        self._said: dict[str, str] = {}
        self._ready = 0

    def make_first(self) -> None:
        """Before the worker starts, so that it finds a job at once."""
        from workers.recovery import recover_runs

        # What an interrupted demo left would otherwise wait as if its worker might come back.
        recover_runs(self._engine, patience=timedelta(0))
        self._make(_KINDS[0], without=_LATE_MODEL)

    def make_rest_and_follow(self) -> None:
        _wait_for_an_answer(self._address)
        if self._stop.is_set():
            signal.raise_signal(signal.SIGTERM)  # It may have come before `run_parts` could hear.
            return
        pages = "".join(f"  {self._address}{path}\n" for path in ("/", "/docs", "/v1/networks"))
        print(
            f"\nThe demo is up. Its sensor readings are simulated. Open:\n{pages}"
            "Its networks appear there as they are made. Press Ctrl-C to stop.\n",
            flush=True,
        )
        for kind_name in _KINDS[1:]:
            self._make(kind_name)
            self._look()
        while self._awaited and not self._stop.wait(_SECONDS_BETWEEN_LOOKS):
            self._look()
        if not self._stop.is_set():
            made = f"{self._ready} of {len(_KINDS)} networks"
            print(f"\nThe demo is ready, with {made}: {self._address}/", flush=True)
            _add_model(self._engine, f"demo-{_KINDS[0]}", _LATE_MODEL)

    def _make(self, kind_name: str, without: str | None = None) -> None:
        from workers.pull import add_network

        if self._stop.is_set():
            return
        kind, name, now = kind_named(kind_name), f"demo-{kind_name}", datetime.now(UTC)
        last_day = now.date() - timedelta(days=0 if kind.demo_reads_at_midnight else 1)
        say(f"Making {name}, whose sensors are simulated, in {self._folder / name}")
        try:
            _write(kind, self._folder / name, last_day, without)
            add_network(self._engine, kind, self._folder / name, name, now=now)
            self._awaited[name] = _run_for(self._engine, name, now).id
        except (GaugecastError, OSError) as error:
            # Ctrl-C ends GLM too, which is no fault to report.
            if not self._stop.wait(_SECONDS_TO_STOP):
                say(f"Warning: {name} is left out. {error}")

    def _look(self) -> None:
        from gaugecast.store.inputs import read_stations
        from gaugecast.store.networks import network_named
        from gaugecast.store.runs import run_by_id

        if self._stop.is_set():
            return
        with self._engine.connect() as connection:
            for name, run_id in list(self._awaited.items()):
                run = run_by_id(connection, run_id)
                if run.status == "published":
                    stations = read_stations(connection, network_named(connection, name))
                    path = f"/v1/networks/{name}/stations/{stations['station_id'][0]}/forecast"
                    print(f"{name} is ready: {self._address}{path}", flush=True)
                    self._ready += 1
                    del self._awaited[name]
                elif run.status == "failed":
                    say(f"Warning: the run of {name} failed. {run.error}")
                    del self._awaited[name]
                else:
                    # A run that is queued again still has the step at which it was interrupted.
                    doing = run.error or (run.status == "running" and _DOING.get(run.step))
                    if doing and doing != self._said.get(name):
                        self._said[name] = doing
                        say(f"{name}: {doing}")


def _wait_for_an_answer(address: str) -> None:
    """The port is bound already, so the request waits until the server starts, or the port closes."""
    from http.client import HTTPConnection, HTTPException

    server = HTTPConnection(address.removeprefix("http://"), timeout=60)
    with suppress(OSError, HTTPException), closing(server):
        server.request("GET", "/healthz")
        server.getresponse()


def _write(kind: "Kind", folder: Path, last_day: date, without: str | None) -> None:
    """Aside at first, since the worker may be reading what an earlier demo left in `folder`."""
    from gaugecast.core.kind import DailyKind
    from gaugecast.models.registry import own_models
    from gaugecast.night.config import FILE_NAME

    folder.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".draft-", dir=folder.parent) as name:
        draft = Path(name)
        kind.write_demo(draft, last_day=last_day)
        if isinstance(kind, DailyKind):
            settings = (draft / FILE_NAME).read_text() + _SCHEDULE
            if without:
                models = [model for model in own_models(kind) if model != without]
                settings = f"models = {models}\n{settings}"
            (draft / FILE_NAME).write_text(settings)
        folder.mkdir(exist_ok=True)
        for path in list(draft.iterdir()):
            path.replace(folder / path.name)


def _run_for(engine: "Engine", name: str, now: datetime) -> "Run":
    """The network's run for as late a date as its data allow, queued unless it is or has been."""
    from gaugecast.store import runs
    from gaugecast.store.networks import network_named
    from workers.due import manual_day
    from workers.queue import defer_run

    while True:
        with engine.begin() as connection:
            network = network_named(connection, name)
            day = manual_day(network, None, now)
            made = runs.list_runs(connection, network, since=day)
            if sound := [run for run in made if run.status != "failed"]:
                return sound[-1]
            # If the scheduler has just claimed this version, the next turn finds it.
            version = max((run.version for run in made), default=0) + 1
            if run := runs.claim_run(connection, network, day, version, trigger="command"):
                defer_run(connection, run)
                return run


def _add_model(engine: "Engine", name: str, model: str) -> None:
    """Take away the line of `_write` that leaves it out, and queue a version unless one has it."""
    from gaugecast.night.config import FILE_NAME
    from gaugecast.store import runs
    from gaugecast.store.forecasts import find_forecast
    from gaugecast.store.networks import network_named
    from workers.queue import defer_run

    with suppress(NotFoundError), engine.begin() as connection:  # Its failure has been told.
        network = network_named(connection, name)
        settings, draft = network.folder / FILE_NAME, network.folder.parent / ".draft.toml"
        draft.write_text(re.sub(r"\Amodels = .*\n", "", settings.read_text()))
        draft.replace(settings)
        day = find_forecast(connection, network).run.reference_date
        try:
            find_forecast(connection, network, model=model)
        except NotFoundError:
            defer_run(connection, runs.add_run(connection, network, day, trigger="command"))
