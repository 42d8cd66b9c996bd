"""The first-order recursion behind running means and linear stores."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg.lapack import dtbtrs

from gaugecast.core.arrays import Array


def accumulated(inflow: ArrayLike, keep: float) -> Array:
    """yₜ = keep · yₜ₋₁ + inflowₜ along the last axis, from y₋₁ = 0.

    That is a bidiagonal system. `scipy.signal.lfilter` gives the same, but importing it adds half a
    second to every job.
    """
    values = np.asarray(inflow, float)
    if not values.size:
        return values
    bands = np.tile([[1.0], [-keep]], values.shape[-1])
    solved, _ = dtbtrs(bands, values.reshape(-1, values.shape[-1]).T, uplo="L", diag="U")
    return solved.T.reshape(values.shape)
