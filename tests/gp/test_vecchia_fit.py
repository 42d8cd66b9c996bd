"""Estimation, awkward data, bad input and saving. All data are simulated."""

import json
import subprocess
import sys

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize
from scipy.spatial.distance import cdist

from gaugecast.errors import FitError, InputError
from gaugecast.gp import Hyperparameters, VecchiaGP, _scoring, fit


def surface(x):
    return np.sin(6 * x[:, 0]) + x[:, 1] * np.cos(5 * x[:, 1])


def noisy(n, *, sd=0.1, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.random((n, 2))
    return x, surface(x) + sd * rng.normal(size=n)


def rmse(gp, x):
    return np.sqrt(np.mean(np.square(gp.predict(x).mean - surface(x))))


X_NEW = np.random.default_rng(9).random((200, 2))


def test_parameters_are_recovered_and_intervals_cover():
    rng = np.random.default_rng(2)
    x = rng.random((2500, 2)) * [1, 100]
    s = 3**0.5 * cdist(x / [0.04, 12], x / [0.04, 12])
    noise = rng.uniform(0, 0.1, len(x))
    covariance = 2 * (1 + s) * np.exp(-s) + np.diag(0.1 + noise)
    y = 5 + np.linalg.cholesky(covariance) @ rng.normal(size=len(x))

    gp = fit(x[:2000], y[:2000], smoothness=1.5, noise=noise[:2000])
    found = gp.hyperparameters
    assert gp.converged
    assert gp.iterations <= 15
    assert_allclose([*found.lengthscales, found.nugget], [0.04, 12, 0.1], rtol=0.2)
    assert_allclose([found.variance, *gp.coefficients], [2, 5], rtol=0.3)
    mean, variance = gp.predict(x[2000:], noise=True)
    assert 0.92 < np.mean(np.abs(y[2000:] - mean) < 1.96 * np.sqrt(variance + noise[2000:])) < 0.98


def test_an_independent_optimiser_finds_nothing_better():
    x, y = noisy(50)
    gp = fit(x, y, neighbours=50)

    def loss(theta):
        variance, nugget, *lengthscales = np.exp(theta)
        start = Hyperparameters(variance, lengthscales, nugget)
        return -fit(x, y, neighbours=50, start=start, optimise=False).log_likelihood

    other = optimize.minimize(loss, np.log([1, 0.01, 0.5, 0.5]), method="L-BFGS-B")
    assert gp.log_likelihood == pytest.approx(-other.fun, abs=0.01)


def test_a_warm_start_is_short_and_conditioning_repeats_the_fit():
    x, y = noisy(1500)
    cold = fit(x, y)
    assert fit(x, y, start=cold.hyperparameters).iterations < cold.iterations
    same = fit(x, y, start=cold.hyperparameters, optimise=False)
    assert (same.hyperparameters, same.iterations) == (cold.hyperparameters, 0)
    assert_array_equal(same.predict(X_NEW), cold.predict(X_NEW))


@pytest.mark.parametrize("start", [(1e-20, (1e12, 1e12), 0.0), (1e9, (1e-5, 1e-5), 1e9)])
def test_a_useless_start_does_no_harm(start):
    assert rmse(fit(*noisy(600), start=Hyperparameters(*start)), X_NEW) < 0.04


def test_a_search_cut_short_says_so(monkeypatch):
    monkeypatch.setattr(_scoring, "_MAX_ITERATIONS", 2)
    gp = fit(*noisy(300))
    assert (gp.converged, gp.iterations) == (False, 2)


def test_a_subsample_estimates_and_all_rows_predict():
    x, y = noisy(6000)
    gp = fit(x, y, max_rows=200)
    assert gp.hyperparameters != fit(x, y, max_rows=200, seed=1).hyperparameters
    assert rmse(gp, X_NEW) < 0.7 * rmse(fit(x[:200], y[:200]), X_NEW)


def test_results_do_not_depend_on_the_number_of_threads(monkeypatch):
    x, y = noisy(6500)
    results = []
    for threads in (1, 3):
        monkeypatch.setattr(numba, "get_num_threads", lambda threads=threads: threads)
        gp = fit(x, y, neighbours=10)
        results.append([*gp.predict(x[:2100]), *gp.sample(x[:2100], size=2)])
    assert_array_equal(*results)


def test_units_do_not_matter():
    x, y = noisy(400)
    plain, scaled = fit(x, y), fit(x * [1e-8, 1e6] + [0, 1e9], 1e7 * y + 1e9)
    mean = scaled.predict(X_NEW * [1e-8, 1e6] + [0, 1e9]).mean
    assert_allclose((mean - 1e9) / 1e7, plain.predict(X_NEW).mean, atol=1e-4)


def test_fine_structure_is_not_taken_for_noise():
    t = np.arange(3000.0)
    y = np.sin(t / 3) + 0.1 * np.random.default_rng(0).normal(size=len(t))
    assert fit(t[:, None], y).hyperparameters.nugget == pytest.approx(0.01, rel=0.2)


def test_noise_is_not_taken_for_fine_structure():
    rng = np.random.default_rng(0)
    found = fit(rng.random((3000, 4)), rng.normal(size=3000)).hyperparameters
    # Maximum likelihood finds a little structure by chance, but most must go to the nugget.
    assert found.variance < 0.25 * found.nugget


def test_a_weak_signal_is_found_in_noise():
    gp = fit(*noisy(2000, sd=3.0))
    assert gp.hyperparameters.nugget == pytest.approx(9, rel=0.1)
    assert rmse(gp, X_NEW) < 0.45


@pytest.mark.parametrize("copies", [1, 8])
def test_noise_free_smooth_data_are_interpolated(copies):
    x, y = noisy(300, sd=0.0)
    gp = fit(np.repeat(x, copies, axis=0), np.repeat(y, copies), smoothness=3.5)
    mean, variance = gp.predict(X_NEW)
    assert gp.converged
    assert rmse(gp, X_NEW) < 0.01
    assert np.mean(np.abs(mean - surface(X_NEW)) < 3 * np.sqrt(variance)) > 0.9
    crowded = np.repeat(0.5 + 1e-4 * X_NEW, 2, axis=0)
    assert np.abs(gp.sample(crowded, size=5) - surface(crowded)).max() < 0.01


def test_a_grid_with_a_periodic_and_a_constant_input():
    day, depth, horizon = np.indices((73, 6, 10)).reshape(3, -1) * np.array([[5.0], [1.0], [1.0]])
    x = np.column_stack([day, depth, horizon, np.full(len(day), 7.0)])
    truth = 10 * np.cos(2 * np.pi * (day + horizon) / 365) * np.exp(-depth / 4)
    y = truth + 0.1 * np.random.default_rng(0).normal(size=len(x))
    gp = fit(x, y, smoothness=3.5, periods={0: 365})
    mean = gp.predict(x[::7]).mean
    assert gp.converged
    assert np.std(mean - truth[::7]) < 0.04
    shifted = gp.predict(x[::7] + np.array([730, 0, 0, 5])).mean
    assert np.std(shifted - truth[::7]) < 0.04


@pytest.mark.parametrize("value", [0.0, 4.2])
def test_a_constant_response_is_predicted(value):
    mean, variance = fit(noisy(80)[0], np.full(80, value)).predict(X_NEW, noise=True)
    assert_allclose(mean, value, atol=1e-9)
    assert ((variance > 0) & (variance < 1e-9)).all()


@pytest.mark.parametrize("n", [1, 2, 3, 5])
def test_a_few_rows_give_an_uncertain_answer(n):
    gp = fit(*noisy(n))
    mean, variance = gp.predict(X_NEW, noise=True)
    assert np.abs(mean).max() < 5
    assert np.median(variance) > 1e-3
    assert gp.converged == (n > 1)
    assert np.isfinite(gp.sample(X_NEW[:1], size=3)).all()


def test_readings_at_one_place_give_their_mean_and_variance():
    y = np.random.default_rng(0).normal(3, 2, 300)
    mean, variance = fit(np.ones((300, 2)), y).predict([[1, 1]], noise=True)
    assert_allclose([*mean, *variance], [y.mean(), y.var()], rtol=0.02)


def test_redundant_trend_columns_change_nothing():
    def design(x):
        return np.column_stack([np.ones(len(x)), x[:, 0]])

    def redundant(x):
        return design(x) @ [[1, 0, 0, 5, 2], [0, 1e6, 0, 0, -3]]

    x, y = noisy(300)
    plain = fit(x, y, trend=design(x)).predict(X_NEW, trend=design(X_NEW))
    padded = fit(x, y, trend=redundant(x)).predict(X_NEW, trend=redundant(X_NEW))
    assert_allclose(padded, plain, atol=1e-6)


def test_a_trend_without_columns_is_a_zero_mean():
    x, y = noisy(100)
    assert fit(x, y + 3, trend=np.empty((100, 0))).predict([[1e6, 1e6]]).mean == pytest.approx(0)


def test_samples_follow_the_predictions_and_their_seed():
    gp = fit(*noisy(1000))
    mean, variance = gp.predict(X_NEW)
    draws = gp.sample(X_NEW, size=2000, seed=1)
    assert np.sqrt(np.mean(np.square(draws.mean(axis=0) - mean) / variance)) < 0.7
    assert 0.6 < np.median(draws.var(axis=0) / variance) < 1.1
    assert_array_equal(draws, gp.sample(X_NEW, size=2000, seed=1))
    assert not np.array_equal(draws, gp.sample(X_NEW, size=2000, seed=2))


def test_no_new_points_give_empty_results():
    gp = fit(*noisy(20))
    assert gp.predict(np.empty((0, 2))).mean.shape == (0,)
    assert gp.sample(np.empty((0, 2)), size=4).shape == (4, 0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"x": np.zeros(4)}, r"x has shape \(4,\). Give it shape \(n, d\)"),
        ({"x": np.empty((0, 2))}, "at least one row"),
        ({"x": [["a", "b"]] * 4}, "x is not an array of numbers"),
        ({"y": [0, 1, np.nan, 3]}, "y is NaN.*row 2"),
        ({"y": np.zeros(3)}, "y has shape"),
        ({"noise": [0, -1, 0, 0]}, "noise is negative in row 1"),
        ({"trend": np.full((4, 1), np.inf)}, "trend is NaN, infinite"),
        ({"smoothness": 2}, "smoothness is 2"),
        ({"neighbours": 0}, "neighbours is 0"),
        ({"max_rows": 2.5}, "max_rows is 2.5"),
        ({"seed": -1}, "seed is -1"),
        ({"periods": {2: 1.0}}, "periods is"),
        ({"periods": {0: 0.0}}, "periods is"),
        ({"optimise": False}, "start is missing"),
        ({"start": Hyperparameters(1, (1,), 0)}, "2 lengthscale"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        fit(**{"x": X_NEW[:4], "y": np.arange(4), **arguments})


def test_bad_prediction_arguments_are_named():
    x, y = noisy(20)
    gp = fit(x, y, trend=x)
    with pytest.raises(InputError, match="trend is missing"):
        gp.predict(x)
    with pytest.raises(InputError, match="trend has shape"):
        gp.predict(x, trend=x[:3])
    with pytest.raises(InputError, match="x_new has shape"):
        gp.sample(x[:, :1], size=1, trend=x)


def test_a_likelihood_that_overflows_is_a_fit_error():
    x, y = noisy(20)
    with pytest.raises(FitError, match=r"likelihood is not finite.*Rescale y"):
        fit(x, 1e50 * y, start=Hyperparameters(1e-250, (1, 1), 0), optimise=False)


def test_lengthscales_that_overflow_the_distances_are_refused():
    with pytest.raises(InputError, match="lengthscales"):
        fit(*noisy(50), start=Hyperparameters(1, (1e-320, 1), 0), optimise=False)


def test_hyperparameters_pass_through_json():
    values = Hyperparameters(np.float32(2), np.array([1, 3]), 0)
    assert Hyperparameters.from_dict(json.loads(json.dumps(values.to_dict()))) == values
    with pytest.raises(InputError, match="incomplete"):
        Hyperparameters.from_dict({"variance": 1})
    with pytest.raises(InputError, match="out of range"):
        Hyperparameters(1, (0,), 0)


def test_a_loaded_model_is_identical(tmp_path):
    x, y = noisy(200)
    gp = fit(x, y, smoothness=1.5, noise=x[:, 0] / 100, periods={0: 1.05}, trend=x, neighbours=9)
    gp.save(tmp_path / "model")
    loaded = VecchiaGP.load(tmp_path / "model")
    assert_array_equal(loaded.predict(X_NEW, trend=X_NEW), gp.predict(X_NEW, trend=X_NEW))
    assert_array_equal(loaded.sample(x, size=2, trend=x), gp.sample(x, size=2, trend=x))
    assert (loaded.log_likelihood, loaded.converged) == (gp.log_likelihood, gp.converged)


@pytest.mark.parametrize("content", [None, b"", b"text", b"PK\x03\x04 cut short"])
def test_other_files_are_refused(tmp_path, content):
    if content is not None:
        (tmp_path / "model").write_bytes(content)
    with pytest.raises(InputError, match="cannot be read as a Gaussian process"):
        VecchiaGP.load(tmp_path / "model")


def test_importing_the_package_loads_neither_numba_nor_torch():
    code = "import sys, gaugecast.gp; sys.exit(bool({'numba', 'torch'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
