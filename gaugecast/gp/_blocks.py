"""The inner loops of the Vecchia approximation, on 16 blocks side by side.

A block is a point's m neighbours followed by the point itself. With its covariance K = L Lᵀ, the
weights u = L⁻ᵀ e (e the last unit vector) are the point's row of the sparse inverse Cholesky
factor: u·y is its standardised innovation and 1 / u[-1]² its conditional variance. A missing
neighbour (-1) stands in as an independent point of unit variance, whose weight is zero.

Work arrays have shape (rows, LANES). A triangle is packed by rows: (i, j) is at i (i + 1) / 2 + j.
"""

from typing import NamedTuple

import numpy as np

from gaugecast.gp._lanes import LANES, exp, full, load, minimum, sqrt, store
from gaugecast.gp._parallel import kernel, map_rows, subroutine

# With s = √(2ν) r, the Matérn correlation is k(s) = (1 + a₁ s + a₂ s² + a₃ s³) e⁻ˢ and its slope
# -k′(s) / s = (b₋₁ / s + b₀ + b₁ s + b₂ s²) e⁻ˢ. Listed: a₁, a₂, a₃, b₋₁, b₀, b₁, b₂.
MATERN = {
    0.5: (0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0),
    1.5: (1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0),
    2.5: (1.0, 1 / 3, 0.0, 0.0, 1 / 3, 1 / 3, 0.0),
    3.5: (1.0, 2 / 5, 1 / 15, 0.0, 1 / 5, 1 / 5, 1 / 15),
}

# Correlation is below 1e-21 here. Going further would only breed slow subnormal numbers.
_FARTHEST = 60.0


class Covariance(NamedTuple):
    """K = variance × Matérn(|pᵢ - pⱼ|) + diag(noise), on points already divided by lengthscales."""

    points: np.ndarray  # (n, D)
    noise: np.ndarray  # (n,), the nugget included
    variance: float
    smoothness: float


class Score(NamedTuple):
    """Gradient (P,) and Fisher information (P, P) of a log-likelihood."""

    gradient: np.ndarray
    information: np.ndarray


def conditional_weights(covariance: Covariance, neighbours: np.ndarray) -> np.ndarray:
    """Weights u, shape (k, m + 1), of the last k points given their `neighbours` (k, m).

    A block that is not positive definite gives NaN.
    """
    rows, m = neighbours.shape
    first = len(covariance.points) - rows
    weights = np.empty((rows, m + 1))

    def task(part: slice) -> None:
        blocks = _prepare(covariance, neighbours[part], first + part.start, slopes=False)
        _weights(blocks, weights[part])

    map_rows(task, rows)
    return weights


def score(covariance: Covariance, neighbours: np.ndarray, residuals: np.ndarray) -> Score:
    """Score of zero-mean `residuals` (n,), with P = D + 2 parameters.

    They are the log lengthscale of each coordinate, the log variance, and the nugget (not its
    logarithm). With z = L⁻¹ r and wⱼ = L⁻¹ (∂ⱼK) u, a block adds z[-1] wⱼ·z - wⱼ[-1] (1 + z[-1]²)/2
    to the gradient and wⱼ·wₖ - wⱼ[-1] wₖ[-1] / 2 to the information (Guinness 2021).
    """
    count = covariance.points.shape[1] + 2
    size = neighbours.shape[1] + 1

    def task(part: slice) -> np.ndarray:
        blocks = _prepare(covariance, neighbours[part], part.start, slopes=True)
        totals = _work_array(count * (count + 1))
        _score(blocks, residuals, _work_array((count + 1) * size), totals)
        return totals.sum(axis=1).reshape(count + 1, count)

    totals = np.sum(map_rows(task, len(neighbours)), axis=0)
    return Score(totals[-1], totals[:-1] + np.tril(totals[:-1], -1).T)


class _Blocks(NamedTuple):
    """One task's rows, and the work arrays that hold 16 of its blocks at a time."""

    points: np.ndarray
    noise: np.ndarray
    variance: float
    matern: tuple[float, ...]
    neighbours: np.ndarray
    first: int  # the point that neighbours[0] belongs to
    coordinates: np.ndarray  # member i's coordinate c is in row i D + c
    present: np.ndarray  # 1 for a real member, 0 for a stand-in
    member_noise: np.ndarray
    factor: np.ndarray  # the triangle L, with reciprocals on its diagonal
    slopes: np.ndarray  # the triangle of -variance k′(s) / s; empty when not wanted
    weights: np.ndarray


