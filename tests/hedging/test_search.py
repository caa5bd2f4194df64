"""The search: real chains, deals that defeat a quasi-Newton method, and what any optimum obeys."""

import jax
import numpy as np
import optax
import pytest
from deals import example, one_asset, replace, two_assets
from exact import close, one_asset_value
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import ANSWERS, CHAINS
from search_sweep import judged, mixture_value

import jaxhedge as jh
from jaxhedge.numerics import compilation

PUT = jh.Put("a", strike=100)
STRIKES = (60, 80, 92, 95, 110, 111)


def skewed_put(strike, crash):
    """A price with no arbitrage, from a market that fears a crash which the model does not."""
    forwards, shares = np.array([105.0, 70.0]), np.array([1 - crash, crash])
    return np.exp(-0.05) * mixture_value("put", strike, forwards, np.array([0.25, 0.5]), shares)


def strip(gamma, crash, spread, *, claim=PUT, sizes=(1,) * 6, closed=None):
    def proxy(place, strike, size):
        mid, limit = size * skewed_put(strike, crash), 0 if place == closed else 1e12
        leg = jh.Put("a", strike=strike, quantity=size)
        quotes = {"bid": mid * (1 - spread), "ask": mid * (1 + spread)}
        return jh.Proxy(f"p{strike}", leg, **quotes, max_sell=limit, max_buy=limit)

    proxies = [proxy(i, *x) for i, x in enumerate(zip(STRIKES, sizes, strict=True))]
    return one_asset(claim, gamma, proxies=proxies)


markets = st.tuples(st.floats(0.002, 0.5), st.floats(0.01, 0.3), st.sampled_from([0, 0.002, 0.03]))
sides = st.sampled_from(["bid", "ask"])


@pytest.mark.parametrize("name", CHAINS)
def test_a_listed_chain_is_priced_in_a_few_solves(name):
    quote = jh.quote(example(name))
    for side, (price, gross_price, error) in CHAINS[name].items():
        found = quote.sides[side]
        assert [found.price, found.gross_price] == close(
            [price, gross_price], abs=found.error + error
        )
        assert 0 <= found.gap <= found.error <= quote.tolerance
        assert found.solves["search"] <= 6
        for alpha in (found.alpha, found.hedge_only.alpha):
            assert not any(0 < abs(x) < 1e-5 for x in alpha.values())


@pytest.mark.parametrize("seed", [0, 33, 66, 4, 37, 10])
def test_the_best_hedge_is_that_of_an_outside_conic_solver(seed):
    side, error, shortfall = judged(seed)
    assert error <= side.error
    assert shortfall < 0.1


@pytest.mark.parametrize(
    ("terms", "claim", "put", "right"),
    [
        # By quadrature, with a scalar search for the hedge.
        ((1, 90, 1e6), 1.2e6, (730000, 1, 473.9, 523.8), {"ask": 0.94771}),
        ((0.36, 24.9, 1e4), 9455, (8976, 1000, 29863, 33592), {"bid": 0.062813, "ask": 0.963896}),
    ],
)
def test_a_proxy_far_larger_than_the_claim(terms, claim, put, right):
    (maturity, gamma, spot), (strike, quantity, bid, ask) = terms, put
    deal = jh.Deal(
        market=jh.Market(rate=0.03, assets=[jh.Asset("a", spot=spot, vol=0.15)]),
        claim=jh.DigitalCall("a", strike=claim),
        proxies=[jh.Proxy("p", jh.Put("a", strike=strike, quantity=quantity), bid=bid, ask=ask)],
        maturity=maturity,
        risk_aversion=gamma,
    )
    for side, price in right.items():
        found = jh.quote(deal, side=side).sides[side]
        assert found.price == close(price, abs=found.error + 5e-6)


@given(markets, sides, st.tuples(*[st.floats(-3, 6)] * 6))
def test_rescaling_a_leg_changes_no_price(market, side, powers):
    sizes = 10.0 ** np.array(powers)
    plain, scaled = (
        jh.optimal_hedge(strip(*market, sizes=x), side=side) for x in (sizes**0, sizes)
    )
    assert scaled.price == close(plain.price, abs=1e-7)
    assert scaled.gross_price == close(plain.gross_price, abs=1e-7)


@given(markets, st.integers(0, 5))
def test_a_further_proxy_never_lowers_the_gross_bid(market, place):
    fewer, more = (jh.optimal_hedge(strip(*market, closed=x)) for x in (place, None))
    assert fewer.alpha[place] == 0
    assert more.gross_price >= fewer.gross_price - more.error - fewer.error


@given(markets, st.floats(-4, 0), st.tuples(*[st.floats(-1, 1)] * 6))
def test_no_fixed_hedge_beats_the_best(market, power, direction):
    best = jh.optimal_hedge(deal := strip(*market))
    other = jh.indifference_price(deal, best.alpha + 10**power * np.array(direction))
    assert other <= best.gross_price + best.error


@given(markets, st.floats(70, 130), st.floats(0, 20))
def test_a_smaller_liability_never_asks_more(market, strike, less):
    small, large = (
        jh.optimal_hedge(strip(*market, claim=jh.Put("a", strike=x)), side="ask")
        for x in (strike - less, strike)
    )
    assert small.price <= large.price + small.error + large.error


