"""The default river forecast at gauges: shrunk regressions, with a spread learnt out of sample."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gaugecast.cores import in_parallel
from gaugecast.distribution import LEVELS, Distribution
from gaugecast.errors import FitError
from gaugecast.river.regression import Cases, Prior, fit_gauges
from gaugecast.river.terms import Terms, smoothed
from gaugecast.river.window import Window
from gaugecast.spread import Scale, rank_correlation, shape_of, spread_about

Array = NDArray[np.float64]
_CHUNK = 32
_GAUGES_FOR_PRIOR = 128
_CASES_FOR_SPREAD = 40_000
_FEWEST_CASES = 20
_HALF_LIFE_DAYS = 2000


@dataclass(frozen=True)
class GaugeForecast:
    """Levels (n, H), the `correlation` (H, H) of a gauge's errors, and the `skill` (H,): the
    out-of-sample mean absolute error as a share of persistence's. `typical_error` is in metres."""

    distribution: Distribution
    correlation: Array
    skill: Array
    typical_error: float


def forecast_gauges(
    history: Window,
    completed: Array,
    rain: Array,
    rain_ahead: Array | None,
    horizons: int,
    rng: np.random.Generator,
) -> GaugeForecast:
    """From the `history`, its levels (n, T) with recent gaps `completed`, `rain` (n, T) and perhaps
    members of `rain_ahead` (n, members, H).

    With a rain forecast, the response is learnt from the rain that fell and applied to each member.
    """
    levels = history.levels
    terms = Terms(completed, rain, history.points, history.dates.astype(np.int64))
    n, length = levels.shape
    scaled = (levels / terms.scale[:, None]).astype(np.float32)
    unrest = smoothed(np.abs(terms.change), 4)

    def following(values: NDArray[np.floating], fill: float) -> NDArray[np.float32]:
        padded = np.pad(values, ((0, 0), (0, horizons)), constant_values=fill)
        return np.stack([padded[:, h : h + length] for h in range(1, horizons + 1)], 1, dtype="f4")

    def cases(rows: NDArray[np.int64]) -> Cases:
        ahead = None if rain_ahead is None else following(rain[rows], 0)
        # Floods count for more than calm days, but not so much that one decides the fit.
        weights = (1 + unrest[rows] + terms.rain[rows] / 2) ** -0.8
        weights *= 0.5 ** (np.arange(length)[::-1] / _HALF_LIFE_DAYS)
        change = following(scaled[rows], np.nan) - scaled[rows, None]
        return Cases(terms.design(rows, ahead), change, weights.astype(np.float32))

    prior = Prior.of(cases(np.arange(0, n, -(-n // _GAUGES_FOR_PRIOR))))
    members = 1 if rain_ahead is None else rain_ahead.shape[1]
    tonight = np.empty((n, horizons, members))

    def fit(rows: NDArray[np.int64], rng: np.random.Generator) -> tuple[NDArray[Any], ...]:
        made = cases(rows)
        beta, predicted = fit_gauges(made, prior)
        last = np.repeat(made.x[..., -1:], members, axis=-1)
        if rain_ahead is not None:
            ahead = rain_ahead[rows].transpose(0, 2, 1).astype(np.float32)
            last[:, -2 * horizons :] = terms.rain_terms(rows, ahead, slice(-1, None))
        tonight[rows] = beta.transpose(0, 2, 1) @ last
        errors = made.y - predicted
        predicted[..., -1] = tonight[rows].mean(axis=-1)
        gauge, day = np.nonzero(np.isfinite(errors).all(axis=1))
        kept = rng.permutation(len(day))[: -(-_CASES_FOR_SPREAD * len(rows) // n)]
        gauge, day = gauge[kept], day[kept]
        wanted = np.append(gauge, np.arange(len(rows))), np.append(day, [length - 1] * len(rows))
        found = _spread_terms(terms, rows, unrest[rows], predicted, errors, *wanted)
        return (
            found[len(day) :],
            found[: len(day)],
            errors[gauge, :, day],
            made.y[gauge, :, day],
            day,
        )

    chunks = np.array_split(np.arange(n), -(-n // _CHUNK))
    parts = in_parallel(fit, chunks, rng.spawn(len(chunks)))
    covariates, past, errors, changes, days = (np.concatenate(p) for p in zip(*parts, strict=True))
    if len(errors) < _FEWEST_CASES:
        raise FitError(
            f"There are {len(errors)} spells of {horizons + 1} days with a reading on each, and "
            f"{_FEWEST_CASES} are needed. Add daily levels, or lower model.horizons."
        )
    scale, shape, standardised = _spread(past, errors, covariates)
    # Few days show few of the states that a river can be in.
    known = np.isfinite(levels).sum(axis=1, keepdims=True)
    scale *= 1 + 5 / (known + 5)
    # Wet and dry spells last, so the network's latest errors say something of the next.
    lately, size = np.exp((days - days.max()) / 25), np.minimum(np.abs(standardised), 4) + 1e-6
    scale *= (np.average(size, axis=0, weights=lately) / size.mean(axis=0)) ** 0.7
    unit = terms.scale[:, None]
    mean = completed[:, -1:] + unit * tonight.mean(axis=-1)
    distribution = spread_about(mean, unit * scale, shape)
    # In a short record a few floods set the mean, so it is drawn towards the median.
    mean += 200 / (200 + known) * (distribution.quantile(0.5) - mean)
    distribution = replace(distribution, mean=mean)
    if members > 1:
        distribution = distribution.widened(unit * tonight.std(axis=-1))
    skill = np.abs(errors).mean(axis=0, dtype=float) / np.maximum(
        np.abs(changes).mean(axis=0), 1e-9
    )
    correlation = rank_correlation(standardised[:: len(errors) // 5000 + 1])
    return GaugeForecast(distribution, correlation, skill, float(np.median(unit * scale)))


def _spread_terms(
    terms: Terms,
    rows: NDArray[np.int64],
    unrest: Array,
    predicted: NDArray[np.float32],
    errors: NDArray[np.float32],
    gauge: NDArray[np.int64],
    day: NDArray[np.int64],
) -> Array:
    """What foretells the size of an error (cases, H, q), from what was known on each case's day.
    The first two terms are the gauge's height and its predicted change."""
    size = np.abs(errors)
    seen = np.isfinite(size)
    usual = (np.nansum(size, axis=-1) + 2) / (seen.sum(axis=-1) + 3)
    # The error of a day's first horizon is known on the next day.
    known = np.where(seen[:, 0], size[:, 0], usual[:, :1])
    known = np.concatenate([usual[:, :1], known[:, :-1]], axis=1)
    at = rows[gauge], day
    common = [
        *(np.log(smoothed(known, days)[gauge, day] + 0.02) for days in (3, 20)),
        np.log(unrest[gauge, day] + 0.02),
        np.log(usual[gauge, 0]),
        np.log1p(terms.rain[at]),
        np.sqrt(terms.rain[at]),
        np.log1p(terms.soaked[at]),
        *terms.season[:, day],
    ]
    change = predicted[gauge, :, day]
    by_horizon = [np.arcsinh(2 * change), np.log(np.abs(change) + 0.2), np.log(usual[gauge])]
    height = np.arcsinh(terms.height[at])[:, None]
    return np.stack(
        np.broadcast_arrays(height, *by_horizon, *(c[:, None] for c in common)), axis=-1
    )


def _spread(past: Array, errors: Array, tonight: Array) -> tuple[Array, Array, Array]:
    """Tonight's scale (n, H) and shape (n, H, LEVELS), and the past errors over their scales.

    Low, middle and high water, falling and rising, each have a shape of their own.
    """
    scale, shape = np.empty(tonight.shape[:2]), np.empty((*tonight.shape[:2], len(LEVELS)))
    standardised = np.empty(errors.shape)

    def fit(h: int) -> None:
        model = Scale.fit(past[:, h], errors[:, h], penalty=10)
        standardised[:, h] = errors[:, h] / model(past[:, h])
        scale[:, h] = model(tonight[:, h])
        then, now = (
            2 * np.digitize(g[:, h, 0], [-0.3, 0.9]) + (g[:, h, 1] > 0) for g in (past, tonight)
        )
        overall = shape_of(standardised[:, h])
        for state in np.unique(now):
            own = standardised[then == state, h]
            share = len(own) / (len(own) + 500)
            shape[now == state, h] = share * shape_of(own) + (1 - share) * overall

    in_parallel(fit, range(errors.shape[1]))
    return scale, shape, standardised
