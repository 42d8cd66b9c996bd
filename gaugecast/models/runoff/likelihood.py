"""The likelihood of the two-field model, as a function of ln θ, and its slope.

With K the covariance of the values and w = K⁻¹ (y − level), as in `two_field`,

    ∂ ln p / ∂θᵢ = ½ Σ (w wᵀ − K⁻¹) ∘ ∂K/∂θᵢ,    Iᵢⱼ = ½ (∂K/∂θᵢ w)ᵀ K⁻¹ (∂K/∂θⱼ w)

I is the average information of restricted maximum likelihood: about the mean of the observed and the
expected information, and far cheaper than either.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from gaugecast.core.arrays import Array
from gaugecast.gp.posterior import Slope
from gaugecast.models.runoff.two_field import Conditioned, Measured, Theta, weighed
from gaugecast.models.runoff.years import LONG_TERM, WithinYears, sums

#: For central differences in ln θ of what is cheap and smooth: the rungs' weights and the prior.
_STEP = 1e-4
#: Differences in the 4 or 5 parameters that D has come back to the centre and to a step up in each.
_KEPT_BLOCKS = 11
#: As many as a posterior has points.
_KEPT_MODELS = 24
#: A large network keeps fewer of both, and works them out again.
_MOST_BYTES_KEPT = 50e6


class Likelihood:
    def __init__(self, seen: Measured) -> None:
        self._seen = seen
        self._has_points = bool(seen.is_point[seen.site].any())
        # A model holds its years' blocks and five matrices among the supports.
        room = int(_MOST_BYTES_KEPT / 8 / (len(seen.years.pairs) + 5 * len(seen.rungs) ** 2))
        #: Whether a posterior's points are still there to be asked `at`, once it has been explored.
        self.keeps_points = room >= _KEPT_MODELS

        @lru_cache(min(_KEPT_BLOCKS, room + 1))
        def within(theta: Theta) -> WithinYears:
            return WithinYears(seen.years, theta.yearly(seen.rungs), seen.noise(theta))

        @lru_cache(_KEPT_MODELS if self.keeps_points else 1)
        def conditioned(theta: Theta) -> Conditioned:
            no_climate = theta._replace(
                climate_sd=0, climate_range_km=1, local_sd=0, local_range_km=1
            )
            return Conditioned(seen, theta, within(no_climate))

        self._conditioned = conditioned

    def at(self, log_theta: Array) -> Conditioned:
        theta = Theta(*np.exp(log_theta).tolist())
        return self._conditioned(theta if self._has_points else theta._replace(point_error_scale=1))

    def slope(self, log_theta: Array) -> Slope:
        seen, model, size = self._seen, self.at(log_theta), len(log_theta)
        years, within, rungs = seen.years, model.within, seen.rungs
        w, alpha = model.weights(seen.values)

        def parts(theta: Theta) -> Array:
            of_rungs = theta.climate_weights(rungs), theta.yearly_weights(rungs)
            return np.concatenate([*of_rungs, seen.noise(theta)])

        of_climate, of_yearly, of_noise = np.split(
            _jacobian(parts, log_theta), [rungs[0, 0].size, 2 * rungs[0, 0].size]
        )
        climate, yearly = weighed(rungs, of_climate), weighed(rungs, of_yearly)

        # A year's block of K⁻¹ is D⁻¹ − D⁻¹ S D⁻¹, with S the climate's posterior covariance.
        entries = model.climate_doubt.take(years.pairs)
        for block, inverse in zip(years.blocks(entries), within.inverses, strict=True):
            np.subtract(inverse, inverse @ block @ inverse, out=block)
        traces = entries[years.diagonal] @ of_noise
        entries[years.undated] = 0
        traces += years.summed(entries).ravel() @ yearly.reshape(-1, size)
        traces += model.known.ravel() @ climate.reshape(-1, size)

        anomalies = seen.by_year(w) * (years.numbers != LONG_TERM)[:, None]
        pushed = (alpha @ climate)[seen.site] + (anomalies @ yearly)[seen.site, years.column]
        pushed += of_noise * w[:, None]
        solved = within.solve(pushed)
        pulls = np.column_stack([sums(seen.site, each, len(alpha)) for each in solved.T])
        information = pushed.T @ solved - pulls.T @ model.climate_doubt @ pulls
        return Slope((w @ pushed - traces) / 2, information / 2)


def _jacobian(function: Callable[[Theta], Array], log_theta: Array) -> Array:
    steps = _STEP * np.eye(len(log_theta))
    up, down = (
        np.column_stack([function(Theta(*row)) for row in np.exp(log_theta + way).tolist()])
        for way in (steps, -steps)
    )
    return (up - down) / (2 * _STEP)


def prior_slope(log_prior: Callable[[Array], float], log_theta: Array) -> Slope:
    """Of a prior under which the parameters are independent."""
    steps, centre = _STEP * np.eye(len(log_theta)), log_prior(log_theta)
    up, down = (np.array([*map(log_prior, log_theta + way)]) for way in (steps, -steps))
    return Slope((up - down) / (2 * _STEP), np.diag(2 * centre - up - down) / _STEP**2)
