"""The losses that every daily model shares: readings that it lacked, and sensors that it left out."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import pandas as pd

from gaugecast.core.forecast import Forecast
from gaugecast.core.kind import LONG_SILENCE_DAYS, RETIRED_AFTER_DAYS
from gaugecast.core.losses import Loss
from gaugecast.core.panel import Panel, series_rows
from gaugecast.night.observed import IN_SERVICE_DAYS, doubt_of


def with_losses(forecast: Forecast, losses: Sequence[Loss]) -> Forecast:
    """`forecast` with further `losses`, whose sentences lead its warnings."""
    by_station: dict[str, list[str]] = {}
    for loss in losses:
        if loss.station_id is not None:
            by_station.setdefault(loss.station_id, []).append(loss.message)
    for station_id, texts in forecast.station_warnings.items():
        by_station.setdefault(station_id, []).extend(texts)
    return replace(
        forecast,
        losses=[*losses, *forecast.losses],
        warnings=[*(x.message for x in losses if x.station_id is None), *forecast.warnings],
        station_warnings=dict(sorted(by_station.items())),
    )


def reading_losses(panel: Panel, flags: pd.DataFrame | None) -> list[Loss]:
    """Of the sensors that have no usable reading on the last day of `panel`."""
    day, ages = panel.dates[-1], panel.latest()[1]
    if not (late := (ages > 0) & (ages <= RETIRED_AFTER_DAYS)).any():
        return []
    lacking = panel.series.assign(age=ages, doubt="")[late]
    if flags is not None and len(newest := flags[flags["date"] == day]):
        doubts = [doubt_of(reason) or "" for reason in newest["reason"]]
        lacking["doubt"] = [[*doubts, ""][row] for row in series_rows(newest, lacking)]
    losses = []
    for (station_id, age, doubt), sensors in lacking.groupby(["station_id", "age", "doubt"]):
        at, old = _at_depths(sensors), f"{age} day{'s' if age > 1 else ''} old"
        if doubt:
            message = (
                f"The reading of {day}{at} is set aside: {doubt}. The forecast rests on one that is "
                f"{old}. If the reading is true, list it in `accepted`."
            )
            losses.append(Loss("reading_set_aside", message, station_id))
        else:
            message = f"The last usable reading{at} is {old}, so the forecast is less sure."
            losses.append(Loss("reading_absent", message, station_id))
    return losses


def silence_losses(panel: Panel, longest_silence: int) -> list[Loss]:
    """Of the sensors whose silence is long, though not too long for their variable to be forecast."""
    ages = panel.latest()[1]
    if not (long := (ages > LONG_SILENCE_DAYS) & (ages <= longest_silence)).any():
        return []
    silent = panel.series.assign(age=ages)[long]
    return [
        Loss(
            "long_silence",
            f"There has been no usable reading{_at_depths(sensors)} for over {LONG_SILENCE_DAYS} "
            f"days; the last is of {panel.dates[-1] - sensors['age'].min()}. No recent measurement "
            "checks the forecast there, and thresholds stay unknown until readings return.",
            str(station_id),
        )
        for station_id, sensors in silent.groupby("station_id")
    ]


def unforecast_losses(forecast: Forecast, panel: Panel, station_ids: Iterable[str]) -> list[Loss]:
    """Of the listed stations that `forecast` leaves out, and of the sensors in service that it leaves
    out at the others. The model's own warning is the message, where it gave one."""
    served = set(forecast.series["station_id"].tolist())
    absent = series_rows(forecast.series, panel.series) < 0
    left_out = absent & (panel.latest()[1] <= IN_SERVICE_DAYS)
    by_station = panel.series[left_out].groupby("station_id") if left_out.any() else ()
    losses = [
        Loss("no_forecast", f"There is no forecast{_at_depths(sensors)}.", station_id)
        for station_id, sensors in by_station
        if station_id in served
    ]
    for station_id in station_ids:
        if station_id not in served:
            why = forecast.station_warnings.get(station_id, ["It has no usable readings."])
            losses.append(Loss("no_forecast", " ".join(why), station_id))
    return losses


def _at_depths(sensors: pd.DataFrame) -> str:
    depths = ", ".join(f"{depth:g}" for depth in sensors["depth_m"].dropna())
    return f" at {depths} m" if depths else ""
