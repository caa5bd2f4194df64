"""The checked function: reference deals, honest errors, and deals with no answer."""

import re

import jax
import numpy as np
import pytest
from deals import example, one_asset, replace, two_assets
from exact import black_scholes, one_asset_value
from reference import ANSWERS
from scipy import optimize

import jaxhedge as jh

PUT, CALL = jh.Put("a", strike=100), jh.Call("a", strike=100)
MINUTE = 1 / (365 * 24 * 60)


def put(y):
    return np.maximum(100 - y, 0)


def call(y, strike=100):
    return np.maximum(y - strike, 0)


@pytest.mark.parametrize("name", ANSWERS)
def test_reference_deals(name):
    with jax.enable_x64(False):
        quote = jh.quote(example(name))
    for side, (price, gross_price, error, alpha) in ANSWERS[name].items():
        got = quote.sides[side]
        assert got.error <= quote.tolerance <= 1e-4 * quote.notional * 1.0001
        assert got.price == pytest.approx(price, abs=got.error + error)
        assert got.gross_price == pytest.approx(gross_price, abs=got.error + error)
        # Each pricer's hedge has settled to about 0.005.
        assert list(got.alpha.values()) == pytest.approx(alpha, abs=2 * 0.005)


def test_a_tighter_tolerance_is_met():
    bid = jh.quote(example("averse"), side="bid", alpha=[1], tol=1e-3).bid
    assert bid.error <= 1e-3
    assert bid.price == pytest.approx(79 - 19.876580 * np.exp(-0.06), abs=bid.error)


@pytest.mark.parametrize(
    ("claim", "notional", "tolerance"),
    [
        (jh.Put("a", strike=140, quantity=-3), 420, 0.042),
        (jh.Put("a", strike=80), 80, 1e-3 * black_scholes("put", 100, 80, 0.3, 0.05, 1)),
        (jh.Put("a", strike=10), 10, 1e-5),
        (jh.DigitalCall("a", strike=100, quantity=50), 50, 0.005),
        (jh.Call("a", strike=0), 100, 0.01),
    ],
)
def test_the_default_tolerance(claim, notional, tolerance):
    quote = jh.quote(one_asset(claim, 0, drift=None), side="bid")
    assert (quote.notional, quote.tolerance) == pytest.approx((notional, tolerance), rel=1e-3)


@pytest.mark.parametrize("leg", [PUT, jh.DigitalPut("a", strike=95, quantity=20)])
def test_a_proxy_identical_to_the_claim_sets_its_price(leg):
    quote = jh.quote(one_asset(leg, 0.1, proxies=[jh.Proxy("twin", leg, price=9)]))
    for side, sign in ((quote.bid, 1), (quote.ask, -1)):
        assert side.price == pytest.approx(9, abs=1e-5)
        assert side.alpha["twin"] == pytest.approx(
            quote.alpha_without_claim["twin"] + sign, abs=1e-3
        )
        assert side.alpha_for_claim["twin"] == pytest.approx(sign, abs=1e-3)


def test_two_identical_proxies_share_the_hedge():
    alone = jh.quote(deal := example("one_proxy"), side="bid").bid
    twin = jh.Proxy("twin", deal.proxies[0].leg, price=79)
    both = jh.Deal(
        market=deal.market,
        claim=deal.claim,
        proxies=[*deal.proxies, twin],
        maturity=3,
        risk_aversion=0.03,
    )
    bid = jh.quote(both, side="bid").bid
    assert bid.price == pytest.approx(alone.price, abs=bid.error)
    assert sum(bid.alpha.values()) == pytest.approx(alone.alpha["peer_bond"], abs=1e-3)
    assert max(map(abs, bid.alpha.values())) < 0.3


def test_units_of_money_do_not_matter():
    def deal(spot, quantity):
        def leg(strike, share):
            return jh.Put("a", strike=strike * spot, quantity=share * quantity)

        proxy = jh.Proxy("lot", leg(0.9, 0.02), price=0.0011 * spot * quantity)
        return one_asset(leg(1, 1), 3 / (spot * quantity), spot=spot, proxies=[proxy], rate=-0.01)

    gallons, unit = jh.quote(deal(2.4, 5e6)).ask, jh.quote(deal(1, 1)).ask
    assert gallons.price == pytest.approx(12e6 * unit.price, rel=1e-7)
    assert gallons.alpha["lot"] == pytest.approx(unit.alpha["lot"], abs=0.005)


