"""Commands for whoever looks after the service: status, health, db, keys."""

from datetime import UTC, datetime
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from service.cli.terminal import database, print_table, say

commands = typer.Typer()
db = typer.Typer(help="Look after the database.", no_args_is_help=True)
keys = typer.Typer(help="Make, list and revoke API keys.", no_args_is_help=True)
commands.add_typer(db, name="db")
commands.add_typer(keys, name="keys")


@commands.command()
def status() -> None:
    """Show each network's data, forecast and latest run, and the queue."""
    from gaugecast.store.networks import all_networks
    from gaugecast.store.recipients import list_recipients
    from service.reforecasts import progress_lines
    from service.views import network_summary
    from workers.queue import queue_depth

    now = datetime.now(UTC)
    with database() as opened, opened.engine.connect() as connection:
        registered = all_networks(connection)
        networks = [network_summary(connection, each, now) for each in registered]
        recipients = {each.name: list_recipients(connection, each) for each in registered}
        reforecasting = [line for each in registered for line in progress_lines(connection, each)]
        waiting = queue_depth(connection)
    if not networks:
        print("There are no networks. Register one with `gaugecast add`, or try `gaugecast demo`.")
        return
    rows, troubles = [], []
    for network in networks:
        current, latest = network.current_run, network.latest_run
        served = current and f"{current.reference_date}{' (stale)' if network.stale else ''}"
        last = latest and f"{latest.reference_date} {latest.status}"
        rows.append(
            (network.name, network.kind, network.stations, network.newest_reading, served, last)
        )
        if network.losses:
            lacks = ", ".join(f"{code} ({count})" for code, count in network.losses.items())
            troubles.append(f"{network.name}, losses of the forecast: {lacks}")
        troubles += [f"{network.name}, {v.name}: {v.error}" for v in network.variables if v.error]
        if latest and latest.error:
            troubles.append(f"{network.name}, run of {latest.reference_date}: {latest.error}")
        troubles += [
            f"{network.name}, source {s.name}: {s.error}" for s in network.sources if s.error
        ]
        troubles += [
            f"{network.name}, source {source.name}, warning: {warning}"
            for source in network.sources
            for warning in source.warnings
        ]
        troubles += [
            f"{network.name}, messages, {each.label}: {each.error}"
            for each in recipients[network.name]
            if each.error
        ]
    troubles += [
        f"{each.name}: nobody is told of its alerts. Start the service with GAUGECAST_NOTIFY set."
        for each in registered
        if any(threshold.alert_probability for threshold in each.config.thresholds)
        and not (each.config.webhook or recipients[each.name])
    ]
    print_table(("network", "kind", "stations", "newest reading", "forecast", "latest run"), rows)
    jobs = ", ".join(f"{count} {task}" for task, count in waiting.items()) or "none"
    print(f"Jobs waiting or running: {jobs}", *troubles, *reforecasting, sep="\n")


class Part(StrEnum):
    worker = "worker"
    scheduler = "scheduler"


@commands.command()
def health(part: Annotated[Part, typer.Argument(help="What should be running.")]) -> None:
    """Fail if this host has no worker, or no scheduler, or one that hangs."""
    from gaugecast.core.environment import read_environment
    from workers.health import check_health

    print(f"Healthy {part.value}s on this host: {check_health(part.value, read_environment())}")


@db.command()
def upgrade() -> None:
    """Make the schema, or bring it up to this version."""
    from gaugecast.store.migrate import revisions

    with database(upgrade=True):
        print(f"The database is up to date, at schema {revisions()[-1]}.")


@db.command()
def backup(file: Annotated[Path, typer.Argument(help="The file to write.")]) -> None:
    """Write everything to one file, also while the service runs."""
    from gaugecast.store.backup import back_up

    with database() as opened:
        back_up(opened.engine, file)
    print(f"Wrote {file}.")


@db.command("restore")
def restore_(
    file: Annotated[Path, typer.Argument(help="What `db backup` wrote.")],
    replace: Annotated[
        bool, typer.Option("--replace", help="Overwrite a database that is in use.")
    ] = False,
) -> None:
    """Load a backup of this or an earlier version, all or nothing."""
    from gaugecast.store.backup import restore

    with database() as opened:
        restore(opened.engine, file, replace=replace)
    print(f"Restored {file}.")


class Scope(StrEnum):
    read = "read"
    write = "write"


@keys.command()
def create(
    name: Annotated[str, typer.Argument(help="Who or what will use it.")] = "unnamed",
    scope: Annotated[Scope, typer.Option(help="A key that may write may read too.")] = Scope.write,
) -> None:
    """Make a key and print it."""
    from gaugecast.store.keys import create_key

    with database() as opened, opened.engine.begin() as connection:
        key = create_key(connection, name, scope.value)
    say("Keep this key: it cannot be shown again.")
    print(key)


@keys.command("list")
def list_() -> None:
    """List the keys, without their secrets."""
    from gaugecast.store.keys import list_keys

    with database() as opened, opened.engine.connect() as connection:
        found = list_keys(connection)
    print_table(
        ("id", "name", "scope", "created", "revoked"),
        (
            (
                key.id,
                key.name,
                key.scope,
                key.created_at.date(),
                key.revoked_at and key.revoked_at.date(),
            )
            for key in found
        ),
    )


@keys.command()
def revoke(key_id: Annotated[int, typer.Argument(metavar="ID", min=1, max=2**63 - 1)]) -> None:
    """Stop a key from working."""
    from gaugecast.store.keys import revoke_key

    with database() as opened, opened.engine.begin() as connection:
        revoke_key(connection, key_id)
    print(f"The key {key_id} is revoked.")
