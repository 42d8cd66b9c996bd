"""Fitting the runoff models.

    p(θ | y) ∝ p(y | θ) p(θ)

The fields are Gaussian and integrated out of p(y | θ) (see `two_field`). The state keeps weighted
points of this posterior. The model is that of Roksvåg et al. (2021).
"""

from collections.abc import Sequence
from dataclasses import asdict, fields, replace
from functools import lru_cache, partial
from threading import Lock
from typing import Any

import numpy as np
import orjson
import pandas as pd
import shapely

from gaugecast.core.arrays import Array
from gaugecast.core.cores import one_blas_thread
from gaugecast.core.distribution import Distribution
from gaugecast.core.forecast import Forecast
from gaugecast.core.inputs import some_of
from gaugecast.errors import InputError
from gaugecast.gp.posterior import HyperPosterior, Slope, explore
from gaugecast.models.protocol import Night, state_forecast
from gaugecast.models.runoff.areal import node_rungs, rungs_among, scaled
from gaugecast.models.runoff.cells import Cells, central, coefficients, matched
from gaugecast.models.runoff.covariates import GRID_TABLE, Covariates
from gaugecast.models.runoff.grid import Grid
from gaugecast.models.runoff.inverse_distance import inverse_distance
from gaugecast.models.runoff.likelihood import Likelihood, prior_slope
from gaugecast.models.runoff.models import last_whole_year
from gaugecast.models.runoff.outlines import FILE_NAME, Outline, outlines_in
from gaugecast.models.runoff.root import rooted
from gaugecast.models.runoff.surface import AREAL_ERROR, MOST_OFF_GRID, Surface, supports_in
from gaugecast.models.runoff.two_field import (
    Conditioned,
    Measured,
    Scales,
    Theta,
    log_prior,
)
from gaugecast.models.runoff.years import LONG_TERM

#: A mean and a variance between sites need three.
_FEWEST_SITES = 3
#: The paper's errors of a point's precipitation and evaporation, as shares of them.
_PRECIPITATION_ERROR, _EVAPORATION_ERROR = 0.1, 0.2
#: A few years can show the two as perfectly correlated, and their errors must not cancel.
_MOST_CORRELATION = 0.9
#: Wetness is a region's. A narrower kernel would hand each gauge's own mean back to the model.
_EXTENT_OVER_WETNESS_WIDTH, _LEAST_WETNESS_WIDTH_KM = 16, 60
#: Folds that start together wait for one copy.
_MAKING_GEOMETRY = Lock()


@lru_cache(maxsize=1)
def _geometry(
    document: bytes, places: tuple[tuple[float, float], ...]
) -> tuple[dict[str, Any], list[Outline]]:
    """The part of the state that no value enters, kept because every fold and model shares it."""
    outlines = outlines_in(orjson.loads(document)) if document != b"null" else []
    polygons = [outline.polygon for outline in outlines]
    grid = Grid.around(polygons, np.reshape(places, (-1, 2)))
    supports = [*map(grid.support, polygons), *(grid.point(*place) for place in places)]
    drawn = [shapely.to_geojson(p.simplify(np.sqrt(p.area) / 60)) for p in polygons]
    state = asdict(grid) | {
        "ids": np.array([outline.id for outline in outlines], str),
        "areas": np.array([support.area for support in supports[: len(outlines)]]),
        "outlines": np.frombuffer(f"[{','.join(drawn)}]".encode(), np.uint8),
        "bounds": shapely.total_bounds([*polygons, *shapely.points(np.reshape(places, (-1, 2)))]),
        "nodes": np.vstack([support.nodes for support in supports]),
        "node_weights": np.concatenate([support.weights for support in supports]),
        "ends": np.cumsum([len(support.weights) for support in supports]),
        "rungs": rungs_among(supports)[:, :, None],
        "is_point": np.arange(len(supports)) >= len(outlines),
    }
    return state, outlines


@lru_cache(maxsize=1)
def _cells(document: bytes, places: tuple[tuple[float, float], ...]) -> tuple[Cells, Array]:
    """The supports' cells and their `node_rungs`, kept for the same reason."""
    supports = supports_in(_geometry(document, places)[0])
    cells = Cells.of(supports)
    return cells, node_rungs(cells.nodes, supports)


