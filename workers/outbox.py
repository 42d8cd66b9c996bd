"""Sending what waits in the outbox, and trying again what failed."""

import logging
from datetime import timedelta

import orjson
import sqlalchemy as sa

from gaugecast.store.networks import network_by_id
from gaugecast.store.schema import alerts
from workers.webhooks import post

_MOST_ATTEMPTS = 12
_log = logging.getLogger(__name__)


def send_alerts(engine: sa.Engine, *, patience: timedelta) -> None:
    """Send the alerts that are due. After a failure the wait starts at `patience` and doubles.

    The row stays locked while it is sent, so two workers never send it at once. A crash between the
    reply and the commit repeats it, under the same id.
    """
    failing: list[int] = []
    while True:
        with engine.begin() as connection:
            due = alerts.select().where(
                alerts.c.due_at <= sa.func.now(), alerts.c.network_id.not_in(failing)
            )
            due = due.order_by(alerts.c.id).limit(1).with_for_update(skip_locked=True)
            if (alert := connection.execute(due).first()) is None:
                return
            webhook = network_by_id(connection, alert.network_id).config.webhook
            body = orjson.dumps({"id": alert.id, **alert.body})
            error = post(webhook, alert.id, body) if webhook else "The webhook was removed."
            again = error and alert.attempts + 1 < _MOST_ATTEMPTS
            connection.execute(
                alerts.update()
                .where(alerts.c.id == alert.id)
                .values(
                    attempts=alert.attempts + 1,
                    error=error,
                    sent_at=None if error else sa.func.now(),
                    due_at=sa.func.now() + patience * 2**alert.attempts if again else None,
                )
            )
        if error:
            failing.append(alert.network_id)
            _log.warning("alert %d was not sent: %s", alert.id, error)
