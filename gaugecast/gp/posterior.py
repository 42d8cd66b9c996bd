"""The posterior of a few hyperparameters θ, as a small set of weighted points.

Points are drawn from a proposal q, at first the normal approximation at the mode, and weighted by
w = p(θ | y) / q(θ). Their effective sample size (Σw)² / Σw² says whether they can be trusted. If not,
the proposal is adapted to the weighted draws, and if that fails too, so does the fit.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gaugecast.core.arrays import Array
from gaugecast.errors import FitError

#: A posterior mean has a Monte Carlo error of sd / √(effective sample size). At 4 that is half an sd.
LEAST_EFFECTIVE_SAMPLE_SIZE = 4
#: The same before truncation, which could hide it: below 2, one point outweighs all the others.
_LEAST_BEFORE_TRUNCATION = 2
#: How far from its start a log parameter is sought: a factor of 3,000 about the data's own scales.
_SEARCH_RADIUS = 8
#: The cost of a θ whose likelihood cannot be computed. It is finite for the optimiser's sake.
_IMPOSSIBLE = 1e12
#: Scoring has converged when a step promises to raise 2 ln(density) by less than this. The step, which
#: is still taken, is then under a twentieth of the posterior's sd.
_SCORING_TOLERANCE = 2e-3
#: By judgement: a step changes no parameter by more than a factor e, and none is taken to be flatter
#: than an sd of 3 in logs.
_LONGEST_STEP, _LEAST_INFORMATION = 1, 0.1
_MOST_SCORING_STEPS, _MOST_HALVINGS = 80, 12
#: The step in θ of the differences that give the curvature: a tenth of the parameter.
_STEP = 0.1
#: Where the posterior is flat, this holds the proposal's sd to 1.2, about that of a PC prior in logs.
_LEAST_CURVATURE = 0.7
#: Every prediction pays for every point, so those of less weight are dropped.
_NEGLIGIBLE_WEIGHT = 1e-4
#: Together about twice the likelihoods that the search for the mode may take.
_ADAPTATIONS, _DRAWS_TO_ADAPT = 5, 300
#: Of the adapted Student proposal. PC priors have exponential tails in logs, which a normal one misses.
_DEGREES_OF_FREEDOM = 5


@dataclass(frozen=True)
class HyperPosterior:
    """`points` (K, d) with `weights` (K,). They come from a number of `draws`, whose weights
    have the `effective_sample_size`."""

    points: Array
    weights: Array
    draws: int
    effective_sample_size: float

    def summary(self, names: list[str]) -> dict[str, Any]:
        """Of parameters that are held as logarithms, with 95% intervals."""
        mean = self.weights @ self.points
        sd = np.sqrt(self.weights @ (self.points - mean) ** 2)
        bounds = np.exp([mean, mean - 1.96 * sd, mean + 1.96 * sd]).T.tolist()
        found = [dict(zip(("median", "lower", "upper"), row, strict=True)) for row in bounds]
        return {
            "hyperparameters": dict(zip(names, found, strict=True)),
            "draws": self.draws,
            "effective_sample_size": self.effective_sample_size,
            "efficiency": self.effective_sample_size / self.draws,
        }


class Moments(NamedTuple):
    """The `mean` (..., d) and `covariance` (..., d, d) of normal distributions."""

    mean: Array
    covariance: Array


class Slope(NamedTuple):
    """A log density's `gradient` (d,), and `information` (d, d), which is about minus its Hessian."""

    gradient: Array
    information: Array


