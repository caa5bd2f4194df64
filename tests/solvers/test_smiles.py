"""Prices on smiles, against the mixtures of lognormals that the smiles come from."""

import jax
import numpy as np
import pytest
from deals import example, replace
from exact import black_scholes, close
from scipy.special import logsumexp
from smile_truths import RATE, Mixture, deal

import jaxhedge as jh

TRUTH, PUT = Mixture(), jh.Put("a", strike=90)
Z = np.linspace(-8, 8, 8001)
# What the sampling of a mixture's smile at 37 strikes may cost.
SAMPLING = 3e-4


def bid(deal, **options):
    side = jh.quote(deal, side="bid", **options).bid
    assert side.status == "ok", side.message
    return side


def certainty_equivalent(pays, aversion):
    log_chance = -(Z**2) / 2 - logsumexp(-(Z**2) / 2)
    return -logsumexp(log_chance - aversion * pays, axis=-1) / aversion


def test_a_flat_smile_is_lognormal():
    flat = jh.VolSmile(strikes=np.linspace(60, 150, 37), vols=[0.25] * 37)
    exact = black_scholes("put", 100, 90, 0.25, RATE, 1)
    assert bid(deal(PUT, smile=flat)).price == close(exact, abs=1e-5)


@pytest.mark.parametrize("strike", [62, 90, 131])
def test_without_risk_aversion_the_smile_comes_back(strike):
    side = bid(deal(jh.Put("a", strike=strike, quantity=10), rho=0.6))
    assert side.option.per_unit == close(TRUTH.put(strike), abs=SAMPLING)
    assert side.option.implied_vol == close(TRUTH.vol(strike), abs=3e-5)


def test_a_digital_is_worth_the_slope_of_the_puts():
    side = bid(deal(jh.DigitalPut("a", strike=88)))
    assert side.price == close((TRUTH.put(88.001) - TRUTH.put(87.999)) / 0.002, abs=5e-5)


def test_with_risk_aversion_the_grid_and_the_paths_agree_with_quadrature():
    def value(shift):
        pays = np.maximum(90 - TRUTH.quantile(Z + shift), 0)
        return np.exp(-RATE) * certainty_equivalent(pays, 0.05 * (1 - 0.6**2))

    averse = deal(PUT, 0.05, rho=0.6)
    grid, paths = bid(averse), bid(averse, solver="mc")
    assert grid.price == close(value(0), abs=grid.error + SAMPLING)
    hedge = -0.6 / 0.2 * (value(0.01) - value(-0.01)) / 0.02
    assert grid.index_hedge["x"] == close(hedge, rel=1e-3)
    assert paths.price == close(value(0), abs=paths.error)
    assert paths.index_hedge["x"] == close(hedge, abs=paths.index_hedge_error["x"])


def test_two_skewed_assets_give_the_independent_answer():
    """The figures come with the deal, from a separate solver, and are good to 0.001."""
    quote = jh.quote(example("skewed_put"))
    assert [quote.bid.price, quote.ask.price] == close([1.878001, 3.999068], abs=1e-3)
    assert list(quote.bid.alpha.values()) == close([0.3939, 0.1614], abs=2e-3)


