"""The tables. Every change here needs a migration."""

from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects.postgresql import ARRAY, JSONB

metadata = sa.MetaData(
    naming_convention={
        "pk": "%(table_name)s_pkey",
        "fk": "%(table_name)s_%(column_0_name)s_fkey",
        "uq": "%(table_name)s_%(column_0_N_name)s_key",
        "ix": "%(table_name)s_%(column_0_N_name)s_index",
    }
)
_TIME = sa.DateTime(timezone=True)


def _id() -> sa.Column[int]:
    return sa.Column("id", sa.BigInteger, sa.Identity(), primary_key=True)


def _needed(name: str, type_: Any, default: str | None = None) -> sa.Column[Any]:
    return sa.Column(name, type_, nullable=False, server_default=default and sa.text(default))


def _owner(name: str) -> sa.Column[int]:
    parent = sa.ForeignKey(f"{name}s.id", ondelete="CASCADE")
    return sa.Column(f"{name}_id", sa.BigInteger, parent, nullable=False)


networks = sa.Table(
    "networks",
    metadata,
    _id(),
    _needed("name", sa.Text),
    _needed("kind", sa.Text),
    _needed("folder", sa.Text),
    _needed("config", JSONB),
    _needed("created_at", _TIME, "now()"),
    # The last day with a reading, by variable.
    _needed("newest_readings", JSONB, "'{}'"),
    sa.Column("newest_arrived_at", _TIME),
    _needed("reads_at_midnight", sa.Boolean, "false"),
    _needed("freezes", sa.Boolean, "false"),
    _needed("poll_due_at", _TIME, "now()"),
    # Rises with whatever could change a reply, so that the API knows when its cache is old.
    _needed("changes", sa.BigInteger, "0"),
    sa.UniqueConstraint("name"),
)

sources = sa.Table(
    "sources",
    metadata,
    _owner("network"),
    _needed("name", sa.Text),
    _needed("cursor", JSONB, "'{}'"),
    _needed("pulled_at", _TIME),
    sa.Column("error", sa.Text),
    # The first of an unbroken series of pulls that failed.
    sa.Column("failing_since", _TIME),
    sa.PrimaryKeyConstraint("network_id", "name"),
)

# One arrival of data. Nothing that belongs to a load is ever changed.
loads = sa.Table(
    "loads",
    metadata,
    _id(),
    _owner("network"),
    sa.Column("origin", sa.Text),
    _needed("arrived_at", _TIME, "clock_timestamp()"),
    sa.Index(None, "network_id", "id"),
)

# The rows of one series that one load added or revised; `store.series` gives the format.
segments = sa.Table(
    "segments",
    metadata,
    _id(),
    _owner("network"),
    _owner("load"),
    _needed("table_name", sa.Text),
    _needed("labels", ARRAY(sa.Text)),
    _needed("columns", ARRAY(sa.Text)),
    _needed("first_date", sa.Date),
    _needed("last_date", sa.Date),
    _needed("rows", sa.LargeBinary),
    sa.Index(None, "network_id", "table_name", "labels"),
    sa.Index(None, "load_id"),
)

# Whole versions of JSON documents and of the tables that are not series.
documents = sa.Table(
    "documents",
    metadata,
    _owner("load"),
    _needed("name", sa.Text),
    _needed("body", sa.JSON),
    sa.PrimaryKeyConstraint("load_id", "name"),
)

flags = sa.Table(
    "flags",
    metadata,
    _id(),
    _owner("network"),
    _needed("station_id", sa.Text),
    sa.Column("depth_m", sa.Double),
    _needed("date", sa.Date),
    _needed("reason", sa.Text),
    _needed("variable", sa.Text),
    sa.Index(None, "network_id", "station_id"),
)

