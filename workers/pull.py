"""Taking in new data: when a network is added, between runs, and at the start of each run."""

from dataclasses import dataclass, field
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from gaugecast.core.kind import DailyKind, Kind
from gaugecast.errors import GaugecastError, InputError
from gaugecast.ingest.files.consistency import check_inputs, check_listed
from gaugecast.ingest.plausibility import mostly_flagged
from gaugecast.ingest.screening import screen
from gaugecast.ingest.sources.registry import pull_from
from gaugecast.ingest.sources.source import UNFINISHED, Delivery, Pull, Source
from gaugecast.night.config import read_config
from gaugecast.night.gather import pull_in_turn
from gaugecast.store.inputs import Added, read_inputs, read_listings, store_inputs
from gaugecast.store.networks import Network, all_networks, check_name, register
from gaugecast.store.sources import note_pull, source_states

# For a source that failed or owes history. Quotas are by the hour, so sooner would gain little.
_RETRY_MINUTES = 60


@dataclass
class Pulled:
    """What each source `added`, by table, why each failed in whole or in part, and what was left
    out."""

    added: dict[str, dict[str, Added]] = field(default_factory=dict)
    errors: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def add_network(engine: sa.Engine, kind: Kind, folder: Path, name: str, *, now: datetime) -> Pulled:
    """Register a network and load what is new in its folder and sources, all or nothing.

    A source other than the folder may fail, provided that the rest make a whole network.
    """
    check_name(name)
    folder = folder.resolve()
    config = read_config(kind, folder)
    kind = config.extended(kind)
    with engine.connect() as connection:
        known = [network for network in all_networks(connection) if network.name == name]
        states = source_states(connection, known[0].id) if known else {}
        listings = read_listings(connection, known[0]) if known else {}
    pulled, deliveries = Pulled(), {}
    cursors = {label: state.cursor for label, state in states.items()}
    for source, delivery in pull_in_turn(kind, folder, config, now, cursors, listings):
        if isinstance(delivery, Delivery):
            deliveries[source.label] = delivery
            if delivery.error:
                pulled.errors[source.label] = delivery.error
            pulled.warnings += delivery.warnings
        elif source in config.sources:
            pulled.errors[source.label] = str(delivery)
        else:
            raise delivery
    with engine.begin() as connection:
        network = register(connection, name, kind, folder, config)
        for label, delivery in deliveries.items():
            pulled.added[label] = _store(connection, network, label, delivery, now)
        for label, failure in pulled.errors.items():
            note_pull(connection, network.id, label, now, error=failure)
        try:
            check_inputs(kind, inputs := read_inputs(connection, network))
        except InputError as error:
            failures = [f"The source {label} failed: {why}" for label, why in pulled.errors.items()]
            raise InputError(" ".join([*failures, str(error)])) from error
    if isinstance(kind, DailyKind):
        pulled.warnings += mostly_flagged(*screen(kind, inputs))
    return pulled


def pull_sources(
    engine: sa.Engine, network: Network, *, now: datetime, only_due: bool = False
) -> Pulled:
    """Pull each source in a transaction of its own, so that one that fails holds up no other."""
    pulled = Pulled()
    try:
        network = with_current_config(engine, network)
    except GaugecastError as error:
        pulled.errors["folder"] = str(error)
    with engine.connect() as connection:
        states = source_states(connection, network.id)
    for source in network.config.all_sources:
        label, state = source.label, states.get(source.label)
        if only_due and state and now < _next_pull(source, state):
            continue
        if label not in pulled.errors:
            try:
                with engine.connect() as connection:
                    listings = read_listings(connection, network)
                cursor, files = state.cursor if state else {}, network.config.files
                delivery = pull_from(
                    source,
                    Pull(
                        network.kind,
                        network.folder,
                        now,
                        cursor,
                        files,
                        listings,
                        held=tuple(network.newest_readings),
                    ),
                )
                with engine.begin() as connection:
                    if added := _store(connection, network, label, delivery, now):
                        check_inputs(network.kind, read_inputs(connection, network))
                pulled.added[label] = added
                pulled.warnings += delivery.warnings
                if delivery.error:
                    pulled.errors[label] = delivery.error
                continue
            except GaugecastError as error:
                pulled.errors[label] = str(error)
        with engine.begin() as connection:
            note_pull(connection, network.id, label, now, error=pulled.errors[label])
    return pulled


def _next_pull(source: Source, state: sa.Row[Any]) -> datetime:
    soon = state.error or (state.cursor or {}).get(UNFINISHED)
    minutes = min(source.poll_minutes, _RETRY_MINUTES) if soon else source.poll_minutes
    pulled_at: datetime = state.pulled_at
    return pulled_at + timedelta(minutes=minutes)


def with_current_config(engine: sa.Engine, network: Network) -> Network:
    # A worker on another machine may not have the folder; it then keeps the stored settings.
    if not network.folder.is_dir():
        return network
    config = read_config(network.kind, network.folder, network.config)
    if config == network.config:
        return network
    with engine.begin() as connection:
        return register(connection, network.name, network.kind, network.folder, config)


def _store(
    connection: sa.Connection, network: Network, label: str, delivery: Delivery, now: datetime
) -> dict[str, Added]:
    added = store_inputs(connection, network, label, delivery.frames, delivery.documents, now=now)
    listings = read_listings(connection, network)
    for table in map(network.kind.table, delivery.frames):
        if table.listed_in:
            check_listed(table, delivery.frames[table.name], table.listing(listings))
    note_pull(connection, network.id, label, now, cursor=delivery.cursor, error=delivery.error)
    return added
