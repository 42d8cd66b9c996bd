"""The covariance D of the values, given the climate. Years are then independent, so it has a block each.

With Z (N, n) saying which of n supports each of N values is of, the climate meets the data only through
the precision Zᵀ D⁻¹ Z.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gaugecast.core.arrays import Array, Rows
from gaugecast.core.cholesky import factorise, invert_factorised
from gaugecast.core.cores import unlocked_cached_property

#: The year of a long-term mean.
LONG_TERM = -1


def sums(places: Rows, values: Array, size: int) -> Array:
    """(size,): of the `values` at each place."""
    return np.asarray(np.bincount(places, values, size), float)


class Years:
    """Where the blocks lie when they are held end to end, each row by row. Block j is of the year
    `numbers[j]`, and of the values `rows[j]` at the supports `sites[j]`. `column` (N,) is each value's j."""

    def __init__(self, site: Rows, year: Rows, supports: int) -> None:
        self.supports = supports
        self.numbers, self.column = np.unique(year, return_inverse=True)
        self.rows = [np.flatnonzero(year == number) for number in self.numbers]
        self.sites = [site[rows] for rows in self.rows]
        self.sizes = [len(rows) for rows in self.rows]
        self._starts = np.cumsum([0, *np.square(self.sizes)]).tolist()
        #: Each entry's place in a flattened matrix among the supports.
        self.pairs = np.concatenate([(own[:, None] * supports + own).ravel() for own in self.sites])
        #: The entries of long-term means, which come first and have no yearly field.
        self.undated = slice(self._starts[int(self.numbers[0] == LONG_TERM)])
        places = self.blocks(np.arange(len(self.pairs)))
        #: Each value's own entry.
        self.diagonal = np.empty(len(site), int)
        self.diagonal[np.concatenate(self.rows)] = np.concatenate([*map(np.diag, places)])
        #: Each entry's twin in the upper triangle of its block.
        self.upper = np.concatenate([np.minimum(own, own.T).ravel() for own in places])

    def blocks(self, entries: NDArray[Any]) -> list[NDArray[Any]]:
        return [
            entries[start : start + size * size].reshape(size, size)
            for start, size in zip(self._starts, self.sizes, strict=False)
        ]

    def summed(self, entries: Array) -> Array:
        """Zᵀ M Z (n, n), for the matrix M whose blocks have these `entries`."""
        return sums(self.pairs, entries, self.supports**2).reshape(self.supports, -1)


class WithinYears:
    """D, of the `yearly` covariance (n, n) among the supports and each value's `noise` variance (N,)."""

    def __init__(self, years: Years, yearly: Array, noise: Array) -> None:
        self._years = years
        entries = yearly.take(years.pairs)
        entries[years.undated] = 0
        entries[years.diagonal] += noise
        factorise(entries, years.sizes)
        self.log_determinant = 2 * float(np.log(entries[years.diagonal]).sum())
        invert_factorised(entries, years.sizes)
        self._entries = entries.take(years.upper)
        #: The blocks of D⁻¹.
        self.inverses = years.blocks(self._entries)

    @unlocked_cached_property
    def precision(self) -> Array:
        """Zᵀ D⁻¹ Z (n, n)."""
        return self._years.summed(self._entries)

    def solve(self, values: Array) -> Array:
        """D⁻¹ `values`, which are (N,) or (N, k)."""
        solved = np.empty(values.shape)
        for rows, inverse in zip(self._years.rows, self.inverses, strict=True):
            solved[rows] = inverse @ values[rows]
        return solved
