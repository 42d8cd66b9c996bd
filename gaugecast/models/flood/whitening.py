"""The inner loop of the flood model's Vecchia likelihood, compiled.

A site's ψ and τ come last after its neighbours'. With L Lᵀ the covariance of them all, the last two rows
of L⁻¹ turn their values into the site's standardised errors of prediction from those neighbours.
"""

import numpy as np

from gaugecast.core.arrays import Array, Rows
from gaugecast.gp.compiling import cached_kernel


@cached_kernel(nogil=True, error_model="numpy", fastmath={"reassoc", "contract"})
def whiten(
    sets: Rows, pair: Rows, fields: Array, noise: Array, columns: Array, white: Array, sds: Array
) -> None:
    """`sets` (k, m) are rows of `noise` (n, 2, 2) and `columns` (n, 2, c), with −1 for none, and end with
    the site itself. `fields[:, pair]` (2, k, m, m) is each field's covariance within them.

    Adds the whitened columns to `white` (k, 2, c), and writes the two conditional `sds` (k, 2), which
    are NaN where a covariance is not positive definite.
    """
    most = 2 * sets.shape[1]
    upper, weights = np.empty((most, most)), np.empty(most)
    reciprocals, places = np.empty(most), np.empty(most, np.int64)
    for site in range(len(sets)):
        members, size = sets[site], 0
        for place in range(len(members)):
            if members[place] >= 0:
                places[size] = places[size + 1] = place
                size += 2
        for j in range(size):
            for i in range(j, size):
                value = fields[j % 2, pair[site, places[j], places[i]]] if i % 2 == j % 2 else 0.0
                if places[i] == places[j]:
                    value += noise[members[places[j]], i % 2, j % 2]
                upper[j, i] = value
        # It becomes Lᵀ, whose rows are the columns of L and lie along memory.
        for j in range(size):
            column = upper[j, j:size]
            for k in range(j):
                earlier, factor = upper[k, j:size], upper[k, j]
                for i in range(len(column)):
                    column[i] -= factor * earlier[i]
            reciprocals[j] = reciprocal = 1 / np.sqrt(column[0])
            for i in range(len(column)):
                column[i] *= reciprocal
        for part in range(2):
            own = size - 2 + part
            sds[site, part] = upper[own, own]
            for j in range(own, -1, -1):
                total = 1.0 if j == own else 0.0
                for i in range(j + 1, own + 1):
                    total -= upper[j, i] * weights[i]
                weights[j] = weight = total * reciprocals[j]
                values = columns[members[places[j]], j % 2]
                for c in range(len(values)):
                    white[site, part, c] += weight * values[c]
