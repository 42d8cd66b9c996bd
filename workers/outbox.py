"""Sending what waits in the outbox, and trying again what failed."""

import logging
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from datetime import timedelta
from typing import Any

import orjson
import sqlalchemy as sa

from gaugecast.store.alerts import SUBJECT_FIELDS
from gaugecast.store.networks import network_by_id
from gaugecast.store.schema import alerts
from workers.messages.dispatch import due_errands, run_errand
from workers.webhooks import post

_MOST_ATTEMPTS = 12
# Each is a process of 45 MB. Addresses that have been failing may take only half of the places.
_MESSAGES_AT_ONCE = 8
_SECONDS_BETWEEN_LOOKS = 2
_WAITING = alerts.c.due_at.is_not(None)
_log = logging.getLogger(__name__)


def send_alerts(engine: sa.Engine, *, patience: timedelta) -> None:
    """Send the messages and the webhooks' alerts that are due. After a failure the wait starts at
    `patience` and doubles.

    While a message is under way this goes on looking, so a server that hangs holds up nothing else.
    """
    under_way: dict[str, Future[bool]] = {}
    failed: set[str] = set()
    with ThreadPoolExecutor(_MESSAGES_AT_ONCE) as pool:
        while True:
            for errand in due_errands(engine):
                digest = errand.address.digest
                places = _MESSAGES_AT_ONCE // (2 if errand.recipient.attempts else 1)
                if digest not in failed and digest not in under_way and len(under_way) < places:
                    under_way[digest] = pool.submit(run_errand, engine, errand, patience)
            _post_alerts(engine, patience)
            if not under_way:
                return
            wait(under_way.values(), _SECONDS_BETWEEN_LOOKS, FIRST_COMPLETED)
            for digest in [digest for digest, errand in under_way.items() if errand.done()]:
                if not under_way.pop(digest).result():
                    failed.add(digest)


def _post_alerts(engine: sa.Engine, patience: timedelta) -> None:
    """The row stays locked while it is sent, so two workers never send it at once. A crash between
    the reply and the commit repeats it, under the same id."""
    failing: list[int] = []
    while True:
        with engine.begin() as connection:
            due = alerts.select().where(
                alerts.c.due_at <= sa.func.now(), alerts.c.network_id.not_in(failing)
            )
            due = due.order_by(alerts.c.id).limit(1).with_for_update(skip_locked=True)
            if (newest := connection.execute(due).first()) is None:
                return
            # What it replaces goes first, or a retried ending could follow a newer alert.
            first = alerts.select().where(
                alerts.c.id == _first_waiting(connection, newest), _WAITING
            )
            if (
                alert := connection.execute(first.with_for_update(skip_locked=True)).first()
            ) is None:
                failing.append(newest.network_id)  # Another worker is at it.
                continue
            webhook = network_by_id(connection, alert.network_id).config.webhook
            body = orjson.dumps({"id": alert.id, **alert.body})
            error = post(webhook, alert.id, body) if webhook else "The webhook was removed."
            again = error and alert.attempts + 1 < _MOST_ATTEMPTS
            retry_at = sa.func.now() + patience * 2**alert.attempts if again else None
            if again:
                held = alerts.update().where(alerts.c.id == newest.id)
                connection.execute(held.values(due_at=retry_at))
            connection.execute(
                alerts.update()
                .where(alerts.c.id == alert.id)
                .values(
                    attempts=alert.attempts + 1,
                    error=error,
                    sent_at=None if error else sa.func.now(),
                    due_at=retry_at,
                )
            )
        if error:
            failing.append(alert.network_id)
            _log.warning("alert %d was not sent: %s", alert.id, error)


def _first_waiting(connection: sa.Connection, alert: sa.Row[Any]) -> int:
    """The id of the oldest unsent alert on the same threshold and sensor, which may be its own."""
    subject = {name: alert.body[name] for name in SUBJECT_FIELDS}
    query = sa.select(sa.func.min(alerts.c.id)).where(
        alerts.c.network_id == alert.network_id, _WAITING, alerts.c.body.contains(subject)
    )
    return int(connection.execute(query).scalar_one())
