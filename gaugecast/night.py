"""From inputs to one reference date's forecasts: the path that runs and backtests share."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import pandas as pd

from gaugecast.errors import FitError, InputError
from gaugecast.files.checks import Screened, screen
from gaugecast.forecast import Forecast
from gaugecast.inputs import Inputs
from gaugecast.kind import BASELINES, Forecaster, Kind, Night
from gaugecast.verify import baselines

#: A network without any reading for longer than this gets no forecast.
LONGEST_SILENCE_DAYS = 30


@dataclass(frozen=True)
class Outcome:
    """The `forecasts` that could be made, and why the `failures` could not, by model.

    `lead` is the forecast to serve by default: the first model asked for, or its stand-in.
    """

    lead: Forecast
    forecasts: dict[str, Forecast]
    failures: dict[str, str]


def model_names(kind: Kind) -> tuple[str, ...]:
    return (*kind.models, *BASELINES)


def check_models(models: Sequence[str], offered: Sequence[str]) -> None:
    for model in models:
        if model not in offered:
            raise InputError(f"There is no model {model!r}. Use one of: {', '.join(offered)}.")


def known_on(kind: Kind, inputs: Inputs, reference_date: date) -> Screened:
    """Cut `inputs` at the reference date, and only then check the readings."""
    days = inputs[kind.readings.name]["date"]
    screened = screen(kind, inputs.cut(reference_date))
    newest = screened.inputs[kind.readings.name]["date"].max()
    if pd.isna(newest) or (reference_date - newest.date()).days > LONGEST_SILENCE_DAYS:
        span = f"run from {days.min().date()} to {days.max().date()}" if len(days) else "are absent"
        raise InputError(
            f"There is no usable reading in the {LONGEST_SILENCE_DAYS} days up to {reference_date}; "
            f"the {kind.readings.name} {span}. Choose a date with readings, or add newer ones."
        )
    return screened


def make_forecasts(
    kind: Kind, night: Night, forecaster: Forecaster, models: Sequence[str]
) -> Outcome:
    """Forecast with each of `models`. If the first fails, the kind's fallbacks stand in, by name."""
    forecasts: dict[str, Forecast] = {}
    failures: dict[str, str] = {}
    panel = kind.panel(night.inputs, until=night.reference_date)

    def attempt(model: str) -> bool:
        if model not in forecasts and model not in failures:
            try:
                if model in BASELINES:
                    baseline = getattr(baselines, model)
                    forecast = baseline(panel, night.reference_date, night.settings.horizons)
                else:
                    forecast = forecaster.forecast(model)
                forecasts[model] = _sound(forecast)
            except FitError as error:
                failures[model] = str(error)
        return model in forecasts

    for done, model in enumerate(models):
        night.progress("Fitting models", done, len(models))
        attempt(model)
    night.progress("Fitting models", len(models), len(models))
    wanted = models[0]
    lead = next((model for model in (wanted, *kind.fallbacks) if attempt(model)), None)
    if lead is None:
        raise FitError(f"No model could forecast {night.reference_date}. {failures[wanted]}")
    if lead != wanted:
        notice = f"Fallback: {lead} stands in for {wanted}, which failed. {failures[wanted]}"
        forecasts[lead] = replace(forecasts[lead], warnings=[notice, *forecasts[lead].warnings])
    return Outcome(forecasts[lead], forecasts, failures)


def _sound(forecast: Forecast) -> Forecast:
    made = forecast.distribution
    if not made.mean.size:
        raise FitError(f"The model {forecast.model} could forecast no sensor.")
    if not all(np.isfinite(part).all() for part in (made.mean, made.sd, made.quantiles)):
        raise FitError(f"The model {forecast.model} gave values that are not finite.")
    if (np.diff(made.quantiles, axis=-1) < -1e-9).any():
        raise FitError(f"The model {forecast.model} gave quantiles that cross.")
    return forecast
