"""Hedges in whole lots, against enumeration by quadrature."""

import itertools

import equinox as eqx
import jax
import numpy as np
import pytest
from deals import one_asset
from exact import close, one_asset_value
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

import jaxhedge as jh

pytestmark = pytest.mark.often

STRIKES = 80, 100, 120
GAMMA = 0.03


def put(strike):
    return lambda y: np.maximum(strike - y, 0)


FAIR = [one_asset_value(put(k), 0, breaks=[k]) for k in STRIKES]


def deal_of(strike, lots, *, skews=(0, 0, 0), spread=0.05, **limits):
    proxies = [
        jh.Proxy(
            f"p{k}",
            jh.Put("a", strike=k),
            bid=x + s - spread,
            ask=x + s + spread,
            lot=lot,
            **limits,
        )
        for k, x, s, lot in zip(STRIKES, FAIR, skews, lots, strict=True)
    ]
    return one_asset(jh.Put("a", strike=strike, quantity=3), GAMMA, proxies=proxies)


def worth(deal, sign):
    """`V` of many trades at once, by Gauss-Legendre on the market of `one_asset`."""
    strike, median = float(deal.claim[0].strike), 100 * np.exp(0.06 - 0.045 - 0.03)
    edges = np.unique(
        [*np.linspace(-9, 9, 19), *np.log(np.array([strike, *STRIKES]) / median) / 0.3]
    )
    nodes, weights = np.polynomial.legendre.leggauss(16)
    half = np.diff(edges)[:, None] / 2
    x = (edges[:-1, None] + half * (1 + nodes)).ravel()
    weights, y = (
        (half * weights).ravel() * np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi),
        median * np.exp(0.3 * x),
    )
    table, g = np.array([put(k)(y) for k in STRIKES]), GAMMA * 0.75
    bid, ask = np.array([p.quotes for p in deal.proxies]).T

    def value(alpha):
        pays = sign * 3 * put(strike)(y) - alpha @ table
        cash = (alpha * np.where(alpha > 0, bid, ask)).sum(axis=-1)
        return cash - np.exp(-0.05) * np.log(np.exp(-g * pays) @ weights) / g

    return value


def enumerated(deal, sign, most=5.0):
    steps = [np.arange(-int(most / p.lot), int(most / p.lot) + 1) * p.lot for p in deal.proxies]
    trades = np.array(list(itertools.product(*steps)))
    values = worth(deal, sign)(trades)
    return trades[values.argmax()], values.max()


@given(
    st.floats(70, 130),
    st.tuples(*[st.sampled_from([0.4, 0.5, 1.0, 2.0])] * 3),
    st.tuples(*[st.floats(-0.3, 0.3)] * 3),
    st.sampled_from(["bid", "ask"]),
)
def test_the_hedge_is_the_one_that_enumeration_finds(strike, lots, skews, name):
    deal, sign = (
        deal_of(strike, lots, skews=skews, max_sell=5, max_buy=5),
        1 if name == "bid" else -1,
    )
    side = jh.quote(deal, side=name).sides[name]
    (trade, best), (_, without) = enumerated(deal, sign), enumerated(deal, 0)
    alpha = np.array([*side.alpha.values()])
    assert alpha / lots == close(np.round(alpha / lots), abs=1e-12)
    assert (alpha == trade).all() or worth(deal, sign)(alpha) > best - side.error
    assert side.gross_price == close(sign * best, abs=side.error)
    assert side.price == close(sign * (best - without), abs=side.error)


def test_the_cost_of_rounding_is_what_the_unrounded_hedge_gains():
    whole, free = (jh.quote(deal_of(92, [x] * 3)) for x in (1.0, None))
    for name, sign in (("bid", 1), ("ask", -1)):
        rounded, unrounded = whole.sides[name], free.sides[name]
        gain = sign * (unrounded.gross_price - rounded.gross_price)
        assert gain > 10 * rounded.error
        assert rounded.rounding_cost == close(gain, abs=rounded.error + unrounded.error)
        assert all(x == round(x) for x in rounded.hedge_only.alpha.values())
        assert "rounding_cost" not in unrounded.to_dict()
    assert "Rounding to lots cost" in str(whole)


