"""The accuracy of the flood models."""

from datetime import date

import numpy as np
import pandas as pd

from benchmarks.common import reference, show
from gaugecast.core.geography import distances_km, on_sphere
from gaugecast.core.inputs import Inputs
from gaugecast.models.flood.descriptors import evaluated
from gaugecast.models.flood.gev import Gev
from gaugecast.models.flood.models import frequency_of
from gaugecast.models.flood.simulated import simulated_floods, with_history
from gaugecast.models.kinds import kind_named
from gaugecast.models.protocol import Night
from gaugecast.models.registry import model_named
from gaugecast.verify.crossval import crossval

FLOOD = kind_named("flood")
DEFAULT = FLOOD.models[0]
_FOLDS = 10
#: The paper's bound on the log score, in bits. It drops the cases beyond, and we count them at it.
_WORST_BITS = 50
_LATER = date(2200, 1, 1)
_PAPER = {
    "location": {
        "intercept": -11.622,
        "log(AREA)": 0.892,
        "log(SAAR)": 1.661,
        "log(FARL)": 3.616,
        "BFIHOST^2": -3.272,
    },
    "scale": {
        "intercept": 3.507,
        "log(AREA)": -0.055,
        "log(SAAR)": -0.68,
        "log(FARL)": -1.038,
        "log(FPEXT)": -0.135,
        "log1p(URBEXT)": -0.75,
    },
    "shape": {"intercept": -0.102, "log(FPEXT)": -0.037},
    "trend": {"intercept": 0.00309, "log(PROPWET)": 0.00197},
}


def _cells(stations: pd.DataFrame) -> pd.Series:
    """By station, its square of one degree. Standard errors take those as independent."""
    corners = np.floor(stations.set_index("station_id")[["latitude", "longitude"]])
    return corners.groupby(["latitude", "longitude"]).ngroup().rename(index=str)


def _standard_error(values: pd.Series, blocks: pd.Series) -> float:
    """Of the mean of `values`, which may be dependent within a block."""
    sums = (values - values.mean()).groupby(blocks).sum()
    return float(np.sqrt((sums**2).sum() * len(sums) / (len(sums) - 1)) / len(values))


def log_scores() -> None:
    """Fitted on the water years to 2000, and scored on 2001 to 2013."""
    inputs = reference("flood/uk")
    table = inputs["annual_maxima"].pivot(
        index="station_id", columns="water_year", values="flow_m3s"
    )
    years = np.arange(2001, 2014)
    tested = table.loc[
        table[years].notna().all(axis=1) & table.loc[:, :1979].notna().any(axis=1), years
    ].rename(index=str)
    night = Night(FLOOD, "annual_maximum", inputs, date(2001, 9, 30), FLOOD.settings())
    ids, cells = list(inputs["stations"]["station_id"]), _cells(inputs["stations"])

    def bits(model, names, without=()):
        """(stations, years)."""
        fitted = frequency_of(model, model_named(model).fit(night, without).state)
        rows = {}
        for name in tested.index.intersection(names):
            logs = fitted.gauged(name).gev(years).log_density(tested.loc[name].to_numpy()[:, None])
            rows[name] = -np.log2(np.maximum(np.exp(logs).mean(axis=-1), 2.0**-_WORST_BITS))
        return pd.DataFrame(rows).T

    def summary(scores, where):
        rows = {}
        for model, own in scores.items():
            behind = own - scores[DEFAULT]
            # Stations share their years, so the error between years is added to that between places.
            error = np.hypot(_standard_error(behind.mean(axis=1), cells), behind.mean().sem())
            rows[f"`{model}`"] = {
                f"{where}: log score": own.mean(axis=None),
                f"{where}: worse than the default by": ""
                if model == DEFAULT
                else f"{behind.mean(axis=None):.2f} ± {error:.2f}",
            }
        return pd.DataFrame.from_dict(rows, orient="index")

    gauged = {model: bits(model, ids) for model in FLOOD.models}
    folds = [ids[fold::_FOLDS] for fold in range(_FOLDS)]
    left_out = {
        model: pd.concat([bits(model, names, names) for names in folds])
        for model in FLOOD.models
        if model_named(model).leaves_out
    }
    both = summary(gauged, "Gauged").join(summary(left_out, "Ungauged"))
    show("Log score", both.rename_axis(f"Model, at {len(tested)} stations"), 2)


