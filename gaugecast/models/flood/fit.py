"""Fitting the flood models, in the two steps of Jóhannesson et al. (2022).

Max (`maximise`) reduces each site's maxima to an estimate η̂ᵢ with covariance Wᵢ. Smooth (`smooth`)
takes η̂ᵢ ~ N(ηᵢ, Wᵢ) as the data of a latent Gaussian model.
"""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.optimize import minimize

from gaugecast.core.arrays import Array, Rows
from gaugecast.core.cores import unlocked_cached_property
from gaugecast.core.forecast import Forecast
from gaugecast.core.geography import on_sphere, placed, set_apart
from gaugecast.errors import FitError, InputError
from gaugecast.gp.posterior import Moments
from gaugecast.models.flood.descriptors import area_term, candidates, check_terms, evaluated, parsed
from gaugecast.models.flood.frequency import FEW_SITES, Regression
from gaugecast.models.flood.gev import MOST_TREND, Gev
from gaugecast.models.flood.goodness import checked_distance
from gaugecast.models.flood.historic import History, history_of
from gaugecast.models.flood.latent import Sites
from gaugecast.models.flood.maxima import Maxima
from gaugecast.models.flood.maximise import site_estimates
from gaugecast.models.flood.models import Parts
from gaugecast.models.flood.refine import refined
from gaugecast.models.flood.selection import select_terms
from gaugecast.models.flood.smooth import PARAMETERS, smooth
from gaugecast.models.flood.surface import FEWEST_SITES, Surface
from gaugecast.models.flood.surface_fit import fit_surface
from gaugecast.models.flood.tables import STATIONS
from gaugecast.models.protocol import Night, state_forecast

#: For location, scale, shape and trend. The paper's model has 4, 5, 1 and 1.
_MOST_TERMS = (8, 6, 2, 1)
#: A mean and a variance between sites need three.
_FEWEST_SITES = 3
_SITES_AT_A_TIME = 256
#: Columns that say where a station is, not what its catchment is like.
_PLACE = re.compile(r"(?i)easting|northing|x|y|.*_id|id")

_TOO_SURE = (
    "A response surface is for comparison. It ignores how a site differs from others like it, so its "
    "intervals are far too narrow."
)


