"""Exact max-min ordering and nearest earlier neighbours, by Euclidean distance, in n log n time."""

import numpy as np
from numpy.typing import ArrayLike

from gaugecast.gp import _kdtree
from gaugecast.gp._checks import finite_array, whole_number

__all__ = ["maxmin_order", "ordered_neighbours"]


def maxmin_order(points: ArrayLike) -> np.ndarray:
    """The permutation (n,) of `points` (n, d) in which each is farthest from all before it.

    It starts at the point nearest the mean. Ties fall the same way in every run, and repeats of
    a point come last.
    """
    points = finite_array("points", points, ("n", "d"))
    if points.size == 0:
        return np.arange(len(points))
    central = np.square(points - points.mean(axis=0)).sum(axis=1).argmin()
    return _kdtree.farthest_first(_kdtree.build(points), int(central))


def ordered_neighbours(points_in_order: ArrayLike, m: int) -> np.ndarray:
    """Row i of the result (n, m) lists the m nearest of points 0 to i - 1, nearest first.

    The first m rows have too few earlier points and are padded with -1.
    """
    points = finite_array("points_in_order", points_in_order, ("n", "d"))
    m = whole_number("m", m, least=0)
    neighbours = np.full((len(points), m), -1, dtype=np.int64)
    stop = len(points) if points.size else 0
    while stop > 1:
        # A tree of just the first `stop` points keeps a third or more of them eligible for every
        # query. Asking in the tree's own order keeps successive searches in the same memory.
        start = stop // 3 if stop > 256 else 0
        tree = _kdtree.build(points[:stop])
        rows = tree.rows[tree.rows >= start]
        neighbours[rows] = _kdtree.nearest(tree, points[rows], m, before=rows)
        stop = start
    return neighbours
