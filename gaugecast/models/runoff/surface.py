"""Runoff anywhere from a fitted model, which is held as plain arrays.

Each θₖ, of weight wₖ, gives a normal prediction N(mₖ, vₖ) by the model of Roksvåg et al. (2021). What is
served is the normal with their mixture's moments:

    m = Σ wₖ mₖ,    v = Σ wₖ (vₖ + (mₖ − m)²)

In the root model these are of √runoff. There v gives the spread, and the cells give the mean.
"""

from collections.abc import Mapping, Sequence
from dataclasses import fields

import numpy as np

from gaugecast.core.arrays import Array, Rows
from gaugecast.core.distribution import Distribution
from gaugecast.core.forecast import State
from gaugecast.core.geography import far_from
from gaugecast.errors import InputError, NotFoundError
from gaugecast.models.runoff.areal import node_rungs, rung_means, scaled
from gaugecast.models.runoff.cells import CellRunoff, Cells, central, coefficients
from gaugecast.models.runoff.covariates import GRID_TABLE, Covariates
from gaugecast.models.runoff.grid import Grid, Support
from gaugecast.models.runoff.root import squared_normal
from gaugecast.models.runoff.two_field import AtSupports, Conditioned, Measured, Targets, Theta
from gaugecast.models.runoff.years import LONG_TERM

#: The error of a catchment's value that states none, as a share of it: that of the paper's simulation.
AREAL_ERROR = 0.03
#: The share of a catchment that may lie off the covariates' grid, as along a coast.
MOST_OFF_GRID = 0.1
#: In standard deviations beyond every catchment's, an attribute is more likely in the wrong unit.
_MOST_EXTRAPOLATION = 3
_CELLS_AT_A_TIME = 1000


def supports_in(state: State) -> list[Support]:
    parts = (np.split(state[name], state["ends"][:-1]) for name in ("nodes", "node_weights"))
    return [Support(nodes, weights, 0) for nodes, weights in zip(*parts, strict=True)]


