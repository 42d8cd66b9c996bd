"""The posterior of a few hyperparameters, as a small set of weighted points."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gaugecast.errors import FitError

Array = NDArray[np.float64]
_STEP = 0.1


@dataclass(frozen=True)
class HyperPosterior:
    """`points` (K, d) with `weights` (K,), about the `mode` (d,). `efficiency` is the effective share
    of the points, which is near 1 where the posterior is close to normal."""

    mode: Array
    points: Array
    weights: Array
    efficiency: float

    def summary(self, names: list[str]) -> dict[str, Any]:
        """Of parameters that are held as logarithms."""
        mean = self.weights @ self.points
        sd = np.sqrt(self.weights @ (self.points - mean) ** 2)
        bounds = np.exp([mean, mean - 1.96 * sd, mean + 1.96 * sd]).T.tolist()
        found = [dict(zip(("median", "lower", "upper"), row, strict=True)) for row in bounds]
        return {
            "hyperparameters": dict(zip(names, found, strict=True)),
            "efficiency": self.efficiency,
        }


def explore(
    log_density: Callable[[Array], float], start: Array, seed: int, count: int = 24
) -> HyperPosterior:
    """Find the mode, draw mirrored pairs from the normal approximation there, and weight them by
    importance. `start` also centres the search, which goes no further than a factor of e⁸."""
    from scipy.optimize import minimize  # The API needs only the rest of this module.

    def cost(theta: Array) -> float:
        try:
            value = -log_density(theta)
        except np.linalg.LinAlgError:
            return 1e12
        return value if np.isfinite(value) else 1e12

    bounds = [(value - 8, value + 8) for value in start]
    scale = max(abs(cost(start)) / 100, 1)
    options = {"ftol": 1e-7, "gtol": 0.02 / scale, "eps": 1e-5, "maxiter": 80}
    mode = minimize(lambda theta: cost(theta) / scale, start, bounds=bounds, options=options).x
    if (least := cost(mode)) >= 1e12:
        raise FitError("The likelihood cannot be computed. Look for values in the wrong unit.")
    steps = _STEP * np.eye(len(mode))
    up, down = (np.array([cost(mode + sign * step) for step in steps]) - least for sign in (1, -1))
    curvature = np.diag(up + down)
    for i, j in zip(*np.triu_indices(len(mode), 1), strict=True):
        curvature[i, j] = curvature[j, i] = cost(mode + steps[i] + steps[j]) - least - up[i] - up[j]
    values, vectors = np.linalg.eigh(curvature / _STEP**2)
    half = np.random.default_rng(seed).standard_normal((max(count // 2, len(mode)), len(mode)))
    # Whitened, so that even a few pairs have exactly the approximation's covariance.
    half = np.linalg.svd(half, full_matrices=False)[0] * np.sqrt(len(half))
    white = np.vstack([half, -half])
    points = mode + white / np.sqrt(np.maximum(values, 0.7)) @ vectors.T
    log_weights = (white**2).sum(axis=1) / 2 - np.array([cost(point) for point in points])
    weights = np.exp(log_weights - log_weights.max())
    # Truncated, since one lucky point must not stand for the whole posterior.
    weights = np.minimum(weights, weights.mean() * np.sqrt(len(weights)) / 2)
    weights /= weights.sum()
    kept = weights > 1e-4
    efficiency = float(1 / (weights**2).sum() / len(weights))
    return HyperPosterior(mode, points[kept], weights[kept] / weights[kept].sum(), efficiency)


def mixture_moments(weights: Array, means: Array, covariances: Array) -> tuple[Array, Array]:
    """The mean (..., d) and covariance (..., d, d) of K normal distributions along the first axis."""
    mean = np.tensordot(weights, means, 1)
    away = means - mean
    return mean, np.tensordot(weights, covariances + away[..., :, None] * away[..., None, :], 1)
