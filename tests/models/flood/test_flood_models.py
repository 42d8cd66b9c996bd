from datetime import date

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from scipy.special import k1
from support import one_night

from gaugecast.core.geography import distances_km, on_sphere
from gaugecast.core.inputs import Inputs
from gaugecast.errors import InputError
from gaugecast.models.flood.frequency import Frequency, PooledFrequency
from gaugecast.models.flood.gev import Gev, log_shape_prior, shape_from
from gaugecast.models.flood.latent import Latent, Sites
from gaugecast.models.flood.maximise import site_estimates
from gaugecast.models.flood.selection import fold_losses
from gaugecast.models.flood.simulated import simulated_floods
from gaugecast.models.flood.smooth import LatentLikelihood
from gaugecast.models.kinds import kind_named

FLOOD, DAY = kind_named("flood"), date(2021, 10, 1)


@pytest.fixture(scope="module")
def network():
    frames, eta = simulated_floods(stations=120)
    made = one_night(FLOOD, Inputs.of(FLOOD.tables, frames), day=DAY).lead
    return frames, eta, made


@pytest.mark.parametrize("shape", [-0.3, 0, 0.25])
def test_the_gev_is_scipys(shape):
    ours, theirs, flows = (
        Gev(np.array(10.0), np.array(3.0), np.array(shape)),
        stats.genextreme(-shape, 10, 3),
        [-9, 5, 12, 40],
    )
    np.testing.assert_allclose(ours.log_density(flows), theirs.logpdf(flows), rtol=1e-5)
    np.testing.assert_allclose(ours.exceedance(flows), theirs.sf(flows), rtol=1e-5)
    np.testing.assert_allclose(ours.quantile([0.1, 0.99]), theirs.ppf([0.1, 0.99]), rtol=1e-5)


def test_the_shapes_link_and_prior_are_the_papers():
    phi = np.linspace(-4, 1, 4001)
    assert shape_from(np.array([0, 1e-4])) == pytest.approx([0, 1e-4], abs=1e-7)
    assert np.sqrt(
        np.average(shape_from(phi) ** 2, weights=np.exp(log_shape_prior(phi)))
    ) == pytest.approx(0.167, abs=1e-3)


def test_max_finds_what_a_general_optimiser_does_and_no_absurd_flood():
    years, rng = np.arange(1981, 2021), np.random.default_rng(0)
    flows = stats.genextreme(-0.05, 100, 30).rvs((300, 40), rng)
    eta, covariance = site_estimates(flows, years, trend=True)

    def cost(x):
        gev = Gev.of(x, years)
        return (
            2 * x[3] ** 2
            - log_shape_prior(x[2])
            - stats.genextreme.logpdf(flows[0], -gev.shape, gev.location, gev.scale).sum()
        )

    assert eta[0] == pytest.approx(
        optimize.minimize(cost, [4.6, -1.2, 0, 0], method="Nelder-Mead", tol=1e-8).x, abs=1e-3
    )
    assert np.sqrt(covariance[:, 1, 1]).mean() == pytest.approx(eta[:, 1].std(), rel=0.2)
    assert (Gev.of(eta, 2020).quantile(0.99) < 2.5 * flows.max(axis=1)).all()


