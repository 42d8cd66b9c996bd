"""A fitted Gaussian process: predictions and joint samples."""

import json
import zipfile
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import spsolve_triangular

from gaugecast.errors import InputError
from gaugecast.gp import _kdtree
from gaugecast.gp._checks import finite_array, whole_number
from gaugecast.gp._data import JITTER, Data
from gaugecast.gp._hyperparameters import Hyperparameters
from gaugecast.gp._likelihood import Evaluation, inverse_factor, own_weights
from gaugecast.gp.ordering import maxmin_order, ordered_neighbours

# Bounds the memory of a prediction: this many neighbours are held at a time.
_BATCH_ENTRIES = 2_000_000
_FILE_FORMAT = 1


class Prediction(NamedTuple):
    """Mean and variance, each of shape (k,), of the normal distribution at each new point."""

    mean: np.ndarray
    variance: np.ndarray


class VecchiaGP:
    """A Gaussian process conditioned on data, as `fit` returns it.

    Attributes:
        hyperparameters: variance, lengthscales and nugget.
        coefficients: (p,), of the trend. Collinear columns share their effect.
        log_likelihood: of the rows used for estimation, at these values.
        iterations: Fisher scoring steps on those rows.
        converged: false if the search for hyperparameters ended short of a maximum.
    """

    def __init__(self, data: Data, at: Evaluation, *, iterations: int, converged: bool) -> None:
        self.hyperparameters = at.hyperparameters
        self.coefficients = at.coefficients
        self.log_likelihood = at.log_likelihood
        self.iterations = iterations
        self.converged = bool(converged)
        self._data = data
        self._covariance = data.covariance(at.hyperparameters)
        self._residuals = data.y - _linear_mean(data.trend, at.coefficients)

    def predict(
        self,
        x_new: ArrayLike,
        *,
        trend: ArrayLike | None = None,
        noise: bool = False,
        neighbours: int | None = None,
    ) -> Prediction:
        """The distribution at each row of `x_new` (k, d), given its nearest training points.

        `trend` (k, p) is needed if the fit had one; its coefficients are taken as known. `noise`
        adds the nugget to the variance. `neighbours` defaults to twice the number of the fit.
        """
        points, mean = self._locate(x_new, trend)
        n = len(self._residuals)
        m = min(self._neighbour_count(neighbours), n)
        variance = np.empty(len(points))
        batch = max(_BATCH_ENTRIES // m, 1)
        for start in range(0, len(points), batch):
            rows = slice(start, start + batch)
            new = points[rows]
            nearest = _kdtree.nearest(self._tree, new, m, before=np.full(len(new), n))
            factor = self._factor(new, nearest)
            deviation = 1 / own_weights(factor)
            mean[rows] -= deviation * (factor @ np.pad(self._residuals, (0, len(new))))
            variance[rows] = np.square(deviation)
        return Prediction(mean, variance + self.hyperparameters.nugget if noise else variance)

    def sample(
        self,
        x_new: ArrayLike,
        *,
        size: int,
        trend: ArrayLike | None = None,
        noise: bool = False,
        neighbours: int | None = None,
        seed: int = 0,
    ) -> np.ndarray:
        """Joint draws (size, k) at `x_new` (k, d). Other options are those of `predict`.

        New points are drawn in max-min order. Each is conditioned on the training points that
        `predict` would use, and on as many of the nearest points already drawn.
        """
        points, mean = self._locate(x_new, trend)
        size = whole_number("size", size, least=0)
        rng = np.random.default_rng(whole_number("seed", seed, least=0))
        m = self._neighbour_count(neighbours)
        n, k = len(self._residuals), len(points)
        draws = np.tile(mean, (size, 1))
        if draws.size == 0:
            return draws
        order = maxmin_order(points)
        points = points[order]
        observed = _kdtree.nearest(self._tree, points, min(m, n), before=np.full(k, n))
        drawn = ordered_neighbours(points, min(m, k - 1))
        factor = self._factor(points, np.hstack([observed, np.where(drawn < 0, -1, drawn + n)]))
        innovations = rng.standard_normal((k, size)) - (factor[:, :n] @ self._residuals)[:, None]
        draws[:, order] += spsolve_triangular(factor[:, n:], innovations, lower=True).T
        if noise:
            draws += rng.normal(scale=np.sqrt(self.hyperparameters.nugget), size=draws.shape)
        return draws

    def save(self, path: str | PathLike[str]) -> None:
        """Write the model, training data included, as a NumPy archive that holds no pickle."""
        data = self._data
        header = {
            "format": _FILE_FORMAT,
            "hyperparameters": self.hyperparameters.to_dict(),
            "coefficients": self.coefficients.tolist(),
            "log_likelihood": self.log_likelihood,
            "iterations": self.iterations,
            "converged": self.converged,
            "periods": list(data.periods.items()),
            "smoothness": data.smoothness,
            "neighbours": data.neighbours,
        }
        try:
            with Path(path).open("wb") as file:
                text = json.dumps(header)
                np.savez(file, header=text, x=data.x, y=data.y, noise=data.noise, trend=data.trend)
        except OSError as error:
            raise InputError(f"{path} cannot be written ({error}). Choose another path.") from error

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Read what `save` wrote. The model predicts and samples exactly as it did before."""
        try:
            with Path(path).open("rb") as file, np.load(file, allow_pickle=False) as arrays:
                header = json.loads(str(arrays["header"]))
                if header["format"] != _FILE_FORMAT:
                    raise InputError(f"its format is {header['format']}, not {_FILE_FORMAT}")
                data = Data.checked(
                    arrays["x"],
                    arrays["y"],
                    noise=arrays["noise"],
                    trend=arrays["trend"],
                    periods=dict(header["periods"]),
                    smoothness=header["smoothness"],
                    neighbours=header["neighbours"],
                )
            at = Evaluation(
                Hyperparameters.from_dict(header["hyperparameters"]),
                header["log_likelihood"],
                finite_array("coefficients", header["coefficients"], data.trend.shape[1:]),
            )
            return cls(data, at, iterations=header["iterations"], converged=header["converged"])
        except (OSError, EOFError, LookupError, TypeError, ValueError, zipfile.BadZipFile) as error:
            raise InputError(
                f"{path} cannot be read as a Gaussian process ({error}). Give a file that "
                "VecchiaGP.save wrote, or fit the model again."
            ) from error

    @cached_property
    def _tree(self) -> _kdtree.Tree:
        return _kdtree.build(self._covariance.points)

    def _neighbour_count(self, neighbours: int | None) -> int:
        if neighbours is None:
            return 2 * self._data.neighbours
        return whole_number("neighbours", neighbours, least=1)

    def _locate(self, x_new: ArrayLike, trend: ArrayLike | None) -> tuple[np.ndarray, np.ndarray]:
        """Scaled points (k, D) and the trend's value (k,) at new inputs."""
        x = finite_array("x_new", x_new, ("k", self._data.x.shape[1]))
        shape = len(x), len(self.coefficients)
        if trend is None:
            if shape[1] > 1 or (self._data.trend != 1).any():
                raise InputError(
                    f"trend is missing, and the fit had one. Give its columns at x_new, in an "
                    f"array of shape {shape}."
                )
            trend = np.ones(shape)
        mean = _linear_mean(finite_array("trend", trend, shape), self.coefficients)
        return self._data.scale(x, self.hyperparameters), mean

    def _factor(self, points: np.ndarray, neighbours: np.ndarray) -> sparse.csr_array:
        """Rows (k, n + k) of the inverse factor for noise-free values placed after the data."""
        known = self._covariance
        joint = known._replace(
            points=np.concatenate([known.points, points]),
            noise=np.pad(known.noise, (0, len(points)), constant_values=JITTER * known.variance),
        )
        return inverse_factor(joint, neighbours)


def _linear_mean(trend: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    # Not BLAS, whose rounding depends on how it shares the rows among threads.
    return np.einsum("ij,j->i", trend, coefficients)
