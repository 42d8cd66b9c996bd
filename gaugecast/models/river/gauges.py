"""Tonight's forecast at the gauges, from a fit (see `fitting`) and the record since.

With a weather forecast, the fit is applied to each scenario of the coming weather, and the forecast is
the mixture of what they give.
"""

from typing import NamedTuple

import numpy as np

from gaugecast.core.arrays import Array, Rows
from gaugecast.core.cores import in_parallel
from gaugecast.core.distribution import LEVELS, MASSES, Distribution
from gaugecast.models.river import scenarios
from gaugecast.models.river.fitting import (
    RECENT_DAYS,
    Changes,
    Fit,
    changes_after,
    chunks_of,
    past_errors,
)
from gaugecast.models.river.record import Record, waves
from gaugecast.models.river.scenarios import Forecasts
from gaugecast.models.river.spread import (
    CALIBRATION,
    ErrorHistory,
    ageing,
    regimes_of,
    spread_terms,
)
from gaugecast.models.river.terms import Ahead, RiverTerms

#: A night's terms are of so many days: a year of past weather forecasts, and time to forget the start.
_NIGHT_DAYS = 500
#: This bounds time.
_RECENT_CASES = 6000
#: In a short record a few floods set the mean, so the median counts as this many readings. By judgement.
_MEDIAN_WEIGHT = 200


class Outlooks(NamedTuple):
    """The forecasts of `rain` in mm and of `air` in °C, tonight's and the archive's, if there are any."""

    rain: Forecasts | None
    air: Forecasts | None

    def of_gauges(self, rows: Rows) -> "Outlooks":
        return Outlooks._make(
            own and own._replace(mean=own.mean[rows], variance=own.variance[rows]) for own in self
        )


class GaugeForecast(NamedTuple):
    """The `distribution` (n, H) in the variable's unit, the `typical_error` on the record's scale,
    and any scenarios (n, H, S) of `rain`."""

    distribution: Distribution
    typical_error: float
    rain: Array | None

    def of_gauges(self, rows: Rows) -> "GaugeForecast":
        rain = None if self.rain is None else self.rain[rows]
        return GaugeForecast(self.distribution[rows], self.typical_error, rain)

    def followed_by(self, other: "GaugeForecast") -> "GaugeForecast":
        both = Distribution.joined([self.distribution, other.distribution])
        rain = (
            None if self.rain is None or other.rain is None else np.vstack([self.rain, other.rain])
        )
        return GaugeForecast(both, self.typical_error, rain)


