"""Without the bet: a price that goes with the hedge beside it."""

import equinox as eqx
import growth
import jax
import numpy as np
import pytest
from deals import between_two_strikes, example, one_asset, replace
from exact import close, one_asset_value
from scipy import optimize

import jaxhedge as jh

PUT = jh.Put("a", strike=100)


def without_bet(deal, **changes):
    names = ("market", "claim", "book", "proxies", "maturity", "risk_aversion")
    return jh.Deal(**{name: getattr(deal, name) for name in names} | changes, bet=False)


def test_the_ask_pays_for_the_hedge_that_is_shown():
    # From a separate pricer.
    right = {"bid": (1_821_494, [71.0, 29.2]), "ask": (1_832_210, [-70.6, -29.6])}
    quote, fair = jh.quote(between_two_strikes()), jh.quote(between_two_strikes(bet=False))
    assert [quote.bid.price, quote.ask.price] == close([1_826_186, 1_826_210], abs=3)
    assert fair.alpha_without_claim == {"p6400": 0, "p6425": 0}
    for name, (price, alpha) in right.items():
        for found in (quote.sides[name].hedge_only, fair.sides[name], fair.sides[name].hedge_only):
            assert found.price == close(price, abs=found.error + 1)
            assert [*found.alpha.values()] == close(alpha, abs=0.06)
    assert fair.ask.price > np.dot([70.6, 29.6], [18120, 18630]) - 300


def test_the_price_and_the_index_hedge_are_those_of_quadrature():
    def value(claims, sold, spot=100):
        def payoff(y):
            return claims * np.maximum(100 - y, 0) - sold * np.maximum(85 - y, 0)

        return one_asset_value(payoff, 0.05, breaks=[85, 100], spot=spot)

    def best(function):
        return optimize.minimize_scalar(
            lambda x: -function(x), bounds=(-5, 5), options={"xatol": 1e-8}
        ).x

    def net(sold, spot=100):
        return value(1, belief + sold, spot) - value(0, belief, spot)

    belief = best(lambda x: value(0, x) + 6.1 * x)
    sold = best(lambda x: net(x) + 6.0 * x)
    deal = one_asset(PUT, 0.05, proxies=[jh.Proxy("p", jh.Put("a", strike=85), bid=6.0, ask=6.2)])
    found, pure = jh.quote(deal, side="bid").bid.hedge_only, jh.optimal_hedge(without_bet(deal))
    assert [found.price, pure.price] == close([net(sold) + 6.0 * sold] * 2, abs=found.error + 1e-7)
    assert [found.alpha["p"], pure.alpha[0]] == close([sold] * 2, abs=1e-3)
    slope = (net(sold, 100.01) - net(sold, 99.99)) / 0.02
    assert found.index_hedge["x"] == close(-0.5 * 0.3 / 0.25 * 100 * slope, rel=1e-3)


@pytest.mark.parametrize("name", ["one_proxy", "two_indices"])
def test_hedge_only_is_what_the_deal_without_the_bet_gives(name):
    found = jh.quote(example(name), side="ask").ask.hedge_only
    fair = jh.quote(without_bet(example(name)), side="ask").ask
    assert found.price == close(fair.price, abs=found.error + fair.error)
    assert found.alpha == pytest.approx(fair.alpha, abs=1e-3)
    assert found.index_hedge == pytest.approx(fair.index_hedge, abs=0.02)


def test_a_book_that_holds_the_hedge_leaves_nothing_to_trade():
    deal = example("one_proxy")
    sold = jh.quote(deal, side="bid").bid.hedge_only.alpha["peer_bond"]
    hedged = without_bet(deal, book=jh.Bond("peer", strike=110, quantity=-sold))
    assert jh.quote(hedged, side="bid").bid.alpha["peer_bond"] == close(0, abs=1e-3)


def test_where_only_the_mids_allow_arbitrage_the_spreads_still_bound_the_price():
    quotes = {90: (5.0, 5.4), 95: (7.2, 7.6), 105: (11.2, 11.6)}
    proxies = [
        jh.Proxy(f"p{k}", jh.Put("a", strike=k), bid=x, ask=y) for k, (x, y) in quotes.items()
    ]
    mids = [jh.Proxy(x.name, x.leg, price=sum(x.quotes) / 2) for x in proxies]
    assert jh.quote(one_asset(PUT, 0.05, proxies=mids)).bid.status == "arbitrage"
    claim = jh.Put("a", strike=95, quantity=0.01)
    quote = jh.quote(deal := one_asset(claim, 0.05, proxies=proxies, bet=False))
    assert not any(quote.alpha_without_claim.values())
    assert 0.072 < quote.bid.price < quote.ask.price < 0.076
    nothing = jh.optimal_hedge(replace(deal, lambda d: d.claim[0].quantity, 0))
    assert (nothing.status, nothing.alpha.tolist()) == (jh.Status.OK, [0, 0, 0])


