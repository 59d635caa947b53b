import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag

from marketlab.demand._kernels import exponentiate
from marketlab.numerics.arrays import Segments
from marketlab.numerics.fixed_point import accelerate
from marketlab.numerics.spectrum import rightmost_eigenvalue

SIZES = st.lists(st.integers(1, 40), min_size=1, max_size=5)


def random_blocks(seed, sizes, radius):
    rng = np.random.default_rng(seed)
    parts = [rng.normal(size=(size, size)) for size in sizes]
    return [part * rng.uniform(*radius) / np.abs(np.linalg.eigvals(part)).max() for part in parts]


@given(seed=st.integers(0, 10**6), sizes=SIZES)
def test_acceleration_solves_each_block(seed, sizes):
    matrix = block_diag(*random_blocks(seed, sizes, (0.1, 0.7)))
    blocks, ones = Segments.from_sizes(sizes), np.ones(sum(sizes))
    active = np.ones(len(sizes), dtype=bool)
    found = accelerate(
        lambda x, _: matrix @ x + ones - x,
        0 * ones,
        blocks,
        active,
        tolerance=1e-12,
        limit=200,
        largest_step=10,
    )
    np.testing.assert_allclose(found.x, np.linalg.solve(np.diag(ones) - matrix, ones), atol=1e-9)


@given(seed=st.integers(0, 10**6), sizes=SIZES)
def test_stability_agrees_with_dense_eigenvalues(seed, sizes):
    parts = random_blocks(seed, sizes, (0.3, 1.6))
    matrix, active = block_diag(*parts), np.ones(len(sizes), dtype=bool)
    free = np.ones(sum(sizes), dtype=bool)
    found = rightmost_eigenvalue(lambda v, _: matrix @ v, Segments.from_sizes(sizes), active, free)
    assert list(found < 1) == [np.linalg.eigvals(part).real.max() < 1 for part in parts]


@pytest.mark.parametrize("top", [0.98, 1.02])
def test_one_unstable_direction_among_thousands_is_found(top):
    values = np.r_[np.random.default_rng(0).uniform(-0.3, 0.9, 5000), top]
    blocks, free = Segments.from_sizes([len(values)]), np.ones(len(values), dtype=bool)
    found = rightmost_eigenvalue(lambda v, _: values * v, blocks, np.ones(1, dtype=bool), free)
    assert (found[0] < 1) == (top < 1)


@pytest.mark.parametrize("largest", [30, 90])
def test_the_compiled_exponential_is_accurate_to_rounding(largest):
    utility = np.linspace(-290, largest, 100_001)[None]
    ones = np.ones(utility.size)
    found, shift, total = exponentiate(utility, utility[0], ones, np.arange(1), np.zeros(1))
    inclusive = shift + np.log(total)
    np.testing.assert_allclose(found / total, 1 / (1 + np.exp(-utility)), rtol=1e-15)
    np.testing.assert_allclose(inclusive, np.logaddexp(0, utility[0]), rtol=1e-15, atol=3e-16)
