import json
from datetime import date

import numpy as np
import pandas as pd
import pytest
import shapefile
import shapely
from pyproj import CRS, Geod, Transformer
from scipy import stats
from scipy.special import k1
from support import one_night

from gaugecast.core.distribution import Distribution
from gaugecast.core.inputs import Inputs
from gaugecast.errors import InputError
from gaugecast.ingest.files.folder import read_folder
from gaugecast.models.kinds import kind_named
from gaugecast.models.runoff.areal import rung_means, rung_weights, rungs_among
from gaugecast.models.runoff.grid import Support
from gaugecast.models.runoff.likelihood import Likelihood
from gaugecast.models.runoff.outlines import FILE_NAME, outlines_in
from gaugecast.models.runoff.simulated import simulated_runoff, write_runoff
from gaugecast.models.runoff.surface import Surface
from gaugecast.models.runoff.two_field import Conditioned, Measured, Targets, Theta
from gaugecast.verify.crossval import crossval

RUNOFF, DAY = kind_named("runoff"), date(2021, 1, 1)
FRAMES, DOCUMENT, TRUTH = simulated_runoff()


def fit(frames=FRAMES, document=DOCUMENT, model=None):
    inputs = Inputs.of(RUNOFF.tables, frames, {FILE_NAME: document} if document else {})
    return one_night(RUNOFF, inputs, model and [model], DAY).lead


def collection(**shapes):
    return {
        "features": [
            {"id": name, "geometry": json.loads(shapely.to_geojson(shape))}
            for name, shape in shapes.items()
        ]
    }


def test_areal_covariances_are_means_of_the_matern():
    rng = np.random.default_rng(0)
    a, b = (Support(rng.uniform(0, 30, (20, 2)) + shift, np.full(20, 0.05), 1) for shift in (0, 15))
    for range_km in (5, 40, 600):
        x = np.sqrt(8) * np.linalg.norm(a.nodes[:, None] - b.nodes, axis=-1) / range_km
        assert rung_means([a], [b])[0, 0] @ rung_weights(range_km) == pytest.approx(
            np.mean(x * k1(x)), abs=2e-3
        )


def test_year_by_year_equals_one_dense_gaussian():
    rng = np.random.default_rng(0)
    rungs = rungs_among(
        [Support(rng.uniform(0, 50, (3, 2)), np.full(3, 1 / 3), 1) for _ in range(5)]
    )[:, :, None]
    site, year = np.array([0, 1, 2, 0, 2, 3, 1, 4]), np.array([1, 1, 1, 2, 2, 2, -1, 2])
    y, theta = rng.normal(2, 1, 7), Theta(0.8, 20, 0.3, 100, 0.4, 0.9, 1)
    ours = Conditioned(
        Measured(site[:7], year[:7], y, np.full(7, 0.01), rungs, np.zeros(5, bool), np.array(2.0)),
        theta,
    )
    block, same = np.ix_(site, site), (year[:, None] == year) & (year > 0)
    dense = 4 + theta.climate(rungs)[block] + same * theta.yearly(rungs)[block]
    seen = dense[:7, :7] + (0.0081 + 4e-6) * np.eye(7)
    assert ours.log_likelihood - 3.5 * np.log(2 * np.pi) == pytest.approx(
        stats.multivariate_normal([2] * 7, seen).logpdf(y)
    )
    gain = np.linalg.solve(seen, dense[7, :7])
    target = Targets(ours, rungs[4:], rungs[4:, 4], np.array([2]), None)
    assert (target.mean(ours.weights(y)).item(), target.variance.item()) == pytest.approx(
        (2 + gain @ (y - 2), dense[7, 7] - gain @ dense[7, :7])
    )


