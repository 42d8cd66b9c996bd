"""The mean runoff of single cells under the root model (see `root`), and its sums over supports."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gaugecast.core.arrays import Array, Rows
from gaugecast.models.runoff.grid import Support
from gaugecast.models.runoff.root import mean_runoff
from gaugecast.models.runoff.two_field import AtSupports, Conditioned, Targets, Theta
from gaugecast.models.runoff.years import LONG_TERM

#: A year that no record has.
_ANY_YEAR = 0
#: Each round leaves a small share of the gap, except at a gauge with next to no runoff.
_ROUNDS = 3
#: So that their covariances with a hundred supports stay in the processor's cache.
_CELLS_AT_A_TIME = 400


class Cells(NamedTuple):
    """The distinct `nodes` (m, 2) of some supports, and which of them each support has, end to end."""

    nodes: Array
    members: Rows
    weights: Array
    starts: Rows

    @classmethod
    def of(cls, supports: Sequence[Support]) -> "Cells":
        nodes, members = np.unique(
            np.vstack([support.nodes for support in supports]), axis=0, return_inverse=True
        )
        weights = np.concatenate([support.weights for support in supports])
        starts = np.cumsum([0, *(len(support.weights) for support in supports[:-1])])
        return cls(nodes, members.ravel(), weights, starts)

    def means(self, values: Array) -> Array:
        """(supports, k), of `values` (m, k) at the nodes."""
        return np.add.reduceat(values[self.members] * self.weights[:, None], self.starts)


def central(theta: Array, weights: Array) -> list[Theta]:
    """The posterior's geometric mean with a local field, and that without. The two count alike. Cells
    are too many to be predicted at each of the posterior's points."""
    size = Theta._fields.index("local_sd")
    local = theta[:, size] > 0
    return [
        Theta(*np.exp(np.average(np.log(theta[rows, :end]), axis=0, weights=weights[rows])))
        for rows, end in ((local, None), (~local, size))
    ]


def coefficients(models: Sequence[Conditioned], values: Array) -> Array:
    """(p,): the posterior means of the covariates', given the `values`."""
    return np.mean([m.weights(values).of_supports @ m.covariates for m in models], axis=0)


class CellRunoff:
    """Of cells with `rungs` (m, n, R) and `covariates` (m, p), as the mean of some `models`.

    The long-term mean is that of a year without data, so it has the years' variance in it. Where the
    data have no years that variance is unknown, and every year has the long-term mean.
    """

    def __init__(
        self, models: Sequence[Conditioned], rungs: Array, covariates: Array, years: Rows
    ) -> None:
        dated = np.setdiff1d(models[0].seen.year, [LONG_TERM])
        years = np.where(np.isin(years, dated), years, _ANY_YEAR if len(dated) else LONG_TERM)
        distinct, self._column = np.unique(years, return_inverse=True)
        self._models, self._parts = models, []
        for start in range(0, len(rungs), _CELLS_AT_A_TIME):
            rows = slice(start, start + _CELLS_AT_A_TIME)
            cross = rungs[rows, :, None]
            own = np.ones((len(cross), 1, rungs.shape[-1]))
            self._parts.append([Targets(m, cross, own, distinct, covariates[rows]) for m in models])

    def given(self, values: Array) -> Array:
        """(m, len(years)) in m/year, with these `values` (N,) for those that the models have seen."""
        weights = [model.weights(values) for model in self._models]
        runoff = [
            [
                mean_runoff(AtSupports(cells.mean(w), cells.variance))
                for cells, w in zip(part, weights, strict=True)
            ]
            for part in self._parts
        ]
        return np.concatenate(runoff, axis=1).mean(axis=0)[:, self._column]


class Matched(NamedTuple):
    """`values` (N,), and the supports' `mean_runoff` (n, ·) in the long term and in each year."""

    values: Array
    mean_runoff: Array


def matched(
    models: Sequence[Conditioned], cells: Cells, rungs: Array, covariates: Array
) -> Matched:
    """With each value lowered from the root of a mean, which is what a gauge gives, to a mean of roots,
    which is what the field takes. Otherwise a gauged catchment's cells would sum to too much."""
    seen = models[0].seen
    years, every = np.union1d(seen.year, [LONG_TERM]), np.arange(len(seen.rungs))
    in_cells, own = CellRunoff(models, rungs, covariates, years), seen.rungs[every, every]
    supports = [Targets(model, seen.rungs, own, years, seen.covariates) for model in models]
    values, column = seen.values, np.searchsorted(years, seen.year)
    for _ in range(_ROUNDS):
        runoff = cells.means(in_cells.given(values))
        fields = [at.mean(m.weights(values)) for m, at in zip(models, supports, strict=True)]
        values = seen.values - (np.sqrt(runoff) - np.mean(fields, axis=0))[seen.site, column]
    return Matched(values, cells.means(in_cells.given(values)))
