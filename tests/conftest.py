import os
import tempfile
import uuid
from pathlib import Path

import psycopg
import pytest
from psycopg.conninfo import make_conninfo

from gaugecast.environment import Environment
from gaugecast.store.database import open_database
from gaugecast.store.embedded import EmbeddedPostgres

ROOT = Path(__file__).parent.parent


@pytest.fixture(scope="session")
def reference_data():
    """The folder of other people's data (`data/`, `upstream/`), which the repository lacks."""
    folder = Path(os.environ.get("GAUGECAST_REFERENCE_DATA", ROOT.parent / "shared"))
    if not (folder / "data").is_dir():
        pytest.skip("no reference data: set GAUGECAST_REFERENCE_DATA")
    return folder


@pytest.fixture(scope="session")
def postgres():
    """The address of a real, private Postgres in which the database `template` is migrated."""
    with tempfile.TemporaryDirectory() as home:
        server = EmbeddedPostgres(Path(home))
        server.join()
        try:
            with psycopg.connect(server.conninfo, autocommit=True) as connection:
                connection.execute("CREATE DATABASE template")
            url = make_conninfo(server.conninfo, dbname="template")
            with open_database(Environment(database_url=url)):
                pass
            yield server.conninfo
        finally:
            server.leave()


@pytest.fixture(scope="session")
def new_database(postgres):
    """Makes a database, migrated or else empty, and returns its address."""

    def make(*, migrated=True):
        name = f"test_{uuid.uuid4().hex}"
        with psycopg.connect(postgres, autocommit=True) as connection:
            template = "template" if migrated else "template0"
            connection.execute(f"CREATE DATABASE {name} TEMPLATE {template}")
        return make_conninfo(postgres, dbname=name)

    return make


@pytest.fixture
def database_url(new_database, monkeypatch, tmp_path):
    """A fresh database, which commands started by the test use too."""
    url = new_database()
    monkeypatch.setenv("GAUGECAST_DATABASE_URL", url)
    monkeypatch.setenv("GAUGECAST_HOME", str(tmp_path / "home"))
    return url


@pytest.fixture
def engine(database_url):
    with open_database(Environment()) as database:
        yield database.engine
