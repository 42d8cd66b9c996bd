"""The water-quality models: the STAM of the paper that the package names, and two variants.

    yᵢₜ = sᵢ + fₜ + eᵢₜ,    eᵢₜ ~ N(0, R)

for the V variables y at station i in month t, with effects s along the streams and f through time. The
API loads this too, so fitting is imported on use.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gaugecast.core.arrays import Rows
from gaugecast.core.distribution import Distribution
from gaugecast.core.forecast import Forecast, LeftOut
from gaugecast.models.protocol import FittedModel, Model, Night
from gaugecast.models.quality.predictions import Predictions
from gaugecast.models.quality.samples import in_own_unit, known_by, monthly, with_limits


@dataclass
class Stam(FittedModel):
    """Effects of station and month on a stream network (see `mixed`). If `correlated`, so are the
    variables' errors. `full` adds the further covariances of `kernels`, and errors that last."""

    correlated: bool
    full: bool
    kinds = ("quality",)

    def fit(self, night: Night, without: Sequence[str] = ()) -> Forecast:
        from gaugecast.models.quality.fit import QualityFitter

        fitter = night.once(QualityFitter, tuple(without))
        return fitter.fit(self.name, correlated=self.correlated, full=self.full)

    def left_out(self, night: Night, station_ids: Sequence[str]) -> LeftOut:
        """Each month and variable that a station has measured, from the other stations alone."""
        fit = self.fit(night, station_ids)
        fitted = Predictions(fit.state)
        return _left_out(
            night,
            station_ids,
            fitted.variables,
            lambda ids, months, variable: fitted.predict(
                fitted.stations(ids), months, fitted.column(variable)
            ),
        ).with_warnings_of(fit)


class GrandMean(Model):
    """The mean and the sd of a variable's monthly values at all other stations, as it is modelled."""

    kinds = ("quality",)
    leaves_out = True

    def left_out(self, night: Night, station_ids: Sequence[str]) -> LeftOut:
        samples = known_by(night.inputs["samples"], night.reference_date)
        others = monthly(
            with_limits(samples[~samples["station_id"].isin(station_ids)]), night.settings.linear
        )
        varied = [name for name in others.values if others.values[name].std() > 0]

        def predict(ids: list[str], months: Rows, variable: str) -> Distribution:
            values, everywhere = others.values[variable], np.ones((len(ids), len(months)))
            logged = others.logged[others.values.columns.get_loc(variable)]
            return in_own_unit(values.mean() * everywhere, values.std() * everywhere, logged)

        chosen = [name for name in varied if name in (night.settings.variables or varied)]
        return _left_out(night, station_ids, chosen, predict)


def _left_out(
    night: Night,
    station_ids: Sequence[str],
    variables: Sequence[str],
    predict: Callable[[list[str], Rows, str], Distribution],
) -> LeftOut:
    """The stations' measured values of `variables`, but for the covariates, beside their predictions."""
    samples = known_by(night.inputs["samples"], night.reference_date)
    scored = set(variables) - {*night.settings.varying_covariates}
    wanted = samples["station_id"].isin(station_ids) & samples["variable"].isin(scored)
    measured = (samples["below"] != 1) & (samples["above"] != 1) & samples["value"].notna()
    if (samples := samples[wanted & measured]).empty:
        return LeftOut(
            pd.DataFrame({"station_id": [], "observed": []}), Distribution.normal([], [])
        )
    truth = monthly(samples, night.settings.linear).measured()
    (row, ids), (step, months) = (pd.factorize(truth.index.get_level_values(k)) for k in (0, 1))
    cases, made = [], []
    for variable, values in truth.items():
        seen = values.notna().to_numpy()
        made.append(predict(list(ids), months.to_numpy(), variable)[row[seen], step[seen]])
        about = {
            "station_id": ids[row],
            "variable": variable,
            "valid_date": months.to_numpy()[step].astype("M8[M]"),
            "observed": values.to_numpy(),
        }
        cases.append(pd.DataFrame(about)[seen])
    return LeftOut(pd.concat(cases, ignore_index=True), Distribution.joined(made))


STREAM = Stam(correlated=True, full=True)
PUBLISHED = Stam(correlated=True, full=False)
UNIVARIATE = Stam(correlated=False, full=False)
