"""One night of the default river model: its record, its weather, its fit and its forecast."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gaugecast.core.arrays import Array, Rows
from gaugecast.core.distribution import Distribution
from gaugecast.core.forecast import Dependence, Forecast
from gaugecast.core.panel import series_rows
from gaugecast.errors import FitError
from gaugecast.models.protocol import Night
from gaugecast.models.river.anchors import LONGEST_INTERVAL
from gaugecast.models.river.courses import Courses
from gaugecast.models.river.fitting import Fit, Recipe
from gaugecast.models.river.gauge_rain import rain_state
from gaugecast.models.river.gauges import GaugeForecast, Outlooks, forecast_gauges
from gaugecast.models.river.likeness import neighbours
from gaugecast.models.river.rain import observed
from gaugecast.models.river.record import Record
from gaugecast.models.river.refits import cached_fit, fitted_part
from gaugecast.models.river.roster import NEIGHBOURS, Turnover, turnover
from gaugecast.models.river.weather import AIR, RAIN, Element, Weather, weather_of, with_archive
from gaugecast.models.river.window import Window

_SHORT_RECORD_DAYS = 270
# Out of sample, a sound fit is not this much worse than persistence.
_WORST_SKILL = 1.25
#: Unless it is set, the history is as long as so many gauge-days allow, within 4 and 30 years. That
#: bounds a fit's time and memory.
_GAUGE_DAYS, _HISTORY_DAYS = 700_000, (1461, 10_958)
#: So many of the nearest gauges along its river may lead a gauge.
_ALONG_RIVER = 24


class _Made(NamedTuple):
    """The `forecast` of a record's gauges, by a `fit` to the `part` of its days."""

    forecast: GaugeForecast
    fit: Fit
    part: slice


def forecast_by_default(night: Night, silent: set[str], courses: Courses) -> Forecast:
    """Of the gauges that are not `silent`."""
    days = _history_days(night, len(silent))
    if changed := turnover(night.panel, days, night.settings.window_days):
        # A newcomer's neighbours may be too few or too faulty for a fit of their own.
        with suppress(FitError):
            return _forecast(night, silent, courses, changed)
    return _forecast(night, silent, courses, Turnover())


