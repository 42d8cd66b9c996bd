"""Each site's Gaussian approximation, made again where its posterior lies.

The mode of a few dozen maxima has too small a scale, and the sites' own priors count a second time in
the latent model. Pooling keeps those biases while it shrinks the variance, so intervals miss. Here the
plain likelihood's mean score under the posterior, g, and the Fisher information there, I, give the new
estimate m + I⁻¹g with covariance I⁻¹. This step is not the paper's.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, softmax

from gaugecast.core.arrays import Array
from gaugecast.gp.posterior import Moments
from gaugecast.models.flood.gev import Gev
from gaugecast.models.flood.historic import History

#: Mirrored pairs of draws from a site's posterior, which are weighted by its exact likelihood.
_PAIRS = 100
#: With fewer draws whose support holds the record, d + 1 of them, a site keeps its estimate.
_FEWEST_POSSIBLE_DRAWS = 5
#: The quadrature of the Fisher information: probabilities at normal scores, and their masses.
_SHARES = ndtr(_SCORES := np.linspace(-4, 4, 33))
_MASSES = softmax(-(_SCORES**2) / 2)
#: Keeps the quadrature above a threshold within the precision of a float.
_LEAST_CHANCE = 1e-9


def refined(
    flows: Array,
    years: NDArray[np.int64],
    history: History,
    site: Moments,
    posterior: Moments,
) -> Moments:
    """New estimates (n, 4) and covariances, from `flows` (n, Y) and their `history`, the `site` ones
    now in use, and the `posterior` mean and covariance that those led to."""
    half = np.linalg.svd(np.random.default_rng(0).normal(size=(_PAIRS, 4)), full_matrices=False)[0]
    white = np.sqrt(_PAIRS) * np.vstack([half, -half])
    estimates, errors = (part.copy() for part in site)
    pasts = {row: history.at(np.array([row])) for row in np.unique(history.site).tolist()}
    draws = posterior.mean[:, None] + white @ np.linalg.cholesky(posterior.covariance).swapaxes(
        1, 2
    )
    exact, seen = np.empty(draws.shape[:2]), np.isfinite(flows)
    for row, (eta, own) in enumerate(zip(draws[:, :, None], seen, strict=True)):
        exact[row] = Gev.of(eta, years[own]).log_density(flows[row, own]).sum(axis=1)
        if row in pasts:
            exact[row] += pasts[row].log_likelihood(eta).sum(axis=1)
    rows = np.flatnonzero(np.isfinite(exact).sum(axis=1) >= _FEWEST_POSSIBLE_DRAWS)
    precision, away = np.linalg.inv(errors[rows]), draws[rows] - estimates[rows, None]
    weights = softmax(exact[rows] + (away @ precision * away).sum(axis=2) / 2, axis=1)
    tilted = np.einsum("nk,nki->ni", weights, draws[rows])
    score = np.linalg.solve(posterior.covariance[rows], (tilted - posterior.mean[rows])[..., None])
    score -= precision @ (tilted - estimates[rows])[..., None]
    information = _information(tilted, np.where(seen[rows], years, np.nan))
    for place in np.flatnonzero(np.isin(rows, history.site)):
        information[place] += censored_information(tilted[place], pasts[rows[place]])
    errors[rows] = np.linalg.inv(information)
    estimates[rows] = tilted + (errors[rows] @ score)[..., 0]
    return Moments(estimates, errors)


def _information(eta: Array, years: Array) -> Array:
    """(n, 4, 4) at `eta` (n, 4), of records in `years` (n, Y) with NaN gaps. The score is linear in the
    year, so two years with a record's mean and variance give the sum."""
    two = (np.nanmean(years, axis=1) + np.nanstd(years, axis=1) * [[-1], [1]]).T[..., None]
    eta, steps = eta[:, None, None], 1e-6 * np.eye(4)[:, None, None, None]
    flows = Gev.of(eta, two).quantile(_SHARES)
    up, down = (Gev.of(eta + sign * steps, two).log_density(flows) for sign in (1, -1))
    scores = np.nan_to_num((up - down) / 2e-6, posinf=0, neginf=0)
    of_two = np.einsum("inyq,jnyq->nij", scores * _MASSES, scores)
    return np.isfinite(years).sum(axis=1)[:, None, None] / 2 * of_two + 1e-3 * np.eye(4)


def censored_information(eta: Array, past: History) -> Array:
    """The Fisher information (4, 4) of one site's censored years. With p the chance of passing the
    threshold, and s the score of a flow above it, a year gives

        p E[s] E[s]ᵀ / (1 − p) + p Cov[s]

    for whether it was passed, and for the size of the peak. The second counts for the share of peaks
    whose size is known."""
    if not len(past.year):
        return np.zeros((4, 4))
    gev, steps = past.gev(eta), 1e-6 * np.eye(4)[:, None, None]
    chance = gev.exceedance(past.threshold).clip(_LEAST_CHANCE, 1 - _LEAST_CHANCE)
    flows = gev.quantile(1 - chance * _SHARES[:, None])
    with np.errstate(invalid="ignore"):
        up, down = (past.gev(eta + sign * steps).log_density(flows) for sign in (1, -1))
        scores = np.nan_to_num((up - down) / 2e-6, posinf=0, neginf=0)
    # p E[s] is the gradient of p, which differences give more exactly where p is near 1.
    up, down = (past.gev(eta + sign * steps[:, 0]).exceedance(past.threshold) for sign in (1, -1))
    slope, away = (up - down) / 2e-6, scores - (_MASSES @ scores)[:, None]
    peaks = past.peak[~np.isnan(past.peak)]
    sized = np.isfinite(peaks).mean() if len(peaks) else 1
    of_sizes = np.einsum("iqy,jqy,q,y->ij", away, away, _MASSES, chance)
    return slope / (chance * (1 - chance)) @ slope.T + sized * of_sizes
