"""Historic floods as censored observations.

In a period with a perception threshold h, every annual maximum above h is known. So each of its years
outside the gauged record adds to a site's log likelihood

    ln f(y) for a peak y ≥ h,    ln(1 − F(h)) for a peak of unknown size,    ln F(h) without a peak

where f and F are the density and distribution function of that year's GEV.
"""

from dataclasses import dataclass
from datetime import date
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gaugecast.core.arrays import Array, Rows
from gaugecast.core.inputs import Inputs
from gaugecast.models.flood.gev import Gev
from gaugecast.models.flood.maxima import Maxima, ended, last_ended_year
from gaugecast.models.flood.tables import FloodSettings, is_historic

#: By judgement, earlier years are taken to be like this one. The steepest trend that the model allows
#: would bring the location to zero in 1850.
_TREND_BEGINS = 1900
#: By judgement, the level of Fisher's exact test at which a period has too few peaks to be complete.
_INCOMPLETE_BELOW = 1e-3


@dataclass(frozen=True)
class History:
    """A row (m,) for each censored year, at the `site` of that number. `peak` is in m³/s: NaN where
    the flow stayed under the `threshold`, and infinite where it passed it by an unknown amount."""

    site: NDArray[np.int64]
    year: NDArray[np.int64]
    threshold: Array
    peak: Array

    @classmethod
    def none(cls) -> Self:
        return cls(np.empty(0, int), np.empty(0, int), np.empty(0), np.empty(0))

    def at(self, sites: Rows) -> "History":
        """Of those `sites`, in ascending order, which are numbered anew from 0."""
        kept = np.isin(self.site, sites)
        numbers = np.searchsorted(sites, self.site[kept])
        return History(numbers, self.year[kept], self.threshold[kept], self.peak[kept])

    def gev(self, eta: Array) -> Gev:
        """Each year's, from `eta` (..., m or 1, 4)."""
        return Gev.of(eta, np.maximum(self.year, _TREND_BEGINS))

    def log_likelihood(self, eta: Array) -> Array:
        """Each year's (..., m)."""
        gev = self.gev(eta)
        with np.errstate(divide="ignore"):
            censored = np.where(
                np.isnan(self.peak),
                gev.log_cdf(self.threshold),
                np.log(gev.exceedance(self.threshold)),
            )
        sized = np.isfinite(self.peak)
        return np.where(sized, gev.log_density(np.where(sized, self.peak, 0)), censored)


def history_of(
    inputs: Inputs, maxima: Maxima, reference_date: date, settings: FloodSettings
) -> tuple[History, dict[str, list[str]]]:
    """The censored years that have ended by the reference date, and by station what was not used."""
    rows = ended(inputs["annual_maxima"], reference_date, settings)
    historic, last = is_historic(rows), last_ended_year(reference_date, settings)
    periods = inputs["perception_thresholds"]
    periods = periods[periods["first_year"] <= last]
    told = {*rows["station_id"][historic], *periods["station_id"]}
    parts, notes = [History.none()], {}
    for site, name in enumerate(inputs["stations"]["station_id"]):
        if name not in told:
            continue
        if not maxima.usable[site]:
            notes[name] = ["Its historic floods are not used without a gauged record to fit."]
            continue
        own = rows["station_id"] == name
        gauged = pd.Series(maxima.flows[site], maxima.years).dropna()
        peaks = rows[own & historic].set_index("water_year")["flow_m3s"].fillna(np.inf)
        # A gauged year without a flow is a gap, of which the threshold says nothing.
        taken = [*gauged.index, *rows["water_year"][own & ~historic]]
        spans = periods[periods["station_id"] == name]
        spans = spans.assign(last_year=spans["last_year"].clip(upper=last))
        found, remarks = _of_site(site, spans, peaks, gauged.to_numpy(), taken)
        parts += found
        if remarks:
            notes[name] = remarks
    columns = zip(*(vars(part).values() for part in parts), strict=True)
    return History(*map(np.concatenate, columns)), notes


def _of_site(
    site: int, periods: pd.DataFrame, peaks: pd.Series, gauged: Array, taken: list[int]
) -> tuple[list[History], list[str]]:
    """`peaks` are by water year, and `taken` are the years of the gauged record."""
    # Every job imports this module, and few of them need the half second that this import takes.
    from scipy.stats import hypergeom

    parts, notes = [], []
    unused = peaks.index.difference(taken)
    for first, last, threshold in periods[["first_year", "last_year", "threshold_m3s"]].to_numpy():
        years = np.setdiff1d(np.arange(first, last + 1), taken).astype(int)
        own, span = peaks.reindex(years).to_numpy(), f"{first:.0f} to {last:.0f}"
        unused = unused.difference(years)
        passed, lately = (own >= threshold).sum(), (gauged >= threshold).sum()
        if not len(years):
            continue
        # A threshold set too low says that floods used to be small, and would lower every return level.
        chance = hypergeom.cdf(passed, len(years) + len(gauged), passed + lately, len(years))
        if chance < _INCOMPLETE_BELOW:
            notes.append(
                f"The period {span} is not used: {passed} of its {len(years)} years passed "
                f"{threshold:g} m³/s, but {lately} of {len(gauged)} gauged years did. Add the "
                "missing peaks, or raise the threshold."
            )
            continue
        if small := (own < threshold).sum():
            notes.append(
                f"{small} historic peak(s) of {span} are under the threshold of {threshold:g} m³/s, "
                "and count only as years that did not reach it."
            )
        sites, thresholds = np.full(len(years), site), np.full(len(years), threshold)
        parts.append(History(sites, years, thresholds, np.where(own >= threshold, own, np.nan)))
    if len(unused):
        notes.append(
            f"{len(unused)} historic peak(s) are not used, since no perception threshold covers "
            "them. Add their period to perception_thresholds."
        )
    return parts, notes
