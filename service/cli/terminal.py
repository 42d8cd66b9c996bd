"""What the commands share: arguments, the database, progress and tables."""

import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gaugecast.core.dates import as_date
from gaugecast.core.progress import Progress
from gaugecast.errors import GaugecastError, InputError, StoreError
from gaugecast.models.kinds import KIND_NAMES

if TYPE_CHECKING:
    from gaugecast.store.database import Database

KindName = Annotated[str, typer.Argument(metavar="KIND", help=f"One of: {', '.join(KIND_NAMES)}.")]
Folder = Annotated[Path, typer.Argument(help="The network's folder.")]
NetworkName = Annotated[str, typer.Argument(metavar="NAME", help="The network's name.")]
Variable = Annotated[str | None, typer.Option(help="By default the network's own.")]
_SECONDS_BETWEEN_LINES = 5


def _day(text: str) -> date:
    try:
        return as_date(text)
    except InputError as error:
        # Not a ValueError, whose message Typer would replace by its own.
        raise GaugecastError(str(error)) from None


def date_option(flag: str, description: str) -> Any:
    return typer.Option(flag, parser=_day, metavar="YYYY-MM-DD", help=description)


@contextmanager
def database(*, upgrade: bool = False) -> Iterator["Database"]:
    import psycopg
    import sqlalchemy as sa

    from gaugecast.core.environment import read_environment
    from gaugecast.store.database import explained, open_database
    from workers.startup import resume_collection

    try:
        with open_database(read_environment(), upgrade=upgrade) as opened:
            resume_collection()
            yield opened
    except (sa.exc.DBAPIError, psycopg.Error) as error:
        if explanation := explained(error):
            raise StoreError(explanation) from None
        raise


def say(message: str) -> None:
    """For the person at the terminal, apart from the command's output."""
    print(message, file=sys.stderr, flush=True)


@contextmanager
def progress_display() -> Iterator[Progress]:
    """Bars on a terminal; in a log, a line now and then."""
    if not sys.stderr.isatty():
        last: dict[str, float] = {}

        def write_line(what: str, done: int, total: int) -> None:
            if time.monotonic() - last.setdefault(what, time.monotonic()) > _SECONDS_BETWEEN_LINES:
                last[what] = time.monotonic()
                say(f"{what}: {done} of {total}")

        yield write_line
        return
    from rich import console, progress

    columns = (*progress.Progress.get_default_columns(), progress.MofNCompleteColumn())
    with progress.Progress(*columns, console=console.Console(stderr=True), transient=True) as bars:
        tasks: dict[str, progress.TaskID] = {}

        def move_bar(what: str, done: int, total: int) -> None:
            if what not in tasks:
                tasks[what] = bars.add_task(what)
            bars.update(tasks[what], completed=done, total=total, visible=done < total)

        yield move_bar


def print_table(headers: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Plain aligned columns, which survive a pipe and a narrow terminal alike."""
    cells = [list(headers), *([_cell(value) for value in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        print("  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)))


def _cell(value: Any) -> str:
    if value is None:
        return "-"
    return printable(f"{value:.3f}" if isinstance(value, float) else str(value))


def printable(text: str) -> str:
    """Without what would move the cursor or start a line."""
    return "".join(letter if letter.isprintable() else " " for letter in text)
