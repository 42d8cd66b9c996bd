"""Who has been told what by mail or chat, and since when a source has been failing."""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects.postgresql import JSONB

revision = "0009"
down_revision = "0008"


def upgrade() -> None:
    time = sa.DateTime(timezone=True)
    op.add_column("sources", sa.Column("failing_since", time))
    # Nothing is known of the pulls before the last.
    op.execute("UPDATE sources SET failing_since = pulled_at WHERE error IS NOT NULL")
    op.create_table(
        "recipients",
        sa.Column("network_id", sa.BigInteger, nullable=False),
        sa.Column("digest", sa.Text, nullable=False),
        sa.Column("label", sa.Text),
        sa.Column("told_until", sa.BigInteger),
        sa.Column("caught_up", sa.Boolean, nullable=False, server_default="false"),
        sa.Column("told_faults", JSONB, nullable=False, server_default="{}"),
        sa.Column("understood", sa.Boolean, nullable=False, server_default="false"),
        sa.Column("turn", sa.BigInteger, nullable=False, server_default="0"),
        sa.Column("sending_until", time),
        sa.Column("sent_at", time),
        sa.Column("attempts", sa.Integer, nullable=False, server_default="0"),
        sa.Column("error", sa.Text),
        sa.Column("failed_news", sa.Text),
        sa.Column("retry_at", time),
        sa.PrimaryKeyConstraint("network_id", "digest", name="recipients_pkey"),
        sa.ForeignKeyConstraint(
            ["network_id"], ["networks.id"], name="recipients_network_id_fkey", ondelete="CASCADE"
        ),
    )