class Surface:
    """The state holds `Grid`, `Measured`, the supports end to end, and θ with its `weights`. The
    catchments `ids` are the first of the supports. That of the root model also holds `Covariates`, and
    the supports' `mean_runoff` in the long term and in each year. Whoever has the model
    `conditioned` at some of the θ may lend it."""

    def __init__(
        self, state: State, conditioned: Mapping[Theta, Conditioned] | None = None
    ) -> None:
        self._state, self._conditioned = state, conditioned or {}
        self.grid = Grid(*(state[field.name] for field in fields(Grid)))
        self._seen = Measured(
            **{f.name: state[f.name] for f in fields(Measured) if f.name in state}
        )
        self._covariates = (
            Covariates(*(state[field.name] for field in fields(Covariates)))
            if "mean_runoff" in state
            else None
        )
        self.covariate_names: list[str] = [*map(str, state.get("covariate_names", ()))]
        self.ids: list[str] = state["ids"].tolist()
        self.areas: Array = state["areas"]
        self.years: list[int] = sorted(set(self._seen.year.tolist()) - {LONG_TERM})
        self.next_year = self.years[-1] + 1 if self.years else None

    def row(self, catchment_id: str) -> int:
        if catchment_id not in self.ids:
            raise NotFoundError(
                f"The fit has no catchment {catchment_id!r}. Use an id such as {self.ids[:1]}."
            )
        return self.ids.index(catchment_id)

    def observed(self, catchment_id: str) -> dict[int | None, float]:
        own = self._seen.site == self.row(catchment_id)
        years = [None if year == LONG_TERM else year for year in self._seen.year[own].tolist()]
        values = self._state.get("observed", self._seen.values)
        return dict(zip(years, values[own].tolist(), strict=True))

    def catchments(
        self, ids: Sequence[str], years: Sequence[int | None], *, as_read: bool = False
    ) -> Distribution:
        """(len(ids), len(years)) in m/year; None is the long-term mean. `as_read` adds a gauge's errors."""
        rows = [self.row(name) for name in ids]
        seen = self._seen
        at_rows = None if seen.covariates is None else seen.covariates[rows]
        field = self._field(seen.rungs[rows], seen.rungs[rows, rows], years, at_rows, as_read)
        if self._covariates is None:
            return Distribution.normal(field.mean, np.sqrt(field.variance))
        columns = [self.years.index(year) + 1 if year in self.years else 0 for year in years]
        return squared_normal(self._state["mean_runoff"][rows][:, columns], np.sqrt(field.variance))

    def anywhere(
        self,
        targets: Sequence[Support],
        years: Sequence[int | None],
        attributes: Mapping[str, float] | None = None,
    ) -> Distribution:
        """`attributes` are a single target's own, in place of those kriged from the catchments'."""
        pairs = [(targets, supports_in(self._state))]
        if len(wetness := self._state["wetness"]):
            pairs.append(
                ([scaled(s, wetness) for s in targets], [scaled(s, wetness) for s in pairs[0][1]])
            )
        cross = np.stack([rung_means(*pair) for pair in pairs], axis=2)
        own = np.stack([[rung_means([t], [t])[0, 0] for t in these] for these, _ in pairs], axis=1)
        if self._covariates is not None:
            return self._from_cells(self._covariates, targets, cross, own, years, attributes or {})
        if attributes:
            raise InputError("covariates: this model uses none. Leave them out.")
        field = self._field(cross, own, years)
        return Distribution.normal(field.mean, np.sqrt(field.variance))

    def _from_cells(
        self,
        covariates: Covariates,
        targets: Sequence[Support],
        cross: Array,
        own: Array,
        years: Sequence[int | None],
        attributes: Mapping[str, float],
    ) -> Distribution:
        state, cells, given = self._state, Cells.of(targets), covariates.given(attributes)
        seen, supports = self._seen, supports_in(state)
        models = [Conditioned(seen, theta) for theta in central(state["theta"], state["weights"])]
        kriged, scale = np.isnan(given), state["covariate_sd"]
        shift = np.zeros(len(given))
        if attributes:
            # Kriging is linear, so the target's own rungs give the mean over its cells.
            usual = covariates.at(cells.nodes[:1], np.zeros(1), cross[:, :, 0])[0]
            shift = np.nan_to_num(given - usual)
        values, runoff = [], []
        for nodes in np.array_split(cells.nodes, len(cells.nodes) // _CELLS_AT_A_TIME + 1):
            rungs = node_rungs(nodes, supports)
            values.append(scale * (covariates.at(nodes, self.grid.sides(nodes), rungs) + shift))
            runoff.append(
                CellRunoff(models, rungs, values[-1], _numbered(years)).given(seen.values)
            )
        field = self._field(cross, own, years, cells.means(np.vstack(values)))
        effects = kriged * scale * coefficients(models, seen.values)
        doubt = covariates.doubt(cross[:, :, 0], own[:, 0]) @ effects**2
        return squared_normal(
            cells.means(np.vstack(runoff)), np.sqrt(field.variance + doubt[:, None])
        )

    def covariate_warnings(
        self, targets: Sequence[Support], attributes: Mapping[str, float] | None = None
    ) -> list[str]:
        """For what `anywhere` had to assume."""
        if (covariates := self._covariates) is None:
            return []
        cells, found, names = Cells.of(targets), [], covariates.attribute_names
        off = covariates.off_grid(cells.nodes, self.grid.sides(cells.nodes))
        if (cells.means(off[:, None].astype(float)) > MOST_OFF_GRID).any():
            found.append(f"Part of this lies off {GRID_TABLE}, whose nearest values stand in.")
        given = covariates.given(attributes or {})[len(self.covariate_names) - len(names) :]
        for name, value, known in zip(names, given, covariates.attributes.T, strict=True):
            if np.isnan(value):
                found.append(f"{name} is interpolated here from the network's catchments.")
            elif max(value - known.max(), known.min() - value) > _MOST_EXTRAPOLATION:
                found.append(f"{name} is far outside the catchments' range. Check its unit.")
        return found

    def far_from(self, target: Support) -> list[str]:
        return far_from(self._state["nodes"], target.weights @ target.nodes)

    def climatic_share(self) -> float | None:
        """σ_c² / (σ_c² + σ_x²), which long-term means alone cannot show."""
        thetas = [Theta(*row) for row in self._state["theta"]]
        climate = np.array([theta.climate_sd**2 + theta.local_sd**2 for theta in thetas])
        shares = climate / (climate + [theta.yearly_sd**2 for theta in thetas])
        return float(self._state["weights"] @ shares) if len(self.years) > 1 else None

    def warnings(self, made: Distribution, years: Sequence[int | None]) -> list[str]:
        found = []
        if negative := int((made.mean < 0).sum()):
            found.append(
                f"{negative} prediction(s) are negative. The model is Gaussian; read them as near zero."
            )
        elif (made.quantile(0.05) < 0).any():
            found.append("A 90% interval reaches negative runoff. Read that part of it as zero.")
        if len(self.years) < 2 and set(years) - {None, *self.years}:
            found.append(
                "The data show nothing of how years differ, so that part of the interval is the prior's."
            )
        return found

    def _field(
        self,
        cross: Array,
        own: Array,
        years: Sequence[int | None],
        covariates: Array | None = None,
        as_read: bool = False,
    ) -> AtSupports:
        # A root has half the relative error.
        error = AREAL_ERROR if self._covariates is None else AREAL_ERROR / 2
        means, variances = [], []
        for theta in (Theta(*row) for row in self._state["theta"]):
            model = self._conditioned.get(theta) or Conditioned(self._seen, theta)
            targets = Targets(model, cross, own, _numbered(years), covariates)
            mean, variance = targets.mean(model.weights(self._seen.values)), targets.variance
            relative = (error * theta.areal_error_scale) ** 2
            means.append(mean)
            variances.append(variance + as_read * relative * (mean**2 + variance))
        mean = np.tensordot(self._state["weights"], means, 1)
        variance = np.tensordot(self._state["weights"], np.add(variances, (means - mean) ** 2), 1)
        return AtSupports(mean, variance)


def _numbered(years: Sequence[int | None]) -> Rows:
    return np.array([LONG_TERM if year is None else year for year in years])