class FloodFitter:
    def __init__(self, night: Night, without: tuple[str, ...] = ()) -> None:
        self._night, self._stations = night, night.inputs["stations"]
        given = night.settings.descriptors or ()
        terms = (
            [term for own in given.values() for term in own] if isinstance(given, dict) else given
        )
        check_terms(terms, list(self._stations.columns[4:]))
        self._ids = self._stations["station_id"].to_numpy().astype(str)
        self._maxima = Maxima.of(night.inputs, night.reference_date, night.settings)
        self._history, self._history_notes = history_of(
            night.inputs, self._maxima, night.reference_date, night.settings
        )
        #: The Max step with a trend and without, which the selection and all models share.
        self._found: dict[bool, Moments] = {}
        self._usable = self._maxima.usable & ~np.isin(self._ids, without)
        self._points = set_apart(
            on_sphere(*(self._stations[axis].to_numpy() for axis in ("latitude", "longitude")))
        )
        if not self._usable.any():
            raise InputError(
                f"No station has {night.settings.fewest_years} annual maxima that differ, up to "
                f"{night.reference_date}. Add more years, or lower model.fewest_years."
            )

    def constant(self, model: str) -> Forecast:
        state, diagnostics, notes = self._record(with_history=False)
        state["gev"] = _pooled_gev(self._maxima.flows[self._usable])
        return state_forecast(model, self._night, state, diagnostics, station_warnings=notes)

    def by_site(self, model: str, pooling: Parts | None) -> Forecast:
        state, diagnostics, notes = self._record(with_history=True)
        eta, errors = self._estimates(trend=bool(pooling and pooling.trend))
        if np.isnan(eta[:, 0]).all():
            raise FitError("The search for a GEV converged at no station. Check the maxima.")
        for name in self._ids[self._usable & np.isnan(eta[:, 0])].tolist():
            notes.setdefault(name, []).append(
                "No GEV fits its maxima, so it is treated as ungauged."
            )
        state |= {"mean": eta, "covariance": errors}
        if pooling is not None:
            self._smooth(pooling, state, diagnostics, notes)
        return state_forecast(model, self._night, state, diagnostics, station_warnings=notes)

    def response_surface(self, model: str) -> Forecast:
        state, diagnostics, notes = self._record(with_history=False)
        flows, eta = self._maxima.flows, self._estimates(trend=False).mean
        fitted = _enough_to_pool(np.isfinite(eta[:, 0]))
        regression = Regression.of(
            self._terms[:3], self._stations.iloc[fitted], eta[fitted].var(axis=0)
        )
        design, unexplained = regression.design(self._stations, len(self._ids))
        # Without a term for the site, nothing could take up the error that a blank descriptor makes.
        blank = unexplained.any(axis=1)
        for name in self._ids[blank].tolist():
            notes.setdefault(name, []).append("A descriptor is blank, so its maxima are not used.")
        fitted = _enough_to_pool(np.isfinite(eta[:, 0]) & ~blank)
        position = self._stations[["latitude", "longitude"]].to_numpy().T
        surface = Surface.through(*position[:, fitted])
        design = surface.extended(design, *position)
        beta, covariance = fit_surface(flows[fitted], design[fitted], surface.penalties())
        state |= regression.state | vars(surface) | {"site_points": self._points[fitted]}
        state |= {"beta": beta, "beta_covariance": covariance, "mean": design @ beta}
        state["covariance"] = design @ covariance @ design.swapaxes(1, 2)
        state["covariance"] += unexplained[:, None] * np.eye(3)
        diagnostics["stations"] = len(fitted)
        diagnostics["coefficients"] = regression.coefficients(
            beta[: 3 + len(regression.terms)], PARAMETERS
        )
        warnings = [_TOO_SURE]
        if not surface.centring.size:
            warnings.append(
                f"Splines of position need {FEWEST_SITES} fitted stations with coordinates, so it "
                "has descriptors alone."
            )
        return state_forecast(
            model, self._night, state, diagnostics, station_warnings=notes, warnings=warnings
        )

    def _record(
        self, *, with_history: bool
    ) -> tuple[dict[str, Any], dict[str, Any], dict[str, list[str]]]:
        """The state, diagnostics and stations' warnings with which every model starts."""
        maxima = self._maxima
        state = {"ids": self._ids, "years": maxima.years, "flows": maxima.flows.astype(np.float32)}
        state |= {"of_peaks": maxima.of_peaks, "of_daily_means": maxima.of_daily_means}
        state["first_month"] = np.array(self._night.settings.first_month)
        notes = {name: list(texts) for name, texts in maxima.notes.items()}
        diagnostics = {"stations": int(self._usable.sum())}
        for name, texts in self._history_notes.items():
            notes.setdefault(name, []).extend(texts)
        if not with_history:
            for name in self._ids[np.unique(self._history.site)].tolist():
                notes.setdefault(name, []).append("This model does not use its historic floods.")
        elif len(peaks := self._usable_history.peak):
            diagnostics["historic_years"] = len(peaks)
            diagnostics["historic_peaks"] = int((~np.isnan(peaks)).sum())
        return state, diagnostics, notes

    @unlocked_cached_property
    def _usable_history(self) -> History:
        return self._history.at(np.flatnonzero(self._usable))

    def _estimates(self, *, trend: bool) -> Moments:
        """In new arrays, since smoothing writes into them."""
        if trend not in self._found:
            self._found[trend] = site_estimates(
                self._maxima.flows[self._usable],
                self._maxima.years,
                trend=trend,
                history=self._usable_history,
            )
        found = self._found[trend]
        eta, errors = (np.full((len(self._ids), *part.shape[1:]), np.nan) for part in found)
        eta[self._usable], errors[self._usable] = found
        return Moments(eta, errors)

    @unlocked_cached_property
    def _terms(self) -> list[list[str]]:
        """Each parameter's, as given or else as selected with the full model."""
        given = self._night.settings.descriptors
        if isinstance(given, dict):
            return [list(given.get(name, ())) for name in PARAMETERS]
        eta, errors = self._estimates(trend=True)
        rows = np.isfinite(eta[:, 0])
        names = [n for n in self._stations if n not in STATIONS.names and not _PLACE.fullmatch(n)]
        terms = candidates(
            self._stations[rows], names if given is None else [parsed(t)[0] for t in given]
        )
        x = pd.DataFrame(evaluated(terms, self._stations[rows], rows.sum()))
        x = ((x - x.mean()) / x.std()).fillna(0).to_numpy()
        # Floods grow with area everywhere, though a few stations may be unable to prove it. A few
        # cannot prove anything else either, so they select at most what stands in for area.
        limits = _MOST_TERMS if rows.sum() >= FEW_SITES else (1, 0, 0, 0)
        return [
            select_terms(
                terms,
                x,
                eta[rows, k],
                errors[rows, k, k],
                self._points[rows] if k < 2 and _bear_a_field(self._points[rows]) else None,
                most,
                area_term(terms) if k == 0 else None,
            )
            for k, most in enumerate(limits)
        ]

    def _smooth(
        self,
        parts: Parts,
        state: dict[str, Any],
        diagnostics: dict[str, Any],
        notes: dict[str, list[str]],
    ) -> None:
        eta, errors = state["mean"], state["covariance"]
        gauged = _enough_to_pool(np.isfinite(eta[:, 0]))
        terms = (self._terms if parts.descriptors else [[]] * 4)[: eta.shape[1]]
        regression = Regression.of(terms, self._stations.iloc[gauged], eta[gauged].var(axis=0))
        design, unexplained = regression.design(self._stations, len(self._ids))
        for name in self._ids[unexplained.any(axis=1)].tolist():
            notes.setdefault(name, []).append(
                "A descriptor is blank, so other stations say less of it."
            )
        for row in np.flatnonzero(np.isnan(eta[:, 0])):
            own_descriptors = self._stations.iloc[row]
            if doubts := regression.outside(own_descriptors) + regression.too_little(len(gauged)):
                notes.setdefault(str(self._ids[row]), []).extend(doubts)
        sites = Sites(self._points, design, eta, errors, unexplained)[gauged]
        for _ in range(parts.refinements):
            # The fields hardly move a gauged site's posterior, so the quick model without them serves.
            posterior = smooth(sites, spatial=False, seed=0).latent.predict(
                sites.points, sites.design, sites.unexplained, np.arange(len(gauged))
            )
            better = refined(
                self._maxima.flows[gauged],
                self._maxima.years,
                self._history.at(gauged),
                Moments(sites.estimates, sites.errors),
                posterior,
            )
            sites = replace(sites, estimates=better.mean, errors=better.covariance)
        spatial = parts.fields and _bear_a_field(sites.points)
        latent, summary = smooth(sites, spatial=spatial, seed=self._night.settings.seed)
        for rows, known in ((gauged, True), (np.flatnonzero(np.isnan(eta[:, 0])), False)):
            for start in range(0, len(rows), _SITES_AT_A_TIME):
                at = rows[start : start + _SITES_AT_A_TIME]
                own = np.arange(start, start + len(at)) if known else None
                eta[at], errors[at] = latent.predict(
                    self._points[at], design[at], unexplained[at], own
                )
        diagnostics["ks_distance"] = checked_distance(
            self._maxima.flows[gauged], self._maxima.years, eta[gauged]
        )
        state |= regression.state | latent.state
        diagnostics |= summary | {
            "coefficients": regression.coefficients(latent.weights @ latent.beta, PARAMETERS)
        }
        if eta.shape[1] == 4:
            diagnostics["trend_percent_a_decade"] = float(
                np.median(1000 * MOST_TREND * np.tanh(eta[:, 3]))
            )


def _enough_to_pool(usable: NDArray[np.bool_]) -> Rows:
    """Their rows. Raises FitError if they are too few."""
    if (count := usable.sum()) < _FEWEST_SITES:
        raise FitError(f"Pooling needs {_FEWEST_SITES} usable stations, and there are {count}.")
    return np.flatnonzero(usable)


def _bear_a_field(points: Array) -> bool:
    """Whether enough sites have coordinates for a field to be told from the nugget."""
    return bool(placed(points).sum() >= _FEWEST_SITES)


def _pooled_gev(flows: Array) -> Array:
    """One GEV for all stations, by maximum likelihood and with a free shape."""
    values = flows[np.isfinite(flows)]
    unit = np.median(values)

    def cost(x: Array) -> float:
        return float(-Gev(x[0], np.exp(x[1]), x[2]).log_density(values / unit).mean())

    found = minimize(cost, [0.5, 0, 0.5], method="Nelder-Mead")
    if not found.success:
        raise FitError(
            "The search for one GEV did not converge. Look for maxima in the wrong unit."
        )
    x = found.x
    return np.array([x[0] * unit, np.exp(x[1]) * unit, x[2]])
