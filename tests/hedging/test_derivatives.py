"""Gradients against finite differences, for every number in a deal."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from deals import example, one_asset, replace, two_assets
from exact import black_scholes, close
from jax.flatten_util import ravel_pytree

import jaxhedge as jh


def assert_gradient_matches_differences(function, deal, step=1e-5, rtol=1e-5, atol=1e-5):
    flat, unravel = ravel_pytree(deal)
    bumps = np.diag(step * np.maximum(np.abs(flat), 0.1))
    differences = [
        (function(unravel(flat + x)) - function(unravel(flat - x))) / (2 * x.max()) for x in bumps
    ]
    assert np.isfinite(differences).all()
    gradient = ravel_pytree(jax.grad(function)(deal))[0]
    np.testing.assert_allclose(gradient, differences, rtol=rtol, atol=atol)


def test_every_input_of_every_kind_of_leg():
    market = jh.Market(
        rate=0.03,
        assets=[
            jh.Asset("a", spot=100, vol=0.3, drift=0.05),
            jh.Asset("b", spot=95, vol=0.2, dividend_yield=0.01),
        ],
        indices=[jh.Index("x", vol=0.2, drift=0.08)],
        correlation={("a", "b"): 0.6, ("a", "x"): 0.5, ("b", "x"): 0.3},
    )
    claim = [
        jh.Call(jh.Basket({"a": 1, "b": -0.8}), strike=15, cap=30),
        jh.Put(jh.WorstOf("a", "b"), strike=90, maturity=0.7),
        jh.DigitalCall("b", strike=97, quantity=8, maturity=0.7),
    ]
    deal = jh.Deal(market=market, claim=claim, maturity=1.5, risk_aversion=0.04)
    solver = jh.Strang(nodes=41, steps=2)
    # Traced, tied dates stay one date when a difference parts them.
    price = jax.jit(lambda deal: jh.indifference_price(deal, solver=solver))
    assert_gradient_matches_differences(price, deal)


@pytest.mark.often
def test_every_input_through_the_optimum_with_spreads_limits_and_a_book():
    # On the bid one proxy is then on its limit, and without the claim one is held by its spread.
    deal = replace(example("two_indices"), lambda d: d.proxies[0].max_sell, 0.1)
    solver = jh.Strang(nodes=33, steps=3)

    def mix(deal):
        hedge = jh.optimal_hedge(deal, solver=solver)
        return hedge.price + 0.3 * hedge.gross_price + hedge.alpha @ jnp.array([2.0, 3.0])

    assert_gradient_matches_differences(mix, deal, rtol=1e-4, atol=1e-3)


def test_second_derivatives_through_the_optimum():
    proxy = jh.Proxy("p", jh.Put("a", strike=90), price=5.5)
    deal = one_asset(jh.Put("a", strike=100), 0.05, proxies=[proxy])

    def where(deal):
        return deal.market.assets[0].spot, deal.risk_aversion, deal.proxies[0].price

    def price(x):
        return jh.indifference_price(eqx.tree_at(where, deal, tuple(x)))

    x, gradient = np.array([100, 0.05, 5.5]), jax.jit(jax.grad(price))
    differences = [(gradient(x + h) - gradient(x - h)) / (2 * h.max()) for h in np.diag(1e-4 * x)]
    np.testing.assert_allclose(jax.jit(jax.hessian(price))(x), differences, rtol=1e-3, atol=1e-6)


def test_greeks_tend_to_black_scholes_and_are_smooth_across_the_strike():
    def price(spot):
        return jh.indifference_price(one_asset(jh.Put("a", strike=100), 0, drift=None, spot=spot))

    spots = np.linspace(98, 102, 41)
    up, here, down = (black_scholes("put", spots + h, 100, 0.3, 0.05, 1) for h in (0.01, 0, -0.01))
    delta, gamma = jax.jit(jax.vmap(jax.value_and_grad(jax.grad(price))))(spots)
    np.testing.assert_allclose(delta, (up - down) / 0.02, atol=1e-5)
    np.testing.assert_allclose(gamma, (up - 2 * here + down) / 1e-4, rtol=1e-3)


@jax.jit
@jax.value_and_grad
def _by_correlation(rho, gamma=0.05):
    claim = [jh.Bond("a", strike=90), jh.Bond("b", strike=110, quantity=-0.5)]
    return jh.indifference_price(two_assets(claim, gamma, rho=rho))


@pytest.mark.parametrize(
    ("rho", "directions"),
    [
        ([0, 0, 0], np.eye(3)),
        ([0.5, 0, 0], np.eye(3)),
        ([0.5, 1e-9, 0], np.eye(3)),
        ([0.5, 0.5, 0.5], np.eye(3)),
        ([1, 0.4, 0.4], [[-1, 0, 0], [0, 1, 1]]),
        ([-1, 0.4, -0.4], [[1, 0, 0], [0, 1, -1]]),
        ([0.5, 1, 0.5], [[0, -1, 0], [1, 0, 1]]),
    ],
)
def test_the_gradient_is_right_at_zero_equal_and_perfect_correlations(rho, directions):
    rho = np.array(rho, float)
    gradient = _by_correlation(rho)[1]

    def one_sided(direction, h):
        here, near, far = (_by_correlation(rho + k * h * direction)[0] for k in range(3))
        return (4 * near - 3 * here - far) / (2 * h)

    for direction in np.array(directions):
        # A long step averages over the grid's ripple: allow a basis point a unit of correlation.
        assert gradient @ direction == close(one_sided(direction, 0.005), rel=1e-3, abs=0.009)
        if np.abs(rho[1:]).max() > 0.1:
            assert gradient @ direction == close(one_sided(direction, 1e-5), rel=1e-4, abs=1e-4)


def test_the_gradient_is_right_when_two_indices_span_equal_shares():
    @jax.jit
    @jax.value_and_grad
    def price(cross):
        pairs = {"ab": 0.0, "ax": 0.6, "by": 0.6, "ay": cross, "bx": 0.0, "xy": 0.0}
        market = jh.Market(
            rate=0.02,
            assets=[jh.Asset(name, spot=100, vol=0.3, drift=0.02) for name in "ab"],
            indices=[jh.Index(name, vol=0.2) for name in "xy"],
            correlation={tuple(pair): x for pair, x in pairs.items()},
        )
        claim = [jh.Put(name, strike=100) for name in "ab"]
        return jh.indifference_price(
            jh.Deal(market=market, claim=claim, maturity=1, risk_aversion=0.05)
        )

    difference = (price(0.02)[0] - price(-0.02)[0]) / 0.04
    assert difference > 1
    assert price(0.0)[1] == close(difference, rel=0.01)


def test_the_slope_in_risk_aversion_at_zero_is_half_the_unspanned_variance():
    slope = jax.grad(lambda g: jh.indifference_price(one_asset(jh.Forward("a", strike=0), g)))(0.0)
    mean = 100 * np.exp(0.06 - 0.2 * 0.3 * 0.5)
    assert slope == close(-np.exp(-0.05) * 0.75 * mean**2 * np.expm1(0.09) / 2, rel=1e-6)


def test_a_gradient_passes_through_a_batch_on_a_large_grid():
    """Only one of the two risk aversions takes the series, so the batch's members part ways."""

    def value(gamma):
        deal = replace(example("one_proxy"), lambda d: d.risk_aversion, gamma)
        return jh.indifference_price(deal, np.array([0.5]), solver=jh.Strang(nodes=225, steps=1))

    def total(gammas):
        return jax.vmap(value)(gammas).sum()

    both, gammas = jax.jit(jax.value_and_grad(total)), np.array([1e-4, 0.05])
    differences = [(both(gammas + h)[0] - both(gammas - h)[0]) / 2e-6 for h in 1e-6 * np.eye(2)]
    assert both(gammas)[1] == close(differences, rel=1e-5)
