"""Return levels from a fitted flood model, which is held as plain arrays.

The level of period T is the GEV's quantile at 1 − 1/T:

    z = μ + σ((−ln(1 − 1/T))^(−ξ) − 1)/ξ

It is taken for each posterior draw of η (see `gev`), which gives its credible interval. The model is
that of Jóhannesson et al. (2022).
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cache
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtri

from gaugecast.core.arrays import Array
from gaugecast.core.distribution import Distribution
from gaugecast.core.forecast import State
from gaugecast.core.geography import far_from, on_sphere
from gaugecast.errors import InputError, NotFoundError
from gaugecast.models.flood.descriptors import evaluated, parsed
from gaugecast.models.flood.gev import MOST_TREND, REFERENCE_YEAR, Gev
from gaugecast.models.flood.latent import Latent
from gaugecast.models.flood.surface import Surface

#: Of a site's posterior. They leave 50 beyond each end of a 95% interval.
_DRAWS = 2000
#: Fewer ranks than these say little of how stations' floods coincide.
_FEWEST_SHARED_YEARS = 10
#: A descriptor this many sds outside the fitted stations' range is taken for one in another unit.
_WRONG_UNIT_SDS = 20
#: Among some dozens of descriptors, one fits fewer stations than these by chance too often.
FEW_SITES = 16


@dataclass(frozen=True)
class Regression:
    """`terms` (q,) and the parameter `of_parameter` that each is for. `scaling` (4, q) holds their
    mean, sd, least and greatest; `spread` (d,) is the variance of the estimates across sites."""

    terms: NDArray[np.str_]
    of_parameter: NDArray[np.int64]
    scaling: Array
    spread: Array

    @classmethod
    def of(cls, terms: Sequence[Sequence[str]], stations: Any, spread: Array) -> Self:
        flat = [term for own in terms for term in own]
        x = np.ma.masked_invalid(evaluated(flat, stations, len(stations)))
        scaling = np.array([f(axis=0).filled(0) for f in (x.mean, x.std, x.min, x.max)]).reshape(
            4, -1
        )
        scaling[1] += scaling[1] == 0
        parameter = np.repeat(np.arange(len(terms)), [len(own) for own in terms])
        return cls(np.array(flat, str), parameter, scaling, spread)

    @classmethod
    def from_state(cls, state: State) -> Self:
        return cls(*(state[field.name] for field in fields(cls)))

    @property
    def state(self) -> dict[str, Any]:
        return dict(vars(self))

    def design(self, descriptors: Mapping[str, ArrayLike], count: int) -> tuple[Array, Array]:
        """X (count, d, d + q), and the variance (count, d) that blank descriptors leave unexplained."""
        size, q = len(self.spread), len(self.terms)
        x = (evaluated(self.terms.tolist(), descriptors, count) - self.scaling[0]) / self.scaling[1]
        design = np.tile(np.eye(size, size + q), (count, 1, 1))
        design[:, self.of_parameter, size + np.arange(q)] = np.nan_to_num(x)
        blank = np.isnan(x) @ (self.of_parameter[:, None] == np.arange(size))
        return design, blank * self.spread

    def checked(self, descriptors: Mapping[str, float]) -> list[str]:
        """Warnings of an ungauged site's descriptors. Raises InputError for one absent or absurd."""
        names = [parsed(term)[0] for term in self.terms.tolist()]
        if absent := sorted(set(names) - set(descriptors)):
            raise InputError(
                f"descriptors lacks {', '.join(absent)}. Give all of: {', '.join(sorted(set(names)))}."
            )
        x = evaluated(self.terms.tolist(), descriptors, 1)[0]
        _, sd, least, greatest = self.scaling
        if len(
            wild := np.flatnonzero(~(np.abs(x - x.clip(least, greatest)) <= _WRONG_UNIT_SDS * sd))
        ):
            name = names[wild[0]]
            raise InputError(
                f"{name} = {descriptors[name]:g} is far from every fitted station's. Check its unit."
            )
        return self.outside(descriptors)

    def outside(self, descriptors: Mapping[str, float]) -> list[str]:
        """A warning for each of a site's descriptors that the regression must extrapolate to."""
        x = evaluated(self.terms.tolist(), descriptors, 1)[0]
        beyond = self.terms[(x < self.scaling[2]) | (x > self.scaling[3])].tolist()
        return [
            f"{name} = {descriptors[name]:g} lies outside the range of the fitted stations."
            for name in dict.fromkeys(parsed(term)[0] for term in beyond)
        ]

    def too_little(self, fitted: int) -> list[str]:
        """Warnings for an ungauged site, where the `fitted` stations can say little of any."""
        warnings = []
        if not (self.of_parameter == 0).any():
            warnings.append(
                "The fit uses no descriptor for the size of floods, so a brook and a large river "
                "get the same levels here. Give stations a column AREA, and let the model use it."
            )
        if fitted < FEW_SITES:
            warnings.append(
                f"Only {fitted} stations were fitted. Under {FEW_SITES} say little of an ungauged "
                "site, and even its interval is uncertain. Add stations from the region."
            )
        return warnings

    def coefficients(self, beta: Array, names: Sequence[str]) -> dict[str, dict[str, float]]:
        """In the descriptors' own units, and for γ in the paper's."""
        size, found = len(self.spread), {}
        slopes = beta[size:] / self.scaling[1]
        for k, name in enumerate(names[:size]):
            own, unit = self.of_parameter == k, MOST_TREND if k == 3 else 1
            found[name] = {"intercept": unit * float(beta[k] - slopes[own] @ self.scaling[0, own])}
            found[name] |= dict(
                zip(self.terms[own].tolist(), (unit * slopes[own]).tolist(), strict=True)
            )
        return found


