"""The pure functions: the axioms of a price, the optimum, failure, and JAX's transformations."""

import functools

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from deals import example, one_asset, optimized, replace, two_assets
from exact import close, one_asset_value
from hypothesis import given
from hypothesis import strategies as st
from reference import ANSWERS

import jaxhedge as jh

pytestmark = pytest.mark.often

COARSE = jh.Strang(nodes=49, steps=3)
gammas, strikes, hedges = st.floats(0.002, 0.1), st.floats(70, 130), st.floats(-1.5, 1.5)


def bond(gamma, strike=90.0, quantity=1.0, cash=0.0):
    """A bond on `a` and `cash`, which a bond of tiny face pays for certain; hedged on `b`."""
    claim = [
        jh.Bond("a", strike=strike, quantity=quantity),
        jh.Bond("a", strike=1e-3, quantity=1e3 * cash),
    ]
    return two_assets(claim, gamma, proxies=[jh.Proxy("p", jh.Bond("b", strike=110), price=85)])


best_hedge = functools.partial(jh.optimal_hedge, solver=COARSE)


def at(deal, alpha, solver=COARSE):
    return jh.indifference_price(deal, [alpha], solver=solver)


@given(gammas, strikes, hedges, st.floats(-50, 50))
def test_cash_adds_its_present_value(gamma, strike, alpha, cash):
    gain = at(bond(gamma, strike, cash=cash), alpha) - at(bond(gamma, strike), alpha)
    assert gain == close(cash * np.exp(-0.1), abs=1e-8)


@given(gammas, strikes, hedges)
def test_a_larger_payoff_is_worth_more(gamma, strike, alpha):
    assert at(bond(gamma, strike + 1), alpha) > at(bond(gamma, strike), alpha)


@given(gammas, strikes, hedges)
def test_the_value_is_concave_in_the_hedge(gamma, strike, alpha):
    low, middle, high = (at(bond(gamma, strike), alpha + h) for h in (-0.2, 0, 0.2))
    assert middle > (low + high) / 2


@given(gammas, strikes, st.floats(1e-3, 1e6))
def test_only_risk_aversion_times_size_matters(gamma, strike, size):
    large, unit = (
        best_hedge(bond(gamma / size, strike, size)),
        best_hedge(bond(gamma, strike)),
    )
    assert large.price == close(size * unit.price, rel=1e-8)
    assert large.alpha == close(size * unit.alpha, rel=1e-4)


@given(gammas, strikes)
def test_the_spread_is_positive_and_widens_with_risk_aversion(gamma, strike):
    order = [(2 * gamma, "bid"), (gamma, "bid"), (gamma, "ask"), (2 * gamma, "ask")]
    assert (np.diff([best_hedge(bond(g, strike), side=side).price for g, side in order]) > 0).all()


@given(gammas, strikes, st.floats(-0.3, 0.3))
def test_no_other_hedge_beats_the_best(gamma, strike, change):
    best = best_hedge(deal := bond(gamma, strike))
    assert at(deal, best.alpha[0]) == close(best.gross_price, abs=1e-9)
    assert at(deal, best.alpha[0] + change) <= best.gross_price + best.error


def test_the_order_of_the_assets_does_not_matter():
    deal = bond(0.05)
    order = ["b", "a", "x"]
    market = jh.Market(
        rate=deal.market.rate,
        assets=deal.market.assets[::-1],
        indices=deal.market.indices,
        correlation=deal.market.correlation_matrix(order),
    )
    assert at(eqx.tree_at(lambda d: d.market, deal, market), 0.5) == close(at(deal, 0.5), abs=1e-7)


def test_listing_a_longer_proxy_changes_nothing_by_itself():
    put, longer = (
        jh.Put("a", strike=100),
        jh.Proxy("p", jh.Put("a", strike=90, maturity=5), price=9),
    )
    listed = at(one_asset(put, 0.1, proxies=[longer]), 0.0, solver=None)
    assert listed == close(
        one_asset_value(lambda y: np.maximum(100 - y, 0), 0.1, breaks=[100]), abs=1e-4
    )


