import numpy as np
import pytest

from gaugecast.core.cholesky import factorise, invert_factorised


def test_blocks_are_inverted_in_their_upper_triangles():
    roots = [np.random.default_rng(0).normal(size=(size, 9)) for size in (3, 1, 5)]
    blocks = np.concatenate([np.triu(root @ root.T).ravel() for root in roots])
    factorise(blocks, [3, 1, 5])
    invert_factorised(blocks, [3, 1, 5])
    expected = [np.triu(np.linalg.inv(root @ root.T)).ravel() for root in roots]
    np.testing.assert_allclose(blocks, np.concatenate(expected))


def test_what_is_no_covariance_is_refused():
    with pytest.raises(np.linalg.LinAlgError):
        factorise(np.array([1.0, 2, 2, 1]), [2])


@pytest.mark.parametrize("blocks", [np.ones(3), np.ones(8)[::2], np.ones(4, np.float32)])
def test_lapack_is_never_given_memory_of_another_layout(blocks):
    with pytest.raises(ValueError, match="contiguous floats"):
        factorise(blocks, [2])