def test_smooth_with_all_neighbours_is_the_dense_gaussian_model():
    rng, n = np.random.default_rng(0), 9
    points, roots = on_sphere(*rng.uniform(50, 52, (2, n))), rng.normal(0, 0.1, (n, 4, 6))
    sites = Sites(
        points,
        rng.normal(size=(n, 4, 3)),
        rng.normal(size=(n, 4)),
        roots @ roots.swapaxes(1, 2),
        np.zeros((n, 4)),
    )
    theta = np.log([0.3, 0.2, 0.1, 0.15, 0.5, 90, 0.4, 200])
    x, y = sites.design.reshape(-1, 3), sites.estimates.ravel()
    prior = 100 * x @ x.T + np.kron(np.eye(n), np.diag(np.exp(2 * theta[:4])))
    for k, (sd, range_km) in enumerate(np.exp(theta[4:]).reshape(2, 2)):
        scaled = np.sqrt(8) * distances_km(points, points) / range_km + 1e-12
        prior += np.kron(sd**2 * scaled * k1(scaled), np.diag(np.eye(4)[k]))
    total = prior + np.einsum("ij,iab->iajb", np.eye(n), sites.errors).reshape(4 * n, -1)

    value, beta, beta_covariance = LatentLikelihood(sites, n - 1)(theta)
    assert value - 2 * n * np.log(2 * np.pi) - 1.5 * np.log(100) == pytest.approx(
        stats.multivariate_normal(cov=total).logpdf(y), rel=1e-4
    )
    mean, covariance = Latent(
        sites, theta[None], np.ones(1), beta[None], beta_covariance[None]
    ).predict(points, sites.design, sites.unexplained, np.arange(n))
    gain = prior @ np.linalg.inv(total)
    np.testing.assert_allclose(mean.ravel(), gain @ y, atol=1e-4)
    np.testing.assert_allclose(covariance[0], (prior - gain @ prior)[:4, :4], atol=1e-5)


def test_a_descriptors_loss_is_that_of_refitting_without_each_fold():
    rng, n = np.random.default_rng(0), 23
    roots, y, x = rng.normal(size=(n, 40)), rng.normal(size=n), rng.normal(size=(n, 3))
    covariance = roots @ roots.T / 40

    def refitted(column):
        design, errors = np.column_stack([np.ones(n), column]), np.empty(n)
        for fold in range(10):
            out = np.arange(n) % 10 == fold
            inverse, known = np.linalg.inv(covariance[~out][:, ~out]), design[~out]
            beta = np.linalg.solve(known.T @ inverse @ known, known.T @ inverse @ y[~out])
            kriged = covariance[out][:, ~out] @ inverse @ (y[~out] - known @ beta)
            errors[out] = y[out] - design[out] @ beta - kriged
        return n * np.log(np.diag(precision) @ errors**2)

    # A flat prior on the intercept.
    precision = np.linalg.inv(covariance + 1e7)
    added = precision @ x / np.sqrt((x * (precision @ x)).sum(axis=0))
    np.testing.assert_allclose(fold_losses(precision, y, added), [*map(refitted, x.T)], rtol=1e-6)


def test_descriptors_trend_and_return_levels_are_recovered(network):
    _, eta, made = network
    location = made.diagnostics["coefficients"]["location"]
    assert location["log(AREA)"] == pytest.approx(0.9, abs=0.08) and not any(
        "SLOPE" in term for term in location
    )
    assert made.diagnostics["trend_percent_a_decade"] == pytest.approx(1.5, abs=1)
    fitted, truth = PooledFrequency(made.state), Gev.of(eta, 2020).quantile(0.99)
    ranks = [
        fitted.gauged(name).return_levels([100], 2020).cdf(level)[0]
        for name, level in zip(fitted.ids, truth, strict=True)
    ]
    assert 0.87 < np.mean(np.abs(np.array(ranks) - 0.5) < 0.475) < 1


def test_an_ungauged_site_is_less_sure_and_warns_outside_the_fitted_range(network):
    fitted, first = PooledFrequency(network[2].state), network[0]["stations"].iloc[0]
    descriptors = first[["AREA", "SAAR", "SLOPE"]].to_dict()
    gauged, beside = (
        s.return_levels([10], 2020)
        for s in (
            fitted.gauged("f001"),
            fitted.ungauged(first.latitude, first.longitude, descriptors),
        )
    )
    assert beside.sd > 2 * gauged.sd and 0.01 < beside.cdf(gauged.mean) < 0.99
    assert "AREA" in fitted.ungauged(51, -3, descriptors | {"AREA": 9e4}).warnings[0]
    with pytest.raises(InputError, match="lacks AREA"):
        fitted.ungauged(51, -3, {})


