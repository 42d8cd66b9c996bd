"""A run's threshold probabilities, and the alerts that follow from them."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date, timedelta
from typing import Any

import sqlalchemy as sa

from gaugecast.core.variables import Variable
from gaugecast.night.observed import IN_SERVICE_DAYS, is_crossed_anew
from gaugecast.night.thresholds import Crossing
from gaugecast.store.networks import Network
from gaugecast.store.readings import read_recent_readings
from gaugecast.store.runs import Run
from gaugecast.store.schema import alerts, exceedances, segments

Fields = Mapping[str, Any]
#: What an alert is about: a threshold's name, a variable, a station and a depth.
Subject = tuple[str, str, str, float | None]
SUBJECT_FIELDS = ("threshold", "variable", "station_id", "depth_m")


def crossing_fields(crossing: Crossing) -> dict[str, Any]:
    seen = crossing.observed
    return {
        "threshold": crossing.threshold.name,
        "variable": crossing.threshold.variable,
        "station_id": crossing.station_id,
        "depth_m": crossing.depth_m,
        "direction": crossing.threshold.direction,
        "value": crossing.value,
        "daily": [round(chance, 4) for chance in crossing.daily],
        "probability": crossing.any_time and round(crossing.any_time, 4),
        "alert_probability": crossing.threshold.alert_probability,
        "status": crossing.status,
        "reason": crossing.explanation,
        "observed": seen and {"date": str(seen.date), "value": seen.value, "doubt": seen.doubt},
    }


def store_exceedances(connection: sa.Connection, run: Run, found: Sequence[Crossing]) -> None:
    if found:
        connection.execute(
            exceedances.insert(), [crossing_fields(c) | {"run_id": run.id} for c in found]
        )


def read_exceedances(
    connection: sa.Connection, run: Run, variable: str | None = None, station_id: str | None = None
) -> list[dict[str, Any]]:
    query = exceedances.select().where(exceedances.c.run_id == run.id).order_by(exceedances.c.id)
    if variable is not None:
        query = query.where(exceedances.c.variable == variable)
    if station_id is not None:
        query = query.where(exceedances.c.station_id == station_id)
    return [dict(row) for row in connection.execute(query).mappings()]


def has_unjudged_crossing(
    connection: sa.Connection, network: Network, run: Run, last_day: date
) -> bool:
    """Whether a reading up to `last_day` has arrived since the published `run`, beyond a watched
    threshold that the run did not find in alert."""
    return any(
        _has_unjudged(connection, network, variable, run, last_day)
        for variable in network.variables
    )


def _has_unjudged(
    connection: sa.Connection, network: Network, variable: Variable, run: Run, last_day: date
) -> bool:
    watched = {t.name: t for t in network.thresholds_on(variable) if t.alert_probability}
    arrived = sa.exists().where(
        segments.c.load_id > run.last_load_id,
        segments.c.network_id == network.id,
        segments.c.table_name == network.daily_kind.readings(variable.name).name,
    )
    # Spells have no segments, and are few enough to be read every time.
    if not watched or not (variable.binary or connection.scalar(sa.select(arrived))):
        return False
    first = run.reference_date - timedelta(IN_SERVICE_DAYS)
    readings = read_recent_readings(connection, network, variable.name, first, last_day)
    readings["unseen"] = (readings["load_id"] > run.last_load_id) & (
        readings["date"].dt.date >= run.reference_date
    )
    stations = readings.groupby("station_id", observed=True)
    heard = set(readings["station_id"][readings["unseen"]])
    return any(
        is_crossed_anew(
            watched[row["threshold"]],
            row["depth_m"],
            row["value"],
            stations.get_group(row["station_id"]),
        )
        for row in read_exceedances(connection, run, variable.name)
        if row["threshold"] in watched and row["station_id"] in heard and row["status"] != "alert"
    )


def update_alerts(
    connection: sa.Connection, network: Network, run: Run, found: Sequence[Crossing]
) -> None:
    """Tell what has changed since people were last told. The caller holds the network's lock."""
    query = alerts.select().where(alerts.c.network_id == network.id, alerts.c.standing)
    standing = {subject_of(row.body): row for row in connection.execute(query)}
    about = {"network": network.name, "reference_date": str(run.reference_date)}
    units = {variable.name: variable.unit for variable in network.kind.variables}
    for fields, replaced in _news(found, standing):
        unit = units.get(fields["variable"], fields.get("unit"))
        if replaced:
            connection.execute(
                alerts.update().where(alerts.c.id == replaced.id).values(standing=False)
            )
        connection.execute(
            alerts.insert().values(
                network_id=network.id,
                reference_date=run.reference_date,
                body={**fields, **about, "unit": unit, "replaces": replaced and replaced.id},
                standing=fields["event"] == "raised",
                due_at=sa.func.now() if network.config.webhook else None,
            )
        )


