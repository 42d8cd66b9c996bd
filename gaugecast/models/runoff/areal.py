"""Covariances between areal means of a Matérn field, for any range and smoothness ν.

That correlation is a mixture of Gaussian ones: E exp(−κ²r²/4u), u ~ Gamma(ν), κ = √(8ν)/range. The
double sums over nodes are taken once for each of a ladder of Gaussians, and a range only weighs the rungs.
The result is positive definite, and linear in each polygon's weights.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy.special import gamma, gammainc

from gaugecast.core.arrays import Array
from gaugecast.core.cores import in_parallel
from gaugecast.models.runoff.grid import Support

#: ℓ² in km² of each rung exp(−r²/ℓ²), from 0.14 to 5,000 km. The last is a constant.
_RUNGS = np.exp([*range(-4, 18), 60])
_PAIRS_AT_A_TIME = 500_000
#: Wetness is held within a factor of five, so that a region without runoff keeps some variance.
_WETNESS_BOUNDS = (0.2, 5)
#: The weight of a wetness of 1, to which places far from every source return.
_WETNESS_PRIOR_WEIGHT = 0.01


@lru_cache(maxsize=256)
def rung_weights(range_km: float, smoothness: float = 1) -> Array:
    """(rungs,), which must not be written to: a search asks for the same range again and again."""
    u = np.clip(2 * smoothness * _RUNGS / np.clip(range_km, 0.3, 5000) ** 2, 0, 500)
    weights = u**smoothness * np.exp(-u) / gamma(smoothness)
    # All that is finer than the ladder goes to its first rung.
    weights[0] = gammainc(smoothness, u[0] * np.exp(0.5))
    weights /= weights.sum()
    weights.flags.writeable = False
    return weights


def scaled(support: Support, wetness: Array) -> Support:
    """With each node weighted by a smooth wetness about 1. `wetness` (k, 4) holds the x and y of each
    source, its value over the mean, and the kernel's width in km."""
    squares = ((support.nodes[:, None] - wetness[:, :2]) ** 2).sum(axis=-1)
    near = (1 + squares / wetness[:, 3] ** 2) ** -3
    factor = (near @ wetness[:, 2] + _WETNESS_PRIOR_WEIGHT) / (
        near.sum(axis=1) + _WETNESS_PRIOR_WEIGHT
    )
    return support._replace(weights=support.weights * factor.clip(*_WETNESS_BOUNDS))


def rungs_among(supports: Sequence[Support]) -> Array:
    chunks = [supports[start : start + 8] for start in range(0, len(supports), 8)]
    rungs = np.concatenate(in_parallel(lambda chunk: rung_means(chunk, supports), chunks))
    return (rungs + rungs.swapaxes(0, 1)) / 2


def rung_means(targets: Sequence[Support], others: Sequence[Support]) -> Array:
    """(len(targets), len(others), rungs): the mean of each Gaussian over all pairs of nodes."""
    nodes = np.vstack([other.nodes for other in others])
    weights = np.concatenate([other.weights for other in others])
    starts = np.cumsum([0, *(len(other.weights) for other in others[:-1])])
    return np.array(
        [
            np.add.reduceat(_at_nodes(target, nodes) * weights, starts, axis=1).T
            for target in targets
        ]
    )


def node_rungs(nodes: Array, supports: Sequence[Support]) -> Array:
    """(len(nodes), len(supports), rungs): as `rung_means`, of single nodes."""
    made = np.empty((len(nodes), len(supports), len(_RUNGS)))
    for column, support in enumerate(supports):
        made[:, column] = _at_nodes(support, nodes).T
    return made


def _at_nodes(target: Support, nodes: Array) -> Array:
    """(rungs, len(nodes))."""
    x, y = nodes.astype(np.float32).T
    sums = np.zeros((len(_RUNGS), len(nodes)))
    for part in np.array_split(
        np.arange(len(target.weights)), len(target.weights) * len(nodes) // _PAIRS_AT_A_TIME + 1
    ):
        own, shares = target.nodes[part].astype(np.float32), target.weights[part].astype(np.float32)
        squares = (own[:, :1] - x) ** 2 + (own[:, 1:] - y) ** 2
        closest = squares.min(axis=0, initial=np.inf)
        for total, rung in zip(sums, _RUNGS.tolist(), strict=True):
            near = closest < 20 * rung
            # The floor keeps exp away from subnormal numbers, which are slow.
            exponents = np.maximum((squares if near.all() else squares[:, near]) * (-1 / rung), -40)
            total[near] += shares @ np.exp(exponents)
    return sums
