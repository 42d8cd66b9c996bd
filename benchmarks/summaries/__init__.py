"""The manual's tables that gather cells from the results of several parts."""

from collections.abc import Callable

from benchmarks.common import Rows
from benchmarks.summaries import headlines, lake_variables, lakes, rivers

SUMMARIES: dict[str, Callable[[], Rows]] = {
    "Headlines": headlines.headlines,
    "Lakes' RMSE": lakes.lake_rmse,
    "Lakes' intervals": lakes.lake_intervals,
    "Published lake models": lakes.published_lake_models,
    "Oxygen and chlorophyll": lake_variables.concentrations,
    "Oxygen's parts": lake_variables.oxygen_parts,
    "Ice": lake_variables.ice,
    "Rivers beside their rivals": rivers.beside_rivals,
    "Rivers' efficiencies": rivers.efficiencies,
    "Peaks": rivers.peaks,
    "Gaps": rivers.gaps,
    "The published river model": rivers.published,
    "Gauges left out": rivers.left_out,
}
