"""Forecasts for past reference dates, made as a night would have made them, and scored."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd

from gaugecast.core.cache import Cache, MemoryCache
from gaugecast.core.cores import usable_cores
from gaugecast.core.entry_points import MODELS, is_plugin
from gaugecast.core.forecast import Forecast, State
from gaugecast.core.inputs import Inputs
from gaugecast.core.kind import BASELINES, DailyKind, ModelSettings
from gaugecast.core.panel import Panel
from gaugecast.core.processes import in_processes
from gaugecast.core.progress import Progress, silent
from gaugecast.errors import InputError
from gaugecast.models.protocol import Night
from gaugecast.models.registry import check_models, model_named, own_models
from gaugecast.night.cut import check_heard, known_on
from gaugecast.night.forecasting import Outcome, make_forecasts
from gaugecast.night.thresholds import Threshold
from gaugecast.verify.events import event_cases
from gaugecast.verify.scores import score_columns

# Both as measured: a process takes as long to start as half so many dates of a small network, and so
# many readings make a date take twice as long.
_DATES_A_PROCESS, _READINGS_AS_A_DATE = 50, 400_000
#: Each holds all the inputs, and the memory of a fit.
_MOST_PROCESSES = 4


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

    Models forecast in the order of the dates, since each may carry something to the next. Without
    `keeps_state`, a model may leave out its forecasts' `state`.
    """
    check_models(kind, models, variable)
    fits = cache or MemoryCache()
    carried: dict[str, State] = {}
    progress("Reference dates", 0, len(dates))
    for done, day in enumerate(dates, 1):
        outcome: Outcome | InputError
        try:
            known = known_on(kind, inputs, day).inputs
            check_heard(kind, variable, inputs, known, day)
            night = Night(kind, variable, known, day, settings, fits, progress, keeps_state)
            outcome = make_forecasts(night, [*map(model_named, models)], carried=carried)
            carried = outcome.carried
            night.release()
        except InputError as error:
            outcome = error
        yield day, outcome
        progress("Reference dates", done, len(dates))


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
    check_models(kind, models, variable)
    plan = _Plan(kind, variable, inputs, models, settings or kind.settings(), thresholds, cache)
    scored = plan.scored_in_shares(dates, progress)
    frames = [frame for each in scored for frame in each.cases]
    events = [each.events for each in scored if each.events is not None]
    notes = trouble_notes([trouble for each in scored for trouble in each.troubles], len(dates))
    if not frames:
        raise InputError(" ".join(notes) or "There are no reference dates to forecast.")
    return Trial(pd.concat(frames, ignore_index=True), notes, pd.concat(events) if events else None)


class _Scored(NamedTuple):
    """Of one date: each model's `cases`, the `troubles` for `trouble_notes`, and any `events`."""

    cases: list[pd.DataFrame]
    troubles: list[tuple[str, date, str]]
    events: pd.DataFrame | None = None


@dataclass(frozen=True)
class _Plan:
    """All of a backtest but its dates. If the default model is among `models`, it is the first."""

    kind: DailyKind
    variable: str
    inputs: Inputs
    models: Sequence[str]
    settings: ModelSettings
    thresholds: Sequence[Threshold]
    cache: Cache | None

    def scored_in_shares(self, dates: Sequence[date], progress: Progress) -> list[_Scored]:
        """In the order of the dates. Where it pays, each pair of cores takes a stretch of them. Refits
        make some dates dear, so the two start at its ends and go on until they meet."""
        if (count := self._shares(len(dates))) == 1:
            return list(self.scored(dates, progress))
        edges = np.linspace(0, len(dates), count + 1).astype(int)
        routes = []
        for share in range(count):
            pair = share - share % 2
            stretch = range(edges[pair], edges[min(pair + 2, count)])
            routes.append(stretch[::-1] if share % 2 else stretch)
        places, found = [*map(iter, routes)], {}
        progress("Reference dates", 0, len(dates))
        parts = [[dates[place] for place in route] for route in routes]
        with closing(in_processes(self.scored, parts)) as made:
            for share, scored in made:
                found[next(places[share])] = scored
                progress("Reference dates", len(found), len(dates))
                if len(found) == len(dates):
                    break
        return [found[place] for place in range(len(dates))]

    def _shares(self, dates: int) -> int:
        """A plug-in may carry something from night to night."""
        if not self.kind.nights_stand_alone or any(is_plugin(MODELS, m) for m in self.models):
            return 1
        readings = len(self.inputs[self.kind.readings(self.variable).name])
        worth = int(dates * (1 + readings / _READINGS_AS_A_DATE) / _DATES_A_PROCESS)
        return max(min(worth, dates, usable_cores(), _MOST_PROCESSES), 1)

    def scored(self, dates: Sequence[date], progress: Progress = silent) -> Iterator[_Scored]:
        truth = self.inputs.panel(self.variable)
        for day, outcome in replay(
            self.kind,
            self.variable,
            self.inputs,
            dates,
            models=self.models,
            settings=self.settings,
            cache=self.cache,
            progress=progress,
            keeps_state=False,
        ):
            if isinstance(outcome, InputError):
                yield _Scored([], [("No forecast", day, str(outcome))])
            else:
                yield self._of_night(day, outcome, truth)

    def _of_night(self, day: date, outcome: Outcome, truth: Panel) -> _Scored:
        default, names = own_models(self.kind, self.variable)[0], pd.CategoricalDtype(self.models)
        frames, troubles, events = [], [], None
        for model in self.models:
            served = model == default == self.models[0]
            forecast = outcome.lead if served else outcome.forecasts.get(model)
            if forecast is not None:
                frames.append(forecast_cases(self.variable, forecast, truth))
                codes = np.full(len(frames[-1]), self.models.index(model))
                frames[-1]["model"] = pd.Categorical.from_codes(codes, dtype=names)
            if model in outcome.failures:
                stand_in = f", and {forecast.model} stood in," if forecast else ""
                troubles.append((f"{model} failed{stand_in}", day, outcome.failures[model]))
        if self.thresholds:
            events = event_cases(self.thresholds, outcome.lead, outcome.night.panel, truth)
        return _Scored(frames, troubles, events)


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
