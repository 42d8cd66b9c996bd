import subprocess
import sys
from pathlib import Path

import psycopg
import pytest

from gaugecast.errors import StoreError
from gaugecast.store import embedded, programs
from gaugecast.store.embedded import EmbeddedPostgres


def answers(server):
    try:
        psycopg.connect(server.conninfo).close()
    except psycopg.OperationalError:
        return False
    return True


def test_users_share_one_server_and_the_last_stops_it_even_after_a_kill(tmp_path):
    home = tmp_path / "it's a long, private folder's name" / ("x" * 80)
    home.mkdir(parents=True)
    home.parent.chmod(0o700)
    modes = {folder: folder.stat().st_mode for folder in (home, *home.parents)}
    killed = (
        "import os, sys, pathlib; from gaugecast.store.embedded import EmbeddedPostgres;"
        "EmbeddedPostgres(pathlib.Path(sys.argv[1])).join(); os.kill(os.getpid(), 9)"
    )
    assert subprocess.run([sys.executable, "-c", killed, home]).returncode == -9
    first, second = EmbeddedPostgres(home), EmbeddedPostgres(home)
    try:
        assert answers(first)
        first.join()
        second.join()
        first.leave()
        with psycopg.connect(second.conninfo) as connection:
            assert connection.execute("SHOW listen_addresses").fetchone() == ("",)
            assert Path(connection.info.host).stat().st_mode & 0o077 == 0
    finally:
        first.leave()
        second.leave()
    assert not answers(second)
    assert {folder: folder.stat().st_mode for folder in modes} == modes


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
def test_it_starts_when_a_killed_servers_process_id_has_gone_to_another_program(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(embedded, "_START_SECONDS", 20)
    server, left = EmbeddedPostgres(tmp_path), tmp_path / "postgres" / "data" / "postmaster.pid"
    server.join()
    files = {file: file.read_text() for file in (left, *tmp_path.glob("postgres/.s.*.lock"))}
    server.leave()
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE) as other:
        for file, text in files.items():
            file.write_text("\n".join([str(other.pid), *text.splitlines()[1:], ""]))
        try:
            server.join()
            assert answers(server)
        finally:
            server.leave()


def test_a_cluster_of_another_version_is_refused(tmp_path):
    (tmp_path / "postgres").mkdir(mode=0o700)
    (tmp_path / "postgres" / "data").mkdir()
    (tmp_path / "postgres" / "data" / "PG_VERSION").write_text("12\n")
    server = EmbeddedPostgres(tmp_path)
    with pytest.raises(StoreError, match="made by PostgreSQL 12"):
        server.join()
    server.leave()


@pytest.fixture
def only_on_path(monkeypatch, tmp_path):
    def choose(*folders):
        monkeypatch.setattr(programs.os, "get_exec_path", lambda env=None: [*folders, "/usr/bin"])
        monkeypatch.setattr(programs, "_DEBIAN", tmp_path)
        programs.postgres_programs.cache_clear()
        return programs.postgres_programs()

    yield choose
    programs.postgres_programs.cache_clear()


def test_the_systems_server_is_preferred_if_it_is_of_the_right_version(only_on_path, tmp_path):
    for version in ("15.9", "16.2", "160.1"):
        (tmp_path / version).mkdir()
        for name in ("postgres", "initdb", "pg_ctl"):
            (path := tmp_path / version / name).write_text(
                f"#!/bin/sh\necho '{name} (PostgreSQL) {version}'"
            )
            path.chmod(0o755)
    assert only_on_path(*sorted(tmp_path.iterdir())) == tmp_path / "16.2"
    assert only_on_path(tmp_path / "15.9", tmp_path / "160.1").parent != tmp_path


def test_data_made_with_the_wheels_server_open_with_the_systems(only_on_path, tmp_path):
    systems = programs.postgres_programs()
    if only_on_path() == systems:
        pytest.skip("there is only one PostgreSQL 16 here")
    for folders, query in (((), "CREATE TABLE t AS SELECT 7"), ((systems,), "TABLE t")):
        only_on_path(*folders)
        (server := EmbeddedPostgres(tmp_path / "home")).join()
        try:
            with psycopg.connect(server.conninfo) as connection:
                assert connection.execute(query).rowcount == 1
        finally:
            server.leave()
