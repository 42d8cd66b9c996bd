"""Fitting a scaled Vecchia Gaussian process."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import ThreadpoolController

from gaugecast.errors import InputError
from gaugecast.gp._checks import whole_number
from gaugecast.gp._data import Data
from gaugecast.gp._hyperparameters import Hyperparameters
from gaugecast.gp._model import VecchiaGP
from gaugecast.gp._scoring import condition, estimate

_THREAD_POOLS = ThreadpoolController()


def fit(
    x: ArrayLike,
    y: ArrayLike,
    *,
    smoothness: float = 2.5,
    neighbours: int = 30,
    noise: ArrayLike | None = None,
    periods: Mapping[int, float] | None = None,
    trend: ArrayLike | None = None,
    start: Hyperparameters | None = None,
    optimise: bool = True,
    max_rows: int | None = None,
    seed: int = 0,
) -> VecchiaGP:
    """Fit y = trend β + f(x) + error by maximum likelihood, f being a Matérn Gaussian process.

    Args:
        x: inputs (n, d), in any units.
        y: responses (n,).
        smoothness: the Matérn ν: 0.5, 1.5, 2.5 or 3.5.
        neighbours: how many earlier points each is conditioned on. From n - 1 the GP is exact.
        noise: known error variances (n,), to which the estimated nugget is added.
        periods: the period of each periodic column of x, such as `{0: 365.25}`.
        trend: design (n, p) of the mean, used as given; by default one column of ones.
        start: hyperparameters to start the search from.
        optimise: if false, keep `start` as it is and estimate only the coefficients.
        max_rows: estimate hyperparameters and coefficients from a random subsample of this size.
            Predictions are still conditioned on all rows.
        seed: chooses the subsample and breaks ties between equally distant points.

    Raises:
        InputError: an argument has the wrong shape or an unusable value.
        FitError: the likelihood cannot be computed.
    """
    data = Data.checked(
        x,
        y,
        noise=noise,
        trend=trend,
        periods=periods,
        smoothness=smoothness,
        neighbours=neighbours,
    )
    n, d = data.x.shape
    if start is not None and not (
        isinstance(start, Hyperparameters) and len(start.lengthscales) == d
    ):
        raise InputError(f"start is {start!r}. Give Hyperparameters with {d} lengthscale(s).")
    rows = n if max_rows is None else whole_number("max_rows", max_rows, least=2)
    rng = np.random.default_rng(whole_number("seed", seed, least=0))
    subsample = data.take(rng.permutation(n)[:rows])

    # The matrices BLAS sees here are thin. Its threads would only spin on the cores that the
    # kernels need, and make rounding depend on their number.
    with _THREAD_POOLS.limit(limits=1, user_api="blas"):
        if optimise:
            found = estimate(subsample, start)
        elif start is not None:
            found = condition(subsample, start)
        else:
            raise InputError("optimise is false but start is missing. Give the hyperparameters.")
    return VecchiaGP(data, found.at, iterations=found.iterations, converged=found.converged)
