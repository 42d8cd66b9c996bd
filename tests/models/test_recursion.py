import numpy as np
import pytest
from scipy.signal import lfilter

from gaugecast.core.recursion import accumulated


@pytest.mark.parametrize("shape", [(1,), (40,), (3, 1), (2, 3, 40)])
def test_it_is_scipys_filter_and_leaves_its_input_alone(shape):
    inflow = np.random.default_rng(0).normal(size=shape)
    expected = lfilter([1], [1, -0.7], inflow)
    np.testing.assert_allclose(accumulated(inflow, 0.7), expected)
    np.testing.assert_array_equal(lfilter([1], [1, -0.7], inflow), expected)


def test_a_gap_spoils_nothing_before_it():
    np.testing.assert_array_equal(accumulated([2, 1, np.nan, 1], 0.5), [2, 2, np.nan, np.nan])
