"""What each model's name stands for, in one line for a reader who is no statistician."""

from gaugecast.core import entry_points
from gaugecast.core.entry_points import MODELS
from gaugecast.models.registry import model_named

#: Kept apart from the models so that listing them loads none. docs/models.md has the equations.
_OWN = {
    "persistence": "A baseline: things stay as they were at the last reading.",
    "climatology": "A baseline: what is usual for the time of year, whatever today is like.",
    "anomaly": "A baseline: what is usual for the time of year, plus a share of the last "
    "reading's departure from it.",
    "gpbc-state": "Regressions on the lake's latest readings and, where it can be run, on the lake "
    "simulator GLM. Despite its name, it holds no Gaussian process.",
    "gpbc": "A statistical imitation of the lake simulator GLM, corrected for its bias "
    "(Holthuijzen et al. 2024).",
    "gpbc-no-phi": "A statistical imitation of the lake simulator GLM, corrected for its bias but "
    "blind to the last days' water temperature.",
    "gpglm": "A statistical imitation of the lake simulator GLM, with its bias left in.",
    "glm": "The lake simulator GLM, run for each member of a weather ensemble and not corrected.",
    "ogp": "The usual temperature for the day and depth, smoothed by a Gaussian process. It uses "
    "no weather.",
    "ice-budget": "A simple heat budget that freezes and thaws the lake from air temperature and "
    "the season's sunshine.",
    "lag-regression": "A regression for the change in oxygen or chlorophyll since each depth's "
    "last reading.",
    "nngp-gauge": "A regression for each gauge on its latest readings, nearby gauges and any rain, "
    "helped in long records by a rainfall-runoff model and small neural networks.",
    "nngp": "One model for all gauges, in which a level follows yesterday's level and rain and "
    "nearby gauges err together (Nagahama et al. 2024).",
    "idw": "A baseline for ungauged places: the neighbours' departures from their means, weighted "
    "by nearness.",
    "max-and-smooth-refined": "Each gauge's annual maxima, pooled with those of similar and nearby "
    "catchments, with corrections for short records.",
    "max-and-smooth": "Each gauge's annual maxima, pooled with those of similar and nearby "
    "catchments (Jóhannesson et al. 2022).",
    "no-trend": "Annual maxima pooled between similar and nearby catchments, with no change over the "
    "years.",
    "no-spatial": "Annual maxima pooled by catchment descriptors alone, with no trend.",
    "no-covariates": "Annual maxima pooled between all gauges, with no descriptors, positions or trend.",
    "response-surface": "One regression on descriptors and position, for comparison only: its "
    "intervals are far too narrow.",
    "site-wise": "An extreme-value distribution fitted to each gauge's own annual maxima alone.",
    "constant": "A baseline: one flood distribution for every site, whatever its size.",
    "two-field-root": "A long-term map of runoff plus each year's own pattern, fitted on the "
    "square root so that runoff is never negative.",
    "two-field-scaled": "A long-term map of runoff plus each year's own pattern, which varies more "
    "where it is wetter. With a single year its intervals are too narrow.",
    "two-field": "A long-term map of runoff plus each year's own pattern (Roksvåg et al. 2021).",
    "inverse-distance": "A baseline: the other gauges' runoff in that year, weighted by nearness.",
    "stam-stream": "Season, trend and a pattern along the streams, fitted to all sampled variables "
    "together.",
    "stam": "The published model: a curve in time and a pattern along the streams, fitted to all "
    "sampled variables together.",
    "stam-univariate": "A curve in time and a pattern along the streams, fitted to each sampled "
    "variable alone.",
    "grand-mean": "A baseline: the mean of all other stations and months.",
}


def model_descriptions() -> dict[str, str]:
    """Of every installed model. A plug-in's is its `description`, and may be empty."""
    return {
        name: model_named(name).description if entry_points.is_plugin(MODELS, name) else _OWN[name]
        for name in entry_points.installed(MODELS)
    }
