"""Fitting the water-quality models.

Each variable's monthly values y (see `samples`) enter the model of `mixed` as (y − mean y) / sd y.
"""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from gaugecast.core.arrays import Array
from gaugecast.core.forecast import Forecast
from gaugecast.core.streams import FILE_NAME, Places, Streams
from gaugecast.errors import InputError
from gaugecast.models.protocol import Night, state_forecast
from gaugecast.models.quality.kernels import Space, Time
from gaugecast.models.quality.mixed import fit_mixed
from gaugecast.models.quality.own_record import own_records
from gaugecast.models.quality.posterior import Visits, summarised
from gaugecast.models.quality.samples import FLOW, known_by, monthly, with_flows, with_limits

#: A mean and a variance between stations need three.
_FEWEST_STATIONS = 3
#: Their covariance is dense, and takes half a gigabyte at this many.
_MOST_EFFECTS = 8000
#: Twice the 500 m cells of HydroRIVERS. A station further from its reach may be on the wrong one.
_FAR_KM = 1
#: The scale of m effects is estimated from them, which raises a new one's variance by about this over m,
#: as in Student's t.
_SCALE_DOUBT = 2
# Columns that say where a station is, not what it is like.
_PLACE = re.compile(
    r"(?i).*(id|latitude|longitude|easting|northing|albers|dist\w*|mismatch\w*|afv\w*)|[xy]"
)


def snapped(streams: Streams, stations: pd.DataFrame) -> tuple[Places, Array]:
    given = stations["reach_id"].str.removesuffix(".0")
    reach = pd.Index(streams.reach_ids).get_indexer(given)
    if len(unknown := stations[(reach < 0) & (given != "")]):
        name, reach_id = unknown[["station_id", "reach_id"]].iloc[0]
        raise InputError(
            f"The station {name!r} has the reach_id {reach_id}, which {FILE_NAME} lacks. Correct or clear it."
        )
    return streams.snap(
        stations[["longitude", "latitude"]].to_numpy(),
        reach,
        stations["fraction_from_upstream_end"].to_numpy(),
    )


def _varying(night: Night) -> list[str]:
    """The covariates that vary in time: those of the settings, and the table of flows."""
    flows = len(night.inputs["flow"]) and not (night.inputs["samples"]["variable"] == FLOW).any()
    return list(dict.fromkeys([*night.settings.varying_covariates, *[FLOW] * bool(flows)]))


def _chosen_samples(night: Night, without: Sequence[str]) -> pd.DataFrame:
    """Of the stations that it is `without`, only the covariates that the settings name are kept."""
    settings, samples, flows = night.settings, night.inputs["samples"], night.inputs["flow"]
    offered = {*samples["variable"].unique(), *[FLOW] * bool(len(flows))}
    for setting in ("variables", "varying_covariates"):
        unknown = set(getattr(settings, setting)) - offered
        if FLOW in unknown:
            raise InputError(
                f"model.{setting} has {FLOW!r}, but there is no flow up to {night.reference_date}. "
                "Add it in flow.csv, or choose a later date."
            )
        if unknown:
            raise InputError(
                f"model.{setting} has {unknown.pop()!r}, which samples lacks. Correct it."
            )
    samples = with_flows(*(known_by(rows, night.reference_date) for rows in (samples, flows)))
    kept = samples["variable"].isin(settings.varying_covariates)
    samples = with_limits(samples[kept | ~samples["station_id"].isin(without)])
    oldest = samples["date"].max() - pd.Timedelta(days=365.25 * settings.history_years)
    samples = samples[samples["date"] > oldest]
    if settings.variables:
        return samples[samples["variable"].isin([*settings.variables, *_varying(night)])]
    return samples


