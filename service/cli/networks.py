"""Commands on one network: add, remove, run, forecast, export."""

import sys
from collections import Counter
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gaugecast.errors import GaugecastError, InputError
from gaugecast.models.kinds import kind_named
from service.cli.terminal import (
    Folder,
    KindName,
    NetworkName,
    Variable,
    database,
    date_option,
    print_table,
    progress_display,
    say,
)

if TYPE_CHECKING:
    from sqlalchemy import Engine

    from gaugecast.night.config import Export
    from gaugecast.store.forecasts import Published
    from service.exports.formats import Places
    from service.forecasts import ForecastTable

commands = typer.Typer()
Day = Annotated[date | None, date_option("--date", "By default the latest.")]
Model = Annotated[str | None, typer.Option(help="By default the network's own.")]
Level = Annotated[float, typer.Option(help="Probability within the interval.")]


@commands.command()
def add(
    kind: KindName,
    folder: Folder,
    name: Annotated[str | None, typer.Option(help="By default the folder's name.")] = None,
) -> None:
    """Register a network and load its files. Repeating it loads what is new."""
    from workers.pull import add_network

    name = folder.resolve().name if name is None else name
    network_kind = kind_named(kind)
    with database() as opened:
        say(f"Reading {folder}")
        pulled = add_network(opened.engine, network_kind, folder, name, now=datetime.now(UTC))
    for label, why in pulled.errors.items():
        say(f"Warning: the source {label} failed. {why}")
    for warning in pulled.warnings:
        say(f"Warning: {warning}")
    rows = [
        (label, table, added.new, added.revised)
        for label, tables in pulled.added.items()
        for table, added in tables.items()
    ]
    if rows:
        print_table(("source", "table", "new", "revised"), rows)
    print(f"{name} is {'loaded' if rows else 'up to date'}. Next: gaugecast run {name}")


@commands.command()
def remove(
    name: NetworkName,
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask first.")] = False,
) -> None:
    """Delete a network with its stored readings, forecasts and alerts. Its folder stays."""
    from gaugecast.store.networks import network_named, unregister

    with database() as opened:
        with opened.engine.connect() as connection:
            network = network_named(connection, name)
        if not yes:
            typer.confirm(f"Delete {name} and all that is stored of it?", abort=True)
        with opened.engine.begin() as connection:
            unregister(connection, network)
    print(f"{name} is removed.")


@commands.command()
def run(
    name: NetworkName,
    day: Annotated[
        date | None, date_option("--date", "By default as late as the data allow.")
    ] = None,
) -> None:
    """Make and publish one forecast, now, in the foreground."""
    from workers.outbox import send_alerts

    with database() as opened:
        run_now(opened.engine, name, day)
        send_alerts(opened.engine, patience=timedelta(seconds=30))


def run_now(engine: "Engine", name: str, day: date | None) -> None:
    from gaugecast.store import runs
    from gaugecast.store.forecasts import find_forecast
    from gaugecast.store.networks import network_named
    from service.views import network_warnings
    from workers.due import manual_day
    from workers.pull import pull_sources
    from workers.run import carry_out

    now = datetime.now(UTC)
    if day is None:
        # The default date depends on what has arrived.
        with engine.connect() as connection:
            network = network_named(connection, name)
        pull_sources(engine, network, now=now)
    with engine.begin() as connection:
        network = network_named(connection, name)
        day = manual_day(network, day, now)
        made = runs.add_run(connection, network, day, trigger="command")
    try:
        with progress_display() as progress:
            made = carry_out(engine, made.id, now=now, progress=progress)
    except KeyboardInterrupt:
        with engine.begin() as connection:
            runs.advance(connection, made.id, status="failed", error="Interrupted by its user.")
        say("Interrupted. Finished simulations are kept, so the same command goes on from here.")
        raise
    if made.status != "published":
        raise GaugecastError(f"The run of {name} for {day} failed. {made.error}")
    with engine.connect() as connection:
        network = network_named(connection, name)
        leads = [
            find_forecast(
                connection, network, variable=each.name, reference_date=day, version=made.version
            )
            for each in network.variables
            if runs.published_run(
                connection, network, on=day, version=made.version, variable=each.name
            )
        ]
    for warning in (*network_warnings(network), *made.warnings):
        say(f"Warning: {warning}")
    several = len(network.variables) > 1
    for lead in leads:
        _say_losses(lead, f" of {lead.variable.name}" * several)
    for model, why in made.steps["fit"]["failures"].items():
        say(f"Warning: no forecast by {model}. {why}")
    seconds = (made.finished_at - made.started_at).total_seconds()
    models = ", ".join(
        f"model {lead.model}" + f" for {lead.variable.name}" * several for lead in leads
    )
    print(f"Published {name} for {day}: version {made.version}, {models}, {seconds:.0f} s.")
    for variable, why in made.failed_variables.items():
        if variable != network.variable().name:
            say(f"Warning: no forecast of {variable}. {why}")
    if why := made.failed_variables.get(network.variable().name):
        raise GaugecastError(f"There is no forecast of {network.variable().name}. {why}")