@settings(max_examples=8)
@given(markets, sides)
def test_quote_and_optimal_hedge_agree_at_one_resolution(market, side):
    quote = jh.quote(deal := strip(*market), side=side, tol=0.05)
    found, hedge = (
        quote.sides[side],
        jh.optimal_hedge(deal, side=side, solver=jh.Strang(**quote.resolution)),
    )
    prices = [found.price, found.gross_price]
    assert prices == close([hedge.price, hedge.gross_price], abs=found.gap + hedge.gap + 1e-7)


@pytest.mark.parametrize(("solver", "tol", "loss"), [("fd", None, 1e-3), ("mc", 1, 0.03)])
def test_a_solver_that_gives_no_curvature_finds_as_good_a_hedge(solver, tol, loss):
    deal = strip(0.03, 0.1, 0.002)
    grid, other = (
        jh.quote(deal, side="ask").ask,
        jh.quote(deal, side="ask", solver=solver, tol=tol).ask,
    )
    assert other.price == close(grid.price, abs=other.error + grid.error)
    on_grid = jh.quote(deal, side="ask", alpha=other.alpha).ask
    assert on_grid.gross_price == close(grid.gross_price, abs=loss)


def test_two_expiries_of_skewed_strikes_are_at_least_as_good_as_either():
    late = strip(0.05, 0.1, 0.002)
    early = [
        jh.Proxy(f"e{k}", jh.Put("a", strike=k, maturity=0.5), bid=x - 0.01, ask=x + 0.01)
        for k, x in {70: 0.55, 85: 2.3, 100: 7.0}.items()
    ]
    deal = one_asset(PUT, 0.05, proxies=[*late.proxies, *early])
    quote, fewer = jh.quote(deal, side="bid"), jh.quote(late, side="bid").bid
    assert quote.bid.gross_price > fewer.gross_price
    # At the optimum, no proxy's marginal price lies outside its spread.
    alpha = np.array([*quote.bid.alpha.values()])
    value = jax.jit(lambda x: jh.indifference_price(deal, x, solver=jh.Strang(**quote.resolution)))
    for step in np.vstack([np.eye(9), -np.eye(9)]) * 0.02:
        assert value(alpha + step) <= value(alpha) + quote.bid.gap + 1e-6


def test_an_early_exercise_has_several_peaks_and_the_highest_is_found():
    proxy = jh.Proxy("p", jh.Put("a", strike=100), bid=8.627, ask=9.16)
    claim = jh.Put("a", strike=130, exercise_from=0)
    deal = one_asset(claim, 0.2, rho=0, drift=None, rate=0.06, proxies=[proxy])
    bid = jh.quote(deal, side="bid").bid
    assert bid.price >= 30 - bid.error
    assert bid.gross_price >= 30 - bid.error


def test_proxies_that_the_index_replicates_are_an_arbitrage_and_the_message_says_so():
    proxy = jh.Proxy("p", jh.Put("a", strike=90), bid=6.0, ask=6.1)
    bid = jh.quote(deal := one_asset(PUT, 0.05, rho=1, drift=None, proxies=[proxy]), side="bid").bid
    assert bid.status == "arbitrage"
    assert "correlation of 1" in bid.message
    assert "replicates p " in bid.message
    fair = one_asset_value(lambda y: np.maximum(90 - y, 0), 0, breaks=[90], rho=1, drift=0.11)
    inside = replace(deal, lambda d: d.proxies[0].bid, fair - 0.01)
    assert jh.quote(inside, side="bid").bid.alpha == {"p": 0}


def test_the_search_is_an_optax_transformation():
    deal, solver = example("one_proxy"), jh.Strang(nodes=41, steps=3)
    search, alpha = jh.hedge_search(deal, side="ask", solver=solver), np.zeros(1)
    loss = jax.value_and_grad(lambda x: jh.indifference_price(deal, x, side="ask", solver=solver))
    state = search.init(alpha)
    while state.is_running:
        value, slope = loss(alpha)
        updates, state = search.update(slope, state, alpha, value=value)
        alpha = optax.apply_updates(alpha, updates)
    assert (state.status, state.solves <= 6) == (jh.Status.OK, True)
    assert alpha == close(ANSWERS["one_proxy"]["ask"][3], abs=1e-3)


def test_nine_and_fifteen_strikes_in_any_order_share_their_programs():
    def deal(strikes):
        proxies = [
            jh.Proxy(f"k{k}", jh.Put("b", strike=k), bid=x * 0.99, ask=x * 1.01)
            for k in strikes
            for x in [skewed_put(k, 0.05)]
        ]
        return two_assets(PUT, 0.02, maturity=1, proxies=proxies, bet=False)

    solver = jh.Strang(nodes=61, steps=2)
    jh.quote(deal(range(70, 115, 5)), side="bid", solver=solver, tol=0.1)
    known = set(compilation._programs)
    bid = jh.quote(deal(range(112, 67, -3)), side="bid", solver=solver, tol=0.1).bid
    assert len(bid.alpha) == 15
    assert set(compilation._programs) == known
