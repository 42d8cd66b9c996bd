"""Each gauge's level and daily change as they could be known on each day, gaps included.

A day's change c is taken as jointly normal with its witnesses w: the changes of the most alike
gauges on that day and the day before, the gauge's own change the day before, and three days of rain.
Across a gap it is E[c | the witnesses that exist] = Σ_cw Σ_ww⁻¹ w, with each entry of Σ from the days
on which both were seen (available-case estimation: Little and Rubin, Statistical Analysis with
Missing Data). No later reading fills an earlier day, so a past day looks to a regression as tonight
does.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gaugecast.core.arrays import Array, Rows
from gaugecast.core.recursion import accumulated
from gaugecast.models.river.series import lagged, last_seen

# The counts and the three constants after them are judgements, checked on German levels of 2019.
_SAME_DAY_WITNESSES = 5
_DAY_BEFORE_WITNESSES = 4
#: Days of no correlation that are added to each estimate of one.
_PRIOR_DAYS = 10
#: No combination of standardised witnesses is trusted to vary less than this.
_SMALLEST_EIGENVALUE = 0.05
#: The share of the estimated departure from the last reading that lasts another day. Without it,
#: the errors of a long gap's changes would add up without bound.
_MEMORY = 0.97
#: The nearest gauges, which must bear out a change before it is passed on.
NEAREST = 6
# In root mean square daily changes: what is passed on unsupported, and how many times the nearest
# gauges' mean change is added to that. A false jump of 5 m then moves a simulated neighbour's
# forecast by under 0.4 m.
_UNSUPPORTED, _SUPPORTED = 1.8, 3


class Nowcast(NamedTuple):
    """`level` and `change` (n, T) without gaps, and the `age` in days of the newest reading, which
    is negative before a gauge's first."""

    level: Array
    change: Array
    age: Rows


def corroborated(values: NDArray[np.floating], near: Rows) -> NDArray[np.floating]:
    """What a gauge tells others (n, T), which is no more than its neighbours bear out. A fault that
    the checks cannot see yet then stays at its own gauge."""
    size, support = np.nan_to_num(np.abs(values)), np.zeros_like(values)
    for rows in near[:, 1 : NEAREST + 1].T:
        support += size[rows] / NEAREST
    limit = _UNSUPPORTED + _SUPPORTED * support
    return values.clip(-limit, limit)


def nowcast(levels: Array, rain: Array | None, near: Rows) -> Nowcast:
    """From `levels` (n, T) with gaps, in root mean square daily changes, `rain` (n, T) with gaps,
    and each gauge's `near` ones (n, k), the nearest first."""
    last, seen = last_seen(levels), np.isfinite(levels)
    age = np.arange(levels.shape[1]) - last
    level = np.take_along_axis(levels, last, axis=1)
    span = np.pad(age[:, :-1], ((0, 0), (1, 0)), constant_values=-1) + 1
    step = np.diff(level, prepend=level[:, :1])
    # The mean daily change since the reading before stands in for a witness's own.
    rate = np.where(seen & (span > 0), step / np.maximum(span, 1), np.nan)
    told = corroborated(rate, near).astype(np.float32)
    expected, rain = np.zeros_like(levels), np.full_like(levels, np.nan) if rain is None else rain
    unknown = (age > 0) | (span > 1)
    for i in np.flatnonzero(unknown.any(axis=1)):
        own = np.where(span[i] == 1, rate[i], np.nan)
        witnesses = _witnesses(own, rate[i], told[near[i][near[i] != i]], rain[i])
        expected[i, unknown[i]] = _conditional_mean(own, witnesses, unknown[i])

    faded = accumulated(expected * (age > 0), _MEMORY)
    gaps = np.nonzero(age > 0)
    level[gaps] += faded[gaps] - _MEMORY ** age[gaps] * faded[gaps[0], last[gaps]]
    change = np.diff(level, prepend=level[:, :1])
    # What the first reading after a gap corrects was missed on all of the gap's days alike.
    shared = expected + (change - expected) / np.maximum(span, 1)
    return Nowcast(level, np.where(seen, shared, change), age)


def _witnesses(own: Array, rate: Array, others: NDArray[np.float32], rain: Array) -> Array:
    """The series (k, T) that may tell a gauge's `own` change (T,)."""
    wanted = np.nan_to_num(own).astype(np.float32)

    def most_alike(series: NDArray[np.floating], count: int) -> NDArray[np.floating]:
        known = np.nan_to_num(series)
        likeness = known @ wanted / np.sqrt(known**2 @ np.isfinite(own) + 1)
        return series[np.argsort(-likeness, kind="stable")[:count]]

    wet = rain - np.nansum(rain) / max(np.isfinite(rain).sum(), 1)
    return np.vstack(
        [
            most_alike(others, _SAME_DAY_WITNESSES),
            most_alike(lagged(others), _DAY_BEFORE_WITNESSES),
            lagged(rate),
            *(lagged(wet, days) for days in range(3)),
        ]
    )


def _conditional_mean(own: Array, witnesses: Array, days: NDArray[np.bool_]) -> Array:
    """E[`own` | the `witnesses` (k, T) that exist] on the given `days`. All have a mean of zero."""
    series = np.vstack([own, witnesses])
    seen, values = np.isfinite(series).astype(float), np.nan_to_num(series)
    squares, count = values**2 @ seen.T, seen @ seen.T
    # Each pair is scaled by its own days, so that a flood which one of them missed does not count.
    correlation = values @ values.T / (np.sqrt(squares * squares.T) + 1e-9)
    correlation *= count / (count + _PRIOR_DAYS)
    np.fill_diagonal(correlation, 1)
    # Correlations from different days need not be positive definite together.
    eigenvalues, vectors = np.linalg.eigh(correlation)
    correlation = vectors * np.maximum(eigenvalues, _SMALLEST_EIGENVALUE) @ vectors.T
    sd = np.sqrt(np.diag(squares) / np.maximum(np.diag(count), 1)) + 1e-9

    present, standardised = seen[1:, days].T, (values / sd[:, None])[1:, days].T
    among = correlation[1:, 1:] * present[:, :, None] * present[:, None]
    among += (1 - present)[:, None] * np.eye(len(witnesses))
    return sd[0] * np.linalg.solve(among, standardised[..., None])[..., 0] @ correlation[0, 1:]
