"""Scores, threshold probabilities, alerts, and a counter of each network's changes."""

from typing import Any

import sqlalchemy as sa
from alembic import op
from sqlalchemy.dialects.postgresql import ARRAY, JSONB

revision = "0003"
down_revision = "0002"
_TIME = sa.DateTime(timezone=True)


def _child_of(parent: str, table: str, *parts: Any) -> None:
    owner = sa.ForeignKey(f"{parent}s.id", name=f"{table}_{parent}_id_fkey", ondelete="CASCADE")
    op.create_table(table, sa.Column(f"{parent}_id", sa.BigInteger, owner, nullable=False), *parts)


def upgrade() -> None:
    op.add_column(
        "networks", sa.Column("changes", sa.BigInteger, nullable=False, server_default="0")
    )
    op.add_column("forecasts", sa.Column("dependence", sa.LargeBinary))
    _child_of(
        "forecast",
        "scores",
        sa.Column("until", sa.Date, nullable=False),
        sa.Column("cases", sa.LargeBinary, nullable=False),
        sa.PrimaryKeyConstraint("forecast_id", name="scores_pkey"),
    )
    _child_of(
        "run",
        "exceedances",
        sa.Column("id", sa.BigInteger, sa.Identity()),
        *(
            sa.Column(name, sa.Text, nullable=False)
            for name in ("threshold", "station_id", "direction", "status")
        ),
        *(
            sa.Column(name, sa.Double)
            for name in ("depth_m", "value", "probability", "alert_probability")
        ),
        sa.Column("daily", ARRAY(sa.Double), nullable=False),
        sa.Column("reason", sa.Text),
        sa.PrimaryKeyConstraint("id", name="exceedances_pkey"),
    )
    op.create_index("exceedances_run_id_station_id_index", "exceedances", ["run_id", "station_id"])
    _child_of(
        "network",
        "alerts",
        sa.Column("id", sa.BigInteger, sa.Identity()),
        sa.Column("reference_date", sa.Date, nullable=False),
        sa.Column("subject", sa.Text, nullable=False),
        sa.Column("body", JSONB, nullable=False),
        sa.Column("raised_at", _TIME, nullable=False, server_default=sa.text("now()")),
        sa.Column("attempts", sa.Integer, nullable=False, server_default="0"),
        sa.Column("due_at", _TIME),
        sa.Column("sent_at", _TIME),
        sa.Column("error", sa.Text),
        sa.PrimaryKeyConstraint("id", name="alerts_pkey"),
        sa.UniqueConstraint(
            "network_id",
            "reference_date",
            "subject",
            name="alerts_network_id_reference_date_subject_key",
        ),
    )
