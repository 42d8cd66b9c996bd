"""The two-field model: qⱼ(u) = β + c(u) + βⱼ + xⱼ(u), observed as means over catchments or at points.

The climate c and each year's xⱼ are Matérn fields (Roksvåg et al. 2021, doi:10.1111/rssc.12492).
Years are replicates. Each gives a small system of its own, and they meet only in the climate β + c.
"""

from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dgetrf, dgetrs

from gaugecast.core.arrays import Array, Rows
from gaugecast.core.cores import unlocked_cached_property
from gaugecast.gp.priors import log_pc_range, log_pc_sd
from gaugecast.models.runoff.areal import rung_weights
from gaugecast.models.runoff.years import LONG_TERM, WithinYears, Years, sums

#: The paper's: the prior chance that an sd is above its bound or a range below it, and the bounds of
#: the errors' scales and of the ranges.
_PRIOR_CHANCE, _ERROR_SCALE_BOUND, _RANGE_BOUND_KM = 0.1, 1.5, 10
#: The bounds of the sds, by judgement, as multiples of the data's own.
_CLIMATE_BOUND, _YEARLY_BOUND = 2.5, 1.5
_LOCAL_RANGE_BOUND_KM = 1
#: The least error of a value, as a share of the mean runoff. Nested catchments are singular without.
_LEAST_ERROR = 1e-3


class Scales(NamedTuple):
    """The data's sd in all and between years at one site, in m/year, and their extent."""

    spread: float
    yearly_spread: float
    extent_km: float


class AtSupports(NamedTuple):
    mean: Array
    variance: Array


class Theta(NamedTuple):
    """Standard deviations in the field's unit, ranges in km. The errors' scales multiply the stated ones.

    The last two are not the paper's: a fine-grained climate beside the broad one, for what sets one
    valley apart from the next.
    """

    climate_sd: float
    climate_range_km: float
    yearly_sd: float
    yearly_range_km: float
    year_mean_sd: float
    areal_error_scale: float
    point_error_scale: float
    local_sd: float = 0
    local_range_km: float = 1

    def climate(self, rungs: Array) -> Array:
        return weighed(rungs, self.climate_weights(rungs))

    def yearly(self, rungs: Array) -> Array:
        return weighed(rungs, self.yearly_weights(rungs))

    def climate_weights(self, rungs: Array) -> Array:
        """For `weighed`: the layers of `rungs` count alike."""
        # Where the local field takes the roughness, the broad one is smooth.
        smoothness, layers = 2.5 if self.local_sd else 1, rungs.shape[-2]
        broad = self.climate_sd**2 * rung_weights(self.climate_range_km, smoothness)
        weights = broad + self.local_sd**2 * rung_weights(self.local_range_km)
        return np.concatenate([weights / layers] * layers)

    def yearly_weights(self, rungs: Array) -> Array:
        """For `weighed`: of the last layer of `rungs` alone, whose last rung is a constant."""
        weights = np.zeros(rungs.shape[-2:])
        weights[-1] = self.yearly_sd**2 * rung_weights(self.yearly_range_km)
        weights[-1, -1] += self.year_mean_sd**2
        return weights.ravel()


def weighed(rungs: Array, weights: Array) -> Array:
    """Covariances (...) or (..., k) from `rungs` (..., L, R) and `weights` (L R,) or (L R, k)."""
    return (rungs.reshape(-1, len(weights)) @ weights).reshape(rungs.shape[:-2] + weights.shape[1:])


def log_prior(theta: Array, scales: Scales) -> float:
    """Of ln θ: the paper's PC priors, which suit Voss, scaled to the data's spreads and extent."""
    least_range = min(scales.extent_km / 10, _RANGE_BOUND_KM)
    bounds = Theta(
        climate_sd=_CLIMATE_BOUND * scales.spread,
        climate_range_km=least_range,
        yearly_sd=_YEARLY_BOUND * scales.yearly_spread,
        yearly_range_km=least_range,
        year_mean_sd=_YEARLY_BOUND * scales.yearly_spread,
        areal_error_scale=_ERROR_SCALE_BOUND,
        point_error_scale=_ERROR_SCALE_BOUND,
        local_sd=scales.spread,
        local_range_km=_LOCAL_RANGE_BOUND_KM,
    )
    return sum(
        (log_pc_range if name.endswith("range_km") else log_pc_sd)(value, bound, _PRIOR_CHANCE)
        for name, value, bound in zip(Theta._fields, theta, bounds, strict=False)
    )


@dataclass(frozen=True)
class Measured:
    """N `values` with stated `variances`, each of one of n supports (`site`) and one `year`.

    `rungs` (n, n, 1 or 2, R) are from `rung_means`: plain, and then perhaps scaled by wetness. The
    yearly fields take the last, and the climate their mean. `is_point` (n,) says which supports
    are no catchments, and `level` is the prior mean of β, whose sd is as large. `covariates` (n, p)
    are scaled so that each one's coefficient, a part of the climate, has a standard normal prior.
    """

    site: Rows
    year: Rows
    values: Array
    variances: Array
    rungs: Array
    is_point: NDArray[np.bool_]
    level: Array
    covariates: Array | None = None

    @unlocked_cached_property
    def years(self) -> Years:
        return Years(self.site, self.year, len(self.rungs))

    @property
    def state(self) -> dict[str, Array]:
        parts = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: part for name, part in parts.items() if part is not None}

    def noise(self, theta: Theta) -> Array:
        """The variances (N,) of the values' errors."""
        scales = np.where(self.is_point, theta.point_error_scale, theta.areal_error_scale)
        return self.variances * scales[self.site] ** 2 + (_LEAST_ERROR * self.level) ** 2

    def by_year(self, values: Array) -> Array:
        """`values` (N,) as a table with a row for each of `years` and a column for each support."""
        size = len(self.rungs)
        places = self.years.column * size + self.site
        return sums(places, values, len(self.years.numbers) * size).reshape(-1, size)


