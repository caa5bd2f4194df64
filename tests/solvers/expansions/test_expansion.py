import jax
import numpy as np
import pytest
from deals import example, one_asset, replace
from exact import close, one_asset_value
from hypothesis import given
from hypothesis import strategies as st

import jaxhedge as jh

EXPANSION = jh.Expansion()


def expand(deal, alpha, side="bid"):
    return jh.quote(deal, alpha=alpha, side=side, solver=EXPANSION, tol=1e9).sides[side]


@pytest.mark.parametrize(
    ("name", "alpha"),
    [
        ("one_proxy", [0.5]),
        ("coupons", [0.5]),
        ("two_indices", [1, -0.3]),
    ],
)
def test_the_error_falls_as_the_square_of_risk_aversion_and_is_covered(name, alpha):
    errors = []
    for gamma in (0.03, 0.01, 0.003, 0.001):
        deal = replace(example(name), lambda d: d.risk_aversion, gamma)
        exact, got = jh.quote(deal, alpha=alpha, side="bid").bid, expand(deal, alpha)
        errors.append(abs(got.price - exact.price))
        assert errors[-1] <= got.error
    assert errors[1] / errors[2] == close((10 / 3) ** 2, rel=0.3)


@given(
    gamma=st.floats(1e-4, 0.3),
    rho=st.floats(-1, 1),
    strike=st.floats(30, 160),
    sign=st.sampled_from([1, -1]),
)
def test_the_estimate_covers_the_error_on_one_asset(gamma, rho, strike, sign):
    deal = one_asset(jh.Put("a", strike=strike), gamma, rho=rho)
    got = jh.optimal_hedge(deal, side="bid" if sign > 0 else "ask", solver=EXPANSION)
    exact = one_asset_value(
        lambda y: sign * np.maximum(strike - y, 0), gamma, breaks=[strike], rho=rho
    )
    assert got.price == close(sign * exact, abs=got.error)


def test_the_hedge_and_the_gradient_agree_with_the_grid_at_small_risk_aversion():
    deal = replace(example("one_proxy"), lambda d: d.risk_aversion, 0.002)
    exact, got = (jh.quote(deal, side="bid", solver=x).bid for x in ("strang", "expansion"))
    assert got.price == close(exact.price, abs=got.error)
    assert got.alpha["peer_bond"] == close(exact.alpha["peer_bond"], abs=0.01)
    slope = jax.grad(jh.indifference_price)(deal, solver=EXPANSION).proxies[0].price
    assert slope == close(exact.alpha_for_claim["peer_bond"], abs=0.01)


def test_it_does_not_claim_a_tolerance_that_it_misses():
    bid = jh.quote(example("averse"), solver="expansion").bid
    assert (bid.status, bid.price) == ("not_converged", None)


def test_it_declines_baskets():
    with pytest.raises(jh.InputError, match="solver: the expansion takes only"):
        jh.quote(example("basket_put"), solver="expansion")
