"""What is a station's own: its season, and departures that last for months or years.

One variable's series at station i is a Gaussian process with an unknown level and the covariance

    σᵢ² Σₖ wₖ ρₖ(lag)

The shapes ρ are fixed. The weights w ≥ 0 are fitted to the station's variogram, shrunk towards the
network's, by weighted least squares (Cressie 1985, doi:10.1007/BF01032109).
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gaugecast.core.arrays import Array, Rows

#: By judgement: the shares of a departure that outlast a month, for spells of 1, 3 and 20 months.
_MEMORIES = (0.4, 0.75, 0.95)
#: Four years tell a season from a long spell. Pairs count by 1 / lag, as short lags decide a forecast.
_LONGEST_LAG = 48
#: By judgement: w before any data, in the order of `_shapes`, and how many pairs of months that is worth.
_PRIOR_WEIGHTS, _PRIOR_PAIRS = np.array([0.3, 0.3, 0.3, 0.1, 0, 0, 0]), 10
#: By judgement: a station's σ² leans on the network's as on so many months.
_PRIOR_MONTHS = 6
#: By judgement: at each lag, a station's variogram leans on the network's as on five years of pairs.
_NETWORK_PAIRS = 60
#: Noise that is always added, so that no sample is taken as exact.
_LEAST_NOISE = 0.02
#: The level's prior variance, which is nearly flat beside weights that sum to about 1.
_FLAT = 10.0


class Local(NamedTuple):
    """Each station's w as `weights` (n, 7), and its σ² as `variances` (n,)."""

    weights: Array
    variances: Array


def _shapes(lag: NDArray[Any]) -> Array:
    """Noise, three spells, a yearly and a half-yearly wave, and a level for each calendar month."""
    spells = [memory**lag for memory in _MEMORIES]
    waves = np.cos(np.pi * lag / 6), np.cos(np.pi * lag / 3)
    return np.stack([lag == 0, *spells, *waves, lag % 12 == 0], axis=-1)


def fit_local(departures: Array, usual_variance: float) -> Local:
    """From `departures` (n, T) from each station's level in successive months, NaN where unmeasured."""
    from scipy.optimize import nnls  # The API needs only the rest of this module.

    squares = np.nansum(departures**2, axis=1) + _PRIOR_MONTHS * usual_variance
    variances = squares / (np.isfinite(departures).sum(axis=1) + _PRIOR_MONTHS)
    scaled = departures / np.sqrt(variances)[:, None]
    lags = np.arange(1, min(scaled.shape[1], _LONGEST_LAG + 1))
    halves = [(scaled[:, lag:] - scaled[:, :-lag]) ** 2 / 2 for lag in lags]
    shape = len(lags), len(scaled)
    pairs = np.reshape([np.isfinite(each).sum(axis=1) for each in halves], shape).T
    sums = np.reshape([np.nansum(each, axis=1) for each in halves], shape).T
    lent = np.minimum(pairs.sum(axis=0), _NETWORK_PAIRS)
    network = sums.sum(axis=0) / np.maximum(pairs.sum(axis=0), 1)
    variograms = (sums + lent * network) / np.maximum(pairs + lent, 1)
    design = np.vstack([1 - _shapes(lags), np.eye(len(_PRIOR_WEIGHTS))])
    # The prior is weighed against the pairs of all stations, so that a large network outgrows it.
    prior = np.full(len(_PRIOR_WEIGHTS), _PRIOR_PAIRS / len(scaled))
    weights = np.empty((len(scaled), len(_PRIOR_WEIGHTS)))
    for row, variogram in enumerate(variograms):
        root = np.sqrt(np.append((pairs[row] + lent) / lags, prior))
        weights[row] = nnls(design * root[:, None], np.append(variogram, _PRIOR_WEIGHTS) * root)[0]
    weights[:, 0] += _LEAST_NOISE
    return Local(weights, variances)


def kriged(weights: Array, months: Rows, values: Array, asked: Rows) -> tuple[Array, Array]:
    """The mean, and the variance over σ², in each month `asked`, from a station's `values` in the
    other of its `months`, which are in order."""
    every = np.append(months, asked)
    by_lag = _shapes(np.arange(np.ptp(every) + 1)) @ weights + _FLAT
    precision = np.linalg.inv(by_lag[np.abs(months[:, None] - months)])
    cross, level = by_lag[np.abs(asked[:, None] - months)], values.mean()
    pull = precision @ (values - level)
    mean, variance = level + cross @ pull, by_lag[0] - (cross @ precision * cross).sum(axis=1)
    measured = np.isin(asked, months)
    rows = np.searchsorted(months, asked[measured])
    variance[measured] = 1 / precision[rows, rows]
    mean[measured] = values[rows] - pull[rows] * variance[measured]
    return mean, variance