def forecast_gauges(
    record: Record, fit: Fit, since: int, outlooks: Outlooks | None, seed: int = 0
) -> GaugeForecast:
    """From the end of `record`, whose last days `since` the `fit` are new to it. `outlooks` are for an
    informed fit."""
    n, horizons, _ = fit.coefficients.shape
    silence = np.isfinite(record.readings)[:, ::-1].argmax(axis=1).max()
    first = max(len(record.days) - _NIGHT_DAYS - int(silence), 0)
    terms = RiverTerms(record, fit.norms, fit.catchments, first)
    last = len(terms.days) - 1
    coming = outlooks and _coming_weather(
        terms, record.part(slice(first, None)), outlooks, horizons, seed
    )
    count = scenarios.COUNT if coming else 1
    fresh = np.arange(last + 1 - min(since, RECENT_DAYS), last + 1)
    made = _changes(terms, fit, fresh, coming)
    recent = Changes._make(
        np.concatenate([old, new[..., :-count]], axis=-1)[..., -min(RECENT_DAYS, last + 1) :]
        for old, new in zip(fit.recent, made, strict=True)
    )
    start = last + 1 - recent.linear.shape[-1]
    actual = changes_after(terms, start, horizons)
    missed = (actual - recent.linear)[:, 0] / ageing(terms.age[:, start:], 1)[..., 0]
    history = ErrorHistory.of(fit.errors.usual, missed)
    gauge, day = np.nonzero(np.isfinite(actual).any(axis=1))
    some = np.random.default_rng(seed).permutation(len(day))[:_RECENT_CASES]
    past = past_errors(terms, history, actual, recent, gauge[some], start + day[some])

    # From here on, a row is one gauge in one scenario.
    gauge = np.repeat(np.arange(n), count)
    change = (made.linear + made.correction)[..., -count:].swapaxes(1, 2).reshape(-1, horizons)
    covariates = spread_terms(terms, history, gauge, np.full(len(gauge), last), change)
    known = np.isfinite(record.readings).sum(axis=1)[gauge]
    spread = CALIBRATION.apply(fit.errors.learnt, past, covariates, known, regimes_of(covariates))
    unit = fit.norms.scale[gauge, None]
    size = unit * spread.scale * ageing(terms.age[gauge, -1], horizons)
    centre = unit * (terms.level[gauge, -1:] + change)
    quantiles = centre[..., None] + size[..., None] * spread.shape
    to_median = _MEDIAN_WEIGHT / (_MEDIAN_WEIGHT + known[:, None])
    mean = centre + to_median * (quantiles[..., len(LEVELS) // 2] - centre)
    if record.root:
        # E[z²] = μ² + var z. The mean error's square stands in for the variance, which rare errors
        # inflate; with the variance itself, RMSE on earlier years was up to 1% higher.
        mean = np.maximum(mean, 0) ** 2 + np.minimum(size, np.maximum(mean + size, 0)) ** 2
        quantiles = np.maximum(quantiles, 0) ** 2
    mixed = _mixture(mean.reshape(n, count, -1), quantiles.reshape(n, count, horizons, -1))
    return GaugeForecast(mixed, float(np.median(size)), coming.rain if coming else None)


def _changes(terms: RiverTerms, fit: Fit, fresh: Rows, coming: Ahead | None) -> Changes:
    """Of the `fresh` days, and then of the last day under each scenario, or else once."""
    n, horizons, _ = fit.coefficients.shape
    days = np.append(fresh, [len(terms.days) - 1] * (scenarios.COUNT if coming else 1))

    def of_some(rows: Rows) -> Changes:
        ahead = coming and Ahead._make(
            None if later is None else np.concatenate([fallen, later[rows]], axis=-1)
            for fallen, later in zip(terms.fallen(rows, fresh, horizons), coming, strict=True)
        )
        return fit.changes(terms.design(rows, days, horizons, ahead), rows)

    parts = in_parallel(of_some, chunks_of(n, len(days)))
    return Changes._make(np.concatenate(part) for part in zip(*parts, strict=True))


def _coming_weather(
    terms: RiverTerms, record: Record, outlooks: Outlooks, horizons: int, seed: int
) -> Ahead:
    """Scenarios (n, H, COUNT) of whatever weather the record has."""

    def followed(values: Array, dates: Rows) -> Array:
        later = dates + np.arange(1, horizons + 1)[:, None] - record.days[0]
        inside = (later >= 0) & (later < len(record.days))
        return np.where(inside, values[:, later * inside], np.nan)

    rain = air = None
    if record.rain is not None and outlooks.rain:
        fallen = followed(record.rain, outlooks.rain.dates)
        rain = scenarios.rain_scenarios(outlooks.rain, fallen, terms.norms.mean_rain, seed)
    if record.air is not None and terms.air:
        cycle, forecasts = terms.air.cycle, outlooks.air
        dates = forecasts.dates if forecasts else record.days
        if forecasts:
            normal = np.tensordot(cycle, waves(dates + np.arange(1, horizons + 1)[:, None]), 1)
            forecasts = forecasts._replace(mean=forecasts.mean - normal)
        fallen = followed(record.air - cycle @ waves(record.days), dates)
        places = (dates - record.days[0]).clip(0)
        expected = terms.air.expected(np.arange(len(cycle)), places, horizons)
        air = scenarios.air_scenarios(forecasts, fallen, expected, seed)
    return Ahead(rain, air)


def _mixture(means: Array, quantiles: Array) -> Distribution:
    """(n, H), of equally likely scenarios with `means` (n, S, H) and `quantiles` (n, S, H, LEVELS)."""
    n, count, horizons, _ = quantiles.shape
    mean, masses = means.mean(axis=1), np.tile(MASSES, count) / count
    points = quantiles.swapaxes(1, 2).reshape(n, horizons, -1)
    sd = np.sqrt((points - mean[..., None]) ** 2 @ masses)
    if count == 1:
        return Distribution(mean, sd, points)
    order = points.argsort(axis=-1)
    below = masses[order].cumsum(axis=-1) - masses[order] / 2
    points = np.take_along_axis(points, order, axis=-1)
    made = [np.interp(LEVELS, below[at], points[at]) for at in np.ndindex(n, horizons)]
    return Distribution(mean, sd, np.reshape(made, (n, horizons, -1)))
