"""The dynamic hedge against quadrature, and what it earns on simulated paths."""

import numpy as np
import pytest
from deals import example, one_asset, two_assets
from exact import close, one_asset_value

import jaxhedge as jh

pytestmark = pytest.mark.often

PUT = one_asset(jh.Put("a", strike=100), 0.1, rho=0.8)


@pytest.mark.parametrize("time", [0, 1 / 12, 0.5, 0.95])
def test_the_hedge_at_a_later_time_is_the_slope_of_quadrature(time):
    def value(spot):
        terms = {"breaks": [100], "rho": 0.8, "maturity": 1 - time, "spot": spot}
        return one_asset_value(lambda s: np.maximum(100 - s, 0), 0.1, **terms)

    spots = np.array([70, 95, 100, 120.0])
    exact = [-0.8 * 0.3 / 0.25 * (value(1.0001 * x) - value(0.9999 * x)) / 2e-4 for x in spots]
    found = jh.dynamic_hedge(PUT)(time, {"a": spots})
    assert (np.abs(found.index_hedge["x"] - exact) <= found.error["x"] + 1e-3).all()
    assert found.error["x"].max() < 0.5
    assert found.index_merton["x"] == close(np.exp(0.05 * (time - 1)) * 0.05 / 0.25**2 / 0.1)


@pytest.mark.parametrize(
    ("time", "prices", "message"),
    [(1, {"a": 100}, "before 1"), (0.5, {}, "missing a"), (0.5, {"a": 1e9}, "too far")],
)
def test_the_hedge_refuses_what_it_does_not_know(time, prices, message):
    with pytest.raises(jh.InputError, match=message):
        jh.dynamic_hedge(PUT)(time, prices)


def test_unhedged_outcomes_are_those_of_the_lognormal_law():
    quote = jh.quote(PUT, side="ask")
    found = jh.simulate(PUT, quote, rebalances=10, paths=50_000)["ask"]
    normal = np.random.default_rng(0).standard_normal(2_000_000)
    pnl = quote.ask.price - np.exp(-0.05) * np.maximum(100 - 100 * np.exp(0.015 + 0.3 * normal), 0)
    tail, bare = -np.sort(pnl)[:20_000], found.hedges["none"]
    exact = {"mean": pnl.mean(), "deviation": pnl.std()}
    for key, value in (
        exact | {"value_at_risk": tail[-1], "expected_shortfall": tail.mean()}
    ).items():
        assert getattr(bare, key) == close(value, abs=4 * bare.errors[key])
    merton = 0.05 / 0.25**2 / 0.1 * np.exp(-0.05)
    assert found.bets["merton"].deviation == close(0.25 * merton, rel=0.03)


def test_costs_come_off_the_mean_and_grow_with_rebalancing():
    free, dear, busy = (
        jh.simulate(PUT, cost=cost, rebalances=count, paths=2000)["bid"].hedges["index"]
        for cost, count in ((0, 20), (10, 20), (10, 80))
    )
    assert free.mean - dear.mean == close(dear.cost, rel=1e-9)
    assert 0 == free.cost < dear.cost < busy.cost


def test_with_a_perfect_index_the_risk_left_is_that_of_discrete_hedging():
    """Derman and Kamal: √(π/4) × vega × σ / √N, at the money."""
    deal = one_asset(jh.Put("a", strike=100), 0.01, rho=1, drift=None)
    found = jh.simulate(deal, rebalances=100, paths=5000)["bid"].hedges
    for name in ("index", "regression"):
        assert found[name].deviation == close((np.pi / 4) ** 0.5 * 37.94 * 0.3 / 10, rel=0.08)


def shortfall(**settings):
    quote = jh.quote(example("averse"), side="bid", alpha={"peer_bond": 1})
    found = jh.simulate(example("averse"), quote, **settings)["bid"]
    return quote.bid.gross_price - found.price, found.error


def test_the_strategy_falls_short_of_the_solver_as_an_independent_simulation_did():
    """That one fell short by 0.135 at 50 rebalances and 0.033 at 200."""
    for rebalances, expected in ((50, 0.135), (200, 0.033)):
        short, error = shortfall(rebalances=rebalances, paths=16_000)
        assert short == close(expected, abs=error)
        assert 0 < error < short


