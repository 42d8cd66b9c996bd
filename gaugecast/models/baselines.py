"""Persistence, climatology and the damped anomaly: what every model must beat."""

from datetime import date

import numpy as np
from numpy.typing import NDArray

from gaugecast.core.arrays import Array
from gaugecast.core.distribution import Distribution
from gaugecast.core.forecast import Forecast, State
from gaugecast.core.interpolation import bridged
from gaugecast.core.panel import Panel
from gaugecast.models import cover_baselines
from gaugecast.models.normals import Climate, climate
from gaugecast.models.protocol import Model, Night

_YEAR = 365.25
# The rest are by judgement.
#: Enough for a lopsided year, such as a lake's with its flat winter.
_HARMONICS = 3
#: Persistence takes its spread from two of each season, and so follows a sensor that has changed.
_SPREAD_DAYS = 730
#: In the variable's unit. It keeps the scores of a constant record finite.
_SMALLEST_SD = 1e-3
#: With fewer pairs of readings than this, a lag's own spread is too much a matter of chance.
_FEWEST_PAIRS = 5
#: Lags are measured up to this many days beyond the last horizon.
_FURTHER_LAGS = 30
#: With fewer departures from other years' normals, the damping is fitted about the record's mean.
_FEWEST_DEPARTURES = 60
#: The most of a departure that outlasts each further span as long as the longest measured lag.
_SLOWEST_FADING = 0.7
#: Sensors are taken in blocks of about so many days in all, which stay in the processor's cache.
_BLOCK_DAYS = 100_000


def harmonics(dates: NDArray[np.datetime64], count: int = _HARMONICS) -> Array:
    """The design (T, 1 + 2 count): 1, then cos and sin of 2πkt/365.25 for k = 1 … count."""
    angle = 2 * np.pi * dates.astype("datetime64[D]").astype(float) / _YEAR
    waves = [wave(k * angle) for k in range(1, count + 1) for wave in (np.cos, np.sin)]
    return np.column_stack([np.ones(len(dates)), *waves])


def climatology(panel: Panel, reference_date: date, horizons: int) -> Forecast:
    """N(n, s²): n is the normal of the valid date from earlier years, and s the root mean square
    departure from the normals in that season. `panel` must end on the reference date."""
    return _about_normals(panel, reference_date, horizons)["climatology"]


def anomaly(panel: Panel, reference_date: date, horizons: int) -> Forecast:
    """N(n + φ a, u s²): n and s are climatology's, and a is the last reading's departure from its
    own normal. φ, between 0 and 1, is fitted by least squares for each sensor and lag, and u is the
    share of the departures' variance that it leaves. `panel` must end on the reference date.

    Where earlier years give no normals, the record's mean stands in for them.
    """
    return _about_normals(panel, reference_date, horizons)["anomaly"]


def _about_normals(panel: Panel, reference_date: date, horizons: int) -> dict[str, Forecast]:
    """`climatology` and `anomaly`, whose main cost is the normals that they share."""
    moments = np.empty((2, 2, len(panel.values), horizons))
    step = _BLOCK_DAYS // max(len(panel.dates), 1) + 1
    for first in range(0, len(panel.values), step):
        values = panel.values[first : first + step]
        usual = climate(values, horizons)
        moments[:, :, first : first + step] = usual[:2], _damped_anomaly(values, usual)
    return {
        name: Forecast(
            name, reference_date, panel.series, Distribution.normal(mean, sd.clip(_SMALLEST_SD))
        )
        for name, (mean, sd) in zip(("climatology", "anomaly"), moments, strict=True)
    }