@pytest.mark.parametrize(
    ("gamma", "market"),
    [
        (0.05, {"maturity": MINUTE}),
        (0.05, {"vol": 1e-9, "drift": -0.05}),
        (0.05, {"maturity": 30, "vol": 0.8}),
        (10, {}),
        (10, {"maturity": 7 / 365}),
    ],
)
def test_extremes_are_priced_right(gamma, market):
    quote = jh.quote(one_asset(PUT, gamma, **market))
    for side, sign in ((quote.bid, 1), (quote.ask, -1)):
        exact = sign * one_asset_value(lambda y, s=sign: s * put(y), gamma, breaks=[100], **market)
        assert side.price == pytest.approx(exact, abs=side.error + 1e-9)


def test_no_volatility_leaves_the_discounted_payoff():
    ask = jh.quote(one_asset(PUT, 0.05, vol=0, drift=-0.05)).ask
    assert ask.price == pytest.approx(np.exp(-0.05) * 100 * -np.expm1(-0.05), abs=1e-9)


def test_beyond_reach_a_side_says_so():
    ask = jh.quote(one_asset(PUT, 1e4, maturity=1 / 365), side="ask").ask
    assert (ask.status, ask.price) == ("not_converged", None)
    assert "risk_aversion" in ask.message


def test_a_tolerance_out_of_reach_is_not_claimed():
    bid = jh.quote(one_asset(PUT, 0.05), side="bid", tol=1e-14).bid
    assert (bid.status, bid.price) == ("not_converged", None)
    assert "--tol" in bid.message


def test_a_short_call_is_cut_off_with_a_warning_while_that_is_harmless():
    quote = jh.quote(one_asset(CALL, 0.005, rho=0))
    exact = -one_asset_value(lambda y: -call(y), 0.005, breaks=[100], rho=0, cutoff=6)
    assert quote.ask.price == pytest.approx(exact, abs=quote.ask.error)
    # The second is on the index, which has no correlation here.
    assert [warning[:7] for warning in quote.warnings] == ["The ask", "Nothing"]


def test_a_short_call_with_no_finite_price_leaves_the_bid():
    quote = jh.quote(one_asset(CALL, 0.05, rho=0))
    assert (quote.ask.status, quote.ask.price) == ("unbounded", None)
    assert "cap" in quote.ask.message
    exact = one_asset_value(call, 0.05, breaks=[100], rho=0)
    assert quote.bid.price == pytest.approx(exact, abs=quote.bid.error)


def test_buying_a_call_gives_a_short_call_a_price():
    proxy = jh.Proxy("p", jh.Call("a", strike=120), bid=0, ask=9)
    ask = jh.quote(one_asset(CALL, 0.1, proxies=[proxy]), side="ask").ask

    def gross(alpha, cutoff):
        def payoff(y):
            return -call(y) - alpha * call(y, 120)

        return -9 * alpha - one_asset_value(payoff, 0.1, breaks=[100, 120], cutoff=cutoff)

    # It takes a whole call to cover the tail, and more than that is cheaper still.
    best = optimize.minimize_scalar(gross, bounds=(-2, -1), args=(8,), options={"xatol": 1e-7})
    assert ask.gross_price == pytest.approx(best.fun, abs=ask.error)
    assert ask.gross_price == pytest.approx(gross(ask.alpha["p"], 8), abs=ask.error)


