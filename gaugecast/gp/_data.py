"""Training data, checked, together with the choices that give it a covariance."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from gaugecast.errors import InputError
from gaugecast.gp._blocks import MATERN, Covariance
from gaugecast.gp._checks import finite_array, whole_number
from gaugecast.gp._hyperparameters import Hyperparameters

# The least nugget as a share of the variance: it keeps duplicate points positive definite.
JITTER = 1e-12


@dataclass(frozen=True, eq=False)
class Data:
    """y = trend β + f(x) + error, where the error's variance is `noise` plus a nugget."""

    x: np.ndarray  # (n, d)
    y: np.ndarray  # (n,)
    noise: np.ndarray  # (n,)
    trend: np.ndarray  # (n, p)
    periods: dict[int, float]
    smoothness: float
    neighbours: int

    @classmethod
    def checked(
        cls,
        x: ArrayLike,
        y: ArrayLike,
        *,
        noise: ArrayLike | None,
        trend: ArrayLike | None,
        periods: Mapping[int, float] | None,
        smoothness: float,
        neighbours: int,
    ) -> Self:
        x = finite_array("x", x, ("n", "d"))
        n, d = x.shape
        if x.size == 0:
            raise InputError(f"x has shape {x.shape}. Give at least one row and one column.")
        noise = np.zeros(n) if noise is None else finite_array("noise", noise, (n,))
        if noise.min() < 0:
            raise InputError(f"noise is negative in row {noise.argmin()}. Give variances.")
        if not isinstance(smoothness, Real) or smoothness not in MATERN:
            raise InputError(f"smoothness is {smoothness!r}. Choose one of {list(MATERN)}.")
        return cls(
            x=x,
            y=finite_array("y", y, (n,)),
            noise=noise,
            trend=np.ones((n, 1)) if trend is None else finite_array("trend", trend, (n, "p")),
            periods=_checked_periods({} if periods is None else periods, d),
            smoothness=float(smoothness),
            neighbours=whole_number("neighbours", neighbours, least=1),
        )

    def take(self, rows: np.ndarray) -> Self:
        """The given rows, in the given order."""
        return replace(
            self, x=self.x[rows], y=self.y[rows], noise=self.noise[rows], trend=self.trend[rows]
        )

    @property
    def coordinate_inputs(self) -> list[int]:
        """The input behind each of the D coordinates: a periodic input has a second one."""
        return [*range(self.x.shape[1]), *self.periods]

    def scale(self, x: np.ndarray, hyperparameters: Hyperparameters) -> np.ndarray:
        """Points (k, D) whose Euclidean distances are the kernel's, from inputs (k, d).

        A periodic input is wrapped on a circle whose circumference is the period, so that short
        distances, and therefore its lengthscale, keep the input's units.
        """
        points = x.take(self.coordinate_inputs, axis=1)
        for second, (column, period) in enumerate(self.periods.items(), start=x.shape[1]):
            radius = period / (2 * np.pi)
            angle = x[:, column] % period / radius
            points[:, column], points[:, second] = radius * np.cos(angle), radius * np.sin(angle)
        with np.errstate(over="ignore"):
            points /= np.take(hyperparameters.lengthscales, self.coordinate_inputs)
        return finite_array("x divided by the lengthscales", points, points.shape)

    def covariance(self, hyperparameters: Hyperparameters) -> Covariance:
        """The covariance of y."""
        nugget = max(hyperparameters.nugget, JITTER * hyperparameters.variance)
        points = self.scale(self.x, hyperparameters)
        return Covariance(points, self.noise + nugget, hyperparameters.variance, self.smoothness)


def _checked_periods(periods: Mapping[int, float], inputs: int) -> dict[int, float]:
    if not isinstance(periods, Mapping) or not all(
        isinstance(column, Integral)
        and column in range(inputs)
        and isinstance(period, Real)
        and 0 < float(period) < np.inf
        for column, period in periods.items()
    ):
        raise InputError(
            f"periods is {periods!r}. Map columns of x (0 to {inputs - 1}) to positive periods."
        )
    return {int(column): float(periods[column]) for column in sorted(periods)}