@cache
def _white() -> Array:
    """Standard normal draws (_DRAWS, 4) by Latin hypercube, the same in every process."""
    grid = ndtri((np.arange(_DRAWS) + 0.5) / _DRAWS)
    return np.random.default_rng(0).permuted(np.tile(grid, (4, 1)), axis=1).T


@dataclass(frozen=True)
class Site:
    """Posterior draws of one site's GEV: `eta` (draws, 4), or else the one `fixed` distribution."""

    eta: Array | None
    fixed: Array | None = None
    warnings: Sequence[str] = ()

    def gev(self, year: ArrayLike) -> Gev:
        """With draws along the last axis."""
        if self.eta is not None:
            return Gev.of(self.eta, np.asarray(year)[..., None])
        return Gev(*(np.full(_DRAWS, part) for part in np.asarray(self.fixed)))

    def return_levels(self, periods: Sequence[float], year: int) -> Distribution:
        """The flows (len(periods),) that are passed with probability 1/period in that year."""
        return Distribution.of_samples(self.gev(year).quantile(1 - 1 / np.array(periods)[:, None]))

    def exceedances(self, flows: Sequence[float], year: int) -> Array:
        """Draws (len(flows), draws) of each flow's probability of being passed in that year."""
        return self.gev(year).exceedance(np.array(flows)[:, None])

    def trend(self) -> Distribution:
        """In per cent of the location of 1975, a decade."""
        gamma = np.zeros(_DRAWS) if self.eta is None else self.eta[:, 3]
        return Distribution.of_samples(1000 * MOST_TREND * np.tanh(gamma)[None])

    def maximum(self, year: int) -> Distribution:
        """The predictive distribution (1,) of that year's maximum."""
        shares = (np.arange(_DRAWS) * 773 % _DRAWS + 0.5) / _DRAWS
        return Distribution.of_samples(self.gev(year).quantile(shares)[None]).floored(0)


def _site(mean: Array, covariance: Array, warnings: Sequence[str] = ()) -> Site:
    eta = mean + _white()[:, : len(mean)] @ np.linalg.cholesky(covariance).T
    return Site(np.pad(eta, ((0, 0), (0, 4 - len(mean)))), warnings=warnings)