runs = sa.Table(
    "runs",
    metadata,
    _id(),
    _owner("network"),
    _needed("reference_date", sa.Date),
    _needed("version", sa.Integer),
    _needed("trigger", sa.Text),
    _needed("status", sa.Text, "'queued'"),
    sa.Column("step", sa.Text),
    _needed("attempts", sa.Integer, "0"),
    _needed("created_at", _TIME, "clock_timestamp()"),
    sa.Column("started_at", _TIME),
    sa.Column("finished_at", _TIME),
    sa.Column("error", sa.Text),
    sa.Column("newest_reading", sa.Date),
    sa.Column("last_load_id", sa.BigInteger),
    sa.Column("code_version", sa.Text),
    sa.Column("default_model", sa.Text),
    _needed("settings", JSONB, "'{}'"),
    _needed("steps", JSONB, "'{}'"),
    _needed("warnings", ARRAY(sa.Text), "'{}'"),
    sa.Column("started_from_id", sa.BigInteger),
    # Why each variable that it could not forecast failed.
    _needed("failed_variables", JSONB, "'{}'"),
    sa.Column("thresholds", JSONB),
    # By the scheduler's clock, which spaces its reruns.
    sa.Column("due_at", _TIME),
    # This key is what makes a run happen once, however many schedulers there are.
    sa.UniqueConstraint("network_id", "reference_date", "version"),
)

forecasts = sa.Table(
    "forecasts",
    metadata,
    _id(),
    _owner("run"),
    _needed("model", sa.Text),
    _needed("horizons", sa.Integer),
    _needed("levels", ARRAY(sa.Double)),
    _needed("warnings", ARRAY(sa.Text)),
    _needed("station_warnings", JSONB),
    _needed("diagnostics", JSONB),
    sa.Column("state", sa.LargeBinary),
    sa.Column("dependence", sa.LargeBinary),
    _needed("losses", JSONB, "'[]'"),
    sa.Column("weather_issued_at", _TIME),
    _needed("variable", sa.Text),
    # The run's default forecast of its variable.
    _needed("lead", sa.Boolean, "false"),
    sa.Column("carried", sa.LargeBinary),
    sa.UniqueConstraint("run_id", "variable", "model"),
)

# One sensor's forecast: mean[horizon], sd[horizon], quantiles[horizon][level].
sensor_forecasts = sa.Table(
    "sensor_forecasts",
    metadata,
    _owner("forecast"),
    _needed("station_id", sa.Text),
    _needed("position", sa.Integer),
    sa.Column("depth_m", sa.Double),
    _needed("mean", ARRAY(sa.REAL)),
    _needed("sd", ARRAY(sa.REAL)),
    _needed("quantiles", ARRAY(sa.REAL, dimensions=2)),
    # Of a lead forecast of flow; `night.flood_chances` gives the rows.
    sa.Column("floods", JSONB),
    sa.PrimaryKeyConstraint("forecast_id", "station_id", "position"),
)

# A forecast's scores on the readings up to `until`; `verify.skill` gives the arrays.
scores = sa.Table(
    "scores",
    metadata,
    _owner("forecast"),
    _needed("until", sa.Date),
    _needed("cases", sa.LargeBinary),
    sa.PrimaryKeyConstraint("forecast_id"),
)

exceedances = sa.Table(
    "exceedances",
    metadata,
    _id(),
    _owner("run"),
    *(_needed(name, sa.Text) for name in ("threshold", "station_id", "direction", "status")),
    *(
        sa.Column(name, sa.Double)
        for name in ("depth_m", "value", "probability", "alert_probability")
    ),
    _needed("daily", ARRAY(sa.Double)),
    sa.Column("reason", sa.Text),
    sa.Column("observed", JSONB),
    _needed("variable", sa.Text),
    sa.Index(None, "run_id", "station_id"),
)

# Also the webhooks' outbox: a row is sent while it has a `due_at`.
alerts = sa.Table(
    "alerts",
    metadata,
    _id(),
    _owner("network"),
    _needed("reference_date", sa.Date),
    _needed("body", JSONB),
    _needed("raised_at", _TIME, "now()"),
    _needed("attempts", sa.Integer, "0"),
    sa.Column("due_at", _TIME),
    sa.Column("sent_at", _TIME),
    sa.Column("error", sa.Text),
    # The last word on its threshold and sensor, which has not ended.
    _needed("standing", sa.Boolean, "false"),
    sa.Index(None, "network_id", "standing"),
)

