"""Greeks against Black-Scholes, quadrature and differences."""

import jax
import numpy as np
import pytest
from deals import example, one_asset, price_at_held_hedge, replace
from exact import black_scholes, close, one_asset_value
from scipy import stats

import jaxhedge as jh


def slope(function, x, h):
    return (function(x + h) - function(x - h)) / (2 * h)


def bend(function, x, h):
    return (function(x + h) - 2 * function(x) + function(x - h)) / h**2


def bid_greeks(deal):
    return jh.greeks(deal, jh.quote(deal, side="bid"))["bid"]


def test_without_risk_aversion_they_are_black_scholes():
    def value(spot=100, vol=0.3, rate=0.05, maturity=1):
        return black_scholes("put", spot, 95, vol, rate, maturity)

    for found in jh.greeks(one_asset(jh.Put("a", strike=95), 1e-9, drift=None)).values():
        assert found.delta["a"] == close(slope(value, 100, 1e-3), rel=1e-5)
        assert found.gamma["a"]["a"] == close(bend(value, 100, 1e-2), rel=1e-4)
        assert found.vega["a"] == close(slope(lambda x: value(vol=x), 0.3, 1e-5), rel=1e-5)
        assert found.rho == close(slope(lambda x: value(rate=x), 0.05, 1e-5), rel=1e-5)
        assert found.theta == close(-slope(lambda x: value(maturity=x), 1, 1e-5), rel=1e-5)
        assert found.correlation["a.x"] == close(0, abs=1e-6)


def test_with_it_they_are_those_of_quadrature_within_their_errors():
    found = jh.greeks(one_asset(jh.Put("a", strike=95), 0.1))
    for side, sign in (("bid", 1), ("ask", -1)):

        def along(key, sign=sign):
            def value(level):
                terms = {"gamma": 0.1, "breaks": [95], key: level}
                return sign * one_asset_value(lambda s: sign * np.maximum(95 - s, 0), **terms)

            return value

        x, errors = found[side], found[side].errors
        for got, error, exact in [
            (x.delta["a"], errors["delta"]["a"], slope(along("spot"), 100, 1e-3)),
            (x.gamma["a"]["a"], errors["gamma"]["a"]["a"], bend(along("spot"), 100, 0.02)),
            (x.vega["a"], errors["vega"]["a"], slope(along("vol"), 0.3, 1e-5)),
            (x.theta, errors["theta"], -slope(along("maturity"), 1, 1e-5)),
            (x.risk_aversion, errors["risk_aversion"], slope(along("gamma"), 0.1, 1e-6)),
            (x.correlation["a.x"], errors["correlation"]["a.x"], slope(along("rho"), 0.5, 1e-5)),
        ]:
            assert abs(got - exact) <= error + 1e-7 * abs(exact) < 1e-3 * abs(exact)


@pytest.mark.parametrize("kind", [jh.Put, jh.DigitalCall])
def test_a_day_from_expiry_they_are_finite_and_smooth_across_the_strike(kind):
    spots, deviation = np.linspace(97, 103, 25), 0.3 / 365**0.5
    found = [
        bid_greeks(one_asset(kind("a", strike=100), 1e-9, drift=None, maturity=1 / 365, spot=x))
        for x in spots
    ]
    d1 = (np.log(spots / 100) + 0.05 / 365) / deviation + deviation / 2
    delta, gamma = -stats.norm.cdf(-d1), stats.norm.pdf(d1) / (spots * deviation)
    if kind is jh.DigitalCall:
        delta, gamma = gamma * spots / 100, -gamma * d1 / deviation / 100
    assert [x.delta["a"] for x in found] == close(delta, abs=1e-4 * np.abs(delta).max())
    assert [x.gamma["a"]["a"] for x in found] == close(gamma, abs=1e-3 * np.abs(gamma).max())


@pytest.fixture(scope="module")
def hedged():
    deal = example("one_proxy")
    quote = jh.quote(deal, side="bid")
    return deal, quote, jh.greeks(deal, quote)["bid"]


def test_with_a_proxy_they_match_differences_with_the_hedge_held(hedged):
    deal, quote, found = hedged

    def gross(deal):
        return price_at_held_hedge(deal, quote)

    def along(where):
        return lambda x: gross(replace(deal, where, x))

    def at_spots(*spots):
        return gross(replace(deal, lambda d: [x.spot for x in d.market.assets], np.array(spots)))

    for i, (name, vol) in enumerate([("acme", 0.2), ("peer", 0.3)]):
        by_spot = along(lambda d, i=i: d.market.assets[i].spot)
        by_vol = along(lambda d, i=i: d.market.assets[i].vol)
        assert found.delta[name] == close(slope(by_spot, 100, 0.01), rel=1e-4)
        assert found.vega[name] == close(slope(by_vol, vol, 1e-4), rel=1e-4)
        assert found.gamma[name][name] == close(bend(by_spot, 100, 1.0), rel=2e-3)
    cross = slope(lambda x: slope(lambda y: at_spots(x, y), 100, 1.0), 100, 1.0)
    assert [found.gamma["acme"]["peer"], found.gamma["peer"]["acme"]] == close(
        [cross] * 2, abs=2e-6
    )
    assert found.rho == close(slope(along(lambda d: d.market.rate), 0.02, 1e-5), rel=1e-4)
    assert found.theta == close(-slope(along(lambda d: d.maturity), 3, 1e-4), rel=1e-4)
    assert found.risk_aversion == close(
        slope(along(lambda d: d.risk_aversion), 0.03, 1e-6), rel=1e-4
    )


