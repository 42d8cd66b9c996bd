import os
import tempfile
import uuid
from datetime import UTC, datetime, timedelta
from pathlib import Path

import psycopg
import pytest
from psycopg.conninfo import make_conninfo
from support import MARKUP, add, append, free_port, run, running, wait_until_ready

from gaugecast.core.environment import Environment
from gaugecast.core.kind import DailyKind
from gaugecast.models.kinds import KIND_NAMES, kind_named
from gaugecast.store.database import open_database
from gaugecast.store.embedded import EmbeddedPostgres

ROOT = Path(__file__).parent.parent
# A year of them behind each test's worker would take the cores. Their own tests switch them on.
os.environ["GAUGECAST_REFORECAST"] = "false"


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """The long tests of whole services go first, so that the workers end together. A file's tests stay
    on one worker, and so do all files that need `all_kinds`, which is then built once."""
    shared = {item.path for item in items if "all_kinds" in item.fixturenames}
    items.sort(key=lambda item: item.path.parent.name not in ("service", "workers"))
    for item in items:
        own = f"{item.path.parent.name}-{item.path.stem}"
        item.add_marker(pytest.mark.xdist_group("all_kinds" if item.path in shared else own))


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
                # This server is never crashed, and syncing a hundred databases takes a minute.
                connection.execute("ALTER SYSTEM SET fsync = off")
                connection.execute("SELECT pg_reload_conf()")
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


@pytest.fixture(scope="session")
def all_kinds(new_database, tmp_path_factory):
    """The address of a database in which a small simulated network of each kind, named for it, has
    been published. One river gauge has a name that is markup."""
    url, today = new_database(), datetime.now(UTC)
    last_day = today.date() - timedelta(days=1)
    with open_database(Environment(database_url=url)) as database:
        for kind in map(kind_named, KIND_NAMES):
            folder = tmp_path_factory.mktemp(kind.name)
            kind.write_demo(folder, last_day=last_day)
            settings, stations = folder / "network.toml", folder / "stations.csv"
            if kind.name == "lake":
                quick = settings.read_text().replace(
                    "first_every = 6", "first_every = 20\nhorizons = 10"
                )
                settings.write_text(
                    f'models = ["gpbc-state", "persistence", "climatology"]\n{quick}'
                )
            if kind.name == "river":
                stations.write_text(stations.read_text().replace("River 1, gauge 1", MARKUP))
                append(
                    folder / "maintenance.csv", "station_id,start", f"g01,{last_day - timedelta(9)}"
                )
            add(database.engine, folder, kind=kind.name, now=today)
            for back in (2, 0) if isinstance(kind, DailyKind) else (0,):
                assert (
                    run(
                        database.engine, last_day - timedelta(back), name=kind.name, now=today
                    ).status
                    == "published"
                )
    return url


@pytest.fixture(scope="session")
def served(all_kinds):
    """The address of a real API process on that database."""
    port = free_port()
    variables = os.environ | {"GAUGECAST_DATABASE_URL": all_kinds}
    with running("serve", "--port", port, "--no-worker", "--no-scheduler", env=variables):
        wait_until_ready(url := f"http://127.0.0.1:{port}")
        yield url