def _damped_anomaly(values: Array, usual: Climate) -> tuple[Array, Array]:
    days, horizons = values.shape[1], usual.mean.shape[1]
    age = np.argmax(np.isfinite(values[:, ::-1]), axis=1)[:, None]
    lags, last = age + np.arange(1, horizons + 1), days - 1 - age

    departures = values - usual.normals[:, :days]
    factor, unexplained = _damping(departures, lags)
    mean = usual.normals[:, days:] + factor * np.take_along_axis(departures, last, axis=1)
    sd = usual.sd * np.sqrt(unexplained)

    few = np.isfinite(departures).sum(axis=1, keepdims=True) < _FEWEST_DEPARTURES
    lacking = np.isnan(mean) | few
    if not (rows := lacking.any(axis=1)).any():
        return mean, sd
    level = np.nanmean(values[rows], axis=1, keepdims=True)
    departures = values[rows] - level
    factor, unexplained = _damping(departures, lags[rows])
    plain = level + factor * np.take_along_axis(departures, last[rows], axis=1)
    plain_sd = _root_mean_square(departures)[:, None] * np.sqrt(unexplained)
    # What the seen seasons taught of lags says less and less as a silence lengthens.
    stale = np.minimum(age[rows] / _FURTHER_LAGS, 1)
    plain += stale * (usual.mean[rows] - plain)
    plain_sd = np.sqrt((1 - stale) * plain_sd**2 + stale * usual.sd[rows] ** 2)
    mean[lacking], sd[lacking] = plain[lacking[rows]], plain_sd[lacking[rows]]
    return mean, sd


def _damping(departures: Array, lags: NDArray[np.int64]) -> tuple[Array, Array]:
    """φ and u (S, H) at `lags` (S, H), from daily `departures` a (S, T):

        φ = Σ a(t) a(t + lag) / Σ a(t)², within [0, 1]      u = mean (a(t + lag) − φ a(t))² / mean a²

    Both are interpolated at lags with too few pairs. Beyond the longest that has enough, the
    departure fades as a first-order autoregression's, and u tends to 1.
    """
    known = np.isfinite(departures)
    seen, a = known.astype(float), np.where(known, departures, 0)
    squares, longest = a**2, lags.shape[1] + _FURTHER_LAGS
    sums = np.zeros((4, len(a), longest + 1))
    for lag in range(1, min(longest + 1, a.shape[1])):
        for row, (early, late) in enumerate(
            [(seen, seen), (a, a), (squares, seen), (seen, squares)]
        ):
            sums[row, :, lag] = (early[:, None, :-lag] @ late[:, lag:, None])[:, 0, 0]
        # Longer lags serve only to interpolate those that are wanted and have too few pairs.
        if lag >= lags.max() and sums[0, :, lag].min() >= _FEWEST_PAIRS:
            break
    pairs, products, before, after = sums
    pairs = np.where(pairs >= _FEWEST_PAIRS, pairs, np.nan)
    tiny = np.finfo(float).tiny
    factor = np.where(np.isnan(pairs), np.nan, products.clip(0, before) / (before + tiny))
    variance = squares.sum(axis=1, keepdims=True) / seen.sum(axis=1, keepdims=True).clip(1)
    left = (after - 2 * factor * products + factor**2 * before).clip(0) / (pairs - 1)
    unexplained = left / (variance + tiny)
    factor[:, 0], unexplained[:, 0] = 1, 0

    reach = longest - np.argmax(np.isfinite(factor[:, ::-1]), axis=1)[:, None]
    factor, unexplained = (
        np.take_along_axis(bridged(part)[0], np.minimum(lags, reach), axis=1)
        for part in (factor, unexplained)
    )
    beyond = (lags - reach).clip(0) / reach.clip(1)
    # A factor of 1, as of a drifting record, must fade too, or no silence would widen the interval.
    kept = np.where(reach > 0, np.minimum(factor, _SLOWEST_FADING) ** beyond, 0)
    return factor * kept, unexplained * kept**2 + 1 - kept**2


