"""One night of a river network."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from gaugecast.core.arrays import Array
from gaugecast.core.distribution import Distribution
from gaugecast.core.forecast import Forecast, LeftOut
from gaugecast.core.geography import placed
from gaugecast.errors import FitError
from gaugecast.models.protocol import Night
from gaugecast.models.river.courses import Courses
from gaugecast.models.river.default import forecast_by_default, held_above
from gaugecast.models.river.field import Field, fit_field
from gaugecast.models.river.nngp import fit_nngp
from gaugecast.models.river.rain import inverse_distance
from gaugecast.models.river.weather import weather_of
from gaugecast.models.river.window import Window


class RiverForecaster:
    def __init__(self, night: Night, without: Sequence[str] = ()) -> None:
        self._night, self._without = night, without

    def _noting_silence(self, made: Forecast) -> Forecast:
        days = self._night.settings.window_days
        why = f"It has no reading in the last {days} days, so no forecast."
        notes = {station_id: [why] for station_id in sorted(self._silent)}
        return replace(made, station_warnings={**notes, **made.station_warnings})

    def by_nngp(self, model: str) -> Forecast:
        night, window = self._night, self._window
        weather = weather_of(
            night.inputs,
            night.reference_date,
            night.settings.horizons,
            window,
            window.at_gauges(window.rain),
        )
        fitted, diagnostics = fit_nngp(night, window, weather.ahead)
        made = Forecast(
            model,
            night.reference_date,
            window.series,
            fitted.gauges(),
            diagnostics=diagnostics,
            state=fitted.state,
            losses=weather.losses,
            weather_issued_at=weather.issued_at,
        )
        return self._noting_silence(made)

    def by_default(self, model: str) -> Forecast:
        night = self._night
        made = replace(forecast_by_default(night, self._silent, self._courses), model=model)
        of_mean = night.kind.variable(night.variable).peak_of
        if of_mean in night.inputs.variables:
            means = RiverForecaster(replace(night, variable=str(of_mean)))
            # A mean without a forecast of its own sets no floor, and its own night says why.
            with suppress(FitError):
                made = held_above(
                    made, forecast_by_default(means._night, means._silent, self._courses)
                )
        if night.variable == "level" and night.keeps_state:
            field = self._field()
            named = zip(
                ("nugget_share", "lengthscale_km"), field.correlation.tolist(), strict=False
            )
            state = {**made.state, **field.extended(made.distribution).state}
            made = replace(made, state=state, diagnostics={**made.diagnostics, **dict(named)})
        return self._noting_silence(made)

    def _field(self) -> Field:
        rng = np.random.default_rng(self._night.settings.seed)
        return fit_field(self._window, self._courses, rng)

    @cached_property
    def _courses(self) -> Courses:
        return Courses.of(self._night.inputs)

    @cached_property
    def _silent(self) -> set[str]:
        return set(self._night.inputs["stations"]["station_id"].tolist()) - set(self._window.ids)

    def left_out(self, predict: Callable[[Array], Distribution]) -> LeftOut:
        """The withheld gauges on the fitted days. A departure becomes a level by adding the
        gauge's own mean, which is all that is used of it. `predict` gives the departures (k, T)
        at k points."""
        night, window = self._night, self._window
        if not placed(window.points).any():
            raise FitError(
                f"Without {', '.join(self._without)}, no gauge with coordinates has recent levels "
                "to predict from. Give more gauges a latitude and longitude."
            )
        everything = Window.of(night.inputs, night.reference_date, night.settings.window_days)
        rows = np.flatnonzero(np.isin(everything.ids, self._without) & placed(everything.points))
        days, made = len(window.dates), predict(everything.points[rows])
        observed = everything.readings[rows, -days:]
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

    def places_by_field(self, points: Array) -> Distribution:
        return self._places(self._field().place, points)

    def places_by_nngp(self, points: Array) -> Distribution:
        return self._places(fit_nngp(self._night, self._window).model.place, points)

    def places_by_inverse_distance(self, points: Array) -> Distribution:
        return _inverse_distance_baseline(self._window, points)

    def _places(self, place: Callable[[Array], Distribution], points: Array) -> Distribution:
        days = len(self._window.dates)
        return Distribution.stack([place(point)[:days] for point in points], days)

    @cached_property
    def _window(self) -> Window:
        night, days = self._night, self._night.settings.window_days
        window = Window.of(night.inputs, night.reference_date, days, self._without, night.panel)
        if len(window.dates) < 3:
            raise FitError(
                f"The last {days} days have readings on too few of them. Raise model.window_days."
            )
        return window


def _inverse_distance_baseline(window: Window, points: Array) -> Distribution:
    """(k, T): the neighbours' anomalies by inverse distance. The spread is that of the same rule
    at the gauges, a tenth of which are left out at a time."""
    known = placed(window.points)
    gauges, anomalies = window.points[known], (window.readings - window.means[:, None])[known]
    errors, fold = anomalies.copy(), np.arange(len(anomalies)) % 10
    for out in (fold == number for number in np.unique(fold)):
        errors[out] -= np.nan_to_num(inverse_distance(gauges[~out], anomalies[~out], gauges[out]))
    mean = np.nan_to_num(inverse_distance(gauges, anomalies, points))
    return Distribution.normal(mean, max(np.sqrt(np.nanmean(errors**2)), 1e-3))
