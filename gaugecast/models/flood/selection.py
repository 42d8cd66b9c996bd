"""Forward selection of descriptors by ten-fold cross-validation, for one parameter at a time.

Each step adds the term that most lowers n ln Σ Qᵢᵢ eᵢ², where eᵢ is the error at site i with its fold
left out, and Q the precision of the n estimates.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import minimize

from gaugecast.core.geography import distances_km, placed
from gaugecast.models.flood.descriptors import parsed
from gaugecast.models.flood.latent import matern

_FOLDS = 10
#: The algebra here is dense, so a larger network is thinned to this many.
_MOST_SITES = 1000
#: A rule of thumb against overfitting: at most one term for so many sites.
_SITES_A_TERM = 8
# The fall in −2 ln p(left-out estimates) that a term must bring; chance alone brings up to about 8.
_LEAST_GAIN = 10


def select_terms(
    terms: list[str],
    x: NDArray[Any],
    estimates: NDArray[Any],
    variances: NDArray[Any],
    points: NDArray[Any] | None,
    most: int,
    first: str | None = None,
) -> list[str]:
    """Among `terms` with standardised columns `x` (n, len(terms)). With `points` there is a field.
    The term `first` is taken without a trial.

    With β integrated out, the precision Q gives a fold's errors as Q_ff⁻¹ (Q y)_f, and adding a term
    changes Q by rank one.
    """
    rows = np.arange(0, len(x), -(-len(x) // _MOST_SITES))
    x, y, noise = x[rows], estimates[rows], variances[rows]
    gaps = None if points is None else distances_km(points[rows], points[rows])
    usual_km = 0 if points is None else _mean_distance_km(points[rows])
    folds = [np.arange(fold, len(y), _FOLDS) for fold in range(min(_FOLDS, len(y)))]
    chosen = [] if first is None else [terms.index(first)]
    while len(chosen) < min(most, len(y) // _SITES_A_TERM):
        design = np.column_stack([np.ones(len(y)), x[:, chosen]])
        if len(chosen) in (0, 1, 2, 4):
            inverse = _likeliest_precision(design, y, noise, gaps, usual_km)
        pulled = inverse @ design
        precision = inverse - pulled @ np.linalg.solve(design.T @ pulled, pulled.T)
        weights = np.diag(precision)

        def loss(
            added: NDArray[Any],
            precision: NDArray[Any] = precision,
            weights: NDArray[Any] = weights,
        ) -> float:
            pull = precision @ y - added * (added @ y)
            blocks = (precision[np.ix_(f, f)] - np.outer(added[f], added[f]) for f in folds)
            errors = [
                np.linalg.solve(b + 1e-9 * np.eye(len(f)), pull[f])
                for b, f in zip(blocks, folds, strict=True)
            ]
            return len(y) * float(
                np.log(weights[np.concatenate(folds)] @ np.concatenate(errors) ** 2 + 1e-300)
            )

        used, losses = {parsed(terms[k])[0] for k in chosen}, {}
        for k, pull in enumerate((precision @ x).T):
            if parsed(terms[k])[0] not in used and (size := x[:, k] @ pull) > 1e-6 * weights.sum():
                losses[k] = loss(pull / np.sqrt(size * (1 + 1e-9)))
        if not losses or min(losses.values()) > loss(np.zeros(len(y))) - _LEAST_GAIN:
            break
        chosen.append(min(losses, key=losses.__getitem__))
    return [terms[k] for k in chosen]


def _mean_distance_km(points: NDArray[Any]) -> float:
    known = points[placed(points)]
    return float(distances_km(known, known).mean()) if len(known) else 0


def _likeliest_precision(
    design: NDArray[Any],
    y: NDArray[Any],
    noise: NDArray[Any],
    gaps: NDArray[Any] | None,
    usual_km: float,
) -> NDArray[Any]:
    residuals = y - design @ np.linalg.lstsq(design, y)[0]

    def covariance(theta: NDArray[Any]) -> NDArray[Any]:
        nugget, sd, range_km = np.exp(theta)
        return np.diag(noise + nugget**2) + (0 if gaps is None else sd**2 * matern(gaps, range_km))

    def cost(theta: NDArray[Any]) -> float:
        factor = cho_factor(covariance(theta), check_finite=False)
        return float(
            2 * np.log(np.diag(factor[0])).sum() + residuals @ cho_solve(factor, residuals)
        )

    start = np.log([*[0.7 * residuals.std() + 1e-3] * 2, 1 + usual_km / 3])
    simplex = start + np.vstack([np.zeros(3), -0.7 * np.eye(3)])
    found = minimize(
        cost, start, method="Nelder-Mead", options={"maxfev": 30, "initial_simplex": simplex}
    )
    return np.linalg.inv(covariance(found.x))
