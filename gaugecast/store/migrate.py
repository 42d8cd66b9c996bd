"""Bringing a database to this version's schema."""

from pathlib import Path

import sqlalchemy as sa

from gaugecast.errors import StoreError

# Found by place, because a user's own folder called `migrations` could shadow an import.
_MIGRATIONS = Path(__file__).parents[2] / "migrations"
_LOCK = 0x6761756765  # "gauge"


def revisions() -> list[str]:
    """In order. A revision is the number that starts its file's name, so that the usual check
    needs no Alembic."""
    return sorted(path.name[:4] for path in (_MIGRATIONS / "versions").glob("[0-9]*.py"))


def current_revision(connection: sa.Connection) -> str | None:
    exists = (
        "SELECT FROM pg_tables WHERE tablename = 'alembic_version' AND schemaname = current_schema"
    )
    if connection.execute(sa.text(exists)).first() is None:
        return None
    return connection.scalar(sa.text("SELECT version_num FROM alembic_version"))


def prepare_schema(engine: sa.Engine, *, upgrade: bool) -> None:
    """Make the schema in an empty database; migrate an older one only if `upgrade` is set."""
    known = revisions()
    with engine.begin() as connection:
        if current_revision(connection) == known[-1]:
            return
    with engine.begin() as connection:
        # Whoever waits here finds the work done.
        connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_LOCK)))
        current = current_revision(connection)
        if current is not None and current not in known:
            raise StoreError(
                f"The database has schema {current}, and this Gaugecast knows up to {known[-1]}. "
                "Install the newer Gaugecast that made it, or use another database."
            )
        if current not in (None, known[-1]) and not upgrade:
            raise StoreError(
                f"The database has schema {current}, and this Gaugecast needs {known[-1]}. "
                "Run `gaugecast db upgrade`."
            )
        migrate(connection, known[-1])


def migrate(connection: sa.Connection, revision: str) -> None:
    from alembic import command
    from alembic.config import Config

    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(_MIGRATIONS).replace("%", "%%"))
    command.upgrade(config, revision)