def _by_regression(stations: pd.DataFrame, log_medians: pd.Series) -> pd.DataFrame:
    """By station, in the folds of `crossval`: least squares of ln(median) on the paper's descriptors of
    location, alone and with the gauges' residuals, weighted by 1/distance² and shrunk by the factor that
    best predicts each fitted gauge from the others."""
    ids, terms = stations["station_id"].astype(str), list(_PAPER["location"])[1:]
    x = np.column_stack([np.ones(len(ids)), evaluated(terms, stations, len(ids))])
    x = np.where(np.isnan(x), np.nanmean(x, axis=0), x)
    y = log_medians.reindex(ids).to_numpy()
    points = on_sphere(stations["latitude"].to_numpy(), stations["longitude"].to_numpy())
    weights = (1 - np.eye(len(ids))) / np.maximum(distances_km(points, points), 1) ** 2
    made = np.empty((len(ids), 2))
    for fold in range(_FOLDS):
        out = np.arange(len(ids)) % _FOLDS == fold
        known = ~out & np.isfinite(y)
        line = x @ np.linalg.lstsq(x[known], y[known])[0]
        residuals = (y - line)[known]
        nearby = weights[:, known] @ residuals / weights[:, known].sum(axis=1)
        factor = nearby[known] @ residuals / (nearby[known] @ nearby[known])
        made[out] = np.column_stack([line, line + factor * nearby])[out]
    return pd.DataFrame(made, ids, ["Regression", "Regression corrected by nearby gauges"])


def medians() -> None:
    """The median annual flood at stations left out in ten folds."""
    inputs = reference("flood/uk")
    models = [DEFAULT, "max-and-smooth", "response-surface"]
    cases = crossval(FLOOD, inputs, models=models, folds=_FOLDS).cases
    cases = {model: cases[cases["model"] == model].set_index("station_id") for model in models}
    truth = np.log(cases[DEFAULT]["observed"])
    made = pd.DataFrame({f"`{model}`": np.log(own["q50"]) for model, own in cases.items()})
    errors = made.join(_by_regression(inputs["stations"], truth)).sub(truth, axis=0)
    percent, cells = 100 * np.abs(np.expm1(errors)), _cells(inputs["stations"])
    behind = percent.sub(percent[f"`{DEFAULT}`"], axis=0).iloc[:, 1:]
    covered = {
        f"`{model}`": 100 * own["observed"].between(own["q05"], own["q95"]).mean()
        for model, own in cases.items()
    }
    columns = {
        "Typical error, %": percent.median(),
        "Mean error, %": percent.mean(),
        "More than the default's by": behind.apply(
            lambda own: f"{own.mean():.1f} ± {_standard_error(own, cells):.1f}"
        ),
        "RMSE of the logarithm": np.sqrt((errors**2).mean()).map("{:.3f}".format),
        "Within the 90% interval, %": pd.Series(covered),
    }
    table = pd.DataFrame(columns, errors.columns).rename_axis(f"Model, at {len(errors)} stations")
    show("Median annual flood", table, 1)


def coefficients() -> None:
    inputs = reference("flood/uk")

    def fit(model, terms):
        night = Night(FLOOD, "annual_maximum", inputs, _LATER, FLOOD.settings(descriptors=terms))
        return model_named(model).fit(night).diagnostics

    theirs = fit("max-and-smooth", {name: list(own)[1:] for name, own in _PAPER.items()})
    both = {"Gaugecast": theirs["coefficients"], "Paper": _PAPER}
    table = pd.DataFrame({k: pd.DataFrame(v).T.stack().dropna() for k, v in both.items()})
    show("Coefficients", table.rename_axis(["Parameter", "Term"]), 4)
    trends = {
        "`max-and-smooth`, with the paper's descriptors": theirs,
        f"`{DEFAULT}`, with those that it selects": fit(DEFAULT, None),
    }
    trends = pd.Series({name: found["trend_percent_a_decade"] for name, found in trends.items()})
    show("Trend", trends.rename_axis("Model").to_frame("Median trend, % a decade"), 1)


