"""Smooth: the posterior of the latent model, by a Vecchia likelihood over the sites."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gaugecast.cores import in_parallel
from gaugecast.flood.latent import Latent, Sites, field_covariance
from gaugecast.geography import distances_km
from gaugecast.gp.ordering import maxmin_order, ordered_neighbours
from gaugecast.gp.posterior import explore
from gaugecast.gp.priors import log_pc_range, log_pc_sd

Array = NDArray[Any]
PARAMETERS = ("location", "scale", "shape", "trend")
# Each sd is above these with probability 0.05.
_NUGGET_BOUNDS = (1.0, 0.5, 0.2, 0.3)
_FIELD_BOUNDS = (1.0, 0.5)
_BETA_VARIANCE = 100.0
_SITES_AT_A_TIME = 140


class Likelihood:
    """With β integrated out. From n − 1 `neighbours` it is exact."""

    def __init__(self, sites: Sites, neighbours: int = 15) -> None:
        self._sites = sites[maxmin_order(sites.points)]
        count, points = len(sites.points), self._sites.points
        earlier = ordered_neighbours(points, min(neighbours, count - 1))
        self._sets = np.column_stack([earlier, np.arange(count)])
        self._gaps = distances_km(points[self._sets], points[self._sets])

    def __call__(self, theta: Array) -> tuple[float, Array, Array]:
        """ln p(η̂ | θ) up to a constant, and the mean and covariance of β."""
        reduced = self._sites.reduced(theta)
        fields, last = theta[self._sites.estimates.shape[1] :], self._sets.shape[1] - 1
        own = [last, 2 * last + 1]

        def conditional(rows: slice) -> tuple[Array, Array]:
            sets = self._sets[rows]
            # A neighbour that is only padding gets so much noise that it says nothing.
            noise = np.where((sets < 0)[..., None, None], 1e12 * np.eye(2), reduced.noise[sets])
            covariance = field_covariance(fields, self._gaps[rows], noise)
            precision = np.linalg.solve(covariance, np.eye(2 * last + 2)[:, own]).swapaxes(1, 2)
            columns = reduced.spatial[sets].swapaxes(1, 2).reshape(len(sets), 2 * last + 2, -1)
            return precision[..., own], precision @ columns

        if len(fields):
            chunks = [
                slice(s, s + _SITES_AT_A_TIME) for s in range(0, len(self._sets), _SITES_AT_A_TIME)
            ]
            precision, pulled = map(
                np.concatenate, zip(*in_parallel(conditional, chunks), strict=True)
            )
        else:
            precision = np.linalg.inv(reduced.noise)
            pulled = precision @ reduced.spatial
        root = np.linalg.cholesky(precision)
        white = np.concatenate([reduced.plain, np.linalg.solve(root, pulled)], axis=1)
        white = white.reshape(-1, white.shape[-1])
        sums = white.T @ white
        information = sums[:-1, :-1] + np.eye(len(sums) - 1) / _BETA_VARIANCE
        doubt = np.linalg.inv(information)
        beta = doubt @ sums[:-1, -1]
        total = sums[-1, -1] - beta @ sums[:-1, -1] + np.linalg.slogdet(information)[1]
        total += reduced.log_determinant - 2 * np.log(np.einsum("nii->ni", root)).sum()
        return float(-total / 2), beta, doubt


def smooth(sites: Sites, *, spatial: bool, seed: int) -> tuple[Latent, dict[str, Any]]:
    likelihood, size = Likelihood(sites), sites.estimates.shape[1]
    extent = max(float(np.linalg.norm(np.ptp(sites.points, axis=0))), 10)

    def log_density(theta: Array) -> float:
        total = likelihood(theta)[0] + sum(map(log_pc_sd, theta[:size], _NUGGET_BOUNDS))
        for (sd, range_km), bound in zip(theta[size:].reshape(-1, 2), _FIELD_BOUNDS, strict=False):
            total += log_pc_sd(sd, bound) + log_pc_range(range_km, extent / 50)
        return total

    start = [*(0.25, 0.13, 0.05, 0.1)[:size], *(0.25, extent / 10, 0.18, extent / 5) * spatial]
    posterior = explore(log_density, np.log(start), seed, count=16)
    _, beta, doubt = zip(*map(likelihood, posterior.points), strict=True)
    names = [f"{name}_nugget" for name in PARAMETERS[:size]]
    names += [f"{name}_{what}" for name in PARAMETERS[: 2 * spatial] for what in ("sd", "range_km")]
    latent = Latent(sites, posterior.points, posterior.weights, np.array(beta), np.array(doubt))
    return latent, posterior.summary(names)