class RunoffFitter:
    def __init__(self, night: Night, without: Sequence[str] = ()) -> None:
        self._night, last_year = night, last_whole_year(night.reference_date)
        self._leaves_out = bool(without)
        self._conditioned: dict[Theta, Conditioned] = {}
        areal, points = (night.inputs[name] for name in ("runoff", "points"))
        late = sum(int((rows["year"] > last_year).sum()) for rows in (areal, points))
        self.warnings = [f"{late} value(s) of years that have not ended are left out."] * bool(late)
        areal = areal[~(areal["year"] > last_year) & ~areal["station_id"].isin(without)].dropna(
            subset="runoff_m_per_year"
        )
        points = points[~(points["year"] > last_year)].dropna(subset="precipitation")
        places = points.drop_duplicates("station_id")
        self._point_ids = places["station_id"].to_numpy(str)
        self._layout = (
            orjson.dumps(night.inputs.documents.get(FILE_NAME)),
            tuple(zip(places["longitude"], places["latitude"], strict=True)),
        )
        with _MAKING_GEOMETRY:
            self._state, self._outlines = _geometry(*self._layout)
        ids, runoff = pd.Index(self._state["ids"]), areal["runoff_m_per_year"]
        values = np.append(runoff, points["precipitation"] - points["evaporation"].fillna(0))
        site = np.append(
            ids.get_indexer(areal["station_id"]), len(ids) + pd.factorize(points["station_id"])[0]
        )
        if len(np.unique(site)) < _FEWEST_SITES:
            raise InputError(
                f"There are values at {len(np.unique(site))} catchments and points up to {last_year}, and "
                f"{_FEWEST_SITES} are needed. Add more."
            )
        self._seen = Measured(
            site,
            np.nan_to_num(np.append(areal["year"], points["year"]), nan=LONG_TERM).astype(int),
            values,
            np.append(areal["sd"].fillna(AREAL_ERROR * runoff) ** 2, _point_variances(points)),
            self._state["rungs"],
            self._state["is_point"],
            np.array(max(np.abs(values).mean(), 1e-3)),
        )

    def fit(self, model: str, *, by_wetness: bool) -> Forecast:
        seen, wetness = self._seen, np.empty((0, 4))
        scales = _scales(seen, self._state["nodes"])
        if by_wetness:
            supports = supports_in(self._state)
            wetness = _wetness(seen, self._centres(), scales.extent_km)
            yearly = rungs_among([scaled(support, wetness) for support in supports])
            seen = replace(seen, rungs=np.concatenate([seen.rungs, yearly[:, :, None]], axis=2))
        posterior = self._posterior(seen, scales, local=by_wetness)
        named = self._night.settings.covariates
        ignored = bool(len(self._night.inputs[GRID_TABLE]) if named is None else named)
        warnings = [f"The model {model} uses no covariates."] * ignored
        return self._forecast(model, seen, posterior, {"wetness": wetness}, warnings)

    def fit_root(self, model: str) -> Forecast:
        with _MAKING_GEOMETRY:
            observed, (cells, rungs) = self._seen.values, _cells(*self._layout)
        roots, variances = rooted(observed, self._seen.variances)
        level = np.array(max(roots.mean(), 1e-3))
        seen = replace(self._seen, values=roots, variances=variances, level=level)
        scales = _scales(seen, self._state["nodes"])
        covariates, at_cells = self._covariates(cells, rungs)
        # Before the data, a covariate could as well explain all of the spread as none of it.
        at_cells = at_cells * scales.spread
        seen = replace(seen, covariates=cells.means(at_cells))
        # Some dozens of gauges cannot tell one climate field from two, and a fit that must choose
        # swings between them. So both are fitted, and they count alike.
        posterior, plain = (self._posterior(seen, scales, local=local) for local in (True, False))
        theta = np.array([Theta(*np.exp(point)) for point in (*posterior.points, *plain.points)])
        weights = np.append(posterior.weights, plain.weights) / 2
        with one_blas_thread():
            models = [Conditioned(seen, each) for each in central(theta, weights)]
            values, means = matched(models, cells, rungs, at_cells)
        seen = replace(seen, values=values)
        more = asdict(covariates) | {
            "wetness": np.empty((0, 4)),
            "theta": theta,
            "weights": weights,
            "observed": observed,
            "covariate_sd": np.array(scales.spread),
            "mean_runoff": means,
        }
        negative = int((observed < 0).sum())
        warnings = [f"{negative} negative value(s) of runoff are taken as zero."] * bool(negative)
        effects = (coefficients(models, values) * scales.spread).tolist()
        named = dict(zip(covariates.covariate_names.tolist(), effects, strict=True))
        return self._forecast(model, seen, posterior, more, warnings, covariates=named)

    def surface(self, fit: Forecast) -> Surface:
        """Of the fit just made, which is spared from conditioning again at its posterior's points."""
        conditioned, self._conditioned = self._conditioned, {}
        return Surface(fit.state, conditioned)

    def inverse_distance(self, ids: pd.Series, years: pd.Series) -> Distribution:
        sites = pd.Index(self._state["ids"]).get_indexer(pd.Index(ids))
        asked = years.fillna(LONG_TERM).to_numpy(int)
        return inverse_distance(self._seen, self._centres(), sites, asked)

    def _centres(self) -> Array:
        return np.array([each.weights @ each.nodes for each in supports_in(self._state)])

    def _covariates(self, cells: Cells, rungs: Array) -> tuple[Covariates, Array]:
        """With their values (m, p) in the cells."""
        grid = Grid(*(self._state[field.name] for field in fields(Grid)))
        covariates = Covariates.of(
            self._night.settings.covariates,
            self._night.inputs[GRID_TABLE],
            self._outlines,
            grid,
            self._state["rungs"][:, :, 0],
        )
        sides = grid.sides(cells.nodes)
        off = cells.means(covariates.off_grid(cells.nodes, sides)[:, None].astype(float))[:, 0]
        if (off > MOST_OFF_GRID).any():
            names = np.append(self._state["ids"], self._point_ids)[off > MOST_OFF_GRID]
            raise InputError(
                f"{GRID_TABLE} does not cover {some_of(names)}. Extend it, or check that latitude "
                "and longitude are not swapped."
            )
        return covariates, covariates.at(cells.nodes, sides, rungs)

    def _posterior(self, seen: Measured, scales: Scales, *, local: bool) -> HyperPosterior:
        start = _first_guess(scales)[: None if local else Theta._fields.index("local_sd")]

        likelihood, prior = Likelihood(seen), partial(log_prior, scales=scales)

        def log_density(theta: Array) -> float:
            return likelihood.at(theta).log_likelihood + prior(theta)

        def slope(theta: Array) -> Slope:
            return Slope(*map(np.add, likelihood.slope(theta), prior_slope(prior, theta)))

        with one_blas_thread():
            posterior = explore(log_density, np.log(start), self._night.settings.seed, slope=slope)
            if self._leaves_out and likelihood.keeps_points:
                points = posterior.points
                self._conditioned |= {Theta(*np.exp(each)): likelihood.at(each) for each in points}
        return posterior

    def _forecast(
        self,
        model: str,
        seen: Measured,
        posterior: HyperPosterior,
        more: dict[str, Any],
        warnings: list[str],
        **found: Any,
    ) -> Forecast:
        state = (
            self._state | {"theta": np.exp(posterior.points), "weights": posterior.weights} | more
        )
        state |= seen.state
        diagnostics = posterior.summary(list(Theta._fields[: posterior.points.shape[1]])) | {
            "climatic_share": Surface(state).climatic_share(),
            "values": len(seen.values),
            "nodes": len(state["nodes"]),
        }
        return state_forecast(
            model,
            self._night,
            state,
            diagnostics | found,
            warnings=self.warnings + warnings,
            station_warnings={
                o.id: [f"Its outline was invalid ({o.repair}) and is repaired."]
                for o in self._outlines
                if o.repair
            },
        )


