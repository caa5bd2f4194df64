"""The draws against the normal distribution."""

import jax
import numpy as np
from scipy import stats

from jaxhedge.numerics.normals import standard_normals


def test_draws_are_normal_and_independent():
    draws = np.asarray(standard_normals(jax.random.key(1), 4, 500_000), float)
    assert stats.kstest(draws.ravel(), "norm").pvalue > 0.01
    for power, mean, deviation in [(1, 0, 1), (2, 1, 2**0.5), (4, 3, 96**0.5)]:
        assert abs((draws**power).mean() - mean) < 3 * deviation / draws.size**0.5
    assert stats.binomtest(int((abs(draws) > 4).sum()), draws.size, 6.334e-5).pvalue > 0.01
    # The last two rows come from the same words as the first two.
    is_other_row = np.tile(np.eye(4), (2, 2)) == 0
    assert abs(np.corrcoef(np.vstack([draws, draws**2]))[is_other_row]).max() < 4 / 500_000**0.5


def test_an_odd_number_of_draws():
    assert standard_normals(jax.random.key(0), 3, 7).shape == (3, 7)
