"""A network's inputs, into and out of the database."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from typing import Any

import orjson
import pandas as pd
import sqlalchemy as sa
from sqlalchemy.dialects.postgresql import distinct_on

from gaugecast.core.inputs import Inputs, Table
from gaugecast.core.kind import DailyKind
from gaugecast.core.spells import reports
from gaugecast.errors import InputError, NotFoundError
from gaugecast.models.lake.kind import LakeKind
from gaugecast.store.database import json_text
from gaugecast.store.networks import Network, network_by_id, touch
from gaugecast.store.runs import Run
from gaugecast.store.schema import documents, loads, networks, segments
from gaugecast.store.series import append_rows, current_rows, find_change, read_history
from gaugecast.store.spells import read_spells


@dataclass(frozen=True)
class Added:
    """How many rows of a table (or, of a document, versions) were `new` and `revised`."""

    new: int
    revised: int


def store_inputs(
    connection: sa.Connection,
    network: Network,
    origin: str | None,
    frames: Mapping[str, pd.DataFrame],
    new_documents: Mapping[str, Any],
    *,
    now: datetime,
) -> dict[str, Added]:
    """Store, as one load, whatever `origin` has not brought before. Returns what changed.

    `origin` is a source's name, or None for rows that were sent to the API.
    """
    network = network_by_id(connection, network.id, lock=True)
    tables = {table.name: table for table in network.kind.tables}
    series, bodies, added = {}, dict(new_documents), {}
    spells = {}
    for name, rows in frames.items():
        table = tables[name]
        if table.spells:
            if counts := _change_of_spells(connection, network, table, rows, origin, now):
                spells[name], added[name] = _as_lists(table.typed(rows)), counts
        elif not table.clock:
            bodies[name] = _as_lists(table.typed(rows))
        elif len((change := find_change(connection, network.id, table, rows, origin)).rows):
            series[name] = change.rows
            added[name] = Added(change.new, change.revised)
    for name, body in list(bodies.items()):
        before = _versions(connection, network, name).get(origin)
        if before == orjson.loads(json_text(body)):
            del bodies[name]
        else:
            count = len(frames[name]) if name in frames else 1
            added[name] = Added(count, 0) if before is None else Added(0, count)
    if not added:
        return {}
    touch(connection, network)
    load = loads.insert().values(network_id=network.id, origin=origin).returning(loads.c.id)
    load_id = connection.execute(load).scalar_one()
    for name, body in (bodies | spells).items():
        connection.execute(documents.insert().values(load_id=load_id, name=name, body=body))
    for name, rows in series.items():
        append_rows(connection, network.id, load_id, tables[name], rows)
    for name, rows in series.items():
        if variable := tables[name].variable:
            _note_newest(connection, network, variable.name, rows["date"].max().date(), now)
    if isinstance(network.kind, DailyKind) and "stations" in bodies:
        at_midnight = network.kind.reads_at_midnight(read_stations(connection, network))
        connection.execute(
            networks.update()
            .where(networks.c.id == network.id)
            .values(reads_at_midnight=at_midnight)
        )
    if not network.freezes and isinstance(kind := network.kind, LakeKind) and kind.freezes(frames):
        connection.execute(
            networks.update().where(networks.c.id == network.id).values(freezes=True)
        )
    return added


def _change_of_spells(
    connection: sa.Connection,
    network: Network,
    table: Table,
    rows: pd.DataFrame,
    origin: str | None,
    now: datetime,
) -> Added | None:
    """None if there is nothing to store."""
    if told := reports(rows):
        _check_not_future(table, date(1970, 1, 1) + timedelta(told[-1].day), now)
    before = read_spells(connection, network.id, table)
    after = table.joined(before, rows)
    differing = len(after) - len(after.merge(before))
    if origin is None and not differing:
        return None
    if origin and _versions(connection, network, table.name).get(origin) == orjson.loads(
        json_text(_as_lists(table.typed(rows)))
    ):
        return None
    new = max(len(after) - len(before), 0)
    return Added(new, differing - new)


def _as_lists(rows: pd.DataFrame) -> dict[str, list[Any]]:
    times = {name: rows[name].astype("str") for name in rows if rows[name].dtype.kind == "M"}
    return dict(rows.assign(**times).to_dict("list"))


def _check_not_future(table: Table, newest: date, now: datetime) -> None:
    # Tomorrow in UTC is already today east of Greenwich.
    if newest > now.astimezone(UTC).date() + timedelta(days=1):
        raise InputError(
            f"The table {table.name} has a reading dated "
            f"{newest}, which is in the future. Correct its date."
        )


def _note_newest(
    connection: sa.Connection, network: Network, variable: str, newest: date, now: datetime
) -> None:
    _check_not_future(network.daily_kind.readings(variable), newest, now)
    if newest > network.newest_readings.get(variable, date.min):
        moved = networks.c.newest_readings.concat({variable: newest.isoformat()})
        connection.execute(
            networks.update()
            .where(networks.c.id == network.id)
            .values(newest_readings=moved, newest_arrived_at=sa.func.clock_timestamp())
        )


def _versions(
    connection: sa.Connection, network: Network, name: str, last_load_id: int | None = None
) -> dict[str | None, Any]:
    """Each origin's latest version of a document, the newest last."""
    query = (
        sa.select(loads.c.id, loads.c.origin, documents.c.body)
        .join_from(documents, loads)
        .where(loads.c.network_id == network.id, documents.c.name == name)
        .ext(distinct_on(loads.c.origin))
        .order_by(loads.c.origin, loads.c.id.desc())
    )
    if last_load_id is not None:
        query = query.where(loads.c.id <= last_load_id)
    rows = sorted(connection.execute(query), key=lambda row: row.id)
    return {row.origin: row.body for row in rows}