def test_derivatives_pass_through_the_belief():
    proxy = jh.Proxy("p", jh.Put("a", strike=85), bid=6.0, ask=6.2)
    deal = one_asset(PUT, 0.05, proxies=[proxy], bet=False)

    @jax.jit
    @jax.value_and_grad
    def price(x):
        def where(d):
            return d.market.assets[0].vol, d.risk_aversion, d.proxies[0].ask

        return jh.indifference_price(eqx.tree_at(where, deal, tuple(x)))

    x = np.array([0.3, 0.05, 6.2])
    differences = [(price(x + h)[0] - price(x - h)[0]) / (2 * h.max()) for h in np.diag(1e-4 * x)]
    assert price(x)[1] == close(differences, rel=1e-4)


def test_risk_describes_the_hedge_alone():
    proxy = jh.Proxy("p", jh.Put("a", strike=85), bid=6.0, ask=6.2)
    quote = jh.quote(deal := one_asset(PUT, 0.05, proxies=[proxy], bet=False), side="bid")
    later = jh.dynamic_hedge(deal, quote)(0, {"a": 100})
    assert later.index_hedge["x"] == close(quote.bid.index_hedge["x"], abs=later.error["x"])

    found = jh.simulate(deal, quote, rebalances=200)["bid"]
    assert found.price == close(quote.bid.gross_price, abs=found.error + 0.005)
    assert found.alpha["both"] == quote.bid.alpha
    assert "quote_bet" not in found.bets

    greeks = jh.greeks(deal, quote)["bid"]
    up, down = (
        jh.quote(replace(deal, lambda d: d.risk_aversion, x), side="bid").bid
        for x in (0.0505, 0.0495)
    )
    assert greeks.risk_aversion == close((up.price - down.price) / 0.001, rel=0.01)
    moved = (up.alpha["p"] - down.alpha["p"]) / 0.001
    assert greeks.hedge_moves["p"].risk_aversion == close(moved, rel=0.02)
    today, *rows = jh.stress(deal, quote, [jh.Scenario("", spot=x) for x in (1.01, 0.99)])["bid"]
    assert today.optimized.price == close(quote.bid.price, abs=today.optimized.error)
    assert greeks.delta["a"] == close((rows[0].pnl - rows[1].pnl) / 2, rel=0.01)
    moved = (rows[0].alpha_for_claim["p"] - rows[1].alpha_for_claim["p"]) / 2
    assert greeks.hedge_moves["p"].delta["a"] == close(moved, rel=0.02)
    assert jh.calibrate(deal, bid=quote.bid.price).risk_aversion == close(0.05, rel=1e-3)


def test_it_needs_risk_aversion_and_a_truth_value():
    deal = without_bet(example("one_proxy"), risk_aversion=0)
    with pytest.raises(jh.InputError, match=r"bet: .*risk_aversion"):
        jh.quote(deal, alpha=[0.5])
    with pytest.raises(jh.InputError, match="bet: expected true or false, not 'no'"):
        one_asset(PUT, 0.05, bet="no")


def test_a_grid_that_blurs_the_strikes_is_refined_and_the_mids_stay_fair():
    """Mids from one smile allow no arbitrage, so they must not be moved inside their spreads."""
    proxy = (chain := growth.options(40)).proxies[3]
    # A claim that is one of the proxies, and too small to be worth a spread, is worth its mid.
    deal = without_bet(chain, claim=jh.Put("jet", strike=proxy.leg.strike, quantity=1e-4))
    found = jh.quote(deal, side="bid", solver=jh.Strang(nodes=257))
    assert found.resolution["nodes"][0] > 257
    assert found.bid.price == pytest.approx(1e-4 * (proxy.bid + proxy.ask) / 2, rel=1e-3)


def test_a_simulation_follows_the_belief_to_its_finer_grid():
    def simulated(deal):
        quote = jh.quote(deal, side="bid", solver=jh.Strang(nodes=257))
        found = jh.simulate(deal, quote, paths=1000, rebalances=10)["bid"]
        return quote.resolution["nodes"][0], found.hedges["both"].deviation

    deal = growth.options(40)
    (coarse, found), (fine, wanted) = simulated(deal), simulated(without_bet(deal))
    assert coarse < fine
    assert found == pytest.approx(wanted, rel=1e-3)
