"""Max-min order and nearest earlier neighbours against brute force."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

from gaugecast.errors import InputError
from gaugecast.gp.ordering import maxmin_order, ordered_neighbours

rng = np.random.default_rng(0)
CLOUDS = {
    "uniform": rng.random((1700, 4)),
    "line": np.arange(400.0)[:, None],
    "grid": np.indices((12, 5, 9)).reshape(3, -1).T * [1.0, 0.3, 2.0],
    "duplicates": np.repeat(rng.random((60, 2)), 7, axis=0),
    "one place": np.ones((300, 3)),
    "clusters": rng.normal(size=(500, 2)) * 10.0 ** rng.integers(-6, 6, (500, 1)),
    "single": np.zeros((1, 2)),
}


def check_order(points):
    order = maxmin_order(points)
    assert_array_equal(np.sort(order), np.arange(len(points)))
    gaps = np.minimum.accumulate(cdist(points[order], points[order]), axis=0)
    assert_allclose(np.diag(gaps, 1), gaps.max(axis=1)[:-1], rtol=1e-12)


def check_neighbours(points, m):
    neighbours = ordered_neighbours(points, m)
    assert neighbours.shape == (len(points), m)
    for i, (row, distances) in enumerate(zip(neighbours, cdist(points, points), strict=True)):
        found = row[: min(i, m)]
        assert (row[len(found) :] == -1).all()
        assert len(set(found) & set(range(i))) == len(found)
        assert_allclose(distances[found], np.sort(distances[:i])[:m], rtol=1e-12)


@pytest.mark.parametrize("name", CLOUDS)
def test_each_point_is_the_farthest_from_those_before(name):
    check_order(CLOUDS[name])


@pytest.mark.parametrize("name", CLOUDS)
def test_neighbours_are_the_nearest_earlier_points(name):
    check_neighbours(CLOUDS[name], 12)


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(
    arrays(np.int8, st.tuples(st.integers(1, 120), st.integers(1, 4)), elements=st.integers(-3, 3)),
    st.integers(0, 9),
)
def test_small_lattices_full_of_ties(points, m):
    check_order(points)
    check_neighbours(points, m)


def test_order_starts_nearest_the_mean():
    assert maxmin_order([[0.0], [10.0], [4.0], [1.0]]).tolist() == [2, 1, 0, 3]


def test_no_points_give_empty_results():
    assert maxmin_order(np.empty((0, 2))).shape == (0,)
    assert ordered_neighbours(np.empty((0, 2)), 3).shape == (0, 3)


def test_unusable_points_are_refused():
    with pytest.raises(InputError, match=r"points is NaN.*row 1"):
        maxmin_order([[0.0], [np.nan]])
    with pytest.raises(InputError, match="m is -1"):
        ordered_neighbours([[0.0]], -1)
