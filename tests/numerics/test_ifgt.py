import jax
import jax.numpy as jnp
import numpy as np
import pytest
from deals import example, one_asset
from exact import close
from hypothesis import given
from hypothesis import strategies as st

import jaxhedge as jh
from jaxhedge.numerics import ifgt

TRANSFORMS = ("matrix", "ifgt")


def direct(sources, weights, targets, bandwidth):
    return jnp.exp(-((targets[:, None] - sources[None]) ** 2).sum(2) / bandwidth**2) @ weights


@pytest.mark.parametrize(("dimensions", "bandwidth"), [(1, 0.02), (2, 0.5), (4, 3.0)])
def test_sums_and_their_slopes_are_within_the_bound(dimensions, bandwidth):
    rng = np.random.default_rng(dimensions)
    sources, targets = (rng.uniform(size=(n, dimensions)) for n in (30_000, 100))
    weights, transform = rng.normal(size=30_000), jh.IFGT(sources, bandwidth, tolerance=1e-4)
    sums, pull = jax.vjp(jax.jit(lambda *x: transform(*x)), weights, targets)
    exact, exact_pull = jax.vjp(lambda *x: direct(sources, *x, bandwidth), weights, targets)
    assert transform.order > 1
    assert np.abs(sums - exact).max() <= transform.bound * np.abs(weights).sum()
    assert transform.bound <= 1e-4
    for found, expected in zip(pull(exact), exact_pull(exact), strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-3 * np.abs(expected).max())


@given(st.floats(0.05, 2), st.integers(0, 10))
def test_the_bound_holds_for_one_source_and_no_weight_is_negative(radius, half):
    order, y = 2 * half + 1, np.linspace(-8, 8, 801)
    kernel = (
        ifgt.series_terms(y[:, None], 21)[:, :order]
        @ ifgt.series_terms(np.array([radius]), 21)[:order]
    )
    assert np.abs(kernel - np.exp(-((y - radius) ** 2))).max() <= (
        ifgt.truncation_bound(radius, order) + 1e-15
    )
    assert kernel.min() > -1e-16


def test_strang_gives_the_same_price_on_either_transform():
    deal, solvers = (
        example("averse"),
        [jh.Strang(nodes=49, steps=3, transform=x) for x in TRANSFORMS],
    )
    matrix, series = (jh.indifference_price(deal, [1.0], solver=solver) for solver in solvers)
    assert series == close(matrix, abs=1e-8)


def test_strang_gives_the_same_gradient_on_either_transform():
    # Two dates, so that the kernels have derivatives too.
    deal = one_asset([jh.Put("a", strike=100), jh.Put("a", strike=90, maturity=0.4)], 0.05)
    matrix, series = (
        np.hstack(
            jax.tree.leaves(jax.grad(jh.indifference_price)(deal, solver=jh.Strang(transform=x)))
        )
        for x in TRANSFORMS
    )
    np.testing.assert_allclose(series, matrix, atol=1e-6)


def test_a_crude_series_of_a_vast_range_stays_positive():
    series = ifgt.LinePlan(8, 3).series(jnp.arange(64.0), jnp.array(0.05), jnp.ones(64, bool))
    assert series.apply(jnp.exp(-5 * jnp.arange(64.0))[None, :, None]).min() > 0


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: jh.IFGT([0, np.nan], 1), "sources"),
        (lambda: jh.IFGT([0, 1], 0), "bandwidth"),
        (lambda: jh.IFGT([0, 1], 1)([1], [0]), "weights"),
        (lambda: jh.Strang(transform="fft"), "transform"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(jh.InputError, match=message):
        make()
