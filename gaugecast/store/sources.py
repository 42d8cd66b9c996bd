"""Where each of a network's sources left off."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects.postgresql import insert

from gaugecast.store.schema import sources


def source_states(connection: sa.Connection, network_id: int) -> dict[str, sa.Row[Any]]:
    """Rows with `cursor`, `pulled_at`, the last pull's `error` and `failing_since`, by name."""
    query = sources.select().where(sources.c.network_id == network_id).order_by(sources.c.name)
    return {row.name: row for row in connection.execute(query)}


def note_pull(
    connection: sa.Connection,
    network_id: int,
    name: str,
    now: datetime,
    *,
    cursor: Mapping[str, Any] | None = None,
    error: str | None = None,
) -> None:
    """Record a pull. One that failed has no `cursor`, and leaves the earlier one in place."""
    changes: dict[str, Any] = {"pulled_at": now, "error": error}
    if cursor is not None:
        changes["cursor"] = cursor
    since = {"failing_since": sa.func.coalesce(sources.c.failing_since, now) if error else None}
    connection.execute(
        insert(sources)
        .values(network_id=network_id, name=name, failing_since=now if error else None, **changes)
        .on_conflict_do_update(index_elements=["network_id", "name"], set_=changes | since)
    )
