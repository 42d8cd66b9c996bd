"""A network's annual maxima as a matrix, and which stations have enough of them."""

from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gaugecast.core.arrays import Array
from gaugecast.core.inputs import Inputs
from gaugecast.models.flood.tables import FloodSettings, is_historic

#: A record needs a distinct value for each of the GEV's parameters and, by judgement, for every
#: fourth year.
_FEWEST_DISTINCT, _YEARS_A_DISTINCT_VALUE = 3, 4


@dataclass(frozen=True)
class Maxima:
    """`flows` (stations, Y) in m³/s, NaN where absent, in the water `years` (Y,). `notes` say what
    was left out at a station, and `usable` (stations,) whether the rest can be fitted. A station's
    maxima may all be `of_peaks`, as those of `annual_maxima` are taken to be, or all `of_daily_means`."""

    years: NDArray[np.int64]
    flows: Array
    usable: NDArray[np.bool_]
    notes: dict[str, list[str]]
    of_peaks: NDArray[np.bool_]
    of_daily_means: NDArray[np.bool_]

    @classmethod
    def of(cls, inputs: Inputs, reference_date: date, settings: FloodSettings) -> "Maxima":
        """Of the gauged water years that have ended by the reference date."""
        given = inputs["annual_maxima"]
        rows = [
            given[~is_historic(given)].assign(daily=False),
            _from_daily(inputs["flows"], settings),
        ]
        return cls._of_rows(
            inputs["stations"]["station_id"], pd.concat(rows), reference_date, settings
        )

    @classmethod
    def of_daily(
        cls, ids: pd.Series, flows: pd.DataFrame, reference_date: date, settings: FloodSettings
    ) -> "Maxima":
        """Of the stations `ids`, from rows like those of the table `flows`."""
        rows = _from_daily(flows, settings).assign(date=pd.NaT)
        return cls._of_rows(ids, rows, reference_date, settings)

    @classmethod
    def _of_rows(
        cls, ids: pd.Series, rows: pd.DataFrame, reference_date: date, settings: FloodSettings
    ) -> "Maxima":
        ids = ids.astype(str)
        rows = rows.astype({"station_id": str, "water_year": int}).dropna(subset="flow_m3s")
        rows = ended(rows, reference_date, settings).drop_duplicates(["station_id", "water_year"])
        table = rows.pivot(index="station_id", columns="water_year", values="flow_m3s").reindex(ids)
        daily = rows.groupby("station_id")["daily"].mean().reindex(ids).to_numpy(float)
        flows = table.where(table > 0)
        dry, count = (table <= 0).sum(axis=1), flows.count(axis=1)
        notes = {
            name: [f"{n} year(s) without flow are left out."] for name, n in dry[dry > 0].items()
        }
        short = count < settings.fewest_years
        # Ties at one value have no density, and would draw the scale to zero.
        distinct = count - (np.diff(np.sort(flows.to_numpy(float))) == 0).sum(axis=1)
        flat = ~short & (distinct < np.maximum(count / _YEARS_A_DISTINCT_VALUE, _FEWEST_DISTINCT))
        for which, why in (
            (short, f"It has fewer than {settings.fewest_years} maxima"),
            (flat, "Its maxima hardly vary"),
        ):
            for name in which.index[which]:
                notes.setdefault(name, []).append(f"{why}, so it is treated as ungauged.")
        return cls(
            table.columns.to_numpy(int),
            flows.to_numpy(float),
            ~(short | flat).to_numpy(),
            notes,
            daily == 0,
            daily == 1,
        )


def last_ended_year(reference_date: date, settings: FloodSettings) -> int:
    tomorrow = reference_date + timedelta(days=1)
    return tomorrow.year - (tomorrow.month < settings.first_month) - 1


def ended(rows: pd.DataFrame, reference_date: date, settings: FloodSettings) -> pd.DataFrame:
    """The maxima of water years that have ended. A file's years may start in another month than the
    network's, so a maximum dated later stays out whatever its year."""
    later = rows["date"] >= pd.Timestamp(reference_date + timedelta(days=1))
    return rows[(rows["water_year"] <= last_ended_year(reference_date, settings)) & ~later]


def _from_daily(flows: pd.DataFrame, settings: FloodSettings) -> pd.DataFrame:
    year = flows["date"].dt.year - (flows["date"].dt.month < settings.first_month)
    years = flows.groupby(["station_id", year.rename("water_year")], observed=True)["flow_m3s"]
    return (
        years.max()[years.count() >= 365 * settings.completeness].reset_index().assign(daily=True)
    )
