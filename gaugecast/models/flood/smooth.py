"""Smooth: the posterior of the latent model, by a Vecchia likelihood over the sites.

    p(θ | η̂) ∝ p(θ) ∫ Πᵢ p(η̂ᵢ | η̂ of its earlier neighbours, β, θ) p(β) dβ

`latent` has the model. As in Jóhannesson et al. (2022), θ has penalised-complexity priors.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gaugecast.core.arrays import Array
from gaugecast.core.cores import in_parallel
from gaugecast.core.geography import placed
from gaugecast.gp.ordering import maxmin_order, ordered_neighbours
from gaugecast.gp.posterior import explore
from gaugecast.gp.priors import log_pc_range, log_pc_sd
from gaugecast.models.flood.descriptors import SMALL_NETWORK
from gaugecast.models.flood.latent import Gaps, Latent, Reduced, Sites, matern
from gaugecast.models.flood.whitening import whiten

PARAMETERS = ("location", "scale", "shape", "trend")
#: A priori each sd is above these with probability 0.05. They are a few times the usual sds below.
_NUGGET_BOUNDS = (1.0, 0.5, 0.2, 0.3)
_FIELD_BOUNDS = (1.0, 0.5)
#: A small network has few terms, which leave an sd of about 1 in location between British catchments,
#: and too few sites to overrule a prior that expects a quarter of that.
_SMALL_NETWORK_NUGGET_BOUNDS = (3.0, *_NUGGET_BOUNDS[1:])
#: A range is below the network's extent over this with the same probability.
_EXTENT_OVER_LEAST_RANGE = 50
#: Where the search starts: sds about as large as the paper found in Britain.
_USUAL_NUGGETS = (0.25, 0.13, 0.05, 0.1)
_USUAL_LOCATION_SD, _USUAL_SCALE_SD = 0.25, 0.18
#: Nearly flat, for standardised descriptors and parameters that are logarithms.
_BETA_VARIANCE = 100.0
#: Twice the most hyperparameters, which is the fewest that can have their covariance.
_POSTERIOR_POINTS = 16
#: Without fields, sites are independent and need none.
_NEIGHBOURS = 15
_SITES_AT_A_TIME = 512


class LatentEvaluation(NamedTuple):
    """ln p(η̂ | θ) up to a constant, and the posterior mean (p,) and covariance (p, p) of β."""

    log_likelihood: float
    beta: NDArray[Any]
    beta_covariance: NDArray[Any]


class Smoothed(NamedTuple):
    latent: Latent
    diagnostics: dict[str, Any]


class LatentLikelihood:
    """With β integrated out. From n − 1 `neighbours` it is exact."""

    def __init__(self, sites: Sites, neighbours: int) -> None:
        self._sites = sites[maxmin_order(sites.points)]
        count, points = len(sites.points), self._sites.points
        earlier = ordered_neighbours(points, min(neighbours, count - 1))
        self._sets = np.column_stack([earlier, np.arange(count)])
        self._gaps = Gaps.within(points, self._sets.clip(0))

    def _whitened(self, reduced: Reduced, fields: Array) -> tuple[Array, Array]:
        """The `spatial` columns (n, 2, p + 1) given the neighbours', and the sds (n, 2) that divide them."""
        covariances = np.zeros((2, len(self._gaps.km)))
        for part, (sd, range_km) in enumerate(np.exp(fields).reshape(-1, 2)):
            covariances[part] = sd**2 * matern(self._gaps.km, range_km)
        white, sds = np.zeros(reduced.spatial.shape), np.empty((len(self._sets), 2))
        noise, columns = map(np.ascontiguousarray, (reduced.noise, reduced.spatial))

        def work(start: int) -> None:
            rows = slice(start, start + _SITES_AT_A_TIME)
            sets, pair = self._sets[rows], self._gaps.pair[rows]
            whiten(sets, pair, covariances, noise, columns, white[rows], sds[rows])

        in_parallel(work, range(0, len(white), _SITES_AT_A_TIME))
        if not (sds > 0).all():
            raise np.linalg.LinAlgError("A covariance is not positive definite.")
        return white, sds

    def __call__(self, theta: NDArray[Any]) -> LatentEvaluation:
        reduced = self._sites.reduced(theta)
        spatial, sds = self._whitened(reduced, theta[self._sites.estimates.shape[1] :])
        white = np.concatenate([reduced.plain, spatial], axis=1)
        white = white.reshape(-1, white.shape[-1])
        sums = white.T @ white
        information = sums[:-1, :-1] + np.eye(len(sums) - 1) / _BETA_VARIANCE
        beta_covariance = np.linalg.inv(information)
        beta = beta_covariance @ sums[:-1, -1]
        total = sums[-1, -1] - beta @ sums[:-1, -1] + np.linalg.slogdet(information)[1]
        total += reduced.log_determinant + 2 * np.log(sds).sum()
        return LatentEvaluation(float(-total / 2), beta, beta_covariance)


def smooth(sites: Sites, *, spatial: bool, seed: int) -> Smoothed:
    """With fields if `spatial`. Raises FitError if the posterior of θ cannot be sampled."""
    likelihood = LatentLikelihood(sites, _NEIGHBOURS if spatial else 0)
    size = sites.estimates.shape[1]
    points = sites.points[placed(sites.points)]
    extent = max(float(np.linalg.norm(np.ptp(points, axis=0))) if len(points) else 0, 10)
    bounds = _SMALL_NETWORK_NUGGET_BOUNDS if len(sites.points) < SMALL_NETWORK else _NUGGET_BOUNDS

    def log_density(theta: NDArray[Any]) -> float:
        total = likelihood(theta).log_likelihood + sum(map(log_pc_sd, theta[:size], bounds))
        for (sd, range_km), bound in zip(theta[size:].reshape(-1, 2), _FIELD_BOUNDS, strict=False):
            total += log_pc_sd(sd, bound) + log_pc_range(
                range_km, extent / _EXTENT_OVER_LEAST_RANGE
            )
        return total

    fields = _USUAL_LOCATION_SD, extent / 10, _USUAL_SCALE_SD, extent / 5
    start = [*_USUAL_NUGGETS[:size], *fields * spatial]
    posterior = explore(log_density, np.log(start), seed, count=_POSTERIOR_POINTS)
    _, beta, beta_covariance = zip(*map(likelihood, posterior.points), strict=True)
    names = [f"{name}_nugget" for name in PARAMETERS[:size]]
    names += [f"{name}_{what}" for name in PARAMETERS[: 2 * spatial] for what in ("sd", "range_km")]
    latent = Latent(
        sites, posterior.points, posterior.weights, np.array(beta), np.array(beta_covariance)
    )
    return Smoothed(latent, posterior.summary(names))