class Weights(NamedTuple):
    """Kriging's, for the values y: w = K⁻¹ (y − level) (N,), and Zᵀ w (n,)."""

    of_values: Array
    of_supports: Array


class Conditioned:
    """The model at one θ, given the observations. Their covariance is K = D + Z C Zᵀ, with D and Z as in
    `years`, and the `climate` C (n, n). A θ that differs in the climate alone may lend its D, `within`."""

    def __init__(self, seen: Measured, theta: Theta, within: WithinYears | None = None) -> None:
        self.seen, self.theta = seen, theta
        self.within = within or WithinYears(seen.years, theta.yearly(seen.rungs), seen.noise(theta))
        self.climate = theta.climate(seen.rungs) + seen.level**2
        self.covariates = (
            np.empty((len(seen.rungs), 0)) if seen.covariates is None else seen.covariates
        )
        if self.covariates.size:
            self.climate += self.covariates @ self.covariates.T
        system = self.within.precision @ self.climate
        system.flat[:: len(system) + 1] += 1
        self._lu, self._pivots, singular = dgetrf(system)
        if singular:
            raise np.linalg.LinAlgError("The climate's system is singular.")

    def _solve(self, right: Array) -> Array:
        """(I + Zᵀ D⁻¹ Z C)⁻¹ `right`."""
        return np.asarray(dgetrs(self._lu, self._pivots, right)[0])

    @unlocked_cached_property
    def known(self) -> Array:
        """Zᵀ K⁻¹ Z (n, n)."""
        return self._solve(self.within.precision)

    @unlocked_cached_property
    def climate_doubt(self) -> Array:
        """The posterior covariance (n, n) of the climate at the supports."""
        return self.climate - self.climate @ self.known @ self.climate

    def weights(self, values: Array) -> Weights:
        """Of any `values` (N,) in place of those seen."""
        site, away = self.seen.site, values - self.seen.level
        pull = sums(site, self.within.solve(away), len(self.climate))
        alpha = self._solve(pull)
        return Weights(self.within.solve(away - (self.climate @ alpha)[site]), alpha)

    @unlocked_cached_property
    def log_likelihood(self) -> float:
        away = self.seen.values - self.seen.level
        solved = self.within.solve(away)
        pull = sums(self.seen.site, solved, len(self.climate))
        squares = away @ solved - pull @ self.climate @ self._solve(pull)
        of_climate = np.log(np.abs(np.diag(self._lu))).sum()
        return -float(squares + self.within.log_determinant + of_climate) / 2


class Targets:
    """The field (k, len(years)) at k targets, from their rungs against the supports (k, n, ·, R) and
    against themselves (k, ·, R), and their `covariates` (k, p). Only its mean depends on the values."""

    def __init__(
        self, model: Conditioned, cross: Array, own: Array, years: Rows, covariates: Array | None
    ) -> None:
        self._model, self._years, self._own = model, years, own
        theta, seen = model.theta, model.seen
        both = np.column_stack([theta.climate_weights(cross), theta.yearly_weights(cross)])
        #: (n, k) each, so that a year's supports are whole rows.
        self._climate, self._yearly = np.ascontiguousarray(weighed(cross, both).T)
        self._climate += seen.level**2
        self._prior = theta.climate(own) + seen.level**2
        if covariates is not None and covariates.size:
            self._climate += model.covariates @ covariates.T
            self._prior += (covariates**2).sum(axis=1)
        #: Pairs of a column of the result and a block of the data.
        self._measured = np.nonzero(
            (years[:, None] == seen.years.numbers) & (years != LONG_TERM)[:, None]
        )

    def mean(self, weights: Weights) -> Array:
        """Given the model's `weights` of some values."""
        seen, (columns, blocks) = self._model.seen, self._measured
        anomalies = np.zeros((len(self._years), len(self._climate)))
        anomalies[columns] = seen.by_year(weights.of_values)[blocks]
        return (seen.level + weights.of_supports @ self._climate + anomalies @ self._yearly).T

    @unlocked_cached_property
    def variance(self) -> Array:
        """With c and x the targets' climatic and yearly covariances with the supports, G `known` and S
        `climate_doubt`, the data explain cᵀ G c. A year's own add gᵀ(x + 2(c − C G c) − S g), where
        g = D⁻¹ x krigs its anomaly from its data less the climate, whose error thus enters."""
        model = self._model
        kriging = model.known @ self._climate
        variance = np.tile(self._prior - _dots(kriging, self._climate), (len(self._years), 1))
        variance[self._years != LONG_TERM] += model.theta.yearly(self._own)
        links = self._yearly + 2 * (self._climate - model.climate @ kriging)
        years = model.seen.years
        doubts = years.blocks(model.climate_doubt.take(years.pairs))
        for column, block in zip(*self._measured, strict=True):
            sites = years.sites[block]
            gain = model.within.inverses[block] @ self._yearly[sites]
            link = links[sites]
            link -= doubts[block] @ gain
            variance[column] -= _dots(gain, link)
        return np.maximum(variance, 1e-12).T


def _dots(a: Array, b: Array) -> Array:
    return np.einsum("nk,nk->k", a, b)
