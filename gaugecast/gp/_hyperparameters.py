"""The covariance parameters of a Gaussian process."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from gaugecast.errors import InputError


@dataclass(frozen=True)
class Hyperparameters:
    """Cov(yᵢ, yⱼ) = variance × Matérn(|(xᵢ - xⱼ) / lengthscales|) + nugget × [i = j].

    `variance` and `nugget` are in the squared units of y; each lengthscale is in its input's units.
    """

    variance: float
    lengthscales: tuple[float, ...]
    nugget: float

    def __post_init__(self) -> None:
        try:
            object.__setattr__(self, "variance", float(self.variance))
            object.__setattr__(self, "lengthscales", tuple(map(float, self.lengthscales)))
            object.__setattr__(self, "nugget", float(self.nugget))
        except (TypeError, ValueError) as error:
            raise InputError(
                f"{self} cannot be read ({error}). Give a number for variance and for nugget, and "
                "a list of numbers for lengthscales."
            ) from error
        positive = all(0 < value < math.inf for value in (self.variance, *self.lengthscales))
        if not (positive and 0 <= self.nugget < math.inf):
            raise InputError(
                f"{self} is out of range. Give a finite positive variance and lengthscales, and a "
                "nugget of zero or more."
            )

    def to_dict(self) -> dict[str, Any]:
        """The values in plain JSON types."""
        return {
            "variance": self.variance,
            "lengthscales": list(self.lengthscales),
            "nugget": self.nugget,
        }

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> Self:
        """The inverse of `to_dict`."""
        try:
            return cls(values["variance"], values["lengthscales"], values["nugget"])
        except (KeyError, TypeError) as error:
            raise InputError(
                f"The hyperparameters {values!r} are incomplete. Give a mapping with variance, "
                "lengthscales and nugget."
            ) from error
