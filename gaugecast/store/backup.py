"""Backups: a zip of each table in Postgres's text form of COPY, with the schema's revision.

They need no program of the server's version, so they go between any two databases. An older backup is
loaded into its own schema and then migrated. The queue is left out; unfinished runs are queued again.
"""

import json
import os
import tempfile
import zipfile
import zlib
from pathlib import Path

import psycopg
import sqlalchemy as sa
from psycopg import sql

from gaugecast.errors import InputError
from gaugecast.store.database import driver
from gaugecast.store.migrate import current_revision, migrate, revisions
from gaugecast.store.schema import metadata

_FORMAT = 1
_MANIFEST = "gaugecast.json"
_SETTINGS = (
    "SET LOCAL DateStyle = ISO; SET LOCAL extra_float_digits = 3; SET LOCAL bytea_output = hex"
)


def _tables(connection: sa.Connection) -> dict[str, list[str]]:
    """Ours, with their columns, each after those that it refers to."""
    found = sa.MetaData()
    found.reflect(connection, only=lambda name, _: name in metadata.tables)
    return {table.name: list(table.columns.keys()) for table in found.sorted_tables}


def _copy(name: str, columns: list[str], direction: sql.SQL) -> sql.Composed:
    listed = sql.SQL(", ").join(map(sql.Identifier, columns))
    return sql.SQL("COPY {} ({}) {}").format(sql.Identifier(name), listed, direction)


def back_up(engine: sa.Engine, path: Path) -> None:
    """One consistent moment, while the service runs. `path` is whole or untouched, and private."""
    try:
        with tempfile.TemporaryDirectory(dir=path.parent) as folder:
            with (
                engine.connect().execution_options(isolation_level="REPEATABLE READ") as connection,
                zipfile.ZipFile(
                    draft := Path(folder) / "draft", "w", zipfile.ZIP_DEFLATED, compresslevel=1
                ) as archive,
            ):
                connection.exec_driver_sql(_SETTINGS)
                tables = _tables(connection)
                manifest = {
                    "format": _FORMAT,
                    "revision": current_revision(connection),
                    "tables": tables,
                }
                archive.writestr(_MANIFEST, json.dumps(manifest))
                for name, columns in tables.items():
                    statement = _copy(name, columns, sql.SQL("TO STDOUT"))
                    with (
                        driver(connection).cursor().copy(statement) as rows,
                        archive.open(name, "w", force_zip64=True) as file,
                    ):
                        file.writelines(rows)
            draft.chmod(0o600)
            with draft.open("rb") as written:
                os.fsync(written.fileno())
            draft.replace(path)
    except OSError as error:
        raise InputError(
            f"{path} cannot be written ({error.strerror}). Name another file, or free some space."
        ) from error


def restore(engine: sa.Engine, path: Path, *, replace: bool = False) -> None:
    """All or nothing. A database that has networks or keys is overwritten only if `replace` is set."""
    try:
        with zipfile.ZipFile(path) as archive, engine.begin() as connection:
            manifest = json.loads(archive.read(_MANIFEST))
            if manifest["format"] != _FORMAT or manifest["revision"] not in revisions():
                raise InputError(f"{path} was made by a newer Gaugecast. Install that one.")
            in_use = "SELECT EXISTS (SELECT FROM networks) OR EXISTS (SELECT FROM api_keys)"
            if not replace and connection.scalar(sa.text(in_use)):
                raise InputError(
                    "The database has networks or keys. Use an empty one, or give --replace."
                )
            _start_again(connection, manifest["revision"])
            connection.exec_driver_sql(_SETTINGS)
            for name, columns in _tables(connection).items():
                statement = _copy(name, manifest["tables"][name], sql.SQL("FROM STDIN"))
                with (
                    driver(connection).cursor().copy(statement) as rows,
                    archive.open(name) as file,
                ):
                    while piece := file.read(2**20):
                        rows.write(piece)
                if "id" in columns:
                    connection.exec_driver_sql(
                        f"SELECT setval(pg_get_serial_sequence('{name}', 'id'), max(id)) FROM {name}"
                    )
            migrate(connection, revisions()[-1])
            # So that an API that is still running drops what it has cached.
            connection.exec_driver_sql("UPDATE networks SET changes = changes + txid_current()")
    except InputError:
        raise
    except (
        OSError,
        ValueError,
        KeyError,
        TypeError,
        EOFError,
        zlib.error,
        zipfile.BadZipFile,
        psycopg.DataError,
        psycopg.IntegrityError,
    ) as error:
        raise InputError(
            f"{path} is not a whole backup ({str(error)[:200]}). Nothing was changed; use another file."
        ) from error


def _start_again(connection: sa.Connection, revision: str) -> None:
    """Leave the queue's schema, which is the first revision, and make ours anew."""
    connection.exec_driver_sql(f"DROP TABLE {', '.join(_tables(connection))} CASCADE")
    connection.exec_driver_sql("DELETE FROM procrastinate_jobs")
    connection.execute(
        sa.text("UPDATE alembic_version SET version_num = :first"), {"first": revisions()[0]}
    )
    migrate(connection, revision)