def _site_means(seen: Measured) -> Array:
    return np.bincount(seen.site, seen.values) / np.maximum(np.bincount(seen.site), 1)


def _scales(seen: Measured, nodes: Array) -> Scales:
    spread = max(seen.values.std(), 0.1 * float(seen.level))
    squares = ((seen.values - _site_means(seen)[seen.site]) ** 2).sum()
    repeats = len(seen.site) - len(np.unique(seen.site))
    # The whole spread counts as one more repeat, and so stands in where no site has two years.
    yearly_spread = np.sqrt((squares + spread**2) / (repeats + 1))
    return Scales(spread, yearly_spread, max(float(np.linalg.norm(np.ptp(nodes, axis=0))), 10))


def _first_guess(scales: Scales) -> Theta:
    return Theta(
        climate_sd=scales.spread / 1.5,
        climate_range_km=scales.extent_km / 8,
        yearly_sd=scales.yearly_spread / 2,
        yearly_range_km=scales.extent_km / 2,
        year_mean_sd=scales.yearly_spread / 2,
        areal_error_scale=0.8,
        point_error_scale=0.8,
        local_sd=scales.spread / 4,
        local_range_km=4,
    )


def _wetness(seen: Measured, centres: Array, extent_km: float) -> Array:
    """(sites, 4), as `scaled` takes it."""
    sites = np.unique(seen.site)
    width = max(extent_km / _EXTENT_OVER_WETNESS_WIDTH, _LEAST_WETNESS_WIDTH_KM)
    return np.column_stack(
        [centres[sites], _site_means(seen)[sites] / float(seen.level), np.full(len(sites), width)]
    )


def _point_variances(points: pd.DataFrame) -> Array:
    """Of precipitation less evaporation, whose errors correlate as they do."""
    if points.empty:
        return np.empty(0)
    p = _PRECIPITATION_ERROR * points["precipitation"]
    e = _EVAPORATION_ERROR * points["evaporation"].fillna(0)
    station = points["station_id"]
    a, b = (x - x.groupby(station).transform("mean") for x in (p, e))
    ab, aa, bb = (x.groupby(station).transform("sum") for x in (a * b, a * a, b * b))
    correlation = (ab / np.sqrt(aa * bb + 1e-20)).clip(-_MOST_CORRELATION, _MOST_CORRELATION)
    return (p**2 + e**2 - 2 * correlation * p * e).to_numpy()