def _work_array(rows: int) -> np.ndarray:
    """Zeros of shape (rows, LANES) that start on a cache line, so that no load straddles two."""
    memory = np.zeros(rows * LANES + 8)
    offset = -memory.ctypes.data % 64 // 8
    return memory[offset : offset + rows * LANES].reshape(rows, LANES)


def _prepare(
    covariance: Covariance, neighbours: np.ndarray, first: int, *, slopes: bool
) -> _Blocks:
    size = neighbours.shape[1] + 1
    triangle = size * (size + 1) // 2
    return _Blocks(
        points=covariance.points,
        noise=covariance.noise,
        variance=float(covariance.variance),
        matern=(*MATERN[covariance.smoothness], 2.0 * covariance.smoothness),
        neighbours=neighbours,
        first=first,
        coordinates=_work_array(size * covariance.points.shape[1]),
        present=_work_array(size),
        member_noise=_work_array(size),
        factor=_work_array(triangle),
        slopes=_work_array(triangle if slopes else 0),
        weights=_work_array(size),
    )


@subroutine
def _member(neighbours: np.ndarray, first: int, row: int, i: int) -> int:
    """The point that is member i of the block in `row`, or -1."""
    if row >= neighbours.shape[0]:
        return -1
    return neighbours[row, i] if i < neighbours.shape[1] else first + row


@subroutine
def _gather(blocks: _Blocks, row: int) -> None:
    points, coordinates = blocks.points, blocks.coordinates
    dimension = points.shape[1]
    for lane in range(LANES):
        for i in range(blocks.present.shape[0]):
            point = _member(blocks.neighbours, blocks.first, row + lane, i)
            blocks.present[i, lane] = 1.0 if point >= 0 else 0.0
            blocks.member_noise[i, lane] = blocks.noise[point] if point >= 0 else 1.0
            for c in range(dimension):
                coordinates[i * dimension + c, lane] = points[point, c]


@subroutine
def _fill_covariance(blocks: _Blocks) -> None:
    coordinates, factor, slopes = blocks.coordinates, blocks.factor, blocks.slopes
    dimension = blocks.points.shape[1]
    a1, a2, a3, pole, b0, b1, b2, twice_smoothness = blocks.matern
    for i in range(blocks.present.shape[0]):
        row = i * (i + 1) // 2
        # Distances go first, in a loop of their own: two short chains of dependent instructions
        # overlap better than one long one.
        for j in range(i):
            squared = full(1e-200)  # keeps 1 / s finite for duplicate points
            for c in range(dimension):
                gap = load(coordinates, i * dimension + c) - load(coordinates, j * dimension + c)
                squared += gap * gap
            store(factor, row + j, minimum(sqrt(twice_smoothness * squared), _FARTHEST))
        variance = blocks.variance * load(blocks.present, i)
        for j in range(i):
            s = load(factor, row + j)
            decay = variance * load(blocks.present, j) * exp(0.0 - s)
            store(factor, row + j, decay * (1.0 + s * (a1 + s * (a2 + s * a3))))
            if slopes.shape[0]:
                slope = pole / s if pole else b0 + s * (b1 + s * b2)
                store(slopes, row + j, twice_smoothness * decay * slope)
        store(factor, row + i, variance + load(blocks.member_noise, i))


@subroutine
def _cholesky(factor: np.ndarray, size: int) -> None:
    for j in range(size):
        pivot_row = j * (j + 1) // 2
        pivot = load(factor, pivot_row + j)
        for k in range(j):
            pivot -= load(factor, pivot_row + k) * load(factor, pivot_row + k)
        reciprocal = 1.0 / sqrt(pivot)
        store(factor, pivot_row + j, reciprocal)
        # Two rows at a time share the loads of the pivot row. An odd last row pairs with itself.
        for i in range(j + 1, size, 2):
            upper = i * (i + 1) // 2
            lower = upper + i + 1 if i + 1 < size else upper
            a, b = load(factor, upper + j), load(factor, lower + j)
            for k in range(j):
                shared = load(factor, pivot_row + k)
                a -= load(factor, upper + k) * shared
                b -= load(factor, lower + k) * shared
            store(factor, upper + j, a * reciprocal)
            store(factor, lower + j, b * reciprocal)


