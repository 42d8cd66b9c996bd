"""The cost of `gaugecast crossval`, from the command's start to its scores. Compiling is left out."""

import json
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import rig
from benchmarks.common import DATA, show
from benchmarks.nights import written
from gaugecast.core.cores import usable_cores
from gaugecast.models.flood.simulated import simulated_floods
from gaugecast.models.runoff.outlines import FILE_NAME
from gaugecast.models.runoff.simulated_sizes import simulated_sizes

_RUNOFF_YEARS = range(2006, 2021)


def _invoked(*arguments: object) -> float:
    rig._invoke(["crossval", *map(str, arguments)])
    return time.process_time()


def _cost(kind: str, folder: Path, *options: object) -> dict[str, int]:
    cost = rig.alone(_invoked, kind, folder, *options)
    return {
        "Cores": usable_cores(),
        "Seconds": round(cost.seconds),
        "Processor seconds": round(cost.result),
        "MB": round(cost.megabytes),
    }


def _floods(folder: Path, stations: int) -> Path:
    return written(folder / f"flood-{stations}", simulated_floods(stations=stations)[0])


def _catchments(folder: Path, count: int) -> Path:
    """Each catchment has every year: its lasting runoff, varied by the year's wetness and by chance."""
    frames, document, _ = simulated_sizes(0, count=count)
    rng, rows = np.random.default_rng(0), frames["runoff"]
    years = [
        rows.assign(
            year=year,
            runoff_m_per_year=rows["runoff_m_per_year"]
            * rng.lognormal(rng.normal(0, 0.15), 0.05, count),
        )
        for year in _RUNOFF_YEARS
    ]
    made = written(folder / f"runoff-{count}", {"runoff": pd.concat(years)})
    (made / FILE_NAME).write_text(json.dumps(document))
    return made


def _compile() -> None:
    with tempfile.TemporaryDirectory() as folder:
        rig.command("crossval", "flood", _floods(Path(folder), 8), "--folds", 2)


def real_networks() -> None:
    _compile()
    rows = {
        "94 Norwegian catchments, one at a time": _cost("runoff", DATA / "runoff/norway"),
        "524 UK flood stations, in 10 folds": _cost("flood", DATA / "flood/uk"),
    }
    show("Cross-validation", pd.DataFrame(rows).T.rename_axis("Network"))


def flood_growth(sizes: tuple[int, ...] = (500, 1500, 5000), folds: int = 10) -> None:
    _compile()
    with tempfile.TemporaryDirectory() as folder:
        rows = {n: _cost("flood", _floods(Path(folder), n), "--folds", folds) for n in sizes}
    title = f"Simulated flood networks, in {folds} folds"
    show(title, pd.DataFrame(rows).T.rename_axis("Stations"))


def runoff_growth(sizes: tuple[int, ...] = (100, 200, 400), folds: int = 10) -> None:
    with tempfile.TemporaryDirectory() as folder:
        rows = {n: _cost("runoff", _catchments(Path(folder), n), "--folds", folds) for n in sizes}
    title = f"Simulated runoff networks of {len(_RUNOFF_YEARS)} years, in {folds} folds"
    show(title, pd.DataFrame(rows).T.rename_axis("Catchments"))


PARTS = {
    "crossval": real_networks,
    "crossval-floods": flood_growth,
    "crossval-runoff": runoff_growth,
}
