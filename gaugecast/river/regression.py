"""One linear model for each gauge and horizon, shrunk towards the network's.

βᵢ ~ N(μ, σᵢ² Λ⁻¹) with diagonal Λ. Both μ and Λ are estimated from the network by EM.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gaugecast.river.terms import SLOW_TERMS

Array = NDArray[Any]
Single = NDArray[np.float32]
_FOLDS = 5
_EM_STEPS = 6
# Days follow one another, so they say less than as many independent cases would. For terms that move
# slowly, such as the anomaly, they say far less.
_DEPENDENCE = 3
_SLOW_DEPENDENCE = 20
# Gauges share their weather, so the doubt about the network's mean does not fall with their number.
_DAYS_OF_PERSISTENCE = 8


@dataclass(frozen=True)
class Cases:
    """Terms `x` (n, p, T), changes `y` (n, H, T) with NaN where unknown, and `weights` (n, T)."""

    x: Single
    y: Single
    weights: Single

    def moments(self, days: NDArray[np.bool_] | slice) -> tuple[Array, Array, Array]:
        """XᵀWX (n, p, p), XᵀWy (n, p, H) and yᵀWy (n, H), over days whose changes are all known."""
        x, y = self.x[..., days], self.y[..., days]
        weights = (self.weights[:, days] * np.isfinite(y).all(axis=1))[:, None]
        y, weighted = np.nan_to_num(y), x * weights
        gram, cross = weighted @ x.transpose(0, 2, 1), weighted @ y.transpose(0, 2, 1)
        return gram.astype(float), cross.astype(float), (weights * y**2).sum(axis=-1, dtype=float)


@dataclass(frozen=True)
class Prior:
    mean: Array
    precision: Array

    @classmethod
    def of(cls, cases: Cases) -> "Prior":
        gram, cross, squares = cases.moments(slice(None))
        n, p, _ = gram.shape
        count = (np.isfinite(cases.y).all(axis=1) & (cases.weights > 0)).sum(axis=1) + 1
        precision, early = np.full(p, 30.0), slice(0, 3)
        slow = np.where(np.arange(p) < SLOW_TERMS, _SLOW_DEPENDENCE, 1)
        for _ in range(_EM_STEPS):
            inverse = np.linalg.inv(gram + np.diag(precision))
            # The network's mean by generalised least squares, itself shrunk towards persistence.
            shrunk = precision[:, None] * inverse
            mean = np.linalg.solve(
                (shrunk @ gram).sum(axis=0) + _DAYS_OF_PERSISTENCE * n * np.diag(slow),
                (shrunk @ cross).sum(axis=0),
            )
            own = inverse @ (cross - gram @ mean)
            beta = mean + own
            noise = (squares - (beta * (2 * cross - gram @ beta)).sum(axis=1)) / count[:, None]
            noise = np.maximum(noise, 1e-3)[:, None]
            # MacKay's update, with two imaginary gauges that hold a small network near the start.
            determined = (1 - precision * np.einsum("nii->ni", inverse)).sum(axis=0)
            scatter = (own**2 / noise)[..., early].mean(axis=-1).sum(axis=0)
            precision = np.clip((determined + 2) / (scatter + 2 / 100), 3, 1e4)
        return cls(mean, precision * _DEPENDENCE * slow)

    def coefficients(self, gram: Array, cross: Array) -> Array:
        ridge = np.diag(self.precision)
        return np.linalg.solve(gram + ridge, cross + ridge @ self.mean)


def fit_gauges(cases: Cases, prior: Prior) -> tuple[Array, Single]:
    """Coefficients (n, p, H), and each day's predicted changes (n, H, T) from a fit without the
    fifth of the record in which that day lies."""
    edges = np.linspace(0, cases.x.shape[-1], _FOLDS + 1).astype(int)
    folds = [slice(*edges[k : k + 2]) for k in range(_FOLDS)]
    parts = [cases.moments(fold) for fold in folds]
    gram, cross = (np.sum([part[k] for part in parts], axis=0) for k in range(2))
    held_out = np.empty_like(cases.y)
    for fold, part in zip(folds, parts, strict=True):
        beta = prior.coefficients(gram - part[0], cross - part[1]).astype(np.float32)
        held_out[..., fold] = beta.transpose(0, 2, 1) @ cases.x[..., fold]
    return prior.coefficients(gram, cross), held_out
