"""The tables of lake temperature."""

from benchmarks.common import Rows
from benchmarks.summaries.cells import percent, rounded, row

_RANGES = "The range of the default's scores"
_LAKES = {
    "fcre": "Falling Creek with ensembles",
    "fcre-later": "Falling Creek without",
    "feeagh": "Feeagh",
    "erken": "Erken",
    "mendota": "Mendota",
}


def lake_rmse() -> Rows:
    days, rows = ["1", "3", "7", "14", "16", "30"], []
    for part, name in _LAKES.items():
        for title, model in ((name, "gpbc-state"), ("", "anomaly")):
            rmse = row(part, "rmse", model)
            rows.append([title, f"`{model}`", *(rounded(rmse[day]) for day in days)])
        errors = (row(part, "Less anomaly's scores", day)["rmse_se"] for day in days)
        rows.append(["", "Standard error of the difference", *map(rounded, errors)])
    return [["Lake", "Days ahead", *days], *rows]


def lake_intervals() -> Rows:
    def beside_anomaly(part: str, score: str) -> str:
        own, rival = (rounded(row(part, score, name)["7"]) for name in ("gpbc-state", "anomaly"))
        return f"{own} ({rival})"

    def coverage(part: str, group: str) -> str:
        found = row(part, _RANGES, f"coverage_90 by {group}")
        return " to ".join(map(percent, found.values()))

    head = ["Part", "CRPS at 7 days", "Width at 7 days", "Coverage by horizon", "By season"]
    return [[*head, "By depth", "RMSE ÷ `anomaly`'s, at worst"]] + [
        [
            f"`{part}`",
            *(beside_anomaly(part, score) for score in ("crps", "width_90")),
            *(coverage(part, group) for group in ("horizon", "season", "depth_m")),
            rounded(row(part, _RANGES, "RMSE ÷ anomaly's, by horizon")["most"]),
        ]
        for part in (*_LAKES, "feeagh-short", "erken-short")
    ]


def published_lake_models() -> Rows:
    days, rows = ["1", "7", "14", "30"], []
    for model in ("gpbc-state", "gpbc", "gpbc-no-phi", "gpglm", "glm", "ogp", "anomaly"):
        rmse, crps, cover = (
            row("fcre-published", score, model) for score in ("rmse", "crps", "coverage_90")
        )
        cells = [f"{rounded(rmse[d])} / {rounded(crps[d])} / {percent(cover[d])}" for d in days]
        rows.append([f"`{model}`", *cells])
    return [["Days ahead", *days], *rows]