@pytest.mark.parametrize("size", [7, 9])
def test_the_slope_is_that_of_one_dense_gaussian(size):
    """With points, long-term means, covariates and a layer scaled by wetness."""
    rng = np.random.default_rng(0)
    supports = [Support(rng.uniform(0, 50, (3, 2)), np.full(3, 1 / 3), 1) for _ in range(6)]
    wet = [each._replace(weights=rng.uniform(0.1, 0.6, 3)) for each in supports]
    rungs = np.stack([rungs_among(supports), rungs_among(wet)], axis=2)
    site, year = np.array([2, 1, 0, 0, 4, 3, 1, 2, 4]), np.array([1, 1, 2, 1, 2, 2, -1, -1, 1])
    y, covariates = rng.normal(2, 1, 9), rng.normal(size=(6, 2))
    seen = Measured(
        site, year, y, np.full(9, 0.05), rungs, np.arange(6) > 3, np.array(2.0), covariates
    )

    def dense(log_theta):
        theta, block = Theta(*np.exp(log_theta)), np.ix_(site, site)
        climate = 4 + theta.climate(rungs) + covariates @ covariates.T
        yearly = ((year[:, None] == year) & (year > 0)) * theta.yearly(rungs)[block]
        return climate[block] + yearly + np.diag(seen.noise(theta))

    at = np.log([0.8, 20, 0.3, 100, 0.4, 0.9, 1.2, 0.2, 5])[:size]
    changes = np.array([(dense(at + h) - dense(at - h)) / 2e-5 for h in 1e-5 * np.eye(size)])
    inverse = np.linalg.inv(dense(at))
    w = inverse @ (y - 2)
    gradient, information = Likelihood(seen).slope(at)
    expected = ((np.outer(w, w) - inverse) * changes).sum(axis=(1, 2)) / 2
    np.testing.assert_allclose(gradient, expected, rtol=1e-5)
    np.testing.assert_allclose(information, changes @ w @ inverse @ (changes @ w).T / 2, rtol=1e-5)


@pytest.mark.parametrize("model", RUNOFF.models)
def test_a_catchments_volume_is_the_sum_of_its_parts(model):
    fitted, outlines = (
        Surface(fit(model=model).state),
        {o.id: o.polygon for o in outlines_in(DOCUMENT)},
    )
    parts = [outlines["c5"], outlines["c4"] - outlines["c5"], outlines["c3"] - outlines["c4"]]
    supports, years = [fitted.grid.support(part) for part in parts], [2015, 2030, None]
    volumes = np.array([s.area for s in supports]) @ fitted.anywhere(supports, years).mean
    np.testing.assert_allclose(
        volumes, fitted.areas[2] * fitted.catchments(["c3"], years).mean[0], rtol=1e-5
    )
    assert fitted.areas[2] == pytest.approx(
        abs(Geod(ellps="WGS84").geometry_area_perimeter(outlines["c3"])[0]) / 1e6, rel=1e-3
    )


def test_one_year_of_a_new_catchment_sharpens_its_other_years():
    rows, made = FRAMES["runoff"], []
    for kept in (rows["station_id"] != "c1", (rows["station_id"] != "c1") | (rows["year"] == 2011)):
        fitted = Surface(fit(FRAMES | {"runoff": rows[kept]}).state)
        made.append(fitted.catchments(["c1"], range(2012, 2021))[0])
    assert made[1].sd.mean() < 0.6 * made[0].sd.mean()
    assert (
        np.abs(made[1].mean - TRUTH[0, 1:]) < 3 * made[1].sd
    ).all() and fitted.climatic_share() > 0.6


def test_points_alone_or_catchments_alone_will_do():
    for frames, document in (
        ({"points": FRAMES["points"]}, None),
        ({"runoff": FRAMES["runoff"]}, DOCUMENT),
    ):
        fitted = Surface(fit(frames, document).state)
        made = fitted.anywhere(
            [fitted.grid.support(outlines_in(DOCUMENT)[2].polygon)], fitted.years
        )[0]
        assert np.abs(made.mean - TRUTH[2]).mean() < 0.3


