"""Taking in new data: when a network is added, between runs, and at the start of each run."""

from dataclasses import dataclass, field
from datetime import datetime, timedelta
from pathlib import Path

import sqlalchemy as sa

from gaugecast.config import read_config
from gaugecast.errors import GaugecastError, InputError
from gaugecast.files.consistency import check_inputs
from gaugecast.kind import Kind
from gaugecast.sources.source import Delivery, Pull
from gaugecast.store.inputs import Added, read_inputs, store_inputs
from gaugecast.store.networks import Network, all_networks, check_name, register
from gaugecast.store.sources import note_pull, source_states


@dataclass
class Pulled:
    """What each source `added`, by table, and why each of the others failed."""

    added: dict[str, dict[str, Added]] = field(default_factory=dict)
    errors: dict[str, str] = field(default_factory=dict)


def add_network(engine: sa.Engine, kind: Kind, folder: Path, name: str, *, now: datetime) -> Pulled:
    """Register a network and load what is new in its folder and sources, all or nothing.

    A source other than the folder may fail, provided that the rest make a whole network.
    """
    check_name(name)
    folder = folder.resolve()
    config = read_config(kind, folder)
    with engine.connect() as connection:
        known = [network for network in all_networks(connection) if network.name == name]
        states = source_states(connection, known[0].id) if known else {}
    pulled, deliveries = Pulled(), {}
    for source in config.all_sources:
        cursor = states[source.label].cursor if source.label in states else {}
        try:
            deliveries[source.label] = source.pull(Pull(kind, folder, now, cursor))
        except GaugecastError as error:
            if source not in config.sources:
                raise
            pulled.errors[source.label] = str(error)
    with engine.begin() as connection:
        network = register(connection, name, kind, folder, config)
        for label, delivery in deliveries.items():
            pulled.added[label] = _store(connection, network, label, delivery, now)
        for label, failure in pulled.errors.items():
            note_pull(connection, network.id, label, now, error=failure)
        try:
            check_inputs(kind, read_inputs(connection, network))
        except InputError as error:
            failures = [f"The source {label} failed: {why}" for label, why in pulled.errors.items()]
            raise InputError(" ".join([*failures, str(error)])) from error
    return pulled


def pull_sources(
    engine: sa.Engine, network: Network, *, now: datetime, only_due: bool = False
) -> Pulled:
    """Pull each source in a transaction of its own, so that one that fails holds up no other."""
    pulled = Pulled()
    try:
        network = _with_current_config(engine, network)
    except GaugecastError as error:
        pulled.errors["folder"] = str(error)
    with engine.connect() as connection:
        states = source_states(connection, network.id)
    for source in network.config.all_sources:
        label, state = source.label, states.get(source.label)
        if only_due and state and now < state.pulled_at + timedelta(minutes=source.poll_minutes):
            continue
        if label not in pulled.errors:
            try:
                delivery = source.pull(
                    Pull(network.kind, network.folder, now, state.cursor if state else {})
                )
                with engine.begin() as connection:
                    if added := _store(connection, network, label, delivery, now):
                        check_inputs(network.kind, read_inputs(connection, network))
                pulled.added[label] = added
                continue
            except GaugecastError as error:
                pulled.errors[label] = str(error)
        with engine.begin() as connection:
            note_pull(connection, network.id, label, now, error=pulled.errors[label])
    return pulled


def _with_current_config(engine: sa.Engine, network: Network) -> Network:
    # A worker on another machine may not have the folder; it then keeps the stored settings.
    if not network.folder.is_dir():
        return network
    config = read_config(network.kind, network.folder)
    if config == network.config:
        return network
    with engine.begin() as connection:
        return register(connection, network.name, network.kind, network.folder, config)


def _store(
    connection: sa.Connection, network: Network, label: str, delivery: Delivery, now: datetime
) -> dict[str, Added]:
    added = store_inputs(connection, network, label, delivery.frames, delivery.documents, now=now)
    note_pull(connection, network.id, label, now, cursor=delivery.cursor)
    return added