@pytest.mark.parametrize(("scale", "expected"), [(1, 0.009), (0.8, 0.18), (1.2, 0.18)])
def test_fine_rebalancing_nears_the_solver_and_a_scaled_hedge_does_not(scale, expected):
    """The independent simulation lost 0.009 at 800 rebalances, and 0.18 with its hedge scaled."""
    short, error = shortfall(rebalances=800, paths=100_000, scale=scale)
    assert short == close(expected, abs=error + 0.005)
    assert short > error


def test_each_means_of_hedging_lowers_the_risk_and_bets_stand_apart():
    quote = jh.quote(example("averse"), side="bid")
    found = jh.simulate(example("averse"), quote, rebalances=50, paths=5000)["bid"]
    risk = {name: x.deviation for name, x in found.hedges.items()}
    assert risk["both"] < min(risk["index"], risk["proxies"])
    assert max(risk["index"], risk["proxies"]) < risk["none"]
    assert risk["regression"] == min(risk.values())
    assert found.alpha["both"] == close(quote.bid.alpha_for_claim)
    assert list(found.bets) == ["merton", "quote_bet"]


@pytest.mark.parametrize(
    "settings", [{"paths": 10}, {"rebalances": 0}, {"cost": -1}, {"confidence": 99}, {"seed": 0.5}]
)
def test_a_bad_setting_is_named(settings):
    with pytest.raises(jh.InputError, match=next(iter(settings))):
        jh.simulate(PUT, **settings)


@pytest.mark.parametrize(
    "deal",
    [
        example("coupons"),
        one_asset(jh.Put("a", strike=100, exercise_from=0.25), 0.05, rho=0.8),
        one_asset(jh.Put("a", strike=100, fixings=[0.5, 0.75, 1]), 0.05, rho=0.8),
        one_asset(jh.Call("a", strike=100, cap=30), 0.05, book=jh.Bond("a", strike=100)),
        two_assets(
            jh.Put("a", strike=100, exercise_from=0),
            0.02,
            maturity=0.5,
            proxies=[jh.Proxy("p", jh.Put("b", strike=100), price=7.3)],
        ),
    ],
    ids=["coupons", "exercise", "average", "book", "exercise_and_proxy"],
)
def test_the_paths_earn_the_solvers_price_on_other_contracts(deal):
    quote = jh.quote(deal, side="bid")
    found = jh.simulate(deal, quote, rebalances=400)["bid"]
    assert found.price == close(quote.bid.gross_price, abs=found.error + quote.bid.error)
    assert found.error < 0.05


def test_exercise_is_advised_at_the_boundary_of_a_lattice():
    deal = one_asset(jh.Put("a", strike=100, exercise_from=0), 0, drift=None)
    spots, steps = np.linspace(60, 95, 351), 4000
    up, growth = np.exp(0.3 / steps**0.5), np.exp(0.05 / steps)
    chance, values, edges = (growth - 1 / up) / (up - 1 / up), 0, {}
    for step in range(steps, 400, -1):
        prices = 100 * up ** np.arange(-step, step + 1, 2)
        if step < steps:
            values = (chance * values[1:] + (1 - chance) * values[:-1]) / growth
        edges[step] = prices[100 - prices > values].max()
        values = np.maximum(values, np.maximum(100 - prices, 0))
    hedge = jh.dynamic_hedge(deal)
    for step in (1000, 2000, 3600):
        advised = spots[hedge(step / steps, {"a": spots}).exercise].max()
        assert advised == close(max(edges[step], edges[step + 1]), rel=0.01)


def test_monte_carlos_index_hedges_are_the_grids_within_their_errors():
    deal = one_asset(jh.DigitalPut("a", strike=95, quantity=30), 0.1, rho=0.7)
    grid, sampled = (jh.quote(deal, side="ask", solver=x, tol=0.3) for x in (None, "mc"))
    today = grid.ask.index_hedge["x"]
    assert sampled.ask.index_hedge["x"] == close(today, abs=sampled.ask.index_hedge_error["x"])
    prices = {"a": np.array([80.0, 100.0, 125.0])}
    exact, found = (jh.dynamic_hedge(deal, x, side="ask")(0.4, prices) for x in (grid, sampled))
    assert (
        abs(found.index_hedge["x"] - exact.index_hedge["x"]) <= found.error["x"] + exact.error["x"]
    ).all()
    assert found.error["x"].max() < abs(today) / 4
