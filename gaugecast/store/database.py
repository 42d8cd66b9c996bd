"""Opening the database: the one at GAUGECAST_DATABASE_URL, or else the embedded one."""

import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from typing import Any

import orjson
import psycopg
import sqlalchemy as sa
from psycopg.adapt import AdaptersMap
from psycopg.conninfo import conninfo_to_dict, make_conninfo
from psycopg.types.json import set_json_dumps, set_json_loads

from gaugecast.environment import Environment
from gaugecast.errors import StoreError
from gaugecast.store.embedded import EmbeddedPostgres
from gaugecast.store.migrate import prepare_schema


@dataclass(frozen=True)
class Database:
    engine: sa.Engine
    conninfo: str = field(repr=False)


@contextmanager
def open_database(environment: Environment, *, upgrade: bool = False) -> Iterator[Database]:
    """An empty or embedded database is brought up to date; another only if `upgrade` is set."""
    with ExitStack() as stack:
        embedded = None
        if environment.database_url:
            conninfo = _conninfo(environment.database_url.get_secret_value())
        else:
            embedded = EmbeddedPostgres(environment.home)
            stack.callback(embedded.leave)
            embedded.join()
            conninfo = embedded.conninfo

        # SQLAlchemy's own JSON settings do not reach a connection that we make ourselves.
        adapters = AdaptersMap(psycopg.adapters)
        set_json_dumps(json_text, adapters)
        set_json_loads(orjson.loads, adapters)

        def connect() -> psycopg.Connection[Any]:
            try:
                return psycopg.connect(conninfo, context=adapters)
            except psycopg.OperationalError:
                if embedded is None:
                    raise
            embedded.join()  # Nobody else will restart an embedded server that has died.
            return psycopg.connect(conninfo, context=adapters)

        engine = sa.create_engine(
            "postgresql+psycopg://",
            creator=connect,
            pool_pre_ping=True,
            hide_parameters=True,
        )
        stack.callback(engine.dispose)
        try:
            prepare_schema(engine, upgrade=upgrade or embedded is not None)
        except sa.exc.OperationalError as error:
            raise StoreError(unreachable(error)) from None
        yield Database(engine, conninfo)


def unreachable(error: Exception) -> str:
    said = str(getattr(error, "orig", error))
    return (
        f"The database failed: {' '.join(said.split())}. "
        "Check that it is running and has disk space, and check GAUGECAST_DATABASE_URL."
    )


def json_text(value: Any) -> str:
    """JSON in which NaN and infinity, which Postgres refuses, are null."""
    return orjson.dumps(value, option=orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_NON_STR_KEYS).decode()


def driver(connection: sa.Connection) -> psycopg.Connection[Any]:
    """The psycopg connection that carries `connection`'s transaction, for COPY and the queue."""
    found = connection.connection.driver_connection
    assert isinstance(found, psycopg.Connection)
    return found


def _conninfo(url: str) -> str:
    try:
        parts = conninfo_to_dict(re.sub(r"^postgresql\+\w+://", "postgresql://", url))
    except psycopg.ProgrammingError:
        # The parser's own message would repeat the password.
        raise StoreError(
            "GAUGECAST_DATABASE_URL is not a Postgres address. "
            "Write it as postgresql://user:password@host:5432/database."
        ) from None
    return make_conninfo("", **{"connect_timeout": 10, **parts})