# How far an address of mail or chat has been told of a network. The address itself is never stored.
recipients = sa.Table(
    "recipients",
    metadata,
    _owner("network"),
    _needed("digest", sa.Text),
    # Null while the address is not in the environment.
    sa.Column("label", sa.Text),
    # The id of the last alert that it need not hear of. Null if it hears only of faults.
    sa.Column("told_until", sa.BigInteger),
    # It has been told of the alerts that stood before that one.
    _needed("caught_up", sa.Boolean, "false"),
    _needed("told_faults", JSONB, "'{}'"),
    # Apprise understands the address.
    _needed("understood", sa.Boolean, "false"),
    # Rises with each attempt, so that of two workers only one makes it.
    _needed("turn", sa.BigInteger, "0"),
    sa.Column("sending_until", _TIME),
    sa.Column("sent_at", _TIME),
    _needed("attempts", sa.Integer, "0"),
    sa.Column("error", sa.Text),
    # What failed to be sent, and when that is tried again. Other news does not wait.
    sa.Column("failed_news", sa.Text),
    sa.Column("retry_at", _TIME),
    sa.PrimaryKeyConstraint("network_id", "digest"),
)

reforecasts = sa.Table(
    "reforecasts",
    metadata,
    _owner("network"),
    _needed("variable", sa.Text),
    _needed("reference_date", sa.Date),
    # The default model and its settings.
    _needed("recipe", sa.Text),
    _needed("code_version", sa.Text),
    # waiting, running, made, or refused by the data or the models.
    _needed("status", sa.Text),
    # Counted as they begin, and taken back unless the process ends on this date.
    _needed("attempts", sa.Integer, "0"),
    _needed("tried_at", _TIME, "now()"),
    sa.Column("error", sa.Text),
    # The default model, or its stand-in.
    sa.Column("model", sa.Text),
    sa.Column("weather_issued_at", _TIME),
    # Its warnings, station_warnings and losses.
    sa.Column("notes", JSONB),
    # These three are `squeezed`, by model: the forecast to serve, `thinned`; each model's `Scored`;
    # and each model's whole forecast, for as long as readings may come to score it on.
    sa.Column("numbers", sa.LargeBinary),
    sa.Column("scores", sa.LargeBinary),
    sa.Column("scored_until", sa.Date),
    sa.Column("unsettled", sa.LargeBinary),
    sa.PrimaryKeyConstraint("network_id", "variable", "reference_date"),
)

# The sum over `reforecasts.scores`, so that a reply need not read a year; `verify.skill` gives the arrays.
reforecast_sums = sa.Table(
    "reforecast_sums",
    metadata,
    _owner("network"),
    _needed("variable", sa.Text),
    _needed("model", sa.Text),
    _needed("sums", sa.LargeBinary),
    sa.PrimaryKeyConstraint("network_id", "variable", "model"),
)

simulations = sa.Table(
    "simulations",
    metadata,
    sa.Column("key", sa.Text, primary_key=True),
    _needed("value", sa.LargeBinary),
    _needed("created_at", _TIME, "now()"),
    # The network and reference date that last asked for it. Any network may use it.
    sa.Column("network_id", sa.BigInteger, sa.ForeignKey("networks.id", ondelete="SET NULL")),
    sa.Column("used_for", sa.Date),
)

api_keys = sa.Table(
    "api_keys",
    metadata,
    _id(),
    _needed("name", sa.Text),
    _needed("digest", sa.Text),
    _needed("scope", sa.Text),
    _needed("created_at", _TIME, "now()"),
    sa.Column("revoked_at", _TIME),
    sa.UniqueConstraint("digest"),
)
