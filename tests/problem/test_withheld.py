"""A derivative is right, or it is NaN."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from deals import one_asset, replace
from exact import close, one_asset_value

import jaxhedge as jh


def digital(y):
    return jnp.where(y[0] > 105, 10.0, 0.0)


def put(y):
    return jnp.maximum(100 - y[0], 0)


def smooth(y):
    return 10 * jnp.tanh(y[0] / 100)


def by_spot(claim, solver=None):
    def price(spot):
        deal = replace(
            one_asset(claim, 0.05), lambda d: d.market.assets[0].spot, jnp.atleast_1d(spot)[0]
        )
        return jh.indifference_price(deal, solver=solver)

    return jax.jit(lambda x: jax.jvp(jax.jacfwd(price), (x,), (1.0,)))(100.0)


@pytest.mark.parametrize(("function", "known"), [(digital, 0), (put, 1), (smooth, 2)])
def test_a_custom_payoff_has_the_derivatives_that_its_shape_allows(function, known):
    def exact(spot):
        return one_asset_value(
            lambda y: np.asarray(function(y[None])), 0.05, breaks=[100], spot=spot
        )

    down, here, up = map(exact, (99.9, 100, 100.1))
    found = np.array(by_spot(jh.Custom(function, ["a"])))
    assert found[:known] == close(
        [(up - down) / 0.2, (up - 2 * here + down) / 0.01][:known], rel=0.02
    )
    assert np.isnan(found[known:]).all()


def test_monte_carlo_has_a_delta_and_no_gamma_by_differentiation():
    claim = jh.Put("a", strike=100)
    delta, gamma = by_spot(claim, jh.MonteCarlo(paths=2048, steps=8))
    assert delta == close(by_spot(claim)[0], rel=0.03)
    assert np.isnan(gamma)


def test_a_jump_withholds_the_greeks_and_the_index_hedge_is_right():
    deal = one_asset(jh.Custom(digital, ["a"], notional=100), 0.05)
    quote = jh.quote(deal, side="bid")
    greeks = jh.greeks(deal, quote)["bid"]
    assert (greeks.delta["a"], greeks.vega["a"], greeks.gamma["a"]["a"]) == (None, None, None)
    standard = jh.quote(one_asset(jh.DigitalCall("a", strike=105, quantity=10), 0.05), side="bid")
    error = quote.bid.index_hedge_error["x"]
    assert quote.bid.index_hedge["x"] == close(standard.bid.index_hedge["x"], abs=error + 0.01)
    assert error < 0.3 * abs(standard.bid.index_hedge["x"])
