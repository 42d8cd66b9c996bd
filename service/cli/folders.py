"""Commands on a network's folder, which store nothing: init, check."""

import shlex
import shutil
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import gaugecast
from gaugecast.errors import GaugecastError, InputError
from gaugecast.models.kinds import kind_named
from service.cli.alerts import address_faults
from service.cli.terminal import Folder, print_table, printable, progress_display

if TYPE_CHECKING:
    from gaugecast.core.inputs import Inputs

commands = typer.Typer()
_RANGE = ["min", "median", "max"]


def _examples() -> dict[str, Path]:
    package = Path(gaugecast.__file__).parent
    # Inside the package in a wheel, and beside it in a checkout.
    folder = (
        package / "examples" if (package / "examples").is_dir() else package.parent / "examples"
    )
    return {path.parent.name: path.parent for path in sorted(folder.glob("*/network.toml"))}


@commands.command(context_settings={"allow_extra_args": True})
def init(
    context: typer.Context,
    example: Annotated[
        str | None, typer.Argument(help="Without one, the examples are listed.")
    ] = None,
    folder: Annotated[Path | None, typer.Argument(help="By default the example's name.")] = None,
    from_files: Annotated[
        bool, typer.Option("--from", help="The arguments are your files, and then a new folder.")
    ] = False,
    kind: Annotated[
        str | None, typer.Option(help="With --from. By default as the files suggest.")
    ] = None,
) -> None:
    """Write a network folder: an example, or with `--from FILES... FOLDER` one of your own files."""
    from gaugecast.night.config import folder_kind

    if from_files:
        words = [str(word) for word in (example, folder, *context.args) if word is not None]
        _init_from(words, kind)
        return
    if context.args or kind:
        raise InputError("To start from your own files, use: gaugecast init --from FILES... FOLDER")
    examples = _examples()
    if example is None:
        print(*examples, sep="\n")
        return
    if example not in examples:
        raise InputError(
            f"There is no example {example!r}. Use one of: {', '.join(examples)}. "
            "For your own files, use --from."
        )
    folder = folder or Path(example)
    try:
        if folder.exists() and any(folder.iterdir()):
            raise InputError(f"{folder} is not empty. Name a new folder.")
        shutil.copytree(
            examples[example], folder, dirs_exist_ok=True, copy_function=shutil.copyfile
        )
        folder.chmod(0o755)
    except OSError as error:
        raise InputError(f"{folder} cannot be written ({error.strerror}). Name another.") from error
    print(f"Wrote {folder}. Next: gaugecast add {folder_kind(folder).name} {folder}")


def _init_from(words: list[str], kind: str | None) -> None:
    from gaugecast.start.folder import start_folder

    if len(words) < 2:
        raise InputError("Name your files, and then a new folder: init --from FILES... FOLDER")
    folder, wanted = Path(words[-1]), kind_named(kind) if kind else None
    with progress_display() as progress:
        started = start_folder(words[:-1], folder, wanted, datetime.now(UTC), progress)
    print(printable(f"Wrote {folder}, a {started.kind} network."))
    if others := started.as_well:
        print(
            f"The files would also make a {' or a '.join(others)} network. For that, start again "
            f"with {' or '.join(f'--kind {other}' for other in others)}."
        )
    for title, lines in (
        ("Taken", [f"{name}: {what}" for name, what in started.taken]),
        ("Not used (a file with its table's name, such as levels.csv, is taken)", started.unused),
        ("Assumed, so please check", started.assumed),
        ("Warnings", started.warnings),
        ("Still needed", started.needs),
    ):
        if lines:
            print(f"\n{title}:", *(f"  {printable(line)}" for line in lines), sep="\n")
    named = printable(shlex.quote(str(folder)))
    if started.needs:
        print(f"\nThen: gaugecast check {named}")
    else:
        print(f"\nNext: gaugecast check {named}, and gaugecast add {started.kind} {named}")


@commands.command()
def check(
    folder: Folder,
    kind: Annotated[
        str | None, typer.Option(help="By default as the folder's files suggest.")
    ] = None,
) -> None:
    """Try a folder's files and sources, and say what was understood and what is wrong."""
    from gaugecast.core.kind import DailyKind
    from gaugecast.ingest.files.consistency import check_inputs
    from gaugecast.ingest.plausibility import mostly_flagged
    from gaugecast.ingest.screening import screen
    from gaugecast.night.config import folder_kind, read_config
    from gaugecast.night.gather import gather

    network_kind = kind_named(kind) if kind else folder_kind(folder)
    config = read_config(network_kind, folder)
    network_kind = config.extended(network_kind)
    inputs, joined, errors = gather(network_kind, folder, config, datetime.now(UTC))
    print(f"{folder} is a {network_kind.name} network.", *joined.notes, "", sep="\n")
    _print_contents(inputs)
    joined.warnings += address_faults(config)
    for warning in joined.warnings:
        print(f"Warning: {warning}")
    if errors:
        raise GaugecastError(" ".join(errors))
    check_inputs(network_kind, inputs)
    for note in network_kind.notes(inputs):
        print(f"Note: {note}")
    if isinstance(network_kind, DailyKind):
        kept, flags = screen(network_kind, inputs)
        readings = sum(len(inputs[table.name]) for table in network_kind.tables if table.variable)
        print(f"\n{len(flags) / readings:.3%} of the readings are flagged.")
        found = flags.groupby(["variable", "station_id", "reason"], observed=True)["date"].agg(
            ["size", "min", "max"]
        )
        if len(found):
            print_table(
                ("variable", "station", "flag", "readings", "first", "last"),
                (
                    (*key, count, first.date(), last.date())
                    for key, count, first, last in found.itertuples()
                ),
            )
        for warning in (flagged := mostly_flagged(kept, flags)):
            print(f"Warning: {warning}")
        joined.warnings += flagged
    if count := len(joined.warnings):
        warnings = "the warning" if count == 1 else f"the {count} warnings"
        print(f"Look into {warnings} above before you add the folder. Nothing was stored.")
    else:
        print("The folder can be added. Nothing was stored.")


def _print_contents(inputs: "Inputs") -> None:
    """Each table's extent, and then the range and unit of each column of numbers."""
    extents, ranges = [], []
    for table in inputs.tables:
        if (frame := inputs[table.name]).empty:
            continue
        days = frame[table.clock].agg(["min", "max"]).dt.date if table.clock else (None, None)
        stations = frame["station_id"].nunique() if "station_id" in frame else None
        extents.append((table.name, len(frame), stations, *days))
        units = {column.name: column.unit for column in table.columns}
        units |= dict.fromkeys(("latitude", "longitude"), "degrees")
        numbers = frame.select_dtypes(float)
        columns = [(str(name), numbers[name], units.get(str(name))) for name in numbers]
        if {"variable", "value", "unit"} <= units.keys():
            columns = [
                (str(name), own["value"], str(unit))
                for (name, unit), own in frame.groupby(["variable", "unit"], observed=True)
            ]
        ranges += [
            (table.name, name, *(f"{x:.7g}" for x in values.agg(_RANGE)), unit or None)
            for name, values, unit in columns
            if values.notna().any()
        ]
    print_table(("table", "rows", "stations", "first", "last"), extents)
    print()
    print_table(("table", "column", "least", "median", "greatest", "unit"), ranges)
