"""What the benchmarks share: the reference data, tables in Markdown, and choosing parts to run."""

import json
import math
import os
import sys
from collections.abc import Callable, Mapping
from pathlib import Path

import pandas as pd

from gaugecast.core.inputs import Inputs
from gaugecast.ingest.files.folder import read_folder
from gaugecast.models.kinds import kind_named

ROOT = Path(__file__).parent.parent
DATA = Path(os.environ.get("GAUGECAST_REFERENCE_DATA", ROOT.parent / "shared")) / "data"
RESULTS = ROOT / "benchmarks" / "results"

#: A table as text, with its header first.
Rows = list[list[str]]
_shown: dict[str, Rows] = {}


def reference(path: str) -> Inputs:
    """The inputs of a folder such as lake/fcre."""
    if not (DATA / path).is_dir():
        sys.exit(f"{DATA / path} is absent. Set GAUGECAST_REFERENCE_DATA.")
    return read_folder(kind_named(path.split("/")[0]), DATA / path)


def show(title: str, table: pd.DataFrame, digits: int = 3) -> None:
    """Print a table, and keep it among the results of the part that is running."""

    def cell(value: object) -> str:
        if isinstance(value, float):
            return "" if math.isnan(value) else f"{value:z.{digits}f}"
        return str(value)

    table = table.rename_axis([name or "" for name in table.index.names]).reset_index(
        allow_duplicates=True
    )
    rows = [[*map(cell, row)] for row in (table.columns, *table.itertuples(index=False))]
    _shown[title] = rows
    print(f"\n{title}\n\n{markdown(rows)}", flush=True)


def markdown(rows: Rows) -> str:
    head, *body = (f"| {' | '.join(row)} |" for row in rows)
    return "\n".join([head, "|---" * len(rows[0]) + "|", *body])


def results(part: str) -> dict[str, Rows]:
    """The tables that a part showed when it last ran, by title."""
    return json.loads((RESULTS / f"{part}.json").read_text("utf-8"))


def _keep(part: str) -> None:
    tables = [
        f" {json.dumps(title, ensure_ascii=False)}: [\n"
        + ",\n".join(f"  {json.dumps(row, ensure_ascii=False)}" for row in rows)
        + "\n ]"
        for title, rows in _shown.items()
    ]
    RESULTS.mkdir(exist_ok=True)
    (RESULTS / f"{part}.json").write_text("{\n" + ",\n".join(tables) + "\n}\n", "utf-8")


def run_parts(parts: Mapping[str, Callable[[], None]], prefix: str = "") -> None:
    """Those named on the command line, or else all. Their tables are kept under `prefix` and their name."""
    if unknown := set(sys.argv[1:]) - set(parts):
        sys.exit(f"There is no part {unknown.pop()}. Use some of: {', '.join(parts)}.")
    for name in sys.argv[1:] or parts:
        print(f"\n## {name}", flush=True)
        _shown.clear()
        parts[name]()
        if _shown:
            _keep(prefix + name)
