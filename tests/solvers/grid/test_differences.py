import jax
import numpy as np
import pytest
from deals import example, one_asset
from exact import close, one_asset_value, quadratic, riccati_value
from hypothesis import given
from hypothesis import strategies as st
from reference import ANSWERS

import jaxhedge as jh


@pytest.mark.parametrize("name", ["one_proxy", "averse"])
def test_quotes_match_the_independent_answers(name):
    quote = jh.quote(example(name), solver="fd")
    for side, found in quote.sides.items():
        price, _, error, alpha = ANSWERS[name][side]
        assert found.price == close(price, abs=found.error + error)
        assert [*found.alpha.values()] == close(alpha, abs=0.005)


def test_coupons_match_the_independent_answer():
    _, gross_price, error, alpha = ANSWERS["coupons"]["bid"]
    bid = jh.quote(example("coupons"), side="bid", alpha=alpha, tol=0.05, solver="fd").bid
    assert bid.price == close(gross_price, abs=min(bid.error, 0.009) + error)


def test_the_gradient_matches_differences_of_quadrature():
    def exact(vol):
        return one_asset_value(lambda y: np.maximum(100 - y, 0), 0.05, breaks=[100], vol=vol)

    slopes = jax.grad(jh.indifference_price)(one_asset(jh.Put("a", strike=100), 0.05), solver="fd")
    assert slopes.market.assets[0].vol == close((exact(0.301) - exact(0.299)) / 0.002, rel=1e-3)


@given(st.floats(0, 0.1), st.floats(-1, 1), st.floats(0.05, 0.6), st.floats(70, 130))
def test_one_asset_matches_quadrature_within_its_error(gamma, rho, vol, strike):
    gamma, market = round(gamma, 6), {"rho": rho, "vol": vol}
    claim = [jh.Put("a", strike=strike), jh.DigitalCall("a", strike=105, quantity=5)]
    hedge = jh.optimal_hedge(one_asset(claim, gamma, **market), solver="fd")
    exact = one_asset_value(
        lambda y: np.maximum(strike - y, 0) + 5 * (y > 105), gamma, breaks=[strike, 105], **market
    )
    assert hedge.price == close(exact, abs=3 * hedge.error)
    assert hedge.error < 0.02


def test_four_assets_match_the_riccati_equation():
    rng, market = np.random.default_rng(0), example("three_proxies").market
    root, b = rng.standard_normal((4, 4)), 5 * rng.standard_normal(4)
    claim = jh.Custom(jax.tree_util.Partial(quadratic, root @ root.T, b), market.asset_names)
    deal = jh.Deal(market=market, claim=claim, maturity=2, risk_aversion=0.05)
    price = jh.indifference_price(deal, solver=jh.FiniteDifferences(nodes=25, width=6))
    assert price == close(riccati_value(deal, root @ root.T, b), abs=2e-3)


def test_a_grid_that_would_not_fit_is_refused():
    with pytest.raises(jh.InputError, match=r"nodes: .* GB"):
        jh.quote(example("three_proxies"), solver=jh.FiniteDifferences(nodes=200))
