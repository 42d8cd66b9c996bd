"""The tables of oxygen, chlorophyll and ice."""

from benchmarks.common import Rows
from benchmarks.summaries.cells import percent, rounded, row
from gaugecast.core.kind import BASELINES


def concentrations() -> Rows:
    days, rows = ["1", "3", "7", "14", "30"], []
    for period, name in {
        "fcre-oxygen": "fcre oxygen, mg/L, 2021-06-11 to 2022-06-10",
        "fcre-chla": "fcre chlorophyll, µg/L, the same dates",
        "mendota-oxygen": "Mendota oxygen at 1 m, 2016-04-01 to 2017-11-15",
    }.items():
        part = f"oxygen-{period}-daily"
        for title, score in ((name, "rmse"), ("", "crps")):
            own, *rivals = (row(part, score, model) for model in ("lag-regression", *BASELINES))
            best = (min((rival[day] for rival in rivals), key=float) for day in days)
            rows.append([title, score.upper(), *(rounded(own[day]) for day in days)])
            rows.append(["", "The best baseline's", *map(rounded, best)])
        cover = row(part, "coverage_90", "lag-regression")
        rows.append(["", "90% intervals cover", *(percent(cover[day]) for day in days)])
    return [["Data", "Days ahead", *days], *rows]


def oxygen_parts() -> Rows:
    def change(period: str, part: str) -> str:
        share = row(f"oxygen-{period}", "Over all horizons", part)["rmse ÷ whole"]
        return f"{float(share) - 1:+.1%}".replace("-", "−")

    parts = "the forecast, for relaxing to normals", "any change of temperature"
    return [["Taken out", "fcre, every 9th date", "Mendota at 1 m, every 20th"]] + [
        [part.capitalize(), change("fcre-oxygen", part), change("mendota-oxygen", part)]
        for part in (*parts, "stratification", "saturation", "all temperatures")
    ]


def ice() -> Rows:
    rows = []
    for lake, name in {
        "mendota": "Mendota, 2012/13 to 2016/17, 150 dates",
        "erken": "Erken, 2008/09 to 2015/16, 240 dates",
    }.items():
        for model in ("ice-budget", "without ice.csv", *BASELINES):
            label = "The same without `ice.csv`" if " " in model else f"`{model}`"
            brier = row(f"ice-{lake}", "Brier scores", model).values()
            rows.append([name if model == "ice-budget" else "", label, *brier])
    return [["Lake and winters", "Days ahead", "1", "7", "14", "30"], *rows]
