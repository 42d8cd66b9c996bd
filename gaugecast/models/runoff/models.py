"""The runoff models: the two-field model of Roksvåg, Steinsland and Engeland (2021), two variants
and a baseline.

    qⱼ(u) = β + c(u) + βⱼ + xⱼ(u),    Qⱼ(A) = ∫_A qⱼ(u) du / |A|

for the runoff q at the point u in year j, and Q of the catchment A, both in m/year. The API loads this
too, so fitting is imported on use.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from gaugecast.core.distribution import Distribution
from gaugecast.core.forecast import Forecast, LeftOut
from gaugecast.models.protocol import FittedModel, Night

if TYPE_CHECKING:
    from gaugecast.models.runoff.fit import RunoffFitter


def last_whole_year(day: date) -> int:
    return day.year - ((day.month, day.day) != (12, 31))


def _fitter(night: Night, without: Sequence[str]) -> "RunoffFitter":
    from gaugecast.models.runoff.fit import RunoffFitter

    return night.once(RunoffFitter, tuple(without))


class _RunoffModel(FittedModel):
    kinds = ("runoff",)

    def left_out(self, night: Night, station_ids: Sequence[str]) -> LeftOut:
        rows = night.inputs["runoff"].dropna(subset="runoff_m_per_year")
        late = rows["year"] > last_whole_year(night.reference_date)
        rows = rows[rows["station_id"].isin(station_ids) & ~late].rename(
            columns={"runoff_m_per_year": "observed"}
        )
        cases = (
            rows[["station_id", "year", "observed"]]
            .astype({"station_id": str})
            .reset_index(drop=True)
        )
        if cases.empty:
            return LeftOut(cases, Distribution.normal([], []))
        return self._predict(night, station_ids, cases)

    def _predict(self, night: Night, without: Sequence[str], cases: pd.DataFrame) -> LeftOut:
        raise NotImplementedError


@dataclass
class TwoField(_RunoffModel):
    """A climatic and a yearly field (see `two_field`). In both variants the climate has a fine-grained
    part too. In "root" the fields are of √runoff (see `root`), and in "scaled" they grow with a
    region's wetness."""

    variant: Literal["root", "scaled", "published"]

    def fit(self, night: Night, without: Sequence[str] = ()) -> Forecast:
        fitter = _fitter(night, without)
        if self.variant == "root":
            return fitter.fit_root(self.name)
        return fitter.fit(self.name, by_wetness=self.variant == "scaled")

    def _predict(self, night: Night, without: Sequence[str], cases: pd.DataFrame) -> LeftOut:
        fit = self.fit(night, without)
        (row, ids), (column, years) = (
            pd.factorize(cases[n], use_na_sentinel=False) for n in ("station_id", "year")
        )
        made = (
            _fitter(night, without)
            .surface(fit)
            .catchments(list(ids), [None if np.isnan(y) else int(y) for y in years], as_read=True)
        )
        return LeftOut(cases, made[row, column]).with_warnings_of(fit)


class InverseDistance(_RunoffModel):
    """For cross-validation alone: see `inverse_distance`."""

    def _predict(self, night: Night, without: Sequence[str], cases: pd.DataFrame) -> LeftOut:
        fitter = _fitter(night, without)
        made = fitter.inverse_distance(cases["station_id"], cases["year"])
        return LeftOut(cases, made, fitter.warnings)


ROOT = TwoField("root")
SCALED = TwoField("scaled")
PUBLISHED = TwoField("published")
