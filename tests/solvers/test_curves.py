import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from deals import two_assets
from exact import black_scholes, close, one_asset_value
from hypothesis import given
from hypothesis import strategies as st
from quantlib import put_under_curves

import jaxhedge as jh

BONDS = [jh.Bond("a", strike=90), jh.Bond("b", strike=110, quantity=-0.7)]
CROSSING = [(0.8, 0.15), (2, 0.4)], [(0.8, 0.45), (2, 0.2)]


def put(gamma, rate, vol, drift=None, index_vol=0.25):
    market = jh.Market(
        rate=rate,
        assets=[jh.Asset("a", spot=100, vol=vol, drift=drift)],
        indices=[jh.Index("x", vol=index_vol, drift=0.1)],
        correlation={("a", "x"): 0.5},
    )
    return jh.Deal(market=market, claim=jh.Put("a", strike=100), maturity=1, risk_aversion=gamma)


def test_without_risk_aversion_a_put_has_quantlibs_value():
    rates, vols = [(100, 0.01), (250, 0.06), (700, 0.03)], [(73, 0.5), (200, 0.2), (500, 0.3)]
    deal = put(0, *([(day / 365, x) for day, x in curve] for curve in (rates, vols)))
    assert jh.indifference_price(deal) == close(put_under_curves(rates, vols, 365), abs=1e-6)


def curves(low, high):
    times = st.floats(0.05, 0.95)
    return st.tuples(times, st.floats(low, high), st.floats(low, high)).map(
        lambda x: [(x[0], x[1]), (5, x[2])]
    )


@given(
    st.floats(0.001, 0.3),
    curves(-0.02, 0.1),
    curves(0.05, 0.7),
    curves(-0.1, 0.2),
    curves(0.1, 0.4),
)
def test_one_asset_matches_quadrature(gamma, rate, vol, drift, index_vol):
    edges = np.unique([0, 1, *(curve[0][0] for curve in (rate, vol, drift, index_vol))])
    r, sigma, mu, sigma_x = (
        np.where(edges[1:] <= curve[0][0], curve[0][1], curve[1][1])
        for curve in (rate, vol, drift, index_vol)
    )
    dt = np.diff(edges)
    mean_vol, growth = np.sqrt(sigma**2 @ dt), (mu - 0.5 * sigma * (0.1 - r) / sigma_x) @ dt
    exact = one_asset_value(
        lambda y: np.maximum(100 - y, 0),
        gamma,
        breaks=[100],
        vol=mean_vol,
        drift=growth + 0.1 * mean_vol,
        rate=r @ dt,
    )
    assert jh.indifference_price(put(gamma, rate, vol, drift, index_vol)) == close(exact, abs=1e-4)


def test_where_curves_cross_strang_lies_within_the_bounds_and_agrees_with_differences():
    deal = two_assets(BONDS, 0.03, vols=CROSSING)
    grid, sampled, differences = (
        jh.quote(deal, side="bid", solver=solver).bid for solver in ("strang", "mc", "fd")
    )
    noise = 3 * sampled.standard_error
    assert sampled.lower - noise <= grid.price <= sampled.upper + noise
    assert sampled.upper - sampled.lower < 0.1
    assert grid.price == close(differences.price, abs=grid.error + differences.error)


def test_the_expansion_follows_crossing_curves():
    deal = two_assets(BONDS, 0.001, vols=CROSSING)
    grid, expanded = (jh.quote(deal, side="bid", solver=x).bid for x in ("strang", "expansion"))
    assert grid.price == close(expanded.price, abs=grid.error + expanded.error)


def test_flat_and_proportional_curves_give_the_price_of_constants():
    constant = jh.quote(two_assets(BONDS, 0.03, rho=(0.8, 0, 0)), side="bid").bid.price
    for early, late in [(1, 1), (1.4, 0.2)]:
        vols = [[(1, early * vol), (2, late * vol)] for vol in (0.2, 0.3)]
        deal = two_assets(BONDS, 0.03, rho=(0.8, 0, 0), vols=vols)
        assert jh.quote(deal, side="bid").bid.price == close(constant, abs=1e-7)


def test_each_piece_of_a_flat_curve_has_the_vega_of_margrabes_formula():
    def exact(vols):
        a, b = vols.reshape(2, 2)
        variance = (a**2 + b**2 - 2 * 0.5 * a * b) @ np.array([0.5, 1.5])
        return np.exp(0.02) * black_scholes("call", 100, 100, variance**0.5, 0, 1)

    exchange, flat = jh.Call(jh.Basket({"a": 1, "b": -1}), strike=0), np.array([0.2, 0.2, 0.3, 0.3])
    deal = two_assets(exchange, 0, rho=(0.5, 0, 0), vols=[[(0.5, x), (2, x)] for x in (0.2, 0.3)])

    @jax.jit
    @jax.value_and_grad
    def price(vols):
        pieces = tuple(jnp.split(vols, 2))
        moved = eqx.tree_at(lambda d: [x.vol.values for x in d.market.assets], deal, pieces)
        return jh.indifference_price(moved, solver=jh.Strang(nodes=81, steps=1))

    value, vegas = price(flat)
    assert value == close(exact(flat), abs=1e-3)
    assert vegas == close(
        [(exact(flat + h) - exact(flat - h)) / 2e-4 for h in 1e-4 * np.eye(4)], abs=0.01
    )
    crossing = np.array([0.5, 0.15, 0.1, 0.4])
    assert price(crossing)[0] == close(exact(crossing), abs=2e-3)


@pytest.mark.parametrize(
    "curve", [[], [1, 2], [(1, 0.2, 3)], [(2, 0.2), (1, 0.3)], [(0, 0.2)], [(1, -1)]]
)
def test_a_bad_curve_is_named(curve):
    with pytest.raises(jh.InputError, match=r"^assets\.a\.vol: "):
        jh.Asset("a", spot=100, vol=curve)
