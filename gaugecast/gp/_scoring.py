"""Maximum likelihood by Fisher scoring, within bounds, refreshing order and neighbours on the way.

θ holds the logarithms of the d lengthscales, of the variance, and of nugget / variance.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import lsq_linear

from gaugecast.errors import FitError
from gaugecast.gp._blocks import Score
from gaugecast.gp._data import JITTER, Data
from gaugecast.gp._hyperparameters import Hyperparameters
from gaugecast.gp._likelihood import Evaluation, Likelihood, orthonormalising

_MAX_ITERATIONS = 60
_MAX_STEP = 1.5
# New neighbours make a new objective, so refreshing without end could go round in circles.
_MAX_REFRESHES = 5
# How far the log lengthscales may move against one another before a refresh: during the search,
# and once it has settled.
_DRIFT_SEARCHING, _DRIFT_SETTLED = 1.0, 0.25
# A cold start on many rows takes its first, long steps on this many of them.
_PILOT_ROWS = 2000


class Estimate(NamedTuple):
    """Where the search ended, the Fisher steps it took, and whether it found a maximum."""

    hyperparameters: Hyperparameters
    iterations: int
    converged: bool


class _Region(NamedTuple):
    """A first guess at θ and its bounds, all from the scales of the data."""

    guess: np.ndarray
    low: np.ndarray
    high: np.ndarray


def estimate(data: Data, start: Hyperparameters | None) -> Estimate:
    """Maximise the likelihood of `data`, whose rows are in random order."""
    n = len(data.y)
    basis = data.trend @ orthonormalising(data.trend)
    spread = float(np.mean(np.square(data.y - basis @ (basis.T @ data.y))))
    size = float(np.mean(np.square(data.y))) or 1.0
    if n <= basis.shape[1]:
        # No residual is left to learn from, which must not pass for certainty.
        return Estimate(start or _unpack(_region(data, size).guess), 0, converged=False)
    if spread <= 1e-24 * size:
        # The trend is exact, and the likelihood grows without limit as the variance shrinks.
        return Estimate(_unpack(_region(data, 1e-16 * size).guess), 0, converged=True)

    region = _region(data, spread)
    guess = _unpack(region.guess)
    if start is not None:
        start = _admit(start, region)
    elif n > 3 * _PILOT_ROWS:
        start = _admit(estimate(data.take(np.arange(_PILOT_ROWS)), None).hyperparameters, region)
    likelihood = Likelihood(data, start or guess)
    # A start from other data may lie on a plateau, far below the plain guess.
    candidates = [likelihood.evaluate(each) for each in (start, guess) if each is not None]
    return _climb(data, likelihood, max(candidates, key=lambda at: at.log_likelihood), region)


def _pack(hyperparameters: Hyperparameters) -> np.ndarray:
    share = max(hyperparameters.nugget / hyperparameters.variance, JITTER)
    return np.log([*hyperparameters.lengthscales, hyperparameters.variance, share])


def _unpack(theta: np.ndarray) -> Hyperparameters:
    *lengthscales, variance, share = np.exp(theta)
    return Hyperparameters(variance, tuple(lengthscales), variance * share)


def _region(data: Data, spread: float) -> _Region:
    extent = np.ptp(data.x, axis=0)
    magnitude = np.abs(data.x).max(axis=0)
    constant = extent <= 1e-13 * magnitude
    for column, period in data.periods.items():
        extent[column] = min(extent[column], period / 2)
    # An input that never varies gets a lengthscale so long that predictions ignore it.
    extent[constant] = 1e12 * np.maximum(magnitude[constant], 1.0)
    return _Region(
        guess=np.log([*(0.4 * extent), spread, 0.1]),
        low=np.log([*(1e-5 * extent), 1e-8 * spread, JITTER]),
        high=np.log([*(1e3 * extent), 1e5 * spread, 1e8]),
    )


def _admit(start: Hyperparameters, region: _Region) -> Hyperparameters:
    """`start` inside the bounds. A lengthscale far outside them says nothing about these data."""
    theta = _pack(start)
    inside = np.clip(theta, region.low, region.high)
    foreign = np.flatnonzero(np.abs(theta - inside)[:-2] > 1.0)
    inside[foreign] = region.guess[foreign]
    return _unpack(inside)


def _climb(data: Data, likelihood: Likelihood, at: Evaluation, region: _Region) -> Estimate:
    tolerance = max(1e-3, 2e-6 * len(data.y))
    refreshes = 0
    for iteration in range(1, _MAX_ITERATIONS + 1):
        score = likelihood.score(at)
        step = _fisher_step(score, _pack(at.hyperparameters), region)
        slope = float(score.gradient @ step)
        previous = at
        if slope > 2 * tolerance:
            at = _line_search(likelihood, at, step, slope, region)
        settled = at.log_likelihood - previous.log_likelihood < tolerance
        drift = np.ptp((_pack(at.hyperparameters) - _pack(likelihood.ordered_for))[:-2])
        approximate = data.neighbours < len(data.y) - 1
        stale = approximate and drift > (_DRIFT_SETTLED if settled else _DRIFT_SEARCHING)
        if stale and refreshes < _MAX_REFRESHES + settled:
            refreshes += 1
            likelihood = Likelihood(data, at.hyperparameters)
            at = likelihood.evaluate(at.hyperparameters)
        elif settled:
            # A search that stalls while the gradient still promises much has found no maximum.
            return Estimate(at.hyperparameters, iteration, converged=slope < 1000 * tolerance)
    return Estimate(at.hyperparameters, _MAX_ITERATIONS, converged=False)


def _fisher_step(score: Score, theta: np.ndarray, region: _Region) -> np.ndarray:
    """The s that maximises g·s - sᵀ I s / 2 within the bounds and the longest step allowed."""
    if not (np.isfinite(score.gradient).all() and np.isfinite(score.information).all()):
        raise FitError(
            f"The likelihood's gradient is not finite at {_unpack(theta)}. Rescale x and y, or "
            "use a lower smoothness."
        )
    curvatures, directions = np.linalg.eigh(score.information)
    # The floor holds still the parameters of which the data say nothing.
    roots = np.sqrt(np.maximum(curvatures, 0.0) + 1e-4)
    bounds = np.maximum(region.low - theta, -_MAX_STEP), np.minimum(region.high - theta, _MAX_STEP)
    target = score.gradient @ directions / roots
    return lsq_linear((directions * roots).T, target, bounds, method="bvls").x


def _line_search(
    likelihood: Likelihood, at: Evaluation, step: np.ndarray, slope: float, region: _Region
) -> Evaluation:
    """The best point found along `step`, or `at` if none is better.

    Where the model does not suit the data, the information misjudges the curvature and the full
    step is too long or too short. A parabola through the last trial then gives the next length.
    """
    theta = _pack(at.hyperparameters)
    longest = 2 * _MAX_STEP / np.abs(step).max()
    best, length = at, 1.0
    for _ in range(8):
        trial = likelihood.evaluate(_unpack(np.clip(theta + length * step, *region[1:])))
        if best is not at:
            return trial if trial.log_likelihood > best.log_likelihood else best
        gain = trial.log_likelihood - at.log_likelihood
        shortfall = 1 - gain / (slope * length)
        ratio = float(np.clip(0.5 / max(shortfall, 1e-3), 0.1, 4.0))
        if gain > 0:
            best = trial
            if 0.7 < ratio < 1.5:
                break
        length = min(length * ratio, longest)
    return best