@subroutine
def _factorise(blocks: _Blocks, row: int) -> None:
    """Compute L and u for the 16 blocks that start at `row`."""
    factor, weights = blocks.factor, blocks.weights
    size = weights.shape[0]
    _gather(blocks, row)
    _fill_covariance(blocks)
    _cholesky(factor, size)
    for i in range(size):
        store(weights, i, full(1.0 if i == size - 1 else 0.0))
    for i in range(size - 1, -1, -1):
        start = i * (i + 1) // 2
        weight = load(weights, i) * load(factor, start + i)
        store(weights, i, weight)
        for j in range(i):
            store(weights, j, load(weights, j) - weight * load(factor, start + j))


@kernel
def _weights(blocks: _Blocks, out: np.ndarray) -> None:
    rows, size = out.shape
    for row in range(0, rows, LANES):
        _factorise(blocks, row)
        for lane in range(LANES):
            if row + lane < rows:
                for i in range(size):
                    out[row + lane, i] = blocks.weights[i, lane]


@subroutine
def _lengthscale_products(blocks: _Blocks, vectors: np.ndarray) -> None:
    """Put (∂K / ∂ log lengthscale c) u in vector c; the matrix is slope × (gap along c)²."""
    coordinates, weights = blocks.coordinates, blocks.weights
    dimension, size = blocks.points.shape[1], weights.shape[0]
    for i in range(size):
        row = i * (i + 1) // 2
        weight = load(weights, i)
        for c in range(dimension):
            here = load(coordinates, i * dimension + c)
            total = full(0.0)
            for j in range(i):
                gap = here - load(coordinates, j * dimension + c)
                derivative = load(blocks.slopes, row + j) * gap * gap
                total += derivative * load(weights, j)
                store(vectors, c * size + j, load(vectors, c * size + j) + derivative * weight)
            store(vectors, c * size + i, total)


@subroutine
def _forward_solve(factor: np.ndarray, vectors: np.ndarray, size: int) -> None:
    """Replace each of the stacked `vectors` v by L⁻¹ v."""
    for i in range(size):
        row = i * (i + 1) // 2
        for start in range(0, vectors.shape[0], size):
            total = load(vectors, start + i)
            for j in range(i):
                total -= load(factor, row + j) * load(vectors, start + j)
            store(vectors, start + i, total * load(factor, row + i))


@kernel
def _score(blocks: _Blocks, residuals: np.ndarray, vectors: np.ndarray, totals: np.ndarray) -> None:
    """Add to `totals` (P + 1, P) the information's lower triangle and, below it, the gradient."""
    dimension, size = blocks.points.shape[1], blocks.weights.shape[0]
    count, last = dimension + 2, size - 1
    variance, nugget, z = dimension * size, (dimension + 1) * size, count * size
    for row in range(0, blocks.neighbours.shape[0], LANES):
        _factorise(blocks, row)
        _lengthscale_products(blocks, vectors)
        for i in range(size):
            weight = load(blocks.weights, i)
            store(vectors, variance + i, 0.0 - weight * load(blocks.member_noise, i))
            store(vectors, nugget + i, weight * load(blocks.present, i))
            for lane in range(LANES):
                point = _member(blocks.neighbours, blocks.first, row + lane, i)
                vectors[z + i, lane] = residuals[point] if point >= 0 else 0.0
        _forward_solve(blocks.factor, vectors, size)
        # ∂K / ∂ log variance = K - diag(noise), and L⁻¹ K u = e.
        store(vectors, variance + last, load(vectors, variance + last) + 1.0)
        for a in range(count + 1):
            a_last = load(vectors, a * size + last)
            for b in range(a + 1 if a < count else count):
                b_last = load(vectors, b * size + last)
                term = -0.5 * a_last * b_last
                for i in range(size):
                    term += load(vectors, a * size + i) * load(vectors, b * size + i)
                if a == count:
                    term = a_last * term - 0.5 * b_last
                store(totals, a * count + b, load(totals, a * count + b) + term)
