"""How far each address of mail or chat has been told of a network."""

from datetime import timedelta
from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects.postgresql import insert

from gaugecast.store.networks import Network
from gaugecast.store.schema import recipients

Recipient = sa.Row[Any]


def known_recipients(connection: sa.Connection, network: Network) -> dict[str, Recipient]:
    """All that there have been, by digest. Each also says if it `is_sending` or `is_resting`."""
    query = sa.select(
        recipients,
        (recipients.c.sending_until > sa.func.now()).label("is_sending"),
        (recipients.c.retry_at > sa.func.now()).label("is_resting"),
    ).where(recipients.c.network_id == network.id)
    return {row.digest: row for row in connection.execute(query.order_by(recipients.c.label))}


def list_recipients(connection: sa.Connection, network: Network) -> list[Recipient]:
    """Those of the process that last looked for something to send."""
    return [row for row in known_recipients(connection, network).values() if row.label]


def note_recipient(
    connection: sa.Connection, network: Network, digest: str, **changes: Any
) -> None:
    connection.execute(
        insert(recipients)
        .values(network_id=network.id, digest=digest, **changes)
        .on_conflict_do_update(index_elements=["network_id", "digest"], set_=changes)
    )


def claim_turn(connection: sa.Connection, recipient: Recipient, lasting: timedelta) -> bool:
    """Whether the caller is the one to send to it, nobody having done so since it was read."""
    statement = _at_turn(recipient, recipient.turn).values(
        turn=recipient.turn + 1, sending_until=sa.func.now() + lasting
    )
    return connection.execute(statement).rowcount == 1


def end_turn(connection: sa.Connection, recipient: Recipient, **changes: Any) -> None:
    """Of the `recipient` as it was given to `claim_turn`."""
    statement = _at_turn(recipient, recipient.turn + 1)
    connection.execute(statement.values(turn=recipient.turn + 2, sending_until=None, **changes))


def _at_turn(recipient: Recipient, turn: int) -> sa.Update:
    return recipients.update().where(
        recipients.c.network_id == recipient.network_id,
        recipients.c.digest == recipient.digest,
        recipients.c.turn == turn,
    )
