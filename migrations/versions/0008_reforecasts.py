"""Reforecasts, and the sums of their scores."""

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects.postgresql import JSONB

revision = "0008"
down_revision = "0007"


def _owner() -> sa.Column[int]:
    parent = sa.ForeignKey("networks.id", ondelete="CASCADE")
    return sa.Column("network_id", sa.BigInteger, parent, primary_key=True)


def upgrade() -> None:
    time = sa.DateTime(timezone=True)
    op.create_table(
        "reforecasts",
        _owner(),
        sa.Column("variable", sa.Text, primary_key=True),
        sa.Column("reference_date", sa.Date, primary_key=True),
        sa.Column("recipe", sa.Text, nullable=False),
        sa.Column("code_version", sa.Text, nullable=False),
        sa.Column("status", sa.Text, nullable=False),
        sa.Column("attempts", sa.Integer, nullable=False, server_default="0"),
        sa.Column("tried_at", time, nullable=False, server_default=sa.text("now()")),
        sa.Column("error", sa.Text),
        sa.Column("model", sa.Text),
        sa.Column("weather_issued_at", time),
        sa.Column("notes", JSONB),
        sa.Column("numbers", sa.LargeBinary),
        sa.Column("scores", sa.LargeBinary),
        sa.Column("scored_until", sa.Date),
        sa.Column("unsettled", sa.LargeBinary),
    )
    op.create_table(
        "reforecast_sums",
        _owner(),
        sa.Column("variable", sa.Text, primary_key=True),
        sa.Column("model", sa.Text, primary_key=True),
        sa.Column("sums", sa.LargeBinary, nullable=False),
    )
