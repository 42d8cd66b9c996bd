"""The track record of published forecasts."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gaugecast.core.arrays import Array
from gaugecast.core.distribution import Distribution
from gaugecast.core.forecast import Scored, State
from gaugecast.core.kind import BASELINES
from gaugecast.verify.scores import crps

_SCORES = ("squared_error", "crps")
_INTERVALS = {"coverage_50": 0.5, "coverage_90": 0.9}
#: What is added up over nights, for each sensor and horizon. Reforecasts store them in this order.
_SUMS = [
    "cases",
    *_SCORES,
    *_INTERVALS,
    *(f"{s}_{whose}_{b}" for b in BASELINES for s in _SCORES for whose in ("beside", "of")),
]
#: What is left of a subtraction below this share of its term is rounding error.
_CANCELLED = 1e-10
#: Arrays `station_id`, `depth_m` (S,) and `sums` (S, H, len(_SUMS)).
Sums = State


def score_forecast(series: pd.DataFrame, forecast: Distribution, observed: Array) -> Scored:
    scores = np.stack(
        [forecast.mean - observed, crps(forecast, observed), forecast.rank(observed)], -1
    )
    return {
        "station_id": series["station_id"].to_numpy().astype(str),
        "depth_m": series["depth_m"].to_numpy(float),
        "scores": scores.astype(np.float32),
    }


def skill_table(
    nights: Sequence[Mapping[str, Scored]],
    model: str,
    by: Sequence[str],
    station_id: str | None = None,
    depth: float | None = None,
) -> pd.DataFrame:
    """Scores of `model`, and its skill over each baseline: 1 − its score / the baseline's, on the
    cases that both forecast. `by` is among station_id, depth_m and horizon."""
    return table_of_sums(skill_sums(nights, model, station_id, depth), by)


def skill_sums(
    nights: Iterable[Mapping[str, Scored]],
    model: str,
    station_id: str | None = None,
    depth: float | None = None,
) -> Sums:
    return added(_sums_of(night, model, station_id, depth) for night in nights if model in night)


def _sums_of(
    night: Mapping[str, Scored], model: str, station_id: str | None, depth: float | None
) -> Sums:
    own = selected(night[model], station_id, depth)
    keys, ours = _keys(own), own["scores"].astype(float)
    terms = _own_terms(ours)
    for baseline in BASELINES:
        theirs = _aligned(night.get(baseline), keys, ours.shape[1], station_id)
        terms |= _paired_terms(ours, theirs, baseline)
    sums = np.nan_to_num(np.stack([terms[name] for name in _SUMS], axis=-1))
    return {"station_id": own["station_id"], "depth_m": own["depth_m"], "sums": sums}


def selected(arrays: State, station_id: str | None, depth: float | None = None) -> State:
    """The rows of one station or depth, from arrays that have a row for each sensor."""
    kept = np.ones(len(arrays["station_id"]), bool)
    if station_id is not None:
        kept &= arrays["station_id"] == station_id
    if depth is not None:
        kept &= arrays["depth_m"] == depth
    return {name: array[kept] for name, array in arrays.items()}


def added(parts: Iterable[Sums]) -> Sums:
    """Sensor by sensor. A part may be `negated`, to take it out again."""
    sensors: dict[tuple[str, float], int] = {}
    totals = np.zeros((0, 0, len(_SUMS)))
    for part in parts:
        rows = [sensors.setdefault(key, len(sensors)) for key in _keys(part)]
        sums, horizons = part["sums"], part["sums"].shape[1]
        more = len(sensors) - len(totals), max(horizons - totals.shape[1], 0)
        if any(more):
            totals = np.pad(totals, [(0, more[0]), (0, more[1]), (0, 0)])
        new = totals[rows, :horizons] + sums
        totals[rows, :horizons] = np.where(np.abs(new) < _CANCELLED * np.abs(sums), 0, new)
    depths = np.array([depth for _, depth in sensors], float)
    return {
        "station_id": np.array([station_id for station_id, _ in sensors], str),
        "depth_m": np.where(np.isfinite(depths), depths, np.nan),
        "sums": totals,
    }


def negated(part: Sums) -> Sums:
    return {**part, "sums": -part["sums"]}


def table_of_sums(sums: Sums, by: Sequence[str]) -> pd.DataFrame:
    """As `skill_table` gives it."""
    horizons = sums["sums"].shape[1]
    labels = pd.DataFrame(
        [(*key, horizon + 1) for key in _keys(sums) for horizon in range(horizons)],
        columns=["station_id", "depth_m", "horizon"],
    ).assign(all=0)
    total = pd.DataFrame(sums["sums"].reshape(-1, len(_SUMS)), columns=_SUMS)
    total = total.groupby([labels[name] for name in by or ["all"]]).sum()
    table = _statistics(total[total["cases"] > 0])
    return table.reset_index(drop=not by).replace([np.inf, -np.inf], np.nan)


def _own_terms(scores: Array) -> dict[str, NDArray[Any]]:
    """What each case (S, H) adds to the model's own sums. An observation y lies in the central
    interval of probability p if |F(y) − ½| ≤ p/2."""
    error, score, pit = np.moveaxis(scores, -1, 0)
    covered = {name: np.abs(pit - 0.5) <= level / 2 for name, level in _INTERVALS.items()}
    return {"cases": np.isfinite(error), "squared_error": error**2, "crps": score, **covered}


def _paired_terms(ours: Array, theirs: Array, baseline: str) -> dict[str, NDArray[Any]]:
    """The same for the model and a baseline, on the cases that both forecast."""
    our_error, our_crps, _ = np.moveaxis(ours, -1, 0)
    their_error, their_crps, _ = np.moveaxis(theirs, -1, 0)
    both = np.isfinite(our_error + their_error)
    terms = {
        f"squared_error_beside_{baseline}": our_error**2,
        f"squared_error_of_{baseline}": their_error**2,
        f"crps_beside_{baseline}": our_crps,
        f"crps_of_{baseline}": their_crps,
    }
    return {name: np.where(both, term, 0) for name, term in terms.items()}


def _statistics(total: pd.DataFrame) -> pd.DataFrame:
    mean = total.div(total["cases"], axis=0)
    table = mean[["crps", *_INTERVALS]].assign(cases=total["cases"].astype(int))
    table.insert(0, "rmse", np.sqrt(mean["squared_error"]))
    for baseline in BASELINES:
        ratio = {
            score: total[f"{score}_beside_{baseline}"] / total[f"{score}_of_{baseline}"]
            for score in _SCORES
        }
        table[f"rmse_skill_{baseline}"] = 1 - np.sqrt(ratio["squared_error"])
        table[f"crps_skill_{baseline}"] = 1 - ratio["crps"]
    return table


def _keys(arrays: State) -> list[tuple[str, float]]:
    depths = np.nan_to_num(arrays["depth_m"].astype(float), nan=-np.inf)
    return list(zip(arrays["station_id"].tolist(), depths.tolist(), strict=True))


def _aligned(
    scored: Scored | None, keys: list[tuple[str, float]], horizons: int, station_id: str | None
) -> Array:
    """`scores` for the sensors `keys`, NaN where there are none."""
    if scored is None or not keys:
        return np.full((len(keys), horizons, 3), np.nan)
    own = selected(scored, station_id)
    row = {key: place for place, key in enumerate(_keys(own))}
    scores = np.concatenate([own["scores"], np.full((1, horizons, 3), np.nan)])
    return scores[[row.get(key, -1) for key in keys]]