def small_networks() -> None:
    """Random networks of a few UK stations, each predicting the median flood at 30 others."""
    inputs = reference("flood/uk")
    stations, maxima = inputs["stations"], inputs["annual_maxima"]
    years = maxima.groupby("station_id", observed=True)["flow_m3s"]
    log_median = np.log(years.median()[years.size() >= 20]).rename(index=str)
    log_area = np.log(stations.set_index("station_id")["AREA"]).rename(index=str)
    rows = {}
    for size in (5, 9, 15, 30):
        found = []
        for draw in range(100, 120):
            rng = np.random.default_rng([size, draw])
            ids = list(rng.choice(log_median.index.to_numpy(str), size + 30, replace=False))
            frames = {
                name: own[own["station_id"].isin(ids)].reset_index(drop=True)
                for name, own in (("stations", stations), ("annual_maxima", maxima))
            }
            night = Night(
                FLOOD, "annual_maximum", Inputs.of(FLOOD.tables, frames), _LATER, FLOOD.settings()
            )
            made = model_named(DEFAULT).left_out(night, ids[size:]).distribution
            lower, median, upper = (np.log(made.quantile(p)) for p in (0.05, 0.5, 0.95))
            truth = log_median[ids[size:]].to_numpy()
            line = np.polyfit(log_area[ids[:size]], log_median[ids[:size]], 1)
            rival = np.polyval(line, log_area[ids[size:]])
            within = (lower <= truth) & (truth <= upper)
            found.append([*np.mean([(median - truth) ** 2, (rival - truth) ** 2, within], axis=1)])
        own, rivals, covered = np.transpose(found)
        rows[size] = {
            "RMSE of the logarithm": np.sqrt(own.mean()),
            "The rival's": np.sqrt(rivals.mean()),
            "Within the 90% interval": f"{covered.mean():.0%}",
            "In the worst network": f"{covered.min():.0%}",
        }
    show("Small networks", pd.DataFrame.from_dict(rows, orient="index").rename_axis("Stations"), 2)


def _hundred_year_floods(frames, eta, model=DEFAULT, without=(), **settings) -> pd.DataFrame:
    """By simulated station, how the estimate for 2020 compares with the truth."""
    inputs = Inputs.of(FLOOD.tables, frames)
    night = Night(FLOOD, "annual_maximum", inputs, _LATER, FLOOD.settings(**settings))
    fitted, rows = frequency_of(model, model_named(model).fit(night, without).state), []
    for name, truth in zip(fitted.ids, Gev.of(eta, 2020).quantile(0.99), strict=True):
        level = fitted.gauged(name).return_levels([100], 2020)[0]
        rows.append([name in without, *(level.quantile(p) / truth for p in (0.025, 0.5, 0.975))])
    return pd.DataFrame(rows, columns=["ungauged", "lower", "median", "upper"])


def _against_truth(found: pd.DataFrame) -> dict[str, float]:
    return {
        "Typical error, %": 100 * (found["median"] - 1).abs().median(),
        "Bias, %": 100 * (found["median"] - 1).median(),
        "Width of the 95% interval, %": 100 * (found["upper"] - found["lower"]).median(),
        "Truth within it, %": 100 * ((found["lower"] < 1) & (found["upper"] > 1)).mean(),
    }


def simulated_coverage() -> None:
    found = []
    for seed in range(12):
        frames, eta = simulated_floods(stations=150, seed=seed)
        without = list(frames["stations"]["station_id"][::5])
        found.append(_hundred_year_floods(frames, eta, without=without))
    rows = {
        "Ungauged" if ungauged else "Gauged": _against_truth(own)
        for ungauged, own in pd.concat(found).groupby("ungauged")
    }
    show("Simulated 100-year flood", pd.DataFrame(rows).T.rename_axis("Sites"), 1)


def historic_floods() -> None:
    """Simulated networks of 50 gauges with 30 years each, and 100 earlier years in which the floods
    above the 30-year level are known."""
    terms = {"location": ["log(AREA)", "log(SAAR)"], "scale": ["log(SAAR)"]}
    found = {}
    for seed in range(10):
        plain, eta = simulated_floods(stations=50, years=30, seed=seed)
        told = with_history(plain, eta, years=100, period=30, seed=seed)
        for model, use, frames in (
            (DEFAULT, "Left out", plain),
            (DEFAULT, "With their threshold", told),
            ("max-and-smooth", "Left out", plain),
            ("max-and-smooth", "With their threshold", told),
        ):
            made = _hundred_year_floods(frames, eta, model, descriptors=terms)
            found.setdefault((f"`{model}`", use), []).append(made)
    table = pd.DataFrame({case: _against_truth(pd.concat(own)) for case, own in found.items()}).T
    show("Simulated historic floods", table.rename_axis(["Model", "Historic floods"]), 1)


PARTS = {
    "flood-scores": log_scores,
    "flood-medians": medians,
    "flood-small": small_networks,
    "flood-coefficients": coefficients,
    "flood-simulated": simulated_coverage,
    "flood-historic": historic_floods,
}
