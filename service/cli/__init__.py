"""The `gaugecast` command. Each command imports what it needs, so that `--help` is quick."""

import sys
from typing import Annotated

import typer

from gaugecast import __version__
from gaugecast.errors import GaugecastError
from service.cli import admin, folders, networks, serving, trials

app = typer.Typer(
    help="Daily forecasts for water, with predictive intervals.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for module in (serving, folders, networks, trials, admin):
    app.add_typer(module.commands)


def _show_version(asked: bool) -> None:
    if asked:
        print(__version__)
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_show_version)
    ] = False,
) -> None:
    pass


def main() -> None:
    try:
        app()
    except GaugecastError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(1)
