"""The flood models: Max-and-Smooth (Jóhannesson et al. 2022), its ablations, and three baselines.

    yᵢₜ ~ GEV(ηᵢ, t),    ηᵢ = Xᵢβ + u(sᵢ) + εᵢ

for the maximum y of site i in year t, with descriptors X and spatial fields u. `gev` has the link and
`latent` the priors. The API loads this too, so fitting is imported on use.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from gaugecast.core.distribution import Distribution
from gaugecast.core.forecast import Forecast, LeftOut, State
from gaugecast.models.flood.frequency import (
    ConstantFrequency,
    Frequency,
    PooledFrequency,
    SurfaceFrequency,
)
from gaugecast.models.protocol import FittedModel, Night
from gaugecast.models.registry import model_named

if TYPE_CHECKING:
    from gaugecast.models.flood.fit import FloodFitter


class Parts(NamedTuple):
    """What a pooling model has: descriptors, spatial fields, a trend, and rounds of `refined`."""

    descriptors: bool = False
    fields: bool = False
    trend: bool = False
    refinements: int = 0


def _fitter(night: Night, without: Sequence[str]) -> "FloodFitter":
    from gaugecast.models.flood.fit import FloodFitter

    return night.once(FloodFitter, tuple(without))


class _FloodModel(FittedModel):
    kinds = ("flood",)
    #: What answers questions from its state.
    frequency: ClassVar[type[Frequency]] = Frequency

    def left_out(self, night: Night, station_ids: Sequence[str]) -> LeftOut:
        """The median of each station's record, whose years are all that is used of it."""
        fit = self.fit(night, station_ids)
        fitted = self.frequency(fit.state)
        rng, cases, made = np.random.default_rng(night.settings.seed), [], []
        for name in station_ids:
            years, flows = fitted.observed(name)
            if len(years):
                gev = fitted.gauged(name).gev(np.median(years))
                # The median of n values has the share Beta((n + 1)/2, (n + 1)/2) below it.
                shares = rng.beta((len(years) + 1) / 2, (len(years) + 1) / 2, gev.location.shape)
                made.append(Distribution.of_samples(gev.quantile(shares)[None]))
                cases.append((name, "median_annual_maximum", np.median(flows)))
        table = pd.DataFrame(cases, columns=["station_id", "variable", "observed"])
        return LeftOut(table, Distribution.stack(made, 1)[:, 0]).with_warnings_of(fit)


@dataclass
class MaxAndSmooth(_FloodModel):
    """Each site's GEV by maximum likelihood (see `maximise`), pooled by a latent Gaussian model (see
    `smooth`)."""

    parts: Parts
    frequency = PooledFrequency

    def fit(self, night: Night, without: Sequence[str] = ()) -> Forecast:
        return _fitter(night, without).by_site(self.name, self.parts)


class ResponseSurface(_FloodModel):
    """One regression for all maxima, on descriptors and splines of position: see `surface`."""

    frequency = SurfaceFrequency

    def fit(self, night: Night, without: Sequence[str] = ()) -> Forecast:
        return _fitter(night, without).response_surface(self.name)


class SiteWise(_FloodModel):
    """Each site's own GEV, which says nothing of another site."""

    leaves_out = False

    def fit(self, night: Night, without: Sequence[str] = ()) -> Forecast:
        return _fitter(night, without).by_site(self.name, None)


class Constant(_FloodModel):
    """One GEV for all sites."""

    frequency = ConstantFrequency

    def fit(self, night: Night, without: Sequence[str] = ()) -> Forecast:
        return _fitter(night, without).constant(self.name)


def frequency_of(model: str, state: State) -> Frequency:
    """The fit that the model of that name left. A plug-in's is taken to be of gauges alone."""
    found = model_named(model)
    return found.frequency(state) if isinstance(found, _FloodModel) else Frequency(state)


REFINED = MaxAndSmooth(Parts(descriptors=True, fields=True, trend=True, refinements=2))
PUBLISHED = MaxAndSmooth(Parts(descriptors=True, fields=True, trend=True))
NO_TREND = MaxAndSmooth(Parts(descriptors=True, fields=True))
NO_SPATIAL = MaxAndSmooth(Parts(descriptors=True))
NO_COVARIATES = MaxAndSmooth(Parts())
