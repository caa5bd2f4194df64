"""`solve`, against quadrature and closed forms."""

import numpy as np
import pytest
from deals import example, one_asset
from exact import close, one_asset_value
from reference import ANSWERS
from scipy.optimize import brentq

import jaxhedge as jh

PUT = one_asset(jh.Put("a", strike=100), 0.05)
# By KEY: the argument of the quadrature, and a range in which the price has one root.
NUMBERS = {
    "claim.strike": ("strike", 60, 300),
    "claim.quantity": ("quantity", 0.2, 6),
    "assets.a.vol": ("vol", 0.05, 0.7),
    "assets.a.spot": ("spot", 60, 140),
    "assets.a.drift": ("drift", -0.1, 0.2),
    "risk_aversion": ("gamma", 0.005, 0.3),
}


@pytest.mark.parametrize("side", ["bid", "ask"])
@pytest.mark.parametrize("key", NUMBERS)
def test_it_finds_the_number_behind_a_price_by_quadrature(exact_put, key, side):
    name, low, high = NUMBERS[key]
    for value in np.random.default_rng(len(key)).uniform(low, high, 2):
        found = jh.solve(PUT, key, **{side: exact_put(side, **{name: value})})
        assert abs(found.value - value) <= found.error < 1e-3 * (high - low)
        assert found.quote.sides[side].price == close(found.price, abs=found.quote.tolerance)
        step = 1e-4 * (high - low)
        change = exact_put(side, **{name: value + step}) - found.price
        assert found.slope == close(change / step, rel=0.05)


def test_a_collar_that_costs_nothing_takes_one_quote():
    legs = [jh.Put("a", strike=90), jh.Call("a", strike=120, quantity=-1, cap=200)]

    def bid(strike):
        def pays(y):
            return np.maximum(90 - y, 0) - np.clip(y - strike, 0, 200)

        return one_asset_value(pays, 0.005, breaks=[90, strike, strike + 200])

    tasks = []
    found = jh.solve(one_asset(legs, 0.005), "claim.2.strike", bid=0, progress=tasks.append)
    assert abs(found.value - brentq(bid, 100, 200)) <= found.error < 0.01
    assert sum("pricing the bid" in x for x in tasks) == 1
    assert sum("trying" in x for x in tasks) <= 9


def test_two_correlations_give_one_bid_and_a_range_chooses(exact_put):
    price = exact_put("bid", rho=0.2)
    other = brentq(lambda x: exact_put("bid", rho=x) - price, -1, 0)
    found = jh.solve(PUT, "correlation.x.a", bid=price)
    assert (found.status, found.value, found.quote) == ("ambiguous", None, None)
    assert found.candidates == close([other, 0.2], abs=2e-3)
    assert "0.2" in found.message
    chosen = jh.solve(PUT, "correlation.x.a", bid=price, between=(0, 1))
    assert abs(chosen.value - 0.2) <= chosen.error < 2e-3


def test_roots_between_two_trials_are_found(exact_put):
    lowest = min((exact_put("bid", rho=x), x) for x in np.linspace(-0.6, 0, 31))[1]
    found = jh.solve(PUT, "correlation.a.x", bid=exact_put("bid", rho=lowest + 0.04))
    assert found.status == "ambiguous"
    assert found.candidates[1] == close(lowest + 0.04, abs=0.005)


def test_a_price_out_of_reach_gets_the_range(exact_put):
    found = jh.solve(PUT, "correlation.a.x", ask=100)
    prices = [exact_put("ask", rho=x) for x in np.linspace(-1, 1, 41)]
    assert (found.status, found.value) == ("unattainable", None)
    assert found.attainable == close([min(prices), max(prices)], abs=0.02)
    assert f"{found.attainable[1]:.6g}" in found.message


def test_a_number_that_the_price_ignores_is_not_passed_off_as_found():
    deal = one_asset(jh.Put("a", strike=100), 0.05, rho=0)
    found = jh.solve(deal, "indices.x.vol", bid=jh.quote(deal).bid.price)
    assert (found.status, found.value) == ("ambiguous", None)


def test_a_root_in_a_far_tail_is_not_taken_for_a_jump():
    deal = one_asset(jh.Put("a", strike=100), 0.05, vol=0.05)
    price = -one_asset_value(
        lambda y: -np.maximum(100 - y, 0), 0.05, breaks=[100], vol=0.05, spot=106
    )
    found = jh.solve(deal, "assets.a.spot", ask=price)
    assert abs(found.value - 106) <= found.error < 0.01


def test_a_side_that_never_has_a_price_says_why():
    found = jh.solve(one_asset(jh.Call("a", strike=100), 0.5), "claim.strike", ask=10)
    assert (found.status, found.value) == ("unbounded", None)


def test_it_meets_the_leading_price_with_the_hedge_sought_again():
    deal, price = example("one_proxy"), ANSWERS["one_proxy"]["bid"][0]
    found = jh.solve(deal, "correlation.acme.peer", bid=price, between=(0.3, 0.95))
    assert abs(found.value - 0.8) <= found.error + 1e-4 < 1e-3
    assert found.quote.leading.bid.price == close(price, abs=1e-3)


@pytest.mark.parametrize(
    ("key", "terms", "message"),
    [
        ("rate", {}, "a bid or an ask"),
        ("rate", {"bid": np.inf}, "bid"),
        ("rate", {"bid": 1, "between": (1, 1)}, "two different"),
        ("rate", {"bid": 1, "tol": -1}, "tol"),
        ("rate", {"bid": 1, "solver": "none"}, "no solver"),
        ("claim.cap", {"bid": 1}, "Give the range"),
        ("claim.settlement_days", {"bid": 1}, "whole numbers"),
        ("assets.a.vol", {"bid": 1, "between": (-2, -1)}, "assets.a.vol"),
    ],
)
def test_bad_input_is_refused(key, terms, message):
    with pytest.raises(jh.InputError, match=message):
        jh.solve(PUT, key, **terms)
