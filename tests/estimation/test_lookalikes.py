"""Borrowed correlations against the returns that they describe."""

import functools

import numpy as np
import pytest
from estimation_markets import observed
from hypothesis import given
from hypothesis import strategies as st

import jaxhedge as jh


@functools.cache
def market():
    rng = np.random.default_rng(0)
    returns = 0.01 * rng.normal(size=(600, 4)) @ (np.eye(4) + rng.uniform(-0.2, 0.7, (4, 4)))
    histories = {
        name: observed(rng, x) for name, x in zip("abcd", returns.cumsum(0).T, strict=True)
    }
    return jh.estimate(histories, method="wavelet", horizon=1 / 261)


@given(st.lists(st.sampled_from("abcd"), min_size=1, unique=True), st.floats(0, 1))
def test_the_matrix_stays_valid_and_inside_its_intervals(like, similarity):
    found = jh.borrow_correlations(market(), "new", like=like, similarity=similarity)
    assert found.names == (*"abcd", "new")
    assert (found.correlation[:4, :4] == market().correlation).all()
    for x in (found, *found.by_horizon, *found.by_date):
        assert np.linalg.eigvalsh(x.correlation)[0] > -1e-13
        assert (x.correlation_low <= x.correlation + 1e-15).all()
        assert (x.correlation <= x.correlation_high + 1e-15).all()


def test_it_is_the_correlation_of_a_blend_with_a_risk_of_its_own():
    rng = np.random.default_rng(0)
    returns = rng.multivariate_normal(np.zeros(4), market().correlation, 200_000)
    blend = returns[:, 0] + returns[:, 2]
    new = 0.6 * blend / blend.std() + 0.8 * rng.normal(size=len(blend))
    found = jh.borrow_correlations(market(), "new", like=["a", "c"], similarity=0.6)
    assert found.correlation == pytest.approx(np.corrcoef([*returns.T, new]), abs=0.01)
    assert found.vol[4] == pytest.approx(market().vol[[0, 2]].mean())
    assert "borrowed from a, c at a similarity of 0.6" in found.warnings[-1]


@pytest.mark.parametrize(
    ("name", "like", "similarity", "message"),
    [
        ("a", "b", 0.8, "name: 'a' has figures already"),
        ("new", "e", 0.8, "like: no series is 'e'"),
        ("new", [], 0.8, "like: .* at least one"),
        ("new", "a", 80, "similarity: 80 is not allowed"),
        ("new", "a", float("nan"), "similarity: nan is not allowed"),
    ],
)
def test_bad_requests_are_refused(name, like, similarity, message):
    with pytest.raises(jh.InputError, match=message):
        jh.borrow_correlations(market(), name, like=like, similarity=similarity)
