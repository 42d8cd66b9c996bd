"""What a model returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gaugecast.core.arrays import Array
from gaugecast.core.distribution import Distribution
from gaugecast.core.losses import Loss

#: Named arrays from which a kind answers later questions without refitting. No object arrays.
State = Mapping[str, NDArray[Any]]
#: Arrays `station_id`, `depth_m` (S,) and `scores` (S, H, 3): error, CRPS and F(observed).
Scored = Mapping[str, NDArray[np.generic]]


@dataclass(frozen=True)
class Dependence:
    """A station's errors as a Gaussian copula: the correlation between `horizons` (H, H) times that
    between `depths` (S, S), where a station has several."""

    horizons: Array
    depths: Array | None = None


@dataclass(frozen=True)
class Forecast:
    """One model's forecast of every sensor of a network, for horizons 1 to H.

    `series` has S rows of `station_id` (str) and `depth_m` (NaN where there is none), and
    `distribution` has shape (S, H), finite throughout: a sensor that cannot be forecast is left out
    of `series`, with the reason in `station_warnings`. Warnings are sentences for the reader of the
    forecast. `diagnostics` holds plain JSON values. `losses` are what it had to do without; the
    night adds their sentences to the warnings. `weather_issued_at` (UTC, without a zone) names the
    weather forecast that it used. `state` serves later questions about this forecast, and `carried`
    is handed to the same model on the next night.
    """

    model: str
    reference_date: date
    series: pd.DataFrame
    distribution: Distribution
    warnings: Sequence[str] = ()
    station_warnings: Mapping[str, Sequence[str]] = field(default_factory=dict)
    diagnostics: Mapping[str, Any] = field(default_factory=dict)
    state: State = field(default_factory=dict)
    dependence: Dependence | None = None
    losses: Sequence[Loss] = ()
    weather_issued_at: datetime | None = None
    carried: State = field(default_factory=dict)

    @property
    def horizons(self) -> NDArray[np.int64]:
        return np.arange(1, self.distribution.mean.shape[1] + 1)

    @property
    def valid_dates(self) -> NDArray[np.datetime64]:
        return np.datetime64(self.reference_date) + self.horizons


@dataclass(frozen=True)
class Estimate:
    """A `distribution` of shape (T,) at one place on `dates` (T,), past or future."""

    dates: NDArray[np.datetime64]
    distribution: Distribution
    warnings: Sequence[str] = ()


@dataclass(frozen=True)
class LeftOut:
    """Predictions at stations that the fit never saw.

    `cases` has N rows with `station_id`, `observed` and whichever of `variable`, `reference_date`,
    `valid_date`, `horizon` and `year` apply; `distribution` has shape (N,), in the same units. The
    warnings are the fit's, as in a `Forecast`.
    """

    cases: pd.DataFrame
    distribution: Distribution
    warnings: Sequence[str] = ()
    station_warnings: Mapping[str, Sequence[str]] = field(default_factory=dict)

    def with_warnings_of(self, fit: Forecast) -> "LeftOut":
        return replace(self, warnings=fit.warnings, station_warnings=fit.station_warnings)


@dataclass(frozen=True)
class Outlook:
    """A `distribution` (S, T) of `variable` at S stations, in the years or months that start on
    `dates` (T,). The `default` variable is the one that is given when none is named."""

    variable: str
    unit: str
    station_ids: Sequence[str]
    dates: NDArray[np.datetime64]
    distribution: Distribution
    warnings: Sequence[str] = ()
    default: bool = True
