"""Procrastinate's schema.

Its numbered migration files cannot be replayed in one transaction (one uses an enum value that
another adds), so this applies the installed version's whole schema and records that version as the
comment on `procrastinate_jobs`. A revision that moves to a later Procrastinate must apply only the
files that are newer than the recorded version, and then update the comment.
"""

from importlib.metadata import version

from alembic import op
from procrastinate.schema import SchemaManager

revision = "0001"
down_revision = None


def upgrade() -> None:
    op.execute(SchemaManager.get_schema())
    op.create_table_comment("procrastinate_jobs", version("procrastinate"))
