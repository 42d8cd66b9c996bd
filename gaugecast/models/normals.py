"""Normals by day of year, and departures from them."""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gaugecast.core.arrays import Array
from gaugecast.core.interpolation import bridged

_YEAR = 365.25
_CALENDAR = 366
#: The standard deviation of the Gaussian weights, in days.
WIDTH_DAYS = 8.0
# The rest are by judgement.
#: The weight of one reading 17 days away, so that monthly samples leave no day without a normal.
_LEAST_WEIGHT = 0.1
#: A variance needs more readings than a mean, and so takes them from a wider season.
_SPREAD_WIDTH_DAYS = 20.0
#: The weight, in readings, of the whole year's variance in that of a season.
_PRIOR_READINGS = 10.0
#: In a season never seen, the variance grows by that of the whole record every so many days.
_UNSEEN_DAYS = 30.0


class Climate(NamedTuple):
    """`mean` and `sd` (S, ahead) of the days after a record, and the `normals` (S, T + ahead) of the
    record and of those days, which are NaN where no other year has readings in that season."""

    mean: Array
    sd: Array
    normals: Array


def normals(values: Array, ahead: int = 0, width: float = WIDTH_DAYS) -> Array:
    """The normals (S, T + ahead) of daily `values` (S, T), NaN where missing, and of the days after.

        n(t) = Σ w y / Σ w,    w = exp(−d² / 2 width²)

    over the readings y of all other years, d days from t in the calendar. It is NaN where no other
    year has readings in that season. From the last day of `values` on, the other years are all
    earlier ones. For a past day they include later ones, so that y − n is out of sample.
    """
    terms = _terms(values)
    return _normals(terms, _calendar_sums(terms, width), ahead, width)


def climate(values: Array, ahead: int) -> Climate:
    """What the days after daily `values` (S, T) are usually like. Every row needs a reading.

    The mean is the normal, and the variance that of past departures in the same season. Across a
    season never seen, the mean runs straight from one edge to the other, and the variance is that of
    the whole record, growing with the distance from the nearer edge. A first record of under half a
    year shows no cycle, and gets its own mean.
    """
    days, terms = values.shape[1], _terms(values)
    every = _calendar_sums(terms, WIDTH_DAYS)
    normal = _normals(terms, every, ahead, WIDTH_DAYS)
    total, readings = terms.sum(axis=-1, keepdims=True)
    level = total / readings
    whole = (((terms[0] - level) * terms[1]) ** 2).sum(axis=1, keepdims=True) / readings
    squares = _terms((values - normal[:, :days]) ** 2)
    total, count = squares.sum(axis=-1, keepdims=True)
    # Until some seasons have come twice, nothing tells how much of the variance is the cycle's.
    yearly = (total + whole) / (count + 1)
    coming = _place_in_calendar(days + ahead)[days:]
    total, weight = _calendar_sums(squares, _SPREAD_WIDTH_DAYS)[..., coming]
    variance = (total + _PRIOR_READINGS * yearly) / (weight + _PRIOR_READINGS)
    if (known := np.isfinite(normal[:, days:])).all():
        return Climate(normal[:, days:], np.sqrt(variance), normal)

    calendar = _weighted_mean(every)
    has_cycle = (count > 0) | (np.isfinite(calendar).mean(axis=1, keepdims=True) >= 0.5)
    across, distance = (part[:, _CALENDAR + coming] for part in bridged(np.tile(calendar, 3)))
    return Climate(
        np.where(known, normal[:, days:], np.where(has_cycle, across, level)),
        np.sqrt(np.where(known, variance, whole * (1 + distance / _UNSEEN_DAYS))),
        normal,
    )


def same_season(apart: NDArray[np.int64], width: float) -> Array:
    """Gaussian weights, of sd `width` days in the calendar, for dates that are so many days `apart`."""
    in_calendar = (apart + _YEAR / 2) % _YEAR - _YEAR / 2
    return np.exp(-0.5 * (in_calendar / width) ** 2)


def _terms(values: Array) -> Array:
    """(2, S, T): y and 1 where there is a reading, and else 0. Weighted, they sum to Σ w y and Σ w."""
    terms, seen = np.zeros((2, *values.shape)), np.isfinite(values)
    np.copyto(terms[0], values, where=seen)
    terms[1] = seen
    return terms


def _calendar_sums(terms: Array, width: float) -> Array:
    """Σ w y and Σ w of every year, for each day of the calendar (2, S, 366). The years are added up
    first, each with the days either side that its weights reach."""
    days, reach = terms.shape[-1], _reach(width)
    folded = np.zeros((*terms.shape[:-1], _CALENDAR + 2 * reach))
    for year in range(-1, int((days + reach) / _YEAR) + 1):
        start = int(np.ceil(year * _YEAR)) - reach
        part = terms[..., max(start, 0) : max(start + folded.shape[-1], 0)]
        skipped = max(-start, 0)
        folded[..., skipped : skipped + part.shape[-1]] += part
    return _weighted_sums(folded, width, reach + _CALENDAR)[..., reach:]


def _normals(terms: Array, every: Array, ahead: int, width: float) -> Array:
    """From the sums of `every` year, less those of each day's own."""
    days = terms.shape[-1] + ahead
    others = every.take(_place_in_calendar(days), axis=-1)
    others -= _weighted_sums(terms, width, days)
    return _weighted_mean(others)


def _reach(width: float) -> int:
    """The days either side beyond which a weight is taken as 0."""
    return int(4 * width)


def _weighted_sums(terms: Array, width: float, days: int) -> Array:
    """(..., `days`): the convolution of `terms` (..., T) with the weights. Blocks of days are
    multiplied by a banded matrix, which is several times as fast as a filter."""
    reach, band = _reach(width), _band(width)
    size = band.shape[1]
    blocks = max(days, terms.shape[-1] + reach) // size + 2
    padded = np.zeros((*terms.shape[:-1], blocks * size))
    padded[..., reach : reach + terms.shape[-1]] = terms
    rows = padded.reshape(-1, size)
    sums = rows @ band[:size]
    sums[:-1] += rows[1:] @ band[size:]
    return sums.reshape(padded.shape)[..., :days]


@cache
def _band(width: float) -> Array:
    """(2 b, b): the weights for a block of b days, of the days from `_reach` before its first."""
    reach = _reach(width)
    size = max(2 * reach, 1)
    apart = np.arange(2 * size)[:, None] - reach - np.arange(size)
    weights = np.exp(-0.5 * (apart / width) ** 2) * (np.abs(apart) <= reach)
    # What the cut tails lose is made up, so that the weights sum as the whole curve's do.
    return weights * (width * np.sqrt(2 * np.pi) / weights[:, 0].sum())


@lru_cache(maxsize=2)
def _place_in_calendar(days: int) -> NDArray[np.int64]:
    """Of consecutive days, in a calendar whose years begin with the first of them."""
    steps = np.arange(days)
    return steps - np.ceil(steps // _YEAR * _YEAR).astype(int)


def _weighted_mean(sums: Array) -> Array:
    total, weight = sums
    return total / np.where(weight >= _LEAST_WEIGHT, weight, np.nan)
