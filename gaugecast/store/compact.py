"""Forecasts and scores in few bytes, for a year of reforecasts.

Numbers that need only three digits are rounded to fewer bits, and the bytes of each rank are stored
together, so that the zeros cost nothing once they are compressed.
"""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from gaugecast.core.arrays import Single, packed, unpacked
from gaugecast.core.distribution import LEVELS, SCORES, Distribution
from gaugecast.core.forecast import State

#: Of a single's 23. The relative error is then at most 2⁻¹¹, or 0.05%, at any magnitude.
_DROPPED_BITS = 13
#: The median, the ends of the 50, 80, 90 and 95% intervals, and the ends of the whole grid.
_KEPT = np.isin(LEVELS, [0.001, 0.025, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.975, 0.999])


def rounded(values: ArrayLike) -> Single:
    singles = np.ascontiguousarray(values, np.float32)
    bits = (singles.view(np.uint32) + (1 << _DROPPED_BITS - 1)) >> _DROPPED_BITS << _DROPPED_BITS
    return np.where(np.isfinite(singles), bits.view(np.float32), singles)


def thinned(made: Distribution) -> State:
    """The `mean`, and rounded, the `sd` and the `offsets` of some quantiles from the mean."""
    offsets = made.quantiles[..., _KEPT] - made.mean[..., None]
    return {
        "mean": made.mean.astype(np.float32),
        "sd": rounded(made.sd),
        "offsets": rounded(offsets),
    }


def filled(arrays: State) -> Distribution:
    """What was `thinned`. The other quantiles are linear in the normal score."""
    weights = np.array([np.interp(SCORES, SCORES[_KEPT], unit) for unit in np.eye(_KEPT.sum())])
    mean = arrays["mean"].astype(float)
    return Distribution(
        mean, arrays["sd"].astype(float), mean[..., None] + arrays["offsets"] @ weights
    )


def squeezed(groups: Mapping[str, State]) -> bytes:
    """Named groups of named arrays, without loss."""
    flat = {}
    for group, arrays in groups.items():
        for name, array in arrays.items():
            if array.dtype == np.float32:
                ranks = np.ascontiguousarray(array, "<f4")[..., None].view(np.uint8)
                array = np.ascontiguousarray(np.moveaxis(ranks, -1, 0))
            flat[f"{name} {group}"] = array
    return packed(flat)


def unsqueezed(stored: bytes) -> dict[str, State]:
    groups: dict[str, State] = {}
    for key, array in unpacked(stored).items():
        if array.dtype == np.uint8:
            array = np.ascontiguousarray(np.moveaxis(array, 0, -1)).view("<f4")[..., 0]
        name, group = key.split(" ", 1)
        groups[group] = {**groups.get(group, {}), name: array}
    return groups
