"""The Gaussian model of the sites' estimates, and what it says of any site.

η̂ᵢ ~ N(ηᵢ, Wᵢ), and η = Xβ + u + ε, where ε is independent and u is a Matérn field of ν = 1 on each
of ψ and τ. θ = ln(σ of each ε, then the sd and range of each field). This is equation 3 of
Jóhannesson et al. (2022), doi:10.1214/21-AOAS1525, with the Matérn covariance itself for their mesh.
"""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple, Self

import numpy as np
from scipy.special import k1

from gaugecast.core.arrays import Array, Rows
from gaugecast.core.forecast import State
from gaugecast.core.geography import distances_km, nearest
from gaugecast.gp.posterior import Moments, mixture_moments

#: Kriging takes the nearest sites alone, which screen off the rest.
_NEIGHBOURS_TO_PREDICT = 40
#: The keys of a stored fit, in the order of the fields. Stored fits keep them, so they never change.
_SITES_KEYS = ("site_points", "site_design", "site_estimates", "site_errors", "site_slack")
_LATENT_KEYS = ("theta", "weights", "beta", "doubt")


@cache
def _matern_table() -> tuple[Array, Array]:
    x = np.arange(20_002) / 1000
    values = np.append(1, x[1:] * k1(x[1:]))
    return values[:-1], np.diff(values)


def matern(distance: Array, range_km: float) -> Array:
    """x K₁(x) with x = √8 distance / range, from a table that is right to 10⁻⁶."""
    values, slopes = _matern_table()
    x = np.minimum(distance * (1000 * np.sqrt(8) / range_km), 20_000)
    step = x.astype(np.intp)
    return values[step] + (x - step) * slopes[step]


class Reduced(NamedTuple):
    """The columns [X | η̂] of each site, split into the part `plain` (n, d − 2, p + 1) of φ and γ,
    whitened, and the part `spatial` (n, 2, p + 1) of ψ and τ given those, which is u plus `noise`."""

    plain: Array
    log_determinant: float
    spatial: Array
    noise: Array


@dataclass(frozen=True)
class Sites:
    """`points` (n, 3), `design` (n, d, p), `estimates` (n, d) and their `errors` (n, d, d).
    `unexplained` (n, d) is variance added to ε, for a site whose descriptors are not all known."""

    points: Array
    design: Array
    estimates: Array
    errors: Array
    unexplained: Array

    def __getitem__(self, rows: Rows) -> "Sites":
        return Sites(*(part[rows] for part in vars(self).values()))

    def reduced(self, theta: Array) -> Reduced:
        size = self.estimates.shape[1]
        total = self.errors + (np.exp(2 * theta[:size]) + self.unexplained)[:, None] * np.eye(size)
        columns = np.concatenate([self.design, self.estimates[..., None]], axis=-1)
        whitener = np.linalg.inv(np.linalg.cholesky(total[:, 2:, 2:]))
        plain, link = whitener @ columns[:, 2:], whitener @ total[:, 2:, :2]
        return Reduced(
            plain,
            -2 * np.log(np.einsum("nii->ni", whitener)).sum(),
            columns[:, :2] - link.swapaxes(1, 2) @ plain,
            total[:, :2, :2] - link.swapaxes(1, 2) @ link,
        )


class Gaps(NamedTuple):
    """The distances (k, m, m) within k sets of m sites, as `km[pair]`. Nearby sets share most of their
    pairs, and each is held once."""

    km: Array
    pair: Rows

    @classmethod
    def within(cls, points: Array, sets: Rows) -> Self:
        """Of `sets` (k, m) of rows of `points`."""
        one, other = sets[:, :, None], sets[:, None]
        numbers = np.minimum(one, other) * len(points) + np.maximum(one, other)
        distinct, pair = np.unique(numbers, return_inverse=True)
        ends = (points[rows, None] for rows in np.divmod(distinct, len(points)))
        return cls(distances_km(*ends).ravel(), pair.reshape(numbers.shape))