def _history_days(night: Night, left_out: int) -> int:
    """Of a fit to all stations but so many."""
    settings, gauges = night.settings, len(night.inputs["stations"]) - left_out
    days = settings.history_days or int(np.clip(_GAUGE_DAYS // gauges, *_HISTORY_DAYS))
    return int(max(days, settings.window_days))


def _forecast(night: Night, silent: set[str], courses: Courses, changed: Turnover) -> Forecast:
    settings, absent = night.settings, silent - changed.gone
    days = _history_days(night, len(absent | changed.newcomers))
    window = Window.of(
        night.inputs, night.reference_date, days + LONGEST_INTERVAL, absent, night.panel
    )
    measured = measured_weather(night, window)
    weather = {
        element: weather_of(
            night.inputs, night.reference_date, settings.horizons, window, values, element
        )
        for element, values in measured.items()
    }
    driver = next(iter(weather.values()))
    informed = driver.ahead is not None
    record = record_of(night, window, measured, courses)
    outlooks = _outlooks(night, window, weather) if informed else None

    def of_gauges(rows: Rows, networks: bool) -> _Made:
        own = record.of_gauges(rows, courses.on_same_river(window.ids[rows], _ALONG_RIVER))
        return _made(night, own, outlooks and outlooks.of_gauges(rows), days, networks)

    if (new := np.isin(window.ids, list(changed.newcomers))).any():
        settled = np.flatnonzero(~new)
        around = np.unique(neighbours(record.points, record.readings, 1 + NEIGHBOURS)[new])
        around = np.union1d(around, np.flatnonzero(new))
        made, fit, part = of_gauges(settled, settings.networks)
        # Training the networks takes as long for a few gauges as for all.
        made = made.followed_by(
            of_gauges(around, False).forecast.of_gauges(np.flatnonzero(new[around]))
        )
        made = made.of_gauges(np.argsort(np.append(settled, np.flatnonzero(new))))
    else:
        made, fit, part = _made(night, record, outlooks, days, settings.networks)
    served = np.flatnonzero(~np.isin(window.ids, list(changed.gone)))
    made, ids = made.of_gauges(served), window.ids[served]
    counts = np.isfinite(record.readings[served, part.start :]).sum(axis=1)
    notes = {
        station_id: [f"It has only {count} days of readings, so intervals are wider."]
        for station_id, count in zip(ids.tolist(), counts, strict=True)
        if count < _SHORT_RECORD_DAYS
    }
    # Air that is forecast beside no rain is not used, and the loss of the rain says all.
    losses = [
        loss
        for own in weather.values()
        for loss in own.losses
        if (own is driver or informed or loss.code == "no_recent_weather")
        and loss.station_id not in changed.gone
    ]
    return Forecast(
        "",
        night.reference_date,
        replace(window, ids=ids).series,
        made.distribution,
        station_warnings=notes,
        diagnostics=_diagnostics(fit, window.dates[part], informed) | {"newcomers": int(new.sum())},
        state={}
        if record.rain is None
        else rain_state(ids, window.dates, record.rain[served], made.rain),
        dependence=Dependence(fit.errors.correlation),
        losses=losses,
        weather_issued_at=driver.issued_at,
    )


def _made(
    night: Night, record: Record, outlooks: Outlooks | None, days: int, networks: bool
) -> _Made:
    settings, informed = night.settings, outlooks is not None
    part = fitted_part(record, days) if settings.history_days else _with_weather(record, days)
    # For levels without a rain forecast the simulator gained nothing on earlier years.
    simulator = settings.simulator and (record.root or informed)
    recipe = Recipe(settings.horizons, informed, simulator, networks, settings.seed)
    fit = cached_fit(record.part(part), recipe, night.cache)
    since = len(record.days) - part.stop
    made = forecast_gauges(
        record.part(slice(part.start, None)), fit, since, outlooks, settings.seed
    )
    skill = fit.errors.skill
    if not (worst := skill.max()) <= _WORST_SKILL and made.typical_error > 1e-3:
        raise FitError(
            f"Out of sample, the model errs {worst:.2f} times as much as persistence on day "
            f"{skill.argmax() + 1}. Look for faulty gauges."
        )
    return _Made(made, fit, part)


def _with_weather(record: Record, days: int) -> slice:
    """Years without the weather would blur the response to it, so beyond the shortest history the fit
    goes back only as far as that does."""
    driver = record.air if record.rain is None else record.rain
    first = 0 if driver is None else int(np.isfinite(driver).any(axis=0).argmax())
    if first and len(record.days) - first < _HISTORY_DAYS[0]:
        return fitted_part(record, _HISTORY_DAYS[0])
    return fitted_part(record, days, first)


def measured_weather(night: Night, window: Window) -> dict[Element, Array]:
    """The weather (n, T) that bears on the variable, with what drives it first. Air bears on a level or
    flow only in a network that has it."""
    air = window.air_at_gauges(observed(night.inputs, "air_temperature", window.dates))
    if night.variable == "temperature":
        return {AIR: air}
    rain = window.at_gauges(window.rain)[:, 1:]
    return {RAIN: rain} | ({AIR: air} if np.isfinite(air).any() else {})


def record_of(
    night: Night, window: Window, measured: dict[Element, Array], courses: Courses
) -> Record:
    root = night.kind.variable(night.variable).scale == "root"

    def modelled(readings: Array) -> Array:
        return np.sqrt(np.maximum(readings, 0)) if root else readings

    known = {element: values for element, values in measured.items() if np.isfinite(values).any()}
    of_mean, means = night.kind.variable(night.variable).peak_of, None
    if of_mean in night.inputs.variables:
        means = modelled(window.of_same_gauges(night.inputs.panel(str(of_mean))))
    return Record(
        readings=modelled(window.readings),
        days=window.dates.astype(np.int64),
        points=window.points,
        along_river=courses.on_same_river(window.ids, _ALONG_RIVER),
        rain=known.get(RAIN),
        air=known.get(AIR),
        means=means,
        root=root,
    )


def _outlooks(night: Night, window: Window, weather: dict[Element, Weather]) -> Outlooks:
    found = {
        element: with_archive(night.inputs, night.reference_date, window, own.ahead, element)
        for element, own in weather.items()
        if own.ahead is not None
    }
    return Outlooks(found.get(RAIN), found.get(AIR))


def _diagnostics(fit: Fit, dates: NDArray[np.datetime64], informed: bool) -> dict[str, object]:
    shares = [] if fit.networks is None else fit.networks.share.astype(float).round(2).tolist()
    return {
        "gauges": len(fit.coefficients),
        "days": len(dates),
        "fitted_until": str(dates[-1]),
        "rain_ahead": "forecast" if informed else "none",
        "catchments": int((fit.catchments.rating[:, 1] > 0).sum()) if fit.catchments else 0,
        "networks_share": shares,
        "error_over_persistence": fit.errors.skill.round(3).tolist(),
    }


def held_above(peaks: Forecast, means: Forecast) -> Forecast:
    """No quantile of a day's highest reading is below that of its mean, and nor is its expectation."""
    rows = series_rows(means.series, peaks.series)
    both = rows >= 0
    floor = means.distribution[rows[both]]
    mean, quantiles = peaks.distribution.mean.copy(), peaks.distribution.quantiles.copy()
    mean[both] = np.maximum(mean[both], floor.mean)
    quantiles[both] = np.maximum(quantiles[both], floor.quantiles)
    return replace(peaks, distribution=Distribution(mean, peaks.distribution.sd, quantiles))