def test_tiny_and_huge_catchments_across_a_country_with_a_twisted_outline():
    twisted = shapely.Polygon([(9, 60), (9.2, 60.1), (9.2, 60), (9, 60.1)])
    holed = shapely.box(10, 60, 13, 61.2) - shapely.box(11, 60.5, 11.2, 60.6)
    document = collection(
        tiny=shapely.box(10.5, 60.5, 10.51, 60.505),
        huge=holed,
        far=shapely.box(25, 70, 25.3, 70.1),
        twisted=twisted,
    )
    rows = pd.DataFrame(
        {
            "station_id": ["tiny", "huge", "far", "twisted"],
            "year": np.nan,
            "runoff_m_per_year": [1.5, 0.6, -0.1, 1],
        }
    )
    made = fit({"runoff": rows}, document)
    fitted = Surface(made.state)
    assert fitted.areas[0] < 1 and fitted.areas[1] > 15_000 and made.diagnostics["nodes"] < 2000
    assert "repaired" in made.station_warnings["twisted"][0]
    assert "1 negative value(s) of runoff are taken as zero." in made.warnings
    gaussian = Surface(fit({"runoff": rows}, document, "two-field").state)
    assert "negative" in gaussian.warnings(gaussian.catchments(fitted.ids, [None]), [None])[0]


def test_the_demo_has_real_looking_runoff_and_an_interval_below_zero_is_named(tmp_path):
    write_runoff(tmp_path, 2020)
    assert pd.read_csv(tmp_path / "runoff.csv")["runoff_m_per_year"].min() > 0
    fitted = Surface(fit(model="two-field").state)
    sure, unsure = (Distribution.normal(np.ones((1, 1)), np.full((1, 1), sd)) for sd in (0.5, 0.7))
    assert fitted.warnings(sure, [None]) == []
    assert "interval reaches negative" in fitted.warnings(unsure, [None])[0]


def test_a_shapefile_or_geojson_in_another_system_gives_the_same_outlines(tmp_path):
    to_utm = Transformer.from_crs(4326, 25832, always_xy=True)
    moved = {
        o.id: shapely.transform(o.polygon, lambda xy: np.column_stack(to_utm.transform(*xy.T)))
        for o in outlines_in(DOCUMENT)
    }
    FRAMES["runoff"].to_csv(tmp_path / "runoff.csv", index=False)
    with shapefile.Writer(tmp_path / "catchments") as writer:
        writer.field("catchment_", "C")
        for name, outline in moved.items():
            writer.shape(outline)
            writer.record(name)
    (tmp_path / "catchments.prj").write_text(CRS(25832).to_wkt("WKT1_ESRI"))
    expected = RUNOFF.tables_in(FILE_NAME, DOCUMENT)["stations"][["latitude", "longitude"]]
    stated = collection(**moved) | {"crs": {"properties": {"name": "urn:ogc:def:crs:EPSG::25832"}}}
    for stations in (
        read_folder(RUNOFF, tmp_path)["stations"],
        RUNOFF.tables_in(FILE_NAME, stated)["stations"],
    ):
        np.testing.assert_allclose(stations[["latitude", "longitude"]], expected, atol=1e-6)
    with pytest.raises(InputError, match=r"feature 1.*State their system"):
        outlines_in(collection(**moved))


def test_crossval_scores_no_year_that_ends_after_its_date():
    frames = FRAMES | RUNOFF.tables_in(FILE_NAME, DOCUMENT)
    inputs, rival = Inputs.of(RUNOFF.tables, frames, {FILE_NAME: DOCUMENT}), ["inverse-distance"]
    last = int(FRAMES["runoff"]["year"].max())
    cases = crossval(RUNOFF, inputs, models=rival, reference_date=date(last - 1, 6, 30)).cases
    assert cases["year"].max() == last - 2
    with pytest.raises(InputError, match="No station has values to score up to 1900-01-01"):
        crossval(RUNOFF, inputs, models=rival, reference_date=date(1900, 1, 1))
