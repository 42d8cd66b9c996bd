"""One night of a river network."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gaugecast.distribution import Distribution
from gaugecast.errors import FitError, InputError
from gaugecast.forecast import Forecast, LeftOut
from gaugecast.kind import Night
from gaugecast.river.nngp import fit_nngp
from gaugecast.river.rain import inverse_distance
from gaugecast.river.window import Window

_FEWEST_DAYS = 10
_NO_RAIN = "No rain is known for the reference date, so it is taken as dry."


class RiverForecaster:
    def __init__(self, night: Night, without: Sequence[str] = ()) -> None:
        days = night.inputs["levels"]["date"].nunique()
        if days < _FEWEST_DAYS:
            raise InputError(
                f"There are levels on {days} days up to {night.reference_date}, and a river "
                f"network needs {_FEWEST_DAYS}. Choose a later date, or add earlier levels."
            )
        self._night, self._without = night, without

    def simulate(self, models: Sequence[str]) -> dict[str, Any]:
        return {}

    def forecast(self, model: str) -> Forecast:
        night, window = self._night, self._window(self._without)
        fitted, diagnostics = fit_nngp(night, window)
        absent = set(night.inputs["stations"]["station_id"]) - set(window.ids)
        why = f"It has no reading in the last {night.settings.window_days} days, so no forecast."
        return Forecast(
            model,
            night.reference_date,
            window.series,
            fitted.gauges(),
            [] if np.isfinite(window.rain.mm[:, -1]).any() else [_NO_RAIN],
            {station_id: [why] for station_id in sorted(absent)},
            diagnostics,
            fitted.state,
        )

    def left_out(self, model: str) -> LeftOut:
        """The withheld gauges on the fitted days. A departure becomes a level by adding the
        gauge's own mean, which is all that is used of it."""
        everything, window = self._window(()), self._window(self._without)
        rows = np.flatnonzero(np.isin(everything.ids, self._without))
        days, points = len(window.dates), everything.points[rows]
        if model == "idw":
            made = _inverse_distance_baseline(window, points)
        else:
            fitted = fit_nngp(self._night, window)[0]
            made = Distribution.stack([fitted.place(point)[:days] for point in points], days)
        observed = everything.levels[rows, -days:]
        gauge, day = np.nonzero(np.isfinite(observed))
        cases = pd.DataFrame(
            {
                "station_id": everything.ids[rows][gauge],
                "reference_date": window.dates[-1],
                "valid_date": window.dates[day],
                "observed": observed[gauge, day],
            }
        )
        return LeftOut(cases, made[gauge, day].shifted(everything.means[rows][gauge]))

    def _window(self, without: Sequence[str]) -> Window:
        night = self._night
        window = Window.of(night.inputs, night.reference_date, night.settings.window_days, without)
        if len(window.dates) < 3:
            raise FitError(
                f"The last {night.settings.window_days} days have levels on too few of them. "
                "Raise model.window_days."
            )
        return window


def _inverse_distance_baseline(window: Window, points: NDArray[np.float64]) -> Distribution:
    """(k, T): the neighbours' anomalies by inverse distance. The spread is that of the same rule
    at the gauges, a tenth of which are left out at a time."""
    anomalies = window.levels - window.means[:, None]
    errors, fold = anomalies.copy(), np.arange(len(anomalies)) % 10
    for out in (fold == number for number in np.unique(fold)):
        guess = inverse_distance(window.points[~out], anomalies[~out], window.points[out])
        errors[out] -= np.nan_to_num(guess)
    mean = np.nan_to_num(inverse_distance(window.points, anomalies, points))
    return Distribution.normal(mean, max(np.sqrt(np.nanmean(errors**2)), 1e-3))
