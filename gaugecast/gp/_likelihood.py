"""The Vecchia log-likelihood, with the linear mean profiled out by generalised least squares."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from gaugecast.errors import FitError
from gaugecast.gp import _blocks
from gaugecast.gp._data import Data
from gaugecast.gp._hyperparameters import Hyperparameters
from gaugecast.gp.ordering import maxmin_order, ordered_neighbours

# Directions of the trend weaker than this, beside its strongest, count as collinear.
_COLLINEAR = 1e-9


class Evaluation(NamedTuple):
    """The likelihood at `hyperparameters`, and the coefficients (p,) that maximise it there."""

    hyperparameters: Hyperparameters
    log_likelihood: float
    coefficients: np.ndarray


def orthonormalising(trend: np.ndarray) -> np.ndarray:
    """T of shape (p, rank) such that `trend @ T` is an orthonormal basis of the trend's columns."""
    norms = np.linalg.norm(trend, axis=0)
    norms[norms == 0] = 1.0
    _, strengths, directions = np.linalg.svd(trend / norms, full_matrices=False)
    kept = strengths > _COLLINEAR * strengths.max(initial=0.0)
    return directions[kept].T / strengths[kept] / norms[:, None]


def inverse_factor(covariance: _blocks.Covariance, neighbours: np.ndarray) -> sparse.csr_array:
    """The last k rows (k, n) of the sparse U with Uᵀ U ≈ K⁻¹, given their `neighbours` (k, m)."""
    weights = _blocks.conditional_weights(covariance, neighbours)
    rows, size = weights.shape
    n = len(covariance.points)
    if not np.isfinite(weights[:, -1]).all():
        raise FitError(
            f"The covariance of a point and its {size - 1} neighbours is not positive definite. "
            "Use a larger nugget, a lower smoothness or fewer neighbours."
        )
    columns = np.empty((rows, size), dtype=np.int64)
    # A missing neighbour has weight zero, so any valid column will do for it.
    np.maximum(neighbours, 0, out=columns[:, :-1])
    columns[:, -1] = np.arange(n - rows, n)
    starts = np.arange(0, weights.size + 1, size)
    return sparse.csr_array((weights.ravel(), columns.ravel(), starts), shape=(rows, n))


def own_weights(factor: sparse.csr_array) -> np.ndarray:
    """Each row's weight on its own point: 1 / its conditional standard deviation."""
    return factor.data[factor.indptr[1:] - 1]


class Likelihood:
    """log p(y) ≈ Σ log p(yᵢ | neighbours of i), for the order and neighbours of `ordered_for`."""

    def __init__(self, data: Data, ordered_for: Hyperparameters) -> None:
        points = data.scale(data.x, ordered_for)
        order = maxmin_order(points)
        self.ordered_for = ordered_for
        self.data = data.take(order)
        self.neighbours = ordered_neighbours(points[order], min(data.neighbours, len(order) - 1))
        self._to_basis = orthonormalising(self.data.trend)
        self._columns = np.column_stack([self.data.trend @ self._to_basis, self.data.y])

    def evaluate(self, hyperparameters: Hyperparameters) -> Evaluation:
        """Σ log Uᵢᵢ - |U (y - X β)|² / 2 - n log(2π) / 2 at its best β."""
        factor = inverse_factor(self.data.covariance(hyperparameters), self.neighbours)
        whitened = factor @ self._columns
        basis, y = whitened[:, :-1], whitened[:, -1]
        coefficients = np.linalg.lstsq(basis, y)[0]
        with np.errstate(over="ignore"):
            misfit = np.square(y - basis @ coefficients).sum()
        value = np.log(own_weights(factor)).sum() - (misfit + len(y) * np.log(2 * np.pi)) / 2
        if not np.isfinite(value):
            raise FitError(
                f"The likelihood is not finite at {hyperparameters}. Rescale y, or start from "
                "hyperparameters nearer to the data's scale."
            )
        return Evaluation(hyperparameters, float(value), self._to_basis @ coefficients)

    def score(self, at: Evaluation) -> _blocks.Score:
        """Score in the logarithms of the d lengthscales, the variance and the nugget.

        The coefficients maximise the likelihood, so their own change adds nothing to its gradient.
        """
        data = self.data
        residuals = data.y - data.trend @ at.coefficients
        raw = _blocks.score(data.covariance(at.hyperparameters), self.neighbours, residuals)
        d = data.x.shape[1]
        jacobian = np.eye(d + 2)[[*data.coordinate_inputs, d, d + 1]]
        jacobian[-1, -1] = at.hyperparameters.nugget
        return _blocks.Score(raw.gradient @ jacobian, jacobian.T @ raw.information @ jacobian)
