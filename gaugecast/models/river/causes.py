"""Whether something explains a sudden change Δ of a river's level, in metres.

    others:  two gauges nearby moved the same way by over max(|Δ| / 6, 0.2 m)
    rain:    a rain gauge nearby had at least 5 mm + 6 mm/m × |Δ|

Both look at the three days up to the reading. Of stations at an unknown distance, those count as
nearby whose records before the reading were most alike. The rules are this project's.
"""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gaugecast.core.arrays import Array, Rows
from gaugecast.core.geography import nearest, placed
from gaugecast.core.inputs import Inputs, Table
from gaugecast.core.panel import Panel
from gaugecast.models.river.likeness import LEAST_LIKENESS, gauge_likeness, rain_likeness
from gaugecast.models.river.rain import places

# All by judgement, and lenient: to set a real flood aside is worse than to keep a faulty reading.
# How many of the nearest gauges and rain gauges are asked, and from how far.
_GAUGES, _RAIN_GAUGES, _FARTHEST_KM = 6, 4, 80
#: About as long as rain takes to reach a gauge.
_DAYS = 3
#: So many other gauges must have moved: one alone may be faulty too.
_WITNESSES = 2
# A wider river rises less, so a witness may move this many times less, but more than on a calm day.
_ATTENUATION, _WITNESS_LEAST_M = 6, 0.2
_LEAST_RAIN_MM, _RAIN_MM_PER_M = 5, 6
#: A rain gauge can rule rain out only if it reported on this many of the last days.
_REPORTED_DAYS = 2
#: Likeness is judged on so many days, which hold the floods of two winters.
_LIKENESS_DAYS = 730


class _Nearby(NamedTuple):
    """A table as a `panel` whose stations may be `unplaced`, and each gauge's nearest `rows` (n, k) in
    it; -1 for one too far."""

    panel: Panel
    unplaced: NDArray[np.bool_]
    rows: Rows

    def on(self, rows: Rows, days: NDArray[np.datetime64]) -> Array:
        """The values (len(rows), len(days)) on consecutive `days`."""
        if not len(rows):
            return np.empty((0, len(days)))
        dates = self.panel.dates
        steps = (days - dates[0]).astype(int)
        if steps[0] >= 0 and steps[-1] < len(dates):
            return self.panel.values[rows, steps[0] : steps[-1] + 1]
        values = self.panel.values[np.ix_(rows, steps.clip(0, len(dates) - 1))]
        return np.where((steps >= 0) & (steps < len(dates)), values, np.nan)

    def row_of(self, station_id: str) -> Rows:
        """One row, or none."""
        return np.flatnonzero(self.panel.series["station_id"] == station_id)


class RiseCauses:
    def __init__(self, inputs: Inputs, levels: Table) -> None:
        self._inputs, self._table = inputs, levels

    def __call__(self, reading: Mapping[str, Any], change: float) -> str:
        """`others`, `rain`, `none`, or `unknown` if no rain gauge can tell."""
        station_id = reading["station_id"]
        days = np.datetime64(reading["date"], "D") + np.arange(1 - _DAYS, 1)
        levels = self._near(self._levels, station_id, days, gauge_likeness, _GAUGES + 1)
        rises = np.sign(change) * (levels[:, -1:] - levels[:, :-1])
        moved = (rises > max(abs(change) / _ATTENUATION, _WITNESS_LEAST_M)).any(axis=1)
        # The gauge itself is among them.
        if moved.sum() > _WITNESSES:
            return "others"
        rain = self._near(self._rain, station_id, days, rain_likeness, _RAIN_GAUGES)
        if not np.isfinite(rain[:, -_REPORTED_DAYS:]).all(axis=1).any():
            return "unknown"
        needed = _LEAST_RAIN_MM + _RAIN_MM_PER_M * abs(change)
        return "rain" if np.nansum(rain, axis=1).max() >= needed else "none"

    def _near(
        self,
        table: _Nearby,
        station_id: str,
        days: NDArray[np.datetime64],
        likeness: Callable[[Array, Array], Array],
        count: int,
    ) -> Array:
        """The values (k, days) near a gauge. Of the stations at an unknown distance, that of its own
        id is taken, and up to `count` that were alike before those days."""
        gauge = self._rows[station_id]
        rows = table.rows[gauge][table.rows[gauge] >= 0]
        unknown = np.flatnonzero(table.unplaced | self._unplaced[gauge])
        if len(unknown):
            before = days[0] - np.arange(_LIKENESS_DAYS, 0, -1)
            own = self._levels.on(self._levels.row_of(station_id), before)
            alike = likeness(own, table.on(unknown, before))[0]
            alike[np.isin(unknown, table.row_of(station_id))] = np.inf
            best = np.argsort(-alike, kind="stable")[:count]
            rows = np.append(rows, unknown[best[alike[best] >= LEAST_LIKENESS]])
        return table.on(rows, days)

    @cached_property
    def _points(self) -> Array:
        return places(self._inputs["stations"])

    @cached_property
    def _unplaced(self) -> NDArray[np.bool_]:
        return ~placed(self._points)

    @cached_property
    def _rows(self) -> dict[str, int]:
        return {
            name: row for row, name in enumerate(self._inputs["stations"]["station_id"].tolist())
        }

    @cached_property
    def _levels(self) -> _Nearby:
        return self._around(self._table.name, self._table.values[0], "stations", _GAUGES + 1)

    @cached_property
    def _rain(self) -> _Nearby:
        return self._around("rain", "rain_mm", "rain_stations", _RAIN_GAUGES)

    def _around(self, table: str, value: str, listing: str, count: int) -> _Nearby:
        panel = Panel.of(self._inputs[table], value)
        stations = self._inputs[listing].set_index("station_id").loc[panel.series["station_id"]]
        distance, rows = nearest(points := places(stations), self._points, count)
        return _Nearby(panel, ~placed(points), np.where(distance < _FARTHEST_KM, rows, -1))