def persistence(panel: Panel, reference_date: date, horizons: int) -> Forecast:
    """N(y, s²): y is the last reading, and s the root mean square change, in the last two years,
    over as many days as lie between that reading and the valid date.

    `panel` must end on the reference date. At a lag with too few pairs of readings, s² is
    interpolated between the lags that have them, as a variogram. Beyond the longest it grows as a
    random walk's, up to that of two unrelated readings.
    """
    last, age = panel.latest()
    recent = panel.values[:, -_SPREAD_DAYS:]
    lags = age[:, None] + np.arange(1, horizons + 1)
    sd = _changes_by_lag(recent, horizons)
    # The rest is for sensors whose last reading is old, or whose readings are sparse.
    rows = np.flatnonzero((age > 0) | np.isnan(sd).any(axis=1))
    if len(rows):
        longest = int(min(lags.max(), horizons + _FURTHER_LAGS))
        sd[rows] = _changes_over(panel.values[rows], lags[rows], longest)
    distribution = Distribution.normal(last[:, None], np.maximum(sd, _SMALLEST_SD))
    return Forecast("persistence", reference_date, panel.series, distribution)


def _changes_over(values: Array, lags: NDArray[np.int64], longest: int) -> Array:
    """Persistence's s at `lags` (S, H), of which those up to the `longest` are measured."""
    recent = values[:, -_SPREAD_DAYS:]
    unrelated = np.sqrt(2) * _root_mean_square(values - np.nanmean(values, 1)[:, None])
    by_lag = _changes_by_lag(recent, longest)
    sparse = np.flatnonzero(np.isnan(by_lag).any(axis=1))
    for row, measured in zip(
        sparse, _changes_by_lag(recent[sparse], lags.shape[1] + _FURTHER_LAGS), strict=True
    ):
        by_lag[row] = _between_lags(measured, unrelated[row])[:longest]
    sd = np.take_along_axis(by_lag, np.minimum(lags, longest) - 1, axis=1)
    return np.where(lags > longest, np.maximum(sd, unrelated[:, None]), sd)


def _changes_by_lag(values: Array, longest: int) -> Array:
    """Root mean square changes (S, longest) over 1, 2, … days; NaN where pairs are too few."""
    found = np.empty((len(values), longest))
    for lag in range(1, longest + 1):
        changes = values[:, lag:] - values[:, :-lag]
        enough = np.isfinite(changes).sum(axis=1) >= _FEWEST_PAIRS
        found[:, lag - 1] = np.where(enough, _root_mean_square(changes), np.nan)
    return found


def _between_lags(measured: Array, unrelated: float) -> Array:
    lags, known = np.arange(1, len(measured) + 1), np.isfinite(measured)
    if not known.any():
        return np.full(len(lags), unrelated)
    between = np.sqrt(np.interp(lags, [0, *lags[known]], [0, *measured[known] ** 2]))
    last = lags[known][-1]
    return np.where(lags > last, np.minimum(between * np.sqrt(lags / last), unrelated), between)


def _root_mean_square(values: Array) -> Array:
    """Of each row's finite values; NaN for a row with none."""
    count = np.isfinite(values).sum(axis=1)
    return np.sqrt(np.nansum(values**2, axis=1) / np.where(count, count, np.nan))


def _tonight_about_normals(night: Night) -> dict[str, Forecast]:
    return _about_normals(night.panel, night.reference_date, night.settings.horizons)


class Persistence(Model):
    def forecast(self, night: Night, carried: State) -> Forecast:
        if night.kind.variable(night.variable).binary:
            return cover_baselines.persistence(night)
        return persistence(night.panel, night.reference_date, night.settings.horizons)


class Climatology(Model):
    def forecast(self, night: Night, carried: State) -> Forecast:
        if night.kind.variable(night.variable).binary:
            return cover_baselines.climatology(night)
        return night.once(_tonight_about_normals)["climatology"]


class Anomaly(Model):
    def forecast(self, night: Night, carried: State) -> Forecast:
        if night.kind.variable(night.variable).binary:
            return cover_baselines.anomaly(night)
        return night.once(_tonight_about_normals)["anomaly"]