def subject_of(fields: Fields) -> Subject:
    return tuple(fields[name] for name in SUBJECT_FIELDS)


def _is_doubted(fields: Fields) -> bool:
    return bool((fields.get("observed") or {}).get("doubt"))


def _news(
    found: Sequence[Crossing], standing: Mapping[Subject, sa.Row[Any]]
) -> Iterator[tuple[Fields, sa.Row[Any] | None]]:
    """Each message that is due, with the standing alert whose place it takes."""
    unjudged = dict(standing)
    for crossing in (each for each in found if each.threshold.alert_probability):
        fields = crossing_fields(crossing)
        told = unjudged.pop(subject_of(fields), None)
        if crossing.status == "clear":
            if told:
                yield fields | {"event": "ended"}, told
        elif crossing.status == "unknown" and crossing.merely_late:
            continue
        elif (
            told is None
            or told.body["status"] != crossing.status
            # Somebody may have dismissed the first message as a sensor's fault.
            or (_is_doubted(told.body) and not _is_doubted(fields))
        ):
            yield fields | {"event": "raised"}, told
    for told in unjudged.values():
        ending: dict[str, Any] = {
            "event": "ended",
            "status": "unknown",
            "daily": [],
            "probability": None,
            "reason": "The threshold, or its sensor, is not watched any more.",
            "observed": None,
        }
        yield told.body | ending, told


def list_alerts(
    connection: sa.Connection,
    network: Network,
    variable: str | None = None,
    *,
    limit: int,
    offset: int,
) -> tuple[list[sa.Row[Any]], int]:
    """The newest first, and how many there are."""
    ours = alerts.c.network_id == network.id
    if variable is not None:
        ours &= alerts.c.body["variable"].astext == variable
    query = alerts.select().where(ours).order_by(alerts.c.id.desc()).limit(limit).offset(offset)
    total = connection.execute(sa.select(sa.func.count()).where(ours)).scalar_one()
    return list(connection.execute(query)), total


def last_alert_id(connection: sa.Connection, network: Network) -> int:
    """0 if there is none. A network's alerts are added under its lock, so none can appear later
    with a lower id."""
    query = sa.select(sa.func.max(alerts.c.id)).where(alerts.c.network_id == network.id)
    return connection.scalar(query) or 0


def alerts_after(connection: sa.Connection, network: Network, alert_id: int) -> list[sa.Row[Any]]:
    """Those with a higher id and those that stand, the oldest first. `was` is the status of the
    alert that each replaced."""
    replaced = alerts.alias()
    query = (
        sa.select(alerts, replaced.c.body["status"].astext.label("was"))
        .outerjoin(replaced, replaced.c.id == alerts.c.body["replaces"].astext.cast(sa.BigInteger))
        .where(alerts.c.network_id == network.id, (alerts.c.id > alert_id) | alerts.c.standing)
    )
    return list(connection.execute(query.order_by(alerts.c.id)))
