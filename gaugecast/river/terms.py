"""What a gauge's coming change is regressed on: its own past, rain, and the gauges that lead it."""

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter

from gaugecast.geography import nearest

Array = NDArray[np.float64]
Single = NDArray[np.float32]
#: The first of the terms, which move slowly.
SLOW_TERMS = 4
_CANDIDATES = 48
_NEAREST = 6
_LEADING = 8
_RAIN_UNIT_MM = 5


def lagged(values: NDArray[np.floating], days: int = 1) -> NDArray[np.floating]:
    """Along the last axis, with the first value repeated."""
    return values[..., (np.arange(values.shape[-1]) - days).clip(0)]


def smoothed(values: Array, days: float) -> Array:
    """The exponentially weighted mean up to each day, along the last axis."""
    keep = 1 - 1 / days
    return lfilter([1 - keep], [1, -keep], values - values[..., :1]) + values[..., :1]


def carried_forward(values: Array) -> Array:
    """Each gap holds the value before it, and a leading gap the first value."""
    seen = np.isfinite(values)
    last = np.maximum.accumulate(np.where(seen, np.arange(values.shape[1]), 0), axis=1)
    return np.take_along_axis(values, np.maximum(last, seen.argmax(axis=1)[:, None]), axis=1)


class Terms:
    """Of `levels` (n, T) with gaps and `rain` (n, T) without, at `points` (n, 3).

    Levels are divided by each gauge's `scale`, its root mean square daily change, so that the
    coefficients of different gauges can be shrunk together.
    """

    def __init__(self, levels: Array, rain: Array, points: Array, days: NDArray[np.int64]) -> None:
        change = np.diff(levels, prepend=np.nan)
        # Without the last days, which may hold a fault that cannot be judged yet.
        count = np.isfinite(change[:, :-3]).sum(axis=1)
        squares = np.nansum(change[:, :-3] ** 2, axis=1)
        # A gauge with few readings borrows from the network's typical gauge.
        typical = np.median((squares / np.maximum(count, 1))[count > 0]) if count.any() else 0.01
        self.scale = np.sqrt((squares + 2 * typical * (count < 30)) / (count + 2)) + 1e-3
        level = carried_forward(levels) / self.scale[:, None]
        anomaly = level - level.mean(axis=1, keepdims=True)
        self.change = np.nan_to_num(change / self.scale[:, None]).astype(np.float32)
        self.anomaly = anomaly.astype(np.float32)
        self.wave = (level - smoothed(level, 6)).astype(np.float32)
        self.swell = (level - smoothed(level, 30)).astype(np.float32)
        self.height = (anomaly / (anomaly.std(axis=1, keepdims=True) + 0.1)).astype(np.float32)
        self.rain = (rain / _RAIN_UNIT_MM).astype(np.float32)
        self.soaked = (smoothed(rain, 12) / 3).astype(np.float32)
        angle = 2 * np.pi * days / 365.25
        # A season that was seen only once cannot be told from a trend.
        self.season = (np.stack([np.cos(angle), np.sin(angle)]) * (len(days) > 400)).astype("f4")
        self._near = nearest(points, points, _CANDIDATES + 1)[1]
        self._told_change, self._told_wave = self._tamed(self.change), self._tamed(self.wave)

    def _tamed(self, values: Single) -> Single:
        """What a gauge tells others, which is no more than its neighbours bear out. A fault that the
        checks cannot see yet then stays at its own gauge."""
        size, witness = np.abs(values), np.zeros_like(values)
        for rows in self._near[:, 1 : _NEAREST + 1].T:
            witness += size[rows] / _NEAREST
        return values.clip(-2 - 3 * witness, 2 + 3 * witness)

    def design(self, rows: NDArray[np.int64], ahead: Single | None = None) -> Single:
        """Terms (len(rows), p, T). `ahead` (len(rows), H, T) is the rain of the following days."""
        change, rain, wave = self.change[rows], self.rain[rows], self.wave[rows]
        near = self._near[rows]
        leading = self._leading(rows)
        nearby = near[:, np.minimum(np.arange(1, _NEAREST + 1), near.shape[1] - 1)]
        wet = np.tanh(self.height[rows])
        upstream_rain = self.rain[leading].mean(axis=1)
        regional_rain = self.rain[near[:, ::4]].mean(axis=1)
        terms = [np.ones_like(change), self.anomaly[rows] / 4, self.swell[rows] / 2]
        terms += [self.soaked[rows], wave]
        terms += [change, lagged(change), lagged(change, 2), np.abs(change), np.abs(wave)]
        terms += [change * wet, wave * wet]
        terms += [np.broadcast_to(wave_of_year, change.shape) for wave_of_year in self.season]
        for fall in (rain, upstream_rain, regional_rain):
            terms += [
                fall,
                lagged(fall),
                fall * wet,
                fall * self.season[0],
                fall * self.soaked[rows],
            ]
        mixed = (rain + upstream_rain + regional_rain) / 3
        terms += [np.sqrt(mixed), lagged(mixed, 2), lagged(mixed) * self.season[0]]
        terms += [lagged(mixed) * wet]
        parts = [np.stack(terms, axis=1), self._told_change[nearby], self._told_change[leading]]
        parts += [lagged(self._told_change[leading[:, :4]]), self._told_wave[leading[:, :4]]]
        if ahead is not None:
            parts.append(self.rain_terms(rows, ahead, slice(None)))
        return np.concatenate(parts, axis=1, dtype=np.float32)

    def rain_terms(self, rows: NDArray[np.int64], ahead: Single, days: slice) -> Single:
        fall = ahead / _RAIN_UNIT_MM
        return np.concatenate([fall, fall * np.tanh(self.height[rows, None, days])], axis=1)

    def _leading(self, rows: NDArray[np.int64]) -> NDArray[np.int64]:
        """The gauges nearby whose change best foretells what a gauge's own past does not, chosen one
        after another so that each adds to the others. They are mostly upstream."""
        own = self.change[rows]
        wanted = own[:, 1:-1] + 0.5 * own[:, 2:]
        series = np.concatenate(
            [own[:, None, :-2], self.change[self._near[rows], :-2], wanted[:, None]], axis=1
        )
        gram = (series @ series.transpose(0, 2, 1)).astype(float)
        floor = 0.03 * np.einsum("nii->ni", gram)[:, 1:-1] + 1
        every, pivot, chosen = np.arange(len(rows)), np.zeros(len(rows), int), []
        for _ in range(_LEADING):
            column = gram[every, pivot]
            gram -= column[:, :, None] * column[:, None] / (column[every, pivot, None, None] + 1e-3)
            link = gram[:, -1, 1:-1]
            gain = link * np.abs(link) / (np.einsum("nii->ni", gram)[:, 1:-1] + floor)
            pivot = 1 + gain.argmax(axis=1)
            chosen.append(self._near[rows, pivot - 1])
        return np.column_stack(chosen)