def test_the_hedge_is_not_one_that_only_the_cut_off_makes_safe():
    rich = jh.Proxy("rich", jh.Call("a", strike=110), price=60)
    deal = one_asset(PUT, 0.1, vol=0.5, proxies=[rich])

    def gross(alpha, cutoff):
        def payoff(y):
            return put(y) - alpha * call(y, 110)

        return 60 * alpha + one_asset_value(payoff, 0.1, vol=0.5, breaks=[100, 110], cutoff=cutoff)

    tempting = optimize.minimize_scalar(lambda x: -gross(x, 6), bounds=(0, 2)).x
    assert gross(tempting, 6) - gross(tempting, 8) > 1
    quote, hedge = jh.quote(deal, side="bid"), jh.optimal_hedge(deal)
    assert 0 < quote.bid.alpha["rich"] < tempting
    assert quote.bid.gross_price == pytest.approx(
        gross(quote.bid.alpha["rich"], 8), abs=quote.bid.error
    )
    assert "safe further out" in quote.warnings[0]
    assert hedge.price == pytest.approx(quote.bid.price, abs=quote.tolerance)


def _puts(prices, **limits):
    proxies = [
        jh.Proxy(f"p{k}", jh.Put("a", strike=k), price=x, **limits) for k, x in prices.items()
    ]
    return one_asset(PUT, 0.05, proxies=proxies)


@pytest.mark.parametrize(
    ("prices", "named"),
    [
        ({80: 77, 90: 87}, "sell 1 p80"),
        ({80: 0, 90: 5}, "buy 1 p80"),
        ({80: 3.0, 90: 2.9, 110: 15}, "sell 1 p80, buy 1 p90"),
        ({80: 2, 90: 6.5, 100: 10}, "buy 0.5 p80, sell 1 p90, buy 0.5 p100"),
    ],
)
def test_arbitrage_marks_both_sides_and_names_the_proxies(prices, named):
    quote = jh.quote(_puts(prices))
    assert quote.bid == quote.ask
    assert (quote.bid.status, quote.bid.price) == ("arbitrage", None)
    for verb, _, name in map(str.split, named.split(", ")):
        assert re.search(rf"{verb} [\d.]+ {name}", quote.bid.message)


def test_limits_make_an_arbitrage_finite_with_a_warning():
    quote = jh.quote(_puts({80: 3.0, 90: 2.9}, max_sell=2, max_buy=2), side="bid")
    assert quote.bid.status == "ok"
    assert quote.alpha_without_claim["p90"] == -2
    assert "no risk" in quote.warnings[0]


def test_arbitrage_across_underlyings_is_found_by_the_search():
    proxies = [
        jh.Proxy("single", jh.Put("a", strike=100), price=9),
        jh.Proxy("worst", jh.Put(jh.WorstOf("a", "b"), strike=100), price=7),
    ]
    bid = jh.quote(two_assets(PUT, 0.05, proxies=proxies), side="bid").bid
    assert bid.status == "arbitrage"
    assert "single" in bid.message
    assert "worst" in bid.message


def test_no_risk_aversion_needs_a_fixed_hedge():
    deal = replace(example("one_proxy"), lambda d: d.risk_aversion, 0)
    with pytest.raises(jh.InputError, match=r"risk_aversion: .*--alpha"):
        jh.quote(deal)
    quote = jh.quote(deal, alpha={"peer_bond": 0})
    assert quote.bid.price == pytest.approx(quote.ask.price, abs=1e-9)
    assert quote.bid.index_merton is None


def test_the_index_hedge_without_risk_aversion_is_the_black_scholes_delta():
    bid = jh.quote(one_asset(PUT, 0, drift=None), side="bid").bid
    up, down = (black_scholes("put", 100 + h, 100, 0.3, 0.05, 1) for h in (1e-3, -1e-3))
    beta = 0.5 * 0.3 / 0.25
    assert bid.index_hedge["x"] == pytest.approx(-beta * 100 * (up - down) / 2e-3, rel=1e-5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"alpha": {"p3": 1}}, "alpha: no proxy is 'p3'"),
        ({"alpha": {"p1": 3}}, "alpha.p1: 3 is beyond max_sell"),
        ({"alpha": {"p1": np.nan}}, "alpha.p1: nan"),
        ({"tol": 0}, "tol: 0"),
        ({"side": "both"}, "side: 'both'"),
        ({"solver": "strong"}, "Did you mean 'strang'"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(jh.InputError, match=message):
        jh.quote(example("two_indices"), **arguments)