def test_proxies_without_a_lot_make_up_for_those_with_one():
    deal = deal_of(92, (2.0, None, 2.0))
    value, side = worth(deal, -1), jh.quote(deal, side="ask").ask

    def best_with(low, high):
        found = optimize.minimize_scalar(lambda x: -value(np.array([low, x, high])), (-3, -1))
        return -found.fun, low, found.x, high

    best, *trade = max(itertools.starmap(best_with, itertools.product(range(-4, 5, 2), repeat=2)))
    assert [*side.alpha.values()] == close(trade, abs=5e-3)
    assert side.gross_price == close(-best, abs=side.error)


def test_a_limit_that_is_no_whole_number_of_lots_is_kept():
    deal = deal_of(100, (1.0, 1.0, 1.0), max_buy=1.7, max_sell=0)
    assert [*jh.quote(deal, side="ask").ask.alpha.values()] == [-1, -1, -1]


def test_a_sold_call_is_covered_by_the_next_lot_up():
    fair = one_asset_value(lambda y: np.maximum(y - 110, 0), 0, breaks=[110])
    proxy = jh.Proxy("c", jh.Call("a", strike=110), price=fair, lot=1)
    ask = jh.quote(
        one_asset(jh.Call("a", strike=110, quantity=2.2), 0.25, proxies=[proxy]), side="ask"
    ).ask
    rest = one_asset_value(lambda y: 0.8 * np.maximum(y - 110, 0), 0.25, breaks=[110])
    assert ask.alpha == {"c": -3}
    assert ask.gross_price == close(3 * fair - rest, abs=ask.error)


def test_the_pure_functions_round_too_and_have_the_derivatives_of_that_trade():
    deal = deal_of(92, (0.5, 1.0, 1.0))

    def price(lot):
        found = jh.optimal_hedge(eqx.tree_at(lambda d: d.proxies[0].lot, deal, lot))
        return found.price, found

    slope, found = jax.grad(price, has_aux=True)(0.5)
    (trade, best), (_, without) = enumerated(deal, 1), enumerated(deal, 0)
    assert found.alpha == close(trade, abs=0)
    assert found.price == close(best - without, abs=found.error)
    up, down = (worth(deal, 1)(trade * [1 + x, 1, 1]) for x in (1e-4, -1e-4))
    assert slope == close((up - down) / 1e-4, rel=1e-2)


def test_on_paths_the_trade_is_whole_and_is_the_grids():
    deal = deal_of(92, (1.0, 1.0, 1.0))
    side, (trade, best) = jh.quote(deal, side="bid", solver="mc").bid, enumerated(deal, 1)
    assert [*side.alpha.values()] == close(trade, abs=0)
    assert side.gross_price == close(best, abs=side.error)


def test_an_index_with_a_spot_has_its_hedge_in_units():
    deal = deal_of(92, (1.0, 1.0, 1.0))
    assert jh.quote(deal, side="bid").bid.index_units is None
    quote = jh.quote(deal.replace(spot={"x": 0.5}), side="bid")
    for part in (quote.bid, quote.bid.hedge_only):
        assert part.index_units == {"x": 2 * part.index_hedge["x"]}
    assert " units)" in str(quote)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"lot": 0}, "proxies.p.lot: 0 is not allowed"),
        ({"lot": 10, "max_sell": 4}, "proxies.p.lot: 10 is more than max_sell = 4"),
        ({"lot": 1, "max_buy": 0.5}, "proxies.p.lot: 1 is more than max_buy = 0.5"),
    ],
)
def test_a_bad_lot_is_named(keys, message):
    with pytest.raises(jh.InputError, match=message):
        jh.Proxy("p", jh.Put("a", strike=100), price=1, **keys)