def bass_paths(times, paths=400_000):
    """Prices at these times, as the means of the mixture's quantiles at its expiry."""
    steps = np.random.default_rng(1).standard_normal((len(times), paths // 2))
    moves = np.cumsum(
        np.hstack([steps, -steps]) * np.diff(times, prepend=0)[:, None] ** 0.5, axis=0
    )
    nodes, z = np.linspace(-6, 6, 601), Z[::10]
    for time, move in zip(times, moves, strict=True):
        ends = TRUTH.quantile(nodes[:, None] + (1 - time) ** 0.5 * z)
        means = np.average(ends, axis=1, weights=np.exp(-(z**2) / 2))
        yield np.interp(move, nodes, means) * np.exp(-RATE * (1 - time))


def assert_near_mean(side, pays):
    assert side.price == close(pays.mean(), abs=side.error + 3 * pays.std() / len(pays) ** 0.5)


def test_an_average_follows_the_martingale():
    times = np.array([0.25, 0.5, 1.0])
    pays = np.exp(-RATE) * np.maximum(95 - np.mean([*bass_paths(times)], axis=0), 0)
    assert_near_mean(bid(deal(jh.Put("a", strike=95, fixings=times)), tol=0.03), pays)


def test_a_barrier_on_dates_follows_the_martingale():
    prices = np.array([*bass_paths(np.arange(1, 5) / 4)])
    pays = np.exp(-RATE) * np.maximum(100 - prices[-1], 0) * (prices.min(axis=0) > 75)
    leg = jh.Put("a", strike=100, knock_out=jh.Barrier(below=75, every=0.25))
    assert_near_mean(bid(deal(leg)), pays)


def test_a_continuous_barrier_at_the_strike_stops_a_martingale_there():
    """Without interest, a call that is knocked out at its strike is worth the spot less that."""
    leg = jh.Call("a", strike=85, knock_out=jh.Barrier(below=85))
    barred = replace(deal(leg), lambda d: d.market.rate, 0.0)
    side = bid(barred)
    assert side.price == close(15, abs=side.error)
    with pytest.raises(jh.InputError, match="use the strang solver"):
        jh.quote(barred, solver="mc")


def test_a_call_without_dividends_is_never_exercised_early():
    side = bid(deal(jh.Call("a", strike=95, exercise_from=0)))
    assert side.price == close(TRUTH.put(95) + 100 - 95 * np.exp(-RATE), abs=side.error + SAMPLING)


def test_the_gradient_in_the_volatilities_is_that_of_differences():
    vols, bump = np.array([0.27, 0.24, 0.22, 0.21]), 1e-4 * np.array([1, -2, 0.5, 1])

    def smiled(vols):
        return deal(PUT, 0.05, jh.VolSmile(strikes=[75, 88, 100, 120], vols=vols), rho=0.6)

    slopes = jax.jit(jax.grad(lambda x: jh.indifference_price(smiled(x), np.zeros(0))))(vols)
    up, down = (bid(smiled(vols + x)).price for x in (bump, -bump))
    assert slopes @ bump == close((up - down) / 2, rel=2e-4)


def test_risk_follows_the_smile():
    def price(level=0.0, skew=0.0, spot=1.0):
        smile, at_the_money = TRUTH.smile(), TRUTH.vol(TRUTH.forward)
        tilt = -np.log(smile.strikes / TRUTH.forward) / at_the_money / 2
        moved = jh.VolSmile(strikes=spot * smile.strikes, vols=smile.vols + level + skew * tilt)
        return bid(
            replace(deal(PUT, 0.05, moved, rho=0.6), lambda d: d.market.assets[0].spot, 100 * spot)
        ).price

    averse = deal(PUT, 0.05, rho=0.6)
    quote = jh.quote(averse, side="bid")
    greeks = jh.greeks(averse, quote)["bid"]
    assert greeks.vega["a"] == close((price(level=1e-4) - price(level=-1e-4)) / 2e-4, rel=2e-3)
    assert greeks.skew["a"] == close((price(skew=1e-4) - price(skew=-1e-4)) / 2e-4, rel=2e-3)
    up, down = price(spot=1.005), price(spot=0.995)
    assert greeks.delta["a"] == close(up - down, rel=2e-3)
    assert greeks.gamma["a"]["a"] == close(4 * (up + down - 2 * quote.bid.price), rel=1e-2)

    rows = {x.scenario.name: x.pnl for x in jh.stress(averse, quote)["bid"]}
    for name, move in {"level +2": {"level": 0.02}, "skew -2": {"skew": -0.02}}.items():
        assert rows[f"smile {name} points"] == close(price(**move) - quote.bid.price, rel=0.03)

    simulation = jh.simulate(averse, quote, rebalances=200)["bid"]
    assert simulation.price == close(quote.bid.price, abs=simulation.error)
    # In the real world the driver drifts by its correlation times the index's Sharpe ratio.
    pays = np.exp(-RATE) * np.maximum(90 - TRUTH.quantile(Z + 0.6 * 0.03 / 0.2), 0)
    bare, chances = simulation.hedges["none"], np.exp(-(Z**2) / 2)
    assert bare.deviation == close(np.cov(pays, aweights=chances, ddof=0) ** 0.5, rel=0.03)
