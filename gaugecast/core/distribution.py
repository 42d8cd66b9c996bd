"""Predictive distributions, held as a mean, a standard deviation and a grid of quantiles."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtr, ndtri

from gaugecast.core.arrays import Array

_LOWER = [0.001, 0.005, 0.01, 0.025, *np.arange(1, 10) / 20]
#: The probabilities at which every distribution is held.
LEVELS = np.round([*_LOWER, 0.5, *(1 - p for p in reversed(_LOWER))], 6)
#: Their normal scores, Φ⁻¹(LEVELS).
SCORES = ndtri(LEVELS)
#: The probability for which each of them stands.
MASSES = np.diff(ndtr([-np.inf, *(SCORES[1:] + SCORES[:-1]) / 2, np.inf]))
#: A mixture's quantile takes one more Newton step once its normal score is this near, and if that step
#: is under this share of the narrowest component's sd.
_SCORE_TOLERANCE, _SHORT_STEP = 0.01, 0.1
#: Enough to halve a bracket down to the precision of a float.
_MOST_STEPS = 60


@dataclass(frozen=True)
class Distribution:
    """An array of distributions: `mean` and `sd` of any shape, `quantiles` with a last axis LEVELS.

    Between and beyond the grid, the quantile is linear in the normal score Φ⁻¹(p), so a Gaussian is
    held exactly.
    """

    mean: Array
    sd: Array
    quantiles: Array

    @classmethod
    def normal(cls, mean: ArrayLike, sd: ArrayLike) -> "Distribution":
        mean, sd = np.broadcast_arrays(np.asarray(mean, float), np.asarray(sd, float))
        return cls(mean, sd, mean[..., None] + sd[..., None] * SCORES)

    @classmethod
    def of_samples(cls, samples: NDArray[np.floating[Any]]) -> "Distribution":
        """From draws along the last axis."""
        quantiles = np.moveaxis(np.quantile(samples, LEVELS, axis=-1), 0, -1).astype(float)
        return cls(samples.mean(-1, dtype=float), samples.std(-1, ddof=1, dtype=float), quantiles)

    @classmethod
    def of_normal_mixture(cls, means: Array, sds: Array) -> "Distribution":
        """Of equally likely normal components along the last axis: F(x) = mean Φ((x − μ)/σ)."""
        means, sds = np.broadcast_arrays(means, sds)
        normal = cls.normal(means.mean(-1), np.sqrt(means.var(-1) + (sds**2).mean(-1)))
        means, sds = (each.reshape(-1, each.shape[-1]) for each in (means, sds))
        starts = normal.quantiles.reshape(-1, len(LEVELS)).T
        found = [_mixture_quantile(means, sds, *each) for each in zip(SCORES, starts, strict=True)]
        return cls(normal.mean, normal.sd, np.stack(found, -1).reshape(normal.quantiles.shape))

    @classmethod
    def stack(cls, parts: Sequence["Distribution"], length: int) -> "Distribution":
        """(len(parts), length), from parts of shape (length,). There may be none."""
        shape = len(parts), length
        return cls(
            np.reshape([part.mean for part in parts], shape),
            np.reshape([part.sd for part in parts], shape),
            np.reshape([part.quantiles for part in parts], (*shape, len(LEVELS))),
        )

    @classmethod
    def joined(cls, parts: Sequence["Distribution"]) -> "Distribution":
        """End to end along the first axis."""
        return cls(
            *(
                np.concatenate([getattr(p, name) for p in parts])
                for name in ("mean", "sd", "quantiles")
            )
        )

    def shifted(self, by: Array) -> "Distribution":
        return Distribution(self.mean + by, self.sd, self.quantiles + by[..., None])

    def widened(self, sd: Array) -> "Distribution":
        """With an independent normal error of standard deviation `sd`. Each quantile's distance
        from the median grows in quadrature, which is exact for a Gaussian."""
        median = self.quantile(0.5)[..., None]
        away = np.sign(SCORES) * np.hypot(self.quantiles - median, sd[..., None] * SCORES)
        return Distribution(self.mean, np.hypot(self.sd, sd), median + away)

    def floored(self, least: float) -> "Distribution":
        """With the mean and the quantiles held at or above `least`."""
        return Distribution(
            np.maximum(self.mean, least), self.sd, np.maximum(self.quantiles, least)
        )

    def __getitem__(self, index: Any) -> "Distribution":
        return Distribution(self.mean[index], self.sd[index], self.quantiles[index])

    def quantile(self, p: float) -> Array:
        """The value below which a share `p` of each distribution lies, 0 < p < 1."""
        z = ndtri(p)
        k = min(max(int(SCORES.searchsorted(z)) - 1, 0), len(SCORES) - 2)
        weight = (z - SCORES[k]) / (SCORES[k + 1] - SCORES[k])
        low = self.quantiles[..., k]
        return low + weight * (self.quantiles[..., k + 1] - low)

    def at_scores(self, z: Array) -> Array:
        """The values (..., k) at normal scores `z` (..., k)."""
        k = np.clip(np.searchsorted(SCORES, z) - 1, 0, len(SCORES) - 2)
        low, high = (np.take_along_axis(self.quantiles, k + step, -1) for step in (0, 1))
        return low + (z - SCORES[k]) / (SCORES[k + 1] - SCORES[k]) * (high - low)

    def interval(self, level: float) -> tuple[Array, Array]:
        """The central interval that holds a share `level`."""
        return self.quantile((1 - level) / 2), self.quantile((1 + level) / 2)

    def normal_score(self, x: ArrayLike) -> tuple[Array, Array]:
        """z = Φ⁻¹(F(x)), and the slope dx/dz there, in the units of x."""
        x = np.broadcast_to(np.asarray(x, float), self.mean.shape)
        k = np.clip((self.quantiles <= x[..., None]).sum(-1) - 1, 0, len(SCORES) - 2)
        low = np.take_along_axis(self.quantiles, k[..., None], -1)[..., 0]
        high = np.take_along_axis(self.quantiles, k[..., None] + 1, -1)[..., 0]
        slope = np.maximum((high - low) / (SCORES[k + 1] - SCORES[k]), 1e-9)
        return SCORES[k] + (x - low) / slope, slope

    def cdf(self, x: ArrayLike) -> Array:
        """F(x), the probability of a value at or below x."""
        return ndtr(self.normal_score(x)[0])

    def rank(self, observed: ArrayLike) -> Array:
        """The probability integral transform: y is in the central interval p if |rank − ½| ≤ p/2."""
        return self.cdf(observed)


def _mixture_quantile(means: Array, sds: Array, score: float, start: Array) -> Array:
    """Solves Φ⁻¹(F(x)) = `score`, which is nearly linear in x, for each row of components (n, C). The
    components' own quantiles bracket the root, and a Newton step that leaves the bracket is bisected."""
    own = means + sds * score
    low, high = own.min(axis=1), own.max(axis=1)
    x, rows = start.clip(low, high), np.flatnonzero(low < high)
    for _ in range(_MOST_STEPS):
        if not len(rows):
            break
        now, spread = x[rows], sds[rows]
        with np.errstate(all="ignore"):
            z = (now[:, None] - means[rows]) / spread
            reached = ndtri(ndtr(z).mean(axis=1))
            slope = (np.exp(-(z**2) / 2) / spread).mean(axis=1) * np.exp(reached**2 / 2)
            stepped = now + (score - reached) / slope
        low[rows] = np.where(reached < score, now, low[rows])
        high[rows] = np.where(reached > score, now, high[rows])
        # Between two modes the density is slight, and a near score does not mean a short step.
        short = np.abs(stepped - now) < _SHORT_STEP * spread.min(axis=1)
        inside = (low[rows] <= stepped) & (stepped <= high[rows])
        x[rows] = np.where(inside, stepped, (low[rows] + high[rows]) / 2)
        rows = rows[~(inside & short & (np.abs(reached - score) < _SCORE_TOLERANCE))]
    return x


class Bernoulli(Distribution):
    """Of outcomes that are 1 with the probability `mean`, and otherwise 0. Everything is worked out
    from that probability, which the grid of quantiles holds only roughly."""

    @classmethod
    def of(cls, probability: ArrayLike) -> "Bernoulli":
        p = np.clip(np.asarray(probability, float), 0, 1)
        return cls(p, np.sqrt(p * (1 - p)), (1 - p[..., None] < LEVELS).astype(float))

    def __getitem__(self, index: Any) -> "Bernoulli":
        return Bernoulli(self.mean[index], self.sd[index], self.quantiles[index])

    def quantile(self, p: float) -> Array:
        return (p > 1 - self.mean).astype(float)

    def at_scores(self, z: Array) -> Array:
        return (ndtr(z) > 1 - self.mean[..., None]).astype(float)

    def cdf(self, x: ArrayLike) -> Array:
        x = np.asarray(x, float)
        return np.select([x < 0, x < 1, x >= 1], [0, 1 - self.mean, 1], np.nan)

    def rank(self, observed: ArrayLike) -> Array:
        """F jumps at an outcome, and this is the value within the jump that is nearest to ½."""
        return np.clip(0.5, self.cdf(np.asarray(observed, float) - 0.5), self.cdf(observed))
