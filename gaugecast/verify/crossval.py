"""Predictions at stations left out of the fit, fold by fold."""

import itertools
from collections import defaultdict
from collections.abc import Sequence
from datetime import date
from threading import Lock

import pandas as pd

from gaugecast.core.cores import in_parallel
from gaugecast.core.forecast import LeftOut
from gaugecast.core.inputs import Inputs, some_of
from gaugecast.core.kind import DailyKind, Kind, ModelSettings
from gaugecast.core.progress import Progress, silent
from gaugecast.errors import FitError, InputError, NotFoundError
from gaugecast.models.protocol import Night
from gaugecast.models.registry import check_left_out, model_named, own_models
from gaugecast.night.cut import check_heard, known_on, newest_day
from gaugecast.verify.backtest import Trial
from gaugecast.verify.differences import neighbourhoods
from gaugecast.verify.scores import scored

_ALL_DATA = date(2200, 1, 1)
#: Each holds a fit's memory. A fold has the interpreter for about a quarter of its time, so more would wait.
_MOST_FOLDS_AT_ONCE = 4


def crossval(
    kind: Kind,
    inputs: Inputs,
    *,
    variable: str | None = None,
    folds: int | None = None,
    models: Sequence[str] = (),
    reference_date: date | None = None,
    settings: ModelSettings | None = None,
    progress: Progress = silent,
) -> Trial:
    """Predict each station from the other folds, with `models` (the default one if none) and the
    kind's baselines. A station's fold is its row number, from 0, modulo `folds`. River gauges
    without coordinates are not counted.

    The fit ends on `reference_date`, or on the last day with a reading. A fitted kind is scored on
    nothing later. Every fold is a whole new fit, and their warnings are among the notes.
    """
    chosen = kind.chosen(variable, inputs.variables).name
    models = list(
        dict.fromkeys([*(models or own_models(kind, chosen)[:1]), *kind.left_out_baselines])
    )
    check_left_out(kind, models, chosen)
    stations, notes = _to_leave_out(kind, inputs["stations"])
    folds = min(folds or kind.folds or len(stations), len(stations)) if folds != 0 else 0
    if folds < 2:
        raise InputError("Cross-validation needs at least 2 folds and 2 stations. Give more.")
    day = reference_date or (
        newest_day(kind, inputs, chosen) if isinstance(kind, DailyKind) else _ALL_DATA
    )
    known = known_on(kind, inputs, day).inputs
    check_heard(kind, chosen, inputs, known, day)
    done, reporting = itertools.count(1), Lock()

    def predicted(fold: int) -> list[tuple[str, LeftOut]]:
        night = Night(kind, chosen, known, day, settings or kind.settings())
        made = [(m, _left_out(m, night, stations[fold::folds], len(stations))) for m in models]
        with reporting:
            progress("Folds", next(done), folds)
        return made

    progress("Folds", 0, folds)
    # Another package's model has not promised that threads can share it.
    if kind.parallel_folds and set(models) <= {*kind.models, *kind.left_out_baselines}:
        by_fold = in_parallel(predicted, range(folds), most_threads=_MOST_FOLDS_AT_ONCE)
    else:
        by_fold = [predicted(fold) for fold in range(folds)]
    made, frames = [pair for fold in by_fold for pair in fold], []
    for model, left_out in made:
        cases = left_out.cases.assign(model=model, variable=left_out.cases.get("variable", chosen))
        frames.append(scored(cases, left_out.distribution))
    cases = pd.concat(frames, ignore_index=True)
    if cases.empty:
        until = f" up to {reference_date}. Choose a later date" if reference_date else ". Add some"
        raise InputError(f"No station has values to score{until}.")
    cases["block"] = cases["station_id"].astype(str).map(neighbourhoods(inputs["stations"]))
    # The samples of water quality have variables of their own, which are fitted together.
    if variable not in (None, chosen):
        if variable not in (sampled := set(cases["variable"])):
            raise NotFoundError(
                f"There is no variable {variable!r}. Use one of: {', '.join(sorted(sampled))}."
            )
        cases = cases[cases["variable"] == variable].reset_index(drop=True)
    return Trial(
        cases.astype({"model": pd.CategoricalDtype(models)}), notes + _warnings(made, models)
    )


def _warnings(made: Sequence[tuple[str, LeftOut]], models: Sequence[str]) -> list[str]:
    """Each of the fits' once, after the stations that it is about, and its models unless it is of all."""
    givers, about = defaultdict[str, set[str]](set), defaultdict[str, set[str]](set)
    for model, left_out in made:
        for text in left_out.warnings:
            givers[text].add(model)
        for station, texts in left_out.station_warnings.items():
            for text in texts:
                givers[text].add(model)
                about[text].add(station)
    notes = []
    for text, own in givers.items():
        where = [", ".join(model for model in models if model in own)] * (len(own) < len(models))
        where += [some_of(sorted(about[text]))] * bool(about[text])
        notes.append(f"{' at '.join(where)}: {text}" if where else text)
    return notes


def _left_out(model: str, night: Night, ids: Sequence[str], count: int) -> LeftOut:
    """A fit's complaint counts the stations that remain, which would puzzle whoever gave more."""
    try:
        return model_named(model).left_out(night, ids)
    except (InputError, FitError) as error:
        error.args = (f"With {len(ids)} of the {count} stations left out: {error}",)
        raise


def _to_leave_out(kind: Kind, stations: pd.DataFrame) -> tuple[list[str], list[str]]:
    """Their ids, and a note of the others. A daily kind predicts a station from its position alone,
    while a fitted kind has descriptors too."""
    ids, lacking = stations["station_id"], stations["latitude"].isna()
    if not (isinstance(kind, DailyKind) and lacking.any()):
        return list(ids), []
    if (count := (~lacking).sum()) < 2:
        raise InputError(
            "Cross-validation predicts a gauge from its position, and needs 2 with coordinates; "
            f"there are {count}. Give latitude and longitude in stations, or use backtest, which "
            "needs none."
        )
    return list(ids[~lacking]), [
        f"{lacking.sum()} station(s) have no coordinates, and are neither predicted nor predicted "
        f"from: {some_of(ids[lacking])}."
    ]
