"""Forecasts for past reference dates, made as a night would have made them, and scored."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from datetime import date, timedelta

import numpy as np
import pandas as pd

from gaugecast.core.cache import Cache, MemoryCache
from gaugecast.core.cores import worked_ahead
from gaugecast.core.forecast import Forecast, State
from gaugecast.core.inputs import Inputs
from gaugecast.core.kind import BASELINES, DailyKind, ModelSettings
from gaugecast.core.panel import Panel
from gaugecast.core.progress import Progress, silent
from gaugecast.errors import InputError
from gaugecast.models.baselines import prepare_baselines
from gaugecast.models.protocol import Night
from gaugecast.models.registry import check_models, model_named, own_models
from gaugecast.night.cut import check_heard, known_on
from gaugecast.night.forecasting import Outcome, make_forecasts
from gaugecast.night.thresholds import Threshold
from gaugecast.verify.events import event_cases
from gaugecast.verify.scores import score_columns

#: With fewer readings a date's work is mostly Python's own, which threads cannot share.
_READINGS_FOR_THREADS = 200_000


@dataclass(frozen=True)
class Trial:
    """Scored `cases` of the models asked for and of the baselines, with `notes` on what was not
    forecast as asked. `events` are the first model's threshold probabilities."""

    cases: pd.DataFrame
    notes: list[str]
    events: pd.DataFrame | None = None


def reference_dates(first: date, last: date, every: int = 1) -> list[date]:
    if last < first:
        raise InputError(f"The period ends ({last}) before it starts ({first}). Swap the dates.")
    if every < 1:
        raise InputError(f"Reference dates cannot be {every} days apart. Use 1 or more.")
    return [first + timedelta(days) for days in range(0, (last - first).days + 1, every)]


def replay(
    kind: DailyKind,
    variable: str,
    inputs: Inputs,
    dates: Sequence[date],
    *,
    models: Sequence[str],
    settings: ModelSettings,
    cache: Cache | None = None,
    progress: Progress = silent,
    keeps_state: bool = True,
) -> Iterator[tuple[date, Outcome | InputError]]:
    """Each date's forecasts, or the reason why its inputs allow none.

    Models forecast in the order of the dates, since each may carry something to the next. In a large
    network, other cores meanwhile screen the coming dates and find their normals. Without
    `keeps_state`, a model may leave out its forecasts' `state`.
    """
    check_models(kind, models, variable)
    fits = cache or MemoryCache()

    def night_of(day: date) -> Night | InputError:
        try:
            known = known_on(kind, inputs, day).inputs
            check_heard(kind, variable, inputs, known, day)
        except InputError as error:
            return error
        night = Night(kind, variable, known, day, settings, fits, progress, keeps_state)
        prepare_baselines(night, models)
        return night

    ahead = len(dates) > 1 and len(inputs[kind.readings(variable).name]) >= _READINGS_FOR_THREADS
    nights = worked_ahead(night_of, dates) if ahead else (night_of(day) for day in dates)
    carried: dict[str, State] = {}
    progress("Reference dates", 0, len(dates))
    with closing(nights):
        for done, (night, day) in enumerate(zip(nights, dates, strict=True), 1):
            outcome = night if isinstance(night, InputError) else _outcome(night, models, carried)
            carried = carried if isinstance(outcome, InputError) else outcome.carried
            yield day, outcome
            progress("Reference dates", done, len(dates))


def _outcome(
    night: Night, models: Sequence[str], carried: dict[str, State]
) -> Outcome | InputError:
    try:
        return make_forecasts(night, [*map(model_named, models)], carried=carried)
    except InputError as error:
        return error


def backtest(
    kind: DailyKind,
    inputs: Inputs,
    dates: Sequence[date],
    *,
    variable: str | None = None,
    models: Sequence[str] = (),
    settings: ModelSettings | None = None,
    thresholds: Sequence[Threshold] = (),
    cache: Cache | None = None,
    progress: Progress = silent,
) -> Trial:
    """Forecast a variable on each of `dates`, with `models` (the default if none) and the baselines.

    The default model is scored as it would have been served, fallbacks included. Any other model
    has no cases on a date when it fails.
    """
    variable = kind.chosen(variable, inputs.variables).name
    default = own_models(kind, variable)[0]
    models = list(dict.fromkeys([*(models or [default]), *BASELINES]))
    models.sort(key=lambda model: model != default or model in BASELINES)
    truth = inputs.panel(variable)
    frames, troubles, events = [], [], []
    for day, outcome in replay(
        kind,
        variable,
        inputs,
        dates,
        models=models,
        settings=settings or kind.settings(),
        cache=cache,
        progress=progress,
        keeps_state=False,
    ):
        if isinstance(outcome, InputError):
            troubles.append(("No forecast", day, str(outcome)))
            continue
        if thresholds:
            events.append(event_cases(thresholds, outcome.lead, outcome.night.panel, truth))
        for model in models:
            forecast = (
                outcome.lead if model == default == models[0] else outcome.forecasts.get(model)
            )
            if forecast is not None:
                frames.append(forecast_cases(variable, replace(forecast, model=model), truth))
            if model in outcome.failures:
                stand_in = f", and {forecast.model} stood in," if forecast else ""
                troubles.append((f"{model} failed{stand_in}", day, outcome.failures[model]))
    notes = trouble_notes(troubles, len(dates))
    if not frames:
        raise InputError(" ".join(notes) or "There are no reference dates to forecast.")
    cases = pd.concat(frames, ignore_index=True)
    cases = cases.astype({"model": pd.CategoricalDtype(models)})
    return Trial(cases, notes, pd.concat(events) if events else None)


def trouble_notes(troubles: Sequence[tuple[str, date, str]], dates: int) -> list[str]:
    """A sentence for each sort of trouble, from what happened, on which day and why."""
    return [
        f"{what} on {len(rows)} of {dates} dates, first on {rows.day.iloc[0]}. {rows.why.iloc[0]}"
        for what, rows in pd.DataFrame(troubles, columns=["what", "day", "why"]).groupby("what")
    ]


def forecast_cases(variable: str, forecast: Forecast, truth: Panel) -> pd.DataFrame:
    """One scored row for each sensor and horizon of `forecast`."""
    sensor, step = np.indices(forecast.distribution.mean.shape).reshape(2, -1)
    observed = truth.at(forecast.series, forecast.valid_dates).ravel()
    columns = {
        **{name: column.array.take(sensor) for name, column in forecast.series.items()},
        "model": forecast.model,
        "variable": variable,
        "reference_date": np.full(len(step), forecast.reference_date, "datetime64[s]"),
        "valid_date": forecast.valid_dates.astype("datetime64[s]")[step],
        "horizon": forecast.horizons[step],
        "observed": observed,
        **score_columns(forecast.distribution[sensor, step], observed),
    }
    return pd.DataFrame(columns)
