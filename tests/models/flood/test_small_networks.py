"""Flood networks of a few stations. All maxima are simulated."""

from datetime import date

import numpy as np
import pytest

from gaugecast.core.inputs import Inputs
from gaugecast.models.flood.descriptors import area_term, candidates
from gaugecast.models.flood.models import frequency_of
from gaugecast.models.flood.simulated import simulated_floods
from gaugecast.models.kinds import kind_named
from gaugecast.models.protocol import Night
from gaugecast.models.registry import model_named

FLOOD, MODEL = kind_named("flood"), "no-spatial"


def fit(gauged, seed=0, drop=()):
    """With 20 more stations that are ungauged, and 20 descriptors that mean nothing."""
    frames, eta = simulated_floods(stations=gauged + 20, seed=seed)
    noise = np.random.default_rng(seed).lognormal(0, 1, (20, len(eta)))
    stations = frames["stations"].assign(**{f"N{k}": each for k, each in enumerate(noise)})
    inputs = Inputs.of(FLOOD.tables, frames | {"stations": stations.drop(columns=list(drop))})
    night = Night(FLOOD, "annual_maximum", inputs, date(2022, 1, 1), FLOOD.settings())
    return model_named(MODEL).fit(night, list(stations["station_id"][gauged:])), eta


@pytest.mark.parametrize("gauged", [5, 9])
def test_area_alone_is_used_and_ungauged_intervals_hold_the_truth(gauged):
    errors, sds = [], []
    for seed in range(6):
        made, eta = fit(gauged, seed)
        assert made.state["terms"].tolist() == ["log(AREA)"]
        errors += [made.state["mean"][gauged:, 0] - eta[gauged:, 0]]
        sds += [made.state["covariance"][gauged:, 0, 0] ** 0.5]
    # Without area the error is about 1.2.
    assert np.sqrt(np.mean(np.square(errors))) < 0.75
    assert 0.85 <= np.mean(np.abs(errors) < 1.645 * np.array(sds)) < 1


def test_ungauged_sites_are_told_how_little_is_known():
    made, _ = fit(5)
    asked = frequency_of(MODEL, made.state).ungauged(50.3, -3.5, {"AREA": 150})
    assert "Only 5 stations were fitted" in " ".join(asked.warnings)
    assert "Only 5 stations were fitted" in " ".join(made.station_warnings["f006"])
    assert "f005" not in made.station_warnings
    assert any("AREA = " in " ".join(each) for each in made.station_warnings.values())


def test_a_fit_without_any_size_says_so():
    made, _ = fit(6, drop=["AREA"])
    asked = frequency_of(MODEL, made.state).ungauged(50.3, -3.5, {})
    assert "no descriptor for the size of floods" in " ".join(asked.warnings)


@pytest.mark.parametrize(
    ("name", "is_area"),
    [
        *((name, True) for name in ("Area (km²)", "area_km2", "drain_area_va", "Catchment area")),
        *((name, False) for name in ("lake_area", "area_forest", "AREAL")),
    ],
)
def test_area_is_known_by_its_header(name, is_area):
    stations = simulated_floods(stations=5)[0]["stations"].rename(columns={"AREA": name})
    assert area_term(candidates(stations, ["SAAR", name])) == (f"log({name})" if is_area else None)