class Frequency:
    """A fit in which each gauge has its own posterior, η ~ N(`mean`, `covariance`)."""

    def __init__(self, state: State) -> None:
        self._state = state
        self.ids: list[str] = state["ids"].tolist()
        #: The first water year after the record.
        self.next_year = int(state["years"].max()) + 1

    def year(self, asked: int | None) -> int:
        # At the steepest trend that the model allows, the location reaches zero after 125 years.
        if asked is not None and abs(asked - REFERENCE_YEAR) > 125:
            raise InputError(
                f"The trend cannot be carried to {asked}. Use a year from 1850 to 2100."
            )
        return self.next_year if asked is None else asked

    def _row(self, station_id: str) -> int:
        if station_id not in self.ids:
            raise NotFoundError(
                f"The fit has no station {station_id!r}. Use an id such as {self.ids[0]}."
            )
        return self.ids.index(station_id)

    def observed(self, station_id: str) -> tuple[NDArray[np.int64], Array]:
        flows = self._state["flows"][self._row(station_id)].astype(float)
        return self._state["years"][np.isfinite(flows)], flows[np.isfinite(flows)]

    def gauged(self, station_id: str) -> Site:
        row, state = self._row(station_id), self._state
        if np.isnan(state["mean"][row, 0]):
            raise NotFoundError(
                f"The station {station_id!r} has no fit of its own. Use a model that pools."
            )
        return _site(state["mean"][row], state["covariance"][row])

    def ungauged(self, latitude: float, longitude: float, descriptors: Mapping[str, float]) -> Site:
        raise NotFoundError("This model has nothing to say of ungauged sites. Use one that pools.")

    def summed(self, station_ids: Sequence[str], year: int) -> Array:
        """Sums (100 posterior draws, samples) of the stations' annual maxima. Each block of samples
        is put in the rank order of the years that all the stations have."""
        flows = self._state["flows"][[self._row(name) for name in station_ids]]
        shared = flows[:, np.isfinite(flows).all(axis=0)]
        if (years := shared.shape[1]) < _FEWEST_SHARED_YEARS:
            raise InputError(
                f"These stations share {years} years, and their dependence needs "
                f"{_FEWEST_SHARED_YEARS}. Leave out those with short records."
            )
        rng, total = np.random.default_rng(0), np.zeros((100, 5000 // years + 1, years))
        for name, ranks in zip(station_ids, shared.argsort(axis=1).argsort(axis=1), strict=True):
            drawn = rng.choice(_DRAWS, 100, replace=False)
            gev = Gev(*(part[drawn, None, None] for part in self.gauged(name).gev(year)))
            # One set of shares for all draws, so that they differ by their parameters alone.
            shares = (rng.permutation(total[0].size).reshape(total[0].shape) + 0.5) / total[0].size
            total += gev.quantile(np.sort(shares, axis=-1)[:, ranks])
        return total.reshape(100, -1)


class PooledFrequency(Frequency):
    """A fit whose `Regression` and `Latent` model also give a posterior where there is no gauge."""

    def ungauged(self, latitude: float, longitude: float, descriptors: Mapping[str, float]) -> Site:
        regression = Regression.from_state(self._state)
        warnings = regression.checked(descriptors)
        latent = Latent.from_state(self._state)
        warnings += regression.too_little(len(latent.sites.points))
        point = on_sphere(latitude, longitude)
        mean, covariance = latent.predict(point[None], *regression.design(descriptors, 1))
        return _site(mean[0], covariance[0], [*warnings, *far_from(latent.sites.points, point)])


class SurfaceFrequency(Frequency):
    """A response surface, whose coefficients are N(`beta`, `beta_covariance`)."""

    def ungauged(self, latitude: float, longitude: float, descriptors: Mapping[str, float]) -> Site:
        state, regression = self._state, Regression.from_state(self._state)
        warnings = regression.checked(descriptors)
        warnings += regression.too_little(len(state["site_points"]))
        warnings += far_from(state["site_points"], on_sphere(latitude, longitude))
        design = regression.design(descriptors, 1)[0]
        (x,) = Surface.from_state(state).extended(design, latitude, longitude)
        return _site(x @ state["beta"], x @ state["beta_covariance"] @ x.T, warnings)


class ConstantFrequency(Frequency):
    """One GEV, without uncertainty, for every site."""

    def gauged(self, station_id: str) -> Site:
        self._row(station_id)  # Refuses an unknown id.
        return Site(None, self._state["gev"])

    def ungauged(self, latitude: float, longitude: float, descriptors: Mapping[str, float]) -> Site:
        return Site(None, self._state["gev"])