@pytest.mark.parametrize(
    "optimizer",
    [None, optax.adam(0.02), optax.lbfgs()],
    ids=["built-in", "adam", "lbfgs"],
)
def test_any_optimizer_finds_a_hedge_on_a_kink_and_on_a_limit(optimizer):
    quotes = {80: (2.0, 3.6, 5), 95: (7.4, 7.5, 0.3), 115: (17.7, 17.8, 5)}
    proxies = [
        jh.Proxy(f"p{k}", jh.Put("a", strike=k), bid=bid, ask=ask, max_sell=most)
        for k, (bid, ask, most) in quotes.items()
    ]
    hedge = jh.optimal_hedge(
        one_asset(jh.Put("a", strike=100), 0.05, proxies=proxies), optimizer=optimizer
    )
    assert hedge.status == jh.Status.OK
    assert hedge.alpha[:2].tolist() == [0, 0.3]

    def gross(alpha):
        def payoff(y):
            return np.maximum(100 - y, 0) - alpha @ np.maximum(np.array([*quotes])[:, None] - y, 0)

        cash = sum(
            x * (bid if x > 0 else ask)
            for x, (bid, ask, _) in zip(alpha, quotes.values(), strict=True)
        )
        return cash + one_asset_value(payoff, 0.05, breaks=[100, *quotes])

    best = np.asarray(hedge.alpha)
    assert hedge.gross_price == close(gross(best), abs=1e-5)
    for move in ([1, 0, 0], [-1, 0, 0], [0, -1, 0], [0, 0, 1], [0, 0, -1]):
        assert gross(best + 1e-3 * np.array(move)) < gross(best)


def test_a_search_that_starts_on_a_rough_grid_ends_at_the_best_hedge():
    hedge = jh.optimal_hedge(deal := example("three_proxies"))
    price, _, error, _ = ANSWERS["three_proxies"]["bid"]
    assert hedge.price == close(price, abs=hedge.error + error)
    # Newton's step on the full grid, with a Hessian from differences, says how far off it is.
    slope = functools.partial(jax.grad(jh.indifference_price, 1), deal)
    hessian = [(slope(hedge.alpha + h) - slope(hedge.alpha)) / 0.01 for h in 0.01 * np.eye(3)]
    assert np.abs(np.linalg.solve(hessian, slope(hedge.alpha))).max() < 1e-3


def test_vmap_prices_each_deal_and_one_failure_spoils_no_other():
    deal, solver = example("one_proxy"), jh.Strang(nodes=41, steps=3)

    @optimized
    @jax.vmap
    def hedge(vol, quote, rho, gamma):
        def where(d):
            return d.market.assets[0].vol, d.proxies[0].price, d.market.correlation, d.risk_aversion

        changed = eqx.tree_at(where, deal, (vol, quote, jnp.array([0.8, rho, 0.3]), gamma))
        return jh.optimal_hedge(changed, solver=solver)

    cases = {
        (0.2, 79, 0.4, 0.03): jh.Status.OK,
        (-0.2, 79, 0.4, 0.03): jh.Status.INVALID,
        (np.nan, 79, 0.4, 0.03): jh.Status.INVALID,
        (0.2, 79, -0.9, 0.03): jh.Status.INVALID,
        (0.2, 79, 0.4, 0.0): jh.Status.INVALID,
        (0.2, 110, 0.4, 0.03): jh.Status.ARBITRAGE,
        (0.2, -1, 0.4, 0.03): jh.Status.ARBITRAGE,
    }
    found = hedge(*np.array([*cases]).T)
    assert found.status.tolist() == [*cases.values()]
    assert found.price[0] == close(ANSWERS["one_proxy"]["bid"][0], abs=found.error[0] + 2e-4)
    assert np.isnan(found.price[1:]).all()
    assert np.isnan(found.alpha[1:]).all()


def test_failure_is_nan_in_value_and_gradient():
    both = jax.value_and_grad(
        lambda g: jh.indifference_price(one_asset(jh.Call("a", strike=100), g), side="ask")
    )
    for price in (both, jax.jit(both)):
        assert np.isfinite(price(0.005)).all()
        assert np.isnan(price(0.1)).all()


def test_dates_moved_out_of_order_are_ranked_again_or_refused():
    def deal(date):
        return one_asset([jh.Put("a", strike=100), jh.Put("a", strike=90, maturity=date)], 0.05)

    moved = replace(deal(0.5), lambda d: d.claim[1].maturity, 2.0)
    assert jh.indifference_price(moved) == jh.indifference_price(deal(2.0))
    assert np.isnan(jax.jit(jh.indifference_price)(moved))


def test_changing_a_number_does_not_recompile():
    traces = []

    @eqx.filter_jit
    def price(deal):
        traces.append(1)
        return jh.indifference_price(deal)

    prices = {float(price(one_asset(jh.Put("a", strike=k), g))) for k, g in [(100, 0), (90.5, 0.1)]}
    assert (len(prices), len(traces)) == (2, 1)


def test_float32_runs_in_float32():
    with jax.enable_x64(False):
        hedge = jh.optimal_hedge(example("one_proxy"))
    assert hedge.price.dtype == jnp.float32
    assert float(hedge.price) == close(ANSWERS["one_proxy"]["bid"][0], abs=float(hedge.error))
    assert float(hedge.error) < 0.009


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"side": "mid"}, "side: 'mid'"),
        ({"alpha": [1, 2]}, "alpha: it has shape"),
        ({"solver": 3}, "solver: expected"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(jh.InputError, match=message):
        jh.indifference_price(example("one_proxy"), **arguments)