def explore(
    log_density: Callable[[Array], float],
    start: Array,
    seed: int,
    count: int = 24,
    slope: Callable[[Array], Slope] | None = None,
) -> HyperPosterior:
    """About `count` points of the posterior whose `log_density` is known up to a constant. With its
    `slope`, the mode is found in far fewer evaluations.

    Raises FitError if no proposal gives sound weights. A search that ends short of the mode shows
    in the weights too, since they then rise steeply towards it.
    """

    def cost(theta: Array) -> float:
        try:
            value = -log_density(theta)
        except np.linalg.LinAlgError:
            return _IMPOSSIBLE
        return value if np.isfinite(value) else _IMPOSSIBLE

    rng = np.random.default_rng(seed)
    mode = _mode(cost, start) if slope is None else _mode_by_scoring(cost, slope, start)
    if cost(mode) >= _IMPOSSIBLE:
        raise FitError("The likelihood cannot be computed. Look for values in the wrong unit.")
    values, vectors = np.linalg.eigh(_curvature(cost, mode))
    values = np.maximum(values, _LEAST_CURVATURE)
    half = rng.standard_normal((max(count // 2, len(mode)), len(mode)))
    # Whitened and mirrored, so that even a few have exactly the approximation's mean and covariance.
    half = np.linalg.svd(half, full_matrices=False)[0] * np.sqrt(len(half))
    white = np.vstack([half, -half])
    points = mode + white / np.sqrt(values) @ vectors.T
    log_weights = (white**2).sum(axis=1) / 2 - np.array([cost(point) for point in points])
    weights = np.exp(log_weights - log_weights.max())
    # Truncated, since one lucky point must not stand for the whole posterior.
    weights = np.minimum(weights, weights.mean() * np.sqrt(len(weights)) / 2)
    weights /= weights.sum()
    size = float(1 / (weights**2).sum())
    if (
        size < LEAST_EFFECTIVE_SAMPLE_SIZE
        or _effective_sample_size(log_weights) < _LEAST_BEFORE_TRUNCATION
    ):
        return _adapted(cost, start, Moments(mode, vectors / values @ vectors.T), rng, count)
    kept = weights > _NEGLIGIBLE_WEIGHT
    return HyperPosterior(points[kept], weights[kept] / weights[kept].sum(), len(points), size)


def _mode(cost: Callable[[Array], float], start: Array) -> Array:
    from scipy.optimize import minimize  # The API needs only the rest of this module.

    bounds = [(value - _SEARCH_RADIUS, value + _SEARCH_RADIUS) for value in start]
    scale = max(abs(cost(start)) / 100, 1)
    options = {"ftol": 1e-7, "gtol": 0.02 / scale, "eps": 1e-5, "maxiter": 80}
    return minimize(lambda theta: cost(theta) / scale, start, bounds=bounds, options=options).x


def _mode_by_scoring(
    cost: Callable[[Array], float], slope: Callable[[Array], Slope], start: Array
) -> Array:
    """Newton's method with the information for the Hessian, halving any step that does not descend."""
    theta, least = start, cost(start)
    lowest, highest = start - _SEARCH_RADIUS, start + _SEARCH_RADIUS
    for _ in range(_MOST_SCORING_STEPS if least < _IMPOSSIBLE else 0):
        gradient, information = slope(theta)
        # A parameter that presses on the edge of the search stays there, and the others go on.
        free = np.where(gradient < 0, theta > lowest, theta < highest)
        gradient = gradient * free
        values, vectors = np.linalg.eigh(information * np.outer(free, free))
        step = vectors @ (gradient @ vectors / np.maximum(values, _LEAST_INFORMATION))
        if gradient @ step < _SCORING_TOLERANCE:
            return theta + step
        step /= max(np.abs(step).max() / _LONGEST_STEP, 1)
        for share in 0.5 ** np.arange(_MOST_HALVINGS):
            trial = np.clip(theta + share * step, lowest, highest)
            if (value := cost(trial)) < least:
                break
        else:
            break
        theta, least = trial, value
    return theta


def _curvature(cost: Callable[[Array], float], mode: Array) -> Array:
    least, steps = cost(mode), _STEP * np.eye(len(mode))
    up, down = (np.array([cost(mode + sign * step) for step in steps]) - least for sign in (1, -1))
    curvature = np.diag(up + down)
    for i, j in zip(*np.triu_indices(len(mode), 1), strict=True):
        curvature[i, j] = curvature[j, i] = cost(mode + steps[i] + steps[j]) - least - up[i] - up[j]
    return curvature / _STEP**2


def _normalised(log_weights: Array) -> Array:
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()


def _effective_sample_size(log_weights: Array) -> float:
    if not (log_weights > -_IMPOSSIBLE / 2).any():
        return 0.0
    return float(1 / (_normalised(log_weights) ** 2).sum())


def _adapted(
    cost: Callable[[Array], float],
    start: Array,
    proposal: Moments,
    rng: np.random.Generator,
    count: int,
) -> HyperPosterior:
    """Population Monte Carlo: each round's proposal has the weighted moments of the round before.

    A round must be worth the `count` points that are kept of it. Of several rounds with many draws,
    one would reach the least effective sample size by luck alone.
    """
    for _ in range(_ADAPTATIONS):
        white = rng.standard_normal((_DRAWS_TO_ADAPT, len(start)))
        white /= np.sqrt(rng.chisquare(_DEGREES_OF_FREEDOM, (len(white), 1)) / _DEGREES_OF_FREEDOM)
        points = proposal.mean + white @ np.linalg.cholesky(proposal.covariance).T
        costs = [
            cost(point) if np.abs(point - start).max() <= _SEARCH_RADIUS else _IMPOSSIBLE
            for point in points
        ]
        radii = np.log1p((white**2).sum(axis=1) / _DEGREES_OF_FREEDOM)
        log_weights = (_DEGREES_OF_FREEDOM + len(start)) / 2 * radii - costs
        if (size := _effective_sample_size(log_weights)) >= count:
            # Systematic resampling.
            shares = (np.arange(count) + 0.5) / count
            drawn = np.searchsorted(np.cumsum(_normalised(log_weights)), shares)
            rows, times = np.unique(drawn, return_counts=True)
            _check_within_search(points[drawn].mean(axis=0), start)
            return HyperPosterior(points[rows], times / count, len(points), size)
        # Moments of a few heavy points would collapse the proposal, so the heaviest count alike.
        weights = _normalised(np.minimum(log_weights, np.sort(log_weights)[-count]))
        # The scatter is about the old centre, so that a proposal that has far to go stays wide.
        away = points - proposal.mean
        proposal = Moments(weights @ points, away.T * weights @ away)
    _check_within_search(proposal.mean, start)
    raise FitError(
        f"Its hyperparameters' posterior could not be sampled: {_DRAWS_TO_ADAPT} draws have an "
        f"effective sample size of {size:.1f}, and {count} are needed. Look for values in the "
        "wrong unit or at the wrong station."
    )


def _check_within_search(mean: Array, start: Array) -> None:
    if np.abs(mean - start).max() > _SEARCH_RADIUS - 1:
        raise FitError(
            "Its hyperparameters did not converge, but ran to the edge of their search. "
            "Look for values in the wrong unit or at the wrong station."
        )


def mixture_moments(weights: Array, means: Array, covariances: Array) -> Moments:
    """Of a mixture of K normal distributions, which lie along the first axis."""
    mean = np.tensordot(weights, means, 1)
    away = means - mean
    return Moments(
        mean, np.tensordot(weights, covariances + away[..., :, None] * away[..., None, :], 1)
    )