def _say_losses(lead: "Published", of_variable: str) -> None:
    for warning in lead.warnings:
        say(f"Warning{of_variable}: {warning}")
    local = Counter(loss.code for loss in lead.losses if loss.station_id is not None)
    for code, count in local.items():
        first = next(x for x in lead.losses if x.code == code and x.station_id is not None)
        more = f" and {count - 1} more" if count > 1 else ""
        say(f"Warning{of_variable}: {code} at {first.station_id}{more}. {first.message}")


@commands.command()
def forecast(
    name: NetworkName,
    station: Annotated[str, typer.Argument(help="The station's id.")],
    day: Day = None,
    model: Model = None,
    variable: Variable = None,
    depth: Annotated[list[float] | None, typer.Option(help="Metres; may be repeated.")] = None,
    horizon: Annotated[list[int] | None, typer.Option(help="Days; may be repeated.")] = None,
    level: Level = 0.9,
    as_json: Annotated[bool, typer.Option("--json", help="Print it as the API does.")] = False,
) -> None:
    """Print a station's current forecast."""
    from service.forecasts import Asked, station_forecast

    table, _, _ = _published(name, station, day, model, variable, level)
    reply = station_forecast(table, Asked(level, depth or (), horizon or ()))
    if as_json:
        print(reply.model_dump_json(indent=2))
        return
    stale = f", stale by {reply.age_days} days" if reply.stale else ""
    print(
        f"{name}, station {station}: {reply.variable} in {reply.unit}, with {level * 100:g}% "
        f"intervals. Model {reply.model}, reference date {reply.reference_date}{stale}."
    )
    for warning in reply.warnings:
        print(f"Warning: {warning}")
    columns = ["valid_date", "horizon", "depth_m", "mean", "sd", "lower", "median", "upper"]
    if reply.forecasts[0].depth_m is None:
        columns.remove("depth_m")
    print_table(columns, ([getattr(row, column) for column in columns] for row in reply.forecasts))
    if reply.floods:
        print("\nFloods, with 90% intervals, and the chance of passing each within these days.")
        columns = ["return_period", "flow", "lower", "upper", "probability"]
        print_table(columns, ([getattr(row, column) for column in columns] for row in reply.floods))
    if reply.attribution:
        print(reply.attribution)


@commands.command()
def export(
    name: NetworkName,
    station: Annotated[str | None, typer.Argument(help="By default every station.")] = None,
    format: Annotated[
        str | None,
        typer.Option(
            help="json, csv, parquet, netcdf, efi, efi-neon or fews; by default as --out ends."
        ),
    ] = None,
    out: Annotated[Path | None, typer.Option(help="A file, or a folder to name one in.")] = None,
    day: Day = None,
    model: Model = None,
    variable: Variable = None,
    level: Level = 0.9,
) -> None:
    """Write a forecast for another tool, by default to standard output."""
    import gzip

    from service.exports import formats
    from service.forecasts import Asked

    format = format or {".json": "json", ".parquet": "parquet", ".nc": "netcdf"}.get(
        out.suffix if out else "", "csv"
    )
    format = "rows" if format == "json" else format
    if format not in formats.FORMATS:
        raise InputError(
            f"There is no format {format!r}. Use one of: json, {', '.join(list(formats.FORMATS)[1:])}."
        )
    table, places, names = _published(name, station, day, model, variable, level)
    content = formats.written(format, table, Asked(level), places, names)
    if out is None:
        sys.stdout.buffer.write(content)
        return
    out = out / formats.file_name(format, table, names) if out.is_dir() else out
    try:
        out.write_bytes(gzip.compress(content) if out.suffix == ".gz" else content)
    except OSError as error:
        raise InputError(
            f"--out {out} cannot be written ({error.strerror}). Name another file."
        ) from error
    say(f"Wrote {out}")


def _published(
    name: str,
    station: str | None,
    day: date | None,
    model: str | None,
    variable: str | None,
    level: float,
) -> tuple["ForecastTable", "Places", "Export"]:
    from gaugecast.store.forecasts import find_forecast
    from gaugecast.store.networks import network_named
    from service.forecasts import forecast_table, station_places

    if not 0 < level <= 0.9999:
        raise InputError(f"--level {level:g} is not a probability. Give one such as 0.9.")
    with database() as opened, opened.engine.connect() as connection:
        network = network_named(connection, name)
        found = find_forecast(
            connection, network, variable=variable, reference_date=day, model=model
        )
        table = forecast_table(connection, network, found, station, variable, datetime.now(UTC))
        return table, station_places(connection, network), network.config.export
