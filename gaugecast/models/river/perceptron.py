"""Small neural networks, shared by all gauges, for what their regressions miss.

    f(x) = W₃ relu(W₂ relu(W₁ x + b₁) + b₂) + b₃

Each is fitted by weighted least squares, with AdamW (Loshchilov and Hutter 2019), to all folds of the
cases but one. Its predictions of that fold are out of sample, and their skill sets the share of the
networks' mean that a forecast takes. They are written in NumPy, which spares users a large install.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gaugecast.core.arrays import Array, Rows, Single
from gaugecast.core.cores import in_parallel

FOLDS = 4
# All were chosen on years before the scored ones, of German levels, US flows and US temperatures.
_HIDDEN = (96, 48)
_BATCH, _EPOCHS, _MOST_STEPS = 256, 12, 2500
_LEARNING_RATE, _WEIGHT_DECAY = 3e-3, 0.3
#: Adam's usual memories of the gradient and of its square.
_MOMENTUM, _SQUARE_MOMENTUM = 0.9, 0.999
#: Beyond this many usual sizes an error pulls no harder (Huber's loss), or one flood would rule.
_HUBER = 4
#: Inputs are held within so many standard deviations.
_INPUT_LIMIT = 8


class _Layer(NamedTuple):
    weights: Single
    bias: Single


class Perceptrons(NamedTuple):
    """The flat `parameters` (FOLDS, ·) of each network, the `centre` and `sd` (p,) of the inputs, and
    for each output (H,) its usual `size` and the `share` of it that is taken."""

    parameters: Single
    centre: Single
    sd: Single
    size: Single
    share: Single

    def __call__(self, x: Single) -> Single:
        """Corrections (N, H) for inputs (N, p)."""
        x = _standardised(x, self.centre, self.sd)
        shape = (x.shape[1], *_HIDDEN, len(self.size))
        outputs = [_forward(_layers(own, shape), x)[-1] for own in self.parameters]
        return np.mean(outputs, axis=0) * self.size * self.share


class Trained(NamedTuple):
    """The `networks`, and the correction (N, H) of each case by the one that `held_out` its fold."""

    networks: Perceptrons
    held_out: Single


def train(
    x: Single, errors: Single, weights: Single, fold: Rows, rng: np.random.Generator
) -> Trained:
    """On inputs `x` (N, p), to `errors` (N, H) that are NaN where unknown, with `weights` (N,)."""
    centre, sd = x.mean(axis=0), x.std(axis=0) + np.float32(1e-3)
    x = _standardised(x, centre, sd)
    weight = np.isfinite(errors) * (weights / weights.mean())[:, None]
    errors = np.nan_to_num(errors)
    size = np.sqrt((weight * errors**2).sum(axis=0) / (weight.sum(axis=0) + 1)) + np.float32(1e-6)
    target, shape = errors / size, (x.shape[1], *_HIDDEN, errors.shape[1])
    held_out = np.empty_like(errors)

    def fit(number: int, rng: np.random.Generator) -> Single:
        parameters = _fitted(shape, x, target, weight, np.flatnonzero(fold != number), rng)
        held_out[fold == number] = _forward(_layers(parameters, shape), x[fold == number])[-1]
        return parameters

    parameters = np.array(in_parallel(fit, range(FOLDS), rng.spawn(FOLDS)))
    share = _share(held_out, target, weight).astype(np.float32)
    return Trained(Perceptrons(parameters, centre, sd, size, share), held_out * size * share)


def _share(predicted: Single, target: Single, weight: Single) -> Array:
    """The least-squares factor (H,) on out-of-sample predictions, between 0 and 1."""
    cross, squares = (
        (weight * predicted * by).sum(axis=0, dtype=float) for by in (target, predicted)
    )
    return (cross / (squares + 1e-9)).clip(0, 1)


def _standardised(x: Single, centre: Single, sd: Single) -> Single:
    return ((x - centre) / sd).clip(-_INPUT_LIMIT, _INPUT_LIMIT)


def _layers(flat: Single, shape: tuple[int, ...]) -> list[_Layer]:
    """Views of `flat`, for layers of the given widths."""
    layers, start = [], 0
    for inputs, outputs in pairwise(shape):
        block = flat[start : (start := start + (inputs + 1) * outputs)].reshape(-1, outputs)
        layers.append(_Layer(block[:-1], block[-1]))
    return layers


def _forward(layers: list[_Layer], x: Single) -> list[Single]:
    """The inputs of each layer, and then the outputs."""
    values = [x]
    for layer in layers:
        out = values[-1] @ layer.weights
        out += layer.bias
        values.append(out if layer is layers[-1] else np.maximum(out, 0, out=out))
    return values


def _backward(layers: list[_Layer], values: list[Single], pull: Single, into: list[_Layer]) -> None:
    """The gradient of a loss whose derivative by the outputs is `pull`."""
    for at in reversed(range(len(layers))):
        np.matmul(values[at].T, pull, out=into[at].weights)
        np.matmul(np.ones(len(pull), pull.dtype), pull, out=into[at].bias)
        if at:
            pull = (pull @ layers[at].weights.T) * (values[at] > 0)


def _fitted(
    shape: tuple[int, ...],
    x: Single,
    target: Single,
    weight: Single,
    rows: Rows,
    rng: np.random.Generator,
) -> Single:
    count = sum((inputs + 1) * outputs for inputs, outputs in pairwise(shape))
    flat, gradient, mean, square = np.zeros((4, count), np.float32)
    layers, gradients = _layers(flat, shape), _layers(gradient, shape)
    # The last layer starts at zero, so that training starts from no correction.
    for layer in layers[:-1]:
        layer.weights[:] = rng.normal(0, len(layer.weights) ** -0.5, layer.weights.shape)
    steps = min(_EPOCHS * len(rows) // _BATCH, _MOST_STEPS)
    for step in range(1, steps + 1):
        batch = rows[rng.integers(len(rows), size=_BATCH)]
        values = _forward(layers, x.take(batch, axis=0))
        pull = (values[-1] - target.take(batch, axis=0)).clip(-_HUBER, _HUBER)
        pull *= weight.take(batch, axis=0)
        _backward(layers, values, pull, gradients)
        mean += (1 - _MOMENTUM) * (gradient - mean)
        square += (1 - _SQUARE_MOMENTUM) * (gradient * gradient - square)
        rate = _LEARNING_RATE * (1 - step / (steps + 1))
        unbiased = (1 - _SQUARE_MOMENTUM**step) ** 0.5 / (1 - _MOMENTUM**step)
        flat -= rate * (unbiased * mean / (np.sqrt(square) + 1e-6) + _WEIGHT_DECAY * flat)
    return flat
