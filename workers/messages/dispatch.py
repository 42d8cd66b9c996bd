"""Finding the recipients who have something to hear, and recording what became of it."""

import logging
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

import sqlalchemy as sa

from gaugecast.store.alerts import last_alert_id
from gaugecast.store.networks import Network, all_networks, network_by_id
from gaugecast.store.recipients import (
    Recipient,
    claim_turn,
    end_turn,
    known_recipients,
    note_recipient,
)
from gaugecast.store.runs import UNFINISHED
from gaugecast.store.schema import runs
from workers.messages import courier
from workers.messages.addresses import Address, addresses_of
from workers.messages.faults import FaultNews, current_faults, fault_news
from workers.messages.message import Message
from workers.messages.news import alert_news, message_of

_LONGEST_WAIT = timedelta(hours=1)
# Missed nights are made up one after another. A message waits for the last, but no longer than this.
_CATCHING_UP = timedelta(minutes=10)
_log = logging.getLogger(__name__)


class Errand(NamedTuple):
    """Without a `message`, the address is only checked. `news` tells one message from another."""

    network: Network
    address: Address
    recipient: Recipient
    message: Message | None
    news: str
    last_alert_id: int
    faults: FaultNews


def due_errands(engine: sa.Engine) -> list[Errand]:
    """Those to addresses that have been failing come last."""
    with engine.connect() as connection:
        networks = all_networks(connection)
    errands: list[Errand] = []
    for network in networks:
        try:
            if addresses := _enrolled(engine, network):
                errands += _errands(engine, network, addresses)
        except Exception:
            _log.exception("the messages of %s could not be written", network.name)
    return sorted(errands, key=lambda errand: (errand.recipient.attempts, not errand.message))


def _enrolled(engine: sa.Engine, network: Network) -> list[Address]:
    """The network's addresses, each of which now has its row, as has each variable that is unset."""
    with engine.begin() as connection:
        known = known_recipients(connection, network)
        addresses, unset = addresses_of(
            network.config.notify,
            had_alerts=any(row.told_until is not None for row in known.values()),
            had_any=any(row.turn for row in known.values()),
        )
        wanted: dict[str, dict[str, Any]] = {digest: {"label": None} for digest in known}
        wanted |= {name: {"label": name, "error": error} for name, error in unset.items()}
        for address in addresses:
            row, values = known.get(address.digest), dict[str, Any](label=address.label)
            if not address.alerts:
                values["told_until"] = None
            elif row is None or row.told_until is None:
                # It hears of those that stand, and nothing of the rest.
                values |= {"told_until": last_alert_id(connection, network), "caught_up": False}
            wanted[address.digest] = values
        changed = {
            digest: values
            for digest, values in wanted.items()
            if digest not in known or not values.items() <= _plain(known[digest]).items()
        }
        if changed:
            network_by_id(connection, network.id, lock=True)
            if known_recipients(connection, network) != known:
                return []  # Another worker was first.
        for digest, values in changed.items():
            note_recipient(connection, network, digest, **values)
            if digest in unset:
                _log.warning("messages of %s, %s: %s", network.name, digest, unset[digest])
    return addresses


def _plain(row: Recipient) -> dict[str, Any]:
    return {name: getattr(row, name) for name in ("label", "error", "told_until", "caught_up")}


def _errands(engine: sa.Engine, network: Network, addresses: list[Address]) -> Iterator[Errand]:
    now = datetime.now(UTC)
    # One moment, so that a run that is published meanwhile is told whole or not at all.
    with engine.connect().execution_options(isolation_level="REPEATABLE READ") as connection:
        if _is_catching_up(connection, network):
            return
        known, last_id = known_recipients(connection, network), last_alert_id(connection, network)
        current = current_faults(connection, network, now)
        for address in addresses:
            if (row := known.get(address.digest)) is None or row.is_sending:
                continue
            heard = (current, row.told_faults) if address.faults else ({}, {})
            faults = fault_news(network, *heard)
            marks = sorted((key, fault.mark) for key, fault in faults.new.items())
            news = str([address.alerts and last_id, marks, sorted(faults.over)])
            if row.is_resting and row.failed_news == news:
                continue
            alerts = None
            if row.told_until is not None and (last_id > row.told_until or not row.caught_up):
                alerts = alert_news(connection, network, row.told_until, row.caught_up, now)
            message = message_of(network, alerts, faults)
            if message or not row.understood:
                yield Errand(network, address, row, message, news, last_id, faults)


def _is_catching_up(connection: sa.Connection, network: Network) -> bool:
    ours = runs.c.network_id == network.id
    last_day = sa.select(sa.func.max(runs.c.reference_date)).where(ours, ~UNFINISHED)
    later = sa.exists().where(
        ours,
        UNFINISHED,
        runs.c.reference_date > last_day.correlate(None).scalar_subquery(),
        runs.c.created_at > sa.func.now() - _CATCHING_UP,
    )
    return bool(connection.scalar(sa.select(later)))


def run_errand(engine: sa.Engine, errand: Errand, patience: timedelta) -> bool:
    """Returns False if the address failed. The wait then starts at `patience` and doubles.

    No connection is held meanwhile. A crash between the server's reply and the record repeats the
    message, once the claim has run out.
    """
    network, row = errand.network, errand.recipient
    with engine.begin() as connection:
        if not claim_turn(connection, row, timedelta(seconds=3 * courier.TIME_LIMIT_SECONDS)):
            return True
    outcome = courier.deliver(errand.address.url, errand.message)
    changes: dict[str, Any] = {"error": outcome.error, "understood": outcome.understood}
    if outcome.taken:
        changes |= {"attempts": 0, "retry_at": None, "failed_news": None, "caught_up": True}
        changes["told_faults"] = errand.faults.told
        if row.told_until is not None:
            changes["told_until"] = errand.last_alert_id
        if errand.message:
            changes["sent_at"] = sa.func.now()
            _log.info("a message of %s was sent to %s", network.name, errand.address.label)
    else:
        wait = min(patience * 2 ** min(row.attempts, 20), _LONGEST_WAIT)
        changes |= {"attempts": row.attempts + 1, "retry_at": sa.func.now() + wait}
        changes["failed_news"] = errand.news
        # It may have arrived all the same, so the end of these faults is owed too.
        changes["told_faults"] = row.told_faults | dict.fromkeys(errand.faults.new)
    if outcome.error:
        _log.warning("messages of %s, %s: %s", network.name, errand.address.label, outcome.error)
    with engine.begin() as connection:
        end_turn(connection, row, **changes)
    return outcome.taken
