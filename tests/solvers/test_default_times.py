"""The quadrature over times of default, against the grid and a plain simulation."""

import jax
import numpy as np
import pytest
from exact import close
from hypothesis import example, given, settings
from hypothesis import strategies as st

import jaxhedge as jh

NAMES = "abcdefghij"


def book(gamma, *, sector=0.02, sectors=("abc", "de"), whole=0.01):
    """Ten annual bonds of three years. The first firm's hazard steps."""
    hazards = [[(1.5, 0.05), (3, 0.15)], *np.linspace(0.01, 0.09, 9)]
    shocks = [jh.Shock(x, intensity=sector, sizes=dict.fromkeys(x, -1)) for x in sectors]
    market = jh.Market(
        rate=0.03,
        assets=[jh.Asset(name, hazard=x) for name, x in zip(NAMES, hazards, strict=True)],
        shocks=[*shocks, jh.Shock("all", intensity=whole, sizes=dict.fromkeys(NAMES, -1))],
    )
    claim = [jh.CouponBond(name, face=100, coupon=0.06, frequency=1) for name in NAMES]
    return jh.Deal(market=market, claim=claim, maturity=3, risk_aversion=gamma)


def simulated(sector, paths=400_000):
    rng = np.random.default_rng(0)
    draws = rng.exponential(size=(13, paths))
    first = np.where(draws[0] < 0.075, draws[0] / 0.05, 1.5 + (draws[0] - 0.075) / 0.15)
    times = np.vstack([first, draws[1:10] / np.linspace(0.01, 0.09, 9)[:, None]])
    for rows, time in ((slice(3), draws[10] / sector), (slice(3, 5), draws[11] / sector)):
        times[rows] = np.minimum(times[rows], time)
    times = np.minimum(times, draws[12] / 0.01)
    coupons = sum(6 * np.exp(-0.03 * year) * (times > year) for year in (1, 2, 3))
    return (coupons + np.where(times > 3, 100 * np.exp(-0.09), 40 * np.exp(-0.03 * times))).sum(0)


@settings(max_examples=3)
@example(0.0, 0.02)
@given(st.floats(1e-4, 0.01), st.floats(0.005, 0.2))
def test_ten_bonds_under_nested_shocks_match_a_simulation(gamma, sector):
    quote, paid = jh.quote(book(gamma, sector=sector)), simulated(sector)
    assert quote.solver == "defaults"
    for sign, side in ((1, quote.bid), (-1, quote.ask)):
        g = sign * max(gamma, 1e-9) * np.exp(0.09)
        utility = np.exp(-g * (paid - paid.mean()))
        noise = utility.std() / utility.mean() / abs(g) / len(paid) ** 0.5
        assert side.price == close(paid.mean() - np.log(utility.mean()) / g, abs=4 * noise)


def test_the_price_and_the_hedge_are_the_grids():
    market = jh.Market(
        rate=0.04,
        assets=[jh.Asset("own", hazard=0.03), jh.Asset("peer", hazard=0.01)],
        shocks=[jh.Shock("sector", intensity=0.02, sizes={"own": -1, "peer": -1})],
    )
    swap = jh.Proxy("swap", jh.CDS("peer", face=100, coupon=0.01), bid=2.3, ask=2.4)
    claim = jh.CouponBond("own", face=100, coupon=0.07)
    deal = jh.Deal(
        market=market, claim=claim, proxies=[swap], maturity=3, risk_aversion=0.1, bet=False
    )
    ours, grid = (jh.quote(deal, solver=x) for x in ("defaults", "strang"))
    for name, side in ours.sides.items():
        assert side.price == close(grid.sides[name].price, abs=side.error + grid.sides[name].error)
        assert side.alpha == pytest.approx(grid.sides[name].alpha, abs=0.01)
    assert ours.fair_value == close(
        grid.fair_value, abs=ours.fair_value_error + grid.fair_value_error
    )


def test_the_slope_in_risk_aversion_at_0_is_half_the_variance():
    slope = jax.grad(lambda x: jh.indifference_price(book(0.0).replace(risk_aversion=x)))(0.0)
    assert slope == close(-np.exp(0.09) * simulated(0.02).var() / 2, rel=0.01)


def test_shocks_that_overlap_without_nesting_are_refused():
    with pytest.raises(jh.InputError, match="whose shocks nest"):
        jh.quote(book(0.01, sectors=("abc", "cd")), solver="defaults")
