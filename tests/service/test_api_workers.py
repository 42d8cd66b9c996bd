"""`serve --api-workers`, with real processes and the embedded database."""

import os
import re
import signal
from contextlib import contextmanager
from pathlib import Path

import httpx
import pytest
from support import free_port, running, wait_for, wait_until_ready

from gaugecast.core.environment import Environment
from gaugecast.errors import InputError
from gaugecast.store.database import open_database
from service.api_workers import check_connections
from workers.slots import held


@contextmanager
def two_api_workers(tmp_path, *options):
    """The first process, its address, and a function that gives the ids of the others so far."""
    port, log = free_port(), tmp_path / "log"
    arguments = "serve", "--port", port, "--api-workers", 2, *options

    def started():
        return [*map(int, re.findall(r"API process (\d+) started", log.read_text()))]

    with log.open("w") as file, running(*arguments, stderr=file, process_group=0) as first:
        wait_until_ready(url := f"http://127.0.0.1:{port}")
        yield first, url, started


def answered_without(first, url):
    first.send_signal(signal.SIGSTOP)
    try:
        return httpx.get(f"{url}/readyz", timeout=120).is_success
    finally:
        first.send_signal(signal.SIGCONT)


def has_ended(pid):
    """An orphan stays listed, as a zombie, in a container that has no init."""
    try:
        return ") Z " in Path(f"/proc/{pid}/stat").read_text()
    except OSError:
        return True


def test_a_dead_one_is_replaced_and_ctrl_c_stops_all(database_url, tmp_path):
    with two_api_workers(tmp_path) as (first, url, started):
        os.kill(wait_for(started)[0], signal.SIGKILL)
        wait_for(lambda: len(started()) == 2)
        assert answered_without(first, url)
        assert [len(held(tmp_path / "home", part)) for part in ("worker", "scheduler")] == [1, 1]
        os.killpg(first.pid, signal.SIGINT)
        assert first.wait(30) == 0 and has_ended(started()[1])
    log = (tmp_path / "log").read_text()
    assert log.count("an API process") == log.count("ended with status -9") == 1
    assert "Traceback" not in log


def test_killing_the_first_leaves_no_process_and_no_embedded_server(tmp_path, monkeypatch):
    monkeypatch.delenv("GAUGECAST_DATABASE_URL", raising=False)
    monkeypatch.setenv("GAUGECAST_HOME", str(tmp_path))
    with two_api_workers(tmp_path, "--no-worker", "--no-scheduler") as (first, url, started):
        wait_for(started)
        assert answered_without(first, url)
        assert (postgres := tmp_path / "postgres/data/postmaster.pid").exists()
        first.kill()
        first.wait()
        wait_for(lambda: has_ended(started()[0]), seconds=60)
    assert not postgres.exists()


def test_more_than_the_database_has_connections_for_are_refused(database_url):
    with open_database(Environment()) as database:
        check_connections(database, 5)
        with pytest.raises(InputError, match="Give at most 5"):
            check_connections(database, 6)