def field_covariance(fields: Array, gaps: Gaps, noise: Array) -> Array:
    """(k, 2m, 2m) of the `spatial` parts of k sets of m sites, ψ's first."""
    count, size = gaps.pair.shape[:2]
    covariance, own = np.zeros((count, 2, size, 2, size)), np.arange(size)
    for part, (sd, range_km) in enumerate(np.exp(fields).reshape(2, 2)):
        covariance[:, part, :, part] = (sd**2 * matern(gaps.km, range_km)).take(gaps.pair)
    covariance[:, :, own, :, own] += noise.swapaxes(0, 1)
    return covariance.reshape(count, 2 * size, 2 * size)


@dataclass(frozen=True)
class Latent:
    """The posterior at K points `theta` with `weights`: β has the mean `beta` (K, p) and the
    `beta_covariance` (K, p, p)."""

    sites: Sites
    theta: Array
    weights: Array
    beta: Array
    beta_covariance: Array

    @classmethod
    def from_state(cls, state: State) -> Self:
        sites = Sites(*(state[key] for key in _SITES_KEYS))
        return cls(sites, *(state[key] for key in _LATENT_KEYS))

    @property
    def state(self) -> dict[str, Array]:
        sites, *own = vars(self).values()
        return dict(zip((*_SITES_KEYS, *_LATENT_KEYS), (*vars(sites).values(), *own), strict=True))

    def predict(
        self, points: Array, design: Array, unexplained: Array, own: Rows | None = None
    ) -> Moments:
        """The mean (k, d) and covariance of η at `points`. `own` are their rows, if they are gauged."""
        count, size, _ = design.shape
        spatial = self.theta.shape[1] > size
        distance, near = nearest(
            self.sites.points, points, _NEIGHBOURS_TO_PREDICT if spatial else 1
        )
        used, near = np.unique(near, return_inverse=True)
        sites = self.sites[used]
        gaps = Gaps.within(sites.points, near)
        means, covariances = [], []
        for theta, beta, beta_covariance in zip(
            self.theta, self.beta, self.beta_covariance, strict=True
        ):
            # The mean is a linear function of (β, 1), held as its coefficients.
            mean, covariance = (
                np.pad(design, ((0, 0), (0, 0), (0, 1))),
                np.zeros((count, size, size)),
            )
            if len(fields := theta[size:]):
                reduced = sites.reduced(theta)
                cross: Array = np.zeros((count, 2, near.shape[1], 2))
                for part, (sd, range_km) in enumerate(np.exp(fields).reshape(2, 2)):
                    cross[:, part, :, part] = sd**2 * matern(distance, range_km)
                    covariance[:, part, part] = sd**2
                cross = cross.reshape(count, -1, 2)
                kriging = np.linalg.solve(
                    field_covariance(fields, gaps, reduced.noise[near]), cross
                ).swapaxes(1, 2)
                residuals = reduced.spatial[near].swapaxes(1, 2).reshape(count, cross.shape[1], -1)
                mean[:, :2] += kriging @ residuals * np.append(-np.ones(len(beta)), 1)
                covariance[:, :2, :2] -= kriging @ cross
            nugget = (np.exp(2 * theta[:size]) + unexplained)[:, None] * np.eye(size)
            if own is None:
                covariance += nugget
            else:
                gain = nugget @ np.linalg.inv(nugget + self.sites.errors[own])
                rest = np.eye(size) - gain
                mean = rest @ mean
                mean[..., -1] += np.einsum("nij,nj->ni", gain, self.sites.estimates[own])
                covariance = rest @ covariance @ rest.swapaxes(1, 2) + rest @ nugget
            means.append(mean @ np.append(beta, 1))
            covariances.append(
                covariance + mean[..., :-1] @ beta_covariance @ mean[..., :-1].swapaxes(1, 2)
            )
        return mixture_moments(self.weights, np.array(means), np.array(covariances))
