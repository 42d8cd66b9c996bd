"""Forward selection of descriptors by ten-fold cross-validation, for one parameter at a time.

Each step adds the term that most lowers n ln Σ Qᵢᵢ eᵢ², where eᵢ is the error at site i with its fold
left out, and Q the precision of the n estimates.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import solve_triangular
from scipy.optimize import minimize

from gaugecast.core.cholesky import factorise, invert_factorised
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
    chosen = [] if first is None else [terms.index(first)]
    while len(chosen) < min(most, len(y) // _SITES_A_TERM):
        design = np.column_stack([np.ones(len(y)), x[:, chosen]])
        if len(chosen) in (0, 1, 2, 4):
            inverse = _likeliest_precision(design, y, noise, gaps, usual_km)
        pulled = inverse @ design
        precision = inverse - pulled @ np.linalg.solve(design.T @ pulled, pulled.T)
        pulls, used = precision @ x, {parsed(terms[k])[0] for k in chosen}
        sizes = (x * pulls).sum(axis=0)
        offered = np.flatnonzero(
            np.array([parsed(term)[0] not in used for term in terms], bool)
            & (sizes > 1e-6 * np.trace(precision))
        )
        added = pulls[:, offered] / np.sqrt(sizes[offered] * (1 + 1e-9))
        as_it_is, *losses = fold_losses(precision, y, np.pad(added, ((0, 0), (1, 0))))
        if not losses or min(losses) > as_it_is - _LEAST_GAIN:
            break
        chosen.append(int(offered[np.argmin(losses)]))
    return [terms[k] for k in chosen]


def fold_losses(precision: NDArray[Any], y: NDArray[Any], added: NDArray[Any]) -> NDArray[Any]:
    """The loss (k,) under Q − a aᵀ, for each column a of `added` (n, k). By Sherman and Morrison's
    formula, one system a fold serves them all."""
    pulls, total = (precision @ y)[:, None] - added * (y @ added), np.zeros(added.shape[1])
    for first in range(min(_FOLDS, len(y))):
        fold = slice(first, None, _FOLDS)
        block, own = precision[fold, fold], added[fold]
        solved = np.linalg.solve(block + 1e-9 * np.eye(len(block)), np.hstack([pulls[fold], own]))
        errors, along = np.hsplit(solved, 2)
        errors += along * (own * errors).sum(axis=0) / (1 - (own * along).sum(axis=0))
        total += np.diag(block) @ errors**2
    return len(y) * np.log(total + 1e-300)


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

    size, pairs = len(y), np.flatnonzero(~np.tri(len(y), k=-1, dtype=bool))
    upper, root = None if gaps is None else gaps.take(pairs), np.zeros((size, size))

    def cost(theta: NDArray[Any]) -> float:
        """Leaves the covariance's Cholesky factor in `root`, if there is a field."""
        nugget, sd, range_km = np.exp(theta)
        variances = noise + nugget**2
        if upper is None:
            return float((np.log(variances) + residuals**2 / variances).sum())
        root.ravel()[pairs] = sd**2 * matern(upper, range_km)
        root.flat[:: size + 1] += variances
        factorise(root, [size])
        white = solve_triangular(root.T, residuals, lower=True, check_finite=False)
        return float(2 * np.log(np.diag(root)).sum() + white @ white)

    start = np.log([*[0.7 * residuals.std() + 1e-3] * 2, 1 + usual_km / 3])
    simplex = start + np.vstack([np.zeros(3), -0.7 * np.eye(3)])
    found = minimize(
        cost, start, method="Nelder-Mead", options={"maxfev": 30, "initial_simplex": simplex}
    )
    if upper is None:
        return np.diag(1 / (noise + np.exp(2 * found.x[0])))
    cost(found.x)
    invert_factorised(root, [size])
    return root + np.triu(root, 1).T
