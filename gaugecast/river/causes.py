"""Whether something explains a sudden rise of a river."""

from functools import cached_property

import numpy as np
import pandas as pd

from gaugecast.geography import nearest
from gaugecast.inputs import Inputs
from gaugecast.panel import Panel
from gaugecast.river.rain import places

_GAUGES = 6
_RAIN_GAUGES = 4
_FARTHEST_KM = 80


class RiseCauses:
    def __init__(self, inputs: Inputs) -> None:
        self._inputs = inputs

    def __call__(self, reading: pd.Series, change: float) -> str:
        """`others` if two gauges nearby rose too, `rain` if one nearby had 5 mm and 6 more for each
        metre within three days, and `unknown` if no rain gauge can tell."""
        days = np.datetime64(reading["date"], "D") + np.arange(-2, 1)
        here = self._places[self._rows[reading["station_id"]]]
        levels, rain = (
            panel.at(panel.series.iloc[self._near(points, here, count)], days)
            for (panel, points), count in ((self._levels, _GAUGES + 1), (self._rain, _RAIN_GAUGES))
        )
        rises = np.sign(change) * (levels[:, -1:] - levels[:, :-1])
        # The gauge itself is among them.
        if (rises > max(abs(change) / 6, 0.2)).any(axis=1).sum() > 2:
            return "others"
        if not np.isfinite(rain[:, -2:]).all(axis=1).any():
            return "unknown"
        return "rain" if np.nansum(rain, axis=1).max() >= 5 + 6 * abs(change) else "none"

    @staticmethod
    def _near(points: np.ndarray, here: np.ndarray, count: int) -> np.ndarray:
        if not len(points):
            return np.array([], int)
        distance, rows = nearest(points, here[None], count)
        return rows[distance < _FARTHEST_KM]

    @cached_property
    def _places(self) -> np.ndarray:
        return places(self._inputs["stations"])

    @cached_property
    def _rows(self) -> dict[str, int]:
        return {name: row for row, name in enumerate(self._inputs["stations"]["station_id"])}

    @cached_property
    def _levels(self) -> tuple[Panel, np.ndarray]:
        return self._placed("levels", "level_m", "stations")

    @cached_property
    def _rain(self) -> tuple[Panel, np.ndarray]:
        return self._placed("rain", "rain_mm", "rain_stations")

    def _placed(self, table: str, value: str, listing: str) -> tuple[Panel, np.ndarray]:
        panel = Panel.of(self._inputs[table], value)
        stations = self._inputs[listing].set_index("station_id")
        return panel, places(stations.loc[panel.series["station_id"]])
