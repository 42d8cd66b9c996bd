"""Lags, running means and gaps of daily series, along the last axis. NaN is a gap."""

import numpy as np
from numpy.typing import NDArray

from gaugecast.core.arrays import Array
from gaugecast.core.recursion import accumulated


def lagged(values: NDArray[np.floating], days: int = 1) -> NDArray[np.floating]:
    """The value `days` earlier, with the first value repeated."""
    return values[..., (np.arange(values.shape[-1]) - days).clip(0)]


def smoothed(values: NDArray[np.floating], days: float) -> Array:
    """The exponentially weighted mean up to each day, of `values` without gaps."""
    keep = 1 - 1 / days
    return accumulated(np.float64(1 - keep) * (values - values[..., :1]), keep) + values[..., :1]


def smoothed_over_gaps(values: NDArray[np.floating], days: float, usual: Array) -> Array:
    """The exponentially weighted mean of the values (n, T) that exist. It returns to `usual` (n, 1)
    once a gap has lasted some four times `days`."""
    seen, trace = np.isfinite(values), np.exp(-4)
    total, weight = smoothed(np.where(seen, values, 0), days), smoothed(seen.astype(float), days)
    absent = trace * (1 - weight)
    return (total + absent * usual) / (weight + absent)


def last_seen(values: NDArray[np.floating]) -> NDArray[np.int64]:
    """For each day (n, T), the latest day up to it that has a value; before the first, that one."""
    seen = np.isfinite(values)
    last = np.maximum.accumulate(np.where(seen, np.arange(values.shape[1]), 0), axis=1)
    return np.maximum(last, seen.argmax(axis=1)[:, None])
