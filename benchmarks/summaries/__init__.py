"""The manual's tables that gather cells from the results of several parts."""

from collections.abc import Callable

from benchmarks.common import Rows
from benchmarks.summaries import headlines, lakes

SUMMARIES: dict[str, Callable[[], Rows]] = {
    "Headlines": headlines.headlines,
    "Lakes' RMSE": lakes.lake_rmse,
    "Lakes' intervals": lakes.lake_intervals,
    "Published lake models": lakes.published_lake_models,
}