class QualityFitter:
    def __init__(self, night: Night, without: Sequence[str] = ()) -> None:
        self._night, settings = night, night.settings
        self._stations, samples = night.inputs["stations"], _chosen_samples(night, without)
        by_variable = samples.groupby("variable", observed=True)
        spread = by_variable[["station_id", "value"]].nunique()
        thin = spread.index[(spread["station_id"] < _FEWEST_STATIONS) | (spread["value"] < 2)]
        if set(spread.index) <= {*thin, *_varying(night)}:
            raise InputError(
                f"No variable has differing values at {_FEWEST_STATIONS} stations up to "
                f"{night.reference_date}. Add samples, or choose a later date."
            )
        self._warnings = [
            f"{name} is left out: it has too few stations, or never varies." for name in thin
        ]
        values = monthly(samples[~samples["variable"].isin(thin)], settings.linear)
        self._varying = [name for name in _varying(night) if name in values.values]
        self._monthly = values.ending_with(self._varying)
        self._streams = Streams.of(night.inputs.documents[FILE_NAME])

    def fit(self, model: str, *, correlated: bool, full: bool) -> Forecast:
        table, streams, ids = (
            self._monthly.values,
            self._streams,
            self._stations["station_id"].astype(str),
        )
        (station, sampled), (month, months) = (
            pd.factorize(table.index.get_level_values(k), sort=True) for k in (0, 1)
        )
        if (len(sampled) + len(months)) * table.shape[1] > _MOST_EFFECTS:
            raise InputError(
                f"(stations + months) × variables is over {_MOST_EFFECTS:,}. Choose some in "
                "model.variables, or lower model.history_years."
            )
        rows = pd.Index(ids).get_indexer(sampled)
        everywhere, gaps = snapped(streams, self._stations)
        places = Places(everywhere.reach[rows], everywhere.fraction[rows])
        centre, unit = table.mean().to_numpy(), np.maximum(table.std().to_numpy(), 1e-6)
        visits = Visits(
            station,
            month,
            (table.to_numpy() - centre) / unit,
            self._monthly.censored.to_numpy(np.int8),
        )
        covariates = self._covariates(rows)
        space = Space(streams.separation(places, places), np.eye(len(rows)), np.zeros(1))
        times = months.to_numpy(float)
        with threadpool_limits(1, "blas"):
            fit = fit_mixed(
                *(visits, space, Time(times, times, times), covariates.to_numpy()[rows]),
                choose=self._night.settings.covariates is None,
                full=full,
                correlated=correlated,
                varying=list(table.columns.get_indexer(self._varying)),
            )
            summary = summarised(
                visits._replace(values=fit.values), fit.errors, fit.mean, fit.covariance
            )
        covariates = covariates.iloc[:, fit.covariates]
        state: dict[str, Any] = {
            name: getattr(streams, name) for name in streams.__dataclass_fields__
        }
        state |= {
            "ids": ids.to_numpy().astype(str),
            "sampled": rows,
            "months": times,
            **everywhere._asdict(),
        }
        state |= {
            "variables": table.columns.to_numpy().astype(str),
            "units": np.array(self._monthly.units, str),
        }
        state |= {
            "logged": self._monthly.logged,
            "centre": centre,
            "unit": unit,
            "varying": np.array(self._varying, str),
        }
        state |= {
            "covariates": covariates.to_numpy(),
            "snapped_km": gaps,
            **visits._asdict(),
            "filled": fit.values,
        }
        state |= {"mean": fit.mean, "errors": fit.errors, **summary._asdict()}
        state |= {
            "space_doubt": fit.space_doubt,
            "time_doubt": fit.time_doubt,
            "space_inflation": np.array(1 + _SCALE_DOUBT / len(rows)),
            "time_inflation": np.array(1 + _SCALE_DOUBT / len(times)),
        }
        if full:
            latest, drift = month == len(months) - 1, np.zeros((len(rows), len(unit)))
            drift[station[latest]] = (self._monthly.last - table)[latest].fillna(0) / unit
            with threadpool_limits(1, "blas"):
                state |= own_records(visits, fit, months.to_numpy()) | {"last_drift": drift}
        state |= {
            f"{part}_{name}": value
            for part in ("space", "time")
            for name, value in getattr(fit, part)._asdict().items()
        }
        diagnostics = {
            "variables": list(table.columns),
            "covariates": list(covariates.columns),
            "varying_covariates": self._varying,
            "sweeps": fit.sweeps,
            "last_change": fit.change,
            "censored": int(np.count_nonzero(visits.censored)),
            "snapped_m": dict(zip(ids, (1000 * gaps).round().tolist(), strict=True)),
        }
        notes = {
            name: [
                f"It lies {gap:.1f} km from its place on the network. Set its reach_id if that is wrong."
            ]
            for name, gap in zip(ids, gaps, strict=True)
            if gap > _FAR_KM
        }
        return state_forecast(
            model, self._night, state, diagnostics, warnings=self._warnings, station_warnings=notes
        )

    def _covariates(self, sampled: NDArray[np.int64]) -> pd.DataFrame:
        """Standardised over the sampled stations, and 0 where blank."""
        given, offered = self._night.settings.covariates, self._stations.iloc[:, 6:]
        if unknown := set(given or ()) - set(offered):
            raise InputError(
                f"model.covariates has {unknown.pop()!r}, but stations has no such column of numbers."
            )
        table = offered[
            [name for name in offered if not _PLACE.fullmatch(name)]
            if given is None
            else list(given)
        ]
        return ((table - table.iloc[sampled].mean()) / (table.iloc[sampled].std() + 1e-12)).fillna(
            0
        )
