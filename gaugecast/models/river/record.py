"""What the default model learns from: one variable and its weather, at the gauges."""

from dataclasses import dataclass, fields, replace
from typing import NamedTuple, Self

import numpy as np

from gaugecast.core.arrays import Array, Rows
from gaugecast.models.river.series import last_seen, smoothed

#: A season that was seen only once cannot be told from a trend.
DAYS_FOR_SEASON = 400
_YEAR = 365.25
#: The northern summer solstice, in days after New Year.
_SOLSTICE = 171
_HARMONICS = 2
#: Days at the mean that hold each harmonic of a cycle where a season has few readings.
_CYCLE_RIDGE = 10
# Air returns to its recent mean at this daily rate. Of that mean's departure from normal this share
# lasts, where the normal is known. Both are about what daily means show in middle latitudes.
_AIR_MEMORY, _LASTING_SHARE = 0.7, 0.4
_RECENT_AIR_DAYS = 30


@dataclass(frozen=True)
class Record:
    """`readings` (n, T) on the scale that they are modelled on, on consecutive `days` since 1970, of
    gauges at `points` (n, 3). `along_river` (n, k) are rows of gauges on the same river, padded with the
    gauge's own. `rain` in mm, `air` in °C and, beside a day's highest readings, its `means` are (n, T)
    too, or None. NaN is a gap. With `root`, the readings are the square roots of flows."""

    readings: Array
    days: Rows
    points: Array
    along_river: Rows
    rain: Array | None = None
    air: Array | None = None
    means: Array | None = None
    root: bool = False

    def part(self, days: slice) -> Self:
        series = {
            name: getattr(self, name) for name in ("readings", "days", "rain", "air", "means")
        }
        return replace(self, **{k: v[..., days] for k, v in series.items() if v is not None})

    def of_gauges(self, rows: Rows, along_river: Rows) -> Self:
        """`along_river` is of those `rows` among themselves."""
        own = {name: getattr(self, name) for name in ("readings", "points", "rain", "air", "means")}
        kept = {name: values[rows] for name, values in own.items() if values is not None}
        return replace(self, along_river=along_river, **kept)

    @property
    def arrays(self) -> dict[str, Array]:
        found = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: np.asarray(array) for name, array in found.items() if array is not None}


def summer(days: Rows) -> Array:
    return np.cos(2 * np.pi * (days - _SOLSTICE) / _YEAR)


def waves(days: Rows) -> Array:
    """1, and the cosine and sine of each harmonic of the year (5, ...)."""
    angles = [2 * np.pi * k * days / _YEAR for k in range(1, _HARMONICS + 1)]
    return np.stack([np.ones(days.shape), *(f(a) for a in angles for f in (np.cos, np.sin))])


def annual_cycle(values: Array, days: Rows) -> Array:
    """Each row's coefficients (n, 5) on `waves`. A short record has only its mean, and none has 0."""
    seen, design = np.isfinite(values), waves(days)
    span = np.where(seen, days, days[0]).max(axis=1) - np.where(seen, days, days[-1]).min(axis=1)
    products = (design[:, None] * design).reshape(-1, len(days))
    gram = (seen @ products.T).reshape(-1, len(design), len(design))
    ridge = np.where(span > DAYS_FOR_SEASON, _CYCLE_RIDGE, 1e12)[:, None] * np.ones(len(design))
    ridge[:, 0] = 1e-9
    gram += ridge[:, None] * np.eye(len(design))
    return np.linalg.solve(gram, (np.nan_to_num(values) @ design.T)[..., None])[..., 0].astype(
        float
    )


class Air(NamedTuple):
    """Air temperature in °C, as the `cycle` (n, 5) of `annual_cycle` and a `departure` (n, T) from it
    without gaps, which fades to its `lasting` part (n, T)."""

    cycle: Array
    departure: Array
    lasting: Array

    @classmethod
    def of(cls, air: Array, days: Rows, cycle: Array) -> "Air":
        departure, last = air - cycle @ waves(days), last_seen(air)
        age = np.arange(len(days)) - last
        latest = np.nan_to_num(np.take_along_axis(departure, last, axis=1)) * (age >= 0)
        share = np.where(np.abs(cycle[:, 1:]).max(axis=1, keepdims=True) > 1e-3, _LASTING_SHARE, 1)
        lasting = share * smoothed(latest, _RECENT_AIR_DAYS)
        fading = _AIR_MEMORY ** np.arange(_RECENT_AIR_DAYS + 1)
        return cls(
            cycle, lasting + fading[age.clip(0, _RECENT_AIR_DAYS)] * (latest - lasting), lasting
        )

    def expected(self, rows: Rows, days: Rows, horizons: int) -> Array:
        """The departures (r, H, d) that are expected after the places `days`, without a forecast."""
        now, lasting = (part[rows][:, None, days] for part in (self.departure, self.lasting))
        return lasting + _AIR_MEMORY ** np.arange(1, horizons + 1)[:, None] * (now - lasting)
