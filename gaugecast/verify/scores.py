"""Proper scores (Gneiting and Raftery 2007, doi:10.1198/016214506000001437) and their summaries.

A missing observation gives a missing score, and summaries leave it out.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtr

from gaugecast.core.arrays import Array
from gaugecast.core.distribution import SCORES, Bernoulli, Distribution

#: The columns of `--out`, in order.
CASE_COLUMNS = (
    *("model", "station_id", "variable", "depth_m", "reference_date", "valid_date", "horizon"),
    *("year", "observed", "mean", "sd", "q05", "q25", "q50", "q75", "q95"),
)


def crps(forecast: Distribution, observed: ArrayLike) -> Array:
    """CRPS = 2 ∫ (1{y < Q(p)} − p)(Q(p) − y) dp, in the units of y. Lower is better.

    Q is piecewise linear in z = Φ⁻¹(p), so each piece a + bz integrates in closed form. For an
    outcome of 0 or 1 it is the Brier score, (p − y)².
    """
    y = np.broadcast_to(np.asarray(observed, float), forecast.mean.shape)
    if isinstance(forecast, Bernoulli):
        return (forecast.mean - y) ** 2
    slope = np.diff(forecast.quantiles, axis=-1) / np.diff(SCORES)
    offset = forecast.quantiles[..., :-1] - slope * SCORES[:-1] - y[..., None]
    edges = np.concatenate([[-12.0], SCORES[1:-1], [12.0]])

    def density(z: Array) -> Array:
        return np.exp(-0.5 * z**2) / np.sqrt(2 * np.pi)

    # ∫ p (Q − y) dp over all pieces, from ∫ Φφ dz = Φ²/2 and ∫ zΦφ dz = Φ(√2 z)/(2√π) − Φφ.
    first = ndtr(np.sqrt(2) * edges) / (2 * np.sqrt(np.pi)) - ndtr(edges) * density(edges)
    weighted = offset @ np.diff(ndtr(edges) ** 2 / 2) + slope @ np.diff(first)
    # ∫ (Q − y) dp over the part of each piece that lies above y.
    start = np.clip(forecast.normal_score(y)[0][..., None], edges[:-1], edges[1:])
    above = offset * (ndtr(edges[1:]) - ndtr(start)) + slope * (density(start) - density(edges[1:]))
    return 2 * (above.sum(-1) - weighted)


def log_score(forecast: Distribution, observed: ArrayLike) -> Array:
    """−ln f(y), with the density f in the reciprocal units of y. Lower is better."""
    if isinstance(forecast, Bernoulli):
        chance = 1 - np.abs(forecast.mean - np.asarray(observed, float))
        return -np.log(np.maximum(chance, np.finfo(float).eps))
    z, slope = forecast.normal_score(observed)
    return 0.5 * z**2 + 0.5 * np.log(2 * np.pi) + np.log(slope)


def scored(cases: pd.DataFrame, forecast: Distribution) -> pd.DataFrame:
    """`cases` (N rows, with `observed`) with the moments, quantiles and scores of `forecast` (N,)."""
    return cases.assign(**score_columns(forecast, cases["observed"].to_numpy()))


def score_columns(forecast: Distribution, observed: Array) -> dict[str, Array]:
    """The moments, quantiles and scores (N,) of `forecast` (N,), by the names of their columns."""
    return {
        "mean": forecast.mean,
        "sd": forecast.sd,
        **{f"q{p:02d}": forecast.quantile(p / 100) for p in (5, 25, 50, 75, 95)},
        "crps": crps(forecast, observed),
        "log_score": log_score(forecast, observed),
    }


def case_key(cases: pd.DataFrame) -> list[str]:
    """The columns that tell one model's cases apart."""
    names = ("station_id", "variable", "depth_m", "reference_date", "valid_date", "year")
    return [name for name in names if name in cases]


def shared_cases(cases: pd.DataFrame) -> pd.DataFrame:
    """The observed cases that every model forecast, so that scores can be compared."""
    cases = cases[cases["observed"].notna()]
    models = cases.groupby(case_key(cases), dropna=False, observed=True)["model"].transform("size")
    return cases[models == cases["model"].nunique()]


def binary_summary(cases: pd.DataFrame, by: Sequence[str]) -> pd.DataFrame:
    """Count, Brier and log score, mean probability and observed frequency, for outcomes of 0 or 1."""
    groups = cases[cases["observed"].notna()].groupby(list(by), observed=True, dropna=False)
    return groups.agg(
        cases=("crps", "size"),
        brier=("crps", "mean"),
        log_score=("log_score", "mean"),
        probability=("mean", "mean"),
        frequency=("observed", "mean"),
    )


def summary(cases: pd.DataFrame, by: Sequence[str]) -> pd.DataFrame:
    """Count, RMSE, MAE, CRPS, log score, coverage of the 50% and 90% intervals, and the 90%
    interval's width, for each group of scored cases."""
    cases = cases[cases["observed"].notna()]
    observed = cases["observed"]
    error = cases["mean"] - observed
    parts = cases[list(by)].assign(
        rmse=error**2,
        mae=error.abs(),
        crps=cases["crps"],
        log_score=cases["log_score"],
        coverage_50=observed.between(cases["q25"], cases["q75"]),
        coverage_90=observed.between(cases["q05"], cases["q95"]),
        width_90=cases["q95"] - cases["q05"],
    )
    groups = parts.groupby(list(by), observed=True, dropna=False)
    table = groups.mean()
    table["rmse"] = np.sqrt(table["rmse"])
    table.insert(0, "cases", groups.size())
    return table
