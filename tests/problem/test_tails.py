"""The ceiling on prices holds for every leg alike."""

import itertools

import numpy as np
from deals import one_asset
from exact import black_scholes, close, one_asset_value

import jaxhedge as jh

MARKET = {"rho": 0, "rate": 0.03, "drift": 0.03}


def ask(gamma, cap=None, solver=None):
    deal = one_asset(jh.Call("a", strike=100, cap=cap), gamma, **MARKET)
    return jh.quote(deal, side="ask", solver=solver).ask


def test_a_cap_never_raises_the_ask():
    sides = [ask(0.02, cap) for cap in (50, 300, 700, 1e4, 1e9, None)]
    assert sides[-1].price == close(20.848, abs=5e-4)
    for small, large in itertools.pairwise(sides):
        assert small.price <= large.price + small.error + large.error


def test_where_the_tail_decides_a_capped_call_has_no_ceiling_and_a_plain_one_no_price():
    exact = -one_asset_value(
        lambda y: -np.clip(y - 100, 0, 900), 0.05, breaks=[100, 1000], **MARKET
    )
    capped = ask(0.05, 900)
    assert capped.price == close(exact, abs=capped.error)
    assert ask(0.05).status == "unbounded"


def test_a_long_tail_that_holds_the_mean_is_not_cut_off():
    deal = one_asset(jh.Call("a", strike=100), 0, vol=0.9, maturity=20, drift=None, rho=0)
    bid = jh.quote(deal, side="bid").bid
    assert bid.price == close(black_scholes("call", 100, 100, 0.9, 0.05, 20), abs=bid.error)


def test_a_quoted_strike_beyond_the_ceiling_raises_it():
    far = jh.Proxy("far", jh.Call("a", strike=115), bid=0.01, ask=0.02)
    market = {"vol": 0.12, "maturity": 7 / 365}
    quote = jh.quote(one_asset(jh.Put("a", strike=100), 0.5, proxies=[far], **market), side="bid")
    sold = quote.bid.alpha["far"]

    def payoff(y):
        return np.maximum(100 - y, 0) - sold * np.maximum(y - 115, 0)

    exact = 0.01 * sold + one_asset_value(payoff, 0.5, breaks=[100, 115], cutoff=12.4, **market)
    assert sold > 0
    assert quote.bid.gross_price == close(exact, abs=quote.bid.error)


def test_a_bet_that_its_tail_limits_is_no_part_of_the_claims_price():
    rich = jh.Proxy("rich", jh.Call("a", strike=110), price=60)
    cover = jh.Call("a", strike=110, quantity=0.004)
    deal = one_asset(cover, 0.1, vol=0.5, proxies=[rich])
    quote = jh.quote(deal)
    # The claim is so many of the proxy, which trades at 60 whatever the ceiling.
    assert [quote.bid.price, quote.ask.price] == close([0.24, 0.24], abs=quote.tolerance)
    assert "safe further out" in quote.warnings[0]
