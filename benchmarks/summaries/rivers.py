"""The tables of rivers."""

from collections.abc import Iterable

from benchmarks.common import Rows
from benchmarks.summaries.cells import percent, rounded, row

_DEFAULT, _DAYS = "nngp-gauge", ("1", "3", "7")
_PERIODS = {
    "camels": "US flow, 2011-10-01 to 2013-09-23",
    "camels-perfect": "An upper bound: the same, given the coming rain and air",
    "fcre-weir": "Falling Creek's flow with GEFS, 2019-01-01 to 2020-10-31",
    "pemigewasset": "Pemigewasset's flow with GraphCast, 2017-01-01 to 2017-12-20",
    "us-temperature": "US water temperature, 2019-10-01 to 2020-09-23",
    "germany": "German level, 292 gauges, 2020-01-01 to 2020-12-28",
    "ireland": "Irish level, 32 gauges, 2019-12-20 to 2020-01-24",
}
_EFFICIENCY = "The median gauge's efficiency, and high water"


def _span(shares: Iterable[str]) -> str:
    ordered = sorted(shares, key=float)
    return " to ".join(dict.fromkeys([percent(ordered[0]), percent(ordered[-1])]))


def beside_rivals() -> Rows:
    def shares(part: str, model: str) -> str:
        found = row(part, "RMSE as a share of persistence's", model)
        return " / ".join(rounded(found[day]) for day in _DAYS)

    return [["Data and period", f"`{_DEFAULT}`", "LightGBM", "LSTM"]] + [
        [f"{name} (`{part}`)", *(shares(part, model) for model in (_DEFAULT, "lightgbm", "lstm"))]
        for part, name in _PERIODS.items()
    ]


def efficiencies() -> Rows:
    def beside_lightgbm(part: str, day: str, *scores: str, digits: int = 2) -> str:
        own, rival = (
            " / ".join(rounded(row(part, _EFFICIENCY, model, day)[s], digits) for s in scores)
            for model in (_DEFAULT, "lightgbm")
        )
        return f"{own} ({rival})"

    head = ["Part", "NSE, day 1", "KGE, day 1", "NSE, day 7"]
    head += ["High water on day 3: hits / misses / false alarms"]
    return [[*head, "90% intervals cover, by horizon", "From the top tenth"]] + [
        [
            f"`{part}`",
            beside_lightgbm(part, "1", "nse"),
            beside_lightgbm(part, "1", "kge"),
            beside_lightgbm(part, "7", "nse"),
            beside_lightgbm(part, "3", "hits", "misses", "false_alarms", digits=0),
            _span(row(part, "The default model", "coverage_90").values()),
            _span(row(part, "From a gauge's top tenth", "coverage_90").values()),
        ]
        for part in _PERIODS
    ]


def peaks() -> Rows:
    names = {"level_max": "On `level_max`", "level": "On the daily mean"}
    return [["Days ahead", *_DAYS]] + [
        [name, *(row("peaks", "Brier scores", label)[day] for day in _DAYS)]
        for label, name in (names | {"climatology": "A constant 5%"}).items()
    ]


def gaps() -> Rows:
    rows = []
    for part, name in {
        "germany-full": "Germany, every 20th date",
        "germany-quarter": "Without a quarter of its readings",
        "ireland-no-sundays": "Ireland without Sundays",
    }.items():
        share, cover = (
            row(f"gaps-{part}", "A fallback stood in", score)
            for score in ("RMSE ÷ persistence's", "coverage_90")
        )
        cells = (f"{rounded(share[day])} / {percent(cover[day])}" for day in _DAYS)
        rows.append([f"{name} (`{part}`)", *cells])
    return [["Days ahead", *_DAYS], *rows]


def published() -> Rows:
    rows = []
    for part, name in {
        "germany-published": "Germany, every 20th date",
        "ireland-published": "Ireland",
    }.items():
        for title, model in ((f"{name} (`{part}`)", _DEFAULT), ("", "nngp"), ("", "persistence")):
            rmse, crps = (row(part, score, model) for score in ("rmse", "crps"))
            rows.append([title, f"`{model}`", *(f"{rmse[day]} / {crps[day]}" for day in _DAYS)])
    return [["Data", "Days ahead", *_DAYS], *rows]


def left_out() -> Rows:
    def scores(name: str, model: str) -> str:
        found = row("left-out", "Ten folds", name, model)
        return f"{found['crps']} / {percent(found['coverage_90'])}"

    models = _DEFAULT, "nngp", "idw"
    return [["", *(f"`{model}`" for model in models)]] + [
        [name.title(), *(scores(name, model) for model in models)]
        for name in ("germany", "ireland")
    ]