def test_the_hedge_moves_as_a_new_search_finds_with_the_quote_moved_too(hedged):
    deal, quote, found = hedged
    moves = [jh.Scenario("", spot={"peer": x}) for x in (0.98, 1.02)]
    moves += [jh.Scenario("", vol={"acme": x}) for x in (0.95, 1.05)]
    alpha = [x.alpha_for_claim["peer_bond"] for x in jh.stress(deal, quote, moves)["bid"][1:]]
    slopes = found.hedge_moves["peer_bond"]
    assert slopes.delta["peer"] == close((alpha[1] - alpha[0]) / 4, rel=0.03)
    assert slopes.vega["acme"] == close((alpha[3] - alpha[2]) / 0.02, rel=0.03)


def test_a_fall_in_the_proxys_asset_is_no_gift(hedged):
    deal, quote, _ = hedged
    fallen = replace(deal, lambda d: d.market.assets[1].spot, 80)
    today, after = jh.stress(deal, quote, [jh.Scenario("fall", spot={"peer": 0.8})])["bid"]

    def believed_price(spot):
        """The proxy's marginal price to one who has sold as many as the bet would."""
        terms = {"rho": 0.3, "drift": 0.03 - 0.04 * 0.3 * 0.3, "maturity": 3, "rate": 0.02}

        def value(held):
            bonds = lambda s: held * np.minimum(s, 110)  # noqa: E731
            return one_asset_value(bonds, 0.03, breaks=[110], spot=spot, **terms)

        return slope(value, -quote.alpha_without_claim["peer_bond"], 1e-4)

    assert believed_price(100) == close(79, abs=1e-3)
    fair = replace(fallen, lambda d: d.proxies[0].price, believed_price(80))
    assert today.optimized.price == close(quote.bid.price, abs=today.optimized.error)
    assert after.optimized.price == close(jh.quote(fair).bid.price, abs=after.optimized.error)
    assert after.held.price < after.optimized.price < quote.bid.price
    assert jh.quote(fallen).bid.price > quote.bid.price


def test_a_scenario_names_assets_of_the_deal(hedged):
    with pytest.raises(jh.InputError, match="'peer'"):
        jh.stress(*hedged[:2], [jh.Scenario("typo", spot={"peers": 0.8})])


def test_monte_carlo_gives_the_grids_greeks_within_its_errors(hedged):
    deal, quote, grid = hedged
    deal, held = deal.replace(bet=False), quote.bid.hedge_only.alpha
    sampled = jh.greeks(deal, jh.quote(deal, side="bid", alpha=held, solver="mc"))["bid"]
    assert sampled.hedge_moves == sampled.errors.pop("hedge_moves") == {}
    for key in ("hazard", "intensity", "recovery", "skew"):
        assert sampled.errors.pop(key) == {}
    for key, errors in sampled.errors.items():
        trees = getattr(sampled, key), getattr(grid, key), errors
        found, exact, error = (np.array(jax.tree.leaves(x)) for x in trees)
        assert (np.abs(found - exact) <= error).all()
        assert error.max() < 0.25 * np.abs(exact).max()


@pytest.mark.parametrize(("clauses", "off"), [({}, 0.01), ({"exercise_from": 0}, 0.15)])
def test_the_hedges_moves_lie_within_their_errors(clauses, off):
    proxy = jh.Proxy("p", jh.Put("a", strike=90), price=6.3)
    deal = one_asset(jh.Put("a", strike=100, **clauses), 0.02, proxies=[proxy])
    quote = jh.quote(deal, side="bid")
    found = jh.greeks(deal, quote)["bid"]
    rows = jh.stress(deal, quote, [jh.Scenario("", vol=x) for x in (1.03, 0.97)])["bid"][1:]
    searched = (rows[0].alpha_for_claim["p"] - rows[1].alpha_for_claim["p"]) / (0.06 * 0.3)
    error = found.errors["hedge_moves"]["p"]["vega"]["a"]
    assert found.hedge_moves["p"].vega["a"] == close(searched, abs=error + 0.002 * abs(searched))
    assert found.hedge_moves["p"].vega["a"] == close(searched, rel=off)


def test_risk_goes_on_with_the_very_solver_that_quoted():
    class Doubled(jh.Strang):
        def evaluate(self, *arguments):
            value, *rest = super().evaluate(*arguments)
            return jh.Evaluation(2 * value, *rest)

    deal = one_asset(jh.Put("a", strike=100), 0.05)
    plain, doubled = (jh.quote(deal, side="bid", solver=x) for x in (None, Doubled()))
    assert jh.greeks(deal, doubled)["bid"].delta["a"] == close(
        2 * jh.greeks(deal, plain)["bid"].delta["a"], rel=1e-9
    )
    assert jh.stress(deal, doubled, [])["bid"][0].held.price == close(doubled.bid.price, rel=1e-9)
