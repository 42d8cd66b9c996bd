"""A run's threshold probabilities, and the alerts that follow from them."""

from collections.abc import Sequence
from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects.postgresql import insert

from gaugecast.store.networks import Network
from gaugecast.store.runs import Run
from gaugecast.store.schema import alerts, exceedances
from gaugecast.thresholds import Crossing


def crossing_fields(crossing: Crossing) -> dict[str, Any]:
    return {
        "threshold": crossing.threshold.name,
        "station_id": crossing.station_id,
        "depth_m": crossing.depth_m,
        "direction": crossing.threshold.direction,
        "value": crossing.value,
        "daily": [round(chance, 4) for chance in crossing.daily],
        "probability": crossing.any_time and round(crossing.any_time, 4),
        "alert_probability": crossing.threshold.alert_probability,
        "status": crossing.status,
        "reason": crossing.reason,
    }


def store_exceedances(connection: sa.Connection, run: Run, found: Sequence[Crossing]) -> None:
    if found:
        connection.execute(
            exceedances.insert(), [crossing_fields(c) | {"run_id": run.id} for c in found]
        )


def read_exceedances(
    connection: sa.Connection, run: Run, station_id: str | None = None
) -> list[dict[str, Any]]:
    query = exceedances.select().where(exceedances.c.run_id == run.id).order_by(exceedances.c.id)
    if station_id is not None:
        query = query.where(exceedances.c.station_id == station_id)
    return [dict(row) for row in connection.execute(query).mappings()]


def raise_alerts(
    connection: sa.Connection,
    network: Network,
    run: Run,
    replaced: Run | None,
    found: Sequence[Crossing],
) -> None:
    """Add an alert for each threshold that is not clear, unless it stood so in the run `replaced`."""

    def subject(fields: dict[str, Any]) -> str:
        return repr([fields[name] for name in ("threshold", "station_id", "depth_m", "status")])

    earlier = read_exceedances(connection, replaced) if replaced else []
    standing = {subject(fields) for fields in earlier if fields["alert_probability"]}
    about = {
        "network": network.name,
        "reference_date": str(run.reference_date),
        "unit": network.kind.unit,
    }
    for fields in map(crossing_fields, found):
        if (
            fields["alert_probability"]
            and fields["status"] != "clear"
            and subject(fields) not in standing
        ):
            statement = insert(alerts).values(
                network_id=network.id,
                reference_date=run.reference_date,
                subject=subject(fields),
                body=about | fields,
                due_at=sa.func.now() if network.config.webhook else None,
            )
            connection.execute(statement.on_conflict_do_nothing())


def list_alerts(
    connection: sa.Connection, network: Network, *, limit: int, offset: int
) -> tuple[list[sa.Row[Any]], int]:
    """The newest first, and how many there are."""
    ours = alerts.c.network_id == network.id
    query = alerts.select().where(ours).order_by(alerts.c.id.desc()).limit(limit).offset(offset)
    total = connection.execute(sa.select(sa.func.count()).where(ours)).scalar_one()
    return list(connection.execute(query)), total