def read_document(
    connection: sa.Connection, network: Network, name: str, last_load_id: int | None = None
) -> Any:
    """The newest version, or None."""
    return next(reversed(_versions(connection, network, name, last_load_id).values()), None)


def read_listing(
    connection: sa.Connection, network: Network, table: Table, last_load_id: int | None = None
) -> pd.DataFrame:
    """A table that is not a series: the rows of every origin, the newest winning a shared key."""
    if table.spells:
        return read_spells(connection, network.id, table, last_load_id)
    versions = _versions(connection, network, table.name, last_load_id).values()
    if not versions:
        return table.empty()
    rows = pd.concat([pd.DataFrame(body) for body in versions], ignore_index=True)
    return table.typed(
        table.typed(rows).drop_duplicates(list(table.key), keep="last", ignore_index=True)
    )


def read_stations(connection: sa.Connection, network: Network) -> pd.DataFrame:
    return read_listing(connection, network, network.kind.table("stations"))


def read_listings(connection: sa.Connection, network: Network) -> dict[str, pd.DataFrame]:
    """The tables that list stations, by name."""
    kind = network.kind
    names = {table.listed_in for table in kind.tables if table.listed_in}
    return {name: read_listing(connection, network, kind.table(name)) for name in names}


def check_station(connection: sa.Connection, network: Network, station_id: str) -> None:
    known = list(read_stations(connection, network)["station_id"])
    if station_id not in known:
        raise NotFoundError(
            f"The network {network.name} has no station {station_id!r}. Use one of its "
            f"{len(known)} ids, such as {', '.join(known[:3])} (leading zeros count)."
        )


def last_load(connection: sa.Connection, network: Network) -> int | None:
    return connection.scalar(
        sa.select(sa.func.max(loads.c.id)).where(loads.c.network_id == network.id)
    )


def arrivals_since(connection: sa.Connection, run: Run) -> dict[str, date | None]:
    """The tables and documents that have changed since `run` took its inputs, each with the first day
    that the change touches. That is None for those that have no clock."""
    # A run that never got as far as taking them is judged from when it was made.
    unseen = (
        loads.c.arrived_at > run.created_at
        if run.last_load_id is None
        else loads.c.id > run.last_load_id
    )
    later = sa.select(loads.c.id).where(loads.c.network_id == run.network_id, unseen)
    series = (
        sa.select(segments.c.table_name, sa.func.min(segments.c.first_date))
        .where(segments.c.load_id.in_(later))
        .group_by(segments.c.table_name)
    )
    others = sa.select(documents.c.name).where(documents.c.load_id.in_(later))
    return dict(connection.execute(series).all()) | dict.fromkeys(connection.scalars(others))


def read_inputs(
    connection: sa.Connection, network: Network, *, last_load_id: int | None = None
) -> Inputs:
    """The current inputs, or those that stood after a given load.

    A station that is no longer listed keeps its stored readings, but they are left out here.
    """
    tables = network.kind.tables
    frames = {
        t.name: read_listing(connection, network, t, last_load_id) for t in tables if not t.clock
    }
    for table in tables:
        if table.clock:
            history = read_history(connection, network.id, table, last_load_id=last_load_id)
            frames[table.name] = current_rows(table, history)[table.names]
        if (stations := table.listing(frames)) is not None:
            rows = frames[table.name]
            listed = rows["station_id"].isin(list(stations["station_id"]))
            frames[table.name] = rows if listed.all() else rows[listed].reset_index(drop=True)
    found = {
        name: document
        for name in network.kind.documents
        if (document := read_document(connection, network, name, last_load_id)) is not None
    }
    return Inputs(tables, frames, found)
