"""The `gaugecast` command. Each command imports what it needs, so that `--help` is quick."""

import io
import sys
from importlib.util import find_spec
from typing import Annotated

import typer

from gaugecast import __version__
from gaugecast.errors import GaugecastError
from service.cli import admin, alerts, demo, folders, networks, serving, trials
from workers import startup

app = typer.Typer(
    help="Daily forecasts for water, with predictive intervals.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for module in (demo, serving, folders, networks, trials, alerts, admin):
    app.add_typer(module.commands)
# The rest need POSIX's file locks, signals and process groups.
_PORTABLE = ("init", "check", "backtest", "crossval")


def _show_version(asked: bool) -> None:
    if asked:
        print(__version__)
        raise typer.Exit


@app.callback()
def _options(
    context: typer.Context,
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_show_version)
    ] = False,
) -> None:
    if context.invoked_subcommand not in _PORTABLE and find_spec("fcntl") is None:
        raise GaugecastError(
            f"`gaugecast {context.invoked_subcommand}` is part of the service, which on Windows "
            "needs WSL or Docker."
        )


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        # Windows gives a pipe its code page, which may lack a letter of a station's name.
        sys.stdout.reconfigure(errors="backslashreplace")
    startup.skip_last_collection()
    if set(sys.argv[1:2]).isdisjoint(_PORTABLE):
        startup.hold_collection()  # Until the command has opened its database.
    try:
        app()
    except GaugecastError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(1)
