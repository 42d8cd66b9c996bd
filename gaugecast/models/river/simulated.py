"""Simulated river networks, for the demo, tests and benchmarks."""

from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from gaugecast.core.arrays import Array
from gaugecast.core.recursion import accumulated

_GAUGES_A_RIVER = 6
_SETTINGS = """\
title = "Demo rivers (simulated)"
attribution = "Simulated gauges and rain"
simulated = true

[[thresholds]]
name = "high water"
variable = "level"
above_percentile = 95
alert_probability = 0.5
"""


def simulated_river(
    *,
    gauges: int,
    days: int,
    last_day: date,
    forecast_days: int = 0,
    seed: int = 0,
    flows: bool = False,
) -> dict[str, pd.DataFrame]:
    """The tables of a network in which storms drain through rivers of six gauges.

    Each gauge has a reservoir of its own, takes the flow from upstream a day late, and turns flow
    into level by a power law. The last `forecast_days` reference dates get a rain ensemble, which
    is the true rain with errors that grow with the lead. With `flows`, it also has those, and says which
    gauge lies below which.
    """
    rng = np.random.default_rng(seed)
    rivers, ahead = -(-gauges // _GAUGES_A_RIVER), 7
    river, reach = np.divmod(np.arange(gauges), _GAUGES_A_RIVER)
    side = int(np.ceil(np.sqrt(rivers)))
    sources = 45.0 * np.column_stack(np.divmod(np.arange(rivers), side))
    heading = rng.uniform(0, 2 * np.pi, rivers)[river] + rng.normal(0, 0.15, gauges)
    km = sources[river] + 7 * reach[:, None] * np.column_stack([np.cos(heading), np.sin(heading)])
    rain = _storms(km, days + ahead, rng)

    dates = pd.date_range(end=last_day, periods=days, name="date")
    wetness = 0.65 + 0.35 * np.cos(2 * np.pi * dates.day_of_year.to_numpy() / 365.25)
    flow = np.empty((gauges, days))
    for i, memory in enumerate(rng.uniform(0.55, 0.9, gauges)):
        local = wetness * np.convolve(rain[i], [0.35, 0.65])[:days] * rng.lognormal(0, 0.25, days)
        flow[i] = 0.3 + accumulated((1 - memory) * local, memory)
        if reach[i]:
            flow[i] += np.append(flow[i - 1, 0], flow[i - 1, :-1])
    levels = rng.uniform(0.1, 1.5, (gauges, 1)) + rng.lognormal(-1.3, 0.3, (gauges, 1)) * flow**0.6
    levels += rng.normal(0, 0.004, levels.shape)
    levels[:, :-1][rng.random((gauges, days - 1)) < 0.01] = np.nan

    ids = np.char.add("g", np.char.zfill((np.arange(gauges) + 1).astype(str), 2))
    stations = pd.DataFrame(
        {
            "station_id": ids,
            "name": [f"River {a + 1}, gauge {b + 1}" for a, b in zip(river, reach, strict=True)],
            "latitude": (52.6 + km[:, 0] / 111.2).round(4),
            "longitude": (-8.4 + km[:, 1] / 67.5).round(4),
        }
    )
    daily = pd.MultiIndex.from_product([ids, dates], names=["station_id", "date"])
    frames = {
        "stations": stations,
        "levels": pd.DataFrame({"level_m": levels.ravel().round(3)}, daily).dropna().reset_index(),
        "rain_stations": stations,
        "rain": pd.DataFrame({"rain_mm": rain[:, :days].ravel().round(1)}, daily).reset_index(),
    }
    if flows:
        measured = np.where(np.isnan(levels), np.nan, 4 * flow).ravel().round(3)
        frames["flows"] = pd.DataFrame({"flow_m3s": measured}, daily).dropna().reset_index()
        is_last = np.append(np.diff(river) > 0, True)
        frames["stations"] = stations.assign(downstream_id=np.where(is_last, "", np.roll(ids, -1)))
    if forecast_days:
        step, lead = np.arange(days - forecast_days, days), np.arange(1, ahead + 1)
        truth = rain[:, step[:, None] + lead][:, :, None]
        error = 0.15 + 0.1 * lead
        shared = rng.normal(size=(forecast_days, 1, ahead)) + rng.normal(
            size=(forecast_days, 8, ahead)
        )
        index = pd.MultiIndex.from_product(
            [ids, dates[step], range(8), pd.to_timedelta(lead, "D")],
            names=["station_id", "reference_date", "member", "lead"],
        )
        members = truth * np.exp(error * shared - error**2)
        table = pd.DataFrame({"rain_mm": members.ravel().round(1)}, index).reset_index()
        frames["rain_forecasts"] = table.assign(
            valid_date=table["reference_date"] + table.pop("lead")
        )
    return frames


def _storms(km: Array, days: int, rng: np.random.Generator) -> Array:
    """Rain (n, days) in mm: the wet part of a smooth Gaussian field that lingers a day or two."""
    angles = km @ rng.normal(0, 1 / 70, (2, 32))
    field = np.hstack([np.cos(angles), np.sin(angles)]) @ rng.normal(0, 32**-0.5, (64, days))
    return 7 * np.maximum(accumulated(0.92 * field, 0.4) - 0.1, 0) ** 1.5


def write_river(folder: Path, last_day: date) -> None:
    frames = simulated_river(gauges=36, days=660, last_day=last_day, forecast_days=14, flows=True)
    for name, frame in frames.items():
        frame.to_csv(folder / f"{name}.csv", index=False)
    (folder / "network.toml").write_text(_SETTINGS)
