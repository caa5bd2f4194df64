"""`sweep`, against quadrature and against a quote at each point."""

import numpy as np
import pytest
from deals import example, one_asset
from exact import close, one_asset_value

import jaxhedge as jh

PUT = one_asset(jh.Put("a", strike=100), 0.05)
NUMBERS = {
    "claim.strike": ("strike", 50, 200),
    "claim.quantity": ("quantity", -4, 6),
    "assets.a.vol": ("vol", 0.03, 0.9),
    "assets.a.spot": ("spot", 40, 200),
    "correlation.a.x": ("rho", -1, 1),
    "maturity": ("maturity", 0.02, 5),
    "risk_aversion": ("gamma", 0, 0.5),
}


@pytest.mark.parametrize("key", NUMBERS)
def test_every_point_is_within_its_error_of_quadrature(exact_put, key):
    name, low, high = NUMBERS[key]
    for ends in ((low, high), np.random.default_rng(len(key)).uniform(low, high, 2)):
        for point in jh.sweep(PUT, key, np.linspace(*ends, 20)).points:
            for side, found in point.sides.items():
                exact = exact_put(side, **{name: point.value})
                assert abs(found.price - exact) <= found.error <= point.tolerance


def test_many_points_take_few_solves_and_keep_their_order():
    values = np.linspace(0.4, 0.2, 1000)
    points = jh.sweep(PUT, "assets.a.vol", [*values[:-1], 0.4], side="ask").points
    assert [x.value for x in points] == [*values[:-1], 0.4]
    assert sum(not x.is_interpolated for x in points) <= 9
    assert all(x.bid is None for x in points)


def test_a_narrow_peak_between_the_first_nodes_is_not_missed():
    legs = [jh.Put("a", strike=k, quantity=n) for k, n in ((106, 1), (108, -2), (110, 1))]
    market = {"vol": 0.1, "maturity": 0.01}
    found = jh.sweep(one_asset(legs, 0.05, **market), "assets.a.spot", np.linspace(60, 140, 21))
    for point in found.points:
        exact = one_asset_value(
            lambda y: np.maximum(2 - abs(y - 108), 0),
            0.05,
            breaks=[106, 108, 110],
            spot=point.value,
            **market,
        )
        assert abs(point.bid.price - exact) <= point.bid.error
    assert found.points[12].bid.price > 1


def test_prices_and_hedges_are_those_that_a_quote_leads_with():
    deal = example("one_proxy")
    points = jh.sweep(deal, "correlation.acme.peer", np.linspace(0.3, 0.9, 20)).points
    assert sum(x.is_interpolated for x in points) >= 12
    for point in points[1::6]:
        quote = jh.quote(deal.replace(correlation={("acme", "peer"): point.value})).leading
        for name, side in point.sides.items():
            own = quote.sides[name]
            assert abs(side.price - own.price) <= side.error <= point.tolerance
            assert side.alpha == pytest.approx(own.alpha, rel=0.01)
            assert side.index_hedge == pytest.approx(own.index_hedge, rel=0.01)


@pytest.mark.parametrize("terms", [{"lot": 0.25}, {"max_sell": 0.8}, {}])
def test_lots_limits_and_spreads_are_kept_to(terms):
    proxy = jh.Proxy("p", jh.Put("a", strike=100), bid=8.9, ask=9.5, **terms)

    def deal(strike):
        return one_asset(jh.Put("a", strike=strike), 0.05, proxies=[proxy], bet=False)

    for point in jh.sweep(deal(90), "claim.strike", np.linspace(70, 120, 16), side="bid").points:
        own = jh.quote(deal(point.value), side="bid").bid
        assert abs(point.bid.price - own.price) <= point.bid.error
        assert point.bid.alpha["p"] == close(own.alpha["p"], abs=0.005 * ("lot" not in terms))


def test_a_bad_point_spoils_no_other(exact_put):
    bad, good, worse = jh.sweep(PUT, "assets.a.vol", [-0.1, 0.2, 400]).points
    assert (bad.bid.status, bad.ask.price, worse.ask.status) == ("invalid", None, "invalid")
    assert "assets.a.vol" in bad.bid.message
    assert good.bid.price == close(exact_put("bid", vol=0.2), abs=good.bid.error)


def test_a_side_with_no_price_leaves_the_other():
    found = jh.sweep(one_asset(jh.Call("a", strike=100), 0.1), "claim.strike", range(90, 110))
    assert {(x.bid.status, x.ask.status) for x in found.points} == {("ok", "unbounded")}
    assert any(x.is_interpolated for x in found.points)
    assert found.to_frame().loc[(95, "bid"), "price"] == found.points[5].bid.price
    assert "No ask (unbounded)" in repr(found)


@pytest.mark.parametrize(
    ("values", "message"),
    [([], "1 to 1,000"), (range(1001), "1 to 1,000"), (3, "a list"), ([np.nan], "values")],
)
def test_bad_values_are_refused(values, message):
    with pytest.raises(jh.InputError, match=message):
        jh.sweep(PUT, "rate", values)
