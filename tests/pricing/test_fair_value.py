"""Fair values, against closed forms, QuantLib, and the price of a vanishing claim."""

import numpy as np
import pytest
from deals import example, one_asset
from exact import black_scholes, close, one_asset_value
from hypothesis import given
from hypothesis import strategies as st
from quantlib import american_put, asian_put

import jaxhedge as jh
from jaxhedge.pricing.fair_value import fair_values
from jaxhedge.resolve.resolved import resolve

PAYOFFS = {
    "put": (lambda k: jh.Put("a", strike=k), lambda y, k: np.maximum(k - y, 0)),
    "capped": (lambda k: jh.Call("a", strike=k, cap=20), lambda y, k: np.clip(y - k, 0, 20)),
    "bond": (lambda k: jh.Bond("a", strike=k), np.minimum),
    "forward": (lambda k: jh.Forward("a", strike=k), lambda y, k: y - k),
    "digital": (lambda k: jh.DigitalPut("a", strike=k), lambda y, k: 1.0 * (y < k)),
}


@given(st.sampled_from(list(PAYOFFS)), st.floats(50, 160), st.floats(-0.9, 0.9))
def test_a_plain_legs_fair_value_is_its_mean_and_takes_no_solver(kind, strike, rho):
    leg, payoff = PAYOFFS[kind]
    found = fair_values(resolve(one_asset(leg(strike), 0.05, rho=rho)), None, by_leg=False)
    exact = one_asset_value(lambda y: payoff(y, strike), 0, breaks=[strike, strike + 20], rho=rho)
    assert found.total == close(exact, abs=1e-7)


def test_the_charge_lies_between_the_fair_value_and_each_price():
    quote = jh.quote(one_asset(jh.Put("a", strike=100), 0.05, drift=None))
    assert quote.fair_value == close(black_scholes("put", 100, 100, 0.3, 0.05, 1), abs=1e-9)
    assert quote.bid.risk_charge == close(quote.fair_value - quote.bid.price, abs=1e-12)
    assert quote.ask.risk_charge == close(quote.ask.price - quote.fair_value, abs=1e-12)
    assert quote.to_dict()["fair_value"] == quote.fair_value


@pytest.mark.parametrize(
    ("clause", "exact"),
    [
        ({"exercise_from": 0}, lambda: american_put(100)),
        ({"fixings": [0.2, 0.6, 1]}, lambda: asian_put([73, 219, 365])),
    ],
)
def test_other_legs_have_quantlibs_values(clause, exact):
    quote = jh.quote(one_asset(jh.Put("a", strike=100, **clause), 0.05, drift=None), side="bid")
    assert quote.fair_value == close(exact(), abs=quote.fair_value_error)
    assert quote.fair_value_error < 0.03


def small(deal, size=1e-4):
    """The deal without its bet or spreads, and with a claim that is next to nothing."""
    return jh.quote(
        deal.replace(bet=False, risk_aversion=size * deal.risk_aversion), side="bid"
    ).bid


@pytest.mark.parametrize("options", [{}, {"alpha": [0.3]}])
def test_with_proxies_it_is_the_limit_of_the_price_with_their_mids_as_fair(options):
    deal = example("one_proxy")
    limit = small(deal)
    for own in (deal, deal.replace(bet=False), deal.replace(book=deal.claim)):
        quote = jh.quote(own, side="bid", **options)
        assert quote.fair_value == close(
            limit.price, abs=quote.fair_value_error + limit.error + 1e-3
        )
    assert abs(limit.price - jh.quote(deal.replace(proxies=())).fair_value) > 0.1


def test_so_it_is_for_early_exercise_beside_a_proxy():
    proxy = jh.Proxy("p", jh.Put("a", strike=90), price=6.5)
    deal = one_asset(jh.Put("a", strike=100, exercise_from=0), 0.02, proxies=[proxy], bet=False)
    quote, limit = jh.quote(deal, side="bid"), small(deal)
    assert quote.fair_value == close(limit.price, abs=quote.fair_value_error + limit.error + 1e-3)
