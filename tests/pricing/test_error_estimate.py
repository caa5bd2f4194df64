"""A few deals from the sweep in benchmarks/, each of a different shape."""

import pytest
from error_sweep import true_error


@pytest.mark.parametrize("seed", [0, 14, 1, 2, 3, 7])
def test_the_estimate_covers_the_true_error(seed):
    _, _, side, error, doubt = true_error(seed)
    assert error <= side.error + doubt
