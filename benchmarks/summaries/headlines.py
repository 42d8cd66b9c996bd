"""The README's table."""

import math

from benchmarks.common import Rows
from benchmarks.summaries.cells import rounded, row


def headlines() -> Rows:
    """Each default beside the strongest simple rival on the same cases."""
    lake, usual = (row("fcre", "rmse", name)["7"] for name in ("gpbc-state", "anomaly"))
    river, unchanged = (
        100 * float(row("germany-no-overlap", "RMSE in m", name)["1"])
        for name in ("nngp-gauge", "persistence")
    )
    flood, regression = (
        row("flood-medians", "Median annual flood", name)["Typical error, %"]
        for name in ("`max-and-smooth-refined`", "Regression corrected by nearby gauges")
    )
    runoff, nearby = (
        row("austria", "Left-out catchments", name)["RMSE, m/year"]
        for name in ("`two-field-root`", "`inverse-distance`")
    )
    nitrogen = row("geum", "RMSE 1, 2 and 3 months ahead", "total_nitrogen")
    # An error of e in the logarithm is one of a factor exp(e).
    quality, normal = (
        math.expm1(float(nitrogen[name].split(",")[0])) for name in ("stam-stream", "anomaly")
    )
    return [
        ["What is predicted", "Gaugecast's error", "The strongest simple rival's"],
        [
            "Lake temperature a week ahead, at Falling Creek with weather ensembles",
            f"{rounded(lake)} °C",
            f"{rounded(usual)} °C: the season's normal, plus part of today's departure from it",
        ],
        [
            "River level a day ahead, at 292 German gauges on 19 dates",
            f"{river:.1f} cm",
            f"{unchanged:.1f} cm: today's level",
        ],
        [
            "The median annual flood where there is no gauge, at 524 UK stations",
            f"{flood}%",
            f"{regression}%: a regression, corrected by nearby gauges",
        ],
        [
            "Runoff where there is no gauge, in 57 Austrian catchments",
            f"{1000 * float(runoff):.0f} mm a year",
            f"{1000 * float(nearby):.0f} mm: the neighbours' mean, weighted by distance",
        ],
        [
            "Total nitrogen a month ahead, at 50 stations on the Geum",
            f"{quality:.0%}",
            f"{normal:.0%}: the month's normal, plus part of the last departure from it",
        ],
    ]