def test_a_sum_keeps_the_dependence_of_the_record(network):
    state = dict(network[2].state)
    flows = state["flows"].copy()
    flows[:3] = np.sort(flows[:3], axis=1)
    together, apart = (
        np.quantile(Frequency(state | {"flows": f}).summed(["f001", "f002", "f003"], 2020), 0.9)
        for f in (flows, state["flows"])
    )
    parts = sum(
        Frequency(state).gauged(name).return_levels([10], 2020).mean[0]
        for name in ("f001", "f002", "f003")
    )
    assert together == pytest.approx(parts, rel=0.03) and apart < together


def test_awkward_stations_are_handled_with_a_reason_and_stop_no_model():
    frames = simulated_floods(stations=30)[0]
    rows = frames["annual_maxima"]
    rows.loc[rows["station_id"] == "f002", "flow_m3s"] = 5
    rows.loc[rows.index[rows["station_id"] == "f003"][:2], "flow_m3s"] = 0
    frames["annual_maxima"] = rows[(rows["station_id"] != "f001") | (rows["water_year"] > 2015)]
    frames["stations"].loc[3, "AREA"] = np.nan
    outcome = one_night(FLOOD, Inputs.of(FLOOD.tables, frames), FLOOD.models, DAY)
    assert outcome.failures == {}
    for name, words in {
        "f001": "fewer than 8",
        "f002": "hardly vary",
        "f003": "without flow",
        "f004": "blank",
    }.items():
        assert words in outcome.lead.station_warnings[name][0]
    level = Frequency(outcome.lead.state).gauged("f004").return_levels([2], 2000).mean
    assert level == pytest.approx(rows.query("station_id == 'f004'")["flow_m3s"].median(), rel=0.15)


def test_maxima_come_from_complete_years_of_daily_flows_up_to_the_reference_date():
    days = pd.date_range("2000-10-01", "2021-09-30")
    flows = pd.DataFrame(
        {
            "station_id": "f001",
            "date": days,
            "flow_m3s": np.random.default_rng(0).lognormal(size=len(days)),
        }
    )
    frames = {
        "stations": simulated_floods(stations=1)[0]["stations"],
        "flows": flows[~flows["date"].between("2005-01-01", "2005-03-01")],
    }
    made = one_night(FLOOD, Inputs.of(FLOOD.tables, frames), day=date(2020, 9, 29)).lead
    years, maxima = Frequency(made.state).observed("f001")
    assert made.model == "site-wise" and "Fallback" in made.warnings[0]
    assert list(years) == [year for year in range(2000, 2019) if year != 2004]
    assert maxima[0] == pytest.approx(flows["flow_m3s"][:365].max())


def test_a_maximum_dated_after_the_reference_date_is_left_out_whatever_its_year():
    frames = simulated_floods(stations=1)[0]
    rows = frames["annual_maxima"]
    # The file's years start in October, and the network's in January.
    rows["date"] = pd.to_datetime((rows["water_year"] + 1).astype(str) + "-02-10")
    inputs = Inputs.of(FLOOD.tables, frames)
    for day, last_year in ((date(2021, 2, 9), 2019), (date(2021, 2, 10), 2020)):
        made = one_night(FLOOD, inputs, ["site-wise"], day, first_month=1).lead
        assert Frequency(made.state).observed("f001")[0][-1] == last_year


def test_the_outlook_is_dated_by_the_networks_own_water_year():
    inputs = Inputs.of(FLOOD.tables, simulated_floods(stations=3)[0])
    made = one_night(FLOOD, inputs, ["site-wise"], day=DAY, first_month=4).lead
    assert FLOOD.outlook(made.model, made.state, None, None).dates.tolist() == [date(2021, 4, 1)]
